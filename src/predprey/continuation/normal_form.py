"""The normal form at a Hopf point, with or without delays.

The formulas are those of Kuznetsov's projection method, with the characteristic matrix in the place
of the resolvent, which extends them to delay equations.
"""

from collections.abc import Collection
from copy import copy
from typing import Any

import numpy as np

from predprey.continuation.equilibrium_curves import EquilibriumProblem
from predprey.model.model import Model
from predprey.numerics.arrays import Array, Complex
from predprey.systems.coordinates import Coordinates
from predprey.systems.linear import Linear

CANCELLED = 1e-9  # a sum this small beside its terms is zero
Mode = tuple[complex, Any]  # (rate, vector), for the function vector * exp(rate * t)


class Expansion:
    """The derivatives of a model at a point y of a curve of equilibria, in units of the states'
    sizes. Where a rate is 0/0 they are those within the face of the states that are present.
    """

    def __init__(
        self, model: Model, problem: EquilibriumProblem, y: Array, varied: Collection[str] = ()
    ) -> None:
        present = ~problem.held | (not problem.is_singular(y))
        varied = [*varied, list(model.parameters)[problem.index]]
        self.coordinates = Coordinates.of(model, False, problem.size, present, varied)
        self.field, self.index = self.coordinates.field, problem.index
        self._move(y[:-1], problem.parameters_at(y[-1]))

    def at(self, x: Array, parameters: Array) -> "Expansion":
        """The derivatives at any equilibrium x on the same face."""
        moved = copy(self)
        moved._move(x, parameters)
        return moved

    def _move(self, x: Array, parameters: Array) -> None:
        self.u = x[self.coordinates.present] / self.coordinates.unit
        self.p = self.field.at_rest(self.u, parameters)
        self.linear = Linear.of(self.field, self.u, parameters)

    def form(self, *modes: Mode) -> Complex:
        """The second or third derivative, applied to some modes."""
        if not (sources := list(self.field.sources)):
            return np.asarray(self.along(*(v for _, v in modes)))
        lags = self.linear.lags[1:]
        directions = [np.append(v, v[sources] * np.exp(-rate * lags)) for rate, v in modes]
        return np.asarray(self.along(*directions))

    def along(self, *directions: Any) -> Any:
        """The derivative along some changes of the states, each followed by the delayed terms."""
        return self.field.form(self.u, self.p, *directions, by=self.field.delayed)


class Hopf:
    """The pair of roots +-i omega at an equilibrium.

    `right` is its `mode` in the expansion's coordinates, and `left` is the dual of that.
    """

    def __init__(self, expansion: Expansion, omega: float) -> None:
        self.expansion, self.omega = expansion, omega
        linear, coordinates = expansion.linear, expansion.coordinates
        # Beside a simple root the inverse is the product of the two eigenvectors, to many digits.
        inverse = np.linalg.inv(linear.delta(1j * omega * (1 + 1e-12)))
        k = abs(inverse.diagonal()).argmax()
        self.right = inverse[:, k] / np.linalg.norm(inverse[:, k] * coordinates.unit)
        self.left = inverse[k] / (inverse[k] @ linear.slope(1j * omega) @ self.right)

    @property
    def mode(self) -> Complex:
        """The eigenvector in all the model's states and in their own units, of length 1."""
        coordinates = self.expansion.coordinates
        mode = np.zeros(len(coordinates.present), complex)
        mode[coordinates.present] = self.right * coordinates.unit
        return mode

    def first_lyapunov(self) -> float | None:
        """Re(c1)/omega for that eigenvector; None if 0 or 2 i omega is a root as well."""
        form, delta, z = self.expansion.form, self.expansion.linear.delta, 1j * self.omega
        mode, mirror = (z, self.right), (-z, self.right.conj())
        try:
            squares = np.array([form(mode, mode), form(mode, mirror)])
            second = np.linalg.solve(delta([2 * z, 0]), squares[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return None
        double, mean = (2 * z, second[0]), (0j, second[1])
        terms = [form(mode, mode, mirror), form(mirror, double), 2 * form(mode, mean)]
        l1 = _real_sum(self.left * np.array(terms)) / (2 * self.omega)
        return l1 if np.isfinite(l1) else None

    def direction(self) -> int:
        """The sign of the pair's speed to the right as the parameter rises, without delays."""
        at = self.expansion
        _, jacobian, drift = at.field.linearise(0.0, at.u, at.p, [at.index])
        try:
            moves = np.diag(np.append(-np.linalg.solve(jacobian, drift), 1))
        except np.linalg.LinAlgError:  # a zero eigenvalue as well
            return 0
        terms = [at.field.form(at.u, at.p, self.right, move, by=[at.index]) for move in moves]
        speed = _real_sum(self.left * np.array(terms))
        return (speed > 0) - (speed < 0)


def _real_sum(terms: Any) -> float:
    total = float(terms.sum().real)
    return 0.0 if abs(total) <= CANCELLED * abs(terms).sum() else total

"""An equilibrium with its linear stability, and the list of a model's equilibria."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import sympy

from predprey import display
from predprey.exact.algebraic import AlgebraicPoint
from predprey.model.model import is_rational

Stability = Literal["stable", "unstable", "marginal"]


@dataclass(frozen=True)
class Equilibrium:
    """A steady state. `marginal` means that linearisation does not decide its stability.

    `kind` is node, focus, saddle, saddle-focus, centre or degenerate. The eigenvalues come
    rightmost first. `point` holds the exact coordinates, if they were found by elimination.
    """

    state: Mapping[str, float]
    eigenvalues: tuple[complex, ...]
    stability: Stability
    kind: str
    point: AlgebraicPoint | None = field(default=None, repr=False, compare=False)

    @property
    def is_interior(self) -> bool:
        """Whether every state is positive."""
        if self.point is not None:  # a float can underflow
            return all(self.point.sign(sympy.Symbol(name)) > 0 for name in self.state)
        return all(value > 0 for value in self.state.values())

    def value(self, expr: sympy.Expr) -> float:
        """A formula in the states at this equilibrium; exactly 0 if it is certified to vanish."""
        if self.point is not None and is_rational(expr):
            return self.point.value(expr)
        return float(expr.xreplace({sympy.Symbol(x): value for x, value in self.state.items()}))

    def to_dict(self) -> dict[str, Any]:
        """The equilibrium as JSON data."""
        keys = ("state", "eigenvalues", "stability", "kind")
        return {key: display.data(getattr(self, key)) for key in keys}


def classify(
    state: Mapping[str, float],
    eigenvalues: Iterable[complex],
    right: int,
    on_axis: int,
    point: AlgebraicPoint | None = None,
) -> Equilibrium:
    """Name an equilibrium from its counts of eigenvalues right of, and on, the imaginary axis."""
    values = sorted(map(complex, eigenvalues), key=lambda z: (-z.real, -z.imag))
    values[right : right + on_axis] = [1j * z.imag + 0 for z in values[right : right + on_axis]]
    turns = any(z.imag for z in values)
    if on_axis:
        centre = not right and all(z.imag for z in values[:on_axis])
        kind = "centre" if centre else "degenerate"
    elif 0 < right < len(values):
        kind = "saddle-focus" if turns else "saddle"
    else:
        kind = "focus" if turns else "node"
    stability: Stability = "unstable" if right else "marginal" if on_axis else "stable"
    return Equilibrium(dict(state), tuple(values), stability, kind, point)


@dataclass(frozen=True)
class Equilibria(display.Listing[Equilibrium]):
    """The isolated non-negative equilibria, as a sequence in increasing order of state.

    `complete` is true only when it is proved that there are no others; if not, `notes` say why.
    `continua` holds the equations of each curve or surface of equilibria.
    """

    equilibria: tuple[Equilibrium, ...]
    complete: bool
    notes: tuple[str, ...] = ()
    continua: tuple[tuple[Any, ...], ...] = ()

    @property
    def _items(self) -> tuple[Equilibrium, ...]:
        return self.equilibria

    @property
    def interior(self) -> tuple[Equilibrium, ...]:
        """Those at which every state is positive."""
        return tuple(equilibrium for equilibrium in self if equilibrium.is_interior)

    def to_dict(self) -> dict[str, Any]:
        """The list as JSON data."""
        keys = ("complete", "equilibria", "continua", "notes")
        return {key: display.data(getattr(self, key)) for key in keys}

    def table(self) -> display.Table:
        """One row for each equilibrium, with up to four rightmost eigenvalues."""
        names = list(self[0].state) if self else []
        rows = [[*e.state.values(), e.stability, e.kind, e.eigenvalues[:4]] for e in self]
        status = ["Proved: there are no other non-negative equilibria."] if self.complete else []
        if not self and not self.continua:
            status = [f"No non-negative equilibrium {'exists' if self.complete else 'was found'}."]
        header = [*names, "stability", "kind", "eigenvalues"]
        return display.Table(header, rows, [*status, *self.notes])

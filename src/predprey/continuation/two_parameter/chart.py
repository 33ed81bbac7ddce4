"""Stability charts: where in the plane of two parameters one equilibrium is stable.

The equilibrium is continued from node to node of a grid, and the rightmost characteristic root
decides its stability. Roots are computed first at the corners of coarse cells. A cell is then
subdivided only if the sign may change within it, and is otherwise interpolated.
"""

import logging
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from predprey import display, tracing
from predprey.continuation.equilibria.curves import EquilibriumProblem
from predprey.continuation.equilibria.normal_form import Expansion
from predprey.continuation.equilibria.survey import listed_spectrum
from predprey.errors import ComputationError, InputError
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.reduced import reduced_model
from predprey.model.model import CONTINUOUS, Model
from predprey.numerics.arclength import Point, continue_curve
from predprey.numerics.arrays import Array, floats
from predprey.numerics.newton import NoConvergence
from predprey.progress import bar
from predprey.steady.equilibria import equilibria_as_written
from predprey.steady.grids import parameter_range
from predprey.systems.eliminated import all_states, by_name, is_feasible
from predprey.systems.spectrum import Spectrum

logger = logging.getLogger(__name__)

_COARSE = 4  # the grid steps along a side of a coarse cell, which can thus be halved twice
_FEWEST_CELLS = 2
_MOST_CELLS = 256  # along each side, which makes a grid of a million nodes
# Newton's method alone is trusted to stay on a branch if no state changes by more than this
# fraction between two nodes. The value was chosen by trial.
_SMALL_CHANGE = 0.1
_ENTRY_NODES = 3  # how many values on each axis, nearest to the model's own, may be the first node
Node = tuple[int, ...]  # the indices of a point of the grid


@dataclass(frozen=True, eq=False)
class StabilityChart(display.Tabular):
    """The growth rate at an equilibrium, over a grid in two parameters.

    Attributes
    ----------
    names : tuple of str
        The two parameters.
    x, y : numpy.ndarray
        The values of the first and of the second along the sides of the grid.
    growth : numpy.ndarray
        `growth[i, j]` is the real part of the rightmost root at `x[i]`, `y[j]`. It is NaN where the
        equilibrium does not exist, and is interpolated far from any change of sign.
    state : mapping of str to float
        The equilibrium at the model's own parameter values.
    remarks : tuple of str
        The `notes` other than that on the size of the grid.
    """

    names: tuple[str, str]
    x: Array
    y: Array
    growth: Array
    state: Mapping[str, float]
    remarks: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings for the reader."""
        size = f"{len(self.x)} by {len(self.y)}"
        grid = f"Numerical, on a {size} grid; a region only a few steps wide can be missed."
        return (*self.remarks, grid)

    def to_dict(self) -> dict[str, Any]:
        """Return the chart as JSON data, with null where the equilibrium does not exist."""
        keys = ("names", "x", "y", "growth", "state", "notes")
        return {key: display.data(getattr(self, key)) for key in keys}

    def table(self) -> display.Table:
        """Return a table of the share of the grid that each outcome takes."""
        growth = self.growth
        outcomes = {
            "stable": growth < 0,
            "unstable": growth > 0,
            "marginal": growth == 0,
            "absent": np.isnan(growth),
        }
        rows = [[name, f"{where.mean():.0%}"] for name, where in outcomes.items() if where.any()]
        return display.Table(["equilibrium", "share of the chart"], rows, self.notes)


def stability_chart(
    model: Model,
    x: tuple[str, float, float],
    y: tuple[str, float, float],
    *,
    equilibrium: Equilibrium | None = None,
    cells: int = 16,
) -> StabilityChart:
    """Chart where one equilibrium is stable, as two parameters cover their ranges.

    Parameters
    ----------
    model : Model
        An autonomous model, with or without delays.
    x, y : tuple
        The two axes, each as (name, low, high).
    equilibrium : Equilibrium, optional
        One of `equilibria(model)`. By default it is the interior one, of which there must be one.
    cells : int, default 16
        The number of cells along each side, from 2 to 256. Where the stability may change, a cell
        is resolved into four steps each way.

    Returns
    -------
    StabilityChart
        The grid `x` by `y`, and the real part `growth` of the rightmost root at each of its nodes.

    Examples
    --------
    The equilibrium of Hutchinson's equation is stable exactly if r tau < pi/2.

    >>> import numpy as np
    >>> import predprey as pp
    >>> model = pp.Model({"x": "r*x*(1 - x(t - tau))"}, {"r": 1, "tau": 1})
    >>> chart = pp.stability_chart(model, ("r", 1, 2), ("tau", 0.5, 1.5), cells=2)
    >>> np.array_equal(chart.growth < 0, np.outer(chart.x, chart.y) < np.pi / 2)
    True
    """
    model.of_kind("a stability chart", *CONTINUOUS)
    if any(not isinstance(axis, tuple | list) or len(axis) != 3 for axis in (x, y)):
        raise InputError('each axis of a chart is (name, low, high), such as ("tau", 0, 10)')
    if reduced := reduced_model(model, [x[0], y[0]]):
        if isinstance(equilibrium, Equilibrium) and equilibrium.state.keys() == {*model.equations}:
            equilibrium = equilibrium.restricted(reduced.states)
        chart = stability_chart(reduced, x, y, equilibrium=equilibrium, cells=cells)
        return replace(chart, state=all_states(reduced, chart.state), remarks=(reduced.note,))
    first, *across = parameter_range(model, *x)
    second, *up = parameter_range(model, *y)
    model.without_delay().ordinary("the stability of equilibria")
    if first == second:
        raise InputError(f"a chart needs two different parameters, not {first} twice")
    if not isinstance(cells, Integral) or not _FEWEST_CELLS <= cells <= _MOST_CELLS:
        raise InputError(f"cells must be from {_FEWEST_CELLS} to {_MOST_CELLS}, not {cells}")
    state = dict(_chosen(model, equilibrium).state)
    axes = [np.linspace(float(a), float(b), _COARSE * cells + 1) for a, b in (across, up)]
    with np.errstate(all="ignore"):
        with tracing.step(logger, "continuation of the equilibrium over the grid"):
            grid = _Grid(model, (first, second), axes, floats(state))
        with tracing.step(logger, "rightmost roots on the grid"):
            growth = grid.growth()
    return StabilityChart((first, second), axes[0], axes[1], growth, state)


def _chosen(model: Model, equilibrium: Equilibrium | None) -> Equilibrium:
    """Return the equilibrium that the user gave, once checked, or else the only interior one."""
    found = equilibria_as_written(model.without_delay())
    if equilibrium is None and len(found.interior) == 1:
        return found.interior[0]
    if isinstance(equilibrium, Equilibrium) and any(e.state == equilibrium.state for e in found):
        return equilibrium
    raise InputError(
        f"the model has {len(found.interior)} interior equilibria at its own parameter values: "
        "pass one of equilibria(model) as `equilibrium`"
    )


class _UntilFold(EquilibriumProblem):
    """A curve of equilibria that ends at its first fold, beyond which it is another branch."""

    def ending(self, points: Sequence[Point]) -> str | None:
        turned = points[-1].tangent[-1] * points[0].tangent[-1] < 0
        return "fold" if turned else super().ending(points)


class _Grid:
    """An equilibrium continued over a grid. `states` has it at each node that it reaches."""

    def __init__(self, model: Model, names: tuple[str, str], axes: list[Array], x: Array) -> None:
        self.model = model
        self.names = names
        self.axes = axes
        self.base = floats(model.parameters)
        self.indices = [list(model.parameters).index(name) for name in names]
        problem = EquilibriumProblem.of(model, names[0], axes[0][0], axes[0][-1], x[None])
        y = np.append(x, self.base[problem.index])
        self.problem = _UntilFold(**vars(problem)).through(y)
        self.singular = problem.is_singular(y)
        self.expansion = Expansion(model, self.problem, y, names)
        # Along a parameter that does not move the equilibrium, one node stands for all.
        self.moves = [model.without_delay().rhs.has(model.parameter(name)) for name in names]
        self.sizes = [len(a) if moves else 1 for a, moves in zip(axes, self.moves, strict=True)]
        self.states = self.continue_over_grid(*self.first_node(x))

    def parameters(self, node: Node) -> Array:
        """Return all the model's parameters at a node."""
        p = self.base.copy()
        p[self.indices] = [axis[i] for axis, i in zip(self.axes, node, strict=True)]
        return p

    def continued(self, x: Array, p: Array, k: int, target: float) -> Array | None:
        """Return the equilibrium x at p after parameter k has moved to `target`, or None."""
        value = p[self.indices[k]]
        if not self.moves[k] or value == target:
            return x
        low, high = sorted([value, target])
        problem = replace(self.problem, parameters=p, index=self.indices[k], low=low, high=high)
        # Try Newton's method, and then continuation. If both fail, the chart shows "absent".
        with suppress(NoConvergence):
            near = problem.pinned(np.append(x, target)).u[:-1]
            if (abs(near - x) <= _SMALL_CHANGE * abs(x)).all():
                return near
        with suppress(NoConvergence):
            start = problem.pinned(np.append(x, value))
            curve = continue_curve(problem, start.u, start.tangent * np.sign(target - value))
            if curve.points[-1].value == target:
                return curve.points[-1].u[:-1]
        return None

    def first_node(self, x: Array) -> tuple[Node, Array]:
        """Return a node that can be reached from the model's own values, and its equilibrium."""
        near = [
            np.argsort(abs(self.axes[k] - self.base[self.indices[k]]))[:_ENTRY_NODES]
            for k in (0, 1)
        ]
        for node, order in product(product(*near), [(0, 1), (1, 0)]):
            p, y = self.base.copy(), x
            for k in order:
                if (moved := self.continued(y, p, k, self.axes[k][node[k]])) is None:
                    break
                y, p[self.indices[k]] = moved, self.axes[k][node[k]]
            else:
                return self.representative(node), y
        raise ComputationError(
            "the equilibrium could not be followed into the chart: set the model's parameters to a "
            "point within it"
        )

    def representative(self, node: Node) -> Node:
        """Return the node under which this one's equilibrium is stored in `states`."""
        return tuple(int(i) % size for i, size in zip(node, self.sizes, strict=True))

    def continue_over_grid(self, origin: Node, x: Array) -> dict[Node, Array]:
        """Return the equilibrium at each node that a breadth-first search from one can reach."""
        states, queue = {origin: x}, deque([origin])
        while queue:
            node = queue.popleft()
            for k, step in product((0, 1), (-1, 1)):
                other = tuple(i + step if axis == k else i for axis, i in enumerate(node))
                if 0 <= other[k] < self.sizes[k] and other not in states:
                    y = self.continued(
                        states[node], self.parameters(node), k, self.axes[k][other[k]]
                    )
                    if y is not None and self.is_feasible(y, other):
                        states[other] = y
                        queue.append(other)
        return states

    def is_feasible(self, x: Array, node: Node) -> bool:
        return bool(is_feasible(self.model, by_name(self.model, x, self.parameters(node))))

    def rightmost(self, node: Node) -> float:
        """Return the real part of the rightmost root, or 0 if linearisation does not decide."""
        x, p = self.states[self.representative(node)], self.parameters(node)
        found = None if self.singular else Spectrum.of(self.expansion.at(x, p).linear, stable=1)
        if not (found and found.roots):
            model = self.model.set(dict(zip(self.names, p[self.indices].tolist(), strict=True)))
            found = listed_spectrum(model, x, self.problem.size)
        return 0.0 if found.stability == "marginal" else float(np.nan_to_num(found.growth))

    def growth(self) -> Array:
        """Return the growth rate at every node, computed near a change and else interpolated."""
        n = len(self.axes[0])
        exists = np.array(
            [[self.representative((i, j)) in self.states for j in range(n)] for i in range(n)]
        )
        growth = np.full((n, n), np.nan)
        computed = ~exists
        with bar(None, "stability chart", "point") as progress:

            def fill(i: int, j: int, size: int) -> None:
                cell = np.s_[i : i + size + 1, j : j + size + 1]
                for node in product((i, i + size), (j, j + size)):
                    if not computed[node]:
                        growth[node], computed[node] = self.rightmost(node), True
                        progress.update()
                if size == 1 or not exists[cell].any():
                    return
                corners = growth[cell][::size, ::size]
                one_sign = np.ptp(np.sign(corners)) == 0
                far_from_zero = 2 * abs(corners).min() >= np.ptp(corners)
                if one_sign and far_from_zero and exists[cell].all():
                    weights = np.linspace([1, 0], [0, 1], size + 1)
                    np.copyto(growth[cell], weights @ corners @ weights.T, where=~computed[cell])
                    return
                for corner in product((i, i + size // 2), (j, j + size // 2)):
                    fill(*corner, size // 2)

            for i, j in product(range(0, n - 1, _COARSE), repeat=2):
                fill(i, j, _COARSE)
        return growth

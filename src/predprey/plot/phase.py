"""Phase portraits: nullclines, the direction field, trajectories, and equilibria by stability.

The nullcline of a state is the curve on which its rate is zero. It is drawn as the zero contour of
that rate on a grid.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from predprey.errors import InputError
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.reduced import ReducedModel, reduced_model
from predprey.integrate.trajectory import Trajectory
from predprey.model.model import CONTINUOUS, Model
from predprey.numerics.arrays import Array, floats
from predprey.plot import style
from predprey.plot.diagrams import limit_cycles
from predprey.plot.fates import BEYOND_TOTALS
from predprey.steady.grids import Range
from predprey.steady.maps.fixed_points import fixed_points
from predprey.steady.totals import equilibria_at_totals
from predprey.systems.coordinates import Coordinates, absent_states, can_be_logarithms
from predprey.systems.eliminated import all_states
from predprey.systems.vector_field import VectorField

if TYPE_CHECKING:
    from predprey.continuation.cycles.results import Cycle


_NULLCLINE_GRID = 240  # points along each axis
_NEAR_AXIS = 1e-100  # of the largest value shown: stands for 0 where a logarithm is taken

# Margins round the data. These and the sizes below were chosen by eye.
_MARGIN_BELOW = 0.02  # of the range, on a linear axis
_MARGIN_ABOVE = 0.1
_LOG_MARGIN = 0.04  # of the number of decades, at each end of a logarithmic axis
_LEAST_LOG_RANGE = 100  # the margin is never less than for data that span this ratio

_ARROW_PLACES = np.linspace(0.06, 0.96, 13)  # of the direction field, as shares of each axis
_ARROWS_PER_SIDE = 24  # so many arrows, end to end, are as long as the panel's shorter side
_LONGEST_SIDE = 2.6  # inches: in a larger panel the arrows grow no longer
_ARROWHEAD_DISTANCE = 0.25  # from a trajectory's start, as a share of the panel's side
_SHORTEST_WITH_ARROWHEAD = 0.05  # a shorter trajectory gets none


def phase_portrait(
    model: Model,
    runs: Iterable[Trajectory] | Mapping[str, Trajectory] = (),
    ax: Axes | None = None,
    *,
    xlim: Range | None = None,
    ylim: Range | None = None,
    names: Sequence[str] = ("", ""),
    log: tuple[bool, bool] = (False, False),
    cycles: Sequence["Cycle"] = (),
) -> Axes:
    """Draw the plane of the first two states, with runs, equilibria and cycles.

    A planar autonomous model also gets its nullclines and, if it has no delay, its direction field.
    So does one whose conserved totals leave just these two states.

    Parameters
    ----------
    model : Model
        A model with at least two states.
    runs : iterable of Trajectory, or mapping of str to Trajectory
        Results of `simulate`. The keys of a mapping label them in the legend.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    xlim, ylim : (float, float), optional
        The limits of the axes. By default they hold all equilibria, runs and cycles.
    names : (str, str)
        Words for the axes, such as "prey" and "predator".
    log : (bool, bool)
        Whether the x axis and the y axis are logarithmic.
    cycles : sequence of Cycle
        Limit cycles from `cycles`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "x*(1 - x/3 - y)", "y": "y*(x - 1)"}, initial={"x": 2, "y": 1})
    >>> ax = pp.plot.phase_portrait(model, [pp.simulate(model, 20)], names=("prey", "predator"))
    >>> ax.get_xlabel()
    'prey $x$'
    >>> pyplot.close(ax.figure)
    """
    if len(model.states) < 2:
        raise InputError("a phase portrait needs at least two states")
    ax = style.axes(ax)
    labelled = list(runs.items()) if isinstance(runs, Mapping) else [("", run) for run in runs]
    is_steady_flow = model.is_autonomous and model.kind == "flow"
    points = list(equilibria_at_totals(model)) if is_steady_flow else []
    if model.discrete:
        points = list(fixed_points(model))
    pair = list(model.equations)[:2]
    for axis, state, name, limits, is_log in zip(
        "xy", pair, names, (xlim, ylim), log, strict=False
    ):
        shown = [[point.state[state] for point in points], *(run[state] for _, run in labelled)]
        shown += [cycle.orbit[state] for cycle in cycles]
        limits = limits or _limits(np.concatenate(shown), is_log)
        style.set_axis(ax, axis, limits, is_log, style.described(state, name))
    plane = _in_the_plane(model)
    if len(plane.states) == 2 and is_steady_flow:
        nullclines(plane, ax)
        if not model.is_delayed:
            _direction_field(plane.without_delay(), ax)
    for i, (text, run) in enumerate(labelled):
        draw = _orbit if model.discrete else _trajectory
        draw(ax, run[pair[0]], run[pair[1]], style.accent(i), text)
    limit_cycles(cycles, ax)
    return mark_equilibria(points, ax)


def nullclines(model: Model, ax: Axes | None = None) -> Axes:
    """Draw the curves on which each rate of a planar model is zero, leaving out the axes.

    Parameters
    ----------
    model : Model
        A model with two states, or one whose conserved totals leave its first two.
    ax : Axes, optional
        Where to draw, within the limits that it has. Without it, a whole `phase_portrait` is drawn.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "x*(1 - x/3 - y)", "y": "y*(x - 1)"})
    >>> figure, ax = pp.plot.panels()
    >>> _ = ax.set(xlim=(0, 3), ylim=(0, 2))
    >>> [line.get_label() for line in pp.plot.nullclines(model, ax).lines]
    ['$x$ nullcline', '$y$ nullcline']
    >>> pyplot.close(figure)
    """
    model.of_kind("a plot of nullclines", *CONTINUOUS)
    if len(_in_the_plane(model).states) != 2:
        raise InputError("nullclines need a model with two states")
    if ax is None:
        return phase_portrait(model)
    model = _in_the_plane(model).without_delay()
    grid = _grid(ax, np.linspace(0, 1, _NULLCLINE_GRID))
    # Where x' = x g, the zeros of g are drawn, so that the axis x = 0 is no part of the nullcline.
    # g is the rate of log(x), so such a state is taken as a logarithm and kept just off its axis.
    log = can_be_logarithms(model) & [absent_states(model, row).any() for row in np.eye(2)]
    grid[log] = np.maximum(grid[log], _NEAR_AXIS * grid[log].max(axis=(1, 2), keepdims=True))
    coordinates = Coordinates.of(model, log)
    with np.errstate(all="ignore"):
        rates = coordinates.field(0.0, coordinates.encode(grid), floats(model.parameters))
    for i, (state, rate) in enumerate(zip(model.equations, rates, strict=True)):
        rate = np.ma.masked_where(~np.isfinite(rate) | _beside_pole(rate), rate)
        if rate.count() and rate.min() < 0 < rate.max():
            ax.contour(*grid, rate, [0], colors=style.colour(i), linewidths=1.5, linestyles=":")
            text = f"{style.label(state)} nullcline"
            ax.plot([], [], ":", color=style.colour(i), lw=1.5, label=text)  # for the legend
    if isinstance(model, ReducedModel) and model.constraints:
        _cover_beyond_totals(model, grid, ax)
    return ax


def _in_the_plane(model: Model) -> Model:
    """Return the model at its conserved totals if that leaves its first two states, else itself."""
    pair = list(model.equations)[:2]
    reduced = reduced_model(model, keep=pair)
    return reduced if reduced and list(reduced.equations) == pair else model


def _cover_beyond_totals(model: ReducedModel, grid: Array, ax: Axes) -> None:
    """Hide the nullclines and arrows where an eliminated state would be negative."""
    states = all_states(model, dict(zip(model.equations, grid, strict=True)))
    least = np.min([states[x] for x in model.constraints], axis=0)
    if least.min() < 0:
        ax.contourf(*grid, least, [2 * least.min(), 0], colors=[BEYOND_TOTALS], zorder=2)
        ax.fill([], [], color=BEYOND_TOTALS, label="beyond the totals")


def mark_equilibria(points: Equilibrium | Iterable[Equilibrium], ax: Axes) -> Axes:
    """Mark equilibria in the plane of their first two states.

    A marker is filled if the point is stable, open if it is unstable, and half filled if it is
    marginal. A saddle is a square, and any other point a circle.

    Parameters
    ----------
    points : Equilibrium or iterable of Equilibrium
        The points. Those outside the limits of the axes are left out.
    ax : Axes
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "x*(1 - x/3 - y)", "y": "y*(x - 1)"})
    >>> figure, ax = pp.plot.panels()
    >>> _ = ax.set(xlim=(0, 3), ylim=(0, 2))
    >>> pp.plot.mark_equilibria(pp.equilibria(model).interior, ax).lines[0].get_label()
    'stable equilibrium'
    >>> pyplot.close(figure)
    """
    for point in [points] if isinstance(points, Equilibrium) else points:
        x, y = list(point.state.values())[:2]
        left, right = sorted(ax.get_xlim())
        bottom, top = sorted(ax.get_ylim())
        if left <= x <= right and bottom <= y <= top:
            is_saddle = point.kind.startswith("saddle")
            ax.plot(
                x,
                y,
                "s" if is_saddle else "o",
                markersize=6.5,
                markeredgecolor=style.INK,
                markerfacecolor="white" if point.stability == "unstable" else style.INK,
                markerfacecoloralt="white",
                fillstyle="left" if point.stability == "marginal" else "full",
                label="saddle" if is_saddle else f"{point.stability} equilibrium",
                zorder=6,
                clip_on=False,
            )
    return ax


def _limits(values: Array, log: bool) -> Range:
    """Return limits for an axis that hold these values, and zero if it is linear, with a margin."""
    if log:
        positive = values[values > 0]
        if not positive.size:
            positive = np.array([1 / _LEAST_LOG_RANGE, 1])
        margin = max(positive.max() / positive.min(), _LEAST_LOG_RANGE) ** _LOG_MARGIN
        return positive.min() / margin, positive.max() * margin
    low = values.min(initial=0)
    high = values.max(initial=0) or 1
    return low - _MARGIN_BELOW * (high - low), high + _MARGIN_ABOVE * (high - low)


def _grid(ax: Axes, fractions: Array) -> Array:
    """Return a grid of points at these fractions of each axis as drawn, whatever its scale."""
    corners = np.column_stack([fractions, fractions])
    x, y = (ax.transAxes + ax.transData.inverted()).transform(corners).T
    return np.array(np.meshgrid(x, y))


def _beside_pole(rate: Array) -> Array:
    """Return a mask of the grid points next to a pole, which a contour would take for a zero.

    A change of sign is a pole if the rate grows in size towards it from both sides.
    """
    beside = np.zeros(rate.shape, bool)
    for values, mask in ((rate, beside), (rate.T, beside.T)):
        a, b, c, d = values[:-3], values[1:-2], values[2:-1], values[3:]  # four points in a row
        changes_sign = np.sign(b) * np.sign(c) < 0
        mask[1:-2] |= changes_sign & (abs(b) > abs(a)) & (abs(c) > abs(d))
    return beside


def _direction_field(model: Model, ax: Axes) -> None:
    """Draw a grid of arrows along the flow, all of the same length on the page."""
    grid = _grid(ax, _ARROW_PLACES).reshape(2, -1)
    with np.errstate(all="ignore"):
        velocity = VectorField.of(model)(0.0, grid, floats(model.parameters))
        # Express each component as the share of its axis that is covered in unit time.
        for component, x, axis in zip(velocity, grid, (ax.xaxis, ax.yaxis), strict=True):
            low, high = axis.get_view_interval()
            component /= x * np.log(high / low) if axis.get_scale() == "log" else high - low
        inches = np.reshape(ax.bbox.size, (2, 1)) / ax.figure.dpi
        speed = np.hypot(*(velocity * inches))
        step = velocity / speed * min(inches.min(), _LONGEST_SIDE) / _ARROWS_PER_SIDE
        to_panel = ax.transData + ax.transAxes.inverted()
        tails = to_panel.transform(grid.T).T
        tips = to_panel.inverted().transform((tails + step).T).T
    ax.quiver(
        *grid,
        *(tips - grid),
        angles="xy",
        scale_units="xy",
        scale=1,
        color="#C4C4C4",
        units="inches",
        width=0.009,
        headwidth=4.5,
        zorder=0.5,
    )


def _orbit(ax: Axes, x: Array, y: Array, colour: str, text: str) -> None:
    """Draw the orbit of a map as dots, with a diamond at its start."""
    ax.plot(x, y, ".", ms=3, color=colour, label=text or "orbit")
    ax.plot(x[0], y[0], "D", ms=3.5, color=style.INK, zorder=5, label="start")


def _trajectory(ax: Axes, x: Array, y: Array, colour: str, text: str) -> None:
    """Draw one run, with a diamond at its start and an arrowhead a little way along it."""
    ax.plot(x, y, color=colour, lw=1.0, label=text or None)
    ax.plot(x[0], y[0], "D", ms=3.5, color=colour, zorder=5)
    ax.plot([], [], "D", ms=3.5, color=style.INK, label="start")
    path = (ax.transData + ax.transAxes.inverted()).transform(np.column_stack([x, y]))
    length = np.nancumsum(np.hypot(*np.diff(path, axis=0).T))
    if length[-1] <= _SHORTEST_WITH_ARROWHEAD:
        return
    i = int(np.searchsorted(length, min(_ARROWHEAD_DISTANCE, length[-1] / 2)))
    is_in_view = ((path[i + 1] >= 0) & (path[i + 1] <= 1)).all()
    if is_in_view:
        arrow = {"arrowstyle": "-|>", "color": colour, "lw": 0, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (x[i + 1], y[i + 1]), (x[i], y[i]), arrowprops=arrow, size=14)

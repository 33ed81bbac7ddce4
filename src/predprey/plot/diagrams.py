"""One-parameter bifurcation diagrams, and limit cycles in the plane."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from predprey.errors import one_of
from predprey.numerics.arrays import Array
from predprey.plot import style

if TYPE_CHECKING:
    from predprey.continuation.cycles.results import Cycle
    from predprey.continuation.diagram import Bifurcation, Diagram

_LINES: dict[str, Any] = {"stable": "-", "unstable": "--", "marginal": ":"}
_CYCLE = style.ACCENTS[1]

# A point's short name goes at one of four corners round it, which are listed best first.
_CORNERS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
_NAME_OFFSET = (4, 8)  # in points, across and up
# Distances as shares of the panel's sides, chosen by eye. A name is taken to cover a curve that
# passes within _CURVE_CLEARANCE of the place _CURVE_PROBE from its point. It is taken to collide
# with a point or name within _NAME_CLEARANCE of the place _NAME_PROBE from its point.
_CURVE_PROBE = 0.04
_CURVE_CLEARANCE = 0.025
_NAME_PROBE = 0.05
_NAME_CLEARANCE = 0.049  # just less than the probe, so that a name is clear of its own point

# Each kind of bifurcation has a marker, a short name beside it, and a long name in the legend.
_MARKS = {
    "hopf": ("o", "H", "Hopf"),
    "fold": ("s", "F", "fold"),
    "transcritical": ("D", "T", "transcritical"),
    "heteroclinic": ("^", "Het", "heteroclinic"),
    "homoclinic": ("v", "Hom", "homoclinic"),
    "cycle-fold": ("P", "CF", "fold of cycles"),
    "period-doubling": ("X", "PD", "period doubling"),
    "torus": ("*", "NS", "torus"),
    "pitchfork": ("d", "PF", "pitchfork"),
    "bogdanov-takens": ("h", "BT", "Bogdanov-Takens"),
}


def bifurcation_diagram(
    diagram: "Diagram", state: str | None = None, ax: Axes | None = None, *, log: bool = False
) -> Axes:
    """Draw one state against the parameter: solid where it is stable, and dashed where not.

    Cycles are drawn as their least and greatest values. A bifurcation of cycles or a saddle
    connection concerns a whole orbit, so it also gets a vertical line.

    Parameters
    ----------
    diagram : Diagram
        A result of `bifurcations`.
    state : str, optional
        The state on the vertical axis, by default the first.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    log : bool
        Whether the vertical axis is logarithmic.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "x*(1 - x) - h"}, {"h": 0.1})
    >>> ax = pp.plot.bifurcation_diagram(pp.bifurcations(model, "h", 0.1, 0.3))
    >>> sorted(set(ax.get_legend_handles_labels()[1]))
    ['F: fold', 'stable equilibrium', 'unstable equilibrium']
    >>> pyplot.close(ax.figure)
    """
    state = one_of(diagram.states[0] if state is None else state, diagram.states, "state")
    ax = style.axes(ax)
    colour = style.colour(diagram.states.index(state))
    ax.set(xlabel=style.label(diagram.parameter), ylabel=style.label(state), xlim=diagram.range)
    if log and any((branch.max[state] > 0).any() for branch in diagram.equilibria + diagram.cycles):
        ax.set_yscale("log", nonpositive="mask")
    # Branches that coincide in this state would fill the gaps in each other's dashes. So each is
    # drawn over a white line, and the stable ones are drawn last.
    for branch in sorted(diagram.equilibria, key=lambda branch: branch.stability == "stable"):
        line = _LINES[branch.stability]
        text = f"{branch.stability} equilibrium"
        ax.plot(branch.values, branch.max[state], color="white", lw=1.6)
        ax.plot(branch.values, branch.max[state], line, color=colour, label=text)
    for branch in diagram.cycles:
        low, high = branch.min[state], branch.max[state]
        line = _LINES[branch.stability]
        text = f"{branch.stability} cycle (min, max)"
        ax.plot(branch.values, high, line, color=_CYCLE, lw=1.1, label=text)
        ax.plot(branch.values, low, line, color=_CYCLE, lw=1.1)
        if branch.stability == "stable":
            ax.fill_between(branch.values, low, high, color=_CYCLE, alpha=0.1, lw=0)
    _mark_points(diagram, state, ax)
    return ax


def _mark_points(diagram: "Diagram", state: str, ax: Axes) -> None:
    """Mark and name the bifurcations of a diagram."""
    spots = np.array([[point.value, _height(diagram, point, state)] for point in diagram])
    for point in diagram:
        if point.period or point.kind in ("homoclinic", "heteroclinic"):
            ax.axvline(point.value, color=style.GUIDE, lw=0.7, zorder=0.5)
    name_points(ax, spots, [_MARKS[point.subtype or point.kind] for point in diagram])


def name_points(ax: Axes, spots: Array, marks: Sequence[tuple[str, str, str]], **more: Any) -> None:
    """Draw points, each with its marker, a short name beside it, and a long one in the legend.

    A short name is left out if every corner round its point is taken. `more` styles the markers.
    """
    ax.autoscale_view()
    with np.errstate(all="ignore"):
        to_panel = (ax.transData + ax.transAxes.inverted()).transform
        centres = to_panel(spots.reshape(-1, 2))
        curves = to_panel(np.vstack([np.empty((0, 2)), *(line.get_xydata() for line in ax.lines)]))
    taken = list(centres)
    look: Any = {"ms": 5, "color": style.INK, "zorder": 6, "clip_on": False}
    for (marker, short, text), spot, centre in zip(marks, spots, centres, strict=True):
        if ax.get_yscale() == "log" and spot[1] <= 0:
            continue
        ax.plot(*spot, marker, label=f"{short}: {text}", **look, **more)
        for corner in _best_corners(centre, curves):
            place = centre + _NAME_PROBE * corner
            collides = (abs(place - taken) < _NAME_CLEARANCE).all(axis=1).any()
            if not collides:
                side: Any = {"ha": "left" if corner[0] > 0 else "right", "va": "center"}
                offset = tuple(corner * _NAME_OFFSET)
                ax.annotate(short, spot, offset, textcoords="offset points", fontsize=8, **side)
                taken.append(place)
                break


def _best_corners(centre: Array, curves: Array) -> Array:
    """Return the corners round a point: first the clear ones, and last those on or past an axis."""
    places = centre + _CURVE_PROBE * _CORNERS
    covers_curve = (abs(places[:, None] - curves) < _CURVE_CLEARANCE).all(axis=2).any(axis=1)
    is_outside = (abs(places - 0.5) > 0.5 - _CURVE_CLEARANCE).any(axis=1)
    return _CORNERS[np.lexsort((covers_curve, is_outside))]


def _height(diagram: "Diagram", point: "Bifurcation", state: str) -> float:
    """Return a state's value at a bifurcation; for a bifurcation of cycles, its greatest value."""
    # In a map or a seasonal model, all the cycles of a branch have the same period.
    candidates = [
        (abs(value - point.value), float(height))
        for branch in diagram.cycles
        if branch.period is not None
        for value, period, height in zip(
            branch.values, branch.period, branch.max[state], strict=True
        )
        if period == point.period
    ]
    return min(candidates)[1] if candidates else point.state[state]


def limit_cycles(
    cycles: "Iterable[Cycle]", ax: Axes | None = None, *, states: tuple[str, str] | None = None
) -> Axes:
    """Draw limit cycles in the plane of two states: solid if stable, and dashed if unstable.

    Parameters
    ----------
    cycles : iterable of Cycle
        A result of `cycles`.
    ax : Axes, optional
        Where to draw, such as on a phase portrait. By default a new figure is made.
    states : (str, str), optional
        The states on the two axes, by default the first two.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> ax = pp.plot.limit_cycles(pp.cycles(pp.load("rosenzweig_macarthur")))
    >>> [line.get_label() for line in ax.lines]
    ['stable cycle']
    >>> pyplot.close(ax.figure)
    """
    ax = style.axes(ax)
    for cycle in cycles:
        x, y = (one_of(name, cycle.min, "state") for name in states or list(cycle.min)[:2])
        line = _LINES[cycle.stability]
        text = f"{cycle.stability} cycle"
        look: Any = {"ls": line, "lw": 1.8}
        if cycle.orbit.backend == "iteration":  # the orbit of a map is a few points
            look = {"ls": "", "marker": "o", "mfc": _CYCLE if line == "-" else "white", "ms": 5}
        ax.plot(cycle.orbit[x], cycle.orbit[y], color=_CYCLE, label=text, zorder=4, **look)
        ax.set(xlabel=ax.get_xlabel() or style.label(x), ylabel=ax.get_ylabel() or style.label(y))
    return ax

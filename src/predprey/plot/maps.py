"""Maps of basins of attraction in the plane of starts, and of regimes in that of parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from predprey import display
from predprey.attractors.basins import Attractor, Basins
from predprey.attractors.regimes import Regimes
from predprey.exact.reduced import ReducedModel
from predprey.plot import style
from predprey.plot.fates import draw_cells, draw_hatching, key
from predprey.plot.phase import mark_equilibria
from predprey.steady.equilibria import equilibria_as_written
from predprey.steady.maps.fixed_points import fixed_points

_LARGEST_DOT = 2.5  # points: the size of the dot in a cell where a run did not settle
_DOTS_ACROSS = 100  # points: on a fine grid the dots shrink, so that a row of them is this wide
_HATCH_REFINEMENT = 4  # a hatching's outline is a contour, which needs a finer grid to follow cells
_STRIP_ASPECT = 0.15  # the height of a map of one state, as a share of its width


def basin_map(result: Basins, ax: Axes | None = None, *, names: Sequence[str] = ("", "")) -> Axes:
    """Colour each start by the attractor that it reaches.

    A map of all the model's states also shows its equilibria, cycles and separatrices. A map of one
    state is a strip.

    Parameters
    ----------
    result : Basins
        A result of `basins`.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    names : (str, str)
        Words for the axes, such as "prey" and "predator".

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> allee = pp.Model({"x": "x*(x - 1)*(3 - x)"})
    >>> ax = pp.plot.basin_map(pp.basins(allee, resolution=12))
    >>> sorted(patch.get_label() for patch in ax.patches)
    ['extinction', 'persistence']
    >>> pyplot.close(ax.figure)
    """
    ax = style.axes(ax)
    fates = [attractor.name for attractor in result.attractors]
    texts = [
        f"{fate} {_distinction(attractor)}" if fates.count(fate) > 1 else fate
        for fate, attractor in zip(fates, result.attractors, strict=True)
    ]
    _draw_map(result, [(text,) for text in texts], ax, names)
    if len(result.axes) == len(result.model.states):
        _draw_invariant_sets(result, ax)
    return ax


def regime_map(result: Regimes, ax: Axes | None = None, *, names: Sequence[str] = ("", "")) -> Axes:
    """Colour each pair of parameter values by the attractors found there.

    A dot marks a cell where, besides the runs that reached those attractors, one did not settle.

    Parameters
    ----------
    result : Regimes
        A result of `regimes`.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    names : (str, str)
        Words for the two parameters on the axes.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "x*(r - E - x)"}, {"r": 1, "E": 0.5})
    >>> found = pp.regimes(model, {"r": (1, 2), "E": (0, 4)}, resolution=4)
    >>> ax = pp.plot.regime_map(found, names=("growth rate", "effort"))
    >>> ax.get_ylabel()
    'effort $E$'
    >>> pyplot.close(ax.figure)
    """
    ax = style.axes(ax)
    shown = [
        [fate for fate in regime if fate != "unsettled"] or regime for regime in result.regimes
    ]
    _draw_map(result, shown, ax, names)
    partly_unsettled = np.array(
        [len(fates) < len(regime) for fates, regime in zip(shown, result.regimes, strict=True)]
    )
    cells = np.argwhere(partly_unsettled[result.labels])
    if cells.size:
        x, y = (axis[i] for axis, i in zip(result.axes.values(), cells.T, strict=True))
        size = min(_LARGEST_DOT, _DOTS_ACROSS / len(result.labels))
        ax.plot(
            x, y, "o", ms=size, mew=0, color=style.INK, label="a run unsettled", rasterized=True
        )
    return ax


def _distinction(attractor: Attractor) -> str:
    """Return words that tell an attractor from others of its name: its period or its position."""
    if attractor.cycle:
        return f"of period {attractor.cycle.period:.3g}"
    state = attractor.equilibrium.state if attractor.equilibrium else {}
    return "at " + display.text([float(f"{value:.3g}") for value in state.values()])


def _draw_map(
    result: Basins | Regimes, fates: Sequence[Sequence[str]], ax: Axes, names: Sequence[str]
) -> None:
    """Draw the cells as an image, and give each fate that occurs an entry in the legend."""
    labels = np.atleast_2d(result.labels.T)
    across, up = [*result.ranges.values(), (-1, 1)][:2]  # a strip has no second range
    extent = (*across, *up)
    colours = ["none"] * len(fates)
    model = result.model.whole if isinstance(result.model, ReducedModel) else result.model
    for k in np.unique(labels):
        colours[k], hatch = key(ax, fates[k], list(model.equations))
        if hatch:
            mask = np.kron(labels == k, np.ones((_HATCH_REFINEMENT, _HATCH_REFINEMENT)))
            draw_hatching(ax, mask, hatch, extent)
    draw_cells(ax, labels, colours, extent)
    ax.set(xlim=across, ylim=up)
    style.label_axes(ax, result.axes, names)
    if len(result.axes) == 1:
        ax.set(yticks=[], box_aspect=_STRIP_ASPECT)
    ax.spines[:].set_visible(True)


def _draw_invariant_sets(result: Basins, ax: Axes) -> None:
    """Draw the separatrices, the stable cycles and the equilibria over a map of basins."""

    def on_axes(states: dict) -> list:
        return [states[name] for name in result.axes]

    for curve in result.separatrices:
        ax.plot(*on_axes(dict(curve)), "--", color=style.INK, lw=1.1, label="separatrix")
    for attractor in result.attractors:
        if attractor.cycle:
            across, *up = on_axes(dict(attractor.cycle.orbit.states))
            marks = "x" if result.model.discrete else "-"  # the orbit of a map is a few points
            height = up[0] if up else 0 * across  # on a strip, it is 0
            ax.plot(across, height, marks, color=style.INK, label="stable cycle")
    steady_states = fixed_points if result.model.discrete else equilibria_as_written
    for point in steady_states(result.model):
        x, y = [*on_axes(dict(point.state)), 0.0][:2]  # on a strip, the height is 0
        mark_equilibria([replace(point, state={"x": x, "y": y})], ax)

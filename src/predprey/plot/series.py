"""Time series: the states of one run, or one state in several runs, against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from predprey.integrate.trajectory import Trajectory
from predprey.plot import style

# The shades of compared runs range between these shares of black and of white in the colour.
_DARKEST = 0.6
_LIGHTEST = 0.35
_SHORT_LABEL = 10  # characters: three labels no longer than this fit side by side above a panel
_MARGIN_BELOW = 0.02  # of the largest value, so that a population at zero shows above the axis
_LOWEST_LOG_LIMIT = 1e-250  # matplotlib's margins overflow on a log axis that reaches much lower


def time_series(
    run: Trajectory,
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
    log: bool = False,
) -> Axes:
    """Draw every state of a run against time, and mark where one crosses zero.

    Parameters
    ----------
    run : Trajectory
        A result of `simulate`.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    names : sequence of str, optional
        A word for each state in the legend, such as "prey" and "predator".
    log : bool
        Whether the vertical axis is logarithmic.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "x*(1 - x/3 - y)", "y": "y*(x - 1)"}, initial={"x": 2, "y": 1})
    >>> ax = pp.plot.time_series(pp.simulate(model, 20), names=("prey", "predator"))
    >>> [line.get_label() for line in ax.lines]
    ['prey $x$', 'predator $y$']
    >>> pyplot.close(ax.figure)
    """
    ax = style.axes(ax)
    for i, (state, values) in enumerate(run.states.items()):
        text = style.described(state, names[i] if names else "")
        steps: Any = {"marker": ".", "ms": 4, "lw": 0.5} if run.backend == "iteration" else {}
        ax.plot(run.t, values, color=style.colour(i), ls=style.dashes(i), label=text, **steps)
    for time in run.crossings.values():
        ax.axhline(0, color=style.INK, lw=0.6)
        ax.plot(time, 0, "x", color=style.INK, label="crosses zero")
    return _set_axes(ax, "population", log, goes_negative=bool(run.crossings))


def compare(
    runs: Mapping[str, Trajectory],
    state: str,
    ax: Axes | None = None,
    *,
    name: str = "",
    log: bool = False,
) -> Axes:
    """Draw one state in several runs, in shades of its colour, with a legend above the panel.

    Parameters
    ----------
    runs : mapping of str to Trajectory
        Results of `simulate`, keyed by their labels in the legend.
    state : str
        The state to draw.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    name : str
        A word for the state on the vertical axis.
    log : bool
        Whether the vertical axis is logarithmic.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "r*x*(1 - x)"}, {"r": 1}, {"x": 0.1})
    >>> runs = {f"r = {r}": pp.simulate(model.set(r=r), 10) for r in (1, 2)}
    >>> ax = pp.plot.compare(runs, "x", name="prey")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['r = 1', 'r = 2']
    >>> pyplot.close(ax.figure)
    """
    ax = style.axes(ax)
    first_run = next(iter(runs.values()))
    base = np.array(to_rgb(style.colour(list(first_run.states).index(state))))
    shades = np.linspace(-_DARKEST, _LIGHTEST, len(runs)) if len(runs) > 1 else [0.0]
    for i, ((text, run), shade) in enumerate(zip(runs.items(), shades, strict=True)):
        colour = base + shade * (1 - base if shade > 0 else base)
        ax.plot(run.t, run[state], color=colour, ls=style.DASHES[i % len(style.DASHES)], label=text)
    has_long_label = any(len(style.visible(text)) > _SHORT_LABEL for text in runs)
    columns = 2 if has_long_label or len(runs) == 4 else 3  # four entries make two full rows
    spacing = {"columnspacing": 0.9, "handletextpad": 0.4, "borderaxespad": 0, "borderpad": 0.2}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, **spacing)
    goes_negative = any(state in run.crossings for run in runs.values())
    return _set_axes(ax, style.described(state, name), log, goes_negative)


def _set_axes(ax: Axes, quantity: str, log: bool, goes_negative: bool) -> Axes:
    """Label and scale the axes of a time series, and return them."""
    ax.set(xlabel="time $t$", ylabel=quantity)
    ax.margins(x=0)
    data = ax.dataLim
    if log and data.y1 > 0:
        if data.minposy < _LOWEST_LOG_LIMIT:
            ax.set_ylim(_LOWEST_LOG_LIMIT, 10 * data.y1)  # with one decade of room above
        ax.set_yscale("log", nonpositive="mask")
    elif not goes_negative and data.y0 >= 0:
        ax.set_ylim(bottom=-_MARGIN_BELOW * data.y1)
    return ax

"""Pictures of maps: the cobweb, and the orbit diagram with its exponent."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from predprey.errors import InputError, one_of
from predprey.integrate.simulate import simulate
from predprey.model.model import Model
from predprey.numerics.arrays import floats
from predprey.plot import style
from predprey.systems.vector_field import VectorField

if TYPE_CHECKING:
    from predprey.attractors.maps.orbit_diagram import OrbitDiagram

_CURVE_POINTS = 500
_MARGIN = 1.15  # a cobweb's window reaches this multiple of the orbit's extremes
_DENSE = 20_000  # a diagram with more points than this gets the smallest dots
_DEEPEST = 3  # times the typical exponent: the axis ends there, as a superstable one is -infinity


def cobweb(model: Model, steps: int = 40, ax: Axes | None = None) -> Axes:
    """Draw a map of one state, the diagonal, and the orbit from the start as a staircase.

    Parameters
    ----------
    model : Model
        A map of one state, with an initial value.
    steps : int
        The length of the orbit.
    ax : Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> ricker = pp.Model({"x(n+1)": "x*exp(r*(1 - x))"}, {"r": 2.3}, {"x": 0.1})
    >>> ax = pp.plot.cobweb(ricker)
    >>> ax.get_legend_handles_labels()[1]
    ['the map', 'no change', 'orbit', 'start']
    >>> pyplot.close(ax.figure)
    """
    model.of_kind("a cobweb plot", "map")
    if len(model.states) > 1:
        raise InputError(
            f"a cobweb plot needs a map of one state, and this has {len(model.states)}"
        )
    (name,) = model.equations
    orbit = simulate(model, steps)[name]
    window = (_MARGIN * min(orbit.min(), 0), _MARGIN * max(orbit.max(), 0) or 1)
    x = np.linspace(*window, _CURVE_POINTS)
    with np.errstate(all="ignore"):
        (image,) = VectorField.of(model)(0.0, x[None], floats(model.parameters))
    ax = style.axes(ax)
    ax.plot(x, image, color=style.PREY, label="the map")
    ax.plot(window, window, color=style.GUIDE, lw=0.9, label="no change")
    corners = np.repeat(orbit, 2)
    ax.plot(corners[:-1], corners[1:], color=style.INK, lw=0.7, label="orbit")
    ax.plot(orbit[0], orbit[0], "D", color=style.INK, ms=4, label="start")
    ax.set(xlim=window, ylim=window)
    ax.set(xlabel=f"{style.label(name)} at step $n$", ylabel=f"{style.label(name)} at step $n + 1$")
    return ax


def orbit_diagram(
    diagram: "OrbitDiagram", state: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the recorded values of one state against the parameter.

    Parameters
    ----------
    diagram : OrbitDiagram
        A result of `orbit_diagram`.
    state : str, optional
        The state on the vertical axis, by default the first.
    ax : Axes, optional
        Where to draw. By default a new figure is made, with the largest exponent beside it.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> ricker = pp.Model({"x(n+1)": "x*exp(r*(1 - x))"}, {"r": 2.3}, {"x": 0.1})
    >>> ax = pp.plot.orbit_diagram(pp.orbit_diagram(ricker, "r", 1.5, 3.5, values=50))
    >>> [panel.get_ylabel() for panel in ax.figure.axes]
    ['$x$', 'largest Lyapunov exponent']
    >>> pyplot.close(ax.figure)
    """
    names = list(diagram.states)
    state = one_of(names[0] if state is None else state, names, "state")
    if ax is None:
        _, (ax, beside) = style.panels(2)
        largest_exponent(diagram, beside)
    points = diagram.states[state]
    size = 0.25 if points.size > _DENSE else 1.5
    values = np.repeat(diagram.values, points.shape[1])
    colour = style.colour(names.index(state))
    ax.plot(values, points.ravel(), ".", color=colour, ms=size, mew=0, rasterized=True)
    ax.set(xlabel=style.label(diagram.parameter), ylabel=style.label(state))
    ax.margins(x=0)
    return ax


def largest_exponent(diagram: "OrbitDiagram", ax: Axes | None = None) -> Axes:
    """Draw the largest Lyapunov exponent against the parameter. Above zero the run is chaotic.

    Parameters
    ----------
    diagram : OrbitDiagram
        A result of `orbit_diagram`.
    ax : Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> ricker = pp.Model({"x(n+1)": "x*exp(r*(1 - x))"}, {"r": 2.3}, {"x": 0.1})
    >>> ax = pp.plot.largest_exponent(pp.orbit_diagram(ricker, "r", 1.5, 3.5, values=50))
    >>> pyplot.close(ax.figure)
    """
    ax = style.axes(ax)
    ax.axhline(0, color=style.GUIDE, lw=0.7)
    ax.plot(diagram.values, diagram.exponents, color=style.INK, lw=0.7)
    ax.set(xlabel=style.label(diagram.parameter), ylabel="largest Lyapunov exponent")
    ax.margins(x=0)
    finite = diagram.exponents[np.isfinite(diagram.exponents)]
    if finite.size and finite.min() < (floor := -_DEEPEST * np.quantile(abs(finite), 0.75)):
        ax.set_ylim(floor, max(finite.max(), 0) - 0.05 * floor)
    return ax

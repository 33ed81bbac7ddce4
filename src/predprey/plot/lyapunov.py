"""Show where a candidate Lyapunov function V increases along the flow, that is, where dV/dt > 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from matplotlib.axes import Axes

from predprey import display
from predprey.errors import InputError
from predprey.exact.deciding.clauses import substitute
from predprey.finding import Finding
from predprey.model.model import CONTINUOUS, Model
from predprey.plot import style
from predprey.plot.phase import Range, mark_equilibria
from predprey.steady.equilibria import equilibria_as_written

_SHADE = style.ACCENTS[3]
_GRID = 500  # points along each axis
_GRID_START = 1e-6  # of the upper limit: where the grid starts if the axis starts at zero
# By default an axis reaches this many times beyond the equilibria and the witness.
_LINEAR_ROOM = 1.5
_LOG_ROOM = 5
_WITNESS_DIGITS = 15  # of an irrational parameter value, which a model must hold as a fraction
_FLOAT_DIGITS = 17  # enough to fix a float


def lyapunov_sign(
    model: Model,
    finding: Finding,
    ax: Axes | None = None,
    *,
    xlim: Range | None = None,
    ylim: Range | None = None,
    log: tuple[bool, bool] = (False, False),
) -> Axes:
    """Shade where dV/dt > 0 in the plane of the first two states, and mark the witness.

    The witness is the point at which `lyapunov` found that V increases. The parameters, and the
    states beyond the first two, take their values there.

    Parameters
    ----------
    model : Model
        A model with at least two states.
    finding : Finding
        The result of `lyapunov` for that model.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    xlim, ylim : (float, float), optional
        The limits of the axes. By default they hold the equilibria and the witness.
    log : (bool, bool)
        Whether the x axis and the y axis are logarithmic.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "x*(2 - x - y)", "y": "y*(x - 1)"})
    >>> finding = pp.lyapunov(model, "(x - 1)^2 + (y - 1)^2", {"x": 1, "y": 1})
    >>> ax = pp.plot.lyapunov_sign(model, finding)
    >>> "$dV/dt > 0$" in ax.get_legend_handles_labels()[1]
    True
    >>> pyplot.close(ax.figure)
    """
    model.of_kind("the sign of dV/dt", *CONTINUOUS)
    if "dV/dt" not in finding.details or len(model.states) < 2:
        raise InputError("this plot needs a finding of lyapunov(), on two or more states")
    witness = dict(finding.parts.get("decreasing", finding).witness)
    model = _at_witness(model, witness)
    ax = style.axes(ax)
    pair = list(model.equations)[:2]
    points = list(equilibria_as_written(model)) if len(model.states) == 2 else []
    marked: list[Mapping[str, Any]] = [point.state for point in points]
    if witness:
        marked.append(witness)
    grid_lines = []
    for axis, state, limits, is_log in zip("xy", pair, (xlim, ylim), log, strict=True):
        low, high = limits or _limits([float(point[state]) for point in marked], is_log)
        style.set_axis(ax, axis, (low, high), is_log, style.label(state))
        spaced = np.geomspace if is_log else np.linspace
        grid_lines.append(spaced(low or high * _GRID_START, high, _GRID))
    grid = np.meshgrid(*grid_lines)
    derivative = _on_grid(model, finding.details["dV/dt"], witness, grid)
    if derivative.count() and derivative.max() > 0:
        ax.contourf(*grid, derivative, [0, np.inf], colors=_SHADE, alpha=0.45)
        ax.fill([], [], color=_SHADE, alpha=0.45, linewidth=0, label="$dV/dt > 0$")
    if witness:
        place = [float(witness[state]) for state in pair]
        text = f"witness {display.text(place)}"
        ax.plot(*place, "*", color=style.INK, markersize=11, clip_on=False, label=text)
    return mark_equilibria(points, ax)


def _at_witness(model: Model, witness: Mapping[str, Any]) -> Model:
    """Return the model at the parameter values of the witness."""
    values = {
        name: value if sympy.S(value).is_Rational else sympy.N(value, _WITNESS_DIGITS)
        for name, value in witness.items()
        if name in model.parameters
    }
    return model.set(values)


def _limits(values: list[float], log: bool) -> Range:
    """Return limits for an axis that hold these values. Only a signed state has negative ones."""
    positive = [value for value in values if value > 0] or [1.0]
    if log:
        return min(positive) / _LOG_ROOM, max(positive) * _LOG_ROOM
    return _LINEAR_ROOM * min([0.0, *values]), _LINEAR_ROOM * max(positive)


def _on_grid(model: Model, derivative: sympy.Expr, witness: Mapping[str, Any], grid: Any) -> Any:
    """Return dV/dt on a grid of the first two states, masked where it is undefined."""
    pair = model.states[:2]
    values = {**model.values, **{sympy.Symbol(name): v for name, v in witness.items()}}
    derivative = substitute(derivative, {s: v for s, v in values.items() if s not in pair})
    if missing := sorted(map(str, derivative.free_symbols - set(pair))):
        raise InputError(f"there is no witness to give a value to {', '.join(missing)}")
    with np.errstate(all="ignore"):
        heights = sympy.lambdify(pair, derivative.evalf(_FLOAT_DIGITS), "numpy", dummify=True)(
            *grid
        )
    return np.ma.masked_invalid(np.broadcast_to(heights, grid[0].shape).astype(float))

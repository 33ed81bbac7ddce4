"""Sliders on a model's parameters and start, for a live notebook."""

import html
import io
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib import pyplot

from predprey.continuation.cycles.limit_cycles import cycles
from predprey.errors import PredPreyError, one_of
from predprey.integrate.simulate import simulate
from predprey.integrate.trajectory import Trajectory
from predprey.model.formulas.expression import normalise
from predprey.model.model import Model
from predprey.plot import style
from predprey.plot.iterated import cobweb
from predprey.plot.phase import phase_portrait
from predprey.plot.series import time_series
from predprey.progress import in_batch
from predprey.steady.totals import equilibria

logger = logging.getLogger(__name__)

_SLIDER_REACH = 3  # by default a slider spans from 0 to this many times the parameter's value
_SLIDER_STEPS = 300
_RARE = 1e-3  # of a population's peak: its least start, as a basin may be a strip along an axis
# These keep a redraw quick.
_RUN_POINTS = 2001
_MOST_STEPS = 100_000


def explore(
    model: Model,
    until: float = 100,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    names: Sequence[str] | None = None,
) -> Any:
    """Make sliders for the parameters and the start, which redraw a run and the equilibria.

    Parameters
    ----------
    model : Model
        A model with initial values.
    until : float
        The time at which the run ends.
    ranges : mapping of str to (float, float), optional
        The ranges of some sliders, by parameter or state. Otherwise a parameter spans from 0 to
        three times its value. A population's start spans, on a logarithmic scale, from a
        thousandth of its peak in the first run to three times that peak.
    names : sequence of str, optional
        A word for each state, such as "prey" and "predator".

    Returns
    -------
    ipywidgets.VBox or IPython.display.Markdown
        The widget, for a notebook to show. In a batch run it is a line of text instead, so that
        stored notebooks hold no widget.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "r*x*(1 - x/K)"}, {"r": 1, "K": 3}, {"x": 0.1})
    >>> sliders = pp.plot.explore(model, 20, ranges={"K": (1, 10)})
    """
    known = [*model.parameters, *model.equations]
    ranges = {normalise(name): span for name, span in (ranges or {}).items()}
    for name in ranges:
        one_of(name, known, "parameter or state")
    if in_batch():
        from IPython.display import Markdown

        return Markdown("*Run this notebook in JupyterLab (`make lab`) to get the sliders here.*")
    import ipywidgets

    sliders = {
        name: _slider(name, float(value), ranges.get(name, (0, _SLIDER_REACH * float(value) or 1)))
        for name, value in model.parameters.items()
    }
    sliders |= _start_sliders(model, until, ranges)
    original = {name: slider.value for name, slider in sliders.items()}
    picture = ipywidgets.Image(format="png", layout={"width": "760px"})
    table = ipywidgets.HTML()

    def redraw(_: Any = None) -> None:
        # A slider that has not moved leaves the exact value in place.
        moved = {
            name: f"{slider.value:.6g}"
            for name, slider in sliders.items()
            if slider.value != original[name]
        }
        picture.value, words = snapshot(model, moved, until, names)
        table.value = f"<pre style='line-height:1.4'>{html.escape(words)}</pre>"

    for slider in sliders.values():
        slider.observe(redraw, "value")
    redraw()
    grid = ipywidgets.HBox(list(sliders.values()), layout={"flex_flow": "row wrap"})
    return ipywidgets.VBox([grid, picture, table])


def _slider(label: str, value: float, span: tuple[float, float], log: bool = False) -> Any:
    """Return a slider over the span, which is widened to include the value."""
    import ipywidgets

    low, high = min(*span, value), max(*span, value)
    kind = ipywidgets.FloatSlider
    if log:  # such a slider takes the exponents of its ends
        kind, low, high = ipywidgets.FloatLogSlider, math.log10(low), math.log10(high)
    look = {"description": label, "readout_format": ".4g", "continuous_update": False}
    return kind(value, min=low, max=high, step=(high - low) / _SLIDER_STEPS, **look)


def _start_sliders(
    model: Model, until: float, ranges: Mapping[str, tuple[float, float]]
) -> dict[str, Any]:
    """Return a slider for the initial value of each state that has one."""
    starts = {name: float(value) for name, value in model.initial_values.items()}
    try:
        run = _run(model, until)
        peaks = {name: float(abs(run[name]).max()) for name in starts}
    except PredPreyError as error:
        logger.debug("The sliders of the start are sized without a run: %s", error)
        peaks = {name: abs(value) for name, value in starts.items()}
    sliders = {}
    for name, value in starts.items():
        label, reach = f"{name}(0)", _SLIDER_REACH * peaks[name] or 1
        if name in ranges:
            sliders[name] = _slider(label, value, ranges[name])
        elif name in model.signed:
            sliders[name] = _slider(label, value, (-reach, reach))
        elif value > 0:
            sliders[name] = _slider(label, value, (_RARE * peaks[name], reach), log=True)
        else:
            sliders[name] = _slider(label, value, (0, reach))
    return sliders


def _run(model: Model, until: float) -> Trajectory:
    """Return a run that is quick to redraw. That of a map shows every step."""
    points = None if model.discrete else _RUN_POINTS
    return simulate(model, until, points=points, max_steps=_MOST_STEPS)


def snapshot(
    model: Model, changes: Mapping[str, str], until: float, names: Sequence[str] | None
) -> tuple[bytes, str]:
    """Return a PNG at changed parameters or starts, and a text with the equilibria or an error."""
    has_portrait = len(model.states) > 1
    figure, _ = style.panels(2 if has_portrait or model.discrete else 1, height=3.3)
    figure.set_layout_engine(None)  # automatic layout would double the time of a redraw
    figure.subplots_adjust(left=0.09, right=0.98, top=0.92, bottom=0.3, wspace=0.28)
    words: list[str] = []
    runs = []
    try:
        start = {name: value for name, value in changes.items() if name in model.equations}
        model = model.set({name: changes[name] for name in changes.keys() - start}).start(start)
        try:
            runs.append(_run(model, until))
            time_series(runs[0], figure.axes[0], names=names)
            words += runs[0].notes
        except PredPreyError as error:
            words.append(f"No run: {error}")
        if has_portrait:
            phase_portrait(model, runs, figure.axes[1], names=names or ("", ""))
        elif model.discrete and runs:
            cobweb(model, int(until), figure.axes[1])
        if model.kind in ("seasonal", "pulsed"):
            words.append(str(cycles(model, longest=1)))
        else:
            words.append(str(equilibria(model)))
    except PredPreyError as error:
        words.append(str(error))
    entries = style.legend_entries(figure)
    figure.legend(entries.values(), entries, loc="lower center", ncols=5)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    pyplot.close(figure)
    return png.getvalue(), "\n".join(words)

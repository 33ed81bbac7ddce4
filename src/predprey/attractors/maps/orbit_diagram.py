"""The orbit diagram: where the run from one start ends up, at many values of a parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from predprey import display, progress
from predprey.attractors.maps.exponents import stretch
from predprey.errors import InputError
from predprey.integrate.maps.period_map import PeriodMap
from predprey.integrate.simulate import initial_state
from predprey.model.model import Model
from predprey.numerics.arrays import Array
from predprey.steady.grids import checked_count, parameter_range

# The values, the periods of each run, and those of them that are kept, by default.
_FOR_MAP = (1000, 1000, 200)
_FOR_FLOW = (100, 240, 48)
_MOST_POINTS = 50_000_000  # that are kept, which take 400 MB
_MOST_PERIODS = 10**9
_JITTER = 1e-9  # of the start, to leave any unstable orbit
_REPEATS = 1e-4  # a run has a period if it repeats itself to this share of its largest value
_LONGEST_NAMED = 16  # period
_LISTED_STRETCHES = 20  # rows of the table
_CHAOTIC = 10  # e-foldings while the exponent is measured; changes of speed explain fewer


@dataclass(frozen=True, eq=False)
class OrbitDiagram(display.Tabular):
    """The end of the run from the model's start, at each value of one parameter.

    Attributes
    ----------
    parameter : str
        The parameter's name.
    values : numpy.ndarray
        Its values.
    states : mapping of str to numpy.ndarray
        For each state, a row for each value, with the state at the last steps of a map, at the
        starts of the last seasons, or just after the last pulses. It is NaN after a blow-up.
    exponents : numpy.ndarray
        The largest Lyapunov exponent at each value, for each step or unit of time.
    behaviour : tuple of str
        For each value, words such as "period 2", "chaos" or "no short period".
    """

    parameter: str
    values: Array
    states: Mapping[str, Array] = field(repr=False)
    exponents: Array = field(repr=False)
    behaviour: tuple[str, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the diagram as JSON data."""
        return dict(display.data(vars(self)))

    def table(self) -> display.Table:
        """Return one row for each of the longest stretches of values with the same behaviour."""
        runs = groupby(range(len(self.values)), self.behaviour.__getitem__)
        stretches = [(words, list(places)) for words, places in runs]
        longest = sorted(stretches, key=lambda item: -len(item[1]))[:_LISTED_STRETCHES]
        rows = [
            [
                *self.values[[places[0], places[-1]]],
                words,
                float(f"{self.exponents[places].max():.3g}"),
            ]
            for words, places in sorted(longest, key=lambda item: item[1])
        ]
        header = [f"{self.parameter} from", "to", "the run ends in", "largest exponent"]
        notes = ['Near a bifurcation a run settles slowly, and may show "no short period".']
        if len(stretches) > len(rows):
            notes.append(f"{len(stretches) - len(rows)} shorter stretches are left out.")
        return display.Table(header, rows, notes)


def orbit_diagram(
    model: Model,
    name: str,
    low: Any,
    high: Any,
    *,
    values: int | None = None,
    steps: int | None = None,
    keep: int | None = None,
) -> OrbitDiagram:
    """Run a map, a seasonal model or a pulsed one from its start, at many values of a parameter.

    For seasons and pulses the state is recorded once in each period, which gives the stroboscopic
    diagram. Unlike `bifurcations`, this shows chaos, but only the attractor of one start.

    Parameters
    ----------
    model : Model
        A map, a seasonal model or a pulsed one, with initial values.
    name : str
        The parameter to vary.
    low, high : float
        The ends of its range.
    values : int, optional
        How many evenly spaced values to take: by default 1000 for a map, and otherwise 100.
    steps : int, optional
        The steps or periods of each run: by default 1000 for a map, and otherwise 240. The largest
        exponent is measured over the second half.
    keep : int, optional
        How many of the last steps or periods to record: by default 200 for a map, and otherwise 48.

    Returns
    -------
    OrbitDiagram
        It has the `values`, the recorded `states`, and the largest `exponents`.
        `plot.orbit_diagram` draws it.

    Examples
    --------
    >>> import predprey as pp
    >>> ricker = pp.Model({"x(n+1)": "x*exp(r*(1 - x))"}, {"r": 1}, {"x": 0.5})
    >>> pp.orbit_diagram(ricker, "r", 1.6, 3, values=3).behaviour
    ('period 1', 'period 2', 'chaos')
    """
    model.of_kind("an orbit diagram", "map", "seasonal", "pulsed")
    name, low, high = parameter_range(model, name, low, high)
    defaults = _FOR_MAP if model.discrete else _FOR_FLOW
    count = checked_count(defaults[0] if values is None else values, "values", _MOST_POINTS)
    steps = checked_count(defaults[1] if steps is None else steps, "steps", _MOST_PERIODS)
    keep = checked_count(min(defaults[2], steps) if keep is None else keep, "keep", steps)
    if count * keep * len(model.states) > _MOST_POINTS:
        raise InputError(f"the diagram would have over {_MOST_POINTS} points: lower values or keep")
    period_map = PeriodMap.of(model, [name])
    grid = np.linspace(float(low), float(high), count)
    p = np.repeat(period_map.p[:, None], count, axis=1)
    p[list(model.parameters).index(name)] = grid
    start = initial_state(model)
    start = start * (1 + _JITTER * np.random.default_rng(0).random(len(start)))
    with np.errstate(all="ignore"):
        kept, growth = _runs(period_map, np.repeat(start[:, None], count, axis=1), p, steps, keep)
        times = (steps - steps // 2) * np.array([period_map.period(column) for column in p.T])
        behaviour = _behaviour(kept, growth)
        return OrbitDiagram(
            name, grid, dict(zip(model.equations, kept, strict=True)), growth / times, behaviour
        )


def _runs(period_map: PeriodMap, x: Array, p: Array, steps: int, keep: int) -> tuple[Array, Array]:
    """Return the last points of each run, and the growth of a direction over its second half."""
    n, count = x.shape
    kept, growth = np.empty((keep, n, count)), np.zeros(count)
    directions = np.full((count, n, 1), n**-0.5)
    aligning = steps // 2 - steps // 10  # the direction turns into place before it is measured
    with progress.bar(steps, "Orbit diagram") as bar:
        for step in range(steps):
            if step < aligning:
                x = period_map.image(x, p)
            else:
                x, jacobians = period_map.linearised(x, p)
                directions, logs = stretch(jacobians, directions)
                if step >= steps // 2:
                    growth += logs[:, 0]
            if step >= steps - keep:
                kept[step - steps] = x
            bar.update()
    kept[~np.isfinite(kept)] = np.nan
    return kept.transpose(1, 2, 0), growth


def _behaviour(kept: Array, growth: Array) -> tuple[str, ...]:
    """Return the words for each run, from its last points and the growth of a direction."""
    last = kept[..., -2 * _LONGEST_NAMED :]
    allowed = _REPEATS * abs(last).max(axis=(0, 2))
    words = np.where(growth > _CHAOTIC, "chaos", "no short period").astype(object)
    for period in range(min(_LONGEST_NAMED, last.shape[-1] // 2), 0, -1):
        gaps = abs(last[..., period:] - last[..., :-period]).max(axis=(0, 2))
        words[gaps <= allowed] = f"period {period}"
    words[np.isnan(last).any(axis=(0, 2))] = "a blow-up"
    return tuple(words)

"""The runs of models whose states jump: maps, and models with pulses."""

from numbers import Integral
from typing import Any

import numpy as np

from predprey import progress
from predprey.errors import ComputationError, InputError
from predprey.integrate.maps.period_map import FlowMap
from predprey.integrate.steppers import taylor
from predprey.integrate.trajectory import Settings, Trajectory
from predprey.model.formulas import limits
from predprey.model.formulas.numbers import exact
from predprey.model.model import Model
from predprey.numerics.arrays import Array, floats
from predprey.systems.vector_field import UNDEFINED, VectorField

_SAME_TIME = (
    1e-12  # relative: an output time this near to a pulse is that pulse's, but for rounding
)
_MOST_PULSES = 1_000_000  # a few minutes' work


def output_steps(until: Any, points: int | None) -> Array:
    """Return the steps of a map's run that are shown: all, or so many that are evenly spaced."""
    last = exact(until, "the end time")
    if not (last.is_Integer and 0 < last < limits.OUTPUT_POINTS):
        raise InputError(
            f"a map runs for a whole number of steps, from 1 to {limits.OUTPUT_POINTS - 1}, and "
            f"not for {float(last):g}"
        )
    if points is None:
        points = int(last) + 1
    if not isinstance(points, Integral) or points < 2:
        raise InputError(f"points must be 2 or more, not {points}")
    return np.unique(np.linspace(0, int(last), min(points, int(last) + 1)).round())


def iterates(model: Model, x: Array, count: int) -> Array:
    """Return a start and its next `count` images under a map, as columns."""
    step = VectorField.of(model).bound(floats(model.parameters))
    points = np.empty((count + 1, len(x)))
    points[0] = x
    for i in range(count):
        points[i + 1] = following = step(0.0, points[i])
        if following[0] == UNDEFINED:
            raise ComputationError(
                f"the orbit blows up, or reaches a point where the equations are undefined, at "
                f"step {i + 1}: end the run before that step or check the signs in the model"
            )
    return points.T


def map_run(model: Model, x: Array, steps: Array) -> Trajectory:
    """Return the orbit of a map from x, at some of its steps."""
    orbit = iterates(model, x, int(steps[-1]))
    crossings = _crossings(model, np.arange(steps[-1] + 1), orbit)
    states = dict(zip(model.equations, orbit[:, steps.astype(int)], strict=True))
    return Trajectory(steps, states, "iteration", crossings)


def pulsed_run(model: Model, x: Array, times: Array, settings: Settings) -> Trajectory:
    """Return the run from x, which lands on each pulse and there shows the state after it."""
    period_map = FlowMap(model, settings=settings)
    p = period_map.p
    every = period_map.period(p)
    count = int(times[-1] / every * (1 + _SAME_TIME))
    if count > _MOST_PULSES:
        raise InputError(f"the run has {count} pulses, and the most is {_MOST_PULSES}: shorten it")
    nearest_pulse = every * np.round(times / every)
    due = np.where(abs(times - nearest_pulse) <= _SAME_TIME * times, nearest_pulse, times)
    values = np.empty((len(x), len(times)))
    values[:, 0] = x
    crossings: dict[str, float] = {}
    with progress.bar(count + 1, "Pulses") as bar:
        for k in range(count + 1):
            start, end = k * every, min((k + 1) * every, due[-1])
            if end <= start:
                break
            first, last = np.searchsorted(due, [start, end], side="right")
            stops = np.union1d(due[first:last], [end])
            path = period_map.run(x, p, start, stops)
            crossings = _crossings(model, stops, path) | crossings
            if k < count:
                path[:, -1:] = period_map.pulse.image(path[:, -1:], p)
                crossings = _crossings(model, stops, path) | crossings
            if not np.isfinite(x := path[:, -1]).all():
                raise ComputationError(f"the state is undefined after the pulse at t = {end:.6g}")
            values[:, first:last] = path[:, : last - first]
            bar.update()
    is_compiled = settings.backend != "scipy" and taylor.suits(period_map.field, p)
    states = dict(zip(model.equations, values, strict=True))
    return Trajectory(times, states, "heyoka" if is_compiled else "scipy", crossings)


def _crossings(model: Model, times: Array, values: Array) -> dict[str, float]:
    """Return the first of the times at which each population is negative, if there is one."""
    rows = zip(model.equations, values < 0, strict=True)
    return {x: float(times[row.argmax()]) for x, row in rows if row.any() and x not in model.signed}

"""Sample a run finely enough to draw it.

Evenly spaced times can miss every jump of a relaxation oscillation. So an interval over which some
state changes much is subdivided, and the model is run again, until no such interval is left.
"""

import numpy as np

from predprey.integrate.simulate import output_times, run_at, simulate
from predprey.integrate.step_limits.forcing import critical_times_of
from predprey.integrate.trajectory import Settings, Trajectory
from predprey.model.model import Model
from predprey.numerics.piecewise import SAME_TIME, merged, subdivide

_FIRST_SAMPLES = 4_001
_MOST_SAMPLES = 400_001
_LARGEST_CHANGE = 0.05  # of a state's range: a larger one between samples shows as a straight line
_LEAST_RANGE = 1e-6  # of a state's size: a smaller range may be integration error
_TINY = 1e-300  # the range of a state that stays at zero, so that it can be divided by
_ROUNDS = 9  # each cuts a jump into about 2 / _LARGEST_CHANGE pieces, so these reach SAME_TIME


def resolved_run(model: Model, until: float) -> Trajectory:
    """Return a run sampled at each pulse of the forcing, and more finely wherever it moves fast."""
    if model.discrete:
        return simulate(model, until)
    instant = SAME_TIME * until
    times = output_times(until, _FIRST_SAMPLES)
    times = merged(times, critical_times_of(model, until).stops, instant)
    for _ in range(1 if model.pulses else _ROUNDS):  # no sampling would resolve a jump
        run = run_at(model, times, Settings())
        x = np.array([*run.states.values()])
        ranges = np.maximum(np.ptp(x, axis=1), _LEAST_RANGE * abs(x).max(axis=1)).clip(_TINY)
        excess = (abs(np.diff(x)) / ranges[:, None]).max(axis=0) / _LARGEST_CHANGE
        too_coarse = (excess > 1) & (np.diff(times) > instant)
        pieces = np.where(too_coarse, np.ceil(2 * excess), 1)
        if not too_coarse.any() or pieces.sum() > _MOST_SAMPLES:
            break
        times = subdivide(times, pieces)
    return run

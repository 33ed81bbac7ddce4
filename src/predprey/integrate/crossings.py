"""When a state first falls below zero, whatever the output times."""

from collections.abc import Callable

import numpy as np

from predprey.numerics.arrays import Array

Advance = Callable[[Array, Array], Array]  # from the states at the first time, to all times
_MOST_DIPS = 20


def watch_times(times: Array) -> Array:
    """The output times, with many more: evenly spaced, and by ratios for a fast start."""
    extra = np.append(np.linspace(0, 1, 4097), np.geomspace(1e-8, 0.02, 1000)) * times[-1]
    nearest = np.round(extra / times[1]) * times[1]
    return np.union1d(times, extra[abs(extra - nearest) > 1e-10 * times[-1]])


def noise(sizes: Array, typical: float) -> Array:
    """How far below zero integration error may take a state, given its size at each time.

    Growth beyond its typical size counts only once it has happened, so that an explosion does not
    hide an earlier crossing.
    """
    return np.asarray(1e-11 * np.maximum(np.maximum.accumulate(sizes), min(sizes.max(), typical)))


def first_crossing(times: Array, u: Array, k: int, size: float, advance: Advance) -> float | None:
    """When the state k of an ordinary model first falls below zero."""
    depth = noise(abs(u[k]), size)
    below = np.flatnonzero(u[k] < -depth)
    end = below[0] if len(below) else len(times)
    # A sampled minimum that is small beside its neighbours may hide a dip below zero.
    left, middle, right = u[k, :end][:-2], u[k, :end][1:-1], u[k, :end][2:]
    rise = np.maximum(left, right) - middle
    dips = (middle < left) & (middle <= right) & (rise > np.maximum(middle, depth[:end][2:]))
    for i in np.flatnonzero(dips)[:_MOST_DIPS]:
        near, v, j = times, u, i + 1
        for _ in range(3):
            near = np.linspace(near[j - 1], near[j + 1], 65)
            v = advance(v[:, j - 1], near)
            j = 1 + int(v[k, 1:-1].argmin())
            if v[k, j] < -depth[i + 2]:
                return last_zero(near[: j + 1], v[:, : j + 1], k, advance)
    return last_zero(times[: end + 1], u[:, : end + 1], k, advance) if len(below) else None


def last_zero(times: Array, u: Array, k: int, advance: Advance) -> float:
    """The last zero before the final sample, which is negative."""
    resolution = 1e-11 * times[-1]
    while True:
        i = np.flatnonzero(u[k, :-1] >= 0).max(initial=0)
        if times[i + 1] - times[i] < resolution:
            return float(times[i])
        times = np.linspace(times[i], times[i + 1], 65)
        u = advance(u[:, i], times)

"""Whether many runs, each with its own parameters, are closing on stable limit cycles.

Looking periodic is not enough: a slow spiral does too. Newton's method must close the orbit, and its
Floquet multipliers must lie inside the unit circle.
"""

from typing import Any

import numpy as np

from predprey.dynamics import stepping
from predprey.dynamics.ensemble import Flow
from predprey.dynamics.field import Array

_NUDGE = 1e-6
_MARGIN = 1e-4  # a multiplier nearer than this to the unit circle decides nothing


def stable_cycles(flow: Flow, u: Array, p: Array, steps: int, multiple: bool) -> tuple[Any, Any]:
    """Which runs lead to a stable cycle of at most `steps` steps, and the states present on it.

    With `multiple`, the period is taken from the closest return and not the first, which finds
    cycles whose period has doubled.
    """
    log = np.array(flow.field.log)[:, None]
    points, times = [u], [np.zeros(u.shape[1])]
    for _ in range(steps // 2):
        new, elapsed = flow.advance(points[-1], p, 2)
        points.append(new)
        times.append(times[-1] + elapsed)
    path = np.array(points)
    present = flow.field.decode(path.max(axis=0)) > 1e-7 * flow.scale[:, None]
    dying = log & ~present & (path[-1] < path[0])
    units = np.where(log, 1.0, flow.scale[:, None])
    # Start where the rarest state is commonest, as troughs are slow and alike.
    first = np.where(dying, np.inf, path / units)[: len(path) // 2].min(axis=1).argmax(axis=0)
    u = path[first, :, np.arange(len(first))].T
    heading = flow.field(0.0, u, p) / units * ~dying
    period = _returns((path - u) / units * ~dying, np.array(times), heading, first, multiple)
    return _shoot(flow, u, p, period, dying, 2 * steps), present


def _returns(offsets: Array, times: Array, heading: Array, first: Any, closest: bool) -> Array:
    """The time after point `first` at which a path next passes it the same way, or NaN."""
    runs, later = np.arange(len(first)), np.arange(len(times) - 1)[:, None] > first
    ahead = (offsets * heading).sum(axis=1)
    part = ahead[:-1] / (ahead[:-1] - ahead[1:])
    miss = np.linalg.norm(offsets[:-1] + part[:, None] * np.diff(offsets, axis=0), axis=1)
    size = np.maximum.accumulate(np.linalg.norm(offsets[:-1], axis=1) * later)
    passes = later & (ahead[:-1] < 0) & (ahead[1:] >= 0) & (miss < 0.3 * size)
    k = np.where(passes, miss, np.inf).argmin(axis=0) if closest else passes.argmax(axis=0)
    when = (times[:-1] + part * np.diff(times, axis=0))[k, runs] - times[first, runs]
    return np.where(passes.any(axis=0), when, np.nan)


def _shoot(flow: Flow, u: Array, p: Array, period: Array, dying: Any, steps: int) -> Any:
    """Newton's method on the start and period, in the states that are not dying out."""
    n, stable = len(u), np.zeros(len(period), bool)
    units, eye = np.where(flow.field.log, 1.0, flow.scale)[:, None], np.eye(n)[..., None]
    runs, going = np.arange(len(period)), period > 0
    for _ in range(14):
        runs, period, u, p, dying = (a[..., going] for a in (runs, period, u, p, dying))
        if not runs.size:
            break
        starts = np.hstack([u, *(u + _NUDGE * units * axis for axis in eye)])
        ends, taken = flow.advance(starts, np.tile(p, n + 1), steps, np.tile(period, n + 1))
        ends = ends.reshape(n, n + 1, -1) / units[:, None]
        whole = (taken.reshape(n + 1, -1) > period * (1 - 1e-12)).all(axis=0)
        monodromy = (ends[:, 1:] - ends[:, :1]) / _NUDGE * ~(dying | dying[:, None])
        drift = ends[:, 0] - u / units
        heading = flow.field(0.0, ends[:, 0] * units, p) / units * period * ~dying
        bordered = np.zeros((n + 1, n + 1, len(runs)))
        bordered[:n, :n], bordered[:n, n], bordered[n, :n] = monodromy - eye, heading, heading
        step = -np.einsum("ijk,jk->ik", stepping.inverse(bordered)[:, :n], drift * ~dying)
        size = np.linalg.norm(heading, axis=0)
        length = np.linalg.norm(step[:n], axis=0) / np.minimum(size / 6, 1) + abs(step[n])
        going = whole & np.isfinite(length) & (size > 1e-4)
        closed = going & (length < 1e-4)
        along = heading[:, closed] / size[closed]
        across = (eye - along * along[:, None]).T @ monodromy[..., closed].transpose(2, 0, 1)
        attracts = abs(np.linalg.eigvals(across)).max(axis=1) < 1 - _MARGIN
        stable[runs[closed]] = attracts & ((drift < 0) | ~dying).all(axis=0)[closed]
        step /= np.maximum(1, 2 * length)
        u, period, going = u + step[:n] * units, period * (1 + step[n]), going & ~closed
    return stable

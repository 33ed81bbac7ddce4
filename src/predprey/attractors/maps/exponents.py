"""The Lyapunov exponents of a map or of a pulsed model, by repeated QR decomposition.

An orthonormal frame is multiplied by the period map's Jacobian at each point of the run, and is
made orthonormal again. The logarithms of the diagonal of R add up to each direction's growth.
"""

from typing import NamedTuple

import numpy as np

from predprey.errors import ComputationError, InputError
from predprey.integrate.maps.period_map import PeriodMap
from predprey.integrate.maps.runs import iterates
from predprey.numerics.arrays import Array

_STEPS_OF_MAP = 400_000  # by default
_PERIODS_OF_FLOW = 2400
_MOST_PERIODS = 10**7
_TRANSIENT_SHARE = 0.2  # of the run, which is left out
_ALIGNING = 30  # periods before each block, in which the frame turns into place
_JITTER = 1e-9  # of the start, to leave any unstable orbit
_LEAST = np.finfo(float).tiny  # stands for a stretch of 0, whose logarithm would be infinite


class Stretching(NamedTuple):
    """The mean rate of growth of each direction, with a row for each block of a run."""

    rates: Array
    mean_log_determinant: float  # for each unit of time; it is the sum of the exponents
    until: float


def stretch(jacobians: Array, frames: Array) -> tuple[Array, Array]:
    """Return a stack of frames after one period, and the logarithm of each direction's growth."""
    if jacobians.shape[-1] == 1:
        return frames, np.log(np.maximum(abs(jacobians[..., 0]), _LEAST))
    if frames.shape[-1] == 1:  # one direction needs only its length, which is far faster
        images = np.einsum("mij,mj->mi", jacobians, frames[..., 0])
        lengths = np.maximum(np.sqrt(np.einsum("mi,mi->m", images, images)), _LEAST)[:, None]
        return (images / lengths)[..., None], np.log(lengths)
    frames, triangles = np.linalg.qr(jacobians @ frames)
    return frames, np.log(np.maximum(abs(np.diagonal(triangles, axis1=-2, axis2=-1)), _LEAST))


def stretching(period_map: PeriodMap, x: Array, until: float | None, blocks: int) -> Stretching:
    """Return how the run from x stretches its directions, in some blocks after its transient."""
    p, is_map = period_map.p, period_map.model.discrete
    period = period_map.period(p)
    count = _STEPS_OF_MAP if is_map else _PERIODS_OF_FLOW
    count = count if until is None else int(until / period)
    length = int((1 - _TRANSIENT_SHARE) * count) // blocks
    skipped = count - length * blocks
    if length < 1 or skipped < _ALIGNING or count > _MOST_PERIODS:
        least = int(_ALIGNING / _TRANSIENT_SHARE)
        raise InputError(f"the run must last from {least} to {_MOST_PERIODS} periods, not {count}")
    x = x * (1 + _JITTER * np.random.default_rng(0).random(len(x)))
    jacobians = _jacobians(period_map, x, skipped - _ALIGNING, count)
    # The blocks are independent once the run is known, so their frames all move together.
    firsts = np.arange(blocks) * length
    frames = np.linalg.qr(np.random.default_rng(0).normal(size=(blocks, len(x), len(x))))[0]
    growth = np.zeros((blocks, len(x)))
    for step in range(_ALIGNING + length):
        frames, logs = stretch(jacobians[firsts + step], frames)
        if step >= _ALIGNING:
            growth += logs
    volumes = np.maximum(np.linalg.slogdet(jacobians[_ALIGNING:]).logabsdet, np.log(_LEAST))
    return Stretching(growth / (length * period), volumes.mean() / period, count * period)


def _jacobians(period_map: PeriodMap, x: Array, first: int, count: int) -> Array:
    """Return the Jacobians at the points of a run, from number `first` to the last of `count`."""
    p = period_map.p
    if period_map.model.discrete:
        jacobians = period_map.linearised(iterates(period_map.model, x, count)[:, first:-1], p)[1]
    else:
        point, found = period_map.after(x[:, None], p, first), []
        for _ in range(count - first):
            point, jacobian = period_map.linearised(point, p)
            found.append(jacobian[0])
        jacobians = np.array(found)
    if not np.isfinite(jacobians).all():
        raise ComputationError("the run blows up, or meets a point where there is no Jacobian")
    return jacobians

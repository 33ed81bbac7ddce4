"""The direct method's first guesses: trial controls, and the coordinates and mesh they suggest."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from predprey.control.collocation import Collocation, Unknowns, points
from predprey.control.direct import drift
from predprey.control.replay import LOG_OF_ZERO, Replay, replay
from predprey.control.result import OptimalControl
from predprey.control.system import NEAR_BOUNDS, ControlSystem
from predprey.integrate.trajectory import Stopped
from predprey.numerics.arrays import Array
from predprey.numerics.piecewise import SAME_TIME, merged, resampled

_FEWEST, _MOST = 40, 400  # intervals of the even mesh
_PER_STEP = 3  # of them, for each step of a rough simulation
_RESOLVED = 1e-3  # the error of an interval that shows the shape of a pulse or a fast start
_INSTANT = 1e-11  # of the horizon: the shortest interval that the clock measures well
_DORMANT = -2000.0  # the logarithm of a state that stays zero until a jump in the forcing
_CUTS = 12
_TROUGH = 1e-6  # of a later peak: a state that is ever so low needs a logarithm
_RUNAWAY = 1e8  # times its start: a state that may change sign is then no guide to the optimum


class Trial(NamedTuple):
    """A control, linear between its mesh points, and its rough simulation unless that failed."""

    mesh: Array
    u: Array
    run: Replay | None


def trials(system: ControlSystem, count: int) -> list[Trial]:
    """Controls midway, near each bound, and then seeded random ones."""
    random, m = np.random.default_rng(0), len(system.low)
    shares = [np.full((2, m), share) for share in (0.5, *NEAR_BOUNDS)][:count]
    return [_tried(system, s) for s in shares + [random.random((6, m)) for _ in range(count - 3)]]


def corners(system: ControlSystem) -> list[Trial]:
    """Constant controls on the bounds: every combination for up to three, or else all alike."""
    m = len(system.low)
    shares = product((0, 1), repeat=m) if m <= 3 else [(0,) * m, (1,) * m]
    return [_tried(system, np.array([share, share])) for share in shares]


def _tried(system: ControlSystem, shares: Array) -> Trial:
    u = system.low * (1 - shares) + system.high * shares
    mesh = np.linspace(0, system.horizon, len(u))
    with suppress(Stopped):
        return Trial(mesh, u, replay(system, mesh, u, rough=True))
    return Trial(mesh, u, None)


def choices(system: ControlSystem, runs: list[Replay], tolerance: float) -> Iterator[Unknowns]:
    """The coordinates in which to seek the optimum, the most promising first.

    A state without an inflow is always a logarithm. One with an inflow is better plain, as its
    logarithm leaps when the inflow switches on, unless it must recover from a trough. The runs show
    which states are `deep` in that sense, and which are `leaping` at each jump in the forcing.
    Next come logarithms for all but what a control supplies, as an outbreak is linear in them.
    """
    sure = system.positive & ~system.fed & (system.x0 > 0)
    possible, deep = system.positive & system.fed, np.zeros_like(sure)
    start, leaping = system.x0, np.zeros((len(system.jumps), len(sure)), bool)
    shortest = max(tolerance / 100 * system.tick, _INSTANT * system.horizon)
    distances = shortest * 3.0 ** np.arange(np.log(system.tick / shortest) / np.log(3))
    if possible.any() and runs:
        times = np.linspace(system.tick, system.horizon, 200)
        for run in runs:
            v = run.at(times, True)
            depth = v - np.maximum.accumulate(v[::-1])[::-1]
            deep |= ((depth < np.log(_TROUGH)) & (v > LOG_OF_ZERO)).any(axis=0)
            rise = run.at(system.jumps + system.tick / 100, True) - run.at(system.jumps, True)
            leaping |= (rise > 1) & system.fed
            possible &= run.positive
        start = np.where(start > 0, start, shortest / system.tick * runs[0].at(times[:1])[0])
    possible &= (start > 0) | leaping.any(axis=0)
    logarithms = np.where(start > 0, np.log(start), _DORMANT)
    native = possible & ~system.supplied() if possible.any() else possible
    masks = (sure | more for more in (native & deep, native, False, possible))
    for log in {mask.tobytes(): mask for mask in masks}.values():
        leaps = system.jumps[leaping[:, log].any(axis=1)]
        leaps = np.r_[[0.0] if (log & (system.x0 == 0)).any() else [], leaps]
        layers = np.add.outer(leaps, np.r_[0, distances]).clip(max=system.horizon)
        yield Unknowns(system, log, np.where(log, logarithms, system.x0), layers)


def guesses(unknowns: Unknowns, tried: list[Trial]) -> list[Collocation]:
    """The trials on one mesh, which is refined until it shows their pulses and fast starts."""
    system = unknowns.system
    slots = (run.past.mesh * _MOST // system.horizon for *_, run in tried if run)
    steps = min((len(np.unique(slot)) for slot in slots), default=0)  # a cluster counts once
    even = system.mesh(min(max(_FEWEST, _PER_STEP * steps), _MOST))
    mesh = merged(even, unknowns.layers.ravel(), SAME_TIME * system.horizon)
    for _ in range(_CUTS):
        paths = [along(unknowns, mesh, run) if run else None for *_, run in tried]
        errors = np.max([0 * mesh[1:], *(drift(path) for path in paths if path)], axis=0)
        if errors.max() < _RESOLVED or (errors >= _RESOLVED).sum() + len(mesh) > 2 * _MOST:
            break
        mesh = system.refined(mesh, np.where(errors < _RESOLVED, 1, 3))
    mesh = next((path.mesh for path in paths if path), mesh)
    rest = np.tile(unknowns.start, (len(points(mesh)), 1))
    return [
        path or Collocation(unknowns, mesh, rest, resampled(mesh, trial.mesh, trial.u))
        for path, trial in zip(paths, tried, strict=True)
    ]


def along(unknowns: Unknowns, mesh: Array, run: Replay) -> Collocation | None:
    """A simulation as a guess, unless it ran far away or through a floor."""
    system, v = unknowns.system, run.at(points(mesh), unknowns.log)
    reach = np.where(system.positive | (system.x0 == 0), np.inf, _RUNAWAY * np.abs(system.x0))
    reach = np.where(unknowns.log & (system.x0 > 0), unknowns.start + 200, reach)
    if (np.where(unknowns.log, v, np.abs(v)) >= reach).any() or (v[:, unknowns.floored] < 0).any():
        return None
    return _seeded(unknowns, mesh, v, resampled(mesh, run.mesh, run.u))


def warm(unknowns: Unknowns, mesh: Array, guess: OptimalControl) -> Collocation:
    """An earlier result, stretched to this horizon."""
    system = unknowns.system
    times = guess.t * system.horizon / guess.t[-1]
    x = np.transpose([guess[name] for name in system.names])
    v = np.where(unknowns.log, np.log(x.clip(1e-300)), x)
    u = resampled(mesh, times, np.transpose([guess[u] for u in system.control.free]))
    return _seeded(
        unknowns, mesh, resampled(points(mesh), times, v), u.clip(system.low, system.high)
    )


def _seeded(unknowns: Unknowns, mesh: Array, v: Array, u: Array) -> Collocation:
    """A guess whose logarithms rise from their seeds, and not from zero."""
    early = (points(mesh) < unknowns.system.tick)[:, None] | (v <= LOG_OF_ZERO)
    seeded = unknowns.log & (unknowns.system.x0 == 0) & early
    return Collocation(unknowns, mesh, np.where(seeded, np.logaddexp(v, unknowns.start), v), u)

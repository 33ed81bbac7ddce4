"""The cycles of a map, and the periodic solutions of a seasonal or pulsed model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from predprey import display
from predprey.continuation.cycles.results import Cycle, Cycles
from predprey.integrate.maps.period_map import FlowMap, PeriodMap
from predprey.integrate.trajectory import Trajectory
from predprey.model.model import Model
from predprey.numerics.arrays import Array
from predprey.steady.grids import checked_count
from predprey.steady.maps.orbits import Orbit, faces, search

# The most periods of an orbit that is sought by default. A chaotic map has about 2^k orbits of k.
LONGEST_OF_MAP = 4
LONGEST_OF_FLOW = 3
LONGEST_STABLE = 64  # of an orbit that a run tends to
_SAMPLES = 200  # in each period of a drawn orbit
_FAMILY = (
    "Some orbits have a multiplier of 1, and are not listed. They lie at a bifurcation, or belong "
    "to a family, as they do when a total is conserved: then leave one state out of the model."
)


@dataclass(frozen=True)
class ForcedCycle(Cycle):
    """A periodic orbit of a map, or of a seasonal or pulsed model.

    It has the attributes of `Cycle`. Its multipliers, the largest first, have no trivial 1 among
    them. `orbit` starts at t = 0, which is just after any pulse.

    Attributes
    ----------
    points : tuple of mapping
        The state at each step of a map, or at the start of each season or just after each pulse.
    """

    points: tuple[Mapping[str, float], ...] = field(default=())

    @property
    def state(self) -> Mapping[str, float]:
        """The state at t = 0."""
        return self.points[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the cycle as JSON data."""
        return super().to_dict() | display.data({"state": self.state, "points": self.points})


@dataclass(frozen=True)
class ForcedCycles(Cycles):
    """The periodic orbits that a search found. It has the attributes of `Cycles`."""

    def table(self) -> display.Table:
        """Return a table with one row for each orbit, with its state at t = 0."""
        table = super().table()
        cycles = [cycle for cycle in self if isinstance(cycle, ForcedCycle)]
        states = [tuple(cycle.state.values()) for cycle in cycles]
        rows = [[row[0], state, *row[1:]] for row, state in zip(table.rows, states, strict=True)]
        notes = [note.replace("limit cycle", "periodic orbit") for note in table.notes]
        return display.Table(["period", "at t = 0", *table.header[1:]], rows, notes)


def forced_cycles(model: Model, longest: int | None) -> ForcedCycles:
    """Return the orbits of up to `longest` periods, and any longer one that a run tends to."""
    default = LONGEST_OF_MAP if model.discrete else LONGEST_OF_FLOW
    longest = default if longest is None else checked_count(longest, "longest", LONGEST_STABLE)
    period_map = PeriodMap.of(model)
    counts = range(1, longest + 1)
    with np.errstate(all="ignore"):
        orbits = [
            orbit
            for face in faces(period_map)
            for orbit in search(face, period_map.p, counts, LONGEST_STABLE)
            if orbit.count > 1 or not model.discrete  # a fixed point is an equilibrium
        ]
        cycles = [as_cycle(orbit) for orbit in orbits if orbit.is_isolated]
    cycles.sort(key=lambda cycle: (cycle.period, *cycle.state.values()))
    unit = "steps" if model.discrete else f"periods of {period_map.period(period_map.p):.6g}"
    notes = [
        f"Orbits of up to {longest} {unit} were sought, and longer ones only where a run tends to "
        "them. There may be others."
    ]
    if len(cycles) < len(orbits):
        notes.append(_FAMILY)
    return ForcedCycles(tuple(cycles), tuple(notes))


def as_cycle(orbit: Orbit) -> ForcedCycle:
    """Return an orbit as the user sees it, beginning at its least point."""
    period_map, names = orbit.face.map, list(orbit.face.map.model.equations)
    first = min(range(orbit.count), key=lambda i: tuple(orbit.points[:, i]))
    points = np.roll(orbit.points, -first, axis=1)
    times, path = sampled(orbit, points)
    low, high = path.min(axis=1), path.max(axis=1)
    if isinstance(period_map, FlowMap):
        low = -_peaks(period_map, orbit.p, times, path, sign=-1)
        high = _peaks(period_map, orbit.p, times, path, sign=1)

    method = "iteration" if period_map.model.discrete else "shooting"

    def named(x: Array) -> dict[str, float]:
        return dict(zip(names, x.tolist(), strict=True))

    return ForcedCycle(
        period=float(times[-1]),
        min=named(low),
        max=named(high),
        multipliers=orbit.multipliers,
        stability=orbit.stability,
        orbit=Trajectory(times, dict(zip(names, path, strict=True)), method),
        log_multipliers=tuple(np.log(np.array(orbit.multipliers, complex)).tolist()),
        points=tuple(map(named, points.T)),
    )


def sampled(orbit: Orbit, points: Array, samples: int = _SAMPLES) -> tuple[Array, Array]:
    """Return the times and states of one lap through the points. A pulse's time comes twice."""
    period_map = orbit.face.map
    period = period_map.period(orbit.p)
    within = np.zeros(1)
    pieces = [x[:, None] for x in points.T]
    if isinstance(period_map, FlowMap):
        within = np.linspace(0, period, samples + 1)
        pieces = [np.c_[x, period_map.run(x, orbit.p, 0.0, within[1:])] for x in points.T]
    times = np.concatenate([k * period + within for k in range(orbit.count)])
    return np.r_[times, orbit.count * period], np.hstack([*pieces, points[:, :1]])


def _peaks(period_map: FlowMap, p: Array, times: Array, path: Array, sign: int) -> Array:
    """Return the greatest value of `sign` times each state, refined between the samples."""
    peaks = (sign * path).max(axis=1)
    for i, j in enumerate((sign * path).argmax(axis=1)):
        for k in (j - 1, j):  # the intervals on both sides of the best sample
            if 0 <= k < len(times) - 1 and times[k] < times[k + 1] and np.ptp(path[i]) > 0:

                def lowered(t: float, i: int = i, k: int = k) -> float:
                    return float(
                        -sign * period_map.run(path[:, k], p, times[k], np.array([t]))[i, 0]
                    )

                best = minimize_scalar(lowered, bounds=times[k : k + 2], method="bounded")
                peaks[i] = max(peaks[i], -best.fun)
    return np.asarray(peaks)

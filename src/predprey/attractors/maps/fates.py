"""Find which stable orbit of a map each of many starts tends to."""

import numpy as np

from predprey.attractors.fates import FATES, NEGATIVE, UNBOUNDED, UNDEFINED, UNSETTLED, Labels
from predprey.attractors.sorting import Attractor
from predprey.continuation.cycles.forced import LONGEST_STABLE, as_cycle
from predprey.exact.equilibrium import Equilibrium
from predprey.integrate.maps.period_map import PeriodMap
from predprey.model.model import Model
from predprey.numerics.arrays import Array, floats
from predprey.steady import grids
from predprey.steady.maps.fixed_points import fixed_points
from predprey.steady.maps.orbits import Orbit, faces, orbits_near

_ROUND = 100  # steps between two looks at the runs
_NEAR = 1e-6  # of a state's size: a run this near to a stable orbit has reached it
_HUGE = 1e12  # of that size: a run beyond it is unbounded
_PROBES = 50  # unsettled runs that are tested for a new orbit, in each round


def fates_of_map(
    model: Model, x: Array, scale: Array, max_steps: int
) -> tuple[tuple[Attractor, ...], Labels]:
    """Return the fates of the starts x with their shares, and the index of each start's fate."""
    period_map = PeriodMap.of(model)
    all_faces, orbits = faces(period_map), list[Orbit]()
    labels, running = np.full(x.shape[1], UNSETTLED), np.arange(x.shape[1])
    for done in range(0, max_steps, _ROUND):
        ended = np.full(len(running), UNSETTLED)
        for _ in range(min(_ROUND, max_steps - done)):
            x = period_map.image(x, period_map.p)
            ended = np.where(ended == UNSETTLED, _escapes(period_map, x, scale), ended)
        for i, orbit in enumerate(orbits):
            ended[(ended == UNSETTLED) & _is_near(orbit, x, scale)] = i
        unsettled = x[:, ended == UNSETTLED]
        probes = unsettled[:, :: unsettled.shape[1] // _PROBES + 1]
        for face in all_faces:
            is_on_face = (_NEAR * scale[~face.present] >= abs(probes[~face.present]).T).all(axis=1)
            for orbit in orbits_near(face, probes[:, is_on_face], period_map.p, LONGEST_STABLE):
                is_known = any(_is_near(known, orbit.points, scale).any() for known in orbits)
                if orbit.stability == "stable" and not is_known:
                    ended[(ended == UNSETTLED) & _is_near(orbit, x, scale)] = len(orbits)
                    orbits.append(orbit)
        labels[running] = ended
        x, running = x[:, ended == UNSETTLED], running[ended == UNSETTLED]
        if not len(running):
            break
    met, indices, counts = np.unique(labels, return_inverse=True, return_counts=True)
    attractors = [
        _attractor(orbits[label], share)
        if label >= 0
        else Attractor(FATES[label], FATES[label], share)
        for label, share in zip(met.tolist(), (counts / len(labels)).tolist(), strict=True)
    ]
    return tuple(attractors), indices


def _escapes(period_map: PeriodMap, x: Array, scale: Array) -> Labels:
    """Return the fate of each run that has left the model's range, and UNSETTLED for the others."""
    conditions = [
        (x[~period_map.signed] < 0).any(axis=0),
        (abs(x) > _HUGE * scale[:, None]).any(axis=0),
        np.isnan(x).any(axis=0),
    ]
    return np.select(conditions, [NEGATIVE, UNBOUNDED, UNDEFINED], UNSETTLED)


def _is_near(orbit: Orbit, x: Array, scale: Array) -> Array:
    """Return whether each of the points x is near some point of an orbit."""
    reach = _NEAR * scale[:, None]
    return np.any(
        [(abs(x - point[:, None]) < reach).all(axis=0) for point in orbit.points.T], axis=0
    )


def _attractor(orbit: Orbit, share: float) -> Attractor:
    model = orbit.face.map.model
    name = grids.community(model.equations, orbit.face.present, oscillates=orbit.count > 1)
    if orbit.count > 1:
        return Attractor(f"{name} (period {orbit.count})", "cycle", share, cycle=as_cycle(orbit))

    def distance(point: Equilibrium) -> float:
        return float(abs(floats(point.state) - orbit.points[:, 0]).max())

    return Attractor(
        name, "equilibrium", share, min(fixed_points(model), key=distance, default=None)
    )

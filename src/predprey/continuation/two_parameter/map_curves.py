"""The bifurcation curves of a period map in two parameters.

The bifurcations are first found along a few lines across the rectangle. The curve through each is
then followed, with its test function as one more equation.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from predprey.continuation.maps.problem import OrbitProblem, Range
from predprey.continuation.maps.survey import Survey, range_of
from predprey.continuation.two_parameter.curve_diagram import (
    BifurcationCurve,
    CurveDiagram,
    SpecialPoint,
)
from predprey.integrate.maps.period_map import PeriodMap
from predprey.model.model import Model
from predprey.numerics.arclength import Curve, Event, Point, continue_curve, passes_through
from predprey.numerics.newton import NoConvergence
from predprey.steady.maps.orbits import Orbit, faces

logger = logging.getLogger(__name__)

# The lines on which bifurcations are sought, as shares of the other range. A flow gets fewer.
_LINES_FOR_MAP = (0.03, 0.51, 0.97)
_LINES_FOR_FLOW = (0.51,)
_LONGEST = 2  # periods of an orbit whose curves are followed
_REAL_PAIR = "the critical multipliers turn real"
# The strong resonances of a torus curve, each with the real part of its critical multipliers.
_RESONANCES = {"1:1": 1.0, "1:2": -1.0, "1:3": -0.5, "1:4": 0.0}
_SCOPE = (
    "The curves are those that cross a few lines through the rectangle, for orbits of up to {} "
    "periods. Of their special points, only the strong resonances are sought."
)


class _CurveProblem(OrbitProblem):
    """A bifurcation curve. One of torus points ends where its two multipliers meet."""

    def ending(self, points: Sequence[Point]) -> str | None:
        if self.test == "torus" and abs(_cosine(points[-1])) > 1:
            return _REAL_PAIR
        return super().ending(points)


def map_curves(model: Model, ranges: Mapping[str, tuple[Any, Any]], longer: bool) -> CurveDiagram:
    """Return the curves in a rectangle. Unless `longer`, only orbits of one period count."""
    sides = [range_of(model, name, *ends) for name, ends in ranges.items()]
    longest = _LONGEST if longer else 1
    period_map = PeriodMap.of(model, [side.name for side in sides])
    curves: list[Curve] = []
    notes = [_SCOPE.format(longest)]
    with np.errstate(all="ignore"):
        all_faces = faces(period_map)
        for along, across in (sides, sides[::-1]):
            for share in _LINES_FOR_MAP if model.discrete else _LINES_FOR_FLOW:
                period_map.p[across.place] = across.low + share * (across.high - across.low)
                survey = Survey(all_faces, along, longest)
                survey.run()
                for point in survey.events:
                    _follow(point.solution, str(point.event), sides, curves, notes)
        described = [_described(curve, sides) for curve in curves]
        special = [_special(point, sides) for curve in curves for point in curve.events]
    return CurveDiagram(
        model,
        {side.name: (side.low, side.high) for side in sides},
        tuple(sorted(described, key=lambda curve: curve.kind)),
        tuple(sorted(special, key=lambda point: tuple(point.values.values()))),
        tuple(dict.fromkeys(notes)),
        longer,
    )


def _follow(
    orbit: Orbit, kind: str, sides: list[Range], curves: list[Curve], notes: list[str]
) -> None:
    """Add the curve through one bifurcation point to the `curves`, unless it is among them."""
    problem = _CurveProblem(orbit.face, orbit.count, sides, kind)
    guess = np.r_[orbit.u, [orbit.p[side.place] for side in sides]]
    place = ", ".join(f"{side.name} = {orbit.p[side.place]:.6g}" for side in sides)
    if any(_is_on(curve, problem, orbit, guess) for curve in curves):
        return
    try:
        start = problem.project(guess)
    except NoConvergence as error:
        logger.debug("No %s curve starts at %s: %s", kind, place, error)
        notes.append(f"The {kind} curve through {place} could not be followed.")
        return
    events = _RESONANCE_EVENTS if kind == "torus" else ()
    curve = continue_curve(problem, start.u, start.tangent, events, both_ways=True)
    if "lost" in curve.endings:
        notes.append(f"The {kind} curve through {place} was lost before its end.")
    curves.append(_up_to_resonance(curve))


def _is_on(curve: Curve, problem: _CurveProblem, orbit: Orbit, u: np.ndarray) -> bool:
    """Return whether a curve of the same kind passes through some point of an orbit."""
    known = curve.points[0].problem
    assert isinstance(known, _CurveProblem)
    if (known.face, known.count, known.test) != (problem.face, problem.count, problem.test):
        return False
    for coordinates in orbit.face.encode(orbit.points).T:
        point = np.r_[coordinates, u[problem.size :]]
        scales = problem.scales(point)
        steps = zip(curve.points, curve.points[1:], strict=False)
        if any(passes_through(a.u / scales, b.u / scales, point / scales) for a, b in steps):
            return True
    return False


def _cosine(point: Point) -> float:
    """Return half the sum of the two multipliers whose product is nearest to 1."""
    multipliers = point.solution.multipliers
    pairs = ((a, b) for i, a in enumerate(multipliers) for b in multipliers[:i])
    a, b = min(pairs, key=lambda pair: abs(pair[0] * pair[1] - 1), default=(np.nan, np.nan))
    return float((a + b).real / 2)


def _resonance(name: str, real_part: float) -> Event:
    return Event(f"resonance {name}", lambda point: _cosine(point) - real_part)


_RESONANCE_EVENTS = tuple(_resonance(*item) for item in _RESONANCES.items())


def _up_to_resonance(curve: Curve) -> Curve:
    """Return a curve without any last point that lies beyond the end of the torus points."""
    first = 1 if curve.endings[0] == _REAL_PAIR else 0
    last = len(curve.points) - (1 if curve.endings[1] == _REAL_PAIR else 0)
    return replace(curve, points=curve.points[first:last])


def _described(curve: Curve, sides: list[Range]) -> BifurcationCurve:
    problem = curve.points[0].problem
    assert isinstance(problem, _CurveProblem)
    orbits: list[Orbit] = [point.solution for point in curve.points]
    period_map = problem.face.map
    path = np.array([point.u[problem.size :] for point in curve.points]).T
    states = np.array([orbit.points[:, 0] for orbit in orbits]).T
    return BifurcationCurve(
        "cycle-fold" if problem.test == "fold" and problem.count > 1 else problem.test,
        {side.name: values for side, values in zip(sides, path, strict=True)},
        path,
        dict(zip(period_map.model.equations, states, strict=True)),
        period=np.array([problem.count * period_map.period(orbit.p) for orbit in orbits]),
        closed=curve.endings[0] == "closed",
    )


def _special(point: Point, sides: list[Range]) -> SpecialPoint:
    orbit: Orbit = point.solution
    values = {side.name: float(orbit.p[side.place]) for side in sides}
    names = orbit.face.map.model.equations
    state = dict(zip(names, orbit.points[:, 0].tolist(), strict=True))
    return SpecialPoint(str(point.event), values, state)

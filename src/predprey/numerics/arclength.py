"""Pseudo-arclength continuation of the curve F(u) = 0, where u has one entry more than F.

A `Problem` owns the equations, their linear algebra and any mesh. An `Event` is a named test
function. The last entry of u is called the parameter, though the loop treats it like the others.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from predprey.numerics.arrays import Array
from predprey.numerics.newton import NoConvergence, newton

STEP_GROWTH = {1: 2.0, 2: 2.0, 3: 1.5, 4: 1.1}  # by the iterations that the last step took
SLOW_GROWTH = 0.7  # after more iterations than that
RETREAT = 0.4  # after a step that failed
DIVERGENCE = 10  # a correction this many times an earlier one will not converge
REFINEMENTS = 5  # of the mesh, within one step
DETOUR = 1.02  # an arc is at most this many times as long as its chord
JUMP = 1e-3  # a test that keeps this share of its size where it changes sign has a pole or a kink


class Bound(NamedTuple):
    """Limits on one entry of u. A curve that reaches them ends there, under this name."""

    name: str
    entry: int
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Point:
    """A point of a curve with its unit tangent, and the name of the event there, if any."""

    problem: "Problem"
    u: Array
    tangent: Array
    event: str | None = None

    @property
    def value(self) -> float:
        """The parameter."""
        return float(self.u[-1])

    @cached_property
    def solution(self) -> Any:
        """What the problem makes of this point. Tests share their work through it."""
        return self.problem.solution(self.u)

    @cached_property
    def heading(self) -> Array:
        """The direction in which the next point is predicted."""
        return self.problem.heading(self)

    def on(self, problem: "Problem") -> "Point":
        """The same point on the mesh of another problem."""
        return self if problem is self.problem else problem.transfer(self)


class Event(NamedTuple):
    """Where `test` changes sign. A test that is NaN, or within its `noise` of zero, has no sign.

    `confirm` can reject the zero. `locate` finds it between two points, where Brent's method on
    corrected points cannot. Unless the test is known to be `continuous`, it must become small. A
    `stacked` test takes a list of points, as it is far faster on many at once.
    """

    name: str
    test: Callable[[Any], Any]
    noise: Callable[[Point], float] = lambda _: 0.0
    confirm: Callable[[Point], bool] = lambda _: True
    locate: Callable[[Point, Point], Point] | None = None
    continuous: bool = False
    stacked: bool = False

    def at(self, *points: Point) -> Array:
        """The test at each point."""
        return np.array(self.test(points) if self.stacked else list(map(self.test, points)), float)


class Problem(ABC):
    """The equations of a curve. Where there is a mesh, each step has a problem of its own."""

    tolerance = 1e-9  # on the `magnitude` of Newton's last correction
    step_tolerance = 1e-9  # the same, at the points between events
    event_tolerance = 1e-14  # as a share of a step
    iterations = 12
    max_steps = 2000
    shortest_step = 1e-9
    deviation = 0.15  # a new point may be this share of the step away from the tangent
    extrapolates = False  # from two points; which cannot be done while a mesh moves

    @abstractmethod
    def solve(self, u: Array, normal: Array) -> tuple[Array, Array]:
        """The solutions of F' d = -F with normal @ d = 0, and of F' t = 0 with normal @ t > 0."""

    @abstractmethod
    def scales(self, u: Array) -> Array:
        """The change in each entry that counts as one unit of arclength."""

    def bounds(self) -> Sequence[Bound]:
        """The limits within which the curve is wanted."""
        return ()

    def longest_step(self, point: Point) -> float:
        """The limit on the next step."""
        return 0.1

    def magnitude(self, u: Array, correction: Array) -> float:
        """The size of a correction near u."""
        return float(abs(correction / self.scales(u)).max())

    def solution(self, u: Array) -> Any:
        """The object that u stands for."""
        return u

    def ending(self, points: Sequence[Point]) -> str | None:
        """A reason to stop after these points, other than the bounds."""
        return None

    def heading(self, point: Point) -> Array:
        """The tangent, plus any motion of a mesh that u includes and `solve` leaves alone."""
        return point.tangent

    def refined(self, point: Point) -> Point | None:
        """The point on a finer mesh, if this one does not resolve it."""
        return None

    def adapted(self, point: Point) -> "Problem":
        """The problem on the best mesh for a step from this point."""
        return self

    def transfer(self, point: Point) -> Point:
        """A point of another problem, on this one's mesh."""
        return replace(point, problem=self)

    def point(self, u: Array, direction: Array) -> Point:
        """The point u, with a tangent of unit length."""
        return Point(self, u, direction / _length(direction / self.scales(u)))

    def distance(self, a: Array, b: Array) -> float:
        """The length of a short chord."""
        return _length((b - a) / self.scales(a))

    def normal(self, u: Array, direction: Array) -> Array:
        """The normal of the planes that are at right angles to a direction at u."""
        return direction / self.scales(u) ** 2

    def correct(
        self, guess: Array, normal: Array, tolerance: float | None = None
    ) -> tuple[Point, int]:
        """The point of the curve on a plane through the guess, and the iterations that it took."""
        tangent = normal

        def correction(u: Array) -> Array:
            nonlocal tangent
            step, tangent = self.solve(u, normal)
            return step

        u, iterations = newton(
            correction,
            guess,
            tolerance or self.tolerance,
            self.iterations,
            norm=lambda step: self.magnitude(guess, step),
            growth=DIVERGENCE,
        )
        return self.point(u, tangent), iterations

    def pinned(self, guess: Array, entry: int = -1) -> Point:
        """The point of the curve that shares one entry with the guess. Its tangent raises that."""
        normal = np.zeros(len(guess))
        normal[entry] = 1 / self.scales(guess)[entry]
        point = self.correct(guess, normal)[0]
        point.u[entry] = guess[entry]
        return point

    def between(self, a: Point, b: Point, value: float, entry: int = -1) -> Point:
        """The point between two neighbours at which one entry has this value."""
        if a.u[entry] == value:
            return a
        chord = b.u - a.u
        guess = a.u + chord * (value - a.u[entry]) / chord[entry]
        guess[entry] = value
        point = self.pinned(guess, entry)
        if self.magnitude(guess, point.u - guess) > self.magnitude(guess, chord):
            raise NoConvergence("Newton's method left the step")
        return replace(point, tangent=point.tangent * np.sign(chord[entry]))

    def along(self, a: Point, b: Point, share: float) -> Point:
        """The point of the curve beside a share of the chord between two neighbours."""
        return self.correct(a.u + share * (b.u - a.u), self.normal(a.u, a.tangent))[0]

    def exit(self, a: Point, b: Point, value: float, entry: int) -> Point:
        """Where a step crosses a bound."""
        return self.between(a, b, value, entry)

    def vanishing(self, a: Point, b: Point, entry: int) -> Array:
        """Where an entry is zero. Newton's method may be singular there: close in by tenths."""

        def at(level: float) -> Array:
            return a.u + (b.u - a.u) * (level - a.u[entry]) / (b.u[entry] - a.u[entry])

        with suppress(NoConvergence):
            for _ in range(6):
                a, b = self.pinned(at(a.u[entry] / 10), entry), a
        return at(0)


@dataclass(frozen=True)
class Curve:
    """Points in order along a curve, with its events among them.

    `endings` says why it ends before its first point and after its last: by the name of a bound, a
    problem's own reason, "closed", "lost", or "start" if it was not followed that way. `jumps` has
    a name and a nearby parameter value for each change of sign at which no zero was found.
    """

    points: Sequence[Point]
    endings: tuple[str, str] = ("start", "start")
    jumps: Sequence[tuple[str, float]] = ()

    @property
    def events(self) -> list[Point]:
        """The points that are events."""
        return [point for point in self.points if point.event]

    def steps_across(self, value: float) -> Iterator[int]:
        """The number of each point from which the next step reaches a parameter value."""
        gaps = np.sign(np.array([point.value for point in self.points]) - value)
        return iter(np.flatnonzero(gaps[:-1] * gaps[1:] <= 0).tolist())


def continue_curve(
    problem: Problem,
    start: Array,
    direction: Array,
    events: Sequence[Event] = (),
    *,
    step: float = 0.025,
    both_ways: bool = False,
) -> Curve:
    """Follow the curve from one of its points until it ends, and locate the events on it."""
    ahead = _follow(problem.point(start, direction), step)
    behind = _Half(ahead.points[:1], "closed" if ahead.ending == "closed" else "start")
    if both_ways and ahead.ending != "closed":
        behind = _follow(problem.point(start, -direction), step)
    points = [*map(_reversed, behind.points[:0:-1]), *ahead.points]
    found, jumps = _find_events(points, events)
    # A step across a bound has been kept whole, so that an event on the bound itself is seen.
    placed: list[_Placed] = [(i, point) for i, point in enumerate(points)]
    if behind.end:
        placed[0] = (_share(points[0], points[1], behind.end), _reversed(behind.end))
    if ahead.end:
        placed[-1] = (len(points) - 2 + _share(points[-2], points[-1], ahead.end), ahead.end)
    placed += [item for item in found if placed[0][0] - 1e-9 <= item[0] <= placed[-1][0] + 1e-9]
    placed.sort(key=lambda item: item[0])
    return Curve([point for _, point in placed], (behind.ending, ahead.ending), jumps)


_Placed = tuple[float, Point]  # with the number of its step, plus its share of that


class _Half(NamedTuple):
    """The points in one direction. If the last is beyond a bound, `end` is the point on it."""

    points: list[Point]
    ending: str
    end: Point | None = None


def _follow(point: Point, step: float) -> _Half:
    points = [point]
    for _ in range(point.problem.max_steps):
        step = min(step, point.problem.longest_step(point))
        try:
            new, iterations = _advance(point, step, points[-2:-1])
            if crossed := _crossed_bound(point, new):
                return _Half([*points, new], *crossed)
        except NoConvergence:
            step *= RETREAT
            if step < point.problem.shortest_step:
                break
            continue
        if len(points) > 5 and _passes(point, new, points[0]):
            return _Half([*points, points[0]], "closed")
        points.append(new)
        if ending := new.problem.ending(points):
            return _Half(points, ending)
        point = new.on(new.problem.adapted(new))
        step *= STEP_GROWTH.get(iterations, SLOW_GROWTH)
    return _Half(points, "lost")


def _advance(point: Point, step: float, before: Sequence[Point]) -> tuple[Point, int]:
    """Predict along the tangent, correct at right angles to it, and refine the mesh if need be."""
    problem, guess = point.problem, point.u + step * point.heading
    normal = problem.normal(point.u, point.tangent)
    bend = _bend(before[0], point, normal, step) if before and problem.extrapolates else 0.0
    new, iterations = problem.correct(guess + bend, normal, problem.step_tolerance)
    if problem.distance(guess, new.u) > max(problem.deviation * step, problem.tolerance):
        raise NoConvergence("the step may have jumped to another curve")
    for _ in range(REFINEMENTS):
        if (finer := new.problem.refined(new)) is None:
            return new, iterations
        new = finer.problem.correct(finer.u, finer.problem.normal(finer.u, finer.tangent))[0]
    raise NoConvergence("no mesh resolves the solution")


def _bend(before: Point, point: Point, normal: Array, step: float) -> Array:
    """What the cubic through two points and their tangents adds to a step along the second."""
    back = normal @ (point.u - before.u)
    miss = before.u - (point.u - back * point.tangent)
    turn, ratio = (before.tangent / (normal @ before.tangent) - point.tangent) * back, step / back
    return np.asarray(ratio**2 * ((3 + 2 * ratio) * miss + (1 + ratio) * turn))


def _crossed_bound(a: Point, b: Point) -> tuple[str, Point] | None:
    """The first bound that a step crosses, and the point on it."""
    crossed = []
    for name, entry, low, high in b.problem.bounds():
        if not low <= b.u[entry] <= high:
            value = low if b.u[entry] < low else high
            crossed.append(((value - a.u[entry]) / (b.u[entry] - a.u[entry]), name, value, entry))
    if not crossed:
        return None
    _, name, value, entry = min(crossed)
    return name, b.problem.exit(a.on(b.problem), b, value, entry)


def _passes(a: Point, b: Point, start: Point) -> bool:
    """Whether a step goes through the start again, as far as one mesh lets us tell."""
    if b.problem is not start.problem:
        return False
    scales = b.problem.scales(a.u)
    return passes_through(a.u / scales, b.u / scales, start.u / scales)


def passes_through(a: Array, b: Array, point: Array) -> bool:
    """Whether a point is on the way from a to b, in units in which all entries count alike."""
    return _length(point - a) + _length(b - point) < DETOUR * _length(b - a)


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def _reversed(point: Point) -> Point:
    return replace(point, tangent=-point.tangent)


def _share(a: Point, b: Point, point: Point) -> float:
    """How far a point lies along the chord from a to b."""
    start, u = a.on(b.problem).u, point.on(b.problem).u
    normal = b.problem.normal(start, b.u - start)
    return float((u - start) @ normal / ((b.u - start) @ normal))


def _find_events(
    points: list[Point], events: Sequence[Event]
) -> tuple[list[_Placed], list[tuple[str, float]]]:
    """The events between some points, and the jumps."""
    found, jumps = [], []
    for event in events:
        tests = event.at(*points)
        decided = np.flatnonzero(abs(tests) > [event.noise(point) for point in points])
        for i, j in pairwise(decided.tolist()):
            if (tests[i] > 0) == (tests[j] > 0):
                continue
            k = next(k for k in range(i, j) if not tests[k + 1] * np.sign(tests[i]) > 0)
            a, b = points[k].on(points[k + 1].problem), points[k + 1]
            try:
                zero = event.locate(a, b) if event.locate else _zero(event, a, b, *tests[k : k + 2])
            except NoConvergence:
                jumps.append((event.name, b.value))
                continue
            if event.confirm(zero):
                found.append((k + _share(a, b, zero), replace(zero, event=event.name)))
    return found, jumps


def _zero(event: Event, a: Point, b: Point, before: float, after: float) -> Point:
    """The zero of a test between two points, by Brent's method."""
    tried = {0.0: (before, a), 1.0: (after, b)}

    def test(share: float) -> float:
        if share not in tried:
            point = b.problem.along(a, b, share)
            tried[share] = event.at(point)[0], point
        return tried[share][0]

    allowed = JUMP
    with suppress(NoConvergence, ValueError):  # singular where curves cross; or a test is NaN
        brentq(test, 0, 1, xtol=b.problem.event_tolerance, disp=False)
        allowed = 1 if event.continuous else JUMP
    least, point = min(tried.values(), key=lambda item: (math.isnan(item[0]), abs(item[0])))
    if not abs(least) <= allowed * max(abs(before), abs(after)):
        raise NoConvergence("the test jumps")
    return point

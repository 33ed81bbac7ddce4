"""A curve of saddle connections of a planar model in two parameters, for `continue_curve`.

u is the place alone. The one equation is the gap between two separatrices on a section across
them, and its derivatives are Melnikov's integrals. Each step has its own section.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson, simpson

from predprey.continuation.connections import OFFSET
from predprey.continuation.rectangle import Rectangle
from predprey.continuation.runs import Run, run
from predprey.continuation.subsystem import Subsystem
from predprey.numerics.arclength import Bound, Point, passes_through
from predprey.numerics.arrays import Array
from predprey.numerics.dense import DenseProblem
from predprey.numerics.newton import NoConvergence

_TOLERANCE, _STEPS = 1e-8, 3000  # of a run
NEAR = 0.02  # of a side: a curve that stops this close to its special point ends in it


class Separatrix(NamedTuple):
    """That which leaves (1) or reaches (-1) a saddle, along a direction in units of the sizes."""

    saddle: Array
    sign: int
    direction: Array


@dataclass(frozen=True, eq=False)
class ConnectionProblem(DenseProblem):
    """The connections near one, which passes the point `section` with the unit velocity `flow`.

    `room` is the distance from there to the saddles, and at most 1. `tips` are the places of
    the Bogdanov-Takens points, into which a loop can shrink.
    """

    rectangle: Rectangle
    system: Subsystem
    kind: str
    ends: tuple[Separatrix, Separatrix]
    section: Array
    flow: Array
    room: float
    tips: Sequence[Array] = ()

    tolerance, step_tolerance = 1e-6, 2e-5  # each correction gains three digits or more
    iterations, max_steps, shortest_step = 6, 150, 5e-4

    def scales(self, u: Array) -> Array:
        """Those of the place."""
        return self.rectangle.scales(u)

    def bounds(self) -> Sequence[Bound]:
        """The edges."""
        return self.rectangle.bounds()

    def longest_step(self, point: Point) -> float:
        """A tenth of a side; less beside a tip, where the curve hugs the fold of its saddle."""
        return min(0.4, 1.5 * self._from_tip(point.u))

    def _from_tip(self, place: Array) -> float:
        gaps = (abs((place - tip) / self.rectangle.span).max() for tip in self.tips)
        return float(min(gaps, default=np.inf))

    def solution(self, u: Array) -> list[tuple[Separatrix, Run]]:
        """The two separatrices, as far as the section."""
        ends = [_moved(self.rectangle, end, u) for end in self.ends]
        return [(end, self._to_section(end, u)) for end in ends]

    def source(self, u: Array) -> Array:
        """The saddle that the connection leaves."""
        return _moved(self.rectangle, self.ends[0], u).saddle

    def equations(self, u: Array, scales: Array) -> Array:
        """One equation in two unknowns."""
        ours, theirs = self.solution(u)
        gap = _cross(self.flow, ours[1].z[-1] - theirs[1].z[-1])
        return np.append(gap, (self._drift(*ours, u) - self._drift(*theirs, u)) * scales)[None]

    def ending(self, points: Sequence[Point]) -> str | None:
        """The loop has "shrunk" to a point, or the curve is "closed"."""
        if len(points) > 8 and passes_through(
            *(points[k].u / self.rectangle.span for k in (-2, -1, 0))
        ):
            return "closed"
        earlier, now = (self._from_tip(point.u) for point in points[-2:])
        return "shrunk" if now < min(NEAR, earlier) else None

    def adapted(self, point: Point) -> "ConnectionProblem":
        """With the section across this point's orbit."""
        try:
            (out, forward), (back, backward) = point.solution
        except NoConvergence:
            return self
        path = np.vstack([forward.z, backward.z])
        moved = _across(self.rectangle, self.system, self.kind, (out, back), path, point.u)
        return replace(moved, tips=self.tips)

    def _to_section(self, end: Separatrix, place: Array) -> Run:
        (x, y), (a, b), was = self.section.tolist(), (end.sign * self.flow).tolist(), np.inf

        def crossed(z: list[float]) -> bool:
            nonlocal was
            before, was = was, (z[0] - x) * a + (z[1] - y) * b
            return before < 0 <= was and abs((z[0] - x) * b - (z[1] - y) * a) < self.room

        path = _run(self.rectangle, self.system, end, place, crossed).cut(self.section, self.flow)
        if path is None or not (np.diff(path.t) > 0).all():
            raise NoConvergence("the separatrix does not reach the section")
        return path

    def _drift(self, end: Separatrix, path: Run, place: Array) -> Array:
        """How the end of a run moves along the section with the two parameters.

        For the rates f and a displacement v, w = f x v obeys w' = div(f) w + f x df/dp.
        """
        at, coordinates = self.rectangle, self.system.coordinates
        p, held = at.parameters(place), (end.saddle == 0) & at.steady.per_capita
        rates, jacobian, drift = coordinates.field.linearise(0.0, path.z.T, p, at.indices)
        volume = end.sign * cumulative_simpson(np.trace(jacobian), x=path.t, initial=0)
        growth = np.exp(volume[-1] - volume)
        _, slopes, pushes = at.steady.field.linearise(0.0, end.saddle, p, at.indices)
        moves = np.zeros((2, 2))
        moves[~held] = -np.linalg.solve(slopes[~held][:, ~held], pushes[~held])
        start = coordinates.decode(path.z[0])
        moves = np.array([coordinates.tangent(start, move) for move in moves.T]).T
        total = growth[0] * _cross(rates[:, 0], moves)
        total += end.sign * simpson(growth * _cross(rates, drift), x=path.t)
        return np.asarray(total / (rates[:, -1] @ self.flow))


def connection_at(
    rectangle: Rectangle, system: Subsystem, kind: str, source: Array, target: Array, place: Array
) -> ConnectionProblem:
    """The problem for a known connection: of the four pairs of separatrices, that which meets."""
    found = []
    sides = (
        [
            end._replace(direction=side * end.direction)
            for end in [_moved(rectangle, Separatrix(saddle, sign, np.ones(2)), place)]
            for side in (1, -1)
        ]
        for saddle, sign in ((source, 1), (target, -1))
    )
    for out, back in product(*sides):
        with suppress(NoConvergence):
            path = _run(rectangle, system, out, place, lambda _: False, 600).z
            # It shadows the connection until it first comes close to the target.
            x = system.decode(path) / system.size
            away, left = (np.linalg.norm(x - y / system.size, axis=1) for y in (target, source))
            back_again = (away[1:-1] < 0.1 * np.maximum.accumulate(left)[1:-1]) & (
                np.diff(away)[1:] > 0
            )
            path = path[: back_again.argmax() + 2] if back_again.any() else path
            problem = _across(rectangle, system, kind, (out, back), path, place)
            (_, ours), (_, theirs) = problem.solution(place)
            found.append((np.linalg.norm(ours.z[-1] - theirs.z[-1]) / problem.room, problem))
    if not found or min(gap for gap, _ in found) > 1e-2:
        raise NoConvergence("no two separatrices meet")
    return min(found, key=lambda item: item[0])[1]


def _across(
    at: Rectangle,
    system: Subsystem,
    kind: str,
    ends: tuple[Separatrix, Separatrix],
    path: Array,
    place: Array,
) -> ConnectionProblem:
    """The problem whose section is at the point of a path that is farthest from the saddles."""
    x = system.decode(path)
    gaps = [np.linalg.norm((x - end.saddle) / np.ptp(x, axis=0), axis=1) for end in ends]
    section = path[np.minimum(*gaps).argmax()]
    flow = system.coordinates.field(0.0, section, at.parameters(place))
    room = min(1.0, *(math.dist(section, system.encode(end.saddle)) for end in ends))
    return ConnectionProblem(at, system, kind, ends, section, flow / np.linalg.norm(flow), room)


def _moved(at: Rectangle, end: Separatrix, place: Array) -> Separatrix:
    """The same separatrix at a nearby place."""
    problem = at.equilibria(place, (end.saddle == 0) & at.steady.per_capita)
    y = problem.pinned(np.append(end.saddle, place[0])).u
    values, vectors = np.linalg.eig(problem.jacobian(y, *problem.linearise(y)))
    if not values.real.min() < 0 < values.real.max():
        raise NoConvergence("the equilibrium is no longer a saddle")
    vector = vectors[:, (end.sign * values).argmax()]
    vector = np.where(abs(vector) < 1e-14, 0, vector)
    return Separatrix(y[:-1], end.sign, -vector if vector @ end.direction < 0 else vector)


def _run(
    at: Rectangle,
    system: Subsystem,
    end: Separatrix,
    place: Array,
    stop: Callable[[list[float]], bool],
    steps: int = _STEPS,
) -> Run:
    vector = end.direction * at.steady.size
    reach = np.where(~at.steady.signed & (end.saddle > 0), end.saddle, at.steady.floor)
    start = end.saddle + 10 * OFFSET * vector / abs(vector / reach).max()
    if not system.holds(start):
        raise NoConvergence("the separatrix is on an axis, or beyond it")
    rates = system.coordinates.field.bound(at.parameters(place), end.sign)
    return run(rates, system.encode(start), _TOLERANCE, steps, stop)


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[0] * b[1] - a[1] * b[0])

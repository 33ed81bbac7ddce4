"""The equations of a branch of periodic orbits of a period map, and the tests for its bifurcations.

The unknowns are the coordinates of one point of the orbit, and then one parameter, or two. With
two, one of the tests is a further equation, and the branch is a bifurcation curve.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from predprey.numerics.arclength import Bound, Point
from predprey.numerics.arrays import Array
from predprey.numerics.dense import DenseProblem
from predprey.numerics.newton import NoConvergence
from predprey.steady.maps.orbits import Face, Orbit

# The reasons for which a branch ends within the range.
VANISHES = "a population vanishes, or grows without limit"
HALVES = "the orbit's two halves merge"
_AT_REST = 1e-3  # a parameter whose share of the tangent is below this has all but stopped
_FAR = 10  # in a logarithm: a population this far from its typical size is vanishing or huge
_DIFFERENCE = 1e-5  # the step of a central difference, in units of arclength
_LONGEST_STEP = 0.04  # so that a range takes 25 steps at least


class Range(NamedTuple):
    """A parameter that varies, with its place among the model's parameters."""

    name: str
    place: int
    low: float
    high: float


def _shifted_determinant(matrix: Array, shift: float) -> float:
    return float(np.linalg.det(matrix - shift * np.eye(len(matrix))))


def _products_of_pairs(orbit: Orbit) -> float:
    """Return the product of m1 m2 - 1 over the pairs of multipliers within each block."""
    pairs = (pair for block in orbit.blocks for pair in combinations(np.linalg.eigvals(block), 2))
    return float(np.prod([a * b - 1 for a, b in pairs]).real)


# Each is zero where a multiplier is 1, is -1, or has a partner whose product with it is 1.
TESTS: dict[str, Callable[[Orbit], float]] = {
    "fold": lambda orbit: _shifted_determinant(orbit.blocks[0], 1),
    "transcritical": lambda orbit: _shifted_determinant(orbit.blocks[1], 1),
    "period-doubling": lambda orbit: float(
        np.prod([_shifted_determinant(b, -1) for b in orbit.blocks])
    ),
    "torus": _products_of_pairs,
}


class OrbitProblem(DenseProblem):
    """F^count(u) = u on a face, as the parameters in `ranges` vary. `test` adds an equation."""

    max_steps = 600
    event_tolerance = 1e-11
    shortest_step = 1e-6
    step_tolerance = 1e-6
    tolerance = 1e-8  # Newton's method converges quadratically, so the error left is far smaller

    def __init__(self, face: Face, count: int, ranges: Sequence[Range], test: str = "") -> None:
        self.face, self.count, self.ranges, self.test = face, count, ranges, test
        self.size = int(face.present.sum())

    def solution(self, u: Array) -> Orbit:
        """Return the orbit that u stands for."""
        p = self.face.map.p.copy()
        p[[each.place for each in self.ranges]] = u[self.size :]
        return Orbit(self.face, u[: self.size], p, self.count)

    def scales(self, u: Array) -> Array:
        """Return the units of arclength: larger for a coordinate that is far out."""
        widths = [each.high - each.low for each in self.ranges]
        return np.r_[np.maximum(4, 2 * abs(u[: self.size])), widths]

    def bounds(self) -> Sequence[Bound]:
        """Return the ranges of the parameters."""
        return [Bound("range", self.size + i, r.low, r.high) for i, r in enumerate(self.ranges)]

    def longest_step(self, point: Point) -> float:
        """Return the greatest arclength of a step."""
        return _LONGEST_STEP

    def equations(self, u: Array, scales: Array) -> Array:
        """Return each residual with its derivatives. Those in the coordinates of F are exact."""
        orbit = self.solution(u)
        image, own, _ = self.face.linearised(orbit.u[:, None], orbit.p, self.count)
        rows = np.zeros((self.size + bool(self.test), 1 + len(u)))
        rows[: self.size, 0] = image[:, 0] - orbit.u
        rows[: self.size, 1 : 1 + self.size] = (own[0] - np.eye(self.size)) * scales[: self.size]
        steps = np.diag(_DIFFERENCE * scales)
        for j in range(self.size, len(u)):
            change = self._image(u + steps[j]) - self._image(u - steps[j])
            rows[: self.size, 1 + j] = change / (2 * _DIFFERENCE)
        if self.test:
            slopes = [(self._tested(u + step) - self._tested(u - step)) for step in steps]
            rows[-1] = np.r_[self._tested(u), np.divide(slopes, 2 * _DIFFERENCE)]
        if not np.isfinite(rows).all():
            raise NoConvergence("the period map is undefined there")
        return rows

    def _image(self, u: Array) -> Array:
        orbit = self.solution(u)
        start = self.face.decode(orbit.u[:, None])
        return self.face.encode(self.face.map.after(start, orbit.p, self.count))[:, 0]

    def _tested(self, u: Array) -> float:
        orbit = self.solution(u)
        return TESTS[self.test](orbit) if orbit.multipliers else np.nan

    def ending(self, points: Sequence[Point]) -> str | None:
        """Return a reason to stop: the branch meets one on another face, or of half the period."""
        before, last = points[-2:]
        speed = abs(last.tangent / self.scales(last.u))[self.size :].max()
        if speed < _AT_REST and abs(last.u[: self.size]).max(initial=0) > _FAR:
            return VANISHES
        if self.count % 2 == 0 and half_gap(before.solution) @ half_gap(last.solution) < 0:
            return HALVES
        return None


def half_gap(orbit: Orbit) -> Array:
    """Return the step from an orbit's first point to the one half a lap later, in coordinates."""
    return orbit.face.encode(orbit.points)[:, orbit.count // 2] - orbit.u

"""Search for the periodic orbits of a period map F, which solve F^k(x) = x.

Each *face*, on which certain states are absent, is searched by itself. Newton's method is run from
the ends of some runs, which lie near the stable orbits, and from starts of many different
sizes. It works on the logarithms of the populations, so it cannot leave the face. The search cannot
prove that it has found every orbit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from predprey.errors import InputError
from predprey.exact.equilibrium import Stability
from predprey.integrate.maps.period_map import PeriodMap
from predprey.numerics.arrays import Array, Mask
from predprey.numerics.newton import newton_columns
from predprey.steady.maps.fixed_points import by_modulus, classification

MOST_STATES = 10  # each subset of the states may be a face
SAME = 1e-6  # two points whose coordinates differ by less are one
MULTIPLIER_ERROR = 1e-7  # well above that of the integrator, and of Newton's method
_TOLERANCE = 1e-9  # of Newton's last correction
_ITERATIONS = 25
_LONGEST_CORRECTION = 1.0  # which changes a population by the factor e
_DECADES = (-2, 0.7)  # the starts spread over these, round the typical size of each state
_RETURNS = 1e-3  # a run whose coordinates come back this nearly is tried as an orbit
_ROUNDING = 1e-12  # of its typical size; below it, a term such as 1 - exp(-x) is mostly rounding
_LOST = 1e-200  # a population below this has died out, and belongs to another face


class Effort(NamedTuple):
    """How many starts to try, how many of them to run first, and for how many periods."""

    starts: int
    runs: int
    periods: int


# A formula costs a thousandth of a run over one period. These numbers were chosen by trial.
_FOR_FORMULAS = Effort(starts=300, runs=20, periods=1000)
_FOR_FLOWS = Effort(starts=6, runs=2, periods=120)
_SHORTER = 10  # times: the runs need not settle if they are only guesses for Newton's method


@dataclass(frozen=True, eq=False)
class Face:
    """The points at which just the `present` states are not zero, and coordinates u for them.

    u is the logarithm of a population, and a signed state in units of its typical `size`.
    """

    map: PeriodMap
    present: Mask
    size: Array

    @cached_property
    def _log(self) -> Mask:
        return np.asarray(~self.map.signed[self.present, None])

    def encode(self, x: Array) -> Array:
        """Return the coordinates of some points, which are NaN for one that is off this face."""
        own = x[self.present] / self.size[self.present, None]
        return np.where(self._log, np.log(np.where(own > _LOST, own, np.nan)), own)

    def decode(self, u: Array) -> Array:
        """Return the points with these coordinates."""
        x = np.zeros((len(self.present), u.shape[1]))
        x[self.present] = np.where(self._log, np.exp(u), u) * self.size[self.present, None]
        return x

    def linearised(self, u: Array, p: Array, count: int) -> tuple[Array, Array, Array]:
        """Return F^count in the coordinates, its Jacobians, and those of the absent states."""
        x = self.decode(u)
        image, jacobians = self.map.monodromy(x, p, count)
        before, after = (
            np.where(self._log, z[self.present], self.size[self.present, None]).T
            for z in (x, image)
        )
        own = jacobians[:, self.present][:, :, self.present] * before[:, None] / after[:, :, None]
        return self.encode(image), own, jacobians[:, ~self.present][:, :, ~self.present]

    def solved(self, u: Array, p: Array, count: int) -> Array:
        """Return the solution of F^count(u) = u that Newton's method reaches from each column."""
        if not len(u):
            return u[:, :1]

        def correction(u: Array, _: Array) -> Array:
            image, jacobians, _absent = self.linearised(u, p, count)
            matrices, gaps = jacobians - np.eye(len(u)), (u - image).T
            usable = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(gaps).all(axis=1)
            steps = np.full(gaps.shape, np.nan)
            steps[usable] = (np.linalg.pinv(matrices[usable]) @ gaps[usable, :, None])[..., 0]
            # Where the matrix is singular, a short step does not mean that the equations hold.
            is_stuck = (abs(steps).max(axis=1) < _TOLERANCE) & (abs(gaps).max(axis=1) > SAME)
            steps[is_stuck] = np.nan
            return steps.T

        roots = newton_columns(correction, u, _TOLERANCE, _ITERATIONS, _LONGEST_CORRECTION)
        return roots[:, np.isfinite(roots).all(axis=0)]


@dataclass(frozen=True, eq=False)
class Orbit:
    """The orbit through the coordinates u on a face, which closes after `count` periods at p."""

    face: Face
    u: Array
    p: Array
    count: int

    @cached_property
    def points(self) -> Array:
        """The state at the start of each period, as columns."""
        points = [self.face.decode(self.u[:, None])]
        for _ in range(self.count - 1):
            points.append(self.face.map.image(points[-1], self.p))
        return np.hstack(points)

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        """The monodromy matrix of the states that are present, and that of the absent ones."""
        _, own, of_absent = self.face.linearised(self.u[:, None], self.p, self.count)
        return own[0], of_absent[0]

    @cached_property
    def multipliers(self) -> tuple[complex, ...]:
        """The Floquet multipliers, the largest first; none if the map has no Jacobian here."""
        if not all(np.isfinite(block).all() for block in self.blocks):
            return ()
        return by_modulus(z for block in self.blocks for z in np.linalg.eigvals(block))

    @property
    def stability(self) -> Stability:
        """Whether the multipliers make the orbit stable or unstable, or do not decide."""
        return classification(self.multipliers, MULTIPLIER_ERROR)[0]

    @property
    def is_isolated(self) -> bool:
        """Whether no multiplier of the face is 1, as one is in a family of orbits."""
        return not (abs(np.linalg.eigvals(self.blocks[0]) - 1) < MULTIPLIER_ERROR).any()

    @property
    def closes_sooner(self) -> bool:
        """Whether the orbit is a shorter one that is gone round several times."""
        return bool(self.passes(self.u)[1:].any())

    def passes(self, u: Array, within: float = SAME) -> Mask:
        """Return whether each of the orbit's points has these coordinates."""
        gaps = abs(self.face.encode(self.points) - u[:, None]).max(axis=0, initial=0)
        return np.asarray(gaps < within)


def faces(period_map: PeriodMap) -> list[Face]:
    """Return every face that the map keeps, those with the fewest states first."""
    n = len(period_map.signed)
    if n > MOST_STATES:
        raise InputError(f"the search for periodic orbits takes {MOST_STATES} states at most")
    size = _typical_sizes(period_map)
    patterns = (np.array(zero) for zero in product([True, False], repeat=n))
    allowed = (zero for zero in patterns if not (zero & period_map.signed).any())
    kept = [zero for zero in allowed if (period_map.absent(zero) == zero).all()]
    return [Face(period_map, ~zero, size) for zero in sorted(kept, key=lambda zero: -zero.sum())]


def _typical_sizes(period_map: PeriodMap) -> Array:
    """Return the largest size of each state early in the run from the model's start, or else 1."""
    x = start_of(period_map)[:, None]
    sizes = abs(x)
    for _ in range(len(x) + _FOR_FLOWS.runs):  # enough for each state to reach all that it feeds
        x = period_map.image(x, period_map.p)
        sizes = np.fmax(sizes, np.where(np.isfinite(x), abs(x), 0))
    return np.where(sizes[:, 0] > 0, sizes[:, 0], 1.0)


def start_of(period_map: PeriodMap) -> Array:
    """Return the model's start, with 1/2 for a state that has none."""
    model = period_map.model
    return np.array([float(model.initial_values.get(x, 0.5)) for x in model.equations])


def search(face: Face, p: Array, counts: Sequence[int], longest: int = 0) -> Iterator[Orbit]:
    """Yield the orbits that are found on a face, each once.

    They close after one of the `counts` of periods, or of up to `longest` if a run reaches them.
    """
    effort = _FOR_FORMULAS if face.map.model.discrete else _FOR_FLOWS
    starts = _starts(face, effort.starts)
    periods = effort.periods if longest > 1 else effort.periods // _SHORTER
    ends = face.map.after(face.decode(starts[:, : effort.runs]), p, periods)
    guesses = np.hstack([face.encode(ends), starts])
    for count in counts:
        yield from _distinct(face, guesses, p, count)
    if longest > max(counts):
        yield from orbits_near(face, ends, p, longest, skipping=counts)


def orbits_near(
    face: Face, x: Array, p: Array, longest: int, skipping: Sequence[int] = ()
) -> Iterator[Orbit]:
    """Yield the orbits of up to `longest` periods that some of the points x have almost reached."""
    x = np.where(face.present[:, None], x, 0.0)
    u, waiting = face.encode(x), np.ones(x.shape[1], bool)
    for count in range(1, longest + 1):
        if not waiting.any():
            return
        x = face.map.image(x, p)
        is_back = waiting & (abs(face.encode(x) - u).max(axis=0, initial=0) < _RETURNS)
        waiting &= ~is_back
        if is_back.any() and count not in skipping:
            yield from _distinct(face, u[:, is_back], p, count)


def _distinct(face: Face, guesses: Array, p: Array, count: int) -> Iterator[Orbit]:
    """Yield each orbit of just this many periods that Newton's method reaches from some guess."""
    found: list[Orbit] = []
    for u in face.solved(guesses[:, np.isfinite(guesses).all(axis=0)], p, count).T:
        if not any(orbit.passes(u).any() for orbit in found):
            found.append(orbit := Orbit(face, u, p, count))
            if _is_on_its_face(orbit) and not orbit.closes_sooner:
                yield orbit


def _is_on_its_face(orbit: Orbit) -> bool:
    """Return whether no population of an orbit is negative, or of a map only rounding error."""
    u = orbit.face.encode(orbit.points)
    peaks = u.max(axis=1)[~orbit.face.map.signed[orbit.face.present]]
    is_noise = orbit.face.map.model.discrete and (peaks < np.log(_ROUNDING)).any()
    return bool(np.isfinite(u).all() and not is_noise)


def _starts(face: Face, count: int) -> Array:
    """Return the coordinates of the model's own start, and of others that are spread round it."""
    draw = np.random.default_rng(0)
    x = face.size[:, None] * 10 ** draw.uniform(*_DECADES, (len(face.size), count))
    x[face.map.signed] *= draw.choice([-1, 1], x.shape)[face.map.signed]
    own = start_of(face.map)
    x[:, 0] = np.where(own != 0, own, x[:, 0])
    return face.encode(x)


def absent_names(orbit: Orbit) -> list[str]:
    """Return the names of the states that are absent on an orbit."""
    return list(compress(orbit.face.map.model.equations, ~orbit.face.present))

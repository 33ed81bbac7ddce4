"""The bifurcations of a map, a seasonal model or a pulsed one, along one parameter.

Fixed points of the period map, and the longer orbits that runs tend to, are sought at a few values
of the parameter. The branch through each is followed across the range. Where a multiplier passes
-1, the branch of twice the period is followed too, and where a species can invade, the branch on
which it is present.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal

import numpy as np

from predprey import display
from predprey.continuation.cycles.forced import sampled
from predprey.continuation.diagram import Bifurcation, Branch, Diagram
from predprey.continuation.maps.normal_forms import first_coefficient
from predprey.continuation.maps.problem import HALVES, TESTS, OrbitProblem, Range, half_gap
from predprey.integrate.maps.period_map import PeriodMap
from predprey.model.model import Model
from predprey.numerics.arclength import Curve, Event, Point, continue_curve
from predprey.numerics.arrays import Array
from predprey.numerics.newton import NoConvergence
from predprey.steady.grids import parameter_range
from predprey.steady.maps.orbits import SAME, Face, Orbit, faces, search

logger = logging.getLogger(__name__)

LONGEST_OF_MAP = 8  # steps of an orbit that is followed
LONGEST_OF_FLOW = 4  # periods, likewise
# Where orbits are sought, as shares of the range. They are irregular, to miss special values.
_SHARES_FOR_MAP = (0.013, 0.26, 0.51, 0.76, 0.987)
_SHARES_FOR_FLOW = (0.03, 0.51, 0.97)
_NOISE = 1e-9  # a test function that is smaller has no sign
_TANGENT_NOISE = 1e-6  # likewise for a tangent, which comes from differences
_ON_CIRCLE = 1e-5  # how far from the unit circle a critical multiplier may be found
_FIRST_AMPLITUDE = 0.02  # of a doubled orbit, in the logarithms, where its branch is taken up
_FIRST_INVADERS = 1e-3  # of their typical size, likewise
_FIRST_STEP = 0.005
_SLIGHT = 1e-4  # an arclength over which a multiplier's change shows, and no other event lies
_SAMPLES = 32  # in each period, for the extremes that a diagram draws
_BOTH_NAMES = {"period-doubling": "flip", "torus": "Neimark-Sacker"}


@dataclass(frozen=True)
class MapBifurcation(Bifurcation):
    """A bifurcation of a period map. It has the attributes of `Bifurcation`, with these meanings.

    `state` is that at t = 0. `omega` is the angle of the critical multipliers at a torus point.
    `l1` is negative if a period doubling or a torus point is supercritical. `direction` is 1 if a
    multiplier leaves the unit circle as the parameter rises, and -1 if it enters. At a fold it is 1
    if the two orbits exist above the value. `period` is None for a fixed point of a map.

    Attributes
    ----------
    multipliers : tuple of complex
        The multipliers of the orbit, the largest first.
    criticality : str or None
        "supercritical" or "subcritical". A transcritical point is "forward" if the orbits with the
        invader lie on the side on which it can invade, and otherwise "backward".
    """

    multipliers: tuple[complex, ...] = ()
    criticality: Literal["supercritical", "subcritical", "forward", "backward"] | None = None

    @property
    def name(self) -> str:
        """The kind, with its other name."""
        return f"{self.kind} ({_BOTH_NAMES[self.kind]})" if self.kind in _BOTH_NAMES else self.kind


@dataclass(frozen=True, eq=False)
class MapDiagram(Diagram):
    """The bifurcations of a period map. It has the attributes of `Diagram`.

    A map's fixed points are its `equilibria`. All other orbits are `cycles`.
    """

    def table(self) -> display.Table:
        """Return a table with one row for each point."""
        header = ["kind", self.parameter, *self.states, "period", "criticality", "multipliers"]
        rows = [
            [p.name, p.value, *p.state.values(), p.period or 1, p.criticality, p.multipliers]
            for p in self
            if isinstance(p, MapBifurcation)
        ]
        status = [] if self else ["No bifurcation was found in this range."]
        return display.Table(header, rows, [*status, *self.notes])


def map_bifurcations(model: Model, name: str, low: Any, high: Any, longer: bool) -> MapDiagram:
    """Return the diagram over a range. Unless `longer`, only orbits of one period are followed."""
    span = range_of(model, name, low, high)
    longest = LONGEST_OF_MAP if model.discrete else LONGEST_OF_FLOW
    with np.errstate(all="ignore"):
        period_map = PeriodMap.of(model, [span.name])
        survey = Survey(faces(period_map), span, longest if longer else 1)
        survey.run()
        points = sorted(
            map(survey.described, survey.events), key=lambda p: (p.value, *p.state.values())
        )
        branches = [branch for curve in survey.curves for branch in _branches(curve)]
    notes = [*survey.notes, "The branches come from a numerical search, so there may be others."]
    if not model.is_smooth:
        notes.append("The equations are not smooth: a change caused by a kink is not listed.")
    return MapDiagram(
        span.name,
        (span.low, span.high),
        tuple(model.equations),
        tuple(points),
        tuple(branch for branch in branches if branch.period is None),
        tuple(branch for branch in branches if branch.period is not None),
        tuple(dict.fromkeys(notes)),
    )


def range_of(model: Model, name: str, low: Any, high: Any) -> Range:
    """Return a parameter's range, after checking it."""
    name, low, high = parameter_range(model, name, low, high)
    return Range(name, list(model.parameters).index(name), float(low), float(high))


@dataclass
class Survey:
    """The branches in one range, of orbits of up to `longest` periods."""

    faces: list[Face]
    span: Range
    longest: int
    curves: list[Curve] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _invaded: dict[Point, Point] = field(default_factory=dict)  # a point on the invaders' branch

    @property
    def events(self) -> list[Point]:
        """The bifurcation points. One at which two branches cross is listed once."""
        found: list[Point] = []
        for point in (point for curve in self.curves for point in curve.events):
            if not any(p.event == point.event and self._coincide(p, point) for p in found):
                found.append(point)
        return found

    def _coincide(self, a: Point, b: Point) -> bool:
        is_near = abs(a.value - b.value) < SAME**0.5 * (self.span.high - self.span.low)
        return (
            is_near and _same_kind(a, b) and bool(a.solution.passes(b.solution.u, SAME**0.5).any())
        )

    def run(self) -> None:
        """Search at each of a few values, and follow every branch that is new."""
        for face in self.faces:
            for share in _SHARES_FOR_MAP if face.map.model.discrete else _SHARES_FOR_FLOW:
                p = face.map.p.copy()
                p[self.span.place] = value = self.span.low + share * (
                    self.span.high - self.span.low
                )
                for orbit in search(face, p, [1], self.longest):
                    self._start_from(orbit, value)

    def _start_from(self, orbit: Orbit, value: float) -> None:
        """Follow the branch through an orbit, unless it is known or the orbit is not isolated."""
        if not orbit.multipliers:
            self.notes.append("An orbit at which the equations have no Jacobian is not followed.")
        elif not orbit.is_isolated:
            self.notes.append("A family of orbits, as with a conserved total, is not followed.")
        else:
            problem = OrbitProblem(orbit.face, orbit.count, [self.span])
            start = np.r_[orbit.u, value]
            try:
                self._follow(problem.pinned(start), both_ways=True)
            except NoConvergence as error:
                logger.debug("No branch was started at %s = %g: %s", self.span.name, value, error)

    def _follow(self, start: Point, both_ways: bool) -> None:
        """Follow a new branch, and then those that leave it."""
        if not self.span.low <= start.value <= self.span.high or self._is_known(start):
            return
        curve = continue_curve(
            start.problem, start.u, start.tangent, _EVENTS, step=_FIRST_STEP, both_ways=both_ways
        )
        self.curves.append(curve)
        for ending, end in zip(curve.endings, (curve.points[0], curve.points[-1]), strict=True):
            if ending == "lost" and not self._is_at_an_end(end):
                self.notes.append(f"A branch was lost at {self.span.name} = {end.value:.6g}.")
        for point in curve.events:
            try:
                self._switch(point)
            except NoConvergence as error:
                logger.debug("No branch was taken up at %g: %s", point.value, error)

    def _is_at_an_end(self, point: Point) -> bool:
        gap = min(point.value - self.span.low, self.span.high - point.value)
        return gap < _SLIGHT * (self.span.high - self.span.low)

    def _is_known(self, start: Point) -> bool:
        """Return whether the orbit of a point lies on a branch that has been followed."""
        for curve in self.curves:
            if not _same_kind(curve.points[0], start):
                continue
            for i in curve.steps_across(start.value):
                try:
                    known = start.problem.between(curve.points[i], curve.points[i + 1], start.value)
                except NoConvergence:
                    continue
                if start.solution.passes(known.solution.u).any():
                    return True
        return False

    def _switch(self, point: Point) -> None:
        """Follow the branch that is born at a period doubling, or where a species invades."""
        orbit: Orbit = point.solution
        if point.event == "transcritical":
            self._invaded[point] = start = self._with_invaders(point)
            self._follow(start, both_ways=True)
        elif point.event == "period-doubling" and (mode := _mode(orbit.blocks[0], -1)) is not None:
            if 2 * orbit.count <= self.longest:
                problem = OrbitProblem(orbit.face, 2 * orbit.count, [self.span])
                direction = np.r_[mode, 0]
                start, _ = problem.correct(point.u + _FIRST_AMPLITUDE * direction, direction)
                self._follow(start, both_ways=True)
            elif self.longest > 1:
                unit = "steps" if orbit.face.map.model.discrete else "periods"
                self.notes.append(f"Orbits of more than {self.longest} {unit} are not followed.")

    def _with_invaders(self, point: Point) -> Point:
        """Return a point near a transcritical one, on the branch that has a few invaders."""
        orbit: Orbit = point.solution
        face, x = orbit.face, orbit.points[:, 0].copy()
        if (mode := _mode(orbit.blocks[1], 1)) is None:
            raise NoConvergence("the branches cross where no state is absent")
        shares = abs(mode) / face.size[~face.present]
        x[~face.present] = (
            _FIRST_INVADERS * abs(mode) / shares.max() * (shares > SAME * shares.max())
        )
        larger = next(
            f
            for f in self.faces
            if (f.present >= (x > 0)).all() and (f.present >= face.present).all()
        )
        x = np.where(
            larger.present & (x == 0), _FIRST_INVADERS * face.size, x
        )  # the states they feed
        leader = np.flatnonzero(~face.present)[shares.argmax()]
        guess = np.r_[larger.encode(x[:, None])[:, 0], point.value]
        problem = OrbitProblem(larger, orbit.count, [self.span])
        return problem.pinned(guess, entry=int(larger.present[:leader].sum()))

    def described(self, point: Point) -> MapBifurcation:
        """Return a bifurcation point as the user sees it."""
        orbit: Orbit = point.solution
        period_map, kind = orbit.face.map, str(point.event)
        first = min(orbit.points.T.tolist())
        is_fixed_point = period_map.model.discrete and orbit.count == 1
        facts: dict[str, Any] = {"direction": _direction(point)}
        if kind in _BOTH_NAMES:
            multiplier = critical_multiplier(orbit, kind)
            facts["omega"] = float(np.angle(multiplier)) if kind == "torus" else None
            if (l1 := first_coefficient(orbit, multiplier)) is not None:
                facts |= {"l1": l1, "criticality": "supercritical" if l1 < 0 else "subcritical"}
        elif point in self._invaded and facts["direction"]:
            side = np.sign(self._invaded[point].value - point.value)
            facts["criticality"] = "forward" if side == facts["direction"] else "backward"
        if kind == "fold" and orbit.count > 1:
            kind = "cycle-fold"
        return MapBifurcation(
            kind,  # type: ignore[arg-type]
            min(max(point.value, self.span.low), self.span.high),
            dict(zip(period_map.model.equations, first, strict=True)),
            period=None if is_fixed_point else orbit.count * period_map.period(orbit.p),
            multipliers=orbit.multipliers,
            **facts,
        )


def _same_kind(a: Point, b: Point) -> bool:
    """Return whether two points are orbits on the same face and of the same number of periods."""
    return a.solution.face is b.solution.face and a.solution.count == b.solution.count


def _mode(matrix: Array, multiplier: float) -> Array | None:
    """Return a matrix's real eigenvector for a multiplier, or None if it does not have that one."""
    values, vectors = np.linalg.eig(matrix)
    fitting = np.flatnonzero(abs(values - multiplier) < _ON_CIRCLE)
    return vectors[:, fitting[0]].real if len(fitting) else None


def critical_multiplier(orbit: Orbit, kind: str) -> complex:
    """Return the multiplier that is, or is nearest to being, critical for a kind of bifurcation."""
    if kind == "torus":
        upper = [z for z in orbit.multipliers if z.imag > 0]
        return min(upper, key=lambda z: abs(abs(z) - 1), default=0j)
    target = -1 if kind == "period-doubling" else 1
    return complex(min(orbit.multipliers, key=lambda z: abs(z - target)).real)


def _direction(point: Point) -> int | None:
    """Return the `direction` of a `MapBifurcation`, from a point a little way along the branch."""
    problem = point.problem
    step = _SLIGHT**0.5 if point.event == "fold" else _SLIGHT
    try:
        ahead, _ = problem.correct(
            point.u + step * point.tangent, problem.normal(point.u, point.tangent)
        )
    except NoConvergence as error:
        logger.debug("The direction at %g was not found: %s", point.value, error)
        return None
    side = np.sign(ahead.value - point.value)
    if point.event == "fold":
        return int(side)
    return int(side * np.sign(abs(critical_multiplier(ahead.solution, str(point.event))) - 1))


def _test(kind: str, point: Point) -> float:
    return TESTS[kind](point.solution) if point.solution.multipliers else np.nan


def _parameter_speed(point: Point) -> float:
    """Return the parameter's share of the tangent, which changes sign at a fold."""
    return float(point.tangent[-1] / point.problem.scales(point.u)[-1])


def _has_two_halves(point: Point) -> bool:
    """Return whether an orbit is not a shorter one twice, as it is where it is born by doubling."""
    orbit = point.solution
    return bool(orbit.count % 2 or abs(half_gap(orbit)).max() > _FIRST_AMPLITUDE / 2)


def is_torus_point(point: Point) -> bool:
    """Return whether the pair with the product 1 is complex, and not that of a saddle."""
    return abs(abs(critical_multiplier(point.solution, "torus")) - 1) < _ON_CIRCLE


_EVENTS = (
    Event("fold", _parameter_speed, lambda _: _TANGENT_NOISE, _has_two_halves),
    Event("transcritical", lambda p: _test("transcritical", p), lambda _: _NOISE),
    # Two branches on one face cross where a multiplier passes 1 and the parameter does not turn.
    Event(
        "transcritical",
        lambda p: _test("fold", p) * np.sign(_parameter_speed(p)),
        lambda p: _NOISE if abs(_parameter_speed(p)) > _SLIGHT else np.inf,
        _has_two_halves,
    ),
    Event("period-doubling", lambda p: _test("period-doubling", p), lambda _: _NOISE),
    Event("torus", lambda p: _test("torus", p), lambda _: _NOISE, is_torus_point),
)


def _branches(curve: Curve) -> Iterator[Branch]:
    """Yield the stretches of a curve between its events, each with the stability of its middle."""
    first = 1 if curve.endings[0] == HALVES else 0  # such a last step has passed the branch's end
    last = len(curve.points) - (1 if curve.endings[1] == HALVES else 0)
    points = curve.points[first:last]
    stabilities = [_stability_between(a, b) for a, b in zip(points, points[1:], strict=False)]
    start = 0
    for stability, steps in groupby(stabilities):
        end = start + len(list(steps))
        yield _branch(stability, points[start : end + 1])
        start = end


def _stability_between(a: Point, b: Point) -> Any:
    """Return the stability along one step: that of whichever end is not marginal."""
    ends = (p.solution.stability for p in (a, b) if not p.event)
    return next((stability for stability in ends if stability != "marginal"), "marginal")


def _branch(stability: Any, points: Any) -> Branch:
    orbits: list[Orbit] = [point.solution for point in points]
    period_map = orbits[0].face.map
    paths = [sampled(orbit, orbit.points, _SAMPLES)[1] for orbit in orbits]
    low, high = (
        dict(
            zip(
                period_map.model.equations, np.array([end(x, axis=1) for x in paths]).T, strict=True
            )
        )
        for end in (np.min, np.max)
    )
    periods = np.array([orbit.count * period_map.period(orbit.p) for orbit in orbits])
    is_fixed_point = period_map.model.discrete and orbits[0].count == 1
    values = np.array([point.value for point in points])
    return Branch(stability, values, low, high, None if is_fixed_point else periods)

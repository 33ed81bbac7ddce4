"""Claims about a period map at given parameter values, which are judged by computing its orbits.

In a seasonal or pulsed model, a point stands for a solution with the model's period, by its state
at t = 0. The orbits come from a numerical search, so their absence refutes nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

from predprey import display
from predprey.attractors.exponents import lyapunov_exponents
from predprey.claims.maps import scripts
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import (
    SIGNS,
    Bifurcates,
    Count,
    Form,
    Printed,
    Relation,
    Some,
    Statement,
    measure_of,
)
from predprey.claims.refute.measures import compared
from predprey.continuation.cycles.forced import LONGEST_STABLE
from predprey.continuation.maps.survey import Survey, range_of
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.integrate.maps.period_map import PeriodMap
from predprey.model.model import Model
from predprey.numerics.arclength import Point
from predprey.steady.maps.orbits import Orbit, faces, search

_REACH = 2  # a bifurcation is sought within this factor of the printed value
_WIDE_REACH = 5  # or within this factor of the model's value, if none is printed
_SHOWN_DIGITS = 4
_LONGEST_FOLLOWED = 8  # periods of an orbit on which a bifurcation is sought
_FITS = 1e-6  # relative: a solution is at a point's formulas if it is this near
_SEARCHED = "The search cannot exclude others."
_BIFURCATIONS = ("fold", "transcritical", "period_doubling", "torus")


@dataclass(frozen=True)
class Numerical:
    """Judges the parts of a question in which every parameter has a value."""

    question: Question

    @cached_property
    def model(self) -> Model:
        """The map, or the seasonal or pulsed model, at those values."""
        return self.question.notation.model.set({p.name: v for p, v in self.question.fixed.items()})

    @cached_property
    def orbits(self) -> list[Orbit]:
        """The orbits of one period, and the longer ones that runs tend to."""
        period_map = PeriodMap.of(self.model)
        with np.errstate(all="ignore"):
            found = (
                o
                for face in faces(period_map)
                for o in search(face, period_map.p, [1], LONGEST_STABLE)
            )
            return [orbit for orbit in found if orbit.multipliers and orbit.is_isolated]

    def finding(self, claim: Statement) -> Finding:
        """Return the finding on one part of a claim."""
        measure = measure_of(claim)
        if isinstance(claim, Printed) and measure and measure.name in _BIFURCATIONS:
            return self._bifurcation(claim, measure)
        if isinstance(claim, Bifurcates) and claim.value is None:
            return self._direction(claim.measure)
        if claim == Form("cycle") or measure == Form("period"):
            return self._cycle(claim)
        if claim == Form("chaotic"):
            return self._chaos()
        if isinstance(claim, Printed) and measure is None:
            return self._printed(claim)
        if isinstance(claim, Some) and isinstance(claim.part, Form):
            return self._of_solutions(claim.part, every=False)
        if isinstance(claim, Form):
            return self._of_solutions(claim, every=claim.name not in ("exists", "equilibrium"))
        what = "counts" if isinstance(claim, Count) else "statements of this form"
        return undecided(f"We have no method for {what} in this kind of model.")

    def is_met(self, hypothesis: Relation) -> bool | None:
        """Return whether a relation in the parameters is true; None if it has other symbols."""
        gap = self.question.value(hypothesis.left - hypothesis.right)
        return None if gap.free_symbols else int(sympy.sign(gap)) in SIGNS[hypothesis.sign]

    def _fitting(self, name: str, orbits: list[Orbit], by_formulas: bool = True) -> list[Orbit]:
        """Return the orbits of one period with a point's species and, if wanted, its formulas."""
        point, absent = self.question.point(name), self.question.absent_states(name)
        present = [x not in absent or x.name in self.model.signed for x in point]
        formulas = {
            i: float(c) for i, c in enumerate(point.values()) if c.is_number and by_formulas
        }
        return [
            orbit
            for orbit in orbits
            if orbit.count == 1
            and orbit.face.present.tolist() == present
            and all(
                np.isclose(orbit.points[i, 0], c, rtol=_FITS, atol=0) for i, c in formulas.items()
            )
        ]

    def _of_solutions(self, form: Form, every: bool) -> Finding:
        """Return whether some, or `every`, periodic solution that fits a point has a property."""
        if form.name not in ("exists", "equilibrium", "stable", "unstable", "globally_stable"):
            return undecided(f"We have no method for `{form.name}` in this kind of model.")
        if not (orbits := self._fitting(form.point, self.orbits)):
            return undecided(f"No periodic solution that fits {form.point} was found.")
        wanted = {"stable": "stable", "globally_stable": "stable", "unstable": "unstable"}.get(
            form.name
        )
        fitting = [orbit for orbit in orbits if wanted in (None, orbit.stability)]
        failing = [
            orbit for orbit in orbits if orbit not in fitting and orbit.stability != "marginal"
        ]
        if every and failing:
            return self._about(failing[0], "refuted")
        if form.name == "globally_stable":
            return undecided("It is locally stable, but we have no proof for all starts.")
        if not fitting or (every and len(fitting) < len(orbits)):
            return undecided("The multipliers of the solutions that were found do not decide it.")
        found = self._about(fitting[0], "holds")
        if not every or not self.question.unknowns(form.point):
            return found
        reason = (
            f"{found.reason} The same is true of each such solution that was found. {_SEARCHED}"
        )
        return replace(
            found, reason=reason, work=partial(scripts.show_orbits, self.model, _guesses(fitting))
        )

    def _about(self, orbit: Orbit, verdict: str) -> Finding:
        state = dict(zip(self.model.equations, orbit.points[:, 0].tolist(), strict=True))
        largest = abs(orbit.multipliers[0])
        reason = (
            f"The orbit of period {_period(orbit):.6g} through {display.text(state)} is "
            f"{orbit.stability}: its largest multiplier has the size {largest:.6g}."
        )
        work = partial(scripts.show_orbits, self.model, _guesses([orbit]))
        if verdict == "holds":
            return Finding("holds", "numerical", reason, work=work)
        return Finding(
            "refuted", "numerical", reason, {**self.model.parameters, **state}, work=work
        )

    def _cycle(self, claim: Statement) -> Finding:
        """Return whether there is a stable cycle, and perhaps one with a printed period."""
        stable = [o for o in self.orbits if o.stability == "stable" and o.face.present.any()]
        if not (stable := [o for o in stable if o.count > 1 or not self.model.discrete]):
            return undecided("No stable cycle was found, and none is ruled out.")
        if not isinstance(claim, Printed):
            return self._about(stable[0], "holds")
        nearest = min(stable, key=lambda orbit: abs(_period(orbit) - float(claim.digits)))
        found = compared(claim, _period(nearest), "numerical")
        return replace(found, work=partial(scripts.show_orbits, self.model, _guesses([nearest])))

    def _printed(self, claim: Printed) -> Finding:
        """Return whether a coordinate of the nearest periodic solution has the printed digits."""
        term = self.question.notation.terms.get(claim.quantity)
        if term is None or term.kind != "coordinate":
            return undecided("Of a periodic solution, only a printed coordinate can be checked.")
        if not (orbits := self._fitting(term.point, self.orbits)):
            return undecided(f"No periodic solution that fits {term.point} was found.")
        i = self.model.states.index(term.parts[0])
        nearest = min(orbits, key=lambda orbit: abs(orbit.points[i, 0] - float(claim.digits)))
        found = compared(claim, float(nearest.points[i, 0]), "numerical")
        work = partial(
            scripts.show_coordinate, self.model, _guesses([nearest])[0], i, claim, found.holds
        )
        return replace(found, work=work)

    def _found(self, measure: Form, near: float, reach: float) -> list[tuple[Point, Any]]:
        """Return each bifurcation of a kind within a factor of a value, with its criticality."""
        low, high = sorted([near / reach, near * reach]) if near else (-1, 1)
        span = range_of(self.model, str(measure.formula), low, high)
        longest = 1 if measure.point else _LONGEST_FOLLOWED
        with np.errstate(all="ignore"):
            survey = Survey(faces(PeriodMap.of(self.model, [span.name])), span, longest)
            survey.run()
            points = [p for p in survey.events if p.event == measure.name.replace("_", "-")]
            if measure.point:
                points = [p for p in points if self._fitting(measure.point, [p.solution], False)]
            return [(point, survey.described(point).criticality) for point in points]

    def _bifurcation(self, claim: Printed, measure: Form) -> Finding:
        """Return whether the nearest bifurcation of a kind has the printed digits and direction."""
        printed = float(claim.digits)
        if not (points := self._found(measure, printed, _REACH)):
            return undecided(f"No such point was found within a factor of {_REACH} of that value.")
        nearest, criticality = min(points, key=lambda pair: abs(pair[0].value - printed))
        found = compared(claim, nearest.value, "numerical")
        if not found.holds and self._may_be_on_other_orbit(measure, printed, nearest.solution):
            return undecided(
                f"The nearest that was found is at {nearest.value:.6g}, but the claim may be about "
                "an orbit that was not followed."
            )
        (guess,) = _guesses([nearest.solution])
        work = partial(
            scripts.show_bifurcation, self.model, guess, nearest.value, claim, found.holds
        )
        found = replace(found, work=work)
        if found.holds and measure.direction:
            return _with_direction(found, measure, nearest, criticality)
        return found

    def _may_be_on_other_orbit(self, measure: Form, printed: float, followed: Orbit) -> bool:
        """Return whether the attractors at a printed value are not those of a followed orbit.

        That is so in a periodic window, and late in a cascade of period doublings.
        """
        if measure.point or measure.name not in ("fold", "period_doubling"):
            return False
        values = {**self.question.fixed, measure.formula: sympy.Rational(str(printed))}
        orbits = Numerical(replace(self.question, fixed=values)).orbits
        counts = {orbit.count for orbit in orbits if orbit.stability == "stable"}
        known = {n for n in counts if n < _LONGEST_FOLLOWED and 2 * followed.count % n == 0}
        return not counts or counts != known

    def _direction(self, measure: Form) -> Finding:
        """Return whether the bifurcations of a kind that are found all have a direction."""
        own = float(self.model.values[measure.formula])
        if not (points := self._found(measure, own, _WIDE_REACH)):
            return undecided(
                f"No such point was found within a factor of {_WIDE_REACH} of the model's value."
            )
        point, criticality = min(points, key=lambda pair: pair[1] == measure.direction)
        printed = Printed(measure, f"{point.value:.{_SHOWN_DIGITS}g}")
        work = partial(
            scripts.show_bifurcation,
            self.model,
            _guesses([point.solution])[0],
            point.value,
            printed,
            True,
        )
        place = f"{measure.formula} = {point.value:.6g}"
        reason = f"It is at {place}."
        if len(points) > 1:
            reason = f"Of the {len(points)} that were found, one is at {place}."
        return _with_direction(
            Finding("holds", "numerical", reason, work=work), measure, point, criticality
        )

    def _chaos(self) -> Finding:
        found = lyapunov_exponents(self.model)
        largest = f"{found.exponents[0]:.3g}"
        if not found.chaotic:
            reason = f"The run from the model's start has the largest Lyapunov exponent {largest}"
            return undecided(f"{reason}, so it is not chaotic. Another start may be.")
        reason = f"The run from the model's start has the positive Lyapunov exponent {largest}."
        return Finding("holds", "numerical", reason, work=partial(scripts.show_chaos, self.model))


def _with_direction(found: Finding, measure: Form, point: Point, criticality: Any) -> Finding:
    """Return the finding on a bifurcation that is in its place, and is to have a direction."""
    if criticality is None:
        return undecided(f"{found.reason} Its direction could not be computed.")
    is_right = criticality == measure.direction
    return replace(
        found,
        verdict="holds" if is_right else "refuted",
        reason=f"{found.reason} It is {criticality}.",
        witness={} if is_right else {str(measure.formula): point.value},
        work=partial(scripts.with_direction_on_trust, found, criticality),
    )


def _period(orbit: Orbit) -> float:
    return orbit.count * orbit.face.map.period(orbit.p)


def _guesses(orbits: list[Orbit]) -> list[scripts.Guess]:
    return [scripts.Guess(tuple(o.points[:, 0].tolist()), o.count, o.stability) for o in orbits]

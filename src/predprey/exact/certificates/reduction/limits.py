"""Reduce a model to the limiting system on which all its limit sets lie.

A limiting system arises when some states die out, or when some total populations converge.

Theorem (Markus; Thieme 1992). The limit set of a bounded solution is invariant and chain transitive
for the limiting system. So if it has a point that tends, in that system, to an asymptotically
stable equilibrium, then it is that equilibrium.

A proof therefore shows that the target is stable, and that it attracts the interior of the limiting
system. It must also exclude limit sets on the boundary of that system (see `acyclicity`). Without
that step the reduction is false.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import sympy

from predprey import display
from predprey.exact.at_values.places import shown_by
from predprey.exact.at_values.stability import show_stability
from predprey.exact.certificates.bounds.boundedness import dissipative
from predprey.exact.certificates.bounds.extinction import dying
from predprey.exact.certificates.bounds.followers import with_followers, without_followers
from predprey.exact.certificates.bounds.regions import continuous_inside, stays_positive
from predprey.exact.certificates.equilibrium_box import EquilibriumBox
from predprey.exact.certificates.flow import HUGE, Flow
from predprey.exact.certificates.planar import poincare_bendixson
from predprey.exact.certificates.planar.dulac import no_closed_orbit
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.reduction import scripts
from predprey.exact.certificates.reduction.acyclicity import MAX_STATES, boundary_is_left
from predprey.exact.certificates.reduction.compound import areas_shrink
from predprey.exact.certificates.reduction.totals import Totals, converging_totals
from predprey.exact.certificates.steps import argument, brief, hypothesis, undecided
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.finding import Finding, all_of
from predprey.model.formulas.singular import limit
from predprey.model.model import Model, delayed_terms
from predprey.scripts.sheet import Sheet

# Decides whether the equilibrium of a model at the given coordinates attracts every positive start.
Judge = Callable[[Model, Mapping[str, float]], Finding]

NAME = "The reduction to a limiting system"
_WEIGHT_DEGREES = (1, 2)  # of the polynomial weights that are tried for the compound matrix
# States that die out end up below any level. So theirs may be far below the survivor's, as it must
# be if they are measured in other units. The power was chosen by trial.
_VANISHING = HUGE**6


@dataclass(frozen=True)
class Reduction:
    """The ways to prove through a smaller model that `target` attracts every positive start.

    `box` encloses the target, `known` has all the equilibria, and `judge` decides a smaller model.
    """

    box: EquilibriumBox
    target: Equilibrium
    known: Equilibria
    judge: Judge

    @property
    def flow(self) -> Flow:
        """The flow of the whole model."""
        return self.box.flow

    def without_followers(self) -> Finding:
        """Return a proof that drops states which act on no other and decay linearly.

        They converge when the others do.
        """
        flow = self.flow
        smaller = without_followers(flow)
        dropped = [x for x in flow.states if x not in smaller.states]
        if not dropped:
            return undecided("")
        steps = {
            "positivity": lambda: stays_positive(flow),
            "smaller system": lambda: with_followers(flow, smaller, self._judge_without(dropped)),
        }
        conclusion = f"The system without {_names(dropped)} converges, and the rest follows it."
        return argument(NAME, steps, conclusion)

    def after_extinction(self) -> Finding:
        """Return a proof that drops the states which die out."""
        flow = self.flow
        if all(self.box.near.values()):  # no state is absent from the target
            return undecided("")
        continuous = continuous_inside(flow)
        if not continuous.holds:
            return undecided("")
        bounded = dissipative(flow)
        if not bounded.holds:
            return undecided(f"{NAME} was tried, but solutions were not shown to be bounded.")
        groups = dying(flow, self.box.near)
        if not groups:
            return undecided("No state is shown to die out.")
        extinct = [x for group in groups for x in group]
        survivors = [x for x in flow.states if x not in extinct]
        proofs = {_names(group): proof for group, proof in groups.items()}
        steps = {
            "positivity": lambda: stays_positive(flow) if len(survivors) > 1 else continuous,
            "bounded": lambda: brief(bounded),
            "extinction": lambda: all_of(proofs) if len(groups) > 1 else proofs[_names(extinct)],
        }
        if len(survivors) == 1:  # the theorems on one equation give stability too
            steps["boundary"] = lambda: self._survives(survivors[0])
        elif survivors:
            steps["stable"] = self._stable
            steps["boundary"] = lambda: boundary_is_left(flow, self.target, self.known, extinct)
        conclusion = f"Extinction of {_names(extinct)}"
        if survivors:
            steps["limiting system"] = lambda: self._limiting_system(extinct)
            conclusion += ", and the system that is left converges"
        return argument(NAME, steps, f"{conclusion}.")

    def on_totals(self) -> Finding:
        """Return a proof that holds each converging total population at its limit.

        With three states and no such total, Li and Muldowney's theorem is tried on the whole model.
        """
        if len(self.flow.states) > MAX_STATES:
            return undecided("")
        totals = converging_totals(self.flow)
        dimension = len(self.flow.states) - len(totals.limits)
        if not totals.limits and not (dimension == 3 and self.target.is_interior):
            return undecided("")
        flow = replace(self.flow, region=tuple(total > 0 for total in totals.away_from_zero))
        steps = {"positivity": lambda: stays_positive(flow)}
        if totals.away_from_zero:
            steps["totals"] = lambda: totals.finding
        if totals.free:
            steps["bounded"] = lambda: brief(dissipative(self.flow))
        steps["stable"] = self._stable
        steps["boundary"] = lambda: boundary_is_left(
            flow, self.target, self.known, held=len(totals.limits)
        )
        found = argument(NAME, steps, "")
        if not found.holds:
            return found
        limits = " and ".join(
            f"{display.text(total)} tends to {display.text(value)}"
            for total, value in totals.limits.items()
        )
        for label, step, why in self._interior_arguments(totals, dimension):
            interior = step()
            if interior.holds:
                reason = f"{limits}, which leaves a smaller system. {why}" if limits else why
                found = replace(all_of({**found.parts, label: interior}), reason=reason)
                return shown_by(found, scripts.write_on_totals, self.flow, self.known, found)
        return undecided("No proof was found by a limiting system or a compound matrix.")

    def _interior_arguments(
        self, totals: Totals, dimension: int
    ) -> Iterator[tuple[str, Callable[[], Finding], str]]:
        """Yield proofs that solutions of the limiting system go to the target or to the boundary.

        Each is a label, the step itself, and a sentence for the case that it holds.
        """
        is_interior = self.target.is_interior
        if dimension <= 1 or (dimension == 2 and not is_interior):
            statement = "no limit set lies inside, but for an equilibrium"
            if dimension == 2:
                why = poincare_bendixson.conclusion(interior=False)
            else:
                why = "It has one state."
            inside = hypothesis(self.flow.established(), statement)
            yield "inside", lambda: shown_by(inside, Sheet.comment, inside.reason), why
        if dimension == 2:
            why = poincare_bendixson.conclusion(interior=True)
            yield "Dulac", partial(self._at_totals, totals, 0, self._dulac), why
        # Where a total appears in the equations, as N does in S I / N, put its limit in its place.
        model = self.flow.model
        equations = {x: rate.subs(totals.limits) for x, rate in model.equations.items()}
        if equations != model.equations and not any(total.is_Symbol for total in totals.limits):
            simpler = replace(model, equations=equations, control=None)
            why = "That converges."  # its script would have to derive the simpler equations
            yield "limiting system", lambda: replace(self._judge_model(simpler), work=None), why
        if dimension == 3 and is_interior and model.is_rational:
            why = "By Li and Muldowney's theorem: it is uniformly persistent, and areas shrink."
            for degree, from_end in product(_WEIGHT_DEGREES, range(1, totals.choices + 1)):
                theorem = partial(areas_shrink, degree=degree)
                yield "compound matrix", partial(self._at_totals, totals, -from_end, theorem), why

    def _stable(self) -> Finding:
        """Return whether the target is proved stable. With delays its eigenvalues are numerical."""
        is_proved = not self.flow.past and self.target.stability == "stable"
        found = hypothesis(self.flow.check(is_proved), "every eigenvalue has a negative real part")
        return shown_by(found, show_stability, self.flow.model, self.target)

    def _survives(self, x: sympy.Symbol) -> Finding:
        """Return whether the one state that is left does not tend to zero with the others.

        It does not if, when every state is small, it rises whenever it is no higher than its past.
        """
        flow = self.flow
        size = self.box.near[x]
        if size == 0:
            found = hypothesis(flow.established(), f"{x} is absent from the equilibrium too")
            return shown_by(found, Sheet.comment, found.reason)
        small = [z <= size / (HUGE if y == x else _VANISHING) for z, y in flow.inputs.items()]
        at_record_low = [z >= x for z in flow.past if flow.inputs[z] == x]
        found = flow.check(flow.rates[x] > 0, [*small, *at_record_low])
        found = shown_by(found, scripts.write_survives, flow, x, [*small, *at_record_low])
        return hypothesis(found, f"{x} rises when every state is small")

    def _limiting_system(self, extinct: list[sympy.Symbol]) -> Finding:
        """Return the verdict for the model in which some states are 0."""
        flow, found = self.flow, self._judge_without(extinct)
        zeros = {z: sympy.S.Zero for z, x in flow.inputs.items() if x in extinct}
        survivors = [x for x in flow.states if x not in extinct]
        return shown_by(found, scripts.write_in_smaller_system, flow, zeros, survivors, found)

    def _at_totals(self, totals: Totals, index: int, theorem: Callable[..., Finding]) -> Finding:
        """Return a theorem's finding for the system that `totals.eliminate(index)` leaves."""
        flow, factors, chart = totals.eliminate(index)
        found, values = theorem(flow, factors, chart), totals.eliminated(index)
        steps = (self.flow, values, flow.states, found)
        return shown_by(found, scripts.write_in_smaller_system, *steps)

    def _dulac(self, flow: Flow, factors: list[sympy.Expr], chart: Point) -> Finding:
        return no_closed_orbit(flow, {x: self.box.near[x] for x in flow.states}, factors, chart)

    def _judge_without(self, dropped: list[sympy.Symbol]) -> Finding:
        """Return the verdict for the model without some states, which are 0 or act on no other."""
        model = self.flow.model
        undelayed = {term: x for term, x, _ in delayed_terms(model.rates()) if x in dropped}
        equations = {
            x.name: limit(rate.xreplace(undelayed), dropped)
            for x, rate in zip(model.states, model.rates(), strict=True)
            if x not in dropped
        }
        if None in equations.values():
            return undecided("")
        return self._judge_model(Model(equations))

    def _judge_model(self, model: Model) -> Finding:
        """Return the verdict on the target in another model, whose equations join the details."""
        found = self.judge(model, {name: self.target.state[name] for name in model.equations})
        rates = {f"{name}'": rate for name, rate in model.equations.items()}
        return replace(found, details={**rates, **found.details})


def _names(states: Sequence[sympy.Symbol]) -> str:
    return ", ".join(map(str, states))

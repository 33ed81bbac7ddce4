"""Decide a question at one set of parameter values, for every equilibrium that its points name."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import sympy

from predprey import display
from predprey.attractors.attraction_at_totals import own_function_at_totals
from predprey.claims.bifurcations import methods
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.bifurcations import AtBifurcation
from predprey.claims.meaning.instance import ABSENT, INCOMPLETE, UNMET, Binding, Instance, sign_at
from predprey.claims.prove.conditions import sufficient
from predprey.claims.prove.properties import certificate
from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import (
    COUNTING,
    LOCAL,
    OF_EQUILIBRIA,
    SIGNS,
    Bifurcates,
    Count,
    Form,
    Group,
    Not,
    Printed,
    Relation,
    Some,
    Statement,
    is_relational,
)
from predprey.claims.read.notation import Point
from predprey.claims.refute import (
    bifurcation_values,
    counting,
    cycle_counts,
    dynamics,
    further_values,
    measures,
)
from predprey.claims.scripts.at_values import logic, relations, solutions
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.reading import closed_form
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding import clauses, evaluation
from predprey.exact.deciding.identities import identical
from predprey.exact.deciding.inequalities import implies
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.reduced import ReducedModel
from predprey.finding import STRONGEST_FIRST, Finding, Verdict, all_of

_FAILS_IN_DOUBT = (
    "The conclusion is false, but we could not decide whether the hypotheses are true."
)


@dataclass(frozen=True)
class Case(Instance):
    """An instance to decide. One that is not `thorough` tries only what is quick."""

    thorough: bool = True

    def finding(self) -> Finding:
        """The verdict; UNMET or ABSENT if the claim is not about these values."""
        question = self.question
        on_values = [h for h in question.hypotheses if self._is_about_values(h)]
        if any(self.truth(h, {}).verdict == "refuted" for h in on_values):
            return UNMET
        choices = [(b, self._hypotheses(b)) for b in self.bindings(question.points, {})]
        met = [(b, given) for b, given in choices if all(h.verdict != "refuted" for h in given)]
        is_complete = self.is_complete(question.points)
        if not met:
            return (UNMET if choices else ABSENT) if is_complete else undecided(INCOMPLETE)
        # Why each choice of equilibria is left out: a false hypothesis, or a nearer equilibrium.
        left_out = [h for _, given in choices for h in given if h.verdict == "refuted"]
        for name in (name for name in question.points if name in question.nearest):
            nearest = min((b for b, _ in met), key=partial(self._distance, name))
            if others := [b for b, _ in met if b[name] is not nearest[name]]:
                step = self.decided(True, nearest, f"{name} is the nearest to the printed numbers.")
                left_out.append(shown_by(step, logic.show_nearest, self, name, nearest, others))
            met = [(b, given) for b, given in met if b[name] is nearest[name]]
        found = self._for_each([(b, self._implication(b, given)) for b, given in met])
        if found.holds or question.nearest:  # whereas one equilibrium is enough to refute
            steps = [*left_out, found]
            found = shown_by(found, logic.show_for_every_choice, self, question.points, {}, steps)
        if is_complete or found.verdict == "undecided":
            return found
        if question.nearest.keys() >= set(filter(question.unknowns, question.points)):
            if self.equilibria.continua:
                return undecided(INCOMPLETE)
            return replace(found, evidence="numerical", reason=f"{found.reason} {INCOMPLETE}")
        if found.holds:
            return undecided(f"It is true of those that were found. {INCOMPLETE}")
        return found

    def _distance(self, name: str, binding: Binding) -> float:
        """How far an equilibrium is from the numbers printed for its point, each relatively."""
        distance = 0.0
        for printed in self.question.nearest[name]:
            true = self.number(self.here.value(printed.quantity), binding)
            claimed = float(printed.digits)
            distance += abs(true - claimed) / (abs(true) + abs(claimed) or 1)
        return distance

    def _for_each(self, findings: list[tuple[Binding, Finding]]) -> Finding:
        """The verdict on every choice of equilibria."""
        if len(findings) == 1:
            return findings[0][1]
        true_of = [self.describe(binding) for binding, found in findings if found.holds]
        if (failed := _first([found for _, found in findings], "refuted")) is not None:
            if not true_of:
                return failed
            advice = "To claim it of at least one equilibrium, write some(...)."
            return replace(failed, reason=f"{failed.reason} It is true of {true_of[0]}. {advice}")
        found = all_of({f"equilibrium {i}": each for i, (_, each) in enumerate(findings, 1)})
        reason = f"It is true of each of the {len(findings)} such equilibria."
        return replace(found, reason=reason) if found.holds else found

    def _is_about_values(self, statement: Statement) -> bool:
        """Whether a statement is in the parameters alone, and so needs no equilibrium."""
        return is_relational(statement) and not self.here.relation(statement).free_symbols

    @cached_property
    def _region(self) -> list[Statement]:
        """The hypotheses that say at which states a relation is claimed, as x < K does."""
        question = self.question
        if not question.is_for_all_states(question.conclusion):
            return []
        return [h for h in question.hypotheses if question.is_for_all_states(h)]

    def _hypotheses(self, binding: Binding) -> list[Finding]:
        """The truth of each hypothesis, up to the first that is false."""
        found = []
        for hypothesis in (h for h in self.question.hypotheses if h not in self._region):
            found.append(self.truth(hypothesis, binding))
            if found[-1].verdict == "refuted":
                break
        return found

    def _implication(self, binding: Binding, given: list[Finding]) -> Finding:
        """The verdict on one choice of equilibria, where no hypothesis is known to be false."""
        if self._region:
            found = self._for_all_states(self.question.conclusion, binding, self._region)
        else:
            found = self.truth(self.question.conclusion, binding)
        found = shown_by(found, logic.show_implication, self, binding, given, found)
        missing = [f"{name} does not exist at these values." for name in self.question.absent]
        if found.holds and not found.reason:
            return replace(found, reason=" ".join(missing))
        if found.verdict != "refuted":
            return found
        if (doubt := _first(given, "undecided")) is not None:
            return undecided(f"{_FAILS_IN_DOUBT} {doubt.reason}".strip())
        kinds = [each.evidence for each in (found, *given) if each.evidence]
        places = {f"{name}.{x}": c for name in binding for x, c in self.place(name, binding)}
        evidence = max(kinds, key=STRONGEST_FIRST.index)
        reason = " ".join([*missing, found.reason]).strip()
        return replace(found, evidence=evidence, reason=reason, witness={**places, **found.witness})

    def truth(self, statement: Statement, binding: Binding) -> Finding:
        """Whether a statement is true, with an equilibrium chosen for each of its subjects."""
        if self.question.is_for_all_states(statement):
            return self._for_all_states(statement, binding, [])
        match statement:
            case Not(part):
                return self._negation(part, binding)
            case Group():
                return self._group(statement, binding)
            case Some(part):
                return self._some(part, binding)
            case Relation():
                return self._relation(statement, binding)
            case Printed():
                return self._printed(statement, binding)
            case Count(point=""):
                setting = self._setting(binding)
                return cycle_counts.counted(setting, self.flow, statement, self.thorough)
            case Bifurcates():
                assert isinstance(statement, AtBifurcation)  # as `Theorem.cases` has restated it
                return methods.at_given_values(self.here, statement)
            case Form("chaotic"):
                return further_values.chaos(self.here, self.flow, self.thorough)
            case Count():
                return counting.counted(self, statement, binding)
            case Form(name) if name in COUNTING:
                return counting.existence(self, statement, binding)
            case Form(name) if name in (*LOCAL, "globally_stable"):
                return self._stability(statement, binding)
        return self._property(statement, binding)

    def _negation(self, part: Statement, binding: Binding) -> Finding:
        """The truth of `not part`."""
        found = self.truth(part, binding)
        if found.verdict == "refuted" and self.question.is_for_all_states(part):
            found = replace(found, reason=f"The relation fails at {display.text(found.witness)}.")
        return _opposite(found)

    def _group(self, group: Group, binding: Binding) -> Finding:
        """One false part settles an `and`, and one true part an `or`. Otherwise all are needed."""
        parts = [self.truth(part, binding) for part in group.parts]
        decisive = [p for p in parts if p.verdict == ("refuted" if group.every else "holds")]
        if decisive:
            return min(decisive, key=lambda part: part.evidence == "numerical")
        if (doubt := _first(parts, "undecided")) is not None:
            return doubt
        reason = " ".join(dict.fromkeys(part.reason for part in parts))
        found = shown_by(self.decided(group.every, binding, reason), logic.show_each, self, parts)
        if any(part.evidence == "numerical" for part in parts):
            found = replace(found, evidence="numerical")
        return replace(found, witness={k: v for part in parts for k, v in part.witness.items()})

    def _some(self, part: Statement, binding: Binding) -> Finding:
        """Whether a statement is true of at least one choice of its equilibria."""
        names = quantifiers.subjects(self.question.notation, part)
        failures = {}
        for choice in self.bindings(names, binding):
            chosen = self.describe({name: choice[name] for name in names}) or "the point"
            if (found := self.truth(part, choice)).holds:
                found = shown_by(found, logic.show_for_one_choice, self, names, choice, found)
                return replace(found, reason=f"It is true of {chosen}. {found.reason}")
            failures[chosen] = found
        if not self.is_complete(names):
            return undecided(INCOMPLETE)
        work = (logic.show_for_every_choice, self, names, binding, list(failures.values()))
        if not failures:
            return shown_by(self.decided(False, binding, "There is no such equilibrium."), *work)
        if (doubt := _first(failures.values(), "undecided")) is not None:
            return undecided(doubt.reason)
        kinds = [found.evidence for found in failures.values() if found.evidence]
        reason = " ".join(
            [
                "No such equilibrium has that property.",
                *(found.reason for found in failures.values()),
            ]
        )
        evidence = max(kinds, key=STRONGEST_FIRST.index)
        return shown_by(Finding("refuted", evidence, reason, parts=failures), *work)

    def _relation(self, relation: Relation, binding: Binding) -> Finding:
        """A relation between two numbers, by the exact sign of their difference."""
        left, right = self.here.value(relation.left), self.here.value(relation.right)
        sign = self.sign(left - right, binding)
        if None in (sign, self.sign(left, binding), self.sign(right, binding)):
            return undecided("One side is undefined, or the two are too close to compare.")
        sides = [display.text(self.number(side, binding)) for side in (left, right)]
        reason = f"Both sides are {sides[0]}."
        if sign:
            reason = f"The left side is {sides[0]}, and the right side {sides[1]}."
        found = self.decided(sign in SIGNS[relation.sign], binding, reason)
        return shown_by(found, relations.show_relation, self, relation, binding)

    def _for_all_states(
        self, statement: Statement, binding: Binding, where: list[Statement]
    ) -> Finding:
        """Whether a relation is true at all states that meet the relations in `where`."""
        relation, *region = (
            self.exact(self.here.relation(each), binding) for each in (statement, *where)
        )
        region += self.here.at_totals()
        domain = self.here.domain(relation, *region)
        if isinstance(relation, sympy.Eq):
            found = identical(relation.rhs, relation.lhs, assuming=region, **domain)
        else:
            found = implies(region, relation, **domain)
        found = replace(found, evidence=found.evidence and self.evidence(binding))
        claim = (self, statement, where, binding)
        if found.holds:
            return shown_by(found, relations.show_for_all_states, *claim)
        return shown_by(found, relations.show_failing_state, *claim, found.witness)

    def _printed(self, printed: Printed, binding: Binding) -> Finding:
        """Whether a quantity has the printed digits."""
        if printed.quantity == Form("period"):
            return measures.period(self.flow, printed)
        if isinstance(printed.quantity, Form):
            if printed.quantity.partner:
                return further_values.of_two_parameters(self.here, printed)
            if printed.quantity.name not in OF_EQUILIBRIA:
                return further_values.of_orbits(self.here, printed)
            return bifurcation_values.judged(self.here, printed, printed.quantity)
        formula = self.here.value(printed.quantity)
        if self.sign(formula, binding) is None:
            return undecided("The quantity is undefined here, or cannot be told from 0.")
        is_exact = all(e is None or closed_form(e) for e in binding.values())
        value = self.exact(formula, binding) if is_exact else self.number(formula, binding)
        found = measures.compared(printed, value, self.evidence(binding))
        return shown_by(found, relations.show_printed, self, printed, binding, measures.ABOUT)

    def _stability(self, form: Form, binding: Binding) -> Finding:
        """The local type, or the global stability, of the equilibrium that a point stands for."""
        if (e := binding[form.point]) is None:
            if not (rests := counting.is_at_rest(self, form.point, binding)).holds:
                return rests
            if len(found := self.matches(form.point, binding)) != 1:
                return self._on_continuum(form, binding)
            (e,) = found
        if form.name in LOCAL:
            verdict = dynamics.local(self.flow, e, form.name)
        else:
            verdict = dynamics.attracts_all(self.flow, e, self.equilibria, self.thorough)
        if binding[form.point] is not None:
            return verdict
        return shown_by(verdict, logic.show_at_point, self, form.point, binding, e, verdict)

    def _on_continuum(self, form: Form, binding: Binding) -> Finding:
        """Stability at a point that is not isolated: we can only see whether a mode grows."""
        grows = clauses.read(sufficient(self.here, Form("unstable", form.point)))
        if form.name == "saddle" or not evaluation.is_true(grows, {}):
            return undecided(
                f"{form.point} is not an isolated equilibrium, so its type is unknown."
            )
        reason = f"An eigenvalue at {form.point} has a positive real part, so it is unstable."
        found = self.decided(form.name == "unstable", {}, reason)
        return shown_by(found, logic.show_growing_mode, self, form.point, binding)

    def _property(self, form: Form, binding: Binding) -> Finding:
        """A form about all solutions, such as `bounded` or `cycle`."""
        if form.name == "persistent" and self.model.is_autonomous:
            return self._persistent(form, binding)
        if not self.thorough and form.name in ("cycle", "bounded"):
            return dynamics.NOT_TRIED
        if form.name == "cycle":
            return self._cycle(form, binding)
        if form.name == "lyapunov" and isinstance(self.flow, ReducedModel):
            function = self._setting(binding).value(form.formula)
            e = binding[form.point] or next(iter(self.matches(form.point, binding)), None)
            if e is not None:
                return own_function_at_totals(self.flow, e, function)
        if form.name == "eventually" and self.model.is_autonomous:
            return self._eventually(form, binding)
        return self._certificate(form, binding)

    def _certificate(self, form: Form, binding: Binding) -> Finding:
        """The finding of the certificate for a form, whose script starts from the paper's terms."""
        found = certificate(self._setting(binding), form)
        return shown_by(found, logic.show_certificate, self, form, binding, found)

    def _eventually(self, form: Form, binding: Binding) -> Finding:
        """A solution that tends to an equilibrium beyond the bound; or else a certificate."""
        setting, (relation,) = self._setting(binding), form.relations
        lesser, greater = setting.sides(relation)
        allowed = SIGNS["<=" if "=" in relation.sign else "<"]
        if not (lesser - greater).free_symbols <= set(self.model.states):
            return self._certificate(form, binding)
        # A positive equilibrium is the plainest witness, as it is itself a solution.
        for e in sorted(self.equilibria, key=lambda e: not e.is_interior):
            sign = sign_at(e, lesser - greater)
            if (
                sign not in (*allowed, None)
                and (start := dynamics.reached(self.flow, e)) is not None
            ):
                function, side = (lesser, "above") if lesser.free_symbols else (greater, "below")
                fault = f"{display.text(function)} {side if sign else 'at'} that limit"
                start = replace(start, reason=f"{start.reason} The equilibrium has {fault}.")
                return shown_by(start, relations.show_at_limit, self, relation, binding, e, start)
        if not self.thorough:
            return dynamics.NOT_TRIED
        found = self._certificate(form, binding)
        settled = dynamics.settles(self.flow) if found.verdict == "undecided" else None
        if settled and (sign := sign_at(settled[0], lesser - greater)) is not None:
            found = _by_settling(*settled, true=sign in allowed)
            e, proof = settled
            return shown_by(found, relations.show_at_limit, self, relation, binding, e, proof)
        return found

    def _persistent(self, form: Form, binding: Binding) -> Finding:
        """Persistence: a start that dies out, a certificate, or an attracting equilibrium."""
        if (found := dynamics.dies_out(self.flow, self.equilibria)) is not None:
            return found
        if not self.thorough:
            return dynamics.NOT_TRIED
        found = self._certificate(form, binding)
        if found.verdict == "undecided" and (settled := dynamics.settles(self.flow)):
            e, proof = settled
            found = _by_settling(e, proof, true=dynamics.is_positive(e))
            return shown_by(found, solutions.show_signs_of_limit, self.flow, e, proof)
        return found

    def _cycle(self, form: Form, binding: Binding) -> Finding:
        """Whether there is a stable cycle: by a theorem if possible, and else by collocation."""
        if (settled := dynamics.settles(self.flow)) is not None:
            return _by_settling(*settled, true=False)
        if (proof := self._certificate(form, binding)).holds:
            return proof
        if cycles := dynamics.stable_cycles(self.flow):
            cycle = cycles[0]
            reason = (
                f"Collocation finds a stable cycle of period {cycle.period:.6g}, and a simulation "
                "of one period returns to its start."
            )
            extent = {"min": cycle.min, "max": cycle.max}
            found = Finding("holds", "numerical", reason, details=extent)
            return shown_by(found, solutions.show_stable_cycle, self.flow, cycle)
        if self.model.is_delayed:
            return undecided("Cycles are not sought in a model with delays.")
        if len(self.flow.states) == 1:
            found = Finding("refuted", "certified", "A single ordinary equation has no cycle.")
            return shown_by(found, solutions.show_single_equation, self.flow)
        is_planar, setting = len(self.flow.states) == 2, self._setting(binding)
        setting = setting._replace(model=self.flow)
        if is_planar and (none := certificate(setting, Form("dulac"))).holds:
            return _opposite(none)
        return undecided("No stable cycle was found, and none is ruled out.")

    def _setting(self, binding: Binding) -> Setting:
        """What a certificate needs, with the coordinates of the chosen equilibria put in."""

        def value(formula: sympy.Expr) -> sympy.Expr:
            return self.exact(self.here.value(formula), binding)

        def point(name: str) -> Point:
            return {x: self.exact(c, binding) for x, c in self.here.point(name).items()}

        return Setting(self.model, None, value, point, self.question.totals)


def _first(findings: Iterable[Finding], verdict: Verdict) -> Finding | None:
    """The first of some findings that has this verdict."""
    return next((found for found in findings if found.verdict == verdict), None)


def _opposite(found: Finding) -> Finding:
    """The finding on the negation of a statement."""
    swapped: dict[str, Any] = {"holds": "refuted", "refuted": "holds"}
    return replace(found, verdict=swapped.get(found.verdict, found.verdict), witness={})


def _by_settling(e: Equilibrium, proof: Finding, true: bool) -> Finding:
    """A verdict that follows because every positive start tends to one equilibrium."""
    reason = f"Every positive start tends to {display.text(e.state)}."
    parts = {"global stability": proof}
    return Finding(
        "holds" if true else "refuted", proof.evidence, reason, parts=parts, work=proof.write
    )

"""Decide a bifurcation at a formula, or its direction, at given values of the other parameters.

The bifurcation parameter becomes one more unknown, with one more equation: it equals the formula,
or the test function of the bifurcation is 0. The solutions are then the equilibria of an extended
model, which are found and written into a script as any others are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice
from typing import Any, NamedTuple

import sympy

from predprey import display
from predprey.claims.bifurcations import directions
from predprey.claims.bifurcations.conditions import Condition, Derivation, test_function
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.bifurcations import AtBifurcation
from predprey.claims.meaning.instance import ABSENT, INCOMPLETE, UNMET, evidence_of, sign_at
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import (
    MEASURES,
    SIGNS,
    Group,
    Not,
    Relation,
    Statement,
    is_relational,
    leaves,
)
from predprey.claims.scripts.terms import Terms
from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place, shown_by
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding import clauses, evaluation
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.finding import Evidence, Finding
from predprey.model.formulas.singular import substituted
from predprey.model.model import Model
from predprey.model.script import Equations
from predprey.scripts.sheet import Sheet
from predprey.steady.equilibria import equilibria_in_all_states


class _Outcome(NamedTuple):
    """What the conditions give at one solution.

    It is "passed" if they all hold, "failed" if one refutes the claim, "degenerate" if one is on
    its border, and "left out" if the claim is not about this solution. Unless it has passed,
    `number` numbers the condition at which it stopped; -1 stands for the hypotheses.
    """

    e: Equilibrium
    kind: str
    number: int = -1
    reason: str = ""
    evidence: Evidence = "certified"


def judged(question: Question, claim: AtBifurcation) -> Finding:
    """The verdict where only the bifurcation parameter varies; or else ABSENT or UNMET."""
    question = claim.released(question)
    extended = _Extended(Sheet(), question, claim)
    if not all(is_true for _, is_true in extended.at_formula()):
        return UNMET
    outcomes = [extended.outcome(e) for e in extended.candidates]
    by_kind = {o.kind: o for o in reversed(outcomes)}  # the first of each kind
    decisive = by_kind.get("failed" if claim.every else "passed")
    if decisive is None and "degenerate" in by_kind:
        return undecided(by_kind["degenerate"].reason)
    if decisive is None and not extended.equilibria.complete:
        return undecided(INCOMPLETE)
    shown = decisive or by_kind.get("passed") or by_kind.get("failed")
    if shown is None and not claim.claims_existence:
        return UNMET if any(o.number < 0 for o in outcomes) else ABSENT
    if shown is None:
        found = Finding("refuted", "certified", extended.absence())
    else:
        kinds = {o.evidence for o in ([decisive] if decisive else outcomes)}
        found = Finding(
            "holds" if shown.kind == "passed" else "refuted",
            "numerical" if "numerical" in kinds else "certified",
            shown.reason,
            {} if shown.kind == "passed" else extended.witness(shown.e),
        )
    written = [decisive] if decisive else outcomes
    return shown_by(found, _write, question, claim, written, decisive is None)


def _write(
    sheet: Sheet, question: Question, claim: AtBifurcation, outcomes: list[_Outcome], are_all: bool
) -> None:
    """Write the script, for one solution or for all."""
    sheet.new_section()
    extended = _Extended(sheet, question, claim)
    for relation, _ in extended.at_formula():
        sheet.check(sheet.code(relation), "the claim covers that value")
    if are_all:
        extended.show_complete([outcome.e for outcome in outcomes])
    for outcome in outcomes:
        extended.show(outcome)


@dataclass(frozen=True)
class _Extended:
    """The model with the bifurcation parameter as one more unknown, as it stands on a sheet."""

    sheet: Sheet
    question: Question
    claim: AtBifurcation

    @cached_property
    def terms(self) -> Terms:
        """The claim's model and terms, in the script."""
        return Terms.of(self.sheet, self.question)

    @cached_property
    def flow(self) -> Equations:
        """The model's own equations."""
        return self.terms.equations.without_delay()

    @cached_property
    def stars(self) -> dict[sympy.Symbol, sympy.Symbol]:
        """The state of each coordinate that is given as "*"."""
        return self.question.unknowns(self.claim.measure.point)

    @cached_property
    def zeros(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The states that the point lacks, each with the value 0."""
        absent = self.question.absent_states(self.claim.measure.point)
        return {x: sympy.S.Zero for x in self.flow.states if x in absent}

    def _there(self, formula: sympy.Expr) -> sympy.Expr:
        """Return a formula in the script's variables on the point's face, and in the states."""
        sheet, values = self.sheet, self.stars | self.zeros
        value = sheet.value(formula)
        used = {s: new for s, new in values.items() if value.has(s)}
        if (value := substituted(value, used)) is None:
            raise ComputationError("a formula is undefined at that equilibrium")
        if not used:
            return formula
        if formula.free_symbols >= used.keys() and all(
            s in used or not sheet.value(s).has(*used) for s in formula.free_symbols
        ):
            return formula.xreplace(used)
        code = sheet.code(formula) if formula.is_symbol else f"({sheet.code(formula)})"
        return sheet.alias(f"{code}.subs({sheet.code(used)})", value)

    @cached_property
    def _gaps(self) -> dict[sympy.Symbol, sympy.Expr]:
        """By how much each state misses its formula, if it has one other than 0."""
        point = self.terms.coordinates(self.claim.measure.point).items()
        return {x: x - c for x, c in point if x not in self.zeros and c not in self.stars}

    @cached_property
    def system(self) -> System:
        """The extended model: the point's equations, and one for the parameter."""
        sheet, claim, flow = self.sheet, self.claim, self.flow
        present = [x for x in flow.states if x not in self.zeros]
        equations = {x: flow.rate(x) for x in present} if self.stars else dict(self._gaps)
        if claim.value is None:
            equations[claim.parameter] = test_function(flow, claim.measure.name)
        else:
            equations[claim.parameter] = claim.parameter - self.terms.formula(claim.value)
        column = sympy.Matrix([self._there(formula) for formula in equations.values()])
        note = (
            f"each zero gives {claim.measure.point}, and the value of {sheet.code(claim.parameter)}"
        )
        extended = sheet.let("extended", column, note)
        signed = [x.name for x in equations if sheet.assumption(x) == "real"]
        rates = zip(equations, map(reduced, sheet.value(extended)), strict=True)
        model = Model({x.name: rate for x, rate in rates}, signed=signed)
        return System(Equations(sheet, tuple(equations), extended, {}), model)

    @cached_property
    def equilibria(self) -> Equilibria:
        """The solutions of the extended model."""
        return equilibria_in_all_states(self.system.model)

    @cached_property
    def _may_vanish(self) -> list[sympy.Symbol]:
        """The states that may have reached 0, as they do at a transcritical point."""
        states = self.system.equations.states[:-1]
        is_transcritical = self.claim.measure.name == "transcritical"
        return [x for x in states if is_transcritical and self.sheet.assumption(x) != "real"]

    @property
    def candidates(self) -> list[Equilibrium]:
        """The solutions that have the species of the point."""
        return [e for e in self.equilibria if set(e.absent) <= set(self._may_vanish)]

    def at_formula(self) -> list[tuple[Any, bool]]:
        """Return what is assumed of the formula's value, if the point is said to exist there.

        Each relation is in the script's variables, and comes with its truth.
        """
        claim, sheet = self.claim, self.sheet
        if not claim.claims_existence:
            return []
        value = self.terms.formula(claim.value)
        if not sheet.value(value).is_number:
            raise ComputationError(f"the formula for {claim.parameter} depends on it")
        relations = [] if claim.is_real else [sympy.Gt(value, 0, evaluate=False)]
        for hypothesis in self._relations()[: len(claim.where)]:
            code = f"({sheet.code(relation := self.terms.relation(hypothesis))})"
            there = {claim.parameter: value}
            truth = sheet.value(relation).xreplace(sheet.value(there))
            relations.append(sheet.alias(f"{code}.subs({sheet.code(there)})", truth))
        is_real = bool(sheet.value(value).is_real)
        return [
            (each, is_real and evaluation.is_true(clauses.read(sheet.value(each)), {}))
            for each in relations or [sympy.true]
        ]

    # One solution

    def _relations(self) -> list[Statement]:
        """The hypotheses. ComputationError unless they are relations in this point alone."""
        notation, name = self.question.notation, self.claim.measure.point
        for hypothesis in self.claim.where:
            others = set(quantifiers.subjects(notation, hypothesis)) - {name}
            is_plain = is_relational(hypothesis) and not quantifiers.has_states(
                notation, hypothesis
            )
            if not is_plain or any(quantifiers.is_starred(notation, other) for other in others):
                raise ComputationError("only relations can be tested at a bifurcation")
        positive = [
            Relation(c, ">", sympy.S.Zero) for c, x in self.stars.items() if self._is_signed(x)
        ]
        return [*self.claim.where, *positive]

    def _is_signed(self, state: sympy.Symbol) -> bool:
        return state.name in self.question.model.signed

    def _difference(self, relation: Relation) -> sympy.Expr:
        return self._there(self.terms.formula(relation.left) - self.terms.formula(relation.right))

    def _sign(self, e: Equilibrium, formula: sympy.Expr) -> int:
        """Return the sign at a solution. It is 0 if a narrow enclosure contains 0."""
        sign = sign_at(e, self.sheet.value(self._there(formula)))
        if sign is None and e.point is not None and e.point.minimal.degree() <= 2:
            raise ComputationError("a formula is undefined at that equilibrium")
        return sign or 0

    def _is_true(self, e: Equilibrium, statement: Statement) -> bool:
        if isinstance(statement, Group):
            return (all if statement.every else any)(self._is_true(e, p) for p in statement.parts)
        if isinstance(statement, Not):
            return not self._is_true(e, statement.part)
        assert isinstance(statement, Relation)
        return self._sign(e, self._difference(statement)) in SIGNS[statement.sign]

    def _conditions(self, e: Equilibrium) -> Iterator[Condition]:
        """Yield all that the claim asks of a solution."""
        claim, flow = self.claim, self.flow
        absent = [x for x in flow.states if x in self.zeros or x in e.absent]
        derivation = Derivation(
            flow,
            claim.parameter,
            dict.fromkeys(absent, sympy.S.Zero),
            is_zero=lambda value: self._sign(e, value) == 0,
            absent=[x for x in absent if not self._is_signed(x)],
            arriving=[x for x in e.absent if x in self.stars.values()],
        )
        for x, gap in self._gaps.items() if self.stars else ():
            yield Condition(gap, "==", f"the error of {x}", "the formulas fit", "existence")
        solved = self.system.equations.states if self.stars else ()
        for x, condition in zip(flow.states, derivation.at_rest(), strict=True):
            if x not in solved and self.sheet.value(condition.formula) != 0:
                yield condition._replace(role="existence") if self.stars else condition
        conditions = derivation.conditions(claim.measure, every=claim.value is None)
        # For a direction, the first condition is the last equation of the extended model.
        yield from islice(conditions, 1 if claim.value is None else 0, None)

    def outcome(self, e: Equilibrium) -> _Outcome:
        """Test the hypotheses at a solution, and then each condition in turn."""
        claim, evidence = self.claim, evidence_of(e)
        if not all(self._is_true(e, hypothesis) for hypothesis in self._relations()):
            return _Outcome(e, "left out")
        # Such a point belongs to the claim only if the branch of the claim's point ends in it.
        is_on_boundary = any(x in self.stars.values() for x in e.absent)
        for index, condition in enumerate(self._conditions(e)):
            sign = self._sign(e, condition.formula)
            value = self.sheet.value(self._there(condition.formula))
            if sign == 0 and value != 0 and (e.point is None or e.point.minimal.degree() > 2):
                evidence = "numerical"  # as a script cannot show that an enclosed number is 0
            if sign in SIGNS[condition.sign]:
                continue
            number = display.text(e.value(value) if sign else 0)
            reason = f"At {self._place(e)}, {condition.name} is {number}."
            is_of_kind = condition.role == "kind" and (claim.value is None or is_on_boundary)
            if is_of_kind or condition.role == "existence":
                return _Outcome(e, "left out", index, reason, evidence)
            if condition.role == "nondegeneracy" or (sign == 0 and condition.sign != "!="):
                reason = f"{reason} That is a degenerate case."
                return _Outcome(e, "degenerate", index, reason, evidence)
            return _Outcome(e, "failed", index, f"{reason} {self._denial(condition)}", evidence)
        if self._needs_numerics:
            return self._by_numerics(e)
        what = f"{claim.measure.direction} {MEASURES[claim.measure.name].words}".strip()
        reason = f"At {self._place(e)}, the conditions for a {what} hold."
        return _Outcome(e, "passed", -1, reason, evidence)

    def _denial(self, condition: Condition) -> str:
        measure = self.claim.measure
        what = MEASURES[measure.name].words
        if condition.role == "direction":
            return f"So that {what} is {directions.OPPOSITE[measure.direction]}."
        return f"So that is no {what}."

    @property
    def _needs_numerics(self) -> bool:
        """Whether the claim is on the direction of a Hopf point with more than two states."""
        measure = self.claim.measure
        return measure.name == "hopf" and bool(measure.direction) and len(self.flow.states) > 2

    def _by_numerics(self, e: Equilibrium) -> _Outcome:
        parameter = self.claim.parameter.name
        point = directions.hopf_point(self.question.model, parameter, e.state[parameter], e.state)
        found = directions.judged(self.claim.measure.direction, point)
        kind = {"holds": "passed", "refuted": "failed"}.get(found.verdict, "degenerate")
        reason = f"There is a Hopf point at {self._place(e)}. {found.reason}"
        return _Outcome(e, kind, -1, reason, "numerical")

    def _state(self, e: Equilibrium) -> dict[str, Any]:
        return {x.name: e.state.get(x.name, 0) for x in self.flow.states}

    def _place(self, e: Equilibrium) -> str:
        parameter, name = self.claim.parameter, self.claim.measure.point
        state = display.text(tuple(self._state(e).values()))
        return f"{parameter} = {display.text(e.state[parameter.name])} and {name} = {state}"

    def witness(self, e: Equilibrium) -> dict[str, Any]:
        """The parameter and the coordinates of a solution."""
        parameter, name = self.claim.parameter.name, self.claim.measure.point
        coordinates = {f"{name}.{x}": value for x, value in self._state(e).items()}
        return {parameter: e.exact_state[parameter], **coordinates}

    def absence(self) -> str:
        """The reason of a refutation where no solution has the species of the point."""
        return f"There is no equilibrium {self.claim.measure.point} at that value."

    # The script

    def show_complete(self, found: list[Equilibrium]) -> None:
        """Show that these are all the solutions with the species of the point."""
        if not self.stars and self.claim.value is not None and len(found) == 1:
            value = self.sheet.value(self._there(self.terms.formula(self.claim.value)))
            if value.is_number:  # then the formulas give just one point
                return
        for size in range(len(self._may_vanish) + 1):
            for absent in combinations(self._may_vanish, size):
                on_face = [e for e in found if set(e.absent) == set(absent)]
                self.system.show_all(on_face, absent, "point")

    def show(self, outcome: _Outcome) -> None:
        """Show the conditions at a solution, as far as they settle its outcome."""
        e = outcome.e
        place = self.system.equilibrium(e, "point")
        present = [x for x in self.system.equations.states if x not in e.absent]
        self.system.show_positive(place, [x for x in present if self.sheet.assumption(x) != "real"])
        if outcome.kind != "left out" or outcome.number < 0:
            for relation in leaves(*self._relations()):
                assert isinstance(relation, Relation)
                self._show_sign(place, e, self._difference(relation), "for a hypothesis")
        if outcome.kind == "left out" and outcome.number < 0:
            return
        for index, condition in enumerate(self._conditions(e)):
            if index == outcome.number:
                self._show_sign(
                    place, e, condition.formula, f"it is false that {condition.meaning}"
                )
                return
            if outcome.kind == "passed" or self.claim.measure.direction:
                self._show_sign(place, e, condition.formula, condition.meaning)
        if self._needs_numerics:
            values = {x: place.values.get(x, 0) for x in (*self.flow.states, self.claim.parameter)}
            is_claimed = outcome.kind == "passed"
            direction = self.claim.measure.direction
            direction = direction if is_claimed else directions.OPPOSITE[direction]
            numbers = replace(place, exact=(self.zeros, *place.exact), values=values)
            directions.show_at_place(self.flow, numbers, direction)

    def _show_sign(self, place: Place, e: Equilibrium, formula: sympy.Expr, note: str) -> None:
        directions.show_sign(place, self._there(formula), self._sign(e, formula), note)

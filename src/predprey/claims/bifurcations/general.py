"""Prove a bifurcation at a formula, or its direction, for all values of the other parameters.

The equations of the equilibrium and of the bifurcation are solved, so that every condition becomes
a rational function of the symbols that remain free. One that must not vanish may still do so on a
*thin set*, given by one more equation. That is allowed, and the finding names the equation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

import sympy

from predprey import display
from predprey.claims.bifurcations.conditions import Condition, Derivation, test_function
from predprey.claims.bifurcations.parametrisation import LinearSolver, Solution, factors_of
from predprey.claims.bifurcations.solving import Solving
from predprey.claims.meaning.bifurcations import AtBifurcation
from predprey.claims.meaning.question import Question
from predprey.claims.prove import proofs
from predprey.claims.read.forms import MEASURES
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.inequalities import implies
from predprey.exact.signs.showing import show_implies
from predprey.finding import Finding
from predprey.model.model import is_rational
from predprey.scripts.sheet import Sheet

THIN = "it may be degenerate only where"  # the label of that detail of a finding
_THEOREMS = {
    "hopf": "Hopf's theorem",
    "fold": "Sotomayor's theorem",
    "transcritical": "Sotomayor's theorem",
}
_MOST_SHOWN = 40  # operations in the equations of a thin set that a remark prints
_MOST_CANDIDATES = 4  # closed forms that are tried, where one equilibrium is enough


def proof(question: Question, claim: AtBifurcation) -> Finding:
    """Prove a claim. A refuted finding is only a lead, with values at which a condition fails."""
    question, found = claim.released(question), []
    if claim.measure.name == "hopf" and claim.measure.direction and len(question.model.states) != 2:
        return undecided("The first Lyapunov coefficient is found as a formula only in the plane.")
    for of_every in _ways(question, claim):
        for solution in _Argument.of(Sheet(), question, claim, of_every).solutions():
            found.append(_Argument.of(Sheet(), question, claim, of_every).finding(solution))
            if found[-1].holds:
                return found[-1]
    unsolved = undecided("The equations of the bifurcation could not be solved by formulas.")
    return found[0] if found else unsolved


def true_values(question: Question, claim: AtBifurcation) -> Iterator[sympy.Expr]:
    """Yield formulas for the parameter at which the test function of the bifurcation is 0."""
    return _Argument.of(Sheet(), claim.released(question), claim, of_every=True).critical_values()


def _ways(question: Question, claim: AtBifurcation) -> list[bool]:
    """Whether to argue about every equilibrium that exists, or to produce one; in turn."""
    if claim.claims_existence:
        return [False]
    return [True] if claim.every or not question.unknowns(claim.measure.point) else [True, False]


@dataclass(frozen=True, kw_only=True)
class _Argument(Solving):
    """The argument for one claim. Unless it is `of_every` equilibrium, it produces one."""

    claim: AtBifurcation

    @staticmethod
    def of(sheet: Sheet, question: Question, claim: AtBifurcation, of_every: bool) -> "_Argument":
        """Begin the argument on a sheet."""
        may_vanish = claim.measure.name == "transcritical"
        return _Argument(sheet, question, claim.measure.point, of_every, may_vanish, claim=claim)

    def further(self) -> list[Any]:
        """Return the equation of the bifurcation."""
        if self.claim.value is None:
            return [self._test]
        value = self.terms.formula(self.claim.value)
        return [sympy.Eq(self.claim.parameter, value, evaluate=False)]

    @cached_property
    def _test(self) -> Any:
        """That the test function of the bifurcation is 0 at the point."""
        sheet, measure = self.sheet, self.claim.measure
        test = test_function(self.terms.equations.without_delay(), measure.name)
        point = self.terms.point(measure.point)
        value = sheet.value(test).xreplace(sheet.value(point))
        there = sheet.alias(f"{sheet.code(test)}.subs({sheet.code(point)})", value)
        return sympy.Eq(there, 0, evaluate=False)

    def solutions(self) -> Iterator[Solution]:
        """Yield formulas for the coordinates and some parameters that meet the equations."""
        whole = self.solution(self.claim.parameter)
        if self.of_every or not self.coordinates:
            yield whole
            return
        solver = LinearSolver(self.coordinates, self.is_nonzero, whole=False)
        equations = self.gaps(map(self.rational, (*self.rest, self._test)))
        found = filter(self._may_be_positive, solver.solutions(equations, whole))
        yield from islice(found, _MOST_CANDIDATES)

    def critical_values(self) -> Iterator[sympy.Expr]:
        """Yield values of the parameter: in the other parameters, or else with the coordinates."""
        parameter = self.claim.parameter
        systems = {(*self.coordinates, parameter): [*self.rest, self._test]}
        systems[(parameter,)] = [self._test]
        for unknowns, equations in systems.items():
            solver = LinearSolver(unknowns, lambda *_: True, whole=False)
            for solution in filter(
                self._may_be_positive, solver.solutions(self.gaps(equations), {})
            ):
                if solution.get(parameter, 0) != 0:
                    yield solution[parameter]

    def _may_be_positive(self, solution: Solution) -> bool:
        """Whether no "*" coordinate is 0, which only a transcritical point allows."""
        has_zero = any(solution.get(c) == 0 for c in self.coordinates)
        return self.may_vanish or not has_zero

    # The conditions at a solution

    def _begin(self, solution: Solution) -> tuple[list[Any], Iterator[Condition]]:
        """Write a solution. Return what is given of the other symbols, and what is to be shown."""
        sheet, claim, measure = self.sheet, self.claim, self.claim.measure
        solved, point = self.solved(solution), self.terms.coordinates(self.name)
        place = solved.coordinates
        absent = [x for x, c in place.items() if sheet.value(c) == 0]
        derivation = Derivation(
            self.terms.equations.without_delay(),
            claim.parameter,
            solved.point,
            is_zero=lambda value: value == 0,
            absent=[x for x in absent if x.name not in self.question.model.signed],
            arriving=[x for x in absent if point[x] in self.coordinates],
            complete=True,
        )

        def conditions() -> Iterator[Condition]:
            if not self.of_every:
                for x in (x for x in place if x not in absent):
                    if x.name not in self.question.model.signed or point[x] in self.coordinates:
                        name = f"{measure.point}.{x}"
                        yield Condition(place[x], ">", name, "the point exists", "existence")
            if not self.of_every or not self.coordinates:
                yield from derivation.at_rest()
            yield from derivation.conditions(measure, every=claim.value is None)

        return solved.given, conditions()

    def _is_assumed(self, condition: Condition) -> bool:
        """Whether a condition only says where a claim about every such bifurcation applies."""
        return self.claim.value is None and (condition.sign, condition.role) == (">", "kind")

    def finding(self, solution: Solution) -> Finding:
        """Decide each condition in turn."""
        given, conditions = self._begin(solution)
        thin: dict[int, list[str]] = {}
        for i, condition in enumerate(conditions):
            value = self.sheet.value(condition.formula)
            if self._is_assumed(condition):
                given.append(condition.relation)
            elif condition.sign == "==" and value == 0:
                continue
            elif not (found := self.implies(given, condition.relation)).holds:
                if not self._fails_only_on_thin_set(given, condition):
                    return self._failure(found, condition, solution)
                factors = factors_of(value)
                factors = [f for f in factors if not self.implies(given, sympy.Ne(f, 0)).holds]
                thin[i] = self._equations(factors, condition)
                given.append(sympy.Ne(condition.formula, 0, evaluate=False))
        if (none := self.implies(given, sympy.false)).verdict != "refuted":
            is_empty = none == implies(False, True)
            return proofs.VACUOUS if is_empty else undecided("No values meet the hypotheses.")
        equations = " or ".join(dict.fromkeys(chain.from_iterable(thin.values())))
        details = {THIN: equations} if equations else {}
        work = partial(_write, self.question, self.claim, self.of_every, solution, tuple(thin))
        return Finding("holds", "proof", _reason(self.claim), details=details, work=work)

    def _equations(self, factors: list[sympy.Expr], condition: Condition) -> list[str]:
        """Return the equations of a thin set as text, or else say which quantity is 0 on it."""
        if sympy.count_ops(factors) > _MOST_SHOWN:
            return [f"{condition.name.rstrip(',')} is 0"]
        roots = {symbol: root for root, symbol in self.roots.items()}
        return [f"`{display.text(factor.xreplace(roots))} = 0`" for factor in factors]

    def _fails_only_on_thin_set(self, given: list[Any], condition: Condition) -> bool:
        value = self.sheet.value(condition.formula)
        if value.is_number or not is_rational(value) or condition.sign in ("==", ">="):
            return False
        if any(isinstance(each, sympy.Eq) for each in given):  # the symbols are not independent
            return False
        weak = condition._replace(sign=f"{condition.sign}=")
        return condition.sign == "!=" or (
            condition.role != "existence" and self.implies(given, weak.relation).holds
        )

    def _failure(self, found: Finding, condition: Condition, solution: Solution) -> Finding:
        """Return a lead with a value for every parameter, or else say where the proof stopped."""
        if found == implies(False, True):  # what the checker says of premises that nothing meets
            return proofs.VACUOUS
        if found.verdict != "refuted" or condition.role == "nondegeneracy":
            return undecided(f"It was not shown that {condition.name} is {condition.sign} 0.")
        values = dict(self.question.model.values) | {
            sympy.Symbol(name): sympy.S(value) for name, value in found.witness.items()
        }
        solved = {s.name: formula.xreplace(values) for s, formula in solution.items()}
        numbers = {name: value for name, value in solved.items() if value.is_real}
        return Finding("refuted", None, "", {**found.witness, **numbers})

    def write(self, solution: Solution, thin: Sequence[int]) -> None:
        """Write the script. `thin` has the numbers of the conditions that a thin set may fail."""
        sheet, measure = self.sheet, self.claim.measure
        given, conditions = self._begin(solution)
        self.show_solution(solution)
        sheet.comment(f"The conditions of {_THEOREMS[measure.name]}:")
        for i, condition in enumerate(conditions):
            if self._is_assumed(condition):
                given.append(condition.relation)
                continue
            if i in thin:
                note = f"{condition.meaning}, except on a thin set"
                sheet.check(f"factor({sheet.code(condition.formula)}) != 0", note)
                given.append(sympy.Ne(condition.formula, 0, evaluate=False))
            if i not in thin or condition.sign != "!=":
                show_implies(sheet, given, condition.relation, condition.meaning)


def _write(
    question: Question,
    claim: AtBifurcation,
    of_every: bool,
    solution: Solution,
    thin: Sequence[int],
    sheet: Sheet,
) -> None:
    _Argument.of(sheet, question, claim, of_every).write(solution, thin)


def _reason(claim: AtBifurcation) -> str:
    """Say what a proof has shown."""
    measure, sentences = claim.measure, []
    if claim.value is not None and measure.name == "hopf":
        sentences.append(
            "A pair of eigenvalues crosses the imaginary axis there at non-zero speed."
        )
    elif claim.value is not None:
        what = MEASURES[measure.name].words
        sentences.append(f"An eigenvalue is 0 there, and Sotomayor's conditions for a {what} hold.")
    if measure.direction:
        name = "first Lyapunov" if measure.name == "hopf" else "quadratic"
        sign = "negative" if measure.direction in ("supercritical", "forward") else "positive"
        sentences.append(f"The {name} coefficient is {sign}.")
    return " ".join(sentences)

"""Prove that the premises of a question imply a goal, and write that proof into a script.

A goal is a function of a question. For the question itself it gives relations for the solver, and
for its `Derivation` it gives the same relations in the variables of the script.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.prove.conditions import premises, sufficient
from predprey.claims.prove.derivation import Derivation
from predprey.claims.read.forms import TRUE, Statement
from predprey.errors import ComputationError, InputError
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.clauses import ANY, NONNEGATIVE
from predprey.exact.deciding.identities import identical
from predprey.exact.deciding.inequalities import by_plain_form, implies
from predprey.exact.deciding.procedures.solver import budget
from predprey.exact.deciding.statements import listed
from predprey.exact.signs.showing import show_equal, show_implies
from predprey.finding import Finding, all_of
from predprey.model.model import is_rational
from predprey.scripts.sheet import Sheet

logger = logging.getLogger(__name__)
STEP_SECONDS = 1.5  # of the solver's processor time, for one attempt
_SHORT_SEARCH = 12  # steps for a plain form: enough to factor, and to use a few hypotheses
_LONGEST_PREMISES = 500  # operations; the solver cannot tell whether longer ones can all be true
VACUOUS = undecided(
    "Nothing meets the hypotheses where the points exist, so the claim says nothing."
)


class Implication(NamedTuple):
    """Relations that are to follow from the premises of a question, and from those `given`."""

    wanted: Any
    given: Sequence[Any] = ()


Goal = Callable[[Question], Implication]
Attempt = Callable[[], Finding]


def attempt(method: Attempt, proofs: int = 1) -> Finding:
    """The outcome of a method that needs so many proofs, within its share of the solver's time."""
    try:
        with budget(proofs * STEP_SECONDS):
            return method()
    except (ComputationError, InputError) as error:
        logger.debug("A proof gave up: %s", error)
        return undecided(f"A method gave up: {error}.")


def in_turn(steps: Mapping[str, Finding]) -> Finding:
    """The finding on the steps of one proof, whose reasons are read one after the other."""
    found = all_of(steps)
    if not found.holds:
        return next(step for step in steps.values() if step.verdict == found.verdict)
    return replace(found, reason=" ".join(step.reason for step in steps.values()), parts={})


def statement_goal(statement: Statement) -> Goal:
    """The goal that a statement is true."""
    return partial(_sufficient_for, statement)


def _sufficient_for(statement: Statement, question: Question) -> Implication:
    return Implication(sufficient(question, statement))


def is_evident(question: Question, conclusion: Any, *more: Any) -> bool:
    """Whether a short search for a plain form, and no solver, shows that a statement follows."""
    wanted = [*listed(conclusion), *where_defined(conclusion)]
    return _has_plain_form(question, [*premises(question), *more], wanted)


def _has_plain_form(question: Question, given: list[Any], wanted: list[Any]) -> bool:
    signs = question.domain(wanted, given)
    domain = dict.fromkeys(signs["nonnegative"], NONNEGATIVE) | dict.fromkeys(signs["real"], ANY)
    reading = len(sympy.And.make_args(sympy.And(*wanted)))  # each part takes one step to be read
    return by_plain_form(given, wanted, domain, _SHORT_SEARCH + reading)


def where_defined(statements: Any) -> list[Any]:
    """Relations under which every formula in some statements has a real value."""
    whole = sympy.Tuple(*listed(statements))
    found = [f.args[0] > 0 for f in sorted(whole.atoms(sympy.log), key=str)]
    for power in sorted(whole.atoms(sympy.Pow), key=str):
        if not power.exp.is_Integer:
            found.append(power.base >= 0 if power.exp.is_positive else power.base > 0)
        elif power.exp < 0:
            found.append(sympy.Ne(power.base, 0))
    return found


def follows(question: Question, conclusion: Any, *more: Any) -> Finding:
    """Whether the premises of a question, and perhaps more, imply a sympy statement.

    The finding has no script, as nothing says how the statement was derived. `prove` gives one.
    """
    return _decided(question, conclusion, more, lambda: _by_solver(question, conclusion, *more))


def _decided(question: Question, conclusion: Any, more: Sequence[Any], solver: Attempt) -> Finding:
    """Try a short search for a plain form, and then the solver."""
    if is_evident(question, conclusion, *more):
        return Finding("holds", "proof", "It has a form in which the sign of each term is plain.")
    return replace(solver(), work=None)


def _by_solver(question: Question, conclusion: Any, *more: Any) -> Finding:
    given = [*premises(question), *more]
    found = implies(given, conclusion, **question.domain(conclusion, *given))
    contradiction = implies(False, True)  # what the checker says of premises that nothing meets
    return VACUOUS if found == contradiction else found


def vacuous(question: Question) -> Finding:
    """VACUOUS, with a script, if it is found that nothing meets the premises of a question."""
    given = _shortest(premises(question))
    found = implies(given, True, **question.domain(*given))
    is_plain = found.verdict == "undecided" and _has_plain_form(question, given, [sympy.false])
    if found == implies(False, True) or is_plain:
        found = VACUOUS
    return _with_script(found, question, statement_goal(TRUE), "")


def _shortest(given: list[Any]) -> list[Any]:
    """Some premises, less the longest ones if they are together too long for the solver."""
    given = list(given)
    while sympy.count_ops(sympy.Tuple(*given)) > _LONGEST_PREMISES:
        given.remove(max(given, key=sympy.count_ops))
    return given


def prove(question: Question, goal: Goal, reason: str) -> Finding:
    """Whether a goal follows. A proof gets the `reason`, and a script."""
    wanted, given = goal(question)
    return _with_script(follows(question, wanted, *given), question, goal, reason)


def prove_equations(question: Question, goal: Goal, reason: str) -> Finding:
    """Like `prove`, for a goal that is a list of equations. They may be of any functions."""
    equations, more = goal(question)
    left, right = [each.lhs for each in equations], [each.rhs for each in equations]
    given = [*premises(question), *more]
    sides = (right[0], left[0]) if len(equations) == 1 else (left, right)
    solver = partial(identical, *sides, assuming=given, **question.domain(left, right, given))
    return _with_script(_decided(question, equations, more, solver), question, goal, reason)


def _with_script(found: Finding, question: Question, goal: Goal, reason: str) -> Finding:
    if found.holds:
        work = partial(write_goal, question, goal, reason)
        return replace(found, reason=reason, details={}, work=work)
    if found == VACUOUS:
        return replace(found, work=partial(_write_contradiction, question, goal))
    return found


def write_goal(question: Question, goal: Goal, reason: str, sheet: Sheet) -> None:
    """Write the lines that derive the premises and the goal, and that show the implication."""
    derivation = Derivation.of(sheet, question)
    given = derived_premises(derivation)
    wanted, more = goal(derivation)
    sheet.comment(reason)
    show(derivation, wanted, [*given, *more])


def _write_contradiction(question: Question, goal: Goal, sheet: Sheet) -> None:
    derivation = Derivation.of(sheet, question)
    given = [*derived_premises(derivation), *goal(derivation).given]
    facts = [*map(sheet.code, question.signs), *(f"{name} exists" for name in question.points)]
    facts += [f"{name} does not exist" for name in question.absent]
    sheet.comment(f"It cannot happen under the hypotheses that {' and '.join(facts)}.")
    show(derivation, sympy.false, given)


def derived_premises(question: Derivation) -> list[Any]:
    """The premises in the variables of a script, with a comment on each point that is assumed."""
    sheet, given = question.sheet, premises(question)
    for name in question.points:
        point = question.point(name)
        formulas = [c for c in question.populated(point) if not question.is_positive(c)]
        facts = ["its coordinates are positive"] if formulas else []
        if question.unknowns(name):
            facts.append("every rate is 0 there")
        if facts and ("assumed", name) not in sheet.memo:
            sheet.memo["assumed", name] = True
            sheet.comment(f"Where {name} exists, {' and '.join(facts)}.")
    return given


def show(question: Derivation, wanted: Any, given: Sequence[Any], note: str = "") -> None:
    """Write that some relations follow from others: the equations first, and then the rest."""
    sheet = question.sheet
    given = [relation for relation in given if not _is_identity(sheet, relation)]
    parts = [part for each in listed(wanted) for part in sympy.And.make_args(each)]
    parts = [each for part in parts for each in _sharpened(question, part, given)]
    equations = [part for part in parts if isinstance(part, sympy.Eq)]
    others = [part for part in parts if part not in equations and not _is_needless(part, parts)]
    for rates, entries in question.terms.rate_columns():
        at_rest = [sympy.Eq(entry, 0, evaluate=False) for entry in entries]
        if all(each in equations and _is_identity(sheet, each) for each in at_rest):
            sheet.check(f"{sheet.code(rates)}.applyfunc(cancel).is_zero_matrix", "an equilibrium")
            equations = [each for each in equations if each not in at_rest]
    for equation in equations:
        show_equal(sheet, equation.lhs, equation.rhs, given, "" if others else note)
        note = note if others else ""
    if others:
        show_implies(sheet, given, sympy.And(*others), note)


def _sharpened(question: Derivation, wanted: Any, given: Sequence[Any]) -> Sequence[Any]:
    """The parts of a statement. Of an `or`, those of the first option that is evident."""
    if not isinstance(wanted, sympy.Or):
        return [wanted]
    values = question.sheet.value(list(given))
    for option in wanted.args:
        if _has_plain_form(question, values, [question.sheet.value(option)]):
            parts = sympy.And.make_args(option)
            return [each for part in parts for each in _sharpened(question, part, given)]
    return [wanted]


def _is_needless(part: Any, parts: list[Any]) -> bool:
    """Whether a statement is simply true, or says that a formula of known sign is not 0."""
    if isinstance(part, sympy.Ne):
        strict = (each.gts - each.lts for each in parts if isinstance(each, sympy.Gt | sympy.Lt))
        return any(gap in (part.lhs - part.rhs, part.rhs - part.lhs) for gap in strict)
    return bool(part == sympy.true)


def _is_identity(sheet: Sheet, relation: Any) -> bool:
    """Whether a relation is an equation of rational functions that is true for all values."""
    if not isinstance(relation, sympy.Eq):
        return False
    gap = sheet.value(relation.lhs - relation.rhs)
    return is_rational(gap) and reduced(gap) == 0

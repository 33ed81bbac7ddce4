"""The methods of proof for `equilibrium`, `exists`, `not exists`, `unique` and counts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.question import Question
from predprey.claims.prove import conditions
from predprey.claims.prove.conditions import sufficient
from predprey.claims.prove.equilibria.change_of_sign import by_change_of_sign
from predprey.claims.prove.equilibria.upper_bounds import at_most
from predprey.claims.prove.implication import (
    VACUOUS,
    Attempt,
    Implication,
    attempt,
    in_turn,
    is_evident,
    prove,
    prove_equations,
    statement_goal,
    where_defined,
)
from predprey.claims.read.forms import TRUE, Count, Form, Not, Statement
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet


def equilibrium(question: Question, form: Form) -> Iterator[Attempt]:
    """Show that the formulas of a point make every rate 0."""
    name = form.point
    if not question.unknowns(name):
        yield lambda: prove_equations(question, at_rest_goal(name), f"Every rate is 0 at {name}.")
    elif _fitting(name, question).wanted:
        reason = f"Every equilibrium with the species of {name} has this form."
        yield lambda: prove(question, partial(_fitting, name), reason)
    else:
        yield from exists(question, replace(form, name="exists"))


def at_rest_goal(name: str) -> partial[Implication]:
    """The goal that every rate is 0 at a point."""
    return partial(_at_rest, name)


def _at_rest(name: str, question: Question) -> Implication:
    rates = question.rates_at(question.point(name))
    return Implication([sympy.Eq(rate, 0, evaluate=False) for rate in rates])


def _fitting(name: str, question: Question) -> Implication:
    """With a "*" in it, the formulas must fit every equilibrium that has the same states absent."""
    point, unknowns = question.point(name), question.unknowns(name)
    other = {x: c and question.notation.coordinate(name, x) for x, c in point.items()}
    formulas = {x: c for x, c in point.items() if c != 0 and c not in unknowns}
    fits = [sympy.Eq(other[x], c, evaluate=False) for x, c in formulas.items()]
    return Implication(fits, [*conditions.at_rest(question, other), *question.at_totals(other)])


def exists(question: Question, form: Form) -> Iterator[Attempt]:
    """Show that a point exists: by a formula for it, or by a change of sign."""
    name = form.point
    is_assumed = name in question.points or Form("exists", name) in question.hypotheses
    if is_assumed and question.unknowns(name):
        yield lambda: prove(
            question, statement_goal(TRUE), f"The hypotheses say that {name} exists."
        )
    has_formula = sufficient(question, form) != sympy.false
    reason = f"There is a formula for {name}, and the states in it are real and positive."
    by_formula = partial(prove, question, statement_goal(form), reason)
    known = conditions.closed_forms(question, name) if question.unknowns(name) else []
    has_roots = any(not c.is_rational_function() for point in known for c in point.values())
    if has_formula and not has_roots:
        yield by_formula
    if question.is_pattern(name) and question.unknowns(name):
        yield from by_change_of_sign(question, name)
    if has_formula and has_roots:  # a change of sign is the shorter proof
        yield by_formula


def absent(question: Question, claim: Not) -> Iterator[Attempt]:
    """Show that no equilibrium fits a point with a "*" in it."""
    assert isinstance(claim.part, Form)
    name = claim.part.point
    yield lambda: at_most(question, name, 0)
    reason = f"The equations of {name} have no positive solution."
    yield lambda: prove(question, statement_goal(claim), reason)


def by_absence(question: Question, claim: Statement) -> Finding:
    """Show what follows from "E exists", by showing that there is no such point otherwise."""
    if quantifiers.has_states(question.notation, claim):
        return undecided("")
    for name in sorted(quantifiers.said_to_exist(*question.hypotheses) - set(question.points)):
        if question.unknowns(name) and is_evident(
            question, where_defined(question.relation(claim))
        ):
            others = tuple(
                h
                for h in question.hypotheses
                if h not in (Form("exists", name), Form("unique", name))
            )
            otherwise = replace(question, hypotheses=(*others, Not(claim)), assumed=question.points)
            if (found := at_most(otherwise, name, 0)).holds:
                reason = f"{name} cannot exist otherwise. {found.reason}"
                return replace(found, reason=reason, work=partial(_write_otherwise, name, found))
    return undecided("")


def _write_otherwise(name: str, found: Finding, sheet: Sheet) -> None:
    sheet.comment(f"Suppose that the conclusion is false. Then {name} does not exist, as follows.")
    found.write(sheet)


def unique(question: Question, form: Form) -> Iterator[Attempt]:
    """Show that a point exists, and that there is at most one equilibrium with its species."""
    alone = attempt(lambda: at_most_one(question, form.point))
    yield lambda: undecided("") if alone.holds else alone
    for method in exists(question, replace(form, name="exists")):
        yield partial(_with_existence, method, {"at most": alone})


def _with_existence(method: Attempt, upper: dict[str, Finding]) -> Finding:
    return in_turn({"at least": method(), **upper})


def at_most_one(question: Question, name: str) -> Finding:
    """Whether at most one equilibrium has the species of a point."""
    if conditions.two_of(question, name) is None:
        return undecided("")
    if (found := at_most(question, name, 1)).holds:
        return found
    reason = f"Any two equilibria with the species of {name} are equal."
    found = prove(question, partial(_both_equal, name), reason)
    return undecided("No such equilibrium exists.") if found == VACUOUS else found


def _both_equal(name: str, question: Question) -> Implication:
    pair = conditions.two_of(question, name)
    assert pair is not None
    return Implication(pair[1], pair[0])


def count(question: Question, claim: Count) -> Iterator[Attempt]:
    """Show a count of two or more: an upper bound, and a lower one from changes of sign."""
    name, allowed = claim.point, [n for n in range(claim.number + 2) if claim.allows(n)]
    if not allowed or claim.sign == "!=" or not question.counts_by_form(name):
        return
    upper = {}
    if claim.number + 1 not in allowed:
        upper["at most"] = attempt(lambda: at_most(question, name, allowed[-1]))
        if not upper["at most"].holds:
            return
    if allowed[0] > 0:
        for method in by_change_of_sign(question, name, allowed[0]):
            yield partial(_with_existence, method, upper)
    elif upper:
        yield lambda: upper["at most"]

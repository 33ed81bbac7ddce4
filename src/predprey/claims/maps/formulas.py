"""A bifurcation of a map's fixed point at a formula, as in period_doubling(r, E) == 2.

The point must be given by formulas. At the claimed value of the parameter, the Jury test that
belongs to the bifurcation must be zero, with a slope that is not zero. At a torus point the other
two tests must be positive, so that the critical multipliers are complex.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey.claims.maps import jury
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import Bifurcates, is_relational
from predprey.claims.scripts.terms import Terms
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.inequalities import implies
from predprey.exact.signs.showing import show_implies
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

# For each bifurcation, the number of its Jury test, and what the multipliers do there.
_CROSSINGS = {
    "period_doubling": (1, "a multiplier passes -1"),
    "torus": (2, "a complex pair of multipliers crosses the unit circle"),
}


def at_formula(question: Question, claim: Bifurcates) -> Finding:
    """Return the finding on a bifurcation at a formula, for all the parameters of a question."""
    measure, size = claim.measure, len(question.model.states)
    is_known = measure.name in _CROSSINGS and (measure.name != "torus" or size == 2)
    is_plain = is_relational(*question.hypotheses) and claim.value is not None
    if (
        not (is_known and is_plain)
        or measure.direction
        or quantifiers.is_starred(question.notation, measure.point)
    ):
        return undecided(
            "For a map, a formula is checked for a transcritical point. For a period doubling or a "
            "planar torus point, it is checked without a direction, at a point that has formulas."
        )
    question = replace(
        question, fixed={p: v for p, v in question.fixed.items() if p != measure.formula}
    )
    sheet = Sheet()
    given, wanted = (sheet.value(each) for each in _statements(sheet, question, claim))
    signs = question.domain(given, wanted)
    found = implies([*question.signs, *given], wanted[:-1], **signs)
    words = _CROSSINGS[measure.name][1]
    if found.verdict == "refuted":
        values = {
            p: sympy.S(found.witness.get(p.name, 1)) for p in question.free if p != measure.formula
        }
        there = replace(question, fixed={**question.fixed, **values}, signs=())
        reason = f"At the witness it is false that {words} at the claimed value."
        witness = {p.name: value for p, value in there.fixed.items()}
        return Finding(
            "refuted", "certified", reason, witness, work=partial(_write, there, claim, False)
        )
    if found.holds and implies([*question.signs, *given], wanted[-1], **signs).holds:
        reason = f"At that value {words}, at a speed that is not zero."
        return Finding("holds", "proof", reason, work=partial(_write, question, claim, True))
    if found.holds:
        return undecided("The multipliers are critical there, but may not cross at non-zero speed.")
    return found


def _statements(sheet: Sheet, question: Question, claim: Bifurcates) -> tuple[list[Any], list[Any]]:
    """Derive what is given and what is wanted at the claimed value. The last is transversality."""
    terms, measure = Terms.of(sheet, question), claim.measure
    p, value = measure.formula, sheet.let("claimed", terms.formula(claim.value))

    def there(formula: Any, name: str) -> sympy.Symbol:
        code = f"sympify({sheet.code(formula)}).subs({sheet.code({p: value})})"
        return sheet.define(name, code, sheet.value(formula).xreplace({p: sheet.value(value)}))

    def at_bifurcation(statement: Any) -> Any:
        if not sheet.value(statement).has(p):
            return statement
        if isinstance(statement, sympy.Rel):
            gap = there(statement.lhs - statement.rhs, "hypothesis_there")
            return sympy.Rel(gap, 0, statement.rel_op, evaluate=False)
        return statement.func(*map(at_bifurcation, statement.args))

    coordinates = terms.coordinates(measure.point)
    given = [at_bifurcation(terms.relation(hypothesis)) for hypothesis in question.hypotheses]
    given.append(sympy.Gt(value, 0, evaluate=False))
    for x, c in coordinates.items():
        if c != 0 and x.name not in question.model.signed:
            given.append(sympy.Gt(there(c, f"{x}_there"), 0, evaluate=False))
    rates = terms.each_rate(terms.point(measure.point))
    tests = [terms.formula(test) for test in jury.tests(question.notation, measure.point)]
    critical = tests[_CROSSINGS[measure.name][0]]
    slope = f"diff({sheet.code(critical)}, {sheet.code(p)})"
    speed = sheet.define("slope", slope, sheet.value(critical).diff(p))
    wanted = [sympy.Eq(rate, 0, evaluate=False) for rate in rates]
    wanted.append(sympy.Eq(there(critical, "critical_test"), 0, evaluate=False))
    if measure.name == "torus":
        wanted += [sympy.Gt(there(test, "other_test"), 0, evaluate=False) for test in tests[:2]]
    return given, [*wanted, sympy.Ne(there(speed, "speed"), 0, evaluate=False)]


def _write(question: Question, claim: Bifurcates, holds: bool, sheet: Sheet) -> None:
    sheet.comment(f"One Jury test is zero exactly where {_CROSSINGS[claim.measure.name][1]}.")
    given, wanted = _statements(sheet, question, claim)
    if holds:
        for statement in wanted:
            show_implies(sheet, given, statement)
        return
    for statement in given:
        show_implies(sheet, [], statement, "a hypothesis")
    opposites = (sympy.Not(statement) for statement in wanted[:-1])
    show_implies(
        sheet,
        [],
        next(each for each in opposites if implies([], sheet.value(each)).holds),
        "so the claim fails",
    )

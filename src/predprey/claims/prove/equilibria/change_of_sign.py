"""Prove that an equilibrium exists, by the intermediate value theorem.

Every state is given in terms of a zero z of one function p. We look for an interval over which p
changes sign, and in which every zero makes all those states positive. Where the formulas come from
does not matter: the proof checks that p divides the numerator of every rate.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.prove import conditions
from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.equilibria.one_equation import (
    Reduction,
    derive,
    derive_polynomial,
    ends,
    polynomial_of,
    reductions,
)
from predprey.claims.prove.equilibria.upper_bounds import (
    Interval,
    intervals,
    is_smooth_in,
)
from predprey.claims.prove.implication import derived_premises, follows, is_evident, show
from predprey.claims.read.notation import Point
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.model.formulas.singular import substituted
from predprey.scripts.sheet import Sheet


class Curve(NamedTuple):
    """A point that depends on z, the value of one state. It is at rest where `function` is 0."""

    point: Point
    z: sympy.Symbol
    function: sympy.Expr
    reduction: Reduction | None = None  # by which a script can derive both


def curves(question: Question, name: str) -> Iterator[Curve]:
    """The curves from a reduction to one equation, and then those from `symbolic_equilibria`."""
    states = set[sympy.Symbol]()
    for reduction in reductions(question, name):
        states.add(reduction.state)
        yield Curve(
            reduction.point(question), reduction.z, polynomial_of(question, reduction), reduction
        )
    for family in conditions.families(question, name):
        if len(family.polynomials) == 1 and family.polynomials[0].variable not in states:
            (polynomial,) = family.polynomials
            z, point = conditions.any_like(question, name)[polynomial.variable], Point()
            for x, step in family.steps.items():
                point[x] = z if x == polynomial.variable else step.xreplace(point)
            ordered = {x: point[x] for x in question.model.states}
            yield Curve(ordered, z, polynomial.expr.xreplace({polynomial.variable: z}))


def by_change_of_sign(question: Question, curve: Curve) -> Finding:
    """Whether the function of a curve has a zero at which the point's states are positive."""
    point, z, p, _ = curve
    if not is_smooth_in(p, z) or not _zeros_are_equilibria(question, curve):
        return undecided("")
    positive = _positive(question, point, z)
    hint = undecided("")
    for interval in intervals(ends(point, z)):
        at_ends = [_at_end(curve, end) for end in interval]
        if None in at_ends or not follows(question, _changes_sign(interval, *at_ends)).holds:
            continue
        found = follows(question, positive, *interval.containing(z), sympy.Eq(p, 0))
        hint = found if found.verdict == "refuted" else hint
        if found.holds:
            state = next(x for x, c in point.items() if c == z)
            reason = (
                f"The equations reduce to one in `{state}`, whose left side changes sign over a "
                "range in which the other states are positive."
            )
            work = partial(_write, question, curve, interval)
            return Finding("holds", "proof", reason, work=work)
    return hint


def _zeros_are_equilibria(question: Question, curve: Curve) -> bool:
    """Whether the function divides the numerator of every rate at the point."""
    rates = [*question.rates_at(curve.point), *question.off_totals(curve.point)]
    if sympy.nan in rates or question.variables(curve.function, *curve.point.values()):
        return False
    quotients = (reduced(sympy.numer(reduced(rate)) / curve.function) for rate in rates)
    return not any(sympy.denom(quotient).free_symbols for quotient in quotients)


def _positive(question: Question, point: Point, z: sympy.Symbol) -> list[Any]:
    """That the states of a point are positive, and that no denominator of the model is 0 there."""
    powers = sorted(question.family.without_delay().rhs.atoms(sympy.Pow), key=str)
    poles = (reduced(p.base.xreplace(point)) for p in powers if p.exp.is_negative)
    positive = [c > 0 for c in point.values() if c not in (0, z)]
    return [*positive, *(sympy.Ne(pole, 0) for pole in poles if not is_evident(question, pole > 0))]


def _at_end(curve: Curve, end: sympy.Expr | None) -> sympy.Expr | None:
    """What has the sign of the function at an end: at infinity, its leading coefficient."""
    z, p = curve.z, curve.function
    if end is not None:
        value = substituted(p, {z: end})
        return value and reduced(value)
    return reduced(sympy.Poly(p, z).LC()) if p.is_polynomial(z) else None


def _changes_sign(interval: Interval, at_low: Any, at_high: Any) -> list[Any]:
    low, high = interval
    return [low >= 0, *([] if high is None else [low < high]), at_low * at_high < 0]


def _write(question: Question, curve: Curve, interval: Interval, sheet: Sheet) -> None:
    derivation = Derivation.of(sheet, question)
    given, z = derived_premises(derivation), sheet.code(curve.z)
    if curve.reduction is None:
        p, point = sheet.let("p", curve.function), curve.point
    else:
        p = derive_polynomial(derivation, curve.reduction)
        _, solved = derive(derivation, curve.reduction)
        pattern = conditions.any_like(question, curve.reduction.name)
        point = {x: solved.get(c, c) for x, c in pattern.items()}
    sheet.comment(f"This point is an equilibrium wherever {z} is a zero of {sheet.code(p)}.")
    place = derivation.place(point)
    rates = sheet.code(
        derivation.terms.at(derivation.terms.equations.without_delay().rates, place, "rates")
    )
    if gaps := derivation.off_totals(point):
        rates = f"[*{rates}, *{sheet.code(gaps)}]"
    quotient = f"cancel(numer(cancel(rate))/{sheet.code(p)})"
    sheet.check(f"all(denom({quotient}).is_number for rate in {rates})")
    at_ends = []
    for end, name in zip(interval, ("p_{low}", "p_{high}"), strict=True):
        if end is None:
            code = f"Poly({sheet.code(p)}, {z}).LC()"
        else:
            code = f"{sheet.code(p)}.subs({z}, {sheet.code(end)})"
        at_ends.append(sheet.alias(code, _at_end(curve, end), name))
    low, high = ("infinity" if end is None else sheet.code(end) for end in interval)
    note = f"so it changes sign, and has a zero, between {low} and {high}"
    show(derivation, _changes_sign(interval, *at_ends), given, note)
    inside = [*given, *interval.containing(curve.z), sympy.Eq(p, 0)]
    note = "the other states are positive there, and the rates are defined"
    with sheet.aside():
        show(derivation, _positive(question, point, curve.z), inside, note)

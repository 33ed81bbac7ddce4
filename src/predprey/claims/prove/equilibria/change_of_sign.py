"""Prove that an equilibrium exists, by the intermediate value theorem.

Every state is given in terms of a zero z of one function p. We look for an interval over which p
changes sign, and in which every zero makes all those states positive. Where the formulas come from
does not matter: the proof checks that p divides the numerator of every rate.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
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
    lowest_terms,
    polynomial_of,
    reductions,
    show_equation,
)
from predprey.claims.prove.equilibria.upper_bounds import (
    Interval,
    intervals,
    is_smooth_in,
)
from predprey.claims.prove.implication import Attempt, derived_premises, follows, is_evident, show
from predprey.claims.read.notation import Point
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.model.formulas.singular import substituted
from predprey.scripts.sheet import Sheet

Stops = list[Any]  # values of z in rising order, of which the last may be None for infinity


class Curve(NamedTuple):
    """A point that depends on z, the value of one state. It is at rest where `function` is 0."""

    point: Point
    z: sympy.Symbol
    function: sympy.Expr
    reduction: Reduction | None = None  # by which a script can derive both

    @property
    def state(self) -> sympy.Symbol:
        """A state whose value is z."""
        return next(x for x, c in self.point.items() if c == self.z)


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


def by_change_of_sign(question: Question, name: str, number: int = 1) -> Iterator[Attempt]:
    """The attempts to show that so many equilibria fit a point, the plainest first.

    It is plainer if the states are positive throughout an interval, and not only at the zeros.
    """
    found = [curve for curve in curves(question, name) if _zeros_are_equilibria(question, curve)]
    for at_zeros in (False, True):
        yield from (partial(_on_curve, question, curve, number, at_zeros) for curve in found)


def _on_curve(question: Question, curve: Curve, number: int, at_zeros: bool) -> Finding:
    """Whether the function of a curve has so many zeros at which the states are positive."""
    point, z, p, _ = curve
    positive, hint = _positive(question, point, z), undecided("")
    for interval in intervals(ends(point, z)):
        stops = _stops(curve, interval, number)
        values = [_at_end(curve, stop) for stop in stops]
        if not stops or None in values:
            continue
        inside = interval.containing(z)
        if not at_zeros and not is_evident(question, positive, *inside):
            continue
        if not follows(question, _changes_sign(stops, values)).holds:
            continue
        found = follows(question, positive, *inside, *([sympy.Eq(p, 0)] if at_zeros else []))
        hint = found if found.verdict == "refuted" else hint
        if found.holds:
            reason = (
                f"The equations reduce to one in `{curve.state}`, whose left side changes sign "
                f"{'twice ' if number > 1 else ''}while the other states are positive."
            )
            work = partial(_write, question, curve, stops, at_zeros)
            return Finding("holds", "proof", reason, work=work)
    return hint


def _stops(curve: Curve, interval: Interval, number: int) -> Stops:
    """The values of z at which the signs are to alternate; none if we know of no such values.

    For two zeros, the function must be a parabola, and its vertex lies between them.
    """
    z, p = curve.z, curve.function
    if number == 1:
        return [*interval]
    if number > 2 or not p.is_polynomial(z) or sympy.degree(p, z) != 2:
        return []
    return [interval.low, lowest_terms(z - p.diff(z) / p.diff(z, 2)), interval.high]


def _zeros_are_equilibria(question: Question, curve: Curve) -> bool:
    """Whether the function is continuous, and divides the numerator of every rate at the point."""
    if not is_smooth_in(curve.function, curve.z):
        return False
    rates = [*question.rates_at(curve.point), *question.off_totals(curve.point)]
    if sympy.nan in rates or question.variables(curve.function, *curve.point.values()):
        return False
    quotients = (lowest_terms(sympy.numer(lowest_terms(rate)) / curve.function) for rate in rates)
    return not any(sympy.denom(quotient).free_symbols for quotient in quotients)


def _positive(question: Question, point: Point, z: sympy.Symbol) -> list[Any]:
    """That the states of a point are positive, and that no denominator of the model is 0 there."""
    powers = sorted(question.family.without_delay().rhs.atoms(sympy.Pow), key=str)
    poles = (lowest_terms(p.base.xreplace(point)) for p in powers if p.exp.is_negative)
    positive = [c > 0 for c in point.values() if c not in (0, z)]
    return [*positive, *(sympy.Ne(pole, 0) for pole in poles if not is_evident(question, pole > 0))]


def _at_end(curve: Curve, end: sympy.Expr | None) -> sympy.Expr | None:
    """What has the sign of the function at an end: at infinity, its leading coefficient."""
    z, p = curve.z, curve.function
    if end is not None:
        value = substituted(p, {z: end})
        return value and lowest_terms(value)
    return lowest_terms(sympy.Poly(p, z).LC()) if p.is_polynomial(z) else None


def _changes_sign(stops: Stops, values: list[Any]) -> list[Any]:
    """That the stops rise from 0, and that the function's values there alternate in sign."""
    rising = [low < high for low, high in pairwise(stops) if high is not None]
    return [stops[0] >= 0, *rising, *(one * other < 0 for one, other in pairwise(values))]


def _write(question: Question, curve: Curve, stops: Stops, at_zeros: bool, sheet: Sheet) -> None:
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
    values = []
    for stop in stops:
        if stop is None:
            code, name = f"Poly({sheet.code(p)}, {z}).LC()", "p(∞)"
        else:
            code, name = f"{sheet.code(p)}.subs({z}, {sheet.code(stop)})", f"p({stop})"
        values.append(sheet.alias(code, _at_end(curve, stop), name))
    places = ["infinity" if stop is None else sheet.code(stop) for stop in stops]
    between = " and one ".join(f"between {low} and {high}" for low, high in pairwise(places))
    sheet.comment(f"By the intermediate value theorem, it has a zero {between}.")
    with sheet.aside():
        show(derivation, _changes_sign(stops, values), given)
    show_equation(sheet, curve.function, curve.z, curve.state)
    zero = [sympy.Eq(p, 0)] if at_zeros else []
    inside = [*given, *Interval(stops[0], stops[-1]).containing(curve.z), *zero]
    note = "the other states are positive there, and the rates are defined"
    with sheet.aside():
        show(derivation, _positive(question, point, curve.z), inside, note)

"""The script of each step of a proof by a Lyapunov function and LaSalle's principle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import sympy

from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.point_script import (
    WrittenPoint,
    at_values_of,
    compared,
    slope,
    with_named_roots,
)
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import Term, is_plainly_positive, write_terms
from predprey.exact.certificates.weights import weighted_sum
from predprey.exact.certificates.writing import WrittenFlow
from predprey.scripts.sheet import Sheet


class Power(NamedTuple):
    """The term c x^k that a rational function behaves like, near zero or near infinity."""

    exponent: int
    coefficient: sympy.Expr


class Vanishing(NamedTuple):
    """A formula that is 0 on an invariant set with dV/dt = 0.

    It is the rate of the state `rate_of`; or the derivative of `antiderivative`, which has the
    zeros of the formula before it; or else a term of dV/dt.
    """

    formula: sympy.Expr
    rate_of: sympy.Symbol | None = None
    antiderivative: sympy.Expr | None = None


class Pinned(NamedTuple):
    """A step of LaSalle's argument: the `sources` are 0 only if the `state` is at the point.

    If `sign` is not 0, the one source is x - x* times a factor of that sign. If the step
    `is_decoupled`, the source is the state's own rate, which depends on no other free state.
    """

    state: sympy.Symbol
    sources: tuple[Vanishing, ...]
    sign: int = 0
    is_decoupled: bool = False


@dataclass(frozen=True)
class Candidate:
    """A function V, with the flow and the equilibrium that it is meant for."""

    flow: Flow
    function: sympy.Expr
    point: Point

    def typed(self, sheet: Sheet) -> tuple[WrittenFlow, sympy.Expr, WrittenPoint]:
        """Return the script's model, V and point, after typing those that it lacks."""
        written = WrittenFlow.of(sheet, self.flow)
        point = WrittenPoint.of(written, self.point)
        key = (Candidate, self.function)
        if key not in sheet.memo:
            is_typed = sheet.as_derived(self.function).is_symbol
            function = self.function if is_typed else self.as_on_paper(point)
            sheet.memo[key] = sheet.let("V", with_named_roots(sheet, function))
        return written, sheet.memo[key], point

    @cached_property
    def volterra_weights(self) -> Point | None:
        """The weights, if V is Volterra's function about the point but for a constant."""
        if self.flow.signed:
            return None
        weights = {x: reduced(self.function.diff(x) / (1 - c / x)) for x, c in self.point.items()}
        is_constant = not sympy.Tuple(*weights.values()).has(*self.flow.states)
        return weights if is_constant and all(weights.values()) else None

    def as_on_paper(self, point: WrittenPoint) -> sympy.Expr:
        """Return V, with the names of the coordinates if it is Volterra's function."""
        if self.volterra_weights is None:
            return self.function
        terms = [volterra_term(x, point.coordinates[x]) for x in self.volterra_weights]
        return weighted_sum(self.volterra_weights.values(), terms)


def volterra_term(x: sympy.Symbol, coordinate: sympy.Expr) -> sympy.Expr:
    """Return one state's term of Volterra's function, for its coordinate at the equilibrium."""
    if coordinate == 0:
        return x
    return x - coordinate - coordinate * sympy.log(x / coordinate)


def show_equation(sheet: Sheet, words: str, name: str, formula: sympy.Expr) -> None:
    """Offer the definition of V or dV/dt to the claim's box."""
    if not formula.has(sympy.CRootOf):
        sheet.show(words, sympy.Eq(sympy.Symbol(name), formula, evaluate=False))


def write_nothing(sheet: Sheet) -> None:
    """Write no line, for a step that the script of another step includes."""


def write_volterra(candidate: Candidate, sheet: Sheet) -> None:
    """Write that V is Volterra's function with positive weights, unless the script has done so."""
    written, v, point = candidate.typed(sheet)
    if not written.is_first("Volterra", v):
        return
    values, states = candidate.volterra_weights or {}, sheet.code(list(candidate.point))
    ratio = f"diff({sheet.code(v)}, u)/(1 - {sheet.code(point.variable)}[u]/u)"
    note = (
        "V is Volterra's function with positive weights. So it is least at the point, and its "
        "level sets are compact."
    )
    weights = sheet.code(
        sheet.define("weights", f"[factor({ratio}) for u in {states}]", None, note)
    )
    constant = f"not w.has({states[1:-1]})"
    if all(is_plainly_positive(written.flow, weight) for weight in values.values()):
        sheet.check(f"all(w.is_positive and {constant} for w in {weights})")
        return
    sheet.check(f"all({constant} for w in {weights})")
    for i, weight in enumerate(values.values()):
        written.check(compared(sheet.alias(f"{weights}[{i}]", weight, f"w{i + 1}"), ">"))


def write_definite(candidate: Candidate, by_state: bool, sheet: Sheet) -> None:
    """Write that V rises along every ray from the point: in each state, or in all together."""
    written, v, point = candidate.typed(sheet)
    written.regular(v)
    slopes = {x: slope(sheet, v, x) for x in candidate.point}
    stars = point.coordinates
    note = "V rises along every ray from the point, so it is least there"
    elsewhere = [sympy.Ne(x, stars[x], evaluate=False) for x in slopes]
    if not by_state:
        rise = sympy.Add(*((x - stars[x]) * each for x, each in slopes.items()))
        written.check(compared(rise, ">"), note, sympy.Or(*elsewhere))
        return
    sheet.comment(f"{note}.")
    for (x, each), differs in zip(slopes.items(), elsewhere, strict=True):
        written.check(compared((x - stars[x]) * each, ">"), where=differs)


def write_least(candidate: Candidate, sheet: Sheet) -> None:
    """Write that V is greater at every other state than at the point."""
    written, v, point = candidate.typed(sheet)
    written.regular(v)
    elsewhere = (sympy.Ne(x, point.coordinates[x], evaluate=False) for x in candidate.point)
    gap = v - written.at(v, point.variable)
    written.check(compared(gap, ">"), "V is least at the point", sympy.Or(*elsewhere))


def write_decreasing(
    candidate: Candidate,
    terms: Sequence[Term] | None,
    multipliers: Point,
    closed: Sequence[sympy.Symbol],
    sheet: Sheet,
) -> None:
    """Write that dV/dt <= 0, as the sum of the `terms` if there are any.

    They differ from dV/dt by the rates at the point, times the `multipliers`.
    """
    written, v, point = candidate.typed(sheet)
    change = written.derivative(v)
    show_equation(sheet, "The Lyapunov function is", "V", candidate.as_on_paper(point))
    if terms is None:
        written.check(compared(change, "<="), "V never increases")
        return
    deviations = {x - c: x - point.coordinates[x] for x, c in candidate.point.items()}
    plain = write_terms(written, terms, deviations, closed)
    zero = sum(factor * point.at_rest[x] for x, factor in multipliers.items() if x in point.at_rest)
    gap = change - plain - (sheet.let("zero", zero) if zero != 0 else 0)
    written.equal(gap, 0, "so dV/dt <= 0")
    shown = sympy.Add(*(t._replace(base=deviations.get(t.base, t.base)).value for t in terms))
    show_equation(sheet, "No term of its derivative is positive:", "dV/dt", shown)


def write_faces(written: WrittenFlow, closed: Sequence[sympy.Symbol]) -> None:
    """Write that the rates are regular up to the `closed` faces, and that no solution crosses."""
    written.regular(closed=closed)
    for x in written.flow.states:
        if x in closed and x not in written.flow.signed:
            on_face = written.at(written.rate(x), {x: sympy.S.Zero})
            written.check(compared(on_face, ">="), f"so {written.sheet.code(x)} stays positive")


def write_domain(
    candidate: Candidate,
    remainder: sympy.Expr,
    near_zero: Mapping[sympy.Symbol, Power],
    closed: Sequence[sympy.Symbol],
    sheet: Sheet,
) -> None:
    """Write that V and the rates are regular on the `closed` faces, and V is infinite at others."""
    written, v, _ = candidate.typed(sheet)
    write_faces(written, closed)
    if _is_volterra(candidate):
        write_volterra(candidate, sheet)
        return
    slopes = _separate_slopes(candidate, remainder, sheet)
    written.regular(slopes, closed)
    for i, x in enumerate(candidate.flow.states):
        if x not in closed:
            limit = _leading_coefficient(sheet, slopes, i, x, near_zero[x], at_infinity=False)
            written.check(compared(limit, "<"), f"so V tends to infinity as {sheet.code(x)} -> 0")


def write_unbounded(
    candidate: Candidate,
    remainder: sympy.Expr,
    near_infinity: Mapping[sympy.Symbol, Power],
    sheet: Sheet,
) -> None:
    """Write that V tends to infinity with each state, so that solutions are bounded."""
    if _is_volterra(candidate):
        write_volterra(candidate, sheet)
        return
    written, _, _ = candidate.typed(sheet)
    slopes = _separate_slopes(candidate, remainder, sheet)
    if remainder != 0:
        written.check(compared(sheet.memo["mixed", candidate.function], ">="))
    for i, (x, power) in enumerate(near_infinity.items()):
        limit = _leading_coefficient(sheet, slopes, i, x, power, at_infinity=True)
        written.check(compared(limit, ">"), f"so V tends to infinity with {sheet.code(x)}")


def write_leading_form(candidate: Candidate, degree: int, form: sympy.Expr, sheet: Sheet) -> None:
    """Write that the terms of highest degree in V have a positive sum, except at the origin."""
    written, v, _ = candidate.typed(sheet)
    states, s = candidate.flow.states, sheet.code(sheet.fresh("s"))
    stretched = f"{sheet.code(v)}.subs({{u: {s}*u for u in {sheet.code(list(states))}}})"
    leading = sheet.define("leading", f"limit({stretched}/{s}**{degree}, {s}, oo)", form)
    off_origin = sympy.Or(*(sympy.Ne(x, 0) for x in states))
    written.check(compared(leading, ">"), "so V is radially unbounded", off_origin, states)


def _is_volterra(candidate: Candidate) -> bool:
    return candidate.volterra_weights is not None


def _separate_slopes(candidate: Candidate, remainder: sympy.Expr, sheet: Sheet) -> sympy.Symbol:
    """Return the variable for the slopes of V less its mixed terms, each in one state alone."""
    written, v, _ = candidate.typed(sheet)
    key, states = ("slopes", candidate.function), list(candidate.flow.states)
    if key not in sheet.memo:
        if remainder != 0:
            mixed = sheet.memo["mixed", candidate.function] = sheet.let("mixed", remainder)
            written.regular(mixed, states)
            v = v - mixed
        names = sheet.code(states)
        value = sympy.Matrix([reduced(sheet.value(v).diff(x)) for x in states])
        code = f"Matrix([factor(diff({sheet.code(v)}, u)) for u in {names}])"
        sheet.memo[key] = slopes = sheet.define("slopes", code, value)
        test = f"{sheet.code(slopes)}.jacobian({names}).is_diagonal()"
        sheet.check(test, "each depends on its own state alone")
    return sheet.memo[key]


def _leading_coefficient(
    sheet: Sheet, slopes: sympy.Symbol, i: int, x: sympy.Symbol, power: Power, at_infinity: bool
) -> sympy.Symbol:
    """Return the variable for the limit of a slope over x^k, as x tends to 0 or to infinity."""
    name = sheet.code(x)
    ratio = sheet.code(sheet.alias(f"{sheet.code(slopes)}[{i}]", None) / x**power.exponent)
    ratio = f"({ratio}).subs({name}, 1/{name})" if at_infinity else ratio
    return sheet.alias(f"cancel({ratio}).subs({name}, 0)", power.coefficient, "limit")


def write_invariant_set(
    candidate: Candidate, steps: Sequence[Pinned], closed: Sequence[sympy.Symbol], sheet: Sheet
) -> None:
    """Write the steps which show that only the point is invariant where dV/dt = 0."""
    written, v, point = candidate.typed(sheet)
    evident = list(takewhile(lambda step: _is_evident(step, candidate.point), steps))
    known = {step.state: point.coordinates[step.state] for step in evident}
    fixed = " and ".join(f"{sheet.code(x)} = {sheet.code(star)}" for x, star in known.items())
    there = f" There each term is 0, so {fixed}." if known else ""
    sheet.comment(f"Take a bounded whole orbit on which dV/dt = 0.{there}")

    def variable(source: Vanishing) -> sympy.Expr:
        formula = source.formula
        if source.rate_of is not None:
            formula = written.rate(source.rate_of)
        elif source.antiderivative is not None:
            formula = written.derivative(source.antiderivative, "its_rate")
        elif formula == candidate.flow.derivative(candidate.function):
            formula = written.derivative(v)
        used = {x: c for x, c in known.items() if sheet.value(formula).has(x)}
        formula = written.at(formula, used) if used else formula
        return formula - point.at_rest.get(source.rate_of, 0)

    for x, sources, sign, is_decoupled in steps[len(evident) :]:
        star = point.coordinates[x]
        fixed = f"{sheet.code(x)} = {sheet.code(star)}"
        if any(source.antiderivative is not None for source in sources):
            _write_further(written, candidate, sources, variable)
        rates = [f"{sheet.code(s.rate_of)}' = 0" for s in sources if s.rate_of is not None]
        note = f"so {' and '.join(rates) or 'dV/dt = 0'} only if {fixed}"
        if is_decoupled:
            note = f"{rates[0]} at the extremes of {sheet.code(x)}, so {fixed}"
        if sign:
            quotient = variable(sources[0]) / (x - star)
            quotient = sheet.alias(
                f"cancel({sheet.code(quotient)})", reduced(sheet.value(quotient))
            )
            written.check(compared(quotient, ">" if sign > 0 else "<"), note, closed=closed)
        else:
            zeros = [compared(variable(source), "==") for source in sources]
            written.check(sympy.Eq(x, star, evaluate=False), note, zeros, closed)
        known[x] = star
    sheet.comment("By LaSalle's principle the point attracts every positive start.")


def _is_evident(step: Pinned, point: Point) -> bool:
    """Return whether dV/dt has a term that is a power of x - x*, for the state of a step."""
    return step.sources == (Vanishing(step.state - point[step.state]),)


def _write_further(written: WrittenFlow, candidate: Candidate, sources: Any, variable: Any) -> None:
    """Write that each formula of which a further derivative is taken is 0 on the orbit."""
    for before, source in zip(sources, sources[1:], strict=False):
        if source.antiderivative is not None:
            zero = compared(source.antiderivative, "==")
            note = "so its derivative along the orbit is 0 too"
            written.check(zero, note, compared(variable(before), "=="), candidate.flow.states)


def write_rise(candidate: Candidate, witness: Mapping[str, Any], sheet: Sheet) -> None:
    """Write that V increases at the witness."""
    written, state = at_values_of(sheet, candidate.flow, witness)
    v = sheet.let("V", with_named_roots(sheet, candidate.function))
    change = written.at(written.derivative(v), sheet.let("witness", state))
    written.check(compared(change, ">"), "V increases there")
    _show_number(sheet, "At the witness dV/dt is", sheet.value(change))


def write_conserved(candidate: Candidate, sheet: Sheet) -> None:
    """Write that V is conserved, and is not constant."""
    written, v, point = candidate.typed(sheet)
    written.regular(v)
    written.equal(written.derivative(v), 0, "V is conserved")
    x = next(x for x in candidate.point if candidate.function.has(x))
    elsewhere = {y: 2 * c or sympy.S.One for y, c in point.coordinates.items()}
    note = "V is not constant, so a start on another level never arrives"
    written.check(compared(written.at(slope(sheet, v, x), elsewhere), "!="), note)


def write_not_least(candidate: Candidate, witness: Mapping[str, Any], sheet: Sheet) -> None:
    """Write that V is undefined at the point, or is no greater at the witness than there."""
    written, state = at_values_of(sheet, candidate.flow, witness)
    v = sheet.let("V", with_named_roots(sheet, candidate.function))
    point = {x: with_named_roots(sheet, c) for x, c in candidate.point.items()}
    at_point = written.at(v, sheet.let("point", point))
    if not sheet.value(at_point).is_real:
        sheet.check(f"not {sheet.code(at_point)}.is_real", "V is undefined at the point")
        return
    there = sheet.let("witness", state)
    gap = written.at(v, there) - at_point
    differs = (sympy.Ne(state[x], c, evaluate=False) for x, c in point.items())
    written.check([sympy.Or(*differs), compared(gap, "<=")], "V is not least at the point")


def write_no_equilibrium(
    flow: Flow, point: Point, witness: Mapping[str, Any], sheet: Sheet
) -> None:
    """Write that a coordinate of the point is negative, or that a rate is not 0 there."""
    written, _ = at_values_of(sheet, flow, witness)
    typed = sheet.code(
        sheet.let("point", {x: with_named_roots(sheet, c) for x, c in point.items()})
    )
    unsigned = sheet.code([x for x in flow.states if x not in flow.signed])
    rates = f"{sheet.code(written.equations.rates)}.subs({typed})"
    is_allowed = f"all(sympify({typed}[u]).is_nonnegative for u in {unsigned})"
    sheet.check(f"not ({is_allowed} and all(f.equals(0) for f in {rates}))")


def _show_number(sheet: Sheet, words: str, value: sympy.Expr) -> None:
    if value.is_number:
        sheet.show(words, value if value.is_Rational and value.q < 10**4 else value.evalf(4))

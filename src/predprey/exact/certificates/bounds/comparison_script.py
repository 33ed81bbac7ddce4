"""The scripts of the theorems in `balance` and `comparison`, which bound the states."""

from collections.abc import Iterable
from typing import Any

import sympy

from predprey.exact.certificates.bounds.balance import WRIGHT_FACTOR, Sum
from predprey.exact.certificates.bounds.comparison import (
    UPPER,
    Limit,
    at_extremes,
    in_order,
    within,
)
from predprey.exact.certificates.bounds.terms import (
    exponents,
    has_sign,
    relation,
    shapes,
    variables,
)
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow

ZERO = sympy.S.Zero


def write_sum(written: WrittenFlow, found: Sum) -> None:
    """Write that a weighted sum falls when it is large."""
    sheet = written.sheet
    names = ", ".join(sheet.code(x) for x in written.flow.states if x in found.states)
    subject = "W" if len(found.weights) > 1 else names
    sheet.comment(
        f"A bound on {names}: {subject} falls when it is large, as its rate is at most a sum of "
        "powers in which the highest power of each of these states has a negative coefficient."
    )
    change = _rate_of_sum(written, found)
    if found.brought_forward != 0:
        note = "W is given the integrals of these linear gains over their lags (Krasovskii)"
        change += sheet.let("integrals", written.renamed(found.brought_forward), note)
    where, factor = _own_past(written, found, change)
    parts = _parts(written, found, factor)
    rest = written.renamed(found.rest.xreplace(factor))
    for shape in shapes(written.flow, found.rest):
        if exponents(written.flow, shape) is None:
            _write_continuous(written, shape)
    written.check(relation(change, "<=", sympy.Add(*parts, rest)), where=where)
    most = sympy.Add(*map(found.part, found.powers), found.rest)
    sheet.show("The rate of", relation(sympy.Symbol("W"), "==", found.total))
    sheet.show("is at most", most)


def _rate_of_sum(written: WrittenFlow, found: Sum) -> sympy.Expr:
    """Return the variable for dW/dt, in which each member's rate is taken at its own lag."""
    sheet, flow = written.sheet, written.flow
    if len(found.weights) == 1:
        return written.rate(found.states[0])
    weights = [w for w in found.weights.values() if not w.is_number]
    if set(found.weights) <= set(flow.states):
        change = written.derivative(sheet.let("W", found.total), "dW/dt")
    else:
        symbols = {key: written.renamed(z) for z, key in found.history.items()}
        terms = []
        for member, weight in found.weights.items():
            x, lag = found.history[member]
            inputs = {z: found.history[z] for z in variables(flow, flow.rates[x])}
            earlier = {written.renamed(z): symbols[y, s + lag] for z, (y, s) in inputs.items()}
            rate = written.rate(x)
            code = f"{sheet.code(rate)}.xreplace({sheet.code(earlier)})"
            shifted = sheet.alias(code, sheet.value(rate).xreplace(earlier)) if lag else rate
            terms.append(weight * shifted)
        members = ", ".join(z.name for z in found.weights)
        change = sheet.let("dW/dt", sympy.Add(*terms), f"W is this combination of {members}")
    written.check([relation(w, ">") for w in weights if not written.with_signs(w).is_positive])
    return change


def _own_past(written: WrittenFlow, found: Sum, change: sympy.Expr) -> tuple[list[Any], Point]:
    """Write what is known of a lone state's own past.

    Return those inequalities, and the script's symbol for the factor in Wright's estimate.
    """
    sheet, y = written.sheet, found.states[0]
    if not found.own_past:
        return [], {}
    if found.growth is None:
        sheet.comment(
            f"By Razumikhin's theorem, assume that {sheet.code(y)} was at most twice as high."
        )
        return [z <= value for z, value in found.own_past.items()], {}
    written.check(relation(change, "<=", y * found.growth), "the growth is at most some r")
    q = sheet.fresh(
        "q", note=f"exp(-r*lag), so that the past of {sheet.code(y)} is at least q times it"
    )
    return [z >= q * y for z in found.own_past], {WRIGHT_FACTOR: q}


def _parts(written: WrittenFlow, found: Sum, factor: Point) -> list[sympy.Symbol]:
    """Write each f_y and that it falls without bound, and return variables that add up to them."""
    sheet = written.sheet
    parts = {
        written.renamed(y): written.renamed(found.part(y).xreplace(factor)) for y in found.powers
    }
    leading = [next(iter(powers.values())).xreplace(factor) for powers in found.powers.values()]
    is_plain = all(
        not c.has(*found.history) and sympy.factor(written.with_signs(c)).is_negative
        for c in leading
    )
    if len(parts) == 1 or not is_plain or not all(f.is_polynomial(y) for y, f in parts.items()):
        return [_part(written, found, y, factor) for y in found.powers]
    table = sheet.code(sheet.define("parts", sheet.code(parts)))
    sheet.check(f"all(factor(LC(f, state)).is_negative for state, f in {table}.items())")
    return [sheet.alias(f"sum({table}.values())", sympy.Add(*parts.values()))]


def _part(written: WrittenFlow, found: Sum, y: sympy.Symbol, factor: Point) -> sympy.Symbol:
    """Write f_y and that its highest power has a negative coefficient, and return its variable."""
    sheet, flow = written.sheet, written.flow
    (power, coefficient), *lower = found.powers[y].items()
    bounded = [z for z in variables(flow, coefficient) if z in found.history]
    formula, member = written.renamed(found.part(y).xreplace(factor)), written.renamed(y)
    coefficient = written.renamed(coefficient.xreplace(factor))
    name = f"f_{found.history[y][0]}"
    if formula.is_polynomial(member):
        part = sheet.let(name, formula)
        leading = sheet.alias(f"LC({sheet.code(part)}, {sheet.code(member)})", coefficient)
    else:
        leading, highest = sheet.let("leading", coefficient), sheet.let("highest", power)
        others = written.renamed(sympy.Add(*(c * y**k for k, c in lower)).xreplace(factor))
        part = sheet.let(name, leading * member**highest + others)
        written.check([relation(highest, ">", k) for k, _ in lower or [(0, 0)]])
    written.check(relation(leading, "<"), closed=bounded)
    return part


def _write_continuous(written: WrittenFlow, shape: sympy.Expr) -> None:
    """Write that a term in the bounded states is continuous where they are 0 too."""
    sheet, inside = written.sheet, variables(written.flow, shape)
    term = sheet.let("term", written.renamed(shape))
    if written.flow.regular([shape], inside).holds:
        written.regular(term, inside)
    else:
        written.regular(term)
        sheet.check(f"limit({sheet.code(term)}, {sheet.code(inside[0])}, 0).is_finite")


def write_limits(written: WrittenFlow, limits: Iterable[Limit]) -> None:
    """Write the proofs of some limits, after those of the limits on which they rest."""
    for found in in_order(limits):
        if written.is_first("limit", found.state, found.side, found.level):
            _write_limit(written, found)


def _write_limit(written: WrittenFlow, found: Limit) -> None:
    sheet, flow, x = written.sheet, written.flow, found.state
    comparison = found.comparison
    if written.is_first("comparison"):
        sheet.comment(
            "Limits by comparison. In a state's rate, or its growth per head, each other state is "
            "put at the limit that is worst for it. The result must drive it back to its own limit."
        )
    level = _level_variable(written, found.level, f"{x}_{'max' if found.side == UPPER else 'min'}")
    note = f"{'limsup' if found.side == UPPER else 'liminf'} {sheet.code(x)} "
    note += f"{'<=' if found.side == UPPER else '>='} {sheet.code(level)}"
    if not written.with_signs(level).is_nonnegative and written.is_first("sign", level):
        written.check(relation(level, ">" if has_sign(flow, found.level, ">") else ">="))
    g, h = _functions(written, found)
    if found.borderline is not None:
        written.check(relation(h, "<="))
        _write_borderline(written, found, g, note)
        return
    where = limit_relations(written, comparison.sources, comparison.free)
    closed = [z for z in comparison.closed if z == x or z in comparison.free]
    slope = reduced(comparison.function / (x - found.level))
    if not slope.has(*flow.inputs) and found.level != 0 and has_sign(flow, slope, "<"):
        code = f"cancel({sheet.code(h / (x - level))})"  # one line then serves both sides
        if written.is_first("slope", sheet.code(h), level):
            written.check(relation(sheet.alias(code, slope), "<"), note)
        else:
            sheet.comment(f"By the same line, {note}.")
        return
    beyond = relation(x, ">" if found.side == UPPER else "<", level)
    written.check(relation(h, "<" if found.side == UPPER else ">"), note, [beyond, *where], closed)


def _functions(written: WrittenFlow, found: Limit) -> tuple[sympy.Symbol, sympy.Symbol]:
    """Write how h comes from the rate, and return the variables for g and for h."""
    sheet, flow, x = written.sheet, written.flow, found.state
    comparison = found.comparison
    g = _growth(written, x) if comparison.per_capita else written.rate(x)
    for z, sign in comparison.slopes.items():
        if written.is_first("monotone", sheet.code(g), z):
            written.check(relation(_slope(written, g, z), ">=" if sign == 1 else "<="))
    values = {written.renamed(z): value for z, value in comparison.values.items()}
    zeros = {
        z: ZERO
        for z, value in values.items()
        if value == 0 and z not in map(written.renamed, comparison.closed)
    }
    extreme = written.at(g, zeros) if zeros else g
    for z in (z for z, value in values.items() if value == sympy.oo):
        value = at_extremes(sheet.value(extreme), {z: sympy.oo})
        extreme = sheet.alias(f"limit({sheet.code(extreme)}, {sheet.code(z)}, oo)", value)
    may_divide_by_zero = comparison.per_capita and x in comparison.closed
    is_within_rates = not may_divide_by_zero and sympy.oo not in values.values()
    if is_within_rates and flow.regular(flow.rates.values(), flow.inputs).holds:
        written.regular(closed=flow.inputs)
    else:
        written.regular(extreme, comparison.closed)
    if comparison.fastest is not None:
        note = "the bound r on the growth, in Wright's estimate"
        written.check(relation(extreme, "<=", comparison.fastest), note)
    rest = {
        z: value if value.has(x) else _level_variable(written, value)
        for z, value in values.items()
        if z not in zeros and value != sympy.oo
    }
    key = ("h", sheet.code(extreme), tuple(rest.items()))
    if key not in sheet.memo:
        sheet.memo[key] = written.at(extreme, rest, "h") if rest else extreme
    return g, sheet.memo[key]


def _growth(written: WrittenFlow, x: sympy.Symbol) -> sympy.Symbol:
    """Return the variable for x'/x, with x cancelled."""
    sheet, key = written.sheet, ("growth", written.equations.rates, x)
    if key not in sheet.memo:
        ratio = written.rate(x) / x
        code = f"expand_mul({sheet.code(ratio)}, deep=False)"
        value = sympy.expand_mul(sheet.value(ratio), deep=False)
        if value.has(1 / x):
            code, value = f"cancel({sheet.code(ratio)})", sympy.cancel(value)
        sheet.memo[key] = sheet.define(f"growth_{x}", code, value)
    return sheet.memo[key]


def _write_borderline(written: WrittenFlow, found: Limit, g: sympy.Symbol, note: str) -> None:
    """Write why a state dies out although its growth may be 0 at the limits of the others."""
    sheet, flow, x, u = written.sheet, written.flow, found.state, found.borderline
    x_name, u_name = sheet.code(x), sheet.code(u)
    sheet.comment(
        f"That may be 0. But where {x_name} is largest on a limit set, its rate is 0. If {x_name} "
        f"is positive there, then {u_name} is at its upper limit, so that rate should be 0 too."
    )
    others = [y for y in flow.states if y != x]
    written.regular(closed=flow.states)
    written.check(relation(_slope(written, g, u), ">"), closed=others)
    rate = written.at(written.rate(u), {u: _level_variable(written, found.comparison.values[u])})
    inputs = [y for y in others if y != u and flow.rates[u].has(y)]
    uppers = [source for source in found.comparison.sources if source.side == UPPER]
    written.check(relation(rate, "<"), note, limit_relations(written, uppers, inputs), others)


def _slope(written: WrittenFlow, g: sympy.Symbol, z: sympy.Symbol) -> sympy.Symbol:
    sheet, z = written.sheet, written.renamed(z)
    return sheet.alias(f"{sheet.code(g)}.diff({sheet.code(z)})", sheet.value(g).diff(z))


def _level_variable(written: WrittenFlow, level: sympy.Expr, name: str = "level") -> sympy.Expr:
    """Return what stands for a limit in the script: itself if it is short, or else a variable."""
    sheet = written.sheet
    if level.is_Atom:
        return level
    if ("level", level) not in sheet.memo:
        sheet.memo["level", level] = sheet.let(name, level)
    return sheet.memo["level", level]


def limit_relations(
    written: WrittenFlow, limits: Iterable[Limit], inputs: Iterable[sympy.Symbol]
) -> list[Any]:
    """Return the inequalities of `within`, with the script's variables for the limits."""
    named = [found._replace(level=_level_variable(written, found.level)) for found in limits]
    return within(written.flow, named, inputs)

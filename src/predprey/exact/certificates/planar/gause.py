"""Count the cycles of a Gause model: x' = p(x) (F(x) - y), y' = y q(x), with p > 0.

Here p is the functional response, y = F(x) is the prey's nullcline, and q is the predator's growth
rate. At a positive equilibrium (x*, y*) the trace of the Jacobian is T(x*), where T = p F'.

Theorem (Hsu 1978). For B = y^(k - 1)/p, div(B f)/B = T + k q. If that is never positive for some
k, and is 0 on no open set, then there is no closed orbit.

Theorem (Kuang and Freedman 1988). Let q' > 0 and T(x*) > 0, and let T/q decrease strictly on each
side of x*. Then there is at most one closed orbit. For in the time p dt, and in x - x* and
log(y/y*), the model is a generalised Lienard system with f/g = -T/q, and Zhang's theorem applies.

A closed orbit surrounds an equilibrium, so both proofs may assume that there is a positive one.
Its coordinates are symbols, and q(x) is written as q(x) - q(x*).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import sympy

from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.planar.scripts import DIVERGENCE, derived_divergence
from predprey.exact.certificates.point_script import WrittenPoint, compared, slope
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import is_plainly_positive, is_positive, with_sign
from predprey.exact.certificates.steps import undecided
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet


class _Peak(NamedTuple):
    """A formula in x, as `ratio` T(x*) - `width` (x - x*)^2."""

    ratio: sympy.Expr
    width: sympy.Expr


@dataclass(frozen=True)
class Gause:
    """A Gause model with the prey x and the predator y, about a positive equilibrium."""

    flow: Flow
    x: sympy.Symbol
    y: sympy.Symbol
    point: Point

    @staticmethod
    def of(flow: Flow, point: Point | None = None) -> "Gause | None":
        """Return a flow in this form, or None. By default the point is any positive equilibrium."""
        if len(flow.states) != 2 or flow.past or flow.signed or not flow.model.is_rational:
            return None
        point = point or {z: sympy.Dummy(f"{z}_star") for z in flow.states}
        for x, y in (flow.states, flow.states[::-1]):
            model = Gause(flow, x, y, point)
            p, q = model.response, reduced(flow.rates[y] / y)
            if not p.has(y) and not q.has(y) and q.has(x) and is_positive(flow, p):
                return model if flow.regular(flow.rates.values(), ()).holds else None
        return None

    @cached_property
    def response(self) -> sympy.Expr:
        """The function p."""
        return reduced(-self.flow.rates[self.x].diff(self.y))

    @cached_property
    def growth(self) -> sympy.Expr:
        """The function q, as q(x) - q(x*)."""
        q = reduced(self.flow.rates[self.y] / self.y)
        return reduced(q - self.at_point(q))

    @cached_property
    def trace(self) -> sympy.Expr:
        """The function T."""
        nullcline = reduced(self.flow.rates[self.x] / self.response + self.y)
        return reduced(self.response * nullcline.diff(self.x))

    def at_point(self, formula: sympy.Expr) -> sympy.Expr:
        """Return a formula at the equilibrium."""
        return reduced(formula.xreplace(self.point))

    def check(self, claim: Any) -> Finding:
        """Return whether a claim is true, given that the point is an equilibrium."""
        at_rest = [sympy.Eq(self.at_point(rate), 0) for rate in self.flow.rates.values()]
        return self.flow.check(claim, at_rest)

    def peak(self, formula: sympy.Expr, scale: sympy.Expr) -> _Peak | None:
        """Return a formula as a `_Peak`, if its product with a positive scale is greatest at x*."""
        x, star, trace = self.x, self.point[self.x], self.at_point(self.trace)
        if trace == 0 or not is_positive(self.flow, scale):
            return None
        ratio = reduced(self.at_point(scale * formula) / scale / trace)
        width = reduced((ratio * trace - formula) / (x - star) ** 2)
        is_regular = self.at_point(sympy.denom(width)) != 0
        return _Peak(ratio, width) if is_regular and is_positive(self.flow, width) else None


def is_only_equilibrium(flow: Flow, point: Point) -> Finding:
    """Return whether q rises, so that a positive equilibrium is the only one."""
    model = Gause.of(flow, point)
    if model is None or not is_positive(flow, reduced(model.growth.diff(model.x))):
        return undecided("")
    return replace(flow.established(), work=partial(_write_only_equilibrium, model))


def no_cycle(flow: Flow, point: Point | None = None) -> Finding:
    """Return whether Hsu's function excludes closed orbits, as it may if the point is not unstable.

    The exponent k is chosen so that T + k q, or its numerator, has a slope of 0 at x*.
    """
    model = Gause.of(flow, point)
    if model is None:
        return undecided("")
    x, trace, growth = model.x, model.trace, model.growth
    for scale in _scales(reduced(trace + sympy.Dummy() * growth), x):
        rise = model.at_point((scale * growth).diff(x))
        if not is_plainly_positive(flow, rise) and not model.check(sympy.Ne(rise, 0)).holds:
            continue
        k = reduced(-model.at_point((scale * trace).diff(x)) / rise)
        peak = model.peak(reduced(trace + k * growth), scale)
        if peak is None or not is_positive(flow, peak.ratio):
            continue
        found = model.check(model.at_point(trace) <= 0)
        if not found.holds:
            return undecided("Hsu's Dulac function needs an equilibrium that is not unstable.")
        reason = "No closed orbit lies in the positive quadrant, by Hsu's Dulac function."
        details = {"B": model.y ** (k - 1) / model.response}
        work = partial(_write_no_cycle, model, k, peak, point is None)
        return replace(found, reason=reason, details=details, work=work)
    return undecided("No exponent was found for Hsu's Dulac function.")


def _scales(formula: sympy.Expr, x: sympy.Symbol) -> Iterator[sympy.Expr]:
    """Yield the factors of a formula's denominator that depend on x, and then 1."""
    yield sympy.denom(formula).as_independent(x, as_Add=False)[1]
    yield sympy.S.One


def at_most_one_cycle(flow: Flow, point: Point | None = None) -> Finding:
    """Return whether Kuang and Freedman's test applies. The equilibrium then repels, if any."""
    model = Gause.of(flow, point)
    if model is None:
        return undecided("Kuang and Freedman's test needs a rational model of Gause's type.")
    x, star = model.x, model.point[model.x]
    if not is_positive(flow, reduced(model.growth.diff(x))):
        return undecided("Kuang and Freedman's test needs a predator whose growth rises with prey.")
    found = model.check(model.at_point(model.trace) > 0)
    if not found.holds:
        return undecided("Kuang and Freedman's test needs an equilibrium that repels.")
    test = reduced((model.trace / model.growth).diff(x) * (x - star) ** 2)
    factors = [f for f in sympy.Mul.make_args(test) if f.has(x) and is_plainly_positive(flow, f)]
    peak = model.peak(test, 1 / sympy.Mul(*factors))
    if peak is None or not is_positive(flow, -peak.ratio):
        peak, found = None, model.check(test < 0)
    if not found.holds:
        return undecided("The ratio in Kuang and Freedman's test could not be shown to decrease.")
    reason = "There is at most one closed orbit, by Kuang and Freedman's test."
    work = partial(_write_at_most_one, model, test, peak, point is None)
    return replace(found, reason=reason, details={"T/q": model.trace / model.growth}, work=work)


class _Written(NamedTuple):
    """The script's variables for the point, p, q and T, and the equations of the equilibrium."""

    flow: WrittenFlow
    point: WrittenPoint
    response: sympy.Symbol
    growth: sympy.Symbol
    trace: sympy.Symbol
    at_rest: list[Any]


def _written(model: Gause, is_assumed: bool, sheet: Sheet) -> _Written:
    """Derive the functions of the Gause form, and check that they depend on the prey alone."""
    written = WrittenFlow.of(sheet, model.flow)
    key = (Gause, written.equations.rates, *model.point.values())
    if key in sheet.memo:
        return sheet.memo[key]
    written.regular()
    if is_assumed:
        sheet.comment("A closed orbit would surround a positive equilibrium. Take that point.")
    point = WrittenPoint.of(written, model.point)
    x, y, f, g = map(sheet.code, (model.x, model.y, *map(written.rate, (model.x, model.y))))
    note = f"the model has Gause's form: {x}' = p*(F - {y}), {y}' = q*{y}"
    p = sheet.define("p", f"factor(-{f}.diff({y}))", model.response, note)
    value = reduced(model.flow.rates[model.y] / model.y)
    q = sheet.define("q", f"factor({g}/{y})", value)
    sheet.check(f"not {sheet.code(p)}.has({y}) and not {sheet.code(q)}.has({y})")
    written.check(compared(p, ">"))
    code = f"factor({sheet.code(p)}*diff({f}.subs({y}, 0)/{sheet.code(p)}, {x}))"
    trace = sheet.define("T", code, model.trace, "p*F', which is the trace at the equilibrium")
    at_rest = [compared(rate, "==") for rate in point.at_rest.values()]
    sheet.memo[key] = names = _Written(written, point, p, q, trace, at_rest)
    return names


def _write_only_equilibrium(model: Gause, sheet: Sheet) -> None:
    names = _written(model, False, sheet)
    note = "so there is no other positive equilibrium"
    names.flow.check(compared(slope(sheet, names.growth, model.x), ">"), note)


def _write_peak(
    model: Gause, names: _Written, formula: sympy.Expr, peak: _Peak, sign: int, note: str
) -> sympy.Expr:
    """Write a formula as a `_Peak` whose ratio has this sign, and return that form for the box."""
    written = names.flow
    c1, c2 = (
        with_sign(written, "c1", sign * peak.ratio, ">"),
        with_sign(written, "c2", peak.width, ">"),
    )
    square = (model.x - names.point.coordinates[model.x]) ** 2
    trace = written.at(names.trace, names.point.variable)
    written.equal(formula, sign * c1 * trace - c2 * square, note)
    return peak.ratio * sympy.Symbol("trace") - peak.width * square


def _write_no_cycle(
    model: Gause, k: sympy.Expr, peak: _Peak, is_assumed: bool, sheet: Sheet
) -> None:
    names = _written(model, is_assumed, sheet)
    written, point = names.flow, names.point.variable
    trace = written.at(names.trace, point)
    written.check(compared(trace, "<="), "the equilibrium is not unstable", names.at_rest)
    exponent = sheet.let("k", k)
    function = sheet.let("B", model.y ** (exponent - 1) / names.response, "it is positive, as p is")
    value = model.trace + k * sheet.value(names.growth)
    divergence = derived_divergence(written, function, value)
    sheet.comment("That is div(B f)/B, where f is the vector field. At the equilibrium q is 0.")
    centred = divergence - exponent * written.at(names.growth, point)
    note = "so it is negative but on a line, and by Dulac's criterion there is no closed orbit"
    plain = _write_peak(model, names, centred, peak, 1, note)
    shown = sympy.Eq(sympy.Symbol("B"), model.y ** (k - 1) / model.response, evaluate=False)
    sheet.show("Hsu's Dulac function is", shown)
    words = "The trace at the equilibrium is not positive, so neither is"
    sheet.show(words, sympy.Eq(DIVERGENCE, plain, evaluate=False))


def _write_at_most_one(
    model: Gause, test: sympy.Expr, peak: _Peak | None, is_assumed: bool, sheet: Sheet
) -> None:
    names = _written(model, is_assumed, sheet)
    written, point, x = names.flow, names.point.variable, model.x
    _write_only_equilibrium(model, sheet)
    trace = written.at(names.trace, point)
    written.check(compared(trace, ">"), "the equilibrium repels", names.at_rest)
    centred = sheet.code(names.growth - written.at(names.growth, point))
    ratio = f"factor({sheet.code(names.trace)}/factor({centred}))"
    square = sheet.code((x - names.point.coordinates[x]) ** 2)
    code = f"factor(diff({ratio}, {sheet.code(x)})*{square})"
    variable = sheet.define("test", code, test, "it has the sign of the slope of T/q")
    note = "so T/q decreases: by Kuang and Freedman's theorem there is at most one closed orbit"
    if peak is None:
        written.check(compared(variable, "<"), note, names.at_rest)
        return
    plain = _write_peak(model, names, variable, peak, -1, note)
    words = "The trace at the equilibrium is positive, so Kuang and Freedman's ratio decreases:"
    sheet.show(f"{words} its slope has the sign of", plain)

"""The script of a proof by a balance of gains and losses, and the formulas that its reader sees."""

from collections.abc import Iterator
from typing import Any

import sympy

from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.lyapunov.fluxes import Balance, Fluxes, Share
from predprey.exact.certificates.lyapunov.lasalle_script import (
    Candidate,
    show_equation,
    write_faces,
    write_volterra,
)
from predprey.exact.certificates.point_script import WrittenPoint, compared
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import in_stated_terms, is_plainly_positive
from predprey.exact.certificates.writing import WrittenFlow
from predprey.scripts.sheet import Sheet

G = sympy.Function("g")  # u - 1 - log(u), for the reader
_DEFINITION = """
def g(u):  # it is positive, except that g(1) = 0
    return u - 1 - log(u)
"""


def bracket(fluxes: Fluxes, shape: sympy.Expr) -> sympy.Expr:
    """Return [m]: g(m/m*), or m itself if m* = 0."""
    value = shape.xreplace(fluxes.at_point)
    return shape if value == 0 else G(shape / value)


def functional(found: Balance) -> sympy.Expr:
    """Return V, with the integrals over the lags."""
    fluxes, flow = found.fluxes, found.fluxes.flow
    s, t = sympy.symbols("s t")
    at_time_s = {z: sympy.Function(x.name)(s) for z, x in flow.inputs.items()}
    total = _volterra(found)
    for share in _delayed(fluxes):
        integrand = bracket(fluxes, share.shape).xreplace(at_time_s)
        integral = sympy.Integral(integrand, (s, t - fluxes.lag(share.shape), t))
        total += found.weights[share.state] * share.coefficient * integral
    return total


def plain_derivative(found: Balance) -> sympy.Expr:
    """Return dV/dt as a sum of terms that are not positive."""
    return -sympy.Add(*(coefficient * term for coefficient, term in _terms(found)))


def _volterra(found: Balance) -> sympy.Expr:
    fluxes = found.fluxes
    return sympy.Add(
        *(w * (fluxes.stars[x] or 1) * bracket(fluxes, x) for x, w in found.weights.items())
    )


def _delayed(fluxes: Fluxes) -> list[Share]:
    """Return the delayed gains, each of which has an integral in V."""
    return [s for s in fluxes.shares or () if fluxes.lag(s.shape) and s.counted_as != s.shape]


def _bounded(fluxes: Fluxes) -> Iterator[tuple[Share, sympy.Expr]]:
    """Yield each saturating gain, with its shape in the present."""
    for share in fluxes.shares or ():
        present = share.shape.xreplace(fluxes.flow.inputs)
        is_state = share.counted_as in fluxes.flow.states
        if is_state and fluxes.split(present)[1] != share.counted_as:
            yield share, present


def _terms(found: Balance) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Return -dV/dt as pairs of a coefficient and a formula, neither of which is negative."""
    fluxes = found.fluxes
    terms = [(c, (x - fluxes.stars[x]) ** 2) for x, c in found.squares.items()]
    terms += [(c, bracket(fluxes, shape)) for shape, c in found.losses.items()]
    for share, present in _bounded(fluxes):
        gap = share.scale * bracket(fluxes, share.counted_as) - bracket(fluxes, present)
        terms.append((reduced(found.weights[share.state] * share.coefficient), gap))
    return terms


def write_balance(found: Balance, own: Candidate | None, sheet: Sheet) -> None:
    """Write the proof. `own` is the caller's function, if the weights are taken from that."""
    fluxes, flow = found.fluxes, found.fluxes.flow
    written = WrittenFlow.of(sheet, flow)
    typed = WrittenPoint.of(written, fluxes.point)
    names = {star: typed.coordinates[x] for x, star in fluxes.stars.items() if star != 0}
    write_faces(written, fluxes.absent)
    as_stated: Point = {}  # the coefficients that are multiples of 1 - R0 or its like

    def in_script(formula: sympy.Expr) -> sympy.Expr:
        formula = written.renamed(formula.xreplace(names))
        calls = sympy.ordered(formula.atoms(G))
        return formula.xreplace({call: _as_variable(sheet, call) for call in calls})

    def checked(name: str, coefficient: sympy.Expr, sign: str = ">") -> sympy.Expr:
        """Return a coefficient in the script's terms, after a check of its sign if it needs one."""
        if is_plainly_positive(flow, coefficient):
            return in_script(coefficient)
        if (stated := in_stated_terms(written, reduced(fluxes.actual(coefficient)))) is not None:
            as_stated[coefficient] = stated
            return sheet.let(name, stated, "the hypotheses give it its sign")
        variable = sheet.let(name, in_script(coefficient))
        written.check(compared(variable, sign))
        return variable

    if own is None:
        weights = {x: checked(f"weight_{x}", w) for x, w in found.weights.items()}
        note = "Volterra's function: it is least at the point, and its level sets are compact"
        v = sheet.let("V", in_script(_volterra(found._replace(weights=weights))), note)
        show_equation(sheet, "The Lyapunov function is", "V", functional(found).xreplace(names))
    else:
        write_volterra(own, sheet)
        _, v, _ = own.typed(sheet)
    change = written.derivative(v)
    if integrals := _integrals_change(found):
        note = "V also gets the integral of each delayed gain over its lag (McCluskey's functional)"
        change = sheet.let("dV/dt", change + in_script(integrals), note)
    for share, present in _bounded(fluxes):
        _write_bound(written, fluxes, share, in_script(present))
    weak = [c for shape, c in found.losses.items() if shape not in found.strict]
    terms = [
        checked(f"c{i}", c, ">=" if c in weak else ">") * in_script(term)
        for i, (c, term) in enumerate(_terms(found), 1)
    ]
    plain = sheet.let("plain", -sympy.Add(*terms), "no term is positive")
    equations = {x: rate for x, rate in typed.at_rest.items() if x in flow.states}
    zero = sum(in_script(_multiplier(found, x)) * rate for x, rate in equations.items())
    at_point = {written.renamed(z): typed.coordinates[x] for z, x in flow.inputs.items()}
    _write_identity(written, change - plain, zero, at_point)
    words = "With g(u) = u - 1 - log u >= 0, no term of its derivative is positive:"
    shown = -sympy.Add(*(as_stated.get(c, c) * term for c, term in _terms(found)))
    show_equation(sheet, words, "dV/dt", shown.xreplace(names))
    _write_invariant_set(written, found, typed.coordinates)


def _as_variable(sheet: Sheet, call: sympy.Expr) -> sympy.Symbol:
    """Return the variable for a call of g, which is printed as that call."""
    if call not in sheet.memo:
        (u,) = call.args
        sheet.function(_DEFINITION)
        sheet.memo[call] = sheet.alias(
            f"g({sheet.code(u)})", u - 1 - sympy.log(u), f"~{call}"
        )  # "~" sorts it after its coefficient
    return sheet.memo[call]


def _integrals_change(found: Balance) -> sympy.Expr:
    """Return the derivative of the integrals in V: each integrand now, less its delayed value."""
    fluxes, total = found.fluxes, sympy.S.Zero
    for share in _delayed(fluxes):
        then = bracket(fluxes, share.shape)
        now = then.xreplace(fluxes.flow.inputs)
        total += found.weights[share.state] * share.coefficient * (now - then)
    return total


def _write_bound(written: WrittenFlow, fluxes: Fluxes, share: Share, present: sympy.Expr) -> None:
    """Write that a saturating gain is at most a multiple of [z], for the state z that it has."""
    sheet, z = written.sheet, share.counted_as
    if fluxes.stars[z] == 0:
        written.check(compared(share.scale * z - present, ">"), "this gain saturates")
        return
    code = f"{sheet.code(z)}*diff(log({sheet.code(present)}), {sheet.code(z)})"
    elasticity = sheet.define("elasticity", code, z * present.diff(z) / present)
    note = f"so the ratio in its g lies between 1 and {sheet.code(z)} over its value at the point"
    written.check([compared(elasticity, ">"), compared(1 - elasticity, ">")], note)


def _multiplier(found: Balance, x: sympy.Symbol) -> sympy.Expr:
    """Return the factor with which a rate at the point stands in dV/dt less its plain form."""
    star = found.fluxes.stars[x]
    if star == 0:
        return sympy.S.Zero
    return found.weights[x] * (x / star - 1 if x in found.eliminated else sympy.log(x / star))


def _write_identity(written: WrittenFlow, gap: sympy.Expr, zero: Any, at_point: Point) -> None:
    """Write that dV/dt less its plain form, the `gap`, is a sum of multiples of rates at rest."""
    sheet = written.sheet
    if zero != 0:
        gap -= sheet.let("zero", zero)
    value = sheet.value(gap)
    positive = {s: sympy.Dummy(**{sheet.assumption(s): True}) for s in value.free_symbols}
    note = "so dV/dt <= 0"
    has_sums_below = any(p.base.is_Add and p.exp.is_negative for p in value.atoms(sympy.Pow))
    if not has_sums_below and sympy.expand(value.xreplace(positive)) == 0:
        sheet.check(f"expand({sheet.code(gap)}) == 0", note)
        return
    name = sheet.code(
        sheet.let("gap", gap, "it is 0 at the point, and so is its gradient everywhere")
    )
    sheet.check(f"factor({name}.subs({sheet.code(at_point)}), deep=True) == 0")
    test = f"expand(numer(together(diff({name}, u)))) == 0 for u in {sheet.code(list(at_point))}"
    sheet.check(f"all({test})", note)


def _write_invariant_set(written: WrittenFlow, found: Balance, coordinates: Point) -> None:
    """Write the steps which show that only the point is invariant where dV/dt = 0."""
    sheet, flow = written.sheet, written.flow
    sheet.comment("Along a whole orbit with dV/dt = 0, each term of the plain form is 0.")
    known: Point = {}
    for inputs, tied, sign, shape, x in found.steps:
        states = list(dict.fromkeys(flow.inputs[z] for z in (*inputs, *tied)))
        fixed = " and ".join(f"{sheet.code(y)} = {sheet.code(coordinates[y])}" for y in states)
        in_step = f", as {' and '.join(map(sheet.code, states))} move in proportion" if tied else ""
        if x is None and shape is not None and not shape.has(sympy.Add, sympy.Function):
            sheet.comment(f"So {fixed}{in_step}.")
        else:
            formula = written.renamed(shape) if x is None else written.rate(x)
            used = {z: c for z, c in known.items() if sheet.value(formula).has(written.renamed(z))}
            formula = written.at(formula, used) if used else formula
            slopes = [
                sheet.alias(
                    f"diff({sheet.code(formula)}, {sheet.code(z)})", sheet.value(formula).diff(z)
                )
                for z in map(written.renamed, inputs)
            ]
            constant = "this term is constant" if x is None else f"{sheet.code(x)}' = 0"
            claims = [compared(slope, ">" if sign > 0 else "<") for slope in slopes]
            written.check(
                claims, f"so {constant} only if {fixed}{in_step}", closed=found.fluxes.absent
            )
        known |= {z: coordinates[y] for z, y in flow.inputs.items() if y in states}
    sheet.comment("By LaSalle's principle the point is stable, and attracts every positive start.")

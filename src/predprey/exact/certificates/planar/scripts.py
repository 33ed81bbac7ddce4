"""The scripts of Dulac's criterion, of persistence, and of the Poincare-Bendixson theorem."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import sympy

from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.point_script import WrittenPoint, at_values_of, compared, slope
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import is_plainly_positive, strict_sign, with_sign
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet, Work

DIVERGENCE = sympy.Symbol("div(B f)/B")


def write_dulac(
    flow: Flow,
    function: sympy.Expr,
    divergence: sympy.Expr,
    sign: int,
    ceilings: Point,
    sheet: Sheet,
) -> None:
    """Write that div(B f)/B, which is the `divergence`, keeps its `sign` below the ceilings."""
    written = WrittenFlow.of(sheet, flow)
    written.regular()
    for x, level in ceilings.items():
        note = f"so a closed orbit has {sheet.code(x < level)}"
        written.check(compared(written.rate(x), "<"), note, where=x >= level)
    sheet.comment(
        "By Dulac's criterion there is no closed orbit if div(B f)/B, where f is the vector "
        "field, keeps one sign and is not 0 on any open set."
    )
    derived = derived_divergence(written, _dulac_function(written, function), divergence)
    sheet.show("The Dulac function is", sympy.Eq(sympy.Symbol("B"), function, evaluate=False))
    where = [x < level for x, level in ceilings.items()]
    strict, weak = ("<", "<=") if sign < 0 else (">", ">=")
    is_strict = flow.check(sign * divergence > 0, where).holds
    if not is_strict and _write_as_square(written, derived, sign):
        return
    written.check(compared(derived, strict if is_strict else weak), where=where)
    sheet.show("Its divergence keeps one sign:", sympy.Eq(DIVERGENCE, divergence, evaluate=False))
    if not is_strict:
        _write_not_zero(written, derived)


def _dulac_function(written: WrittenFlow, function: sympy.Expr) -> sympy.Symbol:
    """Type B, and show that it is smooth and never 0."""
    sheet, flow = written.sheet, written.flow
    b = sheet.let("B", function)
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(function)]
    if all(is_plainly_positive(flow, base) and k.is_polynomial(*flow.states) for base, k in powers):
        factors = f"Mul.make_args({sheet.code(b)})"
        test = f"all(w.as_base_exp()[0].is_positive for w in {factors})"
        sheet.check(test, "B is smooth and positive")
    else:
        written.regular(sheet.let("both", sympy.Matrix([b, 1 / b]), "B is smooth, and never 0"))
    return b


def derived_divergence(written: WrittenFlow, b: sympy.Expr, divergence: sympy.Expr) -> sympy.Symbol:
    """Return the variable for div(B f)/B, given that for B."""
    sheet, flow = written.sheet, written.flow
    states, rates = sheet.code(list(flow.states)), sheet.code(written.equations.rates)
    logarithm = f"Matrix([expand_log(log({sheet.code(b)}), force=True)])"
    code = f"{rates}.jacobian({states}).trace() + {logarithm}.jacobian({states}).dot({rates})"
    return sheet.define("divergence", code, divergence)


def _write_as_square(written: WrittenFlow, derived: sympy.Symbol, sign: int) -> bool:
    """Write the divergence as p (x - s)^2 + q x, if its numerator is a suitable quadratic in x.

    That is the form which Hsu's function gives for Holling's type II.
    """
    sheet, flow = written.sheet, written.flow
    top, bottom = sympy.fraction(reduced(sign * sheet.value(derived)))
    x, *others = [x for x in flow.states if top.has(x)] or [None]
    if x is None or others or not top.is_polynomial(x) or sympy.degree(top, x) != 2:
        return False
    a, b, c = sympy.Poly(top, x).all_coeffs()
    number, square = reduced(c / a).as_coeff_Mul()
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(square) if factor != 1]
    if not sympy.sqrt(number).is_Rational or not all(k.is_even for _, k in powers):
        return False
    root = sympy.sqrt(number) * sympy.Mul(*(base ** (k // 2) for base, k in powers))
    for centre in (root, -root):
        p, q = reduced(a / bottom), reduced((b + 2 * a * centre) / bottom)
        if not flow.check([p > 0, q >= 0]).holds:
            continue
        s = centre if centre.is_Atom else sheet.let(f"{x}0", centre)
        c1, c2 = with_sign(written, "c1", p, ">"), with_sign(written, "c2", q, ">=")
        written.equal(
            derived, sign * c1 * (x - s) ** 2 + sign * c2 * x, "so it is 0 only on a line"
        )
        plain = sign * p * (x - centre) ** 2 + sign * q * x
        sheet.show("Its divergence keeps one sign:", sympy.Eq(DIVERGENCE, plain, evaluate=False))
        return True
    return False


def _write_not_zero(written: WrittenFlow, formula: sympy.Symbol) -> None:
    """Write that an analytic formula is not 0 at one of a few states, and so on no open set."""
    sheet, flow = written.sheet, written.flow
    value = sheet.value(formula)
    bases = [p.base for p in value.atoms(sympy.Pow) if p.has(*flow.states) and not p.exp.is_Integer]
    written.check([base > 0 for base in sorted(bases, key=str)], "its real powers are analytic")
    options = []
    for k in range(1, 6):  # a square such as (x - x*)^2 may be 0 at the first, for some x*
        at_state = written.at(
            formula, dict(zip(flow.states, map(sympy.S, (k, k * k + 1)), strict=True))
        )
        options.append(compared(at_state, "!="))
        if flow.check(sympy.Or(*(sympy.Ne(sheet.value(r.lhs), 0) for r in options))).holds:
            written.check(sympy.Or(*options), "it is analytic, so it is 0 on no open set")
            return
    sheet.unchecked("the formula is 0 on no open set")


def write_both_signs(
    flow: Flow, function: sympy.Expr, witnesses: Sequence[Mapping[str, Any]], sheet: Sheet
) -> None:
    """Write that div(B f) is positive at one state and negative at another; or else always 0."""
    written = WrittenFlow.of(sheet, flow)
    b, rates = sheet.code(sheet.let("B", function)), sheet.code(written.equations.rates)
    value = sum((function * rate).diff(x) for x, rate in flow.rates.items())
    code = f"({b}*{rates}).jacobian({sheet.code(list(flow.states))}).trace()"
    divergence = sheet.define("divergence", code, value)
    if not witnesses:
        written.equal(divergence, 0, "so Dulac's criterion does not apply")
    for witness, sign in zip(witnesses, "><", strict=False):
        written.check(compared(written.at(divergence, at_values_of(sheet, flow, witness)[1]), sign))


def write_in_turn(steps: Sequence[Finding], conclusion: str, sheet: Sheet) -> None:
    """Write the hypotheses of a theorem, and then what it concludes."""
    for step in steps:
        step.write(sheet)
    sheet.comment(conclusion)


def write_boundary(
    flow: Flow, invaders: Sequence[sympy.Symbol], spared: Any, rising: Any, sheet: Sheet
) -> None:
    """Write that an absent state invades at each equilibrium on the axes that is not `spared`.

    The `invaders` are the states that stay 0 once they are 0. `rising` is None, or a function and
    the radius within which it rises.
    """
    written = WrittenFlow.of(sheet, flow)
    if any(part.has(*flow.states) for part in sympy.Tuple(*flow.rates.values()).atoms(sympy.log)):
        sheet.unchecked("no equilibrium on the axes attracts a positive start")
        return
    exempt = sympy.false if spared is None else sympy.S(spared)
    which = "an equilibrium" if spared is None else "any other equilibrium"
    sheet.comment(f"No positive start tends to {which} on the axes: an absent state grows there.")
    for x, y in (flow.states, flow.states[::-1]):
        _write_axis(written, x, y, x in invaders, exempt.xreplace({x: sympy.S.Zero}))
    _write_origin(written, invaders, exempt, rising)


def _write_axis(
    written: WrittenFlow, x: sympy.Symbol, y: sympy.Symbol, stays_zero: bool, exempt: Any
) -> None:
    """Write the test at the equilibria with x = 0 and y > 0."""
    sheet, flow, face = written.sheet, written.flow, {x: sympy.S.Zero}
    across, along = written.at(written.rate(x), face), written.at(written.rate(y), face)
    if stays_zero:
        written.equal(across, 0)
    for rate in (along, across):
        if sign := strict_sign(flow, reduced(sheet.value(rate))):
            note = f"no equilibrium has {sheet.code(x)} = 0 < {sheet.code(y)}"
            written.check(compared(rate, ">" if sign > 0 else "<"), note)
            return
    at_rest = [compared(rate, "==") for rate in ([along] if stays_zero else [along, across])]
    if not stays_zero or flow.check(exempt, sheet.value(at_rest)).holds:
        written.check(exempt, f"there is no other with {sheet.code(x)} = 0", at_rest)
        return
    invasion = _invasion_rate(written, x)
    note = f"{sheet.code(x)} invades where {sheet.code(y)} is at rest alone"
    written.check(sympy.Or(compared(invasion, ">"), exempt), note, at_rest)
    sheet.show(f"Where {y} is at rest alone, {x} grows at the rate", reduced(sheet.value(invasion)))


def _invasion_rate(written: WrittenFlow, x: sympy.Symbol) -> sympy.Symbol:
    """Return the variable for x'/x in the limit x -> 0."""
    return written.at(slope(written.sheet, written.rate(x), x), {x: sympy.S.Zero}, f"invasion_{x}")


def _write_origin(
    written: WrittenFlow, invaders: Sequence[sympy.Symbol], exempt: Any, rising: Any
) -> None:
    """Write the first test that shows that no positive solution tends to the origin."""
    sheet, flow = written.sheet, written.flow
    origin = dict.fromkeys(flow.states, sympy.S.Zero)
    if (is_exempt := exempt.xreplace(origin)) == sympy.true:
        return
    if rising is not None:
        _write_rising(written, *rising)
        return
    rates = {x: written.rate(x) for x in flow.states}
    slopes = {(x, y): slope(sheet, rates[x], y) for x in rates for y in rates}
    jacobian = {key: written.at(entry, origin) for key, entry in slopes.items()}
    tests = {
        compared(written.at(rates[x], origin), "!="): "the origin is no equilibrium"
        for x in rates
        if x not in invaders
    }
    for x in invaders:
        tests[compared(jacobian[x, x], ">")] = f"{sheet.code(x)} invades at the origin"
    if not invaders:
        a, b, c, d = jacobian.values()
        is_unstable = compared(a + d, ">") | compared(a * d - b * c, "<")
        note = "the states produce each other, and grow together near the origin"
        tests[compared(b, ">") & compared(c, ">") & is_unstable] = note
    for x, y in (flow.states, flow.states[::-1]) if len(invaders) == 2 else ():
        curvature = written.at(slope(sheet, slopes[x, x], x), origin)
        signs = zip((jacobian[x, x], curvature, jacobian[y, y]), ("==", ">", "<"), strict=True)
        note = f"near the origin {sheet.code(y)} decays, and {sheet.code(x)} grows as its square"
        tests[sympy.And(*(compared(*pair) for pair in signs))] = note
    for test, note in tests.items():
        if flow.check(sheet.value(test)).holds:
            written.check(test, note)
            return
    written.check(sympy.Or(*tests, is_exempt), "the origin is left")


def _write_rising(written: WrittenFlow, function: sympy.Expr, radius: sympy.Rational) -> None:
    sheet, flow = written.sheet, written.flow
    u = sheet.let("U", function, "it is positive, and tends to 0 at the origin")
    near = [x < radius for x in flow.states]
    written.check(compared(written.derivative(u, "dU/dt"), ">"), "but it rises near there", near)
    sheet.comment("The origin is an isolated equilibrium.")
    for x, y in (flow.states, flow.states[::-1]):
        _write_not_zero(written, written.at(written.rate(y), {x: sympy.S.Zero}))


def write_attractor_on_axis(
    flow: Flow, x: sympy.Symbol, witness: Mapping[str, Any], sheet: Sheet
) -> None:
    """Write that the witness is an equilibrium with x = 0 whose stable manifold enters x > 0."""
    written, state = at_values_of(sheet, flow, witness)
    point = WrittenPoint.of(written, sheet.value(state)).variable
    written.regular(closed=flow.states)
    (y,) = set(flow.states) - {x}
    name = sheet.code(x)
    written.equal(written.at(written.rate(x), {x: sympy.S.Zero}), 0, f"{name} = 0 is invariant")
    decaying = [x, y] if state[y] == 0 else [x]
    for z in decaying:
        rate = written.at(slope(sheet, written.rate(z), z), point)
        written.check(compared(rate, "<"), f"{sheet.code(z)} decays near the point")
    sheet.comment(
        f"By the stable manifold theorem some positive starts tend to it, and {name} dies out."
    )
    rate = sheet.value(written.at(slope(sheet, written.rate(x), x), point))
    if not rate.has(sympy.CRootOf):
        sheet.show(f"At the witness, {x} grows at the rate", rate)


def write_poincare_bendixson(
    flow: Flow, factor: sympy.Expr, steps: Mapping[str, Finding], unique: Work, sheet: Sheet
) -> None:
    """Write the hypotheses of the theorem. Those on the axes are for the rates times the factor."""
    written = WrittenFlow.of(sheet, flow)
    unique(sheet)
    on_axes: AbstractContextManager[None] = nullcontext()
    if factor != 1:
        written.regular()
        note = "a positive factor changes the speed, but not the orbits"
        clock, rates = sheet.let("clock", factor, note), written.equations.rates
        written.check(compared(clock, ">"))
        code = f"({sheet.code(clock)}*{sheet.code(rates)}).applyfunc(cancel)"
        value = (factor * sheet.value(rates)).applyfunc(sympy.cancel)
        on_axes = written.derived(flow.states, sheet.define("rescaled", code, value))
    others = dict(steps)
    with on_axes:
        others.pop("positivity").write(sheet)
        others.pop("boundary").write(sheet)
    for step in others.values():
        step.write(sheet)
    sheet.comment("By the Poincare-Bendixson theorem, the point attracts every positive start.")


def write_repellers(flow: Flow, sheet: Sheet) -> None:
    """Write that the trace and the determinant are positive at every positive equilibrium."""
    written = WrittenFlow.of(sheet, flow)
    jacobian = written.equations.jacobian()
    code, value = sheet.code(jacobian), sheet.value(jacobian)
    note = "every positive equilibrium repels"
    if (found := positive_equilibria(written)) is not None:
        matrices = sheet.define("Js", f"[{code}.subs(point) for point in {sheet.code(found)}]")
        test = 'J.trace() > 0 and J.det("berkowitz") > 0'
        sheet.check(f"all({test} for J in {sheet.code(matrices)})", note)
        return
    at_rest = [compared(written.rate(x), "==") for x in flow.states]
    trace = sheet.alias(f"{code}.trace()", value.trace(), "trace")
    determinant = sheet.alias(f'{code}.det("berkowitz")', value.det("berkowitz"), "det")
    written.check([compared(trace, ">"), compared(determinant, ">")], note, at_rest)


def write_no_other_equilibrium(flow: Flow, point: Point | None, count: int, sheet: Sheet) -> None:
    """Write that there are `count` positive equilibria, 0 or 1: the `point`, if it is given."""
    written = WrittenFlow.of(sheet, flow)
    note = "there is no other positive equilibrium" if count else "no equilibrium is positive"
    at_rest = [compared(written.rate(x), "==") for x in flow.states]
    if (found := positive_equilibria(written)) is not None:
        sheet.check(f"len({sheet.code(found)}) == {count}", note)
    elif not count:
        written.check(sympy.false, note, at_rest)
    elif point is None:
        sheet.unchecked(note)
    else:
        coordinates = WrittenPoint.of(written, point).coordinates
        same = [sympy.Eq(x, coordinates[x], evaluate=False) for x in point]
        written.check(same, note, at_rest)


def positive_equilibria(written: WrittenFlow) -> sympy.Symbol | None:
    """Return the variable for the list of all positive equilibria, in exact numbers.

    The result is None unless the rates are rational with numbers for coefficients, and a Groebner
    basis gives one state as a polynomial in the other.
    """
    sheet, rates = written.sheet, written.sheet.value(written.equations.rates)
    states, z = written.flow.states, sympy.Dummy()
    if not all(f.free_symbols <= set(states) and f.is_rational_function() for f in rates):
        return None
    if any(not p.exp.is_Integer for p in rates.atoms(sympy.Pow)) or rates.has(sympy.Function):
        return None
    numerators = [sympy.numer(sympy.cancel(f)) for f in rates]
    for x, y in (states, states[::-1]):
        basis = sympy.groebner([*numerators, z * x * y - 1], z, y, x).exprs
        if basis == [1] or (len(basis) == 3 and basis[1].diff(y).is_number):
            break
    else:
        return None
    inverse = sheet.code(sheet.fresh("z", assumption="real"))
    u, v = sheet.code(x), sheet.code(y)
    tops = f"[numer(cancel(f)) for f in {sheet.code(written.equations.rates)}]"
    code = f"groebner({tops} + [{inverse}*{u}*{v} - 1], {inverse}, {v}, {u}).exprs"
    note = "the equations of an equilibrium at which no state is 0, in triangular form"
    name = sheet.code(sheet.define("basis", code, None, note))
    if basis == [1]:
        return sheet.define("positive", f"[] if {name} == [1] else None")
    sheet.check(f"len({name}) == 3 and {name}[1].diff({v}).is_number")
    height = sheet.code(sheet.define("height", f"{v} - {name}[1]/{name}[1].diff({v})"))
    points = f"[{{{u}: w, {v}: {height}.subs({u}, w)}} for w in set(real_roots({name}[2]))]"
    every = sheet.code(sheet.define("equilibria", points))
    return sheet.define(
        "positive", f"[w for w in {every} if all(c.is_positive for c in w.values())]"
    )

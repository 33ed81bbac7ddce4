"""The scripts of the theorems in `regions`: positivity, and Nagumo's test on a side."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from predprey.exact.certificates.bounds.decay import decay_rates, write_decay
from predprey.exact.certificates.bounds.terms import relation
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

ZERO = sympy.S.Zero


def write_positive(flow: Flow, closed: Sequence[sympy.Symbol], sheet: Sheet) -> None:
    """Write that the rates are Lipschitz up to the `closed` faces, and cross none of them."""
    written = WrittenFlow.of(sheet, flow)
    states = [x for x in flow.states if x in closed and x not in flow.signed]
    if states and written.is_first("positive", *states):
        sheet.comment(
            "Solutions stay positive: the rates are Lipschitz, and none is negative where its "
            "state is 0."
        )
    written.regular(closed=closed)
    _write_faces(written, states)


def write_nonnegative(flow: Flow, sheet: Sheet) -> None:
    """Write that the rates are continuous up to the faces, and cross none of them."""
    written = WrittenFlow.of(sheet, flow)
    if written.is_first("nonnegative"):
        sheet.comment(
            "A state may reach 0, but need not turn negative (Nagumo's theorem): the rates are "
            "continuous, and none is negative where its state is 0."
        )
        written.regular(closed=flow.inputs, lipschitz=False)
        _write_faces(written, flow.states)


def _write_faces(written: WrittenFlow, states: Sequence[sympy.Symbol]) -> None:
    """Write that the rate of each of these states is not negative where that state is 0."""
    sheet = written.sheet
    faces = {x: written.at(written.rate(x), {x: ZERO}) for x in states}
    is_plain = all(written.with_signs(face).is_nonnegative for face in faces.values())
    if is_plain and tuple(states) == written.equations.states:
        pairs = f"zip({sheet.code(list(states))}, {sheet.code(written.equations.rates)})"
        sheet.check(f"all(rate.subs(state, 0).is_nonnegative for state, rate in {pairs})")
    else:
        written.check([relation(face, ">=") for face in faces.values()])


def write_positive_with_logarithms(
    flow: Flow, parts: Mapping[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]], sheet: Sheet
) -> None:
    """Write positivity for rates x' = f + g log(x), where `parts` has f and g for each state."""
    written = WrittenFlow.of(sheet, flow)
    if not written.is_first("positive", *flow.states):
        return
    sheet.comment(
        "Solutions stay positive by Osgood's criterion: each rate is f + g*log(state), with f and "
        "g Lipschitz, and with f >= 0 and g = 0 where that state is 0."
    )
    for x, formulas in parts.items():
        if formulas[1] == 0 and flow.regular([flow.rates[x]], flow.inputs).holds:
            written.regular(written.rate(x), flow.inputs)
            _write_faces(written, [] if x in flow.signed else [x])
            continue
        f = sheet.let(f"f_{x}", written.renamed(formulas[0]))
        g = sheet.let(f"g_{x}", written.renamed(formulas[1]))
        rate, split = sheet.code(written.rate(x)), sheet.code(f + g * sympy.log(x))
        sheet.check(f"cancel(expand({rate} - ({split}))) == 0")
        written.regular(f, flow.inputs)
        written.regular(g, flow.inputs)
        sheet.check(f"{sheet.code(written.at(g, {x: ZERO}))} == 0")
        if x not in flow.signed:
            written.check(relation(written.at(f, {x: ZERO}), ">="))


def write_linear_losses(flow: Flow, loss_rates: Point, sheet: Sheet) -> None:
    """Write that x' >= -C x for each state, with the C of `loss_rates`, in that order."""
    written = WrittenFlow.of(sheet, flow)
    if not written.is_first("linear losses"):
        return
    sheet.comment(
        "Solutions stay positive by Gronwall's inequality: each rate is at least -C times its "
        "state, where C is finite while the solution is, and while the earlier states are positive."
    )
    written.regular()
    for x, loss_rate in loss_rates.items():
        written.check(relation(written.rate(x), ">=", -x * loss_rate))


def write_falls_at_zero(
    flow: Flow, x: sympy.Symbol, witness: Mapping[str, Any], sheet: Sheet
) -> None:
    """Write that x' < 0 at a point where x = 0."""
    written = WrittenFlow.of(sheet, flow)
    name = sheet.code(x)
    sheet.comment(f"At this point {name} is 0 and still falls, so nearby it turns negative.")
    written.regular(written.rate(x), [x], lipschitz=False)
    written.at_witness(witness, [relation(x, "=="), relation(written.rate(x), "<")])


def write_reaches_zero(
    flow: Flow, x: sympy.Symbol, power: sympy.Expr, witness: Mapping[str, Any], sheet: Sheet
) -> None:
    """Write that x'/x^power is negative at a point where x = 0, for a power below 1."""
    written = WrittenFlow.of(sheet, flow)
    name = sheet.code(x)
    sheet.comment(
        f"Near this point {name}' < -c*{name}**p with c > 0 and p < 1, while the other rates are "
        f"bounded. So from a start close to it, {name} reaches 0 in a finite time."
    )
    written.regular(closed=[x], lipschitz=False)
    p = sheet.let("p", power)
    sheet.check(f"{sheet.code(p)} < 1")
    others = {z: value for z, value in written.witness(witness).items() if z != x}
    ratio = written.at(written.rate(x) / x**p, others)
    sheet.check(f"limit({sheet.code(ratio)}, {name}, 0) < 0")


def write_invariant(
    flow: Flow, sides: Sequence[sympy.Expr], parts: Sequence[Finding], sheet: Sheet
) -> None:
    """Write Nagumo's test. `sides` are those that the user gave, and `parts` has all the checks."""
    written = WrittenFlow.of(sheet, flow)
    sheet.comment(
        "By Nagumo's theorem the region, where each g <= 0, is invariant if the rates are "
        "Lipschitz and the flow points outwards on no side."
    )
    written.regular(closed=flow.states)
    for side in sides:
        if not side.is_polynomial(*flow.states):
            written.regular(_side(written, side), flow.states)
    for part in parts:
        part.write(sheet)


def write_side(
    flow: Flow, side: sympy.Expr, others: Sequence[sympy.Expr], sign: str, sheet: Sheet
) -> None:
    """Write that dg/dt has this sign where g = `side` is 0 and the `others` are at most 0."""
    written = WrittenFlow.of(sheet, flow)
    x = -side
    if x in flow.states and flow.check(flow.rates[x].xreplace({x: ZERO}) >= 0).holds:
        written.check(relation(written.at(written.rate(x), {x: ZERO}), ">="))
        return
    g = _side(written, side)
    change = written.derivative(g, "dg/dt")
    if sign == "<=" and (decay := _decay_rate(flow, side)) is not None:
        write_decay(written, change, g, decay, "so dg/dt <= 0 where g = 0")
        return
    where = [relation(g, "=="), *(relation(_side(written, h), "<=") for h in others if h != side)]
    written.check(relation(change, sign), "", where, flow.states)


def _decay_rate(flow: Flow, side: sympy.Expr) -> sympy.Expr | None:
    """Return a k with dg/dt <= -k g everywhere, for a side g in several states; or None."""
    level, total = side.as_independent(*flow.states, as_Add=True)
    if len(total.free_symbols & set(flow.states)) < 2:
        return None
    change = flow.derivative(side)
    rates = decay_rates(flow, total, level)
    return next((k for k in rates if flow.check(change + k * side <= 0).holds), None)


def write_leaves(
    flow: Flow,
    side: sympy.Expr,
    sides: Sequence[sympy.Expr],
    witness: Mapping[str, Any],
    sheet: Sheet,
) -> None:
    """Write that a point of the region lies on one side, and that the flow crosses it there."""
    written = WrittenFlow.of(sheet, flow)
    sheet.comment(
        "The region is where each g <= 0. The witness lies in it, on a side on which g rises."
    )
    g = _side(written, side)
    inside = [relation(_side(written, h), "<=") for h in sides if h != side]
    rises = relation(written.derivative(g, "dg/dt"), ">")
    written.at_witness(witness, [relation(g, "=="), *inside, rises])


def _side(written: WrittenFlow, side: sympy.Expr) -> sympy.Symbol:
    """Return the variable for a side of a region."""
    sheet = written.sheet
    if ("side", side) not in sheet.memo:
        sheet.memo["side", side] = sheet.let("g", side)
    return sheet.memo["side", side]

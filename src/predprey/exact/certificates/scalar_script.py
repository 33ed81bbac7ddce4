"""The scripts of the theorems on one equation. Their hypotheses are stated in `scalar`."""

from typing import Any

import sympy

from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place
from predprey.exact.certificates.equilibrium_box import EquilibriumBox
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.point_script import WrittenPoint, compared, slope
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet


def write_monotone(sheet: Sheet, box: EquilibriumBox, positive: Finding | None) -> None:
    """Write that the rate points towards the equilibrium, and that any feedback is positive."""
    written = WrittenFlow.of(sheet, box.flow)
    (x,) = box.flow.states
    written.regular()
    _place(sheet, box)
    _write_towards(written, box.point[x], written.equations.without_delay().rate(x))
    if positive is None:
        sheet.comment("So every positive solution tends to the equilibrium.")
        return
    rate = written.rate(x)
    for z in map(written.renamed, box.flow.past):
        feedback = compared(slope(sheet, rate, z), ">=") | compared(rate, "<")
        written.check(feedback, "a higher past never turns a rise into a fall")
    positive.write(sheet)
    sheet.comment("By Razumikhin's argument, every positive history tends to the equilibrium.")


def _place(sheet: Sheet, box: EquilibriumBox) -> Place:
    """Return the equilibrium, which the script substitutes or encloses."""
    return System.of(sheet, box.flow.model).equilibrium(box.target)


def _write_towards(written: WrittenFlow, star: sympy.Expr, rate: sympy.Expr) -> None:
    """Write that a rate which is 0 at the equilibrium has the sign of x* - x."""
    sheet, (x,) = written.sheet, written.flow.states
    if star == 0:
        written.check(compared(rate, "<"), f"{sheet.code(x)} always falls")
    elif written.flow.check(reduced((sheet.value(rate) / x).diff(x)) < 0).holds:
        growth = _factored(sheet, "growth", rate / x)
        written.check(
            compared(slope(sheet, growth, x), "<"), "so it changes sign only at the point"
        )
    else:
        note = "it falls through each of its zeros, so it has only the one"
        written.check(compared(slope(sheet, rate, x), "<"), note, compared(rate, "=="))


def write_phase_line(flow: Flow, star: sympy.Expr, sheet: Sheet) -> None:
    """Write that the rate of one equation without delay has the sign of x* - x."""
    written = WrittenFlow.of(sheet, flow)
    (x,) = flow.states
    written.regular()
    deviation = x - WrittenPoint.of(written, {x: star}).coordinates[x]
    if star.is_Rational:  # the zero need not be simple
        written.check(compared(deviation * written.rate(x), "<"), where=compared(deviation, "!="))
    else:
        _write_towards(written, star, written.rate(x))
    sheet.comment("On each side the flow points towards the equilibrium.")


def write_start_away(flow: Flow, star: sympy.Expr, start: sympy.Expr, sheet: Sheet) -> None:
    """Write that the flow at a start points away from the equilibrium of one equation."""
    written = WrittenFlow.of(sheet, flow)
    (x,) = flow.states
    written.regular()
    point = WrittenPoint.of(written, {x: star})
    away = (start - point.coordinates[x]) * written.at(written.rate(x), {x: start})
    written.check(compared(away, ">"), "so the solution from there can never turn back")


def write_wright(sheet: Sheet, box: EquilibriumBox, is_classical: bool) -> None:
    """Write the hypotheses of Wright's conjecture if it `is_classical`, or of the 3/2 theorem."""
    written = WrittenFlow.of(sheet, box.flow)
    (x,) = box.flow.states
    ((z, (_, lag)),) = written.equations.past.items()
    place = _place(sheet, box)
    written.regular()
    note = f"in u = log({sheet.code(x)}), the equation is u' = f(u(t - lag)); f1 is the slope of f"
    f = _factored(sheet, "f", written.rate(x) / x, note)
    sheet.check(f"not {sheet.code(f)}.has({sheet.code(x)})")
    first = _factored(sheet, "f1", z * slope(sheet, f, z))
    second = _factored(sheet, "f2", z * slope(sheet, first, z))
    written.check(compared(first, "<"), "f decreases")
    if is_classical:
        sheet.check(f"not cancel({sheet.code(second / first)}).has({sheet.code(z)})")
        theorem = "Wright's conjecture, which van den Berg and Jaquette proved"
    else:
        third = _factored(sheet, "f3", z * slope(sheet, second, z))
        _write_schwarzian(written, first, second, third)
        ends = f"limit({sheet.code(f)}, {sheet.code(z)}, end).is_finite for end in (0, oo)"
        sheet.check(f"any({ends})", "f is bounded on one side")
        theorem = "the 3/2 theorem of Wright, and of Liz and others"
    threshold = sympy.pi / 2 if is_classical else sympy.Rational(3, 2)
    margin = sheet.let("margin", threshold + lag * written.at(first, {z: x}))
    place.show_sign(margin, 0 if place.value(margin) == 0 else 1, "the lag is short enough")
    sheet.comment(f"By {theorem}, the equilibrium is globally stable.")


def write_unimodal(sheet: Sheet, box: EquilibriumBox, steps: list[str], positive: Finding) -> None:
    """Write the hypotheses of the test for one hump, which the labels of its `steps` name."""
    written = WrittenFlow.of(sheet, box.flow)
    (x,) = box.flow.states
    ((z, (_, lag)),) = written.equations.past.items()
    rate = written.rate(x)
    positive.write(sheet)
    note = f"the equation is {sheet.code(x)}' = decay*(h({sheet.code(z)}) - {sheet.code(x)})"
    decay = _factored(sheet, "decay", -slope(sheet, rate, x), note)
    sheet.check(f"{sheet.code(decay)}.is_number and {sheet.code(decay)} > 0")
    h = _factored(sheet, "h", written.equations.without_delay().rate(x) / decay + x)
    place = _place(sheet, box)
    _write_towards(written, box.point[x], sheet.let("excess", h - x))
    if "shape" in steps:
        first = _factored(sheet, "h1", slope(sheet, h, x))
        second = _factored(sheet, "h2", slope(sheet, first, x))
        written.check(compared(h, ">"))
        written.check(compared(second, "<"), "h has at most one hump", compared(first, "=="))
    if "shape" in steps and "delay" not in steps:
        place.show_sign(first, 1, "h increases up to the equilibrium")
    if "delay" in steps:
        margin = sheet.let("margin", 1 + (1 - sympy.exp(-decay * lag)) * first)
        place.show_sign(margin, 1, "the lag is short enough")
        third = _factored(sheet, "h3", slope(sheet, second, x))
        _write_schwarzian(written, first, second, third, "<" if "Schwarzian" in steps else "==")
    sheet.comment(
        "By the theorems of Singer, and of Gyori and Trofimchuk, the point is globally stable."
        if "delay" in steps
        else "The range of a limit set lies within its image under h, so it is the equilibrium."
    )


def _factored(sheet: Sheet, name: str, formula: Any, note: str = "") -> sympy.Symbol:
    code = f"factor({sheet.code(formula)})"
    return sheet.define(name, code, reduced(sheet.value(formula)), note)


def _write_schwarzian(
    written: WrittenFlow, first: Any, second: Any, third: Any, sign: str = "<"
) -> None:
    schwarzian = 2 * first * third - 3 * second**2
    written.check(compared(schwarzian, sign), "this has the sign of the Schwarzian derivative")

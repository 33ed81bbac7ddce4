"""The script of a proof by Volterra's function and a matrix of slopes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy

from predprey.exact.certificates.equilibrium_box import EquilibriumBox
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.lyapunov.lasalle_script import (
    show_equation,
    volterra_term,
    write_faces,
)
from predprey.exact.certificates.point_script import WrittenPoint, compared
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import with_sign
from predprey.exact.certificates.writing import WrittenFlow
from predprey.scripts.sheet import Sheet


class Form(NamedTuple):
    """dV/dt as -u S u / 2, in the deviations u of the `inputs`, plus a term for each absent state.

    The `invasion` rates of the states that are `dying` are negative.
    """

    weights: Point
    inputs: Sequence[sympy.Symbol]
    matrix: sympy.Matrix
    invasion: Point
    dying: Sequence[sympy.Symbol]


def write_slopes(
    box: EquilibriumBox, form: Form, steps: Mapping[sympy.Symbol, sympy.Symbol], sheet: Sheet
) -> None:
    """Write the proof. `steps` has the input that each state's rate fixes, where dV/dt = 0."""
    flow, bounds = box.flow, box.rounded_bounds
    written = WrittenFlow.of(sheet, flow)
    if not form.matrix.free_symbols <= {*flow.inputs, *box.point.values()}:
        sheet.unchecked("the slopes that the mean value theorem gives make dV/dt negative")
        return
    point = WrittenPoint.of(written, box.point)
    stars = {z: box.point[x] for z, x in flow.inputs.items()}
    absent = [z for z, star in stars.items() if star == 0]
    write_faces(written, absent)
    weights = {
        z: with_sign(written, f"weight_{z}", w, ">", where=bounds) for z, w in form.weights.items()
    }
    function = sympy.Add(*(weights[x] * volterra_term(x, c) for x, c in box.point.items()))
    note = "Volterra's function: it is least at the point, and its level sets are compact"
    change = written.derivative(sheet.let("V", function, note))
    show_equation(sheet, "The Lyapunov function is", "V", function)
    if flow.past:
        squares = {z: (written.renamed(z) - star) ** 2 for z, star in stars.items()}
        lagged = sum(weights[z] * (squares[flow.inputs[z]] - squares[z]) for z in flow.past)
        note = "V also gets the integral of a squared deviation over each lag (Krasovskii)"
        change = sheet.let("dV/dt", change + lagged, note)
    deviations = sympy.Matrix([written.renamed(z - stars[z]) for z in form.inputs])
    u = sheet.code(sheet.let("u", deviations))
    matrix = sheet.let("S", form.matrix.applyfunc(written.renamed))
    value = deviations.dot(sheet.value(matrix) * deviations)
    gap = change + sheet.alias(f"{u}.dot({sheet.code(matrix)}*{u})", value, "uSu") / 2
    for x, rate in form.invasion.items():
        invasion = sheet.let(f"invasion_{x}", rate)
        written.check(compared(invasion, "<" if x in form.dying else "<="), where=bounds)
        gap -= weights[x] * invasion * x
    gap -= sum(weights[x] * (x / stars[x] - 1) * rate for x, rate in point.at_rest.items())
    written.equal(gap, 0, "so dV/dt <= 0 if S is positive definite, which its minors show")
    for k in range(1, len(form.inputs) + 1):
        code = f'{sheet.code(matrix)}[:{k}, :{k}].det("berkowitz")'
        minor = sheet.alias(code, reduced(sheet.value(matrix)[:k, :k].det("berkowitz")), "minor")
        written.check(compared(minor, ">"), where=bounds, closed=absent)
    fixed = list(dict.fromkeys([*(flow.inputs[z] for z in form.inputs), *form.dying]))
    names = ", ".join(map(sheet.code, fixed))
    sheet.comment(f"On a whole orbit with dV/dt = 0, these states are at the point: {names}.")
    for x, z in steps.items():
        known = {w: star for w, star in stars.items() if flow.inputs[w] in fixed}
        rate = written.at(written.rate(x), known) - point.at_rest.get(x, 0)
        quotient = rate / (written.renamed(z) - stars[z])
        quotient = sheet.alias(f"cancel({sheet.code(quotient)})", reduced(sheet.value(quotient)))
        note = f"so is {sheet.code(flow.inputs[z])}, as {sheet.code(x)}' = 0"
        written.check(compared(quotient, "!="), note, bounds, absent)
        fixed.append(flow.inputs[z])
    sheet.comment("By LaSalle's principle the point is stable, and attracts every positive start.")

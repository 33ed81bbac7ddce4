"""Derive in a script the conditions that `linearisation` finds.

The script takes the Jacobian of the model, asserts the zeros that make it block triangular, and
forms the characteristic polynomial of each diagonal block.
"""

from dataclasses import dataclass, replace

import sympy

from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.linearisation import (
    Block,
    LocalConditions,
    is_growing_per_capita,
    linearisation,
    one_delayed_state,
    with_delays,
    without_delay,
)
from predprey.claims.read.notation import Point
from predprey.claims.scripts.terms import coefficients_code, determinant_code
from predprey.errors import ComputationError
from predprey.exact.certificates.flow import reduced
from predprey.exact.routh import characteristic_polynomial
from predprey.exact.signs.showing import show_equal
from predprey.model.script import Equations
from predprey.scripts.sheet import Sheet

_ROUTH_HURWITZ = {
    2: "a1 and a2 are positive",
    3: "a1, a2, a3 and a1*a2 - a3 are positive",
    4: "a1, ..., a4 and the third Hurwitz minor are positive",
}


def derived_linearisation(question: Derivation, point: Point) -> LocalConditions | None:
    """The conditions at an equilibrium, in the variables of the script."""
    sheet, key = question.sheet, ("linearisation", question.entries_as_written, *point.items())
    if key not in sheet.memo:
        place = sheet.value(point)
        found = linearisation(question.flow_family, place, question.entries_as_written)
        sheet.memo[key] = found and _derived(question, point, found)
    return sheet.memo[key]


def _derived(question: Derivation, point: Point, found: LocalConditions) -> LocalConditions:
    sheet, equations = question.sheet, _at_totals(question)
    place = question.place(point)
    whole = _Matrix(sheet, _jacobian(question, equations, point))
    past = _delayed_slopes(sheet, equations, place)
    blocks = found.blocks
    # Each block acts only on later ones, and a delay may act on a block from outside it.
    links = [
        (i, j)
        for k, block in enumerate(blocks)
        for later in blocks[k + 1 :]
        for i in block.states
        for j in later.states
    ]
    inside = [(i, j) for b in blocks if b.polynomial for i in b.states for j in b.states]
    is_triangular = all(len(block.states) == 1 and block.polynomial for block in blocks)
    note = "block triangular, so each diagonal block has its own eigenvalues"
    note = "triangular, so its eigenvalues are on the diagonal" if is_triangular else note
    _are_zero(sheet, [whole.entry(*link) for link in links], f"The Jacobian is {note}.")
    delayed = [slope for (i, j, _), slope in past.items() if (i, j) in [*links, *inside]]
    _are_zero(sheet, delayed, "These delayed terms drop out of the characteristic equation.")
    return LocalConditions(tuple(_block(whole, past, block) for block in blocks))


def _at_totals(question: Derivation) -> Equations:
    """The equations of the states that are left when each conserved total has its value."""
    sheet, equations, totals = question.sheet, question.terms.equations, question.totals
    if totals is None:
        return equations
    if (totals.laws, "at totals") not in sheet.memo:
        for law in totals.laws:
            change = equations.derivative(law.sum, "change_of_total")
            show_equal(sheet, change, sympy.S.Zero, note=f"{sheet.code(law.sum)} is conserved")
        eliminated = {sympy.Symbol(x): formula for x, formula in totals.eliminated.items()}
        if any(x in eliminated for x, _ in equations.past.values()):
            raise ComputationError("a script cannot eliminate a delayed state by its total")
        rows = [equations.states.index(x) for x in totals.states]
        code = f"{sheet.code(equations.rates)}[{rows}, :].subs({sheet.code(eliminated)})"
        value = sheet.value(equations.rates)[rows, :].xreplace(sheet.value(eliminated))
        rates = sheet.define("at_totals", code, value, "the flow at the initial totals")
        sheet.memo[totals.laws, "at totals"] = replace(equations, states=totals.states, rates=rates)
    return sheet.memo[totals.laws, "at totals"]


def _jacobian(question: Derivation, equations: Equations, point: Point) -> sympy.Symbol:
    """The Jacobian at an equilibrium with every lag set to 0, less the terms that vanish there."""
    sheet, model, place = question.sheet, question.flow_family, question.place(point)
    undelayed, values = equations.without_delay(), sheet.value(point)
    matrix = question.terms.at(undelayed.jacobian(), place, "J")
    present = [x for x in model.states if is_growing_per_capita(model, values, x)]
    rates = dict(zip(model.states, sheet.value(undelayed.rates), strict=True))
    present = [x for x in present if reduced(rates[x].xreplace(values)) != 0]
    if question.entries_as_written or not present:
        return matrix
    growth = [undelayed.rate(x) / x if x in present else sympy.S.Zero for x in model.states]
    diagonal = ", ".join(map(sheet.code, growth))
    code = f"{sheet.code(matrix)} - diag({diagonal}).subs({sheet.code(place)})"
    value = sheet.value(matrix) - sympy.diag(*sheet.value(growth)).xreplace(values)
    note = "The rates are 0 at an equilibrium, so subtracting them only simplifies the diagonal."
    return sheet.define(f"A({place.name})", code, value, note)


@dataclass(frozen=True)
class _Matrix:
    """A square matrix of a script."""

    sheet: Sheet
    variable: sympy.Symbol

    def entry(self, i: int, j: int) -> sympy.Symbol:
        """The variable for one entry."""
        code = f"{self.sheet.code(self.variable)}[{i}, {j}]"
        value = self.sheet.value(self.variable)[i, j]
        return self.sheet.alias(code, value, f"J_{i + 1}{j + 1}")

    def block(self, states: tuple[int, ...]) -> str:
        """The code for the diagonal block of some states."""
        code, rows = self.sheet.code(self.variable), sorted(states)
        is_whole = len(rows) == self.sheet.value(self.variable).rows
        return code if is_whole else f"{code}.extract({rows}, {rows})"


Slopes = dict[tuple[int, int, sympy.Expr], sympy.Symbol]


def _delayed_slopes(sheet: Sheet, equations: Equations, place: sympy.Symbol) -> Slopes:
    """The slope of each rate i in each delayed state j that it contains, by (i, j, lag)."""
    present = {z: x for z, (x, _) in equations.past.items()}
    slopes = {}
    for z, (x, lag) in equations.past.items():
        for i, y in enumerate(equations.states):
            rate = equations.rate(y)
            if sheet.value(rate).has(z):
                code = f"{sheet.code(rate)}.diff({sheet.code(z)}).subs({sheet.code(present)})"
                value = sheet.value(rate).diff(z).xreplace(present).xreplace(sheet.value(place))
                slope = sheet.alias(f"{code}.subs({sheet.code(place)})", value, "slope")
                slopes[i, equations.states.index(x), lag] = slope
    return slopes


def _are_zero(sheet: Sheet, entries: list[sympy.Symbol], note: str) -> None:
    """Assert that some entries are 0: on one line, those that are so without any algebra."""
    plain = [entry for entry in entries if sheet.value(entry) == 0]
    if plain:
        sheet.check(" == ".join([*map(sheet.code, plain), "0"]), note)
    for entry in entries:
        if entry not in plain:
            show_equal(sheet, entry, sympy.S.Zero, note="" if plain else note)


def _block(whole: _Matrix, past: Slopes, block: Block) -> Block:
    """The conditions of one diagonal block."""
    sheet, states = whole.sheet, block.states
    if block.polynomial:
        return without_delay(states, _characteristic(whole, block))
    own = {lag: slope for (i, j, lag), slope in past.items() if i in states and j in states}
    acting = {lag: slope for lag, slope in own.items() if reduced(sheet.value(slope)) != 0}
    if len(states) > 1 or len(acting) > 1:
        rows = sorted(states)
        value = characteristic_polynomial(sheet.value(whole.variable)[rows, rows]).coefficients[-1]
        note = "the characteristic function at 0; if it is negative, a real root is positive"
        code = determinant_code(f"(-{whole.block(states)})", len(states))
        return with_delays(states, sheet.define("at_zero", code, value, note))
    _are_zero(sheet, [slope for lag, slope in own.items() if lag not in acting], "")
    ((lag, slope),) = acting.items()
    b = sheet.let("B", -slope)
    a = sheet.let("A", -whole.entry(*states, *states) - b)
    first, second, delay = map(sheet.code, (a, b, lag))
    sheet.comment(
        f"Hayes (1950): u' = -{first} u - {second} u(t - {delay}) needs {first} + {second} > 0 to "
        f"be stable. It then is stable if {second} <= {first}, or if {first} >= 0 and {second} "
        f"{delay} < pi/2. It is unstable if {first} <= 0 and {second} {delay} > pi/2."
    )
    return one_delayed_state(states, a, b, lag)


def _characteristic(whole: _Matrix, block: Block) -> tuple[sympy.Expr, ...]:
    """The coefficients of det(lambda I - J) for a block without delay."""
    sheet, size = whole.sheet, len(block.states)
    if size == 1:
        return sympy.S.One, -whole.entry(*block.states, *block.states)
    assert block.polynomial is not None
    test = _ROUTH_HURWITZ.get(size, "a1, a2, ... and every other Hurwitz minor are positive")
    names = ", ".join(["1", *(f"a{k}" for k in range(1, size + 1))])
    note = (
        f"These are the coefficients {names} of det(z I - J). By Routh and Hurwitz, all "
        f"eigenvalues have negative real parts exactly if {test}. If one of these is negative, "
        "some real part is positive."
    )
    polynomial = sheet.define("a", coefficients_code(whole.block(block.states), size), note=note)
    code = sheet.code(polynomial)
    values = enumerate(block.polynomial[1:], 1)
    return sympy.S.One, *(sheet.alias(f"{code}[{k}]", value, f"a_{k}") for k, value in values)

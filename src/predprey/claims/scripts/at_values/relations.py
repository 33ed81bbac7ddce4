"""Write the relations and the printed numbers of a claim into a script, at one set of values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import sympy

from predprey import display
from predprey.claims.meaning.instance import Binding, Instance, sign_at
from predprey.claims.read.forms import SIGNS, Group, Not, Printed, Relation, Statement, formulas
from predprey.claims.scripts.at_values.points import WrittenCase, sign_of
from predprey.errors import ComputationError
from predprey.exact.at_values.places import Place
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.signs.showing import show_equal, show_implies
from predprey.finding import Finding
from predprey.model.formulas.expression import normalise
from predprey.scripts.sheet import Sheet


def show_relation(sheet: Sheet, case: Instance, relation: Relation, binding: Binding) -> None:
    """Show which side of a relation between two numbers is the larger."""
    written = WrittenCase.of(sheet, case)
    left, right = written.formula(relation.left), written.formula(relation.right)
    sign = written.sign(left - right, binding)
    sides = [display.text(case.number(sheet.value(side), binding)) for side in (left, right)]
    note = f"{sides[0]} and {sides[1]}" if sign and not right.is_Number else sides[0]
    weak = _true_form(relation, sign)
    written.compare(left, right, binding, "" if left.is_Atom and not left.is_Dummy else note, weak)


def _true_form(relation: Relation, sign: int) -> str:
    """Return a relation's own operator if it is a true inequality, and else nothing."""
    return relation.sign if sign in SIGNS[relation.sign] and relation.sign != "!=" else ""


def show_for_all_states(
    sheet: Sheet, case: Instance, statement: Statement, where: Sequence[Statement], binding: Binding
) -> None:
    """Show that a relation is true at all states that meet the relations in `where`."""
    written = WrittenCase.of(sheet, case)

    def at_equilibria(part: Statement) -> Any:
        for formula in formulas(part):
            written.formula(formula)
        relation, known = written.terms.relation(part), {}
        for symbol in sorted(relation.free_symbols, key=str):
            if (place := written.chosen(binding, symbol)).box is not None:
                raise ComputationError("the equilibrium is known only within intervals")
            if place.values:
                code = f"sympify({place.code(symbol)})"  # or Python might divide two integers
                known[symbol] = sheet.define(symbol.name, code, place.value(symbol))
        with sympy.evaluate(False):
            return relation.xreplace(known)

    relation, *region = map(at_equilibria, (statement, *where))
    region += [sympy.Eq(gap, 0) for gap in written.off_totals()]
    if isinstance(relation, sympy.Eq):
        show_equal(sheet, relation.lhs, relation.rhs, region, "this is so at all states")
    else:
        show_implies(sheet, region, relation, "this is so at all states")


def show_failing_state(
    sheet: Sheet,
    case: Instance,
    statement: Statement,
    where: Sequence[Statement],
    binding: Binding,
    witness: Mapping[str, Any],
) -> None:
    """Show a state that meets the relations in `where`, and at which another relation fails."""
    written = WrittenCase.of(sheet, case)
    used = [*map(written.formula, formulas(statement, *where)), *written.off_totals()]
    variables = case.here.variables(*map(sheet.value, used))
    state = {z: exact_number(witness.get(z.name, 1)) for z in sorted(variables, key=str)}
    chosen = written.chosen(binding, *used)
    point = (sheet.let("state", state),) if state else ()
    place = Place(sheet, (*point, *chosen.exact), chosen.box, {**state, **chosen.values})
    if positive := [z for z in state if sheet.assumption(z) == "positive"]:
        signs = (place.comparison(z, sympy.S.Zero, sign_of(state[z])) for z in positive)
        sheet.check(" and ".join(signs))
    for gap in written.off_totals():
        place.show_sign(gap, 0, "it has the fixed total")
    for part in where:
        show_truth(place, written.formula, part, True, "the claim covers this state")
    show_truth(place, written.formula, statement, False, "so the relation fails there")


def show_at_limit(
    sheet: Sheet,
    case: Instance,
    relation: Relation,
    binding: Binding,
    e: Equilibrium,
    reached: Finding,
) -> None:
    """Show that starts tend to an equilibrium, and whether a relation is true there."""
    WrittenCase.of(sheet, case)
    reached.write(sheet)
    written = WrittenCase.of(sheet, case)
    sides = [written.formula(side) for side in (relation.left, relation.right)]
    chosen, place = written.chosen(binding, *sides), written.system.equilibrium(e)
    if chosen.box is not None:
        raise ComputationError("the bound is known only within intervals")
    place = Place(
        sheet, (*chosen.exact, *place.exact), place.box, {**chosen.values, **place.values}
    )
    if (sign := sign_at(e, case.exact(sheet.value(sides[0] - sides[1]), binding))) is None:
        raise ComputationError("the sign of a formula cannot be told")
    note = f"so the bound {'holds' if sign in SIGNS[relation.sign] else 'fails'} in that limit"
    sheet.check(place.comparison(sides[0], sides[1], sign, _true_form(relation, sign)), note)


def exact_number(value: Any) -> sympy.Expr:
    """Return a value of a witness as a number that a script can type."""
    number = sympy.sympify(value)
    if number.has(sympy.CRootOf, sympy.Float):
        raise ComputationError("the witness has no short exact form")
    return number


def show_truth(
    place: Place,
    formula: Callable[[sympy.Expr], sympy.Expr],
    statement: Statement,
    expected: bool,
    note: str,
) -> None:
    """Assert the relations that make a statement true at a place, or those that make it false."""
    is_true, conditions = _decisive(place, formula, statement)
    if is_true != expected:
        raise ComputationError("the witness is not known exactly enough")
    if conditions:
        place.sheet.check(" and ".join(conditions), note)


def _decisive(
    place: Place, formula: Callable[[sympy.Expr], sympy.Expr], statement: Statement
) -> tuple[bool, list[str]]:
    """Return whether a statement of relations is true at a place, and the code that shows it."""
    if isinstance(statement, Not):
        is_true, conditions = _decisive(place, formula, statement.part)
        return not is_true, conditions
    if isinstance(statement, Group):
        parts = [_decisive(place, formula, part) for part in statement.parts]
        needed = [condition for _, conditions in parts for condition in conditions]
        return next((p for p in parts if p[0] != statement.every), (statement.every, needed))
    assert isinstance(statement, Relation)
    left, right = formula(statement.left), formula(statement.right)
    sign = sign_of(place.value(left - right))
    condition = place.comparison(left, right, sign, _true_form(statement, sign))
    return sign in SIGNS[statement.sign], [condition]


def show_printed(
    sheet: Sheet, case: Instance, printed: Printed, binding: Binding, about: float
) -> None:
    """Show that a quantity has its printed digits, or that it has not."""
    written = WrittenCase.of(sheet, case)
    value = written.formula(printed.quantity)
    if not value.is_Atom:
        value = sheet.let("value", value)
    place = written.chosen(binding, value)

    def condition(bound: sympy.Rational) -> tuple[int, str]:
        sign = written.sign(value - bound, binding)
        return sign, place.comparison(value, bound, sign)

    number = case.number(sheet.value(value), binding)
    show_digits(sheet, printed, number, condition, about)


def show_digits(
    sheet: Sheet,
    printed: Printed,
    number: float,
    condition: Callable[[sympy.Rational], tuple[int, str]],
    about: float,
) -> None:
    """Assert that a number lies in the range that its printed digits allow, or on one side of it.

    `condition` gives the sign of the number minus a bound, and the code that says so. `about` is
    the relative error that is allowed after that word.
    """
    low, *_, high = sorted(end for ends in allowed_ranges(printed, about) for end in ends)
    (above, is_above), (below, is_below) = condition(low), condition(high)
    meaning = "rounded or truncated" + (f", or within {about:.0%}" if printed.about else "")
    note = (
        f"It is {display.text(number)}. The printed {printed.digits}, {meaning}, stands for a "
        f"value between {float(low):.12g} and {float(high):.12g}."
    )
    if above <= 0 or below >= 0:
        sheet.check(is_above if above <= 0 else is_below, note)
    else:
        sheet.check(f"{is_above} and {is_below}", note)


def allowed_ranges(printed: Printed, about: float) -> Iterator[list[sympy.Rational]]:
    """Yield the ends of each range of true values that would give the printed digits."""
    digits = Decimal(normalise(printed.digits))
    claimed = sympy.Rational(*digits.as_integer_ratio())
    unit = sympy.Integer(10) ** int(digits.as_tuple().exponent)
    yield [
        claimed - (unit if claimed <= 0 else unit / 2),
        claimed + (unit if claimed >= 0 else unit / 2),
    ]
    if printed.about:
        error = sympy.Rational(str(about))
        yield sorted([claimed / (1 + error), claimed / (1 - error)])

"""Type an equilibrium or a witness into the script of a certificate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow
from predprey.scripts.sheet import Sheet


@dataclass(frozen=True)
class WrittenPoint:
    """An equilibrium as it stands in a script.

    `variable` is the dict that `subs` takes. `at_rest` has the variable for each rate at the point
    whose being 0 is an equation between symbols, and not an identity.
    """

    variable: sympy.Symbol
    coordinates: Point
    at_rest: Point

    @staticmethod
    def of(written: WrittenFlow, point: Point) -> "WrittenPoint":
        """Type the point and show that it is an equilibrium, unless the script has done so."""
        typed = written.sheet.memo.setdefault(WrittenPoint, [])
        for earlier, found in typed:
            if point.items() <= earlier.items():
                return found
        typed.append((point, _typed(written, point)))
        return typed[-1][1]


def _typed(written: WrittenFlow, point: Point) -> WrittenPoint:
    sheet, flow = written.sheet, written.flow
    coordinates = {
        x: c if c.is_Atom else sheet.let(f"{x}_star", with_named_roots(sheet, c))
        for x, c in point.items()
    }
    known = sheet.as_derived(point)
    variable = known if isinstance(known, sympy.Symbol) else sheet.let("point", coordinates)
    coordinates = {x: sheet.as_derived(c) for x, c in coordinates.items()}
    undelayed = written.equations.without_delay().rates
    values = dict(zip(written.equations.states, sheet.value(undelayed), strict=True))
    values = {x: reduced(rate.xreplace(point)) for x, rate in values.items()}
    symbols = sympy.Tuple(*point.values()).free_symbols
    is_assumed = bool(symbols - set(flow.model.values))
    if not any(values.values()) and not sympy.Tuple(*point.values()).has(sympy.CRootOf):
        code = sheet.code(written.at(undelayed, variable))
        sheet.check(f"{code}.applyfunc(cancel).is_zero_matrix", "it is an equilibrium")
        return WrittenPoint(variable, coordinates, {})
    note = "each entry is 0, as the point is an equilibrium" if is_assumed else ""
    column = written.at(undelayed, variable)
    column = sheet.define("at_rest", sheet.code(column), sheet.value(column), note)
    at_rest = {}
    for i, (x, value) in enumerate(values.items()):
        entry = sheet.alias(f"{sheet.code(column)}[{i}]", sheet.value(column)[i], f"{x}'")
        if value != 0:
            at_rest[x] = entry
        if is_assumed:
            sheet.remember(value, entry)
        else:
            written.equal(entry, 0, "it is an equilibrium")
    return WrittenPoint(variable, coordinates, at_rest)


def write_equilibrium(flow: Flow, point: Point, sheet: Sheet) -> None:
    """Write that a point is an equilibrium, and that no coordinate is negative."""
    written = WrittenFlow.of(sheet, flow)
    typed = WrittenPoint.of(written, point)
    for x, c in point.items():
        if not c.is_Atom and x not in flow.signed and (c > 0) not in flow.premises:
            is_positive = flow.check(c > 0).holds
            written.check(compared(typed.coordinates[x], ">" if is_positive else ">="))


def write_another_equilibrium(
    flow: Flow, point: Point, witness: Mapping[str, Any], sheet: Sheet
) -> None:
    """Write that the witness is a positive equilibrium other than the point."""
    written, state = at_values_of(sheet, flow, witness)
    WrittenPoint.of(written, sheet.value(state))
    written.check([compared(c, ">") for x, c in state.items() if x not in flow.signed])
    gaps = (compared(state[x] - with_named_roots(sheet, c), "!=") for x, c in point.items())
    written.check(sympy.Or(*gaps), "so a start at the witness never reaches the point")


def compared(formula: Any, sign: str) -> Any:
    """Return the relation between a formula and 0, which sympy must not evaluate."""
    return sympy.Rel(formula, 0, sign, evaluate=False)


def slope(sheet: Sheet, variable: sympy.Symbol, x: sympy.Symbol) -> sympy.Symbol:
    """Return the variable for a partial derivative, which needs no line of its own."""
    code = f"{sheet.code(variable)}.diff({sheet.code(x)})"
    return sheet.alias(code, sheet.value(variable).diff(x), f"d{variable.name}/d{x}")


def with_named_roots(sheet: Sheet, formula: sympy.Expr) -> sympy.Expr:
    """Return a formula with a variable for each root of a polynomial that has no radicals."""
    roots = sorted(formula.atoms(sympy.CRootOf), key=str)
    for root in roots:
        if root not in sheet.memo:
            polynomial = sheet.code(root.poly.all_coeffs())
            code = f"Poly({polynomial}, Dummy()).real_roots()[{root.index}]"
            sheet.memo[root] = sheet.define("root", code, root)
    return formula.xreplace({root: sheet.memo[root] for root in roots})


def at_values_of(sheet: Sheet, flow: Flow, witness: Mapping[str, Any]) -> tuple[WrittenFlow, Point]:
    """Type the model at a witness's parameters, check its conditions, and return its state.

    A parameter that the witness leaves out plays no part, and gets the value 1.
    """
    state = {x: sympy.S(witness.get(x.name, 1)) for x in flow.states}
    if flow.conditions is None:
        written = WrittenFlow.of(sheet, flow)
    else:
        symbols = sympy.Tuple(*flow.premises, *flow.rates.values()).free_symbols - set(flow.inputs)
        values = {p: sympy.S(witness.get(p.name, 1)) for p in sorted(symbols, key=str)}
        cases = tuple(sympy.Eq(p, value) for p, value in {**values, **flow.fixed}.items())
        written = WrittenFlow.of(sheet, Flow(flow.model, (), cases))
        stated = [r for r in flow.premises if r not in [p > 0 for p in values]]
        written.check(stated, "the conditions are met")
    return written, {x: with_named_roots(sheet, c) for x, c in state.items()}

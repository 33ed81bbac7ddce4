"""Take the limit of a matrix in a script, at a point where a term such as x*y/(x + y) is 0/0."""

import sympy

from predprey.errors import ComputationError
from predprey.model.formulas.singular import limit, substituted
from predprey.scripts.sheet import Sheet

_TENDS_TO_ZERO = '''
def tends_to_zero(f, *states):
    """Each term of the numerator is a state times a bounded multiple of a term of the denominator,
    whose terms are all positive. So f tends to 0 with the states, in whatever proportions."""
    top, bottom = (Poly(part, *states) for part in fraction(together(f)))
    def is_higher(upper, lower):
        return upper != lower and all(map(Ge, upper, lower))
    small = (any(is_higher(upper, lower) for lower in bottom.monoms()) for upper in top.monoms())
    return f == 0 or (all(small) and all(term.is_positive for term in bottom.coeffs()))
'''


def at_singular_point(
    sheet: Sheet, name: str, matrix: sympy.Symbol, point: sympy.Symbol
) -> sympy.Symbol:
    """Return the variable for the limit of a matrix as the states that a point lacks tend to 0."""
    entries, place = sheet.value(matrix), sheet.value(point)
    absent = [x for x, c in place.items() if c == 0]
    present = {x: c for x, c in place.items() if c != 0}
    limits = [limit(entry, absent) for entry in entries]
    values = [None if each is None else substituted(each, place) for each in limits]
    if all(value is None for value in values):
        raise ComputationError(f"{name} has no limit")
    typed = sympy.ImmutableMatrix(*entries.shape, [sympy.nan if v is None else v for v in values])
    variable = sheet.let(name, typed, "A term is 0/0 at this point, so these are limits.")
    gaps = entries.xreplace(present) - typed
    if None in values or not all(_tends_to_zero(sheet, gap, absent) for gap in gaps):
        sheet.unchecked(f"{sheet.code(variable)} is the limit of {sheet.code(matrix)}")
        return variable
    sheet.function(_TENDS_TO_ZERO)
    near = sheet.code(matrix) + (f".subs({sheet.code(present)})" if present else "")
    states = ", ".join(map(sheet.code, absent))
    sheet.check(f"all(tends_to_zero(gap, {states}) for gap in {near} - {sheet.code(variable)})")
    return variable


def _tends_to_zero(sheet: Sheet, formula: sympy.Expr, states: list[sympy.Symbol]) -> bool:
    """Return what the script's function of that name will say."""
    if not formula.is_rational_function(*states):
        return False
    signed = {s: sympy.Dummy(**{sheet.assumption(s): True}) for s in formula.free_symbols}
    top, bottom = (sympy.Poly(part, *states) for part in sympy.fraction(sympy.together(formula)))
    is_small = all(
        any(upper != lower and all(map(int.__ge__, upper, lower)) for lower in bottom.monoms())
        for upper in top.monoms()
    )
    is_positive = all(term.xreplace(signed).is_positive for term in bottom.coeffs())
    return formula == 0 or (is_small and is_positive)

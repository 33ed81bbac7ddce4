"""Show in a script how many solutions a system of equations has, and what is true at all of them.

A rational system is brought into a Groebner basis in which every unknown is a polynomial in one of
them. The last member of that basis then has one real root for each real solution. Any other system
can only be shown to have at most one solution, if each equation in turn is monotone in one unknown.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from predprey.errors import ComputationError
from predprey.exact.at_values.places import Place
from predprey.model.model import is_rational
from predprey.scripts.sheet import Sheet

_MOST_SOLUTIONS = 64  # by Bezout's bound; beyond it sympy's Groebner basis can take minutes
_MIXING = 17  # in x + 17 y + 17^2 z, which is unlikely to be the same at two solutions


def show_no_others(
    sheet: Sheet, system: sympy.Symbol, unknowns: Sequence[sympy.Symbol], known: Sequence[Place]
) -> None:
    """Show that a column of formulas has no more zeros than those that are `known`.

    An unknown is positive, unless the sheet says that it is real.
    """
    rational = _without_roots(sheet, system, unknowns)
    if all(map(is_rational, sheet.value(rational))):
        _show_count(sheet, rational, unknowns, len(known))
    elif len(known) == 1:
        _show_unique(system, unknowns, known[0])
    else:
        raise ComputationError("the rates are not rational, so no polynomial counts the equilibria")


def show_vanishes(
    sheet: Sheet, system: sympy.Symbol, unknowns: Sequence[sympy.Symbol], formula: sympy.Symbol
) -> None:
    """Show that the numerator of a formula is 0 at every zero of a column of formulas."""
    system, formula = (_without_roots(sheet, each, unknowns, system) for each in (system, formula))
    if not all(map(is_rational, [*sheet.value(system), sheet.value(formula)])):
        raise ComputationError("intervals cannot show that two numbers are equal")
    polynomials, inverse = _polynomials(sheet, system, unknowns)
    basis = _basis(sheet.value(polynomials), [inverse, *unknowns])
    if not basis.contains(sympy.numer(sympy.cancel(sheet.value(formula)))):
        raise ComputationError("intervals cannot show that two numbers are equal")
    code = _basis_code(sheet, sheet.code(polynomials), [inverse, *unknowns])
    note = "its numerator is a combination of these polynomials, so it is 0 at an equilibrium"
    sheet.check(f"{code}.contains(numer(cancel({sheet.code(formula)})))", note)


def _without_roots(
    sheet: Sheet, variable: sympy.Symbol, unknowns: Sequence[sympy.Symbol], system: Any = None
) -> sympy.Symbol:
    """Return a variable with x^2 in place of a positive x of which a system has the square root."""
    powers = sheet.value(variable if system is None else system).atoms(sympy.Pow)
    raised = {}
    for x in unknowns:
        order = math.lcm(*(p.exp.q for p in powers if p.base == x and p.exp.is_Rational))
        if order > 1 and sheet.assumption(x) == "positive":
            raised[x] = x**order
    if not raised:
        return variable
    value = _with_signs(sheet, sheet.value(variable).xreplace(raised), unknowns)
    value = value.xreplace({s: sympy.Symbol(s.name) for s in value.free_symbols})
    return sheet.alias(f"{sheet.code(variable)}.subs({sheet.code(raised)})", value)


def _with_signs(sheet: Sheet, formula: Any, unknowns: Sequence[sympy.Symbol]) -> Any:
    """Return a formula in symbols whose signs sympy knows, as it does in the script."""
    return formula.xreplace(
        {x: sympy.Symbol(x.name, **{sheet.assumption(x): True}) for x in unknowns}
    )


def _polynomials(
    sheet: Sheet, system: sympy.Symbol, unknowns: Sequence[sympy.Symbol]
) -> tuple[sympy.Symbol, sympy.Symbol]:
    """Write a system as polynomials. Return their variable, and one more unknown that they have."""
    positive = [x for x in unknowns if sheet.assumption(x) == "positive"]
    rates = [sympy.cancel(rate) for rate in sheet.value(system)]
    # Rates per capita have a lower degree, which makes the basis several times as fast to find.
    divisors = [
        sympy.prod(x for x in positive if f and sympy.numer(f).subs(x, 0) == 0) for f in rates
    ]
    pairs = zip(rates, divisors, strict=True)
    tops, bottoms = zip(*(sympy.fraction(sympy.cancel(f / x)) for f, x in pairs), strict=True)
    degrees = (sympy.total_degree(top, *unknowns) for top in tops)
    if math.prod(filter(None, degrees)) > _MOST_SOLUTIONS:
        raise ComputationError("the Groebner basis that counts the equilibria is too large")
    inverse = sheet.fresh("w", assumption="real")
    paired = f"zip({sheet.code(system)}, {sheet.code(divisors)})"
    parts = sheet.define("fractions", f"[fraction(cancel(rate / by)) for rate, by in {paired}]")
    product = sheet.code(inverse * sympy.prod(positive))
    below = f"lcm([bottom for _, bottom in {sheet.code(parts)}])"
    code = f"[top for top, _ in {sheet.code(parts)}] + [{product} * {below} - 1]"
    value = [*tops, inverse * sympy.prod(positive) * sympy.lcm(bottoms) - 1]
    note = "These are 0 at an equilibrium. The last says that no population or denominator is 0."
    return sheet.define("polynomials", code, value, note), inverse


def _basis(polynomials: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol]) -> Any:
    return sympy.groebner(polynomials, *unknowns, order="grevlex", field=True)


def _basis_code(sheet: Sheet, polynomials: str, unknowns: Sequence[sympy.Symbol]) -> str:
    return f'groebner({polynomials}, {sheet.code(list(unknowns))}, order="grevlex", field=True)'


def _show_count(
    sheet: Sheet, system: sympy.Symbol, unknowns: Sequence[sympy.Symbol], number: int
) -> None:
    """Count the zeros of a rational system by the real roots of one polynomial."""
    polynomials, inverse = _polynomials(sheet, system, unknowns)
    for more, order in _orders(sheet, unknowns):
        basis = _basis([*sheet.value(polynomials), *more], [inverse, *order])
        listed = sheet.code(polynomials) + (f" + {sheet.code(more)}" if more else "")
        code = _basis_code(sheet, listed, [inverse, *order])
        if basis == [1]:
            sheet.check(f"{code} == [1]", "so there is none")
            return
        if not basis.is_zero_dimensional:
            break
        *linear, _ = basis = basis.fglm("lex")
        if [sympy.LM(member, inverse, *order) for member in linear] == [inverse, *order[:-1]]:
            _show_roots(sheet, f'{code}.fglm("lex")', unknowns, order[-1], number)
            return
    raise ComputationError("no single polynomial counts the equilibria")


def _orders(
    sheet: Sheet, unknowns: Sequence[sympy.Symbol]
) -> Iterator[tuple[list[sympy.Expr], list[sympy.Symbol]]]:
    """Yield orders of the unknowns whose last may tell solutions apart, with any new equation."""
    for x in unknowns[:2]:
        yield [], [*(y for y in unknowns if y != x), x]
    mixture = sheet.fresh("u", assumption="real")
    yield [mixture - sum(_MIXING**i * x for i, x in enumerate(unknowns))], [*unknowns, mixture]


def _show_roots(
    sheet: Sheet, code: str, unknowns: Sequence[sympy.Symbol], last: sympy.Symbol, number: int
) -> None:
    """Write the basis, and count the roots of its last member at which populations are positive."""
    name, basis = sheet.code(last), sheet.code(sheet.define("basis", code))
    positive = [x for x in unknowns if sheet.assumption(x) == "positive"]
    note = f"each state is a polynomial in {name}, which is a root of the last member"
    formulas = f"[{basis}.reduce(state)[1] for state in {sheet.code(list(unknowns))}]"
    states = sheet.code(sheet.define("formulas", f"Matrix({formulas})", note=note))
    every = f"[{states}.subs({name}, root) for root in real_roots(sqf_part({basis}[-1]))]"
    found = sheet.code(sheet.define("found", every))
    rows = "" if len(positive) == len(unknowns) else f"[{[unknowns.index(x) for x in positive]}, :]"
    count = f"sum(all(value > 0 for value in point{rows}) for point in {found})"
    count = count if positive else f"len({found})"
    is_real = f"{states}.free_symbols <= {{{name}}}"
    sheet.check(f"{is_real} and {count} == {number}", "the number of such equilibria")


def _show_unique(system: sympy.Symbol, unknowns: Sequence[sympy.Symbol], zero: Place) -> None:
    """Show that one equation after another is monotone in its only unknown that is still free."""
    sheet, fixed = zero.sheet, list[sympy.Symbol]()
    while free := [x for x in unknowns if x not in fixed]:
        steps = (
            (part, x, condition)
            for part in _parts(sheet, system, unknowns)
            for x in free
            if sheet.value(part).free_symbols & set(free) == {x}
            and (condition := _monotone(part, x, free, zero))
        )
        if (step := next(steps, None)) is None:
            raise ComputationError("no equation is monotone in a single unknown")
        part, x, condition = step
        fixed.append(x)
        has_no_other = f"{sheet.code(part)}.free_symbols <= set({sheet.code(fixed)})"
        sheet.check(f"{has_no_other} and {condition}", f"this leaves one value for {sheet.code(x)}")


def _parts(
    sheet: Sheet, system: sympy.Symbol, unknowns: Sequence[sympy.Symbol]
) -> Iterator[sympy.Symbol]:
    """Yield a variable for each continuous equation, as it is and divided by each population."""
    positive = [x for x in unknowns if sheet.assumption(x) == "positive"]
    for i, rate in enumerate(sheet.value(system)):
        for divisor in () if rate.has(sympy.Piecewise, sympy.floor) else (sympy.S.One, *positive):
            code = f"{sheet.code(system)}[{i}]" + (
                "" if divisor == 1 else f" / {sheet.code(divisor)}"
            )
            yield sheet.alias(f"expand({code})", sympy.expand(rate / divisor))


def _monotone(part: sympy.Symbol, x: sympy.Symbol, free: list[sympy.Symbol], zero: Place) -> str:
    """Return the condition that a formula is strictly monotone in x; nothing if we see none.

    Its slope may have one sign everywhere, or depend only on what the known `zero` has fixed.
    """
    sheet = zero.sheet
    value = sheet.value(part).diff(x)
    slope = sheet.alias(f"{sheet.code(part)}.diff({sheet.code(x)})", value)
    signed = sympy.factor(_with_signs(sheet, value, sorted(value.free_symbols, key=str)))
    if signed.is_positive or signed.is_negative:
        return f"factor({sheet.code(slope)}).is_{'positive' if signed.is_positive else 'negative'}"
    if value.has(*free) or not (sign := sympy.sign(zero.value(slope).evalf())):
        return ""
    is_constant = f"not {sheet.code(slope)}.has({sheet.code(x)})"
    return f"{is_constant} and {zero.comparison(slope, sympy.S.Zero, int(sign))}"

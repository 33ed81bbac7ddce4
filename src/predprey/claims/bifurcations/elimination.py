"""Show by resultants that a rational model has no bifurcation within a range of a parameter."""

import inspect
import math
from collections.abc import Iterator, Sequence
from typing import Any

import sympy
from sympy import Expr, Symbol, degree, factor_list, gcd_list, numer, resultant, together
from sympy.utilities.iterables import cartes

from predprey.errors import ComputationError
from predprey.exact.algebra.polynomials import Ring, irreducible_factors
from predprey.model.formulas.singular import substituted
from predprey.model.model import is_rational
from predprey.scripts.sheet import Sheet

_MOST_SOLUTIONS = 200  # by Bezout's bound; beyond it sympy's resultants take many seconds


# This function is both called here and copied into scripts, so it may use nothing but sympy.
def eliminated(system: list[Expr], unknowns: list[Symbol]) -> list[Expr]:
    """Polynomials without the unknowns. Each common zero of the system is a zero of one of them."""
    tops = [factor_list(numer(together(member)))[1] for member in system if member != 0]
    found = []
    for chosen in cartes(*([base for base, _ in top if not base.is_nonzero] for top in tops)):
        pairs = [(member, name) for member in chosen for name in unknowns if member.has(name)]
        if not pairs:
            found.append(gcd_list(chosen))
            continue
        pivot, name = min(pairs, key=lambda pair: degree(*pair))
        others = (member for member in chosen if member != pivot)
        rest = [resultant(pivot, other, name) if other.has(name) else other for other in others]
        found += eliminated(rest, unknowns)
    return found


def show_no_zero(
    sheet: Sheet,
    system: sympy.Symbol,
    faces: Sequence[Sequence[sympy.Symbol]],
    unknowns: Sequence[sympy.Symbol],
    parameter: sympy.Symbol,
    window: tuple[sympy.Rational, sympy.Rational],
) -> None:
    """Show that a column of formulas has no zero at which the parameter lies in a closed window.

    Each of `faces` lists the states that are 0 in one case. ComputationError if it is not shown.
    """
    cases = [dict.fromkeys(absent, sympy.S.Zero) for absent in faces]
    for polynomial in _polynomials(sheet, sheet.value(system), cases, unknowns, parameter):
        if polynomial.is_zero or polynomial.count_roots(*window):
            raise ComputationError("the resultant has a root in the printed range")
    sheet.function(inspect.getsource(eliminated))
    low, high = (f"S({end})" if end.is_Integer else sheet.code(end) for end in window)
    column, name = sheet.code(system), sheet.code(parameter)
    sheet.line(
        f"for absent in {sheet.code(cases)}:\n"
        f"    for polynomial in eliminated({column}.subs(absent), {sheet.code(list(unknowns))}):\n"
        f"        assert polynomial != 0\n"
        f"        assert Poly(polynomial, {name}).count_roots({low}, {high}) == 0",
        "Whichever of these sets of species is absent, no such point has the printed digits.",
    )


def _polynomials(
    sheet: Sheet,
    system: sympy.MatrixBase,
    cases: Sequence[dict[sympy.Symbol, sympy.Expr]],
    unknowns: Sequence[sympy.Symbol],
    parameter: sympy.Symbol,
) -> Iterator[sympy.Poly]:
    """Yield what `eliminated` will give in the script."""
    signed = {s: sympy.Dummy(**{sheet.assumption(s): True}) for s in (*unknowns, parameter)}
    for absent in cases:
        members: list[Any] = [substituted(member, absent) for member in system]
        if None in members or not all(map(is_rational, members)):
            raise ComputationError("the equations are not rational, or have a term 0/0")
        ring = Ring.of(members, first=[parameter])
        tops = (ring.fraction(member)[0] for member in members)
        degrees = ([int(f.total_degree()) for f in irreducible_factors(top)] for top in tops)
        if math.prod(max(each, default=1) for each in degrees) > _MOST_SOLUTIONS:
            raise ComputationError("the resultants are too large")
        members = [member.xreplace(signed) for member in members]
        for polynomial in eliminated(members, [signed[x] for x in unknowns]):
            yield sympy.Poly(polynomial, signed[parameter])

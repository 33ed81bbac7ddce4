"""Show that an inequality fails somewhere, by its leading terms where states are tiny or huge.

Along the curve x = s^a, y = s^b, ... a polynomial has, for small s > 0, the sign of its coefficient
of lowest order in s. So a sign of that coefficient is a condition on the parameters alone, under
which the polynomial takes that sign at some positive state.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any

import sympy

Powers = tuple[int, ...]
_POWERS = (0, 1, -1, 2, -2)  # each state is 1, small, large, or much smaller or larger still
_MOST_CURVES = len(_POWERS) ** 4  # all of them for up to four states
_MOST_CONDITIONS = 12  # the shortest; more would only slow the solver


def fails_somewhere(relation: Any, states: Sequence[sympy.Symbol]) -> Any:
    """A condition under which a rational relation is false at some positive values of the states.

    >>> x, a, b = sympy.symbols("x a b")
    >>> fails_somewhere(a*x - b*x**2 <= 0, [x])
    (a > 0) | (-b > 0) | (a - b > 0)
    """
    return sympy.Or(*(violated(relation, c) for c in leading_coefficients(relation, states)))


def violated(relation: Any, coefficient: sympy.Expr) -> Any:
    """That a relation is false where the difference of its sides has the sign of a coefficient."""
    opposites = {"<": sympy.Gt, "<=": sympy.Gt, ">": sympy.Lt, ">=": sympy.Lt, "==": sympy.Ne}
    return opposites[relation.rel_op](coefficient, 0)


def leading_coefficients(relation: Any, states: Sequence[sympy.Symbol]) -> dict[sympy.Expr, Powers]:
    """The shortest coefficients of lowest order, each with the powers of s that give its curve."""
    if not isinstance(relation, sympy.Rel) or isinstance(relation, sympy.Ne) or not states:
        return {}
    difference = sympy.together(relation.lhs - relation.rhs)
    if not difference.is_rational_function(*states):
        return {}
    top, bottom = (sympy.Poly(part, *states) for part in sympy.fraction(difference))
    curves: dict[sympy.Expr, Powers] = {}
    for powers, (above, below) in _leading(top, bottom):
        curves.setdefault(sympy.factor(above * below), powers)
    shortest = sorted(curves, key=lambda c: (sympy.count_ops(c), str(c)))[:_MOST_CONDITIONS]
    return {c: curves[c] for c in shortest}


def _leading(*polynomials: sympy.Poly) -> Iterator[tuple[Powers, list[sympy.Expr]]]:
    """Each curve, with the coefficient of lowest order in each of the polynomials."""
    curves = product(_POWERS, repeat=len(polynomials[0].gens))
    for powers in islice(curves, _MOST_CURVES):
        found = []
        for polynomial in polynomials:
            by_order: dict[int, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
            for exponents, coefficient in polynomial.terms():
                by_order[sum(map(int.__mul__, powers, exponents))] += coefficient
            found.append(by_order[min(by_order)])
        yield powers, found

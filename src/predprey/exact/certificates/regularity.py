"""Conditions under which a formula is defined and locally Lipschitz.

Sums, products and compositions of locally Lipschitz functions are locally Lipschitz. So it is
enough that each denominator is not zero, and that each logarithm and real power is away from its
branch point. A function that is not known here, such as a step, is never taken to be regular.
"""

from typing import Any

import sympy

from predprey.exact.deciding import clauses

_LIPSCHITZ_EVERYWHERE = (  # on every bounded set of real arguments
    sympy.Add,
    sympy.Mul,
    sympy.Min,
    sympy.Max,
    sympy.exp,
    sympy.atan,
    sympy.sin,
    sympy.cos,
    sympy.sinh,
    sympy.cosh,
    sympy.tanh,
)


def lipschitz_conditions(
    expr: sympy.Expr, states: set[sympy.Symbol], lipschitz: bool = True
) -> list[Any]:
    """Return relations that together make a formula locally Lipschitz in the states.

    The list contains False if no such relations are known. Without `lipschitz` they only make it
    continuous, as sqrt(x) is at 0.
    """
    if expr.is_Atom or isinstance(expr, sympy.CRootOf):
        return []
    if isinstance(expr, sympy.Integral):
        return _integral_conditions(expr, states)
    inner = []
    for part in expr.args:
        if isinstance(part, sympy.Expr):
            inner += lipschitz_conditions(part, states, lipschitz)
    if expr.is_Pow and expr.exp.is_Integer:
        return inner if expr.exp > 0 else [*inner, sympy.Ne(expr.base, 0)]
    if expr.is_Pow:
        if expr.exp.free_symbols & states or not expr.base.free_symbols & states:
            return [*inner, expr.base > 0]
        may_be_zero = expr.exp >= 1 if lipschitz else expr.exp > 0
        if expr.exp.is_number:
            return [*inner, expr.base >= 0 if may_be_zero else expr.base > 0]
        return [*inner, expr.base >= 0, (expr.base > 0) | may_be_zero]
    if isinstance(expr, sympy.log):
        return [*inner, expr.args[0] > 0]
    if isinstance(expr, _LIPSCHITZ_EVERYWHERE):
        return inner
    if expr.free_symbols & states:
        return [False]
    # A constant only needs a real value. This relation is not proved where it has none.
    return [sympy.Ge(expr**2, 0, evaluate=False)]


def _integral_conditions(integral: sympy.Integral, states: set[sympy.Symbol]) -> list[Any]:
    """Return the conditions for an integral from a positive constant to a state.

    It is smooth if its integrand is. No other kind of integral is accepted.
    """
    variable, *ends = integral.limits[0]
    variable_ends = [end for end in ends if end.free_symbols & states]
    if len(integral.limits) > 1 or len(variable_ends) != 1 or variable_ends[0] not in states:
        return [False]
    if len(ends) != 2 or (integral.function.free_symbols - {variable}) & states:
        return [False]
    integrand = clauses.substitute(integral.function, {variable: variable_ends[0]})
    constant_is_positive = [end > 0 for end in ends if end not in variable_ends]
    return [*lipschitz_conditions(integrand, states), *constant_is_positive]

"""The terms of a rate as gains and losses, and simple upper bounds on them.

A *variable* here is any symbol that is not a parameter: a state, at present or in the past.
"""

from functools import lru_cache
from itertools import product
from typing import Any

import sympy

from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point

Shapes = dict[sympy.Expr, sympy.Expr]  # the coefficient of each shape


def variables(flow: Flow, formula: sympy.Expr) -> list[sympy.Symbol]:
    """Return the variables of a formula, in the order of their names."""
    return sorted(formula.free_symbols - flow.model.values.keys(), key=str)


@lru_cache(maxsize=4096)
def has_sign(flow: Flow, formula: sympy.Expr, sign: str) -> bool:
    """Return whether a formula is > 0, >= 0, < 0 or <= 0 at every positive state.

    Most signs that the searches ask about are plain from the formula, and need no solver.
    """
    unknown = {*flow.signed, *(case.lhs for case in flow.special)}
    positive = {s: sympy.Dummy(positive=True) for s in formula.free_symbols - unknown}
    value = formula.xreplace(positive)
    if value.is_positive or value.is_negative or value == 0:
        return bool(sympy.Rel(sympy.sign(value), 0, sign))
    return flow.check(sympy.Rel(reduced(formula), 0, sign)).holds


def shapes(flow: Flow, formula: sympy.Expr) -> Shapes:
    """Return a formula as a sum of shapes: (r - d) x - a x y gives {x: r - d, x y: -a}."""
    found: Shapes = {}
    for term in _terms(flow, formula):
        coefficient, shape = term.as_independent(*variables(flow, term), as_Add=False)
        if shape.is_number:
            coefficient, shape = term, sympy.S.One
        found[shape] = found.get(shape, sympy.S.Zero) + coefficient
    for shape in list(found):
        _restore_saturation(flow, found, shape)
    return {shape: c for shape, c in found.items() if c != 0}


def _restore_saturation(flow: Flow, found: Shapes, shape: sympy.Expr) -> None:
    """Turn c y - c y exp(-u) back into c y (1 - exp(-u)). sympy multiplies that out."""
    decay = next((f for f in sympy.Mul.make_args(shape) if isinstance(f, sympy.exp)), None)
    if decay is None or (plain := shape / decay) not in found:
        return
    c = found[shape]
    if c + found[plain] == 0 or has_sign(flow, c, "<"):
        saturating = plain * (1 - decay)
        found[shape] = sympy.S.Zero
        found[plain] += c
        found[saturating] = found.get(saturating, sympy.S.Zero) - c


def _terms(flow: Flow, expr: sympy.Expr) -> list[sympy.Expr]:
    """Return the terms of a formula with its products multiplied out, but for 1 - exp(-u)."""
    if not variables(flow, expr) or isinstance(1 - expr, sympy.exp):
        return [expr]
    if expr.is_Add:
        return [term for part in expr.args for term in _terms(flow, part)]
    is_repeated_product = expr.is_Pow and expr.exp.is_Integer and expr.exp > 0
    if expr.is_Mul or is_repeated_product:
        factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
        return [sympy.Mul(*choice) for choice in product(*(_terms(flow, f) for f in factors))]
    return [expr]


def gain_in(flow: Flow, coefficient: sympy.Expr) -> sympy.Expr | None:
    """Return an upper bound on a coefficient that is 0 or not negative; None if none is found.

    For c - d, with nothing known of its sign, that is c.
    """
    if has_sign(flow, coefficient, "<="):
        return sympy.S.Zero
    if has_sign(flow, coefficient, ">="):
        return coefficient
    parts = sympy.Add.make_args(sympy.expand_mul(coefficient))
    gains = [part for part in parts if not has_sign(flow, part, "<=")]
    return sympy.Add(*gains) if all(has_sign(flow, part, ">=") for part in gains) else None


def exponents(flow: Flow, expr: sympy.Expr) -> Point | None:
    """Return the exponent of each variable in a monomial, or None if the formula is not one."""
    if not variables(flow, expr):
        return {}
    if expr.is_Symbol:
        return {expr: sympy.S.One}
    if expr.is_Pow and not variables(flow, expr.exp):
        inner = exponents(flow, expr.base)
        return None if inner is None else {z: k * expr.exp for z, k in inner.items()}
    if not expr.is_Mul:
        return None
    total: Point = {}
    for factor in expr.args:
        if (inner := exponents(flow, factor)) is None:
            return None
        total |= {z: total.get(z, 0) + k for z, k in inner.items()}
    return {z: k for z, k in total.items() if k != 0}


def majorants(flow: Flow, shape: sympy.Expr) -> list[sympy.Expr]:
    """Return monomials m with 0 <= shape <= m at every positive state.

    A sum in a denominator is at least each of its terms, so x y/(a + x) has the majorants x y/a
    and y. For u > 0, exp(-u) is at most 1 and 1/u, and 1 - exp(-u) is at most 1 and u.
    """
    if exponents(flow, shape) is not None:
        return [shape] if has_sign(flow, shape, ">=") else []
    if shape.is_Mul:
        choices = product(*(majorants(flow, factor) for factor in shape.args))
        return list(dict.fromkeys(sympy.Mul(*choice) for choice in choices))
    if shape.is_Pow and not variables(flow, shape.exp) and has_sign(flow, shape.exp, "<"):
        terms = [c * part for part, c in shapes(flow, shape.base).items()]
        if not all(has_sign(flow, term, ">=") for term in terms):
            return []
        return [term**shape.exp for term in terms if _is_positive_monomial(flow, term)]
    for function, power in ((shape, -1), (1 - shape, 1)):
        if isinstance(function, sympy.exp) and has_sign(flow, u := -function.exp, ">="):
            return [sympy.S.One, u**power] if _is_positive_monomial(flow, u) else [sympy.S.One]
    return []


def _is_positive_monomial(flow: Flow, term: sympy.Expr) -> bool:
    return exponents(flow, term) is not None and has_sign(flow, term, ">")


def is_nonnegative(flow: Flow, shape: sympy.Expr) -> bool:
    """Return whether a shape is never negative."""
    return bool(majorants(flow, shape)) or has_sign(flow, shape, ">=")


def constant_bound(flow: Flow, ratio: sympy.Expr) -> sympy.Expr | None:
    """Return an upper bound on a ratio of shapes that has no variable, or None.

    For (a + x)/(b + x) it is a/b + 1.
    """
    bound = sympy.S.Zero
    for shape, coefficient in shapes(flow, ratio).items():
        constants = [m for m in majorants(flow, shape) if not variables(flow, m)]
        if not constants or not has_sign(flow, coefficient, ">="):
            return None
        bound += coefficient * constants[0]
    return bound


def relation(left: Any, sign: str, right: Any = 0) -> Any:
    """Return a relation that sympy leaves as it is written, as a script needs it."""
    return sympy.Rel(left, right, sign, evaluate=False)

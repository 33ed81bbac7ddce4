"""Rewrite rates so that they keep their digits however rare a state becomes.

Two things would lose them: a difference such as 1 - exp(-x), which cancels, and a quotient such as
I/E, whose parts underflow long before it does.
"""

from collections.abc import Collection
from functools import cache

import sympy
from sympy.codegen.cfunctions import expm1, log1p

from predprey.systems.tape import Shift

ZERO, ONE = sympy.S.Zero, sympy.S.One
# Each of these is close to a multiple of its argument near zero.
_LINEAR = (expm1, log1p, sympy.tanh, sympy.sinh, sympy.sin, sympy.tan, sympy.atan, sympy.erf)
_NUDGE = sympy.Rational(1, 10**30)  # added to such an argument w, so that f(w)/w is never 0/0


def at_zero(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """A formula at x = 0, taking any power of x that is not a plain number to be positive."""
    powers = {e: ZERO for e in expr.atoms(sympy.Pow) if e.base == x and not e.exp.is_number}
    try:
        return expr.xreplace(powers | {x: ZERO})
    except (TypeError, ValueError):  # min, max and steps cannot compare infinities
        return sympy.nan


def without_cancellation(expr: sympy.Expr, states: Collection[sympy.Symbol]) -> sympy.Expr:
    """The same formula, with the terms that cancel where a state is zero taken out."""

    def cancels(e: sympy.Expr, x: sympy.Symbol) -> bool:
        starts = {at_zero(part, x) for part in e.args if x not in sympy.Mul.make_args(part)}
        if any(start.has(sympy.nan, sympy.zoo) for start in starts):
            return False
        return any(-start in starts for start in starts - {ZERO}) if e.is_Add else starts == {ONE}

    def rewrite(e: sympy.Expr) -> sympy.Expr:
        for x in states:
            if e.has(x) and (e.is_Add or isinstance(e, sympy.log)) and cancels(e, x):
                e = at_zero(e, x) + _increment(e, x)
        return e

    return expr.replace(lambda e: e.is_Add or isinstance(e, sympy.log), rewrite)


def _increment(e: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """e minus its value at x = 0, with no subtraction of nearly equal numbers."""
    start = at_zero(e, x)
    if e.is_Add:
        return sympy.Add(*(_increment(term, x) for term in e.args))
    if isinstance(e, sympy.log) and e.has(x):
        return log1p(_increment(e.args[0], x) / at_zero(e.args[0], x))
    if start == 0 or not e.has(x):
        return e - start
    if e.is_Mul:
        a, b = e.as_two_terms()
        return _increment(a, x) * b + at_zero(a, x) * _increment(b, x)
    if isinstance(e, sympy.exp):
        return start * expm1(_increment(e.exp, x))
    if e.is_Pow and e.exp == -1:
        return -_increment(e.base, x) * start * e
    if e.is_Pow and not e.exp.is_Integer:
        logarithm = sympy.log(e.base, evaluate=False)
        change = e.exp * _increment(logarithm, x) + _increment(e.exp, x) * at_zero(logarithm, x)
        return start * expm1(change)
    if e.is_Pow:  # a whole power, whose base may be negative
        factor = e.base ** sympy.sign(e.exp)
        rest = e / factor
        return _increment(factor, x) * rest + at_zero(factor, x) * _increment(rest, x)
    return e - start


def in_logarithms(
    expr: sympy.Expr, logs: Collection[sympy.Symbol], over: sympy.Expr = ZERO
) -> sympy.Expr:
    """expr / exp(over), where each symbol in `logs` now stands for its own logarithm.

    Factors that vanish are merged with those that they are divided by, as I/E = exp(I - E).
    """

    @cache
    def split(e: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """(a, r) with e = exp(a) r, where r, still in the states, has no factor of a state."""
        if e in logs:
            return e, ONE
        if e.is_Mul:
            exponents, rests = zip(*map(split, e.args), strict=True)
            return sympy.Add(*exponents), sympy.Mul(*rests)
        if e.is_Pow and (a := split(e.base)[0]) != 0:
            return a * e.exp.xreplace(plain), split(e.base)[1] ** e.exp
        return ZERO, e

    def size(e: sympy.Expr) -> sympy.Expr:
        """The logarithm of the largest part of a formula that vanishes with the states, or 0."""
        if e.is_Add or isinstance(e, (*_LINEAR, sympy.Min, sympy.Max)):
            sizes = {size(part) for part in e.args if part != 0}
            ordered = sorted(sizes, key=sympy.default_sort_key)
            return ZERO if ZERO in sizes else Shift(*ordered) if len(sizes) > 1 else ordered[0]
        if e.is_Mul:
            return sympy.Add(*map(size, e.args))
        return size(e.base) * e.exp.xreplace(plain) if e.is_Pow else split(e)[0]

    def divides(a: sympy.Expr) -> bool:
        return any(term.could_extract_minus_sign() for term in sympy.Add.make_args(a))

    def scaled(e: sympy.Expr, a: sympy.Expr = ZERO) -> sympy.Expr:
        """exp(a) e."""
        if not e.has(*logs) and a == 0:
            return e
        own, e = split(e)
        a, factors, others = a + own, [], []
        for factor in sympy.Mul.make_args(e):
            if factor.is_Pow and factor.exp.is_negative and (shift := size(factor.base)) != 0:
                a += factor.exp * shift  # all of this denominator can underflow
                factors.append(scaled(factor.base, -shift) ** factor.exp)
            else:
                others.append(factor)
        for factor in others:
            factor, a = absorb(factor, a) if divides(a) else (inside(factor), a)
            factors.append(factor)
        terms = [a] if divides(a) else sympy.Add.make_args(a)
        return sympy.Mul(*factors, *map(sympy.exp, terms))

    def absorb(e: sympy.Expr, a: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """exp(a) e as a factor and what is left of a, which goes into e if e can vanish."""
        if isinstance(e, sympy.exp):
            return ONE, a + scaled(e.exp)
        if isinstance(e, sympy.Piecewise):
            pieces = ((scaled(value, a), test.xreplace(plain)) for value, test in e.args)
            return sympy.Piecewise(*pieces), ZERO
        if (e.is_Add and size(e) != 0) or isinstance(e, sympy.Min | sympy.Max):
            return e.func(*(scaled(part, a) for part in e.args)), ZERO
        if e.is_Pow and e.exp.is_positive and size(e.base) != 0:
            return scaled(e.base, a / e.exp) ** e.exp, ZERO
        if isinstance(e, _LINEAR) and size(e) != 0:
            w = scaled(e.args[0]) + _NUDGE
            return e.func(w) / w * scaled(e.args[0], a), ZERO
        return inside(e), a

    def inside(e: sympy.Expr) -> sympy.Expr:
        if isinstance(e, sympy.log) and (a := split(e.args[0])[0]) != 0:
            return a + sympy.log(scaled(split(e.args[0])[1]))
        if isinstance(e, sympy.Piecewise):
            return absorb(e, ZERO)[0]
        return e.func(*map(scaled, e.args)) if e.has(*logs) else e

    plain = {x: sympy.exp(x) for x in logs}
    return sympy.Add(*(scaled(term, -over) for term in sympy.Add.make_args(expr)))

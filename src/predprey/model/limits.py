"""Limits on input, far above real use, so that no file can hang or exhaust the machine."""

from collections.abc import Mapping

import sympy

from predprey.errors import InputError

FILE_BYTES = 2_000_000
EXPRESSION_CHARACTERS = 20_000
NESTING = 50
EXPONENT = 1000
NUMBER_DIGITS = 400
STATES = 50
OUTPUT_POINTS = 5_000_000


def check_power(base: sympy.Expr, exponent: sympy.Expr) -> None:
    """Refuse a power whose exponent, with those inside its base, would make a huge number."""
    if not exponent.is_number:
        return
    size = abs(exponent.evalf(5))
    if not size.is_finite or size * _inner_exponent(base) > EXPONENT:
        raise InputError(f"has an exponent above the limit of {EXPONENT} (nested powers multiply)")
    digits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sympy.Rational)), default=0)
    if 0.3 * digits * size > 10 * NUMBER_DIGITS:
        raise InputError(f"has a power of more than {10 * NUMBER_DIGITS} digits")


def _inner_exponent(expr: sympy.Expr) -> sympy.Expr:
    if expr.is_Pow and expr.exp.is_Rational:
        return max(1, abs(expr.exp)) * _inner_exponent(expr.base)
    return max((_inner_exponent(arg) for arg in expr.args), default=1)


def substitute(expr: sympy.Basic, values: Mapping[sympy.Basic, sympy.Basic]) -> sympy.Basic:
    """Put values into a formula, checking each power before it is computed."""
    if expr in values:
        return values[expr]
    if not expr.args:
        return expr
    args = [substitute(arg, values) for arg in expr.args]
    if expr.is_Pow:
        check_power(*args)
    return expr.func(*args)

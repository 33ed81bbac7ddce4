"""Exact numbers from what people write: 0.1 is 1/10, never the nearest float."""

import numbers
from decimal import Decimal

import sympy

from predprey.errors import InputError
from predprey.model.expression import parse


def exact(value: object, where: str) -> sympy.Rational:
    """Read an int, float, Decimal, Fraction or text such as "1/3" as an exact fraction."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal | sympy.Expr):
        raise InputError(f"{where} must be a number, not {str(value)[:40]!r}")
    if isinstance(value, sympy.Rational):
        return value
    written = str(value).strip()
    if written.lower().lstrip("+-") in ("nan", "inf", "infinity", "oo", "zoo"):
        raise InputError(f"{where} must be a finite number, not {written}")
    if not written:
        raise InputError(f"{where} has no value")
    number = parse(written, None, where=where)
    if not number.is_Rational:
        raise InputError(f'{where} must be a decimal or a fraction such as "1/3", not "{written}"')
    return number

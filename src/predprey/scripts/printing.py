"""A sympy formula as Python source that builds the same formula exactly."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from predprey.errors import ComputationError

_LONGEST_DECIMAL = 12  # characters; a fraction with a longer decimal form is written as p/q


def number_text(number: sympy.Rational) -> str:
    """Return a fraction as text that `Rational` reads exactly: "0.25", "3e-08" or "1/3"."""
    if number.q == 1:
        return str(number)
    decimal = repr(float(number))
    is_exact = decimal != "inf" and Fraction(decimal) == Fraction(number.p, number.q)
    return decimal if is_exact and len(decimal) <= _LONGEST_DECIMAL else str(number)


class SourcePrinter(StrPrinter):
    """sympy's printer of plain text, changed so that Python never divides two integers.

    `symbol_text` gives the text for each symbol.
    """

    def __init__(self, symbol_text: Callable[[sympy.Symbol], str]) -> None:
        super().__init__()
        self._symbol_text = symbol_text

    def _print_Symbol(self, expr: sympy.Symbol) -> str:
        return self._symbol_text(expr)

    _print_Dummy = _print_Symbol

    def _print_Rational(self, expr: sympy.Rational) -> str:
        if expr.q == 1:
            return str(expr.p)
        sign = "-" if expr < 0 else ""
        text = number_text(abs(expr))
        if "/" in text or expr.q < 10:
            return f"{sign}Rational({abs(expr.p)}, {expr.q})"
        return f'{sign}Rational("{text}")'

    def _print_Float(self, expr: sympy.Float) -> str:
        return self._print(sympy.Rational(repr(float(expr))))

    def _print_Exp1(self, expr: Any) -> str:
        return "exp(1)"

    def _print_MatrixBase(self, expr: sympy.MatrixBase) -> str:
        rows = list(expr) if expr.cols == 1 else expr.tolist()
        return f"Matrix({self._print(rows)})"

    def _print_dict(self, entries: dict[Any, Any]) -> str:
        pairs = (f"{self._print(key)}: {self._print(value)}" for key, value in entries.items())
        return "{" + ", ".join(pairs) + "}"

    def _print_str(self, text: str) -> str:
        raise TypeError(f"text is not a formula, and cannot go into a script as code: {text!r}")

    def _print_Function(self, expr: sympy.Function) -> str:
        if getattr(sympy, type(expr).__name__, None) is not type(expr):
            raise ComputationError(f"a script cannot use the function {type(expr).__name__}")
        return str(super()._print_Function(expr))

    def _print_ComplexRootOf(self, expr: Any) -> str:
        raise ComputationError("a script names a root by its polynomial and an interval")

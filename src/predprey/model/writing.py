"""Write a model as a TOML file.

The formulas are written so that reading them gives the same sympy expressions again, term for
term, and not merely expressions of equal value. So the model that is read back equals this one.
"""

import json
import re
from collections.abc import Collection, Mapping
from decimal import Context, Decimal, Inexact
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from predprey.errors import InputError
from predprey.model.control import ControlProblem
from predprey.model.formulas.escapes import COMMAND, CONTROL_OF
from predprey.model.formulas.functions import FUNCTIONS
from predprey.model.parts import ModelParts

_DECIMAL_DIGITS = 18  # a number that needs more significant digits is written as a fraction
_LONGEST_BARE_NUMBER = 29  # characters; a longer number is written in quotes


def toml(model: ModelParts) -> str:
    """Return the text of the model's file."""
    writer = _Writer([*model.equations, *model.parameters])

    def formulas(table: Mapping[str, sympy.Expr]) -> dict[str, str]:
        return {key: _quoted(writer.formula(formula)) for key, formula in table.items()}

    texts = {"name": model.name, "description": model.description}
    top = {key: _quoted(words) for key, words in texts.items() if words}
    if model.signed:
        top["signed"] = _list(model.signed)
    if model.period is not None:
        top["period"] = _quoted(writer.formula(model.period))
    mark = "(n+1)" if model.discrete else ""
    tables = {
        "": top,
        "[equations]\n": {f"{x}{mark}": f for x, f in formulas(model.equations).items()},
        "[pulses]\n": formulas(model.pulses),
        "[parameters]\n": {key: _value(number) for key, number in model.parameters.items()},
        "[initial]\n": {key: _value(number) for key, number in model.initial.items()},
        "[history]\n": formulas(model.history),
        "[outputs]\n": formulas(model.outputs),
    }
    if model.control:
        tables["[control]\n"] = _control_table(model.control, writer)
    return "\n".join(
        heading + "".join(f"{_key(key)} = {value}\n" for key, value in table.items())
        for heading, table in tables.items()
        if table
    )


def _control_table(control: ControlProblem, writer: "_Writer") -> dict[str, str]:
    """Return the keys of the [control] table, each with its value as TOML."""
    bounds = [
        f"{_key(name)} = [{_value(low)}, {_value(high)}]"
        for name, (low, high) in control.bounds.items()
    ]
    table = {
        "bounds": f"{{ {', '.join(bounds)} }}",
        "horizon": _value(control.horizon),
        "goal": _quoted(control.goal),
        "running": _quoted(writer.formula(control.running)),
        "terminal": _quoted(writer.formula(control.terminal)),
    }
    if control.nonnegative is not None:
        table["nonnegative"] = _list(control.nonnegative)
    return table


def _quoted(words: str) -> str:
    """Return a text as a TOML string, with its control characters escaped."""

    def escape(found: re.Match[str]) -> str:
        """A new line before "u" is written by its number, as \\nu would be read as LaTeX."""
        if COMMAND.match(found.string, found.start()):
            return f"\\u{ord(CONTROL_OF[found[0][1]]):04x}"
        return found[0]

    text = re.sub(r"\\.", escape, json.dumps(words, ensure_ascii=False))
    return re.sub("[\x7f-\x9f]", lambda match: f"\\u{ord(match[0]):04x}", text)


def _list(names: Collection[str]) -> str:
    """Return names as a TOML list of strings."""
    return f"[{', '.join(map(_quoted, names))}]"


def _key(name: str) -> str:
    """Return a name as a TOML key, which needs quotes unless it is ASCII."""
    return name if name.isascii() else _quoted(name)


def _number(number: sympy.Rational) -> str:
    """Return a number as a decimal if a short one is exact, and otherwise as a fraction."""
    exact_division = Context(prec=_DECIMAL_DIGITS, traps=[Inexact])
    try:
        return str(exact_division.divide(Decimal(number.p), number.q)).lower()
    except Inexact:
        return str(number)


def _value(number: sympy.Rational) -> str:
    """Return a number as a TOML value: a fraction or a very long number goes in quotes."""
    text = _number(number)
    return text if "/" not in text and len(text) <= _LONGEST_BARE_NUMBER else _quoted(text)


class _Writer:
    """Writes sympy expressions as plain formulas, for a model that has the given names."""

    def __init__(self, names: Collection[str]) -> None:
        self.constants = {sympy.E: "exp(1)", sympy.pi: "acos(-1)" if "pi" in names else "pi"}

    def formula(self, expr: Any) -> str:
        """Return the text of any expression."""
        if expr.is_Rational:
            return _number(expr)
        if expr.is_Symbol:
            return str(expr.name)
        if expr.is_Add:
            # Negative terms go last, so that the sum does not start with a minus sign.
            terms = sorted(expr.as_ordered_terms(), key=lambda u: bool(u.as_coeff_Mul()[0] < 0))
            return " + ".join(map(self.formula, terms)).replace("+ -", "- ")
        if expr.is_Mul or expr.is_Pow:
            return self.product(expr)
        if expr.is_Relational:
            return f"{self.formula(expr.lhs)} {expr.rel_op} {self.formula(expr.rhs)}"
        if isinstance(expr, sympy.And | sympy.Or):
            sign = " & " if isinstance(expr, sympy.And) else " | "
            return sign.join(map(self.operand, expr.args))
        return self.constants.get(expr) or self.call(expr)

    def call(self, expr: Any) -> str:
        """Return the text of a function call. A choice among many is written as nested pairs."""
        name = expr.func.__name__
        if expr.is_Piecewise and expr.args[-1].cond == sympy.true:
            opened = (f"if({self.formula(c)}, {self.formula(u)}, " for u, c in expr.args[:-1])
            return "".join(opened) + self.formula(expr.args[-1].expr) + ")" * (len(expr.args) - 1)
        if isinstance(expr, sympy.Min | sympy.Max):
            *others, last = map(self.formula, expr.args)
            return "".join(f"{name.lower()}({u}, " for u in others) + last + ")" * len(others)
        if isinstance(expr, AppliedUndef) or name in FUNCTIONS:
            return f"{name}({', '.join(map(self.formula, expr.args))})"
        if name in ("cot", "coth"):  # sympy's own form of a shifted tangent
            return f"(1/{name.replace('cot', 'tan')}({self.formula(expr.args[0])}))"
        raise InputError(f"a model file has no way to write {name}")

    def product(self, expr: sympy.Expr) -> str:
        """Return the text of a product or power, with negative powers written as divisions."""
        coefficient, factors = expr.as_coeff_Mul()
        numerator: list[str] = []
        denominator: list[str] = []
        for factor in factors.as_ordered_factors():
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if exponent.is_Rational and exponent < 0:
                denominator.append(self.power(base, -exponent))
            else:
                numerator.append(self.power(base, exponent))
        if not numerator:
            prefix = _number(coefficient)
        elif coefficient == 1:
            prefix = ""
        elif coefficient == -1 and not numerator[0].startswith("("):
            prefix = "-"  # but -(a + b)*c would be read as (-a - b)*c, so a bracket keeps its -1
        else:
            prefix = _number(coefficient) + "*"
        return "/".join([prefix + "*".join(numerator), *denominator])

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        """Return the text of a power, without an exponent of 1."""
        if exponent == 1:
            return self.operand(base)
        return f"{self.operand(base)}^{self.operand(exponent)}"

    def operand(self, expr: Any) -> str:
        """Return the text of an expression, in brackets unless it is a call, name or number."""
        text = self.formula(expr)
        is_call = expr.is_Function and not expr.is_Boolean
        return text if is_call or re.fullmatch(r"[\w.]+", text) else f"({text})"

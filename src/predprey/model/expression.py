"""Read a formula into sympy by recursive descent. Nothing in the text is ever run as code.

Every name is an ordinary symbol unless the caller defines it, so E, I, S, N, beta and lambda are
safe. What could be read in two ways, such as 2x or r(1 - x), is refused with its mend.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple, NoReturn

import sympy

from predprey.errors import InputError, suggest
from predprey.model import limits

TIME = sympy.Symbol("t")


class Function(NamedTuple):
    """Something a formula may call: how many arguments it takes, and what it builds from them."""

    arity: int
    build: Callable[..., sympy.Expr]


def _step(u: sympy.Expr) -> sympy.Expr:
    return sympy.Piecewise((1, u >= 0), (0, True))


_UNARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh"
FUNCTIONS = {name: Function(1, getattr(sympy, name)) for name in _UNARY.split()} | {
    "ln": Function(1, sympy.log),
    "log10": Function(1, lambda u: sympy.log(u) / sympy.log(10)),
    "abs": Function(1, lambda u: sympy.Max(u, -u)),  # differentiates without assuming u is real
    "heav": Function(1, _step),
    "sign": Function(1, lambda u: _step(u) - _step(-u)),
    "min": Function(2, sympy.Min),
    "max": Function(2, sympy.Max),
}

_PASTED = {"-": "−–‐‑‒﹣", "*": "×·⋅∗∙•✕", "/": "÷∕⁄", "": "\u200b\u2060\ufeff\u00ad"}
_OPERATORS = {ord(sign): plain for plain, signs in _PASTED.items() for sign in signs}
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{_NAME})|\*\*|\S"
)


def normalise(text: str) -> str:
    """Turn the signs that come with text pasted from a PDF into their plain forms."""
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_OPERATORS)


def is_name(text: str) -> bool:
    """Whether the text can name a state or a parameter."""
    return re.fullmatch(_NAME, text) is not None


def parse(
    text: str,
    names: Mapping[str, sympy.Expr] | None,
    functions: Mapping[str, Function] = FUNCTIONS,
    *,
    where: str = "the formula",
) -> sympy.Expr:
    """Read a formula in the given names, or in any names if that is None.

    `where` opens every error message.
    """
    try:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(f"is longer than {limits.EXPRESSION_CHARACTERS} characters")
        return finite(_Reader(normalise(text), names, functions).formula())
    except InputError as error:
        raise InputError(f"{where} {error}") from None


def finite(expr: sympy.Expr) -> sympy.Expr:
    """The formula itself, unless a part of it is infinite, undefined or imaginary."""
    if expr.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise InputError("divides by zero or takes the logarithm of zero")
    if expr.has(sympy.I) or any(p.base.is_negative and p.is_number for p in expr.atoms(sympy.Pow)):
        raise InputError("takes a root or the logarithm of a negative number")
    return expr


class _Reader:
    def __init__(
        self, text: str, names: Mapping[str, sympy.Expr] | None, functions: Mapping[str, Function]
    ) -> None:
        self.text, self.names, self.functions = text, names, functions
        self.tokens = list(_TOKEN.finditer(text))
        self.at = 0
        self.depth = 0

    def peek(self) -> str:
        return self.tokens[self.at][0] if self.at < len(self.tokens) else ""

    def accept(self, *signs: str) -> str:
        """Step over the next token and return it, if it is one of the signs."""
        sign = self.peek()
        if sign not in signs:
            return ""
        self.at += 1
        return sign

    def formula(self) -> sympy.Expr:
        if not self.tokens:
            raise InputError("is empty")
        expr = self.sum()
        if self.peek():
            self.unexpected()
        return expr

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return sympy.Add(*terms)

    def product(self) -> sympy.Expr:
        factors = [self.signed()]
        while sign := self.accept("*", "/"):
            factors.append(self.signed() if sign == "*" else finite(1 / self.signed()))
        return sympy.Mul(*factors)

    def signed(self) -> sympy.Expr:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"is nested more than {limits.NESTING} deep")
        if sign := self.accept("+", "-"):
            expr = self.signed() if sign == "+" else -self.signed()
        else:
            expr = self.atom()
            if self.accept("^", "**"):
                exponent = self.signed()
                limits.check_power(expr, exponent)
                expr = finite(expr**exponent)
        self.depth -= 1
        return expr

    def atom(self) -> sympy.Expr:
        if self.accept("("):
            expr = self.sum()
            self.close()
            return expr
        if not self.peek():
            raise InputError(f'ends too early, after "{self.tokens[-1][0]}"')
        token = self.tokens[self.at]
        if token.lastgroup is None:
            self.unexpected(operand=True)
        self.at += 1
        if token.lastgroup == "number":
            return _number(token[0])
        return self.call(token[0]) if self.accept("(") else self.name(token[0])

    def name(self, name: str) -> sympy.Expr:
        if self.names is None:
            return sympy.Symbol(name)
        if name in self.names:
            return self.names[name]
        if name in self.functions:
            raise InputError(f'uses the function "{name}" without brackets: write {name}(...)')
        if name in ("pi", "π"):
            return sympy.pi
        hint = suggest(name, (known for known in self.names if known != TIME.name))
        if len(name) > 1 and all(letter in self.names for letter in name):
            hint = f'For a product write "{"*".join(name)}".'
        raise InputError(f'uses "{name}", which is not a state or parameter. {hint}')

    def call(self, name: str) -> sympy.Expr:
        if name not in self.functions:
            if self.names is not None and name in self.names:
                raise InputError(f'has "{name}(", but {name} is not a function: write "{name}*("')
            hint = suggest(name, self.functions)
            raise InputError(f'calls "{name}", which is not a function. {hint}')
        arguments = [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self.close()
        arity, build = self.functions[name]
        if len(arguments) != arity:
            raise InputError(
                f"gives {name} {len(arguments)} arguments, and it takes {arity}; "
                "decimals are written with a point"
            )
        for argument in arguments:
            if argument.is_number and abs(argument.evalf(5)) > 10**limits.NUMBER_DIGITS:
                raise InputError(f"gives {name} a number of over {limits.NUMBER_DIGITS} digits")
        return finite(build(*arguments))

    def close(self) -> None:
        if not self.peek():
            raise InputError('has a "(" that is never closed')
        if not self.accept(")"):
            self.unexpected()

    def unexpected(self, operand: bool = False) -> NoReturn:
        token = self.tokens[self.at]
        before = self.tokens[self.at - 1][0] if self.at else ""
        place = f"at character {token.start() + 1}"
        comma = re.match(r",([0-9]+)", self.text[token.start() :])
        if comma and before.isdigit():
            mend = f"write {before}.{comma[1]} for a decimal, and no separator in thousands"
            raise InputError(f'has "{before}{comma[0]}" {place}: {mend}')
        if not operand and (token.lastgroup or token[0] == "("):
            mend = f'for a product write "{before}*{token[0]}"'
            raise InputError(f'has no operator between "{before}" and "{token[0]}" {place}: {mend}')
        mend = ": use round brackets" if token[0] in "[]{}" else ""
        raise InputError(f"has an unexpected {token[0]!r} {place}{mend}")


def _number(text: str) -> sympy.Rational:
    exponent = text.lower().partition("e")[2]
    digits = limits.NUMBER_DIGITS
    if len(text) > digits or len(exponent) > 6 or abs(Decimal(text).adjusted()) > digits:
        raise InputError(f"has a number of more than {digits} digits")
    return sympy.Rational(*Decimal(text).as_integer_ratio())

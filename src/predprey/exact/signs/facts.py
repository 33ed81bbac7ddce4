"""Statements as lists of facts, each of which compares one formula with 0."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import sympy
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

Sign = Literal[">", ">=", "==", "!="]
ASSUMPTIONS: dict[Sign, Any] = {">": "positive", ">=": "nonnegative", "==": "zero", "!=": "nonzero"}


@dataclass(frozen=True)
class Fact:
    """The statement that `value` is positive, not negative, zero or not zero.

    The symbols of `value` carry their signs as sympy's assumptions. `written` is the same formula
    as a script has it, which may be in the script's variables. A fact that is a known theorem, and
    not a hypothesis, names that theorem in `reason`. If that is the inequality of the means, then
    `means` has the terms, whose product is 1.
    """

    value: sympy.Expr
    sign: Sign
    written: sympy.Expr
    reason: str = ""
    means: tuple[sympy.Expr, ...] = ()

    @staticmethod
    def of(value: sympy.Expr, sign: Sign, reason: str = "") -> "Fact":
        """Return a fact that a script types as it is."""
        return Fact(value, sign, value, reason)

    def negative(self, sign: Sign) -> "Fact":
        """Return the fact that minus this formula has some sign."""
        return Fact(-self.value, sign, -self.written)

    def with_sign(self, sign: Sign) -> "Fact":
        """Return the fact that this formula has another sign."""
        return Fact(self.value, sign, self.written)

    def opposite(self) -> "Fact":
        """Return the fact that is true wherever this one is false."""
        if self.sign in ("==", "!="):
            return self.with_sign("!=" if self.sign == "==" else "==")
        return self.negative(">=" if self.sign == ">" else ">")


@dataclass(frozen=True)
class Either:
    """The statement that one of the options is true. With no option, it is false."""

    options: tuple["Statement", ...]
    reason: str = ""


Statement = tuple[Fact | Either, ...]  # all of which are true
FALSE = Either(())


def read(statement: Any, value_of: Callable[[sympy.Expr], sympy.Expr]) -> Statement:
    """Return a sympy statement as facts. `value_of` gives the value of a written formula."""
    if isinstance(statement, bool | BooleanAtom):
        return () if statement else (FALSE,)
    if isinstance(statement, sympy.Rel):
        left, right = statement.args[::-1] if "<" in statement.rel_op else statement.args
        sign = statement.rel_op.replace("<", ">")
        return (Fact(value_of(left) - value_of(right), sign, left - right),)
    if isinstance(statement, sympy.Not):
        return negation(read(statement.args[0], value_of))
    if isinstance(statement, sympy.And):
        return tuple(item for part in statement.args for item in read(part, value_of))
    if isinstance(statement, sympy.Or):
        return either(read(part, value_of) for part in statement.args)
    if isinstance(statement, BooleanFunction):
        return read(statement.to_nnf(simplify=False), value_of)
    raise TypeError(f"{statement!r} is not a relation, or an And, Or or Not of relations")


def either(options: Iterable[Statement]) -> Statement:
    """Return the statement that one of the options is true."""
    possible = tuple(option for option in options if FALSE not in option)
    if () in possible:
        return ()
    return possible[0] if len(possible) == 1 else (Either(possible),)


def negation(statement: Statement) -> Statement:
    """Return the statement that is true wherever this one is false."""
    return either(
        (item.opposite(),)
        if isinstance(item, Fact)
        else tuple(part for option in item.options for part in negation(option))
        for item in statement
    )


def facts_in(statement: Statement) -> Iterator[Fact]:
    """Yield every fact of a statement, those of its options too."""
    for item in statement:
        if isinstance(item, Fact):
            yield item
        else:
            for option in item.options:
                yield from facts_in(option)


def substituted(statement: Statement, values: Mapping[Any, Any]) -> Statement:
    """Return a statement with some symbols replaced in its values. What is written stays."""
    return tuple(
        replace(item, value=item.value.xreplace(values))
        if isinstance(item, Fact)
        else replace(item, options=tuple(substituted(option, values) for option in item.options))
        for item in statement
    )


def is_plain(formula: sympy.Expr, sign: Sign) -> bool:
    """Return whether sympy sees that a formula has a sign, as it will have to in a script."""
    return bool(getattr(formula, f"is_{ASSUMPTIONS[sign]}"))


def sign_of(unknown: sympy.Expr) -> list[Fact]:
    """Return what sympy knows of the sign of an unknown: one fact, or none."""
    signs: tuple[Sign, ...] = (">", ">=", "!=")
    facts = (Fact.of(side, sign) for sign in signs for side in (unknown, -unknown))
    return [fact for fact in facts if is_plain(fact.value, fact.sign)][:1]

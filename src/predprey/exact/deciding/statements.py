"""Read what a caller gives a checker: text or sympy, and the values that its symbols range over."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import sympy
from sympy.core.assumptions import check_assumptions
from sympy.logic.boolalg import Boolean

from predprey.errors import InputError
from predprey.exact.deciding import clauses
from predprey.exact.deciding.clauses import ANY, NONNEGATIVE, POSITIVE, ZERO, Atom, Clause, Signs
from predprey.model.formulas.expression import is_name, normalise, parse

Symbols: TypeAlias = Iterable[sympy.Symbol | str] | sympy.Symbol | str
Domain = dict[sympy.Symbol, Signs]
_QUOTED = 60  # characters of the input that an error message repeats
# A single = means ==, and the words "and" and "or" mean & and |.
_SPELLINGS = {r"(?<![<>=!])=(?!=)": "==", r"\band\b": "&", r"\bor\b": "|"}


def listed(statements: Any) -> list[Any]:
    """One statement, or several, as a list."""
    several = isinstance(statements, Iterable) and not isinstance(statements, str)
    return list(statements) if several else [statements]


def statement(written: Any) -> Any:
    """Text such as "x > 1 & y = 2" as a sympy statement; a sympy statement as it is."""
    if not isinstance(written, str):
        if isinstance(written, bool | Boolean) and not isinstance(written, sympy.Symbol):
            return sympy.S(written)
        raise clauses.not_a_statement(written)
    text = normalise(written)
    for spelling, sign in _SPELLINGS.items():
        text = re.sub(spelling, sign, text)
    step = parse(text, None, where=f'the statement "{written[:_QUOTED]}"')
    # The parser reads a condition as a step, which is 1 where it holds and 0 elsewhere.
    if step.is_Piecewise and [piece.expr for piece in step.args] == [1, 0]:
        return step.args[0].cond
    if step in (0, 1) and re.search("[<>=]", text):
        return sympy.S(step == 1)
    raise clauses.not_a_statement(written)


def formula(written: Any) -> sympy.Expr:
    """Text, a number or a sympy formula as a sympy formula."""
    if isinstance(written, str):
        return parse(written, None, where=f'the formula "{written[:_QUOTED]}"')
    try:
        expr = sympy.sympify(written, strict=True)
    except sympy.SympifyError:
        expr = None
    if not isinstance(expr, sympy.Expr) or expr.is_Matrix:
        raise InputError(f"{str(written)[:_QUOTED]} is not a formula or a number")
    return expr


class Scope:
    """The symbols of one question, matched by name, with the values that each may take.

    sympy has simplified the caller's formulas by their symbols' own assumptions, so these bind us.
    """

    def __init__(
        self, written: Iterable[Any], positive: Symbols | None, nonnegative: Symbols, real: Symbols
    ) -> None:
        # `_unlisted` are the signs of a symbol that no keyword lists, `_stated` those of the listed
        # ones, and `_original` has the symbols as the caller made them, with their assumptions.
        self._unlisted = POSITIVE if positive is None else ANY
        self._stated: Domain = {}
        self._original = {s for w in written if isinstance(w, sympy.Basic) for s in w.free_symbols}
        for symbols, signs in ((positive or (), POSITIVE), (nonnegative, NONNEGATIVE), (real, ANY)):
            for symbol in _symbols(symbols):
                self._original.add(symbol)
                if self._stated.setdefault(_plain(symbol), signs) != signs:
                    raise InputError(f"{symbol} must be in just one of positive, nonnegative, real")
        for symbol in self._original:
            assumed = _assumed_signs(symbol)
            stated = self._stated.get(_plain(symbol))
            if assumed is not None and stated is not None and not stated <= assumed:
                raise InputError(
                    f"{symbol} was made with assumptions that exclude some values asked for, and "
                    f'sympy has already used them: make it with Symbol("{symbol}") alone'
                )

    def plain(self, expr: Any) -> Any:
        """A formula in symbols without assumptions. pi is the number, unless it names a symbol."""
        names = {symbol.name for symbol in self._original}
        constants = {sympy.Symbol(name): sympy.pi for name in {"pi", "π"} - names}
        renamed = {s: _plain(s) for s in self._original if s != _plain(s)}
        return clauses.substitute(expr, constants | renamed)

    def domain(self, exprs: Iterable[Any], premises: Iterable[Any]) -> Domain:
        """The signs of the symbols of `plain` formulas. A premise e = 0 lets e be zero."""
        free = sorted(set().union(*(expr.free_symbols for expr in exprs)), key=str)
        found = dict.fromkeys(free, self._unlisted)
        for premise in premises:
            for symbol, value in _set_to_numbers(premise):
                if value > 0:
                    found[symbol] |= POSITIVE
                else:
                    found[symbol] |= NONNEGATIVE if value.is_zero else ANY
        assumed = [(_plain(s), signs) for s in self._original if (signs := _assumed_signs(s))]
        for symbol in free:
            allowed = [signs for other, signs in assumed if other == symbol]
            if allowed:
                signs = ANY.intersection(*allowed)
                found[symbol] = next(s for s in (POSITIVE, NONNEGATIVE, ANY) if signs <= s)
        return {symbol: self._stated.get(symbol, found[symbol]) for symbol in free}

    def restrictions(self, domain: Domain) -> Clause:
        """What the symbols' assumptions say beyond the domain: negative, not zero, whole."""
        found: list[Clause] = []
        for original in sorted(self._original, key=sympy.srepr):
            symbol = _plain(original)
            signs = _assumed_signs(original)
            if symbol not in domain or signs is None:
                continue
            if not domain[symbol] <= signs:
                found.append(Atom(symbol, signs))
            if original.is_integer:
                whole = symbol
                if original.is_even:
                    whole = symbol / 2
                elif original.is_odd:
                    whole = (symbol + 1) / 2
                found.append(Atom(whole - sympy.floor(whole), ZERO))
        return clauses.both(*found)

    def signs_beyond(self, domain: Domain) -> list[Any]:
        """The restrictions that are signs of symbols, such as x < 0, as sympy relations."""
        atoms = clauses.atoms(self.restrictions(domain))
        operators = {signs: operator for operator, signs in clauses.RELATIONS.items()}
        return [sympy.Rel(x, 0, operators[signs]) for x, signs in atoms if x.is_Symbol]

    def admits(self, point: dict[sympy.Symbol, sympy.Expr]) -> bool:
        """Whether a witness meets the assumptions that no clause can state, such as being prime."""
        return all(
            check_assumptions(point[_plain(original)], **{kind: wanted})
            for original in self._original
            if _plain(original) in point
            for kind in ("integer", "rational", "algebraic", "prime", "composite")
            if (wanted := original.assumptions0.get(kind)) is not None
        )


def _symbols(written: Symbols) -> Iterator[sympy.Symbol]:
    """The symbols that a keyword lists, as symbols or as names separated by commas or spaces."""
    for item in listed(written):
        names = item.replace(",", " ").split() if isinstance(item, str) else None
        if isinstance(item, sympy.Symbol):
            yield item
        elif names is not None and all(map(is_name, names)):
            yield from (sympy.Symbol(normalise(name)) for name in names)
        else:
            raise InputError(f"{item!r} must be a sympy symbol, or the name of one")


def _plain(symbol: sympy.Symbol) -> sympy.Symbol:
    return sympy.Symbol(symbol.name)


def _assumed_signs(symbol: sympy.Symbol) -> Signs | None:
    """The signs that sympy's assumptions leave a symbol; None if they say nothing of it."""
    if symbol.is_real is False:
        raise InputError(f"{symbol} was made as a symbol that is not real: statements are of reals")
    facts = {-1: symbol.is_negative, 0: symbol.is_zero, 1: symbol.is_positive}
    signs = frozenset(sign for sign, fact in facts.items() if fact is not False)
    return signs if symbol.is_extended_real or signs != ANY else None


def _set_to_numbers(premise: Any) -> Iterator[tuple[sympy.Symbol, sympy.Expr]]:
    """Each symbol that a premise, or one of its cases, sets equal to a number."""
    if isinstance(premise, sympy.And | sympy.Or):
        for part in premise.args:
            yield from _set_to_numbers(part)
    elif isinstance(premise, sympy.Eq):
        for symbol, value in (premise.args, premise.args[::-1]):
            if symbol.is_Symbol and value.is_Number and value.is_finite:
                yield symbol, value

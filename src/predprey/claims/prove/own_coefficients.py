"""Prove stability where a paper states the Routh-Hurwitz conditions in coefficients of its own.

Written out, a condition such as A1*A2 > A3 is far too large for a solver. So we show that each of
the paper's terms is a coefficient of the characteristic polynomial. The rest of the proof is about
a few real numbers, whatever they stand for.
"""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.prove import conditions
from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.implication import derived_premises, follows, show
from predprey.claims.prove.linearisation import Block
from predprey.claims.read.forms import (
    TRUE,
    Form,
    Group,
    Not,
    Relation,
    Statement,
    formulas,
    is_relational,
)
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.inequalities import implies
from predprey.exact.routh import hurwitz_minors
from predprey.exact.signs.showing import show_implies
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

_SMALLEST_BLOCK = 2  # a block of one state is its own eigenvalue, and needs no criterion


class Match(NamedTuple):
    """The coefficients of one block at a point: each is a sign times one of the paper's terms."""

    name: str
    block: int
    terms: tuple[tuple[int, sympy.Symbol], ...]


def by_own_coefficients(question: Question) -> Finding:
    """Whether `stable` or `unstable` follows from such conditions, or such a one from `stable`."""
    claim = question.conclusion
    statements = (claim,) if isinstance(claim, Form) else question.hypotheses
    forms = [each for each in statements if isinstance(each, Form) and each.name == "stable"]
    forms += [claim] if isinstance(claim, Form) and claim.name == "unstable" else []
    # The rates' being 0 is used last, as the proof is shorter without it.
    for form, at_rest, as_written in product(forms, (False, True), (False, True)):
        asked = replace(question, entries_as_written=as_written)
        if (match := _match(asked, form.point, at_rest)) is not None:
            return _proved(asked, match)
    return undecided("")


def _blocks(question: Question, name: str) -> tuple[Block, ...]:
    linear = conditions.linearised(question, question.point(name))
    return linear.blocks if linear else ()


def _match(question: Question, name: str, at_rest: bool) -> Match | None:
    """The terms that agree with the coefficients of a block at one trial point."""
    written = sympy.Tuple(*formulas(question.conclusion, *question.hypotheses))
    terms = sorted(written.free_symbols & question.notation.terms.keys(), key=str)
    if len(terms) < _SMALLEST_BLOCK:
        return None
    values = {term: question.value(term) for term in terms}
    for index, block in enumerate(_blocks(question, name)):
        if block.polynomial is None or len(block.states) < _SMALLEST_BLOCK:
            continue
        rates = question.rates_at(question.point(name)) if at_rest else []
        trial = _trial_point(rates, [*values.values(), *block.polynomial])
        known = {s * v.xreplace(trial): (s, t) for t, v in values.items() for s in (-1, 1)}
        found = [known.get(a.xreplace(trial)) for a in block.polynomial[1:]]
        if None not in found:
            return Match(name, index, tuple(filter(None, found)))
    return None


def _trial_point(rates: list[sympy.Expr], used: list[sympy.Expr]) -> dict[Any, Any]:
    """Arbitrary fractions for the symbols in use, at which as many rates as can be are 0."""
    symbols = sorted(sympy.Tuple(*rates, *used).free_symbols, key=str)
    trial = {s: sympy.Rational(sympy.prime(i + 1), 97) for i, s in enumerate(symbols)}
    settled = set[sympy.Symbol]()  # the symbols of the rates that are 0 already
    for rate in sorted(rates, key=lambda each: len(each.free_symbols)):
        linear = (s for s in symbols if rate.has(s) and not rate.diff(s).has(s))
        unknown = next((s for s in linear if s not in settled), None)
        if unknown is not None and (slope := rate.diff(unknown).xreplace(trial)) != 0:
            trial[unknown] -= rate.xreplace(trial) / slope
            settled |= rate.free_symbols
    return trial


def _identities(question: Question, match: Match) -> list[Any]:
    """That each term is the coefficient that it seems to be."""
    polynomial = _blocks(question, match.name)[match.block].polynomial or ()
    pairs = zip(polynomial[1:], match.terms, strict=True)
    return [sympy.Eq(a, sign * question.value(term), evaluate=False) for a, (sign, term) in pairs]


def _remainder(question: Question, match: Match) -> list[Any]:
    """What the claim needs besides: that the point is at rest, and the other blocks are stable."""
    claim = question.conclusion
    if not isinstance(claim, Form):
        return []
    needs = (
        []
        if question.unknowns(match.name)
        else conditions.at_rest(question, question.point(match.name))
    )
    others = (b for i, b in enumerate(_blocks(question, match.name)) if i != match.block)
    return needs + [block.stable.sufficient for block in others if claim.name == "stable"]


def _in_numbers(question: Question, match: Match, a: list[Any]) -> tuple[list[Any], list[Any]]:
    """The hypotheses in the coefficients `a` alone, and each conclusion that would be enough."""
    names = {term: sign * each for (sign, term), each in zip(match.terms, a, strict=True)}

    def converted(statement: Statement) -> Any:
        if isinstance(statement, Group):
            return (sympy.And if statement.every else sympy.Or)(*map(converted, statement.parts))
        if isinstance(statement, Not):
            return ~converted(statement.part)
        assert isinstance(statement, Relation)
        return sympy.Rel(statement.left, statement.right, statement.sign).xreplace(names)

    def is_about_them(statement: Statement) -> bool:
        symbols = sympy.Tuple(*formulas(statement)).free_symbols
        return is_relational(statement) and symbols <= names.keys()

    minors = hurwitz_minors([sympy.S.One, *a])[:-1]
    given, claim = (
        [converted(h) for h in filter(is_about_them, question.hypotheses)],
        question.conclusion,
    )
    if not isinstance(claim, Form):
        stable = [test > 0 for test in [*a, *minors[1:]]]
        return [*given, *stable], [converted(claim)] if is_about_them(claim) else []
    if claim.name == "unstable":
        return given, [sympy.Or(*(test < 0 for test in [*a, *minors]))]
    criteria = ([*minors, a[-1]], [*a, *minors[-1:0:-2]])  # Hurwitz's; Lienard and Chipart's
    return given, [sympy.And(*(test > 0 for test in tests)) for tests in criteria]


def _proved(question: Question, match: Match) -> Finding:
    a = list(sympy.symbols(f"a1:{len(match.terms) + 1}"))
    given, options = _in_numbers(question, match, a)
    enough = (i for i, wanted in enumerate(options) if implies(given, wanted, real=a).holds)
    if (option := next(enough, None)) is None:
        return undecided("")
    if not all(follows(_bare(question), each).holds for each in _identities(question, match)):
        return undecided("")
    if not all(follows(question, each).holds for each in _remainder(question, match)):
        return undecided("")
    names = ", ".join(f"`{sign * term}`" for sign, term in match.terms)
    reason = (
        f"{names} are the coefficients of the characteristic polynomial at {match.name}, so this "
        "follows from the Routh-Hurwitz criterion."
    )
    return Finding("holds", "proof", reason, work=partial(_write, question, match, option))


def _bare(question: Question) -> Question:
    """The question with its points, but without the long hypotheses."""
    return replace(question, hypotheses=(), conclusion=TRUE, assumed=question.points)


def _write(question: Question, match: Match, option: int, sheet: Sheet) -> None:
    bare, derivation = Derivation.of(sheet, _bare(question)), Derivation.of(sheet, question)
    if (key := ("coefficients", question.notation, match)) not in sheet.memo:
        identities = _identities(bare, match)
        show(bare, identities, derived_premises(bare), "the paper's terms are these coefficients")
        names = [f"c{k}" for k in range(1, len(match.terms) + 1)]
        note = "From here on, any real numbers may stand for them."
        sheet.memo[key] = list(sheet.fresh(*names, assumption="real", note=note))
    given, options = _in_numbers(question, match, sheet.memo[key])
    minors = sheet.code(hurwitz_minors([sympy.S.One, *sheet.memo[key]])[:-1])
    sheet.comment(
        f"The block is stable exactly if the last coefficient and the Hurwitz minors {minors} are "
        "positive. By Lienard and Chipart, so it is exactly if all coefficients are positive, and "
        "every other minor from the last. It is unstable if any of them is negative."
    )
    sheet.comment(f"So it is enough that {sheet.code(options[option])}.")
    with sheet.aside():
        show_implies(sheet, given, options[option])
    if remainder := _remainder(derivation, match):
        show(derivation, remainder, derived_premises(derivation))

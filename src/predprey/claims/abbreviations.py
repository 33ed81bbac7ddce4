"""Write a formula or a condition that we derived in the paper's own abbreviations."""

import logging
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.prove.implication import follows
from predprey.claims.read.forms import Relation
from predprey.claims.read.terms import read_formula
from predprey.errors import InputError
from predprey.exact.certificates.flow import reduced

logger = logging.getLogger(__name__)


def abbreviated(question: Question, formula: sympy.Expr) -> sympy.Expr:
    """A formula with each abbreviation put in that makes it shorter, as a factor or as a part."""
    values = _values(question)
    for name in sorted(values, key=lambda name: -sympy.count_ops(values[name])):
        value = values[name]
        if value.is_Atom or not value.free_symbols <= formula.free_symbols:
            continue
        forms = [formula, formula.subs(value, name), name * reduced(formula / value)]
        formula = min(forms, key=sympy.count_ops)
    return formula


def as_threshold(question: Question, test: sympy.Expr, *given: Any) -> Relation | None:
    """The condition test > 0 as a comparison such as R0 > 1 or beta > bstar, if it is one.

    That is so if the difference of the two sides is the test times a factor whose sign follows from
    the question's hypotheses and those `given`.
    """
    if len(test.free_symbols) <= 1:  # a bound on one parameter is plainer
        return None
    factors = [power.as_base_exp()[0] for power in sympy.Mul.make_args(reduced(test))]
    longest = max(factors, key=sympy.count_ops)
    for left, right, difference in _comparisons(question):
        if not longest.free_symbols <= difference.free_symbols or difference.has(sympy.log):
            continue
        ratio = reduced(difference / test)
        if sympy.denom(ratio).has(longest, -longest):  # the difference is no multiple of the test
            continue
        for sign, factor in ((">", 1), ("<", -1)):
            if follows(question, factor * ratio > 0, *given).holds:
                return Relation(left, sign, right)
    return None


def _comparisons(question: Question) -> Iterator[tuple[sympy.Expr, sympy.Expr, sympy.Expr]]:
    """Pairs of sides that a paper might compare, each with a formula of their difference's sign."""
    values = _values(question)
    for name, value in values.items():
        is_root = (
            value.is_Pow and value.exp == sympy.S.Half
        )  # as is the R0 of a vector-borne disease
        yield name, sympy.S.One, (value.base if is_root else value) - 1
    for name, value in values.items():
        yield from ((p, name, p - value) for p in question.free if not value.has(p))
    for name, value in values.items():
        yield name, sympy.S.Zero, value
    for one, other in combinations(values, 2):
        yield one, other, values[one] - values[other]


def _values(question: Question) -> dict[sympy.Expr, sympy.Expr]:
    """The formula of each abbreviation that depends on the free parameters and on nothing else."""
    values = {}
    for name in question.notation.abbreviations:
        try:
            symbol = read_formula(question.notation, name, name)
            value = question.value(symbol)
        except InputError as error:
            logger.debug("The abbreviation %s cannot be used in a correction: %s", name, error)
            continue
        if value.free_symbols and value.free_symbols <= set(question.free):
            values[symbol] = value
    return values

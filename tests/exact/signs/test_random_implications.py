"""No script is written for a false implication, and each one that is written runs.

The judge is the search for a counterexample, by trial points, FLINT and z3, without plain forms.
"""

import random

import pytest
import sympy
from running_scripts import run

from predprey.errors import TooLargeError
from predprey.exact.deciding import clauses
from predprey.exact.deciding.inequalities import example
from predprey.exact.deciding.scripts import ASSUMPTIONS
from predprey.exact.signs.showing import has_plain_form, show_implies
from predprey.scripts.sheet import Sheet

SYMBOLS = sympy.symbols("x y z")
STEPS = 150


def formula(chance):
    """A short sum of monomials, at times with a denominator, a root, a maximum or a logarithm."""

    def term():
        return chance.choice([1, 1, 2, -1, -1, -3]) * sympy.Mul(
            *chance.choices(SYMBOLS, k=chance.choice([0, 1, 1, 1, 2]))
        )

    first, second = term() + term(), term() + term() + chance.choice(SYMBOLS)
    kinds = [first + term()] * 6 + [first * second, first / second, first**2 + term()]
    kinds += [sympy.sqrt(second) + term(), sympy.Max(first, second) + term()]
    kinds += [chance.choice([sympy.log, sympy.exp])(chance.choice(SYMBOLS)) + first]
    chosen = chance.choice(kinds)
    return chosen if chosen.free_symbols and not chosen.has(sympy.zoo) else formula(chance)


def implication(seed):
    """Hypotheses, and a conclusion that is made from them so that it is true or nearly true."""
    chance = random.Random(seed)

    def relation(side):
        sign = chance.choice([">", ">", ">", ">=", ">=", "==", "!="])
        return sympy.Rel(side, 0, sign, evaluate=False)

    sides = [formula(chance) for _ in range(chance.choice([1, 2, 2, 3]))]
    x, y = chance.sample(SYMBOLS, 2)
    weights = [1, 1, 2, x, x, y**2, 1 / y, sides[0], -1, 0]
    mixed = sum(chance.choice(weights) * side for side in sides)
    given = [relation(side) for side in sides]
    conclusion = relation(mixed + chance.choice([0, 0, 0, 1, x, (x - y) ** 2, -x / 10]))
    if chance.random() < 0.15:
        given[0] = sympy.Or(given[0], relation(formula(chance)))
    if chance.random() < 0.15:
        conclusion = chance.choice([sympy.Or, sympy.And])(conclusion, relation(formula(chance)))
    signs = [clauses.POSITIVE] * 3 + [clauses.NONNEGATIVE, clauses.ANY]
    return given, conclusion, {symbol: chance.choice(signs) for symbol in SYMBOLS}


def outcome(seed):
    """Return "proved", "false" or "open". It fails if an implication is both proved and false."""
    given, conclusion, domain = implication(seed)
    signs = {symbol: ASSUMPTIONS[each] for symbol, each in domain.items()}
    weaker = {kind: [x for x in signs if signs[x] == kind] for kind in ("nonnegative", "real")}
    is_proved = has_plain_form(given, conclusion, STEPS, **weaker)
    failing = clauses.both(*map(clauses.read, given), clauses.read(conclusion, False))
    try:
        counterexample = example(failing, domain)
    except TooLargeError:
        counterexample = None
    if not is_proved:
        return "open" if counterexample is None else "false"
    assert counterexample is None, (seed, given, conclusion, signs, counterexample)
    sheet = Sheet()
    for symbol, sign in signs.items():
        sheet.declare(symbol, sign)
    show_implies(sheet, given, conclusion)
    if sheet.has_assertion:
        run(sheet.finished(f"Seed {seed}.").text)
    return "proved"


@pytest.mark.slow
def test_only_true_implications_are_proved():
    outcomes = [outcome(seed) for seed in range(1, 61)]
    assert outcomes.count("proved") >= 15 and outcomes.count("false") >= 15

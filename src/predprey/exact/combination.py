"""Search for numbers c with base + c1 term1 + c2 term2 + ... <= 0 on the positive orthant.

Each point gives a linear constraint on c, and so does each corner of the Newton polytope, whose
term dominates somewhere. Exact linear programming proposes the simplest c that meets those seen so
far, and a witness against it becomes one more constraint. Only a proved c is returned.
"""

import random
from collections.abc import Sequence
from functools import reduce
from typing import Any

import flint
import numpy as np
import sympy

from predprey.errors import TooLargeError
from predprey.exact.inequalities import implies
from predprey.exact.polynomials import Polynomial, Ring, rational, times

ROUNDS, PROOFS, SAMPLES = 30, 5, 500
_LIMIT = flint.fmpq(10**24)
_RATIOS = [(1, 1), (101, 100), (11, 10), (4, 3), (2, 1), (3, 1), (6, 1), (30, 1), (1000, 1)]
Row = Sequence[Any]


def nonpositive_combination(
    base: sympy.Expr,
    terms: Sequence[sympy.Expr],
    scale: dict[sympy.Symbol, sympy.Expr],
    *,
    positive: bool,
) -> list[sympy.Rational] | None:
    """The numbers, all `positive` if asked; None if none were found. `scale` is a typical state."""
    from predprey.exact.solver import LinearProgram  # z3 is slow to load

    try:
        tops = _numerators([base, *terms], list(scale))
    except (TooLargeError, ZeroDivisionError):
        return None
    pool = [*_corners(tops), *(_row(tops, point) for point in _samples(scale))]
    program, proofs = LinearProgram(len(terms)), 0
    for unit in np.eye(len(terms), dtype=int):
        program.add([-_LIMIT, *unit])
        program.add([1 / _LIMIT if positive else -_LIMIT, *-unit])
    for _ in range(ROUNDS):
        if (numbers := _propose(program, len(terms))) is None:
            return None
        if not (violated := _worst(pool, numbers)):
            chosen = [rational(c) for c in numbers]
            found = implies([], base + sympy.Add(*map(sympy.Mul, chosen, terms)) <= 0)
            if found.holds:
                return chosen
            if found.verdict != "refuted" or (proofs := proofs + 1) == PROOFS:
                return None
            violated = [_row(tops, [_near(found.witness.get(x.name, 1)) for x in scale])]
        if not terms:
            return None
        for row in violated:
            program.add(row)
    return None


def _propose(program: Any, unknowns: int) -> list[Any] | None:
    numbers: list[Any] = []
    while len(numbers) < unknowns:
        if (span := program.span(numbers)) is None:
            return None
        low, high = span
        margins = [min((high - low) / 4, abs(end) / 4) for end in span]
        numbers.append(_simplest(low + margins[0], high - margins[1]))
    return numbers


def _simplest(low: Any, high: Any) -> Any:
    """The fraction with the smallest numerator and denominator in a closed interval."""
    if low <= 0:
        return flint.fmpq(0) if high >= 0 else -_simplest(-high, -low)
    if low == high or low.ceil() <= high:
        return low if low == high else flint.fmpq(low.ceil())
    return low.floor() + 1 / _simplest(1 / (high - low.floor()), 1 / (low - low.floor()))


def _worst(pool: Sequence[Row], numbers: Sequence[Any]) -> list[Row]:
    """The few rows that the numbers violate most, relative to the size of their terms."""
    excess = []
    for i, row in enumerate(pool):
        terms = [a * c for a, c in zip(row, [1, *numbers], strict=True)]
        if (total := sum(terms)) > 0:
            excess.append((-total / sum(map(abs, terms)), i))
    ranked = [i for _, i in sorted(excess)]
    return [pool[i] for i in dict.fromkeys([*ranked[:2], *sorted(ranked)[:3]])]


def _near(number: Any) -> Any:
    number = sympy.S(number)
    number = number if number.is_Rational else sympy.Rational(str(number.evalf(15)))
    return flint.fmpq(number.p, number.q)


def _numerators(formulas: Sequence[sympy.Expr], states: list[sympy.Symbol]) -> list[Polynomial]:
    """Over one positive denominator, with each irrational number rounded."""
    ring, plain = Ring.of(formulas, states), Ring(states)
    values = [
        *plain.context.gens(),
        *(plain.one * _near(g) for g in ring.generators[len(states) :]),
    ]
    fractions = [ring.fraction(formula) for formula in formulas]
    common = reduce(lambda p, q: times(p, q / p.gcd(q)), (bottom for _, bottom in fractions))
    tops = [times(top, common / bottom) for top, bottom in fractions]
    *tops, common = (p.compose(*values, ctx=plain.context) for p in [*tops, common])
    return [top if common(*[flint.fmpq(1)] * len(states)) > 0 else -top for top in tops]


def _row(tops: Sequence[Polynomial], point: Sequence[Any]) -> Row:
    return [top(*point) for top in tops]


def _samples(scale: dict[sympy.Symbol, sympy.Expr]) -> list[list[Any]]:
    draw = random.Random(0)
    ratios = [flint.fmpq(p, q) ** k for p, q in _RATIOS for k in (1, -1)]
    centre = [_near(value if value.is_Rational else value.evalf(6)) for value in scale.values()]
    return [[c * ratios[int(draw.random() * len(ratios))] for c in centre] for _ in range(SAMPLES)]


def _corners(tops: Sequence[Polynomial]) -> list[Row]:
    monomials = sorted({tuple(map(int, m)) for top in tops for m in top.monoms()})
    if not monomials:
        return []
    draw = random.Random(0)
    directions = [[int(draw.random() * 201) - 100 for _ in monomials[0]] for _ in range(SAMPLES)]
    heights = np.array(directions) @ np.array(monomials).T
    alone = (heights == heights.max(axis=1, keepdims=True)).sum(axis=1) == 1
    return [[top[monomials[i]] for top in tops] for i in np.unique(heights.argmax(axis=1)[alone])]

"""Search for numbers c with base + c1 term1 + c2 term2 + ... <= 0 on the positive orthant.

Each point gives a linear constraint on c, and so does each corner of the Newton polytope, whose
term dominates somewhere. Exact linear programming proposes the simplest c that meets those seen so
far, and a witness against it becomes one more constraint. Only a proved c is returned.
"""

import random
from collections.abc import Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any

import flint
import numpy as np
import sympy

from predprey.errors import TooLargeError
from predprey.exact.certificates.simplex import Row, span
from predprey.exact.deciding.inequalities import implies
from predprey.exact.polynomials import Polynomial, Ring, coefficients, rational, times

ROUNDS, PROOFS, SAMPLES = 30, 5, 300
_LIMIT = flint.fmpq(10**24)
_RATIOS = [(1, 1), (101, 100), (11, 10), (4, 3), (2, 1), (3, 1), (6, 1), (30, 1), (1000, 1)]


def nonpositive_combination(
    base: sympy.Expr,
    terms: Sequence[sympy.Expr],
    scale: dict[sympy.Symbol, sympy.Expr],
    *,
    positive: bool,
) -> list[sympy.Rational] | None:
    """The numbers, all `positive` if asked; None if none were found. `scale` is a typical state."""
    try:
        tops = _numerators([base, *terms], list(scale))
    except (TooLargeError, ZeroDivisionError):
        return None
    pool, rows, proofs = [*_corners(tops), *_rows(tops, scale)], list[Row](), 0
    for _ in range(ROUNDS):
        if (numbers := _propose(rows, len(terms), 1 / _LIMIT if positive else -_LIMIT)) is None:
            return None
        if not (violated := _worst(pool, numbers)):
            chosen = [rational(c) for c in numbers]
            found = implies([], base + sympy.Add(*map(sympy.Mul, chosen, terms)) <= 0)
            if found.holds:
                return chosen
            if found.verdict != "refuted" or (proofs := proofs + 1) == PROOFS:
                return None
            pool += _rows(tops, {x: found.witness.get(x.name, sympy.S.One) for x in scale})
            violated = _worst(pool, numbers)
        if not terms or not violated:
            return None
        rows += violated
    return None


def _propose(rows: list[Row], unknowns: int, floor: Any) -> list[Any] | None:
    """One number after another, each the simplest that is well within what the rows leave it."""
    numbers = []
    for left in range(unknowns, 0, -1):
        if (ends := span(rows, left, floor, _LIMIT)) is None:
            return None
        low, high = ends
        margins = [min((high - low) / 4, abs(end) / 4) for end in ends]
        numbers.append(_simplest(low + margins[0], high - margins[1]))
        rows = [[constant + slope * numbers[-1], *rest] for constant, slope, *rest in rows]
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


def _rows(tops: Sequence[Polynomial], scale: dict[sympy.Symbol, sympy.Expr]) -> list[Row]:
    """The constraints at points around `scale`, and in the limit of one state large or small."""
    points = _samples(scale)
    rows: list[Row] = [[top(*point) for top in tops] for point in points]
    for i in range(len(scale)):
        layers = zip_longest(*(coefficients(top, i) for top in tops), fillvalue=tops[0] * 0)
        used = [layer for layer in layers if any(p != 0 for p in layer)]
        rows += [[p(*at) for p in layer] for layer in used[:1] + used[-1:] for at in points[:40]]
    return rows


def _samples(scale: dict[sympy.Symbol, sympy.Expr]) -> list[list[Any]]:
    draw = random.Random(0)
    ratios = [flint.fmpq(p, q) ** k for p, q in _RATIOS for k in (1, -1)]
    centre = [_near(value if value.is_Rational else value.evalf(6)) for value in scale.values()]
    around = (
        [c * ratios[int(draw.random() * len(ratios))] for c in centre] for _ in range(SAMPLES)
    )
    return [centre, *around]


def _corners(tops: Sequence[Polynomial]) -> list[Row]:
    monomials = sorted({tuple(map(int, m)) for top in tops for m in top.monoms()})
    if not monomials:
        return []
    draw = random.Random(0)
    directions = [[int(draw.random() * 201) - 100 for _ in monomials[0]] for _ in range(SAMPLES)]
    heights = np.array(directions) @ np.array(monomials).T
    alone = (heights == heights.max(axis=1, keepdims=True)).sum(axis=1) == 1
    return [[top[monomials[i]] for top in tops] for i in np.unique(heights.argmax(axis=1)[alone])]

"""Li and Muldowney's criterion in three dimensions, by the second additive compound matrix.

Theorem (Li and Muldowney). Let a smooth flow on a simply connected region have a compact absorbing
set and exactly one equilibrium. Let J[2] be the second additive compound of its Jacobian, so that
z' = J[2] z describes how areas change along an orbit. If every such z decays exponentially, at one
rate for all orbits, then the equilibrium attracts every start in the region.

This module checks the last hypothesis, and the caller the others. We split z into blocks, write
|block| for the sum of the absolute values in one, and look for positive weights p(x) such that the
largest of |block|/p falls. It does if, for each block,

    (the fastest growth of |block|, given that each |block| <= its p) < dp/dt.

That is linear in the coefficients of the polynomials p. It is shown by making every coefficient of
the difference negative, which is a linear program.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from math import prod
from typing import Any

import sympy

from predprey.exact.algebra.polynomials import Polynomial, rational
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.combination import numerators
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.reduction import scripts
from predprey.exact.certificates.simplex import inside_cone
from predprey.exact.certificates.steps import claim, undecided
from predprey.exact.certificates.weights import weighted_sum
from predprey.exact.deciding.clauses import substitute
from predprey.finding import Finding

Blocks = tuple[tuple[int, ...], ...]  # a partition of the indices of z

_PARTITIONS: tuple[Blocks, ...] = (
    ((2,), (0, 1)),
    ((0,), (1, 2)),
    ((1,), (0, 2)),
    ((0,), (1,), (2,)),
)
MAX_TERMS = 150  # in an entry over the common denominator; more make the linear programs slow


def areas_shrink(flow: Flow, factors: Sequence[sympy.Expr], chart: Point, degree: int) -> Finding:
    """Return the result of a search for weights p that are forms of this degree in the `factors`.

    The factors must be positive in the flow's region, and `chart` must map the orthant onto it.
    """
    nothing = undecided("No norm was found in which the second compound matrix contracts.")
    compound = second_compound(sympy.Matrix(list(flow.rates.values())).jacobian(flow.states))
    growths = [flow.derivative(factor) / factor for factor in factors]
    # Positive common denominators do not change the signs, so only numerators are kept.
    polynomials = numerators([substitute(e, chart) for e in [*compound, *growths]], flow.states)
    if max(map(len, polynomials)) > MAX_TERMS:
        return nothing
    entries = [polynomials[0:3], polynomials[3:6], polynomials[6:9]]
    factor_growths = polynomials[9:]
    factor_values = numerators([substitute(factor, chart) for factor in factors], flow.states)

    # A weight is a combination of monomials, each a product of `degree` factors.
    choices = list(combinations_with_replacement(range(len(factors)), degree))
    values = [prod(factor_values[i] for i in choice) for choice in choices]
    growth_rates = [sum(factor_growths[i] for i in choice) for choice in choices]
    for blocks in _PARTITIONS:
        inequalities = list(_inequalities(entries, blocks, values, growth_rates))
        coefficients = _solve(inequalities, len(choices))
        if coefficients is None:
            continue
        monomials = [sympy.Mul(*(factors[i] for i in choice)) for choice in choices]
        details: dict[str, Any] = {"in the states": list(flow.states), "J[2]": compound}
        rows = zip(blocks, coefficients, strict=True)
        weights = {block: weighted_sum(row, monomials) for block, row in rows}
        for block, weight in weights.items():
            details["weight of " + " + ".join(f"|z{i + 1}|" for i in block)] = weight
        statement = "along z' = J[2] z, the largest of these sums over its weight falls"
        found = claim(flow.established(), statement, details)
        return shown_by(found, scripts.write_compound, flow, chart, compound, weights)
    return nothing


def second_compound(j: sympy.Matrix) -> sympy.Matrix:
    """Return the second additive compound of a 3 by 3 matrix."""
    rows = [
        [j[0, 0] + j[1, 1], j[1, 2], -j[0, 2]],
        [j[2, 1], j[0, 0] + j[2, 2], j[0, 1]],
        [-j[2, 0], j[1, 0], j[1, 1] + j[2, 2]],
    ]
    return sympy.Matrix(rows).applyfunc(reduced)


def _inequalities(
    entries: list[list[Polynomial]],
    blocks: Blocks,
    monomials: list[Polynomial],
    growth_rates: list[Polynomial],
) -> Iterator[list[Polynomial]]:
    """Yield the inequalities, each as the polynomials whose combination must be negative.

    There is one polynomial for each unknown, that is, for each block and each monomial of its
    weight. A block grows fastest when every block is concentrated in one of its components, so
    each such choice of columns gives inequalities.
    """
    for own, block in enumerate(blocks):
        for columns in product(*blocks):
            for effects in product(*(_effects(entries, block, j) for j in columns)):
                yield [
                    (effect - growth if k == own else effect) * monomial
                    for k, effect in enumerate(effects)
                    for monomial, growth in zip(monomials, growth_rates, strict=True)
                ]


def _effects(entries: list[list[Polynomial]], block: Sequence[int], j: int) -> list[Polynomial]:
    """Return polynomials whose maximum is the most that |z_j| = 1 adds to the rate of |block|.

    That is the sum over the block of column j, with absolute values off the diagonal.
    """

    def candidates_for_absolute_value(p: Polynomial) -> list[Polynomial]:
        may_be_positive = [q for q in (p, -p) if any(c > 0 for c in q.coeffs())]
        return may_be_positive or [p]  # p is 0

    options = [
        [entries[i][j]] if i == j else candidates_for_absolute_value(entries[i][j]) for i in block
    ]
    return [sum(choice) for choice in product(*options)]


def _solve(inequalities: list[list[Polynomial]], size: int) -> list[list[Any]] | None:
    """Return the `size` coefficients of each block's weight, checked exactly; or None."""
    rows = []
    for polynomials in inequalities:
        tables = [p.to_dict() for p in polynomials]
        rows += [[table.get(m, 0) for table in tables] for m in sorted(set().union(*tables))]
    numbers = inside_cone(rows, len(inequalities[0]))
    if numbers is None:
        return None
    totals = [sum(c * p for c, p in zip(numbers, each, strict=True)) for each in inequalities]
    weights = [list(map(rational, numbers[i : i + size])) for i in range(0, len(numbers), size)]
    totals_are_negative = all(total != 0 and max(total.coeffs()) < 0 for total in totals)
    weights_are_positive = all(min(row) >= 0 and max(row) > 0 for row in weights)
    return weights if totals_are_negative and weights_are_positive else None

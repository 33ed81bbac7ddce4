"""Choose the weights in a sum w1 f1 + w2 f2 + ... so that unwanted terms cancel.

This is linear algebra, so the weights may be formulas in the parameters. For weights that must
meet an inequality, at given parameter values, see `combination`.
"""

from collections.abc import Callable, Iterable, Sequence

import sympy

from predprey.exact.algebra.polynomials import terms_of
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point


def weighted_sum(weights: Iterable[sympy.Expr], terms: Iterable[sympy.Expr]) -> sympy.Expr:
    """Return w1 f1 + w2 f2 + ..."""
    return sympy.Add(*map(sympy.Mul, weights, terms))


def coefficients_by_shape(
    flow: Flow, formulas: list[sympy.Expr]
) -> dict[sympy.Expr, list[sympy.Expr]]:
    """Return, for each shape among the terms of some formulas, its coefficient in each formula.

    The shape of a term is its factor that depends on the states. For the formulas r x - a x y and
    b x y the result is {x: [r, 0], x y: [-a, b]}.
    """
    rows: dict[sympy.Expr, list[sympy.Expr]] = {}
    for i, formula in enumerate(formulas):
        for term in terms_of(formula):
            coefficient, shape = term.as_independent(*flow.inputs, as_Add=False)
            rows.setdefault(shape, [sympy.S.Zero] * len(formulas))[i] += coefficient
    return rows


def cancelling_weights(rows: list[list[sympy.Expr]], size: int) -> list[sympy.Expr]:
    """Return `size` weights that are orthogonal to each row; all are 0 if no others are.

    They are the sum of a basis of the null space. The caller must check their signs.
    """
    pivots: dict[int, list[sympy.Expr]] = {}  # Gauss-Jordan elimination; sympy's is far slower

    def cleared(row: list[sympy.Expr], column: int, pivot: list[sympy.Expr]) -> list[sympy.Expr]:
        return [reduced(a - row[column] * b) for a, b in zip(row, pivot, strict=True)]

    for given in rows:
        row = [reduced(sympy.S(entry)) for entry in given]
        for column, pivot in pivots.items():
            row = cleared(row, column, pivot)
        first = next((i for i, entry in enumerate(row) if entry != 0), None)
        if first is not None:
            row = [reduced(entry / row[first]) for entry in row]
            pivots = {i: cleared(pivot, first, row) for i, pivot in pivots.items()} | {first: row}
    free = [i for i in range(size) if i not in pivots]
    return [
        reduced(-sympy.Add(*(pivots[i][j] for j in free))) if i in pivots else sympy.S.One
        for i in range(size)
    ]


def weights_along_tree(
    states: Sequence[sympy.Symbol],
    ratio: Callable[[sympy.Symbol, sympy.Symbol], sympy.Expr | None],
) -> Point:
    """Return weights that spread along a spanning tree from the first state, whose weight is 1.

    The weight of y is that of x times `ratio(x, y)`, which is None if the two are not linked.
    A state that no chain of links reaches gets no weight.
    """
    weights = {states[0]: sympy.S.One}
    reached = [states[0]]
    for x in reached:  # a breadth-first search: the list grows as it is read
        for y in states:
            if y not in weights and (found := ratio(x, y)) is not None:
                weights[y] = reduced(weights[x] * found)
                reached.append(y)
    return weights

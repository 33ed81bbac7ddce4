"""Small linear programs in exact fractions. z3's optimiser ignores its budget on these."""

from collections.abc import Sequence
from typing import Any

import flint

Row = Sequence[Any]  # row[0] + row[1] c1 + row[2] c2 + ... <= 0


def span(rows: Sequence[Row], unknowns: int, low: Any, high: Any) -> tuple[Any, Any] | None:
    """The least and greatest c1 that the rows allow, with every c from low to high; or None."""
    units = [[int(i == j) for j in range(unknowns)] for i in range(unknowns)]
    floors = [[low, *(-u for u in unit)] for unit in units]
    ceilings = [[-high, *unit] for unit in units]
    if (least := _extreme([*floors, *ceilings, *rows], unknowns)) is None:
        return None
    return least, _extreme([*ceilings, *floors, *rows], unknowns)


def _extreme(rows: list[Row], unknowns: int) -> Any:
    """Push c1 towards the first row's bound: the dual simplex method, with Bland's rule.

    The first rows bound one unknown each, and so are a basis to start from.
    """
    table, basis = flint.fmpq_mat(rows), list(range(unknowns))
    while True:
        inverse = flint.fmpq_mat([rows[i][1:] for i in basis]).inv()
        vertex = (inverse * flint.fmpq_mat([[-rows[i][0]] for i in basis])).entries()
        values = (table * flint.fmpq_mat(unknowns + 1, 1, [1, *vertex])).entries()
        if (entering := next((i for i, v in enumerate(values) if v > 0), None)) is None:
            return vertex[0]
        prices = (flint.fmpq_mat([rows[0][1:]]) * inverse).entries()
        shares = (flint.fmpq_mat([rows[entering][1:]]) * inverse).entries()
        ratios = [(p / s, i) for p, s, i in zip(prices, shares, basis, strict=True) if s > 0]
        if not ratios:
            return None
        basis[basis.index(min(ratios)[1])] = entering

"""Tangent dynamics: how fast a run stretches a frame of directions that it carries along.

The frame Q stays orthonormal by the continuous QR method (Dieci, Russell and Van Vleck, 1997). With
B = Q'JQ it turns as Q' = QS, where S is skew and equals B below the diagonal, and direction i
stretches at the rate B[i, i].
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy

from predprey.systems.tape import derivatives, product, total
from predprey.systems.vector_field import VectorField

_MINUS = sympy.S.NegativeOne


@lru_cache(maxsize=32)
def with_frame(field: VectorField) -> VectorField:
    """The field, followed by the rates of Q's entries and of each direction's log growth."""
    n = len(field.u)
    frame = np.reshape(sympy.symbols(f"q:{n * n}", real=True), (n, n))
    jacobian = np.transpose([derivatives(field.rates, {u: sympy.S.One}) for u in field.u])
    turn, growth = np.full((n, n), sympy.S.Zero), []
    for j in range(n - 1):
        moved = [_dot(row, frame[:, j]) for row in jacobian]
        growth.append(_dot(frame[:, j], moved))
        for i in range(j + 1, n):
            turn[i, j] = _dot(frame[:, i], moved)
            turn[j, i] = product(_MINUS, turn[i, j])
    growth.append(total([*jacobian.diagonal(), product(_MINUS, total(growth))]))  # B has J's trace
    rates = (*field.rates, *(_dot(row, column) for row in frame for column in turn.T), *growth)
    return VectorField(rates, (*field.u, *frame.flat, *sympy.symbols(f"g:{n}", real=True)), field.p)


def _dot(first: Iterable[sympy.Expr], second: Iterable[sympy.Expr]) -> sympy.Expr:
    """Each factor is left whole, so that it is computed only once."""
    pairs = zip(first, second, strict=True)
    return total(sympy.Mul(*pair, evaluate=False) for pair in pairs if sympy.S.Zero not in pair)

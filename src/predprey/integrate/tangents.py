"""Tangent dynamics: how a run stretches the directions that it carries along.

`with_matrices` adds the plain variational equations, which serve for a short run. For a long one,
`with_frame` adds a frame Q, which stays orthonormal by the continuous QR method (Dieci, Russell and
Van Vleck, 1997). Let J be the Jacobian, and B = Q^T J Q. The frame turns as dQ/dt = Q S, where S is
skew-symmetric and equals B below the diagonal. Direction i stretches at the rate B[i, i].
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
import sympy

from predprey.systems.tape import derivatives, product, total
from predprey.systems.vector_field import VectorField

_MINUS_ONE = sympy.S.NegativeOne


@lru_cache(maxsize=32)
def with_frame(field: VectorField) -> VectorField:
    """Return the field of n coordinates with n^2 + n more.

    These are the entries of Q, row by row, and then the logarithm of each direction's growth.
    """
    n = len(field.u)
    frame = np.reshape(sympy.symbols(f"q:{n * n}", real=True), (n, n))
    log_growths = sympy.symbols(f"g:{n}", real=True)
    jacobian = np.transpose([derivatives(field.rates, {u: sympy.S.One}) for u in field.u])

    skew = np.full((n, n), sympy.S.Zero)
    growth_rates = []
    for j in range(n - 1):
        image = [_dot(row, frame[:, j]) for row in jacobian]  # column j of J Q
        growth_rates.append(_dot(frame[:, j], image))
        for i in range(j + 1, n):
            skew[i, j] = _dot(frame[:, i], image)
            skew[j, i] = product(_MINUS_ONE, skew[i, j])
    # B has the same trace as J, which gives its last diagonal entry more cheaply.
    growth_rates.append(total([*jacobian.diagonal(), product(_MINUS_ONE, total(growth_rates))]))

    frame_rates = [_dot(row, column) for row in frame for column in skew.T]
    rates = (*field.rates, *frame_rates, *growth_rates)
    return VectorField(rates, (*field.u, *frame.flat, *log_growths), field.p)


def with_matrices(
    field: VectorField, jacobians: Sequence[Sequence[Sequence[sympy.Expr]]]
) -> VectorField:
    """Return a field with the equations dM/dt = J M for each of some square matrices J.

    The entries of each M follow the coordinates, row by row.
    """
    rates, u = list(field.rates), list(field.u)
    for k, jacobian in enumerate(jacobians):
        n = len(jacobian)
        entries = [sympy.Symbol(f"m{k}_{i}", real=True) for i in range(n * n)]
        rates += [_dot(row, entries[j::n]) for row in jacobian for j in range(n)]
        u += entries
    return VectorField(tuple(rates), tuple(u), field.p)


def _dot(first: Iterable[sympy.Expr], second: Iterable[sympy.Expr]) -> sympy.Expr:
    """Return a scalar product in which each factor is left whole, and so is computed only once."""
    pairs = zip(first, second, strict=True)
    return total(sympy.Mul(*pair, evaluate=False) for pair in pairs if sympy.S.Zero not in pair)

"""The Jury conditions, under which every root of a polynomial lies inside the unit circle.

They do for a map what the Routh-Hurwitz conditions do for a flow. For p(z) = z^n + a1 z^(n-1) + ...
+ an, they are p(1) > 0, (-1)^n p(-1) > 0, and that every inner of the two matrices X + Y and X - Y
has a positive determinant. X is upper triangular with the rows (1, a1, ...), and Y is the Hankel
matrix with an on its antidiagonal. Both have n - 1 rows. An inner is what is left after as many
rows and columns are removed on every side.
"""

from collections.abc import Sequence
from typing import Any

import sympy

from predprey.exact.algebra.polynomials import factor
from predprey.exact.routh import characteristic_polynomial
from predprey.model.model import Model
from predprey.model.points import Point


def jury(system: Model | sympy.MatrixBase, at: Point | None = None) -> list[sympy.Basic]:
    """Inequalities that hold together exactly when every multiplier is inside the unit circle.

    In the plane they are 1 - trace + det > 0, 1 + trace + det > 0 and 1 - det > 0. These fail at a
    fold or transcritical point, at a flip, and at a Neimark-Sacker point, in that order.

    Parameters
    ----------
    system : Model or sympy.Matrix
        A map, or the square matrix J itself.
    at : mapping or Equilibrium, optional
        For a map, the point at which to take its Jacobian J. By default the states stay symbols.

    Returns
    -------
    list of sympy relations
        The factored inequalities.

    Examples
    --------
    >>> import predprey as pp
    >>> ricker = pp.Model({"x(n+1)": "x*exp(r*(1 - x))"}, {"r": 1})
    >>> pp.jury(ricker, {"x": 1})
    [r > 0, 2 - r > 0]
    """
    if isinstance(system, Model):
        system.of_kind("the Jury test", "map")
    tests = jury_tests(characteristic_polynomial(system, at).coefficients)
    return [sympy.Gt(factor(test), 0, evaluate=False) for test in tests]


def jury_tests(a: Sequence[Any]) -> list[Any]:
    """Return what must be positive, for the coefficients of a monic polynomial, highest first."""
    n = len(a) - 1
    tests = [sum(a), sum(c * (-1) ** k for k, c in enumerate(a))]
    X = sympy.Matrix(n - 1, n - 1, lambda i, j: a[j - i] if j >= i else 0)
    Y = sympy.Matrix(n - 1, n - 1, lambda i, j: a[2 * n - 2 - i - j] if i + j >= n - 2 else 0)
    # In the plane, 1 + det > 0 is half the sum of the first two tests.
    for matrix in (X - Y,) if n == 2 else (X - Y, X + Y):
        inners = (matrix[k : n - 1 - k, k : n - 1 - k] for k in range(n // 2))
        tests += [inner.det("berkowitz") for inner in inners]
    return tests

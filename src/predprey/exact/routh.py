"""Characteristic polynomials and the Routh-Hurwitz criterion, in any dimension.

All roots of s^n + a1 s^(n-1) + ... + an have negative real parts exactly when the leading minors
D1, ..., Dn of its Hurwitz matrix are positive. If no minor is 0, the number of roots with a
positive real part is the number of sign changes in 1, D1, D2/D1, ..., Dn/D(n-1).
"""

from collections.abc import Sequence
from itertools import pairwise
from math import prod
from typing import Any

import flint
import sympy

from predprey.errors import InputError
from predprey.exact.algebra.algebraic import AlgebraicPoint
from predprey.exact.algebra.polynomials import (
    Fraction,
    Ring,
    Univariate,
    coefficients,
    factor,
    leading_minors,
    lifted,
)
from predprey.exact.intervals.balls import Ball, precision, sign_of
from predprey.exact.reduced import jacobian_at_totals, reduced_model
from predprey.model.model import CONTINUOUS, Model
from predprey.model.points import Point

EIGENVALUE = sympy.Dummy("lambda")  # a Dummy, because lambda may also be a parameter
_BITS_PER_STATE = 128  # the minors cancel more digits in more dimensions


def characteristic_polynomial(
    system: Model | sympy.MatrixBase, at: Point | None = None
) -> Univariate:
    """The characteristic polynomial det(lambda I - J), with its coefficients factored.

    Parameters
    ----------
    system : Model or sympy.Matrix
        A model without delays, or the square matrix J itself.
    at : mapping or Equilibrium, optional
        For a model, the point at which to take its Jacobian J. By default the states stay symbols.

    Returns
    -------
    Univariate
        The polynomial. Its `coefficients` begin with the highest power, `variable` is lambda, and
        `expr` is the whole formula.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(r - x - y)", "y": "y*(x - d)"}, {"r": 2, "d": 1})
    >>> pp.characteristic_polynomial(model, {"x": "d", "y": "r - d"}).coefficients
    (1, d, d*(-d + r))
    """
    if isinstance(system, Model):
        system.of_kind("a characteristic polynomial", *CONTINUOUS, "map")
    matrix = system.jacobian(at) if isinstance(system, Model) else system
    ring = Ring.of(matrix, first=[EIGENVALUE])
    shifted = (EIGENVALUE * sympy.eye(matrix.rows) - matrix).tolist()
    rows, scales = zip(*map(ring.over_common, shifted), strict=True)
    terms = [ring.factored(c, prod(scales)) for c in coefficients(leading_minors(rows)[-1], 0)]
    return Univariate(EIGENVALUE, tuple(terms[::-1]))


def routh_hurwitz(system: Model | sympy.MatrixBase, at: Point | None = None) -> list[sympy.Basic]:
    """Inequalities that hold together exactly when every eigenvalue has a negative real part.

    They say that the Hurwitz minors are positive. The last minor is the one before it times the
    constant coefficient, so that coefficient stands in for it: in the plane the conditions are
    -trace > 0 and det > 0. If a model's initial values fix some conserved totals, the zero
    eigenvalues that belong to them are left out.

    Parameters
    ----------
    system : Model or sympy.Matrix
        A model without delays, or the square matrix J itself.
    at : mapping or Equilibrium, optional
        For a model, the point at which to take its Jacobian J. By default the states stay symbols.

    Returns
    -------
    list of sympy relations
        One factored inequality for each eigenvalue.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(r - x - y)", "y": "y*(x - d)"}, {"r": 2, "d": 1})
    >>> pp.routh_hurwitz(model, {"x": "d", "y": "r - d"})
    [d > 0, d*(-d + r) > 0]
    """
    if isinstance(system, Model) and system.discrete:
        raise InputError("the Routh-Hurwitz conditions are not valid for a map: use `jury`")
    if isinstance(system, Model):
        system.of_kind("the Routh-Hurwitz test", "flow")
    if isinstance(system, Model) and (reduced := reduced_model(system, system.parameters)):
        system = jacobian_at_totals(reduced, system.jacobian(at))
    a = characteristic_polynomial(system, at).coefficients
    return [sympy.Gt(factor(m), 0, evaluate=False) for m in (*hurwitz_minors(a)[:-1], a[-1])]


def hurwitz_minors(a: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """The leading minors of the Hurwitz matrix of a[0] s^n + ... + a[n], not simplified."""
    names = [sympy.Dummy() for _ in a]
    ring = Ring(names)
    minors = leading_minors(_hurwitz(list(ring.variables.values())))
    return [ring.expression(m).xreplace(dict(zip(names, a, strict=True))) for m in minors]


def _hurwitz(a: Sequence[Any]) -> list[list[Any]]:
    """The Hurwitz matrix of a[0] s^n + ... + a[n], whose entry (i, j) is a[2j - i + 1] or 0."""
    n = len(a) - 1

    def coefficient(k: int) -> Any:
        return a[k] if 0 <= k <= n else a[0] * 0

    return [[coefficient(2 * j - i + 1) for j in range(n)] for i in range(n)]


def _sign_changes(minor_signs: Sequence[int]) -> int:
    """Routh's count: the sign changes in 1, D1, D2/D1, D3/D2, ..."""
    column = [1, *map(prod, pairwise([1, *minor_signs]))]
    return sum(a != b for a, b in pairwise(column))


def inertia(matrix: sympy.MatrixBase, point: AlgebraicPoint) -> tuple[int, int]:
    """How many eigenvalues lie right of the imaginary axis, and how many on it. Exact."""
    jacobian = [[point.fraction(entry) for entry in row] for row in matrix.tolist()]
    bits = _BITS_PER_STATE * len(jacobian)
    with precision(bits):
        balls = flint.arb_mat([[point.ball(entry, bits) for entry in row] for row in jacobian])
        unstable = right_of_axis(balls.charpoly().coeffs()[::-1])
    return singular_inertia(jacobian, point) if unstable is None else (unstable, 0)


def right_of_axis(a: Sequence[Ball]) -> int | None:
    """How many roots of s^n + a[1] s^(n-1) + ... lie right of the axis, when none can be on it.

    None if a Hurwitz minor may be zero. Call it inside `precision`.
    """
    hurwitz = _hurwitz(a)
    minors = [flint.arb_mat([row[:k] for row in hurwitz[:k]]).det() for k in range(1, len(a))]
    signs = [sign_of(minor) or 0 for minor in minors]
    return _sign_changes(signs) if all(signs) else None


def singular_inertia(jacobian: list[list[Fraction]], point: AlgebraicPoint) -> tuple[int, int]:
    """How many eigenvalues lie right of the imaginary axis and on it, when a minor may be zero.

    We count those right of Re = e and of Re = -e, for every small enough e > 0. The Hurwitz minors
    of the shifted matrix are non-zero polynomials in e, so their lowest terms give their signs.
    """
    context = flint.fmpq_mpoly_ctx.get(("z", "s", "e"), "lex")
    z, s, e = context.gens()  # the point's algebraic number, the eigenvalue, and the shift

    def entry(fraction: Fraction) -> Any:
        """An entry of the Jacobian as a polynomial in z, by inverting its denominator."""
        top, bottom = map(point.residue, fraction)
        return lifted(top * bottom.xgcd(point.minimal)[1] % point.minimal, z)

    n = len(jacobian)
    minimal = lifted(point.minimal, z)
    shifted = [[-entry(fraction) for fraction in row] for row in jacobian]
    for i in range(n):
        shifted[i][i] += s + e
    polynomial = leading_minors(shifted)[-1] % minimal
    root = AlgebraicPoint((sympy.Dummy(),), point.minimal, point.index, (flint.fmpq_poly([0, 1]),))
    above = []  # the signs of the minors for the shift e
    below = []  # and for the shift -e
    for minor in leading_minors(_hurwitz(coefficients(polynomial, 1)[::-1])):
        order, lowest = next((k, c) for k, c in enumerate(coefficients(minor % minimal, 2)) if c)
        above.append(1 if root.enclose(lowest) > 0 else -1)
        below.append(above[-1] * (-1) ** order)
    return _sign_changes(above), _sign_changes(below) - _sign_changes(above)

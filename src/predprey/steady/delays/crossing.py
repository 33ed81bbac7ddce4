"""The frequencies and delays at which characteristic roots cross the imaginary axis.

With lags that are multiples of one delay, the characteristic function is a polynomial p(l, z) in
the root l and z = exp(-l delay). On the axis |z| = 1, so that p(-l, 1/z) vanishes too. Eliminating
z leaves a polynomial in u = omega^2; for p = P + Q z it is the familiar |P|^2 - |Q|^2.

It also vanishes where two roots z are mirrored in the unit circle. But all z lie outside the circle
for large omega, so its largest positive root is always a true crossing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import flint
import sympy

from predprey.errors import TooLargeError
from predprey.exact.algebra.polynomials import Polynomial, Ring, coefficients, irreducible_factors
from predprey.exact.intervals.balls import Ball, precision, sign_of
from predprey.exact.routh import EIGENVALUE, characteristic_polynomial

LAG = sympy.Dummy("z")  # exp(-lambda delay)
SQUARED_FREQUENCY = sympy.Dummy("u")
# We estimate the size of the resultant as the number of terms of p times the cube of its degree
# in z. The limit was chosen by trial.
_MOST_SIZE = 20_000
BITS = 256  # the working precision
_MOST_BITS = 8 * BITS  # to which Arb may go to separate two close roots
_SLACK = 1e10  # the factor by which a root may be less accurate than the coefficients


class Crossing(NamedTuple):
    """A pair of roots +-i omega that lies on the imaginary axis at `delay`.

    `direction` is 1 if the pair moves right as the delay grows, and -1 if it moves left. It is 0 if
    the speed of its real part cannot be told from zero, as when the pair only touches the axis.
    """

    delay: float
    omega: float
    direction: int


@dataclass(frozen=True)
class Factor:
    """An irreducible factor of the characteristic function, in a ring that starts with l and z."""

    polynomial: Polynomial
    ring: Ring
    multiplicity: int = 1

    def frequencies(self) -> sympy.Expr:
        """Return the polynomial in u = omega^2 that vanishes at each crossing, square-free."""
        p, (root, z, *rest) = self.polynomial, self.ring.context.gens()
        parts = coefficients(p.compose(-root, z, *rest), 1)
        if len(p) * (len(parts) - 1) ** 3 > _MOST_SIZE:
            raise TooLargeError("the characteristic function is too long")
        mirrored = sum(c * z**k for k, c in enumerate(reversed(parts)))  # z^n p(-l, 1/z)
        factors = irreducible_factors(p.resultant(mirrored, 1))
        # Drop the factors without l, and l itself. The rest is even in l, and l^2 = -u.
        even = math.prod((f for f in factors if f.degrees()[0] and f != root), start=self.ring.one)
        terms = enumerate(coefficients(even, 0)[::2])
        return sympy.Add(*(self.ring.factored(c) * (-SQUARED_FREQUENCY) ** k for k, c in terms))

    def crossings(self, square: Ball, value: Callable[[sympy.Expr], Ball]) -> list[Crossing]:
        """Return the crossing at the smallest delay for each root z on the unit circle.

        `square` is omega^2, and `value` evaluates a coefficient of the polynomial as a ball.
        """
        rows = [
            [value(self.ring.expression(c)) for c in coefficients(part, 0)]
            for part in coefficients(self.polynomial, 1)
        ]
        found = []
        with precision(BITS):
            root, parts = flint.acb(0, square.sqrt()), [flint.acb_poly(row) for row in rows]
            p = flint.acb_poly([part(root) for part in parts])
            p_root = flint.acb_poly([part.derivative()(root) for part in parts])
            for z in _roots(p):
                if abs(z).contains(1):
                    turn = -_argument(z) % math.tau  # z = exp(-i omega delay)
                    # The sign of Re dl/d(delay) is that of Re p_l/(l z p_z).
                    speed = (p_root(z) / (root * z * p.derivative()(z))).real
                    omega = float(root.imag)
                    found.append(Crossing(turn / omega, omega, sign_of(speed) or 0))
        return found


def _argument(z: Any) -> float:
    """The argument of a complex ball, computed away from the branch cut on the negative axis."""
    if z.real < 0:
        return float((-z).arg()) + math.pi
    return float(z.arg())


def _roots(p: Any) -> list[Any]:
    """Balls around the roots of an acb_poly, nearly as tight as its coefficients allow."""
    if p.degree() == 1:
        return [-p[0] / p[1]]
    size = max(abs(c).mid() for c in p.coeffs())
    relative_error = max(c.rad() for c in p.coeffs()) / size
    try:
        return list(p.roots(tol=_SLACK * relative_error + 2.0 ** -(BITS // 2), maxprec=_MOST_BITS))
    except ValueError:
        raise TooLargeError("two crossings at one frequency could not be told apart") from None


def delayed_factors(matrix: sympy.MatrixBase) -> list[Factor]:
    """The factors of det(l I - matrix) that contain LAG. No other has roots that move."""
    function = characteristic_polynomial(matrix).expr
    ring = Ring.of([function], first=[EIGENVALUE, LAG])
    _, found = ring.fraction(function)[0].factor()
    # The first two degrees are those in l and in z.
    return [Factor(p, ring, int(k)) for p, k in found if p.degrees()[0] and p.degrees()[1]]

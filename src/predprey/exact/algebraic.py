"""Points with algebraic coordinates, at which the sign of any rational function is exact."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import flint
import sympy

from predprey.exact.polynomials import Fraction, Polynomial, Ring, rational

_ROOT = sympy.Dummy("z")  # not a Symbol, which a state named z would replace


def real_roots(polynomial: Any) -> list[Any]:
    """Certified enclosures of the distinct real roots of an fmpq_poly, in increasing order."""
    roots = [root.real for root, _ in polynomial.complex_roots() if root.imag.is_zero()]
    return sorted(roots, key=lambda root: root.mid())


def evaluate(polynomial: Polynomial, values: Sequence[Any]) -> Any:
    """A polynomial at Arb balls, or at polynomials."""
    terms = (
        prod((v ** int(k) for v, k in zip(values, powers, strict=False) if k), start=c)
        for powers, c in polynomial.terms()
    )
    return sum(terms, values[0] * 0)


@dataclass(frozen=True, eq=False)
class AlgebraicPoint:
    """Each coordinate is a polynomial in the `index`-th real root of the irreducible `minimal`.

    A polynomial vanishes at the point exactly when its remainder modulo `minimal` is zero. Any
    other sign comes from interval arithmetic, whose precision is raised until it decides.
    """

    symbols: tuple[sympy.Symbol, ...]
    minimal: Any
    index: int
    coordinates: tuple[Any, ...]
    _balls: dict[int, list[Any]] = field(default_factory=dict, repr=False)

    @cached_property
    def ring(self) -> Ring:
        """The polynomials in this point's symbols."""
        return Ring(self.symbols)

    def sign(self, expr: sympy.Expr) -> int:
        """-1, 0 or 1 for a rational function of the symbols; ZeroDivisionError at a pole."""
        ball = self.ball(expr)
        return 0 if ball.is_zero() else 1 if ball > 0 else -1

    def value(self, expr: sympy.Expr) -> float:
        """A rational function of the symbols, to the precision of a float."""
        return float(self.ball(expr))

    def ball(self, expr: sympy.Expr | Fraction) -> Any:
        """An enclosure of a rational function, good to 60 bits, and exactly 0 if it is zero."""
        top, bottom = map(self.enclose, self.fraction(expr))
        if bottom.is_zero():
            raise ZeroDivisionError(f"{expr} has a pole at this point")
        with flint.ctx.workprec(128):
            return top / bottom

    def fraction(self, expr: sympy.Expr | Fraction) -> Fraction:
        """A formula as a fraction of `ring`, unless it is one already."""
        return expr if isinstance(expr, tuple) else self.ring.fraction(expr)

    def enclose(self, polynomial: Polynomial) -> Any:
        """Like `ball`, for a polynomial of `ring`."""
        bits = 128
        while True:
            with flint.ctx.workprec(bits):
                if bits not in self._balls:
                    root = real_roots(self.minimal)[self.index]
                    self._balls[bits] = [flint.arb_poly(c)(root) for c in self.coordinates]
                ball = evaluate(polynomial, self._balls[bits])
            if ball.rel_accuracy_bits() >= 64:
                return ball
            if bits == 128 and self.residue(polynomial).is_zero():
                return flint.arb(0)
            bits *= 2

    def residue(self, polynomial: Polynomial) -> Any:
        """A polynomial of `ring` at the point, as a reduced polynomial in the root."""
        return evaluate(polynomial, self.coordinates) % self.minimal

    @cached_property
    def floats(self) -> dict[str, float]:
        """The coordinates by name."""
        return {symbol.name: self.value(symbol) for symbol in self.symbols}

    @property
    def order(self) -> tuple[Any, ...]:
        """A sort key: the coordinates as floats, and with more digits where those tie."""
        return *self.floats.values(), *(self.enclose(v).mid() for v in self.ring.variables.values())

    @cached_property
    def exact(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The coordinates in sympy: fractions, square roots, or polynomials in one CRootOf."""

        def poly(p: Any) -> sympy.Poly:
            return sympy.Poly([rational(c) for c in reversed(p.coeffs())], _ROOT)

        root = sympy.CRootOf(poly(self.minimal), self.index, radicals=self.minimal.degree() == 2)
        values = (poly(c).as_expr(root).expand() for c in self.coordinates)
        return dict(zip(self.symbols, values, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        """FLINT's polynomials cannot be pickled, so they travel as their coefficients."""
        terms = [[str(c) for c in f.coeffs()] for f in (self.minimal, *self.coordinates)]
        return _unpickle, (self.symbols, self.index, terms)


def _unpickle(symbols: Any, index: int, terms: list[list[str]]) -> AlgebraicPoint:
    minimal, *coordinates = (flint.fmpq_poly([flint.fmpq(c) for c in f]) for f in terms)
    return AlgebraicPoint(symbols, minimal, index, tuple(coordinates))

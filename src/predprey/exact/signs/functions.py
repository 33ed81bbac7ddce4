"""Roots, powers, exp, log, Min and Max as further symbols, with what is known of each."""

from collections.abc import Iterable
from typing import Any

import sympy

from predprey.exact.algebra.polynomials import Ring
from predprey.exact.signs.facts import Either, Fact, Statement


class Atoms:
    """The ring of some formulas, with one generator for each part that is not rational.

    Related parts share their generators: x^(r + 1/2) is a product of x^r and sqrt(x). `meanings`
    has the formula for which each generator stands.
    """

    def __init__(self, formulas: Iterable[sympy.Expr]) -> None:
        self._generators: dict[sympy.Expr, sympy.Symbol] = {}
        self._rational: dict[sympy.Expr, sympy.Expr] = {}
        for formula in formulas:
            self._as_rational(formula)
        self.meanings = tuple(sorted(self._generators, key=sympy.default_sort_key))
        self.ring = Ring(self._generators[meaning] for meaning in self.meanings)

    def fraction(self, formula: sympy.Expr) -> tuple[Any, Any]:
        """Return the numerator and the denominator of one of the formulas, in lowest terms."""
        return self.ring.fraction(self._as_rational(formula))

    def formula(self, top: Any, bottom: Any = None) -> sympy.Expr:
        """Return a polynomial, or a ratio of two, as a factored formula."""
        back = dict(zip(self.ring.generators, self.meanings, strict=True))
        return self.ring.factored(top, bottom).xreplace(back)

    def relations(self) -> list[Any]:
        """Return polynomials that are 0 by the meaning of the roots, such as sqrt(u)^2 - u."""
        return [
            self.ring.fraction(self._generators[root] ** root.exp.q - self._rational[root.base])[0]
            for root in self.meanings
            if is_root(root)
        ]

    def _as_rational(self, formula: sympy.Expr) -> sympy.Expr:
        if formula not in self._rational:
            self._rational[formula] = self._converted(formula)
        return self._rational[formula]

    def _converted(self, formula: sympy.Expr) -> sympy.Expr:
        if formula.is_Rational:
            return formula
        if formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer):
            return formula.func(*map(self._as_rational, formula.args))
        if formula.is_Pow or isinstance(formula, sympy.exp):
            base, exponent = formula.as_base_exp()
            if base.is_positive or exponent.is_Rational:
                terms = sympy.Add.make_args(sympy.expand(exponent))
                return sympy.Mul(*(self._power(base, term) for term in terms))
        if isinstance(formula, sympy.log) and (split := sympy.expand_log(formula)) != formula:
            return self._as_rational(split)
        return self._generator(formula)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        """Return base^exponent as a whole power of one generator."""
        multiple, rest = exponent.as_coeff_Mul(rational=True)
        unit = base ** (rest / multiple.q)
        if unit.as_base_exp() != (base, rest / multiple.q) or unit == base != sympy.E:
            return self._as_rational(unit) ** multiple.p  # sympy has simplified it
        return self._generator(unit) ** multiple.p

    def _generator(self, part: sympy.Expr) -> sympy.Symbol:
        if is_root(part):
            self._as_rational(part.base)
        return self._generators.setdefault(part, part if part.is_Symbol else sympy.Dummy())


def is_root(formula: sympy.Expr) -> bool:
    """Return whether a formula is a square root, a cube root and so on."""
    return bool(formula.is_Pow and formula.exp.is_Rational and formula.exp.p == 1)


def known_facts(part: sympy.Expr) -> Statement:
    """Return the usual bounds on a part of a formula that is not rational."""
    if is_root(part) and not part.is_nonnegative:
        return (Fact.of(part, ">=", "a root is never negative"),)
    if isinstance(part, sympy.exp):
        u = part.args[0]
        sign: Any = ">" if u.is_nonzero else ">="
        return (Fact.of(part - 1 - u, sign, "exp(u) > 1 + u unless u = 0"),)
    if isinstance(part, sympy.Max | sympy.Min | sympy.Abs):
        return _extreme_facts(part)
    return ()


def logarithm_facts(logarithm: sympy.log) -> Statement:
    """Return the bounds on a logarithm by its tangents."""
    u, reason = logarithm.args[0], "1 - 1/u <= log(u) <= u - 1"
    return Fact.of(u - 1 - logarithm, ">=", reason), Fact.of(logarithm - 1 + 1 / u, ">=", reason)


def _extreme_facts(part: sympy.Expr) -> Statement:
    """A maximum is at least each of its arguments, and equals one of them."""
    arguments = (part.args[0], -part.args[0]) if isinstance(part, sympy.Abs) else part.args
    gaps = [u - part if isinstance(part, sympy.Min) else part - u for u in arguments]
    reason = f"by the meaning of {type(part).__name__}"
    options = tuple((Fact.of(gap, "==", reason),) for gap in gaps)
    return (*(Fact.of(gap, ">=", reason) for gap in gaps), Either(options, reason))

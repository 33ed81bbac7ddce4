"""Roots, powers, exp, log, Min and Max as further symbols, with what is known of each."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import permutations
from typing import Any, NamedTuple

import sympy

from predprey.exact.algebra.polynomials import Ring
from predprey.exact.signs.facts import Either, Fact, Sign, Statement

EXTREMES = (sympy.Max, sympy.Min, sympy.Abs)
_DIGITS = 5  # after the first, to which a constant such as sqrt(2) is bounded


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
        rational = self._as_rational(formula)
        return (
            _fraction(self.ring.generators, rational)
            if self.is_rational
            else self.ring.fraction(rational)
        )

    def formula(self, top: Any, bottom: Any = None) -> sympy.Expr:
        """Return a polynomial, or a ratio of two, as a factored formula."""
        back = dict(zip(self.ring.generators, self.meanings, strict=True))
        return self.ring.factored(top, bottom).xreplace(back)

    @property
    def is_rational(self) -> bool:
        """Whether all the formulas are rational functions of their symbols."""
        return all(part.is_Symbol for part in self.meanings)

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
            parts = tuple(map(self._as_rational, formula.args))
            return formula if parts == formula.args else formula.func(*parts)
        if formula.is_Pow or isinstance(formula, sympy.exp):
            base, exponent = formula.as_base_exp()
            if base.is_Mul and (split := sympy.expand_power_base(formula, deep=False)) != formula:
                return self._as_rational(split)
            if base.is_Pow and base.base.is_positive and exponent.is_real:
                return self._as_rational(base.base ** (base.exp * exponent))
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


@lru_cache(maxsize=512)
def _fraction(symbols: tuple[sympy.Symbol, ...], formula: sympy.Expr) -> tuple[Any, Any]:
    """Return a formula in FLINT. A search asks for the same hypotheses again and again."""
    return Ring(symbols).fraction(formula)


def is_zero(formula: sympy.Expr) -> bool:
    """Return whether a script will find a formula to be 0 by multiplying it out."""
    atoms = Atoms([formula])
    cancels = bool(atoms.fraction(formula)[0].is_zero())
    if atoms.is_rational or not (cancels or atoms.relations()):
        return cancels
    return bool(sympy.expand(sympy.numer(sympy.together(formula))) == 0)


def is_root(formula: sympy.Expr) -> bool:
    """Return whether a formula is a square root, a cube root and so on."""
    return bool(formula.is_Pow and formula.exp.is_Rational and formula.exp.p == 1)


class Rule(NamedTuple):
    """Some facts about a function, which are true if the premise is."""

    premise: Fact
    facts: tuple[Fact, ...]


def known_facts(formulas: Sequence[sympy.Expr]) -> Statement:
    """Return what is always true of the exponentials, minima and maxima in some formulas."""
    found: list[Fact | Either] = []
    for part in Atoms(formulas).meanings:
        if isinstance(part, sympy.exp) and not part.is_number:
            u = part.args[0]
            sign: Sign = ">" if u.is_nonzero else ">="
            found.append(Fact.of(part - 1 - u, sign, "exp(u) > 1 + u unless u = 0"))
        elif isinstance(part, EXTREMES):
            found += _extreme_facts(part)
    return tuple(found)


def domains(formulas: Sequence[sympy.Expr]) -> dict[sympy.Expr, list[Rule]]:
    """Return each power and logarithm, inner ones first, with the rules under which it is real."""
    found: dict[sympy.Expr, list[Rule]] = {}
    for part in sympy.ordered(sympy.Tuple(*formulas).atoms(sympy.Pow, sympy.log)):
        u = part.args[0]
        if isinstance(part, sympy.log):
            gaps = () if u.is_number else (u - 1 - part, part - 1 + 1 / u)
            bounds = tuple(Fact.of(gap, ">=", "1 - 1/u <= log(u) <= u - 1") for gap in gaps)
            found[part] = [Rule(Fact.of(u, ">"), bounds)]
        elif not part.exp.is_Integer and not u.is_positive:
            power = u ** sympy.Rational(1, part.exp.q) if part.exp.is_Rational else part
            signs: tuple[Sign, ...] = (">", ">=") if part.exp.is_positive else (">",)
            reason = "a root or power has the sign of its base"
            found[part] = [Rule(Fact.of(u, s), (Fact.of(power, s, reason),)) for s in signs]
    return found


def increasing(formulas: Sequence[sympy.Expr]) -> Iterator[Rule]:
    """Yield the rules that compare two values of exp, of log or of a positive power."""
    points: dict[Any, list[tuple[sympy.Expr, sympy.Expr]]] = {}  # arguments and values, by function
    one, zero = sympy.S.One, sympy.S.Zero
    for part in Atoms(formulas).meanings:
        if isinstance(part, sympy.exp):
            points.setdefault("exp", [(zero, one)]).append((part.args[0], part))
        elif isinstance(part, sympy.log):
            points.setdefault("log", [(one, zero)]).append((part.args[0], part))
        elif part.is_Pow and part.base.is_positive and part.exp.is_positive and not is_root(part):
            points.setdefault(part.exp, [(one, one)]).append((part.base, part))
    for values in points.values():
        for (u, at_u), (v, at_v) in permutations(values, 2):
            signs: tuple[Sign, ...] = (">", ">=")
            for sign in signs:
                rise = Fact.of(at_v - at_u, sign, "exp, log and positive powers increase")
                yield Rule(Fact.of(v - u, sign), (rise,))


def constant_facts(formulas: Sequence[sympy.Expr]) -> Statement:
    """Return bounds on each irrational constant in some formulas."""
    constants = [part for part in Atoms(formulas).meanings if part.is_number and part.is_real]
    return tuple(fact for constant in constants for fact in _bounds(constant))


def _bounds(constant: sympy.Expr) -> Statement:
    """Return two decimals between which a constant lies."""
    value = constant.evalf(2 * _DIGITS)
    if not value.is_Float or value == 0:
        return ()
    unit = sympy.Integer(10) ** (sympy.floor(sympy.log(abs(value), 10).evalf()) - _DIGITS)
    low = sympy.floor(value / unit) * unit
    facts = [
        Fact.of(gap, ">", "a bound on a constant")
        for gap in (constant - low, low + unit - constant)
    ]
    return tuple(fact for fact in facts if fact.value.is_positive)


def _extreme_facts(part: sympy.Expr) -> Statement:
    """A maximum is at least each of its arguments, and equals one of them."""
    arguments = (part.args[0], -part.args[0]) if isinstance(part, sympy.Abs) else part.args
    gaps = [u - part if isinstance(part, sympy.Min) else part - u for u in arguments]
    reason = f"by the meaning of {type(part).__name__}"
    options = tuple((Fact.of(gap, "==", reason),) for gap in gaps)
    return (*(Fact.of(gap, ">=", reason) for gap in gaps), Either(options, reason))

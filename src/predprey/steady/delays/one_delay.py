"""A model whose lags are multiples of one delay, linearised in exact terms.

Its characteristic equation is det(l I - sum_k J_k z^k) = 0, where z = exp(-l unit), and J_k is the
Jacobian in the states at k units of time ago.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import sympy

from predprey.errors import ComputationError, InputError
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.intervals.balls import Ball, fraction
from predprey.exact.routh import routh_hurwitz
from predprey.exact.zeros import enclosed_zeros
from predprey.model.formulas import limits
from predprey.model.formulas.singular import limit, substituted
from predprey.model.model import Model
from predprey.steady.delays.crossing import BITS, LAG, SQUARED_FREQUENCY, Crossing, delayed_factors
from predprey.systems.roots import delay_matrix

# The longest lag in units of the lags' common divisor. It becomes the degree of a polynomial.
_LARGEST_MULTIPLE = 12
_FLOAT_BITS = 100  # A coefficient must be this accurate, as `ball` trusts a Float to 28 digits.
_FLOAT_DIGITS = 40  # with which such a coefficient is stored


class Criterion(NamedTuple):
    """What decides the question at an equilibrium, which is a zero of the `rates`.

    It is stable for every delay if and only if all Hurwitz `minors` are positive, and no
    polynomial in `frequencies` has a positive root.
    """

    rates: list[sympy.Expr]
    minors: list[sympy.Expr]
    frequencies: list[sympy.Expr]


@dataclass(frozen=True)
class OneDelay:
    """A model in which one delay varies, and perhaps some `free` parameters.

    `delay` is a parameter. It is None if the lags are numbers, which then grow in proportion.
    """

    model: Model
    delay: sympy.Symbol | None
    free: tuple[sympy.Symbol, ...] = ()

    @property
    def name(self) -> str:
        """What the delay is called."""
        return "delay" if self.delay is None else self.delay.name

    @cached_property
    def fixed(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The values of the parameters that do not vary."""
        return {s: v for s, v in self.model.values.items() if s not in (self.delay, *self.free)}

    @property
    def is_in_coefficients(self) -> bool:
        """Whether the delay also sets a coefficient, as in exp(-d tau)."""
        past = {term.term: sympy.Dummy() for term in self.model.delayed_terms}
        rates = (limits.substitute(f.xreplace(past), self.fixed) for f in self.model.rhs)
        return any(self.delay in rate.free_symbols for rate in rates)

    @cached_property
    def _multiples(self) -> tuple[dict[sympy.Expr, sympy.Integer], sympy.Rational]:
        """Each lag as a whole multiple of one unit, and that unit's share of the delay."""
        lags = {term.lag: term.lag.xreplace(self.fixed) for term in self.model.delayed_terms}
        whole = self.delay or max(lags.values())
        shares = {lag: sympy.expand(value / whole) for lag, value in lags.items()}
        if not all(share.is_Rational and share >= 0 for share in shares.values()):
            raise ComputationError(f"every lag must be 0 or a fixed multiple of {self.name}")
        unit = sympy.gcd_list(list(shares.values())) or sympy.S.One
        if max(shares.values()) > _LARGEST_MULTIPLE * unit:
            raise ComputationError("the lags are not small multiples of one delay")
        return {lag: share / unit for lag, share in shares.items()}, unit

    @property
    def unit(self) -> sympy.Rational:
        """The share of the delay of which every lag is a whole multiple."""
        return self._multiples[1]

    def multiple(self, lag: sympy.Expr) -> sympy.Integer:
        """Return how many units long one of the model's lags is."""
        value = lag.xreplace(self.fixed)
        return next(
            k for each, k in self._multiples[0].items() if each.xreplace(self.fixed) == value
        )

    def _matrix(self, at: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Matrix:
        """The sum of each Jacobian times its power of LAG."""
        powers = {lag: LAG**multiple for lag, multiple in self._multiples[0].items()}
        try:
            found = delay_matrix(self.model, powers, at, self.fixed)
        except InputError:
            raise ComputationError("the equations have no linearisation there") from None
        return found.applyfunc(lambda entry: limits.substitute(entry, self.fixed))

    def crossings(self, e: Equilibrium) -> tuple[list[Crossing], list[sympy.Expr]]:
        """The first crossing at each frequency, and the polynomials in u that give them all."""
        point = e.known
        zeros = {x: sympy.S.Zero for x in self.model.states if point.sign(x) == 0}
        # An irrational algebraic coordinate stays a symbol, for which the point gives exact signs.
        irrational = e.point is not None and e.point.minimal.degree() > 1
        crossings, polynomials, value = [], [], partial(point.ball, bits=BITS)
        substitutions = zeros if irrational else (point.exact or zeros)
        for part in delayed_factors(self._matrix(substitutions)):
            terms = sympy.Poly(part.frequencies(), SQUARED_FREQUENCY).all_coeffs()
            terms = [c if c.is_Rational else _number(value(c)) for c in terms]
            monic = [sympy.S.One, *(c / terms[0] for c in terms[1:])]
            polynomial = sum(c * SQUARED_FREQUENCY**k for k, c in enumerate(monic[::-1]))
            roots = enclosed_zeros([polynomial], [SQUARED_FREQUENCY], ())
            solutions = [root.ball(SQUARED_FREQUENCY) for root in roots.points]
            squares = [u for u in solutions if u > 0]
            found = [c for u in squares for c in part.crossings(u, value)]
            if roots.unresolved or (squares and not found):
                raise ComputationError("two frequencies of crossing could not be told apart")
            found = [c._replace(delay=c.delay / float(self.unit)) for c in found]
            crossings += found * part.multiplicity
            polynomials.append(polynomial)
        return crossings, polynomials

    def criterion(self, absent: Sequence[sympy.Symbol]) -> Criterion:
        """The criterion for the equilibria at which these states are 0. The others are symbols."""
        zeros, rhs = dict.fromkeys(absent, sympy.S.Zero), self.model.without_delay().rhs
        if any(substituted(rate, zeros) is None for rate in rhs):
            raise ComputationError("the equations have no linearisation there")
        matrix = self._matrix(zeros)
        on_face = [limit(rate, absent) for rate in rhs]
        return Criterion(
            [limits.substitute(rate, self.fixed) for rate in on_face if rate],
            [minor.lhs for minor in routh_hurwitz(matrix.xreplace({LAG: sympy.S.One}))],
            [part.frequencies() for part in delayed_factors(matrix)],
        )

    def survivals(self, criterion: Criterion) -> dict[sympy.Expr, sympy.Expr]:
        """Map each survival probability exp(-d tau) to a power of a new symbol in (0, 1].

        That makes the criterion rational. Related terms, such as exp(-d tau) and exp(-2 d tau),
        become powers of the same symbol.
        """
        rates: dict[sympy.Expr, dict[sympy.Expr, sympy.Rational]] = {}
        formulas = sympy.Tuple(*(f for part in criterion for f in part))
        for term in sorted(formulas.atoms(sympy.exp), key=str):
            rate, rest = (-term.args[0]).as_coeff_Mul()
            if rate > 0 and {*sympy.Mul.make_args(rest)} - {*self.free} == {self.delay}:
                rates.setdefault(rest, {})[term] = rate
        found, names = {}, sympy.numbered_symbols("survival ", start=1)  # no name has a space
        for family in rates.values():
            unit, shared = sympy.gcd_list(list(family.values())), next(names)
            related = max(family.values()) <= _LARGEST_MULTIPLE * unit
            for term, rate in family.items():
                found[term] = shared ** (rate / unit) if related else next(names)
        return found


def _number(value: Ball) -> sympy.Expr:
    """Return a ball as an exact 0 or a Float. Raise ComputationError if it is too wide for that."""
    if value.is_zero():
        return sympy.S.Zero
    if value.rel_accuracy_bits() < _FLOAT_BITS:
        raise ComputationError("the parameters lie on the border of the criterion, or too near it")
    return sympy.Float(fraction(value), _FLOAT_DIGITS)

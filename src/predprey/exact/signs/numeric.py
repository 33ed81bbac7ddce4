"""Signs of polynomials in a few variables whose coefficients are numbers.

In one variable, real roots are counted. In more, the range of each variable is split until the
coefficients show the sign on each part, as in Vincent's method for real roots.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import sympy

from predprey.exact.algebra.polynomials import Polynomial, Ring, coefficients
from predprey.exact.signs.facts import Fact, sign_of
from predprey.exact.signs.proofs import Budget, NoRoot, Subdivision

_MAX_VARIABLES = 3
_POLYA_POWERS = (0, 3, 8)
_MAX_DEGREE = 40  # beyond which a script takes seconds to count roots
_SPLITS_PER_VARIABLE = 12  # one within another
_MAX_TERMS = 40_000  # in the polynomials of all parts together; a script then needs a few seconds
_TERMS_PER_STEP = 400  # cost as much as one step of the search for a plain form


def no_root(facts: Sequence[Fact], goal: Fact) -> NoRoot | None:
    """Show a sign in one variable by finding no root between the bounds that the hypotheses set."""
    ring = Ring.of([goal.value])
    if len(ring.generators) != 1 or not ring.generators[0].is_Symbol:
        return None
    x = ring.generators[0]
    low, high = (_bound([*facts, *sign_of(x)], x, side) for side in (1, -1))
    top, bottom = ring.fraction(goal.value)
    polynomial = sympy.Poly(ring.expression(top * bottom), x)
    if not low[0] < high[0] or polynomial.degree() > _MAX_DEGREE:
        return None
    inside = next(
        v
        for v in (sympy.S.One, low[0] + 1, high[0] - 1, (low[0] + high[0]) / 2)
        if v.is_finite and low[0] < v < high[0]
    )
    # A root at a bound does no harm if the bound is strict, or if the goal allows the value 0.
    at_ends = [
        end
        for end, fact in (low, high)
        if fact and polynomial.eval(end) == 0
        if fact.sign == ">" or (goal.sign == ">=" and goal.value.subs(x, end) == 0)
    ]
    ends = [end if fact else None for end, fact in (low, high)]
    if polynomial.eval(inside) <= 0 or polynomial.count_roots(*ends) != len(at_ends):
        return None
    bounds = tuple(fact for _, fact in (low, high) if fact)
    return NoRoot(goal, x, (ends[0], ends[1]), tuple(at_ends), inside, bounds)


def _bound(facts: Sequence[Fact], x: sympy.Symbol, side: int) -> tuple[sympy.Expr, Fact | None]:
    """Return the best lower (side 1) or upper (side -1) bound on x, and the fact that sets it."""
    bounds: list[tuple[sympy.Expr, Fact | None]] = [(-side * sympy.oo, None)]
    for fact in facts:
        if (
            fact.sign in (">", ">=")
            and fact.value.free_symbols == {x}
            and fact.value.is_polynomial(x)
        ):
            slope, end = fact.value.diff(x), fact.value.subs(x, 0)
            if slope.is_Rational and end.is_Rational and side * slope > 0:
                bounds.append((-end / slope, fact))
    return max(bounds, key=lambda bound: side * bound[0])


def subdivision(facts: Sequence[Fact], goal: Fact, budget: Budget) -> Subdivision | None:
    """Show that on each part of the range, the goal is positive or a hypothesis is false."""
    symbols = set(goal.value.free_symbols)
    usable = [
        fact
        for fact in facts
        if fact.sign in (">", ">=")
        and fact.value.free_symbols
        and fact.value.is_rational_function()
    ]
    for fact in usable:
        joined = symbols | fact.value.free_symbols
        if symbols & fact.value.free_symbols and len(joined) <= _MAX_VARIABLES:
            symbols = joined
    usable = [fact for fact in usable if fact.value.free_symbols <= symbols]
    ring = Ring.of([goal.value, *(fact.value for fact in usable)])
    if not 0 < len(ring.generators) <= _MAX_VARIABLES or not all(
        g.is_Symbol for g in ring.generators
    ):
        return None
    fractions = map(ring.fraction, [-goal.value, *(fact.value for fact in usable)])
    polynomials = [top * bottom for top, bottom in fractions]
    cases = tuple(product(*map(_signs, ring.generators)))
    depth = _SPLITS_PER_VARIABLE * len(ring.generators)
    # Splitting does not help where all variables are large at once, but Polya's multiplier does.
    polya = sympy.Add(1, *(x if x.is_nonnegative else x**2 for x in ring.generators))
    for multiplier in (polya**power for power in _POLYA_POWERS):
        splitter = _Splitter(budget.share(_MAX_TERMS / _TERMS_PER_STEP))
        scaled = [polynomials[0] * ring.fraction(multiplier)[0], *polynomials[1:]]
        if all(splitter.is_one_negative(_in_case(scaled, case), depth) for case in cases):
            needed = tuple(fact for k, fact in enumerate(usable, 1) if k in splitter.used)
            return Subdivision(goal, needed, ring.generators, cases, depth, multiplier)
        if splitter.has_counterexample:
            break
    return None


def _in_case(polynomials: list[Polynomial], signs: tuple[int, ...]) -> list[Polynomial]:
    """Return the polynomials with each variable multiplied by its sign."""
    images = [sign * x for sign, x in zip(signs, polynomials[0].context().gens(), strict=True)]
    return [p.compose(*images) for p in polynomials]


def _signs(symbol: sympy.Symbol) -> list[int]:
    """Return the signs that a symbol can have."""
    possible = {1: symbol.is_positive, 0: symbol.is_zero, -1: symbol.is_negative}
    return [sign for sign, answer in possible.items() if answer is not False]


class _Splitter:
    """The search that a script repeats with `SUBDIVISION`. It notes which polynomials it used."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self.used, self.has_counterexample = budget, set[int](), False

    def is_one_negative(self, polynomials: list[Polynomial], depth: int) -> bool:
        for k, p in enumerate(polynomials):
            if not p.is_zero() and max(p.coeffs()) < 0:
                self.used.add(k)
                return True
        self.has_counterexample = all(sum(p.coeffs()) >= 0 for p in polynomials)  # where all are 1
        size = sum(map(len, polynomials))
        if (
            not depth
            or self.has_counterexample
            or not self.budget.spend(3 * size / _TERMS_PER_STEP)
        ):
            return False
        context = polynomials[0].context()
        index = depth % context.nvars()
        wider = 1 + 2 * context.gen(index)
        return all(
            self.is_one_negative([_moved(p, index, *part) for p in polynomials], depth - 1)
            for part in ((1, 1), (wider, 1), (1, wider))
        )


def _moved(polynomial: Polynomial, index: int, top: Any, bottom: Any) -> Polynomial:
    """Return the numerator of a polynomial with top/bottom in place of one variable."""
    parts = coefficients(polynomial, index)
    return sum(c * top**k * bottom ** (len(parts) - 1 - k) for k, c in enumerate(parts))


SUBDIVISION = '''
def one_is_negative(polynomials, depth):
    """Whether, at all positive values of the variables, one of the polynomials is negative."""
    if any(p != 0 and max(p.coeffs()) < 0 for p in polynomials):
        return True
    # Split the range of a variable v into v = 1, v > 1 and v < 1, and make each positive again.
    v = polynomials[0].ring.gens[depth % polynomials[0].ring.ngens]
    return depth > 0 and all(
        one_is_negative([sum((p.coeff_wrt(v, k) * top**k * bottom**(p.degree(v) - k)
            for k in range(max(p.degree(v) + 1, 0))), 0 * v) for p in polynomials], depth - 1)
        for top, bottom in [(1, 1), (1 + 2 * v, 1), (1, 1 + 2 * v)])
'''

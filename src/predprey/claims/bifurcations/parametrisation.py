"""Solve equations one at a time, each for a symbol in which it is linear.

The equations of an equilibrium are seldom linear in its coordinates, but are nearly always so in
some parameter. What remains free then describes the whole solution set by rational formulas.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import sympy

from predprey.exact.certificates.flow import reduced

Solution = dict[sympy.Symbol, sympy.Expr]
_MOST_STEPS = 20  # tried in all; a solution is nearly always found without going back
_MOST_OPERATIONS = 2000  # in a solved formula; the conditions at a longer one take minutes


@dataclass
class LinearSolver:
    """Solves for the `unknowns`, the earlier ones by preference.

    `is_nonzero` tells whether a formula is sure not to vanish, given the solution so far. If
    `whole`, no solution of the equations is lost. Otherwise any factor of one may be chosen.
    """

    unknowns: Sequence[sympy.Symbol]
    is_nonzero: Callable[[sympy.Expr, Solution], bool]
    whole: bool = True
    furthest: Solution = field(default_factory=dict, init=False)  # the best partial solution
    _steps: int = field(default=0, init=False)

    def solutions(self, equations: Sequence[sympy.Expr], so_far: Solution) -> Iterator[Solution]:
        """Yield ways to make some formulas 0, as values for the symbols that were solved for."""
        left = [f for f in (reduced(f.xreplace(so_far)) for f in equations) if f != 0]
        if not left:
            yield so_far
            return
        if any(f.has(sympy.nan, sympy.zoo) for f in left):
            return
        self.furthest = max(self.furthest, so_far, key=len)
        for symbol, factor in self._choices(left, so_far):
            self._steps += 1
            if self._steps > _MOST_STEPS:
                return
            slope = reduced(factor.diff(symbol))
            if not self.is_nonzero(slope, so_far):
                continue
            value = reduced(-factor.xreplace({symbol: sympy.S.Zero}) / slope)
            if sympy.count_ops(value) <= _MOST_OPERATIONS:
                yield from self.solutions(left, _extended(so_far, {symbol: value}))

    def _choices(
        self, equations: list[sympy.Expr], so_far: Solution
    ) -> list[tuple[sympy.Symbol, sympy.Expr]]:
        """Return each symbol with a factor that may be solved for it, the likeliest first."""
        found = []
        for equation in equations:
            factors = factors_of(equation)
            if self.whole and len(factors) > 1:
                factors = [f for f in factors if not self.is_nonzero(f, so_far)]
            if not factors:
                return []
            for factor in factors if len(factors) == 1 or not self.whole else ():
                slopes = ((s, factor.diff(s)) for s in self.unknowns if factor.has(s))
                found += [(s, factor) for s, slope in slopes if not slope.has(s)]
        return sorted(found, key=lambda c: (self._rank(c[0]), sympy.count_ops(c[1])))

    def _rank(self, symbol: sympy.Symbol) -> int:
        return self.unknowns.index(symbol)


def factors_of(formula: sympy.Expr) -> list[sympy.Expr]:
    """Return the factors of the numerator of a factored formula that are not numbers."""
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(formula))
    return [base for base, power in powers if not power.is_negative and not base.is_number]


def _extended(solution: Solution, more: Mapping[sympy.Symbol, sympy.Expr]) -> Solution:
    return {s: reduced(value.xreplace(more)) for s, value in solution.items()} | dict(more)

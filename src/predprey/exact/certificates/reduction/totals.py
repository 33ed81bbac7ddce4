"""Total populations that converge whatever the rest does, and the system that they leave.

Theorem. Let N be a sum of some states with positive weights, and let L > 0. If (N - L) N' < 0 at
every non-negative state where N is neither 0 nor L, then N tends to L along every bounded positive
solution. Limit sets then lie in the plane N = L, on which one state can be eliminated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import sympy

from predprey import display
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.bounds.ceilings import last_zero
from predprey.exact.certificates.bounds.regions import on_face
from predprey.exact.certificates.flow import HUGE, Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.reduction import scripts
from predprey.exact.certificates.steps import claim
from predprey.finding import Finding

_SAMPLE_POINTS = 3  # at which the Jacobian is taken to guess totals; the guesses are then checked
# A total stays away from 0 if it rises at this rate while it is this small. Any values are valid.
_LEAST_RATE = 1 / sympy.sqrt(HUGE)
_SMALL_TOTAL = 1 / HUGE


@dataclass(frozen=True)
class Totals:
    """Positive sums of states, no two with a state in common, and the limit of each."""

    flow: Flow
    limits: dict[sympy.Expr, sympy.Expr]

    @property
    def free(self) -> list[sympy.Symbol]:
        """The states that are in no total."""
        return [x for x in self.flow.states if not any(total.has(x) for total in self.limits)]

    @cached_property
    def away_from_zero(self) -> list[sympy.Expr]:
        """The totals that stay away from zero.

        They are those with a limit. If there are none, the sum of all states is one, provided that
        it rises at a definite rate when it is small.
        """
        if self.limits:
            return list(self.limits)
        whole = sympy.Add(*self.flow.states)
        rises = self.flow.derivative(whole) >= _LEAST_RATE
        return [whole] if self.flow.check(rises, whole < _SMALL_TOTAL).holds else []

    @property
    def choices(self) -> int:
        """The number of states in the largest total, and so of different calls of `eliminate`."""
        return max((len(total.free_symbols) for total in self.limits), default=1)

    @property
    def finding(self) -> Finding:
        """The evidence that the totals converge, or stay away from zero."""
        rates = {
            f"({display.text(total)})'": self.flow.derivative(total)
            for total in self.away_from_zero
        }
        how = "moves towards its limit" if self.limits else "rises when it is small"
        found = claim(self.flow.established(), f"each total {how}", rates)
        if self.limits:
            return shown_by(found, scripts.write_totals, self.flow, self.limits)
        return shown_by(found, scripts.write_rises_when_small, self.flow, _SMALL_TOTAL, _LEAST_RATE)

    def eliminated(self, index: int) -> Point:
        """Return the state with this index of each total, in terms of the total's other states.

        The index counts round again in a total that is too short.
        """
        formulas = {}
        for total, limit in self.limits.items():
            members = [x for x in self.flow.states if total.has(x)]
            chosen = members[index % len(members)]
            formulas[chosen] = sympy.expand(chosen + (limit - total) / total.diff(chosen))
        return formulas

    def eliminate(self, index: int) -> tuple[Flow, list[sympy.Expr], Point]:
        """Return the limiting system, in which each total loses its state with this index.

        The result is the flow, some formulas that are positive in its region, and a chart that maps
        the orthant onto that region.
        """
        eliminated = self.eliminated(index)
        chart: Point = {}
        for total, limit in self.limits.items():
            members = [x for x in self.flow.states if total.has(x) and x not in eliminated]
            chart |= {x: limit * x / total.diff(x) / (1 + sum(members)) for x in members}
        rates = {
            x: reduced(rate.xreplace(eliminated))
            for x, rate in self.flow.rates.items()
            if x not in eliminated
        }
        sides = [formula for formula in eliminated.values() if not formula.is_number]
        factors = [*rates, *sides]
        if self.free:  # otherwise a constant is already a combination of the factors
            factors.append(sympy.S.One)
        return Flow.from_rates(rates, [side > 0 for side in sides]), factors, chart


def converging_totals(flow: Flow) -> Totals:
    """Return the totals that are found to meet the hypothesis of the theorem."""
    limits: dict[sympy.Expr, sympy.Expr] = {}
    for total in _candidates(flow):
        first, *others = (x for x in flow.states if total.has(x))
        if any(earlier.has(first, *others) for earlier in limits):
            continue
        change = flow.derivative(total)
        zero = last_zero(on_face(change, *others), first)
        if not zero:
            continue
        limit = zero * total.diff(first)
        where = [total > 0, sympy.Ne(total, limit)]
        if flow.check((total - limit) * change < 0, where, closed=flow.states).holds:
            limits[total] = limit
    return Totals(flow, limits)


def _candidates(flow: Flow) -> Iterator[sympy.Expr]:
    """Yield sums N = w . x that may satisfy N' = a + k N, and last the sum of all states.

    Such a w is a left eigenvector of the Jacobian at every state, always with the eigenvalue k.
    """
    states = flow.states
    size = len(states)
    jacobian = sympy.Matrix(list(flow.rates.values())).jacobian(states)
    # The coordinates are halves of distinct odd primes, which are unlikely to be special.
    points = [
        {x: sympy.Rational(sympy.prime(j * size + i + 2), 2) for i, x in enumerate(states)}
        for j in range(_SAMPLE_POINTS)
    ]
    samples = [jacobian.xreplace(point).T for point in points]
    if all(entry.is_Rational for sample in samples for entry in sample):
        for k in samples[0].charpoly().ground_roots():
            stacked = sympy.Matrix.vstack(*(sample - k * sympy.eye(size) for sample in samples))
            for weights in stacked.nullspace():
                if min(weights) >= 0:
                    first_weight = next(w for w in weights if w)
                    yield weights.dot(states) / first_weight
    yield sympy.Add(*states)

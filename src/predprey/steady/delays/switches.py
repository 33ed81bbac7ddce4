"""The delays at which an equilibrium is stable, from its critical delays and their directions.

The number of roots right of the imaginary axis changes only where a pair crosses it. A pair that
crosses at one delay does so again after each period of its oscillation, in the same direction.
Those that cross to the right come more often, so that after some delay stability never returns.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from predprey.errors import ComputationError
from predprey.exact.equilibrium import Equilibrium
from predprey.steady.delays.crossing import Crossing
from predprey.steady.delays.one_delay import OneDelay

_MOST_CROSSINGS = 10_000  # that are listed before stability is lost for good
_SAME_DELAY = 1e-9  # the relative difference at which two critical delays cannot be put in order


@dataclass(frozen=True)
class Switches:
    """The stability of one equilibrium at every value of a delay that sets no coefficient.

    `growing` is the number of roots on the right without delay, and `first` has the first crossing
    at each frequency. The lags are whole multiples of `unit` times the delay.
    """

    growing: int
    first: tuple[Crossing, ...]
    unit: float

    @staticmethod
    def of(system: OneDelay, e: Equilibrium) -> "Switches":
        """Find the crossings. `e` is an equilibrium of the model without delay."""
        if system.is_in_coefficients:
            raise ComputationError(f"{system.name} also sets coefficients")
        if e.singular or not e.eigenvalues or any(root.real == 0 for root in e.eigenvalues):
            raise ComputationError("even without delay the linearisation does not decide")
        crossings, _ = system.crossings(e)
        if not all(crossing.direction for crossing in crossings):
            raise ComputationError("a pair of roots touches the imaginary axis")
        growing = sum(root.real > 0 for root in e.eigenvalues)
        return Switches(growing, tuple(crossings), float(system.unit))

    def period(self, crossing: Crossing) -> float:
        """Return by how much the delay grows until a pair crosses again."""
        return math.tau / (crossing.omega * self.unit)

    def nearest(self, delay: float) -> Crossing | None:
        """Return the crossing that is nearest to a delay; None if there is none at all."""
        found = []
        for crossing in self.first:
            turns = max(0, round((delay - crossing.delay) / self.period(crossing)))
            found.append(crossing._replace(delay=crossing.delay + turns * self.period(crossing)))
        return min(found, key=lambda crossing: abs(crossing.delay - delay), default=None)

    @cached_property
    def changes(self) -> tuple[Crossing, ...]:
        """The crossings at which stability is lost or regained, in order."""
        if not self.first:
            return ()
        # By any delay, each pair has crossed delay/period times, give or take one.
        gain = sum(crossing.direction / self.period(crossing) for crossing in self.first)
        last = len(self.first) / gain if gain > 0 else math.inf
        if last * sum(1 / self.period(crossing) for crossing in self.first) > _MOST_CROSSINGS:
            raise ComputationError("stability may change at very many delays")
        crossings = sorted(
            crossing._replace(delay=crossing.delay + turns * self.period(crossing))
            for crossing in self.first
            for turns in range(math.floor((last - crossing.delay) / self.period(crossing)) + 1)
        )
        for earlier, later in pairwise(crossings):
            is_tied = later.delay - earlier.delay <= _SAME_DELAY * later.delay
            if is_tied and earlier.direction != later.direction:
                raise ComputationError("two pairs of roots cross at the same delay")
        found, growing = [], self.growing
        for crossing in crossings:
            before, growing = growing, growing + 2 * crossing.direction
            if 0 in (before, growing):
                found.append(crossing)
        return tuple(found)

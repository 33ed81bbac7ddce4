"""A limit on the work of one search. It is a count, so the answer is the same on any machine."""

from dataclasses import dataclass

SPENT = (
    "the search used up its budget of work, as it does when a control chatters, so loosen the "
    "tolerance, shorten the horizon, or ask for more starts, which raises the budget"
)
_PER_START, _FEWEST_STARTS = 1_500_000, 4  # together, some thousand iterations on a large mesh


@dataclass
class Budget:
    """The work that is left: iterations, each times the arguments at its collocation points."""

    left: int

    @classmethod
    def of(cls, starts: int) -> "Budget":
        """The budget for so many starts."""
        return cls(_PER_START * max(starts, _FEWEST_STARTS))

    def iterations(self, size: int) -> int:
        """The most that one solve may take: half of what is left, as it may well fail."""
        return self.left // (2 * size)

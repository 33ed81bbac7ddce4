"""The steps of which a proof of a sign is made, and the budget of the search for one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import sympy

from predprey.exact.signs.facts import Either, Fact, Statement


@dataclass(frozen=True)
class Identity:
    """The goal's formula equals `form`, whose sign is plain. Each slack stands for a fact."""

    goal: Fact
    form: sympy.Expr
    slacks: Mapping[sympy.Symbol, Fact] = field(default_factory=dict)


@dataclass(frozen=True)
class Constant:
    """The goal's formula is a number."""

    goal: Fact


@dataclass(frozen=True)
class NoRoot:
    """The goal's formula is positive at one point, and has no root or pole between two `ends`.

    An end is None if it is infinite. `bounds` are the hypotheses that give the ends.
    """

    goal: Fact
    symbol: sympy.Symbol
    ends: tuple[sympy.Expr | None, sympy.Expr | None]
    roots_at_ends: tuple[sympy.Expr, ...]
    inside: sympy.Expr
    bounds: tuple[Fact, ...]


@dataclass(frozen=True)
class Subdivision:
    """Splitting the ranges of the symbols, to this depth, shows the goal to be positive.

    Each of the `cases` gives a sign, 1, 0 or -1, to each symbol. The goal is first multiplied by
    `multiplier`, which is positive.
    """

    goal: Fact
    hypotheses: tuple[Fact, ...]
    symbols: tuple[sympy.Symbol, ...]
    cases: tuple[tuple[int, ...], ...]
    depth: int
    multiplier: sympy.Expr


@dataclass(frozen=True)
class Reduced:
    """The rest of the proof is about the goal less a multiple of this equation."""

    equation: Fact
    rest: "Proof"


@dataclass(frozen=True)
class Lemma:
    """A proof of a fact that later steps need, with the words that say why."""

    words: str
    proof: "Proof"


@dataclass(frozen=True)
class Solved:
    """An equation gives `unknown` this value, which the rest of the proof puts in.

    `guard` shows that the equation is `unknown - value` times something that is not 0.
    """

    equation: Fact
    unknown: sympy.Expr
    value: sympy.Expr
    guard: "Proof"
    rest: "Proof"


@dataclass(frozen=True)
class Cases:
    """One proof for each option of a statement.

    If the options are the factors of an `equation`, then `guard` shows that no other factor is 0.
    """

    split: Either
    proofs: tuple["Proof", ...]
    equation: Fact | None = None
    guard: "Proof" = ()


@dataclass(frozen=True)
class Supposing:
    """A proof that supposes a part of the conclusion to be false."""

    supposed: Statement
    rest: "Proof"


@dataclass(frozen=True)
class Contradiction:
    """A proof of the opposite of a hypothesis."""

    hypothesis: Fact
    rest: "Proof"


Step = (
    Identity
    | Constant
    | NoRoot
    | Subdivision
    | Reduced
    | Lemma
    | Solved
    | Cases
    | Supposing
    | Contradiction
)
Proof = tuple[Step, ...]


def facts_used(proof: Proof) -> Iterator[Fact]:
    """Yield each hypothesis and each goal that a proof mentions."""
    for step in proof:
        match step:
            case Identity():
                yield from (step.goal, *step.slacks.values())
            case Constant():
                yield step.goal
            case NoRoot():
                yield from (step.goal, *step.bounds)
            case Subdivision():
                yield from (step.goal, *step.hypotheses)
            case Reduced():
                yield from (step.equation, *facts_used(step.rest))
            case Lemma():
                yield from facts_used(step.proof)
            case Solved():
                yield from (step.equation, *facts_used(step.guard + step.rest))
            case Cases():
                yield from filter(None, [step.equation])
                yield from facts_used(sum(step.proofs, step.guard))
            case Supposing():
                yield from facts_used(step.rest)
            case Contradiction():
                yield from (step.hypothesis, *facts_used(step.rest))


class Budget:
    """A count of the work that a search may still do, so that it ends alike on every machine."""

    def __init__(self, steps: float, whole: "Budget | None" = None) -> None:
        self._left, self._whole = steps, whole

    def spend(self, steps: float = 1) -> bool:
        """Count some work. Return whether it may still be done."""
        if self._left <= 0:
            return False
        self._left -= steps
        return self._whole is None or self._whole.spend(steps)

    def half(self) -> "Budget":
        """Return a budget for an attempt that must leave as much again for another."""
        return self.share(self._left / 2)

    def share(self, steps: float) -> "Budget":
        """Return a budget for one attempt, whose work also counts against this one."""
        return Budget(steps, self)

"""Search for the proof of an implication, by solving its equations and splitting it into cases."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import sympy

from predprey.errors import TooLargeError
from predprey.exact.algebra.polynomials import coefficients
from predprey.exact.signs import functions
from predprey.exact.signs.facts import (
    FALSE,
    Either,
    Fact,
    Sign,
    Statement,
    facts_in,
    is_plain,
    negation,
    substituted,
)
from predprey.exact.signs.forms import plain_form
from predprey.exact.signs.functions import Atoms
from predprey.exact.signs.proofs import (
    Budget,
    Cases,
    Constant,
    Contradiction,
    Identity,
    Proof,
    Solved,
    Supposing,
    facts_used,
)

logger = logging.getLogger(__name__)

STEPS = 1500  # of a whole search, which then takes a few seconds
_STEPS_PER_FORM = 60
_UNKNOWNS = 3  # ways to solve the equations that are tried at each stage
_SPLITS = 3  # times that the search may split on the sign of a factor, one within another


def prove(given: Statement, wanted: Statement, steps: int = STEPS) -> Proof | None:
    """Return a proof that the given statement implies the wanted one, or None if none is found."""
    try:
        hypotheses = (*given, *_known_facts((*given, *wanted)))
        return _Prover(Budget(steps)).all_of(hypotheses, wanted)
    except (TooLargeError, ZeroDivisionError) as error:
        logger.debug("no plain form was found: %s", error)
        return None


def _known_facts(statement: Statement) -> Statement:
    """Return what is known of the functions in a statement."""
    values = [fact.value for fact in facts_in(statement)]
    found = [item for part in Atoms(values).meanings for item in functions.known_facts(part)]
    for logarithm in sympy.ordered(sympy.Tuple(*values).atoms(sympy.log)):
        found += functions.logarithm_facts(logarithm)
    return tuple(found)


class _Solution(NamedTuple):
    """An equation solved for one unknown. It can do so if one of the `guards` is not 0."""

    rank: tuple[Any, ...]
    equation: Fact
    unknown: sympy.Expr
    value: sympy.Expr
    guards: list[Fact]


@dataclass(frozen=True)
class _Prover:
    """The search, with what is left of its budget."""

    budget: Budget
    splits: int = _SPLITS

    def all_of(self, given: Statement, wanted: Statement) -> Proof | None:
        """Prove each part of a statement in turn."""
        steps: Proof = ()
        for item in wanted:
            proof = self._one(given, item) if isinstance(item, Fact) else self._any(given, item)
            if proof is None:
                return None
            steps += proof
        return steps

    def _any(self, given: Statement, wanted: Either) -> Proof | None:
        """Prove one option, supposing that the others are false."""
        if not wanted.options:
            return self._one(given, None)
        *others, last = wanted.options
        supposed = negation((Either(tuple(others)),))
        proof = self.all_of((*given, *supposed), last)
        return None if proof is None else (Supposing(supposed, proof),)

    def _one(self, given: Statement, goal: Fact | None) -> Proof | None:
        """Prove one fact, or a contradiction if there is no goal."""
        if FALSE in given:
            return (Cases(FALSE, ()),)
        if not self.budget.spend():
            return None
        facts = [item for item in given if isinstance(item, Fact)]
        proof = self._directly(facts, goal, depth=0) if goal else None
        if proof:
            return proof
        solutions = sorted(_solutions(facts), key=lambda solution: solution.rank)
        if solutions and goal:
            proof = self._directly(facts, goal)
        proof = proof or self._by_solving(given, goal, solutions)
        if not proof and not solutions and goal:
            proof = self._directly(facts, goal)
        return proof or self._by_contradiction(facts, goal) or self._by_cases(given, goal)

    def _directly(self, facts: list[Fact], goal: Fact, **depth: int) -> Proof | None:
        """Prove a fact without solving an equation or splitting into cases."""
        if goal.sign in ("==", ">=") and _is_zero(goal.value):
            return (Identity(goal, sympy.S.Zero),)
        if goal.sign == "==":
            return _as_multiple(facts, goal)
        if goal.value.is_number and is_plain(goal.value, goal.sign):
            return (Constant(goal),)
        found = plain_form(facts, goal, self.budget.share(_STEPS_PER_FORM), **depth)
        return None if found is None else (found,)

    def _by_solving(
        self, given: Statement, goal: Fact | None, solutions: list[_Solution]
    ) -> Proof | None:
        """Solve an equation for an unknown, whose sign then becomes a hypothesis."""
        tried = 0
        for _, equation, unknown, value, guards in solutions:
            others = tuple(item for item in given if item is not equation)
            facts = [item for item in others if isinstance(item, Fact)]
            guard = next(filter(None, (self._directly(facts, each) for each in guards)), None)
            if guard is None:
                continue
            before = (*others, *_sign_of(unknown), *([goal] if goal else []))
            after = substituted(before, {unknown: value})
            if any(fact.value.has(sympy.zoo, sympy.nan) for fact in facts_in(after)):
                continue
            try:
                rest = self.all_of(after[:-1], after[-1:]) if goal else self._one(after, None)
            except ZeroDivisionError:  # a formula is undefined wherever this equation is true
                continue
            if rest is not None:
                changed = {fact.written for fact in facts_in(before) if fact.value.has(unknown)}
                unchanged = {fact.written for fact in facts_in(before)} - changed
                if all(fact.written in unchanged for fact in facts_used(rest)):
                    return rest
                return (Solved(equation, unknown, value, guard, rest),)
            tried += 1
            if tried == _UNKNOWNS or not self.budget.spend():
                break
        return None

    def _by_contradiction(self, facts: list[Fact], goal: Fact | None) -> Proof | None:
        """Prove the opposite of a hypothesis, supposing that the goal is false."""
        supposed = [goal.opposite()] if goal else []
        for fact in reversed(facts):
            if fact.reason or not self.budget.spend():
                continue
            others = [other for other in [*facts, *supposed] if other is not fact]
            rest = self._directly(others, fact.opposite())
            if rest:
                proof: Proof = (Contradiction(fact, rest),)
                is_needed = any(used in supposed for used in facts_used(rest))
                return (Supposing(tuple(supposed), proof),) if is_needed else proof
        return None

    def _by_cases(self, given: Statement, goal: Fact | None) -> Proof | None:
        """Split on a hypothesis that has options, or else on the sign of a factor."""
        wanted = (goal or FALSE,)
        for item in given:
            if isinstance(item, Either):
                return self._cases(tuple(g for g in given if g is not item), wanted, item)
        if not self.splits:
            return None
        prover = replace(self, splits=self.splits - 1)
        facts = list(facts_in(given))
        if goal and goal.sign == "!=":
            proof = prover._one((*given, goal.opposite()), None)
            return proof and (Supposing((goal.opposite(),), proof),)
        for fact in facts:
            factors = self._open_factors([f for f in facts if f is not fact], fact.value)
            others = tuple(item for item in given if item is not fact)
            if fact.sign == "==" and (len(factors) > 1 or any(k > 1 for _, k in factors)):
                zeros = Either(tuple((Fact.of(f, "=="),) for f, k in factors if k > 0))
                part = sympy.Mul(*(f**k for f, k in factors))
                guard = self._directly(facts, Fact(fact.value / part, "!=", fact.written / part))
                if guard and len([k for _, k in factors if k > 0]) + max(k for _, k in factors) > 2:
                    return prover._cases(others, wanted, zeros, fact, guard)
            elif fact.sign != "==" and factors and (len(factors) > 1 or factors[0][1] != 1):
                factor, power = min(factors, key=lambda pair: sympy.count_ops(pair[0]))
                may_vanish = fact.sign == ">=" and power > 0
                return prover._cases(given, wanted, _signs_of(Fact.of(factor, ">"), may_vanish))
        if goal and goal.sign == "==":
            return prover.all_of(given, (goal.with_sign(">="), goal.negative(">=")))
        for fact in facts:
            if fact.sign == "!=":
                others = tuple(item for item in given if item is not fact)
                return prover._cases(others, wanted, _signs_of(fact, may_vanish=False))
        factors = self._open_factors(facts, goal.value) if goal else []
        if len(factors) > 1:
            factor, _ = min(factors, key=lambda pair: sympy.count_ops(pair[0]))
            return prover._cases(given, wanted, _signs_of(Fact.of(factor, ">"), may_vanish=True))
        for fact in [*facts, *_weak_symbols((*given, *wanted))]:
            if fact.sign == ">=" and not fact.reason and fact.with_sign(">") not in facts:
                others = tuple(item for item in given if item is not fact)
                options = ((fact.with_sign(">"),), (fact.with_sign("=="),))
                return prover._cases(others, wanted, Either(options))
        return None

    def _cases(
        self,
        given: Statement,
        wanted: Statement,
        split: Either,
        equation: Fact | None = None,
        guard: Proof = (),
    ) -> Proof | None:
        proofs = []
        for option in split.options:
            proof = self.all_of((*given, *option), wanted)
            if proof is None:
                return None
            own = {fact.written for fact in facts_in(option)}
            is_flat = all(isinstance(item, Fact) for item in option)
            if is_flat and not any({f.written, -f.written} & own for f in facts_used(proof)):
                return proof  # which did not need the case
            proofs.append(proof)
        return (Cases(split, tuple(proofs), equation, guard),)

    def _open_factors(self, facts: list[Fact], value: sympy.Expr) -> list[tuple[sympy.Expr, int]]:
        """Return the factors of a formula whose sign is not evident, with their powers."""
        atoms = Atoms([value])
        top, bottom = atoms.fraction(value)
        powers = [*top.factor()[1], *((f, -k) for f, k in bottom.factor()[1])]
        factors = [(atoms.formula(f), int(k)) for f, k in powers]
        return [
            (f, k)
            for f, k in factors
            if not any(self._directly(facts, Fact.of(g, ">"), depth=0) for g in (f, -f))
        ]


def _signs_of(fact: Fact, may_vanish: bool) -> Either:
    """Return the statement that a formula is positive or negative, or perhaps 0."""
    options = [fact.with_sign(">"), fact.negative(">")]
    if may_vanish:
        options.append(fact.with_sign("=="))
    return Either(tuple((option,) for option in options))


def _weak_symbols(statement: Statement) -> list[Fact]:
    """Return the sign of each symbol that may be 0 but cannot change its sign."""
    symbols = sympy.Tuple(*(fact.value for fact in facts_in(statement))).free_symbols
    return [fact for symbol in sympy.ordered(symbols) for fact in _sign_of(symbol)]


def _sign_of(unknown: sympy.Expr) -> list[Fact]:
    """Return what sympy knows of the sign of an unknown, as a fact."""
    signs: tuple[Sign, ...] = (">", ">=", "!=")
    facts = (Fact.of(side, sign) for sign in signs for side in (unknown, -unknown))
    return [fact for fact in facts if is_plain(fact.value, fact.sign)][:1]


def _is_zero(value: sympy.Expr) -> bool:
    """Return whether a formula is 0 once it is multiplied out."""
    atoms = Atoms([value])
    top, _ = atoms.fraction(value)
    if top.is_zero() or not atoms.relations():
        return bool(top.is_zero())
    return bool(sympy.expand(sympy.numer(sympy.together(value))) == 0)


def _as_multiple(facts: list[Fact], goal: Fact) -> Proof | None:
    return None


def _solutions(facts: list[Fact]) -> Iterator[_Solution]:
    """Yield each way to solve an equation for an unknown in which it is linear."""
    for equation in facts:
        if equation.sign != "==":
            continue
        atoms = Atoms([equation.value])
        top, bottom = atoms.fraction(equation.value)
        for factor, power in top.factor()[1]:
            for index, unknown in enumerate(atoms.meanings):
                is_unknown = unknown.is_Symbol or isinstance(unknown, _EXTREMES)
                is_inside = any(part != unknown and part.has(unknown) for part in atoms.meanings)
                if power != 1 or factor.degrees()[index] != 1 or not is_unknown:
                    continue
                rest, slope = coefficients(factor, index)
                value = atoms.formula(-rest, slope)
                if value.has(unknown) or (rest.is_zero() and unknown.is_nonzero):
                    continue
                # The equation times its denominator is a multiple of either of these.
                divisors = [(unknown - value, slope)]
                if not rest.is_zero():
                    divisors.append((unknown / value - 1, -rest))
                below = atoms.formula(bottom)
                scale = sympy.Mul(*(f for f in sympy.Mul.make_args(below) if not f.is_nonzero))
                guards = [
                    Fact(
                        atoms.formula(top / factor * multiple, bottom) * scale,
                        "!=",
                        equation.written * scale / divisor,
                    )
                    for divisor, multiple in divisors
                ]
                keeps_sign = all(
                    is_plain(fact.value.xreplace({unknown: value}), fact.sign)
                    for fact in _sign_of(unknown)
                )
                rank = (unknown.is_Symbol, is_inside, not keeps_sign, len(slope), len(factor))
                yield _Solution(rank, equation, unknown, value, guards)


_EXTREMES = (sympy.Max, sympy.Min, sympy.Abs)

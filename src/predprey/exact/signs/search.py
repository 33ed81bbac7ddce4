"""Search for the proof of an implication, by solving its equations and splitting it into cases."""

import logging
from dataclasses import dataclass, replace

import sympy

from predprey.errors import TooLargeError
from predprey.exact.signs.equations import (
    Solution,
    as_inequalities,
    factorable,
    quadratic_factors,
    reductions,
    solutions,
)
from predprey.exact.signs.facts import (
    FALSE,
    Either,
    Fact,
    Statement,
    facts_in,
    is_plain,
    negation,
    sign_of,
    substituted,
)
from predprey.exact.signs.forms import DEPTH, has_counterexample, plain_form
from predprey.exact.signs.functions import (
    Atoms,
    Rule,
    constant_facts,
    domains,
    increasing,
    is_zero,
    known_facts,
)
from predprey.exact.signs.numeric import no_root, subdivision
from predprey.exact.signs.proofs import (
    Budget,
    Cases,
    Constant,
    Contradiction,
    Identity,
    Lemma,
    Proof,
    Reduced,
    Solved,
    Supposing,
    facts_used,
)

logger = logging.getLogger(__name__)

STEPS = 2000  # of a whole search, which then takes a few seconds
_STEPS_PER_PREMISE = 60
_LONG = 35  # operations in a plain form to which a count of roots or a subdivision is preferred
_UNKNOWNS = 3  # ways to solve the equations that are tried at each stage
_SPLITS = 3  # times that the search may split on the sign of a factor, one within another


def prove(given: Statement, wanted: Statement, steps: int = STEPS) -> Proof | None:
    """Return a proof that the given statement implies the wanted one, or None if none is found."""
    try:
        return _with_functions(given, wanted, _Prover(Budget(steps)))
    except (TooLargeError, ZeroDivisionError) as error:
        logger.debug("no plain form was found: %s", error)
        return None


def _with_functions(given: Statement, wanted: Statement, prover: "_Prover") -> Proof | None:
    """Add what is known of the functions in an implication to its hypotheses, and prove it."""
    values = [fact.value for fact in facts_in((*given, *wanted))]
    if not all(symbol.is_real for symbol in sympy.Tuple(*values).free_symbols):
        return prover.identities(given, wanted)
    stated = sympy.Tuple(*(item.value for item in given if isinstance(item, Fact)))
    hypotheses = (*given, *known_facts(values))
    lemmas: list[tuple[Lemma, Statement | None]] = []  # each with the facts that it is needed for
    for part, rules in domains(values).items():
        rule, proof = _first_rule(hypotheses, rules, prover)
        # It is real if a hypothesis about it is true, unless it may be in a piece that is not used.
        if rule is None and stated.has(part) and not stated.has(sympy.Piecewise):
            rule = rules[-1]
            hypotheses += (
                replace(rule.premise, reason="a hypothesis would be undefined otherwise"),
            )
        if rule is None:
            return prover.identities(given, wanted)
        if proof and not is_plain(rule.premise.value, rule.premise.sign):
            lemmas.append((Lemma("so a root, power or logarithm of this is real", proof), None))
        hypotheses += tuple(fact for fact in rule.facts if not is_plain(fact.value, fact.sign))
    proof = replace(prover, budget=prover.budget.half()).all_of(hypotheses, wanted)
    if proof is None and not Atoms(values).is_rational:
        # These facts make a proof longer, so they are held back at first.
        finer = constant_facts(values)
        for rule in increasing(values):
            is_new = all(fact.value not in _values(finer) for fact in rule.facts)
            if is_new and (premise := _first_rule(hypotheses, [rule], prover)[1]):
                finer += rule.facts
                lemmas.append((Lemma("so the function is larger there", premise), rule.facts))
        proof = prover.all_of((*finer, *hypotheses), wanted)
    if proof is None:
        return None
    used = {fact.written for fact in facts_used(proof)}
    needed = (lemma for lemma, facts in lemmas if facts is None or used & set(_values(facts)))
    return (*needed, *proof)


def _values(statement: Statement) -> list[sympy.Expr]:
    return [fact.value for fact in facts_in(statement)]


def _first_rule(
    given: Statement, rules: list[Rule], prover: "_Prover"
) -> tuple[Rule, Proof] | tuple[None, None]:
    """Return the first rule whose premise can be proved, and that proof."""
    for rule in rules:
        brief = _Prover(prover.budget.share(_STEPS_PER_PREMISE), splits=0)
        if (proof := brief.all_of(given, (rule.premise,))) is not None:
            return rule, proof
    return None, None


@dataclass(frozen=True)
class _Prover:
    """The search, with what is left of its budget."""

    budget: Budget
    splits: int = _SPLITS
    is_real: bool = True  # whether all the formulas are known to be real

    def all_of(self, given: Statement, wanted: Statement) -> Proof | None:
        """Prove each part of a statement in turn."""
        steps: Proof = ()
        for item in wanted:
            proof = self._one(given, item) if isinstance(item, Fact) else self._any(given, item)
            if proof is None:
                return None
            steps += proof
        return steps

    def identities(self, given: Statement, wanted: Statement) -> Proof | None:
        """Prove equations from equations by algebra, which is right for complex values too."""
        if not all(isinstance(item, Fact) and item.sign == "==" for item in wanted):
            return None
        equations = tuple(item for item in given if isinstance(item, Fact) and item.sign == "==")
        return replace(self, splits=0, is_real=False).all_of(equations, wanted)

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
        if len(facts) == len(given) and has_counterexample(facts, goal):
            return None
        ways = sorted(solutions(facts), key=lambda solution: solution.rank)
        if ways and goal:
            proof = self._briefly(facts, goal)
        proof = proof or self._by_solving(given, goal, ways)
        if not proof and not ways and goal:
            proof = self._unsolved(facts, goal)
        if proof or not self.is_real:
            return proof
        return self._by_contradiction(facts, goal) or self._by_cases(given, goal)

    def _unsolved(self, facts: list[Fact], goal: Fact) -> Proof | None:
        """Prove a fact where no equation can be solved: by every method but cases."""
        inequalities = as_inequalities(facts)
        if proof := self._briefly(facts, goal):
            return proof
        for equation, reduced in reductions(facts, goal):
            others = [fact for fact in facts if fact is not equation]
            if self.budget.spend() and (rest := self._unsolved(others, reduced)):
                return (Reduced(equation, rest),)
        if goal.sign == "==":
            return None
        if proof := self._numerically(inequalities, goal):
            return proof
        for equation, reduced in factorable(facts, goal):
            if rest := self._by_factors(inequalities, reduced):
                return (Reduced(equation, rest),)
        if inequalities != facts and (proof := self._directly(inequalities, goal)):
            return proof
        return self._by_factors(inequalities, goal)

    def _briefly(self, facts: list[Fact], goal: Fact) -> Proof | None:
        """Find a plain form, but prefer a count of roots or a subdivision to a long one."""
        proof = self._directly(facts, goal)
        if proof and isinstance(proof[0], Identity) and sympy.count_ops(proof[0].form) > _LONG:
            return self._numerically(as_inequalities(facts), goal) or proof
        return proof

    def _numerically(self, facts: list[Fact], goal: Fact) -> Proof | None:
        if not self.budget.spend():
            return None
        sides = [goal, goal.negative(">")] if goal.sign == "!=" else [goal]
        for side in sides:
            if found := no_root(facts, side) or subdivision(facts, side, self.budget):
                return (found,)
        return None

    def _by_factors(self, facts: list[Fact], goal: Fact) -> Proof | None:
        """Show the sign of each factor on its own. A subdivision fails where a product is 0."""
        factors = self._open_factors(facts, goal.value)
        lemmas: Proof = ()
        for factor in (factor for factor, power in factors if power % 2 or power < 0):
            for fact in (Fact.of(factor, ">"), Fact.of(-factor, ">")):
                proof = self._numerically(facts, fact)
                if proof:
                    facts = [fact, *facts]
                    lemmas += (Lemma("so this factor keeps its sign", proof),)
                    break
        rest = self._directly(facts, goal)
        return rest and (*lemmas, *rest)

    def _directly(self, facts: list[Fact], goal: Fact, depth: int = DEPTH) -> Proof | None:
        """Prove a fact without solving an equation or splitting into cases."""
        if goal.sign in ("==", ">=") and is_zero(goal.value):
            return (Identity(goal, sympy.S.Zero),)
        if goal.sign == "==":
            return None
        if goal.value.is_number and is_plain(goal.value, goal.sign):
            return (Constant(goal),)
        found = plain_form(facts, goal, self.budget, depth)
        return None if found is None else (found,)

    def _by_solving(
        self, given: Statement, goal: Fact | None, ways: list[Solution]
    ) -> Proof | None:
        """Solve an equation for an unknown, whose sign then becomes a hypothesis."""
        tried = 0
        for _, equation, unknown, value, guards in ways:
            others = tuple(item for item in given if item is not equation)
            facts = [item for item in others if isinstance(item, Fact)]
            guard = next(filter(None, (self._directly(facts, each) for each in guards)), None)
            if guard is None:
                continue
            before = (*others, *sign_of(unknown), *([goal] if goal else []))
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
            rest = self._briefly(others, fact.opposite())
            if not rest and not goal and fact.sign != "!=":
                rest = self._numerically(as_inequalities(others), fact.opposite())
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
        facts = list(facts_in(given))
        equations = [fact for fact in facts if fact.sign == "=="]
        for equation in sorted(equations, key=lambda fact: sympy.count_ops(fact.value)):
            if zeros := self._zeros(facts, equation, with_roots=bool(goal and goal.sign == "==")):
                others = tuple(item for item in given if item is not equation)
                return self._cases(others, wanted, zeros[0], equation, zeros[1])
        return replace(self, splits=self.splits - 1)._by_signs(given, goal) if self.splits else None

    def _by_signs(self, given: Statement, goal: Fact | None) -> Proof | None:
        """Split on the sign of the first formula of which that may help."""
        wanted, facts = (goal or FALSE,), list(facts_in(given))
        if goal and goal.sign == "!=":
            proof = self._one((*given, goal.opposite()), None)
            return proof and (Supposing((goal.opposite(),), proof),)
        for fact in facts:
            if not self.budget.spend():
                return None
            factors = self._open_factors([f for f in facts if f is not fact], fact.value)
            if fact.sign != "==" and factors and (len(factors) > 1 or factors[0][1] != 1):
                factor, power = min(factors, key=lambda pair: sympy.count_ops(pair[0]))
                may_vanish = fact.sign == ">=" and power > 0
                return self._cases(given, wanted, _signs_of(Fact.of(factor, ">"), may_vanish))
        if goal and goal.sign == "==":
            return self.all_of(given, (goal.with_sign(">="), goal.negative(">=")))
        for fact in facts:
            if fact.sign == "!=":
                others = tuple(item for item in given if item is not fact)
                return self._cases(others, wanted, _signs_of(fact, may_vanish=False))
        factors = self._open_factors(facts, goal.value) if goal else []
        if len(factors) > 1:
            factor, _ = min(factors, key=lambda pair: sympy.count_ops(pair[0]))
            return self._cases(given, wanted, _signs_of(Fact.of(factor, ">"), may_vanish=True))
        for fact in [*facts, *_weak_symbols((*given, *wanted))]:
            if fact.sign == ">=" and not fact.reason and fact.with_sign(">") not in facts:
                others = tuple(item for item in given if item is not fact)
                options = ((fact.with_sign(">"),), (fact.with_sign("=="),))
                return self._cases(others, wanted, Either(options))
        return None

    def _zeros(
        self, facts: list[Fact], equation: Fact, with_roots: bool
    ) -> tuple[Either, Proof] | None:
        """Return the simpler equations of which this one implies one, and the proof of that.

        These are its factors or, if `with_roots`, perhaps the two solutions of a quadratic.
        """
        others = [fact for fact in facts if fact is not equation]
        factors = self._open_factors(others, equation.value)
        part = sympy.Mul(*(factor**power for factor, power in factors))
        zeros = [factor for factor, power in factors if power > 0]
        guard = self._directly(others, Fact(equation.value / part, "!=", equation.written / part))
        if not guard or not zeros:
            return None
        if sum(power for _, power in factors if power > 0) > 1:
            return Either(tuple((Fact.of(zero, "=="),) for zero in zeros)), guard
        if not with_roots or not (gaps := quadratic_factors(zeros[0])):
            return None
        leading, first, second = gaps
        product = Identity(Fact.of(leading * first * second - zeros[0], "=="), sympy.S.Zero)
        options = ((Fact.of(first, "=="),), (Fact.of(second, "=="),))
        return Either(options, "by the quadratic formula"), (product, *guard)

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
    return [fact for symbol in sympy.ordered(symbols) for fact in sign_of(symbol)]

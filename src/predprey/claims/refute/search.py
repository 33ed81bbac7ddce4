"""The search for a counterexample among the parameter values that a claim covers.

Values are drawn with a fixed seed, log-uniformly over several decades and beside the thresholds of
the hypotheses. The claim is decided exactly at each. A counterexample is then made simple, one
parameter at a time, so that a reader can check it.
"""

import logging
import math
import random
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import sympy

from predprey.claims.meaning.instance import ABSENT, UNMET
from predprey.claims.meaning.question import Question, Values
from predprey.claims.prove.conditions import premises
from predprey.claims.read.forms import Form, formulas, leaves
from predprey.claims.refute.cases import Case
from predprey.errors import ComputationError, InputError, PredPreyError
from predprey.exact.algebra.polynomials import Ring, coefficients, irreducible_factors, rational
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding import clauses, evaluation
from predprey.exact.deciding.procedures.solver import budget
from predprey.finding import STRONGEST_FIRST, Finding
from predprey.runtime import clock, effort

logger = logging.getLogger(__name__)

# How long to search. All of these were chosen by trial.
DRAWS = 3000  # most fail a hypothesis on the parameters, which costs little to see
CASES = 150  # draws that meet every hypothesis; fewer if each is slow to decide (see `_cost`)
FIRST_CASES = 8  # of those, that are tried as soon as one method of proof has failed
FIRST_DRAWS = 200  # from which those are taken
THOROUGH_CASES = 6  # of those left open, at which proofs and runs are tried too
_LARGE_FORMULAS = 200  # operations in the model and the claim together
_MANY_STATES = 4
# These limits on processor time are only safeguards. The counts above usually end a search first.
SEARCH_SECONDS = 20.0  # for all the draws
CASE_SECONDS = 20.0  # for one set of values
SOLVER_SECONDS = 4.0  # for z3, at one set of values

# What to draw.
DECADES = (0.5, 1, 2, 4)  # how far a draw strays from its centre, in turn
_DRAWN_DIGITS = 2
_SHARE_KEPT = 0.6  # of the parameters, that keep the model's value in every other draw
_SHARE_ON_BOUND = 0.1  # of the draws, that lie exactly on a bound that allows equality
_MARGINS = (1e-1, 1e-2, 1e-3)  # relative distances from a threshold
_LARGEST_THRESHOLD = 1e100  # beyond it, rates would overflow
# A parameter in an exponent gets one of these, as other powers make the algebra too slow.
_EXPONENTS = tuple(map(sympy.Rational, ("1/2", "1", "3/2", "2", "3", "4", "8")))

# How to simplify a counterexample.
_ROUNDED_DIGITS = 12  # of an irrational value, to make it a fraction
_SIMPLE_DIGITS = (1, 2, 3)
_FAR_FROM_ONE = 10  # a value beyond this factor from 1 is also tried as each of _SMALL_VALUES
_SMALL_VALUES = tuple(map(sympy.Rational, ("2", "1/2", "10", "1/10")))
_NUDGE = sympy.Rational(1, 10**6)  # a counterexample that this relative change removes is fragile
_NUDGE_SIZES = 7  # parameters are nudged by so many different multiples, to leave any thin set
_ON_A_BORDERLINE = " This is a borderline case: after a slight change of the values it is true."


def examine(question: Question, values: Values, thorough: bool = True) -> Finding:
    """The verdict at some values, with these in the witness. A failure of a method is undecided."""
    try:
        with clock.limited(CASE_SECONDS), budget(SOLVER_SECONDS):
            case = Case(question, values, thorough)
            found = case.finding()
    except (ComputationError, InputError) as error:
        logger.debug("No verdict at %s: %s", dict(values), error)
        return undecided(f"The computation at these values was stopped: {error}.")
    if found.verdict != "refuted":
        return found
    witness = {name: _readable(value) for name, value in found.witness.items()}
    return replace(found, witness={**case.model.parameters, **witness})


def _readable(value: Any) -> Any:
    """An irrational coordinate as a float: the exact parameters beside it determine it."""
    is_surd = isinstance(value, sympy.Expr) and value.is_number and not value.is_Rational
    return evaluation.approximate(value, {}) if is_surd else value


@dataclass
class Search:
    """One search, with a tally of the sets that met the hypotheses and of those that passed."""

    question: Question
    most: int | None = None  # sets to try, if fewer than CASES
    met: int = 0
    confirmed: int = 0

    def __post_init__(self) -> None:
        question = self.question
        negative = {r.lhs for r in question.signs if r.rel_op[0] == "<"}
        # The model's values, with the signs that the question is about.
        self.own = {p: abs(question.model.values[p]) for p in question.free}
        self.own |= {p: -self.own[p] or sympy.S.NegativeOne for p in negative}
        written = formulas(*question.hypotheses, question.conclusion)
        points = (c for name in question.named for c in question.point(name).values())
        used = sympy.Tuple(*question.family.rhs, *map(question.value, written), *points)
        self._unused = {p for p, own in self.own.items() if own > 0} - used.free_symbols
        self._cost = _cost(question, used)
        self._cases = self.most or CASES * effort.factor() // self._cost
        self._remaining_draws = self._draws()
        self._is_out_of_time = False
        self._relations = [p for p in premises(question) if p.free_symbols <= set(question.free)]
        positive = [p > 0 for p in question.free if all(r.lhs != p for r in question.signs)]
        self._clause = clauses.both(*map(clauses.read, [*positive, *self._relations]))
        self._doubts: Counter[str] = Counter()
        self._borderline: tuple[Values, Finding] | None = None
        self._open: list[Values] = []
        self._examined: dict[tuple[Any, ...], Finding] = {}
        self._seen: set[tuple[Any, ...]] = set()

    def admits(self, values: Values) -> bool:
        """Whether values meet the hypotheses that concern the parameters alone."""
        return evaluation.is_true(self._clause, values)

    def at(self, values: Values, thorough: bool = False) -> Finding | None:
        """The refutation at these values, if there is one."""
        key = (thorough, *values.values())
        if key in self._seen or not self.admits(values):
            return None
        self._seen.add(key)
        found = examine(self.question, values) if thorough else self._quickly(values)
        if found not in (UNMET, ABSENT):
            self._tally(values, found, thorough)
        if found.verdict != "refuted":
            return None
        if not thorough and not self._is_robust(values):
            self._borderline = self._borderline or (values, found)
            return None
        if thorough:
            return found
        # Simpler values are nearly always robust too, so at first only the last are tested.
        simplest, refutation = self._simplest(values, found)
        if self._is_robust(simplest):
            return refutation
        return self._simplest(values, found, robust=True)[1]

    def _tally(self, values: Values, found: Finding, thorough: bool) -> None:
        """Count a set that meets the hypotheses. A thorough look is a second one at a set."""
        if found.holds:
            self.confirmed += 1
        if found.verdict == "undecided" and found.reason:
            self._doubts[found.reason] += 1
        if not thorough:
            self.met += 1
            if found.verdict == "undecided":
                self._open.append(values)

    def _nearby(self, values: Values) -> set[str]:
        """The verdicts after a slight change of the values, one way and the other."""
        nudged = (
            {
                p: v * (1 + side * (-2) ** (i % _NUDGE_SIZES))
                for i, (p, v) in enumerate(values.items())
            }
            for side in (_NUDGE, -_NUDGE)
        )
        return {self._quickly(v).verdict for v in nudged if self.admits(v)}

    def _quickly(self, values: Values) -> Finding:
        """The verdict at some values by the quick methods. Each set is examined only once."""
        key = tuple(values[p] for p in self.own)
        if key not in self._examined:
            self._examined[key] = examine(self.question, values, thorough=False)
        return self._examined[key]

    def _is_robust(self, values: Values) -> bool:
        """Whether a counterexample stays one after a slight change of the values."""
        return self._nearby(values) <= {"refuted"}

    def following(self, lead: Mapping[str, Any]) -> Finding | None:
        """The refutation at a solver's witness, or at that witness rounded."""
        values = {p: sympy.S(lead.get(p.name, own or 1)) for p, own in self.own.items()}
        near = {
            p: _rounded(evaluation.approximate(v, {}), _ROUNDED_DIGITS) for p, v in values.items()
        }
        return self.at({p: v if v.is_Rational else near[p] for p, v in values.items()})

    def glance(self) -> Finding | None:
        """The first refutation among the first few draws. `run` goes on from there."""
        draws = islice(self._remaining_draws, FIRST_DRAWS)
        return self._among(draws, min(FIRST_CASES // self._cost, self._cases))

    def _among(self, draws: Iterator[Values], most: int) -> Finding | None:
        """The first refutation among some draws, until `most` sets have met the hypotheses."""
        deadline = _deadline()
        while self.met < most and (values := next(draws, None)) is not None:
            if time.process_time() > deadline:
                self._is_out_of_time = True
                break
            if (found := self.at(values)) is not None:
                return found
        return None

    def run(self) -> Finding | None:
        """The first refutation among the draws. One on a borderline is the last resort."""
        if (found := self._among(self._remaining_draws, self._cases)) is not None:
            return found
        if self._borderline is not None:
            values, found = self._borderline
            holds_nearby = "holds" in self._nearby(values)
            found = self._simplest(values, found)[1]
            note = _ON_A_BORDERLINE if holds_nearby else ""
            return replace(found, reason=found.reason + note)
        deadline = _deadline()
        for values in self._open[: 0 if self.most else THOROUGH_CASES * effort.factor()]:
            if time.process_time() > deadline:
                self._is_out_of_time = True
                break
            if (found := self.at(values, thorough=True)) is not None:
                return found
        return None

    def summary(self) -> str:
        """The end of the sentence on an undecided claim: at how many sets it was confirmed."""
        if not self.met:
            return "a search found no parameter values that meet the hypotheses."
        search = "a search for a counterexample"
        if self._is_out_of_time:
            search += ", which ran out of time,"
        sets = f"{self.met} {'set' if self.met == 1 else 'sets'} of parameter values"
        if self.confirmed == self.met:
            return f"{search} confirmed the claim at each of {sets}."
        why = "".join(f" The usual obstacle: {reason}" for reason, _ in self._doubts.most_common(1))
        if not self.confirmed:
            return f"{search} could not decide the claim at any of {sets}.{why}"
        confirmed = f"confirmed the claim at only {self.confirmed} of {sets}"
        return f"{search} {confirmed}, leaving the others undecided.{why}"

    def _simplest(
        self, values: Values, found: Finding, robust: bool = False
    ) -> tuple[Values, Finding]:
        """Simpler values, and the same refutation there with evidence that is no weaker.

        Each parameter in turn is tried at its value in the model, at a small value, and with fewer
        digits. A `robust` counterexample must stay so.
        """
        deadline = _deadline()
        for p, own in [*self.own.items()] * 2:  # one change can make room for an earlier one
            roundings = (_rounded(float(values[p]), n) for n in _SIMPLE_DIGITS)
            is_far = not 1 / _FAR_FROM_ONE <= abs(values[p]) <= _FAR_FROM_ONE
            sign = -1 if values[p] < 0 else 1
            small = [sign * value for value in (sympy.S.One, *(_SMALL_VALUES if is_far else ()))]
            for simpler in dict.fromkeys([own, *small, *roundings]):
                if simpler == values[p] or time.process_time() > deadline:
                    break
                if self.admits(trial := {**values, p: simpler}):
                    other = self._quickly(trial)
                    fails = other.verdict == "refuted" and _rank(other) <= _rank(found)
                    if fails and (not robust or self._is_robust(trial)):
                        values, found = trial, other
                        break
        return values, found

    def _draws(self) -> Iterator[Values]:
        """Sets of values, the same in every run. The kinds of draw take turns."""
        draw, question = random.Random(0), self.question
        powers = question.family.rhs.atoms(sympy.Pow)
        in_exponents = sympy.Tuple(*(power.exp for power in powers)).free_symbols
        relations = sorted(sympy.Tuple(*self._relations).atoms(sympy.Rel), key=str)
        equations = [r for r in relations if isinstance(r, sympy.Eq)]
        signs = {r.lhs: r.rel_op for r in question.signs}
        for i in range(DRAWS * effort.factor()):
            spread = DECADES[i // 2 % len(DECADES)]
            around_one = i % 3 == 2  # the others are round the model's values
            keeps_most = i % 2 == 1  # which gives simpler witnesses
            beside_a_threshold = i % 5 in (1, 3)
            values = {}
            for p, own in self.own.items():
                centre = 1.0 if around_one or not own else abs(float(own))
                size = _rounded(centre * 10 ** (spread * (2 * draw.random() - 1)), _DRAWN_DIGITS)
                if p in in_exponents:
                    size = _choice(draw, _EXPONENTS)
                values[p] = _with_sign(size, signs.get(p, ">"), draw)
            for p, own in self.own.items():
                if p in self._unused or (keeps_most and draw.random() < _SHARE_KEPT):
                    values[p] = own
            near = [_choice(draw, relations)] if relations and beside_a_threshold else []
            for relation in (*near, *equations):
                values |= _beside(relation, values, draw)
            yield values


def _cost(question: Question, formulas_used: sympy.Basic) -> int:
    """About how many times as long as usual it takes to decide a question at one set of values.

    It is estimated, and not timed, so that a search tries the same sets on every machine.
    """
    is_large = sympy.count_ops(formulas_used) > _LARGE_FORMULAS
    is_large = is_large or len(question.model.states) >= _MANY_STATES
    names = {leaf.name for leaf in leaves(question.conclusion) if isinstance(leaf, Form)}
    needs_a_proof = bool(names & {"lyapunov", "dulac", "invariant"})
    return 1 + sum([is_large, needs_a_proof, bool(question.family.delayed_terms)])


def _deadline() -> float:
    """The processor time at which a stage of the search that begins now must end."""
    return time.process_time() + SEARCH_SECONDS * effort.factor()


def _with_sign(size: sympy.Expr, sign: str, draw: random.Random) -> sympy.Expr:
    """A value of this size that is ">", ">=", "<" or "<=" 0. If it may be 0, it sometimes is."""
    if "=" in sign and draw.random() <= _SHARE_ON_BOUND:
        return sympy.S.Zero
    return -size if sign.startswith("<") else size


def _beside(relation: Any, values: Values, draw: random.Random) -> Values:
    """A value of one parameter that puts a relation just beside its threshold, or on it."""
    if not relation.free_symbols:
        return {}
    p = _choice(draw, sorted(relation.free_symbols, key=str))
    thresholds = _thresholds(relation, p, {q: v for q, v in values.items() if q != p})
    same_sign = [each for each in thresholds if 0 < each * (values[p] or 1) < _LARGEST_THRESHOLD]
    if not same_sign:
        return {}
    threshold, margin = _choice(draw, same_sign), _choice(draw, _MARGINS)
    if isinstance(relation, sympy.Eq):
        return {p: threshold}
    if "=" in relation.rel_op and draw.random() < _SHARE_ON_BOUND:
        return {p: threshold}
    shifted = float(threshold) * (1 + _choice(draw, (-margin, margin)))
    return {p: _rounded(shifted, digits=1 - round(math.log10(margin)))}


def _thresholds(relation: Any, p: sympy.Symbol, others: Values) -> list[Any]:
    """The values of p at which the two sides are equal. For an equation, only the rational ones."""
    try:
        numerator = Ring([p]).fraction(evaluation.put(relation.lhs - relation.rhs, others))[0]
    except (PredPreyError, ValueError, ZeroDivisionError):  # it is not rational in p
        return []
    roots: list[Any] = []
    for factor in irreducible_factors(numerator) if numerator else ():
        terms = [rational(c.coeffs()[0]) if c else sympy.S.Zero for c in coefficients(factor, 0)]
        if len(terms) == 2:
            roots.append(-terms[0] / terms[1])
        elif not isinstance(relation, sympy.Eq):
            largest = max(map(abs, terms))
            found = np.roots([float(c / largest) for c in terms[::-1]])
            roots += [_rounded(z.real, _ROUNDED_DIGITS) for z in found if not z.imag]
    return roots


def _choice(draw: random.Random, options: Any) -> Any:
    """One of the options. Only `random()` gives the same numbers in every version of Python."""
    return options[int(draw.random() * len(options))]


def _rounded(value: float, digits: int) -> sympy.Rational:
    """A float as a fraction with so many significant digits; 1 if it is not finite."""
    return sympy.Rational(f"{value:.{digits}g}") if math.isfinite(value) else sympy.S.One


def _rank(found: Finding) -> int:
    """The place of a finding's evidence among the kinds, the strongest being 0."""
    return STRONGEST_FIRST.index(found.evidence or "numerical")

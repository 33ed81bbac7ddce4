"""Attempts to prove a claim for all the parameters that it covers.

Each attempt gives a finding. One that holds settles the question. One that is refuted does not: a
condition that was only sufficient may have failed. Its witness is a hint, at which the claim itself
is then examined exactly.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.instance import Instance
from predprey.claims.meaning.question import Question
from predprey.claims.prove import conditions
from predprey.claims.prove.conditions import necessary, premises, sufficient
from predprey.claims.prove.linearisation import linearisation
from predprey.claims.prove.properties import certificate
from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import (
    FEASIBLE,
    LOCAL,
    Count,
    Form,
    Not,
    Relation,
    Some,
    is_relational,
)
from predprey.claims.read.notation import Point
from predprey.claims.scripts.certificates import in_papers_terms
from predprey.errors import ComputationError, InputError
from predprey.exact.certificates.attraction import attracts_all
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.lyapunov.balance import attracts_by_balance
from predprey.exact.certificates.reduction.cascade import converges_in_turn, no_cycle_in_blocks
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.identities import identical
from predprey.exact.deciding.inequalities import implies
from predprey.exact.deciding.procedures.solver import budget
from predprey.exact.symbolic import SymbolicEquilibrium
from predprey.finding import Finding, all_of
from predprey.steady.delays.every_delay import stable_for_every_delay

logger = logging.getLogger(__name__)
STEP_SECONDS = 1.5  # of the solver's processor time, for one attempt
VACUOUS = undecided(
    "Nothing meets the hypotheses where the points exist, so the claim says nothing."
)
_SHOWN_OPERATIONS = 60  # a formula with more operations is left out of a proof's details
_MOST_ENDS = 4  # values tried as the ends of an interval; each pair of them costs a solver call
Attempt = Callable[[], Finding]


def attempts(question: Question) -> Iterator[Finding]:
    """The outcome of each method in turn. One that does not apply, or overruns, is undecided."""
    if _attempt(lambda: follows(question, True)) == VACUOUS:
        yield VACUOUS
    else:
        yield from map(_attempt, _methods(question))


def _attempt(method: Attempt) -> Finding:
    """The outcome of one method, within its share of the solver's time."""
    try:
        with budget(STEP_SECONDS):
            return method()
    except (ComputationError, InputError) as error:
        logger.debug("A proof gave up: %s", error)
        return undecided(f"A method gave up: {error}.")


def follows(question: Question, conclusion: Any, *more: Any) -> Finding:
    """Whether the premises of a question, and perhaps more, imply a sympy statement."""
    given = [*premises(question), *more]
    found = implies(given, conclusion, **question.domain(conclusion, *given))
    contradiction = implies(False, True)  # what the checker says of premises that nothing meets
    return VACUOUS if found == contradiction else replace(found, work=None)


def _identical(question: Question, printed: Any, derived: Any) -> Finding:
    """Whether two formulas are equal wherever the premises of a question are true."""
    given = premises(question)
    domain = question.domain(printed, derived, given)
    return replace(identical(printed, derived, assuming=given, **domain), work=None)


def _methods(question: Question) -> Iterator[Attempt]:
    """The methods that suit the conclusion of a question, in the order of trial."""
    claim = question.conclusion
    if isinstance(claim, Count):
        claim = conditions.as_existence(question, claim) or claim
    if isinstance(claim, Some):
        yield from _some(question, claim)
    elif isinstance(claim, Relation) and claim.sign == "==":
        yield lambda: _identical(question, question.value(claim.right), question.value(claim.left))
    elif isinstance(claim, Form) and claim.name in _ABOUT_POINTS:
        yield from _ABOUT_POINTS[claim.name](question, claim)
    elif isinstance(claim, Form) and claim.name != "chaotic":
        yield lambda: in_papers_terms(question, certificate(_setting(question), claim))
    elif claim == Not(Form("cycle")):
        yield lambda: in_papers_terms(question, no_cycle_in_blocks(_setting(question).flow))
        yield lambda: in_papers_terms(question, certificate(_setting(question), Form("dulac")))
    elif isinstance(claim, Not) and question.is_for_all_states(claim.part):
        reason = "The relation fails at some state, whatever the parameters are."
        yield lambda: _reworded(follows(question, sufficient(question, claim)), reason, {})
    elif (condition := sufficient(question, claim)) != sympy.false or is_relational(claim):
        yield lambda: follows(question, condition)


def _some(question: Question, claim: Some) -> Iterator[Attempt]:
    """A closed form may fit. Otherwise it is enough that there is one, and that every one fits."""
    if (condition := sufficient(question, claim)) != sympy.false:
        yield lambda: _reworded(follows(question, condition), "A formula gives such a point.", {})

    def of_every_one() -> Finding:
        names = quantifiers.subjects(question.notation, claim.part)
        steps = {f"{name} exists": Form(FEASIBLE, name) for name in names}
        parts = {}
        for label, step in {**steps, "every one": claim.part}.items():
            proofs = (found for found in attempts(question.asking(step)) if found.holds)
            if (proof := next(proofs, None)) is None:
                return undecided("")
            parts[label] = proof
        return _reworded(all_of(parts), "There is one, and it is true of every one.", {})

    yield of_every_one


def _setting(question: Question) -> Setting:
    """What a certificate needs: the premises on the parameters, with the sign of each."""
    given = [p for p in premises(question) if not question.variables(p)]
    positive = [p > 0 for p in question.free if all(r.lhs != p for r in question.signs)]
    return Setting(
        question.family, [*positive, *given], question.value, question.point, question.totals
    )


def _reworded(found: Finding, reason: str, details: dict[str, Any]) -> Finding:
    """A proof in the words of its form, with those of its formulas that are short."""
    short = {k: v for k, v in details.items() if sympy.count_ops(v) <= _SHOWN_OPERATIONS}
    return replace(found, reason=reason, details=short) if found.holds else found


def _equilibrium(question: Question, form: Form) -> Iterator[Attempt]:
    """Show that the formulas of a point make every rate 0."""
    point, unknowns = question.point(form.point), question.unknowns(form.point)
    if not unknowns:
        rates = question.rates_at(point)
        yield lambda: _reworded(
            _identical(question, rates, [0] * len(rates)), "Every rate is 0 there.", {}
        )
        return
    # With a "*" in it, the formulas must fit every equilibrium that has the same states absent.
    other = {x: c and question.notation.coordinate(form.point, x) for x, c in point.items()}
    fits = [sympy.Eq(other[x], c, evaluate=False) for x, c in point.items() if other[x] != c]
    reason = "Every equilibrium with these states present has this form."
    if fits:
        rests = [*conditions.at_rest(question, other), *question.at_totals(other)]
        yield lambda: _reworded(follows(question, fits, *rests), reason, {})
    else:
        yield from _exists(question, replace(form, name="exists"))


def _exists(question: Question, form: Form) -> Iterator[Attempt]:
    """Show that a point exists: by a formula for it, or by a change of sign of a polynomial."""
    is_assumed = form.point in question.points or Form("exists", form.point) in question.hypotheses
    if is_assumed and question.unknowns(form.point):
        yield lambda: _reworded(follows(question, True), "The hypotheses say that it exists.", {})
    if (condition := sufficient(question, form)) != sympy.false:
        known = conditions.closed_forms(question, form.point)
        details = {form.point: tuple(known[0].values())} if len(known) == 1 else {}
        reason = "The hypotheses make a formula for it real and admissible."
        yield lambda: _reworded(follows(question, condition), reason, details)
    if question.is_pattern(form.point):
        for family in conditions.families(question, form.point):
            yield partial(_by_change_of_sign, question, family)


def _by_change_of_sign(question: Question, family: SymbolicEquilibrium) -> Finding:
    """Existence by the intermediate value theorem.

    The family gives every state in terms of a root z of one polynomial p. We look for an interval
    over which p changes sign, and in which every root makes all those states positive.
    """
    if len(family.polynomials) != 1:
        return undecided("")
    (polynomial,) = family.polynomials
    z, point = sympy.Symbol("root'"), dict[sympy.Symbol, sympy.Expr]()
    for x, step in family.steps.items():
        point[x] = z if x == polynomial.variable else step.xreplace(point)
    p = polynomial.expr.xreplace({polynomial.variable: z})
    if not _roots_are_equilibria(question, p, point):
        return undecided("")
    poles = (sympy.denom(reduced(rate)) for rate in question.family.without_delay().rhs)
    admissible = [c > 0 for c in point.values() if c != 0]
    admissible += [sympy.Ne(reduced(pole.xreplace(point)), 0) for pole in poles]
    at_ends = {
        end: p.xreplace({z: end}) for end in [sympy.S.Zero, *_zeros_of_coordinates(point, z)]
    }
    half_lines = [(end, None) for end in at_ends]
    for low, high in [*half_lines, *permutations(at_ends, 2)]:
        # For large z, p has the sign of its leading coefficient.
        at_high = polynomial.coefficients[0] if high is None else at_ends[high]
        below = [] if high is None else [z < high]
        changes_sign = [low >= 0, reduced(at_ends[low] * at_high) < 0]
        if not follows(question, [*changes_sign, *(r.subs(z, low) for r in below)]).holds:
            continue
        if (found := follows(question, admissible, z > low, *below, sympy.Eq(p, 0))).holds:
            reason = "A polynomial changes sign in a range where each root gives such a point."
            span = (low, sympy.oo if high is None else high)
            return _reworded(found, reason, {"polynomial": polynomial.expr, "range": span})
    return undecided("")


def _roots_are_equilibria(question: Question, polynomial: sympy.Expr, point: Point) -> bool:
    """Whether the polynomial divides the numerator of every rate at the point."""
    rates = [*question.rates_at(point), *question.off_totals(point)]
    if sympy.nan in rates or question.variables(polynomial, *point.values()):
        return False
    quotients = (reduced(sympy.numer(reduced(rate)) / polynomial) for rate in rates)
    return not any(sympy.denom(quotient).free_symbols for quotient in quotients)


def _zeros_of_coordinates(point: Point, z: sympy.Symbol) -> list[sympy.Expr]:
    """The first few values of z at which a linear factor of some coordinate changes sign."""
    factors = (f.as_base_exp()[0] for c in point.values() for f in sympy.Mul.make_args(reduced(c)))
    linear = (f for f in factors if f.has(z) and not f.diff(z).has(z))
    return [reduced(z - f / f.diff(z)) for f in linear][:_MOST_ENDS]


def _unique(question: Question, form: Form) -> Iterator[Attempt]:
    """Show that a point exists, and that any two equilibria with its species are equal."""
    if (pair := conditions.two_of(question, form.point)) is None:
        return
    both, equal = pair
    alone = _attempt(lambda: follows(question, equal, *both))
    alone = undecided("No such equilibrium exists.") if alone == VACUOUS else alone
    yield lambda: undecided("") if alone.holds else alone

    def with_existence(method: Attempt) -> Finding:
        found = all_of({"at least one": method(), "at most one": alone})
        return _reworded(found, "There is one, and any two are equal.", {})

    exists = replace(form, name="exists")
    yield from (partial(with_existence, method) for method in _exists(question, exists))


def _local(question: Question, form: Form) -> Iterator[Attempt]:
    """Show a local type by the linearisation or, with a delay, stability at every delay."""
    linear = linearisation(question.flow_family, question.point(form.point))
    if linear is not None:
        is_ordinary = all(block.polynomial for block in linear.blocks)
        criterion = "Routh and Hurwitz" if is_ordinary else "Hayes, and of Routh and Hurwitz"
        reason = f"It follows by the conditions of {criterion}."
        details = (
            {"it is stable exactly if these are all positive": tuple(linear.tests)}
            if linear.tests
            else {}
        )
        yield lambda: _reworded(follows(question, sufficient(question, form)), reason, details)
        yield lambda: _hyperbolic_counterexample(question, form)
    if question.family.delayed_terms and form.name == "stable":
        yield lambda: in_papers_terms(question, _for_every_delay(question, form.point))


def _hyperbolic_counterexample(question: Question, form: Form) -> Finding:
    """Look for parameters at which the linearisation contradicts the form, and is not marginal."""
    opposite = "stable" if form.name == "unstable" else "unstable"
    excluded = ~sufficient(question, Form(opposite, form.point))
    lead = follows(question, necessary(question, form) if form.name == "saddle" else excluded)
    if lead.verdict == "refuted":
        return lead
    is_exact = lead.holds and not question.family.delayed_terms and form.name == "stable"
    return undecided("It may fail only where the linearisation is marginal." if is_exact else "")


def _for_every_delay(question: Question, name: str) -> Finding:
    """Show that no root crosses the imaginary axis as the one delay grows from 0."""
    model, point = question.family, question.point(name)
    lags = sympy.Tuple(*(lag for _, _, lag in model.delayed_terms)).free_symbols
    others = [p.name for p in question.free if p not in lags]
    if len(lags) != 1 or question.signs or model.signed or question.totals:
        return undecided("")
    if not question.unknowns(name) and not _is_equilibrium(question, point):
        return undecided("")
    usable = set(question.free) - lags
    given = [p for p in premises(question) if p.free_symbols <= usable]
    if others:
        pattern = {x.name: int(c != 0) for x, c in point.items()}
        return stable_for_every_delay(model, pattern, free=others, given=given)
    found = Instance(question, {})
    matches = found.matches(name, {})
    if not matches or not found.equilibria.complete or len(question.points) > 1:
        return undecided("")
    verdicts = [stable_for_every_delay(model, e) for e in matches]
    moves = model.without_delay().rhs.has(*lags)  # then only a proof for every place will do
    if all(v.holds and (v.evidence == "proof" or not moves) for v in verdicts):
        return replace(verdicts[0], evidence="proof")
    return next((v for v in verdicts if not v.holds), undecided(""))


def _global(question: Question, form: Form) -> Iterator[Attempt]:
    """Show global stability, after a look for parameters at which the point is unstable."""
    yield lambda: _only_if_refuted(follows(question, necessary(question, form)))
    if question.family.is_autonomous and not question.unknowns(form.point):
        flow, target = _setting(question).flow, question.point(form.point)
        yield lambda: in_papers_terms(question, converges_in_turn(flow, target))
    if not question.family.delayed_terms:
        # At fixed totals, what attracts all of the smaller orthant attracts the starts that count.
        setting = _setting(question)._replace(model=question.flow_family)
        point = {x: question.point(form.point)[x] for x in setting.model.states}
        yield lambda: in_papers_terms(
            question, attracts_all(setting.model, point, setting.conditions)
        )
        yield lambda: in_papers_terms(question, _by_balance(question, setting, form.point, point))


def _by_balance(question: Question, setting: Setting, name: str, point: Point) -> Finding:
    """Global stability by Volterra's function, with weights that cancel the encounters."""
    if setting.model.signed or not _is_equilibrium(question, question.point(name)):
        return undecided("")
    return attracts_by_balance(setting.flow, point)


def _is_equilibrium(question: Question, point: Point) -> bool:
    """Whether the premises make every rate 0 at a point."""
    return follows(question, conditions.at_rest(question, point)).holds


def _only_if_refuted(found: Finding) -> Finding:
    """A counterexample as it is. A proof of a merely necessary condition proves nothing."""
    return found if found.verdict == "refuted" else undecided("")


_ABOUT_POINTS = {
    "equilibrium": _equilibrium,
    "exists": _exists,
    FEASIBLE: _exists,
    "unique": _unique,
    "globally_stable": _global,
    **dict.fromkeys(LOCAL, _local),
}

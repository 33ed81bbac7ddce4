"""Attempts to prove a claim for all the parameters that it covers.

Each attempt gives a finding. One that holds settles the question. One that is refuted does not: a
condition that was only sufficient may have failed. Its witness is a hint, at which the claim itself
is then examined exactly.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.instance import Instance
from predprey.claims.meaning.question import Question
from predprey.claims.prove import conditions
from predprey.claims.prove.certificate_script import in_papers_terms
from predprey.claims.prove.conditions import necessary, premises, sufficient
from predprey.claims.prove.equilibria import methods as equilibria
from predprey.claims.prove.implication import (
    VACUOUS,
    Attempt,
    Implication,
    attempt,
    follows,
    in_turn,
    prove,
    prove_equations,
    statement_goal,
    vacuous,
)
from predprey.claims.prove.lemmas import by_lemmas
from predprey.claims.prove.linearisation import LocalConditions
from predprey.claims.prove.own_coefficients import by_own_coefficients
from predprey.claims.prove.properties import certificate, counted_cycles
from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import (
    FEASIBLE,
    LOCAL,
    Count,
    Form,
    Not,
    Relation,
    Some,
    formulas,
    is_relational,
)
from predprey.claims.read.vocabulary import LINEARISED
from predprey.exact.certificates.attraction import attracts_all, attracts_by_volterra
from predprey.exact.certificates.reduction.cascade import converges_in_turn, no_cycle_in_blocks
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.steady.delays.every_delay import stable_for_every_delay


def attempts(question: Question) -> Iterator[Finding]:
    """The outcome of each method in turn. One that does not apply, or overruns, is undecided."""
    if (found := attempt(lambda: vacuous(question))) == VACUOUS:
        yield found
    else:
        yield from map(attempt, _methods(replace(question, earlier=())))
        if question.earlier:
            yield from (attempt(method, proofs=2) for method in by_lemmas(question, first_proof))


def first_proof(question: Question) -> Finding:
    """The first attempt that holds; undecided if none does."""
    return next((found for found in attempts(question) if found.holds), undecided(""))


def _methods(question: Question) -> Iterator[Attempt]:
    """The methods that suit the conclusion of a question, in the order of trial."""
    claim = question.conclusion
    if isinstance(claim, Count) and not claim.of_cycles:
        plain = conditions.as_existence(question, claim)
        if not isinstance(plain, Form | Not):
            yield from equilibria.count(question, claim)
        claim = plain or claim
    if is_relational(claim) or (isinstance(claim, Form) and claim.name in LOCAL):
        yield lambda: by_own_coefficients(question)
    match claim:
        case Some():
            yield from _some(question, claim)
        case Relation(sign="=="):
            reason = f"The two sides are equal {_where(question)}."
            yield lambda: prove_equations(question, partial(_equation, claim), reason)
        case Form(name) if name in _ABOUT_POINTS:
            yield from _ABOUT_POINTS[name](question, claim)
        case Form(name) if name != "chaotic":
            yield lambda: in_papers_terms(question, certificate(_setting(question), claim))
        case Count(point=""):
            yield lambda: in_papers_terms(question, _counted_cycles(question, claim))
        case Not(Form("cycle")):
            yield lambda: in_papers_terms(question, no_cycle_in_blocks(_setting(question).flow))
            yield lambda: in_papers_terms(question, certificate(_setting(question), Form("dulac")))
        case Not(Form("exists", name)) if question.unknowns(name):
            yield from equilibria.absent(question, claim)
        case Not(part) if question.is_for_all_states(part):
            reason = f"The relation fails at some state, {_where(question)}."
            yield lambda: prove(question, statement_goal(claim), reason)
        case _ if sufficient(question, claim) != sympy.false or is_relational(claim):
            if is_relational(claim):
                yield lambda: equilibria.by_absence(question, claim)
            subject = "The inequality" if isinstance(claim, Relation) else "It"
            reason = f"{subject} is true {_where(question)}."
            yield lambda: prove(question, statement_goal(claim), reason)


def _where(question: Question) -> str:
    """The parameters that a question covers, as the end of a sentence."""
    if not question.free:
        return "at these values"
    if question.hypotheses or question.signs:
        return "wherever the hypotheses are true"
    return "for all positive parameters"


def _equation(relation: Relation, question: Question) -> Implication:
    return Implication([question.relation(relation)])


def _some(question: Question, claim: Some) -> Iterator[Attempt]:
    """A closed form may fit. Otherwise it is enough that there is one, and that every one fits."""
    if sufficient(question, claim) != sympy.false:
        yield lambda: prove(question, statement_goal(claim), "A formula gives such a point.")

    def of_every_one() -> Finding:
        names = quantifiers.subjects(question.notation, claim.part)
        steps = {f"{name} exists": Form(FEASIBLE, name) for name in names}
        parts = {}
        for label, step in {**steps, "every one": claim.part}.items():
            parts[label] = first_proof(question.asking(step))
            if not parts[label].holds:
                return undecided("")
        return in_turn(parts)

    yield of_every_one


def _setting(question: Question) -> Setting:
    """What a certificate needs: the premises on the parameters, with the sign of each."""
    given = [p for p in premises(question) if not question.variables(p)]
    positive = [p > 0 for p in question.free if all(r.lhs != p for r in question.signs)]
    return Setting(
        question.family, [*positive, *given], question.value, question.point, question.totals
    )


def _local(question: Question, form: Form) -> Iterator[Attempt]:
    """Show a local type by the linearisation or, with a delay, stability at every delay."""
    linear = conditions.linearised(question, question.point(form.point))
    if linear is not None:
        reason = _local_reason(form, linear)
        # Hypotheses on the Jacobian are in its entries as the equations give them.
        terms = question.notation.used(*formulas(*question.hypotheses)).values()
        if any(term.kind in LINEARISED for term in terms):
            as_written = replace(question, entries_as_written=True)
            yield lambda: prove(as_written, statement_goal(form), reason)
        yield lambda: prove(question, statement_goal(form), reason)
    if form.name == "stable" and all(question.point(form.point).values()):
        yield lambda: _by_volterra(question, form.point, by_fluxes=True)
    if linear is not None:
        yield lambda: _hyperbolic_counterexample(question, form)
    if question.family.delayed_terms and form.name == "stable":
        yield lambda: _for_every_delay(question, form.point)


def _local_reason(form: Form, linear: LocalConditions) -> str:
    """Say what the linearisation shows, and by which test."""
    at = f"at {form.point}"
    if not all(block.polynomial for block in linear.blocks):
        if form.name == "stable":
            return f"Every characteristic root {at} has a negative real part, by Hayes's test."
        return f"A characteristic root {at} has a positive real part."
    if all(len(block.states) == 1 for block in linear.blocks):
        signs = {"stable": "all are negative", "unstable": "one is positive"}
        found = signs.get(form.name, "they have both signs")
        return f"The eigenvalues {at} are the diagonal entries of the Jacobian, and {found}."
    return {
        "stable": f"The Jacobian {at} meets the Routh-Hurwitz conditions.",
        "unstable": f"A Routh-Hurwitz condition {at} is reversed, so it is unstable.",
        "saddle": f"The eigenvalues {at} lie on both sides of the imaginary axis, and none on it.",
    }[form.name]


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
    at_rest = [] if question.unknowns(name) else [_is_equilibrium(question, name)]
    if not all(found.holds for found in at_rest):
        return undecided("")
    usable = set(question.free) - lags
    given = [p for p in premises(question) if p.free_symbols <= usable]
    if others:
        pattern = {x.name: int(c != 0) for x, c in point.items()}
        proof = stable_for_every_delay(model, pattern, free=others, given=given)
        return in_papers_terms(question, proof, *at_rest)
    found = Instance(question, {})
    matches = found.matches(name, {})
    if not matches or not found.equilibria.complete or len(question.points) > 1:
        return undecided("")
    verdicts = [stable_for_every_delay(model, e) for e in matches]
    moves = model.without_delay().rhs.has(*lags)  # then only a proof for every place will do
    if all(v.holds and (v.evidence == "proof" or not moves) for v in verdicts):
        return in_papers_terms(
            question, replace(verdicts[0], evidence="proof"), *at_rest, *verdicts[1:]
        )
    return next((v for v in verdicts if not v.holds), undecided(""))


def _global(question: Question, form: Form) -> Iterator[Attempt]:
    """Show global stability, after a look for parameters at which the point is unstable."""
    yield lambda: _by_volterra(question, form.point, by_fluxes=True)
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
        yield lambda: _by_volterra(question, form.point, by_fluxes=False)


def _by_volterra(question: Question, name: str, by_fluxes: bool) -> Finding:
    """Stability, both local and global, by Volterra's function with weights that cancel terms."""
    flow = _setting(question)._replace(model=question.flow_family).flow
    point = {x: question.point(name)[x] for x in flow.states}
    return in_papers_terms(question, attracts_by_volterra(flow, point, by_fluxes))


def _counted_cycles(question: Question, count: Count) -> Finding:
    """A count of cycles, by theorems that may use a positive equilibrium of the hypotheses."""
    starred = (question.point(name) for name in question.points if question.unknowns(name))
    positive = next((point for point in starred if all(point.values())), None)
    return counted_cycles(_setting(question), count, positive)


def _is_equilibrium(question: Question, name: str) -> Finding:
    """Whether the premises make every rate 0 at a point."""
    return prove(question, equilibria.at_rest_goal(name), f"Every rate is 0 at {name}.")


def _only_if_refuted(found: Finding) -> Finding:
    """A counterexample as it is. A proof of a merely necessary condition proves nothing."""
    return found if found.verdict == "refuted" else undecided("")


_ABOUT_POINTS = {
    "equilibrium": equilibria.equilibrium,
    "exists": equilibria.exists,
    FEASIBLE: equilibria.exists,
    "unique": equilibria.unique,
    "globally_stable": _global,
    **dict.fromkeys(LOCAL, _local),
}

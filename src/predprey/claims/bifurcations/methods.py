"""Choose the method for a claim about a bifurcation or a delay."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

from predprey.claims.bifurcations import at_values, closed_delay, delays, general, orbits
from predprey.claims.meaning.bifurcations import AtBifurcation
from predprey.claims.meaning.question import Question
from predprey.claims.prove import proofs
from predprey.claims.read.forms import Form, Not
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding

_AT_TOTALS = undecided("A bifurcation at a formula is not decided where totals are conserved.")


def attempts(question: Question) -> Iterator[Finding]:
    """The outcome of each method of proof in turn: those of this room, and then the others."""
    own = map(proofs.attempt, _methods(question))
    if isinstance(question.conclusion, AtBifurcation):
        yield from own
    elif _is_for_every_delay(question):  # algebra may prove what the critical delays only certify
        yield from chain(proofs.attempts(question), own)
    else:
        yield from chain(own, proofs.attempts(question))


def _is_for_every_delay(question: Question) -> bool:
    """Whether the claim is that a point is stable, whatever the delay."""
    claim = question.conclusion
    is_stability = isinstance(claim, Form) and claim.name == "stable"
    return is_stability and not question.hypotheses and bool(question.family.delayed_terms)


def _methods(question: Question) -> Iterator[proofs.Attempt]:
    claim = question.conclusion
    if claim == Not(Form("chaotic")) and (planar := without_chaos(question)) is not None:
        yield partial(_unless_vacuous, question, replace(planar, verdict="holds", evidence="proof"))
    if isinstance(claim, AtBifurcation) and question.totals:
        yield lambda: _AT_TOTALS
    elif isinstance(claim, AtBifurcation) and not is_delayed_hopf(question, claim):
        yield partial(general.proof, question, claim)
    elif (threshold := closed_delay.threshold_of(question)) is not None:
        yield partial(closed_delay.proof, threshold)
    if (point := delays.on_ranges(question)) is not None:
        yield partial(delays.stability_on_ranges, point)


def _unless_vacuous(question: Question, found: Finding) -> Finding:
    return proofs.VACUOUS if proofs.follows(question, True) == proofs.VACUOUS else found


def is_delayed_hopf(question: Question, claim: AtBifurcation) -> bool:
    """Whether a claim is about a Hopf point of a model with delays."""
    return claim.measure.name == "hopf" and bool(claim.released(question).family.delayed_terms)


def at_given_values(question: Question, claim: AtBifurcation) -> Finding:
    """The verdict on a bifurcation at a formula, or on a direction, where the others are fixed."""
    if question.totals:
        return _AT_TOTALS
    if not is_delayed_hopf(question, claim):
        return at_values.judged(question, claim)
    point = delays.DelayedPoint.of(claim.released(question), claim.measure.point)
    if point is None:
        return undecided(
            "With delays, this is decided only for a Hopf point in a delay that sets no rate. For "
            f'any other, give its value, as in "hopf({claim.parameter}, E) ~ 1.25".'
        )
    return delays.hopf_at_values(point, claim)


def without_chaos(question: Question) -> Finding | None:
    """The refutation of `chaotic()` for a smooth, autonomous flow in the plane; else None."""
    model = question.flow_family
    if len(model.states) > 2 or model.delayed_terms or not model.is_autonomous:
        return None
    reason = "By the Poincare-Bendixson theorem, a flow with at most two states has no chaos."
    found = Finding("refuted", "certified", reason)
    return shown_by(found, orbits.show_planar, question) if model.is_smooth else None

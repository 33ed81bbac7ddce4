"""What a refuted claim about a bifurcation, or about a range of delays, should have said."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import sympy

from predprey.claims.bifurcations import closed_delay, delays, general, methods
from predprey.claims.bifurcations.directions import OPPOSITE
from predprey.claims.meaning.bifurcations import AtBifurcation
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.forms import Bifurcates, Form, Printed, Relation, measure_of

_LONGEST = 150  # operations in a formula that is still worth printing
_MOST_FORMULAS = 3  # that are proposed; each costs an attempt at a proof
_DIGITS = 4  # of a bound on the delay


def proposals_on_bifurcations(theorem: Theorem) -> Iterator[Theorem]:
    """Yield the opposite direction, the true formula, or the right range of delays."""
    claim, measure = theorem.claim, measure_of(theorem.claim)
    if measure is not None and measure.direction:
        opposite = replace(measure, direction=OPPOSITE[measure.direction])
        if isinstance(claim, Printed):
            yield replace(theorem, claim=replace(claim, quantity=opposite))
        elif isinstance(claim, Bifurcates):
            yield replace(theorem, claim=replace(claim, measure=opposite))
    if isinstance(claim, Bifurcates) and claim.value is not None:
        yield from _true_formulas(theorem, claim)
    if isinstance(claim, Form) and claim.name in ("stable", "unstable"):
        yield from _true_bound(theorem)
        yield from _range_of_delays(theorem, claim)


def _true_formulas(theorem: Theorem, claim: Bifurcates) -> Iterator[Theorem]:
    (question, *_) = theorem.cases(claim)
    restated = question.conclusion
    assert isinstance(restated, AtBifurcation)
    values: Iterable[sympy.Expr] = ()
    if (threshold := closed_delay.threshold_of(question)) is not None:
        values = closed_delay.true_formulas(threshold)
    elif not question.totals and not methods.is_delayed_hopf(question, restated):
        values = general.true_values(question, restated)
    yield from (replace(theorem, claim=replace(claim, value=value)) for value in _short(values))


def _short(formulas: Iterable[sympy.Expr]) -> Iterator[sympy.Expr]:
    return islice((f for f in formulas if sympy.count_ops(f) <= _LONGEST), _MOST_FORMULAS)


def _true_bound(theorem: Theorem) -> Iterator[Theorem]:
    """The claim with the critical delay in place of the formula that bounds the delay."""
    threshold = closed_delay.threshold_of(theorem.question().asking(theorem.claim, *theorem.iff))
    if threshold is None:
        return
    sides = {threshold.delay, threshold.formula}
    for value in _short(closed_delay.true_formulas(threshold)):
        bound = Relation(threshold.delay, "<" if threshold.side == "below" else ">", value)
        given, iff = (
            tuple(
                bound if isinstance(h, Relation) and {h.left, h.right} == sides else h for h in hs
            )
            for hs in (theorem.given, theorem.iff)
        )
        yield replace(theorem, given=given, iff=iff)


def _range_of_delays(theorem: Theorem, claim: Form) -> Iterator[Theorem]:
    """Stability up to the first change, or instability beyond the last."""
    point = delays.on_ranges(theorem.question())
    if point is None or len(point.equilibria) != 1:
        return
    switches = point.switches(*point.equilibria)
    if not switches.changes or (claim.name == "stable" and switches.growing):
        return
    if claim.name == "stable":
        sign, bound = "<", delays.bracket(switches.changes[0].delay, _DIGITS)[0]
    else:
        sign, bound = ">", delays.bracket(switches.changes[-1].delay, _DIGITS)[1]
    yield replace(theorem, given=(Relation(point.delay, sign, bound),), iff=())

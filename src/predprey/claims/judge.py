"""The verdict on a claim: a proof, or else a counterexample, or else how far we looked.

A claim is split into its directions, its parts and its cases, each a `Question`. A question is
first tried at the model's own values, then by each method of proof, and last by a search.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from predprey import display, tracing
from predprey.claims.bifurcations import methods
from predprey.claims.corrections import located, proposals
from predprey.claims.maps.judging import is_algebraic, needs_period_map, part_finding
from predprey.claims.maps.jury import exact_condition
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.instance import ABSENT, UNMET, Instance
from predprey.claims.meaning.question import Question
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.prove import proofs
from predprey.claims.read.forms import (
    COUNTING,
    LOCAL,
    Form,
    Not,
    Printed,
    Statement,
    conjuncts,
    formulas,
    is_relational,
    joined,
    leaves,
    named_points,
)
from predprey.claims.read.notation import Notation
from predprey.claims.refute.search import SOLVER_SECONDS, Search, examine
from predprey.claims.report.wording import label
from predprey.claims.scripts.at_values.logic import show_for_every_choice
from predprey.claims.scripts.at_values.solvers import show_solvers_witness
from predprey.errors import ComputationError, InputError, PredPreyError, one_of
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.procedures.solver import budget
from predprey.finding import Finding, all_of
from predprey.runtime import clock
from predprey.scripts.sheet import Sheet

logger = logging.getLogger(__name__)

PROOF_SECONDS = 20.0  # of processor time for one step; a proof that is found takes far less
_EMPTY = (UNMET, ABSENT, proofs.VACUOUS)  # the findings on a question that is about no values

_DIRECTIONS = {
    "if": "The condition is not sufficient: at the witness it is met, but the conclusion is false.",
    "only if": "The condition is not necessary: the conclusion is true at the witness without it.",
}
# What the proofs of each form rest on, for the sentence on a claim that stays undecided.
_METHODS = {
    **dict.fromkeys(LOCAL, "the linearisation"),
    "globally_stable": "Lyapunov functions or comparison",
    **dict.fromkeys(["bounded", "eventually"], "comparison or weighted sums of the states"),
    **dict.fromkeys(COUNTING, "the equations of the equilibria"),
}


class Judged(NamedTuple):
    """A claim as it is to be printed, and the finding on just that claim."""

    theorem: Theorem
    finding: Finding


def read(notation: Notation, keys: Mapping[str, Any]) -> Theorem:
    """`Theorem.read`, within the limit on time."""
    for key in keys:
        one_of(key, ("claim", "given", "iff", "at", "free"), "key of a claim")
    with clock.limited(PROOF_SECONDS):
        return Theorem.read(notation, **keys)


def judge(theorem: Theorem, search: bool = True) -> Judged:
    """The verdict on a claim. InputError if it has no meaning for its model.

    The claim comes back more precise in two cases: a bifurcation that was found gets its point, and
    a condition such as R0 >= 1 for existence gets the convention under which it is right.
    """
    if needs_period_map(theorem):
        return Judged(theorem, _of_period_map(theorem, search))
    found = _finding(theorem, search)
    if found.verdict == "refuted" and _may_allow_zero(theorem):
        charitable = replace(theorem, zero_allowed=True)
        if (instead := _finding(charitable, search=False)).holds:
            return Judged(charitable, instead)
    if found.holds and (name := theorem.circular_point()) is not None:
        found = undecided(
            f"The claim is circular: its condition uses {name}, and so assumes that {name} exists. "
            'Write the condition in the parameters, or give formulas in place of "*".'
        )
    return Judged(located(theorem, found) if found.holds else theorem, found)


def correction(theorem: Theorem, found: Finding) -> Judged | None:
    """The first proposal that is itself established."""
    if found.verdict != "refuted":
        return None
    try:
        with clock.limited(PROOF_SECONDS), budget(SOLVER_SECONDS):
            if theorem.notation.model.discrete and (exact := exact_condition(theorem)):
                candidates = [exact]
            else:
                candidates = list(proposals(theorem, found))
    except PredPreyError as error:
        logger.debug("No correction was proposed: %s", error)
        return None
    for candidate in candidates:
        try:
            with tracing.step(logger, "a correction"):
                judged = judge(candidate, search=False)
        except PredPreyError:  # the trace has the cause
            continue
        if judged.finding.holds:
            return judged
    return None


def counterexample(theorem: Theorem, conclusion: Statement, most: int) -> Finding | None:
    """Values that meet all of a theorem's conditions but not this conclusion, by a short search."""
    for case in theorem.cases(conclusion, *theorem.iff):
        if (found := _decide(case, search=True, most=most)).verdict == "refuted":
            return found
    return None


def _of_period_map(theorem: Theorem, search: bool) -> Finding:
    """The finding on a claim about a map, a pulsed model, or a seasonal one's solutions."""
    as_for_flow = partial(_finding, search=search)
    if is_algebraic(theorem) or theorem.iff or len(theorem.parts) == 1:
        found = part_finding(theorem, as_for_flow)
    else:
        parts = {
            f"{i}. {label(theorem, part)}": part_finding(replace(theorem, claim=part), as_for_flow)
            for i, part in enumerate(theorem.parts, 1)
        }
        found = _combined(parts)
    is_circular = found.holds and theorem.circular_point() is not None
    return (
        undecided("The claim is circular: its condition assumes its point.")
        if is_circular
        else found
    )


def _may_allow_zero(theorem: Theorem) -> bool:
    """Whether a point is given by formulas, and its existence is all that is said of it."""
    statements = (theorem.claim, *theorem.given, *theorem.iff)
    forms = [leaf for leaf in leaves(*statements) if isinstance(leaf, Form)]
    existing = {form.point for form in forms if form.name == "exists"}
    existing = {name for name in existing if not quantifiers.is_starred(theorem.notation, name)}
    others = {*quantifiers.subjects(theorem.notation, *leaves(*statements))}
    others |= {form.point for form in forms if form.name == "unique"}
    return bool(existing) and not existing & others


def _finding(theorem: Theorem, search: bool) -> Finding:
    """The finding on a theorem. An "if and only if" is judged one direction at a time."""
    if not theorem.iff:
        return _every_part(theorem, theorem.claim, (), search)
    condition = joined(theorem.iff)
    directions = {
        "if": _every_part(theorem, theorem.claim, theorem.iff, search),
        # The points that only the condition names are not assumed: it is false without them.
        "only if": _every_part(theorem, condition, theorem.parts, search, assuming=theorem.claim),
    }
    tested = [found for found in directions.values() if found not in _EMPTY]
    if theorem.signs or len(tested) == len(directions):
        return _combined(directions)
    if tested:  # at given values, a direction whose hypothesis is false is true
        return tested[0]
    both_false = theorem.cases(Not(theorem.claim), Not(condition), assuming=theorem.claim)
    found = _every_case(both_false, search)
    return ABSENT if found == UNMET and ABSENT in directions.values() else found


def _every_part(
    theorem: Theorem,
    conclusion: Statement,
    more: tuple[Statement, ...],
    search: bool,
    assuming: Statement | None = None,
) -> Finding:
    """Whether a theorem's hypotheses, and some more, imply each part of a conclusion."""
    parts = list(conjuncts(conclusion))
    found = [_every_case(theorem.cases(part, *more, assuming=assuming), search) for part in parts]
    found = list(map(_without_echo, found))
    if len(found) == 1 or all(each in _EMPTY for each in found):
        return found[0]
    labels = [label(theorem, part) for part in parts]
    if len(set(labels)) < len(labels):
        labels = [f"{i}. {words}" for i, words in enumerate(labels, 1)]
    return _combined(dict(zip(labels, found, strict=True)))


def _every_case(cases: list[Question], search: bool) -> Finding:
    """One finding from those of the cases into which `Theorem.cases` splits an implication."""
    found = {}
    for case in cases:
        found[_case_name(case)] = latest = _decide(case, search)
        if latest.verdict == "refuted":
            return latest
    tested = {name: each for name, each in found.items() if each not in _EMPTY}
    if not tested:
        return next(iter(found.values()))
    for name, each in tested.items():
        if not each.holds:
            lead = f"The case {name} is undecided. " if len(tested) > 1 else ""
            return replace(each, reason=lead + each.reason)
    whole = replace(all_of(tested), reason=f"It holds {', and '.join(tested)}.")
    whole = whole if len(tested) > 1 else next(iter(tested.values()))
    # The script must also show that the other cases do not occur.
    steps = {
        f"The case {name}.": each for name, each in found.items() if each not in (UNMET, ABSENT)
    }
    return replace(whole, work=partial(_write_in_turn, steps)) if len(steps) > 1 else whole


def _write_in_turn(steps: dict[str, Finding], sheet: Sheet) -> None:
    """Write each step of a proof under its heading."""
    for heading, step in steps.items():
        sheet.comment(heading)
        step.write(sheet)


def _case_name(case: Question) -> str:
    """The words for a case, as in "where `m < 0` and E exists"."""
    signs = [f"`{display.text(relation)}`" for relation in case.signs]
    present = [f"{name} exists" for name in case.assumed]
    absent = [f"{name} does not exist" for name in case.absent]
    return f"where {' and '.join([*signs, *present, *absent])}"


def _without_echo(found: Finding) -> Finding:
    """A finding without the relation that it proved, which the claim's sentence already shows."""
    details = {label: value for label, value in found.details.items() if label != "shown"}
    return replace(found, details=details) if "shown" in found.details else found


def _combined(parts: dict[str, Finding]) -> Finding:
    """The finding on all the parts, with the reason of each, or with that of the one that fails."""
    found = all_of(parts)
    if found.holds and parts.keys() == _DIRECTIONS.keys():
        steps = {
            "The condition is sufficient.": parts["if"],
            "And it is necessary.": parts["only if"],
        }
        found = replace(found, work=partial(_write_in_turn, steps))
    if found.holds:
        return replace(found, reason=_reasons_of(parts))
    label, first = next(
        (label, part)
        for label, part in parts.items()
        if (part.verdict, part.evidence) == (found.verdict, found.evidence)
    )
    if found.verdict == "refuted" and label in _DIRECTIONS:
        return replace(found, reason=f"{_DIRECTIONS[label]} {first.reason}")
    return found


def _reasons_of(parts: dict[str, Finding]) -> str:
    """The reasons why some parts hold, in the claim's order. A shared reason is given once."""
    numbers: dict[str, list[str]] = {}
    for number, part in enumerate(parts.values(), 1):
        numbers.setdefault(part.reason, []).append(str(number))
    if len(numbers) == 1:
        return next(iter(numbers))
    if parts.keys() == _DIRECTIONS.keys():
        return f"Sufficiency: {parts['if'].reason} Necessity: {parts['only if'].reason}"
    return " ".join(
        f"{'Parts' if len(same) > 1 else 'Part'} {', '.join(same)}: {reason}"
        for reason, same in numbers.items()
        if reason
    )


def _decide(question: Question, search: bool, most: int | None = None) -> Finding:
    """Try the model's values, then each proof, and then at `most` so many parameter sets."""
    try:
        with clock.limited(PROOF_SECONDS):
            _check(question)
            searcher = Search(question, most) if question.free else None
    except ComputationError as error:
        return undecided(f"The claim's formulas are too large to work with: {error}.")
    if searcher is None:
        return _at_values(question)
    if search and (found := searcher.at(searcher.own)) is not None:
        return found
    reasons, solvers_own = [], None
    for attempt in _attempts(question):
        if attempt.holds or attempt == proofs.VACUOUS:
            return attempt
        if attempt.verdict != "refuted":
            reasons.append(attempt.reason)
            # A proof that fails is slow, and most false claims fail at one of the first draws.
            if search and len(reasons) == 1 and (found := searcher.glance()) is not None:
                return found
        elif search and (found := searcher.following(attempt.witness)) is not None:
            return found
        elif _is_exact(question):  # the search cannot repeat an irrational or borderline witness
            solvers_own = shown_by(attempt, show_solvers_witness, question, attempt.witness)
    if search:
        with tracing.step(logger, "the search for a counterexample"):
            found = searcher.run()
        if found is not None:
            return found
    if solvers_own is not None:
        return solvers_own
    details: dict[str, Any] = {"parameter sets searched": searcher.met}
    details["parameter sets confirmed"] = searcher.confirmed
    details["proofs"] = " ".join(filter(None, dict.fromkeys(reasons))) or "No method applies."
    reason = f"{_no_proof(question.conclusion)}, and {searcher.summary()}"
    return Finding("undecided", None, reason, details=details)


def _no_proof(conclusion: Statement) -> str:
    """The start of the sentence on an undecided claim, which says how a proof was sought."""
    if is_relational(conclusion):
        return "We found no proof by algebra"
    methods = (_METHODS.get(leaf.name) for leaf in leaves(conclusion) if isinstance(leaf, Form))
    method = next(filter(None, methods), None)
    return f"We found no proof from {method}" if method else "We found no proof"


def _attempts(question: Question) -> Iterator[Finding]:
    """Each attempt at a proof, with the time limit running only while it is made."""
    attempts = methods.attempts(question)
    while True:
        try:
            with clock.limited(PROOF_SECONDS):
                found = next(attempts, None)
        except ComputationError as error:
            found = undecided(f"An attempt at a proof was stopped: {error}.")
        if found is None:
            return
        logger.info("A method of proof says %s. %s", found.verdict, found.reason)
        yield found


def _at_values(question: Question) -> Finding:
    """The finding on a question that fixes every parameter."""
    found = examine(question, {})
    if found == ABSENT and isinstance(question.conclusion, Printed):
        reason = "There is no such equilibrium at these values."
        found = Finding("refuted", "certified", reason, dict(question.model.parameters))
        return shown_by(
            found, show_for_every_choice, Instance(question, {}), question.points, {}, []
        )
    if found.verdict != "undecided" or found in (UNMET, ABSENT):
        return found
    for attempt in _attempts(question):  # algebra can reach a point on a continuum
        if attempt.holds:
            return replace(attempt, evidence="certified")
        if attempt.verdict == "refuted" and _is_exact(question):
            attempt = shown_by(attempt, show_solvers_witness, question, attempt.witness)
            return replace(attempt, evidence="certified")
    return found


def _is_exact(question: Question) -> bool:
    """Whether the solver is asked the claim itself, so that its witness needs no further check."""
    statements = (*question.hypotheses, question.conclusion)
    if not is_relational(*statements) or question.family.delayed_terms or question.nearest:
        return False
    with_states = (each for each in statements if quantifiers.has_states(question.notation, each))
    if not all(map(question.is_for_all_states, with_states)):
        return False
    given = question.variables(*map(question.relation, question.hypotheses))
    return not given or bool(question.variables(question.relation(question.conclusion)))


def _check(question: Question) -> None:
    """Refuse what has no meaning, before a method can mistake it for a failure of its own."""
    if question.points:
        question.model.without_delay().ordinary("a claim about an equilibrium")
    statements = (question.conclusion, *question.hypotheses)
    printed = [leaf for leaf in leaves(*statements) if isinstance(leaf, Printed)]
    if states := question.variables(*map(question.value, formulas(*printed))):
        x = min(map(str, states))
        raise InputError(f'a printed number cannot depend on {x}: name a point, as in "E.{x}"')
    for name in named_points(*printed):  # the point of a bifurcation
        if others := quantifiers.used_by(question.notation, name):
            raise InputError(f'for a bifurcation, write {name} without the "*" of {others[0]}')
    is_restricted = any(_is_region(question, h) for h in question.hypotheses)
    if is_restricted and not is_relational(question.conclusion):
        raise InputError(
            "a hypothesis restricts the states, but the claim is about all positive starts: for a "
            'coordinate of an equilibrium write "E.x"'
        )


def _is_region(question: Question, hypothesis: Statement) -> bool:
    """Whether a hypothesis is like x < K. One like rate(V) <= 0 is meant of all states."""
    if not is_relational(hypothesis) or not question.variables(question.relation(hypothesis)):
        return False
    terms = question.notation.used(*formulas(hypothesis)).values()
    return all(term.kind != "rate" for term in terms)

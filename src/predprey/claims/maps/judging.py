"""Send each part of a claim about a period map to the method that suits it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from predprey.claims.maps import jury
from predprey.claims.maps.formulas import at_formula
from predprey.claims.maps.numerical import Numerical
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.instance import UNMET
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.forms import (
    COUNTING,
    LOCAL,
    Bifurcates,
    Count,
    Form,
    Relation,
    Statement,
    forms_and_counts,
    is_relational,
    leaves,
    measure_of,
)
from predprey.errors import ComputationError
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

AsForFlow = Callable[[Theorem], Finding]  # the usual judge
_FOR_ANY_FORCING = ("positive", "bounded", "eventually", "invariant", "persistent")


def needs_period_map(theorem: Theorem) -> bool:
    """Return whether a claim is about a map or pulses, or about a seasonal model's solutions."""
    model = theorem.notation.model
    if model.kind != "seasonal":
        return model.kind != "flow"
    statements = (theorem.claim, *theorem.given, *theorem.iff)
    forms = forms_and_counts(*statements)
    is_general = all(isinstance(form, Form) and form.name in _FOR_ANY_FORCING for form in forms)
    return not is_general or bool(quantifiers.subjects(theorem.notation, *leaves(*statements)))


def is_algebraic(theorem: Theorem) -> bool:
    """Return whether a claim is only about formulas, and the fixed points of a map."""
    statements = (theorem.claim, *theorem.given, *theorem.iff)
    forms = forms_and_counts(*statements)
    if not theorem.notation.model.discrete:
        return not forms and not quantifiers.subjects(theorem.notation, *leaves(*statements))
    return all(
        not form.of_cycles if isinstance(form, Count) else form.name in (*COUNTING, *LOCAL)
        for form in forms
    )


def part_finding(theorem: Theorem, as_for_flow: AsForFlow) -> Finding:
    """Return the finding on a claim that is algebraic, or else has only one part."""
    try:
        if is_algebraic(theorem):
            return _by_algebra(theorem, as_for_flow)
        if theorem.iff:
            return undecided(
                'In this kind of model we have no method for such an "if and only if".'
            )
        claim, is_map = theorem.claim, theorem.notation.model.discrete
        if is_map and _is_transcritical_fixed_point(theorem):
            return _as_displacement(as_for_flow(theorem))
        if is_map and isinstance(claim, Bifurcates) and claim.value is not None:
            return at_formula(theorem.question(), claim)
        if is_map and isinstance(claim, Form) and claim.name == "globally_stable":
            local = part_finding(replace(theorem, claim=Form("stable", claim.point)), as_for_flow)
            no_proof = undecided("We have no proof of global stability for a map.")
            return local if local.verdict == "refuted" else no_proof
        return _numerically(theorem, claim)
    except ComputationError as error:
        return undecided(f"A method gave up: {error}.")


def _is_transcritical_fixed_point(theorem: Theorem) -> bool:
    """Return whether a claim gives a formula for a transcritical point, and assumes relations."""
    claim = theorem.claim
    if not isinstance(claim, Bifurcates) or claim.value is None:
        return False
    return claim.measure.name == "transcritical" and is_relational(*theorem.given)


def _as_displacement(found: Finding) -> Finding:
    """Say that a finding is about the flow f(x) - x, which has the same fixed points."""
    lead = "For a map f, a multiplier 1 is an eigenvalue 0 of f(x) - x."
    return replace(found, reason=f"{lead} {found.reason}")


def _by_algebra(theorem: Theorem, as_for_flow: AsForFlow) -> Finding:
    """Return a proof of a claim's strict version, or a refutation of its weak one."""
    strict, weak = (jury.written_out(theorem, is_strict) for is_strict in (True, False))
    found = as_for_flow(strict)
    if strict == theorem:
        return found
    if not found.holds and weak != strict:
        is_marginal, found = found.verdict == "refuted", as_for_flow(weak)
        if found.holds and is_marginal:
            return undecided("It may fail only where a multiplier lies on the unit circle.")
        if found.holds:
            return undecided(
                "No multiplier is on the wrong side, but one may be on the unit circle."
            )
    if found.verdict == "undecided":
        return found
    reason = (
        "It follows from the Jury conditions."
        if found.holds
        else f"By the Jury conditions: {found.reason}"
    )
    return replace(found, reason=reason, work=partial(_with_explanation, found))


def _with_explanation(found: Finding, sheet: Sheet) -> None:
    sheet.comment(jury.EXPLANATION)
    found.write(sheet)


def _numerically(theorem: Theorem, claim: Statement) -> Finding:
    """Return the finding at the model's values. Of a general claim, it can only be a refutation."""
    values = {**theorem.notation.model.values, **theorem.fixed}
    at_values = Numerical(replace(theorem.question(), fixed=values, signs=(), real=()))
    met = [at_values.is_met(h) if isinstance(h, Relation) else None for h in theorem.given]
    if None in met:
        return undecided(
            "In this kind of model, such a claim may assume only relations of parameters."
        )
    measure = measure_of(claim)
    if not theorem.signs.keys() - {measure and measure.formula}:
        return at_values.finding(claim) if all(met) else UNMET
    is_in_domain = all(sign != ">" or values[p] > 0 for p, sign in theorem.signs.items())
    found = at_values.finding(claim) if all(met) and is_in_domain else UNMET
    if found.verdict == "refuted":
        return found
    tried = " It is true at the model's values." if found.holds else ""
    return undecided(f"We have no proof for all parameters in this kind of model.{tried}")

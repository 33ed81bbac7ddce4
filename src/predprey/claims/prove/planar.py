"""The forms that the theorems of the plane decide: Dulac's criterion, persistence and cycles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import Count, Form
from predprey.claims.read.notation import Point
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.planar import cycles
from predprey.exact.certificates.planar.dulac import dulac
from predprey.exact.certificates.planar.persistence import persistence, persists
from predprey.exact.certificates.planar.scripts import write_both_signs
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding

_NOT_PLANAR = "Our theorems on cycles need two states, and no delay."


def by_dulac(setting: Setting, form: Form) -> Finding:
    """Dulac's criterion for the paper's function B or, without one, for any that we find.

    B fails at its job if the divergence of B f takes both signs, or is 0 throughout.
    """
    model, flow = setting.model.ordinary("Dulac's criterion"), setting.flow
    if form.formula is None:  # the question is whether there is any
        return cycles.no_cycle(flow) if len(model.states) == 2 else undecided(_NOT_PLANAR)
    function = setting.value(form.formula)
    found = dulac(model, function, setting.conditions)
    if found.holds or setting.conditions is not None:
        return found
    divergence = reduced(sum((function * rate).diff(x) for x, rate in flow.rates.items()))
    details: dict[str, Any] = {"div(B f)": divergence}
    if divergence == 0:
        work = partial(write_both_signs, flow, function, [])
        reason = "The divergence is 0 throughout."
        return Finding("refuted", "certified", reason, details=details, work=work)
    above, below = flow.check(divergence <= 0), flow.check(divergence >= 0)
    if above.verdict != "refuted" or below.verdict != "refuted":
        return found
    reason = "The divergence takes both signs: it is positive at the witness."
    work = partial(write_both_signs, flow, function, [above.witness, below.witness])
    details["negative at"] = below.witness
    return replace(above, reason=reason, details=details, work=work)


def persistent(setting: Setting, bounded: Callable[[], Finding]) -> Finding:
    """Uniform persistence in the plane: `bounded` solutions, and a boundary that repels."""
    model = setting.model
    if len(model.states) != 2 or model.is_delayed or not model.is_rational or model.signed:
        return undecided("Our proof of persistence needs a rational planar model without delay.")
    return persistence(model) if setting.conditions is None else persists(setting.flow, bounded())


def counted_cycles(
    setting: Setting, count: Count, persistence_of: Callable[[], Finding], point: Point | None
) -> Finding:
    """Whether a theorem gives a number of cycles that settles a count.

    `point` is a positive equilibrium that the hypotheses name, if there is one.
    """
    model, flow = setting.model, setting.flow
    if len(model.states) != 2 or model.is_delayed or not model.is_autonomous or setting.totals:
        return undecided(_NOT_PLANAR)
    reasons = []
    may_refute = setting.conditions is None  # for all parameters, a refutation needs a witness
    if count.allows(0) or may_refute:
        found = cycles.no_cycle(flow, point=point)
        if found.holds:
            return found if count.allows(0) else replace(found, verdict="refuted")
        reasons.append(found.reason)
    if count.allows(1) or may_refute:
        lasts = persistence_of()
        found = cycles.one_cycle(flow, lasts, point)
        if found.holds:
            return found if count.allows(1) else replace(found, verdict="refuted")
        reasons.append(found.reason)
        answer = count.for_at_least(1)
        is_useful = answer or (answer is not None and may_refute)
        if is_useful and (found := cycles.some_cycle(flow, lasts)).holds:
            return found if answer else replace(found, verdict="refuted")
    return undecided(" ".join(filter(None, reasons)))

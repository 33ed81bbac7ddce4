"""The forms that a certificate decides, at given values or for all parameters alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey.claims.prove.eventual_bounds import eventual_bound
from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import Form
from predprey.exact.certificates.bounds.boundedness import boundedness
from predprey.exact.certificates.bounds.regions import (
    invariant,
    positive_despite_poles,
    positivity,
    stays_positive,
)
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.lyapunov.functions import lyapunov
from predprey.exact.certificates.planar.dulac import dulac
from predprey.exact.certificates.planar.persistence import boundary_repels, persistence
from predprey.exact.certificates.steps import argument, claim, hypothesis, undecided
from predprey.exact.certificates.writing import WrittenFlow
from predprey.exact.reduced import ReducedModel
from predprey.finding import Finding, all_of
from predprey.scripts.sheet import Sheet


def certificate(setting: Setting, form: Form) -> Finding:
    """The finding of the certificate for a form.

    The certificates are about all starts. Where totals are fixed their proofs still hold, but their
    counterexamples may have other totals.
    """
    found = _PROPERTIES[form.name](setting, form)
    if setting.totals and found.verdict == "refuted":
        return undecided("It fails at some totals, but is not decided at these.")
    return found


def _lyapunov(setting: Setting, form: Form) -> Finding:
    """The check of the paper's function, with the reason of the step at which it stops."""
    function, point = setting.value(form.formula), setting.point(form.point)
    found = lyapunov(setting.model, function, point, setting.conditions)
    failed = next((part for part in found.parts.values() if part.verdict == found.verdict), found)
    return found if found.holds else replace(found, reason=failed.reason)


def _dulac(setting: Setting, form: Form) -> Finding:
    """Dulac's criterion for the paper's function B or, without one, for any that we find.

    B fails at its job if the divergence of B f takes both signs, or is 0 throughout.
    """
    model = setting.model.ordinary("Dulac's criterion")
    if form.formula is None:  # the question is whether there is any
        usual = None if setting.conditions is None else 1 / sympy.Mul(*model.states)
        return dulac(model, usual, setting.conditions)
    function, flow = setting.value(form.formula), setting.flow
    found = dulac(model, function, setting.conditions)
    if found.holds or setting.conditions is not None:
        return found
    divergence = reduced(sum((function * rate).diff(x) for x, rate in flow.rates.items()))
    details: dict[str, Any] = {"div(B f)": divergence}
    if divergence == 0:
        return Finding("refuted", "certified", "The divergence is 0 throughout.", details=details)
    above, below = flow.check(divergence <= 0), flow.check(divergence >= 0)
    if above.verdict != "refuted" or below.verdict != "refuted":
        return found
    reason = "The divergence takes both signs: it is positive at the witness."
    return replace(above, reason=reason, details=details | {"negative at": below.witness})


def _bounded(setting: Setting, form: Form) -> Finding:
    """Whether all solutions end in one bounded set."""
    if setting.totals and (by_totals := _bounded_by_totals(setting.flow, setting.totals)).holds:
        return by_totals
    return boundedness(setting.model, conditions=setting.conditions)


def _bounded_by_totals(flow: Flow, totals: ReducedModel) -> Finding:
    """Boundedness, if the conserved totals between them count every state."""
    conserved = flow.valued(sympy.Add(*(law.sum for law in totals.laws)))
    steps = {
        "positivity": lambda: positive_despite_poles(flow),
        "weights": lambda: flow.check(
            [not flow.signed, *(conserved.diff(x) > 0 for x in flow.states)]
        ),
    }
    found = argument("The bound", steps, "The states are positive, and their total is fixed.")
    return replace(found, work=partial(_write_conserved, flow, conserved))


def _write_conserved(flow: Flow, conserved: sympy.Expr, sheet: Sheet) -> None:
    written = WrittenFlow.of(sheet, flow)
    positive_despite_poles(flow).write(sheet)
    total = sheet.let("W", conserved)
    written.equal(written.derivative(total, "dW/dt"), sympy.S.Zero, "so W keeps its value")
    slopes = {x: f"{sheet.code(total)}.diff({sheet.code(x)})" for x in flow.states}
    weights = [sheet.alias(code, conserved.diff(x)) for x, code in slopes.items()]
    written.check([sympy.Gt(w, 0, evaluate=False) for w in weights], "and W bounds every state")


def _eventually(setting: Setting, form: Form) -> Finding:
    """A bound on a limit. That a state ends above 0 also follows from persistence."""
    (relation,) = form.relations
    found = eventual_bound(setting, relation)
    lesser, greater = setting.sides(relation)
    if found.verdict == "undecided" and lesser == 0 and greater in setting.model.states:
        return persists if (persists := _persistent(setting, form)).holds else found
    return found


def _persistent(setting: Setting, form: Form) -> Finding:
    """Uniform persistence in the plane: bounded solutions, and a boundary that repels."""
    model = setting.model
    if len(model.states) != 2 or model.is_delayed or not model.is_rational or model.signed:
        return undecided("Our proof of persistence needs a rational planar model without delay.")
    if setting.conditions is None:
        return persistence(model)
    steps = {
        "positivity": lambda: stays_positive(setting.flow),
        "invasion": lambda: boundary_repels(setting.flow),
        "bounded": lambda: _bounded(setting, form),
    }
    conclusion = "Solutions are bounded, and each equilibrium on the axes is invaded."
    return argument("The proof of persistence", steps, conclusion)


def _cycle(setting: Setting, form: Form) -> Finding:
    """A stable cycle, by the Poincare-Bendixson theorem.

    If the populations persist and every positive equilibrium repels, the flow enters a ring that
    has no equilibrium. For an analytic flow, such a ring holds a stable cycle.
    """
    if not (persists := _persistent(setting, form)).holds:
        return undecided("Our proof of a cycle needs a planar model whose populations persist.")
    flow = setting.flow
    (a, b), (c, d) = ([rate.diff(x) for x in flow.states] for rate in flow.rates.values())
    at_rest = [sympy.Eq(reduced(rate), 0) for rate in flow.rates.values()]
    repels = flow.check([reduced(a + d) > 0, reduced(a * d - b * c) > 0], at_rest)
    repels = hypothesis(repels, "every positive equilibrium repels")
    found = all_of({"persistence": persists, "equilibria": repels})
    return claim(found, "there is a stable cycle, by Poincare-Bendixson")


def _invariant(setting: Setting, form: Form) -> Finding:
    """Nagumo's test: on each side of the region, the flow does not point outwards."""
    region = [sympy.Le(*setting.sides(relation), evaluate=False) for relation in form.relations]
    return invariant(setting.model, region, setting.conditions)


def _positive(setting: Setting, form: Form) -> Finding:
    """Whether positive solutions stay positive."""
    return positivity(setting.model, setting.conditions)


_PROPERTIES: dict[str, Callable[[Setting, Form], Finding]] = {
    "lyapunov": _lyapunov,
    "dulac": _dulac,
    "positive": _positive,
    "bounded": _bounded,
    "eventually": _eventually,
    "persistent": _persistent,
    "invariant": _invariant,
    "cycle": _cycle,
}

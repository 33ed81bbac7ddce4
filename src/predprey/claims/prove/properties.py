"""The forms that a certificate decides, at given values or for all parameters alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy

from predprey.claims.prove import planar
from predprey.claims.prove.eventual_bounds import eventual_bound
from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import Count, Form
from predprey.claims.read.notation import Point
from predprey.exact.certificates.bounds.boundedness import boundedness
from predprey.exact.certificates.bounds.regions import (
    invariant,
    positive_despite_poles,
    positivity,
)
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.lyapunov.functions import lyapunov
from predprey.exact.certificates.planar.cycles import some_cycle
from predprey.exact.certificates.steps import argument, undecided
from predprey.exact.certificates.writing import WrittenFlow
from predprey.exact.reduced import ReducedModel
from predprey.finding import Finding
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
    """The check of the paper's function."""
    function, point = setting.value(form.formula), setting.point(form.point)
    return lyapunov(setting.model, function, point, setting.conditions)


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
    """Uniform persistence in the plane."""
    return planar.persistent(setting, lambda: _bounded(setting, form))


def _cycle(setting: Setting, form: Form) -> Finding:
    """A stable cycle, by the Poincare-Bendixson theorem."""
    return some_cycle(setting.flow, _persistent(setting, form))


def counted_cycles(setting: Setting, count: Count, point: Point | None = None) -> Finding:
    """The finding of the theorems that count cycles. `point` is a positive equilibrium, if any."""
    return planar.counted_cycles(
        setting, count, lambda: _persistent(setting, Form("persistent")), point
    )


def _invariant(setting: Setting, form: Form) -> Finding:
    """Nagumo's test: on each side of the region, the flow does not point outwards."""
    region = [sympy.Le(*setting.sides(relation), evaluate=False) for relation in form.relations]
    return invariant(setting.model, region, setting.conditions)


def _positive(setting: Setting, form: Form) -> Finding:
    """Whether positive solutions stay positive."""
    return positivity(setting.model, setting.conditions)


_PROPERTIES: dict[str, Callable[[Setting, Form], Finding]] = {
    "lyapunov": _lyapunov,
    "dulac": planar.by_dulac,
    "positive": _positive,
    "bounded": _bounded,
    "eventually": _eventually,
    "persistent": _persistent,
    "invariant": _invariant,
    "cycle": _cycle,
}

"""Sets that solutions cannot leave: the positive orthant, and regions cut out by inequalities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy

from predprey import display
from predprey.errors import InputError
from predprey.exact.certificates.flow import Flow, claim, hypothesis, reduced
from predprey.exact.deciding.clauses import substitute
from predprey.exact.deciding.inequalities import listed
from predprey.finding import Finding, all_of
from predprey.model.expression import TIME
from predprey.model.model import Model


def positivity(model: Model, conditions: Any = None) -> Finding:
    """Whether every positive start, or history, stays positive for as long as the solution exists.

    It does if the equations are Lipschitz up to the boundary and no rate is negative where its own
    state is zero. `conditions`, which may be `[]`, asks for all positive parameters that meet them.
    """
    # A delayed state, and the time, are further non-negative inputs of the rates.
    flow = Flow.of(Model(dict.fromkeys(model.equations, 0), model.parameters), "", conditions)
    inputs: dict[Any, sympy.Symbol] = {(x, 0): x for x in model.states}
    past = {
        term: inputs.setdefault((x, flow.valued(lag)), sympy.Symbol(display.text(term)))
        for term, x, lag in model.delayed_terms
    }
    rates = dict(zip(model.states, flow.valued(model.rhs.xreplace(past)), strict=True))
    found = _faces(flow, rates, [*inputs.values(), TIME], model.states)
    return found if model.is_autonomous else hypothesis(found, "solutions stay positive")


def stays_inside(flow: Flow, closed: Sequence[sympy.Symbol]) -> Finding:
    """Whether no solution reaches a face on which one of the `closed` states is zero."""
    return _faces(flow, flow.rates, closed, closed)


def _faces(
    flow: Flow,
    rates: dict[sympy.Symbol, sympy.Expr],
    closed: Sequence[sympy.Symbol],
    faces: Sequence[sympy.Symbol],
) -> Finding:
    regular = flow.regular(rates.values(), closed)
    parts = {"equations": regular}
    for x in faces if regular.holds else ():
        rate = reduced(substitute(rates[x], {x: sympy.S.Zero}))
        # By continuity the open face is enough, and a witness there is reached from inside.
        found = flow.check(rate >= 0)
        if found.witness:
            found = replace(found, witness={**found.witness, x.name: sympy.S.Zero}, details={})
        parts[f"face {x} = 0"] = claim(found, f"{x}' >= 0 there", {f"{x}'": rate})
    return all_of(parts)


def invariant(model: Model, region: Any, conditions: Any = None) -> Finding:
    """Whether solutions that start in a region stay in it, by Nagumo's test on each side.

    `region` is one or more inequalities with <= or >=, taken within the non-negative orthant. A
    witness is a point of the region at which the flow leaves it. `conditions`: see `positivity`.
    """
    flow = Flow.of(model, "the invariance test", conditions)
    stated = listed(region)
    if not stated or not all(isinstance(r, sympy.LessThan | sympy.GreaterThan) for r in stated):
        raise InputError("a region is one or more sympy inequalities with <= or >=, as x + y <= 3")
    sides = [flow.formula(r.lts - r.gts) for r in stated]
    inside = [side <= 0 for side in sides]
    if flow.check(sympy.Not(sympy.And(*inside)), closed=flow.states).holds:
        return Finding("undecided", None, "The region is empty.")
    regular = flow.regular([*flow.rates.values(), *sides], flow.states)
    if not regular.holds or any(side.has(*_kinks(side, flow)) for side in sides):
        return Finding("undecided", None, "The equations or the region's sides are not smooth.")
    parts = {display.text(r): _side(flow, g, inside) for r, g in zip(stated, sides, strict=True)}
    return all_of(parts | {f"{x} >= 0": _side(flow, -x, inside) for x in flow.states})


def _kinks(side: sympy.Expr, flow: Flow) -> list[sympy.Expr]:
    return [m for m in side.atoms(sympy.Min, sympy.Max) if m.has(*flow.states)]


def _side(flow: Flow, side: sympy.Expr, inside: list[Any]) -> Finding:
    """A flat side may be tangent to the flow; a curved one must be crossed, or never changed."""
    rate, where = flow.derivative(side), [sympy.Eq(side, 0), *inside]
    details = {"g": side, "dg/dt": rate}
    found = claim(flow.check(rate <= 0, where, flow.states), "dg/dt <= 0 where g = 0", details)
    flat = not any(side.diff(x).free_symbols & set(flow.states) for x in flow.states)
    if flat or rate == 0 or not found.holds:
        return found
    strict = flow.check(rate < 0, where, flow.states)
    return hypothesis(strict, "dg/dt < 0 on the curved side g = 0", details)

"""Uniform persistence in the plane, from invasion rates at the equilibria on the axes.

The boundary of the quadrant is a line, so it carries no cycle of connections. A dissipative flow
therefore persists uniformly if no equilibrium on it attracts a positive start (the theorem of
Butler, Freedman and Waltman).
"""

from dataclasses import replace
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.exact.certificates.bounds import boundedness, dissipative
from predprey.exact.certificates.flow import Flow, Point, brief, claim, hypothesis, reduced
from predprey.exact.certificates.regions import stays_inside
from predprey.exact.deciding.clauses import substitute
from predprey.finding import Finding, all_of
from predprey.model.model import Model


def persistence(model: Model, conditions: Any = None, *, bounded: Finding | None = None) -> Finding:
    """Whether both states of every positive solution end up above one positive level.

    `conditions`, which may be `[]`, asks for all positive parameters that meet them; `bounded` must
    then be a finding of `boundedness`, whose bound is checked again for this model and conditions.
    """
    flow = Flow.of(model, "the persistence test", conditions)
    if len(flow.states) != 2 or not flow.model.is_rational:
        raise InputError("the persistence test needs a rational model with two states")
    inside = brief(hypothesis(stays_inside(flow, flow.states), "solutions stay positive"))
    if not inside.holds:
        return all_of({"positivity": inside})
    invasion = _invasion_rates(flow)
    for x, rate in invasion.items():
        found = flow.check(
            rate >= 0, [sympy.Eq(x, 0), *_at_rest(flow), *_others_fall(flow, x)], flow.states
        )
        if found.verdict == "refuted":
            reason = (
                f"The witness is an equilibrium that attracts some positive starts: {x} dies out."
            )
            return replace(found, reason=reason, details={f"invasion rate of {x}": rate})
    if bounded is None:
        bounded = dissipative(flow)
    elif bounded.holds:
        w, top, speed = map(bounded.details.get, ("W", "bound", "rate"))
        if w is None:
            raise InputError("bounded must be a finding of boundedness(...)")
        bounded = boundedness(model, w, top, rate=speed, conditions=flow.conditions)
    parts = {"bounded": brief(hypothesis(bounded, "solutions are ultimately bounded"))}
    return claim(
        all_of(parts | {"invasion": boundary_repels(flow)}), "both states persist uniformly"
    )


def boundary_repels(flow: Flow, spared: Point | None = None) -> Finding:
    """Whether no equilibrium on the axes, but for the `spared` one, attracts a positive start."""
    invasion = _invasion_rates(flow)
    escapes = [sympy.Eq(x, 0) & (rate > 0) for x, rate in invasion.items()]
    if len(invasion) == 2:  # y falls exponentially at the origin, while x grows like x^2
        origin = sympy.And(*(sympy.Eq(x, 0) for x in flow.states))
        for x, y in (flow.states, flow.states[::-1]):
            slow = sympy.Eq(invasion[x], 0) & (substitute(flow.rates[x].diff(x, 2), {y: 0}) > 0)
            escapes.append(origin & slow & (invasion[y] < 0))
    if spared:
        escapes.append(sympy.And(*(sympy.Eq(x, c) for x, c in spared.items())))
    faces = (
        flow.check(sympy.Or(*escapes), [sympy.Eq(x, 0), *_at_rest(flow)], flow.states)
        for x in flow.states
    )
    found = replace(all_of(dict(zip(map(str, flow.states), faces, strict=True))), parts={})
    details = {f"invasion rate of {x}": rate for x, rate in invasion.items()}
    statement = f"an absent state invades at every {'other ' * bool(spared)}equilibrium on the axes"
    return hypothesis(found, statement, details)


def _invasion_rates(flow: Flow) -> Point:
    """The growth rate when rare of each state that stays zero once it is zero."""
    return {
        x: reduced(substitute(rate.diff(x), {x: sympy.S.Zero}))
        for x, rate in flow.rates.items()
        if reduced(substitute(rate, {x: sympy.S.Zero})) == 0
    }


def _at_rest(flow: Flow) -> list[Any]:
    return [sympy.Eq(reduced(rate), 0) for rate in flow.rates.values()]


def _others_fall(flow: Flow, x: sympy.Symbol) -> list[Any]:
    """The stable manifold of x's decay enters the quadrant, unless it is the origin's own axis."""
    (y,) = set(flow.states) - {x}
    return [(y > 0) | (flow.rates[y].diff(y) < 0)]

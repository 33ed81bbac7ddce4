"""Boundedness, from a function W of the states that falls wherever it is large."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.exact.certificates.combination import nonpositive_combination
from predprey.exact.certificates.flow import Flow, brief, claim, hypothesis, reduced
from predprey.exact.certificates.regions import stays_inside
from predprey.finding import Finding, all_of
from predprey.model.model import Model


def boundedness(
    model: Model,
    function: Any = None,
    bound: Any = None,
    *,
    rate: Any = None,
    conditions: Any = None,
) -> Finding:
    """Whether every positive solution enters and stays in one bounded set.

    With no `function`, a positive linear combination W of the states is searched for. Otherwise
    W is such a combination, and the claim is limsup W <= `bound`.
    It is proved by dW/dt <= rate (bound - W) or, with no `rate`,
    by dW/dt < 0 wherever W > bound; it is refuted only by an equilibrium beyond the bound.
    `conditions`, which may be `[]`, asks for all positive parameters that meet them.
    """
    flow = Flow.of(model, "the boundedness test", conditions)
    if function is None and bound is None and rate is None and conditions is None:
        return dissipative(flow)
    if function is None or bound is None:
        raise InputError("give both a function and its bound, or neither and no conditions")
    w, top = flow.formula(function), flow.formula(bound)
    speed = None if rate is None else flow.formula(rate)
    if sympy.Tuple(top, speed or 1).free_symbols & set(flow.states):
        raise InputError("the bound and the rate must not contain states")
    proof = _limit(flow, w, top, speed)
    if proof.holds:
        return proof
    at_rest = flow.check(w <= top, [sympy.Eq(f, 0) for f in flow.rates.values()])
    if at_rest.verdict != "refuted":
        return proof
    reason = "The witness is a positive equilibrium at which W exceeds the bound."
    return replace(at_rest, reason=reason, details={"W": w, "bound": top})


@lru_cache(maxsize=32)
def dissipative(flow: Flow) -> Finding:
    """Search for weights with sum(w x') <= M - sum(x), at the parameter values."""
    if flow.conditions is not None or not flow.model.is_rational:
        return Finding("undecided", None, "The search for a bound needs a rational model's values.")
    scale = dict.fromkeys(flow.states, sympy.S.One)
    terms = [*flow.rates.values(), sympy.S.NegativeOne]
    found = nonpositive_combination(sum(flow.states), terms, scale, positive=True)
    if found is None:
        return Finding("undecided", None, "No linear combination of the states gave a bound.")
    *weights, source = found
    w = sympy.Add(*map(sympy.Mul, weights, flow.states)) / weights[0]
    return _limit(flow, w, source * max(weights) / weights[0], 1 / max(weights))


def _limit(flow: Flow, w: sympy.Expr, top: sympy.Expr, speed: sympy.Expr | None) -> Finding:
    change, slopes = flow.derivative(w), [reduced(w.diff(x)) for x in flow.states]
    details = {"W": w, "dW/dt": change, "bound": top}
    linear = not any(slope.free_symbols & set(flow.states) for slope in slopes)
    weights = [linear, *(slope > 0 for slope in slopes)]
    shape = hypothesis(flow.check(weights), "W is linear, with positive weights")
    if speed is None:
        falls = flow.check(change < 0, w > top, flow.states)
        falls = hypothesis(falls, "dW/dt < 0 wherever W > bound")
    else:
        details["rate"] = speed
        falls = flow.check([speed > 0, change <= speed * (top - w)])
        falls = hypothesis(falls, "dW/dt <= rate (bound - W)")
    inside = brief(hypothesis(stays_inside(flow, flow.states), "solutions stay positive"))
    parts = {"positivity": inside, "weights": shape, "inequality": falls}
    return claim(all_of(parts), "limsup W <= bound along every positive solution", details)

"""Lyapunov functions: the usual forms, the derivative along the flow, and the check of one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.exact.certificates.flow import (
    Flow,
    Place,
    Point,
    brief,
    claim,
    coordinates,
    hypothesis,
    read_formula,
    reduced,
)
from predprey.exact.certificates.lasalle import attraction
from predprey.exact.deciding.clauses import substitute
from predprey.finding import Finding, all_of
from predprey.model.model import Model


def flow_derivative(model: Model, function: Any) -> sympy.Expr:
    """dV/dt along solutions, one term for each state, with the parameters left as symbols."""
    v, terms = read_formula(model, function), []
    for x, rate, growth in zip(model.states, model.rhs, model.per_capita, strict=True):
        terms.append(
            reduced(v.diff(x)) * rate if growth is None else reduced(x * v.diff(x)) * growth
        )
    return sympy.Add(*terms)


def volterra(model: Model, at: Place, weights: Sequence[Any] | None = None) -> sympy.Expr:
    """The weighted sum of x - x* - x* log(x/x*), which is just x where x* is zero."""
    point = coordinates(model, at)
    return _weighted(model, [volterra_term(x, c) for x, c in point.items()], weights)


def volterra_term(x: sympy.Symbol, centre: sympy.Expr) -> sympy.Expr:
    """One state's share of Volterra's function."""
    return x if centre == 0 else x - centre - centre * sympy.log(x / centre)


def quadratic(model: Model, at: Place, weights: Sequence[Any] | None = None) -> sympy.Expr:
    """The weighted sum of (x - x*)^2 / 2."""
    point = coordinates(model, at)
    return _weighted(model, [(x - c) ** 2 / 2 for x, c in point.items()], weights)


def _weighted(model: Model, terms: list[sympy.Expr], weights: Sequence[Any] | None) -> sympy.Expr:
    weights = [1] * len(terms) if weights is None else weights
    if not isinstance(weights, list | tuple) or len(weights) != len(terms):
        raise InputError(f"give a list of {len(terms)} weights, one for each state")
    return sympy.Add(*(read_formula(model, w) * t for w, t in zip(weights, terms, strict=True)))


def lyapunov(model: Model, function: Any, at: Place, conditions: Any = None) -> Finding:
    """Whether V proves that an equilibrium is stable and attracts every positive start.

    `refuted` is about V, not the equilibrium: V is not least there, or rises at the witness.
    `conditions`, which may be `[]`, asks for all positive parameters that meet them. Other symbols
    in `at` stand for the positive coordinates of any equilibrium of that form.
    """
    flow = Flow.of(model, "a Lyapunov function", conditions)
    point = {x: flow.valued(c) for x, c in coordinates(model, at).items()}
    v = flow.formula(function)
    if v.has(sympy.zoo, sympy.nan, sympy.I):
        raise InputError("the function is undefined at these parameter values")
    at_rest = [_vanishes(substitute(rate, point)) for rate in flow.rates.values()]
    if sympy.Tuple(*point.values()).free_symbols - set(model.values):
        flow = _assuming(flow, at_rest)
    rests = flow.check([*at_rest, *(c >= 0 for c in point.values() if c.is_finite is not False)])
    parts = {"equilibrium": claim(rests, "the point is a non-negative equilibrium")}
    if rests.holds:
        parts |= {"definite": _definite(flow, v, point), **attraction(flow, v, point)}
    found = all_of(parts)
    if found.holds:
        found = replace(found, reason="V shows that the point is globally asymptotically stable.")
    if conditions is None and found.evidence:
        found = replace(found, evidence="certified")
    return replace(found, details={"V": v, "dV/dt": flow.derivative(v)})


def _vanishes(rate: sympy.Expr) -> Any:
    return not rate.has(sympy.zoo, sympy.nan) and sympy.Eq(reduced(rate), 0)


def _assuming(flow: Flow, equations: list[Any]) -> Flow:
    if flow.conditions is not None:
        return replace(flow, conditions=(*flow.conditions, *equations))
    fixed = Model(dict(zip(flow.model.equations, flow.rates.values(), strict=True)))
    return Flow(fixed, tuple(equations))


def _definite(flow: Flow, v: sympy.Expr, point: Point) -> Finding:
    """V rises along each ray from the point or, failing that, is compared with its value there."""
    statement = "V is greater at every other positive state than at the point"
    elsewhere = sympy.Or(*(sympy.Ne(x, c) for x, c in point.items()))
    least = substitute(v, point)
    if least.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo) or least.is_extended_real is False:
        witness = {x.name: c for x, c in point.items()}
        return claim(replace(flow.check(False), witness=witness), "V is defined at the point")
    shares = {x: (x - c) * v.diff(x) for x, c in point.items()}
    rising = all_of({x.name: flow.check(s > 0, sympy.Ne(x, point[x])) for x, s in shares.items()})
    if not rising.holds:
        rising = flow.check(sympy.Add(*shares.values()) > 0, elsewhere)
    if rising.holds:
        return brief(claim(rising, statement))
    if v.has(sympy.Integral):
        return hypothesis(rising, statement)
    return claim(flow.check(v > least, elsewhere), statement)

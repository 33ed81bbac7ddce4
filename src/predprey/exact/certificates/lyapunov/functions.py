"""Lyapunov functions: the usual forms, the derivative along the flow, and the check of one.

Theorem (Lyapunov; Barbashin, Krasovskii and LaSalle). Let x* be an equilibrium, and let V be smooth
on the orthant with V(x) > V(x*) at every other positive state. If V meets the hypotheses in
`lasalle`, of which the first is dV/dt <= 0, then x* is stable and attracts every positive start.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.exact.certificates.bounds.followers import with_followers
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.lyapunov import lasalle_script as script
from predprey.exact.certificates.lyapunov.lasalle import lasalle_steps
from predprey.exact.certificates.lyapunov.lasalle_script import Candidate, volterra_term
from predprey.exact.certificates.point_script import write_equilibrium
from predprey.exact.certificates.reading import Place, Point, coordinates, new_names, read_formula
from predprey.exact.certificates.squares import is_positive
from predprey.exact.certificates.steps import brief, claim, hypothesis
from predprey.exact.certificates.weights import weighted_sum
from predprey.exact.deciding.clauses import substitute
from predprey.finding import Finding, all_of
from predprey.model.formulas.singular import NOT_FINITE, substituted
from predprey.model.model import CONTINUOUS, Model


def flow_derivative(model: Model, function: Any) -> sympy.Expr:
    """Return dV/dt along solutions, as one term for each state.

    Parameters
    ----------
    model : Model
        The model.
    function : str or sympy expression
        The function V of the present state.

    Returns
    -------
    sympy.Expr
        The sum of (dV/dx) x' over the states x, with the parameters left as symbols.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - 1)"}, {"K": 3})
    >>> change = pp.flow_derivative(model, "x - log(x) + y - (1 - 1/K)*log(y)")
    >>> pp.factor(change)
    -(x - 1)**2/K
    """
    model.of_kind("the derivative along a flow", *CONTINUOUS)
    v = read_formula(model, function)
    terms = []
    for x, rate, growth in zip(model.states, model.rhs, model.per_capita, strict=True):
        if growth is None:
            terms.append(reduced(v.diff(x)) * rate)
        else:  # as on paper, where (1 - x*/x) x g is written (x - x*) g
            terms.append(reduced(x * v.diff(x)) * growth)
    return sympy.Add(*terms)


def volterra(model: Model, at: Place, weights: Sequence[Any] | None = None) -> sympy.Expr:
    """Return Volterra's function, the weighted sum of x - x* - x* log(x/x*) over the states.

    The term of a state with x* = 0 is just x.

    Parameters
    ----------
    model : Model
        A model without signed states.
    at : Equilibrium or mapping
        The point x*: an equilibrium with exact coordinates, or a formula for each state. A new name
        may stand for a coordinate that has no formula.
    weights : list, optional
        A number or formula for each state. By default all are 1.

    Returns
    -------
    sympy.Expr
        The function, which `lyapunov` can check.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x - y)", "y": "y*(c*x - 1)"}, {"c": 0.5})
    >>> pp.volterra(model, {"x": 1, "y": 0}, weights=[1, "1/c"])
    x - log(x) - 1 + y/c
    """
    point = coordinates(model, at)
    if model.signed:
        raise InputError(f"Volterra's function needs positive states: {model.signed[0]} is signed")
    return _with_weights(model, at, [volterra_term(x, c) for x, c in point.items()], weights)


def quadratic(model: Model, at: Place, weights: Sequence[Any] | None = None) -> sympy.Expr:
    """Return the weighted sum of (x - x*)^2 / 2 over the states.

    Parameters
    ----------
    model : Model
        The model.
    at : Equilibrium or mapping
        The point x*, as for `volterra`.
    weights : list, optional
        A number or formula for each state. By default all are 1.

    Returns
    -------
    sympy.Expr
        The function, which `lyapunov` can check.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "1 - x", "y": "x - y"})
    >>> pp.quadratic(model, {"x": 1, "y": 1}, weights=[4, 2])
    2*(x - 1)**2 + (y - 1)**2
    """
    point = coordinates(model, at)
    return _with_weights(model, at, [(x - c) ** 2 / 2 for x, c in point.items()], weights)


def _with_weights(
    model: Model, at: Place, terms: list[sympy.Expr], weights: Sequence[Any] | None
) -> sympy.Expr:
    """Return the sum of the terms, with the weights that a user gave."""
    weights = [1] * len(terms) if weights is None else weights
    if not isinstance(weights, list | tuple) or len(weights) != len(terms):
        raise InputError(f"give a list of {len(terms)} weights, one for each state")
    return weighted_sum((read_formula(model, w, new_names(model, at)) for w in weights), terms)


def lyapunov(model: Model, function: Any, at: Place, conditions: Any = None) -> Finding:
    """Check that a function V proves an equilibrium to be globally asymptotically stable.

    V must be least at the equilibrium and never increase along solutions. Solutions must be
    bounded, and LaSalle's principle must leave only the equilibrium.

    Parameters
    ----------
    model : Model
        An autonomous model without delay.
    function : str or sympy expression
        The function V. It may leave out a state that acts on no other and decays, as the recovered
        class of an epidemic model does. It is then tested on the other equations, and that state is
        shown to converge when they do.
    at : Equilibrium or mapping
        An equilibrium with exact coordinates, or a formula for each state. New names, as in
        `{"x": "u", "y": "v"}`, stand for the positive coordinates of any equilibrium of that form.
    conditions : str, sympy relation or list of them, optional
        Conditions on the parameters, as for `positivity`. By default they have their values.

    Returns
    -------
    Finding
        It has one part for each step of the proof, and its details give V and dV/dt. The verdict
        `refuted` does not mean that the equilibrium fails to attract. It means that V is not least
        there, that V rises at the witness, or that the point is no equilibrium.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
    >>> at = {"x": "d", "y": "1 - d/K"}
    >>> found = pp.lyapunov(model, pp.volterra(model, at), at, conditions="d < K")
    >>> found.verdict, found.evidence
    ('holds', 'proof')
    >>> list(found.parts)
    ['equilibrium', 'definite', 'decreasing', 'domain', 'bounded', 'LaSalle']
    >>> pp.lyapunov(model, pp.quadratic(model, at), at).verdict
    'refuted'
    """
    flow, point, is_equilibrium = at_equilibrium(model, "a Lyapunov function", at, conditions)
    v = flow.formula(function, new_names(model, at))
    found = _checked(flow, v, point) if is_equilibrium.holds else is_equilibrium
    steps = found.parts if is_equilibrium.holds else {}
    whole = all_of({"equilibrium": is_equilibrium, **steps})
    if whole.holds:
        reason = "V shows that the point is globally asymptotically stable, by LaSalle's principle."
        work = all_of({"equilibrium": is_equilibrium, "V": found}).work
        found = replace(whole, reason=reason, work=work)
    else:
        failed = next(part for part in whole.parts.values() if part.verdict == whole.verdict)
        found = replace(whole, reason=failed.reason)
    if conditions is None and found.evidence:
        found = replace(found, evidence="certified")
    found = replace(found, details={"V": v, "dV/dt": flow.derivative(v)})
    return found if conditions is None else flow.noted(found)


def _checked(flow: Flow, v: sympy.Expr, point: Point) -> Finding:
    """Return the finding whose parts are the checks of the theorem's hypotheses on V."""
    smooth = hypothesis(flow.smooth([v], ()), "V is smooth at every positive state")
    kept = flow.drivers(lambda x: not v.has(x) and _decays(flow, x))
    left_out = [x for x in flow.states if x not in kept]
    subsystem = flow.restricted(kept) if left_out else flow
    target = {x: point[x] for x in kept}
    steps = {"definite": _definite(Candidate(subsystem, v, target), smooth)}
    steps |= lasalle_steps(subsystem, v, target) if smooth.holds else {"smooth": smooth}
    found = all_of(steps | {f"{x} follows": _follows(flow, x) for x in left_out})
    if not found.holds:
        return found
    return replace(found, work=with_followers(flow, subsystem, all_of(steps)).work)


def _decays(flow: Flow, x: sympy.Symbol) -> bool:
    """Return whether the rate of a state falls as that state rises."""
    return flow.model.is_smooth and flow.check(reduced(flow.rates[x].diff(x)) < 0).holds


def _follows(flow: Flow, x: sympy.Symbol) -> Finding:
    """Return whether x' = g - k x, so that x tends to g/k once the states in g have converged."""
    follows = flow.follows(x) and flow.regular([flow.rates[x]], flow.states).holds
    statement = f"{x} acts on no other state and decays linearly, so it converges when they do"
    return hypothesis(flow.check(follows), statement)


def at_equilibrium(
    model: Model, method: str, at: Place, conditions: Any
) -> tuple[Flow, Point, Finding]:
    """Return the flow, the point's coordinates, and whether it is a non-negative equilibrium.

    If the point has new symbols, the flow assumes that they satisfy the equations of equilibrium.
    """
    flow = Flow.of(model, method, conditions, new_names(model, at))
    point = {x: flow.valued(c) for x, c in coordinates(model, at).items()}
    rates = (substituted(rate, point) for rate in flow.rates.values())
    equations = [False if rate is None else sympy.Eq(reduced(rate), 0) for rate in rates]
    has_new_symbols = bool(sympy.Tuple(*point.values()).free_symbols - set(model.values))
    if has_new_symbols:
        # A flow with conditions has no values, so these are kept as its special cases.
        values = tuple(sympy.Eq(p, value) for p, value in model.values.items())
        special = values if conditions is None else flow.special
        flow = replace(flow, conditions=(*(flow.conditions or ()), *equations), special=special)

    def is_allowed(x: sympy.Symbol) -> Any:
        if x in flow.signed:
            return True
        return False if point[x].is_finite is False else point[x] >= 0

    claims = [*([] if has_new_symbols else equations), *map(is_allowed, point)]
    found = flow.check(claims)
    work = partial(write_equilibrium, flow, point)
    if found.verdict == "refuted":
        work = partial(script.write_no_equilibrium, flow, point, found.witness)
    return flow, point, replace(claim(found, "the point is a non-negative equilibrium"), work=work)


def _definite(candidate: Candidate, smooth: Finding) -> Finding:
    """Return whether V has a strict minimum over the orthant at the point.

    It is first asked whether V rises along every ray from the point, since (x - x*) . grad V is
    often rational when V is not. Failing that, V is compared with its value at the point.
    """
    flow, v, point = candidate.flow, candidate.function, candidate.point
    statement = "V is greater at every other positive state than at the point"
    elsewhere = sympy.Or(*(sympy.Ne(x, c) for x, c in point.items()))
    at_point = substitute(v, point)
    if at_point.has(*NOT_FINITE) or at_point.is_extended_real is False:
        witness = {x.name: c for x, c in point.items()}
        work = partial(script.write_not_least, candidate, witness)
        undefined = replace(flow.check(False), witness=witness, work=work)
        return claim(undefined, "V is defined at the point")
    if not smooth.holds:
        return hypothesis(smooth, statement)
    weights = candidate.volterra_weights
    if weights and all(is_positive(flow, weight) for weight in weights.values()):
        found = claim(flow.established(), statement)
        return replace(found, work=partial(script.write_volterra, candidate))
    terms = {x: (x - c) * v.diff(x) for x, c in point.items()}
    rising = all_of({x.name: flow.check(t > 0, sympy.Ne(x, point[x])) for x, t in terms.items()})
    work = partial(script.write_definite, candidate, rising.holds)
    if not rising.holds:
        rising = flow.check(sympy.Add(*terms.values()) > 0, elsewhere)
    if rising.holds:
        return replace(brief(claim(rising, statement)), work=work)
    if v.has(sympy.Integral):
        return hypothesis(rising, statement)
    found = claim(flow.check(v > at_point, elsewhere), statement)
    if found.verdict == "refuted":
        return replace(found, work=partial(script.write_not_least, candidate, found.witness))
    return replace(found, work=partial(script.write_least, candidate))

"""Uniform persistence in the plane, from invasion rates at the equilibria on the axes.

Theorem (Butler, Freedman and Waltman). Let a flow keep the states positive and be ultimately
bounded. Suppose that the invariant sets on the boundary are isolated and form no cycle of
connections, and that none attracts a positive start. Then there is an epsilon > 0 such that each
state has liminf >= epsilon along every positive solution.

The boundary of the quadrant is a bent line, so it carries no cycle, and solutions in it tend to
equilibria. Such an equilibrium attracts no positive start if an absent state has a positive
invasion rate there. The origin has some further tests of its own.
"""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.exact.certificates.bounds.boundedness import BOUNDED, boundedness, dissipative
from predprey.exact.certificates.bounds.regions import on_face, split_logarithm, stays_positive
from predprey.exact.certificates.flow import Flow, not_zero, reduced
from predprey.exact.certificates.planar import scripts
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.steps import brief, hypothesis, undecided
from predprey.finding import Finding, all_of
from predprey.model.model import Model

# What `_rising_near_origin` tries; both were chosen by trial.
_RADII = (sympy.Rational(1, 10**3), sympy.Rational(1, 10**9))  # of a neighbourhood of the origin
_POWERS = (1, 3, 30)  # the exponent k of a state's share of the total


def persistence(model: Model, conditions: Any = None, *, bounded: Finding | None = None) -> Finding:
    """Check that both states of every positive solution end up above one positive level.

    This is uniform persistence. The proof is that solutions are bounded, and that an absent state
    invades at every equilibrium on the axes.

    Parameters
    ----------
    model : Model
        An autonomous model with two states, rational equations and no delay.
    conditions : str, sympy relation or list of them, optional
        Conditions on the parameters, as for `positivity`. By default they have their values.
    bounded : Finding, optional
        A finding of `boundedness`, whose bound is checked again for this model and these
        conditions. By default a bound is searched for.

    Returns
    -------
    Finding
        If it is refuted, the witness is an equilibrium on an axis that attracts some positive
        starts.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
    >>> pp.persistence(model).verdict
    'holds'
    >>> pp.persistence(model.set(d=4)).witness
    {'x': 3, 'y': 0}
    >>> bounded = pp.boundedness(model, "x + y", "K*(1 + d)^2/(4*d)", rate="d", conditions=[])
    >>> pp.persistence(model, "d < K", bounded=bounded).evidence
    'proof'
    """
    flow = Flow.of(model, "the persistence test", conditions)
    if len(flow.states) != 2 or not flow.model.is_rational:
        raise InputError("the persistence test needs a rational model with two states")
    if flow.signed:
        return undecided(f"Persistence is about positive states, and {flow.signed[0]} is signed.")
    positive = stays_positive(flow)
    if not positive.holds:
        return all_of({"positivity": positive})
    refutation = _attractor_on_an_axis(flow)
    if refutation is not None:
        return refutation
    if bounded is None or BOUNDED in bounded.reason.lower():
        bounded = dissipative(flow)
    elif bounded.holds:
        total, bound, rate = map(bounded.details.get, ("W", "bound", "rate"))
        if total is None:
            raise InputError("bounded must be a finding of boundedness(...)")
        bounded = boundedness(model, total, bound, rate=rate, conditions=flow.conditions)
    return flow.noted(persists(flow, bounded))


def persists(flow: Flow, bounded: Finding) -> Finding:
    """Return whether the theorem applies to a flow, given the finding on its boundedness."""
    positive = stays_positive(flow)
    if not positive.holds:
        return positive
    parts = {
        "bounded": brief(hypothesis(bounded, "solutions are ultimately bounded")),
        "invasion": boundary_repels(flow),
    }
    found = all_of(parts)
    if not found.holds:
        return replace(found, reason=next(p.reason for p in parts.values() if not p.holds))
    reason = (
        "Both states persist: solutions are bounded, and an absent state invades at every "
        "equilibrium on the axes."
    )
    theorem = "By the theorem of Butler, Freedman and Waltman, both states persist uniformly."
    work = partial(scripts.write_in_turn, [positive, *parts.values()], theorem)
    return replace(found, reason=reason, work=work)


def _attractor_on_an_axis(flow: Flow) -> Finding | None:
    """Return a refutation, if some equilibrium on an axis is shown to attract positive starts.

    It does if an absent state x has a negative invasion rate, since the stable manifold then enters
    the quadrant. At the origin that manifold may be just the x axis, so y must decay there too.
    """
    is_equilibrium = [sympy.Eq(reduced(rate), 0) for rate in flow.rates.values()]
    for x, invasion in _invasion_rates(flow).items():
        (y,) = set(flow.states) - {x}
        manifold_enters = (y > 0) | (flow.rates[y].diff(y) < 0)
        where = [sympy.Eq(x, 0), *is_equilibrium, manifold_enters]
        found = flow.check(invasion >= 0, where, closed=flow.states)
        if found.verdict == "refuted":
            reason = (
                f"The witness is an equilibrium that attracts some positive starts: {x} dies out."
            )
            details = {f"invasion rate of {x}": invasion}
            work = partial(scripts.write_attractor_on_axis, flow, x, found.witness)
            return replace(found, reason=reason, details=details, work=work)
    return None


def boundary_repels(flow: Flow, spared: Any = None) -> Finding:
    """Return whether no equilibrium on the axes attracts a positive start.

    An equilibrium at which the statement `spared` is true is exempt.
    """
    invasion = _invasion_rates(flow)
    exempt = sympy.false if spared is None else sympy.S(spared)
    # Each rate is f + g log(its state), and g is 0 in most models.
    f, g = {}, {}
    for x in flow.states:
        f[x], g[x] = split_logarithm(flow, x)

    parts = {}
    rates_along_axes = []
    for x, y in (flow.states, flow.states[::-1]):
        along_axis = on_face(f[y], x) + on_face(g[y], x) * sympy.log(y)
        rates_along_axes.append(along_axis)
        is_equilibrium = [sympy.Eq(on_face(f[x], x), 0), sympy.Eq(along_axis, 0)]
        invades = invasion[x] > 0 if x in invasion else False
        is_exempt = exempt.xreplace({x: sympy.S.Zero})
        parts[f"{x} = 0"] = flow.check(sympy.Or(invades, is_exempt), is_equilibrium)

    is_equilibrium = [sympy.Eq(on_face(f[x], *flow.states), 0) for x in flow.states]
    is_exempt = exempt.xreplace(dict.fromkeys(flow.states, sympy.S.Zero))
    parts["origin"] = flow.check(_origin_repels(flow, invasion) | is_exempt, is_equilibrium)
    details = {
        f"invasion rate of {x}": rate if g[x] == 0 else -rate * sympy.log(x)
        for x, rate in invasion.items()
    }
    rising = None if parts["origin"].holds else _rising_near_origin(flow)
    if rising is not None:
        details["tends to 0 at the origin, but rises near it"] = rising[0]
        # The origin must still be isolated, so neither axis may consist of equilibria.
        isolated = {str(i): not_zero(flow, rate) for i, rate in enumerate(rates_along_axes)}
        parts["origin"] = all_of(isolated)
    which = "every" if spared is None else "every other"
    statement = f"an absent state invades at {which} equilibrium on the axes"
    found = hypothesis(replace(all_of(parts), parts={}), statement, details)
    return replace(
        found, work=partial(scripts.write_boundary, flow, list(invasion), spared, rising)
    )


def _origin_repels(flow: Flow, invasion: Point) -> Any:
    """Return a condition under which no positive solution tends to the origin.

    It is that one state invades; or that two states that produce each other grow together, as
    juveniles and adults may; or that x' = c x^2 + ... with c > 0 while y decays exponentially.
    """
    at_origin = {x: on_face(rate, *flow.states) for x, rate in invasion.items()}
    alternatives = [rate > 0 for rate in at_origin.values()]
    if not at_origin and flow.smooth(flow.rates.values(), flow.states).holds:
        a, b, c, d = (
            on_face(f.diff(x), *flow.states) for f in flow.rates.values() for x in flow.states
        )
        # By Perron's theorem, the unstable eigenvalue of such a Jacobian has a positive vector.
        alternatives.append((b > 0) & (c > 0) & ((a + d > 0) | (a * d < b * c)))
    if len(at_origin) == 2 and flow.model.is_rational:
        for x, y in (flow.states, flow.states[::-1]):
            curvature = on_face(flow.rates[x].diff(x, 2), x, y)
            alternatives.append(sympy.Eq(at_origin[x], 0) & (curvature > 0) & (at_origin[y] < 0))
    return sympy.Or(*alternatives)


def _rising_near_origin(flow: Flow) -> tuple[sympy.Expr, sympy.Rational] | None:
    """Return a function (x/(x + y))^k (x + y), and a radius within which it rises; or None.

    It is positive in the quadrant and tends to 0 at the origin, so no solution can tend there.
    """
    if flow.conditions is not None:
        return None
    total = sum(flow.states)
    for k, x, radius in product(_POWERS, flow.states, _RADII):
        growth = flow.derivative(k * sympy.log(x) + (1 - k) * sympy.log(total))
        if flow.check(growth > 0, [state < radius for state in flow.states]).holds:
            return x**k * total ** (1 - k), radius
    return None


def _invasion_rates(flow: Flow) -> Point:
    """Return x'/x in the limit x -> 0, for each state x that stays zero once it is zero.

    With a term in x log(x) that limit is infinite, and the coefficient of -log(x) is given instead.
    """
    rates = {}
    for x in flow.states:
        f, g = split_logarithm(flow, x)
        if on_face(f, x) == 0:
            dominant = f if g == 0 else -g
            rates[x] = on_face(dominant.diff(x), x)
    return rates

"""Exclude closed orbits from the positive quadrant with a Dulac function.

Theorem (Bendixson and Dulac). Let the planar field f and a function B be continuously
differentiable on a simply connected region. If div(B f) keeps one sign there, and vanishes on no
open set, then the region contains no closed orbit, and no closed loop of orbits and equilibria.

We require that B is never 0, and test div(B f)/B = div f + d(log B)/dt. For a product of powers
that is linear in the exponents, which can therefore be searched for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.exact.algebra.polynomials import Ring, irreducible_factors
from predprey.exact.certificates.bounds.ceilings import last_zero
from predprey.exact.certificates.bounds.regions import on_face
from predprey.exact.certificates.combination import chart_below, nonpositive_combination
from predprey.exact.certificates.flow import Flow, not_zero, reduced
from predprey.exact.certificates.planar.scripts import write_dulac
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.steps import claim, hypothesis, undecided
from predprey.finding import Finding, all_of
from predprey.model.model import Model


def dulac(model: Model, function: Any = None, conditions: Any = None) -> Finding:
    """Check by Dulac's criterion that no closed orbit lies in the positive quadrant.

    The criterion is that div(B f) keeps one sign and vanishes on no open set, where f is the vector
    field. A signed state ranges over all numbers.

    Parameters
    ----------
    model : Model
        An autonomous model with two states and no delay.
    function : str or sympy expression, optional
        The function B. By default one is searched for, among products of powers of the states, of
        their exponentials and of the model's denominators.
    conditions : str, sympy relation or list of them, optional
        Conditions on the parameters, as for `positivity`. They need a function.

    Returns
    -------
    Finding
        Its details give B and div(B f)/B. A function that fails does not show that there is a
        closed orbit, so the verdict is then `undecided`.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
    >>> pp.dulac(model).verdict
    'holds'
    >>> found = pp.dulac(model, "1/(x*y)", conditions=[])
    >>> found.evidence, found.details["div(B f)/B"]
    ('proof', -x/K)
    """
    flow = Flow.of(model, "Dulac's criterion", conditions)
    if len(flow.states) != 2:
        raise InputError("Dulac's criterion needs a model with two states")
    if function is None and conditions is not None:
        raise InputError("a statement for all parameters needs the Dulac function")
    if function is None:
        return no_closed_orbit(flow, dict.fromkeys(flow.states, sympy.S.One))
    return flow.noted(_criterion(flow, flow.formula(function), {}, either_sign=True))


def no_closed_orbit(
    flow: Flow, scale: Point, sides: Sequence[sympy.Expr] = (), chart: Point | None = None
) -> Finding:
    """Return the result of a search for a Dulac function B > 0 with negative divergence.

    `scale` is a typical state. If the flow has a region, `sides` are formulas that are positive in
    it, and may be factors of B, and `chart` maps the orthant onto it.
    """
    regions = [{}] if chart or flow.signed else _regions(flow)
    for ceilings in regions:
        for guess, factors in _families(flow, sides):
            function = _improved(flow, guess, factors, scale, chart or chart_below(ceilings))
            if function is None:
                continue
            found = _criterion(flow, function, ceilings, either_sign=False)
            if found.holds:
                return found
    return undecided("No Dulac function was found.")


def _improved(
    flow: Flow, guess: sympy.Expr, factors: list[sympy.Expr], scale: Point, chart: Point
) -> sympy.Expr | None:
    """Return the guess times powers of the factors that seem to give div(B f) <= 0, or None."""
    if not factors:
        return guess
    terms = [flow.derivative(sympy.expand_log(sympy.log(p), force=True)) for p in factors]
    base = _divergence(flow, guess)
    exponents = nonpositive_combination(base, terms, scale, positive=False, chart=chart)
    if exponents is None:
        return None
    return guess * sympy.Mul(*map(sympy.Pow, factors, exponents))


def _families(
    flow: Flow, sides: Sequence[sympy.Expr]
) -> Iterator[tuple[sympy.Expr, list[sympy.Expr]]]:
    """Yield first guesses at B, each with the factors whose powers may improve it."""
    x, y = flow.states
    per_capita = zip(flow.states, flow.model.per_capita, strict=True)
    divisors = [s for s, growth in per_capita if growth is not None and s not in flow.signed]
    usual = 1 / sympy.Mul(*divisors)  # 1/(x y) for a Kolmogorov model
    # In a Gause model, B = 1/(the prey eaten) leaves a divergence whose sign depends on the prey
    # alone. Either state may be the predator.
    eaten = [
        reduced(-predator * flow.rates[prey].diff(predator)) for prey, predator in ((x, y), (y, x))
    ]
    gause = [1 / amount for amount in eaten if amount != 0]
    if flow.conditions is not None or flow.signed:  # the search needs numbers, and positive states
        for guess in [usual, *gause]:
            yield guess, []
        return
    ring = Ring.of(flow.rates.values(), flow.states)
    denominators = irreducible_factors(*(ring.fraction(f)[1] for f in flow.rates.values()))
    candidates = dict.fromkeys([x, y, *sides, *map(ring.expression, denominators)])
    factors = [factor for factor in candidates if factor.has(x, y)]
    for predator, amount in zip((y, x), eaten, strict=True):
        is_gause = amount != 0 and not reduced(amount / predator).has(predator)
        if is_gause and not reduced(flow.rates[predator] / predator).has(predator):
            yield 1 / amount, [predator]
    yield usual, factors
    if not flow.model.is_rational:
        for guess in gause:
            yield guess, [x, y]
    yield usual, [*factors, sympy.exp(x), sympy.exp(y)]


def _regions(flow: Flow) -> Iterator[Point]:
    """Yield regions that contain every closed orbit, each as upper bounds on some states.

    The first is the whole quadrant. The second ends at the levels from which a state only falls.
    """
    yield {}
    ceilings = {}
    for x, other in (flow.states, flow.states[::-1]):
        alone = on_face(flow.rates[x], other)
        level = None if alone.has(sympy.zoo, sympy.nan) else last_zero(alone, x)
        if level and flow.check(flow.rates[x] < 0, x >= level).holds:
            ceilings[x] = level
    if ceilings:
        yield ceilings


def _divergence(flow: Flow, function: sympy.Expr) -> sympy.Expr:
    """Return div(B f)/B, taken factor by factor so that powers and exponentials cancel."""
    total = sympy.Add(*(rate.diff(x) for x, rate in flow.rates.items()))
    for factor in sympy.Mul.make_args(function):
        base, exponent = factor.as_base_exp()
        total += flow.derivative(exponent * sympy.log(base))
    return reduced(total)


def _criterion(flow: Flow, function: sympy.Expr, ceilings: Point, either_sign: bool) -> Finding:
    """Return the check of the theorem for one function B, below the ceilings.

    Unless `either_sign` is true, div(B f)/B must not be positive.
    """
    if function == 0:
        raise InputError("a Dulac function must not be zero")
    divergence = _divergence(flow, function)
    where = [x < level for x, level in ceilings.items()]
    sign, one_sign = -1, flow.check(divergence <= 0, where)
    if not one_sign.holds and either_sign:
        nonnegative = flow.check(divergence >= 0, where)
        if nonnegative.holds:
            sign, one_sign = 1, nonnegative
    # If the inverse of each factor is smooth too, B is never 0.
    inverses = [1 / factor.as_base_exp()[0] for factor in sympy.Mul.make_args(function)]
    parts = {
        "smooth": flow.smooth([*flow.rates.values(), function, *inverses], ()),
        "sign": hypothesis(one_sign, "the divergence keeps one sign"),
        "not zero": hypothesis(not_zero(flow, divergence), "the divergence is 0 on no open set"),
    }
    details: dict[str, Any] = {"B": function, "div(B f)/B": divergence}
    if where or flow.region:
        details["closed orbits could lie only in"] = sympy.And(*where, *flow.region)
    place = "where the unsigned states are positive" if flow.signed else "in the positive quadrant"
    found = claim(all_of(parts), f"no closed orbit lies {place}, by Dulac's criterion", details)
    if not found.holds:
        missing = next(part for part in parts.values() if not part.holds)
        return replace(found, reason=f"Dulac's criterion was tried. {missing.reason}")
    return replace(found, work=partial(write_dulac, flow, function, divergence, sign, ceilings))

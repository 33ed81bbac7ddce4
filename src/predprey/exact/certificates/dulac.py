"""Exclude closed orbits from the positive quadrant with a Dulac function."""

from collections.abc import Iterator
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.exact.certificates.combination import nonpositive_combination
from predprey.exact.certificates.flow import Flow, Point, claim, hypothesis, reduced
from predprey.exact.deciding.clauses import substitute
from predprey.exact.elimination import real_solutions
from predprey.exact.polynomials import Ring, irreducible_factors
from predprey.finding import Finding, all_of
from predprey.model.model import Model


def dulac(model: Model, function: Any = None, conditions: Any = None) -> Finding:
    """Whether div(B f) keeps one sign, so that no closed orbit lies in the positive quadrant.

    With no `function`, B is searched for among products of powers of the states and of the model's
    denominators. A B that fails refutes nothing, so the verdict is then `undecided`. `conditions`,
    which may be `[]`, asks for all positive parameters that meet them, and needs a function.
    """
    flow = Flow.of(model, "Dulac's criterion", conditions)
    if len(flow.states) != 2 or not flow.model.is_rational:
        raise InputError("Dulac's criterion needs a rational model with two states")
    if function is None and conditions is not None:
        raise InputError("a statement for all parameters needs the Dulac function")
    if function is None:
        return no_closed_orbit(flow, dict.fromkeys(flow.states, sympy.S.One))
    return _criterion(flow, flow.formula(function), {})


def no_closed_orbit(flow: Flow, scale: Point) -> Finding:
    """Search for a Dulac function with negative divergence; `scale` is a typical state."""
    x, y = flow.states
    ring = Ring(flow.states)
    poles = (p for f in flow.rates.values() for p in irreducible_factors(ring.fraction(f)[1]))
    factors = list(dict.fromkeys([x, y, *map(ring.expression, poles)]))
    growing = [s for s, g in zip(flow.states, flow.model.per_capita, strict=True) if g is not None]
    start = 1 / sympy.Mul(*growing)
    for ceilings in _regions(flow):
        squeeze = {s: top * s / (top + s) for s, top in ceilings.items()}  # onto 0 < s < top
        for powers in (factors, [*factors, sympy.exp(x), sympy.exp(y)]):
            terms = [flow.derivative(sympy.expand_log(sympy.log(p), force=True)) for p in powers]
            base, *terms = (substitute(e, squeeze) for e in [_divergence(flow, start), *terms])
            exponents = nonpositive_combination(base, terms, scale, positive=False)
            if exponents is not None:
                function = start * sympy.Mul(*map(sympy.Pow, powers, exponents))
                if (found := _criterion(flow, function, ceilings)).holds:
                    return found
    return Finding("undecided", None, "No Dulac function was found.")


def _regions(flow: Flow) -> Iterator[Point]:
    """The quadrant; then the part of it below the levels at and above which a state only falls."""
    yield {}
    ceilings = {}
    for x, other in (flow.states, flow.states[::-1]):
        alone = reduced(substitute(flow.rates[x], {other: sympy.S.Zero}))
        if alone == 0 or alone.has(sympy.zoo, sympy.nan):
            continue
        levels = [p.exact[x] for p in real_solutions([alone], [x], nonnegative=[x]).points]
        if levels and levels[-1] != 0:
            top = levels[-1]
            top = top if top.is_Rational else sympy.Rational(f"{1.001 * float(top):.4g}")
            if flow.check(flow.rates[x] < 0, x >= top).holds:
                ceilings[x] = top
    if ceilings:
        yield ceilings


def _divergence(flow: Flow, function: sympy.Expr) -> sympy.Expr:
    """div(B f) / B, taken factor by factor so that powers and exponentials cancel."""
    total = sympy.Add(*(rate.diff(x) for x, rate in flow.rates.items()))
    for factor in sympy.Mul.make_args(function):
        base, exponent = factor.as_base_exp()
        total += flow.derivative(exponent * sympy.log(base))
    return reduced(total)


def _criterion(flow: Flow, function: sympy.Expr, ceilings: Point) -> Finding:
    if function == 0:
        raise InputError("a Dulac function must not be zero")
    divergence, where = _divergence(flow, function), [x < top for x, top in ceilings.items()]
    signed = flow.check(divergence <= 0, where)
    if not signed.holds and (opposite := flow.check(divergence >= 0, where)).holds:
        signed = opposite
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(function)]
    slopes = [*map(function.diff, flow.states), *(1 / base for base in bases)]
    parts = {
        "smooth": flow.regular([*flow.rates.values(), function, *slopes], ()),
        "sign": hypothesis(signed, "the divergence keeps one sign"),
        "not zero": hypothesis(_not_zero(flow, divergence), "it vanishes on no open set"),
    }
    details: dict[str, Any] = {"B": function, "div(B f)/B": divergence}
    if ceilings:
        details["closed orbits could lie only in"] = sympy.And(*where)
    return claim(all_of(parts), "no closed orbit or loop lies in the positive quadrant", details)


def _not_zero(flow: Flow, divergence: sympy.Expr) -> Finding:
    """A rational function vanishes on no open set if one coefficient of its numerator is not 0."""
    ring = Ring.of([divergence], flow.states)
    if any(part.free_symbols & set(flow.states) for part in ring.generators[2:]):
        return flow.check(sympy.Ne(divergence, 0))
    groups: dict[Any, Any] = {}
    for powers, c in ring.fraction(divergence)[0].terms():
        groups.setdefault(powers[:2], {})[(0, 0, *powers[2:])] = c
    numbers = (ring.expression(ring.context.from_dict(group)) for group in groups.values())
    return flow.check(sympy.Or(*(sympy.Ne(c, 0) for c in numbers)))

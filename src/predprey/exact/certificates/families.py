"""Search the classical families for a Lyapunov function, at the parameter values."""

from collections.abc import Iterator, Mapping
from itertools import permutations

import sympy

from predprey.exact.certificates.combination import nonpositive_combination
from predprey.exact.certificates.flow import Flow, Point, reduced
from predprey.exact.certificates.lyapunov import volterra_term
from predprey.exact.deciding.clauses import substitute
from predprey.exact.deciding.witness import sign

Family = tuple[str, Point, Point]  # a name, each state's term, and the weights that are fixed


def decreasing_functions(flow: Flow, point: Point) -> Iterator[tuple[str, sympy.Expr]]:
    """Named functions, least at the point, that are proved never to increase along the flow."""
    scale = {x: c if c != 0 else sympy.S.One for x, c in point.items()}
    seen = []
    for name, terms, fixed in _families(flow, point):
        if (terms, fixed) in seen:
            continue
        seen.append((terms, fixed))
        base = sympy.Add(*(weight * terms[x] for x, weight in fixed.items()))
        free = [term for x, term in terms.items() if x not in fixed]
        changes = [flow.derivative(term) for term in free]
        weights = nonpositive_combination(flow.derivative(base), changes, scale, positive=True)
        if weights is not None:
            yield name, base + sympy.Add(*map(sympy.Mul, weights, free))


def _families(flow: Flow, point: Point) -> Iterator[Family]:
    for states in dict.fromkeys([_drivers(flow.rates), flow.states]):
        logarithmic = {x: volterra_term(x, point[x]) for x in states}
        first = {states[0]: sympy.S.One}
        yield "Volterra's function", logarithmic, _balanced(flow, point, logarithmic)
        yield "Volterra's function", logarithmic, first
        for prey, predator in permutations([x for x in states if point[x] != 0], 2):
            if (term := _integral(flow, point, prey, predator)) is not None:
                fixed = dict.fromkeys([prey, predator], sympy.S.One)
                yield "The integral form for Gause models", logarithmic | {prey: term}, fixed
        inverse = {x: sympy.log(x / c) + c / x - 1 if (c := point[x]) != 0 else x for x in states}
        yield "Korobeinikov's function", inverse, _balanced(flow, point, inverse)
        yield "A quadratic function", {x: (x - point[x]) ** 2 for x in states}, first


def _drivers(rates: Mapping[sympy.Symbol, sympy.Expr]) -> tuple[sympy.Symbol, ...]:
    """The states that are left when those that act on no other are dropped, one by one."""
    for x in reversed(list(rates)):
        others = {y: rate for y, rate in rates.items() if y != x}
        if others and not any(rate.has(x) for rate in others.values()):
            return _drivers(others)
    return tuple(rates)


def _balanced(flow: Flow, point: Point, terms: Point) -> Point:
    """Weights that cancel the cross terms of dV/dt at the point, along a tree of +/- links."""

    def coupling(x: sympy.Symbol, y: sympy.Symbol) -> sympy.Expr:
        return reduced(substitute(terms[x].diff(x, 2) * flow.rates[x].diff(y), point))

    present = [x for x in terms if point[x] != 0]
    linked = present[:1] or list(terms)[:1]
    weights = {linked[0]: sympy.S.One}
    for x in linked:
        for y in (y for y in present if y not in weights):
            if sign(coupling(x, y) * coupling(y, x)) == -1:
                weights[y] = reduced(-weights[x] * coupling(x, y) / coupling(y, x))
                linked.append(y)
    return weights


def _integral(flow: Flow, point: Point, x: sympy.Symbol, y: sympy.Symbol) -> sympy.Expr | None:
    """The integral of (growth of y) / (consumption of x), if y eats x."""
    others = {state: c for state, c in point.items() if state != x}
    consumption = reduced(substitute(-flow.rates[x].diff(y), others))
    growth = reduced(substitute(flow.rates[y] / y, others))
    if any(sign(substitute(e, point)) != 1 for e in (consumption, growth.diff(x))):
        return None
    s = sympy.Dummy("s")
    return sympy.Integral(substitute(reduced(growth / consumption), {x: s}), (s, point[x], x))

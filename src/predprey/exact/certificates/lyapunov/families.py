"""The classical families of Lyapunov functions, and a search among them.

Each candidate is a sum of terms with positive weights, and is least at the equilibrium x*. The term
of a state x is one of these:

- Volterra's x - x* - x* log(x/x*), for mass action;
- Korobeinikov's log(x/x*) + x*/x - 1, for Leslie-Gower models;
- the integral from x* to x of (growth of the predator)/(its consumption), for the prey of a Gause
  model;
- the square (x - x*)^2, or that of the total population less its value at x*.

This module only proposes functions. The proof is in `lasalle`.
"""

from collections.abc import Iterator
from functools import partial
from itertools import permutations
from typing import NamedTuple

import sympy

from predprey.exact.certificates.bounds.regions import on_face
from predprey.exact.certificates.combination import nonpositive_combination
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.lyapunov.lasalle_script import volterra_term
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import is_positive
from predprey.exact.certificates.weights import weighted_sum, weights_along_tree
from predprey.exact.deciding.clauses import substitute
from predprey.exact.deciding.evaluation import sign


class _Family(NamedTuple):
    """Each state's term, and the weights that are `fixed`. The others are to be searched for."""

    name: str
    terms: Point
    fixed: Point

    @property
    def fixed_part(self) -> sympy.Expr:
        """The sum of the terms whose weights are fixed."""
        return sympy.Add(*(weight * self.terms[x] for x, weight in self.fixed.items()))


def decreasing_functions(flow: Flow, point: Point) -> Iterator[tuple[str, sympy.Expr]]:
    """Yield named functions whose weights were found so that dV/dt <= 0, at the given values."""
    scale = {x: abs(c) if c != 0 else sympy.S.One for x, c in point.items()}
    seen = []
    for family in _families(flow, point):
        if (family.terms, family.fixed) in seen:
            continue
        seen.append((family.terms, family.fixed))
        free = [term for x, term in family.terms.items() if x not in family.fixed]
        changes = [flow.derivative(term) for term in free]
        base = flow.derivative(family.fixed_part)
        weights = nonpositive_combination(base, changes, scale, positive=True)
        if weights is not None:
            yield family.name, family.fixed_part + weighted_sum(weights, free)


def classical_functions(flow: Flow, point: Point) -> Iterator[tuple[str, sympy.Expr]]:
    """Yield named candidates whose weights need no search, so that parameters may be symbols."""
    for family in _families(flow, point):
        if len(family.fixed) == len(family.terms):
            yield family.name, family.fixed_part


def _families(flow: Flow, point: Point) -> Iterator[_Family]:
    """Yield the families in the order of trial."""
    if flow.signed:
        name = "A sum of squares and Volterra's terms"
        terms = {
            x: (x - c) ** 2 / 2 if x in flow.signed else volterra_term(x, c)
            for x, c in point.items()
        }
        yield _Family(name, terms, _cancelling_cross_terms(flow, point, terms))
        yield _Family(name, terms, {flow.states[0]: sympy.S.One})
        return
    yield from _with_total(flow, point)
    # First without the states that act on no other, and then with them.
    for states in dict.fromkeys([tuple(flow.drivers()), flow.states]):
        only_first = {states[0]: sympy.S.One}
        terms = {x: volterra_term(x, point[x]) for x in states}
        yield _Family("Volterra's function", terms, _cancelling_cross_terms(flow, point, terms))
        yield _Family("Volterra's function", terms, only_first)
        for prey, predator in permutations([x for x in states if point[x] != 0], 2):
            integral = _gause_term(flow, point, prey, predator)
            if integral is not None:
                fixed = dict.fromkeys([prey, predator], sympy.S.One)
                yield _Family("The integral form for Gause models", terms | {prey: integral}, fixed)
        terms = {x: _korobeinikov_term(x, point[x]) for x in states}
        yield _Family("Korobeinikov's function", terms, _cancelling_cross_terms(flow, point, terms))
        yield _Family("A quadratic function", {x: (x - point[x]) ** 2 for x in states}, only_first)


def _with_total(flow: Flow, point: Point) -> Iterator[_Family]:
    """Yield families in which the square of the total population replaces one state's term.

    They suit models such as SIRS, in which losses return and the total has a linear rate.
    """
    total = sympy.Add(*flow.states)
    change = flow.derivative(total)
    with_inflow = [x for x, rate in flow.rates.items() if on_face(rate, x) != 0]
    inflows = sympy.Tuple(*(on_face(flow.rates[x], x) for x in with_inflow))
    has_returning_losses = inflows.has(*flow.states)
    if any(change.diff(x).has(*flow.states) for x in flow.states):
        return
    if not has_returning_losses or len(with_inflow) >= len(point):
        return
    if tuple(flow.drivers()) != flow.states:
        return
    square = (total - sympy.Add(*point.values())) ** 2 / 2
    for replaced in with_inflow:
        terms = {
            x: (x - c) ** 2 / 2 if x in with_inflow else _infected_term(flow, point, x, replaced)
            for x, c in point.items()
        }
        name, weights = (
            "A function of the total population",
            _total_weights(flow, point, terms, replaced),
        )
        terms[replaced] = square
        yield _Family(name, terms, weights)
        yield _Family(name, terms, {replaced: sympy.S.One})


def _total_weights(flow: Flow, point: Point, terms: Point, total: sympy.Symbol) -> Point:
    """Return weights that cancel the cross terms, with the state `total` standing for the total.

    If the total acts on a state that does not act on it, as in an epidemic that kills nobody, that
    cross term cannot cancel. The total then gets a weight large enough to outweigh it.
    """
    others = [x for x in flow.states if x != total]
    rates = flow.rates | {total: sympy.Add(*flow.rates.values())}
    rates = {x: reduced(f.xreplace({total: total - sum(others)})) for x, f in rates.items()}
    centre = point | {total: sympy.Add(*point.values())}
    ordered = {x: terms[x] for x in [*others, total]}
    weights = _cancelling_cross_terms(flow, centre, ordered, rates)
    if total in weights or rates[total].has(*others) or rates[total].diff(total) == 0:
        return weights
    weights[total] = sympy.S.Zero
    for x in others:
        cross, own = (_cross_term(centre, terms, rates, x, y) for y in (total, x))
        if x in weights and own != 0:
            weights[total] += reduced(weights[x] * cross**2 / own / rates[total].diff(total))
    return weights if weights[total] != 0 else {}


def _infected_term(
    flow: Flow, point: Point, x: sympy.Symbol, susceptible: sympy.Symbol
) -> sympy.Expr:
    """Return the integral of (x - x*)/(the force of infection), if that force is nonlinear in x.

    Otherwise return Volterra's term, which is that integral for the force x.
    """
    force = reduced(flow.rates[x].diff(susceptible))
    if point[x] == 0 or force.free_symbols & set(flow.states) != {x} or not force.diff(x).has(x):
        return volterra_term(x, point[x])
    return _integral((x - point[x]) / force, x, point[x])


def _gause_term(
    flow: Flow, point: Point, prey: sympy.Symbol, predator: sympy.Symbol
) -> sympy.Expr | None:
    """Return the integral of (growth of the predator)/(its consumption) over the prey.

    The result is None unless, at the point, the predator eats that prey and gains from it.
    """
    others = {state: c for state, c in point.items() if state != prey}
    consumption = reduced(substitute(-flow.rates[prey].diff(predator), others))
    growth = reduced(substitute(flow.rates[predator] / predator, others))
    if not all(_is_positive(flow, substitute(e, point)) for e in (consumption, growth.diff(prey))):
        return None
    growth -= substitute(growth, point)  # which is 0, though perhaps only by the point's equations
    return _integral(reduced(growth / consumption), prey, point[prey])


def _korobeinikov_term(x: sympy.Symbol, coordinate: sympy.Expr) -> sympy.Expr:
    return x if coordinate == 0 else sympy.log(x / coordinate) + coordinate / x - 1


def _integral(integrand: sympy.Expr, x: sympy.Symbol, start: sympy.Expr) -> sympy.Expr:
    """Return the integral of a formula in x, from `start` to x, unevaluated."""
    s = sympy.Dummy("s")
    return sympy.Integral(substitute(integrand, {x: s}), (s, start, x))


def _cross_term(
    point: Point, terms: Point, rates: Point, x: sympy.Symbol, y: sympy.Symbol
) -> sympy.Expr:
    """Return the coefficient of (x - x*)(y - y*) that the term of x gives dV/dt near the point."""
    return reduced(substitute(terms[x].diff(x, 2) * rates[x].diff(y), point))


def _cancelling_cross_terms(
    flow: Flow, point: Point, terms: Point, rates: Point | None = None
) -> Point:
    """Return weights that cancel the terms (x - x*)(y - y*) of dV/dt near the point.

    Positive weights can do that for two states that affect each other with opposite signs, as a
    predator and its prey do. Other states get no weight here. `rates` may replace the flow's.
    """
    cross_term = partial(_cross_term, point, terms, rates or flow.rates)

    def ratio(x: sympy.Symbol, y: sympy.Symbol) -> sympy.Expr | None:
        from_x, from_y = cross_term(x, y), cross_term(y, x)
        return -from_x / from_y if _is_positive(flow, -from_x * from_y) else None

    present = [x for x in terms if point[x] != 0]
    return weights_along_tree(present or list(terms)[:1], ratio)


def _is_positive(flow: Flow, value: sympy.Expr) -> bool:
    """Return whether a number, or a formula in the parameters, is shown to be positive."""
    if value.has(sympy.zoo, sympy.nan):
        return False
    return sign(value) == 1 if value.is_number else is_positive(flow, value)

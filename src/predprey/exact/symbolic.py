"""Equilibria as formulas in the parameters, with the conditions under which they exist.

The equations are factored and made triangular by substitution and pseudo-division. The result is
right for generic parameter values: special ones that make a coefficient vanish are left to
`equilibria`, which works at given values.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import sympy

from predprey import display
from predprey.errors import InputError, TooLargeError
from predprey.exact.polynomials import (
    Polynomial,
    Ring,
    Univariate,
    coefficients,
    factor,
    irreducible_factors,
    times,
)
from predprey.model.model import Model, is_rational

MAX_STEPS = 2000
MAX_TERMS = 600  # nobody can read more


@dataclass(frozen=True)
class SymbolicEquilibrium:
    """A formula for each state, which is a non-negative equilibrium when the `conditions` hold.

    A state that stands for itself has no closed form: it is a root of the `polynomials`, or free if
    there are none. A closed form with a square root keeps its quadratic in `polynomials`.
    """

    state: Mapping[sympy.Symbol, sympy.Expr]
    conditions: tuple[sympy.Basic, ...]
    polynomials: tuple[Univariate, ...] = ()


class SymbolicEquilibria(display.Tabular, tuple[SymbolicEquilibrium, ...]):
    """The symbolic equilibria of a model, those with fewest species first."""

    def table(self) -> display.Table:
        """One row for each equilibrium."""
        rows = []
        for e in self:
            implicit = [p for p in e.polynomials if e.state[p.variable] == p.variable]
            needs = [*(sympy.Eq(p.expr, 0) for p in implicit), *e.conditions]
            rows.append([*e.state.values(), needs[0] if len(needs) == 1 else needs or "always"])
        return display.Table([*(self[0].state if self else ()), "exists when"], rows)


def symbolic_equilibria(model: Model) -> SymbolicEquilibria:
    """Closed forms up to quadratics, and beyond them the eliminated polynomial.

    Parameters are taken to be positive, except those whose value is negative. A parameter in an
    exponent keeps its value.
    """
    model = model.without_delay().ordinary("the search for equilibria")
    in_exponents = set().union(*(p.exp.free_symbols for p in model.rhs.atoms(sympy.Pow)))
    rates = model.rhs.xreplace({s: v for s, v in model.values.items() if s in in_exponents})
    ring = Ring.of(rates, first=model.states)
    if any(g.has(*model.states) and not is_rational(g) for g in ring.generators):
        raise InputError("symbolic equilibria need equations that are ratios of polynomials")
    tops, bottoms = zip(*map(ring.fraction, rates), strict=True)
    positive = {symbol for symbol, value in model.values.items() if value >= 0}
    found: list[SymbolicEquilibrium] = []
    search = _Triangulation(ring, len(model.states))
    for solved, rest in search.cases(list(tops), search.factors(bottoms)):
        for state, polynomials, conditions in _closed_forms(ring, model.states, solved, rest):
            unknown = {x for x, value in state.items() if value == x}
            signs = [_positive(v, positive | unknown) for v in state.values() if v != 0]
            signs += [x > 0 for x in model.states if x in unknown]
            needed = tuple(dict.fromkeys(c for c in conditions + signs if c != sympy.true))
            equilibrium = SymbolicEquilibrium(state, needed, polynomials)
            clash = any(c == sympy.false or (c.rhs > c.lhs) in needed for c in needed)
            if not clash and equilibrium not in found:
                found.append(equilibrium)
    found.sort(key=lambda e: sum(2**10 + 2**i for i, v in enumerate(e.state.values()) if v != 0))
    return SymbolicEquilibria(found)


Solved = list[tuple[int, Polynomial, Polynomial]]  # state number, numerator, denominator


class _Triangulation:
    def __init__(self, ring: Ring, states: int) -> None:
        self.ring, self.states, self.steps = ring, range(states), count()

    def factors(self, polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        """The irreducible factors in which a state appears."""
        found = [f for p in polynomials for f in irreducible_factors(p)]
        return sorted((f for f in found if any(f.degrees()[i] for i in self.states)), key=len)

    def cases(
        self, system: list[Polynomial], nonzero: list[Polynomial]
    ) -> Iterator[tuple[Solved, list[Polynomial]]]:
        """Disjoint cases, each as states solved in terms of later ones, and the equations left."""
        system = [p for i, p in enumerate(system) if p != 0 and p not in system[:i]]
        if next(self.steps) > MAX_STEPS or any(len(p) > MAX_TERMS for p in system):
            raise TooLargeError("the symbolic equilibria are too large to write down")
        for i, p in enumerate(system):
            factors = [f for f in self.factors([p]) if f not in nonzero]
            if factors != [p]:
                for j, f in enumerate(factors):
                    yield from self.cases([*system[:i], f, *system[i + 1 :]], nonzero + factors[:j])
                return
        pivots = [
            (degree, len(self.factors(coefficients(p, x)[-1:])), len(p), i, x)
            for i, p in enumerate(system)
            for x in self.states
            if (degree := p.degrees()[x]) == 1
            or (degree > 1 and sum(q.degrees()[x] >= degree for q in system) > 1)
        ]
        if not pivots:
            yield [], system
            return
        degree, _, _, i, x = min(pivots)
        pivot, others = system[i], system[:i] + system[i + 1 :]
        lead = coefficients(pivot, x)[-1]
        tail = pivot - lead * self.ring.context.gens()[x] ** degree
        reduced = [self.remainder(q, pivot, x) for q in others]
        if degree > 1:
            yield from self.cases([pivot, *reduced], nonzero + self.factors([lead]))
        elif all(guards := [self.remainder(q, pivot, x) for q in nonzero]):
            for solved, rest in self.cases(reduced, self.factors([lead, *guards])):
                yield [(x, -tail, lead), *solved], rest
        yield from self.cases([lead, tail, *others], nonzero)

    def remainder(self, p: Polynomial, pivot: Polynomial, x: int) -> Polynomial:
        lead, variable = coefficients(pivot, x)[-1], self.ring.context.gens()[x]
        while (excess := p.degrees()[x] - pivot.degrees()[x]) >= 0:
            p = times(p, lead) - times(coefficients(p, x)[-1] * variable**excess, pivot)
        return p


def _closed_forms(
    ring: Ring, states: Sequence[sympy.Symbol], solved: Solved, rest: list[Polynomial]
) -> Iterator[tuple[dict[Any, Any], tuple[Univariate, ...], list[Any]]]:
    state = {x: x for x in states}
    for x, top, bottom in reversed(solved):
        state[states[x]] = factor(ring.factored(top, bottom).xreplace(state))
    polynomials = []
    for p in rest:
        x = max(i for i in range(len(states)) if p.degrees()[i])
        terms = [ring.factored(c) for c in reversed(coefficients(p, x))]
        polynomials.append(Univariate(states[x], tuple(terms)))
    terms = list(polynomials[0].coefficients) if len(rest) == 1 else []
    if len(terms) != 3 or any(term.has(*states) for term in terms):
        yield state, tuple(polynomials), []
        return
    a, b, c = (-term if terms[0].could_extract_minus_sign() else term for term in terms)
    discriminant = b**2 - 4 * a * c
    for sign in () if discriminant.is_negative else (-1, 1):
        root = {polynomials[0].variable: (-b + sign * sympy.sqrt(discriminant)) / (2 * a)}
        yield (
            {x: v.xreplace(root) for x, v in state.items()},
            (polynomials[0],),
            [discriminant >= 0],
        )


def _positive(expr: sympy.Expr, positive: set[sympy.Symbol]) -> sympy.Basic:
    """expr > 0, without the factors whose sign is plain."""
    known = {symbol: sympy.Dummy(positive=True) for symbol in positive}
    kept = sympy.S.One
    for part in sympy.Mul.make_args(expr):
        base, exponent = part.as_base_exp()
        signed = base.xreplace(known)
        if signed.is_negative and exponent.is_Integer:
            kept *= (-1) ** exponent
        elif not (signed.is_positive or exponent.is_even):
            kept *= base if exponent.is_Integer else part
    if not kept.is_Add:
        return kept > 0
    gains = sympy.Add(*(term for term in kept.args if not term.could_extract_minus_sign()))
    return gains > gains - kept

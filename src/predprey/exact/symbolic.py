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
from predprey.exact.algebra.polynomials import (
    Polynomial,
    Ring,
    Univariate,
    coefficients,
    factor,
    irreducible_factors,
    times,
)
from predprey.exact.reduced import reduced_model
from predprey.model.model import Model, is_rational

MAX_STEPS = 2000  # of the triangulation, over all its cases; chosen by trial
MAX_TERMS = 600  # in one polynomial; nobody can read more
# A formula in the parameters alone is shown unless one that uses earlier states is shorter by more
# than this many operations. Chosen by trial.
_WORTH_A_STEP = 8
_SPECIES_WEIGHT = 2**10  # in the sort key, so that the number of species counts before their order


@dataclass(frozen=True)
class SymbolicEquilibrium:
    """A formula for each state, which is a non-negative equilibrium when the `conditions` hold.

    `steps` gives the states in the order in which they are found, and may use earlier ones; so may
    the conditions. A state that stands for itself has no closed form: it is a root of the
    `polynomials`, each of which may use the roots before it, or else free. A square root keeps its
    quadratic in `polynomials`.
    """

    state: Mapping[sympy.Symbol, sympy.Expr]
    steps: Mapping[sympy.Symbol, sympy.Expr]
    conditions: tuple[sympy.Basic, ...]
    polynomials: tuple[Univariate, ...] = ()

    def _repr_markdown_(self) -> str:
        order = self.steps if any(v.has(*self.state) for v in self.steps.values()) else self.state
        solved = {x: self.steps[x] for x in order if self.steps[x] != x}
        roots = [p for p in self.polynomials if p.variable not in solved]
        blocks = [
            f"{display.markdown(p.variable)} is a root of {p._repr_markdown_()}" for p in roots
        ]
        free = [x for x in self.steps if x not in solved and all(p.variable != x for p in roots)]
        formulas = [f"{display.markdown(x)} is free" for x in free]
        formulas += [
            rf"$\displaystyle {display.latex(x)} = {display.latex(v)}$" for x, v in solved.items()
        ]
        needs = " and ".join(map(display.markdown, self.conditions))
        exists = f"It exists when {needs}." if needs else "It always exists."
        return "\n\n".join([*blocks, f"{', '.join(formulas)}. {exists}".lstrip(". ")])


class SymbolicEquilibria(display.Tabular, tuple[SymbolicEquilibrium, ...]):
    """The symbolic equilibria of a model, those with fewest species first."""

    notes: tuple[str, ...] = ()

    def table(self) -> display.Table:
        """One row for each equilibrium."""
        rows = []
        for e in self:
            roots = [
                sympy.Eq(p.expr, 0) for p in e.polynomials if e.state[p.variable] == p.variable
            ]
            rows.append([*(e.steps[x] for x in e.state), [*roots, *e.conditions] or "always"])
        notes = (
            [] if self else ["There is no non-negative equilibrium at which the rates are defined."]
        )
        return display.Table(
            [*(self[0].state if self else ()), "exists when"], rows, [*notes, *self.notes]
        )

    def _repr_markdown_(self) -> str:
        items = (e._repr_markdown_().replace("\n\n", "\n\n    ") for e in self)
        numbered = [f"{i}.  {item}" for i, item in enumerate(items, 1)]
        return "\n\n".join([*numbered, *map(display.prose, self.notes)]) if self else str(self)


def symbolic_equilibria(model: Model) -> SymbolicEquilibria:
    """Find the equilibria as formulas in the parameters, with the conditions for each to exist.

    Roots of linear and quadratic equations are written in closed form. Beyond those, a state is
    given as a root of a polynomial. Points at which a term is 0/0 are left to `equilibria`.

    Parameters
    ----------
    model : Model
        A model whose equations are ratios of polynomials in the states. Its parameters are taken
        to be positive, except those whose value is negative. A parameter in an exponent keeps its
        value. A signed state may have any sign.

    Returns
    -------
    SymbolicEquilibria
        A tuple with the equilibria of fewest species first. Each has the formulas of its `state`,
        and the `conditions` under which it exists. If the initial values fix some conserved
        totals, the formulas have a new symbol for each: `total`, or `total1`, `total2` and so on.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(r - x - y)", "y": "y*(x - d)"}, {"r": 2, "d": 1})
    >>> for equilibrium in pp.symbolic_equilibria(model):
    ...     print(equilibrium.state, equilibrium.conditions)
    {x: 0, y: 0} ()
    {x: r, y: 0} ()
    {x: d, y: -d + r} (r > d,)
    """
    if model.discrete:
        return symbolic_equilibria(model.displacement())
    has_totals = reduced_model(model, model.parameters) is not None
    if has_totals and (reduced := reduced_model(model, model.parameters, symbolic=True)):
        at_totals = symbolic_equilibria(reduced.level_set)
        at_totals.notes = (reduced.note,)
        return at_totals
    model = model.without_delay().ordinary("the search for equilibria")
    in_exponents = set().union(*(p.exp.free_symbols for p in model.rhs.atoms(sympy.Pow)))
    rates = model.rates(free=[s.name for s in model.values if s not in in_exponents])
    ring = Ring.of(rates, first=model.states)
    if any(g.has(*model.states) and not is_rational(g) for g in ring.generators):
        raise InputError("symbolic equilibria need equations that are ratios of polynomials")
    tops, bottoms = zip(*map(ring.fraction, rates), strict=True)
    positive = {symbol for symbol, value in model.values.items() if value >= 0}
    found: list[SymbolicEquilibrium] = []
    search = _Triangulation(ring, len(model.states))
    for solved, rest in search.cases(list(tops), search.factors(bottoms)):
        for steps, polynomials, conditions in _closed_forms(ring, model.states, solved, rest):
            equilibrium = _if_feasible(model, positive, steps, polynomials, conditions)
            if equilibrium is not None and equilibrium not in found:
                found.append(equilibrium)
    return SymbolicEquilibria(sorted(found, key=_by_species))


def _if_feasible(
    model: Model,
    positive: set[sympy.Symbol],
    steps: dict[sympy.Symbol, sympy.Expr],
    polynomials: tuple[Univariate, ...],
    conditions: list[Any],
) -> SymbolicEquilibrium | None:
    """A solution with the conditions for its states to be positive; None if they plainly fail."""
    state: dict[sympy.Symbol, sympy.Expr] = {}
    conditions = list(conditions)
    for x, value in steps.items():
        if value != 0 and x.name not in model.signed:
            present = {y for y in state if state[y] != 0 and y.name not in model.signed}
            conditions.append(_positive(value, positive | present))
        state[x] = value.xreplace(state)
    needed = tuple(dict.fromkeys(c for c in conditions if c != sympy.true))
    if any(c == sympy.false or (c.rhs > c.lhs) in needed for c in needed):
        return None
    return SymbolicEquilibrium({x: state[x] for x in model.states}, steps, needed, polynomials)


def _by_species(equilibrium: SymbolicEquilibrium) -> int:
    """A sort key that puts fewer species first, and then those that the model lists earlier."""
    present = (i for i, value in enumerate(equilibrium.state.values()) if value != 0)
    return sum(_SPECIES_WEIGHT + (1 << i) for i in present)


Solved = list[tuple[int, Polynomial, Polynomial]]  # state number, numerator, denominator


class _Triangulation:
    """Splits a polynomial system into triangular ones, by factoring and pseudo-division.

    States are named by their numbers among the ring's variables, which come before the parameters.
    """

    def __init__(self, ring: Ring, states: int) -> None:
        self.ring = ring
        self.states = range(states)
        self.steps = count()

    def factors(self, polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        """The irreducible factors in which a state appears."""
        found = irreducible_factors(*polynomials)
        return sorted((f for f in found if any(f.degrees()[i] for i in self.states)), key=len)

    def involved(self, p: Polynomial) -> int:
        """How many states appear. Those solved first are written in terms of the others."""
        return sum(p.degrees()[i] > 0 for i in self.states)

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
        pivots = list(self._pivots(system))
        if not pivots:
            yield [], system
            return
        degree, *_, i, x = min(pivots)
        pivot, others = system[i], system[:i] + system[i + 1 :]
        lead = coefficients(pivot, x)[-1]
        tail = pivot - lead * self.ring.context.gens()[x] ** degree
        reduced = [
            self.remainder(q, pivot, x) if degree == 1 or _main(q) == x else q for q in others
        ]
        if degree > 1:
            yield from self.cases([pivot, *reduced], nonzero + self.factors([lead]))
        else:
            still_nonzero = [self.remainder(q, pivot, x) for q in nonzero]
            if all(still_nonzero):
                for solved, rest in self.cases(reduced, self.factors([lead, *still_nonzero])):
                    yield [(x, -tail, lead), *solved], rest
        # The last case is that the pivot's leading coefficient vanishes.
        yield from self.cases([lead, tail, *others], nonzero)

    def _pivots(self, system: list[Polynomial]) -> Iterator[tuple[int, ...]]:
        """Each equation i that can eliminate a state x, as a sort key that ends in i and x.

        It can if it is linear in x, or if x is the main state both of it and of another equation
        whose degree in x is at least as high.
        """
        for i, p in enumerate(system):
            for x in self.states:
                degree = p.degrees()[x]
                reducible = (_main(q) == x and q.degrees()[x] >= degree for q in system)
                if degree == 1 or (x == _main(p) and sum(reducible) > 1):
                    leading_factors = self.factors(coefficients(p, x)[-1:])
                    yield degree, len(leading_factors), -self.involved(p), len(p), i, x

    def remainder(self, p: Polynomial, pivot: Polynomial, x: int) -> Polynomial:
        """The pseudo-remainder of p after division by the pivot, as polynomials in state x."""
        lead, variable = coefficients(pivot, x)[-1], self.ring.context.gens()[x]
        while (excess := p.degrees()[x] - pivot.degrees()[x]) >= 0:
            p = times(p, lead) - times(coefficients(p, x)[-1] * variable**excess, pivot)
        return p


def _main(p: Polynomial) -> int:
    """The main state of a polynomial: the first that it has. Eliminating in this order ends."""
    return next(i for i, degree in enumerate(p.degrees()) if degree)


def _closed_forms(
    ring: Ring, states: Sequence[sympy.Symbol], solved: Solved, rest: list[Polynomial]
) -> Iterator[tuple[dict[Any, Any], tuple[Univariate, ...], list[Any]]]:
    """The steps, polynomials and conditions of one case; a quadratic gives two."""
    steps = {x: x for i, x in enumerate(states) if all(i != j for j, _, _ in solved)}
    values = dict(steps)
    for x, top, bottom in reversed(solved):
        zeros = {y: sympy.S.Zero for y, value in values.items() if value == 0}
        step = ring.factored(top, bottom).xreplace(zeros)
        values[states[x]] = value = factor(step.xreplace(values))
        much_shorter = sympy.count_ops(step) + _WORTH_A_STEP < sympy.count_ops(value)
        steps[states[x]] = step if much_shorter else value
    polynomials = []
    for p in sorted(rest, key=_main, reverse=True):
        x = _main(p)
        terms = [ring.factored(c) for c in reversed(coefficients(p, x))]
        polynomials.append(Univariate(states[x], tuple(terms)))
    terms = list(polynomials[0].coefficients) if len(rest) == 1 else []
    if len(terms) != 3 or any(term.has(*states) for term in terms):
        yield steps, tuple(polynomials), []
        return
    a, b, c = (-term if terms[0].could_extract_minus_sign() else term for term in terms)
    discriminant = min(b**2 - 4 * a * c, factor(b**2 - 4 * a * c), key=sympy.count_ops)
    if discriminant.is_negative:
        return
    for sign in (-1, 1):
        root = {polynomials[0].variable: (-b + sign * sympy.sqrt(discriminant)) / (2 * a)}
        yield steps | root, (polynomials[0],), [discriminant >= 0]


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
        return sympy.false if kept.xreplace(known).is_negative else kept > 0
    gains = sympy.Add(*(term for term in kept.args if not term.could_extract_minus_sign()))
    return gains > gains - kept

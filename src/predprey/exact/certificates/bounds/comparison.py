"""Upper and lower limits of one state after another, by comparison with an equation in one state.

Let g be the growth x'/x of a state, or its rate x' if x has an inflow. Wherever g is monotone in
another state, we put in that state's limit on the side that is worst for x. The result is h.

Theorem (comparison). If h < 0 for all x > L, then limsup x <= L. If h > 0 for all x < L, then
liminf x >= L. If only 0 and infinity have been put in, and h has no other state, it is enough that
solutions exist for all time. Otherwise they must be bounded and h continuous, so that it does not
matter that the other states only approach their limits. A state in which g is not monotone stays in
h, and takes every value between its limits.

The past of x itself is treated in two ways, for an upper limit. Where it helps x, it is at most
the present value when x is at its highest (Razumikhin). Where it harms x, and g <= r, it is at
least x exp(-r tau) (Wright).

Theorem (the borderline). Let h <= 0 only, and let g increase strictly with a state u that has the
upper limit U. Suppose that u' < 0 where u = U and x > 0. Then x dies out. For where x is largest on
a limit set, x' = 0. If x > 0 there, then u = U, so u is largest there too and u' = 0.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from predprey.exact.certificates.bounds.ceilings import last_zero
from predprey.exact.certificates.bounds.terms import gain_in, has_sign, shapes
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.model.formulas.singular import substituted

UPPER = 1
LOWER = -1
_MOST_SWEEPS = 3  # over all the states; limits that feed back on each other could improve for ever
_MOST_OPERATIONS = 150  # in a limit; a longer formula only slows down the steps that use it


class Limit(NamedTuple):
    """That limsup state <= level, or that liminf state >= level, with the steps of the proof."""

    state: sympy.Symbol
    side: int
    level: sympy.Expr
    comparison: "Comparison"
    borderline: sympy.Symbol | None = None  # the state u, in the theorem of that name


class Comparison(NamedTuple):
    """The function h of the theorem, and how it comes from the rate.

    `slopes` has the sign of the slope of g in each input that was replaced for being monotone, and
    `values` all that was put in. `free` are the inputs that stay in h. The function must be
    continuous where the `closed` inputs are 0. `fastest` is r in Wright's estimate.
    """

    per_capita: bool
    function: sympy.Expr
    slopes: dict[sympy.Symbol, int]
    values: Point
    free: list[sympy.Symbol]
    closed: list[sympy.Symbol]
    sources: list[Limit]
    fastest: sympy.Expr | None
    uses_own_peak: bool

    @property
    def needs_bounded(self) -> bool:
        """Whether the theorem needs all solutions to be bounded."""
        return bool(self.sources or self.free) or self.uses_own_peak


Limits = Mapping[tuple[sympy.Symbol, int], Limit]  # by state and side


def in_order(limits: Iterable[Limit]) -> list[Limit]:
    """Return some limits and all on which they rest, each once and after its own sources."""
    ordered: list[Limit] = []
    for found in limits:
        for each in [*in_order(found.comparison.sources), found]:
            if not any(each is earlier for earlier in ordered):
                ordered.append(each)
    return ordered


def within(flow: Flow, limits: Iterable[Limit], inputs: Iterable[sympy.Symbol]) -> list[Any]:
    """Return the inequalities which say that some inputs lie within these limits."""
    limits = list(limits)
    return [
        z <= found.level if found.side == UPPER else z >= found.level
        for z in inputs
        for found in limits
        if found.state == flow.inputs[z]
    ]


def _growth_or_rate(flow: Flow, x: sympy.Symbol) -> tuple[bool, sympy.Expr]:
    """Return whether the function g of the theorem is x'/x, and that function."""
    terms = shapes(flow, flow.rates[x])
    if all(sympy.numer(shape).has(x) for shape in terms):
        return True, sympy.Add(*(c * shape / x for shape, c in terms.items()))
    return False, flow.rates[x]


def limit_of(
    flow: Flow, x: sympy.Symbol, side: int, known: Limits, level: sympy.Expr | None = None
) -> Limit | None:
    """Return a limit of x that follows from the `known` ones: this `level`, or else any."""
    comparison = _comparison(flow, x, side, known)
    if comparison is None:
        return None
    for candidate in _levels(flow, x, side, comparison) if level is None else [level]:
        if _passes(flow, x, side, candidate, comparison):
            return Limit(x, side, candidate, comparison)
    if side == UPPER and level in (None, 0):
        return _at_borderline(flow, x, comparison, known)
    return None


@lru_cache(maxsize=32)
def limits(flow: Flow, sides: tuple[int, ...], guess: tuple[sympy.Expr, ...] = ()) -> Limits:
    """Return the limits that are found for bounded solutions, on these sides.

    `guess` has a coordinate for each state, which is tried first as its limit on both sides.
    """
    known: dict[tuple[sympy.Symbol, int], Limit] = {}
    target = dict(zip(flow.states, guess, strict=False))
    tried = set()
    for _ in range(_MOST_SWEEPS):
        for x, side in ((x, side) for x in flow.states for side in sides):
            earlier = known.get((x, side))
            others = [y for z, y in flow.inputs.items() if z != x and flow.rates[x].has(z)]
            state = (x, side, *((key, k.level) for key, k in known.items() if key[0] in others))
            is_final = earlier is not None and earlier.level in (0, target.get(x))
            if state in tried or is_final or (side == LOWER and target.get(x) == 0):
                continue
            tried.add(state)
            found = limit_of(flow, x, side, known, target[x]) if target else None
            if found is None:
                found = limit_of(flow, x, side, known)
                if (
                    found
                    and earlier
                    and not has_sign(flow, side * (found.level - earlier.level), "<")
                ):
                    continue
            if found is not None:
                known[x, side] = found
    return known


def _comparison(flow: Flow, x: sympy.Symbol, side: int, known: Limits) -> Comparison | None:
    """Return the function h for one side of x, or None if it is undefined or not continuous."""
    per_capita, g = _growth_or_rate(flow, x)
    slopes: dict[sympy.Symbol, int] = {}
    extremes: Point = {}  # 0 or infinity, which a state never passes
    values: Point = {}
    sources: list[Limit] = []
    free, crowding = [], []
    for z in (z for z in flow.inputs if z != x and g.has(z)):
        y = flow.inputs[z]
        ends = {s: known[y, s] for s in (UPPER, LOWER) if (y, s) in known}
        lowest = ends[LOWER].level if LOWER in ends else 0
        if UPPER in ends and ends[UPPER].level == lowest:
            values[z] = ends[UPPER].level
            sources += ends.values()
            continue
        slope = _slope(flow, g, z)
        worst = ends.get(side * slope)
        if y == x and side == UPPER and slope == 1:
            values[z] = x
        elif y == x and side == UPPER and slope == -1 and per_capita and not worst:
            crowding.append(z)
        elif worst is not None:
            values[z] = worst.level
            sources.append(worst)
        elif side * slope == LOWER:
            extremes[z] = sympy.S.Zero
        elif slope and _at_infinity(g, z) is not None:
            extremes[z] = sympy.oo
        else:
            free.append(z)
            sources += ends.values()
            continue
        slopes[z] = slope
    if (g := at_extremes(g, extremes)) is None:
        return None
    fastest = gain_in(flow, shapes(flow, g).get(sympy.S.One, sympy.S.Zero)) if crowding else None
    if crowding:
        if not fastest or not has_sign(flow, g - fastest, "<="):
            return None
        values |= {z: x * sympy.exp(-fastest * flow.past[z][1]) for z in crowding}
    closed = [*free, *(z for z, value in values.items() if not has_sign(flow, value, ">"))]
    if side == LOWER and (sources or free):
        if (x, LOWER) in known:  # which keeps x away from 0
            sources.append(known[x, LOWER])
        else:
            closed.append(x)
    if (h := substituted(g, values)) is None or not flow.regular([g], closed).holds:
        return None
    uses_own_peak = x in values.values()
    values = extremes | values
    return Comparison(per_capita, h, slopes, values, free, closed, sources, fastest, uses_own_peak)


def _slope(flow: Flow, g: sympy.Expr, z: sympy.Symbol) -> int:
    """Return 1 if a formula never falls as z rises, -1 if it never rises, and otherwise 0."""
    if g.has(sympy.Min, sympy.Max, sympy.Piecewise, sympy.Heaviside):
        return 0
    slope = reduced(g.diff(z))
    if has_sign(flow, slope, ">="):
        return 1
    return -1 if has_sign(flow, slope, "<=") else 0


def _at_infinity(g: sympy.Expr, z: sympy.Symbol) -> sympy.Expr | None:
    """Return the finite limit of a rational formula for large z, or None."""
    if not g.is_rational_function(z):
        return None
    return substituted(reduced(g.xreplace({z: 1 / z})), {z: sympy.S.Zero})


def at_extremes(g: sympy.Expr, extremes: Point) -> sympy.Expr | None:
    """Return a formula with 0 and then infinity put in for some inputs; None if it is undefined."""
    result = substituted(g, {z: value for z, value in extremes.items() if value == 0})
    for z, value in extremes.items():
        if value == sympy.oo and result is not None:
            result = _at_infinity(result, z)
    return result


def _levels(flow: Flow, x: sympy.Symbol, side: int, comparison: Comparison) -> Iterator[sympy.Expr]:
    """Yield guesses at a limit: the zeros of the factors of h that are linear in x.

    If there are none, a cruder h is used, in which each saturating term has its value at x = 0.
    """
    h = substituted(comparison.function, dict.fromkeys(comparison.free, sympy.S.Zero))
    if h is None:
        return
    if side == UPPER:
        yield sympy.S.Zero
    roots = _positive_roots(flow, x, h) or _positive_roots(flow, x, _unsaturated(flow, x, side, h))
    yield from (root for root in roots if sympy.count_ops(root) <= _MOST_OPERATIONS)
    if side == UPPER and len(roots) > 1:
        yield sympy.Add(*roots)
    if side == UPPER and (beyond_all_zeros := last_zero(h, x)):
        yield beyond_all_zeros


def _positive_roots(flow: Flow, x: sympy.Symbol, h: sympy.Expr) -> list[sympy.Expr]:
    factors = [f.as_base_exp()[0] for f in sympy.Mul.make_args(sympy.numer(_same_sign(h)))]
    roots = [reduced(x - f / f.diff(x)) for f in factors if f.has(x) and not f.diff(x).has(x)]
    return [root for root in roots if has_sign(flow, root, ">")]


def _unsaturated(flow: Flow, x: sympy.Symbol, side: int, h: sympy.Expr) -> sympy.Expr:
    """Return the polynomial terms of h, with those others that work against the limit at x = 0."""
    total = sympy.S.Zero
    for shape, c in shapes(flow, h).items():
        if shape.is_polynomial(x):
            total += c * shape
        elif not has_sign(flow, side * c, "<="):
            total += c * (substituted(shape, {x: sympy.S.Zero}) or 0)
    return total


def _same_sign(h: sympy.Expr) -> sympy.Expr:
    """Return a formula factored, with each factor log(u) replaced by u - 1, which has its sign."""
    factors = sympy.Mul.make_args(reduced(h))
    return sympy.Mul(*(reduced(f.args[0] - 1) if f.func == sympy.log else f for f in factors))


def _passes(
    flow: Flow, x: sympy.Symbol, side: int, level: sympy.Expr, comparison: Comparison
) -> bool:
    """Return whether h has the sign that drives x back towards the level, at every x beyond it."""
    if not has_sign(flow, level, ">=" if side == UPPER else ">"):
        return False
    if comparison.fastest is not None and level != 0:  # so that exp(r tau) exp(-r tau) cancels
        above = comparison.function.xreplace({x: level * (1 + x)})
        return not comparison.free and has_sign(flow, sympy.expand_mul(above), "<")
    beyond = x > level if side == UPPER else x < level
    where = [beyond, *within(flow, comparison.sources, comparison.free)]
    closed = [z for z in comparison.closed if z == x or z in comparison.free]
    return flow.check(side * _same_sign(comparison.function) < 0, where, closed).holds


def _at_borderline(
    flow: Flow, x: sympy.Symbol, comparison: Comparison, known: Limits
) -> Limit | None:
    """Return the upper limit 0 by the theorem on the borderline, or None."""
    if flow.past or comparison.free or not has_sign(flow, comparison.function, "<="):
        return None
    if not flow.regular(flow.rates.values(), flow.states).holds:
        return None
    others = [y for y in flow.states if y != x]
    _, g = _growth_or_rate(flow, x)
    for u in (u for u, slope in comparison.slopes.items() if slope == 1 and (u, UPPER) in known):
        rate = flow.rates[u].xreplace({u: known[u, UPPER].level})
        inputs = [y for y in others if rate.has(y)]
        sources = [found for (y, side), found in known.items() if y in inputs and side == UPPER]
        if not flow.check(reduced(g.diff(u)) > 0, closed=others).holds:
            continue
        if flow.check(reduced(rate) < 0, within(flow, sources, inputs), others).holds:
            comparison = comparison._replace(sources=[*comparison.sources, *sources])
            return Limit(x, UPPER, sympy.S.Zero, comparison, u)
    return None

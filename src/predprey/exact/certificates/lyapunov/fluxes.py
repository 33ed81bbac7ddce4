"""Volterra's function, or with delays McCluskey's functional, by a balance of gains and losses.

Write g(u) = u - 1 - log u >= 0. For a positive formula m in the states, a *shape*, write [m] for
g(m/m*), or for m itself if m* = 0. Let x' be a sum of terms k m. If x* > 0, then exactly

    d/dt x* [x] = the sum of k m* ([m] - [m/x]),

with k m - k x* m/x in place of each term whose m* is 0. If x* = 0, then d/dt [x] is just x'. That g
is never negative is the inequality of the arithmetic and geometric means, which papers cite here.

Three steps deal with further terms. Adding the integral of [m] over a lag to V turns a delayed [m]
into the present one (McCluskey 2010). A saturating [m] is at most a multiple of [z], for the one
state z that it depends on. And a term k x^2 in x' counts as k x* x, and leaves k (x - x*)^2.

Theorem (the method of Guo, Li and Shuai). Let V = sum c x* [x], plus those integrals. If positive
weights c leave no [m] with a positive coefficient, then dV/dt <= 0. If x* is also the only
invariant set on which the remaining [m] are 0, it is stable and attracts every positive start.

The coordinates are symbols throughout, so neither they nor the parameters need values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from typing import NamedTuple

import sympy
from sympy.utilities.iterables import connected_components

from predprey.exact.algebra.polynomials import terms_of
from predprey.exact.certificates.bounds.regions import stays_inside
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import is_nonnegative, is_plainly_positive, is_positive
from predprey.exact.certificates.weights import cancelling_weights
from predprey.model.formulas.singular import substituted


class Share(NamedTuple):
    """One term, `coefficient` times [`shape`], of d/dt x* [x] for the `state` x.

    In the balance it counts as `scale` times [`counted_as`]. For a gain that is an upper bound, or
    differs by the derivative of an integral. Any other term counts as itself.
    """

    state: sympy.Symbol
    shape: sympy.Expr
    coefficient: sympy.Expr
    is_loss: bool
    counted_as: sympy.Expr
    scale: sympy.Expr = sympy.S.One


class Fixed(NamedTuple):
    """A step of LaSalle's argument: a constant formula fixes the `inputs`, as it is monotone.

    The formula is the rate of the state `rate_of`, or else the `shape`. `sign` is that of its
    slopes, and `tied` has the further inputs that move in proportion to these.
    """

    inputs: tuple[sympy.Symbol, ...]
    tied: tuple[sympy.Symbol, ...]
    sign: int
    shape: sympy.Expr | None
    rate_of: sympy.Symbol | None


class Balance(NamedTuple):
    """A proof by the theorem: dV/dt is minus the sum of the `losses`, the `squares` and some gaps.

    The first two give the coefficient of each [m], and of each (x - x*)^2. Those of the `strict`
    shapes are positive. For the states in `eliminated`, the coefficient of [x] has been rewritten
    by that state's equation of equilibrium.
    """

    fluxes: "Fluxes"
    weights: Point
    losses: Point
    strict: tuple[sympy.Expr, ...]
    squares: Point
    eliminated: tuple[sympy.Symbol, ...]
    steps: tuple[Fixed, ...]


@dataclass(frozen=True)
class Fluxes:
    """The terms of a flow about an equilibrium.

    `stars` has a symbol for each coordinate that is not 0, and `point` the coordinates themselves.
    """

    flow: Flow
    point: Point
    stars: Point

    @staticmethod
    def about(flow: Flow, point: Point) -> "Fluxes":
        """Give each coordinate a symbol, unless it is 0 or has one of its own already."""

        def star(x: sympy.Symbol, c: sympy.Expr) -> sympy.Expr:
            is_own = c.is_Symbol and c not in flow.model.values and [*point.values()].count(c) == 1
            return c if c == 0 or is_own else sympy.Dummy(f"{x}_star")

        return Fluxes(flow, point, {x: star(x, c) for x, c in point.items()})

    @cached_property
    def at_point(self) -> Point:
        """The value of each input, present or delayed, at the equilibrium."""
        return {z: self.stars[x] for z, x in self.flow.inputs.items()}

    @cached_property
    def absent(self) -> list[sympy.Symbol]:
        """The inputs that are 0 at the equilibrium."""
        return [z for z, c in self.at_point.items() if c == 0]

    def actual(self, formula: sympy.Expr) -> sympy.Expr:
        """Return a formula with the coordinates in place of their symbols."""
        return formula.xreplace({self.stars[x]: c for x, c in self.point.items() if c != 0})

    def is_positive(self, formula: sympy.Expr, closed: list[sympy.Symbol] | None = None) -> bool:
        """Return whether a formula in the coordinates' symbols is positive at every state."""
        formula = reduced(formula)
        if is_plainly_positive(self.flow, formula, closed or ()):
            return True
        if is_plainly_positive(self.flow, -formula):
            return False
        return is_positive(self.flow, reduced(self.actual(formula)), closed or ())

    def at_rest(self, x: sympy.Symbol) -> sympy.Expr:
        """Return the rate of a state at the equilibrium: a formula whose value is 0."""
        return self.flow.rates[x].xreplace(self.at_point)

    def lag(self, shape: sympy.Expr) -> sympy.Expr:
        """Return the lag that all inputs of a shape have in common, or else 0."""
        return self.flow.lag(sympy.Mul(*(z for z in self.flow.inputs if shape.has(z))))

    def split(self, term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """Return a term's constant factor, and a shape that is the same however it is written."""
        number, shape = sympy.powsimp(reduced(term)).as_independent(*self.flow.inputs, as_Add=False)
        return number, shape

    def coefficients(self, x: sympy.Symbol) -> Point:
        """Return the coefficient k of each shape m in the rate of a state."""
        found: Point = {}
        for number, shape in map(self.split, terms_of(self.flow.rates[x])):
            found[shape] = found.get(shape, 0) + number
        return {shape: reduced(number) for shape, number in found.items() if number != 0}

    @cached_property
    def shares(self) -> list[Share] | None:
        """The terms of each d/dt x* [x]; None unless every shape is positive and has a value."""
        shares = []
        for x, star in self.stars.items():
            for m, k in self.coefficients(x).items():
                value = substituted(m, self.at_point)
                if value is None or not is_positive(self.flow, m) or (star == 0 and value != 0):
                    return None
                number, per_capita = self.split(m / x)
                if star == 0:
                    terms = [(m, k)]
                elif value == 0:
                    terms = [(m, k), (per_capita, -k * star * number)]
                elif m == x**2:
                    terms = [(x, k * value)]
                else:
                    terms = [(m, k * value), (per_capita, -k * value)]
                shares += [self._share(x, shape, c) for shape, c in terms if shape != 1]
        return shares

    def _share(self, x: sympy.Symbol, shape: sympy.Expr, coefficient: sympy.Expr) -> Share:
        """Return a term, moved to the present and bounded by a state if it is a gain."""
        if not is_plainly_positive(self.flow, coefficient):
            is_loss = is_plainly_positive(self.flow, -coefficient)
            if is_loss or shape in self.flow.states or not self.is_positive(coefficient):
                return Share(x, shape, coefficient, is_loss, shape)
        present = shape.xreplace(self.flow.inputs) if self.lag(shape) else shape
        number, present = self.split(present)
        number = number if shape.xreplace(self.at_point) == 0 else sympy.S.One
        z, *others = (z for z in self.flow.inputs if present.has(z))
        if others or present == z or z in self.flow.past:
            return Share(x, shape, coefficient, False, present, number)
        if self.stars[z] == 0:  # m <= z m'(0)
            scale = substituted(reduced(present / z), self.at_point)
            tests = [] if scale is None else [scale * z - present]
        else:  # g(m/m*) <= g(z/z*), as m/m* lies between 1 and z/z*
            scale, elasticity = sympy.S.One, z * present.diff(z) / present
            tests = [elasticity, 1 - elasticity]
        if tests and all(map(self.is_positive, tests)):
            return Share(x, shape, coefficient, False, z, number * scale)
        return Share(x, shape, coefficient, False, present, number)

    def row(self, shape: sympy.Expr, eliminate: bool = True) -> list[sympy.Expr]:
        """Return the coefficient of [shape] that each state contributes.

        With `eliminate`, that of [x] from x itself is less x' at the point, which removes the
        state's own linear loss. That is the term least likely to appear in another equation.
        """
        row = dict.fromkeys(self.flow.states, sympy.S.Zero)
        for share in self.shares or ():
            if share.counted_as == shape:
                row[share.state] += share.coefficient * share.scale
        if eliminate and shape in row and self.stars[shape] != 0:
            row[shape] -= self.at_rest(shape)
        return list(map(reduced, row.values()))


def balance(flow: Flow, point: Point, weights: Point | None = None) -> Balance | None:
    """Return a proof by the theorem for an equilibrium, with these weights or any; or None."""
    if flow.signed or not flow.model.is_smooth or sympy.Tuple(*point.values()).has(sympy.CRootOf):
        return None
    fluxes = Fluxes.about(flow, point)
    if fluxes.shares is None:
        return None
    if not all(c == 0 or is_positive(flow, reduced(c)) for c in point.values()):
        return None
    for candidate in [weights] if weights else _weightings(fluxes):
        if all(map(fluxes.is_positive, candidate.values())):
            found = _with_weights(fluxes, candidate)
            if found is not None:
                return found if stays_inside(flow, fluxes.absent).holds else None
    return None


def _weightings(fluxes: Fluxes) -> Iterator[Point]:
    """Yield weights that cancel one gain after another, as long as no weight has to be 0.

    The nonlinear gains come first. Which of the linear ones is left over may depend on their order.
    """
    states = fluxes.flow.states
    gains = dict.fromkeys(share.counted_as for share in fluxes.shares or () if not share.is_loss)
    nonlinear = [shape for shape in gains if shape not in states]
    linear = [x for x in states if x in gains]
    seen = []
    for order in (linear[::-1], linear):
        rows: list[list[sympy.Expr]] = []
        weights = [sympy.S.One] * len(states)
        for row in map(fluxes.row, [*nonlinear, *order]):
            if all(attempt := cancelling_weights([*rows, row], len(states))):
                rows, weights = [*rows, row], attempt
        weights = [reduced(weight / weights[0]) for weight in weights]
        if weights not in seen:
            seen.append(weights)
            yield dict(zip(states, weights, strict=True))


def _with_weights(fluxes: Fluxes, weights: Point) -> Balance | None:
    """Return the proof with these weights, if no coefficient of dV/dt is positive."""
    flow = fluxes.flow
    squares = {}
    for x, star in fluxes.stars.items():
        if star != 0 and (k := fluxes.coefficients(x).get(x**2)) is not None:
            squares[x] = reduced(-weights[x] * k)
    if not all(map(fluxes.is_positive, squares.values())):
        return None
    losses, eliminated, strict = {}, [], []
    shapes = [share.counted_as for share in fluxes.shares or ()]
    for shape in dict.fromkeys(shapes):
        raw, rewritten = (
            reduced(-sympy.Add(*map(sympy.Mul, weights.values(), fluxes.row(shape, eliminate))))
            for eliminate in (False, True)
        )
        is_settled = raw == 0 or is_plainly_positive(flow, raw)
        if not is_settled and rewritten != raw:
            eliminated.append(shape)
        loss = raw if is_settled else rewritten
        if loss == 0:
            continue
        losses[shape] = loss
        if fluxes.is_positive(loss):
            strict.append(shape)
        elif is_plainly_positive(flow, -loss) or not is_nonnegative(
            flow, reduced(fluxes.actual(loss))
        ):
            return None
    steps = _fixed_states(fluxes, [*squares, *strict])
    if steps is None:
        return None
    return Balance(fluxes, weights, losses, tuple(strict), squares, tuple(eliminated), steps)


def _fixed_states(fluxes: Fluxes, constant: list[sympy.Expr]) -> tuple[Fixed, ...] | None:
    """Return the steps which show that an invariant set with dV/dt = 0 is the point; or None.

    On that set each `constant` shape has its value at the equilibrium, and so has the rate of a
    state that is fixed. A shape z/w ties two inputs to move in proportion. A constant formula fixes
    its free inputs if they are all tied together, and it rises with each or falls with each.
    """
    flow = fluxes.flow
    sources: list[tuple[sympy.Expr | None, sympy.Symbol | None]] = [(m, None) for m in constant]
    positive = [m for m in constant if not m.has(*fluxes.absent)]
    fixed: list[sympy.Symbol] = []
    steps = []
    while len(fixed) < len(flow.states):
        free = [z for z, x in flow.inputs.items() if x not in fixed]
        known = {z: c for z, c in fluxes.at_point.items() if z not in free}
        free_parts = {shape.as_independent(*free, as_Add=False)[1] for shape in positive}
        ties = [(z, w) for z, w in permutations(free, 2) if z / w in free_parts]
        groups = [*connected_components((free, ties)), [z for z in free if z in fluxes.absent]]
        for (shape, x), tied in product(sources, groups):
            formula = (flow.rates[x] if x else sympy.S(shape)).xreplace(known)
            used = [z for z in tied if formula.has(z)]
            if used and (sign := _direction(fluxes, formula, used)):
                others = [z for z in tied if z not in used and z not in fluxes.absent]
                steps.append(Fixed(tuple(used), tuple(others), sign, shape, x))
                break
        else:
            return None
        newly_fixed = list(dict.fromkeys(flow.inputs[z] for z in [*used, *others]))
        fixed += newly_fixed
        sources += [(None, y) for y in newly_fixed]
    return tuple(steps)


def _direction(fluxes: Fluxes, formula: sympy.Expr, inputs: list[sympy.Symbol]) -> int:
    """Return 1 if a formula rises strictly with each of some inputs, -1 if it falls, or else 0.

    It is 0 too if other inputs can move the formula while these are at the equilibrium. Inputs that
    are not absent must be its only ones.
    """
    closed = [z for z in inputs if z in fluxes.absent]
    rest = formula.xreplace(dict.fromkeys(closed, sympy.S.Zero))
    if any(rest.has(z) for z in fluxes.flow.inputs if z not in inputs):
        return 0
    for sign in (1, -1):
        if all(fluxes.is_positive(sign * formula.diff(z), fluxes.absent) for z in inputs):
            return sign
    return 0

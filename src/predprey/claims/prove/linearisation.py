"""Local stability as inequalities in the parameters.

The Jacobian is permuted to block triangular form, so that its eigenvalues are those of the diagonal
blocks. A block without delay is stable exactly if its characteristic polynomial meets the
Routh-Hurwitz conditions, which we use in the shorter form of Lienard and Chipart. A single delayed
equation x' = -a x - b x(t - tau) is judged by Hayes's conditions.
"""

import logging
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import sympy
from sympy.utilities.iterables import strongly_connected_components

from predprey.claims.read.notation import Point
from predprey.errors import TooLargeError
from predprey.exact.certificates.flow import reduced
from predprey.exact.routh import characteristic_polynomial, hurwitz_minors
from predprey.model.formulas.singular import substituted
from predprey.model.model import Model

logger = logging.getLogger(__name__)
Coefficients = tuple[sympy.Expr, ...]
_EXACT_SIZE = 3  # up to this size, a block is unstable only if one of its tests is negative


class Conditions(NamedTuple):
    """What a property implies, and what implies it. The two agree where we know it exactly."""

    necessary: Any
    sufficient: Any

    def get(self, sufficient: bool) -> Any:
        """The sufficient condition, or else the necessary one."""
        return self.sufficient if sufficient else self.necessary


class Block(NamedTuple):
    """A diagonal block of the Jacobian: a group of states that all act on one another.

    `states` are their indices. It is stable exactly if all `tests` are positive; these are None if
    we know of no such list. `polynomial` is the characteristic one, if no delay acts within it.
    """

    states: tuple[int, ...]
    stable: Conditions
    unstable: Conditions
    tests: list[sympy.Expr] | None
    polynomial: Coefficients | None = None


@dataclass(frozen=True)
class LocalConditions:
    """What the linear equation at an equilibrium says of its stability.

    No block acts on an earlier one.
    """

    blocks: tuple[Block, ...]

    @property
    def tests(self) -> list[sympy.Expr] | None:
        """The formulas that are all positive exactly if it is stable; None if we know of none."""
        lists = [block.tests for block in self.blocks]
        return None if None in lists else [*dict.fromkeys(t for each in lists for t in each or ())]

    def condition(self, name: str, sufficient: bool) -> Any:
        """A sufficient, or else a necessary, condition for being stable, unstable or a saddle."""
        if name == "stable":
            return sympy.And(*(block.stable.get(sufficient) for block in self.blocks))
        grows = sympy.Or(*(block.unstable.get(sufficient) for block in self.blocks))
        if name == "unstable":
            return grows
        polynomials = [block.polynomial for block in self.blocks if block.polynomial]
        if len(polynomials) < len(self.blocks):
            return sympy.false if sufficient else grows
        if [len(a) - 1 for a in polynomials] == [2]:  # in the plane, a negative determinant
            return polynomials[0][-1] < 0
        # A root lies left of the axis exactly if p(-z) has one right of it.
        mirrored = (tuple((-1) ** k * c for k, c in enumerate(a)) for a in polynomials)
        decays = sympy.Or(*(without_delay((), a).unstable.get(sufficient) for a in mirrored))
        if not sufficient:
            return sympy.And(grows, decays)
        return sympy.And(grows, decays, *map(_hyperbolic, polynomials))


def linearisation(model: Model, point: Point, as_written: bool = False) -> LocalConditions | None:
    """The conditions at an equilibrium; None if there is no Jacobian there, or it is too large.

    The diagonal is simplified by the equations of the equilibrium, unless it is `as_written`.
    """
    return _linearisation(model, tuple(point[x] for x in model.states), as_written)


@lru_cache(maxsize=64)
def _linearisation(
    model: Model, place: tuple[sympy.Expr, ...], as_written: bool
) -> LocalConditions | None:
    if not model.is_smooth or not model.is_autonomous:
        return None
    matrices = _matrices(model, dict(zip(model.states, place, strict=True)), as_written)
    try:
        return None if matrices is None else _by_blocks(matrices)
    except TooLargeError as error:
        logger.debug("The characteristic polynomial is too large: %s", error)
        return None


def _by_blocks(matrices: dict[sympy.Expr, sympy.ImmutableMatrix]) -> LocalConditions:
    """The conditions of each diagonal block, from the Jacobian at each lag."""
    indices = list(range(matrices[sympy.S.Zero].rows))
    links = [
        (i, j) for i in indices for j in indices if any(m[i, j] != 0 for m in matrices.values())
    ]
    blocks = []
    for group in strongly_connected_components((indices, links)):
        parts = {lag: matrix.extract(group, group) for lag, matrix in matrices.items()}
        present = parts.pop(sympy.S.Zero)
        past = {lag: part for lag, part in parts.items() if any(entry != 0 for entry in part)}
        if not past:
            blocks.append(without_delay(tuple(group), _characteristic(present)))
        elif len(group) == len(past) == 1:
            ((lag, part),) = past.items()
            blocks.append(one_delayed_state(tuple(group), -present[0], -part[0], lag))
        else:
            constant = _characteristic(sum(past.values(), present))[-1]
            blocks.append(with_delays(tuple(group), constant))
    return LocalConditions(tuple(blocks))


def is_growing_per_capita(model: Model, point: Point, x: sympy.Symbol) -> bool:
    """Whether x' = x g and x is not 0 at a point. At an equilibrium, g is then 0."""
    growth = model.per_capita[model.states.index(x)]
    return growth is not None and point[x] != 0 and x.name not in model.signed


def _matrices(
    model: Model, point: Point, as_written: bool
) -> dict[sympy.Expr, sympy.ImmutableMatrix] | None:
    """The Jacobian in the states at each lag, the present being lag 0; None if it is undefined."""
    past = {term: sympy.Dummy() for term, _, _ in model.delayed_terms}
    at = point | {past[term]: point[x] for term, x, _ in model.delayed_terms}
    rates = model.rhs.xreplace(past)
    slopes = {sympy.S.Zero: sympy.Matrix(rates.jacobian(model.states))}
    for term, x, lag in model.delayed_terms:
        matrix = slopes.setdefault(lag, sympy.zeros(len(point)))
        matrix[:, model.states.index(x)] += rates.diff(past[term])
    for i, (x, growth) in enumerate(zip(model.states, model.per_capita, strict=True)):
        if growth is not None and not as_written and is_growing_per_capita(model, point, x):
            slopes[sympy.S.Zero][i, i] = x * growth.xreplace(past).diff(x)
    found = {}
    for lag, matrix in slopes.items():
        if None in (entries := [substituted(entry, at) for entry in matrix]):
            return None
        found[lag] = sympy.ImmutableMatrix(*matrix.shape, list(map(reduced, entries)))
    return found


def _characteristic(matrix: sympy.ImmutableMatrix) -> Coefficients:
    return characteristic_polynomial(matrix).coefficients


def without_delay(states: tuple[int, ...], a: Coefficients) -> Block:
    """The conditions for the polynomial with coefficients a, the leading one first.

    By Lienard and Chipart it is stable exactly if its coefficients are positive, and so is every
    other Hurwitz minor from the last but one.
    """
    minors = hurwitz_minors(a)[len(a) - 3 : 0 : -2] if len(a) > 3 else []
    tests = [*a[1:], *map(reduced, minors)]
    stable, grows = sympy.And(*(t > 0 for t in tests)), sympy.Or(*(t < 0 for t in tests))
    may_grow = grows if len(a) - 1 <= _EXACT_SIZE else ~stable
    return Block(states, Conditions(stable, stable), Conditions(may_grow, grows), tests, a)


def one_delayed_state(
    states: tuple[int, ...], a: sympy.Expr, b: sympy.Expr, lag: sympy.Expr
) -> Block:
    """Hayes's region for x' = -a x - b x(t - lag). Its curved edge is exact only if a is 0."""
    margin, total = sympy.pi / 2 - b * lag, reduced(a + b)
    stable = (total > 0) & ((b <= a) | ((a >= 0) & (margin > 0)))
    grows = (total < 0) | ((a <= 0) & (margin < 0))
    may_be_stable = (total > 0) & ((a > 0) | (margin > 0))
    may_grow = grows | (sympy.Ne(a, 0) & (b > 0) & ~stable)
    tests = [b, margin] if a == 0 else None
    return Block(states, Conditions(may_be_stable, stable), Conditions(may_grow, grows), tests)


def with_delays(states: tuple[int, ...], constant: sympy.Expr) -> Block:
    """At any delays, a real root is positive if the characteristic function is negative at 0."""
    stable = Conditions(necessary=constant > 0, sufficient=False)
    return Block(states, stable, Conditions(necessary=True, sufficient=constant < 0), None)


def _hyperbolic(a: Coefficients) -> Any:
    """A sufficient condition that no root lies on the imaginary axis.

    By Orlando's formula, the last Hurwitz minor but one vanishes if two roots add up to 0.
    """
    if len(a) == 2:
        return sympy.Ne(a[1], 0)
    paired = sympy.Eq(reduced(hurwitz_minors(a)[-2]), 0)
    return sympy.Ne(a[-1], 0) & (~paired | (a[-1] < 0 if len(a) == 3 else False))

"""Ways to use an equation: solve it, factor it, or subtract a multiple of it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy

from predprey.exact.algebra.polynomials import coefficients, times
from predprey.exact.signs.facts import Fact, is_plain, sign_of
from predprey.exact.signs.functions import EXTREMES, Atoms


class Solution(NamedTuple):
    """An equation solved for one unknown. It can do so if one of the `guards` is not 0."""

    rank: tuple[Any, ...]
    equation: Fact
    unknown: sympy.Expr
    value: sympy.Expr
    guards: list[Fact]


def solutions(facts: list[Fact]) -> Iterator[Solution]:
    """Yield each way to solve an equation for an unknown in which it is linear."""
    for equation in facts:
        if equation.sign != "==":
            continue
        atoms = Atoms([equation.value])
        top, bottom = atoms.fraction(equation.value)
        for factor, power in top.factor()[1]:
            for index, unknown in enumerate(atoms.meanings):
                is_unknown = unknown.is_Symbol or isinstance(unknown, EXTREMES)
                is_inside = any(part != unknown and part.has(unknown) for part in atoms.meanings)
                if power != 1 or factor.degrees()[index] != 1 or not is_unknown:
                    continue
                rest, slope = coefficients(factor, index)
                value = atoms.formula(-rest, slope)
                if value.has(unknown) or (rest.is_zero() and unknown.is_nonzero):
                    continue
                # The equation times its denominator is a multiple of either of these.
                divisors = [(unknown - value, slope)]
                if not rest.is_zero():
                    divisors.append((unknown / value - 1, -rest))
                below = atoms.formula(bottom)
                scale = sympy.Mul(*(f for f in sympy.Mul.make_args(below) if not f.is_nonzero))
                guards = [
                    Fact(
                        atoms.formula(top / factor * multiple, bottom) * scale,
                        "!=",
                        equation.written * scale / divisor,
                    )
                    for divisor, multiple in divisors
                ]
                keeps_sign = all(
                    is_plain(fact.value.xreplace({unknown: value}), fact.sign)
                    for fact in sign_of(unknown)
                )
                rank = (unknown.is_Symbol, is_inside, not keeps_sign, len(slope), len(factor))
                yield Solution(rank, equation, unknown, value, guards)


def reductions(facts: list[Fact], goal: Fact) -> Iterator[tuple[Fact, Fact]]:
    """Yield an equation with the goal less a multiple of it, as long division in a symbol gives."""
    for equation in facts:
        if equation.sign != "==":
            continue
        atoms = Atoms([equation.value, goal.value])
        (divisor, below), (top, bottom) = map(atoms.fraction, (equation.value, goal.value))
        for index, degree in enumerate(divisor.degrees()):
            if not 0 < degree <= top.degrees()[index]:
                continue
            leading, unknown = coefficients(divisor, index)[-1], atoms.ring.context.gen(index)
            quotient, remainder, scale = 0 * top, top, bottom
            while (excess := remainder.degrees()[index] - degree) >= 0:
                term = coefficients(remainder, index)[-1] * unknown**excess
                remainder = times(leading, remainder) - times(term, divisor)
                quotient, scale = times(leading, quotient) + term, times(leading, scale)
            if atoms.formula(leading).is_nonzero and atoms.formula(bottom).is_nonzero:
                yield equation, _less(goal, atoms.formula(quotient * below, scale), equation)


def factorable(facts: list[Fact], goal: Fact) -> Iterator[tuple[Fact, Fact]]:
    """Yield an equation with the goal less a multiple of it that makes a factor split further.

    If p(u) = 0, then p(x) is p(x) - p(u), which has the factor x - u.
    """
    for equation in facts:
        if equation.sign != "==":
            continue
        atoms = Atoms([equation.value, goal.value])
        (zero, below), (top, bottom) = map(atoms.fraction, (equation.value, goal.value))
        constant = (0,) * len(atoms.meanings)
        for factor, _ in top.factor()[1] if atoms.meanings and zero[constant] else []:
            ratio = factor[constant] / zero[constant]
            if (
                ratio
                and len((factor - ratio * zero).factor()[1]) > 1
                and atoms.formula(bottom).is_nonzero
            ):
                multiple = atoms.formula(top / factor * ratio * below, bottom)
                yield equation, _less(goal, multiple, equation)


def _less(goal: Fact, multiple: sympy.Expr, equation: Fact) -> Fact:
    value = goal.value - multiple * equation.value
    return Fact(value, goal.sign, goal.written - multiple * equation.written)


def quadratic_factors(formula: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr] | None:
    """Return a, x - r and x - s if a formula is a (x - r)(x - s) with plainly real r and s."""
    atoms = Atoms([formula])
    top, _ = atoms.fraction(formula)
    for index, x in enumerate(atoms.meanings):
        if atoms.is_rational and top.degrees()[index] == 2:
            c, b, a = coefficients(top, index)
            leading, square = atoms.formula(a), atoms.formula(b * b - 4 * a * c, 4 * a * a)
            if leading.is_nonzero and square.is_nonnegative:
                middle = x + atoms.formula(b, 2 * a)
                return leading, middle - sympy.sqrt(square), middle + sympy.sqrt(square)
    return None


def as_inequalities(facts: list[Fact]) -> list[Fact]:
    """Return the facts with two inequalities in place of each equation."""
    return [
        each
        for fact in facts
        for each in ((fact.with_sign(">="), fact.negative(">=")) if fact.sign == "==" else (fact,))
    ]

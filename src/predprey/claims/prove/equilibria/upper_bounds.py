"""Bound the number of equilibria that have the species of a point.

Linear equations with a determinant other than 0 have at most one solution. Otherwise the equations
are reduced to one, F(z) = 0. By Descartes's rule, a polynomial has at most as many positive roots
as its coefficients have changes of sign. And F has at most one zero in an interval if it crosses 0
only upwards there, or only downwards.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise, permutations, product
from typing import Any, NamedTuple

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.prove.conditions import any_like
from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.equilibria.one_equation import (
    Reduction,
    derive,
    derive_polynomial,
    ends,
    equations,
    lowest_terms,
    polynomial_of,
    reductions,
    show_equation,
)
from predprey.claims.prove.implication import derived_premises, follows, is_evident, show
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.steps import undecided
from predprey.exact.routh import characteristic_polynomial
from predprey.finding import Finding
from predprey.model.formulas.singular import substituted
from predprey.scripts.sheet import Sheet

# What may be known of a coefficient, the strongest first, with the signs that it leaves open.
_SIGNS = {">": (1,), "<": (-1,), ">=": (0, 1), "<=": (-1, 0)}
_HIGHEST_DEGREE = 8  # each coefficient costs up to four proofs


class Interval(NamedTuple):
    """The values between two ends. `high` is None for a half-line."""

    low: sympy.Expr
    high: sympy.Expr | None

    def containing(self, z: sympy.Expr) -> list[Any]:
        """The relations that put a positive z inside."""
        above = [] if self.low == 0 else [z > self.low]
        return above if self.high is None else [*above, z < self.high]


def intervals(points: list[sympy.Expr]) -> list[Interval]:
    """The intervals with their ends among some points, the half-lines first."""
    bounded = [Interval(low, high) for low, high in permutations(points, 2) if high != 0]
    return [*(Interval(low, None) for low in points), *bounded]


def at_most(question: Question, name: str, most: int) -> Finding:
    """Whether at most so many equilibria have the species of a point. It is never refuted."""
    proofs = (found for found in _attempts(question, name, most) if found.holds)
    return next(proofs, undecided(""))


def _attempts(question: Question, name: str, most: int) -> Iterator[Finding]:
    if most > 0:
        yield _by_determinant(question, name)
    found = reductions(question, name)
    yield from (_by_descartes(question, reduction, most) for reduction in found)
    yield from (_by_slope(question, reduction, most) for reduction in found)
    if most == 0:
        yield from (_by_sign(question, reduction) for reduction in found)


# Linear equations


def _by_determinant(question: Question, name: str) -> Finding:
    unknowns = [c for c in any_like(question, name).values() if c != 0]
    system = sympy.Matrix(equations(question, name))
    if len(system) != len(unknowns) or not unknowns or system.has(sympy.nan):
        return undecided("")
    matrix = system.jacobian(unknowns).applyfunc(reduced)
    if matrix.has(*unknowns) or not question.family.is_smooth or question.model.signed:
        return undecided("")
    determinant = (-1) ** len(unknowns) * characteristic_polynomial(matrix).coefficients[-1]
    if not follows(question, sympy.Ne(determinant, 0)).holds:
        return undecided("")
    reason = "The equations are linear and their determinant is not 0, so there is at most one."
    work = partial(_write_determinant, question, name, determinant)
    return Finding("holds", "proof", reason, work=work)


def _write_determinant(question: Question, name: str, value: sympy.Expr, sheet: Sheet) -> None:
    derivation = Derivation.of(sheet, question)
    unknowns = sheet.code([c for c in any_like(derivation, name).values() if c != 0])
    system = sheet.code(sympy.Matrix(equations(derivation, name)))
    code = f"{system}.jacobian({unknowns}).applyfunc(cancel)"
    matrix = sheet.code(sheet.define("slopes", code))
    sheet.check(f"not {matrix}.has(*{unknowns})", f"the equations of {name} are linear")
    determinant = sheet.alias(f'{matrix}.det("berkowitz")', value, "det")
    note = "so they have at most one solution"
    show(derivation, sympy.Ne(determinant, 0), derived_premises(derivation), note)


# Descartes's rule of signs


def _by_descartes(question: Question, reduction: Reduction, most: int) -> Finding:
    polynomial, z = polynomial_of(question, reduction), reduction.z
    if not polynomial.is_polynomial(z) or sympy.degree(polynomial, z) > _HIGHEST_DEGREE:
        return undecided("")
    coefficients = [lowest_terms(c) for c in sympy.Poly(polynomial, z).all_coeffs()]
    known = [_sign(question, c) for c in coefficients]
    changes = _most_changes(known)
    if changes is None or changes > most:
        return undecided("")
    # The script shows only those signs that the bound needs.
    for i in sorted(range(len(known)), key=lambda i: -sympy.count_ops(coefficients[i])):
        fewer = [*known[:i], "", *known[i + 1 :]]
        if _most_changes(fewer) == changes:
            known = fewer
    count = ("no", "at most one")[changes] if changes < 2 else f"at most {changes}"
    reason = (
        f"The equations reduce to a polynomial in `{reduction.state}`, which has {count} "
        f"positive root{'s' if changes > 1 else ''} by Descartes's rule of signs."
    )
    signs = tuple(zip(coefficients, known, strict=True))
    work = partial(_write_descartes, question, reduction, signs, count)
    return Finding("holds", "proof", reason, work=work)


def _sign(question: Question, coefficient: sympy.Expr) -> str:
    """The strongest relation that a coefficient plainly has with 0; empty if it has none."""
    if coefficient == 0:
        return "=="
    return next((op for op in _SIGNS if is_evident(question, sympy.Rel(coefficient, 0, op))), "")


def _most_changes(known: list[str]) -> int | None:
    """The most changes of sign that coefficients can have; None if they may all be 0."""
    if ">" not in known and "<" not in known:
        return None
    choices = product(*((0,) if op == "==" else _SIGNS.get(op, (-1, 1)) for op in known))
    return max(sum(a != b for a, b in pairwise(filter(None, signs))) for signs in choices)


def _write_descartes(
    question: Question,
    reduction: Reduction,
    signs: tuple[tuple[sympy.Expr, str], ...],
    count: str,
    sheet: Sheet,
) -> None:
    derivation = Derivation.of(sheet, question)
    p, z = (
        sheet.code(derive_polynomial(derivation, reduction)),
        sheet.code(reduction.z),
    )
    sheet.check(f"{p}.is_polynomial({z}) and degree({p}, {z}) == {len(signs) - 1}")
    code = f"Poly({p}, {z}).all_coeffs()"
    if code not in sheet.memo:
        sheet.memo[code] = sheet.define("coefficients", code)
    listed = sheet.code(sheet.memo[code])
    pattern = ", ".join(
        {">": "+", "<": "-", "==": "0", "": "?"}.get(op, f"{op} 0") for _, op in signs
    )
    sheet.comment(
        f"From the highest power down, their signs are {pattern}. So by Descartes's rule, the "
        f"number of positive roots is {count.replace('no', '0')}."
    )
    show_equation(sheet, polynomial_of(question, reduction), reduction.z, reduction.state)
    for k, (value, op) in enumerate(signs):
        if op:
            coefficient = sheet.alias(f"{listed}[{k}]", value, f"c_{len(signs) - 1 - k}")
            relation = sympy.Rel(coefficient, 0, op, evaluate=False)
            show(derivation, relation, derived_premises(derivation))


# No zero


def _by_sign(question: Question, reduction: Reduction) -> Finding:
    positive = [value > 0 for value in reduction.values.values()]
    if not follows(question, sympy.Ne(reduction.function, 0), *positive).holds:
        return undecided("")
    reason = (
        f"The equations reduce to one in `{reduction.state}`, which has no solution at which the "
        "other states are positive."
    )
    return Finding("holds", "proof", reason, work=partial(_write_sign, question, reduction))


def _write_sign(question: Question, reduction: Reduction, sheet: Sheet) -> None:
    derivation = Derivation.of(sheet, question)
    function, coordinates = derive(derivation, reduction)
    given = [*derived_premises(derivation), *(c > 0 for c in coordinates.values())]
    show(derivation, sympy.Ne(function, 0), given, "so there is no such equilibrium")


# One direction of crossing


def is_smooth_in(formula: sympy.Expr, z: sympy.Symbol) -> bool:
    """Whether a formula is a polynomial in z, in real powers of z and in exponentials of these."""
    powers = [p for p in formula.atoms(sympy.Pow) if p.has(z) and p.base != z]
    functions = [f for f in formula.atoms(sympy.Function, sympy.Min, sympy.Max) if f.has(z)]
    has_whole_powers = all(p.exp.is_Integer and p.exp > 0 for p in powers)
    return has_whole_powers and all(isinstance(f, sympy.exp) for f in functions)


class Slope(NamedTuple):
    """F' has this `sign` in an interval, or only `at_zeros` of F. An `end` keeps F from 0."""

    interval: Interval
    sign: int
    at_zeros: bool
    end: sympy.Expr | None = None


def _by_slope(question: Question, reduction: Reduction, most: int) -> Finding:
    for slope in _slopes(question, reduction, only_at_zeros=most > 0):
        ending = f"can cross 0 only {_direction(slope.sign)}. So there is at most one."
        if most == 0:
            ends_of = (end for end in slope.interval if end is not None)
            values = {end: substituted(reduction.function, {reduction.z: end}) for end in ends_of}
            stops = (
                end
                for end, value in values.items()
                if value is not None and is_evident(question, _stays_off_zero(slope, end, value))
            )
            slope = slope._replace(end=next(stops, None))
            ending = "is monotone and does not reach 0 while the other states are positive."
        if most > 0 or slope.end is not None:
            reason = f"The equations reduce to one in `{reduction.state}`, whose left side {ending}"
            work = partial(_write_slope, question, reduction, slope)
            return Finding("holds", "proof", reason, work=work)
    return undecided("")


def _slopes(question: Question, reduction: Reduction, only_at_zeros: bool) -> Iterator[Slope]:
    """Each interval that holds all equilibria and no pole of F, and in which F' keeps its sign."""
    function, z = reduction.function, reduction.z
    top, bottom = sympy.fraction(function)
    if not is_smooth_in(top, z) or not is_smooth_in(bottom, z):
        return
    positive = [value > 0 for value in reduction.values.values()]
    derivative = lowest_terms(function.diff(z))
    for interval in intervals(ends(reduction.values, z)):
        inside = interval.containing(z)
        if not is_evident(question, inside, *positive):
            continue
        if not is_evident(question, sympy.Ne(bottom, 0), *inside):
            continue
        for sign in (-1, 1):
            if is_evident(question, sign * derivative > 0, *inside):
                yield Slope(interval, sign, at_zeros=False)
        for sign in (-1, 1) if only_at_zeros and function.is_rational_function() else ():
            if follows(question, sign * derivative > 0, *inside, sympy.Eq(function, 0)).holds:
                yield Slope(interval, sign, at_zeros=True)


def _stays_off_zero(slope: Slope, end: sympy.Expr, value: sympy.Expr) -> Any:
    """That a monotone function with this value at an end of its interval has no zero inside."""
    rise_from_end = slope.sign if end == slope.interval.low else -slope.sign
    return rise_from_end * value >= 0


def _write_slope(question: Question, reduction: Reduction, known: Slope, sheet: Sheet) -> None:
    derivation, z = Derivation.of(sheet, question), reduction.z
    interval, sign, at_zeros, end = known
    function, coordinates = derive(derivation, reduction)
    given, inside = derived_premises(derivation), interval.containing(z)
    if inside:
        note = f"so every such equilibrium has {' and '.join(map(sheet.code, inside))}"
        show(derivation, inside, [*given, *(c > 0 for c in coordinates.values())], note)
    bottom = sympy.denom(reduction.function)
    if bottom.has(z):
        cleared = f"cancel({sheet.code(function * bottom)})"
        sheet.check(f"not denom({cleared}).has({sheet.code(z)})", "its whole denominator")
        show(derivation, sympy.Ne(bottom, 0), [*given, *inside], "so it has no pole")
    value = lowest_terms(reduction.function.diff(z))
    slope = sheet.alias(f"diff({sheet.code(function)}, {sheet.code(z)})", value, "F'")
    zero = [sympy.Eq(function, 0)] if at_zeros else []
    note = f"so {sheet.code(function)} crosses 0 only {_direction(sign)}, and at most once"
    show(derivation, sign * slope > 0, [*given, *inside, *zero], note)
    if end is not None:
        code = f"cancel({sheet.code(function)}).subs({sheet.code(z)}, {sheet.code(end)})"
        at_end = sheet.alias(code, substituted(reduction.function, {z: end}), f"F({end})")
        show(derivation, _stays_off_zero(known, end, at_end), given, "so it never reaches 0")


def _direction(sign: int) -> str:
    return "upwards" if sign > 0 else "downwards"

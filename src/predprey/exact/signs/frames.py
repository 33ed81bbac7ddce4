"""Polynomials in variables of known sign, and changes of variable that absorb a hypothesis.

Under the hypothesis K > x, for example, K becomes x + s with a positive s. A polynomial whose
coefficients are then all positive is positive wherever the hypothesis is true.
"""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import flint
import sympy

from predprey.exact.algebra.polynomials import Polynomial, coefficients, rational, times

# A formula in the symbols and slacks of the question. Most are never needed, and sympy is slow, so
# each is built only when it is called.
Form = Callable[[], sympy.Expr]
_SAMPLES = 24  # points at which a polynomial is tried before a proof of its sign is looked for
_SIZES = [flint.fmpq(p, q) for p in (1, 3, 10, 47, 1009) for q in (1, 2, 7, 53, 997)]


class Variable(NamedTuple):
    """What a variable stands for. Its `sign` is ">", ">=", or "" if it may be negative."""

    sign: str
    form: Form


class Known(NamedTuple):
    """A polynomial that is ">", ">=", "==" or "!=" 0, and a form of it in which that is plain."""

    polynomial: Polynomial
    sign: str
    form: Form


class Signed(NamedTuple):
    """A formula's plain form. `sign` is 1 or -1, or 0 if it is not known.

    The formula may also be zero, unless it is `strict`.
    """

    sign: int
    strict: bool
    form: Form


@dataclass(frozen=True)
class Change:
    """The variable with this index is top/bottom in the new frame, where bottom is positive."""

    index: int
    top: Polynomial
    bottom: Polynomial
    frame: "Frame"

    def applied(self, polynomial: Polynomial) -> tuple[Polynomial, Form]:
        """Return a polynomial in the new variables, as a numerator and its positive denominator."""
        if polynomial.degrees()[self.index] <= 0:
            return polynomial, lambda: sympy.S.One
        *lower, result = coefficients(polynomial, self.index)
        power = self.bottom**0
        for coefficient in reversed(lower):  # Horner's rule
            power = times(power, self.bottom)
            result = times(result, self.top) + times(coefficient, power)
        return result, lambda: self.frame.formula(self.bottom) ** len(lower)


@dataclass(frozen=True)
class Frame:
    """The variables of a polynomial ring, and the hypotheses that their signs do not express."""

    context: Any
    variables: tuple[Variable, ...]
    known: tuple[Known, ...] = ()

    def formula(self, polynomial: Polynomial) -> sympy.Expr:
        """Return a polynomial as a sum of terms in the symbols and slacks of the question."""
        return sympy.Add(
            *(
                sympy.Mul(
                    rational(c),
                    *(
                        v.form() ** int(k)
                        for v, k in zip(self.variables, powers, strict=False)
                        if k
                    ),
                )
                for powers, c in polynomial.terms()
            )
        )

    def plain(self, polynomial: Polynomial) -> Signed | None:
        """Return the sign of a polynomial if all its terms have that sign."""
        signs = {c > 0 for c in polynomial.coeffs()}
        if len(signs) > 1:
            return None
        weak = [i for i, variable in enumerate(self.variables) if variable.sign != ">"]
        real = [i for i in weak if not self.variables[i].sign]
        monomials = polynomial.monoms()
        if any(powers[i] % 2 for powers in monomials for i in real):
            return None
        strict = any(not any(powers[i] for i in weak) for powers in monomials)
        return Signed(-1 if False in signs else 1, strict, lambda: self.formula(polynomial))

    def evident(self, polynomial: Polynomial) -> Signed | None:
        """Return the sign of a polynomial if it is plain, or that of a multiple of a hypothesis."""
        found = [self.plain(polynomial)]
        for known in self.known:
            if known.sign != "==" and len(known.polynomial) == len(polynomial):
                ratio = polynomial.leading_coefficient() / known.polynomial.leading_coefficient()
                if known.polynomial * ratio == polynomial:
                    sign = 0 if known.sign == "!=" else 1 if ratio > 0 else -1
                    form = product([(known.form, 1)], rational(ratio))
                    found.append(Signed(sign, known.sign != ">=", form))
        signed = [each for each in found if each is not None]
        return max(signed, key=lambda each: (each.strict, each.sign != 0), default=None)

    def knowing(self, hypotheses: Sequence[Known]) -> "Frame":
        """Return the frame with these hypotheses, each without its factors of evident sign."""
        frame = replace(self, known=tuple(k for k in hypotheses if not k.polynomial.is_constant()))
        for _ in range(2):  # a hypothesis that has been reduced may help to reduce an earlier one
            for known in frame.known:
                others = replace(frame, known=tuple(k for k in frame.known if k is not known))
                frame = replace(frame, known=(*others.known, *others._reduced(known)))
            if all(len(k.polynomial.factor()[1]) == 1 for k in frame.known):
                break
        return frame

    def _reduced(self, known: Known) -> list[Known]:
        """Return what a hypothesis adds to the frame."""
        number, factors = known.polynomial.factor()
        rest, divisors = known.polynomial**0 * (1 if number > 0 else -1), []
        for factor, power in factors:
            signed = self.evident(factor)
            if signed and signed.strict and (signed.sign or power % 2 == 0):
                sign = signed.sign or 1
                rest *= sign**power
                divisors.append((product([(signed.form, 1)], sign), -int(power)))
            else:
                rest *= factor**power
        signed = self.plain(rest)
        if rest.is_constant() or (signed and (signed.strict or known.sign == ">=")):
            return []
        form = product([(known.form, 1), *divisors], 1 / abs(rational(number)))
        return [Known(rest, known.sign, form)]

    @cached_property
    def samples(self) -> list[list[Any]]:
        """Some points at which the hypotheses are true. There may be none."""
        chance, points = random.Random(0), []
        for _ in range(_SAMPLES):
            point = [
                chance.choice(_SIZES) * (1 if variable.sign else chance.choice((1, -1)))
                for variable in self.variables
            ]
            if all(_is_true(known, point) for known in self.known):
                points.append(point)
        return points

    def signs_seen(self, polynomial: Polynomial) -> set[int]:
        """Return the signs, other than 0, that a polynomial has at the sample points."""
        values = (polynomial(*point) for point in self.samples)
        return {1 if value > 0 else -1 for value in values if value != 0}

    def square_roots(self) -> Iterator[tuple[int, Polynomial]]:
        """Yield the index of each variable w that has an equation w^2 = u, with that equation."""
        for known in self.known:
            for index, degree in enumerate(known.polynomial.degrees()):
                if known.sign == "==" and degree == 2:
                    _, middle, leading = coefficients(known.polynomial, index)
                    if middle.is_zero() and leading.is_constant():
                        yield index, known.polynomial

    def changes(self) -> Iterator[tuple[bool, Known, Change]]:
        """Yield each change of variable that absorbs a hypothesis, and whether it does so wholly.

        If it does not, then the sign of the old variable becomes a hypothesis. The frame of each
        change is still without the other hypotheses: `after` adds them.
        """
        for known in self.known:
            for index, degree in enumerate(known.polynomial.degrees()):
                if degree == 1 and known.sign != "!=":
                    for is_whole, change in self._changes(known, index):
                        yield is_whole, known, change

    def _changes(self, known: Known, index: int) -> Iterator[tuple[bool, Change]]:
        """The hypothesis is slope*v + rest, where v is the variable with this index."""
        rest, slope = coefficients(known.polynomial, index)
        direction, old, new = self.plain(slope), self.variables[index], self.context.gen(index)
        if direction is None or not direction.strict:
            return
        size = slope * direction.sign
        room = self.plain(rest)
        if direction.sign < 0 and old.sign and room and room.strict and room.sign > 0:
            # v lies between 0 and rest/size, and the new variable is the ratio of the two gaps.
            gaps: list[Form] = [known.form, cache(lambda: old.form() * self.formula(size))]
            if old.sign == ">" and known.sign != "==":
                ratio = Variable(known.sign, product([(gaps[0], 1), (gaps[1], -1)]))
                yield True, Change(index, rest, size * (1 + new), self._with(index, ratio))
                return
            if known.sign == ">":
                ratio = Variable(old.sign, product([(gaps[1], 1), (gaps[0], -1)]))
                yield True, Change(index, rest * new, size * (1 + new), self._with(index, ratio))
                return
        top = (-rest if known.sign == "==" else new - rest) * direction.sign
        frame = self._with(index, Variable(known.sign.replace("==", ">"), known.form))
        kept = frame.plain(top)
        is_whole = not old.sign or bool(kept and kept.sign > 0)
        if old.sign:
            sign_of_old = Known(top, old.sign, cache(lambda: old.form() * self.formula(size)))
            frame = replace(frame, known=(sign_of_old,))
        yield is_whole, Change(index, top, size, frame)

    def _with(self, index: int, variable: Variable) -> "Frame":
        return Frame(
            self.context, (*self.variables[:index], variable, *self.variables[index + 1 :])
        )

    def after(self, change: Change, absorbed: Known) -> "Frame":
        """Return the frame of a change, with the other hypotheses in its variables."""
        hypotheses = []
        for known in self.known:
            if known is not absorbed:
                top, bottom = change.applied(known.polynomial)
                hypotheses.append(Known(top, known.sign, product([(known.form, 1), (bottom, 1)])))
        return change.frame.knowing([*hypotheses, *change.frame.known])


def product(powers: Sequence[tuple[Form, int]], number: Any = 1) -> Form:
    """Return a number times a product of powers of forms."""
    return cache(lambda: sympy.Mul(*(form() ** power for form, power in powers)) * number)


def _is_true(known: Known, point: list[Any]) -> bool:
    value = known.polynomial(*point)
    return bool({">": value > 0, ">=": value >= 0, "==": value == 0, "!=": value != 0}[known.sign])

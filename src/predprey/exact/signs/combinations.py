"""Write a polynomial as a sum of products of hypotheses, with positive coefficients.

This is Handelman's kind of certificate, with the inequality of the means as a further source of
terms. The coefficients solve a linear programme. That is solved in floating point to see which
terms are needed, and the coefficients of those are then found exactly.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement, islice
from math import gcd
from operator import sub
from typing import Any

import flint
import numpy as np
import sympy

from predprey.exact.algebra.polynomials import Polynomial, rational
from predprey.exact.signs.frames import Form, Frame, Known, Signed, product

Powers = tuple[int, ...]
_MAX_TERMS = 150  # of the polynomial
_MAX_COLUMNS = 600  # of the linear programme, besides one for each monomial
_MAX_PAIRED = 12  # terms of a hypothesis that is multiplied by another one
_MAX_MEANS = 6  # terms in one use of the inequality of the means
_MEANS_TRIED = 30_000  # sets of terms, for each number of terms
_MARGIN = flint.fmpq(1, 1000)  # the share of the smallest coefficient that strict terms must have
_NEGLIGIBLE = 1e-11  # a smaller coefficient in the floating-point solution is taken for 0


class Means(sympy.Function):
    """The sum of some positive terms whose product is 1, less their number. It is not negative."""

    is_nonnegative = True


def combination(frame: Frame, polynomial: Polynomial, strict: bool) -> Signed | None:
    """Return a polynomial as a sum of terms that are not negative, and one positive if `strict`."""
    if len(polynomial) > _MAX_TERMS:
        return None
    columns = list(islice(_columns(frame, polynomial), _MAX_COLUMNS))
    if not columns:
        return None
    polynomials = [polynomial, *(column.polynomial for column in columns)]
    monomials = sorted({powers for p in polynomials for powers in p.monoms()})
    one = Known(polynomial**0, ">", lambda: sympy.S.One)
    columns += filter(None, (_times(frame, one, powers) for powers in monomials))
    rows: list[list[Any]] = [[c.polynomial[powers] for c in columns] for powers in monomials]
    targets = [polynomial[powers] for powers in monomials]
    costs = [len(column.polynomial) + 1 / (k + 2) for k, column in enumerate(columns)]  # no ties
    weights = _solved(rows, targets, costs)
    if weights and strict and all(columns[k].sign != ">" for k in weights):
        rows = [[*row, 0] for row in rows] + [[*(int(c.sign == ">") for c in columns), -1]]
        margin = _MARGIN * min(map(abs, polynomial.coeffs()))
        weights = _solved(rows, [*targets, margin], [*costs, 0])
    if not weights:
        return None
    used = [(columns[k], rational(w)) for k, w in weights.items() if k < len(columns)]
    is_strict = any(column.sign == ">" for column, _ in used)
    return Signed(1, is_strict, lambda: sympy.Add(*(w * column.form() for column, w in used)))


def _solved(rows: list[list[Any]], targets: list[Any], costs: list[float]) -> dict[int, Any] | None:
    """Return the positive entries of an exact, non-negative solution of linear equations."""
    from scipy.optimize import linprog

    try:
        matrix, right = np.array([[*map(float, row)] for row in rows]), [*map(float, targets)]
    except OverflowError:
        return None
    result = linprog(costs, A_eq=matrix, b_eq=right, method="highs-ds")
    if not result.success:
        return None
    support = [k for k, weight in enumerate(result.x) if weight > _NEGLIGIBLE]
    system = [[*(row[k] for k in support), b] for row, b in zip(rows, targets, strict=True)]
    reduced, rank = flint.fmpq_mat(system).rref()
    weights = {}
    for row in reduced.tolist()[:rank]:
        pivot = next(k for k, entry in enumerate(row) if entry != 0)
        if pivot == len(support) or row[-1] < 0:
            return None
        if row[-1] > 0:
            weights[support[pivot]] = row[-1]
    return weights


def _columns(frame: Frame, polynomial: Polynomial) -> Iterator[Known]:
    """Yield the terms that may be of use: those with a monomial in common with the polynomial."""
    yield from _means(frame, polynomial)
    single = [known for known in frame.known if known.sign in (">", ">=")]
    for known in frame.known:
        if known.sign == "==":
            single += [known._replace(polynomial=k * known.polynomial, sign=">=") for k in (1, -1)]
    short = [known for known in single if len(known.polynomial) <= _MAX_PAIRED]
    pairs = [
        Known(
            one.polynomial * other.polynomial,
            ">" if one.sign == other.sign == ">" else ">=",
            product([(one.form, 1), (other.form, 1)]),
        )
        for one, other in combinations_with_replacement(short, 2)
    ]
    wanted, seen = dict.fromkeys(polynomial.monoms()), set()
    # In a second round, hypotheses may cancel the monomials that those of the first brought in.
    for hypotheses in (single, pairs, single):
        for monomial in list(wanted):
            for known in hypotheses:
                for powers in known.polynomial.monoms():
                    shift = tuple(map(sub, monomial, powers))
                    if min(shift) >= 0 and (id(known), shift) not in seen:
                        seen.add((id(known), shift))
                        if column := _times(frame, known, shift):
                            wanted |= dict.fromkeys(column.polynomial.monoms())
                            yield column


def _times(frame: Frame, known: Known, powers: Powers) -> Known | None:
    """Return a hypothesis times a monomial, unless that monomial can be negative."""
    monomial = frame.context.from_dict({powers: 1})
    signed = frame.plain(monomial)
    if signed is None:
        return None
    sign = known.sign if signed.strict else ">="
    return Known(known.polynomial * monomial, sign, product([(known.form, 1), (signed.form, 1)]))


def _means(frame: Frame, polynomial: Polynomial) -> Iterator[Known]:
    """Yield a + b + c - 3m and the like, where a negative term m is the geometric mean."""
    terms = {tuple(map(int, powers)): c for powers, c in polynomial.terms()}
    weak = [i for i, variable in enumerate(frame.variables) if variable.sign != ">"]
    terms = {powers: c for powers, c in terms.items() if not any(powers[i] for i in weak)}
    above = [powers for powers, c in terms.items() if c > 0]
    below = [powers for powers, c in terms.items() if c < 0]
    if not above or not below:
        return
    # A monomial is coded as one number, so that a product of monomials is a sum.
    base = _MAX_MEANS * max(map(max, terms)) + 1
    code = {powers: sum(k * base**i for i, k in enumerate(powers)) for powers in terms}
    for size in range(2, _MAX_MEANS + 1):
        means = {size * code[powers]: powers for powers in below}
        for chosen in islice(combinations_with_replacement(above, size), _MEANS_TRIED):
            if (mean := means.get(sum(map(code.__getitem__, chosen)))) is not None:
                if gcd(*Counter(chosen).values()) > 1:  # a multiple of a smaller one
                    continue
                middle, *parts = (frame.context.from_dict({p: 1}) for p in (mean, *chosen))
                form: Form = partial(_means_form, frame, middle, parts)
                yield Known(sum(parts) - size * middle, ">=", form)


def _means_form(frame: Frame, middle: Polynomial, parts: list[Polynomial]) -> sympy.Expr:
    mean, terms = frame.formula(middle), [frame.formula(part) for part in parts]
    if len(terms) == 2:
        return sympy.factor_terms(terms[0] - mean) ** 2 / terms[0]
    return mean * Means(*(term / mean for term in terms))

"""The next-generation matrix of a group of rare states (van den Driessche and Watmough, 2002).

While the group is rare it follows v' = (F - V) v, where F holds births or new infections, and V
deaths and moves between its states. R0 is the spectral radius of F V^-1. Any such split puts the
threshold at R0 = 1, but the value depends on it, so we choose as a modeller would.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy

from predprey.errors import TooLargeError
from predprey.exact.polynomials import factor
from predprey.exact.routh import characteristic_polynomial
from predprey.model.model import Model
from predprey.model.singular import slope, special_values
from predprey.numerics.arrays import Array

Value = Callable[[sympy.Expr], float]  # of a formula, at the equilibrium


class Flux(NamedTuple):
    """One term in the rate of `target`, per unit of `source` while that is rare.

    A `contact` term involves more than its source, as predation and infection do.
    """

    target: sympy.Symbol
    source: sympy.Symbol
    rate: sympy.Expr
    contact: bool


def fluxes(model: Model, absent: Sequence[sympy.Symbol]) -> list[Flux]:
    """The terms by which absent states act on one another. A rate is NaN if it has no limit."""
    found, states, zeros = [], model.states, dict.fromkeys(absent, sympy.S.Zero)
    now = {term: state for term, state, _ in model.delayed_terms}
    special = special_values(model.without_delay().rhs, absent, model.values)
    for target, source in product(absent, repeat=2):
        for written in sympy.Add.make_args(model.equations[target.name]):
            # Term by term, or 2*x(t - 1) - x would become x.
            whole = written.xreplace(now | special)
            if not whole.has(source):
                continue
            held, responses = _holding_responses(whole, states)
            terms = [term.xreplace(responses) for term in _terms(held, [*states, *responses])]
            slopes = [slope(term, source, zeros) for term in terms]
            if None in slopes:  # the terms may be undefined where their sum is not
                slopes = [slope(whole, source, zeros)]
            contact = whole.diff(source).has(*states)
            found += [
                Flux(target, source, sympy.nan if rate is None else rate, contact)
                for rate in slopes
                if rate != 0
            ]
    return found


def _holding_responses(
    expr: sympy.Expr, states: Sequence[sympy.Symbol]
) -> tuple[sympy.Expr, dict[sympy.Expr, sympy.Expr]]:
    """A symbol for each 1 - exp(-a*x), which is one gain and not a gain and a loss."""
    subtracted = {
        part
        for total in expr.atoms(sympy.Add)
        for term in total.args
        if term.could_extract_minus_sign()
        for part in [term.as_independent(*states, as_Add=False)[1]]
        if isinstance(part, sympy.exp)
    }
    symbols = {part: sympy.Dummy() for part in subtracted}
    held = expr.xreplace({part: 1 - symbol for part, symbol in symbols.items()})
    return held, {symbol: 1 - part for part, symbol in symbols.items()}


def _terms(expr: sympy.Expr, states: Sequence[sympy.Symbol]) -> list[sympy.Expr]:
    """A rate multiplied out. A share such as the 1 - p of (1 - p)*gamma*I stays in one piece."""
    if expr.is_Add:
        return [term for part in expr.args for term in _terms(part, states)]
    factors = sympy.Mul.make_args(expr)
    for i, part in enumerate(factors):
        rest = sympy.Mul(*factors[:i], *factors[i + 1 :])
        if part.is_Add and (part.has(*states) or rest.as_coeff_Mul()[1] in states):
            pieces = [term for summand in part.args for term in _terms(summand * rest, states)]
            return list(sympy.Add.make_args(sympy.Add(*pieces)))  # in which like terms cancel
    return [expr]


def matrix(terms: Sequence[Flux], group: Sequence[sympy.Symbol]) -> sympy.Matrix:
    """The sum of the fluxes from each state of the group (columns) to each (rows)."""
    return sympy.Matrix(
        [
            [sympy.Add(*(f.rate for f in terms if f[:2] == (target, source))) for source in group]
            for target in group
        ]
    )


def numbers(entries: sympy.Matrix, value: Value) -> Array:
    """A matrix of formulas at the equilibrium."""
    return np.array([[value(entry) for entry in row] for row in entries.tolist()])


def split(
    terms: Sequence[Flux], group: Sequence[sympy.Symbol], value: Value
) -> tuple[sympy.Matrix, sympy.Matrix] | None:
    """F and V; None if the group would not die out without births, or its states harm each other.

    A gain is a move if its source loses that very term. Newborns enter the states that gain by
    contact, or else the first that gains otherwise, and all other gains are moves too.
    """
    total = matrix(terms, group)
    if (numbers(total, value)[~np.eye(len(group), dtype=bool)] < 0).any():
        return None

    def is_gain(f: Flux) -> bool:
        return value(f.rate) > 0 if value(f.rate) else not f.rate.could_extract_minus_sign()

    losses = {(f.source, -f.rate) for f in terms if f.target == f.source}
    gains = [f for f in terms if is_gain(f)]
    new = [f for f in gains if f.target == f.source or (f.source, f.rate) not in losses]
    entered = {f.target for f in new if f.contact or f.target == f.source}
    entered = entered or {f.target for f in new[:1]}
    for births in ([f for f in new if f.target in entered], gains):
        # What is taken off a birth in another state, as in b*A - b*s*A, belongs to that birth.
        places = {f[:2] for f in births if f.target != f.source}
        deductions = [f for f in terms if f not in gains and f[:2] in places]
        F = matrix([*births, *deductions], group)
        V = F - total
        if (numbers(F, value) >= 0).all() and np.linalg.eigvals(numbers(V, value)).real.min() > 0:
            return F, V
    return None


def spectral_radius(F: sympy.Matrix, V: sympy.Matrix) -> sympy.Expr | None:
    """That of F V^-1 as a formula; None if it is the root of a cubic or worse."""
    entered = [i for i in range(F.rows) if any(F[i, :])]
    if not entered:
        return sympy.S.Zero
    try:
        generation = factor(V.T.LUsolve(F.T).T.extract(entered, entered))
        coefficients = characteristic_polynomial(generation).coefficients
    except TooLargeError:
        return None
    # The radius r solves r^n = c_1 r^(n - 1) + ... + c_n.
    c = {k: -coefficient for k, coefficient in enumerate(coefficients) if k and coefficient != 0}
    if len(c) <= 1:
        return sympy.Add(*(sympy.root(coefficient, k) for k, coefficient in c.items()))
    if set(c) == {1, 2}:
        return (c[1] + sympy.sqrt(c[1] ** 2 + 4 * c[2])) / 2
    return None

"""Populations that a model leaves unnamed, such as 1 - x beside a frequency x, or N - S - I.

Such a remainder has troughs like any other population. As a difference it loses its digits in
them, and rounding then decides when it recovers.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from predprey.errors import TooLargeError
from predprey.exact.polynomials import Ring, factor
from predprey.model import limits
from predprey.model.expression import TIME
from predprey.model.model import Model, delayed_terms
from predprey.model.numbers import rounded
from predprey.numerics.arrays import Array
from predprey.systems.coordinates import on_face
from predprey.systems.tape import record

ZERO = sympy.S.Zero
_GRAZING = 1e-6  # of a path's extent: a smaller gap is within the error of an orbit
_KINKS = sympy.Min, sympy.Max, sympy.Piecewise
Pairs = tuple[tuple[sympy.Expr, sympy.Expr], ...]  # a table that can be a key of a cache


class Wall(NamedTuple):
    """A `level` that a state can never cross, and from which it may move away."""

    state: sympy.Symbol
    level: sympy.Expr


def walls(model: Model) -> list[Wall]:
    """The model's walls, but for the zero of a population."""
    found = []
    for x, form in _own_factors(tuple(zip(model.states, model.rhs, strict=True)), _signs(model)):
        if slopes := _slopes(form, [x]):
            level = -form.xreplace({x: ZERO}) / slopes[x]
            value = level.xreplace(model.values)
            inside = value.is_real and (value > 0 or x.name in model.signed)
            found += [Wall(x, level)] if inside else []
    return found


def grazes(model: Model, wall: Wall, x: Array, p: Array) -> bool:
    """Whether a path x of the wall's state comes so near to it that it loses digits, and leaves."""
    gaps = abs(x - record([wall.level], list(model.values))(*p)[0])
    return bool(gaps.min() < _GRAZING * gaps.max() > _GRAZING**2 * abs(x).max())


def with_remainders(model: Model) -> tuple[Model, dict[str, sympy.Expr]]:
    """The model with a further state for each remainder, and the formula that each stands for.

    It has the same run from the model's start, at which every remainder is zero or more.
    """
    start = {**model.values, **{x: model.initial_values[x.name] for x in model.states}}
    rates, named = tuple(zip(model.states, model.rhs, strict=True)), dict[str, sympy.Expr]()
    curved = [form for x, form in _own_factors(rates, _signs(model)) if not _slopes(form, [x])]
    for form in [*(x - level for x, level in walls(model)), *curved, *_differences(rates)]:
        if not (form.xreplace(start).is_real and len(rates) < limits.STATES):
            continue
        form = -form if form.xreplace(start).is_negative else form
        w = _new_state(model, f"remainder{len(named)}")
        if lifted := _lifted(rates, form, w, _signs(model)):
            rates, named[w.name] = lifted, form
    if not named:
        return model, {}
    initial = {
        **model.initial_values,
        **{w: rounded(f.xreplace(start), w) for w, f in named.items()},
    }
    equations = {x.name: rate for x, rate in rates}
    return replace(model, equations=equations, initial=initial, control=None), named


def with_sides(model: Model) -> tuple[Model, Callable[[Array], Array]]:
    """The model with two further states for each wall, the distance to it and the side, 1 or -1.

    That serves starts on either side. The function gives all the states from the model's own.
    """
    rates, gaps = tuple(zip(model.states, model.rhs, strict=True)), list[tuple[int, float]]()
    sides = []
    for x, level in walls(model):
        w, side = (_new_state(model, f"{role}{len(gaps)}") for role in ("distance", "side"))
        if len(rates) + 2 <= limits.STATES and (new := _lifted(rates, x - level, w, _signs(model))):
            rates = (
                *((y, f.xreplace({w: side * w}) * (side if y == w else 1)) for y, f in new),
                (side, ZERO),
            )
            gaps.append((model.states.index(x), float(level.xreplace(model.values))))
            sides.append(side.name)

    def complete(x: Array) -> Array:
        return np.vstack([x, *(f(x[i] - level) for i, level in gaps for f in (abs, np.sign))])

    equations, signed = {x.name: rate for x, rate in rates}, [*model.signed, *sides]
    return (Model(equations, model.parameters, signed=signed) if gaps else model), complete


def between_walls(
    model: Model, inner: Mapping[str, Any]
) -> tuple[Model, dict[sympy.Symbol, sympy.Expr]]:
    """The model among the walls around a point off them, and its old states in terms of the new.

    A state with a wall on one side becomes its distance from that, and one between two its odds.
    Either is a population, whose logarithm holds every trough. The model has no start.
    """
    levels, old = [(x, level.xreplace(model.values)) for x, level in walls(model)], {}
    for x in dict(levels):
        own = [c for y, c in levels if y == x] + [ZERO] * (x.name not in model.signed)
        low = max((c for c in own if c <= inner[x.name]), default=None)
        high = min((c for c in own if c > inner[x.name]), default=None)
        if low is None or high is None:
            old[x] = high - x if low is None else low + x
        else:
            old[x] = low + (high - low) * x / (1 + x)
    terms = delayed_terms(model.rates())
    past = {term: old[x].xreplace({x: term}) for term, x, _ in terms if x in old}
    rates = dict(zip(model.states, model.rates().xreplace(old | past), strict=True))
    rates |= {x: factor(rates[x] / formula.diff(x)) for x, formula in old.items()}
    signed = [x for x in model.signed if sympy.Symbol(x) not in old]
    return Model({x.name: rate for x, rate in rates.items()}, signed=signed), old


def _new_state(model: Model, role: str) -> sympy.Symbol:
    return sympy.Symbol(f"{max([*model.equations, *model.parameters], key=len)}_{role}")


def _signs(model: Model) -> Pairs:
    """The sign of each parameter, and of each state and delayed term that is not signed."""
    states = [*((x, x) for x in model.states), *((term, x) for term, x, _ in model.delayed_terms)]
    positive = ((term, sympy.S.One) for term, x in states if x.name not in model.signed)
    return *positive, *((p, sympy.sign(value)) for p, value in model.values.items())


def _assuming(expr: sympy.Expr, signs: Pairs) -> sympy.Expr:
    """A formula whose symbols have their signs; NaN if it is undefined."""
    known = {x: sign * sympy.Dummy(positive=True) for x, sign in signs}
    with suppress(TypeError, ValueError):  # a pole inside min, max or a step
        return expr.xreplace(known)
    return sympy.nan


@lru_cache(maxsize=128)
def _own_factors(rates: Pairs, signs: Pairs) -> Pairs:
    """Each state x and factor F(x) of its rate that can vanish, and then be driven to grow again.

    With x' = F g, that is F' = F g dF/dx: something else must move g, and g dF/dx may be positive.
    """
    found = []
    for x, rate in rates:
        others = TIME, *(y for y, _ in rates if y != x)
        with suppress(TooLargeError, ZeroDivisionError):
            ring = Ring.of([rate], first=[x])
            moving = [k for k, g in enumerate(ring.generators) if g.has(*others)]
            for part, _ in ring.fraction(rate)[0].factor()[1] if moving else ():
                if any(part.degrees()[k] for k in moving) or not (
                    form := ring.expression(part)
                ).has(x):
                    continue
                if _assuming(form, signs).is_nonzero or form.has(*_KINKS):
                    continue
                growth = factor(rate / form) * form.diff(x)
                found += [] if _assuming(growth, signs).is_nonpositive else [(x, form)]
    return tuple(found)


@lru_cache(maxsize=128)
def _differences(rates: Pairs) -> list[sympy.Expr]:
    """Those of several states: in brackets, all that feeds a state, or 1 less all frequencies."""
    states = list(dict(rates))
    forms = [e for _, rate in rates for e in sorted(rate.atoms(sympy.Add) - {rate}, key=str)]
    forms += [1 - sympy.Add(*states)] if _keeps_total(rates) else []
    for x, rate in rates:
        # In 9 (N - S - x) - 5 x the bracket is multiplied out: x takes the slope of the others.
        others = {a for y, a in _slopes(rate, states).items() if y != x and _is_negated(a)}
        forms += [rate.xreplace({x: ZERO}) + a * x for a in others if len(others) == 1]
    return [
        form
        for form in dict.fromkeys(forms)
        if len(_slopes(form, states)) > 1 and len(set(map(_is_negated, form.args))) > 1
    ]


def _keeps_total(rates: Pairs) -> bool:
    """Whether the states go on summing to 1 once they do."""
    with suppress(TooLargeError, ZeroDivisionError):
        ring = Ring.of([rate for _, rate in rates], first=list(dict(rates)))
        total = ring.fraction(sympy.Add(*dict(rates).values()))[0]
        return bool(total and not total % ring.fraction(1 - sympy.Add(*dict(rates)))[0])
    return False


def _is_negated(term: sympy.Expr) -> bool:
    return bool(term.could_extract_minus_sign())


def _slopes(form: sympy.Expr, states: Sequence[sympy.Symbol]) -> dict[sympy.Symbol, sympy.Expr]:
    """The coefficient of each state in a formula that is linear in them; else nothing."""
    for term in sympy.Add.make_args(form):  # most are ruled out without sympy's slow `diff`
        moving = [part for part in sympy.Mul.make_args(term) if part.has(TIME, *states)]
        if len(moving) > 1 or not all(part in states or part.is_Add for part in moving):
            return {}
    slopes = {x: form.diff(x) for x in states if form.has(x) and not form.has(TIME)}
    return {} if any(a.has(*states) for a in slopes.values()) else slopes


@lru_cache(maxsize=256)
def _lifted(rates: Pairs, form: sympy.Expr, w: sympy.Symbol, signs: Pairs) -> Pairs | None:
    """The rates with w for a remainder; None unless it cannot go negative, and may matter.

    It does if it stays zero once it is zero, or is all that feeds some state.
    """
    states, signs = list(dict(rates)), (*signs, (w, sympy.S.One))
    if not (slopes := _slopes(form, states)):  # a curved factor of one state's rate
        new = [(x, w * factor(rate / form) if form.has(x) else rate) for x, rate in rates]
        return *new, (w, sympy.Add(*(form.diff(x) * rate for x, rate in new)))
    pivots = [{x: x + (w - form) / a} for x, a in slopes.items()]

    def is_multiple(e: sympy.Expr) -> bool:
        alike = (e.is_Add or e.is_Symbol) and _slopes(e, states).keys() == slopes.keys()
        return alike and not factor(e / form).has(*states)

    def versions(rate: sympy.Expr) -> list[sympy.Expr]:
        """First with w for each bracket, or as a factor; then with a state eliminated."""
        named = rate.replace(is_multiple, lambda e: factor(e / form) * w)
        eliminated = [sympy.expand_mul(rate.xreplace(pivot)) for pivot in pivots]
        if on_face(named, [w]) != 0 and factor(on_face(eliminated[0], [w])) == 0:
            named = w * factor(rate / form)
        return [named, *eliminated]

    def shortest(rate: sympy.Expr) -> sympy.Expr:
        found = versions(rate)
        return min(found, key=sympy.count_ops) if _slopes(rate, states) else found[0]

    with suppress(TooLargeError, ZeroDivisionError, ValueError):
        own = versions(sympy.Add(*(a * rate for x, rate in rates if (a := slopes.get(x)))))
        if not (safe := [f for f in own if _assuming(on_face(f, [w]), signs).is_nonnegative]):
            return None
        invariant, new = on_face(own[0], [w]) == 0, [(x, shortest(rate)) for x, rate in rates]
        if not invariant:
            feeds = any(on_face(f, [x]) != 0 == on_face(f, [x, w]) for x, f in new)
            return (*new, (w, min(safe, key=sympy.count_ops))) if feeds else None
        # Where no bracket shows the form, the states would leave w behind: share out the defect.
        total = form.xreplace(dict.fromkeys(states, ZERO))
        defect = factor(sympy.Add(*(slopes.get(x, 0) * f for x, f in new)) - own[0])
        share = defect / total if _assuming(total, signs).is_nonzero else ZERO
        return *((x, f + share * x if x in slopes else f) for x, f in new), (w, own[0])
    return None

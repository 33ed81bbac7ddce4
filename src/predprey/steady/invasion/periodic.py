"""Whether an absent group can invade a fixed point of a map, or a periodic solution.

A rare group is multiplied by a matrix in each period, and invades if that matrix has a spectral
radius above 1. Its `rate` is the logarithm of that radius, for each step or unit of time.

For a map with the births F and the survival T, R0 is the spectral radius of F (I - T)^-1 (Allen and
van den Driessche). That is the R0 of the flow f(x) - x, with V = I - T.

Under seasons or pulses, R0 is the number by which all births must be divided for the spectral
radius to be 1 (Bacaer and Guernaoui; Wang and Zhao). It is not the R0 of the averaged
model. What a pulse does counts as loss or survival, and never as birth.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import flint
import numpy as np
import sympy
from scipy.optimize import brentq

from predprey.errors import InputError
from predprey.integrate.maps.period_map import PeriodMap
from predprey.model.formulas.expression import TIME
from predprey.model.model import Model
from predprey.numerics.arrays import Array, floats
from predprey.steady.invasion.boundary import Boundary
from predprey.steady.invasion.results import Threshold, Thresholds
from predprey.steady.maps.orbits import MULTIPLIER_ERROR, Orbit, absent_names, faces, search
from predprey.systems.coordinates import on_face
from predprey.systems.tape import record
from predprey.systems.vector_field import VectorField

logger = logging.getLogger(__name__)

_DIVISOR = "births_divided_by"  # the name of the parameter that is added to a model
_MOST_DOUBLINGS = 20  # of a guess at R0, which reaches from a millionth to a million
_MEAN_SAMPLES = 360  # times in a period, over which a seasonal coefficient is averaged
_PERIODIC = (
    "Each row is a periodic solution, shown at t = 0. R0 is the number by which the births must be "
    "divided for the group neither to grow nor to decline. It differs from the averaged model's. "
    "The solutions come from a numerical search, so there may be others."
)
_OF_MAP = "The rate is the logarithm of the factor by which the group is multiplied in one step."


def with_rates_of_map(model: Model, of_displacement: Thresholds) -> Thresholds:
    """Return a map's thresholds, from those of the flow f(x) - x, whose R0 is the map's."""
    field, p, names = VectorField.of(model), floats(model.parameters), list(model.equations)
    found, notes = [], [*of_displacement.notes, _OF_MAP]
    for threshold in of_displacement:
        x = np.array([threshold.state[name] for name in names], dtype=float)
        group = [names.index(name) for name in threshold.invaders]
        with np.errstate(all="ignore"):
            block = field.jacobian(0.0, x, p)[np.ix_(group, group)]
        rate = _growth(block) if np.isfinite(block).all() else None
        change = threshold.rate_formula
        rate_formula = None if change is None else sympy.log(1 + change)
        threshold = replace(
            threshold,
            rate=rate,
            rate_formula=_tidied(rate_formula),
            formula=_tidied(threshold.formula),
            F_formula=_tidied(threshold.F_formula),
        )
        if (block < 0).any():
            threshold = Threshold(threshold.state, threshold.invaders, rate=rate)
            notes.append("Where one step makes a rare group negative, it has no R0.")
        found.append(threshold)
    return replace(of_displacement, thresholds=tuple(found), notes=tuple(dict.fromkeys(notes)))


def _tidied(formula: Any) -> Any:
    """Return a formula or matrix with log(exp(u)) written as u. None stays None."""
    u = sympy.Wild("u")
    return None if formula is None else formula.replace(sympy.log(sympy.exp(u)), u)


def _growth(matrix: Array) -> float:
    """Return the logarithm of a matrix's spectral radius; exactly 0 if it is within the error."""
    radius = abs(np.linalg.eigvals(matrix)).max()
    if radius == 0:
        return -np.inf
    return 0.0 if abs(radius - 1) < MULTIPLIER_ERROR**2 else float(np.log(radius))


def periodic_thresholds(model: Model, named: Mapping[str, sympy.Expr]) -> Thresholds:
    """Return the threshold of each absent group, at each solution that has the model's period."""
    period_map = PeriodMap.of(model)
    with np.errstate(all="ignore"):
        boundaries = [face for face in faces(period_map) if not face.present.all()]
        orbits = [orbit for face in boundaries for orbit in search(face, period_map.p, [1])]
        usable = [orbit for orbit in orbits if orbit.multipliers and orbit.is_isolated]
        found = [threshold for orbit in usable for threshold in _at_orbit(orbit, named)]
    notes = [_PERIODIC]
    if len(usable) < len(orbits):
        notes.append("A solution that is one of a family, or has no linearisation, is left out.")
    if named and not any(t.R0 is not None and named.keys() & set(t.invaders) for t in found):
        raise InputError("the new infections that were named give no R0 at any periodic solution")
    return Thresholds(tuple(found), tuple(notes))


def _at_orbit(orbit: Orbit, named: Mapping[str, sympy.Expr]) -> Iterator[Threshold]:
    """Yield the thresholds at one solution. The averaged model tells births from losses."""
    model, absent = orbit.face.map.model, absent_names(orbit)
    period = orbit.face.map.period(orbit.p)
    averaged, seasonal = _with_mean_coefficients(model, period)
    constants = {formula: symbol for symbol, formula in seasonal.items()}
    place = {x: flint.arb(value) for x, value in zip(model.states, orbit.points[:, 0], strict=True)}
    boundary = Boundary(averaged, place, list(compress(model.states, ~orbit.face.present)), {})
    of_flow = list(boundary.thresholds({x: f.xreplace(constants) for x, f in named.items()}))
    for names in _groups(orbit, [threshold.invaders for threshold in of_flow]):
        group = [absent.index(name) for name in names]
        rate = _growth(orbit.blocks[1][np.ix_(group, group)]) / period
        births: dict[str, sympy.Expr] = {}
        for threshold in of_flow:
            if set(threshold.invaders) <= set(names):
                terms = _births(boundary, threshold).xreplace(seasonal)
                births |= dict(zip(threshold.invaders, terms, strict=True))
        R0 = _reproduction_number(orbit, group, births) if any(births.values()) else None
        yield Threshold(boundary.state, names, R0=R0, rate=rate)


def _births(boundary: Boundary, threshold: Threshold) -> sympy.Matrix:
    """Return the terms that are a group's births. If the flow has no losses, all its terms are."""
    invaders = sympy.Matrix([*map(sympy.Symbol, threshold.invaders)])
    if threshold.F_formula is not None:
        return threshold.F_formula * invaders
    if threshold._fault or not threshold.invades:
        return sympy.zeros(len(invaders), 1)
    slopes = sympy.Matrix([boundary.rates[x] for x in invaders]).jacobian(invaders)
    return slopes.applyfunc(lambda slope: on_face(slope, boundary.absent)) * invaders


def _groups(orbit: Orbit, of_flow: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Return the flow's groups, or all absent states as one if a pulse moves some to others."""
    model, absent = orbit.face.map.model, absent_names(orbit)
    for name in set(absent) & model.pulses.keys():
        others = [sympy.Symbol(other) for other in absent if other != name]
        if model.pulses[name].has(*others):
            return [tuple(absent)]
    return of_flow


def _with_mean_coefficients(
    model: Model, period: float
) -> tuple[Model, dict[sympy.Symbol, sympy.Expr]]:
    """Return the flow with a new parameter for each coefficient that varies, at its mean value.

    Beside it is the formula in t that each new parameter stands for.
    """
    parts = sorted(set(_coefficients(model.rhs, model.states)), key=sympy.default_sort_key)
    seasonal = {sympy.Symbol(f"seasonal_coefficient_{i}"): part for i, part in enumerate(parts)}
    times = (np.arange(_MEAN_SAMPLES) + 0.5) * period / _MEAN_SAMPLES
    rows = record(parts, [TIME, *model.values])(times, *floats(model.parameters))
    means = {symbol.name: float(np.mean(row)) for symbol, row in zip(seasonal, rows, strict=True)}
    rates = model.rhs.xreplace({part: symbol for symbol, part in seasonal.items()})
    equations = dict(zip(model.equations, rates, strict=True))
    return Model(equations, {**model.parameters, **means}, signed=model.signed), seasonal


def _coefficients(formula: sympy.Basic, states: tuple[sympy.Symbol, ...]) -> Iterator[sympy.Expr]:
    """Yield the largest parts of a formula that depend on the time and on no state."""
    if not formula.has(TIME):
        return
    if isinstance(formula, sympy.Expr) and not formula.is_Matrix and not formula.has(*states):
        yield formula
        return
    for part in formula.args:
        yield from _coefficients(part, states)


def _reproduction_number(
    orbit: Orbit, group: list[int], births: Mapping[str, sympy.Expr]
) -> float | None:
    """Return the divisor of a group's `births` that makes its spectral radius 1, or None."""
    model, divisor = orbit.face.map.model, sympy.Symbol(_DIVISOR)
    equations = {x: f + (1 / divisor - 1) * births.get(x, 0) for x, f in model.equations.items()}
    changed = replace(model, equations=equations, parameters={**model.parameters, _DIVISOR: 1})
    period_map, absent = PeriodMap.of(changed, [_DIVISOR]), ~orbit.face.present

    def growth(log_divisor: float) -> float:
        p = np.r_[orbit.p, np.exp(log_divisor)]
        jacobian = period_map.linearised(orbit.points[:, :1], p)[1][0]
        block = jacobian[absent][:, absent][np.ix_(group, group)]
        return _growth(block) if np.isfinite(block).all() else np.nan

    root = _root_of_decreasing(growth)
    return None if root is None else float(np.exp(root))


def _root_of_decreasing(function: Callable[[float], float]) -> float | None:
    """Return the zero of a decreasing function of a logarithm, sought outwards from 0,."""
    near, sign = 0.0, np.sign(function(0.0))
    for _ in range(_MOST_DOUBLINGS):
        far = near + sign * np.log(2)
        if sign * function(far) <= 0:
            return float(brentq(function, *sorted([near, far]), xtol=1e-12)) if sign else 0.0
        near = far
    return None

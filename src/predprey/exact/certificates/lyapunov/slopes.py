"""Volterra's function, or with delays a Lyapunov-Krasovskii functional, by a matrix of slopes.

Write x_i' = x_i g_i, and u_z = z - z* for each input z, present or delayed. Then
g_i - g_i* = sum a_iz u_z, where the slope a_iz is a difference quotient that may depend on the
state. For weights c_i and d_z, let

    V = sum c_i (x_i - x_i* - x_i* log(x_i/x_i*)) + sum d_z (the integral of u^2 over the lag of z).

Then dV/dt = -u S u / 2 + the sum of c_i g_i* x_i over the absent states, for a symmetric matrix S.

Theorem (Goh; Krasovskii, for any lags). Let the weights be positive, let S be positive definite at
every state in the inputs that it involves, and let g_i* <= 0 for each absent state. If x* is the
only invariant set on which dV/dt = 0, it attracts every positive start.

No formula for the equilibrium is needed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
import sympy

from predprey import display
from predprey.exact.algebra.polynomials import Polynomial, Ring, leading_minors, rational
from predprey.exact.certificates.combination import (
    MAX_PROPOSALS,
    decimal_row,
    points_about,
    propose,
)
from predprey.exact.certificates.equilibrium_box import EquilibriumBox
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.lyapunov.lasalle_script import volterra_term
from predprey.exact.certificates.lyapunov.slopes_script import Form, write_slopes
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.simplex import Row
from predprey.exact.certificates.steps import argument, hypothesis, undecided
from predprey.exact.certificates.weights import weights_along_tree
from predprey.exact.deciding.evaluation import sign
from predprey.finding import Finding
from predprey.model.formulas.singular import substituted
from predprey.numerics.arrays import Array

Slopes = dict[sympy.Symbol, Point]  # for each state, the slope of its growth in each input

MAX_INPUTS = 12  # the size of S, whose minors are found exactly; chosen by trial
_LEAST_EIGENVALUE = 1e-9  # that counts as positive in the search, with ones on the diagonal
_TINY = 1e-100  # keeps a diagonal entry of 0 from causing a division by zero


def volterra_by_slopes(box: EquilibriumBox) -> Finding:
    """Return whether the theorem applies to the equilibrium, for some weights."""
    flow = box.flow
    kind = "Lyapunov-Krasovskii functional" if flow.past else "matrix of slopes"
    nothing = undecided(f"No negative definite {kind} was found.")
    growth = {x: reduced(rate / x) for x, rate in flow.rates.items()}
    absent = _absent_inputs(box)
    formulas = [*growth.values(), *flow.rates.values()]
    if len(flow.inputs) > MAX_INPUTS or not flow.smooth(formulas, absent).holds:
        return nothing
    slopes = {x: dict(_slopes(box, x, g)) for x, g in growth.items()}
    at_point = _inputs_at_point(box)
    invasion = {x: reduced(growth[x].xreplace(at_point)) for x in flow.states if x in absent}
    for fixed in _fixed_weights(box, slopes):
        weights = _search_weights(box, slopes, fixed)
        if weights and (found := _prove(box, slopes, weights, invasion)).holds:
            return found
    return nothing


def _inputs_at_point(box: EquilibriumBox) -> Point:
    """Return the value z* of each input."""
    return {z: box.point[x] for z, x in box.flow.inputs.items()}


def _absent_inputs(box: EquilibriumBox) -> list[sympy.Symbol]:
    return [z for z, value in _inputs_at_point(box).items() if value == 0]


def _slopes(
    box: EquilibriumBox, x: sympy.Symbol, growth: sympy.Expr
) -> Iterator[tuple[sympy.Symbol, sympy.Expr]]:
    """Yield each input z with the slope a_z of the growth of x.

    The inputs are moved to the equilibrium one by one, x last, and each change of the growth is
    divided by z - z*. Where the growth is not rational in z, the mean value theorem gives the slope
    as the derivative at some unknown value.
    """
    at_point = _inputs_at_point(box)
    for z in sorted(at_point, key=lambda z: z == x):
        moved = growth.xreplace({z: at_point[z]})
        if any(part.has(z) for part in Ring.of([growth], [z]).generators[1:]):
            between = sympy.Symbol(f"{z} between, for {x}")  # another value for each slope
            yield z, reduced(growth.diff(z).xreplace({z: between}))
        else:
            yield z, reduced((growth - moved) / (z - at_point[z]))
        growth = moved


def _fixed_weights(box: EquilibriumBox, slopes: Slopes) -> list[Point]:
    """Return the choices of weights to fix before the others are searched for.

    The first cancels, at the equilibrium, the cross terms of states that affect each other with
    opposite signs. The last only sets the first weight to 1.
    """
    states = box.flow.states
    at_point = _inputs_at_point(box)

    def ratio(x: sympy.Symbol, y: sympy.Symbol) -> sympy.Expr | None:
        if slopes[y][x] == 0:
            return None
        found = substituted(reduced(-slopes[x][y] / slopes[y][x]), at_point)
        if not found:
            return None
        value = box.approximate(found)
        return found if value.is_number and sign(value) == 1 else None

    only_first = {states[0]: sympy.S.One}
    cancelling = weights_along_tree(states, ratio)
    return [only_first] if cancelling == only_first else [cancelling, only_first]


def _form(flow: Flow, slopes: Slopes, weights: Point) -> tuple[list[sympy.Symbol], sympy.Matrix]:
    """Return the inputs that the quadratic form in dV/dt involves, and its matrix S."""
    inputs = [*flow.past, *flow.states]
    half = sympy.zeros(len(inputs))
    for i, z in enumerate(inputs):
        if z in flow.past:  # the integral has the derivative u(now)^2 - u(then)^2
            now = inputs.index(flow.inputs[z])
            half[i, i] += weights[z]
            half[now, now] -= weights[z]
        else:
            half[i, :] -= sympy.Matrix([[weights[z] * slopes[z][other] for other in inputs]])
    matrix = (half + half.T).applyfunc(reduced)
    used = [i for i in range(len(inputs)) if any(entry != 0 for entry in matrix.row(i))]
    return [inputs[i] for i in used], matrix.extract(used, used)


def _search_weights(box: EquilibriumBox, slopes: Slopes, fixed: Point) -> Point | None:
    """Return weights for which S is positive definite at sampled states, or None.

    This is a cutting-plane method. S is linear in the weights, so a direction u in which it fails
    gives the linear constraint u S u >= 0 on the next proposal.
    """
    unknown = {z: sympy.Dummy() for z in box.flow.inputs if z not in fixed}
    _, matrix = _form(box.flow, slopes, fixed | unknown)
    if not matrix or not all(matrix.diagonal()):
        return None
    # S = S_0 + w_1 S_1 + w_2 S_2 + ...
    summands = [matrix.xreplace(dict.fromkeys(unknown.values(), 0))]
    summands += [matrix.diff(weight).applyfunc(reduced) for weight in unknown.values()]
    samples = _sampled(box, summands)
    rows: list[Row] = []
    for _ in range(MAX_PROPOSALS):
        numbers = propose(rows, len(unknown), positive=True)
        if numbers is None:
            return None
        forms = np.einsum("k,skij->sij", [1.0, *map(float, numbers)], samples)
        sizes = np.sqrt(abs(np.einsum("sii->si", forms))) + _TINY
        eigenvalues, vectors = np.linalg.eigh(forms / sizes[:, :, None] / sizes[:, None, :])
        worst = eigenvalues[:, 0].argmin()
        if eigenvalues[worst, 0] > _LEAST_EIGENVALUE:
            return fixed | dict(zip(unknown, map(rational, numbers), strict=True))
        u = vectors[worst, :, 0] / sizes[worst]
        rows.append(decimal_row(-np.einsum("i,kij,j->k", u, samples[worst], u)))
    return None


def _sampled(box: EquilibriumBox, matrices: Sequence[sympy.Matrix]) -> Array:
    """Return matrices at states about the equilibrium, indexed by state, matrix, row and column."""
    entries = box.approximate(sympy.Tuple(*(entry for matrix in matrices for entry in matrix)))
    symbols = sorted(entries.free_symbols, key=str)
    points = points_about([box.near.get(box.flow.inputs.get(z)) or 1 for z in symbols])
    with np.errstate(all="ignore"):
        columns = sympy.lambdify(symbols, list(entries), "numpy", dummify=True)(*points.T)
    table = np.array([np.broadcast_to(column, len(points)) for column in columns], float).T
    is_usable = abs(table).max(axis=1) > 0  # not if an entry is undefined, or if all are 0
    finite = np.nan_to_num(table, posinf=0, neginf=0)
    return finite[is_usable].reshape(-1, len(matrices), *matrices[0].shape)


def _prove(box: EquilibriumBox, slopes: Slopes, weights: Point, invasion: Point) -> Finding:
    """Return the exact check of the theorem for these weights. `invasion` has the absent g_i*."""
    flow = box.flow
    used, matrix = _form(flow, slopes, weights)
    absent = _absent_inputs(box)

    dying = [x for x, rate in invasion.items() if box.check(rate < 0).holds]
    form = Form(weights, used, matrix, invasion, dying)

    def step(claims: list[Any], statement: str, details: Any = None) -> Finding:
        return hypothesis(box.check(claims, absent), statement, details)

    steps = {
        "weights": lambda: step([w > 0 for w in weights.values()], "every weight is positive"),
        "definite": lambda: step(
            [_is_positive_definite(box, matrix, absent)],
            "each leading minor of S is positive at every state",
        ),
        "LaSalle": lambda: _invariant_set(box, slopes, form),
    }
    if invasion:
        rates = {f"invasion rate of {x}": rate for x, rate in invasion.items()}
        claims = [rate <= 0 for rate in invasion.values()]
        steps["absent"] = lambda: step(claims, "no absent state invades", rates)
    details = {
        "V": _functional(box, weights),
        **box.approximations,
        "u": [z - box.point[flow.inputs[z]] for z in used],
        "S, in dV/dt <= -u S u / 2": matrix,
    }
    if flow.past:
        conclusion = "A Lyapunov-Krasovskii functional never increases, whatever the lags"
    else:
        conclusion = "Volterra's function never increases, by Goh's theorem"
    conclusion += ", and LaSalle's principle leaves only this point."
    found = argument("Volterra's function", steps, conclusion, details)
    return box.enclosed(replace(found, work=found.parts["LaSalle"].work)) if found.holds else found


def _is_positive_definite(
    box: EquilibriumBox, matrix: sympy.Matrix, closed: list[sympy.Symbol]
) -> bool:
    """Return whether Sylvester's criterion is shown at every state: each leading minor is positive.

    Each row is multiplied by its denominator, so the k-th minor must have the sign of the product
    of the first k denominators. Signs are found factor by factor.
    """
    ring = Ring.of(matrix)
    rows, denominators = zip(*map(ring.over_common, matrix.tolist()), strict=True)
    minors = leading_minors(rows)
    factor_signs: dict[str, int] = {}  # the same factors recur

    def sign_of(polynomial: Polynomial) -> int:
        """Return 1 or -1, or 0 if the sign is not shown to be constant."""
        constant, factors = polynomial.factor()
        if constant == 0:
            return 0
        total = 1 if constant > 0 else -1
        for factor, power in factors:
            if str(factor) not in factor_signs:
                factor_signs[str(factor)] = box.sign(ring, factor, closed)
            total *= factor_signs[str(factor)] ** int(power)
            if total == 0:
                break
        return total

    required = accumulate(map(sign_of, denominators), mul)
    return all(
        wanted != 0 and sign_of(minor) == wanted
        for minor, wanted in zip(minors, required, strict=True)
    )


def _invariant_set(box: EquilibriumBox, slopes: Slopes, form: Form) -> Finding:
    """Return whether the equilibrium is the only invariant set with dV/dt = 0.

    There each input in the form equals z*, and a state with a negative invasion rate is 0. A state
    that is positive and constant has sum a_z u_z = 0. If only one of these u_z is not yet known to
    be 0, and its slope never vanishes, then it is 0 too. The finding has the whole proof's script.
    """
    flow = box.flow
    absent = _absent_inputs(box)
    fixed = {flow.inputs[z]: "from dV/dt = 0" for z in [*form.inputs, *form.dying]}
    steps = {}
    for _ in flow.states:
        for x in [x for x in fixed if x not in form.invasion]:
            unknown = [z for z, a in slopes[x].items() if a != 0 and flow.inputs[z] not in fixed]
            if len(unknown) == 1 and box.check(sympy.Ne(slopes[x][unknown[0]], 0), absent).holds:
                fixed[flow.inputs[unknown[0]]] = f"from {x}' = 0"
                steps[x] = unknown[0]
    explanation = {f"{x} = {display.text(box.point[x])}": why for x, why in fixed.items()}
    found = flow.check(len(fixed) == len(flow.states))
    found = replace(found, work=partial(write_slopes, box, form, steps))
    return hypothesis(found, "the point is the only invariant set with dV/dt = 0", explanation)


def _functional(box: EquilibriumBox, weights: Point) -> sympy.Expr:
    """Return V, for the reader."""
    s, t = sympy.symbols("s t")
    total = sympy.Add(*(weights[x] * volterra_term(x, c) for x, c in box.point.items()))
    for z, (x, lag) in box.flow.past.items():
        distance = sympy.Function(x.name)(s) - box.point[x]
        total += weights[z] * sympy.Integral(distance**2, (s, t - lag, t))
    return total

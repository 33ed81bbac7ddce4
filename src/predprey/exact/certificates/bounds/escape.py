"""Exact proofs that some positive start of a rational model never reaches a given equilibrium.

1. Stable manifold theorem. Let another equilibrium have some states absent. If the linearised
   equations of those states involve no other state, and all their eigenvalues have negative real
   parts, then its stable manifold enters the orthant, and the starts on it go there.
2. If x' < 0 wherever x = 0, then x turns negative from some positive starts and never returns.
3. If a monomial m in the states has m' > 0 wherever m = L, then m > L is an invariant set. Starts
   in it never reach an equilibrium at which m < L.

In 2 and 3, a state that is not known to stay positive is allowed to have either sign.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any

import sympy

from predprey import display
from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.bounds.regions import on_face, positive_despite_poles
from predprey.exact.certificates.bounds.terms import relation
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow
from predprey.exact.deciding.clauses import substitute
from predprey.exact.deciding.inequalities import implies
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.exact.routh import inertia
from predprey.exact.signs.showing import show_implies
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

# The levels L that are tried, as multiples of the monomial at the equilibrium. The least leaves
# room for the rounding of that value to one digit, and the others were chosen by trial.
_LEVEL_MULTIPLES = (2, 100, 10**6)
_MAX_STATES_FOR_PAIRS = 4  # with more, the monomials in two states are too many to try
_MAX_WRITTEN_DEGREE = 8  # algebraic coordinates of higher degree are unreadable, and slow in sympy


def location(at: Equilibrium) -> Mapping[str, Any]:
    """Return the coordinates of an equilibrium as a witness, exact if they can be written down."""
    if at.point is None or at.point.minimal.degree() > _MAX_WRITTEN_DEGREE:
        return at.state
    return {x.name: c for x, c in at.point.exact.items()}


def escapes(flow: Flow, target: Equilibrium, known: Equilibria) -> Iterator[Finding]:
    """Yield refutations of the statement that the target attracts every positive start."""
    for other in known:
        if other is not target and _is_uninvadable(flow, other):
            reason = (
                f"No absent state invades the equilibrium {display.text(other.shown)}, "
                "so some positive starts tend to that."
            )
            found = Finding("refuted", "certified", reason, location(other))
            yield shown_by(found, _write_uninvadable, flow, target, other)
    if target.shown != target.state:  # beyond the range of floats, in which the levels are chosen
        return
    if positive_despite_poles(flow).holds:
        any_sign = []
    else:
        any_sign = [x for x, rate in flow.rates.items() if on_face(rate, x) != 0]
    # The levels are far enough from the equilibrium to cover the error of its floats.
    point = {x: sympy.Rational(target.state[x.name]) for x in flow.states}
    yield from _exits_from_orthant(flow, target, point, any_sign)
    for monomial in _monomials(flow.states, any_sign):
        yield from _one_way_levels(flow, target, monomial, point, any_sign)


def _is_uninvadable(flow: Flow, at: Equilibrium) -> bool:
    """Return whether an equilibrium meets the hypotheses of argument 1."""
    absent = at.absent
    if at.point is None or at.singular or not absent:
        return False
    rates = sympy.Matrix([reduced(flow.rates[x]) for x in absent])
    present = [y for y in flow.states if y not in absent]
    if any(at.point.sign(f.diff(y)) for f in rates for y in present):
        return False
    right_of_axis, on_axis = inertia(rates.jacobian(absent), at.point)
    return right_of_axis == 0 and on_axis == 0


def _start_with(flow: Flow, x: sympy.Symbol, value: sympy.Expr) -> Point | None:
    """Return the point where x has this value and the other states are 1; None if it is a pole."""
    start = dict.fromkeys(flow.states, sympy.S.One) | {x: value}
    return start if all(f.xreplace(start).is_Rational for f in flow.rates.values()) else None


def _exits_from_orthant(
    flow: Flow, target: Equilibrium, point: Point, any_sign: list[sympy.Symbol]
) -> Iterator[Finding]:
    """Yield the refutations by argument 2."""
    for x in any_sign:
        if point[x] == 0:  # a limit of 0 can be reached from below
            continue
        start = _start_with(flow, x, sympy.S.Zero)
        rate = on_face(flow.rates[x], x)
        if start and implies([], rate < 0, real=any_sign).holds:
            reason = f"From positive starts near the witness, {x} turns negative and stays so."
            witness = {y.name: c for y, c in start.items()}
            found = Finding("refuted", "certified", reason, witness, {f"{x}' at {x} = 0": rate})
            yield shown_by(found, _write_exit, flow, target, x, any_sign)


def _monomials(states: Sequence[sympy.Symbol], any_sign: list[sympy.Symbol]) -> list[sympy.Expr]:
    """Return each state, products and ratios of those that stay positive, and their inverses."""
    positive = [x for x in states if x not in any_sign]
    pairs = combinations(positive, 2) if len(states) <= _MAX_STATES_FOR_PAIRS else ()
    monomials = [*states, *(x * y**k for x, y in pairs for k in (1, -1)), sympy.Mul(*positive)]
    return [m**k for m, k in product(dict.fromkeys(monomials), (1, -1)) if m != 1]


def _one_way_levels(
    flow: Flow,
    target: Equilibrium,
    monomial: sympy.Expr,
    point: Point,
    any_sign: list[sympy.Symbol],
) -> Iterator[Finding]:
    """Yield the refutations by argument 3, for one monomial."""
    at_point = substitute(monomial, point)
    if not at_point.is_finite:
        return
    x = next(x for x in flow.states if monomial.has(x))
    power = monomial.as_powers_dict()[x]  # 1 or -1
    change = flow.derivative(monomial)
    for multiple in _LEVEL_MULTIPLES:
        level = multiple * sympy.Rational(f"{float(at_point) or 1:.1g}")
        start = _start_with(flow, x, level**power)
        if not start or change.xreplace(start) <= 0:
            continue
        x_on_level = (level * x**power / monomial) ** power
        if implies([], change.xreplace({x: x_on_level}) > 0, real=any_sign).holds:
            name, value = display.text(monomial), display.text(level)
            reason = f"The witness is on {name} = {value}, and the flow never crosses back."
            witness = {y.name: c for y, c in start.items()}
            found = Finding("refuted", "certified", reason, witness, {f"({name})'": change})
            crossing = {x: x_on_level}
            yield shown_by(found, _write_level, flow, target, monomial, level, crossing, any_sign)


def _write_uninvadable(sheet: Sheet, flow: Flow, target: Equilibrium, other: Equilibrium) -> None:
    system = System.of(sheet, flow.model)
    system.equilibrium(target)
    place = system.equilibrium(other, "other")
    system.show_distinct(target, other)
    absent, present = list(other.absent), [x for x in flow.states if x not in other.absent]
    system.show_positive(place, present)
    sheet.comment(
        "There the linearised equations of the absent states involve no other state, and they "
        "decay. So the stable manifold of that equilibrium contains positive starts."
    )
    jacobian, rows = system.equations.jacobian(), [flow.states.index(x) for x in absent]
    zeros = dict.fromkeys(absent, sympy.S.Zero)
    code = f"{sheet.code(jacobian)}.subs({sheet.code(zeros)})"
    value = sheet.value(jacobian).xreplace(zeros)
    columns = [flow.states.index(x) for x in present]
    if value.has(sympy.nan, sympy.zoo) or not value[rows, columns].is_zero_matrix:
        raise ComputationError("the Jacobian has no plain block for the absent states")
    if columns:
        sheet.check(f"{code}[{rows}, {columns}].is_zero_matrix")
    block = sheet.define("block", f"{code}[{rows}, {rows}]", value[rows, rows])
    if len(rows) > 2:
        raise ComputationError("more than two states are absent")
    matrix, name = sheet.value(block), sheet.code(block)
    place.show_sign(sheet.alias(f"{name}.trace()", matrix.trace()), -1)
    if len(rows) == 2:
        place.show_sign(sheet.alias(f"{name}.det()", matrix.det()), 1)


def _write_signs(sheet: Sheet, flow: Flow, any_sign: list[sympy.Symbol]) -> WrittenFlow:
    """Write that the states stay positive, but for those that may have any sign."""
    written = WrittenFlow.of(sheet, flow)
    if not any_sign:
        positive_despite_poles(flow).write(sheet)
    for x in flow.states if any_sign else ():
        if x not in any_sign:
            face = written.at(written.rate(x), {x: sympy.S.Zero})
            written.equal(face, sympy.S.Zero, f"so {sheet.code(x)} stays positive")
    return written


def _write_exit(
    sheet: Sheet, flow: Flow, target: Equilibrium, x: sympy.Symbol, any_sign: list[sympy.Symbol]
) -> None:
    system = System.of(sheet, flow.model)
    system.show_positive(system.equilibrium(target), [x])
    written = _write_signs(sheet, flow, any_sign)
    falls = relation(written.at(written.rate(x), {x: sympy.S.Zero}), "<")
    note = f"so from a small start {sheet.code(x)} turns negative, and never returns"
    show_implies(sheet, [], falls, note, real=any_sign)


def _write_level(
    sheet: Sheet,
    flow: Flow,
    target: Equilibrium,
    monomial: sympy.Expr,
    level: sympy.Expr,
    crossing: Point,
    any_sign: list[sympy.Symbol],
) -> None:
    place = System.of(sheet, flow.model).equilibrium(target)
    written = _write_signs(sheet, flow, any_sign)
    m, bound = sheet.let("m", monomial), sheet.let("level", level)
    sheet.check(place.comparison(m, bound, -1), "the equilibrium is below this level of m")
    on_level = sheet.let("on_level", crossing)
    written.equal(written.at(m, on_level), bound)
    rises = relation(written.at(written.derivative(m, "dm/dt"), on_level), ">")
    show_implies(sheet, [], rises, "so a start above the level stays above it", real=any_sign)

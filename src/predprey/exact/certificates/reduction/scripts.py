"""The scripts of the steps that reduce a model: totals, the boundary and the compound matrix."""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any

import sympy

from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.exact.certificates.bounds.terms import relation
from predprey.exact.certificates.equilibrium_box import sign_at
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

Group = tuple[sympy.Symbol, ...]
ZERO = sympy.S.Zero


def write_totals(sheet: Sheet, flow: Flow, limits: Mapping[sympy.Expr, sympy.Expr]) -> None:
    """Write that each total moves towards its limit."""
    written = WrittenFlow.of(sheet, flow)
    for formula, limit in limits.items():
        total = sheet.let("N", formula)
        change = written.derivative(total, "dN/dt")
        value = reduced(flow.derivative(formula) / (formula - limit))
        slope = sheet.alias(f"cancel({sheet.code(change / (total - limit))})", value)
        note = f"so {sheet.code(total)} tends to {sheet.code(limit)}"
        if value.is_number:
            written.check(relation(slope, "<"), note)
        else:
            where = [relation(total, ">"), relation(total, "!=", limit)]
            written.check(relation((total - limit) * change, "<"), note, where, flow.states)


def write_rises_when_small(sheet: Sheet, flow: Flow, size: sympy.Expr, rate: sympy.Expr) -> None:
    """Write that the sum of all states rises at this rate or faster, while it is below a size."""
    written = WrittenFlow.of(sheet, flow)
    total = sheet.let("N", sympy.Add(*flow.states))
    rises = relation(written.derivative(total, "dN/dt"), ">=", rate)
    written.check(rises, "so the total stays away from 0", relation(total, "<", size))


def write_in_smaller_system(
    sheet: Sheet, flow: Flow, values: Point, states: Sequence[sympy.Symbol], found: Finding
) -> None:
    """Write a proof about the limiting system, in which some states have these values."""
    written = WrittenFlow.of(sheet, flow)
    if values:
        sheet.comment("Each limit set lies in this system, and is chain transitive there (Markus).")
    with written.smaller(states, values):
        found.write(sheet)


def write_survives(sheet: Sheet, flow: Flow, x: sympy.Symbol, where: list[Any]) -> None:
    """Write that a state rises `where` every state is small."""
    written = WrittenFlow.of(sheet, flow)
    note = f"{sheet.code(x)} rises when every state is small, so it does not die out too"
    written.check(relation(written.rate(x), ">"), note, where)


def _write_equilibria(sheet: Sheet, flow: Flow, known: Equilibria, absent: Group) -> None:
    """Write that the `known` equilibria include all at which exactly these states are 0."""
    found = [e for e in known if {x for x in flow.states if sign_at(e, x) == 0} == set(absent)]
    System.of(sheet, flow.model).show_all(found, absent, "equilibrium")


def write_on_totals(sheet: Sheet, flow: Flow, known: Equilibria, found: Finding) -> None:
    """Write a proof by converging totals, which needs all positive equilibria to be known."""
    found.write(sheet)
    _write_equilibria(sheet, flow, known, ())
    sheet.comment(found.reason)


def write_boundary(
    sheet: Sheet,
    flow: Flow,
    known: Equilibria,
    extinct: Group,
    faces: Sequence[Group],
    order: Sequence[sympy.Symbol],
    invaders: Sequence[tuple[Equilibrium, sympy.Expr]],
) -> None:
    """Write the hypotheses of the acyclicity theorem.

    `faces` are the smallest invariant ones. If there is just one, its states form a cascade in this
    `order`. Each equilibrium on them, but the target, has a sum of states that invades it.
    """
    written = WrittenFlow.of(sheet, flow)
    states = [x for x in flow.states if x not in extinct]
    outside = [tuple(x for x in states if r.gts.has(x)) for r in flow.region]
    sheet.comment(
        "By the acyclicity theorem (Butler and Waltman), no other limit set lies in the boundary: "
        "its invariant faces carry no cycle, and each other equilibrium on them is invaded."
    )
    _write_faces(written, extinct, faces, outside)
    for i, x in enumerate(order[:-1]):
        rate = written.at(written.rate(x), dict.fromkeys([*extinct, *faces[0]], ZERO))
        later = ", ".join(map(sheet.code, order[i + 1 :]))
        sheet.check(f"not cancel({sheet.code(rate)}).has({later})", "a cascade has no cycle")
    if faces and not order:
        sheet.comment("These are at most two sides of a region in a plane, so they form no loop.")
    for size in range(1, len(states) + 1):
        for group in map(set, combinations(states, size)):
            if any(set(f) <= group for f in faces) and not any(set(f) <= group for f in outside):
                _write_equilibria(sheet, flow, known, (*extinct, *group))
    for other, invader in invaders:
        _write_invasion(written, other, invader)


def _write_faces(
    written: WrittenFlow, extinct: Group, faces: Sequence[Group], outside: Sequence[Group]
) -> None:
    """Write that these faces are invariant, and that solutions leave every other one at once."""
    states = [x for x in written.flow.states if x not in extinct]
    for face in faces:
        zeros = dict.fromkeys([*extinct, *face], ZERO)
        for x in face:
            written.equal(written.at(written.rate(x), zeros), ZERO)
    groups = (group for size in range(len(states)) for group in combinations(states, size + 1))
    left = [g for g in groups if not any(set(f) <= set(g) for f in [*faces, *outside])]
    inflows = [
        written.at(sympy.Add(*map(written.rate, group)), dict.fromkeys([*extinct, *group], ZERO))
        for group in left
    ]
    written.check([relation(f, ">") for f in inflows], "every other face is left at once")


def _write_invasion(written: WrittenFlow, other: Equilibrium, invader: sympy.Expr) -> None:
    """Write that a positive sum of absent states grows exponentially near an equilibrium."""
    sheet, flow = written.sheet, written.flow
    place = System.of(sheet, flow.model).equilibrium(other)
    group = [x for x in flow.states if invader.has(x)]
    zeros = dict.fromkeys(group, ZERO)
    change = written.derivative(invader, "invasion")
    for x in group:
        written.equal(written.at(written.rate(x), zeros), ZERO)
    for x in group:
        slope = sheet.value(change).diff(x)
        if slope.xreplace(zeros).has(sympy.nan, sympy.zoo):
            raise ComputationError("the invasion rate has only a limit on that face")
        slope = written.at(sheet.alias(f"{sheet.code(change)}.diff({sheet.code(x)})", slope), zeros)
        place.show_sign(slope, 1, f"so this sum grows near {place.name}" if x == group[-1] else "")


def write_compound(
    sheet: Sheet,
    flow: Flow,
    chart: Point,
    compound: sympy.Matrix,
    weights: Mapping[tuple[int, ...], sympy.Expr],
) -> None:
    """Write that areas shrink, in the norm with these weights for the blocks of components."""
    written = WrittenFlow.of(sheet, flow)
    sheet.comment(
        "Li and Muldowney's theorem: let z' = A*z, where A is the second additive compound of the "
        "Jacobian. The largest of the sums of |z[i]| over a block, each over its p, must fall."
    )
    j = sheet.code(written.equations.jacobian())
    entries = "[[J[0, 0] + J[1, 1], J[1, 2], -J[0, 2]], [J[2, 1], J[0, 0] + J[2, 2], J[0, 1]], "
    entries += "[-J[2, 0], J[1, 0], J[1, 1] + J[2, 2]]]"
    compound = compound.applyfunc(sympy.factor)
    code = f"Matrix({entries.replace('J', j)}).applyfunc(factor)"
    matrix = sheet.code(sheet.define("A", code, compound))
    p = {b: sheet.let("p", w, f"for the block {list(b)}") for b, w in weights.items()}
    written.check([relation(weight, ">") for weight in p.values()], "so these are norms")
    if chart:
        sheet.comment("This substitution maps the positive states onto the whole region.")
    inside = sheet.code(sheet.let("inside", chart)) if chart else ""

    def in_region(code: str, value: sympy.Expr) -> sympy.Symbol:
        return sheet.alias(f"{code}.xreplace({inside})" if chart else code, value.xreplace(chart))

    def effect(i: int, k: int) -> sympy.Expr:
        entry = in_region(f"{matrix}[{i}, {k}]", compound[i, k])
        return entry if i == k else sympy.Abs(entry, evaluate=False)

    sizes = {b: in_region(sheet.code(weight), weights[b]) for b, weight in p.items()}
    everywhere = WrittenFlow(sheet, Flow(flow.model), written.equations)
    for block, weight in p.items():
        change = written.derivative(weight, "dp/dt")
        change = in_region(sheet.code(change), sheet.value(change))
        for columns in product(*p):
            pairs = zip(sizes.values(), columns, strict=True)
            growth = sympy.Add(*(size * effect(i, k) for size, k in pairs for i in block))
            everywhere.check(relation(growth, "<", change))

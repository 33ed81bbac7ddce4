"""States that die out from every positive start, with or without delays.

The caller must show that solutions are positive and bounded, and that the rates are continuous up
to the faces. A limit set is then compact, consists of whole solutions and lies below the ceilings,
so the hypotheses need only hold there. A group of states dies out in each of these cases.

1. Comparison. There are sizes v_i > 0 such that x_i' < 0 whenever x_i/v_i > 0 is the largest of
   these ratios in the group, present or delayed. That largest ratio must be 0 on a limit set.
2. Competitive exclusion, without delay. For one state x, another state y and some q > 0,
   x'/x - q y'/y < 0. Then x/y^q falls exponentially, and y is bounded.
3. A sum, without delay. There are weights w_i > 0 with sum(w_i x_i') <= -sum(x_i).

States that have died out are 0 on the limit set, which may make others die out in turn.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from predprey.exact.certificates.bounds.ceilings import (
    Ceilings,
    below,
    ceilings,
    described,
    levels,
    write_ceilings,
)
from predprey.exact.certificates.bounds.regions import on_face
from predprey.exact.certificates.bounds.terms import relation
from predprey.exact.certificates.combination import chart_below, nonpositive_combination
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.steps import claim
from predprey.exact.certificates.weights import weighted_sum
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.model.formulas.singular import limit
from predprey.scripts.sheet import Sheet

logger = logging.getLogger(__name__)

Group = tuple[sympy.Symbol, ...]

_SIZE_DIGITS = 4  # kept of each size v_i, so that the exact check gets short fractions


def dying(flow: Flow, near: Point) -> dict[Group, Finding]:
    """Return groups of states in the order in which they are shown to die out, with the proofs.

    `near` approximates an equilibrium. Only the states that are absent from it are tried.
    """
    proofs: dict[Group, Finding] = {}
    rates = flow.rates
    while None not in rates.values():  # a rate is None if it has no limit without those states
        first = next(_proofs(flow, rates, near), None)
        if first is None:
            break
        group, proof = first
        proofs[group] = proof
        extinct = [z for z, x in flow.inputs.items() if x in group]
        rates = {x: limit(f, extinct) for x, f in rates.items() if x not in group}
    return proofs


def _proofs(flow: Flow, rates: Point, near: Point) -> Iterator[tuple[Group, Finding]]:
    """Yield groups that die out, with proofs. `rates` are those of the states that are left."""
    absent = tuple(x for x in rates if near[x] == 0)
    if not absent:
        return
    for group in dict.fromkeys([absent, *((x,) for x in absent)]):
        if (found := _by_comparison(flow, rates, group, near)) is not None:
            yield group, found
    if flow.past:
        return
    if rates == flow.rates:  # later we argue on a limit set, where the winner may be 0 too
        for loser in absent:
            if (found := _by_exclusion(flow, loser, near)) is not None:
                yield (loser,), found
    if len(absent) > 1 and (found := _by_sum(flow, rates, absent, near)) is not None:
        yield absent, found


def _ceilings_outside(flow: Flow, group: Group) -> Ceilings:
    return {x: ceiling for x, ceiling in ceilings(flow).items() if x not in group}


def _by_comparison(flow: Flow, rates: Point, group: Group, near: Point) -> Finding | None:
    """Return a proof by case 1, or None."""
    sizes = _comparison_sizes(flow, group, near)
    if sizes is None:
        return None
    bounds = _ceilings_outside(flow, group)
    for x in group:
        where = [*_is_largest(flow, x, sizes), *below(flow, bounds, rates[x])]
        if not flow.check(rates[x] < 0, where, closed=[z for z in flow.inputs if z != x]).holds:
            return None
    details = {**described(bounds), "largest of": [x / size for x, size in sizes.items()]}
    found = claim(flow.established(), "the largest of these, now or in the past, falls", details)
    return replace(found, work=partial(_write_comparison, flow, rates, sizes))


def _is_largest(flow: Flow, x: sympy.Symbol, sizes: Point) -> list[Any]:
    """Return the inequalities which say that x, over its size, is the largest of its group."""
    members = [z for z, y in flow.inputs.items() if y in sizes and z != x]
    return [z * sizes[x] <= x * sizes[flow.inputs[z]] for z in members]


def _comparison_sizes(flow: Flow, group: Group, near: Point) -> Point | None:
    """Return a guess at v > 0 with A v < 0, where A is the group's Jacobian at the point."""
    if len(group) == 1:
        return {group[0]: sympy.S.One}
    block = sympy.Matrix([flow.rates[x].xreplace(flow.inputs) for x in group]).jacobian(group)
    try:
        sizes = np.linalg.solve(np.array(block.xreplace(near), float), -np.ones(len(group)))
    except (TypeError, np.linalg.LinAlgError) as error:
        logger.debug("The Jacobian of %s is undefined or singular: %s", group, error)
        return None
    if not (sizes > 0).all():
        return None
    return {
        x: sympy.Rational(f"{size / sizes[0]:.{_SIZE_DIGITS}g}")
        for x, size in zip(group, sizes, strict=True)
    }


def _by_exclusion(flow: Flow, loser: sympy.Symbol, near: Point) -> Finding | None:
    """Return a proof by case 2, or None."""
    growth = {x: reduced(f / x) for x, f in flow.rates.items() if on_face(f, x) == 0}
    bounds = ceilings(flow)
    if loser not in growth:
        return None
    scale = {x: c or sympy.S.One for x, c in near.items()}
    chart = chart_below(levels(flow, bounds))
    for winner in growth:
        if near[winner] == 0:
            continue
        numbers = nonpositive_combination(
            growth[loser], [-growth[winner]], scale, positive=True, chart=chart
        )
        if numbers is None:
            continue
        (power,) = numbers
        rate = reduced(growth[loser] - power * growth[winner])
        found = flow.check(rate < 0, below(flow, bounds, rate), closed=flow.states)
        if found.holds:
            details = {**described(bounds), "P": loser / winner**power, "P'/P": rate}
            found = claim(found, f"P falls exponentially, so {loser} dies out", details)
            return replace(found, work=partial(_write_exclusion, flow, loser, winner, power, rate))
    return None


def _by_sum(flow: Flow, rates: Point, group: Group, near: Point) -> Finding | None:
    """Return a proof by case 3, or None. It allows for any transfers between the members."""
    bounds = _ceilings_outside(flow, group)
    scale = {x: near[x] or sympy.S.One for x in rates}
    terms = [rates[x] for x in group]
    chart = chart_below(levels(flow, bounds))
    weights = nonpositive_combination(sum(group), terms, scale, positive=True, chart=chart)
    if weights is None:
        return None
    rate = weighted_sum(weights, terms)
    found = flow.check(rate <= -sum(group), below(flow, bounds, rate))
    if not found.holds:
        return None
    details = {**described(bounds), "W": weighted_sum(weights, group), "dW/dt": reduced(rate)}
    found = claim(found, "W falls exponentially", details)
    return replace(
        found, work=partial(_write_sum, flow, rates, dict(zip(group, weights, strict=True)))
    )


def _written_rates(
    flow: Flow, rates: Point, group: Group, sheet: Sheet
) -> tuple[WrittenFlow, Point]:
    """Write the ceilings that a group's proof uses, and return the variables for its rates.

    The states that are not among the `rates` have died out, and are put to 0.
    """
    written = WrittenFlow.of(sheet, flow)
    bounds = _ceilings_outside(flow, group)
    if any(below(flow, bounds, rates[x]) for x in group):
        write_ceilings(written, ceilings(flow))
    zeros = {z: sympy.S.Zero for z, x in flow.inputs.items() if x not in rates}
    return written, {
        x: written.at(written.rate(x), zeros) if zeros else written.rate(x) for x in group
    }


def _write_comparison(flow: Flow, rates: Point, sizes: Point, sheet: Sheet) -> None:
    written, variables = _written_rates(flow, rates, tuple(sizes), sheet)
    ratios = ", ".join(sheet.code(x / size) for x, size in sizes.items())
    sheet.comment(f"On a limit set, the largest value of {ratios} must be 0, or it would fall.")
    for x, rate in variables.items():
        bounds = below(flow, _ceilings_outside(flow, tuple(sizes)), rates[x])
        others = [z for z in flow.inputs if z != x]
        written.check(relation(rate, "<"), "", [*_is_largest(flow, x, sizes), *bounds], others)


def _write_exclusion(
    flow: Flow,
    loser: sympy.Symbol,
    winner: sympy.Symbol,
    power: sympy.Expr,
    rate: sympy.Expr,
    sheet: Sheet,
) -> None:
    written = WrittenFlow.of(sheet, flow)
    where = below(flow, ceilings(flow), rate)
    if flow.check(rate < 0, closed=flow.states).holds:
        where = []
    else:
        write_ceilings(written, ceilings(flow))
    code = sheet.code(written.rate(loser) / loser - power * written.rate(winner) / winner)
    note = f"the growth of {sheet.code(loser / winner**power)}"
    growth = sheet.define("growth", f"cancel({code})", rate, note)
    note = f"so that ratio falls exponentially, and {sheet.code(loser)} dies out"
    written.check(relation(growth, "<"), note, where, flow.states)


def _write_sum(flow: Flow, rates: Point, weights: Point, sheet: Sheet) -> None:
    group = tuple(weights)
    written, variables = _written_rates(flow, rates, group, sheet)
    total = weighted_sum(weights.values(), group)
    change = weighted_sum(weights.values(), variables.values())
    formula = weighted_sum(weights.values(), (rates[x] for x in group))
    where = below(flow, _ceilings_outside(flow, group), formula)
    note = f"so {sheet.code(total)} falls exponentially"
    written.check(relation(change, "<=", -sum(group)), note, where)

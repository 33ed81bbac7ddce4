"""Settle the states of a model one after another, for all parameters.

Convergence. If the upper and the lower limit of each state (see `bounds.comparison`) are both its
coordinate at a point, then every positive solution tends to that point.

No cycles. Order the states in blocks, so that no block acts on an earlier one. Along a periodic
orbit, the first block that is not constant is itself periodic, with constant inputs. One state
cannot be. Nor can two, if Dulac's criterion holds whatever those inputs are.
"""

from dataclasses import replace
from functools import partial

import sympy
from sympy.utilities.iterables import strongly_connected_components

from predprey.exact.certificates.bounds.boundedness import dissipative
from predprey.exact.certificates.bounds.comparison import LOWER, UPPER, Limit, in_order, limits
from predprey.exact.certificates.bounds.comparison_script import write_limits
from predprey.exact.certificates.bounds.regions import positive_despite_poles, stays_positive
from predprey.exact.certificates.bounds.terms import relation
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.steps import undecided
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

Block = tuple[sympy.Symbol, ...]


def converges_in_turn(flow: Flow, point: Point) -> Finding:
    """Return whether comparison shows that every positive solution tends to a point."""
    point = {x: flow.valued(sympy.S(point[x])) for x in flow.states}
    has_formulas = sympy.Tuple(*point.values()).free_symbols <= flow.model.values.keys()
    if flow.signed or not has_formulas or not positive_despite_poles(flow).holds:
        return undecided("")
    known = limits(flow, (UPPER, LOWER), tuple(point.values()))
    needed = []
    for x, coordinate in point.items():
        for side in (UPPER,) if coordinate == 0 else (UPPER, LOWER):
            if (x, side) not in known or known[x, side].level != coordinate:
                return undecided(f"Comparison, one state after another, gave no limit for {x}.")
            needed.append(known[x, side])
    if not (bounded := dissipative(flow)).holds:
        return bounded
    last_steps = [found for found in in_order(needed) if any(found is each for each in needed)]
    order = ", ".join(dict.fromkeys(found.state.name for found in last_steps))
    reason = f"By comparison the states converge one after another, in the order {order}."
    work = partial(_write_convergence, flow, point, needed)
    return replace(flow.established(), reason=reason, work=work)


def _write_convergence(flow: Flow, point: Point, needed: list[Limit], sheet: Sheet) -> None:
    written = WrittenFlow.of(sheet, flow)
    positive_despite_poles(flow).write(sheet)
    dissipative(flow).write(sheet)
    write_limits(written, needed)
    sheet.comment("Each state's upper and lower limit is its coordinate, so it tends to that.")
    sheet.show("Every positive solution tends to", tuple(point.values()))


def no_cycle_in_blocks(flow: Flow) -> Finding:
    """Return whether the theorem excludes every periodic orbit, on the faces too."""
    if flow.past or flow.signed or not flow.model.is_autonomous or not flow.model.is_smooth:
        return undecided("")
    links = [(x, y) for x in flow.states for y in flow.states if flow.rates[x].has(y)]
    blocks = [
        tuple(x for x in flow.states if x in block)
        for block in strongly_connected_components((list(flow.states), links))
    ]
    if max(map(len, blocks)) > 2 or not stays_positive(flow).holds:
        return undecided("")
    functions = {block: _dulac_function(flow, block) for block in blocks if len(block) == 2}
    if None in functions.values():
        return undecided("")
    order = ", then ".join(" and ".join(map(str, block)) for block in blocks)
    reason = f"The equations can be solved in turn ({order}), and no step has a periodic solution."
    work = partial(_write_no_cycle, flow, blocks, functions)
    return replace(flow.established(), reason=reason, work=work)


def _divergence(rates: Point, block: Block, function: sympy.Expr) -> sympy.Expr:
    return sympy.Add(*((function * rates[x]).diff(x) for x in block))


def _dulac_function(flow: Flow, block: Block) -> sympy.Expr | None:
    """Return one of the usual Dulac functions, if its divergence is negative; or None."""
    x, y = block
    upstream = [z for z in flow.states if z not in block]
    for function in (1 / (x * y), sympy.S.One, 1 / y, 1 / x):
        if flow.check(reduced(_divergence(flow.rates, block, function)) < 0, (), upstream).holds:
            return function
    return None


def _write_no_cycle(
    flow: Flow, blocks: list[Block], functions: dict[Block, sympy.Expr], sheet: Sheet
) -> None:
    written = WrittenFlow.of(sheet, flow)
    stays_positive(flow).write(sheet)
    sheet.comment(
        "No rate has a state that comes later in this order. On a periodic orbit, the first state "
        "that is not constant would solve one autonomous equation, whose solutions are monotone."
    )
    for i, block in enumerate(blocks):
        later = ", ".join(sheet.code(y) for other in blocks[i + 1 :] for y in other)
        for x in block if later else ():
            sheet.check(f"not {sheet.code(written.rate(x))}.has({later})")
        if block in functions:
            function = sheet.let("B", functions[block])
            terms = (
                f"diff({sheet.code(function * written.rate(x))}, {sheet.code(x)})" for x in block
            )
            value = _divergence(flow.rates, block, functions[block])
            divergence = sheet.define("divergence", " + ".join(terms), value)
            note = "these two act on each other, but have no cycle by Dulac's criterion"
            upstream = [z for z in flow.states if z not in block]
            written.check(relation(divergence, "<"), note, closed=upstream)
    sheet.show("The states can be solved for in the order", tuple(x for b in blocks for x in b))

"""Show that no positive solution blows up in a finite time.

Theorem (by Gronwall's inequality). Let solutions stay positive. Suppose that the rates of a group
of states are at most C (1 + their sum), where C stays finite while some other states do. If those
others stay finite at finite times, so does the group.

Groups are settled one after another: first the prey, say, and then the predator, whose gain is its
own size times that of the prey. A delayed state is always finite. If that fails, a proof of
boundedness is looked for.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

import sympy

from predprey.exact.certificates.bounds.boundedness import dissipative
from predprey.exact.certificates.bounds.terms import (
    exponents,
    gain_in,
    has_sign,
    is_nonnegative,
    majorants,
    relation,
    shapes,
)
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.steps import claim, undecided
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

_STATEMENT = "every positive solution exists for all time"


def exists_for_all_time(flow: Flow, bounded: Iterable[sympy.Symbol] = ()) -> Finding:
    """Return whether every positive solution exists for all time.

    The flow must keep its states positive and the `bounded` ones finite.
    """
    finite, groups = set(bounded), []
    while group := _linear_group(flow, finite):
        groups.append(group)
        finite |= group.keys()
    if finite == set(flow.states):
        found = claim(flow.established(), f"{_STATEMENT}, as it grows at most exponentially")
        return replace(found, work=partial(_write, flow, groups))
    if (found := dissipative(flow)).holds:
        return claim(replace(found, details={}, parts={}), f"{_STATEMENT}, as it is bounded")
    return undecided("It is not shown that solutions exist for all time, which a limit needs.")


def _linear_group(flow: Flow, finite: Collection[sympy.Symbol]) -> Point:
    """Return the largest group of further states that grow at most linearly, with those bounds."""
    group = [x for x in flow.states if x not in finite]
    while True:
        bounds = {x: _linear_bound(flow, x, group, finite) for x in group}
        linear = {x: bound for x, bound in bounds.items() if bound is not None}
        if len(linear) == len(group):
            return linear
        group = list(linear)


def _linear_bound(
    flow: Flow, x: sympy.Symbol, group: Collection[sympy.Symbol], finite: Collection[sympy.Symbol]
) -> sympy.Expr | None:
    """Return a bound on the rate of x that is at most linear in the group, or None."""

    def is_at_most_linear(monomial: sympy.Expr) -> bool:
        powers = exponents(flow, monomial) or {}
        growing = {z: k for z, k in powers.items() if z in flow.states and z not in finite}
        has_no_pole = all(has_sign(flow, k, ">") for k in powers.values())
        degree = sympy.Add(*growing.values())
        return has_no_pole and set(growing) <= set(group) and has_sign(flow, degree - 1, "<=")

    total = sympy.S.Zero
    for shape, coefficient in shapes(flow, flow.rates[x]).items():
        gain = gain_in(flow, coefficient)
        if gain == 0 and is_nonnegative(flow, shape):
            continue
        bound = next(filter(is_at_most_linear, majorants(flow, shape)), None)
        if bound is None or gain is None:
            return None
        total += gain * bound
    return total


def _write(flow: Flow, groups: list[Point], sheet: Sheet) -> None:
    written = WrittenFlow.of(sheet, flow)
    if not groups or not written.is_first("exists for all time"):
        return
    sheet.comment(
        "Solutions exist for all time, by Gronwall's inequality: each rate is at most linear in "
        "the states that are not already known to stay finite."
    )
    for group in groups:
        written.check([relation(written.rate(x), "<=", most) for x, most in group.items()])

"""Drop the states that only receive from the others, such as the recovered of an epidemic.

Theorem. Let x act on no other state, and let x' = g - k x, where k > 0 is a constant and g is a
continuous function of the other states. If those converge, then x tends to the limit of g/k.
It stays positive if g is never negative.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy

from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet


def without_followers(flow: Flow, may_go: Callable[[sympy.Symbol], bool] = lambda x: True) -> Flow:
    """Return the flow that is left when such states are dropped in turn, if `may_go` accepts them.

    It is the flow itself if there are none.
    """

    def can_be_dropped(x: sympy.Symbol) -> bool:
        if not (may_go(x) and flow.follows(x) and flow.regular([flow.rates[x]], flow.inputs).holds):
            return False
        return x in flow.signed or flow.check(flow.rates[x].xreplace({x: sympy.S.Zero}) >= 0).holds

    kept = flow.drivers(can_be_dropped)
    return flow if len(kept) == len(flow.states) else flow.restricted(kept)


def with_followers(flow: Flow, smaller: Flow, found: Finding) -> Finding:
    """Extend a proof that the `smaller` flow of `without_followers` converges to the whole flow.

    The caller must show that the point is an equilibrium of the whole flow.
    """
    dropped = [x for x in flow.states if x not in smaller.states]
    if not dropped or not found.holds:
        return found
    names = " and ".join(map(str, dropped))
    reason = f"{found.reason} The convergence of {names} follows from that of the other states."
    return replace(found, reason=reason, work=partial(_write, flow, smaller.states, found))


def _write(flow: Flow, kept: tuple[sympy.Symbol, ...], found: Finding, sheet: Sheet) -> None:
    written = WrittenFlow.of(sheet, flow)
    left = list(flow.states)
    while len(left) > len(kept):
        x = next(x for x in left if x not in kept and _acts_on_none(flow, x, left))
        left.remove(x)
        name, rate = sheet.code(x), written.rate(x)
        sheet.comment(
            f"{name} acts on no other state and decays linearly, so it converges if they do."
        )
        others = f"{sheet.code(written.equations.rates)}[{[flow.states.index(y) for y in left]}, :]"
        slope = sheet.define("slope", f"cancel({sheet.code(rate)}.diff({name}))", _slope(flow, x))
        states = ", ".join(map(sheet.code, flow.states))
        sheet.check(f"not {others}.has({name}) and not {sheet.code(slope)}.has({states})")
        written.check(sympy.Lt(slope, 0, evaluate=False))
        written.regular(rate, flow.inputs)
        if x not in flow.signed:
            inflow = written.at(rate, {x: sympy.S.Zero})
            written.check(sympy.Ge(inflow, 0, evaluate=False), f"{name} stays positive")
    with written.smaller(kept):
        found.write(sheet)


def _acts_on_none(flow: Flow, x: sympy.Symbol, states: list[sympy.Symbol]) -> bool:
    return not any(flow.rates[y].has(x) for y in states if y != x)


def _slope(flow: Flow, x: sympy.Symbol) -> sympy.Expr:
    return sympy.cancel(flow.rates[x].diff(x))

"""The form eventually(W <= M): a bound on the upper or lower limit of every solution.

A strict bound stays strict: eventually(I > 0) says that the lower limit of I is positive. And a
solution has a limit only if it exists for all time.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import sympy

from predprey import display
from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import Relation
from predprey.exact.certificates.bounds.balance import Sum
from predprey.exact.certificates.bounds.boundedness import (
    boundedness,
    bounding_stages,
    check_bound,
    dissipative,
)
from predprey.exact.certificates.bounds.comparison import LOWER, UPPER, Limit, limit_of, limits
from predprey.exact.certificates.bounds.comparison_script import write_limits
from predprey.exact.certificates.bounds.decay import decay_rates
from predprey.exact.certificates.bounds.existence import exists_for_all_time
from predprey.exact.certificates.bounds.regions import positive_despite_poles, stays_nonnegative
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.steps import undecided
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

_MARGIN = sympy.Rational(1, 10**6)  # by which a bound is tightened, to show that it is strict
_NO_SUM = "The rate of this sum was not shown to be negative wherever it exceeds the bound."


def eventual_bound(setting: Setting, relation: Relation) -> Finding:
    """Whether the limits of every solution meet a relation."""
    function, bound = setting.sides(relation)
    if bound.has(*setting.model.states):
        constant, function = (function - bound).as_independent(*setting.model.states, as_Add=True)
        bound = -constant
    found = _at_most(setting, function, bound)
    if "=" in relation.sign or not found.holds:
        return found
    for tighter in (bound * (1 - _MARGIN), bound * (1 + _MARGIN), bound - _MARGIN):
        is_tighter = setting.flow.check(tighter < bound).holds
        if is_tighter and (strict := _at_most(setting, function, tighter)).holds:
            return replace(
                strict, work=partial(_write_strict, setting.flow, strict, tighter, bound)
            )
    return undecided("The limit is shown not to pass the bound, but it may be equal to it.")


def _at_most(setting: Setting, function: sympy.Expr, bound: sympy.Expr) -> Finding:
    """Whether limsup function <= bound. A lower limit of x comes as an upper limit of -x."""
    flow = setting.flow
    function, bound = flow.formula(function), flow.formula(bound)
    side = LOWER if -function in flow.states else UPPER
    x, failure = side * function, None
    if setting.model.is_autonomous and not flow.signed and stays_nonnegative(flow).holds:
        if x in flow.states:
            failure = _by_comparison(flow, x, side, side * bound)
            if failure.holds:
                return failure
        if (proof := next(_by_sums(flow, function, bound), None)) is not None:
            return proof
    found = boundedness(setting.model, function, bound, conditions=setting.conditions)
    if found.verdict == "refuted" and side == LOWER:
        return replace(found, reason=f"The witness is an equilibrium with {x} below that limit.")
    if found.verdict != "undecided":
        return found
    return failure if failure is not None else undecided(_NO_SUM)


def _by_comparison(flow: Flow, x: sympy.Symbol, side: int, level: sympy.Expr) -> Finding:
    """A limit of one state, if need be after the limits of the others."""
    is_positive = positive_despite_poles(flow).holds
    positive = positive_despite_poles(flow) if is_positive else stays_nonnegative(flow)
    if side == LOWER and not is_positive:
        return undecided("A lower limit needs solutions that stay positive, which was not shown.")
    found = limit_of(flow, x, side, {}, level)
    for sides in [(UPPER,), (UPPER, LOWER)] if is_positive else [(UPPER,)]:
        if found is None and dissipative(flow).holds:
            found = limit_of(flow, x, side, limits(flow, sides), level)
    if found is None:
        return undecided(f"Comparison with an equation in {x} alone did not give this limit.")
    if found.comparison.needs_bounded:
        lasts = dissipative(flow)
    else:
        lasts = exists_for_all_time(flow, bounded=[x] if side == UPPER else [])
    if not lasts.holds:
        return lasts
    motion = "falls whenever it is above" if side == UPPER else "rises whenever it is below"
    others = " and ".join(dict.fromkeys(str(s.state) for s in found.comparison.sources))
    once = f", once the limits of {others} apply" if others else ""
    reason = f"{x} {motion} {display.text(level)}{once}."
    work = partial(_write_comparison, flow, found, positive, lasts)
    return replace(flow.established(), reason=reason, work=work)


def _by_sums(flow: Flow, function: sympy.Expr, bound: sympy.Expr) -> Iterator[Finding]:
    """Proofs that dW/dt <= k (bound - W), where W is the function or, for one state, a sum."""
    totals = [function]
    if function in flow.states:  # a state is at most any sum in which its own weight is 1
        sums = [s for s in bounding_stages(flow) if isinstance(s, Sum) and function in s.weights]
        totals += [sympy.expand_mul(s.total / s.weights[function]) for s in sums]
    for total in dict.fromkeys(totals):
        if not total.has(*flow.past) and total.is_polynomial(*flow.states):
            for found in _checks_of_sum(flow, total, bound):
                if found.holds:
                    yield replace(found, work=partial(_write_sum, flow, found, function, total))


def _checks_of_sum(flow: Flow, total: sympy.Expr, bound: sympy.Expr) -> Iterator[Finding]:
    """The checks with each likely k, first everywhere and then below the states' upper limits."""
    rates = decay_rates(flow, total, bound)
    yield from (check_bound(flow, total, bound, k) for k in rates)
    if dissipative(flow).holds:
        change = flow.derivative(total)
        useful = [found for found in limits(flow, (UPPER,)).values() if change.has(found.state)]
        yield from (check_bound(flow, total, bound, k, useful) for k in [*rates, None] if useful)


def _write_sum(
    flow: Flow, found: Finding, function: sympy.Expr, total: sympy.Expr, sheet: Sheet
) -> None:
    found.write(sheet)
    if function != total:
        is_below = sympy.Le(function, total, evaluate=False)
        WrittenFlow.of(sheet, flow).check(is_below, "so the bound on W is one on this state too")


def _write_comparison(
    flow: Flow, found: Limit, positive: Finding, lasts: Finding, sheet: Sheet
) -> None:
    written = WrittenFlow.of(sheet, flow)
    positive.write(sheet)
    if found.comparison.needs_bounded:
        lasts.write(sheet)
    write_limits(written, [found])
    lasts.write(sheet)
    rate = sympy.Symbol(f"{found.state}'")
    rate = rate / found.state if found.comparison.per_capita else rate
    sign = "<=" if found.side == UPPER else ">="
    sheet.show("In the limit", sympy.Rel(rate, found.comparison.function, sign, evaluate=False))


def _write_strict(
    flow: Flow, found: Finding, tighter: sympy.Expr, bound: sympy.Expr, sheet: Sheet
) -> None:
    found.write(sheet)
    is_tighter = sympy.Lt(tighter, bound, evaluate=False)
    WrittenFlow.of(sheet, flow).check(is_tighter, "so the stated bound is strict")

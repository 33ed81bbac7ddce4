"""Ultimate boundedness: every positive solution enters and stays in one bounded set.

The search bounds some states after others, each time by a weighted sum (see `balance`) or by a
level above which a state falls (see `comparison`). Such a level at first only keeps each solution
bounded. But once all states are, the state ends up below it on every solution.

Theorem (by comparison), for a bound that is given. Let solutions stay in the orthant, and let W be
linear in the states with positive weights. If dW/dt <= k (M - W) with k > 0, or if dW/dt < 0
wherever W > M, then limsup W <= M. The inequality must hold whatever the delayed states are.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey import display, tracing
from predprey.errors import InputError
from predprey.exact.certificates.bounds.balance import Sum, bounding_sum
from predprey.exact.certificates.bounds.ceilings import ceilings, described, write_ceilings
from predprey.exact.certificates.bounds.comparison import UPPER, Limit, limit_of, within
from predprey.exact.certificates.bounds.comparison_script import (
    limit_relations,
    write_limits,
    write_sum,
)
from predprey.exact.certificates.bounds.decay import write_decay
from predprey.exact.certificates.bounds.regions import stays_nonnegative
from predprey.exact.certificates.bounds.terms import has_sign, relation
from predprey.exact.certificates.combination import nonpositive_combination
from predprey.exact.certificates.flow import Flow, reduced, remembered
from predprey.exact.certificates.steps import brief, claim, hypothesis, undecided
from predprey.exact.certificates.weights import weighted_sum
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding, all_of
from predprey.model.model import CONTINUOUS, Model
from predprey.scripts.sheet import Sheet

logger = logging.getLogger(__name__)

BOUNDED = "every positive solution enters and stays in one bounded set"


def boundedness(
    model: Model,
    function: Any = None,
    bound: Any = None,
    *,
    rate: Any = None,
    conditions: Any = None,
) -> Finding:
    """Check that every positive solution enters and stays in one bounded set.

    With only a model, a proof is searched for. With a function W and a bound, the statement is that
    limsup W <= bound along every positive solution.

    Parameters
    ----------
    model : Model
        An autonomous model, which may have delays.
    function : str or sympy expression, optional
        A linear combination W of the states. Unless all its weights are positive, solutions must
        also be shown to be bounded.
    bound : str, number or sympy expression, optional
        The bound on W, in the parameters. It must be given together with `function`.
    rate : str, number or sympy expression, optional
        If it is given, the proof is that dW/dt <= rate (bound - W). Otherwise the proof is that
        dW/dt < 0 wherever W > bound. Either must hold whatever the delayed states are.
    conditions : str, sympy relation or list of them, optional
        Conditions on the parameters, as for `positivity`. By default they have their values.

    Returns
    -------
    Finding
        It is refuted only by a positive equilibrium at which W exceeds the bound. If the proof
        fails in any other way, it is undecided.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
    >>> pp.boundedness(model, conditions=[]).evidence
    'proof'
    >>> pp.boundedness(model, "x + y", "K*(1 + d)^2/(4*d)", rate="d", conditions=[]).evidence
    'proof'
    >>> pp.boundedness(model, "x + y", 1.5).witness
    {'x': 1, 'y': 2/3}
    """
    model.of_kind("the boundedness test", *CONTINUOUS)
    if not model.is_autonomous:
        raise InputError("the boundedness test needs equations that do not depend on the time t")
    flow = Flow.with_delays(model if model.is_delayed else model.without_delay(), conditions)
    if function is None and bound is None and rate is None:
        return flow.noted(dissipative(flow))
    if function is None or bound is None:
        raise InputError("give both a function and its bound, or neither")
    total = flow.formula(function)
    level = flow.formula(bound)
    decay = None if rate is None else flow.formula(rate)
    if sympy.Tuple(level, decay or 1).free_symbols & set(flow.states):
        raise InputError("the bound and the rate must not contain states")
    if flow.signed:
        return undecided(f"A bound on W does not bound {flow.signed[0]}, which may be negative.")
    proof = check_bound(flow, total, level, decay)
    if proof.holds:
        return flow.noted(proof)
    is_equilibrium = [sympy.Eq(f.xreplace(flow.inputs), 0) for f in flow.rates.values()]
    at_equilibria = flow.check(total <= level, is_equilibrium)
    if at_equilibria.verdict != "refuted":
        return proof
    reason = "The witness is a positive equilibrium at which W exceeds the bound."
    details = {"W": total, "bound": level}
    work = partial(_write_beyond, flow, total, level, at_equilibria.witness)
    return replace(at_equilibria, reason=reason, details=details, work=work)


@remembered
def dissipative(flow: Flow) -> Finding:
    """Return the result of a search for a proof of ultimate boundedness."""
    if flow.signed:
        return undecided(f"Our bounds need positive states, and {flow.signed[0]} may be negative.")
    if not stays_nonnegative(flow).holds:
        return undecided("Our bounds need solutions that stay positive, which was not shown.")
    with tracing.step(logger, "a bound on some states after others"):
        stages = bounding_stages(flow)
    missing = [x for x in flow.states if x not in _bounded_by(stages)]
    if not missing:
        work = partial(_write_stages, flow, stages)
        return replace(claim(flow.established(), BOUNDED, _described(stages)), work=work)
    if flow.conditions is None:
        for name, search in {"numerical weights": _by_weights, "ceilings": _by_ceilings}.items():
            with tracing.step(logger, f"a bound by {name}"):
                if (found := search(flow)).holds:
                    return found
    names = ", ".join(map(str, missing))
    return undecided(f"Neither a weighted sum nor comparison gave a bound on {names}.")


def bounding_stages(flow: Flow) -> list[Sum | Limit]:
    """Return the steps that bound as many states as possible, each with the help of the earlier."""
    stages: list[Sum | Limit] = []
    while left := [x for x in flow.states if x not in _bounded_by(stages)]:
        levels = (limit_of(flow, x, UPPER, {}) for x in left)
        usable = (found for found in levels if found and not found.comparison.uses_own_peak)
        stage = bounding_sum(flow, _bounded_by(stages)) or next(usable, None)
        if stage is None:
            break
        stages.append(stage)
    return stages


def _bounded_by(stages: Sequence[Sum | Limit]) -> list[sympy.Symbol]:
    return [
        x for stage in stages for x in (stage.states if isinstance(stage, Sum) else [stage.state])
    ]


def _described(stages: Sequence[Sum | Limit]) -> dict[str, Any]:
    """Return the stages as the details of a finding."""
    details = {}
    for stage in stages:
        if isinstance(stage, Sum):
            names = ", ".join(map(str, stage.states))
            details[f"{names}: this falls when it is large"] = stage.total
        else:
            details[f"{stage.state} falls above"] = stage.level
    return details


def check_bound(
    flow: Flow,
    total: sympy.Expr,
    level: sympy.Expr,
    decay: sympy.Expr | None,
    limits: Sequence[Limit] = (),
) -> Finding:
    """Return the check of the module's theorem, with W = `total`, M = `level` and k = `decay`.

    If solutions are shown to be bounded, the weights may have any sign, and the inequality need
    only hold within some `limits` of the states. For there are times at which W tends to its upper
    limit and dW/dt to 0 (the fluctuation lemma).
    """
    change = flow.derivative(total)
    weights = [reduced(total.diff(x)) for x in flow.states]
    details = {"W": total, "dW/dt": change, "bound": level}
    has_constant_weights = not any(w.free_symbols & set(flow.states) for w in weights)
    is_linear = has_constant_weights and flow.smooth([total], ()).holds  # a step has slope 0 too
    needs_bounded = bool(limits) or not all(has_sign(flow, w, ">") for w in weights)
    where = within(flow, limits, flow.inputs)
    if decay is None:
        # The past is bounded once W is, so on a limit set W cannot be largest above the bound.
        falls = flow.check(change < 0, [total > level, *where], flow.inputs)
        falls = hypothesis(falls, "dW/dt < 0 wherever W > bound")
    else:
        details["rate"] = decay
        inequalities = [decay > 0, change <= decay * (level - total)]
        falls = flow.check(inequalities, where, flow.inputs if limits else ())
        falls = hypothesis(falls, "dW/dt <= rate (bound - W)")
    parts = {
        "positivity": stays_nonnegative(flow),
        "weights": hypothesis(flow.check(is_linear), "W is linear in the states"),
        "inequality": falls,
    }
    if needs_bounded and falls.holds:
        parts["bounded"] = brief(dissipative(flow))
        parts["continuous"] = flow.regular([change], flow.inputs, lipschitz=False)
    found = claim(all_of(parts), "limsup W <= bound along every positive solution", details)
    if not found.holds:
        return found
    once = ", once the states are below their own upper limits" if limits else ""
    reason = f"W = {display.text(total)} falls whenever it is above the bound{once}."
    work = partial(_write_bound, flow, total, level, decay, limits if needs_bounded else None)
    return replace(found, reason=reason, work=work)


def _by_weights(flow: Flow) -> Finding:
    """Return a proof from weights with sum(w x') <= S - sum(x), which is <= S - W / max(w)."""
    if not flow.model.is_rational:
        return undecided("")
    scale = dict.fromkeys(flow.inputs, sympy.S.One)
    terms = [*flow.rates.values(), sympy.S.NegativeOne]
    numbers = nonpositive_combination(sum(flow.states), terms, scale, positive=True)
    if numbers is None:
        return undecided("")
    *weights, supply = numbers
    total = weighted_sum(weights, flow.states) / weights[0]
    return check_bound(flow, total, supply * max(weights) / weights[0], 1 / max(weights))


def _by_ceilings(flow: Flow) -> Finding:
    """Return a proof from a ceiling for each state."""
    found = ceilings(flow)
    if len(found) < len(flow.states):
        return undecided("")
    proof = claim(flow.established(), BOUNDED, described(found))
    return replace(proof, work=partial(_write_by_ceilings, flow))


def _write_by_ceilings(flow: Flow, sheet: Sheet) -> None:
    stays_nonnegative(flow).write(sheet)
    write_ceilings(WrittenFlow.of(sheet, flow), ceilings(flow))


def _write_stages(flow: Flow, stages: Sequence[Sum | Limit], sheet: Sheet) -> None:
    written = WrittenFlow.of(sheet, flow)
    if not written.is_first("bounded"):
        return
    stays_nonnegative(flow).write(sheet)
    for stage in stages:
        if isinstance(stage, Sum):
            write_sum(written, stage)
        else:
            write_limits(written, [stage])


def _write_bound(
    flow: Flow,
    total: sympy.Expr,
    level: sympy.Expr,
    decay: sympy.Expr | None,
    limits: Sequence[Limit] | None,
    sheet: Sheet,
) -> None:
    """Write `check_bound`. `limits` is None if the proof does not rest on bounded solutions."""
    written = WrittenFlow.of(sheet, flow)
    (stays_nonnegative if limits is None else dissipative)(flow).write(sheet)
    write_limits(written, limits or ())
    w, bound = sheet.let("W", total), sheet.let("bound", level)
    change = written.derivative(w, "dW/dt")
    where = limit_relations(written, limits or (), flow.inputs)
    if limits is None:
        weights = {x: total.diff(x) for x in flow.states}
        if all(written.with_signs(weight).is_positive for weight in weights.values()):
            slopes = (
                f"{sheet.code(w)}.diff(state).is_positive for state in {sheet.code(list(weights))}"
            )
            sheet.check(f"all({slopes})", "so a bound on W bounds every state")
        else:
            written.check([relation(weight, ">") for weight in weights.values()], "the weights")
    else:
        is_regular = flow.regular(flow.rates.values(), flow.inputs).holds
        value = written.renamed(flow.derivative(total))
        in_lowest_terms = sheet.alias(f"cancel({sheet.code(change)})", value)
        written.regular(None if is_regular else in_lowest_terms, flow.inputs, is_regular)
    if limits:
        sheet.comment("By the fluctuation lemma, the states may be taken within their limits.")
    sheet.show("The bound is for", relation(sympy.Symbol("W"), "==", total))
    if decay is None:
        note = "W falls wherever it is above the bound, so limsup W <= bound"
        written.check(relation(change, "<"), note, [relation(w, ">", bound), *where], flow.inputs)
        return
    closed = flow.inputs if limits else ()
    write_decay(written, change, w - bound, decay, "so limsup W <= bound", where, closed)


def _write_beyond(
    flow: Flow, total: sympy.Expr, level: sympy.Expr, witness: Any, sheet: Sheet
) -> None:
    written = WrittenFlow.of(sheet, flow)
    sheet.comment("The witness is a positive equilibrium, and W is above the bound there.")
    undelayed = written.equations.without_delay()
    at_rest = [relation(undelayed.rate(x), "==") for x in flow.states]
    beyond = relation(sheet.let("W", total), ">", sheet.let("bound", level))
    written.at_witness(witness, [*at_rest, beyond])

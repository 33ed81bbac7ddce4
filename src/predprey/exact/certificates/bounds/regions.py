"""Sets that solutions cannot leave: the positive orthant, and regions cut out by inequalities.

Theorem (positivity). Let the rates be locally Lipschitz on the closed orthant, and let x' >= 0
wherever x = 0, for each state x. Then x' >= -C x along any bounded part of a solution, so a
positive start stays positive for as long as its solution exists. If the rates have poles on the
faces, it is enough that they are locally Lipschitz inside and that x' >= -C x is shown directly.
A loss such as sqrt(x) y is not of that kind: it brings x to 0 in a finite time, though not below.

Theorem (Nagumo). For locally Lipschitz rates, a closed set is invariant if and only if the flow
points out of it at no point of its boundary. For a set given by inequalities g <= 0 this requires
dg/dt <= 0 wherever g = 0. That is sufficient for linear g, and `_check_side` treats the others.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import sympy

from predprey import display
from predprey.errors import InputError
from predprey.exact.algebra.polynomials import Ring
from predprey.exact.certificates.bounds import regions_script as script
from predprey.exact.certificates.bounds.terms import (
    exponents,
    gain_in,
    has_sign,
    is_nonnegative,
    majorants,
    shapes,
)
from predprey.exact.certificates.flow import Flow, expanded, reduced, remembered
from predprey.exact.certificates.reading import Point, read_relations
from predprey.exact.certificates.steps import brief, claim, hypothesis, undecided
from predprey.exact.deciding.clauses import substitute
from predprey.exact.rational_zeros import singular_faces
from predprey.finding import Finding, all_of
from predprey.model.formulas.expression import TIME
from predprey.model.formulas.singular import limit
from predprey.model.model import CONTINUOUS, Model


def positivity(model: Model, conditions: Any = None) -> Finding:
    """Check that every positive start, or history, stays positive while its solution exists.

    It does if the equations are Lipschitz up to the boundary, and no rate is negative where its own
    state is zero. With poles on the boundary, it does if each loss is at most a multiple of its
    state. Signed states are exempt.

    Parameters
    ----------
    model : Model
        The model. It may have delays, and may depend on the time.
    conditions : str, sympy relation or list of them, optional
        By default the parameters have their values in the model. With conditions, which may be
        `[]`, the statement is about all positive parameters that meet them. A parameter that is
        zero or negative in the model stays so, unless the conditions say otherwise.

    Returns
    -------
    Finding
        If it is refuted, the witness is a point at which a state is zero and still falls, or
        near which a loss such as sqrt(x) brings it to zero in a finite time.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "r*x*(1 - x) - x*y", "y": "x*y - d*y"}, {"r": 1, "d": 0.5})
    >>> found = pp.positivity(model, conditions=[])
    >>> found.verdict, found.evidence
    ('holds', 'proof')

    A constant harvest goes on when nothing is left:

    >>> pp.positivity(pp.Model({"x": "x*(1 - x) - 0.1"})).witness
    {'x': 0}
    """
    model.of_kind("the positivity test", *CONTINUOUS)
    flow = Flow.with_delays(model, conditions)
    found = stays_inside(flow, (*flow.inputs, TIME))
    if found.verdict == "undecided" and model.is_autonomous:
        others = (method(flow) for method in (_losses_are_linear, _reaches_zero))
        found = next((other for other in others if other.verdict != "undecided"), found)
    # A witness refutes nothing if solutions cannot reach it, as may be so in these two cases.
    if not model.is_autonomous or (found.verdict == "refuted" and _has_equal_lags(flow)):
        found = hypothesis(found, "solutions stay positive")
    return flow.noted(found)


def _has_equal_lags(flow: Flow) -> bool:
    """Return whether the conditions force two inputs to be the same state at the same lag.

    A witness gives each input a value of its own, which no history can then match.
    """
    if flow.conditions is None:  # lags with equal values already share one input
        return False
    pairs = combinations([*flow.past.values(), *((x, 0) for x in flow.states)], 2)
    equalities = [sympy.Eq(lag, other_lag) for (x, lag), (y, other_lag) in pairs if x == y]
    return flow.check(sympy.Or(*equalities)).holds


@remembered
def stays_positive(flow: Flow) -> Finding:
    """Return whether solutions stay positive, with rates that are regular on the faces too.

    This is a step of longer proofs, so it is never refuted.
    """
    return brief(hypothesis(stays_inside(flow, tuple(flow.inputs)), "solutions stay positive"))


@remembered
def positive_despite_poles(flow: Flow) -> Finding:
    """Return whether solutions stay positive, for a proof that needs no flow on the faces."""
    found = stays_positive(flow)
    if found.holds:
        return found
    by_losses = _losses_are_linear(flow)
    return brief(by_losses) if by_losses.holds else found


@remembered
def stays_nonnegative(flow: Flow) -> Finding:
    """Return whether solutions stay in the closed orthant, which is enough for upper bounds."""
    found = positive_despite_poles(flow)
    if found.holds or not flow.regular(flow.rates.values(), flow.inputs, lipschitz=False).holds:
        return found
    faces = flow.check([_at_zero(f, x) >= 0 for x, f in flow.rates.items()])
    faces = hypothesis(faces, "no state turns negative")
    return replace(faces, work=partial(script.write_nonnegative, flow)) if faces.holds else found


def continuous_inside(flow: Flow) -> Finding:
    """Return whether solutions stay positive, with rates that are continuous up to the faces.

    A rate may be 0/0 on a face if it has a limit there. Its denominator must be a sum of terms of
    one sign, so that it vanishes on whole faces or nowhere.
    """
    found = stays_positive(flow)
    if found.holds or flow.past or not flow.model.is_rational:
        return found
    rates = list(flow.rates.values())
    ring = Ring(flow.states)
    denominators = (ring.fraction(f)[1] for f in rates)
    of_one_sign = all(len({c > 0 for c in q.coeffs()}) == 1 for q in denominators)
    limits = (limit(f, face) for face in singular_faces(rates, flow.states) for f in rates)
    if not of_one_sign or None in limits:
        return found
    statement = "solutions stay positive, and each rate has a limit where it is 0/0"
    return replace(hypothesis(positive_despite_poles(flow), statement), work=None)


def _losses_are_linear(flow: Flow) -> Finding:
    """Return whether x' >= -C x, with a C that is finite while the solution is.

    The loss S I / N is an example. C may grow with any input, and with the inverse of a state that
    has already been shown to stay positive.
    """
    loss_rates: Point = {}
    if not flow.signed and flow.regular(flow.rates.values(), ()).holds:
        for x in flow.states * len(flow.states):  # each round may settle one more
            if x not in loss_rates and (rate := _loss_rate(flow, x, loss_rates)) is not None:
                loss_rates[x] = rate
    found = flow.check(len(loss_rates) == len(flow.states))
    found = hypothesis(found, "each loss is at most a multiple of its own state")
    work = partial(script.write_linear_losses, flow, loss_rates)
    return replace(found, work=work) if found.holds else found


def _loss_rate(flow: Flow, x: sympy.Symbol, positive: Point) -> sympy.Expr | None:
    """Return a C with x' >= -C x that has poles only where a `positive` state is 0, or None."""

    def has_no_other_pole(monomial: sympy.Expr) -> bool:
        powers = (exponents(flow, monomial) or {}).items()
        return all(flow.inputs[z] in positive or has_sign(flow, k, ">=") for z, k in powers)

    total = sympy.S.Zero
    for shape, coefficient in shapes(flow, flow.rates[x]).items():
        loss = gain_in(flow, -coefficient)
        if loss == 0 and is_nonnegative(flow, shape):
            continue
        bound = next(filter(has_no_other_pole, majorants(flow, shape / x)), None)
        if bound is not None and loss is not None:
            total += loss * bound
        elif flow.regular([shape / x], flow.inputs, lipschitz=False).holds:
            total -= coefficient * shape / x
        else:
            return None
    return total


def _reaches_zero(flow: Flow) -> Finding:
    """Return a refutation, if x' is about -c x^p with p < 1 near some point where x = 0."""
    is_continuous = flow.regular(flow.rates.values(), flow.inputs, lipschitz=False).holds
    for x in flow.states if is_continuous and flow.conditions is None else ():
        rate = expanded(flow, flow.rates[x], multinomial=False)
        roots = [p.exp for p in rate.atoms(sympy.Pow) if p.base == x and p.exp.is_Rational]
        power = min((k for k in roots if 0 < k < 1), default=None)
        if power is None or x in flow.signed:
            continue
        ratio = sympy.Add(*(term / x**power for term in sympy.Add.make_args(rate)))
        if not flow.regular([ratio], [x], lipschitz=False).holds:
            continue
        found = flow.check(substitute(ratio, {x: sympy.S.Zero}) >= 0)
        if found.verdict == "refuted":
            witness = {**found.witness, x.name: sympy.S.Zero}
            reason = (
                f"From positive starts near the witness, {x} reaches 0 in a finite time, because "
                f"its loss is of order {display.text(x**power)}. It need not turn negative."
            )
            work = partial(script.write_reaches_zero, flow, x, power, witness)
            return replace(found, reason=reason, witness=witness, details={}, work=work)
    return undecided("")


def stays_inside(flow: Flow, closed: Sequence[sympy.Symbol]) -> Finding:
    """Return whether no solution reaches a face on which one of the `closed` states is zero."""
    rates = flow.rates
    regular = flow.regular(rates.values(), closed)
    work = partial(script.write_positive, flow, tuple(closed))
    if not regular.holds and not flow.model.is_rational and flow.regular(rates.values(), ()).holds:
        # The trouble is on the faces. It may be only terms such as x log(x), which do no harm.
        pairs = {x: split_logarithm(flow, x) for x in flow.states}
        if all(on_face(g, x) == 0 for x, (_, g) in pairs.items()):
            rates = {x: f for x, (f, _) in pairs.items()}
            regular = flow.regular([part for pair in pairs.values() for part in pair], closed)
            work = partial(script.write_positive_with_logarithms, flow, pairs)
    parts = {"equations": regular}
    if not regular.holds:
        reason = "The equations are not shown to be Lipschitz up to the boundary."
        return replace(all_of(parts), reason=reason)
    for x in flow.states:
        if x not in closed or x in flow.signed:
            continue
        rate = reduced(_at_zero(rates[x], x))
        # By continuity the open face is enough, and a witness there is reached from inside.
        found = flow.check(rate >= 0)
        if found.witness:
            witness = {**found.witness, x.name: sympy.S.Zero}
            falls = partial(script.write_falls_at_zero, flow, x, witness)
            found = replace(found, witness=witness, details={}, work=falls)
        parts[f"face {x} = 0"] = claim(found, f"{x}' >= 0 where {x} = 0", {f"{x}'": rate})
    found = all_of(parts)
    if found.holds:
        reason = "No state can reach 0, since no rate is negative where its state is 0."
        return replace(found, reason=reason, work=work)
    return _as_first_failure(found)


def _at_zero(rate: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Return a continuous rate at x = 0. In such a rate, a power x^r has r > 0."""
    value = substitute(rate, {x: sympy.S.Zero})
    return value.xreplace({p: sympy.S.Zero for p in value.atoms(sympy.Pow) if p.base == 0})


def _as_first_failure(found: Finding) -> Finding:
    """Return a whole that does not hold, with the reason of the part that decides it."""
    part = next(part for part in found.parts.values() if part.verdict == found.verdict)
    return replace(found, reason=part.reason)


def split_logarithm(flow: Flow, x: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    """Return f and g such that x' = f + g log(x).

    If g is Lipschitz and 0 at x = 0, as in Gompertz growth, then g log(x) is continuous, and by
    Osgood's criterion it cannot bring x to zero in a finite time. The rate is multiplied out, so
    that x sqrt(x) too is seen to be Lipschitz at 0.
    """
    if flow.model.is_rational:
        return flow.rates[x], sympy.S.Zero
    rate = expanded(flow, flow.rates[x], multinomial=False)
    terms = sympy.Add.make_args(rate)
    with_log = [term for term in terms if sympy.log(x) in sympy.Mul.make_args(term)]
    return rate - sympy.Add(*with_log), sympy.Add(*(term / sympy.log(x) for term in with_log))


def on_face(expr: sympy.Expr, *absent: sympy.Symbol) -> sympy.Expr:
    """Return a formula, in lowest terms, with the `absent` states set to zero."""
    return reduced(substitute(reduced(expr), dict.fromkeys(absent, sympy.S.Zero)))


def invariant(model: Model, region: Any, conditions: Any = None) -> Finding:
    """Check that solutions that start in a region stay in it, by Nagumo's test on each side.

    Parameters
    ----------
    model : Model
        An autonomous model without delay.
    region : str, sympy relation or list of them
        One or more inequalities with <= or >=. The region is the part of the non-negative orthant
        that satisfies them all.
    conditions : str, sympy relation or list of them, optional
        Conditions on the parameters, as for `positivity`. By default they have their values.

    Returns
    -------
    Finding
        It has one part for each side of the region. If it is refuted, the witness is a point of the
        region at which the flow leaves it.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - 1)"}, {"K": 3})
    >>> pp.invariant(model, ["x <= 3", "x + y <= 4"]).verdict
    'holds'
    >>> pp.invariant(model, ["x <= 3", "y <= 4"]).verdict
    'refuted'
    >>> pp.invariant(model, "x <= K", conditions=[]).evidence
    'proof'
    """
    flow = Flow.of(model, "the invariance test", conditions)
    stated = read_relations(model, region)
    if not stated or not all(isinstance(r, sympy.LessThan | sympy.GreaterThan) for r in stated):
        raise InputError('a region is one or more inequalities with <= or >=, as "x + y <= 3"')
    sides = {display.text(r): flow.formula(r.lts - r.gts) for r in stated}  # each is g, in g <= 0
    # Smoothness is checked on each half of an inequality, since a pole may cancel in g.
    halves = [flow.formula(half) for r in stated for half in r.args]
    if flow.check(sympy.Or(*(g > 0 for g in sides.values())), closed=flow.states).holds:
        return undecided("The region is empty.")
    regular = flow.regular(flow.rates.values(), flow.states)
    if not regular.holds or not flow.smooth(halves, flow.states).holds:
        return undecided("The equations or the region's sides are not smooth.")
    given = list(sides.values())
    sides |= {f"{x} >= 0": -x for x in flow.states if x not in flow.signed}
    parts = {name: _check_side(flow, name, g, given) for name, g in sides.items()}
    found = all_of(parts)
    if not found.holds:
        return flow.noted(_as_first_failure(found))
    work = partial(script.write_invariant, flow, given, list(parts.values()))
    reason = "The flow points outwards on no side of the region."
    return flow.noted(replace(found, reason=reason, work=work))


def _check_side(flow: Flow, name: str, side: sympy.Expr, sides: list[sympy.Expr]) -> Finding:
    """Return whether the flow does not cross `side` = 0 out of the region where all `sides` <= 0.

    A curved side must be conserved, or be crossed strictly inwards. A flat one may also be tangent
    to the flow. But where a flat side touches a conserved curved one, tangency proves nothing, as
    the region may be a single point. So a flat side must pass without the help of such sides.
    """

    def on_side(others: list[sympy.Expr]) -> list[Any]:
        return [sympy.Eq(side, 0), *(g <= 0 for g in others)]

    def is_flat(g: sympy.Expr) -> bool:
        return not any(g.diff(x).free_symbols & set(flow.states) for x in flow.states)

    rate = flow.derivative(side)
    details = {"g": side, "dg/dt": rate}
    found = flow.check(rate <= 0, on_side(sides), flow.states)
    found = claim(found, f"the flow never crosses the side {name} outwards", details)
    if found.verdict == "refuted":
        reason = f"At the witness the flow leaves the region through the side {name}."
        work = partial(script.write_leaves, flow, side, sides, found.witness)
        return replace(found, reason=reason, work=work)
    if not found.holds:
        return found
    usable = [g for g in sides if is_flat(g) or flow.derivative(g) != 0]
    passes_alone = usable == sides or flow.check(rate <= 0, on_side(usable), flow.states).holds
    if rate == 0 or (is_flat(side) and passes_alone):
        return replace(found, work=partial(script.write_side, flow, side, usable, "<="))
    strict = flow.check(rate < 0, on_side(sides), flow.states)
    strict = replace(strict, work=partial(script.write_side, flow, side, sides, "<"))
    return hypothesis(strict, f"the flow crosses the curved side {name} strictly inwards", details)

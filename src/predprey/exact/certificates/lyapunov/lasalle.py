"""From a function that never increases to convergence, by LaSalle's invariance principle.

Theorem (LaSalle). Let V be continuously differentiable on a forward invariant set D, on which the
rates are locally Lipschitz and dV/dt <= 0. Then every solution that stays in a compact subset of D
tends to the largest invariant set within {dV/dt = 0}. V need not be definite.

Here D is the orthant together with those faces at which V stays finite. The steps are:

- decreasing: dV/dt <= 0 at every positive state.
- domain: V and the rates are regular on D, the flow cannot cross a face that belongs to D, and V
  tends to infinity at every other face.
- bounded: V is radially unbounded, or solutions are shown to be bounded in another way.
- LaSalle: the point is the only compact invariant set in D on which dV/dt = 0.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations

import sympy

from predprey import display
from predprey.errors import TooLargeError
from predprey.exact.algebra.elimination import real_solutions
from predprey.exact.algebra.polynomials import Ring, coefficients, irreducible_factors
from predprey.exact.certificates.bounds.boundedness import dissipative
from predprey.exact.certificates.bounds.regions import stays_inside
from predprey.exact.certificates.flow import Flow, expanded, reduced
from predprey.exact.certificates.lyapunov import fluxes_script
from predprey.exact.certificates.lyapunov import lasalle_script as script
from predprey.exact.certificates.lyapunov.fluxes import Balance, balance
from predprey.exact.certificates.lyapunov.lasalle_script import Candidate, Pinned, Power, Vanishing
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.rounding import negative_definite
from predprey.exact.certificates.squares import Term, nonpositive_terms, strict_sign
from predprey.exact.certificates.steps import brief, claim, hypothesis, undecided
from predprey.exact.certificates.weights import weighted_sum
from predprey.exact.deciding.clauses import substitute
from predprey.finding import Finding, all_of
from predprey.model.formulas.singular import substituted

logger = logging.getLogger(__name__)

MAX_OPERATIONS = 300  # in a formula; further derivatives of a longer one take minutes
_MIN_STATES_TO_ELIMINATE = 3  # with so many in dV/dt, z3 can stall on its double zero


_DECREASING = "dV/dt <= 0 at every positive state"
_ONLY_THE_POINT = "the point is the only invariant set with dV/dt = 0"


def by_lasalle(
    flow: Flow, name: str, function: sympy.Expr, point: Point, plain_only: bool = False
) -> Finding:
    """Return the steps of LaSalle's principle as one finding, worded for the case that it holds."""
    found = all_of(lasalle_steps(flow, function, point, plain_only))
    if not found.holds:
        logger.debug("%s proves nothing. %s", name, found.reason)
    reason = f"{name} never increases, and LaSalle's principle leaves only this point."
    details = {"V": function, "dV/dt": flow.derivative(function)}
    return replace(found, reason=reason, details=details)


def lasalle_steps(
    flow: Flow, function: sympy.Expr, point: Point, plain_only: bool = False
) -> dict[str, Finding]:
    """Return the steps of the proof, by label, up to and including the first that fails.

    The point must be an equilibrium. If all four steps hold, it attracts every positive start. With
    `plain_only`, the solver is not asked for the sign of dV/dt as a whole, which may take long.
    """
    candidate = Candidate(flow, function, point)
    slopes, remainder = _separate(flow, function)
    # V is finite on the face x = 0 if its slope in x has no pole there.
    closed = [x for x in flow.states if x in flow.signed or _near_zero(slopes[x], x).exponent >= 0]
    terms, multipliers = _plain_form(candidate, closed)
    weights = None if terms is not None else candidate.volterra_weights
    if weights and (balanced := balance(flow, point, weights)) is not None:
        return _balanced_steps(candidate, balanced)

    change = flow.derivative(function)
    is_definite = terms is None and not flow.signed and negative_definite(change, point)
    if terms is not None or is_definite:
        decreasing = flow.established()
    else:
        decreasing = undecided("") if plain_only else flow.check(change <= 0)
    work = partial(script.write_decreasing, candidate, terms, multipliers, closed)
    if decreasing.verdict == "refuted":
        work = partial(script.write_rise, candidate, decreasing.witness)
    steps = {"decreasing": replace(claim(decreasing, _DECREASING), work=work)}
    if not decreasing.holds:
        return steps

    steps["domain"] = _domain(candidate, slopes, remainder, closed)
    if not steps["domain"].holds:
        return steps

    steps["bounded"] = _bounded(candidate, slopes, remainder)
    if not steps["bounded"].holds:
        return steps

    if is_definite:
        steps["LaSalle"] = claim(decreasing, "dV/dt = 0 only at the point")
    else:
        zeros = [change] if terms is None else [t.base if t.is_strict else t.value for t in terms]
        steps["LaSalle"] = _invariant_set(candidate, zeros, closed)
    return steps


def _plain_form(
    candidate: Candidate, closed: list[sympy.Symbol]
) -> tuple[list[Term] | None, Point]:
    """Return dV/dt as terms that are not positive, or None; and the `_multipliers` that it took."""
    flow, point = candidate.flow, candidate.point
    at_rest = {x: substituted(rate, point) for x, rate in flow.rates.items()}
    if None in at_rest.values() or sympy.Tuple(*point.values()).has(sympy.CRootOf):
        return None, {}
    equations = {x: rate for x, rate in at_rest.items() if reduced(rate) != 0}
    change = flow.derivative(candidate.function)
    for multipliers in _multipliers(candidate, list(equations)):
        zero = sympy.Add(*(factor * equations[x] for x, factor in multipliers.items()))
        terms = nonpositive_terms(flow, reduced(change - zero), point, closed)
        if terms is not None:
            return terms, multipliers
    return None, {}


def _multipliers(candidate: Candidate, states: list[sympy.Symbol]) -> Iterator[Point]:
    """Yield factors for the rates at the point, to be subtracted from dV/dt as they are 0.

    On paper, a rate x g(x) is rewritten as x (g(x) - g(x*)), and one with an inflow as
    f(x) - f(x*). The first choice does the former, if V has no mixed terms. The second is the
    linear part of the gradient of V, which does the former for a term of Volterra's, and the latter
    for a square.
    """
    point, v = candidate.point, candidate.function
    per_capita = None
    if not any(v.diff(x).has(y) for x, y in permutations(point, 2)):
        per_capita = {x: reduced(v.diff(x) * x / point[x]) for x in states if point[x] != 0}
        yield per_capita
    linear = {}
    for x in states:
        curvatures = [substituted(reduced(v.diff(x).diff(y)), point) for y in point]
        if None in curvatures:
            return
        linear[x] = reduced(weighted_sum(curvatures, [y - c for y, c in point.items()]))
    if linear != per_capita:
        yield linear


def _balanced_steps(candidate: Candidate, found: Balance) -> dict[str, Finding]:
    """Return the four steps for Volterra's function, where a balance of fluxes shows them all."""
    established = replace(candidate.flow.established(), work=script.write_nothing)
    plain = {"dV/dt, with g(u) = u - 1 - log(u)": fluxes_script.plain_derivative(found)}
    work = partial(fluxes_script.write_balance, found, candidate)
    return {
        "decreasing": replace(claim(established, _DECREASING, plain), work=work),
        "domain": claim(established, "V and the flow are smooth"),
        "bounded": claim(established, "V is radially unbounded"),
        "LaSalle": claim(established, _ONLY_THE_POINT),
    }


def _separate(flow: Flow, function: sympy.Expr) -> tuple[Point, sympy.Expr]:
    """Write V as sum V_i(x_i) + a remainder, and return the slopes V_i' and the remainder.

    Only terms with a rational slope, such as x^2 and log(x), are counted in the V_i.
    """
    slopes = dict.fromkeys(flow.states, sympy.S.Zero)
    remainder = sympy.S.Zero
    for term in sympy.Add.make_args(expanded(flow, function)):
        used = [x for x in flow.states if x in term.free_symbols]
        if len(used) == 1 and (slope := term.diff(used[0])).is_rational_function(*used):
            slopes[used[0]] += slope
        elif used:
            remainder += term
    return {x: reduced(slope) for x, slope in slopes.items()}, remainder


def _near_zero(slope: sympy.Expr, x: sympy.Symbol) -> Power:
    return _dominant_power(slope, x, position=0)


def _near_infinity(slope: sympy.Expr, x: sympy.Symbol) -> Power:
    return _dominant_power(slope, x, position=-1)


def _dominant_power(slope: sympy.Expr, x: sympy.Symbol, position: int) -> Power:
    """Return the ratio of the lowest (0) or highest (-1) terms of numerator and denominator."""
    if slope == 0:
        return Power(0, slope)
    ring = Ring.of([slope], [x])
    ends = []
    for polynomial in ring.fraction(slope):
        terms = [(k, c) for k, c in enumerate(coefficients(polynomial, 0)) if c != 0]
        ends.append(terms[position])
    (k, above), (m, below) = ends
    return Power(k - m, ring.expression(above) / ring.expression(below))


def _domain(
    candidate: Candidate, slopes: Point, remainder: sympy.Expr, closed: list[sympy.Symbol]
) -> Finding:
    """Return the step "domain", where the faces of the `closed` states belong to D."""
    flow = candidate.flow
    excluded = {x: _near_zero(slopes[x], x) for x in flow.states if x not in closed}
    tends_to_infinity = flow.check([power.coefficient < 0 for power in excluded.values()])
    parts = {
        "V": flow.regular(slopes.values(), closed),
        "its mixed terms": flow.regular(
            [remainder, *map(remainder.diff, flow.states)], flow.states
        ),
        "V at the faces": hypothesis(
            tends_to_infinity, "V tends to infinity, if it has no finite limit"
        ),
        "flow": stays_inside(flow, closed),
    }
    faces = [f"V tends to infinity as {x} -> 0" for x in excluded]
    faces += [f"the flow cannot cross {x} = 0" for x in closed if x not in flow.signed]
    found = brief(hypothesis(all_of(parts), "V and the flow are smooth; " + "; ".join(faces)))
    return replace(found, work=partial(script.write_domain, candidate, remainder, excluded, closed))


def _bounded(candidate: Candidate, slopes: Point, remainder: sympy.Expr) -> Finding:
    """Return the step "bounded".

    V_i tends to infinity with x if its slope behaves as c x^k, with c > 0 and k >= -1. For a signed
    state it must do so in both directions, so k must be odd.
    """
    flow = candidate.flow
    powers = {x: _near_infinity(slope, x) for x, slope in slopes.items()}
    in_both_directions = all(powers[x].exponent % 2 == 1 for x in flow.signed)
    each_grows = [
        power.coefficient > 0 if power.exponent >= -1 and in_both_directions else False
        for power in powers.values()
    ]
    unbounded = flow.check([remainder >= 0, *each_grows])
    unbounded = replace(
        unbounded, work=partial(script.write_unbounded, candidate, remainder, powers)
    )
    if not unbounded.holds:
        unbounded = _leading_form_is_positive(candidate, powers, remainder)
    if not unbounded.holds:
        bounded = dissipative(flow)
        if bounded.holds:
            return brief(bounded)
    return hypothesis(unbounded, "V is radially unbounded")


def _leading_form_is_positive(
    candidate: Candidate, slope_powers: dict[sympy.Symbol, Power], remainder: sympy.Expr
) -> Finding:
    """Return whether the terms of highest degree in V have a positive sum, except at the origin.

    V is then radially unbounded, even with mixed polynomial terms of either sign.
    """
    flow = candidate.flow
    if remainder == 0 or not remainder.is_polynomial(*flow.states):
        return flow.check(False)
    terms = [*sympy.Add.make_args(remainder)]
    terms += [c * x ** (k + 1) / (k + 1) for x, (k, c) in slope_powers.items() if k >= 0 and c != 0]
    degrees = [sum(sympy.degree(term, x) for x in flow.states) for term in terms]
    form = sympy.Add(*(t for t, d in zip(terms, degrees, strict=True) if d == max(degrees)))
    off_origin = sympy.Or(*(sympy.Ne(x, 0) for x in flow.states))
    found = flow.check(form > 0, off_origin, closed=flow.states)
    return replace(found, work=partial(script.write_leading_form, candidate, max(degrees), form))


def _invariant_set(
    candidate: Candidate, zeros: list[sympy.Expr], closed: list[sympy.Symbol]
) -> Finding:
    """Return the step "LaSalle", which shows that x = x* on the set for one state after another.

    The `zeros` vanish where dV/dt does. What vanishes on an invariant set has a derivative that
    vanishes there too. And if the rate of a state depends on that state alone, its least and
    greatest values on a compact invariant set are zeros of that rate.
    """
    flow, point = candidate.flow, candidate.point
    vanishing = list(map(Vanishing, zeros))
    is_whole = zeros == [flow.derivative(candidate.function)]
    by_elimination = _fixed_by_elimination(flow, zeros[0], point, closed) if is_whole else []
    steps = [Pinned(x, tuple(vanishing)) for x in by_elimination]
    vanishing += [Vanishing(flow.rates[x], rate_of=x) for x in by_elimination]
    derivatives_left = len(flow.states)
    while len(steps) < len(flow.states):
        fixed = {step.state: point[step.state] for step in steps}
        step = next(_ways_to_pin(candidate, vanishing, fixed, closed), None)
        if step is not None:
            steps.append(step)
            vanishing.append(Vanishing(flow.rates[step.state], rate_of=step.state))
        elif (
            derivatives_left
            and vanishing
            and sympy.count_ops(vanishing[-1].formula) <= MAX_OPERATIONS
        ):
            derivatives_left -= 1
            simpler = _square_free(vanishing[-1].formula)
            vanishing.append(Vanishing(flow.derivative(simpler), antiderivative=simpler))
        else:
            break
    explanation = {f"{s.state} = {display.text(point[s.state])}": _why(s) for s in steps}
    if len(steps) < len(flow.states):
        reason = "The set where dV/dt = 0 may hold other whole orbits."
        return Finding("undecided", None, reason, details=explanation)
    found = claim(flow.established(), _ONLY_THE_POINT, explanation)
    return replace(found, work=partial(script.write_invariant_set, candidate, steps, closed))


def _ways_to_pin(
    candidate: Candidate, vanishing: list[Vanishing], fixed: Point, closed: list[sympy.Symbol]
) -> Iterator[Pinned]:
    """Yield the steps that would fix one more state, the plainest first."""
    flow, point = candidate.flow, candidate.point
    free = [x for x in flow.states if x not in fixed]
    formulas = {source: reduced(substitute(source.formula, fixed)) for source in vanishing}
    for source, formula in formulas.items():
        if source.antiderivative is not None or sympy.Tuple(*point.values()).has(sympy.CRootOf):
            continue
        at_rest = substituted(formula, point) if source.rate_of else sympy.S.Zero
        for x in free if at_rest is not None else ():
            there = substituted(formula - at_rest, {x: point[x]})
            if formula.has(x) and there is not None and reduced(there) == 0:
                quotient = reduced((formula - at_rest) / (x - point[x]))
                if quotient.is_rational_function(x) and (
                    sign := strict_sign(flow, quotient, closed)
                ):
                    yield Pinned(x, (source,), sign)
    equations = [sympy.Eq(formula, 0) for formula in formulas.values()]
    for x in free:
        rate = reduced(substitute(flow.rates[x], fixed))
        is_decoupled = rate.free_symbols & set(flow.states) == {x}
        if flow.check(sympy.Eq(x, point[x]), equations, closed).holds:
            yield Pinned(x, tuple(vanishing))
        elif is_decoupled and flow.check(sympy.Eq(x, point[x]), sympy.Eq(rate, 0), closed).holds:
            yield Pinned(x, (Vanishing(rate, rate_of=x),), is_decoupled=True)


def _why(step: Pinned) -> str:
    """Return the reason why a state is at the point, for the finding's details."""
    last = step.sources[-1]
    if step.is_decoupled:
        return f"from {step.state}' = {display.text(last.formula)}, which has no other zero"
    if last.antiderivative is not None:
        return f"from {display.text(last.formula)} = 0, a further derivative along the flow"
    rates = [f"{source.rate_of}' = 0" for source in step.sources if source.rate_of is not None]
    return f"from {' and '.join(rates) or 'dV/dt = 0'}"


def _fixed_by_elimination(
    flow: Flow, change: sympy.Expr, point: Point, closed: list[sympy.Symbol]
) -> list[sympy.Symbol]:
    """Return the states that equal x* wherever dV/dt = 0, as far as elimination shows it.

    dV/dt is greatest where it is 0, so its slope in each positive state vanishes there too. That
    gives enough polynomial equations to solve. They must have rational coefficients.
    """
    used = [x for x in flow.states if change.has(x)]
    generators = Ring.of([change, *point.values()], used).generators
    if flow.signed or len(used) < _MIN_STATES_TO_ELIMINATE or len(generators) > len(used):
        return []
    equations = [change, *(x * sympy.numer(change).diff(x) for x in used)]
    positive = [x for x in used if x not in closed]
    try:
        zeros = real_solutions(equations, used, nonnegative=used, nonzero=positive)
    except TooLargeError as error:
        logger.debug("The zeros of dV/dt were not found by elimination: %s", error)
        return []
    if zeros.curves:
        return []
    return [x for x in used if not any(zero.sign(x - point[x]) for zero in zeros.points)]


def _square_free(expr: sympy.Expr) -> sympy.Expr:
    """Return a formula with the same zeros, with each factor of the numerator taken once."""
    ring = Ring.of([expr])
    numerator, _ = ring.fraction(expr)
    if numerator == 0:
        return sympy.S.Zero
    return sympy.Mul(*map(ring.expression, irreducible_factors(numerator)))

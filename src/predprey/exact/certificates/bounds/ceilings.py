"""Find, for one state after another, a ceiling: a level that the state ends up below.

Solutions are assumed to be positive, and may have delays. Two theorems are tried. Their hypotheses
need only hold below the ceilings that have already been found.

Theorem (Razumikhin). Suppose that x' <= -epsilon < 0 whenever x >= L and no delayed value of x
exceeds q x, for some q > 1. Then limsup x <= L.

Theorem (Wright's estimate). Let x' = x g with g <= r. Suppose that g <= -epsilon < 0 whenever x and
all its delayed values are at least K. Then limsup x <= K exp(r tau), where tau is the longest lag.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import flint
import sympy

from predprey import display
from predprey.errors import TooLargeError
from predprey.exact.algebra.elimination import real_solutions
from predprey.exact.certificates.bounds.terms import relation
from predprey.exact.certificates.flow import HUGE, Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow
from predprey.exact.intervals.balls import ball, precision
from predprey.model.formulas.singular import substituted
from predprey.model.model import is_rational

# A factor just above 1. It is Razumikhin's q, and turns a limsup into a level that is passed.
SLACK = sympy.Rational(1001, 1000)
_LEVEL_DIGITS = 4  # rounding to these changes a level by less than the slack adds

# These only guide the guesses, and were chosen by trial.
_MULTIPLES = (1, 3, 1000)  # of the first guess at a level, which are tried in turn
_FALLBACK_LEVEL = sympy.Rational(1, 1000)  # the first guess, if the rate has no positive zero
_OCTAVES = 60  # a zero of a formula that is not rational is looked for between 2^-60 and 2^60
_ZERO_RESOLUTION = 10**4  # and is located to one part in this many
_GUESS_BITS = 64  # the precision of the signs on which a guess rests
_SMALL_INPUT = 2**-10  # the value of every input where the sign of a slope is sampled
_BOUNDED_INPUT_DEGREE = 3  # how fast a rate may grow with the inputs that stay finite

_LARGEST_EXPONENT = 600  # exp of much more overflows a float


class Ceiling(NamedTuple):
    """A level that a state ends up below, and the reason. `wright` has r and K of that theorem."""

    level: sympy.Rational
    reason: str
    wright: tuple[sympy.Rational, sympy.Rational] | None = None


Ceilings = Mapping[sympy.Symbol, Ceiling]


@lru_cache(maxsize=32)
def ceilings(flow: Flow) -> Ceilings:
    """Return the ceilings that can be found, for positive solutions that exist for all time."""
    found: dict[sympy.Symbol, Ceiling] = {}
    while True:
        count_before = len(found)
        for x in flow.states:
            if x in found:
                continue
            ceiling = _razumikhin(flow, x, found) or _wright(flow, x, found)
            if ceiling and _no_blow_up(flow, x, flow.rates[x], found):
                found[x] = ceiling
        if len(found) == count_before:
            return found


def levels(flow: Flow, found: Ceilings) -> Point:
    """Return the level of each input whose state has a ceiling."""
    return {z: found[x].level for z, x in flow.inputs.items() if x in found}


def below(flow: Flow, found: Ceilings, formula: sympy.Expr) -> list[Any]:
    """Return the inequalities which say that a formula's inputs are below their ceilings."""
    return [z <= level for z, level in levels(flow, found).items() if formula.has(z)]


def described(found: Ceilings) -> dict[str, str]:
    """Return ceilings as the details of a finding."""
    return {f"{x} ends up below {display.text(c.level)}": c.reason for x, c in found.items()}


def _no_blow_up(flow: Flow, quantity: sympy.Expr, rate: sympy.Expr, found: Ceilings) -> bool:
    """Return whether a quantity stays finite until the ceilings that its bound relies on apply.

    By Gronwall's inequality it does if its `rate` is at most C (1 + quantity), where C may depend
    on the delayed states and on those with a ceiling.
    """
    most = _linear_bound(flow, quantity, rate, found)
    return most is None or flow.check(rate <= most).holds


def _linear_bound(
    flow: Flow, quantity: sympy.Expr, rate: sympy.Expr, found: Ceilings
) -> sympy.Expr | None:
    """Return the bound C (1 + quantity) to try, or None if the rate relies on no ceiling."""
    if not below(flow, found, rate):
        return None
    finite = [z for z in {*levels(flow, found), *flow.past} if rate.has(z)]
    return HUGE * (1 + quantity) * (1 + sympy.Add(*finite)) ** _BOUNDED_INPUT_DEGREE


def write_ceilings(written: WrittenFlow, found: Ceilings) -> None:
    """Write the proof of each ceiling into a script."""
    sheet, flow = written.sheet, written.flow
    earlier: dict[sympy.Symbol, Ceiling] = {}
    for x, ceiling in found.items():
        if written.is_first("ceiling", x):
            sheet.comment(f"{x} ends up below {display.text(ceiling.level)}: {ceiling.reason}.")
            _write_ceiling(written, x, ceiling, earlier)
            if (most := _linear_bound(flow, x, flow.rates[x], earlier)) is not None:
                note = "so it stays finite until the other bounds apply"
                written.check(relation(written.rate(x), "<=", most), note)
        earlier[x] = ceiling


def _write_ceiling(
    written: WrittenFlow, x: sympy.Symbol, ceiling: Ceiling, found: Ceilings
) -> None:
    flow, rate, level = written.flow, written.rate(x), ceiling.level
    own_past, where = _own_past(flow, x), below(flow, found, flow.rates[x])
    if ceiling.wright is None:
        where += [x >= level, *(z <= SLACK * x for z in own_past)]
        written.check(relation(rate, "<=", -level / HUGE), where=where)
        return
    r, capacity = ceiling.wright
    written.check(relation(rate / x, "<=", r), where=where)
    crowded = [z >= capacity for z in [x, *own_past]]
    written.check(relation(rate / x, "<=", -1 / HUGE), where=[*where, *crowded])
    lag = max(flow.past[z][1] for z in own_past)
    code = written.sheet.code
    written.sheet.check(f"{code(capacity)}*exp({code(r * lag)}) <= {code(level)}")


def last_zero(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Rational | None:
    """Return the largest positive zero of a formula in x alone, or None if none is found.

    Unless it is known to be a fraction it is rounded up. It is a guess, which the caller must test.
    """
    if expr == 0 or expr.free_symbols != {x}:
        return None
    if not is_rational(expr):
        return _last_sign_change(expr, x)
    zeros = real_solutions([expr], [x], nonnegative=[x], nonzero=[x]).points
    if not zeros:
        return None
    last = zeros[-1]
    return last.exact[x] if last.minimal.degree() == 1 else round_up(last.value(x))


def round_up(value: Any) -> sympy.Rational:
    """Return a short decimal a little above a positive number."""
    level = float(SLACK) * float(value)
    if math.isinf(level):
        raise TooLargeError("a bound is beyond the range of floats")
    return sympy.Rational(f"{level:.{_LEVEL_DIGITS}g}")


def _last_sign_change(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Rational | None:
    """Return a level above which a formula seems to be negative, by halving and then bisection."""

    def is_negative(value: float) -> bool:
        with precision(_GUESS_BITS):
            return bool(ball(expr, {x: flint.arb(value)}) < 0)

    powers_of_two = (2.0**k for k in range(_OCTAVES, -_OCTAVES, -1))
    low = next((value for value in powers_of_two if not is_negative(value)), None)
    if low is None:
        return None
    step = low / 2
    while step > low / _ZERO_RESOLUTION:
        if not is_negative(low + step):
            low += step
        step /= 2
    return round_up(low)


def _razumikhin(flow: Flow, x: sympy.Symbol, found: Ceilings) -> Ceiling | None:
    """Return a ceiling for x by Razumikhin's theorem, or None."""
    rate = flow.rates[x]
    own_past = _own_past(flow, x)
    best_past = {z: SLACK * x if _increases_with(flow, rate, z) else sympy.S.Zero for z in own_past}
    fastest = substituted(rate, _best_case(flow, x, found) | best_past)
    if fastest is None:
        return None
    guess = last_zero(reduced(fastest), x) or _FALLBACK_LEVEL
    for multiple in _MULTIPLES:
        level = round_up(guess * multiple)
        where = [x >= level, *(z <= SLACK * x for z in own_past), *below(flow, found, rate)]
        if flow.check(rate <= -level / HUGE, where).holds:
            reason = f"{x}' < 0 above that"
            if own_past:
                reason += ", unless it was higher in its past (Razumikhin)"
            return Ceiling(level, reason)
    return None


def _wright(flow: Flow, x: sympy.Symbol, found: Ceilings) -> Ceiling | None:
    """Return a ceiling for x by Wright's estimate, or None."""
    own_past = _own_past(flow, x)
    if not own_past:
        return None
    growth = reduced(flow.rates[x] / x)
    others = _best_case(flow, x, found)
    when_rare = substituted(growth, others | dict.fromkeys([x, *own_past], sympy.S.Zero))
    when_constant = substituted(growth, others | dict.fromkeys(own_past, x))
    if when_rare is None or when_constant is None:
        return None
    zero = last_zero(reduced(when_constant), x)
    if not zero:
        return None
    r = round_up(abs(when_rare))
    capacity = round_up(zero)  # K in the theorem
    exponent = float(r) * max(float(flow.past[z][1]) for z in own_past)
    where = below(flow, found, growth)
    if exponent > _LARGEST_EXPONENT or not flow.check(growth <= r, where).holds:
        return None
    crowded = [z >= capacity for z in [x, *own_past]]
    if not flow.check(growth <= -1 / HUGE, [*where, *crowded]).holds:
        return None
    reason = f"{x}'/{x} <= {display.text(r)}, and is negative after a lag spent above"
    level = round_up(float(capacity) * math.exp(exponent))
    return Ceiling(level, f"{reason} {display.text(capacity)} (Wright's estimate)", (r, capacity))


def _own_past(flow: Flow, x: sympy.Symbol) -> list[sympy.Symbol]:
    """Return the delayed values of x that appear in its own rate."""
    return [z for z in flow.past if flow.inputs[z] == x and flow.rates[x].has(z)]


def _best_case(flow: Flow, x: sympy.Symbol, found: Ceilings) -> Point:
    """Return a guess at the values of the other states under which x grows fastest."""
    known = levels(flow, found)
    values = {}
    for z, state in flow.inputs.items():
        if state != x:
            helps = _increases_with(flow, flow.rates[x], z)
            values[z] = known.get(z, sympy.sqrt(HUGE)) if helps else sympy.S.Zero
    return values


def _increases_with(flow: Flow, rate: sympy.Expr, z: sympy.Symbol) -> bool:
    """Return whether a rate increases with an input, at a point where every input is small."""
    with precision(_GUESS_BITS):
        return bool(ball(rate.diff(z), dict.fromkeys(flow.inputs, flint.arb(_SMALL_INPUT))) > 0)

"""Find the period of equations that depend on the time t.

The time enters a seasonal model through sines and cosines, as in cos(2 pi t/T), or through a floor,
as in mod(t, T). Each such term suggests a period. Their least common multiple is then tested.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import sympy

from predprey.model.formulas.expression import TIME
from predprey.model.formulas.functions import NOT_SMOOTH

Values = Mapping[sympy.Symbol, sympy.Expr]
_MOST_SEASONS = 24  # of one term within the common period, which allows hours in a day
_TRIAL_TIMES = 16  # at which a formula is compared with itself a period later
_TRIAL_PERIODS = 3  # over which those times are spread
_AGREEMENT = 1e-9  # relative; far above the rounding of the time


def inferred_period(rates: sympy.MatrixBase, values: Values) -> sympy.Expr | None:
    """Return a period of the rates as a formula in the parameters, or None if none is found.

    It is the period of the slowest term, or a multiple of it that suits the others too.
    """
    own = {period.xreplace(values): period for period in _periods_of_terms(rates, values)}
    if not own:
        return None
    longest = max(own, key=float)
    ratios = [period / longest for period in own]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    multiple = math.lcm(*(ratio.p for ratio in ratios))
    period = multiple * own[longest]
    is_short = multiple <= _MOST_SEASONS
    return period if is_short and has_period(rates, period, values) else None


def _periods_of_terms(rates: sympy.MatrixBase, values: Values) -> Iterator[sympy.Expr]:
    """Yield the period of each sine, cosine and floor whose argument is linear in the time."""
    for term in sorted(rates.atoms(sympy.sin, sympy.cos, sympy.floor), key=sympy.default_sort_key):
        if term.args[0].has(*NOT_SMOOTH):
            continue
        speed = term.args[0].diff(TIME)
        value = speed.xreplace(values)
        if value.is_number and value.is_real and value != 0:
            turn = 1 if isinstance(term, sympy.floor) else 2 * sympy.pi
            yield turn / speed * sympy.sign(value)


def has_period(rates: sympy.MatrixBase, period: sympy.Expr, values: Values) -> bool:
    """Return whether the rates repeat after this period, at some arbitrary times and states."""
    valued, length = rates.xreplace(values), float(period.xreplace(values))
    states = sorted(valued.free_symbols - {TIME}, key=str)
    draw = np.random.default_rng(0)
    for time in draw.uniform(0, _TRIAL_PERIODS * length, _TRIAL_TIMES):
        point = {x: sympy.Float(draw.random()) for x in states}
        now, later = (
            np.array(valued.xreplace(point | {TIME: sympy.Float(t)}).evalf(), dtype=complex)
            for t in (time, time + length)
        )
        if not np.allclose(now, later, rtol=_AGREEMENT, atol=0):
            return False
    return True

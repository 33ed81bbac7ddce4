"""A pace: a formula whose integral, taken along with a run, keeps steps from leaping over a pulse.

Far from its peak a pulse exp(w) is zero with all its derivatives, and no error estimate can see it
coming. But log(1 + w^2) has singularities just beside the peak, and a step that follows it is a
fraction of the distance to them.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import sympy

from predprey.model.expression import TIME
from predprey.systems.tape import derivative
from predprey.systems.vector_field import VectorField

TOLERANCE = 1e-10  # of the span of a run, for the integral of the pace
_SATURATING = (sympy.exp, sympy.tanh, sympy.cosh, sympy.erf)
_STEEP = 8  # a higher power can make a pulse
_SHORT_TAIL = 3  # so can a denominator of a higher degree
_BLUR = 1e-7  # in the coordinates: closer to a switch than this, a run counts as being on it


@lru_cache(maxsize=128)
def pace(field: VectorField, timed: bool = False) -> VectorField | None:
    """A field whose one rate is the pace, or None if nothing in the formulas can make a pulse.

    Pulses of time alone count only if `timed`, as their landmarks can be found instead.
    """
    states = (*field.u, *(field.p[j] for j in field.delayed))
    moving = (*states, TIME) if timed else states
    parts = (e for e in sympy.Tuple(*field.rates).atoms(sympy.Basic) if e.has(*moving))
    formula = sympy.Add(*(term for part in parts for term in _terms(part, moving)))
    return replace(field, rates=(formula,)) if formula.has(*moving) else None


def _terms(part: sympy.Basic, moving: tuple[sympy.Symbol, ...]) -> Iterator[sympy.Expr]:
    if isinstance(part, sympy.Rel | sympy.Min | sympy.Max):
        yield from (_switch(a - b, moving) for a, b in combinations(part.args, 2))
    elif isinstance(part, _SATURATING) and _degree(part, moving) == sympy.oo:
        yield sympy.log(1 + part.args[0] ** 2)
    elif part.is_Pow:
        base, power = part.args
        if power.has(*moving):
            yield sympy.log(1 + (power * sympy.log(base)) ** 2)
        elif power.is_negative and _degree(part, moving) > _SHORT_TAIL:
            yield sympy.log(base**2)
        elif not (power.is_number and power <= _STEEP):
            yield sympy.log(1 + (power * (1 - base**2)) ** 2)


def _switch(w: sympy.Expr, moving: tuple[sympy.Symbol, ...]) -> sympy.Expr:
    """The logarithm of the squared distance to the switch w = 0, from the blur up to about 1."""
    slope = sum(derivative(w, {x: sympy.S.One}) ** 2 * (1 + x**2) for x in moving)
    return sympy.log((w**2 + _BLUR**2 * slope) / (w**2 + slope)) if slope != 0 else sympy.S.Zero


def _degree(e: sympy.Expr, moving: tuple[sympy.Symbol, ...]) -> sympy.Expr:
    """Of a polynomial in the states, which are exp(u) if they are logarithms; or else infinity."""
    if not e.has(*moving):
        return sympy.S.Zero
    if e.is_Add or e.is_Mul:
        return (max if e.is_Add else sum)(_degree(part, moving) for part in e.args)
    if e.is_Pow and e.exp.is_number:
        return abs(e.exp) * _degree(e.base, moving)
    if isinstance(e, sympy.exp) and not e.has(TIME):
        powers = [derivative(e.exp, {x: sympy.S.One}) for x in moving]
        if not any(power.has(*moving) for power in powers):  # one that is a parameter may be steep
            return sum(
                abs(power.doit()) if power.is_number else sympy.S(_STEEP) for power in powers
            )
    return sympy.S.One if e.is_Symbol and e != TIME else sympy.oo

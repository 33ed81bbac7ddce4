"""Per-capita growth rates that keep their digits however rare a state becomes.

Ivlev's 1 - exp(-x) vanishes with x but has no factor x, and below 1e-16 it rounds to zero. Such
terms are rewritten without the cancellation, so that the state can be held as a logarithm.
"""

from functools import lru_cache

import sympy

from predprey.errors import InputError
from predprey.model import limits
from predprey.model.expression import finite
from predprey.model.model import Model

_ODD = (sympy.tanh, sympy.atanh, sympy.sinh, sympy.sin, sympy.atan)
_FLOOR = sympy.Float(1e-100)  # added to the state, so that the quotient is never 0/0


def growth_rates(model: Model) -> tuple[sympy.Expr | None, ...]:
    """As `model.per_capita`, but also where the quotient has a removable singularity at zero."""
    rows = zip(model.per_capita, model.rhs, model.states, strict=True)
    return tuple(_removable(model, rate, x) if g is None else g for g, rate, x in rows)


def _removable(model: Model, rate: sympy.Expr, x: sympy.Symbol) -> sympy.Expr | None:
    if (quotient := _quotient(rate, x)) is None:
        return None
    try:
        finite(limits.substitute(rate, {**model.values, x: sympy.S.Zero}))
    except InputError:
        return None
    return quotient


@lru_cache(maxsize=256)
def _quotient(rate: sympy.Expr, x: sympy.Symbol) -> sympy.Expr | None:
    def term(e: sympy.Expr) -> sympy.Expr:
        factor, rest = e.as_coeff_Mul()
        if isinstance(rest, sympy.exp) and _vanishes(rest.exp, x):
            return factor + factor * sympy.Mul(sympy.tanh(rest.exp / 2), 1 + rest)
        return e

    rate = rate.replace(lambda e: e.is_Add, lambda e: sympy.Add(*map(term, e.args)))
    rate = rate.replace(
        lambda e: isinstance(e, sympy.log) and _vanishes(e.args[0] - 1, x),
        lambda e: 2 * sympy.atanh((e.args[0] - 1) / (e.args[0] + 1)),
    )
    if not _vanishes(rate, x):
        return None
    return sympy.Add(*(e / x for e in sympy.Add.make_args(rate))).xreplace({x: x + _FLOOR})


def _vanishes(e: sympy.Expr, x: sympy.Symbol) -> bool:
    """Whether a formula that is finite at x = 0 is, by its form, at most a multiple of x."""
    if e.is_Add or e.is_Mul:
        return (all if e.is_Add else any)(_vanishes(part, x) for part in e.args)
    if e.is_Pow:
        return bool(e.exp.is_number and e.exp >= 1) and _vanishes(e.base, x)
    return _vanishes(e.args[0], x) if isinstance(e, _ODD) else e == x

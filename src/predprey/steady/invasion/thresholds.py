"""Whether each absent group can invade each boundary equilibrium: its R0 and its growth rate.

This module holds the public function, which goes through the equilibria. `boundary` does the
calculation at one of them, by the next-generation method, and `results` holds what is returned.
"""

import logging
from collections.abc import Mapping
from typing import Any

import sympy

from predprey import tracing
from predprey.errors import InputError, one_of
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.reduced import reduced_model
from predprey.model.model import Model
from predprey.steady.formulas import face_formulas, matching
from predprey.steady.invasion.boundary import Boundary
from predprey.steady.invasion.periodic import periodic_thresholds, with_rates_of_map
from predprey.steady.invasion.results import Threshold, Thresholds
from predprey.steady.rays import joint_growth
from predprey.steady.stability import coordinates
from predprey.steady.totals import equilibria_at_totals

logger = logging.getLogger(__name__)


def thresholds(model: Model, new_infections: Mapping[str, Any] | None = None) -> Thresholds:
    """Find R0 and the growth rate of each group that is absent at each boundary equilibrium.

    A group is a set of states that produce one another, such as the exposed and the infectious, or
    juveniles and adults. Its R0 is the spectral radius of the next-generation matrix F V^-1.

    Parameters
    ----------
    model : Model
        A model whose rates do not depend on the time t, or a map. For a seasonal or pulsed model,
        the groups invade its periodic solutions, and R0 is the periodic one, with no formula.
    new_infections : mapping, optional
        For some states, the terms of their equations that count as new infections or births, such
        as `{"E": "b*S*I"}`. Nothing else in their group then does. By default we choose the terms.

    Returns
    -------
    Thresholds
        A sequence with one `Threshold` for each group at each boundary equilibrium. Each has the
        `state`, the `invaders`, whether the group `invades`, `R0` and its `formula`, the growth
        `rate`, and the matrices `F` and `V`.

    Raises
    ------
    InputError
        If `new_infections` is not a valid splitting at any boundary equilibrium.

    Examples
    --------
    >>> import predprey as pp
    >>> sis = pp.Model({"S": "1 - S - b*S*I", "I": "b*S*I - d*I"}, {"b": 3, "d": 2})
    >>> [(t.invaders, t.R0, t.formula) for t in pp.thresholds(sis)]
    [(('I',), 1.5, b/d)]
    """
    named = _read_new_infections(model, {} if new_infections is None else new_infections)
    if model.discrete:
        return with_rates_of_map(model, thresholds(model.displacement(), named))
    if model.kind != "flow":
        return periodic_thresholds(model, named)
    known, found, notes = equilibria_at_totals(model), list[Threshold](), list[str]()
    places: list[Mapping[str, Any]] = []
    for e in known:
        own = _at_equilibrium(model, e, named)
        found += own
        places += [e.shown] * len(own)
    for continuum in known.continua:
        if continuum and all(f.is_Symbol for f in continuum):
            found += Boundary.at_start(model, continuum).thresholds(named)
            notes.append(
                f"Every state with {' = '.join(map(str, continuum))} = 0 is an equilibrium. The "
                "values are for the one at which the other states have their initial values."
            )
    some_are_hidden = known.undefined or any(e.shown != e.state for e in known)
    unexplained_gaps = not known.complete and not notes
    if some_are_hidden or unexplained_gaps:
        notes += known.notes
    if (reduced := reduced_model(model)) and not known.continua and reduced.note not in notes:
        notes.insert(0, reduced.note)
    notes += _checked_new_infections(named, found)
    if model.is_delayed:
        notes.append(
            "R0 ignores the timing of gains and losses, and the rate does not: a delayed loss can "
            "make a group oscillate and grow although R0 < 1."
        )
    return Thresholds(tuple(found), tuple(notes), tuple(places))


def _read_new_infections(model: Model, given: Mapping[str, Any]) -> dict[str, sympy.Expr]:
    if not isinstance(given, Mapping):
        raise InputError('give the new infections by state, as in new_infections={"E": "b*S*I"}')
    named = {}
    for state, formula in given.items():
        name = one_of(str(state), model.equations, "state")
        named[name] = model.expr(formula, where=f"the formula for the new infections of {name}")
    return named


def _checked_new_infections(named: Mapping[str, sympy.Expr], found: list[Threshold]) -> list[str]:
    """A note for each equilibrium at which they are not valid; an error if they serve at none."""
    for name in named:
        own = [t for t in found if name in t.invaders]
        if any(t._has_births for t in own):
            continue
        if faults := [t._fault for t in own if t._fault]:
            raise InputError(faults[-1])
        if not own:
            groups = sorted({"(" + ", ".join(t.invaders) + ")" for t in found})
            raise InputError(
                f"new infections are named for {name}, which belongs to no invading group at any "
                f"boundary equilibrium. The groups are: {', '.join(groups) or 'none'}"
            )
        raise InputError(
            f"the new infections of {name} give no R0: at no boundary equilibrium are they "
            "proportional to the rare states"
        )
    return [f"R0 is left out where {t._fault}." for t in found if t._fault]


def _at_equilibrium(
    model: Model, e: Equilibrium, named: Mapping[str, sympy.Expr]
) -> list[Threshold]:
    """Return the thresholds at one equilibrium.

    Where there is no linearisation, states that each die out alone may grow together, as two sexes
    do. All the absent states are then also judged as one group, by the method of invariant rays.
    """
    if not (absent := e.absent):
        return []
    nonlinear = e.singular or not e.eigenvalues
    with tracing.step(logger, f"next-generation matrices without {', '.join(map(str, absent))}"):
        formulas = matching(model, face_formulas(model, absent), e.state)
        boundary = Boundary(model, coordinates(e.known), absent, formulas, nonlinear)
        found = list(boundary.thresholds(named))
    if not nonlinear or len(absent) == 1 or any(t.invades for t in found):
        return found
    names, rate = tuple(x.name for x in absent), joint_growth(model, absent, e.known)
    together = Threshold(dict(e.state), names, rate=rate)
    decided = [t for t in found if t.rate is not None]
    if decided != found:  # the rays may settle what no group alone does
        return found if rate is None else [*decided, together]
    if len(found) > 1 and all(t.invades is False for t in found) and together.invades is not False:
        return [*found, together]
    return found

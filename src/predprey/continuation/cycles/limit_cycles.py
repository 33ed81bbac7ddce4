"""The limit cycles of a model at its parameter values, stable or not, with their multipliers.

Every invariant face is searched (`search/`). Each cycle that is found is solved for again at a
finer tolerance (`collocation.py`), and judged by its Floquet multipliers (`floquet.py`).
"""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy

from predprey import tracing
from predprey.continuation.cycles.collocation import RESOLVED_BELOW, polish
from predprey.continuation.cycles.delay_floquet import floquet
from predprey.continuation.cycles.description import FINAL_TOLERANCE, describe
from predprey.continuation.cycles.faces import UNSEARCHED, subsystems
from predprey.continuation.cycles.floquet import Floquet
from predprey.continuation.cycles.forced import forced_cycles
from predprey.continuation.cycles.results import Cycle, Cycles
from predprey.continuation.cycles.search.delayed import MAX_MODES, search_face
from predprey.continuation.cycles.search.ordinary import CycleSearch
from predprey.continuation.cycles.totals import whole_cycles
from predprey.errors import InputError
from predprey.exact.reduced import reduced_model, unfixed_note
from predprey.model.model import Model
from predprey.numerics.arrays import Array, floats
from predprey.numerics.newton import NoConvergence
from predprey.steady.equilibria import equilibria_as_written, signed_hint
from predprey.systems.boundaries import between_boundaries, invariant_boundaries
from predprey.systems.eliminated import is_feasible
from predprey.systems.tape import record

logger = logging.getLogger(__name__)

_MANY_EQUILIBRIA = 100  # more than this are too many to search, as when an angle repeats them
_NEAREST_EQUILIBRIA = 9  # to zero, which are then searched
_SAME_CYCLE = 0.05  # of its period and extents: two versions of one cycle differ by less
_SORTING_DIGITS = 7  # of the period, so that rounding does not order cycles of equal period
_THREE_DIGITS = 1e-3  # a larger error in the multipliers gets a note


def cycles(model: Model, *, longest: int | None = None) -> Cycles:
    """Find the limit cycles at the model's parameter values, stable or not.

    Cycles on which some states are absent are included. Each is solved for as a boundary value
    problem and judged by its Floquet multipliers, so a slow spiral, a centre or chaos is never
    taken for one. The search needs no starting guess, but cannot prove that it found them all.

    Parameters
    ----------
    model : Model
        An ordinary or delay differential equation that does not depend on time. Any conserved
        totals are fixed by its initial values. Or a map, a seasonal model or a pulsed one, whose
        cycles also have their `state` at t = 0.
    longest : int, optional
        For those three kinds, the most steps or periods of the orbits that are sought: by default 4
        for a map, and otherwise 3. A longer orbit is found only if a run tends to it.

    Returns
    -------
    Cycles
        The cycles in increasing order of period, with notes on what the search could not settle.

    Examples
    --------
    The Rosenzweig-MacArthur model has a stable cycle once the carrying capacity K exceeds 3.

    >>> import predprey as pp
    >>> rates = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"}
    >>> model = pp.Model(rates, {"K": 4})
    >>> [(round(cycle.period, 2), cycle.stability) for cycle in pp.cycles(model)]
    [(18.44, 'stable')]
    >>> len(pp.cycles(model.set(K=2)))
    0
    """
    if model.kind != "flow":
        return forced_cycles(model, longest)
    if longest is not None:
        raise InputError("longest counts the steps of a map, or seasons or pulses: leave it out")
    if reduced := reduced_model(model):
        return whole_cycles(cycles(reduced), reduced)
    undelayed = model.without_delay().ordinary("the search for cycles")
    if not model.is_delayed:
        model = undelayed
    found = _cycles(model)
    for transformed, old_states in _between_boundaries(model):
        again = _cycles(transformed)
        better = [_in_old_states(cycle, old_states) for cycle in again]
        others = [cycle for cycle in found if not any(_same(cycle, other) for other in better)]
        distinct_notes = tuple(dict.fromkeys(found.notes + again.notes))
        found = Cycles(_ordered([*better, *others]), distinct_notes)
    feasible = tuple(cycle for cycle in found if is_feasible(model, cycle.orbit.states).all())
    notes = [*found.notes, *unfixed_note(model)]
    if model.is_delayed and len(feasible) < len(found):  # a delay can take a solution there
        notes.append("A cycle on which a state of a conserved total would be negative is left out.")
    return deepcopy(Cycles(feasible, tuple(notes)))  # so that the caller cannot change the cache


def _between_boundaries(model: Model) -> list[tuple[Model, dict[sympy.Symbol, sympy.Expr]]]:
    """Return the model in new states for each region between its invariant boundaries.

    Such a boundary is x = 1 for a frequency x, and a cycle loses digits beside it unless the state
    is changed. Each model comes with the formulas of the old states. Only the regions that hold an
    equilibrium are listed.
    """
    levels = [
        (x.name, float(level.xreplace(model.values))) for x, level in invariant_boundaries(model)
    ]
    if not levels:
        return []
    points = (equilibrium.state for equilibrium in equilibria_as_written(model.without_delay()))
    inside = (point for point in points if all(point[x] != level for x, level in levels))
    return list(dict(between_boundaries(model, point) for point in inside).items())


def _in_old_states(cycle: Cycle, old_states: Mapping[sympy.Symbol, sympy.Expr]) -> Cycle:
    """Return a cycle of a model from `_between_boundaries` in the states of the original."""
    low, high, states = dict(cycle.min), dict(cycle.max), dict(cycle.orbit.states)
    for state, formula in old_states.items():
        x, convert = state.name, record([formula], [state])
        low[x], high[x] = sorted(convert(np.array([low[x], high[x]]))[0].tolist())
        (states[x],) = convert(states[x])
    too_small = {x: decades for x, decades in cycle.orbit.underflows.items() if low[x] == 0}
    orbit = replace(cycle.orbit, states=states, underflows=too_small)
    return replace(cycle, min=low, max=high, orbit=orbit)


def _same(a: Cycle, b: Cycle) -> bool:
    """Whether two searches found one cycle, though one may have lost digits beside a boundary."""
    features = [[c.period, *c.min.values(), *c.max.values()] for c in (a, b)]
    scales = np.r_[a.period, np.tile(floats(a.max) - floats(a.min), 2)]
    close = (np.ptp(features, axis=0) <= _SAME_CYCLE * scales).all()
    return a.stability == b.stability and bool(close)


def _ordered(found: Iterable[Cycle]) -> tuple[Cycle, ...]:
    """Return cycles in order of period, and those of equal period in order of their maxima."""

    def key(cycle: Cycle) -> tuple[float, ...]:
        return float(f"{cycle.period:.{_SORTING_DIGITS}g}"), *cycle.max.values()

    return tuple(sorted(found, key=key))


@lru_cache(maxsize=64)
def _cycles(model: Model) -> Cycles:
    """Return the cycles of a model in its states as they are written."""
    if len(model.states) == 1 and not model.is_delayed:
        return Cycles(())
    equilibria = equilibria_as_written(model.without_delay())
    states = [floats(equilibrium.state) for equilibrium in equilibria]
    if not np.isfinite(states).all():
        return Cycles((), ("An equilibrium is beyond floats, so no cycle was looked for.",))
    too_many = len(states) > _MANY_EQUILIBRIA
    if too_many:
        states = sorted(states, key=lambda x: abs(x).sum())[:_NEAREST_EQUILIBRIA]

    with np.errstate(all="ignore"):
        with tracing.step(logger, "search for cycles"):
            searches, complete = _search_faces(model, states, states)
        if swings := [swing for search in searches for swing in search.wide_swings]:
            with tracing.step(logger, "search for cycles again, in units that suit a wide one"):
                searches, complete = _search_faces(model, states, swings)
        with tracing.step(logger, "refine the cycles and compute their multipliers"):
            refined = [_refine(cycle) for search in searches for cycle in search.isolated]
            found = [describe(model, cycle) for cycle in refined]

    notes = list(_notes_on_motion(searches))
    if equilibria.continua:
        notes.append("Cycles around a continuum of equilibria were not looked for.")
    if too_many:
        notes.append(
            f"Of very many equilibria, only the {_NEAREST_EQUILIBRIA} nearest to zero were "
            "searched."
        )
    notes += _notes_on_signs(model, searches, found)
    if any(search.skipped_modes for search in searches):
        notes.append(
            f"An equilibrium has more than {MAX_MODES} growing oscillations, and cycles were not "
            "looked for from the others."
        )
    notes += _notes_on_accuracy(model, refined, found)
    if not complete:
        notes.append(UNSEARCHED)
    if not model.is_smooth:
        notes.append(
            "The equations are not smooth, so a cycle that crosses a kink or a step has fewer "
            "correct digits, and one that slides along a step is missed."
        )
    return Cycles(_ordered(found), (*notes, *signed_hint(model)))


def _search_faces(
    model: Model, states: list[Array], typical: list[Array]
) -> tuple[list[CycleSearch], bool]:
    """Return a search of each face, and whether those are all the faces.

    `states` holds the equilibria, and the units are chosen to suit the `typical` points.
    """
    systems, complete = subsystems(model, np.array(typical))
    searches = []
    for system in systems:
        searches.append(search_face(system, 0.0, states, thorough=True))  # no parameter varies
        present = ", ".join(np.compress(system.present, list(model.equations)))
        logger.debug("cycles found with %s present: %d", present, len(searches[-1].isolated))
    return searches, complete


def _refine(cycle: Floquet) -> Floquet:
    """Return a cycle at the final tolerance, if that can be met, with all its multipliers."""
    orbit = cycle.orbit
    try:
        orbit = polish(cycle.system, orbit, FINAL_TOLERANCE).solution.orbit
    except NoConvergence as error:  # as when the equations have a kink
        logger.debug("the cycle of period %.6g was not refined: %s", orbit.period, error)
    return floquet(cycle.system, orbit, all_digits=True)


def _notes_on_motion(searches: list[CycleSearch]) -> Iterator[str]:
    """Yield a note on each kind of lasting motion that was met and is not a listed cycle."""
    if any(search.non_isolated for search in searches):
        yield (
            "There are closed orbits that are not isolated, as around a centre: they are not limit "
            "cycles."
        )
    if any(search.unsettled for search in searches):
        yield (
            "Some runs reached neither an equilibrium nor a stable cycle: the motion may be "
            "chaotic, quasi-periodic or slow to settle."
        )
    if any(search.unresolved for search in searches):
        yield "A cycle was glimpsed that could not be resolved, and is not listed."


def _notes_on_signs(model: Model, searches: list[CycleSearch], found: list[Cycle]) -> Iterator[str]:
    """Yield the notes on populations that reach zero or go below it."""
    populations = [name for name in model.equations if name not in model.signed]
    pairs = [(cycle, x) for cycle in found for x in populations]
    if any(cycle.min[x] < 0 for cycle, x in pairs):
        yield "A cycle takes negative values."
    if any(c.min[x] == 0 and c.max[x] > 0 and x not in c.orbit.underflows for c, x in pairs):
        yield "A least value that is given as 0 may only be within the error of that."
    if any(search.negative for search in searches):
        yield (
            "Some solutions take a population below zero: no cycle that does so is listed, unless "
            "--signed names that state."
        )


def _notes_on_accuracy(model: Model, refined: list[Floquet], found: list[Cycle]) -> Iterator[str]:
    """Yield the notes on multipliers and orbits that have fewer correct digits than usual."""
    if model.is_delayed:
        if any(c.error > _THREE_DIGITS or np.isnan(c.transverse).any() for c in refined):
            yield "The multipliers of a cycle could not be computed to three digits."
    elif any(np.isnan(cycle.multipliers).any() for cycle in found):
        yield (
            "A cycle passes so close to a saddle that its multipliers, and so its stability, "
            "cannot be computed."
        )
    if any(log.real == -math.inf for cycle in found for log in cycle.log_multipliers):
        yield "A multiplier that is given as 0 is too small to be resolved."
    largest_error = RESOLVED_BELOW * FINAL_TOLERANCE
    if model.is_smooth and any(cycle.orbit.errors.max() > largest_error for cycle in refined):
        yield "A cycle is too sharp for the finest mesh, and may have only five correct digits."

"""The equilibria of any model, which are the zeros of its rates, with their local stability.

Three methods are tried in turn. Exact algebra solves a model whose rates are rational. Interval
arithmetic encloses the zeros of any other model. Both prove that no zero is missed. Where neither
succeeds, Newton's method is run from many starts, and a note says that there may be others.
"""

import json
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import sympy

from predprey import display, tracing
from predprey.errors import ComputationError, TooLargeError
from predprey.exact.algebra.algebraic import AlgebraicPoint
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.exact.rational_zeros import algebraic_zeros
from predprey.exact.reduced import ReducedModel
from predprey.exact.zeros import Continuum, Point, Zeros, enclosed_zeros
from predprey.model.model import Model
from predprey.steady.rays import singular_spectrum
from predprey.steady.search import is_on_continuum, search
from predprey.steady.signs import crossings
from predprey.steady.stability import coordinates, delayed_spectrum, is_on_switch, local_spectrum
from predprey.systems.spectrum import Spectrum

logger = logging.getLogger(__name__)


_ON_SWITCH = "An equilibrium lies on a switch of the equations, where there are no eigenvalues."
_DELAYED = "With delays, stability is numerical: the eigenvalues are the rightmost of many roots."


def equilibria_as_written(model: Model) -> Equilibria:
    """The equilibria of the equations as they are written, for the library's own use.

    The public function, in `steady/totals.py`, first fixes any conserved totals. Of a reduced
    model this gives the remaining states, at the points where no eliminated one is negative.
    """
    found = equilibria_in_all_states(model)
    if isinstance(model, ReducedModel):
        listed = tuple(e.restricted(model.states) for e in found)
        return replace(found, equilibria=listed, signed=model.signed)
    return found


def equilibria_in_all_states(model: Model) -> Equilibria:
    """Like `equilibria_as_written`, but a reduced model has its eliminated states too."""
    found = _equilibria(model)  # This is cached, so each caller gets a copy of the dictionaries.
    return replace(
        found,
        equilibria=tuple(replace(e, state=dict(e.state)) for e in found),
        notes=(*found.notes, *signed_hint(model)),
        undefined=tuple(map(dict, found.undefined)),
    )


@lru_cache(maxsize=256)
def signed_hint(model: Model) -> tuple[str, ...]:
    """Return a note if the restriction to non-negative states may be hiding the answer.

    That is so if a state starts below zero, or can pass through zero and come back, or if the only
    stable equilibria lie there. A population under a constant harvest does none of these.
    """
    if isinstance(model, ReducedModel):  # Its rates mean nothing at states that exceed the totals.
        return signed_hint(model.whole)
    start_negative = [x for x, value in model.initial_values.items() if value < 0]
    found = crossings(model.with_signed(*start_negative))
    hidden = {*start_negative, *found.states} - {*model.signed}
    names = [x for x in model.equations if x in hidden]
    if not names:
        return ()
    has_negative_start = not hidden.isdisjoint(start_negative)
    if not (has_negative_start or found.returns or _is_stable_only_below_zero(model, names)):
        return ()
    return (
        f"Only non-negative states were considered, but {', '.join(names)} can be negative. If "
        f"that is meant, add {' '.join(f'--signed {x}' for x in names)}, or signed = "
        f"{json.dumps(names, ensure_ascii=False)} in the model.",
    )


def _is_stable_only_below_zero(model: Model, names: list[str]) -> bool:
    """Whether there are stable equilibria, and one of these states is negative at each of them."""
    if not model.is_autonomous:
        return False
    try:
        found = _equilibria(model.without_delay().with_signed(*names))
    except ComputationError as error:
        logger.debug("Equilibria with negative %s were not found: %s", names, error)
        return False
    stable = [e for e in found if e.stability == "stable"]
    return bool(stable) and all(min(e.state[x] for x in names) < 0 for e in stable)


@lru_cache(maxsize=256)
def _equilibria(model: Model) -> Equilibria:
    """Find the equilibria, classify each, and write the notes on them."""
    system = model.level_set if isinstance(model, ReducedModel) else model.without_delay()
    zeros, doubts = zeros_of_rates(system.ordinary("the search for equilibria"))
    listed = tuple(_classified(model, point, system.signed) for point in zeros.points)
    notes = [*doubts, *notes_on_places(zeros, listed), *_notes_on_stability(model, listed)]
    complete = not doubts and not zeros.continua
    continua = tuple(continuum.equations for continuum in zeros.continua)
    undefined = tuple(zeros.undefined)
    return Equilibria(
        listed, complete, tuple(dict.fromkeys(notes)), continua, system.signed, undefined
    )


@lru_cache(maxsize=256)
def zeros_of_rates(model: Model) -> tuple[Zeros, tuple[str, ...]]:
    """Return the zeros of the rates, and notes on why there may be others."""
    system = list(model.rates()), model.states, [sympy.Symbol(x) for x in model.signed]
    why = "the model is not rational, and interval arithmetic did not settle it"
    if model.is_rational:
        try:
            with tracing.step(logger, "equilibria by exact algebra"):
                return algebraic_zeros(*system), ()
        except TooLargeError as error:
            why = f"the exact algebra grew too large ({error})"
    try:
        with tracing.step(logger, "equilibria by interval arithmetic"):
            zeros = enclosed_zeros(*system)
    except TooLargeError:
        zeros, faces = Zeros(), None  # Every face is then searched.
    else:
        faces = zeros.unresolved
        if not faces:
            return zeros, ()
    with tracing.step(logger, "equilibria by Newton's method from many starts"):
        points, continuum = search(model, faces)
    for point in points:
        zeros.add(point)
    continuum |= zeros.discard(lambda point: is_on_continuum(model, point))
    doubts = [f"Found by a numerical search, because {why}; there may be others."]
    if continuum and not zeros.continua:
        doubts.append("There seems to be a continuum of equilibria, which is not listed.")
    return zeros, tuple(doubts)


def _classified(model: Model, point: Point, signed: tuple[str, ...]) -> Equilibrium:
    """Return the equilibrium at a zero of the rates, with its eigenvalues and stability."""
    rates, singular = model.without_delay().rates(), False
    if is_on_switch(rates, point):
        found = None
    elif (found := local_spectrum(list(rates), model.states, point)) is None:
        singular = True
        # The method of invariant rays cannot handle an eliminated state that is zero.
        if all(point.sign(x) for x in point.symbols if x not in model.states):
            found = singular_spectrum(model, point.restricted(model.states))
    elif model.is_delayed:
        found = delayed_spectrum(model, model.states, coordinates(point))
    found = found or Spectrum((), 0, 0, len(rates))
    kind = "degenerate" if singular else found.kind
    listed = Equilibrium(
        point.floats, found.roots, found.stability, kind, singular=singular, signed=signed
    )
    if isinstance(point, AlgebraicPoint):
        return replace(listed, point=point)
    return replace(listed, enclosure=point)


def notes_on_places(zeros: Zeros, listed: tuple[Equilibrium, ...]) -> Iterator[str]:
    """Yield notes on continua, undefined points, and values beyond the range of floats."""
    for continuum in zeros.continua:
        yield f"There is a continuum of equilibria, which is not listed: {_described(continuum)}."
    for where in zeros.undefined:
        if any(where.items() <= e.state.items() for e in listed):
            yield f"The equations are undefined at other points with {display.text(where)}."
        else:
            yield f"The equations are undefined at {display.text(where)}, so it is not listed."
    for e in listed:
        for x, value in e.shown.items():
            if isinstance(value, sympy.Float):
                yield (
                    f"{x} = {display.text(value)} is beyond the range of floats: `state` holds "
                    f"{display.text(e.state[x])}, and other analyses may miss this equilibrium."
                )


def _described(continuum: Continuum) -> str:
    """Return the conditions that define a continuum, such as "I = R = 0 and S > 0"."""
    absent = [str(f) for f in continuum.equations if f.is_Symbol]
    parts = [" = ".join([*absent, "0"])] if absent else []
    parts += [f"{display.text(f)} = 0" for f in continuum.equations if not f.is_Symbol]
    parts += [f"{display.text(f)} > 0" for f in continuum.positive]
    return " and ".join(parts) or "every point"


def _notes_on_stability(model: Model, listed: tuple[Equilibrium, ...]) -> Iterator[str]:
    """Yield a note for each equilibrium whose verdict needs a caveat."""
    for e in listed:
        if e.singular:
            decides = {
                "stable": "every small departure from it decays",
                "unstable": "a small departure grows, though some starts may still end there",
                "marginal": "its stability is not decided",
            }
            yield (
                f"At {display.text(e.shown)} the rates tend to 0 but have no linearisation, as "
                f"when a term is 0/0; {decides[e.stability]}."
            )
        elif not e.eigenvalues:
            yield _ON_SWITCH
        if e.enclosure is not None and not e.enclosure.proved:
            yield f"The root at {display.text(e.shown)} is confirmed to 40 digits, but not proved."
    if model.is_delayed:
        yield _DELAYED

"""Whether an equilibrium attracts every positive start: a proof, a counterexample, or `undecided`.

There are three stages. The list of equilibria refutes most candidates. The theorems of
`exact/certificates` are then tried on those that are left. If none applies, we look for a start
that goes elsewhere, such as one on a limit cycle.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from predprey import display, tracing
from predprey.attractors.attraction_at_totals import attracts_at_totals, own_function_at_totals
from predprey.attractors.rivals_script import show_rival, show_rival_cycle, show_winner
from predprey.errors import ComputationError, InputError
from predprey.exact.at_values.places import shown_by
from predprey.exact.at_values.stability import show_stability
from predprey.exact.certificates.attraction import arguments
from predprey.exact.certificates.bounds.escape import escapes, location
from predprey.exact.certificates.equilibrium_box import certified
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.lyapunov.functions import lyapunov
from predprey.exact.certificates.reading import closed_form, read_formula
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.procedures.solver import budget
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.exact.reduced import ReducedModel, reduced_model, unfixed_note
from predprey.finding import Evidence, Finding
from predprey.integrate.simulate import simulate
from predprey.model.model import CONTINUOUS, Model
from predprey.numerics.arrays import floats
from predprey.steady.equilibria import equilibria_as_written, equilibria_in_all_states
from predprey.systems.eliminated import all_states

if TYPE_CHECKING:
    from predprey.continuation.cycles.results import Cycle

logger = logging.getLogger(__name__)


# Limits on z3's processor time, chosen by trial.
SOLVER_SECONDS = 4.0  # in all
METHOD_SECONDS = 1.5  # for one method
CLOSURE = 1e-4  # A run of one period must return within this share of a cycle's extent.
_SAME_STATE = 1e-9  # the relative distance within which two equilibria are the same


@dataclass(frozen=True)
class Attraction:
    """The verdict on one equilibrium; `function` is the check of the caller's own V, if tried."""

    equilibrium: Equilibrium
    finding: Finding
    function: Finding | None = None

    @property
    def state(self) -> Mapping[str, float]:
        """The coordinates by name."""
        return self.equilibrium.state

    def to_dict(self) -> dict[str, Any]:
        """The state and the finding as JSON data."""
        own = {"function": self.function.to_dict()} if self.function is not None else {}
        return {"state": display.data(self.state), **self.finding.to_dict(), **own}


@dataclass(frozen=True)
class GlobalStability(display.Listing[Attraction]):
    """One verdict for each non-negative equilibrium, as a sequence in the order of `equilibria`."""

    equilibria: tuple[Attraction, ...]
    notes: tuple[str, ...] = ()

    @property
    def _items(self) -> tuple[Attraction, ...]:
        return self.equilibria

    @property
    def interior(self) -> tuple[Attraction, ...]:
        """Those at which every state is positive."""
        return tuple(item for item in self if item.equilibrium.is_interior)

    def to_dict(self) -> dict[str, Any]:
        """The verdicts as JSON data."""
        return {"equilibria": display.data(self.equilibria), "notes": list(self.notes)}

    def table(self) -> display.Table:
        """One row for each equilibrium."""
        rows = [
            [*a.equilibrium.shown.values(), a.finding.verdict, a.finding.evidence, a.finding.reason]
            for a in self
        ]
        names = list(self[0].state) if self else []
        return display.Table([*names, "attracts all", "evidence", "reason"], rows, self.notes)

    def __str__(self) -> str:
        proofs = (
            f"Certificate at {display.text(a.equilibrium.shown)}\n{a.finding}"
            for a in self
            if a.finding.holds
        )
        return "\n\n".join([str(self.table()), *proofs])


def global_stability(model: Model, function: Any = None) -> GlobalStability:
    """Decide for each equilibrium whether it attracts every positive start.

    The claim is refuted by instability, another attractor, another positive equilibrium, a surface
    that solutions cross in one direction only, or a cycle. It is proved by a Lyapunov function or
    functional, the Poincare-Bendixson theorem, a limiting system, a compound matrix, or a theorem
    on scalar delay equations.

    Parameters
    ----------
    model : Model
        A model whose rates do not depend on the time t. If it conserves some totals, only starts
        with the totals of its initial values count.
    function : str or sympy expression, optional
        A Lyapunov function of your own, to be tried first. If it fails, a note says how, and the
        search goes on.

    Returns
    -------
    GlobalStability
        A sequence with one entry for each non-negative equilibrium, in the order of `equilibria`.
        Each has the `state` and a `finding`, whose `verdict` is "holds", "refuted" or "undecided".
        `interior` holds the entries at which every state is positive.

    Examples
    --------
    >>> import predprey as pp
    >>> logistic = pp.Model({"x": "x*(2 - x)"})
    >>> [(each.state, each.finding.verdict) for each in pp.global_stability(logistic)]
    [({'x': 0.0}, 'refuted'), ({'x': 2.0}, 'holds')]
    """
    model.of_kind("the test of global stability", *CONTINUOUS)
    if not model.is_autonomous:
        raise InputError("global stability needs equations that do not depend on the time t")
    candidate = None if function is None else read_formula(model, function)
    model = reduced_model(model) or model
    known = equilibria_in_all_states(model)
    with budget(SOLVER_SECONDS):
        found = _refute_undecided(model, [_judge(model, e, known, candidate) for e in known], known)
    notes = [*known.notes, *(() if candidate is None else _remarks(found)), *unfixed_note(model)]
    if isinstance(model, ReducedModel):
        notes.insert(0, f"{model.note} Starts with other totals do not count.")
    if not found:
        notes.append("There is no isolated non-negative equilibrium to judge.")
    return GlobalStability(tuple(found), tuple(notes))


def _judge(model: Model, target: Equilibrium, known: Equilibria, function: Any) -> Attraction:
    """Refute the target by the other equilibria, or try the user's function and each theorem."""
    if (refutation := obstacle(model, target, known)) is not None:
        return Attraction(target, refutation)
    own = None
    if function is not None and not model.is_delayed and closed_form(target) is not None:
        own = _attempt("the user's function", lambda: _own_function(model, function, target))
        if own.holds:
            return Attraction(target, own, own)
    if isinstance(model, ReducedModel):
        return Attraction(target, attracts_at_totals(model, target, _judge_state), own)
    reasons = []
    for method in arguments(_flow(model), target, known, _judge_state):
        found = _attempt(method.name, method.run)
        if found.verdict != "undecided":
            return Attraction(target, found, own)
        reasons.append(found.reason)
    return Attraction(target, undecided(" ".join(filter(None, dict.fromkeys(reasons)))), own)


def _own_function(model: Model, function: Any, target: Equilibrium) -> Finding:
    if isinstance(model, ReducedModel):
        return own_function_at_totals(model, target, function)
    return lyapunov(model, function, target)


def _judge_state(model: Model, state: Mapping[str, float]) -> Finding:
    """The verdict on one equilibrium of a limiting system."""
    known = equilibria_as_written(model)
    same = [
        e for e in known if np.allclose(floats(e.state), floats(state), rtol=_SAME_STATE, atol=0)
    ]
    if len(same) != 1:
        return undecided("The equilibrium was not identified in the limiting system.")
    return _judge(model, same[0], known, None).finding


def _flow(model: Model) -> Flow:
    return Flow(model if model.is_delayed else model.without_delay())


def _attempt(name: str, method: Callable[[], Finding]) -> Finding:
    """Try one method. If it fails or runs out of time, return `undecided` and let the next try."""
    try:
        with tracing.step(logger, name), budget(METHOD_SECONDS):
            found = method()
    except ComputationError as error:
        return undecided(f"One method was stopped: {error}.")
    logger.debug("%s: %s. %s", name, found.verdict, found.reason)
    return found


def obstacle(model: Model, target: Equilibrium, known: Equilibria) -> Finding | None:
    """A refutation of global attraction from the list of equilibria alone, if there is one."""

    def evidence_for_stability(e: Equilibrium) -> Evidence:
        return "numerical" if e.point is None or e.singular or model.is_delayed else "certified"

    if target.stability == "unstable" and not target.singular:  # a 0/0 point may yet attract all
        witness = {"rightmost eigenvalue": target.eigenvalues[0]}
        found = Finding("refuted", evidence_for_stability(target), "It is unstable.", witness)
        return shown_by(found, show_stability, model, target)
    others = [e for e in known if e is not target]
    if starts := [e for e in others if e.is_interior and not e.singular]:
        rival = max(starts, key=lambda e: e.stability == "stable")
        kind = "equilibrium" if model.signed else "positive equilibrium"
        reason = f"There is another {kind}, {display.text(rival.shown)}. A start there stays there."
        evidence: Evidence = "numerical" if certified(rival) is None else "certified"
    elif stable := [e for e in others if e.stability == "stable"]:
        rival = stable[0]
        reason = f"Starts near the stable equilibrium {display.text(rival.shown)} tend to it."
        evidence = evidence_for_stability(rival)
    else:
        return None
    found = Finding("refuted", evidence, reason, location(rival))
    return shown_by(found, show_rival, model, target, rival)


def _refute_undecided(model: Model, found: list[Attraction], known: Equilibria) -> list[Attraction]:
    """Refute what is still undecided, by showing where else some start goes."""
    winner = next((item for item in found if item.finding.holds), None)
    results = []
    for item in found:
        refutation = None
        if item.finding.verdict == "undecided":
            refutation = _refutation(model, item, winner, known)
        results.append(item if refutation is None else replace(item, finding=refutation))
    return results


def _refutation(
    model: Model, item: Attraction, winner: Attraction | None, known: Equilibria
) -> Finding | None:
    """Refute an item by the `winner` that attracts all, a region that keeps starts, or a cycle."""
    if winner is not None:
        reason = f"Every positive start tends to {display.text(winner.equilibrium.shown)}."
        found = Finding("refuted", winner.finding.evidence, reason, winner.state)
        pair = item.equilibrium, winner.equilibrium
        return shown_by(found, show_winner, model, *pair, winner.finding)
    if model.is_delayed:
        return None
    on_orthant = not model.signed and not isinstance(model, ReducedModel)
    if item.equilibrium.point is not None and model.is_rational and on_orthant:
        proofs = escapes(_flow(model), item.equilibrium, known)
        escape = _attempt("a surface crossed in one direction", lambda: next(proofs, item.finding))
        if escape.verdict == "refuted":
            return escape
    if (cycle := _cycle(model)) is None:
        return None
    # It is cached, and the caller may change its witness.
    return replace(cycle, witness=dict(cycle.witness), details=dict(cycle.details))


@lru_cache(maxsize=1)
def _cycle(model: Model) -> Finding | None:
    """A refutation by a cycle that a run of one period confirms; None if we find none."""
    from predprey.continuation.cycles.limit_cycles import cycles  # slow to load, and seldom needed

    try:
        with tracing.step(logger, "the search for a cycle"):
            found = cycles(model)
        for cycle in sorted(found, key=lambda c: c.stability != "stable"):
            start = all_states(model, _start(cycle))
            lowest = min(*cycle.min.values(), *start.values())
            # A cycle on the boundary draws positive starts only if it is stable.
            if lowest < 0 or (lowest == 0 and cycle.stability != "stable"):
                continue
            if closes(model, cycle):
                reason = (
                    f"The witness lies on a cycle of period {cycle.period:.4g} ({cycle.stability})."
                )
                details = {"period": cycle.period, "a run of one period closes to": CLOSURE}
                rival = Finding("refuted", "numerical", reason, start, details)
                return shown_by(rival, show_rival_cycle, model, start, cycle.period, lowest == 0)
    except ComputationError as error:
        logger.debug("No cycle serves as a counterexample: %s", error)
    return None


def closes(model: Model, cycle: "Cycle") -> bool:
    """Whether a run of one period from a point of the cycle comes back to it."""
    start = _start(cycle)
    try:
        end = simulate(model, cycle.period, points=2, start=start, backend="scipy").end
    except ComputationError as error:
        logger.debug("The run round a cycle of period %.4g failed: %s", cycle.period, error)
        return False
    extent = floats(cycle.max) - floats(cycle.min) + CLOSURE * abs(floats(cycle.max))
    return bool(np.all(abs(floats(end) - floats(start)) <= CLOSURE * extent))


def _start(cycle: "Cycle") -> dict[str, float]:
    return {name: float(values[0]) for name, values in cycle.orbit.states.items()}


def _remarks(found: list[Attraction]) -> Iterator[str]:
    """Yield notes on why the user's function was not tried, or did not work."""
    tried = [(item.state, item.function) for item in found if item.function is not None]
    if not tried:
        yield "Your function was not tried: each equilibrium is refuted, or beyond exact methods."
    for state, finding in tried:
        for part in (part for part in finding.parts.values() if not part.holds):
            witness = f" Witness: {display.text(part.witness)}." if part.witness else ""
            yield f"Your function proves nothing at {display.text(state)}. {part.reason}{witness}"

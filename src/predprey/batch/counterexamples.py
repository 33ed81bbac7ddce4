"""A picture of each counterexample: what the model does at the parameters of the witness."""

import logging
import re
from dataclasses import replace
from typing import Any, NamedTuple, cast

from matplotlib import pyplot

from predprey import display, plot
from predprey.batch.overview import overview
from predprey.claims.audit import Audit
from predprey.claims.ledger import Claim
from predprey.claims.read.forms import Form, leaves
from predprey.claims.report.figures import Picture
from predprey.errors import ComputationError, PredPreyError
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.reduced import ReducedModel
from predprey.integrate.simulate import simulate
from predprey.integrate.trajectory import Stopped, Trajectory
from predprey.model.model import Model
from predprey.runtime import clock
from predprey.steady.equilibria import equilibria_in_all_states

logger = logging.getLogger(__name__)


Start = dict[str, float]
_WITHOUT_PICTURE = ("equilibrium", "dulac")  # these fail in a formula, and not in the dynamics
_SAME_STATE = 1e-6  # the relative distance within which a witness is an equilibrium
# The rest were chosen by eye, to give a picture that can be read.
_NUDGE = 0.1  # of each coordinate, to start beside an equilibrium
_E_FOLDINGS = 8  # of growth or decay that a run shows
_MOST_TURNS = 40  # of a spiral, as more would be a blur
_FEWEST_TURNS = 6  # of a spiral that does not decay
_TURN = 6.3  # radians, roughly
_UNKNOWN_SPAN = 50.0  # the length of a run if no eigenvalue gives one
_BEFORE_BLOW_UP = 0.8  # A run that stops is drawn to halfway between this share and its end.
_POINTS = 2001
_SECONDS = 15.0  # for one picture
_STEPS = 100_000  # for one run
_LONGEST_ID = 20  # characters of a claim's id in the name of its file


class Drawn(NamedTuple):
    """A picture, and its file under the output folder."""

    picture: Picture
    file: str


def draw(audit: Audit) -> dict[str, Drawn]:
    """Record a figure for each refuted theorem, by its id. One that cannot be drawn is noted."""
    drawn = {}
    for number, claim in enumerate(audit, 1):
        if claim.finding.verdict != "refuted" or not _is_about_dynamics(claim):
            continue
        before = set(pyplot.get_fignums())
        try:
            with clock.limited(_SECONDS):
                figure, caption = _figure(audit.model, claim)
            slug = f"{number}_{re.sub('[^A-Za-z0-9]', '', claim.id)[:_LONGEST_ID]}"
            picture = audit.figure(figure, slug, caption)
            drawn[claim.id] = Drawn(picture, audit.to_dict()["figures"][-1]["file"])
        except (PredPreyError, ArithmeticError, ValueError) as error:
            audit.notes.append(f"The counterexample to claim {claim.id} was not drawn: {error}.")
        for left_open in set(pyplot.get_fignums()) - before:
            pyplot.close(left_open)
    return drawn


def _is_about_dynamics(claim: Claim) -> bool:
    forms = leaves(claim.theorem.claim) if claim.theorem else ()
    return any(isinstance(form, Form) and form.name not in _WITHOUT_PICTURE for form in forms)


def _run_of_period_map(model: Model, claim: Claim) -> tuple[Any, str]:
    """Return the picture of a run of a map or a pulsed model at the witness, and its caption."""
    found = overview(model)
    start = display.text(found.started.initial_values)
    return found.picture(), f"The counterexample to claim {claim.id}: the run from {start}."


def _figure(model: Model, claim: Claim) -> tuple[Any, str]:
    """Return a figure and its caption: where a Lyapunov function rises, or else a run."""
    witness = claim.finding.witness
    model = model.set({p: witness[p] for p in model.parameters if p in witness})
    is_about_a_function = "dV/dt" in claim.finding.details and "decreasing" in claim.finding.parts
    if is_about_a_function and len(model.states) > 1:
        figure, ax = plot.panels()
        plot.lyapunov_sign(model, claim.finding, ax)
        return plot.finish(figure, model), f"Claim {claim.id}: the function rises where shaded."
    if model.kind in ("map", "pulsed"):
        return _run_of_period_map(model, claim)
    totals = claim.theorem.totals if claim.theorem else None
    totals = cast(ReducedModel, totals.set(model.parameters)) if totals else None
    known = list(equilibria_in_all_states(totals or model)) if model.is_autonomous else []
    start = _at_totals(totals, _start(model, witness, known))
    until = _horizon(known, start)
    # A witness against positivity gives the past of a state, as in "x(t - tau)".
    past = {key.partition("(")[0]: value for key, value in witness.items() if "(t" in key}
    model = replace(model, history=past)
    run = _run(model, start, until)
    caption = f"The counterexample to claim {claim.id}: the run from {display.text(start)}"
    if len(model.states) == 2:
        figure, (plane, course) = plot.panels(2)
        others = [_beside(e.state, _sizes(model, known)) for e in known if e.is_interior]
        runs = [run]
        for other in (other for other in others if other != start):
            try:
                runs.append(_run(model, _at_totals(totals, other), until))
            except PredPreyError as error:
                logger.debug("The run from %s is left out of the picture: %s", other, error)
        plot.phase_portrait(model, runs, plane)
        caption += ", (a) in the plane with the equilibria, and (b) against time"
    else:
        figure, course = plot.panels()
    plot.time_series(run, course)
    return plot.finish(figure, model), f"{caption}."


def _at_totals(totals: ReducedModel | None, start: Start) -> Start:
    """Return the start, with each eliminated state set so that it has the claim's totals."""
    if totals is None:
        return start
    values = {**totals.values, **{x: start[x.name] for x in totals.states}}
    eliminated = {x: float(formula.subs(values)) for x, formula in totals.eliminated.items()}
    if any(eliminated[x] < 0 for x in totals.constraints):
        raise ComputationError("no start near the witness was found with the conserved totals")
    return start | eliminated


def _sizes(model: Model, known: list[Equilibrium]) -> Start:
    """A typical value of each state."""
    largest = {x: max((abs(e.state[x]) for e in known), default=0) for x in model.equations}
    return {
        x: size or abs(float(model.initial_values.get(x, 1))) or 1.0 for x, size in largest.items()
    }


def _start(model: Model, witness: Any, known: list[Equilibrium]) -> Start:
    """The start of the run: the witness's state or, if that is an equilibrium, one beside it."""
    sizes = _sizes(model, known)
    if all(x in witness for x in sizes):
        state = {x: float(witness[x]) for x in sizes}
        is_equilibrium = any(_distance(e, state) < _SAME_STATE for e in known)
        return _beside(state, sizes) if is_equilibrium else state
    # The coordinates of a named point have keys such as "E1.x".
    named = {key.rpartition(".")[2]: value for key, value in witness.items() if "." in key}
    if named.keys() >= sizes.keys():
        return _beside({x: float(named[x]) for x in sizes}, sizes)
    return _beside({x: size / 2 for x, size in sizes.items()}, sizes)


def _beside(state: Any, sizes: Start) -> Start:
    """A start near a state. Each coordinate moves differently, to leave any line of symmetry."""
    shares = {x: 1 + _NUDGE * (-1) ** i * (1 + i % 3) for i, x in enumerate(state)}
    return {x: float(f"{shares[x] * v or _NUDGE * sizes[x]:.2g}") for x, v in state.items()}


def _distance(e: Equilibrium, state: Start) -> float:
    """The largest relative difference in any coordinate."""
    return max(abs(v - state[x]) / (abs(v) + abs(state[x]) or 1) for x, v in e.state.items())


def _horizon(known: list[Equilibrium], start: Start) -> float:
    """The length of the run, from the leading eigenvalue at the equilibrium nearest the start."""
    with_eigenvalues = [e for e in known if any(e.eigenvalues)]
    if not with_eigenvalues:
        return _UNKNOWN_SPAN
    nearest = min(with_eigenvalues, key=lambda e: _distance(e, start))
    root = next(z for z in nearest.eigenvalues if z)
    rate = max(abs(root.real) / _E_FOLDINGS, abs(root.imag) / (_TURN * _MOST_TURNS))
    turns = _TURN * _FEWEST_TURNS / abs(root.imag) if root.imag and root.real >= 0 else 0
    return float(f"{max(1 / rate, turns):.1g}")


def _run(model: Model, start: Start, until: float) -> Trajectory:
    """A run, cut short soon after a state falls through 0, or before it blows up."""
    try:
        run = simulate(model, until, points=_POINTS, start=start, max_steps=_STEPS)
        crossings, end = run.crossings, until
    except Stopped as stop:
        crossings = stop.crossings
        end = (max(crossings.values(), default=_BEFORE_BLOW_UP * stop.time) + stop.time) / 2
    end = min([end, *(2 * time for time in crossings.values() if time > 0)])
    return (
        run if end == until else simulate(model, end, points=_POINTS, start=start, max_steps=_STEPS)
    )

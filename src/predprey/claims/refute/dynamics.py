"""What a model does at given values: stability, attraction and cycles, each as a finding.

A numerical finding is given only if a second method confirms it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from predprey import display
from predprey.attractors.global_stability import closes, global_stability, obstacle
from predprey.attractors.rivals_script import show_reached
from predprey.claims.meaning.instance import evidence_of
from predprey.claims.scripts.at_values.solutions import show_signs_of_limit
from predprey.continuation.cycles.limit_cycles import cycles
from predprey.continuation.cycles.results import Cycle
from predprey.exact.at_values.places import shown_by
from predprey.exact.at_values.runs import show_extinction
from predprey.exact.at_values.stability import show_stability, show_whether_saddle
from predprey.exact.certificates.bounds.regions import positivity
from predprey.exact.certificates.steps import undecided
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.exact.reduced import ReducedModel
from predprey.finding import Finding
from predprey.integrate.simulate import simulate
from predprey.integrate.trajectory import Stopped
from predprey.model.model import Model
from predprey.numerics.arrays import floats
from predprey.steady.equilibria import equilibria_in_all_states
from predprey.systems.linear import Linear
from predprey.systems.vector_field import VectorField

MARGINAL = undecided(
    "The linearisation is marginal there: the largest real part of an eigenvalue is 0."
)
NOT_TRIED = undecided("")  # by a quick look at one of many parameter sets
_SHOWN_EIGENVALUES = 4
_MOST_TURN = 0.5  # radians between two points of a contour; well below pi, so no turn is missed
_FIRST_CONTOUR_POINTS = 64
_POINTS_PER_RADIAN = 8  # of the fastest oscillation, exp(-z tau), of the determinant
_MOST_CONTOUR_POINTS = 200_000  # about a second of work
_SETTLING = 20  # e-folding times of the slowest mode, after which a run should have arrived
_RUN_STEPS = 20_000  # for each trial start
_START_FACTORS = (10, 1 / 10, 100)  # by which one state of a trial start is off the equilibrium


def local(model: Model, e: Equilibrium, name: str) -> Finding:
    """Whether an equilibrium is stable, unstable or a saddle."""
    if e.stability == "marginal" and (name, e.kind) != ("saddle", "centre"):
        return MARGINAL
    evidence = "numerical" if model.is_delayed or e.singular else evidence_of(e)
    reason = f"At {display.text(e.state)} it is {e.stability}"
    details = {"eigenvalues": e.eigenvalues[:_SHOWN_EIGENVALUES]}
    if model.is_delayed:
        if e.singular or _growing_by_argument_principle(
            model, e.restricted(model.states)
        ) != growing(e):
            return undecided("Two methods did not agree on the number of unstable eigenvalues.")
        reason += ", by the rightmost roots and by the argument principle"
    elif not e.singular:
        reason = f"At {display.text(e.state)} it is {_type(e)}"
    true = e.stability == name
    if name == "saddle" and e.stability == "unstable":
        if model.is_delayed or e.kind == "degenerate":
            return undecided(
                "It is unstable, but with delays or a zero eigenvalue we do not call it a saddle."
            )
        true = e.kind.startswith("saddle")
    found = Finding("holds" if true else "refuted", evidence, f"{reason}.", details=details)
    return shown_by(found, show_whether_saddle if name == "saddle" else show_stability, model, e)


def _type(e: Equilibrium) -> str:
    """The type of an equilibrium in words, as in "a stable focus"."""
    if e.kind in ("saddle", "saddle-focus", "centre"):
        return f"a {e.kind}"
    article = "a" if e.stability == "stable" else "an"
    return e.stability if e.kind == "degenerate" else f"{article} {e.stability} {e.kind}"


def growing(e: Equilibrium) -> int:
    """The number of roots right of the imaginary axis."""
    return sum(root.real > 0 for root in e.eigenvalues)


def _growing_by_argument_principle(model: Model, e: Equilibrium) -> int | None:
    """Count the roots right of the imaginary axis anew; None if the count is not safe.

    The count is the winding number of the characteristic determinant round a half disc that holds
    them all. By symmetry the upper half of that contour is enough.
    """
    with np.errstate(all="ignore"):
        linear = Linear.of(VectorField.of(model), floats(e.state), floats(model.parameters))
    # No root right of the axis is larger than the spectral radius of the summed absolute matrices.
    radius = 2 * abs(np.linalg.eigvals(abs(linear.matrices).sum(axis=0))).max()
    count = _FIRST_CONTOUR_POINTS + _POINTS_PER_RADIAN * radius * linear.lags.max() * len(e.state)
    s = np.linspace(0, 2, int(min(count, _MOST_CONTOUR_POINTS)))  # the upper arc, then the axis
    while len(s) < _MOST_CONTOUR_POINTS:
        z = radius * np.where(s < 1, np.exp(0.5j * np.pi * s), 1j * (2 - s))
        phases = np.linalg.slogdet(linear.delta(z)).sign
        if not phases.all():
            break
        turns = np.angle(phases[1:] / phases[:-1])
        if not len(coarse := np.flatnonzero(abs(turns) > _MOST_TURN)):
            return round(turns.sum() / np.pi)
        s = np.insert(s, coarse + 1, (s[coarse] + s[coarse + 1]) / 2)
        if not np.diff(s).all():
            break
    return None


def attracts_all(model: Model, e: Equilibrium, known: Equilibria, thorough: bool) -> Finding:
    """Global stability. Unless `thorough`, only what the list of equilibria rules out is seen."""
    if not e.singular and (found := local(model, e, "stable")).verdict == "refuted":
        return found
    if (rival := obstacle(model, e, known)) is not None:
        is_doubtful = rival.evidence == "numerical" and model.is_delayed
        if not is_doubtful or any(o is not e and local(model, o, "stable").holds for o in known):
            return rival
    if not thorough:
        return NOT_TRIED
    found = next(f for other, f in zip(known, _attractions(model), strict=True) if other is e)
    if (
        found.verdict == "undecided"
        and e.stability == "stable"
        and not isinstance(model, ReducedModel)
    ):
        return next(_extinctions(model, e), found)
    return found


@lru_cache(maxsize=16)
def _attractions(model: Model) -> list[Finding]:
    """Whether each equilibrium of a model is globally stable, in their usual order."""
    return [item.finding for item in global_stability(model)]


def _extinctions(model: Model, e: Equilibrium) -> Iterator[Finding]:
    """Refutations of global stability by runs in which a population falls through 0 for good."""
    if (exact := positivity(model)).verdict != "refuted":
        return
    model, scale = replace(model, history={}), {x: abs(v) or 1.0 for x, v in e.state.items()}
    until = _SETTLING / -e.eigenvalues[0].real
    for factor, name in product(_START_FACTORS, scale):
        moved = scale | {name: scale[name] * factor}
        start = {x: float(f"{value:.1g}") for x, value in moved.items()}  # easy to type again
        try:
            run = simulate(model, until, points=2, start=start, max_steps=_RUN_STEPS)
            crossings = {x: t for x, t in run.crossings.items() if run.end[x] < 0}
        except Stopped as stop:  # what it did until then still counts
            crossings = dict(stop.crossings)
        for x, time in crossings.items():
            if e.state[x] > 0 and x not in model.signed:
                reason = (
                    f"From the constant start in the witness, {x} reaches 0 at t = {time:.3g} and "
                    "does not recover. The exact test of positivity agrees that a state can."
                )
                found = Finding("refuted", "numerical", reason, start, parts={"positivity": exact})
                yield shown_by(found, show_extinction, model, e, start, x, time)


def reached(model: Model, e: Equilibrium) -> Finding | None:
    """If some positive start tends to an equilibrium, the refutation of a claim that none does."""
    if e.is_interior and not e.singular:
        reason = f"A start at the equilibrium {display.text(e.state)} stays there."
        return shown_by(Finding("refuted", evidence_of(e), reason, e.state), show_reached, model, e)
    if e.stability == "stable" and (stable := local(model, e, "stable")).holds:
        reason = f"Starts near the stable equilibrium {display.text(e.state)} tend to it."
        found = Finding("refuted", stable.evidence, reason, e.state)
        return shown_by(found, show_reached, model, e)
    return None


def is_positive(e: Equilibrium) -> bool:
    """Whether every state is positive at an equilibrium, the signed ones too."""
    return replace(e, signed=()).is_interior


def dies_out(model: Model, known: Equilibria) -> Finding | None:
    """The refutation of persistence by a start that tends to a point that is not positive."""
    for e in known:
        if not is_positive(e) and (found := reached(model, e)) is not None:
            return shown_by(found, show_signs_of_limit, model, e, found)
    return None


def settles(model: Model) -> tuple[Equilibrium, Finding] | None:
    """An equilibrium that is proved to attract every positive start, and the proof; or None."""
    known = equilibria_in_all_states(model)
    if all(obstacle(model, e, known) is not None for e in known):
        return None
    pairs = zip(known, _attractions(model), strict=True)
    return next(((e, found) for e, found in pairs if found.holds), None)


def stable_cycles(model: Model) -> list[Cycle]:
    """The stable cycles that collocation finds, and that a run of one period confirms."""
    return [] if model.is_delayed else [c for c in cycles(model).stable if closes(model, c)]

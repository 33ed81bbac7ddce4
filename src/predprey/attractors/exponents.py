"""The Lyapunov exponents of a run, with error bars, and whether they show chaos."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import sympy

from predprey import display, progress
from predprey.errors import InputError
from predprey.integrate import taylor
from predprey.integrate.integrator import Integrator
from predprey.integrate.simulate import initial_state, output_times, simulate
from predprey.integrate.trajectory import Settings, Stopped, Trajectory
from predprey.model.model import Model
from predprey.numerics.arrays import Array, floats
from predprey.systems.coordinates import Coordinates, can_be_logarithms
from predprey.systems.scales import fastest_rate
from predprey.systems.vector_field import VectorField
from predprey.systems.walls import between_walls, grazes, walls

TOLERANCE = 1e-8  # far below the error of a time average
_STEPS = 200_000  # in one block
_MOST_STATES = 12  # the frame has their square, and its equations their cube
_SPAN, _SHORT_SPAN = 1e5, 1e4  # the default run in time scales, with heyoka and without
_TRANSIENT = 0.2  # of the run
_BLOCKS, _ALIGNING = 32, 2  # that are averaged, and before them to let the frame settle
_CONFIDENCE = 2.04  # Student's t for 95%, on the means of that many blocks
_STRETCH = 10  # e-folds in every quarter of a chaotic run: more than changes of speed explain
_JITTER = 1e-9  # of the start, to leave any unstable equilibrium or line of symmetry


@dataclass(frozen=True)
class LyapunovExponents(display.Tabular):
    """The exponents, largest first, each with the half-width of its 95% interval.

    `dimension` is Kaplan and Yorke's. `chaotic` is numerical evidence about this run, not a proof.
    """

    exponents: tuple[float, ...]
    errors: tuple[float, ...]
    dimension: float
    chaotic: bool
    until: float
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON data."""
        return dict(display.data(vars(self)))

    def table(self) -> display.Table:
        """One row for each exponent, to the digits that its error allows."""
        rows = []
        for k, (value, error) in enumerate(zip(self.exponents, self.errors, strict=True), 1):
            digits = 1 - int(np.floor(np.log10(error)))
            rows.append([k, round(value, digits) + 0.0, round(error, digits)])
        verdict = "is chaotic" if self.chaotic else "shows no chaos"
        summary = (
            f"The run to t = {self.until:g} {verdict}. "
            f"Its Kaplan-Yorke dimension is {self.dimension:.3g}."
        )
        return display.Table(["", "exponent", "error (95%)"], rows, [summary, *self.notes])


def lyapunov_exponents(model: Model, until: float | None = None) -> LyapunovExponents:
    """The mean rates at which the run from the model's start stretches nearby directions.

    The first fifth of the run is left out as a transient. By default it lasts 100,000 of the
    model's fastest time scales, or 10,000 without heyoka.
    """
    model = _checked(model)
    with np.errstate(all="ignore"):
        end = _default_span(model) if until is None else float(output_times(until, 2)[-1])
        start = initial_state(model) * (
            1 + _JITTER * np.random.default_rng(0).random(len(model.states))
        )
        transient = simulate(
            model, _TRANSIENT * end, start=dict(zip(model.equations, start, strict=True))
        )
        if inner := _off_the_walls(model, transient):
            return lyapunov_exponents(inner, end)
        coordinates, t, x = _after(model, transient)
        times = np.linspace(t, end, _ALIGNING + _BLOCKS + 1)
        tick = min(1 / _typical_rate(model, transient), end)
        path, growth = _stretching(model, coordinates, coordinates.encode(x), times, tick)
        drifting = _drifting(coordinates, transient, path)
    growth = growth[_ALIGNING:, np.argsort(-growth[_ALIGNING:].sum(axis=0))]
    rates = growth / np.diff(times)[0]
    exponents = rates.mean(axis=0)
    # Besides chance, the frame's last turn and the integrator leave their mark on an average.
    floor = 1 / (end - t) + TOLERANCE * (100 * abs(exponents) + abs(exponents).max())
    errors = _CONFIDENCE * rates.std(axis=0, ddof=1) / _BLOCKS**0.5 + floor
    room = len(exponents) >= (3 if model.is_autonomous else 2)
    stretches = growth[:, 0].reshape(4, -1).sum(axis=1) > _STRETCH
    chaotic = bool(room and stretches.all() and exponents[0] > 2 * errors[0])
    absent = np.compress(~coordinates.present, list(model.equations)).tolist()
    notes = [f"These are without {', '.join(absent)}, absent from the start."] * bool(absent)
    if stretches.any() and not chaotic:
        notes.append("Only part of the run stretches, as in a chaotic transient: run for longer.")
    if drifting:
        notes.append(
            f"The run has not settled, as {', '.join(drifting)} keeps rising or falling. That "
            "shows as an exponent of zero: run for longer."
        )
    elif (abs(exponents) <= errors).sum() > model.is_autonomous:  # the flow itself has one zero
        notes.append("An exponent that may not be zero counts as zero in the dimension.")
    dimension = kaplan_yorke(np.where(abs(exponents) > errors, exponents, 0))
    return LyapunovExponents(
        tuple(exponents.tolist()), tuple(errors.tolist()), dimension, chaotic, end, tuple(notes)
    )


def _stretching(
    model: Model, coordinates: Coordinates, u: Array, times: Array, tick: float
) -> tuple[Array, Array]:
    """The coordinates after each interval, and the logarithm of each direction's growth in it."""
    settings = Settings(max_steps=_STEPS, tolerance=TOLERANCE)
    integrator, n = Integrator(model, times[-1], settings, tangents=True), len(u)
    frame, rows = np.random.default_rng(0).normal(size=(n, n)), []
    with progress.bar(len(times) - 1, "Exponents") as bar:
        for t, end in pairwise(times.tolist()):
            y, integrator.budget = np.r_[u, np.linalg.qr(frame)[0].ravel(), np.zeros(n)], _STEPS
            while t < end:
                _, t, y, stalled = integrator.advance(coordinates, t, y, np.array([end]), tick)
                if stalled:
                    raise Stopped(t, y, out_of_steps=False)
            u, frame = y[:n], y[n:-n].reshape(n, n)
            rows.append(y)
            bar.update()
    return np.array(rows)[:, :n], np.array(rows)[:, -n:]


def _drifting(coordinates: Coordinates, transient: Trajectory, path: Array) -> list[str]:
    """The logarithms that move one way throughout, and further than they swung just before."""
    before = coordinates.encode([x[3 * len(x) // 4 :] for x in transient.states.values()])
    one_way = abs(np.sign(np.diff(path, axis=0)).sum(axis=0)) == len(path) - 1
    far = np.ptp(path, axis=0) > 2 * np.ptp(before, axis=1) + 100 * TOLERANCE
    names = np.compress(coordinates.present, list(transient.states))
    return list(names[coordinates.log & one_way & far])


def kaplan_yorke(exponents: Array) -> float:
    """The dimension, interpolated, of the volumes that neither grow nor shrink."""
    sums = np.r_[0, np.cumsum(exponents)]
    whole = int(np.flatnonzero(sums >= 0)[-1])
    return float(whole if whole == len(exponents) else whole - sums[whole] / exponents[whole])


def _checked(model: Model) -> Model:
    if model.is_delayed:
        raise InputError("Lyapunov exponents need a model without delays; set them to 0")
    model = model.without_delay()
    if len(model.states) > _MOST_STATES:
        raise InputError(f"Lyapunov exponents need a model of at most {_MOST_STATES} states")
    if any(step.has(*model.states) for step in model.rates().atoms(sympy.Rel)):
        raise InputError(
            "Lyapunov exponents need rates that do not jump with a state: write the step with "
            "tanh, or a kink with min or max"
        )
    return model


def _typical_rate(model: Model, run: Trajectory) -> float:
    """The median along a run of the fastest rate, or if that is 0, one over its length."""
    field, p, x = VectorField.of(model), floats(model.parameters), np.array([*run.states.values()])
    rates = [fastest_rate(field, run.t[k], x[:, k], p) for k in range(0, len(run.t), 20)]
    return float(np.median(rates)) or 1 / run.t[-1]


def _default_span(model: Model) -> float:
    first = fastest_rate(VectorField.of(model), 0, initial_state(model), floats(model.parameters))
    rate = _typical_rate(model, simulate(model, 1000 / (first or 1)))
    return float(f"{(_SPAN if taylor.heyoka() else _SHORT_SPAN) / rate:.1g}")


def _off_the_walls(model: Model, transient: Trajectory) -> Model | None:
    """If the run keeps grazing a wall, the model `between_walls`, which has the same exponents."""
    late, p = slice(len(transient.t) // 2, None), floats(model.parameters)
    if not any(grazes(model, wall, transient[wall.state.name][late], p) for wall in walls(model)):
        return None
    inner, old = between_walls(model, start := model.initial_values)
    new = {x.name: sympy.solve(formula - start[x.name], x)[0] for x, formula in old.items()}
    return inner.start(start).start(new)


def _after(model: Model, transient: Trajectory) -> tuple[Coordinates, float, Array]:
    """The coordinates for the rest of the run, and a time and point from which to go on.

    A state that dies out is no logarithm, which would hide the rate at which it does.
    """
    x = np.array([*transient.states.values()])
    _, early, _, late = (abs(part).max(axis=1) for part in np.array_split(x, 4, axis=1))
    peak, kept = abs(x).max(axis=1), (x >= 0).all(axis=1)
    if not peak.any():
        raise InputError("the run stays at the origin: give another start")
    log = can_be_logarithms(model) & kept & (late > early / 2)
    first = 3 * x.shape[1] // 4
    k = first + (x[log, first:] / late[log, None]).min(axis=0, initial=1).argmax()  # no trough
    vanished = ~log & (late < 1e-30 * peak)
    coordinates = Coordinates.of(model, log, np.where(vanished, peak, late), peak > 0)
    return coordinates, float(transient.t[k]), np.where(vanished, 0, x[:, k])

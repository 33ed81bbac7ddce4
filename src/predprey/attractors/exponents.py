"""The Lyapunov exponents of a run, with error bars, and whether they show chaos.

This is the QR method. A frame of orthonormal vectors is carried along the run by the linearised
flow, and the mean growth rates of its vectors are the exponents. The run is cut into blocks, and
the scatter of the blocks' means gives the errors. A "plain run" is one without the frame. It shows
the transient, and gives the mean trace of the Jacobian, against which the exponents are checked.
"""

import logging
import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy

from predprey import display, progress, tracing
from predprey.attractors import rare_states
from predprey.attractors.maps.exponents import stretching
from predprey.errors import ComputationError, InputError, PredPreyError
from predprey.exact.reduced import ReducedModel, reduced_model
from predprey.integrate.integrator import Integrator
from predprey.integrate.maps.period_map import PeriodMap
from predprey.integrate.simulate import initial_state, output_times, run_at
from predprey.integrate.steppers import taylor
from predprey.integrate.tangents import with_frame
from predprey.integrate.trajectory import Settings, Stopped, Trajectory
from predprey.model.model import Model
from predprey.numerics.arrays import Array, Mask, floats
from predprey.systems.boundaries import between_boundaries, grazes, invariant_boundaries
from predprey.systems.coordinates import Coordinates, absent_states, can_be_logarithms, without
from predprey.systems.scales import fastest_rate
from predprey.systems.vector_field import VectorField

logger = logging.getLogger(__name__)


TOLERANCE = 1e-8  # far below the error of a time average
_STEPS = 200_000  # in one block
_MOST_STATES = 12  # the frame has their square, and its equations their cube
_SPAN = 1e5  # the default run, in the model's fastest time scales
_SHORT_SPAN = 1e4  # the same where heyoka is missing, or cannot take the model
_BLOCKS = 32  # of the run, whose means give the error of an average
_ALIGNING = 2  # further blocks before those, in which the frame turns into place
_SAMPLES = 10_000  # of the plain run
_TRANSIENT = _SAMPLES // 5  # the samples that are left out
_CONFIDENCE = 2.04  # Student's t for 95%, on the means of that many blocks
_DISAGREEMENT = 1.5  # times the sum of two 95% errors: over four standard deviations
_STRETCH = 10  # e-folds in every quarter of a chaotic run: more than changes of speed explain
_JITTER = 1e-9  # of the start, to leave any unstable equilibrium or line of symmetry
_VANISHED = 1e-30  # of its peak: a state that has died out this far is set to zero
_SIGNIFICANT = 2  # times its 95% error: the largest exponent of a chaotic run exceeds this
_INTEGRATION_ERROR = 100  # times TOLERANCE: a generous bound on the relative error that builds up
_DRIFT = 2  # A state drifts if it moves this many times as far as it swung before.
_TRIAL_SPAN = 1000  # the run that finds the fastest time scale, in units of that at the start
_RATE_SAMPLES = 50  # the points of a run at which that time scale is taken
_PLAIN_RUN = Settings(max_steps=_STEPS * _BLOCKS, slow_at_kinks=False)


@dataclass(frozen=True)
class LyapunovExponents(display.Tabular):
    """The Lyapunov exponents of one run.

    Attributes
    ----------
    exponents : tuple of float
        The exponents, largest first.
    errors : tuple of float
        The half-width of each exponent's 95% interval.
    dimension : float
        The Kaplan-Yorke dimension. It is NaN if `chaotic` is None.
    chaotic : bool or None
        Numerical evidence about this run, and no proof. It is None if the exponents do not add up
        to `mean_trace`, as they must.
    until : float
        The time at which the run ended.
    notes : tuple of str
        What the reader should know about this result.
    mean_trace : float
        The time average of the trace of the Jacobian. For a map or pulses, it is the mean rate at
        which volumes grow.
    """

    exponents: tuple[float, ...]
    errors: tuple[float, ...]
    dimension: float
    chaotic: bool | None
    until: float
    notes: tuple[str, ...] = ()
    mean_trace: float = math.nan

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON data."""
        return dict(display.data(vars(self)))

    def table(self) -> display.Table:
        """One row for each exponent, to the digits that its error allows."""
        rows = []
        for k, (value, error) in enumerate(zip(self.exponents, self.errors, strict=True), 1):
            digits = 1 - int(np.floor(np.log10(error))) if error else 0
            rows.append([k, round(value, digits) + 0.0, round(error, digits)])
        if self.chaotic is None:
            summary = f"Whether the run to t = {self.until:g} is chaotic is undecided."
        else:
            verdict = "is chaotic" if self.chaotic else "shows no chaos"
            summary = (
                f"The run to t = {self.until:g} {verdict}. "
                f"Its Kaplan-Yorke dimension is {self.dimension:.3g}."
            )
        return display.Table(["", "exponent", "error (95%)"], rows, [summary, *self.notes])


class _Spectrum(NamedTuple):
    """Exponents with their errors, before they are checked."""

    exponents: Array
    errors: Array
    error_of_sum: float
    zero: Mask  # which exponents cannot be told from zero
    stretches: Mask  # whether each quarter of the run stretches the leading direction
    notes: tuple[str, ...]


def lyapunov_exponents(model: Model, until: float | None = None) -> LyapunovExponents:
    """Estimate the Lyapunov exponents of the run from the model's initial values.

    They are the mean rates at which nearby runs separate. A positive one is the sign of chaos.

    Parameters
    ----------
    model : Model
        A model with initial values and at most 12 states. It may depend on the time t, but may
        have no delays, and no rates that jump with a state.
    until : float, optional
        The end of the run, whose first fifth is left out as a transient. By default the run lasts
        100,000 of the model's fastest time scales, or 10,000 without heyoka or with kinks. A map
        takes 400,000 steps, and a pulsed model 2400 pulses.

    Returns
    -------
    LyapunovExponents
        It has the `exponents`, largest first, their 95% `errors`, the Kaplan-Yorke `dimension`, and
        whether the run is `chaotic`.

    Examples
    --------
    At a stable equilibrium the exponents are the real parts of the eigenvalues.

    >>> import predprey as pp
    >>> logistic = pp.Model({"x": "x*(2 - x)"}, initial={"x": 1})
    >>> found = pp.lyapunov_exponents(logistic, until=100)
    >>> [round(value, 2) for value in found.exponents], found.chaotic
    ([-2.0], False)
    """
    if model.discrete or model.pulses:
        return _of_period_map(model, until)
    zeros = [x for x, value in model.initial_values.items() if value == 0]
    if reduced := reduced_model(model, keep=zeros):
        try:
            return _with_totals(lyapunov_exponents(reduced, until), reduced)
        except PredPreyError as error:
            # An eliminated state is a difference, which loses its digits in a deep trough.
            logger.debug("Using all the states, as the reduced model failed: %s", error)
    model = _checked(model)
    with np.errstate(all="ignore"):
        model, absent = _present(model)
        end = _default_span(model) if until is None else float(output_times(until, 2)[-1])
        run = _plain_run(model, end)
        if lost := rare_states.lost_remainders(run, _TRANSIENT):
            raise ComputationError(
                f"the run comes so close to {lost[0]} = 0 and leaves again, as on the approach to "
                "a heteroclinic cycle, that its exponents cannot be computed"
            )
        trace, trace_error = _mean_trace(model, run)
        if transformed := _away_from_boundaries(model, run):
            model, run = transformed, _plain_run(transformed, end)
        with tracing.step(logger, "the run with a frame"):
            found = _spectrum(model, run)

    notes = [f"These are without {', '.join(absent)}, absent from the start."] if absent else []
    notes += found.notes
    chaotic, dimension, total = None, math.nan, found.exponents.sum()
    if not math.isfinite(trace):
        notes.append("The exponents could not be checked: the Jacobian is undefined on this run.")
    elif abs(total - trace) > _DISAGREEMENT * (found.error_of_sum + trace_error):
        notes.append(
            f"Do not rely on these exponents. Their sum, {total:.4g}, should equal the "
            f"mean trace of the Jacobian, which is {trace:.4g}."
        )
    else:
        chaotic = _is_chaotic(model, found)
        dimension = kaplan_yorke(np.where(found.zero, 0, found.exponents))
        notes += _advice(model, found, chaotic)
    exponents, errors = tuple(found.exponents.tolist()), tuple(found.errors.tolist())
    return LyapunovExponents(exponents, errors, dimension, chaotic, end, tuple(notes), trace)


def _of_period_map(model: Model, until: float | None) -> LyapunovExponents:
    """The exponents of a map, for each step, or of a pulsed model, for each unit of time."""
    end = None if until is None else float(output_times(until, 2)[-1])
    with np.errstate(all="ignore"):
        found = stretching(PeriodMap.of(model), initial_state(model), end, _BLOCKS)
    rates = found.rates[:, np.argsort(-found.rates.sum(axis=0))]
    exponents, errors = rates.mean(axis=0), _error_of_mean(rates) + 1 / found.until
    quarters = rates[:, 0].reshape(4, -1).mean(axis=1) * found.until / 4
    chaotic = bool((quarters > _STRETCH).all() and exponents[0] > _SIGNIFICANT * errors[0])
    dimension = kaplan_yorke(np.where(abs(exponents) <= errors, 0, exponents))
    notes = () if model.discrete else ("The dimension is that of the points just after a pulse.",)
    listed = tuple(exponents.tolist()), tuple(errors.tolist())
    return LyapunovExponents(
        *listed, dimension, chaotic, found.until, notes, found.mean_log_determinant
    )


def _is_chaotic(model: Model, found: _Spectrum) -> bool:
    """Whether the largest exponent is clearly positive, and every quarter of the run shows it."""
    fewest_states = 3 if model.is_autonomous else 2  # by the Poincare-Bendixson theorem
    is_positive = found.exponents[0] > _SIGNIFICANT * found.errors[0]
    return bool(len(found.exponents) >= fewest_states and found.stretches.all() and is_positive)


def _advice(model: Model, found: _Spectrum, chaotic: bool) -> list[str]:
    """Return notes on what a longer run might change."""
    notes = []
    if found.stretches.any() and not chaotic:
        notes.append("Only part of the run stretches, as in a chaotic transient: run for longer.")
    expected_zeros = 1 if model.is_autonomous else 0  # for the direction along the flow
    if found.zero.sum() > expected_zeros and not found.notes:
        notes.append(
            "An exponent that may not be zero counts as zero in the dimension. Weak chaos "
            "would need a longer run to show."
        )
    return notes


def _with_totals(found: LyapunovExponents, model: ReducedModel) -> LyapunovExponents:
    """Add an exponent of exactly 0 for each conserved total. The dimension does not count them."""
    pairs = [*zip(found.exponents, found.errors, strict=True), *((0.0, 0.0) for _ in model.laws)]
    exponents, errors = zip(*sorted(pairs, reverse=True), strict=True)
    zeros = "Each total has an exponent of exactly 0, which does not count in the dimension."
    notes = (model.note, zeros, *found.notes)
    return replace(found, exponents=exponents, errors=errors, notes=notes)


def _plain_run(model: Model, end: float) -> Trajectory:
    """The whole run without a frame, sampled at random times to avoid aliasing with a cycle."""
    rng = np.random.default_rng(0)
    start = initial_state(model) * (1 + _JITTER * rng.random(len(model.states)))
    times = np.r_[0, np.arange(1, _SAMPLES - 1) + rng.random(_SAMPLES - 2), _SAMPLES] / _SAMPLES
    moved = model.start(dict(zip(model.equations, start, strict=True)))
    with tracing.step(logger, f"the plain run to t = {end:g}"):
        return run_at(moved, end * times, _PLAIN_RUN)


def _mean_trace(model: Model, run: Trajectory) -> tuple[float, float]:
    """The time average of the Jacobian's trace after the transient, and its error.

    By Liouville's formula it is the sum of the exponents. It is taken in the model's own states and
    on the plain run, so it shares neither the coordinates nor the frame that gave the exponents.
    """
    x = np.array([*run.states.values()])[:, _TRANSIENT:]
    jacobians = VectorField.of(model).jacobian(run.t[_TRANSIENT:], x, floats(model.parameters))
    blocks = np.trace(jacobians).reshape(_BLOCKS, -1).mean(axis=1)
    return float(blocks.mean()), float(_error_of_mean(blocks))


def _error_of_mean(blocks: Array) -> Array:
    """Half the width of the 95% interval for the mean of the blocks, which are the rows."""
    return np.asarray(_CONFIDENCE * blocks.std(axis=0, ddof=1) / _BLOCKS**0.5)


def _spectrum(model: Model, run: Trajectory) -> _Spectrum:
    """Carry a frame along the run after its transient, and return the unchecked exponents."""
    logs, names, end = rare_states.logarithms(run), list(model.equations), float(run.t[-1])
    coordinates, t, u = _after_transient(model, run, logs)
    times = np.linspace(t, end, _ALIGNING + _BLOCKS + 1)
    time_scale = min(1 / _typical_rate(model, run), end)
    path, growth = _stretching(model, coordinates, u, times, time_scale)
    growth = growth[_ALIGNING:, np.argsort(-growth[_ALIGNING:].sum(axis=0))]
    rates = growth / np.diff(times)[0]
    exponents = rates.mean(axis=0)
    # An average has two errors besides chance: where the frame ends, and that of the integrator.
    floor = 1 / (end - t) + TOLERANCE * (_INTEGRATION_ERROR * abs(exponents) + abs(exponents).max())
    errors = _error_of_mean(rates) + floor
    found = _Spectrum(
        exponents,
        errors,
        error_of_sum=float(_error_of_mean(rates.sum(axis=1)) + floor.sum()),
        zero=abs(exponents) <= errors,
        stretches=growth[:, 0].reshape(4, -1).sum(axis=1) > _STRETCH,
        notes=(),
    )
    logs, names = logs[coordinates.log], np.compress(coordinates.log, names).tolist()
    if names and (cycle := rare_states.sinking(run.t, logs, _TRANSIENT)):
        return _on_heteroclinic_cycle(found, cycle, names, end - t)
    if drifting := np.compress(_drifting(logs, path[:, coordinates.log]), names).tolist():
        note = (
            f"The run has not settled, as {', '.join(drifting)} keeps rising or falling. That "
            "shows as an exponent of zero: run for longer."
        )
        return found._replace(notes=(note,))
    return found


def _stretching(
    model: Model, coordinates: Coordinates, u: Array, times: Array, time_scale: float
) -> tuple[Array, Array]:
    """The coordinates after each interval, and the logarithm of each direction's growth in it."""
    settings = Settings(max_steps=_STEPS, tolerance=TOLERANCE, slow_at_kinks=False)
    integrator, n = Integrator(model, times[-1], settings, tangents=with_frame), len(u)
    frame, rows = np.random.default_rng(0).normal(size=(n, n)), []
    with progress.bar(len(times) - 1, "Exponents") as bar:
        for t, end in pairwise(times.tolist()):
            # y holds the coordinates, the frame, and the logarithm of each vector's growth.
            y = np.r_[u, np.linalg.qr(frame)[0].ravel(), np.zeros(n)]
            integrator.budget = _STEPS
            while t < end:
                _, t, y, stalled = integrator.advance(
                    coordinates, t, y, np.array([end]), time_scale
                )
                if stalled:
                    raise Stopped(t, y, out_of_steps=False)
            u, frame = y[:n], y[n:-n].reshape(n, n)
            rows.append(y)
            bar.update()
    return np.array(rows)[:, :n], np.array(rows)[:, -n:]


def _on_heteroclinic_cycle(
    found: _Spectrum, cycle: rare_states.Sinking, names: list[str], duration: float
) -> _Spectrum:
    """Replace the zeros that the rare states give as logarithms by the rates at which they sink.

    That is right for species that each factor out of their own equation. Several stages of one
    species give a single zero, and the sum of the exponents then fails its check.
    """
    exponents, errors = found.exponents.copy(), found.errors.copy()
    negligible = np.maximum(found.errors, _STRETCH / duration)
    zeros = np.flatnonzero(abs(exponents) <= negligible)
    for k, rate, swing in zip(zeros[::-1], cycle.rates, cycle.swings, strict=False):
        exponents[k] = rate
        errors[k] += swing
    order = np.argsort(-exponents)
    zero = abs(exponents) <= negligible
    note = (
        f"The states {', '.join(np.compress(cycle.states, names))} take turns in ever deeper "
        "troughs, as on the approach to a heteroclinic cycle. Time averages do not converge there, "
        "so the exponents are upper limits, and their errors include how far the averages swing."
    )
    return found._replace(
        exponents=exponents[order],
        errors=errors[order],
        error_of_sum=found.error_of_sum + cycle.total_swing,
        zero=zero[order],
        notes=(note,),
    )


def _drifting(logs: Array, path: Array) -> Mask:
    """Which logarithms move one way along the `path`, and further than they swung just before."""
    before = logs[:, 3 * _TRANSIENT // 4 : _TRANSIENT]
    one_way = abs(np.sign(np.diff(path, axis=0)).sum(axis=0)) == len(path) - 1
    far = np.ptp(path, axis=0) > _DRIFT * np.ptp(before, axis=1) + _INTEGRATION_ERROR * TOLERANCE
    return np.asarray(one_way & far)


def kaplan_yorke(exponents: Array) -> float:
    """The dimension, interpolated, of the volumes that neither grow nor shrink."""
    sums = np.r_[0, np.cumsum(exponents)]
    whole = int(np.flatnonzero(sums >= 0)[-1])
    return float(whole if whole == len(exponents) else whole - sums[whole] / exponents[whole])


def _checked(model: Model) -> Model:
    """Return the model as an ordinary one, or raise InputError if the method cannot take it."""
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


def _present(model: Model) -> tuple[Model, list[str]]:
    """The model without the states that start at zero and stay there, and their names."""
    absent = absent_states(model, initial_state(model) == 0)
    if absent.all():
        raise InputError("the run stays at the origin: give another start")
    return without(model, absent), np.compress(absent, list(model.equations)).tolist()


def _typical_rate(model: Model, run: Trajectory) -> float:
    """The median along a run of the fastest rate, or if that is 0, one over its length."""
    field, p, x = VectorField.of(model), floats(model.parameters), np.array([*run.states.values()])
    picked = range(0, len(run.t), len(run.t) // _RATE_SAMPLES)
    rates = [fastest_rate(field, run.t[k], x[:, k], p) for k in picked]
    return float(np.median(rates)) or 1 / run.t[-1]


def _default_span(model: Model) -> float:
    """Return the default length of the run, from the time scale that a short trial shows."""
    field, p = VectorField.of(model), floats(model.parameters)
    first = fastest_rate(field, 0, initial_state(model), p)
    trial = run_at(model, np.linspace(0, _TRIAL_SPAN / (first or 1), _TRIAL_SPAN + 1), _PLAIN_RUN)
    rate = _typical_rate(model, trial)
    fast = taylor.suits(Coordinates.of(model, can_be_logarithms(model)).field, p)
    return float(f"{(_SPAN if fast else _SHORT_SPAN) / rate:.1g}")


def _away_from_boundaries(model: Model, run: Trajectory) -> Model | None:
    """If the run keeps grazing a boundary, return the model in coordinates that resolve it.

    A change of coordinates leaves the exponents as they are. None means that none is needed.
    """
    late, p = slice(_TRANSIENT // 2, _TRANSIENT), floats(model.parameters)
    if not any(
        grazes(model, boundary, run[boundary.state.name][late], p)
        for boundary in invariant_boundaries(model)
    ):
        return None
    start = model.initial_values
    inner, old = between_boundaries(model, start)
    new = {x.name: sympy.solve(formula - start[x.name], x)[0] for x, formula in old.items()}
    return inner.start(start).start(new)


def _after_transient(
    model: Model, run: Trajectory, logs: Array
) -> tuple[Coordinates, float, Array]:
    """The coordinates for the rest of the run, and a time and a point in them from which to go on.

    A state that dies out is not held as a logarithm, because that would hide its rate of decay.
    """
    x = np.array([*run.states.values()])
    last_quarter = slice(3 * _TRANSIENT // 4, _TRANSIENT)
    peak, late = abs(x).max(axis=1), abs(x[:, last_quarter]).max(axis=1)
    positive = (x >= 0).all(axis=1) & (logs[:, last_quarter] != rare_states.ZERO).any(axis=1)
    log = can_be_logarithms(model) & positive & ~rare_states.dying_out(logs, _TRANSIENT)
    heights = logs[log, last_quarter] - logs[log, last_quarter].max(axis=1, keepdims=True)
    k = last_quarter.start + heights.min(axis=0, initial=0).argmax()  # out of any trough
    vanished = ~log & (late < _VANISHED * peak)
    coordinates = Coordinates.of(model, log, np.where(vanished, peak, late))
    plain = np.where(vanished, 0, x[:, k] / coordinates.unit)
    return coordinates, float(run.t[k]), np.where(log, logs[:, k], plain)

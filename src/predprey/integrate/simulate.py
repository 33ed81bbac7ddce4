"""Simulate a model: check the arguments, prepare the equations, and choose the method.

Implicit classes such as 1 - x become states of their own, and species that are absent are taken
out. What is left goes to `ordinary`, or to `delayed` if it has delays or loses digits there.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np
import sympy

from predprey import display, tracing
from predprey.errors import InputError
from predprey.integrate import delayed, ordinary
from predprey.integrate.maps.runs import map_run, output_steps, pulsed_run
from predprey.integrate.past import History, extremes, read_history, without_zero_lags
from predprey.integrate.steppers.lsoda import TOLERANCE
from predprey.integrate.trajectory import Backend, Settings, Stopped, Trajectory
from predprey.model.formulas import limits
from predprey.model.formulas.expression import TIME
from predprey.model.formulas.numbers import exact
from predprey.model.model import Model
from predprey.model.points import HasState, Point
from predprey.numerics.arrays import Array, floats
from predprey.systems.coordinates import absent_states, on_face, without
from predprey.systems.implicit_classes import with_implicit_classes
from predprey.systems.scales import SEED
from predprey.systems.tape import record

logger = logging.getLogger(__name__)

_POINTS = 1001  # of a run, by default
_TIGHTEST_TOLERANCE = 1e-13  # a tighter one is lost in rounding
_LOOSEST_TOLERANCE = 1e-3  # a looser one does not keep the dynamics
_SHORTEST_RUN = 1e-300  # floats end near here
_MOST_DRIFT = 1e5  # the error that a long run may gather, in tolerances; chosen by trial


def simulate(
    model: Model,
    until: float,
    *,
    points: int | None = None,
    start: Point | None = None,
    backend: Backend = "auto",
    max_steps: int = 2_000_000,
    history: Point | None = None,
    max_step: float | None = None,
    tolerance: float | None = None,
) -> Trajectory:
    """Run a model from time 0: integrate it, with any delays or pulses, or iterate it if a map.

    A population that nothing drives to zero is integrated as its logarithm. So it keeps its
    relative accuracy however rare it becomes, and is never negative.

    Parameters
    ----------
    model : Model
        The equations, with their parameters and initial values.
    until : float
        The time at which the run ends. For a map it is the number of steps.
    points : int, optional
        The number of evenly spaced output times, which include 0 and `until`. By default there are
        1001, or one for each step of a map. At the time of a pulse, the state is that after it.
    start : mapping of str to float, or Equilibrium, optional
        Initial values to use in place of the model's. It need not name every state.
    backend : {"auto", "heyoka", "scipy"}, default "auto"
        "auto" is heyoka's Taylor method, or scipy's LSODA where heyoka is missing or the model is
        stiff or not smooth. A delay model is always run by collocation, and refuses "heyoka".
    max_steps : int, default 2_000_000
        The budget of steps.
    history : mapping, or Equilibrium, optional
        States before time 0, each as a number, a formula in t or a callable. A state that is not
        named follows the model's history, or else equals its start. One that is named starts from
        its history's value at 0; name it in `start` too for a jump.
    max_step : float, optional
        The longest step. By default there is no limit.
    tolerance : float, optional
        The relative error of one step, from 1e-13 to 1e-3. By default it is machine precision for
        heyoka, 1e-11 for scipy and 1e-10 for collocation.

    Returns
    -------
    Trajectory
        The states and outputs at the output times, with notes on any state that goes negative.

    Raises
    ------
    InputError
        If an argument is invalid, or the start is incomplete or lies on a pole.
    ComputationError
        If the solution blows up or the budget of steps runs out. The message gives the time.

    Examples
    --------
    Logistic growth, whose solution is 1/(1 + 9 exp(-t)):

    >>> import predprey as pp
    >>> logistic = pp.Model({"x": "r*x*(1 - x)"}, {"r": 1}, initial={"x": 0.1})
    >>> round(pp.simulate(logistic, until=5).end["x"], 6)
    0.942826

    A delay equation with a history:

    >>> delayed = pp.Model({"x": "x(t - 1)"})
    >>> pp.simulate(delayed, 2, points=3, history={"x": 1})["x"].round(6).tolist()
    [1.0, 2.0, 3.5]
    """
    if model.discrete:
        times = output_steps(until, points)
    else:
        times = output_times(until, _POINTS if points is None else points)
    settings = _settings(backend, max_steps, max_step, tolerance)
    given = read_history(model, history.state if isinstance(history, HasState) else history)
    at_time_zero = {name: float(before.at(np.zeros(1))[0]) for name, before in given.items()}
    model = model.start(at_time_zero).start(start)
    if model.is_delayed and backend == "heyoka":
        raise InputError('heyoka cannot handle delays: use the backend "auto"')
    return run_at(model, times, settings, given)


def run_at(
    model: Model, times: Array, settings: Settings, given: Mapping[str, History] | None = None
) -> Trajectory:
    """Return the run at any increasing times from 0. A `given` history overrides the model's."""
    history: dict[str, History] = {}
    if model.is_delayed:
        history = read_history(model, model.history) | dict(given or {})
    with np.errstate(all="ignore"):
        if model.discrete:
            run = map_run(model, initial_state(model), times)
        elif model.pulses:
            run = pulsed_run(model, initial_state(model), times, settings)
        else:
            run = _run_with_implicit_classes(without_zero_lags(model), times, history, settings)
    return replace(run, outputs=_outputs(model, run)) if model.outputs else run


def _run_with_implicit_classes(
    model: Model, times: Array, history: Mapping[str, History], settings: Settings
) -> Trajectory:
    """Return the run in which each implicit class was a further state.

    If that fails, the model is run as it is written, and the result has a warning. A state that
    starts below zero counts as signed.
    """
    model = model.with_signed(*np.compress(initial_state(model) < 0, list(model.equations)))
    extended, classes = with_implicit_classes(model)
    if not classes:
        return _run(model, times, history, settings)

    formulas = " or ".join(map(display.text, classes.values()))
    try:
        run = _run(extended, times, history, settings)
    except Stopped as stop:
        logger.debug("the run with a state for %s failed: %s", formulas, stop)
    else:
        tolerance = settings.tolerance or TOLERANCE
        if not any(_drifts(model, run, *named, tolerance) for named in classes.items()):
            return _without_implicit_classes(model, run, classes)
        logger.debug("the state for %s drifted away from that formula", formulas)

    run = _run(model, times, history, settings)
    warning = f"Where {formulas} is near 0 it has few digits, and may rise too soon."
    return replace(run, remarks=(*run.remarks, warning))


def _drifts(
    model: Model, run: Trajectory, name: str, formula: sympy.Expr, tolerance: float
) -> bool:
    """Return whether the state `name` of a run departs from the formula that it stands for."""
    compute = record(sympy.Add.make_args(formula.xreplace(model.values)), model.states)
    terms = np.broadcast_arrays(*compute(*(run[x] for x in model.equations)))
    drift = np.nan_to_num(abs(sum(terms) - run[name]), posinf=0)
    return bool(drift.max() > _MOST_DRIFT * tolerance * np.abs(terms).max())


def _without_implicit_classes(
    model: Model, run: Trajectory, classes: Mapping[str, sympy.Expr]
) -> Trajectory:
    """Return the run in the model's own states. Its implicit classes go to its `logarithms`.

    Where a state is nearer to an invariant boundary than to zero, it is computed from its distance
    to that boundary, which has more correct digits.
    """
    states = {name: run[name] for name in model.equations}
    logarithms = {x: values for x, values in run.logarithms.items() if x in states}
    for name, written in classes.items():
        logarithms[display.text(written)] = run.logarithms.get(name, np.log(abs(run[name])))
        formula = written.xreplace(model.values)
        x, *other_states = formula.free_symbols
        if other_states or not formula.diff(x).is_number:
            continue
        slope = formula.diff(x)
        level = float(x - formula / slope)
        offset = run[name] / float(slope)
        nearer = (abs(offset) < abs(states[x.name])) | (level == 0)
        states[x.name] = np.where(nearer & (run.t > 0), level + offset, states[x.name])
    return replace(
        run,
        states=states,
        crossings={x: t for x, t in run.crossings.items() if x in states},
        underflows={x: decade for x, decade in run.underflows.items() if x in states},
        logarithms=logarithms,
    )


def _run(
    model: Model, times: Array, history: Mapping[str, History], settings: Settings
) -> Trajectory:
    """Return the run. Only the states that are present are integrated, and the others stay 0."""
    x = initial_state(model)
    zero_so_far = ~np.any(extremes(model, x, history), axis=0)
    absent = absent_states(model, zero_so_far)
    states = {name: np.zeros(len(times)) for name in model.equations}
    if absent.all():
        return Trajectory(times, states, "collocation" if model.is_delayed else "scipy")

    present = without(model, absent)
    run = None
    if not model.is_delayed:
        with tracing.step(logger, f"run to t = {times[-1]:g} by heyoka or scipy"):
            run = ordinary.run(present, x[~absent], times, settings)
    if run is None:
        with tracing.step(logger, f"run to t = {times[-1]:g} by collocation"):
            run = delayed.run(present, x[~absent], times, history, settings)
    for name, values in run.states.items():
        # The start is shown as it was given, without the rounding of a logarithm.
        states[name] = np.r_[float(model.initial_values[name]), values[1:]]
    return replace(run, states=states)


def _settings(backend: Any, max_steps: Any, max_step: Any, tolerance: Any) -> Settings:
    """Return the settings of a run, after checking each argument."""
    if backend not in ("auto", "heyoka", "scipy"):
        raise InputError(f'backend must be "auto", "heyoka" or "scipy", not "{backend}"')
    if not isinstance(max_steps, Integral) or max_steps < 1:
        raise InputError(f"max_steps must be a positive whole number, not {max_steps}")
    longest = math.inf if max_step is None else float(exact(max_step, "max_step"))
    if not longest > 0:
        raise InputError(f"max_step must be positive, not {longest:g}")
    if tolerance is not None:
        tolerance = float(exact(tolerance, "the tolerance"))
        if not _TIGHTEST_TOLERANCE <= tolerance <= _LOOSEST_TOLERANCE:
            raise InputError(
                f"the tolerance must be from {_TIGHTEST_TOLERANCE:g} to {_LOOSEST_TOLERANCE:g}, "
                f"not {tolerance:g}"
            )
    return Settings(backend, int(max_steps), longest, tolerance)


def _outputs(model: Model, run: Trajectory) -> dict[str, Array]:
    """Return each of the model's outputs at the times of a run."""
    compute = record(list(model.outputs.values()), [TIME, *model.states, *model.values])
    with np.errstate(all="ignore"):
        rows = compute(run.t, *run.states.values(), *floats(model.parameters))
    zeros = np.zeros(len(run.t))  # these turn a constant output into an array
    return {name: row + zeros for name, row in zip(model.outputs, rows, strict=True)}


def output_times(until: Any, points: int) -> Array:
    """Return the evenly spaced output times, after checking the two arguments."""
    end = float(exact(until, "the end time"))
    if not _SHORTEST_RUN < end < math.inf:
        raise InputError(f"the end time must be positive and finite, not {end:g}")
    if not isinstance(points, Integral) or not 2 <= points <= limits.OUTPUT_POINTS:
        raise InputError(f"points must be from 2 to {limits.OUTPUT_POINTS}, not {points}")
    return np.linspace(0, end, points)


def initial_state(model: Model) -> Array:
    """Return the model's start as an array, after checking that it is whole and not on a pole.

    A rate such as 1 - x log(x) is undefined at x = 0, but has a positive limit there. Such a state
    leaves zero at once, and starts from the tiny number SEED instead.
    """
    missing = [name for name in model.equations if name not in model.initial_values]
    if missing:
        raise InputError(
            f"there is no initial value for {', '.join(missing)}: "
            f"add one under [initial], or give a start such as {missing[0]}=1"
        )
    start = {x: model.initial_values[x.name] for x in model.states}
    x = floats(start)
    undelayed = model.without_delay()
    absent = [*compress(model.states, absent_states(undelayed, x == 0))]
    values = {**model.values, **start, TIME: sympy.S.Zero}
    for k, (state, rate) in enumerate(zip(model.states, undelayed.rhs, strict=True)):
        if _exact_value(on_face(rate, absent), values).is_real:
            continue
        if x[k] != 0 or not _exact_value(on_face(rate, [*absent, state]), values).is_positive:
            raise InputError(
                f"the equation for {state} is undefined at the start {display.text(start)} "
                "(a pole, or the root of a negative number): choose another start"
            )
        x[k] = SEED
    return x


def _exact_value(rate: sympy.Expr, values: Mapping[sympy.Symbol, Any]) -> sympy.Expr:
    """Return a rate at the values: NaN if it is undefined, and 0 if it is too long to write out."""
    try:
        return limits.substitute(rate, values)
    except InputError as error:  # as in the far tail of a pulse
        logger.debug("a rate at the start is taken to be finite: %s", error)
        return sympy.S.Zero
    except (TypeError, ValueError):  # min, max and steps cannot compare infinities
        return sympy.nan

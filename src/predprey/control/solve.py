"""Solve a model's control problem, check the answer, and say what the checks found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from predprey.control import sweep
from predprey.control.replay import LOG_OF_ZERO, Replay, replay
from predprey.control.result import OptimalControl
from predprey.control.search import Found, Search
from predprey.control.statement import restated
from predprey.control.system import ControlSystem
from predprey.errors import InputError
from predprey.integrate.crossings import first_crossing
from predprey.integrate.trajectory import Trajectory, underflows
from predprey.model.model import CONTINUOUS, Model
from predprey.numerics.arrays import Array
from predprey.numerics.piecewise import merged, resampled
from predprey.runtime.interrupts import interruptible

_MOST_STARTS = 100
# The range of the tolerance. The message that refuses another quotes these numbers.
_TIGHTEST_TOLERANCE = 1e-9
_LOOSEST_TOLERANCE = 1e-2
# The result has so many evenly spaced times, besides those of the control's own mesh.
_EVEN_TIMES = 1001
# An even time is dropped if it is within this share of the horizon of one of the others.
_SAME_TIME_SHARE = 1e-9
# A state that is held at zero may dip below it by this share of its peak, without being reported.
_RIPPLE_SHARE = 1e-6
# A constrained state is exhausted if it comes within this share of its peak, plus the tolerance, of
# zero. The solver keeps a small margin above zero; chosen by trial.
_EXHAUSTED_SHARE = 2e-4


def optimal_control(
    model: Model,
    *,
    horizon: Any = None,
    bounds: Mapping[str, Any] | None = None,
    nonnegative: Sequence[str] | None = None,
    method: Literal["both", "direct", "sweep"] = "both",
    starts: int = 4,
    guess: OptimalControl | None = None,
    tolerance: float = 1e-6,
) -> OptimalControl:
    """Solve the optimal control problem in a model's [control] table.

    The result is a local optimum, and it is never worse than a constant control that was tried.

    Parameters
    ----------
    model : Model
        A model with a [control] table, which gives the bounds, horizon, goal and objective.
    horizon : number or str, optional
        The final time, in place of the table's.
    bounds : mapping, optional
        The range (low, high) of any control, in place of the table's. One number fixes a control.
    nonnegative : sequence of str, optional
        The states that must stay at or above zero, in place of the table's.
    method : {"both", "direct", "sweep"}, default "both"
        "direct" is collocation, solved by IPOPT, and "sweep" is the forward-backward sweep. "both"
        is the direct method, checked by the sweep where that applies.
    starts : int, default 4
        The number of first guesses for the direct method, from 1 to 100.
    guess : OptimalControl, optional
        An earlier result, which replaces the first of the starts. With method="direct" and
        starts=1 this is the cheap way through a range of values.
    tolerance : float, default 1e-6
        The relative accuracy of the objective, from 1e-9 to 1e-2.

    Returns
    -------
    OptimalControl
        The `objective`, and the `controls` and `states` at the times `t`. Read its `notes`. If its
        `confirmed` is False, no optimum was confirmed, and it is only the best control simulated.

    Raises
    ------
    ComputationError
        If no control can be simulated, if the optimal path is unstable, or if the method is "sweep"
        and that does not converge.

    Examples
    --------
    Steering x' = u from x = 1 at the cost x^2 + u^2 for one unit of time costs tanh(1) at best.

    >>> import predprey as pp
    >>> table = {"bounds": {"u": [-2, 2]}, "horizon": 1, "goal": "minimise", "running": "x^2 + u^2"}
    >>> best = pp.optimal_control(pp.Model({"x": "u"}, {"u": 0}, {"x": 1}, table), starts=1)
    >>> round(best.objective, 4), best.confirmed
    (0.7616, True)
    """
    model.of_kind("optimal control", *CONTINUOUS)
    if method not in ("both", "direct", "sweep"):
        raise InputError(f'method must be "both", "direct" or "sweep", not "{method}"')
    if not isinstance(starts, Integral) or not 1 <= starts <= _MOST_STARTS:
        raise InputError(f"starts must be a whole number from 1 to {_MOST_STARTS}, not {starts}")
    if (
        not isinstance(tolerance, Real)
        or not _TIGHTEST_TOLERANCE <= tolerance <= _LOOSEST_TOLERANCE
    ):
        raise InputError(f"tolerance must be from 1e-9 to 1e-2, not {tolerance}")
    with np.errstate(all="ignore"), interruptible():
        system = ControlSystem(restated(model, bounds, horizon=horizon, nonnegative=nonnegative))
        if guess is not None and not _is_usable_guess(guess, system):
            raise InputError("guess must be an earlier result with the same states and controls")
        if not system.control.free:
            run = replay(system, np.array([0, system.horizon]), np.empty((2, 0)))
            note = "Every control is fixed, so nothing was optimised."
            return _result(system, Found(run, "simulation", {}, [], [note]), tolerance)
        if method == "sweep" and (reason := sweep.obstacle(system)):
            raise InputError(f'the sweep does not apply, as {reason}: use the method "direct"')
        if method == "sweep":
            found = Search(system, 1, guess, tolerance).by_sweep()
        else:
            found = Search(system, starts, guess, tolerance).directly(cross_check=method == "both")
        return _result(system, found, tolerance)


def _is_usable_guess(guess: Any, system: ControlSystem) -> bool:
    """Return whether a guess is an earlier result that has all of this problem's variables."""
    needed = {*system.model.equations, *system.control.free}
    return isinstance(guess, OptimalControl) and needed <= {*guess.states, *guess.controls}


def _result(system: ControlSystem, found: Found, tolerance: float) -> OptimalControl:
    """Return what the search found as the user's result, with the offset back in each objective."""
    run, control = found.run, system.control
    even = np.linspace(0, system.horizon, _EVEN_TIMES)
    t = merged(np.r_[run.mesh, system.breakpoints], even, _SAME_TIME_SHARE * system.horizon)
    x = np.c_[system.x0, run.at(t[1:]).T]
    lowest = x[:, 1:].min(axis=1) / np.abs(x).max(axis=1)  # as a share of each state's peak
    trajectory = _trajectory(system, run, t, x, lowest)

    bounds = {u: (float(low), float(high)) for u, (low, high) in control.bounds.items()}
    free = dict(zip(control.free, resampled(t, run.mesh, run.u).T, strict=True))
    # Clipping also gives a fixed control its value.
    controls = {u: free.get(u, np.zeros(len(t))).clip(*pair) for u, pair in bounds.items()}

    exhausted: tuple[str, ...] = ()
    if found.method != "simulation":
        at_zero = system.constrained & ~system.positive & (lowest <= tolerance + _EXHAUSTED_SHARE)
        exhausted = tuple(np.compress(at_zero, system.names).tolist())
    notes = _sign_notes(exhausted, trajectory.crossings)
    notes += [*found.notes, *replace(trajectory, crossings={}).notes]
    return OptimalControl(
        objective=run.objective + system.offset,
        trajectory=trajectory,
        controls=controls,
        bounds=bounds,
        method=found.method,
        objectives={method: value + system.offset for method, value in found.objectives.items()},
        starts=tuple(None if value is None else value + system.offset for value in found.starts),
        constrained=exhausted,
        notes=tuple(notes),
        confirmed=found.confirmed,
    )


def _trajectory(
    system: ControlSystem, run: Replay, t: Array, x: Array, lowest: Array
) -> Trajectory:
    """Return the states x at the times t, with any crossings of zero and any underflows."""
    present = dict(zip(system.names, x, strict=True))
    states = {name: present.get(name, np.zeros_like(t)) for name in system.model.equations}
    crossings = {}
    for k in np.flatnonzero(~system.signed & (lowest < -_RIPPLE_SHARE)).tolist():
        time = first_crossing(t, x, k, 0.0, lambda _, times: run.at(times).T)
        crossings[system.names[k]] = time or 0.0
    too_small = {}
    rounded_to_zero = run.positive & (lowest == 0)
    if rounded_to_zero.any():
        v = run.at(t, log=rounded_to_zero)
        lowest_logs = np.where(rounded_to_zero & (v > LOG_OF_ZERO), v, 0).min(axis=0)
        too_small = underflows(system.names, lowest_logs)
    return Trajectory(t, states, "scipy", crossings, underflows=too_small)


def _sign_notes(exhausted: Sequence[str], crossings: Mapping[str, float]) -> list[str]:
    """Return a note for each state that was held at zero, and for each that crosses it."""
    notes = [
        f"The optimum exhausts {name}, and the constraint {name} >= 0 was imposed; "
        "nonnegative = [] lifts it."
        for name in exhausted
    ]
    notes += [
        f"{name} crosses zero at t = {time:.3g}. If it is a population, this result is not "
        f'feasible: set nonnegative = ["{name}"] and leave a control free. If it may be negative, '
        "list it under signed."
        for name, time in crossings.items()
    ]
    return notes

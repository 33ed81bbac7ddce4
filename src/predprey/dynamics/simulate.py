"""Run a model from its start, on whichever back end suits it."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, Literal

import numpy as np
import sympy

from predprey import display
from predprey.dynamics import taylor
from predprey.dynamics.field import Array, Field, floats
from predprey.dynamics.trajectory import Stopped, Trajectory
from predprey.errors import InputError
from predprey.model import limits
from predprey.model.expression import TIME
from predprey.model.model import Model
from predprey.model.numbers import exact

Backend = Literal["auto", "heyoka", "scipy"]
_TRIAL_STEPS = 100_000  # a tenth of a second, after which we look for stiffness
_LOG_OF_LARGEST = math.log(np.finfo(float).max)


def simulate(
    model: Model,
    until: float,
    *,
    points: int = 1001,
    start: Mapping[str, Any] | None = None,
    backend: Backend = "auto",
    max_steps: int = 2_000_000,
) -> Trajectory:
    """The states at `points` evenly spaced times from 0 to `until`.

    `start` overrides the model's initial values. The automatic back end is heyoka, or scipy where
    heyoka is missing or the model is stiff or not smooth. A blow-up or a spent step budget raises
    ComputationError with its time.
    """
    times = output_times(until, points)
    model = model.start(start)
    x = initial_state(model)
    if model.is_delayed:
        raise InputError("simulate cannot handle delays")
    model = model.without_delay()
    field, p = Field.of(model, log=list(x > 0)), floats(model.parameters)
    u, used = _integrate(
        field, p, field.encode(x), times, _choose(model, field, backend), max_steps
    )
    overflow = (u[np.array(field.log)] > _LOG_OF_LARGEST).any(axis=0)
    if overflow.any():
        raise Stopped(times[overflow.argmax()], u[:, overflow.argmax()], out_of_steps=False)
    values = field.decode(u)
    values[:, 0] = x

    def advance(i: int, t: float) -> Array:
        leg = np.array([times[i], t])
        return _integrate(field, p, u[:, i], leg, used, max_steps)[0][:, -1]

    states = dict(zip(model.equations, values, strict=True))
    return Trajectory(times, states, used, _crossings(times, states, advance))


def output_times(until: Any, points: int) -> Array:
    """The evenly spaced output times, after checking the two arguments."""
    end = float(exact(until, "the end time"))
    if not 1e-300 < end < math.inf:
        raise InputError(f"the end time must be positive and finite, not {end:g}")
    if not isinstance(points, Integral) or not 2 <= points <= limits.OUTPUT_POINTS:
        raise InputError(f"points must be from 2 to {limits.OUTPUT_POINTS}, not {points}")
    return np.linspace(0, end, points)


def initial_state(model: Model) -> Array:
    """The model's start as an array, after checking that it is whole and not on a pole."""
    if missing := [name for name in model.equations if name not in model.initial]:
        raise InputError(
            f"there is no initial value for {', '.join(missing)}: "
            f"add one under [initial], or give a start such as {missing[0]}=1"
        )
    start = {x: model.initial[x.name] for x in model.states}
    for name, rate in model.without_delay().equations.items():
        try:
            value = limits.substitute(rate, {**model.values, **start, TIME: sympy.S.Zero})
            defined = value.is_real and value.is_finite
        except (TypeError, ValueError):
            defined = False
        if not defined:
            raise InputError(
                f"the equation for {name} is undefined at the start {display.text(start)} "
                "(a pole, or the root of a negative number): choose another start"
            )
    return floats(start)


def _choose(model: Model, field: Field, backend: Backend) -> Backend:
    if backend not in ("auto", "heyoka", "scipy"):
        raise InputError(f'backend must be "auto", "heyoka" or "scipy", not "{backend}"')
    if backend == "scipy" or taylor.suits(model, field):
        return backend
    if backend == "heyoka":
        why = "needs a smooth model" if taylor.heyoka() else "is not installed"
        raise InputError(f'heyoka {why}: use the backend "scipy"')
    return "scipy"


def _integrate(
    field: Field, p: Array, u: Array, times: Array, backend: Backend, max_steps: int
) -> tuple[Array, Backend]:
    if backend == "auto":
        trial = min(max_steps, _TRIAL_STEPS)
        try:
            return taylor.integrate(field, p, u, times, trial), "heyoka"
        except Stopped as stop:
            # Stiffness can also overflow a series, so scipy has the last word on a blow-up.
            fine = stop.out_of_steps and not _stiff(field, p, stop, (stop.time - times[0]) / trial)
            backend = "heyoka" if fine else "scipy"
    if backend == "heyoka":
        return taylor.integrate(field, p, u, times, max_steps), backend
    from predprey.dynamics import lsoda  # scipy.integrate is slow to load

    return lsoda.integrate(field, p, u, times, max_steps), backend


def _stiff(field: Field, p: Array, stop: Stopped, mean_step: float) -> bool:
    """Whether the steps are limited by a fast decaying mode, and not by accuracy."""
    with np.errstate(all="ignore"):
        jacobian = field.jacobian(stop.time, stop.u, p)
    return (
        not np.isfinite(jacobian).all() or -np.linalg.eigvals(jacobian).real.min() * mean_step > 1
    )


def _crossings(
    times: Array, states: Mapping[str, Array], advance: Callable[[int, float], Array]
) -> dict[str, float]:
    """When each state that starts non-negative first falls below zero, refined by bisection."""
    found = {}
    for k, (name, values) in enumerate(states.items()):
        negative = values < -1e-11 * np.abs(values).max()  # less than that is integration error
        if values[0] >= 0 and negative.any():
            i = int(np.flatnonzero(values[: negative.argmax()] >= 0)[-1])
            low, high = times[i], times[i + 1]
            for _ in range(36):
                middle = (low + high) / 2
                low, high = (low, middle) if advance(i, middle)[k] < 0 else (middle, high)
            found[name] = float(low)
    return found

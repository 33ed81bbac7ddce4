"""Short runs that stop on a condition, for return maps and separatrices."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA, odeint

from predprey.dynamics.field import Array

Rates = Callable[[float, Array], list[float]]
_UNDEFINED = (ArithmeticError, ValueError, TypeError)  # overflow, a pole, a complex root


class Path(NamedTuple):
    """The integrator's own steps, and whether the stopping condition ended them."""

    t: Array
    z: Array
    stopped: bool


def trace(
    rates: Rates,
    start: Array,
    stop: Callable[[list[float]], bool],
    tolerance: float,
    steps: int,
) -> Path:
    """Run until `stop` says so, the steps are spent, or the orbit settles, escapes or blows up."""
    rejected = [1e100] * len(start)

    def guarded(t: float, z: Array) -> list[float]:
        try:
            result = rates(t, z)
            return result if math.isfinite(sum(result)) else rejected
        except _UNDEFINED:
            return rejected

    speed = max(map(abs, guarded(0, start)))
    if not 0 < speed < 1e100:
        return Path(np.zeros(1), start[None], False)
    solver = LSODA(guarded, 0, start, 1e12 / speed, rtol=tolerance / 30, atol=tolerance)
    times, points, stopped = [0.0], [start.tolist()], False
    while len(times) < steps and solver.status == "running" and not stopped:
        solver.step()
        z = solver.y.tolist()
        if solver.t - times[-1] <= 1e-11 * solver.t or not -1e6 < min(z) <= max(z) < 1e6:
            break
        times.append(solver.t)
        points.append(z)
        stopped = stop(z)
    return Path(np.array(times), np.array(points), stopped)


def land(rates: Rates, z: Array, origin: Array, normal: Array) -> tuple[Array, float] | None:
    """Where and when an orbit meets a nearby plane, by Hénon's change of independent variable."""

    def per_height(state: Array, _: float) -> Array:
        velocity = np.array([*rates(0.0, state[:-1]), 1.0])
        return np.asarray(velocity / (velocity[:-1] @ normal))

    heights = [(z - origin) @ normal, 0]
    try:
        ends, report = odeint(
            per_height, [*z, 0], heights, rtol=1e-12, atol=1e-13, mxstep=200, full_output=True
        )
    except _UNDEFINED:
        return None
    arrived = report["message"].startswith(("Integration successful", "Nothing was done"))
    return (ends[-1, :-1], ends[-1, -1]) if arrived and np.isfinite(ends).all() else None

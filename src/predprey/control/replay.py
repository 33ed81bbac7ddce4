"""Simulate a given control with error control. It shares no discretisation with either solver.

A positive state is a logarithm, except on a leg where it leaves zero or is flooded by an inflow far
above its own size. There it is `waking`: plain, with an error that is small beside that inflow.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import DOP853

from predprey.control.system import ControlSystem
from predprey.integrate import lsoda
from predprey.integrate.trajectory import Stopped
from predprey.numerics.arrays import Array, Mask
from predprey.numerics.piecewise import SAME_TIME, merged, resampled, subdivide
from predprey.systems.vector_field import UNDEFINED, Rates

_EXPLICIT_STEPS = 300  # a leg that outlasts these may be stiff
_STIFF_STEPS = 20_000
_PASSES = 10
_FLOOD = 1e3  # an inflow over one leg of this many times the state
_OVERSIZED = 1e4  # a typical size that is this far above the peak loosens the error control
_TRACE = 1e-9  # of the inflow: the least value of a waking state that keeps its relative accuracy
LOG_OF_ZERO = -1e6  # finite, so that differences of logarithms are defined


def recoded(v: Any, was: Any, log: Any) -> Array:
    """Coordinates, of which those in `was` are logarithms, with those in `log` as logarithms."""
    logarithms = np.log(np.maximum(v, 0)).clip(LOG_OF_ZERO)
    return np.where(was == log, v, np.where(log, logarithms, np.exp(v)))


class _Solution:
    """The interpolants of consecutive steps, each with its own origin of time and coordinates."""

    def __init__(self, t: float, y: Array, log: Mask) -> None:
        self.ends: list[float] = [t]
        self.steps: list[tuple[float, Any, Mask]] = [(t, lambda s: np.add.outer(y, 0 * s), log)]

    def one(self, t: float, i: int, log: bool) -> float:
        origin, dense, was = self.steps[min(bisect_left(self.ends, t), len(self.ends) - 1)]
        value = dense(t - origin)[i]
        return float(value if was[i] == log else recoded(value, was[i], log))

    def __call__(self, times: Array, log: Any) -> Array:
        places = np.searchsorted(self.ends[:-1], times)
        values = np.empty((len(times), len(self.steps[0][2])))
        logs = np.empty(values.shape, bool)
        for k in np.unique(places):
            here = places == k
            origin, dense, logs[here] = self.steps[k]
            values[here] = dense(times[here] - origin).T
        return recoded(values, logs, log)


@dataclass(frozen=True, eq=False)
class Replay:
    """A control, linear between its mesh points, and what it leads to."""

    mesh: Array
    u: Array
    objective: float
    size: float  # of the objective's parts, without sign
    positive: Mask  # the states that were followed as such to the end
    solution: _Solution

    def at(self, times: Array, log: Mask | bool = False) -> Array:
        """One row for each time, of the states or their logarithms."""
        v = self.solution(times, np.r_[log | np.zeros_like(self.positive), False])[:, :-1]
        return np.where(self.positive & ~np.asarray(log), v.clip(0), v)


def replay(system: ControlSystem, mesh: Array, u: Array, rough: bool = False) -> Replay:
    """Integrate the states and the running objective, or raise Stopped.

    A rough run is a first guess only, and is given up once a floored state is negative.
    """
    sizes = system.sizes(u[np.abs(u).argmax(axis=0), range(u.shape[1])])
    run, peaks = _Stepper(system, sizes, rough).run(mesh, u)
    oversized = (peaks > 0) & (peaks < sizes / _OVERSIZED) & ~np.r_[run.positive, False]
    if oversized.any():
        with suppress(Stopped):  # as when the peak was mere rounding
            sizes = np.where(oversized, sizes / _OVERSIZED, sizes)
            return _Stepper(system, sizes, rough).run(mesh, u)[0]
    return run


class _Stepper:
    """The method of steps. y is the states and the objective so far, in the coordinates `log`."""

    def __init__(self, system: ControlSystem, sizes: Array, rough: bool) -> None:
        self.system, self.sizes, self.rough = system, sizes, rough
        self.tolerance, self.stiff = 1e-5 if rough else 1e-10, False
        self.y, self.log = np.r_[system.x0, 0.0], np.zeros(len(sizes), bool)
        self.positive, self.fed = np.r_[system.positive, False], np.r_[system.fed, False]
        self.peaks, self.solution = np.abs(self.y), _Solution(0.0, self.y, self.log)
        self.shortest = min((lag for _, lag in system.lags), default=math.inf)

    def run(self, mesh: Array, u: Array) -> tuple[Replay, Array]:
        """Legs end at corners and breakpoints, and within the shortest delay unless it is tiny."""
        system, end = self.system, self.system.horizon
        longest = max(self.shortest, end / (50 if self.rough else 100))
        legs = merged(mesh, system.breakpoints, SAME_TIME * end)
        legs = subdivide(legs, np.ceil(np.diff(legs) / longest - 1e-9).clip(1).astype(int))
        controls = resampled(legs, mesh, u)
        for a, b, ua, ub in zip(
            legs.tolist(), legs[1:].tolist(), controls, controls[1:], strict=False
        ):
            self.line = (a, ua, (ub - ua) / (b - a))
            while a < b:
                a = self._leg(a, b)
            if self.rough and (self.y[:-1] < 0)[system.floored & ~self.log[:-1]].any():
                raise Stopped(b, self.y, out_of_steps=False)
        past = [self.solution.one(end - lag, i, self.log[i]) for i, lag in system.lags]
        terminal = system.formulas(self.log[:-1]).terminal
        (last,) = terminal(end, np.r_[self.y[:-1], past, u[-1]], system.p)
        if not np.isfinite(last + self.peaks.sum()):
            raise Stopped(end, self.y, out_of_steps=False)
        totals = float(self.y[-1] + last), float(self.peaks[-1] + abs(last))
        return Replay(mesh, u, *totals, self.positive[:-1], self.solution), self.peaks

    def _rates(self, a: float, b: float, log: Mask, draft: _Solution | None = None) -> Rates:
        """The rates in the time since a. A delay that reaches into the leg looks at the draft."""
        running = self.system.formulas(log[:-1]).running.bound(self.system.p)
        origin, u, slope = self.line
        inset = min(2e-14 * b, (b - a) / 2)  # a jump in t belongs to one side only

        def delayed(t: float, y: Array, i: int, lag: float) -> float:
            if t - lag <= a + 1e-8 * lag:
                return self.solution.one(t - lag, i, log[i])
            change = draft.one(t - lag, i, log[i]) - draft.one(t, i, log[i]) if draft else 0
            return float(y[i] + change)

        def rates(s: float, y: Array) -> list[float]:
            t = min(max(a + float(s), a + inset), b - inset)
            past = [delayed(t, y, i, lag) for i, lag in self.system.lags]
            return running(t, np.concatenate([y[:-1], past, u + slope * (a - origin + s)]))

        return rates

    def _leg(self, a: float, b: float) -> float:
        """Advance from a towards b in the coordinates that suit, and give the time reached."""
        x, inflow = recoded(self.y, self.log, False), np.zeros(len(self.y))
        if (self.positive & self.fed).any():
            rates = self._rates(a, b, np.zeros_like(self.log))
            found = np.array([rates(0, x), rates(b - a, x)])
            inflow = (b - a) * np.where(found < UNDEFINED, found, 0).max(axis=0) * self.fed
        log = self.positive & (self.log | (x > 0)) & (inflow <= np.maximum(_FLOOD * x, 1e-280))
        least = np.maximum(x, _TRACE * inflow)
        least = np.where(least > 1e-280, least, _TRACE * self.sizes)
        while True:
            scale = np.where(self.positive, least, np.maximum(self.sizes, self.peaks) / 100)
            try:
                return self._iterated(a, b, log, self.tolerance * np.where(log, 1, scale))
            except Stopped as stop:
                if stop.out_of_steps or not (log & self.fed).any():
                    raise
                speeds = np.array(self._rates(a, b, log)(stop.time - a, stop.u))
                fastest = np.where(log & self.fed, np.abs(speeds), -1).argmax()
                log = log & (np.arange(len(log)) != fastest)
                self.positive[fastest] = speeds[fastest] > 0  # or else it is crossing zero

    def _iterated(self, a: float, b: float, log: Mask, atol: Array) -> float:
        """Take a leg. A delay that reaches into it is iterated to a fixed point."""
        once, draft = self.rough or b - a <= self.shortest * (1 + 1e-8), None
        y = start = recoded(self.y, self.log, log)
        for _ in range(_PASSES):
            before, rates = y, self._rates(a, b, log, draft)
            draft, values = self._integrate(rates, a, b, start, log, atol)
            y = values[-1]
            if once or np.allclose(y, before, 10 * self.tolerance * ~log, 10 * atol):
                self.solution.ends += draft.ends[1:]
                self.solution.steps += draft.steps[1:]
                self.positive &= log | (values.min(axis=0) >= -_FLOOD * atol)
                self.y, self.log = np.where(self.positive & ~log, y.clip(0), y), log
                self.peaks = np.fmax(self.peaks, abs(recoded(values, log, False)).max(axis=0))
                return draft.ends[-1]
        if (b - a) / self.shortest > _EXPLICIT_STEPS:
            raise Stopped(a, start, out_of_steps=True)
        for end in np.linspace(a, b, math.ceil((b - a) / self.shortest) + 1)[1:].tolist():
            while a < end:  # the delay is too strong to iterate, so step by it
                a = self._leg(a, end)
        return b

    def _integrate(
        self, rates: Rates, a: float, b: float, y: Array, log: Mask, atol: Array
    ) -> tuple[_Solution, Array]:
        """The steps and their end points, up to b or until a waking state sinks again."""
        rtol = np.where(log, self.tolerance / 1000, self.tolerance)
        method: Callable[..., Iterator[Any]] = lsoda.steps if self.stiff else _explicit_steps
        leg, values, top = _Solution(a, y, log), [y], y
        waking = np.flatnonzero(self.positive & ~log)
        for solver in method(rates, y, b - a, rtol, atol):
            arrived = solver.status == "finished"
            leg.ends.append(b if arrived else a + solver.t)
            leg.steps.append((a, solver.dense_output(), log))
            values.append(solver.y)
            if len(waking):
                top = np.maximum(top, solver.y)
                arrived |= ((top > _FLOOD * atol) & (solver.y < top / _FLOOD))[waking].any()
            if arrived:
                return leg, np.array(values)
            if len(values) > (_STIFF_STEPS if self.stiff else _EXPLICIT_STEPS):
                if self.stiff:
                    raise Stopped(leg.ends[-1], solver.y, out_of_steps=True)
                self.stiff = True
                return self._integrate(rates, a, b, y, log, atol)
        raise Stopped(leg.ends[-1], values[-1], out_of_steps=False)


def _explicit_steps(rates: Rates, y: Array, span: float, rtol: Array, atol: Array) -> Iterator[Any]:
    """As `lsoda.steps`, by a one-step method: it crosses most legs at once, with no start-up."""
    solver = DOP853(rates, 0.0, y, span, rtol=rtol, atol=atol, first_step=span)
    while solver.status == "running" and solver.f[0] != UNDEFINED:
        solver.step()
        if solver.status != "failed":
            yield solver

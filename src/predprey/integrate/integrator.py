"""Integrate ordinary equations in given coordinates, and choose between heyoka and scipy.

The Taylor method is tried first where the rates allow it. It is explicit, so a run that it finds
stiff, or cannot finish, is repeated by LSODA.
"""

import logging
from collections.abc import Callable
from itertools import compress

import numpy as np
import sympy

from predprey.integrate.step_limits import monitor
from predprey.integrate.step_limits.forcing import critical_times_of
from predprey.integrate.step_limits.recovery import wave_monitor
from predprey.integrate.steppers import lsoda, taylor
from predprey.integrate.trajectory import LARGE_LOGARITHM, Event, Segment, Settings, Stopped
from predprey.model.model import Model
from predprey.numerics.arrays import Array, floats
from predprey.systems.coordinates import Coordinates
from predprey.systems.vector_field import UNDEFINED, Rates, VectorField

logger = logging.getLogger(__name__)

# The least value of a plain state, in its unit, that keeps the full relative accuracy.
SMALL = 1e-3
_TRIAL_STEPS = 100_000  # a tenth of a second of heyoka, after which we look for stiffness
_LEAST_FORCED_STEPS = 2000  # of LSODA under forcing, whose small changes its long steps would blur
_JUMP_MARGIN = 2e-14  # as a share of the time; it exceeds the rounding error of a jump's time

# Rounding is taken to limit LSODA if it barely moves in many steps, although each of them spans a
# great many of the fastest time scales. The three numbers are chosen by trial.
_STEPS_BETWEEN_REVIEWS = 20_000
_LEAST_PROGRESS = 3  # of some coordinate in that many steps
_VERY_STIFF = 1e6  # fastest time scales in one step


class RoundingLimited(Stopped):
    """LSODA barely advances, because it takes rounding error for its own error.

    That happens in logarithms, where fast flows that balance each other leave a noisy rate.
    """


class Integrator:
    """Integrates the segments of one run of length `span`.

    From one segment to the next it keeps its choice of `backend`, and the `budget` of steps that
    is left for scipy. `tangents` is a function such as `with_frame`, which gives the field further
    coordinates. These follow the model's own.
    """

    def __init__(
        self,
        model: Model,
        span: float,
        settings: Settings,
        tangents: Callable[[VectorField], VectorField] | None = None,
    ) -> None:
        self.p = floats(model.parameters)
        self.settings = settings
        self.tangents = tangents
        self.forced = not model.is_autonomous
        self.critical_times = critical_times_of(model, span)
        self.longest_step = settings.max_step
        if self.forced:
            self.longest_step = min(settings.max_step, span / _LEAST_FORCED_STEPS)
        self.backend = settings.backend
        self.budget = settings.max_steps

    def advance(
        self,
        coordinates: Coordinates,
        t: float,
        u: Array,
        times: Array,
        time_scale: float,
        event: Event | None = None,
    ) -> Segment:
        """Return one segment from u at t towards the last of the output `times`.

        `time_scale` is the fastest time scale at u. The segment ends after a step at which `event`
        holds. On scipy it also ends at the next critical time of the forcing. heyoka's monitor
        function sees the pulses, so it stops there only if there is an event to look out for.
        """
        stops = self.critical_times.stops
        next_stop = float(stops[stops > t].min(initial=times[-1]))
        if not taylor.suits(coordinates.field, self.p):
            self.backend = "scipy"
        segment = None
        while segment is None:  # until a back end sees it through
            end = next_stop if event or self.backend == "scipy" else times[-1]
            outputs = times[times <= end]
            grid = np.union1d([t, end], outputs)
            if self.backend == "scipy":
                segment = self._by_lsoda(coordinates, u, grid, event)
            else:
                segment = self._by_taylor(coordinates, u, grid, time_scale, event)
        return segment._replace(values=segment.values[:, 1 : len(outputs) + 1])

    def _field(self, coordinates: Coordinates) -> VectorField:
        """Return the field to integrate, with the tangent dynamics if they are wanted."""
        return self.tangents(coordinates.field) if self.tangents else coordinates.field

    def _by_taylor(
        self,
        coordinates: Coordinates,
        u: Array,
        times: Array,
        time_scale: float,
        event: Event | None,
    ) -> Segment | None:
        """Return heyoka's segment, or None after choosing the back end that is to try again.

        That is scipy, or heyoka with the whole budget if only its trial steps have run out.
        """
        field, log, settings = coordinates.field, tuple(coordinates.log), self.settings
        if self.backend == "auto":
            settings = settings._replace(max_steps=min(settings.max_steps, _TRIAL_STEPS))
        recoveries = map(wave_monitor, compress(field.u, log))
        monitors = sympy.Add(*recoveries, monitor.series_monitor(field, log))
        try:
            return taylor.integrate(
                self._field(coordinates), monitors, self.p, u, times, time_scale, settings, event
            )
        except Stopped as stop:
            if stop.out_of_steps and self.backend == "heyoka":
                raise
            jacobian = field.jacobian(stop.time, stop.u[: len(field.u)], self.p)
            stiff = _is_stiff(jacobian, (stop.time - times[0]) / settings.max_steps)
            # Stiffness can also overflow a series, so scipy has the last word on a blow-up.
            self.backend = "scipy" if stiff or not stop.out_of_steps else "heyoka"
            logger.debug(
                "heyoka %s at t = %.6g, where the run is %s: starting again with %s",
                "used up its trial steps" if stop.out_of_steps else "overflowed",
                stop.time,
                "stiff" if stiff else "not stiff",
                self.backend,
            )
            return None

    def _by_lsoda(
        self, coordinates: Coordinates, u: Array, times: Array, event: Event | None
    ) -> Segment:
        """Return scipy's segment. Its own time starts from 0, so that a first step can be tiny."""
        n = len(u)
        start, end = float(times[0]), float(times[-1])
        span = end - start
        rates = self._field(coordinates).bound(self.p)
        rtol, atol = self._tolerances(coordinates, n)
        pulses = monitor.pulse_monitor(
            coordinates.field, tuple(coordinates.log), kinks=self.settings.slow_at_kinks
        )
        if pulses:  # the monitor's integral is one more coordinate
            rates = _with_monitor(rates, pulses, self.p, end)
            u = np.r_[u, 0]
            rtol, atol = np.r_[rtol, lsoda.TIGHTEST], np.r_[atol, monitor.TOLERANCE]
        if self.forced:
            margin = _JUMP_MARGIN * end if len(self.critical_times.jumps) else 0.0
            rates = _from_time_zero(rates, start, end, margin)

        due = np.r_[times - start, np.inf]  # the output times, of which `done` have been passed
        columns, done = [u[:, None]], 1
        reached = 0.0
        last_review = reached, u
        for solver in lsoda.steps(rates, u, span, rtol, atol, self.longest_step):
            reached, u = solver.t, solver.y
            self.budget -= 1
            if self.budget < 0:
                raise Stopped(start + reached, u, out_of_steps=True)
            if self.budget % _STEPS_BETWEEN_REVIEWS == 0:
                if self._is_rounding_limited(coordinates, start, last_review, (reached, u)):
                    raise RoundingLimited(start + reached, u, out_of_steps=True)
                last_review = reached, u
            if reached >= due[done]:
                passed = int(np.searchsorted(due, reached, side="right"))
                columns.append(solver.dense_output()(due[done:passed]))
                done = passed
            if event and reached < span and event(u[:n]):
                return Segment(np.hstack(columns)[:n], start + reached, u[:n])
        stalled = reached < span
        return Segment(np.hstack(columns)[:n], start + reached if stalled else end, u[:n], stalled)

    def _tolerances(self, coordinates: Coordinates, count: int) -> tuple[Array, Array]:
        """Return LSODA's relative and absolute tolerances for the coordinates and any tangents."""
        log = coordinates.log
        tolerance = self.settings.tolerance or lsoda.TOLERANCE
        rtol, atol = np.full(count, tolerance), np.full(count, tolerance)
        rtol[: len(log)][log] = max(tolerance / LARGE_LOGARITHM, lsoda.TIGHTEST)
        atol[: len(log)][~log] *= SMALL
        return rtol, atol

    def _is_rounding_limited(
        self,
        coordinates: Coordinates,
        t: float,
        earlier: tuple[float, Array],
        later: tuple[float, Array],
    ) -> bool:
        """Return whether rounding held LSODA back between two reviews, each a time and a point."""
        if self.tangents or not coordinates.log.any():
            return False
        n = len(coordinates.log)
        (then, before), (now, u) = earlier, later
        mean_step = (now - then) / _STEPS_BETWEEN_REVIEWS
        barely_moves = abs(u - before)[:n].max() < _LEAST_PROGRESS
        could_step_further = 2 * mean_step < self.longest_step
        if not (barely_moves and could_step_further):
            return False
        return _is_stiff(coordinates.field.jacobian(t, u[:n], self.p), mean_step / _VERY_STIFF)


def _with_monitor(rates: Rates, pulses: VectorField, p: Array, end: float) -> Rates:
    """Return the rates with one more: the monitor function, over the time at which the run ends."""
    monitor_at, n = pulses.bound(p), len(pulses.u)

    def extended(t: float, y: Array) -> list[float]:
        (value,) = monitor_at(t, y[:n])
        return [*rates(t, y[:-1]), value / end if value < UNDEFINED else 0.0]

    return extended


def _from_time_zero(rates: Rates, start: float, end: float, margin: float) -> Rates:
    """Return the rates as a function of the time since `start`.

    The model's time stays `margin` away from both ends, so that a jump there is not seen.
    """

    def shifted(since_start: float, y: Array) -> list[float]:
        return rates(min(max(start + since_start, start + margin), end - margin), y)

    return shifted


def _is_stiff(jacobian: Array, mean_step: float) -> bool:
    """Return whether the steps are limited by a fast decaying mode, and not by accuracy."""
    if not np.isfinite(jacobian).all():
        return True
    fastest_decay = -np.linalg.eigvals(jacobian).real.min()
    return bool(fastest_decay * mean_step > 1)

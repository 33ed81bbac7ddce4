"""The map from the state at the start of one period to the state at the start of the next.

For a map, that is its own formula. For a seasonal model it is a run over one period, which is also
called the stroboscopic or Poincare map. For a pulsed model it is that run followed by the pulse, so
that a period starts just after a pulse.

Points are the columns of an array, and `p` is one set of parameters or has a column for each point.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection
from copy import copy
from functools import lru_cache, partial
from itertools import compress

import numpy as np
import sympy

from predprey.errors import InputError
from predprey.integrate.integrator import Integrator
from predprey.integrate.steppers import taylor
from predprey.integrate.tangents import with_matrices
from predprey.integrate.trajectory import Settings, Stopped
from predprey.model.model import Model
from predprey.model.parts import EVERY
from predprey.numerics.arrays import Array, Mask, floats
from predprey.systems.coordinates import Coordinates, absent_states, can_be_logarithms, on_face
from predprey.systems.scales import time_scale
from predprey.systems.tape import derivatives, record
from predprey.systems.vector_field import VectorField

logger = logging.getLogger(__name__)

# A search tries wild starts, each of which should fail soon. The budget is for one period.
_SEARCH = Settings(max_steps=50_000, slow_at_kinks=False)
# `Integrator` limits a forced step to a 2000th of its span, so this makes it a 50th of a period.
_PERIODS_IN_SPAN = 40
_DIED_OUT = 1e-250  # a smaller state is set to zero, before its reciprocal overflows


class PeriodMap(ABC):
    """The map over one period. Only the `varied` parameters may leave the model's values."""

    def __init__(self, model: Model, varied: Collection[str] = ()) -> None:
        self.model, self.varied = model, tuple(varied)
        self.p = floats(model.parameters)
        self.signed = np.isin(list(model.equations), model.signed)
        length = model.pulses[EVERY] if model.pulses else model.repeats_after
        self._period = record([length], list(model.values))

    @staticmethod
    def of(model: Model, varied: Collection[str] = ()) -> "PeriodMap":
        """Return the period map of a map, a seasonal model or a pulsed one."""
        if model.repeats_after is None:
            raise InputError(
                "the equations do not repeat from one pulse to the next, so the model has no "
                "period: it can only be simulated"
            )
        return (_Formula if model.discrete else FlowMap)(model, varied)

    def period(self, p: Array) -> float:
        """Return the length of a period at one set of parameters."""
        return float(self._period(*p)[0])

    @abstractmethod
    def absent(self, zero: Mask) -> Mask:
        """Return which of the states that are marked `zero` stay zero for ever."""

    @abstractmethod
    def image(self, x: Array, p: Array) -> Array:
        """Return the points a period later. One that cannot be computed is not finite."""

    @abstractmethod
    def linearised(self, x: Array, p: Array) -> tuple[Array, Array]:
        """Return the images, and a stack of the map's Jacobians, one for each point.

        Where some states are absent, a Jacobian is block triangular. The block that says how they
        act on the others changes no multiplier, and may be left out.
        """

    def after(self, x: Array, p: Array, count: int) -> Array:
        """Return the points after `count` periods."""
        for _ in range(count):
            x = self.image(x, p)
        return x

    def monodromy(self, x: Array, p: Array, count: int) -> tuple[Array, Array]:
        """Return the points after `count` periods, and the products of the Jacobians on the way."""
        x, product = self.linearised(x, p)
        for _ in range(count - 1):
            x, jacobians = self.linearised(x, p)
            product = jacobians @ product
        return x, product


class _Formula(PeriodMap):
    """A map that is given by formulas."""

    def __init__(self, model: Model, varied: Collection[str] = ()) -> None:
        super().__init__(model, varied)
        self.field = VectorField.of(model)

    def absent(self, zero: Mask) -> Mask:
        return absent_states(self.model, zero, self.varied)

    def image(self, x: Array, p: Array) -> Array:
        return self.field(0.0, x, p)

    def linearised(self, x: Array, p: Array) -> tuple[Array, Array]:
        image, jacobians, _ = self.field.linearise(0.0, x, p)
        return image, jacobians.transpose(2, 0, 1)


class FlowMap(PeriodMap):
    """A run over one period, followed by any pulse. Populations are integrated as logarithms."""

    def __init__(
        self, model: Model, varied: Collection[str] = (), settings: Settings = _SEARCH
    ) -> None:
        super().__init__(model, varied)
        self.settings = settings
        jumps = {x.name: model.pulses.get(x.name, x) for x in model.states}
        self.pulse = _Formula(Model(jumps, model.parameters, discrete=True), varied)
        self.field = VectorField.of(model)
        self._may_be_logarithm = can_be_logarithms(model)
        # Each of these is slow, and is asked for again and again with the same few arguments.
        self._coordinates = lru_cache(maxsize=None)(self._coordinates_for)
        self._integrator = lru_cache(maxsize=8)(self._integrator_at)

    def absent(self, zero: Mask) -> Mask:
        """Return which of the states that are marked `zero` are fed by neither flow nor pulse."""
        absent = self.pulse.absent(absent_states(self.model, zero, self.varied))
        return absent if (absent == zero).all() else self.absent(absent)

    def image(self, x: Array, p: Array) -> Array:
        """Return the points a period later. One that cannot be computed is NaN."""
        return self.pulse.image(self._each(x, p, tangents=False)[0], p)

    def linearised(self, x: Array, p: Array) -> tuple[Array, Array]:
        """Return the images and the Jacobians, from the variational equations along each run."""
        ends, flow_jacobians = self._each(x, p, tangents=True)
        image, pulse_jacobians = self.pulse.linearised(ends, p)
        return image, pulse_jacobians @ flow_jacobians

    def run(self, x: Array, p: Array, t: float, times: Array) -> Array:
        """Return the states at some later times, of the run from x at t. There is no pulse.

        Raises Stopped if the run cannot be finished.
        """
        coordinates = self._coordinates(tuple(np.sign(x)))
        if not coordinates.present.any():
            return np.zeros((len(x), len(times)))
        return coordinates.decode(self._advance(coordinates, x, p, t, times, tangents=False))

    def _each(self, x: Array, p: Array, tangents: bool) -> tuple[Array, Array]:
        """Return the end of each point's run over one period and, if wanted, its Jacobian."""
        n, count = x.shape
        x = np.where(abs(x) < _DIED_OUT, 0.0, x)
        ends, jacobians = np.full(x.shape, np.nan), np.full((count, n, n), np.nan)
        for i in np.flatnonzero(np.isfinite(x).all(axis=0)):
            own = p[:, i] if p.ndim > 1 else p
            if not (period := self.period(own)) > 0:
                continue
            try:
                if tangents:
                    ends[:, i], jacobians[i] = self._run_with_tangents(x[:, i], own, period)
                else:
                    ends[:, i] = self.run(x[:, i], own, 0.0, np.array([period]))[:, 0]
            except Stopped:
                continue  # the caller sees NaN; a search meets this too often to trace it
        return ends, jacobians

    def _run_with_tangents(self, x: Array, p: Array, period: float) -> tuple[Array, Array]:
        """Return the end of one run, and its derivatives with respect to the start."""
        coordinates = self._coordinates(tuple(np.sign(x)))
        present, size = coordinates.present, int(coordinates.present.sum())
        y = self._advance(coordinates, x, p, 0.0, np.array([period]), tangents=True)[:, 0]
        u, own, of_absent = np.split(y, [size, size + size**2])
        end = coordinates.decode(u)
        # A change of a logarithm is a relative change of its state.
        before, after = (np.where(coordinates.log, z[present], 1.0) for z in (x, end))
        jacobian = np.zeros((len(x), len(x)))
        jacobian[np.ix_(present, present)] = own.reshape(size, size) * np.outer(after, 1 / before)
        jacobian[np.ix_(~present, ~present)] = of_absent.reshape(len(x) - size, len(x) - size)
        return end, jacobian

    def _advance(
        self, coordinates: Coordinates, x: Array, p: Array, t: float, times: Array, tangents: bool
    ) -> Array:
        """Return the coordinates at the times, followed by any tangents, with a column for each."""
        # Only a switch in the forcing makes the integrator depend on the parameters' values.
        values = () if self.model.is_smooth or self.model.is_autonomous else tuple(p)
        period = self.period(p)
        integrator = copy(self._integrator(values, int(times[-1] / period / _PERIODS_IN_SPAN)))
        integrator.p, y = p, coordinates.encode(x)
        if tangents:
            layout = (tuple(coordinates.present), tuple(coordinates.log))
            integrator.tangents = partial(_with_tangents, self.field, *layout)
            if not coordinates.present.all() and not taylor.suits(self.field, p):
                integrator.backend = "scipy"  # it looks only at the rates of the states present
            y = np.r_[y, np.eye(len(y)).ravel(), np.eye(len(x) - len(y)).ravel()]
        fastest = time_scale(self.field, t, x, p, period)
        columns = []
        while t < times[-1]:  # scipy stops at each switch of the forcing
            segment = integrator.advance(coordinates, t, y, times[times > t], fastest)
            if segment.stalled:
                raise Stopped(segment.t, segment.u, out_of_steps=False)
            columns.append(segment.values)
            t, y = segment.t, segment.u
        return np.hstack(columns)

    def _coordinates_for(self, signs: tuple[float, ...]) -> Coordinates:
        """Return the coordinates for a run from a start whose states have these signs."""
        present = ~absent_states(self.model, np.equal(signs, 0), self.varied)
        log = self._may_be_logarithm & np.greater(signs, 0)
        return Coordinates.of(self.model, log, present=present, varied=self.varied)

    def _integrator_at(self, values: tuple[float, ...], spans_before: int) -> Integrator:
        """Return an integrator that knows the forcing's switches, up to the end of this span."""
        model = self.model.set(dict(zip(self.model.parameters, values, strict=False)))
        span = _PERIODS_IN_SPAN * self.period(floats(model.parameters))
        integrator = Integrator(model, (spans_before + 1) * span, self.settings)
        integrator.longest_step = Integrator(model, span, self.settings).longest_step
        return integrator


@lru_cache(maxsize=64)
def _with_tangents(
    plain: VectorField, present: tuple[bool, ...], log: tuple[bool, ...], field: VectorField
) -> VectorField:
    """Return a field in its coordinates, with the variational equations of all the states.

    Those of the states that are present are in the coordinates. Those of the absent ones are in the
    model's own states, and describe how a few of them would grow.
    """
    own = [derivatives(field.rates, {u: sympy.S.One}) for u in field.u]
    absent = [(u, f) for u, f, here in zip(plain.u, plain.rates, present, strict=True) if not here]
    zeros = [u for u, _ in absent]
    in_states = {u: sympy.exp(u) for u in compress(field.u, log)}
    rare = [[on_face(f.diff(u), zeros).xreplace(in_states) for u in zeros] for _, f in absent]
    return with_matrices(field, [list(zip(*own, strict=True)), rare])

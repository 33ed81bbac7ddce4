"""The one entry for ordinary runs: its events and its tangents, on both back ends."""

import math

import numpy as np
import pytest

from predprey import Model
from predprey.integrate.integrator import Integrator
from predprey.integrate.tangents import with_frame
from predprey.integrate.trajectory import Settings
from predprey.systems.coordinates import Coordinates


def test_an_event_ends_a_segment_after_the_outputs_so_far(backend):
    model, times = Model({"x": "x"}), np.linspace(0.01, 50, 5000)
    integrator = Integrator(model, 50, Settings(backend))
    segment = integrator.advance(
        Coordinates.of(model), 0, np.ones(1), times, 1, lambda u: u[0] > 100
    )
    assert math.log(100) < segment.t < 10 and not segment.stalled
    assert segment.values[0] == pytest.approx(np.exp(times[times <= segment.t]), rel=1e-8)


def test_tangents_give_the_factors_of_the_flow(backend):
    model = Model({"x": "-x", "y": "x - 3*y"})
    integrator = Integrator(model, 2, Settings(backend), tangents=with_frame)
    start = np.r_[1, 1, np.eye(2).ravel(), 0, 0]
    end = integrator.advance(Coordinates.of(model), 0, start, np.array([2.0]), 1).u
    slow, fast = math.exp(-2), math.exp(-6)
    frame, stretch = np.linalg.qr([[slow, 0], [(slow - fast) / 2, fast]])
    assert end[2:6] == pytest.approx((frame * np.sign(np.diag(stretch))).ravel(), rel=1e-8)
    assert end[6:] == pytest.approx(np.log(abs(np.diag(stretch))), rel=1e-8)

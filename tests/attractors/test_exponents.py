"""Lyapunov exponents against eigenvalues, Floquet multipliers and published values."""

import math

import numpy as np
import pytest
from support import rescaled, shipped

from predprey import InputError, Model, cycles, equilibria, lyapunov_exponents

LORENZ = Model(
    {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"},
    {"r": 28},
    {"x": 1, "y": 1, "z": 1},
    signed=["x", "y"],
)


def assert_within_errors(found, truth, precision):
    for value, error, true in zip(found.exponents, found.errors, truth, strict=True):
        assert abs(value - true) <= 2 * error <= precision


def test_lorenz():
    # Sprott, Chaos and Time-Series Analysis (2003), quoted from memory.
    found = lyapunov_exponents(LORENZ, 2000)
    assert found.exponents == pytest.approx([0.9056, 0, -14.5723], abs=0.03)
    assert sum(found.exponents) == pytest.approx(-41 / 3, rel=1e-5)
    assert found.chaotic and found.dimension == pytest.approx(2.062, abs=0.003)
    assert {"exponents", "errors", "dimension"} < found.to_dict().keys()


def test_a_stable_cycle_between_chaotic_values_is_not_chaotic():
    found = lyapunov_exponents(LORENZ.set(r=160), 300)
    assert not found.chaotic and found.dimension == 1


@pytest.mark.parametrize(("b1", "chaotic"), [(3, True), (2.2, False)])
def test_a_food_chain(b1, chaotic):
    assert lyapunov_exponents(shipped("hastings_powell").set(b1=b1), 40_000).chaotic == chaotic


@pytest.mark.parametrize("backend", ["auto", "scipy"])
@pytest.mark.parametrize("unit", [1, 1e-25])
def test_a_cycle_with_deep_troughs_has_its_floquet_exponents(backend, unit, monkeypatch):
    monkeypatch.setenv("PREDPREY_BACKEND", backend)
    model = Model(
        {"x": "x*(1 - x/20) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"}, {}, {"x": 1, "y": 1}
    )
    (cycle,) = cycles(model)
    rate = math.log(min(map(abs, cycle.multipliers))) / cycle.period
    found = lyapunov_exponents(rescaled(model, {"x": unit}, unit), 8000 * unit)
    assert_within_errors(found, [0, rate / unit], 0.05 / unit)
    assert not found.chaotic


def test_a_species_that_dies_out_gives_its_rate_and_one_that_is_absent_none():
    rates = {"x": "x*(1 - x - y)", "y": "y*(x - 1.25)", "z": "z*(5 - z)"}
    found = lyapunov_exponents(Model(rates, initial={"x": 2, "y": 1, "z": 0}), 3000)
    assert_within_errors(found, [-0.25, -1], 1e-3)
    assert found.dimension == 0 and "without z" in found.notes[0]


def test_a_start_on_an_unstable_equilibrium_is_left():
    model = shipped("rosenzweig_macarthur").set(K=6)
    (focus,) = equilibria(model).interior
    found = lyapunov_exponents(model.start(focus.state), 5000)
    assert focus.stability == "unstable" and found.dimension == 1


def test_a_slow_exponent_beside_a_very_fast_one():
    model = Model({"x": "x*(1 - x) - y/10", "y": "1e6*(x - y)"}, initial={"x": 0.5, "y": 0})
    found = lyapunov_exponents(model, 200)
    assert found.exponents == pytest.approx([-0.9, -1e6], rel=1e-3) and found.dimension == 0


@pytest.mark.parametrize(("rate", "start"), [("-1e-4*x*y", 1), ("y*(x/100 - y)", 1e-200)])
def test_a_run_that_is_still_on_its_way_says_so(rate, start):
    model = Model({"x": "x*(1 - x)", "y": rate}, initial={"x": 0.5, "y": start})
    assert "not settled, as y keeps" in lyapunov_exponents(model, 2000).notes[0]
    assert not lyapunov_exponents(model, 1e6).notes


def test_a_forced_model():
    found = lyapunov_exponents(Model({"x": "x*(2 + 3*sin(t) - x)"}, initial={"x": 1}), 3000)
    assert_within_errors(found, [-2], 0.1)


@pytest.mark.parametrize(
    ("rate", "start", "message"),
    [("-x(t - 1)", 1, "without delays"), ("heav(1 - x) - x", 1, "jump"), ("x", 0, "origin")],
)
def test_refusals(rate, start, message):
    with pytest.raises(InputError, match=message):
        lyapunov_exponents(Model({"x": rate}, initial={"x": start}), 10)


def test_a_frequency_that_grazes_fixation_has_the_exponents_of_its_cycle():
    rates = {
        "S": "0.02*(1 - x - S) - 365*S*I",
        "I": "365*S*I - 36.52*I",
        "x": "3*x*(1 - x)*(5000*I - 1)",
    }
    model = Model(rates, initial={"S": 0.11, "I": 1e-4, "x": 0.5})
    (cycle,), found = cycles(model), lyapunov_exponents(model, 3000)
    floquet = np.real(cycle.log_multipliers) / cycle.period
    assert (abs(found.exponents - floquet) < found.errors).all() and not found.chaotic

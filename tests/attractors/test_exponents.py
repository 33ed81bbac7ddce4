"""Lyapunov exponents against eigenvalues, Floquet multipliers and published values."""

import math

import numpy as np
import pytest
from support import rescaled, shipped

from predprey import ComputationError, InputError, Model, cycles, equilibria, lyapunov_exponents
from predprey.attractors import exponents

LORENZ = Model(
    {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z"},
    {"r": 28},
    {"x": 1, "y": 1, "z": 1},
    signed=["x", "y"],
)


MAY_LEONARD = Model(
    {"x": "x*(1 - x - a*y - b*z)", "y": "y*(1 - b*x - y - a*z)", "z": "z*(1 - a*x - b*y - z)"},
    {"a": 0.8, "b": 1.3},
    {"x": 0.6, "y": 0.6, "z": 0.1},
)


def assert_within_errors(found, truth, precision):
    for value, error, true in zip(found.exponents, found.errors, truth, strict=True):
        assert abs(value - true) <= 2 * error <= precision


def test_lorenz():
    # The widely quoted exponents of the Lorenz attractor. Their sum must be the trace, -41/3.
    found = lyapunov_exponents(LORENZ, 2000)
    assert found.exponents == pytest.approx([0.9056, 0, -14.5723], abs=0.03)
    assert sum(found.exponents) == pytest.approx(-41 / 3, rel=1e-5)
    assert found.mean_trace == pytest.approx(-41 / 3)
    assert found.chaotic and found.dimension == pytest.approx(2.062, abs=0.003)
    assert {"exponents", "errors", "dimension"} < found.to_dict().keys()


def test_a_stable_cycle_between_chaotic_values_is_not_chaotic():
    found = lyapunov_exponents(LORENZ.set(r=160), 300)
    assert not found.chaotic and found.dimension == 1


@pytest.mark.parametrize(("b1", "chaotic"), [(3, True), (2.2, False)])
def test_a_food_chain(b1, chaotic):
    assert lyapunov_exponents(shipped("hastings_powell").set(b1=b1), 40_000).chaotic == chaotic


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["auto", "scipy"])
def test_a_heteroclinic_cycle_is_not_chaotic(backend, monkeypatch):
    # On the cycle log(x y z) falls at the rate a + b - 2, and each saddle has the trace 1 - a - b.
    monkeypatch.setenv("PREDPREY_BACKEND", backend)
    found = lyapunov_exponents(MAY_LEONARD)
    assert found.exponents == pytest.approx([0, -0.1, -1], abs=0.01)
    assert found.exponents[0] <= 0 and found.mean_trace == pytest.approx(-1.1, abs=0.002)
    assert found.chaotic is False and found.dimension == 1
    assert "heteroclinic" in found.notes[0]


def test_a_species_that_dies_out_beside_a_heteroclinic_cycle_gives_its_rate(monkeypatch):
    monkeypatch.setenv("PREDPREY_BACKEND", "scipy")  # which needs no compiling
    rates = {**MAY_LEONARD.equations, "w": "w*(x + y + z - 1.5)"}
    found = lyapunov_exponents(
        Model(rates, MAY_LEONARD.parameters, {**MAY_LEONARD.initial, "w": 1})
    )
    assert found.exponents == pytest.approx([0, -0.1, -0.5, -1], abs=0.01)


def test_a_stable_focus_beside_the_heteroclinic_cycle_has_its_eigenvalues():
    found = lyapunov_exponents(MAY_LEONARD.set(b=1.1), 5000)
    assert_within_errors(found, [-0.05 / 2.9, -0.05 / 2.9, -1], 1e-3)
    assert found.chaotic is False and not found.notes


def test_exponents_that_miss_the_mean_trace_give_no_verdict():
    # The run waits at a saddle while y rises from 1e-200, which shows as 0 and not as 0.01.
    model = Model({"x": "x*(1 - x)", "y": "y*(x/100 - y)"}, initial={"x": 0.5, "y": 1e-200})
    found = lyapunov_exponents(model, 2000)
    assert found.mean_trace == pytest.approx(-0.99) and sum(found.exponents) == pytest.approx(-1)
    assert found.chaotic is None and found.to_dict()["dimension"] is None
    assert "undecided" in str(found) and "mean trace" in found.notes[-1]


@pytest.mark.parametrize(
    "rates",
    [
        {"x": "x*(1 - x)*(1 - 2*y)", "y": "y*(1 - y)*(1 - 2*z)", "z": "z*(1 - z)*(1 - 2*x)"},
        {
            "x": "x*(y - 2*(1 - x - y) + x*y + (x + y)*(1 - x - y))",
            "y": "y*(1 - x - y - 2*x + x*y + (x + y)*(1 - x - y))",
        },
    ],
    ids=["matching pennies", "rock, paper, scissors"],
)
def test_a_heteroclinic_cycle_of_frequencies_is_refused(rates, monkeypatch):
    monkeypatch.setenv("PREDPREY_BACKEND", "scipy")
    start = dict(zip(rates, [0.6, 0.3, 0.1], strict=False))
    with pytest.raises(ComputationError, match="heteroclinic"):
        lyapunov_exponents(Model(rates, initial=start), 1000)


@pytest.mark.slow
def test_chaos_with_kinks():
    # Chua's circuit. The values are from an independent calculation.
    circuit = Model(
        {"x": "9*(y - 2/7*x + 3/14*(abs(x + 1) - abs(x - 1)))", "y": "x - y + z", "z": "-100/7*y"},
        initial={"x": 0, "y": 0, "z": 0.6},
        signed=["x", "y", "z"],
    )
    found = lyapunov_exponents(circuit, 600)
    assert found.exponents == pytest.approx([0.328, 0, -2.514], abs=0.2) and found.chaotic
    assert exponents._default_span(circuit) == 2000  # a tenth of what heyoka would be given

"""Seasonal and pulsed models, against closed forms and separate calculations with scipy."""

import math

import numpy as np
import pytest
from kinds_of_model import PEST_CONTROL, PULSED_HARVEST, SEASONAL_CAPACITY, SEASONAL_SEIR
from scipy.integrate import solve_ivp

import predprey as pp


def logistic(x, t):
    return x * math.exp(t) / (1 + x * math.expm1(t))


@pytest.mark.parametrize("backend", ["auto", "scipy"])
def test_a_run_lands_on_each_pulse(backend):
    x, expected = 0.1, [0.1]
    for _ in range(7):
        expected += [logistic(x, 0.05), x := 0.6 * logistic(x, 0.1)]
    run = pp.simulate(PULSED_HARVEST.set(T=0.1), 0.7, points=15, backend=backend)
    assert run["x"] == pytest.approx(expected, rel=1e-8)


def test_pulses_between_the_output_times_count_and_can_bring_a_species_in():
    run = pp.simulate(PEST_CONTROL.start(x=0, y=0), 5, points=2)
    assert run.end == pytest.approx({"x": 0, "y": (0.9 * math.exp(-0.6) + 1) * math.exp(-0.3)})


def test_pulses_out_of_step_with_the_seasons_can_only_be_simulated():
    model = pp.Model({"x": "cos(t)"}, initial={"x": 1}, pulses={"every": 1, "x": "x/2"})
    expected = ((1 + math.sin(1)) / 2 + math.sin(2) - math.sin(1)) / 2
    assert pp.simulate(model, 2).end["x"] == pytest.approx(expected)
    with pytest.raises(pp.InputError, match="can only be simulated"):
        pp.cycles(model)


def test_a_pulsed_harvest_in_closed_form():
    extinct, stock = pp.cycles(PULSED_HARVEST, longest=1)
    growth = 0.6 * math.e
    assert extinct.multipliers == pytest.approx([growth])
    assert stock.multipliers == pytest.approx([1 / growth])
    after = (growth - 1) / (math.e - 1)
    assert (stock.state["x"], stock.min["x"], stock.max["x"]) == pytest.approx(
        (after, after, after / 0.6)
    )
    (threshold,) = pp.thresholds(PULSED_HARVEST)
    assert (threshold.R0, threshold.rate) == pytest.approx((-1 / math.log(0.6), math.log(growth)))


@pytest.mark.slow
def test_the_cycle_without_pests_and_its_bifurcation_in_the_period():
    (cycle,) = pp.cycles(PEST_CONTROL)
    assert cycle.state == pytest.approx({"x": 0, "y": 1.9760131})
    assert cycle.multipliers == pytest.approx([0.4939305, 0.3027068], abs=1e-7)
    (point,) = pp.bifurcations(PEST_CONTROL, "T", 1, 6)
    assert (point.kind, point.criticality) == ("transcritical", "forward")
    assert point.value == pytest.approx(3.3766713, abs=1e-7)
    exponents = pp.lyapunov_exponents(PEST_CONTROL)
    assert exponents.exponents == pytest.approx(np.log([0.4939305, 0.3027068]) / 2, abs=1e-3)
    assert not exponents.chaotic


@pytest.mark.slow
def test_a_seasonal_solution_and_its_period_doubling():
    (cycle,) = pp.cycles(SEASONAL_CAPACITY).stable
    assert list(cycle.state.values()) == pytest.approx([0.9422305, 1.3051412], abs=1e-7)
    assert cycle.multipliers == pytest.approx([-0.959794, -0.884927], abs=1e-6)
    (flip,) = pp.bifurcations(SEASONAL_CAPACITY, "e", 0, 0.3).of_kind("period-doubling")
    assert flip.value == pytest.approx(0.1255038, abs=1e-7)


@pytest.mark.slow
def test_a_subharmonic_closes_in_a_separate_run():
    (cycle,) = pp.cycles(SEASONAL_CAPACITY.set(e=0.2)).stable
    assert cycle.period == 16

    def rates(t, z):
        x, y = z
        capacity = 2.9 * (1 + 0.2 * math.sin(math.pi * t / 4))
        return [x * (1 - x / capacity) - x * y / (1 + x), y * (x / (1 + x) - 0.5)]

    start, times = list(cycle.state.values()), np.linspace(0, 16, 16001)
    path = solve_ivp(rates, (0, 16), start, "DOP853", times, rtol=1e-11, atol=1e-13).y
    assert path[:, -1] == pytest.approx(start, rel=1e-7)
    assert list(cycle.max.values()) == pytest.approx(path.max(axis=1), rel=1e-6)
    assert list(cycle.min.values()) == pytest.approx(path.min(axis=1), rel=1e-6)
    found = pp.orbit_diagram(SEASONAL_CAPACITY, "e", 0.05, 0.2, values=2)
    assert found.behaviour == ("period 1", "period 2")


@pytest.mark.slow
def test_the_periodic_R0_is_not_the_averaged_one():
    (seasonal,) = pp.thresholds(SEASONAL_SEIR)
    assert pytest.approx(0.9694315, abs=1e-7) == seasonal.R0 and seasonal.invades is False
    (averaged,) = pp.thresholds(SEASONAL_SEIR.set(e=0))
    assert pytest.approx(1.0395782, abs=1e-7) == averaged.R0 and averaged.invades
    (named,) = pp.thresholds(SEASONAL_SEIR, {"E": "b*(1 + e*cos(2*pi*t))*S*I"})
    assert pytest.approx(seasonal.R0) == named.R0


@pytest.mark.slow
def test_a_season_that_switches_on_and_off():
    model = pp.Model(
        {"x": "x*(r*heav(s - mod(t, 1)) - d - x)"}, {"r": 2, "d": 0.5, "s": 0.5}, {"x": 1}
    )
    (point,) = pp.bifurcations(model, "s", 0.1, 0.6)
    assert (point.kind, point.value) == ("transcritical", pytest.approx(0.25, abs=1e-7))
    assert pytest.approx(2) == pp.thresholds(model)[0].R0

"""The sentences and formulas with which a report opens."""

import re
from dataclasses import replace

import numpy as np
import pytest

import predprey as pp
from predprey import Model

# Fear, stage structure and two delays, after Kong and Shao (2023).
FEAR = Model(
    {
        "P1": "r*P1/(1+k*f*P3(t-tau1)) - d1*P1 - c1*P1^2 - b2*P1*P3/((1+b1*P1)*(1+k*b3*P3))",
        "P2": "eta*b2*P1*P3/((1+b1*P1)*(1+k*b3*P3)) - (d2+c2)*P2",
        "P3": "c2*P2(t-tau2) - d3*P3 - c3*P3^2",
    },
    dict.fromkeys(["d1", "d2", "d3", "c1", "c2", "c3", "b3"], 0.1)
    | dict.fromkeys(["r", "k", "f", "b1", "b2", "eta", "tau1", "tau2"], 1),
)
LORENZ = Model(
    {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8*z/3"},
    {"rho": 28},
    {"x": 1, "y": 1, "z": 1},
    signed=["x", "y", "z"],
)


def said(model, **options):
    return " ".join(str(pp.overview(model, **options)).split())


def test_an_epidemic_gets_its_attractor_its_number_and_its_trough():
    rates = {"S": "m*(1 - S) - b*S*I", "E": "b*S*I - (m + s)*E", "I": "s*E - (m + g)*I"}
    values, start = {"m": 0.02, "b": 500, "s": 100, "g": 120}, {"S": 0.998, "E": 0.001, "I": 0.001}
    found = pp.overview(Model(rates, values, start))
    assert "attracts every positive start" in str(found) and found.exponents is None
    assert f"E and I can invade: the reproduction number is {5e4 / 100.02 / 120.02:.4g}" in str(
        found
    )
    assert found.troughs.keys() == {"E", "I"} and found.troughs["I"] < -165
    assert len(found.picture().axes) == 2 and abs(np.diff(found.run["S"])).max() < 0.2


def test_every_jump_of_a_relaxation_cycle_is_drawn():
    rates = {"x": "y", "y": "1000*(1 - x^2)*y - x"}
    run = pp.overview(Model(rates, {}, {"x": 2, "y": 0}, signed=["x", "y"]), until=2000).run
    # On a jump, y = 1000 (x - x^3/3 -+ 2/3), which is extreme at x = -+1.
    assert [run["y"].min(), run["y"].max()] == pytest.approx([-4000 / 3, 4000 / 3], rel=5e-3)
    assert abs(np.diff(run["x"])).max() < 0.21 and len(run.t) < 10_000


@pytest.mark.parametrize("when", [200, 54321.7])
def test_the_run_goes_past_a_late_pulse_and_shows_it(when):
    found = pp.overview(Model({"x": f"100*exp(-pi*(100*(t - {when}))^2) - x"}, {}, {"x": 0}))
    assert when < found.until < 3 * when and found.run["x"].max() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("forcing", ["sin(2*pi*t/365)", "heav(sin(2*pi*t/365))", "floor(t/365)"])
def test_the_run_shows_several_seasons(forcing):
    assert 3 * 365 < pp.overview(Model({"x": f"2 + {forcing} - x"})).until < 15 * 365


def test_a_decline_is_no_trough():
    found = pp.overview(Model({"x": "-x"}))
    assert not found.troughs and len(found.picture().axes) == 1


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({"x": "x*(x - 1)*(3 - x)"}, "x = 0 and x = 3 are locally stable, so the outcome depends"),
        ({"x": "x*(1 - y)", "y": "y*(x - 1)"}, "does not decide the stability of (x, y) = (1, 1)"),
        ({"S": "-S*I", "I": "S*I - I"}, "There is a continuum of equilibria."),
        ({"x": "x*(2 + sin(t) - x)"}, "There is a stable orbit of period 6.28319"),
        ({"x": "x*(2 + exp(-t) - x)"}, "The rates depend on time"),
        ({"x": "-1"}, "There is no equilibrium. In the run below, x turns negative at t = 1."),
    ],
)
def test_each_kind_of_outcome_has_its_words(rates, words):
    assert words in said(Model(rates)) and "proved" not in said(Model(rates))


@pytest.mark.slow
def test_chaos_is_named_and_a_stable_cycle_is_not_chaos():
    assert "is chaotic" in said(LORENZ)
    rates = {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)", "z": "x - z"}
    found = pp.overview(Model(rates, signed=["x", "y", "z"]))
    assert "stable cycle, of period 6.28319" in str(found)
    assert found.exponents is not None and "chaotic" not in str(found)


def test_a_delay_is_harmless_or_has_its_critical_value():
    model = Model({"x": "1 - a*x - b*x(t - tau)"}, {"a": 1, "b": 2, "tau": 1})
    assert f"as at tau = {2 * np.pi / 3**1.5:.4g}" in said(model)
    assert "stable for every value of tau" in said(model.set(a=3))


def test_an_unconfirmed_control_is_not_called_optimal(monkeypatch):
    control = {"bounds": {"E": [0, 1]}, "horizon": 1, "goal": "maximise", "running": "E - E^2"}
    model = Model({"x": "x*(1 - x - E)"}, {"E": 0}, {"x": 0.5}, control)
    found = pp.overview(model)
    assert "The optimal control reaches an objective of 0.25." in str(found)
    failed = replace(found.control, confirmed=False)
    monkeypatch.setattr("predprey.batch.overview.optimal_control", lambda model: failed)
    assert "No control could be confirmed" in said(model) and "optimal" not in said(model)


def test_the_boundary_equilibria_stay_when_the_interior_one_is_too_large():
    found = pp.overview(FEAR)
    formulas = found.equilibrium_formulas()
    assert r"P_{1} = \frac{r - d_{1}}{c_{1}}" in formulas and "too large" in formulas
    assert r"e^{- \lambda \tau_{2}}" in found.characteristic_function()


def test_no_coefficient_is_named_like_a_parameter():
    rates = {
        "x": "x*(a1*(1 - x/c0) - e - c1*y/(H1 + x^2))",
        "y": "y*(c2*(1 - y/c3) - d + J_11*x/(H1 + x^2))",
    }
    model = Model(rates, dict.fromkeys(["a1", "c0", "c1", "c2", "c3", "d", "e", "H1", "J_11"], 1))
    found = pp.overview(model)
    text = found.equilibrium_formulas() + found.routh_hurwitz()
    defined = set(re.findall(r"\$(?:\\displaystyle )?(\w)_\{\d+\} = ", text))
    assert len(defined) == 4 and not defined & set("acHJ")


def test_the_conditions_are_minus_the_trace_and_the_determinant():
    found = pp.overview(Model({"x": "x*(3 - x - y)", "y": "y*(x - 1)"}))
    assert "| 1 | 2 | 1 | 2 |" in found.routh_hurwitz()


def test_a_long_square_root_is_shown_as_its_quadratic():
    rates = {"x": "x*(1 - x) - a*x*y/(b + x + y)", "y": "y*(y/(y + g) - y/(d + h*x))"}
    formulas = pp.overview(Model(rates, dict.fromkeys("abgdh", 1))).equilibrium_formulas()
    assert "sqrt" not in formulas and formulas.count("is a root of") == 1
    assert "It exists when $y > 0$ and $g + y > d$." in formulas

import math

import numpy as np
import pytest
from support import shipped

import predprey as pp
from predprey import Model


def one(rate, start):
    return Model({"x": rate}, initial={"x": start})


@pytest.mark.parametrize(
    ("rate", "start", "solution"),
    [
        ("x*(1 - x)", 0.1, lambda t: 1 / (1 + 9 * np.exp(-t))),
        ("x*(1 - x)", 0, lambda t: 0 * t),
        ("1 - x", 0, lambda t: 1 - np.exp(-t)),
        ("1 + x^2*0.01", 0, lambda t: 10 * np.tan(t / 10)),
        ("x*cos(t)", 2, lambda t: 2 * np.exp(np.sin(t))),
        ("-x*log(x)", 2, lambda t: 2 ** np.exp(-t)),
        ("-x", -3, lambda t: -3 * np.exp(-t)),
    ],
)
def test_closed_forms(backend, rate, start, solution):
    run = pp.simulate(one(rate, start), 10, backend=backend)
    assert run["x"] == pytest.approx(solution(run.t), rel=1e-8, abs=1e-10)


def test_a_step_does_not_leap_over_the_recovery_of_a_rare_species(backend):
    run = pp.simulate(one("x*(1 - x)", 1e-100), 230, points=2, backend=backend)
    assert run.end["x"] == pytest.approx(1 / (1 + 1e100 * math.exp(-230)), rel=1e-7)


def test_the_first_integral_of_lotka_volterra_is_kept(backend):
    model = Model({"x": "x - x*y", "y": "x*y - y"}, initial={"x": 5, "y": 0.2})
    run = pp.simulate(model, 200, backend=backend)
    assert np.ptp(run["x"] + run["y"] - np.log(run["x"] * run["y"])) < 1e-7


def test_prey_stays_positive_through_deep_troughs(backend):
    run = pp.simulate(shipped("shalan").set(a=0.5), 20000, points=40001, backend=backend)
    assert run["x"].min() == pytest.approx(3.8e-15, rel=0.01, abs=0)
    assert run["x"][2000:].max() == pytest.approx(2.22733, abs=1e-4)


@pytest.mark.parametrize(("rate", "time"), [("x^2", "1"), ("-1/x", "0.5"), ("1/(3 - x)", "2")])
def test_a_singularity_is_an_error_with_its_time(backend, rate, time):
    with pytest.raises(pp.ComputationError, match=f"t = {time}:"):
        pp.simulate(one(rate, 1), 5, backend=backend)


def test_a_spent_budget_is_an_error_with_its_time(backend):
    with pytest.raises(pp.ComputationError, match=r"budget ran out at t = \d"):
        pp.simulate(shipped("shalan").set(a=0.5), 20000, backend=backend, max_steps=100)


def test_a_root_is_not_continued_past_zero():
    run = pp.simulate(one("-sqrt(x)", 1), 5)
    assert run["x"] == pytest.approx((1 - run.t / 2).clip(0) ** 2, abs=1e-10)
    assert run.notes == ("x dies out at t = 2.",)
    with pytest.raises(pp.ComputationError, match="undefined, at t = 0.61"):
        pp.simulate(one("-1 - sqrt(x)", 1), 5)  # which is driven on through zero, at 2 - 2 log 2


def test_predators_starve_once_their_herd_is_gone():
    herd = pp.Model(
        {"x": "x*(1 - x) - sqrt(x)*y", "y": "y*(sqrt(x) - 0.3)"}, initial={"x": 1, "y": 1}
    )
    run = pp.simulate(herd, 50, points=6)
    assert not run["x"][1:].any() and np.diff(np.log(run["y"][1:])) == pytest.approx(-3)


def test_crossing_zero_is_reported_and_not_clipped(backend):
    run = pp.simulate(one("-1 - x", 1), 3, points=4, backend=backend)
    assert run.crossings == {"x": pytest.approx(math.log(2), abs=1e-7)}
    assert run.end["x"] == pytest.approx(2 * math.exp(-3) - 1)


def test_a_stiff_model_goes_to_scipy():
    run = pp.simulate(one("-1e6*(x - cos(t))", 1), 10)
    assert run.backend == "scipy"
    assert run.end["x"] == pytest.approx(math.cos(10) + 1e-6 * math.sin(10), abs=1e-9)


def test_a_model_that_is_not_smooth_goes_to_scipy():
    run = pp.simulate(one("min(1, 3 - x)", 0), 4)
    assert (run.backend, run.end["x"]) == ("scipy", pytest.approx(3 - math.exp(-2), abs=1e-8))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Model({"x": "-x"}), {}, "no initial value for x"),
        (one("1/(x - 1)", 1), {}, "undefined at the start"),
        (one("-x", 1), {"until": 0}, "end time"),
        (one("-x", 1), {"until": math.nan}, "finite"),
        (one("-x", 1), {"points": 10**9}, "points"),
        (one("-x", 1), {"start": {"y": 1}}, "not a state"),
        (one("-x", 1), {"backend": "euler"}, "backend"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(model, **{"until": 1} | options)


def test_outputs_are_reported_beside_the_states():
    model = Model({"x": "-k*x"}, {"k": 2}, {"x": 1}, outputs={"lost": "1 - x", "rate": "k"})
    run = pp.simulate(model, 1, points=2)
    assert run["lost"] == pytest.approx([0, 1 - math.exp(-2)]) and list(run.end) == ["x"]
    assert run.to_csv().splitlines()[:2] == ["t,x,lost,rate", "0.0,1.0,0.0,2.0"]
    run = pp.simulate(Model({"x": "1"}, initial={"x": 0}, outputs={"z": "1/x"}), 1, points=2)
    assert run.notes == ("z is undefined at t = 0.",)
    assert run.to_dict()["states"]["z"] == [None, pytest.approx(1)]

"""The scripts of Lyapunov functions and of the theorems of the plane: they pass, and can fail."""

import pickle

import pytest
from running_scripts import breaks, passes

import predprey as pp

DAMPED = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
HOLLING = pp.Model(
    {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(c*x/(1 + x) - d)"}, {"K": 2, "c": 1, "d": 0.5}
)
INSIDE = {"x": "d", "y": "1 - d/K"}


def winner(*rates):
    model = pp.Model(dict(zip("xyz", rates, strict=False)))
    return next(a.finding for a in pp.global_stability(model) if a.finding.holds)


def test_volterras_function_for_all_parameters():
    found = pp.lyapunov(DAMPED, pp.volterra(DAMPED, INSIDE), INSIDE, "d < K")
    text = passes(pickle.loads(pickle.dumps(found)))
    assert "(-x_star + x)**2" in text or "(-d + x)**2" in text
    breaks(text, "y*(-d + x)", "2*y*(-d + x)")
    breaks(text, "V = ", "V = x + ")


def test_an_equilibrium_without_a_formula_stays_as_symbols():
    at = {"x": "u", "y": "v"}
    function = pp.volterra(HOLLING, at, [1, "(1 + u)/c"])
    text = passes(pp.lyapunov(HOLLING, function, at, "K <= 1 + u"))
    breaks(text, "-x*y/(x + 1)", "-x*y/(x + 2)")


@pytest.mark.parametrize("conditions", [None, "d < K"])
def test_a_function_that_rises(conditions):
    found = pp.lyapunov(DAMPED, pp.quadratic(DAMPED, INSIDE), INSIDE, conditions)
    assert found.verdict == "refuted"
    breaks(passes(found), "rates = ", "rates = -")


def test_a_function_that_is_not_least_at_the_point():
    found = pp.lyapunov(DAMPED, "x + y", INSIDE)
    assert found.parts["definite"].verdict == "refuted"
    breaks(passes(found), "V = x + y", "V = (x - 1)**2 + (3*y - 2)**2")


def test_a_point_that_is_no_equilibrium():
    text = passes(pp.lyapunov(DAMPED, "x + y", {"x": 1, "y": 1}))
    breaks(text, "y: 1}", "y: Rational(2, 3)}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "function"),
    [(["y", "-x - y"], "x^2 + y^2"), (["3*y - x", "-x - y"], "x^2 + y^2")]
    + [(["y - 2*x", "x - 2*y"], "x^2 - x*y + y^2")],
)
def test_quadratic_functions_of_signed_states(rates, function):
    model = pp.Model(dict(zip("xy", rates, strict=True)), signed=["x", "y"])
    breaks(passes(pp.lyapunov(model, function, {"x": 0, "y": 0})), "rates = ", "rates = -")


def test_hsus_function_as_a_paper_gives_it():
    function = "(1 + x)/x*y^(2*d/(K*(c - d)^2) - 1)"
    text = passes(pp.dulac(HOLLING, function, ["c > d", "K <= (c + d)/(c - d)"]))
    breaks(text, "B = ", "B = y*")
    breaks(text, "(1 - x/K)", "(2 - x/K)")


def test_persistence_and_its_failure():
    breaks(passes(pp.persistence(DAMPED, "d < K")), "y*(-d + x)", "y*(-2*d + x)")
    found = pp.persistence(DAMPED.set(d=4))
    assert found.verdict == "refuted"
    breaks(passes(found), "y*(-d + x)", "y*(-d + 2*x)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("theorem", "rates", "old", "new"),
    [
        ("Poincare", ["x*(1 - 2*x/5) - x*y/(1 + x)", "y*(x/(1 + x) - 1/2)"], "2*x/5", "x/5"),
        ("Volterra", ["1 - x - 3*x*z", "3*x*z - 2*y", "2*y - z"], "3*x*z - 2*y", "4*x*z - 2*y"),
        ("Krasovskii", ["x*(1 - x - y(t - 1)/2)", "y*(x(t - 1)/2 - y)"], "y*(", "3*y*("),
        ("Wright", ["x*(1 - x(t - 1))"], "x*(", "2*x*("),
        ("Singer", ["12*x(t - 1)*exp(-x(t - 1)) - x"], "12*", "13*"),
        ("feedback", ["2*x(t - 1)*(1 - x) - x"], "2*", "3*"),
        ("each side", ["x*(1 - 2*x^2)"], "2*x**2", "3*x**2"),
    ],
)
def test_each_proof_of_global_stability(theorem, rates, old, new):
    found = winner(*rates)
    assert theorem in found.reason
    breaks(passes(found), old, new)

"""The checkers on jumps, degenerate regions, special cases, text, signed states and delays."""

import pytest
import sympy

from predprey import (
    InputError,
    Model,
    boundedness,
    dulac,
    invariant,
    lyapunov,
    persistence,
    positivity,
    volterra,
)
from predprey.exact.certificates.boxes import true_on_boxes

x, y, e = sympy.symbols("x y e")
LOGISTIC = Model({"x": "x*(1 - x)"})
ROTATION = Model({"x": "y - 2", "y": "2 - x"})
DAMPED = Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
CROWDED = Model({"x": "x*(a - y)", "y": "y*(x - d - e*y)"}, {"a": 1, "d": 1, "e": 0.1})


def model(*rates, **parameters):
    return Model(dict(zip("xyz", rates, strict=False)), parameters)


@pytest.mark.parametrize(
    "extra",
    [
        "- 100*heav(x - 2)",
        "- 100*if(x > 2, 1, 0)",
        "+ 50*sign(2 - x)",
        "+ atan(1/(x - 2)) + atan(x - 2)",
        "+ log(3 - x) - log(6 - 2*x)",
        "+ 0.001*acos(x/5)",
    ],
)
def test_a_function_with_a_jump_or_a_gap_proves_nothing(extra):
    assert lyapunov(LOGISTIC, "x - log(x)", {"x": 1}).holds
    found = lyapunov(LOGISTIC, f"x - log(x) {extra}", {"x": 1})
    assert found.verdict == "undecided"
    assert not found.parts["definite"].holds


def test_jumps_in_the_other_checkers():
    assert boundedness(LOGISTIC, "x", 1).holds
    assert not boundedness(LOGISTIC, "x + heav(x - 5)", 1).holds
    assert not dulac(ROTATION, "1 + heav(x - 2)").holds
    assert not dulac(model("y - 2 - 0.1*x + heav(x - 2)", "2 - x"), 1).holds
    assert not invariant(LOGISTIC, LOGISTIC.expr("x - 5*heav(x - 0.4)") <= 0.3).holds
    assert not invariant(LOGISTIC, "max(x, 0.2) <= 0.5").holds


@pytest.mark.parametrize(
    "cut",
    ["x >= 3", "y <= 1", "3*(x - 2) + 4*(y - 2) >= 5", "x^2 >= 9", "(x - 4)^2 + (y - 2)^2 <= 1"],
)
def test_a_region_of_one_point_that_moves(cut):
    disc = "(x - 2)^2 + (y - 2)^2 <= 1"
    assert invariant(ROTATION, disc).holds
    assert not invariant(ROTATION, [disc, cut]).holds


def test_thin_regions():
    assert invariant(ROTATION, ["(x - 2)^2 + (y - 2)^2 <= 1", "(x - 2)^2 + (y - 2)^2 >= 1"]).holds
    assert not invariant(ROTATION, ["x >= 3", "x <= 3", "y >= 2", "y <= 2"]).holds
    assert invariant(ROTATION, ["x >= 2", "x <= 2", "y >= 2", "y <= 2"]).holds
    # This circle touches the axis x = 0, which the flow crosses elsewhere.
    assert invariant(ROTATION, "(x - 2)^2 + (y - 2)^2 <= 4").verdict != "refuted"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("special", "conditions"),
    [({"e": 0}, []), ({}, [sympy.Eq(e, 0)]), ({}, "e = 0"), ({"e": 0}, ["e < d"])],
)
def test_special_cases(special, conditions):
    centre = CROWDED.set(special)
    assert dulac(CROWDED, "1/(x*y)", []).holds
    assert not dulac(centre, "1/(x*y)", conditions).holds  # every orbit is closed
    at = {"x": "d + e*a", "y": "a"}
    assert lyapunov(CROWDED, volterra(CROWDED, at), at, []).holds
    assert not lyapunov(centre, volterra(centre, at), at, conditions).holds

    harvested = model("x*(d - x) - e", "y*(x - y)", d=1, e=0.1).set(special)
    for found in (
        positivity(harvested, conditions),
        invariant(harvested, "x <= d", conditions),
        bounded := boundedness(harvested, "x + y", "(d + 1)^2 + 1", rate=1, conditions=conditions),
        persistence(harvested, conditions, bounded=bounded),
    ):
        assert (found.verdict, found.evidence) == ("holds", "proof")
        assert found.details["in the special case"] == [sympy.Eq(e, 0)]
    assert positivity(harvested, "e > 0").verdict == "refuted"


def test_a_condition_on_the_sign_of_a_parameter():
    assert dulac(CROWDED.set(e=0), "1/(x*y)", "e > 0").holds
    assert dulac(CROWDED.set(e=0), "1/(x*y)", "e > d").holds
    assert not dulac(CROWDED, "1/(x*y)", "e >= 0").holds
    supplied = model("e - x", e=-1)
    assert positivity(supplied, []).witness["e"] < 0
    assert positivity(supplied, "e >= 0").holds
    with pytest.raises(InputError, match="undefined"):
        positivity(DAMPED, "K = 0")


def test_positivity_with_a_pole_on_the_boundary():
    infected = "b*x*z/(x + y + z)"
    epidemic = model(f"a - {infected} - x", f"{infected} - 2*y", "y - a*z", a=1, b=3)
    assert positivity(epidemic, []).evidence == "proof"
    assert boundedness(epidemic).holds
    assert positivity(model("x*(1 - x - y/(a*y + x))", "y*(1 - y/x)", a=1), []).holds
    for arrives in [("-x/(x + y)", "-y/(x + y)"), ("-x/y", "-y/x"), ("1 - y/(x + y)*2", "0")]:
        assert not positivity(model(*arrives)).holds


def test_rounding_is_no_counterexample():
    assert (
        lyapunov(DAMPED, x - sympy.log(x) + y - 2 / 3 * sympy.log(y), {x: 1, y: "2/3"}).verdict
        != "refuted"
    )
    assert invariant(model("1 - 3*x"), x <= 1 / 3).verdict != "refuted"
    assert invariant(model("1 - 3*x"), x <= 0.3).verdict == "refuted"
    assert invariant(model("1 - 3*x"), x <= 2 / 3).holds


def test_lags_that_are_equal_are_one_input():
    system = model("x(t - a) - x(t - b)", a=1, b=2)
    assert positivity(system, []).verdict == "refuted"
    assert positivity(system, "a = b").verdict != "refuted"


def test_text():
    at = {"x": "u", "y": "v"}
    assert lyapunov(DAMPED, "x - u*log(x) + y - v*log(y)", at, "u < K").evidence == "proof"
    assert invariant(DAMPED, "x <= 3 & x + y <= 4").holds
    assert invariant(DAMPED, ["x ≤ K"], []).holds
    bounded = boundedness(DAMPED, "x + y", "K*(1 + d)^2/(4*d)", rate="d", conditions=[])
    assert persistence(DAMPED, "d < K", bounded=bounded).holds
    with pytest.raises(InputError, match='Did you mean "K"'):
        invariant(DAMPED, "x <= k")
    with pytest.raises(InputError):
        positivity(DAMPED, "d + K")


def test_signed_states():
    def signed(*rates):
        return model(*rates).with_signed("x")

    assert positivity(signed("-1 - x", "-y")).holds
    assert positivity(signed("-1 - x", "x - y")).verdict == "refuted"
    assert invariant(signed("-1 - x"), "x <= 0").holds
    assert invariant(signed("x^2 - 1"), "x <= 0").holds
    assert invariant(signed("x*y", "-x"), "y <= 1").verdict == "refuted"
    assert not boundedness(signed("x*(1 - x)")).holds
    assert not boundedness(signed("x*(1 - x)"), "x", 1).holds
    assert not persistence(signed("x*(1 - x)", "y*(1 - y)")).holds
    assert not dulac(signed("1 - y - x^2", "x*y"), 1).holds  # reversible: it has a centre
    assert lyapunov(signed("-1 - x"), "(x + 1)^2", {"x": -1}).holds
    assert lyapunov(signed("-x - x^2"), "x^2", {"x": 0}).verdict == "refuted"
    assert not lyapunov(signed("x*(1 - x)"), "x - log(x)", {"x": 1}).holds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "bounded"),
    [
        (("x*(1 - x(t - 3))",), True),
        (("20*x(t - 3)*exp(-x(t - 3)) - x",), True),
        (("x*(1 - x - y)", "2*x(t - 1)*y(t - 1) - y"), True),
        (("x*(1 - x(t - 2)) - x*y/(1 + x)", "y*(x/(1 + x) - 0.2)"), True),
        (("x*(1 - x - y(t - 1))", "y*(3*x(t - 2) - 1 - y)"), True),
        (("x*log(3/x) - y*(1 - exp(-x))", "y*(0.5 - exp(-x))"), True),
        (("x*(1 - x) - x*y/(1 + x)", "y*(1 - y/x)"), True),
        (("2*x(t - 1) - x",), False),
        (("x*(1 + x - 2*x(t - 1))",), False),  # blows up within one lag
        (("x*(1 - x + 2*y(t - 1))", "y*(1 - y + 2*x(t - 1))"), False),
        (("1 - x", "y^2*(x - 2) - y"), False),  # blows up before x has fallen
        (("x*(1 - x)", "y*(x(t - 1) - 0.5)"), False),
    ],
)
def test_boundedness_with_delays_poles_and_logarithms(rates, bounded):
    assert boundedness(model(*rates)).holds == bounded


def test_a_stated_bound_with_delays():
    system = model("x*(r - x - y(t - tau))", "-y", r=1, tau=1)
    assert boundedness(system, "x + y", "(r + 1)^2/4", rate=1, conditions=[]).evidence == "proof"
    assert not boundedness(model("x*(1 - x(t - 2))"), "x", 1.5).holds  # it peaks near 2.9


def test_boxes():
    def shown(claim, where=(), closed=()):
        return true_on_boxes([claim], where, closed)

    assert shown(x * (1 - x) < 1 - sympy.exp(-x))
    assert not shown(x * (1 - x) < 1 - sympy.exp(-x), closed=[x])
    assert shown(x * sympy.exp(-x) < sympy.Rational(37, 100), [x < 50])
    assert not shown(x * sympy.exp(-x) < sympy.Rational(3678, 10000), [x < 50])
    assert not shown(sympy.log(x) < 100)
    assert not shown(sympy.log(x - 1) < x)  # undefined below 1
    assert not shown(sympy.Ne(sympy.log(x), y))


@pytest.mark.parametrize(
    "call",
    [
        lambda: lyapunov(DAMPED, "x + q", {x: "d", y: "1 - d/K"}),
        lambda: lyapunov(DAMPED, "x(t - 1)", {x: "d", y: "1 - d/K"}),
        lambda: lyapunov(DAMPED, "x", {x: 1}),
        lambda: lyapunov(DAMPED, "x", {x: "d", y: "1 - d/K"}, x > 1),
        lambda: lyapunov(Model({"x": "-x(t - 1)"}), "x", {x: 0}),
        lambda: volterra(DAMPED, {x: "d", y: "1 - d/K"}, [1]),
        lambda: invariant(DAMPED, x < 1),
        lambda: boundedness(DAMPED, "x + y"),
        lambda: persistence(Model({"x": "-x"})),
        lambda: dulac(DAMPED, 0),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()

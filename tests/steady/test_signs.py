import math

import pytest

import predprey as pp
from predprey import Model
from predprey.steady.equilibria import signed_hint

LORENZ = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}


def test_signed_coordinates_are_exact():
    found = pp.equilibria(Model(LORENZ, signed=["x", "y"]))
    assert found.complete and "only x, y may be negative" in str(found)
    assert [e.state["x"] for e in found] == pytest.approx([-math.sqrt(72), 0, math.sqrt(72)])
    assert [e.is_interior for e in found] == [True, False, True]
    assert found[0].point.minimal.degree() == 2


def test_log_densities():
    found = pp.equilibria(
        Model({"u": "1 - exp(u) - exp(v)", "v": "exp(u) - 0.5"}, signed=["u", "v"])
    )
    assert found.complete and [*found[0].state.values()] == pytest.approx([-math.log(2)] * 2)


def test_a_curve_on_the_negative_side():
    rates = {"x": "(1 + x + y)*x", "y": "(1 + x + y)*y"}
    assert pp.equilibria(Model(rates)).complete
    assert pp.equilibria(Model(rates, signed=["x"])).continua


def test_a_ratio_has_no_limit_if_its_denominator_can_change_sign():
    rates = {"x": "-x - x*y/(x + y)", "y": "-y"}
    assert len(pp.equilibria(Model(rates, signed=["x"]))) == 0


@pytest.mark.parametrize(
    ("model", "flags"),
    [
        (Model({"x": "x - x^3/3 - y - 0.2", "y": "0.08*(x - 0.8*y)"}), "--signed x --signed y,"),
        (Model({"x": "y", "y": "(1 - x^2)*y - x"}), "--signed x --signed y,"),
        (Model(LORENZ), "--signed x --signed y --signed z,"),
        (Model({"x": "1 - x - y", "y": "y*(2 - y)"}), "--signed x,"),
        (Model({"u": "0.5 - exp(u)"}), "--signed u,"),
        (Model({"x": "x - x^3"}, initial={"x": -0.5}), "--signed x,"),
    ],
)
def test_the_hint_names_the_flag(model, flags):
    assert flags in pp.equilibria(model).notes[-1]
    assert not signed_hint(model.with_signed(*model.equations))


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "x*(1 - x) - 0.3"},
        {"x": "x*(1 - x)*(x - 0.2) - 0.01"},
        {"x": "x*(1 - x - y)", "y": "y*(x - 0.5) - 0.01"},
        {"x": "x*(1 - x) - 0.2*x(t - 3)"},
        {"S": "(S + I)*(1 - S - I) - 3*S*I/(S + I) - 0.2*S", "I": "3*S*I/(S + I) - 1.2*I"},
        {"S": "(S + E + I)*(1 - S - E - I) - 3*S*I", "E": "3*S*I - 2*E", "I": "E - I/2"},
        {
            "S": "0.1*S*(1 - S) - S*W/(S + I)",
            "I": "S*W/(S + I) - 0.2*I",
            "V": "(V + W)*(1 - V - W) - I*V/(S + I)",
            "W": "I*V/(S + I) - 0.5*W",
        },
        {"J": "3*A*(1 - A/10) - J", "A": "J - A"},
        {"J": "2*A - J", "A": "J - A - A^2 - 0.1"},
        {"S": "1 - S - 3*S*I", "E": "3*S*I - 2*E", "I": "E - I"},
    ],
)
def test_populations_get_no_hint(equations):
    assert not signed_hint(Model(equations))

"""Maps, against closed forms and published values."""

import json
import math

import numpy as np
import pytest
import sympy
from kinds_of_model import EULER, HENON, HOST_PARASITOID, LOGISTIC, RICKER

import predprey as pp
from predprey.cli.main import main


def test_a_run_is_the_iteration_itself():
    expected = [0.5]
    for _ in range(5):
        expected.append(expected[-1] * math.exp(2.3 * (1 - expected[-1])))
    run = pp.simulate(RICKER, 5)
    assert run.t.tolist() == [0, 1, 2, 3, 4, 5] and run["x"] == pytest.approx(expected, rel=1e-13)
    assert pp.simulate(RICKER, 4, points=3)["x"] == pytest.approx(expected[:5:2], rel=1e-13)
    assert len(pp.simulate(RICKER, 5000).t) == 5001


def test_a_run_that_leaves_the_populations_says_so():
    assert pp.simulate(LOGISTIC.set(r=5).start(x=0.5), 3).crossings == {"x": 2}
    with pytest.raises(pp.ComputationError, match="blows up.*step 1[0-9]"):
        pp.simulate(LOGISTIC.set(r=5).start(x=0.5), 100)
    with pytest.raises(pp.InputError, match="whole number of steps"):
        pp.simulate(RICKER, 2.5)


def test_rational_fixed_points_are_exact():
    origin, coexistence, prey_alone = found = pp.equilibria(EULER)
    assert found.complete
    assert coexistence.exact_state == {"x": sympy.Rational(5, 6), "y": sympy.Rational(5, 9)}
    assert (origin.multipliers, origin.kind) == ((3, 0.5), "saddle")
    assert prey_alone.multipliers == pytest.approx((1.1, -1))
    assert coexistence.stability == "stable" and min(coexistence.jury) > 0


def test_stability_is_judged_by_the_unit_circle():
    stabilities = [pp.equilibria(RICKER.set(r=r))[1].stability for r in (1, 1.99, 2, 2.01)]
    assert stabilities == ["stable", "stable", "marginal", "unstable"]
    (point,) = pp.equilibria(HOST_PARASITOID).interior
    assert list(point.state.values()) == pytest.approx([5.57368178, 1.10657956], abs=1e-8)
    assert abs(point.multipliers[0]) == pytest.approx(0.93045918, abs=1e-8)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_the_jury_conditions_agree_with_the_roots(size):
    draw, outcomes = np.random.default_rng(size), set()
    for _ in range(12):
        matrix = np.round(draw.normal(size=(size, size)) * 9 / size**0.5).astype(int)
        is_stable = bool(abs(np.linalg.eigvals(matrix / 10.1)).max() < 1)
        tests = pp.jury(sympy.Matrix(matrix) / sympy.Rational("10.1"))
        assert all(test.lhs > 0 for test in tests) == is_stable
        outcomes.add(is_stable)
    assert outcomes == {True, False}


def test_orbits_of_period_two_and_three():
    (cycle,) = pp.cycles(RICKER)
    assert (cycle.period, cycle.stability) == (2, "stable")
    assert [point["x"] for point in cycle.points] == pytest.approx([0.40784503, 1.59215497])
    assert pp.cycles(LOGISTIC)[0].multipliers == pytest.approx([4 + 2 * 3.2 - 3.2**2])
    # At r = 4 the logistic map has 1, 2, 3 and 6 orbits of the periods 2 to 5.
    periods = [cycle.period for cycle in pp.cycles(LOGISTIC.set(r=4), longest=5)]
    assert [periods.count(k) for k in (2, 3, 4, 5)] == [1, 2, 3, 6]


def test_the_period_doublings_of_rickers_map():
    flips = pp.bifurcations(RICKER, "r", 1, 2.67)
    assert [p.kind for p in flips] == ["period-doubling"] * 3
    assert [p.value for p in flips] == pytest.approx([2, 2.5264677, 2.6563533], abs=1e-7)
    assert {(p.criticality, p.direction) for p in flips} == {("supercritical", 1)}
    assert flips[0].l1 == pytest.approx(-2 / 3, rel=1e-5)  # -(f''^2/4 + f'''/6), as f'' = 0
    assert "period-doubling (flip)" in str(flips)


def test_a_subcritical_flip_and_a_fold():
    cubic = pp.Model({"x(n+1)": "-r*x - x^3"}, {"r": 0.5}, signed=["x"])
    (flip,) = pp.bifurcations(cubic, "r", 0.5, 1.5, cycles=False)
    assert (flip.value, flip.l1) == pytest.approx((1, 1)) and flip.criticality == "subcritical"
    harvested = pp.Model({"x(n+1)": "x + x*(1 - x) - h"}, {"h": 0.1})
    (fold,) = pp.bifurcations(harvested, "h", 0.05, 0.4)
    assert (fold.kind, fold.direction) == ("fold", -1) and fold.value == pytest.approx(0.25)


@pytest.mark.parametrize(("sign", "criticality"), [(-1, "supercritical"), (1, "subcritical")])
def test_the_direction_of_a_torus_point_in_normal_form(sign, criticality):
    growth = f"(m + ({sign})*(x^2 + y^2))"
    rotated = {"x(n+1)": f"{growth}*(0.6*x - 0.8*y)", "y(n+1)": f"{growth}*(0.8*x + 0.6*y)"}
    model = pp.Model(rotated, {"m": 1}, signed=["x", "y"])
    (point,) = pp.bifurcations(model, "m", 0.7, 1.2, cycles=False).of_kind("torus")
    assert point.criticality == criticality
    # With an eigenvector of length 1, x^2 + y^2 is 2 |z|^2.
    assert (point.value, point.l1, point.omega) == pytest.approx((1, 2 * sign, math.acos(0.6)))


def test_the_parasitoid_invades_and_then_cycles():
    invasion, torus = diagram = pp.bifurcations(HOST_PARASITOID, "K", 1, 25)
    assert (invasion.kind, invasion.criticality) == ("transcritical", "forward")
    assert (torus.kind, torus.criticality) == ("torus", "supercritical")
    assert (invasion.value, torus.value) == pytest.approx((5, 15.2481634), abs=1e-6)
    assert torus.multipliers[0] == pytest.approx(0.83132633 + 0.5557846j, abs=1e-7)
    assert not any("lost" in note for note in diagram.notes)


def test_a_backward_transcritical_point():
    allee = pp.Model({"x(n+1)": "x*exp(r + x - x^2)"}, {"r": 0})
    fold, crossing = pp.bifurcations(allee, "r", -0.5, 0.3)
    assert (fold.value, crossing.value) == pytest.approx((-0.25, 0), abs=1e-8)
    assert crossing.criticality == "backward"


@pytest.mark.parametrize(
    ("changes", "kind", "value"),
    [({}, "period-doubling", 10 - 2 * 19**0.5), ({"r": 3, "b": 3.5, "d": 2}, "torus", 2 / 3)],
)
def test_where_eulers_step_loses_coexistence(changes, kind, value):
    diagram = pp.bifurcations(EULER.set(changes), "h", 0.1, 1.6, cycles=False)
    first = next(point for point in diagram if point.state["y"] > 0)
    assert first.kind == kind and first.value == pytest.approx(value, abs=1e-8)


@pytest.mark.slow
def test_curves_in_two_parameters_are_those_of_the_jury_conditions():
    found = pp.bifurcation_curves(EULER, {"h": (0.2, 2.4), "b": (0.4, 2)}, cycles=False)
    assert {curve.kind for curve in found.curves} == {"period-doubling", "torus", "transcritical"}
    for curve in found.curves:
        h, b = curve.values["h"], curve.values["b"]
        if curve.kind == "transcritical":
            assert b == pytest.approx(0.5)
        elif curve.kind == "torus":
            assert h * (b - 0.5) == pytest.approx(1)
        elif curve.state["y"].max() > 0:
            assert 4 - 2 * h / b + h**2 * (1 - 0.5 / b) == pytest.approx(0, abs=1e-7)
    (resonance,) = found.of_kind("resonance 1:4")
    assert resonance.values == pytest.approx({"h": 2, "b": 1})


@pytest.mark.slow
def test_lyapunov_exponents():
    assert pp.lyapunov_exponents(RICKER.set(r=3)).exponents == pytest.approx([0.3865], abs=0.003)
    henon = pp.lyapunov_exponents(HENON)
    assert henon.chaotic and henon.exponents == pytest.approx([0.419, -1.623], abs=0.003)
    calm = pp.lyapunov_exponents(HOST_PARASITOID, 20_000)
    assert not calm.chaotic and calm.exponents == pytest.approx(
        [math.log(0.93045918)] * 2, abs=1e-3
    )


def test_the_orbit_diagram_and_its_exponent():
    found = pp.orbit_diagram(LOGISTIC, "r", 2.8, 4.4, values=5, steps=4000)
    assert found.behaviour == ("period 1", "period 2", "chaos", "chaos", "a blow-up")
    assert found.states["x"][0] == pytest.approx(1 - 1 / 2.8)
    expected = [math.log(0.8), math.log(0.16) / 2, math.log(2)]
    assert found.exponents[[0, 1, 3]] == pytest.approx(expected, abs=0.01)


def test_basins():
    allee = pp.Model({"x(n+1)": "x*exp((x - 0.25)*(1 - x))"})
    found = pp.basins(allee, {"x": (0, 1)}, resolution=16)
    assert {a.name: a.share for a in found.attractors} == {"extinction": 0.25, "persistence": 0.75}
    (cycle,) = pp.basins(RICKER, {"x": (0, 3)}, resolution=16).attractors
    assert (cycle.kind, cycle.cycle.period) == ("cycle", 2)
    assert pp.basins(RICKER.set(r=3), resolution=8, max_steps=300).share("unsettled") == 1


def test_thresholds():
    *_, parasitoid = pp.thresholds(HOST_PARASITOID)
    assert (parasitoid.R0, parasitoid.rate) == pytest.approx((2, math.log(2)))
    assert parasitoid.formula == sympy.sympify("K*a")
    sis = pp.Model({"I(n+1)": "I + b*I*(1 - I) - g*I"}, {"b": 0.2, "g": 0.5})
    (infection,) = pp.thresholds(sis)
    assert (infection.R0, infection.rate) == pytest.approx((0.4, math.log(0.7)))
    assert infection.invades is False


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ("equilibria ricker", "equilibria"),
        ("cycles ricker --longest 2", "cycles"),
        ("simulate ricker --until 10", "states"),
        ("bifurcations ricker --vary r 1 2.2", "points"),
        ("thresholds ricker", "thresholds"),
        ("orbit-diagram ricker --vary r 1 3 --values 5", "exponents"),
    ],
)
def test_the_commands_keep_their_json_keys(capsys, arguments, key):
    assert main([*arguments.split(), "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data[key] and "eigenvalues" not in json.dumps(data)

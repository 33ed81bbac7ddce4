"""Mapunda et al.: the stored verdicts, and each figure's numbers recomputed with scipy alone."""

import json
import re
from functools import cache

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve, minimize
from support import ROOT, shipped

RESULTS = json.loads((ROOT / "data" / "results" / "mapunda.json").read_text())
FIGURES = {f["file"].split("/fig_")[1].removesuffix(".png"): f for f in RESULTS["figures"]}
NOTEBOOK = (ROOT / "notebooks" / "mapunda.ipynb").read_text(encoding="utf-8")
PLAIN, CONTROL = shipped("mapunda"), shipped("mapunda_control")
VALUES = {name: float(value) for name, value in CONTROL.parameters.items()}
START = [float(value) for value in PLAIN.initial.values()]
HORIZON = float(CONTROL.control.horizon)
EFFORTS = {"no control": (0, 0), "I": (1, 0), "II": (0, 1), "III": (1, 1)}
TIGHT = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-10, "dense_output": True}


def numbers(name):
    return FIGURES[name]["numbers"]


@cache
def compiled(model):
    per_capita = [sympy.cancel(rate / x) for rate, x in zip(model.rhs, model.states, strict=True)]
    return sympy.lambdify([*model.states, *map(sympy.Symbol, VALUES)], per_capita)


def growth(model, state, **changes):
    return np.array(compiled(model)(*state, *(VALUES | changes).values()))


def run(model, until, start=START, **changes):
    """The states as a function of time, integrated in logarithms."""

    def rates(t, u):
        return growth(model, np.exp(np.minimum(u, 20)), **changes)

    solution = solve_ivp(rates, (0, until), np.log(start), **TIGHT).sol
    return lambda t: np.exp(solution(t))


def held(name, until):
    return run(CONTROL, until, u1=EFFORTS[name][0], u2=EFFORTS[name][1])


def objective(end, spent):
    return VALUES["D1"] * end[0] + VALUES["D2"] * end[1] - spent


def coexistence(**changes):
    return fsolve(lambda state: growth(PLAIN, state, **changes), [1.5, 1], xtol=1e-12)


@cache
def cycle(raised=()):
    """The period, and the states over one turn, with some rates raised by a fifth."""
    path = run(PLAIN, 2500, **{name: 1.2 * VALUES[name] for name in raised})
    t = np.linspace(700, 2500, 180001)
    level = 10
    first, second = t[np.flatnonzero(np.diff((path(t)[0] > level) * 1) < 0)][:2]
    first, second = (brentq(lambda s: path(s)[0] - level, a, a + 0.01) for a in (first, second))
    return second - first, path(np.linspace(first, second, 200001))


def test_verdicts():
    expected = {
        ("holds", "proof"): [3, 5, 6, 7, 9, 10, 11, 13, 22],
        ("holds", "certified"): [14],
        ("holds", "numerical"): [15, 17, 19],
        ("refuted", "proof"): [8, 12, 20, 21],
        ("refuted", "certified"): [1, 2, 4],
        ("not reproducible", None): [16, 18],
    }
    assert {c["id"]: (c["verdict"], c["evidence"]) for c in RESULTS["claims"]} == {
        f"MA-{i:02}": verdict for verdict, ids in expected.items() for i in ids
    }


def test_our_own_steps_hold_and_the_conditions_are_not_enough():
    shown = re.findall(r"Ours, ([\w -]+)\.\*\*.*?\*\*[✔✘?] (\w+)", NOTEBOOK, flags=re.S)
    assert len(shown) == 3
    assert {found for _, found in shown} == {"holds"}
    assert coexistence(alpha2=0.846)[1] < 0 < VALUES["r"] - 0.846 - VALUES["d1"]


def test_the_three_forms_of_the_model_agree():
    assert sympy.expand(CONTROL.rhs.subs({"u1": 0, "u2": 0}) - PLAIN.rhs).is_zero_matrix
    assert PLAIN.parameters.items() <= CONTROL.parameters.items()
    assert PLAIN.initial == CONTROL.initial
    typed = re.search(r'\{\\"g\\": 0.*?\}', NOTEBOOK)[0].replace("\\", "")
    meanings = {"g": "r/K1", "k": "K1*(r - alpha2 - d1)/r", "m": "mu1 + d2"}
    for name, value in json.loads(typed).items():
        assert value == float(PLAIN.expr(meanings.get(name, name)).subs(PLAIN.values))


def test_figure_statuses():
    statuses = {f["paper_figure"]: f["status"] for f in FIGURES.values() if f["paper_figure"]}
    assert statuses == dict.fromkeys("1246", "agrees") | dict.fromkeys("357", "differs")


def test_phase_portrait_and_bound():
    stored = numbers("1_phase_portrait")
    (point,), ((period, low, high),) = stored["coexistence"], stored["cycles"]
    assert list(point.values()) == approx(coexistence(), rel=1e-5)
    true_period, states = cycle()
    assert period == approx(true_period, rel=1e-5)
    assert list(low.values()) == approx(states.min(axis=1), rel=1e-4, abs=0)
    assert list(high.values()) == approx(states.max(axis=1), rel=1e-4)
    total = states[0] + VALUES["alpha1"] / VALUES["beta1"] * states[1]
    assert numbers("extra_bound")["largest total"] == approx(total.max(), abs=0.06)
    assert 70 < total.max() < 200 * (0.35 + 0.149) ** 2 / (4 * 0.149)


def test_the_troughs_in_the_text():
    _, states = cycle()
    assert [f"{low:.0e}" for low in states.min(axis=1)] == ["6e-43", "6e-19"]
    assert round((states[1] < 1).mean(), 2) == 0.92


@pytest.mark.parametrize(
    ("figure", "rates"),
    [
        ("2_harvesting", ["alpha2"]),
        ("3_harvesting_and_drought", ["alpha2", "d1"]),
        ("4_drought", ["d1", "d2"]),
    ],
)
def test_sweeps(figure, rates):
    for factor, end in zip((0.6, 0.8, 1, 1.2), numbers(figure)["ends"], strict=True):
        path = run(PLAIN, HORIZON, **{name: factor * VALUES[name] for name in rates})
        assert list(end.values()) == approx(path(HORIZON), rel=1e-5)


@pytest.mark.parametrize(
    ("figure", "name"), [("5_reserves", "I"), ("6_dams", "II"), ("7_both_controls", "III")]
)
def test_each_optimum_is_full_effort(figure, name):
    stored, end = numbers(figure), held(name, HORIZON)(HORIZON)
    spent = HORIZON / 2 * np.dot(EFFORTS[name], [VALUES["C1"], VALUES["C2"]])
    assert list(stored["end"].values()) == approx(end, rel=1e-5)
    assert stored["objective"] == approx(objective(end, spent), rel=1e-5)
    assert list(stored["uncontrolled"].values()) == approx(run(PLAIN, HORIZON)(HORIZON), rel=1e-5)


def test_long_run_averages():
    table = NOTEBOOK[NOTEBOOK.index("| raised by a fifth") :]
    shown = np.array(re.findall(r"\| ([\d.]+) \| ([\d.]+) \|", table)[:6], dtype=float)
    base, harvest, losses, drought, on_prey, on_predator = shown
    for row, raised in (base, ()), (drought, ("d1", "d2")), (on_predator, ("d2",)):
        assert row == approx(cycle(raised)[1].mean(axis=1), rel=5e-3)
    assert (np.array([harvest, losses, on_prey]) < base).all()
    assert drought[0] > base[0] and (on_predator > base).all()


def test_horizons():
    reported = [("no control", 0, 24), ("no control", 1, 42), ("I", 0, 128), ("II", 0, 30)]
    reported += [("II", 1, 76), ("III", 0, 150), ("III", 1, 84)]
    for (name, i, value), (t,) in zip(reported, numbers("extra_horizon")["horizons"], strict=True):
        assert held(name, 7)(t)[i] == approx(value, rel=1e-4)


def test_the_horizons_in_the_text():
    needed = [round(t, 1) for (t,) in numbers("extra_horizon")["horizons"]]
    assert (needed[0], needed[1], min(needed), max(needed)) == (HORIZON, 6, 3.2, 6)
    prey = run(PLAIN, 250)
    assert prey(np.linspace(5.2, 250, 5000))[0].max() < 21
    assert prey(np.linspace(5.3, 250, 5000))[0].max() < 20
    most = START[1] * np.exp((VALUES["beta1"] - VALUES["mu1"]) * np.array([HORIZON, 5.2]))
    assert (most < [76, 84]).all()
    assert NOTEBOOK.count("I | 1 | 1 | 1 | 1 | 1 | 1 |") == 3  # full effort at six other horizons


def test_an_effort_of_nine_tenths_gives_the_reported_prey():
    for (u1, u2), prey in zip(EFFORTS.values(), (24, 128, 30, 150), strict=True):
        assert run(CONTROL, HORIZON, u1=0.9 * u1, u2=0.9 * u2)(HORIZON)[0] == approx(prey, abs=1)


@pytest.mark.parametrize("name", ["I", "II", "III"])
@pytest.mark.parametrize(("sign", "rate"), [(-1, "alpha1"), (1, "alpha2")])
def test_neither_misprint_moves_the_controls_off_full_effort(name, sign, rate):
    case, path = CONTROL.set(u1=EFFORTS[name][0], u2=EFFORTS[name][1]), held(name, HORIZON)
    transposed = sympy.lambdify(case.states, case.jacobian().subs(case.values).T)
    final = [VALUES["D1"], VALUES["D2"]]
    prices = solve_ivp(lambda t, R: sign * transposed(*path(t)) @ R, (HORIZON, 0), final, **TIGHT)
    t = np.linspace(0, HORIZON, 200)
    prey, predators = prices.sol(t) * path(t)
    u1 = VALUES[rate] * prey / VALUES["C1"]
    u2 = (VALUES["d1"] * prey + VALUES["d2"] * predators) / VALUES["C2"]
    assert np.array([u1, u2])[np.flatnonzero(EFFORTS[name])].min() > 1


def test_cost_thresholds_are_the_worth_of_the_first_instant_of_effort():
    def worth(control, step):
        push = growth(CONTROL, START, **{control: 1}) - growth(CONTROL, START)
        path = run(CONTROL, HORIZON, START * np.exp(step * push), u1=1, u2=1)
        return objective(path(HORIZON), 0)

    slopes = [(worth(u, 1e-3) - worth(u, -1e-3)) / 2e-3 for u in ("u1", "u2")]
    assert numbers("extra_costs")["full effort up to"] == approx(slopes, rel=1e-4)
    assert round(slopes[0] / VALUES["C1"], 1) == 3.5 < slopes[1] / VALUES["C2"]


def test_dear_optimum_against_a_coarse_search():
    steps, costs = 12, 10 * np.array([VALUES["C1"], VALUES["C2"]])
    h = HORIZON / steps

    def value(controls):
        """The objectives of a batch of stepwise controls, by the classical Runge-Kutta method."""
        z = np.outer(START, np.ones(controls.shape[-1]))
        for u1, u2 in controls:
            slopes = [0 * z]
            for share in (0, 0.5, 0.5, 1):
                stage = z + share * h * slopes[-1]
                slopes.append(stage * growth(CONTROL, stage, u1=u1, u2=u2))
            z = z + h * np.tensordot([1, 2, 2, 1], slopes[1:], 1) / 6
        return objective(z, h / 2 * costs @ (controls**2).sum(axis=0))

    def loss(u):
        batch = u[:, None] + 1e-6 * np.eye(len(u), len(u) + 1)
        values = -value(batch.reshape(steps, 2, -1))
        return values[-1], (values[:-1] - values[-1]) / 1e-6

    best = minimize(loss, np.full(2 * steps, 0.5), jac=True, bounds=[(0, 1)] * 2 * steps)
    assert numbers("extra_costs")["objective at 10 times"] == approx(-best.fun, rel=2e-4)


def test_bifurcations():
    def trace(alpha2):
        point, step = coexistence(alpha2=alpha2), np.array([1e-5, 0])
        up, down = (growth(PLAIN, point + sign * step, alpha2=alpha2) for sign in (1, -1))
        return (up - down)[0]

    expected = [
        brentq(trace, 0.7, 0.84),
        brentq(lambda alpha2: coexistence(alpha2=alpha2)[1], 0.8, 0.9),
        brentq(lambda alpha2: growth(PLAIN, [0, 0], alpha2=alpha2)[0], 0.8, 0.9),
    ]
    assert numbers("extra_bifurcations")["bifurcations"] == approx(expected, rel=1e-5)
    assert np.round(expected, 3).tolist() == [0.83, 0.843, 0.85]
    prey, predators = coexistence(alpha2=expected[0])
    assert (round(prey, 1), round(predators, 2)) == (1.5, 0.08)


def test_collapse():
    stored = numbers("extra_collapse")["less than one prey at"]
    assert sorted(stored, key=stored.get) == ["II", "no control", "III", "I"]
    for name, t in stored.items():
        assert held(name, t)(t)[0] == approx(1, rel=1e-2)


def test_quadratic_function_rises():
    x, y = run(PLAIN, 150, beta1=0.1)(np.linspace(0, 150, 1501))
    distance = (x - brentq(lambda x: growth(PLAIN, [x, 0])[0], 1, 200)) ** 2 + y**2
    stored = numbers("extra_lyapunov")["largest V over its start"]
    assert stored == approx(distance.max() / distance[0], rel=1e-5)
    assert stored > 1

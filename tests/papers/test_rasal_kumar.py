"""Rasal Kumar's verdicts, and the numbers in its figures and prose, mostly by scipy alone."""

import json
from functools import cache

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve
from support import ROOT, shipped

import predprey as pp

RESULTS = json.loads((ROOT / "data" / "results" / "rasal_kumar.json").read_text())
CLAIMS = {claim["id"]: claim for claim in RESULTS["claims"]}
FIGURES = {f["paper_figure"] or f["file"].split("extra_")[1][:-4]: f for f in RESULTS["figures"]}

VERDICTS = {
    ("holds", "proof"): [1, 3, 4, 6, 8, 10, 22, 31],
    ("holds", "certified"): [27],
    ("holds", "numerical"): [13, 15, 20, 21, 30, 34],
    ("refuted", "proof"): [32, 33],
    ("refuted", "certified"): [2, 7, 9, 11, 12, 14, 16, 17, 18, 19, 23, 24, 25, 26, 28, 29],
    ("not reproducible", None): [5],
}
RUNS = {  # figure: model, parameter, its values
    "2": ("strong", "beta", [0.4]),
    "4": ("strong", "beta", [0.4, 0.6, 0.8]),
    "5": ("strong", "beta", [0.73]),
    "6": ("strong", "a", [0.002, 0.04, 0.1]),
    "7": ("strong", "a", [0.01]),
    "8": ("strong", "b", [0.02, 0.07, 0.15]),
    "9": ("strong", "b", [0.04]),
    "10": ("strong", "delta0", [0.8, 1, 1.3]),
    "11": ("strong", "delta0", [0.83]),
    "12": ("strong", "delta0", [0.6]),
    "13": ("strong", "delta1", [0.2, 0.3, 0.5]),
    "14": ("strong", "delta1", [0.2]),
    "15": ("strong", "delta1", [0.13]),
    "16": ("weak", "theta", [4]),
    "17": ("weak", "theta", [6]),
    "19": ("weak", "b", [0.03]),
    "20": ("weak", "delta0", [0.7]),
    "21": ("weak", "delta1", [0.2]),
}


@cache
def compiled(kind):
    model = shipped(f"rasal_kumar_{kind}")
    growth = [
        sympy.expand_mul(rate / x, deep=False)
        for rate, x in zip(model.rhs, model.states, strict=True)
    ]
    arguments = [*model.states, *model.values]
    functions = [sympy.lambdify(arguments, f) for f in (growth, list(model.jacobian()))]
    return {name: float(value) for name, value in model.parameters.items()}, *functions


def growth(kind, **changes):
    """The growth rates per head, as a function of the state."""
    values, function, _ = compiled(kind)
    parameters = list((values | changes).values())
    return lambda state: np.array(function(*state, *parameters))


def run(kind, until, start=(2, 2), tolerance=1e-10, **changes):
    """States at 1001 times, integrated in logarithms. The start may be two rows of many."""
    rates, shape = growth(kind, **changes), np.shape(start)
    found = solve_ivp(
        lambda t, u: rates(np.exp(u).reshape(shape)).ravel(),
        (0, until),
        np.log(start).ravel(),
        "DOP853",
        np.linspace(0, until, 1001),
        rtol=tolerance,
        atol=tolerance,
    )
    return np.exp(found.y).reshape(*shape, -1)


def interior(kind, **changes):
    """Interior equilibria, from the sign changes of prey growth along the predator nullcline."""
    rates = growth(kind, **changes)

    def height(x):
        return brentq(lambda y: rates([x, y])[1], 0, 1000)

    def prey(x):
        return rates([x, height(x)])[0]

    xs = [x for x in np.linspace(0.1, compiled(kind)[0]["K"], 200) if rates([x, 0])[1] > 0]
    changes_sign = np.flatnonzero(np.diff(np.sign([prey(x) for x in xs])))
    return [brentq(prey, xs[i], xs[i + 1]) for i in changes_sign]


def entries(kind, **changes):
    """The Jacobian at coexistence, row by row."""
    values, _, jacobian = compiled(kind)
    return jacobian(*fsolve(growth(kind, **changes), [4, 2], xtol=1e-10), **values | changes)


def trace(kind, **changes):
    a11, _, _, a22 = entries(kind, **changes)
    return a11 + a22


def is_lost(start=(10, 1e-6), until=60, **changes):
    """Whether the strong model's prey fall below the Allee threshold; by default from (K, 0)."""
    return run("strong", until, start, **changes)[0].min() < changes.get("beta", 0.4)


def numbers(figure):
    return FIGURES[figure]["numbers"]


def centres(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def test_verdicts():
    found = {c["id"]: (c["verdict"], c["evidence"]) for c in RESULTS["claims"]}
    assert found == {f"RK-{i:02}": verdict for verdict, ids in VERDICTS.items() for i in ids}


def test_figure_statuses():
    printed = ["1-allee", "1-isoclines", *map(str, range(2, 22))]
    differs = {"5", "7", "9", "11", "18"}
    expected = {number: "differs" if number in differs else "agrees" for number in printed}
    expected["1-isoclines"] = "reconstructed"
    ours = ["lemma", "weak_equilibria", "beta_basins", "heteroclinic", "regimes"]
    assert {key: f["status"] for key, f in FIGURES.items()} == expected | dict.fromkeys(ours)


@pytest.mark.slow
@pytest.mark.parametrize("figure", RUNS)
def test_runs(figure):
    kind, name, values = RUNS[figure]
    for value, end in zip(values, numbers(figure)["ends"], strict=True):
        expected = run(kind, numbers(figure)["until"], **{name: value})[:, -1]
        assert [end["x"], end["y"]] == pytest.approx(expected, rel=2e-5, abs=0)


def test_bistability():
    for x, end in zip((2, 1), numbers("3")["ends"], strict=True):
        expected = run("strong", numbers("3")["until"], (x, 2))[:, -1]
        assert [end["x"], end["y"]] == pytest.approx(expected, rel=2e-5, abs=0)


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_growth_per_head(kind):
    x = np.linspace(0.01, compiled(kind)[0]["K"], 5000)
    assert numbers("1-allee")[kind] == pytest.approx(growth(kind)([x, 0 * x])[0].max(), rel=1e-4)


def test_nullcline_crossings():
    cases = {"a": (0.8, 0.5), "b": (4, 2), "c": (0.8, 1), "d": (0.8, 2)}
    for panel, (delta0, delta1) in cases.items():
        expected = interior("strong", beta=0.6, delta0=delta0, delta1=delta1)
        assert numbers("1-isoclines")[panel] == pytest.approx(expected, rel=1e-5)


def test_three_weak_equilibria():
    expected = interior("weak", alpha=1, a=0.2)
    assert len(expected) == 3
    assert numbers("weak_equilibria")["x"] == pytest.approx(expected, rel=1e-5)


def test_a_run_leaves_the_lemmas_set():
    x, y = run("strong", 30, (7, 2.1))
    assert numbers("lemma") == pytest.approx({"bound": 10, "peak": max(x + y / 0.7)}, rel=1e-5)
    assert numbers("lemma")["peak"] > 10


def test_hopf_point_of_the_diagram():
    expected = brentq(lambda theta: trace("weak", theta=theta), 4, 7)
    assert numbers("18")["hopf"] == pytest.approx([expected], rel=1e-5)


def test_basins():
    panels = zip((0.6, 0.73, 0.9), (5, 5, 11), (3, 3, 5), strict=True)
    for (beta, width, height), share in zip(
        panels, numbers("beta_basins")["extinct share"], strict=True
    ):
        starts = np.reshape(np.meshgrid(centres(0, width, 30), centres(0, height, 30)), (2, -1))
        prey = run("strong", 40, starts, 1e-6, beta=beta)[0, :, -1]
        assert share == pytest.approx(np.mean(prey < beta), abs=0.01)


@pytest.mark.parametrize("name", ["delta0", "delta1"])
def test_the_connection_separates_survival_from_extinction(name):
    (value,) = numbers("heteroclinic")[name]
    assert value == pytest.approx({"delta0": 0.645, "delta1": 0.142}[name], abs=5e-4)
    for start in ((10, 1e-6), (2, 2)):
        assert [is_lost(start, 120, **{name: value * k}) for k in (0.9999, 1.0001)] == [True, False]


@pytest.mark.parametrize("name", ["beta", "delta0"])
def test_the_ends_of_the_bifurcation_curves(name):
    curves = numbers("regimes")[name]
    for value, delta1 in zip(*curves["hopf"], strict=True):
        assert trace("strong", delta1=delta1, **{name: value}) == pytest.approx(0, abs=2e-5)
    for value, delta1 in zip(*curves["heteroclinic"], strict=True):
        fates = [is_lost(delta1=delta1 * k, **{name: value}) for k in (0.999, 1.001)]
        assert fates == [True, False]


def test_no_stable_cycle_is_born_past_the_bautin_point():
    def lost_just_past_hopf(beta):
        hopf = brentq(lambda delta1: trace("strong", beta=beta, delta1=delta1), 0.35, 0.5)
        return is_lost(beta=beta, delta1=0.9999 * hopf)

    assert not lost_just_past_hopf(1.39) and lost_just_past_hopf(1.45)


def test_no_verdict_declares_a_proof():
    assert all(c["evidence"] == "numerical" for c in CLAIMS.values() if c.get("declared"))


@pytest.mark.parametrize("claim", ["RK-16", "RK-18"])
def test_the_printed_cycles_are_ruled_out(claim):
    _, cycle = CLAIMS[claim]["parts"].values()
    assert (cycle["verdict"], cycle["evidence"]) == ("refuted", "certified")


def test_the_witness_against_uniqueness():
    witness = {name: sympy.Rational(value) for name, value in CLAIMS["RK-23"]["witness"].items()}
    assert 0 < shipped("rasal_kumar_weak").expr("delta0/(c*alpha - a*delta0)/K").subs(witness) < 1
    rates = growth("weak", **{name: float(value) for name, value in witness.items()})
    points = pp.equilibria(shipped("rasal_kumar_weak").set(witness)).interior
    assert len(points) == 3
    for point in points:
        assert rates(point.state.values()) == pytest.approx([0, 0], abs=1e-10)


def test_the_nine_printed_thresholds():
    printed = {
        "strong": {"beta": 0.72, "a": 0.011, "b": 0.041, "delta0": 0.87, "delta1": 0.25},
        "weak": {"theta": 4.54, "b": 0.04, "delta0": 0.73, "delta1": 0.248},
    }

    def error(kind, name, value):
        assert trace(kind, **{name: value}) < 0
        hopf = brentq(lambda v: trace(kind, **{name: v}), 0.4 * value, 1.3 * value)
        return round(100 * abs(value / hopf - 1), 1)

    errors = sorted(error(kind, *pair) for kind in printed for pair in printed[kind].items())
    assert errors[:4] == [1.3, 2.3, 3.4, 6.2] and round(errors[-1]) == 131


def test_the_start_is_lost_before_the_equilibrium_turns_unstable():
    assert [is_lost((2, 2), beta=beta) for beta in (0.7085, 0.7095)] == [False, True]
    assert trace("strong", beta=0.7945) < 0 < trace("strong", beta=0.7955)


def test_the_lemma_with_the_proofs_delta_holds_only_at_some_values():
    model, region = shipped("rasal_kumar_strong"), ["x <= K", "x + y/c <= r*K/min(r*beta, delta0)"]
    assert pp.invariant(model, region).holds
    assert pp.invariant(model, region, "beta < K").verdict == "refuted"


def test_other_numbers_in_the_prose():
    assert entries("strong")[::3] == pytest.approx([0.490, -0.822], abs=5e-4)
    assert len(interior("weak")) == 1
    assert growth("weak")([50, 0])[1] + 1 == pytest.approx(8.17, abs=5e-3)  # R0, as delta0 = 1
    for starving in ({"a": 0.39}, {"delta0": 3.5}):
        assert growth("strong", **starving)([10, 0])[1] == pytest.approx(0, abs=1e-12)
    assert [len(interior("strong", beta=3, delta1=delta1)) for delta1 in (2, 0.1)] == [2, 0]
    above, below = (growth("strong")([6.4758 + step, 5.1441])[0] for step in (1e-6, -1e-6))
    assert above < below  # A11 < 0 at the printed point
    for cycling in ({"a": 0.002}, {"delta0": 0.8}):
        assert np.ptp(run("strong", 600, tolerance=1e-7, **cycling)[0, -100:]) > 1

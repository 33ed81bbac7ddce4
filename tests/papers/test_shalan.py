"""Shalan's verdicts, and the numbers behind each figure against scipy."""

import json
from pathlib import Path

import nbformat
import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve, minimize_scalar
from support import ROOT, shipped

RESULTS = json.loads((ROOT / "data" / "results" / "shalan.json").read_text(encoding="utf-8"))
CLAIMS = {claim["id"]: claim for claim in RESULTS["claims"]}
FIGURES = {Path(figure["file"]).stem: figure for figure in RESULTS["figures"]}
PAPER = shipped("shalan")
VERDICTS = {
    ("holds", "proof"): [2, 3, 4, 6, 8, 10, 18],
    ("holds", "certified"): [14, 17],
    ("holds", "numerical"): [15, 16],
    ("refuted", "certified"): [1, 5, 7, 9, 11, 12, 13],
}


def field(**changes):
    """The equations of the model file, for the logarithms of the states."""
    model = PAPER.set(changes)
    growth = [rate / state for rate, state in zip(model.rates(), model.states, strict=True)]
    function = sympy.lambdify(model.states, growth, "math")
    return lambda t, u: function(*np.exp(u))


def solve(rates, start, until, **options):
    return solve_ivp(rates, (0, until), np.log(start), "DOP853", rtol=1e-10, atol=1e-10, **options)


def rest(rates, guess):
    return np.exp(fsolve(lambda u: rates(0, u), np.log(guess), xtol=1e-11))


def eigenvalues(state, **changes):
    model = PAPER.set(changes)
    jacobian = sympy.lambdify(model.states, model.rates().jacobian(model.states))
    return np.linalg.eigvals(jacobian(*state))


def pair(state):
    return [state["x"], state["y"]]


def test_verdicts():
    expected = {f"SH-{n:02}": kind for kind, numbers in VERDICTS.items() for n in numbers}
    assert {id: (c["verdict"], c["evidence"]) for id, c in CLAIMS.items()} == expected
    assert {c["evidence"] for c in CLAIMS.values() if c.get("declared")} == {"numerical"}


def test_figure_statuses():
    statuses = {f["paper_figure"]: f["status"] for f in FIGURES.values() if f["paper_figure"]}
    assert statuses == {"1": "agrees", "2": "agrees"}


@pytest.mark.parametrize(
    ("name", "a", "until", "starts"),
    [
        ("fig_1_equilibrium", 0.25, 3000, [(0.85, 0.75), (0.65, 0.55)]),
        ("fig_2_cycle", 0.5, 1500, [(0.85, 0.75), (0.75, 0.65), (0.65, 0.55)]),
    ],
)
def test_ends_of_the_runs(name, a, until, starts):
    for start, end in zip(starts, FIGURES[name]["numbers"]["ends"], strict=True):
        assert np.exp(solve(field(a=a), start, until).y[:, -1]) == pytest.approx(pair(end), 2e-5)


@pytest.mark.parametrize(
    ("name", "a", "count"), [("fig_2_cycle", 0.5, 1), ("fig_extra_two_attractors", 0.35, 2)]
)
def test_cycles_close_and_have_their_extremes(name, a, count):
    rates, cycles = field(a=a), FIGURES[name]["numbers"]["cycles"]
    assert len(cycles) == count
    for cycle in cycles:
        start = [rest(rates, [0.07, 1])[0], cycle["max"]["y"]]  # the predator peaks at x*
        lap = np.exp(
            solve(rates, start, cycle["period"], dense_output=True).sol(
                np.linspace(0, cycle["period"], 20001)
            )
        )
        assert lap[:, -1] == pytest.approx(start, rel=1e-3)
        assert lap.min(axis=1) == pytest.approx(pair(cycle["min"]), rel=1e-3, abs=0)
        assert lap.max(axis=1) == pytest.approx(pair(cycle["max"]), rel=1e-3)


@pytest.mark.parametrize("start", [(0.072, 1.0), (1e-6, 0.01), (30, 0.001), (0.1, 8)])
def test_starts_inside_and_far_outside_reach_the_one_cycle(start):
    (cycle,) = FIGURES["fig_2_cycle"]["numbers"]["cycles"]
    late = solve(field(a=0.5), start, 4000, t_eval=np.linspace(3700, 4000, 6001)).y
    assert np.exp(late.max(axis=1)) == pytest.approx(pair(cycle["max"]), rel=1e-3)


def test_theorem_3_has_two_attractors_under_its_conditions():
    changes = {"a": 0.4, "h": 0.078}
    rates = field(**changes)
    inside, alone = map(pair, FIGURES["fig_extra_theorem_3"]["numbers"]["stable"])
    assert np.exp(solve(rates, [1, 1], 3000).y[:, -1]) == pytest.approx(inside, rel=1e-5)
    assert np.exp(solve(rates, [1, 0.3], 5000).y[:, -1]) == pytest.approx(alone, abs=1e-6)
    assert eigenvalues(alone, **changes).real.max() < 0
    assert eigenvalues(alone, **changes, E=0).real.max() < 0  # condition (7)


def test_thresholds_of_the_equilibria():
    numbers = FIGURES["fig_extra_thresholds"]["numbers"]
    hopf = brentq(lambda a: eigenvalues(rest(field(a=a), [0.07, 0.7]), a=a).real.max(), 0.25, 0.5)
    b = float(PAPER.parameters["b"])
    invasion = brentq(lambda a: field(a=a)(0, [np.log(a / b), -50])[1], 0.005, 0.1)
    assert [numbers["hopf"], numbers["transcritical"]] == pytest.approx([hopf, invasion], rel=1e-5)


def test_the_return_map_gains_fixed_points_at_the_fold():
    fold = FIGURES["fig_extra_thresholds"]["numbers"]["cycle-fold"]

    def greatest_gain(a):
        rates = field(a=a)
        prey = rest(rates, [0.07, 0.7])[0]

        def section(t, u):
            return u[0] - np.log(prey)

        def loss(predator):
            run = solve(rates, [prey, predator], 220, events=section)
            return predator - np.exp(run.y_events[0][run.t_events[0] > 1][1, 1])

        return -minimize_scalar(loss, bounds=(1.0, 1.3), options={"xatol": 1e-4}).fun

    assert greatest_gain(fold - 1e-5) < 0 < greatest_gain(fold + 1e-5)


def test_the_witness_against_theorem_3_meets_its_conditions_and_rests():
    witness = {name: float(sympy.sympify(v)) for name, v in CLAIMS["SH-12"]["witness"].items()}
    changes = {name: witness[name] for name in PAPER.parameters}
    alone = [changes["a"] / changes["b"], 0]
    assert eigenvalues(alone, **changes | {"E": 0}).real.max() < 0  # condition (7)
    assert field(**changes)(0, np.log(pair(witness))) == pytest.approx([0, 0], abs=1e-4)


def test_both_steps_of_the_proof_that_the_cycle_is_unique():
    """On a grid and along the cycle itself, from the model file's equations."""
    model = PAPER.set(a=0.5)
    (x, y), rates = model.states, model.rates()
    U = model.expr("0.205*log(x) + 8.7*log(y) - 4.1*x - 8.5*y + 0.9*x*y + 0.4*x^2")
    added = U + sympy.log((x**2 + 0.75 * x + 1.5) / (x * y))
    divergence = rates.jacobian([x, y]).trace()
    total = sympy.lambdify([x, y], divergence + added.diff(x) * rates[0] + added.diff(y) * rates[1])
    u, v = np.meshgrid(np.geomspace(1e-8, 2.5, 1500), np.geomspace(1e-4, 100, 1500))
    in_box = (u > 0.001) & (u < 1) & (v > 0.5) & (v < 1.8)
    assert total(u, v)[~in_box].max() < 0 < total(u, v)[in_box].max()

    x1, y1 = rest(field(a=0.5), [0.07, 1])

    def H(x, y):
        return (-0.006 * x**2 + 0.2535 * x - 0.018 * np.log(x)) / 0.75 + y - y1 * np.log(y)

    assert H(u, v)[in_box].max() < H(1.8, y1)
    spiral = np.exp(solve(field(a=0.5), [x1, 1.01 * y1], 2500, max_step=1).y)
    levels = H(*spiral)
    leaves = np.argmax(levels > H(1.8, y1))
    assert leaves > 100 and np.diff(levels[:leaves]).min() > -1e-10


def test_the_hopf_point_changes_its_kind_at_the_bautin_point():
    (bautin,) = FIGURES["fig_extra_bautin"]["numbers"]["bautin"]

    def gain_in_one_lap(h):
        """Of a small oscillation, exactly at the Hopf point."""
        prey = rest(field(h=h), [0.2, 0.5])[0]
        a = brentq(lambda a: trace(a, h, prey), 0.3, 0.4, xtol=1e-14)
        rates = field(a=a, h=h)
        predator = 1.02 * rest(rates, [prey, 0.7])[1]
        run = solve(rates, [prey, predator], 100, events=lambda t, u: u[0] - np.log(prey))
        return a, np.exp(run.y_events[0][run.t_events[0] > 1][1, 1]) - predator

    def trace(a, h, prey):
        return eigenvalues(rest(field(a=a, h=h), [prey, 0.7]), a=a, h=h).real.sum()

    (a_below, below), (a_above, above) = (gain_in_one_lap(bautin["h"] + s) for s in (-2e-4, 2e-4))
    assert below > 0 > above
    assert bautin["a"] == pytest.approx((a_below + a_above) / 2, rel=1e-5)


def test_the_numbers_in_the_prose():
    cells = nbformat.read(ROOT / "notebooks" / "shalan.ipynb", as_version=4).cells
    prose = " ".join(cell.source for cell in cells if cell.cell_type == "markdown")
    (cycle,) = FIGURES["fig_2_cycle"]["numbers"]["cycles"]
    (bautin,) = FIGURES["fig_extra_bautin"]["numbers"]["bautin"]
    values = [*FIGURES["fig_extra_thresholds"]["numbers"].values(), *bautin.values()]
    words = [f"{value:.4f}" for value in (*values, *rest(field(), [0.07, 0.5]))]
    words.append(f"x_2 = {rest(field(a=5), [21, 480])[0]:.2f}")
    words.append(rf"{cycle['min']['x'] * 1e15:.1f} \times 10^{{-15}}")
    words.append(rf"{cycle['max']['x'] / cycle['min']['x'] / 1e14:.0f} \times 10^{{14}}")
    assert [word for word in words if word not in prose] == []

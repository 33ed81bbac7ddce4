"""Cycles, diagrams and charts of models with troughs, odd units, 0/0 terms, signs and jumps."""

import math
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import rescaled

from predprey import (
    InputError,
    Model,
    basins,
    bifurcations,
    cycles,
    equilibria,
    load,
    simulate,
    stability_chart,
)
from predprey.continuation.cycles.branches import from_hopf
from predprey.continuation.cycles.events import EVENTS
from predprey.continuation.cycles.faces import subsystems

STAGES = Model(
    {"x": "x*(1 - x/K) - 5*x*A/(1 + x)", "J": "2.5*x*A/(1 + x) - 1.1*J", "A": "J - 0.5*A"},
    {"K": 30},
)
FITZHUGH = Model({"x": "x - x^3/3 - y + I", "y": "0.08*(x - 0.8*y)"}, {"I": -0.2})
SLOW_FAST = Model(
    {
        "x": "x*(1 - x) - 1.5*x*y/(0.02 + x + y)",
        "y": "0.01*y*(y/(y + 0.3) - y/(delta + 0.9*x))",
    },
    {"delta": 0.33},
)
RATIO_EPIDEMIC = Model(
    {
        "x": "x*(1 - (x + y)/K) - b*x*y/(1 + y)",
        "y": "b*x*y/(1 + y) - y*z/(y + z) - y",
        "z": "y*z/(y + z) - 2*z",
    },
    {"K": 0.4, "b": 2},
)


def kinds_and_values(diagram):
    return [(point.kind, pytest.approx(point.value, rel=1e-8, abs=1e-11)) for point in diagram]


def test_juveniles_and_adults_keep_their_troughs():
    (cycle,) = cycles(STAGES)
    assert cycle.period == pytest.approx(265.000169, abs=1e-6)
    assert 0 < cycle.min["J"] < 1e-46 and cycle.stability == "stable"


@pytest.mark.parametrize("capacity", [100, 400])
def test_a_search_does_not_leap_over_the_recovery_from_a_trough(capacity):
    def logarithms(t, u):
        x, fed, matured = np.exp(np.minimum([u[0], u[0] + u[2] - u[1], u[1] - u[2]], 50))
        eaten = 5 * np.exp(min(u[2], 50)) / (1 + x)
        return [1 - x / capacity - eaten, 2.5 * fed / (1 + x) - 1.1, matured - 0.5]

    (cycle,) = cycles(STAGES.set(K=capacity))
    k = np.argmax(cycle.orbit["J"])
    start = np.log([x[k] for x in cycle.orbit.states.values()])
    run = solve_ivp(
        logarithms, (0, cycle.period), start, "LSODA", max_step=2, rtol=1e-12, atol=1e-10
    )
    assert run.y[:, -1] == pytest.approx(start, abs=1e-3)


def test_a_stage_structured_branch_is_followed_into_its_troughs():
    diagram = bifurcations(STAGES, "K", 0.1, 30)
    assert [point.kind for point in diagram] == ["transcritical", "hopf"]
    assert diagram[0].value == pytest.approx(0.55 / 1.95)
    (branch,) = diagram.cycles
    assert (branch.values[-1], branch.period[-1]) == pytest.approx((30, 265.000169), rel=1e-6)


def test_a_cycle_that_is_found_on_several_meshes_is_listed_once():
    infected = "7.247*S*I/(1 + S/3)"
    rates = {"S": f"S*(1 - S/26.245) - {infected}", "E": f"{infected} - 2.156*E"}
    assert len(cycles(Model(rates | {"I": "2.136*E - 0.156*I"}))) == 1


def test_a_state_that_is_zero_on_a_cycle_need_not_be_absent():
    g = "(1 - x^2 - y^2)"
    model = Model({"x": f"x*{g} - y", "y": f"y*{g} + x", "z": f"{g} - z"}, signed=["x", "y", "z"])
    assert [cycle.period for cycle in cycles(model)] == pytest.approx([math.tau])


def test_a_disease_of_cycling_prey_has_the_multipliers_of_its_two_classes():
    rates = {"x": "x*(1 - x/4) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"}
    (cycle,) = cycles(Model(rates | {"E": "x*I/9 - 2*E", "I": "E - I"}))

    def linear(t, u):
        x, y, *v = u
        growth = [[-2, x / 9], [1, -1]] @ np.reshape(v, (2, 2))
        return [x * (1 - x / 4 - y / (1 + x)), y * (x / (1 + x) - 0.5), *growth.ravel()]

    start = [cycle.orbit["x"][0], cycle.orbit["y"][0], 1, 0, 0, 1]
    end = solve_ivp(linear, (0, cycle.period), start, "DOP853", rtol=1e-11, atol=1e-30).y[2:, -1]
    leading = np.log(np.linalg.eigvals(end.reshape(2, 2)).max())
    expected = [leading, -3 * cycle.period - leading]
    assert [z.real for z in cycle.log_multipliers[2:]] == pytest.approx(expected, rel=1e-6)


def test_multipliers_far_apart_each_keep_their_digits():
    g = "(1 - (x - 3)^2 - (y - 3)^2)"
    rates = {"x": f"(x - 3)*{g} - (y - 3)", "y": f"(y - 3)*{g} + (x - 3)"}
    rates |= {"u": "x - 6*u", "v": "u - 11*v", "w": "v - 17*w"}
    (cycle,) = cycles(Model(rates))
    assert np.array(cycle.log_multipliers) / math.tau == pytest.approx([0, -2, -6, -11, -17], 1e-6)


UNIT_CASES = {
    "allee": (Model({"x": "x*(x - 0.2)*(1 - x) - x*y", "y": "y*(x - m)"}, {"m": 0.56}), 0.4, 1.1),
    "stages": (STAGES.set(K=3), 0.1, 3),
    "signed": (FITZHUGH.with_signed("x", "y").set(I=0), 0.3, 0.7),
    "ivlev": (
        Model({"x": "x*(1 - x/K) - y*(1 - exp(-x))", "y": "y*(0.5 - exp(-x))"}, {"K": 4}),
        0.2,
        4,
    ),
    "delay": (Model({"x": "x*(1 - y - x(t - 1)/K)", "y": "y*(3*x - 3)"}, {"K": 2}), 0.5, 9),
}


@cache
def in_units(case, first=1.0, others=1.0, time=1.0, parameter=1.0):
    """A case's diagram and cycles, computed in other units and converted back."""
    model, low, high = UNIT_CASES[case]
    (name, value), states = *model.parameters.items(), list(model.equations)
    units = dict.fromkeys(states, others) | {states[0]: first}
    symbol, factor = model.parameter(name), model.expr(str(parameter))
    rates = {x: rate.xreplace({symbol: symbol / factor}) for x, rate in model.equations.items()}
    model = rescaled(Model(rates, {name: value * factor}, signed=model.signed), units, time)
    diagram = bifurcations(model, name, low * parameter, high * parameter)
    kinds = [(p.kind, p.direction, p.switch, np.sign(p.l1 or 0)) for p in diagram]
    kinds += [sorted(b.stability for b in part) for part in (diagram.equilibria, diagram.cycles)]
    numbers = [x for p in diagram for x in (p.value / parameter, (p.omega or 0) * time)]
    for cycle in cycles(model):
        numbers += [cycle.period / time, *(cycle.max[x] / units[x] for x in states)]
        numbers += [z.real for z in cycle.log_multipliers]
    return kinds, numbers


@pytest.mark.slow
@pytest.mark.parametrize("units", [(1e25, 1e-25, 1e-25, 1e25), (1e-25, 1e20, 1e25, 1e-25)])
@pytest.mark.parametrize("case", UNIT_CASES)
def test_units_change_no_answer(case, units):
    (kinds, numbers), (plain_kinds, plain) = in_units(case, *units), in_units(case)
    assert kinds == plain_kinds and len(plain) >= 4
    assert numbers == pytest.approx(plain, rel=1e-6)


def test_a_chart_in_odd_units():
    model = Model({"x": "x*(r - x(t - tau)/1e-20)"}, {"r": 1e25, "tau": 1e-25})
    chart = stability_chart(model, ("r", 2e24, 3e25), ("tau", 0, 3e-25), cells=3)
    assert (np.sign(chart.growth) == np.sign(np.outer(chart.x, chart.y) - math.pi / 2)).all()


@pytest.mark.slow
def test_a_threshold_where_a_term_is_zero_over_zero():
    diagram = bifurcations(RATIO_EPIDEMIC, "K", 0.1, 2, cycles=False)
    assert kinds_and_values(diagram) == [("transcritical", 0.5)]
    stable = [b for b in diagram.equilibria if b.stability == "stable"]
    assert sorted((b.values.max(), b.max["y"].any()) for b in stable) == [
        (pytest.approx(0.5), False),
        (2, True),
    ]


@pytest.mark.slow
def test_a_chart_of_such_a_point_sees_the_invader():
    healthy = next(e for e in equilibria(RATIO_EPIDEMIC) if e.state["x"])
    chart = stability_chart(
        RATIO_EPIDEMIC, ("K", 0.1, 0.7), ("b", 2, 2.1), equilibrium=healthy, cells=2
    )
    assert (np.sign(chart.growth) == np.sign(np.outer(chart.x, chart.y) - 1)).all()


@pytest.mark.slow
def test_a_delay_hopf_point_where_absent_states_make_a_term_zero_over_zero():
    rates = {"x": "x*(1 - x(t - tau) - y)", "y": "y*(x - 3 - z/(y + z))", "z": "z*(y/(y + z) - 2)"}
    diagram = bifurcations(Model(rates, {"tau": 1}), "tau", 0, 5)
    assert kinds_and_values(diagram) == [("hopf", math.pi / 2)] and diagram[0].switch


@pytest.mark.slow
def test_standard_incidence_can_drive_its_host_extinct():
    # With I/N = 0.6 the host dies at the rate 0.2 + 0.6, which births must exceed.
    rates = {"S": "b*(S + I)*(1 - S - I) - 3*S*I/(S + I) - 0.2*S", "I": "3*S*I/(S + I) - 1.2*I"}
    diagram = bifurcations(Model(rates, {"b": 1}), "b", 0.1, 2, cycles=False)
    assert kinds_and_values(diagram) == [("transcritical", 0.2), ("transcritical", 0.8)]


def test_signed_states_have_their_cycle_and_both_hopf_points():
    assert not cycles(FITZHUGH) and "--signed x" in cycles(FITZHUGH).notes[-1]
    assert any("--signed x" in n for n in bifurcations(FITZHUGH, "I", -1, 0.1, cycles=False).notes)
    signed = FITZHUGH.with_signed("x", "y")
    assert cycles(signed)[0].period == pytest.approx(37.159471, abs=1e-6)
    assert not cycles(signed).notes
    diagram, x = bifurcations(signed, "I", -1, 1), math.sqrt(1 - 0.064)
    assert [point.kind for point in diagram] == ["cycle-fold", "hopf", "hopf", "cycle-fold"]
    assert diagram[2].value == pytest.approx(x**3 / 3 + x / 4) == -diagram[1].value
    assert diagram[0].value == pytest.approx(-diagram[3].value, abs=1e-6)  # by symmetry


@pytest.mark.slow
def test_lorenzs_thresholds():
    rates = {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8*z/3"}
    diagram = bifurcations(Model(rates, {"r": 20}, signed=list(rates)), "r", 0.5, 26)
    assert [point.kind for point in diagram] == ["transcritical", "homoclinic", "hopf", "hopf"]
    # 13.926 is the usual value for the homoclinic loop; we have not checked it in a source.
    assert [p.value for p in diagram] == pytest.approx([1, 13.926, 470 / 19, 470 / 19], abs=1e-3)


def test_a_signed_pitchfork_has_both_arms():
    diagram = bifurcations(Model({"x": "m*x - x^3"}, {"m": 0}, signed=["x"]), "m", -1, 1)
    assert kinds_and_values(diagram) == [("transcritical", 0)]
    x = np.concatenate([b.max["x"] for b in diagram.equilibria if b.stability == "stable"])
    assert (x.min(), x.max()) == pytest.approx((-1, 1))


def test_a_branch_that_comes_in_across_a_boundary():
    (branch,) = bifurcations(Model({"x": "m - x"}, {"m": 1}), "m", -3, 1).equilibria
    assert (branch.values.min(), branch.values.max()) == pytest.approx((0, 1), abs=1e-9)


def test_a_slow_fast_cycle_shows_its_jumps_and_its_underflow():
    found = cycles(SLOW_FAST)
    (cycle,) = found
    assert cycle.period == pytest.approx(26655.6, abs=0.05)
    assert "e-379" in str(found) and cycle.to_dict()["log10_min"]["x"] == pytest.approx(
        -378.6, 1e-3
    )
    assert max(abs(np.diff(x)).max() / np.ptp(x) for x in cycle.orbit.states.values()) < 0.02


@pytest.mark.slow
def test_a_slow_fast_branch_is_kept_through_its_canards():
    diagram = bifurcations(SLOW_FAST, "delta", 0.2, 0.6)
    (branch,) = diagram.cycles
    assert branch.stability == "stable" and branch.values.max() > 0.338
    assert np.interp(0.33, branch.values, branch.period) == pytest.approx(26655.6, rel=0.01)


def test_a_caller_cannot_change_the_next_answer_or_the_warnings():
    model, filters = STAGES.set(K=3), list(warnings.filters)
    (first,) = cycles(model)
    peak = first.max["x"]
    first.orbit["x"][:], first.max["x"] = -1, -1
    (second,) = cycles(STAGES.set(K=3))
    assert second.max["x"] == peak == pytest.approx(second.orbit["x"][0])
    assert warnings.filters == filters


def test_two_hopf_points_within_one_step():
    rates = {"x": "m*x - y", "y": "x + m*y", "u": "(m - 1e-4)*u - 2*v", "v": "2*u + (m - 1e-4)*v"}
    rates["w"] = "-w"  # too many states for elimination
    diagram = bifurcations(Model(rates, {"m": 0}, signed=list(rates)), "m", -1, 1, cycles=False)
    assert kinds_and_values(diagram) == [("hopf", 0), ("hopf", 1e-4)]
    assert [point.switch for point in diagram] == [True, False]


def test_multipliers_lost_beside_a_saddle_raise_no_event(monkeypatch):
    energy = "((y - 2)^2/2 - (x - 1)^2/2 + (x - 1)^3/3)"
    rates = {"x": "y - 2", "y": f"(x - 1) - (x - 1)^2 - (y - 2)*({energy} - m)", "z": "1 - z"}
    centre = np.array([2.0, 2, 1])
    (system,), _ = subsystems(Model(rates, {"m": 0}), centre, "m", -0.3, 0.1)
    monkeypatch.setattr(
        "predprey.continuation.cycles.branches.CycleProblem._approaches_saddle", lambda *_: False
    )
    monkeypatch.setattr("predprey.continuation.cycles.branches.MAX_PERIOD", 60)
    with np.errstate(all="ignore"):
        mode = system.coordinates.tangent(centre, np.array([1, 1j, 0]))
        curve = from_hopf(system, system.encode(centre), -1 / 6, 1.0, mode)
        last = curve.points[-1]
        assert last.solution.orbit.period > 100 and math.isnan(EVENTS[0].test(last))
    assert not curve.events and not curve.jumps


def test_a_table_folds_the_hopf_points_of_a_delay_that_switch_nothing():
    diagram = bifurcations(
        Model({"x": "x*(1 - x(t - tau))"}, {"tau": 1}), "tau", 0, 50, cycles=False
    )
    table = diagram.table()
    assert [row[1] for row in table.rows] == pytest.approx([math.pi / 2])
    assert table.notes[0].startswith("7 Hopf points change no stability")
    assert len(diagram.to_dict()["points"]) == 8


@pytest.mark.parametrize("gap", [1e-3, 1e-5])
def test_a_hopf_point_within_a_step_of_a_crossing(gap):
    """As the pair turns stable, a real root turns unstable: the rightmost root shows neither."""
    growth = f"(exp(0.5 - {gap} - a) - 1 - x^2 - y^2)"
    equations = {"x": f"x*{growth} - y", "y": f"y*{growth} + x", "z": "z*(0.5 - a - z)"}
    model = Model(equations, {"a": 0}).with_signed("x", "y")
    found = bifurcations(model, "a", 0, 1, cycles=False).of_kind("hopf")
    assert sorted(p.state["z"] for p in found) == pytest.approx([0, gap], abs=1e-10)


def test_a_fold_of_cycles_is_listed_where_the_first_state_peaks():
    model = load("shalan")
    (fold,) = bifurcations(model, "a", 0.2, 0.5).of_kind("cycle-fold")
    rate = model.set(a=fold.value).rates()[0]
    assert rate.subs(fold.state) == pytest.approx(0, abs=1e-7)


@pytest.mark.slow
def test_a_doubled_branch_is_born_without_a_fold():
    """Gilpin's two prey. A new mesh spoils the symmetry of the two halves, which mimics one."""
    equations = {
        "x": "x*(1 - x - y - 10*z)",
        "y": "y*(1 - 1.5*x - y - z)",
        "z": "z*(-1 + e*x + 0.5*y - 0.01*z)",
    }
    diagram = bifurcations(Model(equations, {"e": 3}), "e", 1, 4.5)
    assert [p.kind for p in diagram if p.value > 2] == ["hopf", *["period-doubling"] * 3]


def test_the_origin_is_followed_under_a_power_that_is_not_real_below_zero():
    eaten = "y*(1 - exp(-2*x))"
    model = Model({"x": f"x*(1 - (x/K)^0.3) - {eaten}", "y": f"{eaten} - y/2"}, {"K": 6})
    diagram = bifurcations(model, "K", 0.1, 10, cycles=False)
    (origin,) = (b for b in diagram.equilibria if not b.max["x"].any())
    assert (origin.values.min(), origin.values.max(), origin.stability) == (0.1, 10, "unstable")
    assert not any("could not" in note for note in diagram.notes)


@pytest.mark.slow
def test_a_branch_keeps_its_period_as_its_troughs_deepen():
    """The periods are from DOP853 in logarithms, at 3e-14."""
    rates = {"x": "0.01*x*(1 - x/K) - x*y/(1 + x)", "y": "y*(2*x/(1 + x) - 1)"}
    model = Model(rates, {"K": 10})
    (branch,) = bifurcations(model, "K", 0.5, 30).cycles
    assert branch.values.max() == 30
    assert np.interp(20.5, branch.values, branch.period) == pytest.approx(3688.143407, rel=1e-5)
    assert cycles(model)[0].period == pytest.approx(1700.1328415, rel=3e-9)


BURSTING = Model(
    {"x": "y - x^3 + 3*x^2 - z + I", "y": "1 - 5*x^2 - y", "z": "0.01*(4*(x + 1.6) - z)"}, {"I": 5}
).with_signed("x", "y", "z")


def test_fast_cycles_are_followed_while_a_slow_state_only_shifts():
    """Hindmarsh and Rose's neuron, whose spikes go on over the whole range."""
    diagram = bifurcations(BURSTING, "I", 5.5, 8)
    (spikes,) = (branch for branch in diagram.cycles if branch.stability == "stable")
    assert (spikes.values.min(), spikes.values.max()) == (5.5, 8)


@pytest.mark.slow
def test_a_branch_that_winds_through_chaos_is_left():
    diagram = bifurcations(BURSTING, "I", 5.2, 5.5)
    assert any("wind to and fro" in note for note in diagram.notes)
    assert sum("of doubled period born" in note for note in diagram.notes) <= 3 + 3**2


def test_a_branch_that_runs_off_to_minus_infinity_keeps_its_stability():
    """Rosenzweig and MacArthur's model in logarithms, which is stable for 1 < K < 3."""
    rates = {"u": "1 - exp(u)/K - exp(v)/(1 + exp(u))", "v": "exp(u)/(1 + exp(u)) - 0.5"}
    diagram = bifurcations(Model(rates, {"K": 4}).with_signed("u", "v"), "K", 0.5, 8, cycles=False)
    ordered = sorted(diagram.equilibria, key=lambda branch: branch.values.max())
    assert [branch.stability for branch in ordered] == ["stable", "unstable"]


def goodwin(hill, unit):
    rates = {"x": f"k*K*{hill} - 0.1*x", "y": "x - 0.1*y", "z": "y - 0.1*z"}
    return Model(rates, {"k": 0.01, "K": unit}, dict.fromkeys(rates, unit))


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-25, 1e25])
@pytest.mark.parametrize("hill", ["K^10/(K^10 + z^10)", "1/(1 + (z/K)^10)"])
def test_a_steep_response_in_extreme_units(hill, unit):
    """The loop gain n z^n/(1 + z^n) reaches 8 at z^10 = 4, where k = 0.001 z (1 + z^10)."""
    (hopf,) = bifurcations(goodwin(hill, unit), "k", 0.0005, 0.02, cycles=False)
    (plain,) = bifurcations(goodwin(hill, 1), "k", 0.0005, 0.02, cycles=False)
    assert hopf.value == pytest.approx(0.005 * 4**0.1)
    assert hopf.l1 * unit**2 == pytest.approx(plain.l1)
    (cycle,) = cycles(goodwin(hill, unit))
    assert cycle.period == pytest.approx(cycles(goodwin(hill, 1))[0].period)


@pytest.mark.parametrize(
    "analysis", [cycles, lambda m: simulate(m, 100), lambda m: bifurcations(m, "k", 0.001, 0.02)]
)
def test_a_power_beyond_floating_point_is_refused(analysis):
    with pytest.raises(InputError, match="too small for floating point"):
        analysis(goodwin("1/(1 + (z/K)^20)", 1e17))


@pytest.mark.slow
def test_a_cycle_on_which_a_frequency_is_all_but_fixed():
    """After Bauch (2005). The period is from scipy's DOP853 on the logit of x, at 1e-12."""
    rates = {
        "S": "0.02*(1 - x - S) - 365*S*I",
        "I": "365*S*I - 36.52*I",
        "x": "3*x*(1 - x)*(5000*I - 1)",
    }
    model = Model(rates, initial={"I": 1e-4})
    (cycle,) = cycles(model)
    assert cycle.period == pytest.approx(50.608876, rel=1e-7) and cycle.max["x"] <= 1
    assert basins(model, {"S": (0, 0.2), "x": (0, 1)}, resolution=4).share("cycle") == 1


@pytest.mark.slow
def test_the_cycle_of_wrights_equation_is_hutchinsons():
    wright = Model({"u": "-a*u(t - 1)*(1 + u)"}, {"a": 4.5}, signed=["u"])
    (found,), (known,) = cycles(wright), cycles(Model({"x": "4.5*x*(1 - x(t - 1))"}))
    assert (found.period, found.max["u"] + 1) == pytest.approx((known.period, known.max["x"]))
    assert any("graze u = -1" in note for note in bifurcations(wright, "a", 1, 3).notes)


def van_der_pol(mu, order=1):
    """The cycles found, and Dorodnitsyn's asymptotic period."""
    rates = dict([("x", "y"), ("y", f"{mu}*(1 - x^2)*y - x")][::order])
    period = (3 - 2 * math.log(2)) * mu + 7.01432 * mu ** (-1 / 3)
    return cycles(Model(rates, signed=["x", "y"])), pytest.approx(period, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_relaxation_cycle_far_beyond_its_units(order):
    found, period = van_der_pol(1000, order)
    assert [cycle.period for cycle in found] == [period]


@pytest.mark.parametrize("mu", [10_000, 1_000_000])
def test_a_sharper_one_is_right_or_noted_but_never_passed_over_in_silence(mu):
    """Rounding decides whether Newton's method closes such an orbit."""
    found, period = van_der_pol(mu)
    noted = any("could not be resolved" in note for note in found.notes)
    assert [cycle.period for cycle in found] == [period] or (noted and not found)


@pytest.mark.slow
def test_a_canard_beside_a_saddle_is_no_connection():
    """The stable manifolds of its saddles are the axes, so no cycle can end on one."""
    rates = {"x": "x*(1 - x) - x*y/(0.05 + x)", "y": "0.002*y*(1 - d*y/(x + 0.01))"}
    diagram = bifurcations(Model(rates, {"d": 0.3}), "d", 0.05, 1.5)
    assert [point.kind for point in diagram] == ["transcritical", "cycle-fold", "hopf"]


def test_multipliers_that_no_mesh_resolves_are_given_as_zero():
    """The Oregonator, whose period is 302.858044 by LSODA."""
    rates = {
        "x": "77.27*(y + x*(1 - 8.375e-6*x - y))",
        "y": "(z - (1 + x)*y)/77.27",
        "z": "0.161*(x - z)",
    }
    (cycle,) = cycles(Model(rates))
    assert cycle.period == pytest.approx(302.858044, rel=1e-8)
    assert (cycle.stability, cycle.multipliers) == ("stable", (1, 0, 0))


@pytest.mark.slow
def test_a_stage_that_empties_is_not_reported_as_negative():
    """J is the integral of the births over the last delay."""
    matured = "exp(-0.1)*x(t - 1)*A(t - 1)/(1 + x(t - 1))"
    rates = {
        "x": "x*(1 - x/10) - 2*x*A/(1 + x)",
        "J": f"x*A/(1 + x) - {matured} - 0.1*J",
        "A": f"{matured} - 0.3*A",
    }
    found = cycles(Model(rates))
    assert found[0].min["J"] >= 0 and "A cycle takes negative values." not in found.notes


def test_no_cycle_is_sought_round_an_equilibrium_that_overflows():
    found = cycles(Model({"x": "1e200*y - x", "y": "1e200 - y", "z": "z*(x - 1e100*z - 1)"}))
    assert not found and "beyond floats" in found.notes[0]

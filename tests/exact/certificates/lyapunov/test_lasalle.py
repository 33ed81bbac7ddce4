"""LaSalle's principle, step by step, on systems whose solutions or invariant sets are known."""

import pytest
import sympy
from sympy import log

from predprey import Model
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.lyapunov.lasalle import lasalle_steps

x, y, z = sympy.symbols("x y z")
STEPS = ["decreasing", "domain", "bounded", "LaSalle"]


def steps_for(rates, function, coordinates, signed=(), conditions=None, **parameters):
    model = Model(dict(zip("xyz", rates, strict=False)), parameters, signed=signed)
    point = dict(zip(model.states, map(sympy.S, coordinates), strict=True))
    flow = Flow.with_delays(model, conditions)
    assert all(sympy.simplify(rate.subs(point)) == 0 for rate in flow.rates.values())
    return lasalle_steps(flow, function, point)


def assert_proved(steps):
    assert {label: step.verdict for label, step in steps.items()} == dict.fromkeys(STEPS, "holds")


def assert_stops_at(steps, last, verdict="undecided"):
    expected = dict.fromkeys(STEPS[: STEPS.index(last)], "holds") | {last: verdict}
    assert {label: step.verdict for label, step in steps.items()} == expected


def volterra(*states):
    """Volterra's function about the point where each of these states is 1."""
    return sum(state - 1 - log(state) for state in states)


def test_logistic_growth():
    # x = 1/(1 + C exp(-t)), and dV/dt = -(x - 1)^2.
    steps = steps_for(["x*(1 - x)"], volterra(x), [1])
    assert_proved(steps)
    assert "V tends to infinity as x -> 0" in steps["domain"].reason


def test_a_derivative_that_vanishes_on_a_line():
    # dV/dt = -(x - 1)^2. On the line x = 1 the prey moves, unless y = 1.
    steps = steps_for(["x*(2 - x - y)", "y*(x - 1)"], volterra(x, y), [1, 1])
    assert_proved(steps)
    assert steps["LaSalle"].details == {"x = 1": "from dV/dt = 0", "y = 1": "from x' = 0"}


def test_a_food_chain_is_settled_link_by_link():
    rates = ["x*(2 - x - y)", "y*(x - z)", "z*(y - 1)"]  # dV/dt = -(x - 1)^2
    steps = steps_for(rates, volterra(x, y, z), [1, 1, 1])
    assert_proved(steps)
    assert list(steps["LaSalle"].details) == ["x = 1", "y = 1", "z = 1"]


def test_the_energy_of_a_damped_oscillator():
    # x'' + x' + x = 0 has the eigenvalues (-1 +- i sqrt(3))/2, and dV/dt = -2 y^2.
    assert_proved(steps_for(["y", "-x - y"], x**2 + y**2, [0, 0], signed=["x", "y"]))


def test_a_further_derivative_is_taken():
    # dV/dt = -2 (x - y)^2 fixes neither state, but its zero set is invariant only at the origin.
    # The matrix has the trace -2 and the determinant 4.
    steps = steps_for(["3*y - x", "-x - y"], x**2 + y**2, [0, 0], signed=["x", "y"])
    assert_proved(steps)
    assert "a further derivative" in steps["LaSalle"].details["x = 0"]


def test_a_state_that_v_leaves_out_is_fixed_by_its_own_equation():
    # Where x = 1, y' = 1 - y. V says nothing about y, so a bound is found separately.
    steps = steps_for(["x*(1 - x)", "x - y"], volterra(x), [1, 1])
    assert_proved(steps)
    assert steps["bounded"].reason.startswith("Every positive solution enters")
    assert "has no other zero" in steps["LaSalle"].details["y = 1"]


def test_an_equilibrium_on_a_face():
    # dV/dt = -(x - 1)^2 - y.
    steps = steps_for(["x*(1 - x - y)", "y*(x - 2)"], volterra(x) + y, [1, 0])
    assert_proved(steps)
    assert "the flow cannot cross y = 0" in steps["domain"].reason


def test_an_irrational_equilibrium():
    # dV/dt = -(x - sqrt(2))^2 (x + sqrt(2)) / x.
    root = sympy.sqrt(2)
    steps = steps_for(["2 - x^2"], x - root * log(x), [root])
    assert_proved(steps)
    assert steps["LaSalle"].reason == "The point is the only invariant set with dV/dt = 0."


def test_for_all_parameters_just_where_it_is_true():
    def steps_given(conditions):  # dV/dt = -(x - 1)^2 - (d - 1) y
        rates = ["x*(1 - x - y)", "y*(x - d)"]
        return steps_for(rates, volterra(x) + y, [1, 0], conditions=conditions, d=2)

    assert_proved(steps_given("d >= 1"))
    assert steps_given("d >= 1")["LaSalle"].evidence == "proof"
    assert_stops_at(steps_given([]), "decreasing", "refuted")
    assert steps_given([])["decreasing"].witness["d"] < 1


def test_a_function_that_rises():
    steps = steps_for(["x*(x - 1)"], volterra(x), [1])  # dV/dt = (x - 1)^2
    assert_stops_at(steps, "decreasing", "refuted")
    assert steps["decreasing"].witness["x"] != 1


@pytest.mark.parametrize(
    ("rates", "function", "point", "signed"),
    [
        pytest.param(["x*(1 - y)", "y*(x - 1)"], volterra(x, y), [1, 1], [], id="closed orbits"),
        pytest.param(["y", "-x"], x**2 + y**2, [0, 0], ["x", "y"], id="no damping"),
        # dV/dt = -2 z^2, and the plane z = 0 is full of circles.
        pytest.param(
            ["y", "-x", "-z"], x**2 + y**2 + z**2, [0, 0, 0], ["x", "y", "z"], id="undamped plane"
        ),
        # dV/dt = -2 (x - y)^2, and x + y is conserved.
        pytest.param(["y - x", "x - y"], x**2 + y**2, [1, 1], [], id="a line of equilibria"),
        # Every start tends to 1, and none to the equilibrium 0, though V = (x - 1)^2 falls.
        pytest.param(["x*(1 - x)"], (x - 1) ** 2, [0], [], id="the wrong equilibrium"),
        # dV/dt = -(x - 1)^2 (x - 2)^2, and starts above 2 stop at 2.
        pytest.param(["x*(1 - x)*(x - 2)^2"], volterra(x), [1], [], id="a second equilibrium"),
        # V is finite at the equilibrium 0, and starts below 1 tend to that.
        pytest.param(
            ["-x*(x - 1)*(x - 2)"], x**2 * (x - 2) ** 2, [2], [], id="an attractor on the face"
        ),
    ],
)
def test_other_invariant_sets_stop_the_proof(rates, function, point, signed):
    assert_stops_at(steps_for(rates, function, point, signed), "LaSalle")


def test_solutions_that_leave_the_orthant():
    # A damped oscillation about (1, 1), which from a wide start swings below y = 0.
    steps = steps_for(["y - x", "1 - x"], (x - 1) ** 2 + (y - 1) ** 2, [1, 1])
    assert_stops_at(steps, "domain")


def test_a_function_that_falls_without_bound_at_a_face():
    # Starts below 1 tend to 0, where V tends to minus infinity; dV/dt = -(x - 1)^2.
    assert_stops_at(steps_for(["x*(x - 1)"], -volterra(x), [1]), "domain")


def test_a_function_that_falls_while_solutions_run_away():
    # x = x0 exp(t). V falls everywhere but at 0, and has a finite limit at infinity.
    assert_stops_at(steps_for(["x"], 1 / (1 + x), [0]), "bounded")


def test_a_signed_state_must_be_bounded_in_both_directions():
    # V = x^3 tends to infinity on the right only. From x < 0 the solution blows up.
    assert_stops_at(steps_for(["-x^2"], x**3, [0], signed=["x"]), "bounded")
    assert_proved(steps_for(["-x^2"], x**3, [0]))

"""Each method of proof: on the textbook models, on others of their kind, and where it must fail."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import sympy

from predprey import Model, equilibria, global_stability, persistence, simulate
from predprey.attractors.global_stability import _judge_state
from predprey.errors import TooLargeError
from predprey.exact.algebra.polynomials import Ring
from predprey.exact.certificates import attraction, scalar
from predprey.exact.certificates.attraction import arguments, attracts_all
from predprey.exact.certificates.equilibrium_box import EquilibriumBox
from predprey.exact.certificates.flow import Flow, not_zero
from predprey.exact.certificates.planar.persistence import boundary_repels
from predprey.exact.certificates.reduction.acyclicity import boundary_is_left
from predprey.exact.certificates.reduction.compound import areas_shrink

TEXTBOOK = tomllib.loads(Path(__file__).with_name("globally_stable.toml").read_text())
SATURATED, STANDARD = "3*x*y/(1 + y/4)", "0.9*x*z/(x + y + z)"
LAGGED = "0.3*x*y(t - 2)/(1 + 0.3*y(t - 2))"
EATEN = "1.4*x*y/(x + y + 0.4)"
CYCLIC = ("x*(1 - x - a*y - b*z)", "y*(1 - y - a*z - b*x)", "z*(1 - z - a*x - b*y)")


def model(*rates, **parameters):
    return Model(dict(zip("xyzw", rates, strict=False)), parameters)


def textbook(name, **changes):
    return Model(TEXTBOOK[name]["equations"], TEXTBOOK[name]["parameters"] | changes)


def winner(system):
    result = global_stability(system)
    assert [a.finding.verdict for a in result if a.finding.verdict != "refuted"] == ["holds"]
    return next(item for item in result if item.finding.holds)


def assert_no_method_proves(system, target, known):
    methods = list(arguments(Flow(system), target, known, _judge_state))
    assert len(methods) > 2  # a model that is turned away at once would test nothing
    for method in methods:
        assert not method.run().holds


@pytest.mark.slow
@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_model(name):
    item = winner(textbook(name))
    assert item.finding.evidence == "certified"
    assert dict(item.state) == pytest.approx(TEXTBOOK[name]["attractor"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "method"),
    [
        (model("x*(1 - x) - 0.5*x*y/(x + y)", "y*(x/(x + y) - 0.45 - 0.8*y)"), "Dulac"),
        (model("x*(1 - x) - 1.2*x*y/(x + y)", "y*(x/(x + y) - 0.7)"), "Dulac"),
        (textbook("Ivlev", a=3, D=0.7), "Dulac"),
        (model("x*(1 - x) - y*(1 - exp(-x))", "y*(0.7 - exp(-x) - 0.1*y)"), "Dulac"),
        (textbook("Ivlev", D=0.9), "no positive equilibrium"),
        (textbook("Theta-logistic prey", th=0.37, d=2), "Dulac"),
        (model("x*log(3/x) - x*y/(1 + x)", "y*(x/(1 + x) - 0.5)"), "Dulac"),
        (model("x*(log(9/x) - y)", "y*(x - 1 - z)", "z*(y - 1)"), "Goh"),
        (model(f"x*(1 - x/2) - {EATEN}", f"{EATEN} - y*z - y*(y + 1)/4", "z*(y - 0.2 - z)"), "Goh"),
        (model("x*(exp(-x) - 0.2)"), "On each side"),
        (textbook("SEIRS", mu=0.001, s=0.125, g=0.2, w=0.005), "Muldowney"),
        (textbook("SIR standard incidence", b=0.3), "never increases"),
        (model(f"1 - {SATURATED} - x/5 + z/10", f"{SATURATED} - y", "y/2 - 0.3*z"), "the total"),
        (model(f"1 - {STANDARD} - x/10", f"{STANDARD} - y/2", "0.4*y - 0.3*z"), "Muldowney"),
        (model("x*(1 - x(t - 1))", "x(t - 2)^2 - y", "x*y - z"), "without y, z"),
        (model("x*(1 - x(t - 1.55))"), "van den Berg"),
        (model("x*(1 - x(t - 2))/(1 + x(t - 2)/2)"), "3/2 theorem"),
        (model("6*x(t - 9)*exp(-x(t - 9)) - x"), "Singer"),
        (model("12*x(t - 1)*exp(-x(t - 1)) - x"), "Singer"),
        (model("2*x(t - 9)*exp(-x(t - 9)) - x"), "h increases"),
        (model("0.8*x(t - 9)*exp(-x(t - 9)) - x"), "dies out"),
        (model("0.2*x(t - 2)/(1 + x(t - 2)^10) - 0.1*x"), "Singer"),
        (model("3*x(t - 5)*(1 - x) - x"), "feedback is positive"),
        (model("x*(1 - x - 0.4*x(t - 7) - 0.5*x(t - 2))"), "Krasovskii"),
        (model("x*(2 - x - 0.5*x(t - 3) - 9*y)", "y*(7*x - 1)"), "Krasovskii"),
        (model("x*(1 - x - y)", "0.8*x(t - 2)*y(t - 2) - y"), "McCluskey"),
        (model("x*(1 - x(t - 0.5) - y)", "y*(0.5*x - 1)"), "Extinction of y"),
        (model("1 - x*y(t - 1) - x", "x*y(t - 1) - 1.5*y", "y/2 - z"), "McCluskey"),
        (model("x*(1 - x - y - z)", "x(t - 1)*y(t - 1)/2 - y", "z*(y(t - 1) - 0.3)"), "of y, z"),
        (model("x*(1 - x/0.4 - y)", "2*x*y - y*z/(y + z) - y", "y*z/(y + z) - 2*z"), "of y, z"),
        (model("0.1*y - 0.1*x - x*y/(x + y)", "x*y/(x + y) - y/2"), "Extinction of x, y"),
        (model("5*y*exp(-y) - 0.7*x", "x/2 - 0.6*y"), "Dulac"),
        (model("x*(2 - x^1.5 - 0.7*y)", "0.3*x*y - 1.5*y + z/10", "y/10 - 0.7*z"), "of y, z"),
        (model(f"1 - x/10 - {LAGGED}", f"{LAGGED} - 0.6*y"), "McCluskey"),
        (model("1 - x/9 - x*z", "exp(-0.2)*x(t - 2)*z(t - 2) - y", "y(t - 1) - 3*z"), "McCluskey"),
        (model("1 - x/9 - x*(y(t - 1) + z)", "x*(y(t - 1) + z) - 3*y", "y - z"), "McCluskey"),
    ],
    ids=repr,
)
def test_other_models_of_each_kind(system, method):
    item = winner(system)
    assert method in item.finding.reason
    start = {x: 0.3 * value + 0.2 for x, value in item.state.items()}
    rate = -item.equilibrium.eigenvalues[0].real
    end = simulate(system, 10 / rate + 20, points=2, start=start, backend="scipy").end
    assert dict(end) == pytest.approx(dict(item.state), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        textbook("Hutchinson, r tau = 1", r=1.6),
        model("x*(1 - x(t - 2.5))/(1 + x(t - 2.5)/2)"),
        model("12*x(t - 9)*exp(-x(t - 9)) - x"),
        model("0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x"),
        model("x*(1 - 0.4*x - x(t - 9))"),
        model("x*(1 - 0.1*x - y(t - 2))", "y*(x(t - 2) - 1 - 0.1*y)"),
        textbook("Ivlev", a=5, D=0.4),
        textbook("Holling-Tanner, a<1", a=0.05, dl=0.1, b=0.1),
        model("x*log(30/x) - x*y/(0.1 + x)", "y*(x/(0.1 + x) - 0.5)"),
        model("x*(1 - x) - 1.6*x*y/(x + y)", "y*(0.8*x/(x + y) - 0.5)"),
        textbook("Two predators, one prey, Holling II", K=5),
        textbook("Holling II chain, top predator dies", a1=5, b1=3, d1=0.4),
        model("x*(1 - x(t - 2))", "x - y"),
        model("x*(1 - x/8 - y)", "2*x(t - 1)*y(t - 1) - y"),
        model("1 - x/10 - x*y(t - 1)^2", "x*y(t - 1)^2 - y"),
        model("1/y(t - 9)^3 - x", "x - y"),
        model(*CYCLIC, a=0.8, b=1.3),
        model(*(f"{s}*(1 - x - y - z + {p} - 1.1*{q})" for s, p, q in ("xyz", "yzx", "zxy"))),
        model("1/(1 + z^12) - x/4", "x/4 - y/4", "y/4 - z/4"),
    ],
    ids=repr,
)
def test_no_method_proves_what_is_false(system):
    """Each oscillates or collapses. The methods are called past the test of eigenvalues."""
    known = equilibria(system)
    fullest = max(known, key=lambda e: np.count_nonzero([*e.state.values()]))
    for target in known.interior or [fullest]:
        assert_no_method_proves(system, target, known)


@pytest.mark.parametrize(
    "system",
    [
        model("x*(1 - x(t - 1.5))*(0.1 + 9*(1 - x(t - 1.5))^2)/(1 + x(t - 1.5)^3)"),
        model("x*(-0.2*(x(t - 1) - 1) - 5*(x(t - 1) - 1)^3)"),
    ],
)
def test_wrights_theorem_needs_its_schwarzian(system):
    """The equilibrium is stable, and the gain is small, but large starts oscillate."""
    (inside,) = equilibria(system).interior
    assert inside.stability == "stable"
    assert not scalar.wright(EquilibriumBox.of(Flow(system), inside)).holds


def test_extinction_with_delay_allows_for_the_overshoot():
    # The predator cannot invade at x = 1, but does on the prey's cycle.
    system = model("x*(1 - x(t - 2.5) - y)", "y*(x^2 - 1.3)")
    known = equilibria(system)
    (alone,) = (e for e in known if e.state == {"x": 1, "y": 0})
    assert_no_method_proves(system, alone, known)


def test_a_heteroclinic_cycle_stops_the_boundary_step():
    system = model(*CYCLIC, a=0.8, b=1.3)  # every boundary equilibrium is invaded
    known = equilibria(system)
    assert "cycle" in boundary_is_left(Flow(system), known.interior[0], known).reason


def test_a_limiting_system_does_not_hide_an_attractor_on_its_boundary():
    # y dies out, and x' = x^2 (1 - x) tends to 1; but y dies slowly, and can take x with it.
    system = model("x*(x*(1 - x) - 3*y)", "-y^2")
    assert not any(item.finding.holds for item in global_stability(system))
    assert simulate(system, 1e4, start={"x": 0.1, "y": 1}, backend="scipy").end["x"] < 1e-6


def test_the_norm_for_the_compound_matrix_contracts():
    details = winner(textbook("SEIRS")).finding.parts["compound matrix"].details
    states, (S, E, I, R) = details["in the states"], sympy.symbols("S E I R")  # noqa: E741
    assert states == [S, E, I]
    rates = textbook("SEIRS").rates()[:3, :].subs(R, 1 - S - E - I)
    jacobian = sympy.lambdify([states], rates.jacobian(states))
    weights = {k: v for k, v in details.items() if k.startswith("weight")}
    blocks = [[i for i in range(3) if f"z{i + 1}" in name] for name in weights]
    p = sympy.lambdify([states], list(weights.values()))
    f, draw = sympy.lambdify([states], list(rates)), np.random.default_rng(0)

    def norm(x, a, b):
        z = (np.outer(a, b) - np.outer(b, a))[[0, 0, 1], [1, 2, 2]]
        return max(abs(z[block]).sum() / size for block, size in zip(blocks, p(x), strict=True))

    for x in draw.dirichlet([0.5] * 4, 300)[:, :3]:
        a, b = draw.standard_normal((2, 3))
        step = np.eye(3) + 1e-8 * jacobian(x)
        assert norm(x + 1e-8 * np.array(f(x)), step @ a, step @ b) < norm(x, a, b)


def test_no_norm_contracts_round_a_cycle():
    flow = Flow(model("1/(1 + z^12) - x/4", "x/4 - y/4", "y/4 - z/4"))
    assert not areas_shrink(flow, [*flow.states, sympy.S.One], {}, 2).holds


def test_a_sign_with_coordinates_that_have_no_formula():
    system = model("2 - x^7")
    centre = EquilibriumBox.of(Flow(system), equilibria(system)[0])
    ((x, star),) = centre.point.items()  # 1.10409
    ring = Ring([x, star])
    for level, sign in [("1.219", 0), ("1.22", 1)]:  # the square of x* is 1.21901
        parabola, _ = ring.fraction(x**2 - 2 * star * x + sympy.Rational(level))
        assert (centre.sign(ring, parabola, []), centre.sign(ring, -parabola, [])) == (sign, -sign)


def test_the_functional_decreases_along_a_run():
    system = textbook("Delayed LV, dominant diagonal")
    functional = winner(system).finding.details["V"]
    run = simulate(system, 12, points=1201, start={"x": 2, "y": 0.1}, backend="scipy")
    columns = {sympy.Symbol(x): np.array(values) for x, values in run.states.items()}
    total = 0
    for term in functional.args:
        weight, part = term.as_coeff_Mul()
        if isinstance(part, sympy.Integral):
            (past,) = part.atoms(sympy.core.function.AppliedUndef)
            square = sympy.lambdify(past, part.function)(columns[sympy.Symbol(past.name)])
            cumulative = np.cumsum((square[1:] + square[:-1]) / 2) * 0.01
            total += float(weight) * (cumulative[200:] - cumulative[:-200])
        else:
            total += sympy.lambdify(list(columns), term)(*(c[201:] for c in columns.values()))
    assert (np.diff(total) < 0).all()


def test_mccluskeys_functional_decreases_along_a_run():
    system = model(f"1 - x/10 - {LAGGED}", f"{LAGGED} - 0.6*y")
    functional = winner(system).finding.details["V"]
    run = simulate(system, 12, points=1201, start={"x": 9, "y": 0.01}, backend="scipy")
    x, y = (np.array(run.states[name]) for name in "xy")
    (integral,) = functional.atoms(sympy.Integral)
    modules = [{"g": lambda u: u - 1 - np.log(u), "y": lambda _: y}, "numpy"]
    inner = sympy.lambdify("s", integral.function, modules)(None)
    cumulative = np.cumsum((inner[1:] + inner[:-1]) / 2) * 0.01
    total = sympy.lambdify(["x", "y", "w"], functional.subs(integral, "w"), modules)
    assert (np.diff(total(x[201:], y[201:], cumulative[200:] - cumulative[:-200])) < 0).all()


def test_infected_stages_in_a_row():
    force = "S*(A + B + C + D)"
    stages = {"A": f"{force} - 2*A", "B": "1.9*A - 2*B", "C": "1.9*B - 2*C", "D": "1.9*C - 2*D"}
    R0 = 10 * (1 + 0.95 + 0.95**2 + 0.95**3) / 2
    assert winner(Model({"S": f"1 - S/10 - {force}", **stages})).state["S"] == pytest.approx(
        10 / R0
    )


def test_extinction_does_not_depend_on_the_units_of_the_loser():
    assert winner(model("x*(1 - x(t - 1) - 1e12*y)", "y*(x/5 - 1)")).state == {"x": 1, "y": 0}


def test_extinction_at_a_ratio_dependent_point_needs_the_prey_to_survive():
    # The predator always dies out, but where it is common it takes the prey with it.
    system = model("x*(1 - x) - 3*x*y/(x + y)", "y*(0.3*x/(x + y) - 0.5)")
    known = equilibria(system)
    assert_no_method_proves(system, known[-1], known)
    assert simulate(system, 50, start={"x": 0.1, "y": 1}, backend="scipy").end["x"] < 1e-6


def test_two_stages_persist_just_if_they_replace_themselves():
    stages = model("b*y/(1 + y) - 0.7*x", "x/2 - 0.6*y", b=0.85)  # R0 = b/0.84
    assert persistence(stages).holds
    assert not persistence(stages.set(b=0.83)).holds


def test_a_real_power_may_vanish_on_a_whole_region():
    # Left of x = 3 this is Lotka and Volterra's model, with its closed orbits.
    system = model("x*(1 - y) - x*((x - 3)^3 + ((x - 3)^2)^1.5)", "y*(x - 1)")
    assert boundary_repels(Flow(system)).holds
    x = system.states[0]
    assert not not_zero(Flow(system), (x - 3) ** 3 + ((x - 3) ** 2) ** sympy.Rational(3, 2)).holds
    assert not_zero(Flow(system), (x - 3) ** 3 + x ** sympy.Rational(3, 2)).holds


def test_a_method_that_gives_up_costs_only_its_turn(monkeypatch):
    def too_large(*_):
        raise TooLargeError("a polynomial grew")

    for method in ("classical_functions", "attracts_by_fluxes", "decreasing_functions"):
        monkeypatch.setattr(attraction, method, too_large)
    assert "Dulac" in winner(model("x*(1 - x/3 - y)", "y*(x - 1)")).finding.reason


def test_signed_states():
    def verdicts(*rates):
        result = global_stability(model(*rates).with_signed("x"))
        return [item.finding.verdict for item in result]

    assert verdicts("-1 - x - (y - 1)", "y*(x + 1)").count("holds") == 1
    assert verdicts("-x - x^3") == ["holds"]
    assert "holds" not in verdicts("-x*(1 + x)")  # from below -1 it runs away
    assert "holds" not in verdicts("(1 - x)/(x + 1)")
    assert "holds" not in verdicts("x*(1 - x)")
    assert "refuted" not in verdicts("1 - x - 3*y", "-y")  # x turns negative, and comes back


def test_for_all_parameters():
    system = model("x*(1 - x/K) - x*y/(1 + x)", "y*(c*x/(1 + x) - d)", K=2, c=0.8, d=0.3)
    alone, together = {"x": "K", "y": 0}, {"x": "u", "y": "v"}
    found = attracts_all(system, alone, ["c*K/((1 + K)*d) < 1"])
    assert (found.verdict, found.evidence) == ("holds", "proof")
    assert attracts_all(system, alone, []).verdict == "refuted"
    assert attracts_all(system, together, ["K < 1"]).holds
    assert attracts_all(system, together, []).verdict == "undecided"  # false for large K

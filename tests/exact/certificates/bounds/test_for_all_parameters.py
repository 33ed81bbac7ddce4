"""Bounds and limits for all parameters, with their scripts, and the near misses that must fail."""

import numpy as np
import pytest
import sympy
from journal_models import HOLLING, LOGISTIC, RATES, judged, model
from running_scripts import breaks, passes

from predprey import boundedness, invariant, positivity, simulate
from predprey.exact.certificates.bounds.comparison import LOWER, UPPER, limits
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.reduction.cascade import converges_in_turn, no_cycle_in_blocks

CASCADE_Z = "r*(b + c*a/m)/d"
CAN_INVADE = "e*a*K/(1 + h*K) + f*b*L/(1 + g*L)"


def flow(name, *conditions):
    return Flow.with_delays(model(*RATES[name]), list(conditions))


def point(*coordinates):
    names = {name: sympy.Symbol(name) for name in "KL"}
    values = (sympy.sympify(c, names) for c in coordinates)
    return dict(zip(sympy.symbols("x y z w"), values, strict=False))


@pytest.mark.slow
@pytest.mark.parametrize("name", RATES)
def test_a_journal_model_is_bounded(name):
    found = boundedness(model(*RATES[name]), conditions=["m < 1"] if "refuge" in name else [])
    assert (found.verdict, found.evidence) == ("holds", "proof")
    passes(found)


@pytest.mark.parametrize(
    "rates",
    [
        ("r*x - a*x*y", "e*x*y - d*y"),  # a centre, with orbits of every size
        ("x*(r - x + a*y)", "y*(s - y + b*x)"),  # mutualists blow up if a b > 1
        (f"{LOGISTIC} - x*y/(1 + x)", "b*(x + A)*y/(1 + x) - d*y"),  # y lives on other food
        (f"{LOGISTIC} - {HOLLING}", "c*y^2 - b*y^2/(x + D)"),  # y blows up if c > b/D
        (LOGISTIC, "e*x*y - d*y"),  # the prey pays nothing
        (f"{LOGISTIC} - a*x*y/(1 + y)", "e*x*y - d*y"),  # the prey pays too little
        ("b*y - (d + m)*x", "m*x - c*y"),  # stages without crowding
        ("b*x(t - tau) - d*x",),
        ("x*(r + c*x - b*x(t - tau))",),  # it can blow up within one lag
        ("A - b*x*y - m*x + s*y(t - tau)", "b*x*y - g*y"),  # more may return than was lost
        ("x*(r - x^p) + c*x^2",),  # it blows up if p < 1
    ],
)
def test_a_model_that_can_be_unbounded_is_not_proved_bounded(rates):
    assert boundedness(model(*rates), conditions=[]).verdict == "undecided"


def test_the_script_of_a_bound_can_fail():
    text = passes(boundedness(model(*RATES["Holling II"]), conditions=[]))
    breaks(text, "- d*y", "+ d*y")
    breaks(text, "W = e*x", "W = 2*e*y + e*x")
    breaks(text, "r*x*(1 - x/K)", "r*x*(1 - x/K) - r")
    text = passes(boundedness(model(*RATES["gestation"]), conditions=[]))
    breaks(text, "-b*y*z", "-b*y*z/2")


def test_the_scripts_of_a_stated_bound_and_of_a_region_can_fail():
    damped = model("x*(1 - x/K - y)", "y*(x - d)")
    text = passes(boundedness(damped, "x + y", "K*(1 + d)^2/(4*d)", rate="d", conditions=[]))
    breaks(text, "/(4*d)", "/(5*d)")
    breaks(passes(boundedness(damped, "x + y", "K", conditions=[])), "bound = K", "bound = 9*K")
    breaks(passes(invariant(damped, "x <= K", [])), "x/K", "x/(2*K)")
    breaks(passes(invariant(damped, ["x <= 1", "y <= 1"])), "y*(-d + x)", "y*(-d - x)")


def test_the_scripts_of_positivity_can_fail():
    breaks(passes(positivity(model(*RATES["Leslie-Gower"]), [])), "-a*x*y", "-a*y")
    breaks(passes(positivity(model("r - x - b*x(t - tau)"))), "-b*", "b*")
    herd = positivity(model(*RATES["herd"]))
    assert herd.verdict == "refuted" and "finite time" in herd.reason
    breaks(passes(herd), "-a*sqrt(x)", "-a*x")
    assert positivity(model(*RATES["power"]), "p >= 1").holds
    assert not positivity(model(*RATES["power"]), []).holds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "claim", "given"),
    [
        ("group defence", "eventually(x <= K)", ()),
        ("herd", "eventually(x <= K)", ()),
        ("Holling II", "eventually(x + y/e <= K*(r + d)/d)", ()),
        ("Holling II", "eventually(x < 2*K)", ()),
        ("Leslie-Gower", "eventually(y <= h*K)", ()),
        ("Leslie-Gower", "eventually(y >= h*K*(1 - a*h*K/(b*r)))", "a*h*K < b*r"),
        ("ratio", "eventually(x >= K*(1 - a/(m*r)))", "a < m*r"),
        ("ratio", "eventually(y <= K*(f - d)/(m*d))", "f > d"),
        ("delayed crowding", "eventually(x <= K*exp(r*tau))", ()),
        ("SIRS", "eventually(y <= A/m) and eventually(x + y + z >= A/(m + d))", ()),
        ("cascade", "not cycle()", ()),
    ],
)
def test_a_limit_is_proved(name, claim, given):
    found = judged(name, claim, given)
    assert (found.verdict, found.evidence) == ("holds", "proof")
    passes(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "coordinates", "given", "old", "new"),
    [
        ("two prey", ("K", "L", 0), f"d >= {CAN_INVADE}", "- d)", "- d/2)"),
        ("cascade", ("r", "a*r/m", CASCADE_Z, 0), f"s < e*{CASCADE_Z}", "- m*y", "- 2*m*y"),
        ("gestation", ("K", 0, 0), "e*exp(-d*tau)*K/(1 + h*K) < d", "- d*y", "- d*y/2"),
    ],
)
def test_the_states_converge_in_turn(name, coordinates, given, old, new):
    found = judged(name, "globally_stable(E)", given, coordinates)
    assert found.evidence == "proof" and "one after another" in found.reason
    breaks(passes(found), old, new)


@pytest.mark.slow
def test_an_infection_dies_out_by_either_of_two_arguments():
    given, healthy = "b < m + g + d", ("A/m", 0, 0)
    assert converges_in_turn(flow("SIRS", given), point(*healthy)).holds
    found = judged("SIRS", "globally_stable(E)", given, healthy)
    assert found.evidence == "proof"
    breaks(passes(found), "g*y - z", "g*y + z")


def test_convergence_is_not_proved_where_it_fails():
    assert not converges_in_turn(flow("two prey"), point("K", "L", 0)).holds
    assert not converges_in_turn(flow("cascade"), point("r", "a*r/m", CASCADE_Z, 0)).holds
    # The predator cannot grow, but the prey dies out from small starts.
    allee = flow("Allee, cooperation", "m < K", "c = 0", "e*a*K < d")
    assert not converges_in_turn(allee, point("K", 0)).holds
    # At the borderline the predator dies out only because it harms its prey.
    for harm, holds in (("- x*y", True), ("", False)):
        neutral = Flow.with_delays(model(f"x*(1 - x) {harm}", "y*(x - 1)"), [])
        assert ((sympy.Symbol("y"), UPPER) in limits(neutral, (UPPER,))) == holds


def test_a_cycle_is_excluded_only_where_the_states_can_be_solved_in_turn():
    assert not no_cycle_in_blocks(flow("Holling II")).holds
    assert not no_cycle_in_blocks(flow("chain")).holds
    epidemic = model("A - b*x*y - m*x", "b*x*y - (m + g)*y", "g*y - m*z")
    text = passes(no_cycle_in_blocks(Flow.with_delays(epidemic, [])))
    breaks(text, "A - b*x*y", "A + z - b*x*y")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Leslie-Gower", "ratio", "two prey", "delayed crowding", "SIRS"])
def test_the_limits_agree_with_simulations(name):
    draw, compared = np.random.default_rng(0), 0
    for _ in range(3):
        system = model(*RATES[name])
        system = system.set({p: round(draw.uniform(0.2, 1.5), 1) for p in system.parameters})
        start = {x.name: draw.uniform(0.1, 3) for x in system.states}
        run = simulate(system, 400, points=800, start=start, backend="scipy")
        for (x, side), found in limits(Flow(system), (UPPER, LOWER)).items():
            late = np.asarray(run[x.name])[600:]
            assert max(side * (late - float(found.level))) < 1e-2
            compared += 1
    assert compared >= 3

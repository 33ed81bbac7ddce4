"""Global stability and counts of cycles for all parameters, with near misses that are false."""

import re

import numpy as np
import pytest
import sympy
from running_scripts import breaks, passes

import predprey as pp
from predprey.claims import judge
from predprey.claims.read.notation import Notation
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.lyapunov.balance import attracts_by_fluxes
from predprey.exact.certificates.lyapunov.threshold import dies_out
from predprey.exact.certificates.planar import gause

pytestmark = pytest.mark.slow

SVIR = {
    "S": "mu - b*S*I - (a + mu)*S",
    "V": "a*S - c*V*I - (h + mu)*V",
    "I": "b*S*I + c*V*I - (g + mu)*I",
    "R": "h*V + g*I - mu*R",
}
SEIR = {"S": "A - b*S*I - mu*S", "E": "b*S*I - (s + mu)*E", "I": "s*E - (g + mu)*I"}
SIRS = {"S": "A - b*S*I - mu*S + w*R", "I": "b*S*I - (g + mu + a)*I", "R": "g*I - (mu + w)*R"}
STANDARD = {x: rate.replace("S*I", "S*I/(S + I + R)") for x, rate in SIRS.items()}
SATURATED = {x: rate.replace("S*I", "S*I/(1 + k*I)") for x, rate in SEIR.items()}
DELAYED = SEIR | {"E": "b*exp(-mu*tau)*S(t - tau)*I(t - tau) - (s + mu)*E"}
HOLLING = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(c*x/(1 + x) - d)"}
SIGMOID = {"x": "x*(1 - x/K) - x^2*y/(1 + x^2)", "y": "y*(c*x^2/(1 + x^2) - d)"}


def model(equations, **values):
    names = set(re.findall(r"[A-Za-z]\w*", " ".join(equations.values())))
    parameters = sorted(names - {*equations, "t", "exp"})
    return pp.Model(equations, {p: values.get(p, 0.5) for p in parameters})


def verdict(system, claim, point=None, **keys):
    notation = Notation(system, {}, {"P": point or ("*",) * len(system.states)})
    return judge.judge(judge.read(notation, {"claim": claim, **keys}), search=False).finding


def flow_and_point(equations, point, conditions=()):
    system = model(equations)
    coordinates = dict(zip(system.states, map(system.expr, point), strict=True))
    return Flow.with_delays(system, list(conditions)), coordinates


@pytest.mark.parametrize("equations", [SVIR, SATURATED, DELAYED, SIRS])
def test_the_endemic_state(equations):
    found = verdict(model(equations), "globally_stable(P)")
    assert found.evidence == "proof"
    breaks(passes(found), "I*S*b", "2*I*S*b")


def test_a_papers_function_may_leave_out_the_recovered():
    function = " + ".join(f"{x} - P.{x}*log({x})" for x in "SVI")
    breaks(passes(verdict(model(SVIR), f"lyapunov({function}, P)")), "I*S*b", "2*I*S*b")


@pytest.mark.parametrize(
    ("equations", "number"),
    [
        (SEIR, "b*A*s/(mu*(s + mu)*(g + mu))"),
        (SIRS, "b*A/(mu*(g + mu + a))"),
        (STANDARD, "b/(g + mu + a)"),
    ],
)
def test_the_disease_dies_out_up_to_the_threshold_and_no_further(equations, number):
    free = ("A/mu", "0", "0")
    found = verdict(model(equations), "globally_stable(P)", free, given=f"{number} <= 1")
    breaks(passes(found), "[A - ", "[2*A - ")
    for method in (attracts_by_fluxes, dies_out):
        assert not method(*flow_and_point(equations, free, [f"{number} <= 1.01"])).holds


@pytest.mark.parametrize(
    "infected",
    [
        "b*S*I*(1 + k*I) - (g + mu)*I",  # contacts rise with the prevalence
        "b*S*I - mu*I - g*I/(1 + k*I)",  # treatment saturates
    ],
)
def test_a_backward_bifurcation_is_not_proved_away(infected):
    equations = {"S": f"A - mu*(S + I) - ({infected})", "I": infected}
    bistable = model(equations, A=1, mu=1, b=4, g=4, k=50)  # R0 = 0.8
    assert any(e.stability == "stable" for e in pp.equilibria(bistable).interior)
    for method in (attracts_by_fluxes, dies_out):
        assert not method(*flow_and_point(equations, ("A/mu", "0"), ["b*A <= mu*(g + mu)"])).holds


def test_the_proved_function_falls_along_runs():
    draw = np.random.default_rng(0)
    function = verdict(model(SEIR), "globally_stable(P)").details["V"]
    for _ in range(3):
        values = dict(
            zip(("A", "b", "mu", "s", "g"), draw.uniform(0.5, 1, 5) * [9, 3, 1, 1, 1], strict=True)
        )
        system = model(SEIR, **values)
        (endemic,) = pp.equilibria(system).interior
        run = pp.simulate(
            system, 2, start=dict(zip("SEI", draw.uniform(0.1, 9, 3), strict=True)), backend="scipy"
        )
        known = values | run.states | {f"P.{x}": c for x, c in endemic.state.items()}
        symbols = list(function.free_symbols)
        along = sympy.lambdify(
            symbols, function, [{"g": lambda u: u - 1 - np.log(u)}, "numpy"], dummify=True
        )
        assert (np.diff(along(*(np.array(known[s.name]) for s in symbols))) < 0).all()


@pytest.mark.parametrize("equations", [HOLLING, SIGMOID])
def test_local_stability_decides_the_number_of_cycles(equations):
    system = model(equations, K=4, c=1)
    attracts = verdict(system, "globally_stable(P)", given="stable(P)")
    breaks(passes(attracts), "(1 - x/K)", "(1 - x**2/K)")
    one = verdict(system, "count(cycles) == 1", given="unstable(P)")
    breaks(passes(one), "(1 - x/K)", "(1 - x**2/K)")


def test_a_refuge_whose_share_is_below_one():
    refuge = {
        x: rate.replace("/(1 + x)", "*(1 - m)/(1 + (1 - m)*x)") for x, rate in HOLLING.items()
    }
    found = verdict(model(refuge, K=4, c=1), "globally_stable(P)", given=["m < 1", "stable(P)"])
    breaks(passes(found), "(1 - x/K)", "(1 - x**2/K)")


@pytest.mark.parametrize(
    ("count", "condition", "is_true"),
    [(0, "K <= H", True), (0, "K < 1.01*H", False), (1, "K > H", True), (1, "K > 0.99*H", False)],
)
def test_the_paradox_of_enrichment(count, condition, is_true):
    given = ["c > d", condition.replace("H", "(c + d)/(c - d)")]
    found = verdict(model(HOLLING, K=4, c=1), f"count(cycles) == {count}", given=given)
    assert found.holds == is_true
    if is_true:
        breaks(passes(found), "(1 - x/K)", "(1 - x**2/K)")


@pytest.mark.parametrize(("capacity", "number"), [(2.9, 0), (3.1, 1), (6, 1)])
def test_a_count_at_values_agrees_with_collocation(capacity, number):
    system = model(HOLLING, K=capacity, c=1)
    assert len(pp.cycles(system)) == number
    for claimed in (0, 1, 2):
        found = verdict(system, f"count(cycles) == {claimed}", at={})
        assert found.verdict == ("holds" if claimed == number else "refuted")
        passes(found)


@pytest.mark.parametrize("sign", "+-")
def test_two_cycles_pass_neither_test(sign):
    # In Lienard's form the damping is +-(1/5 - u^2 + u^4/2). By averaging, the amplitudes are
    # the roots of 1/5 - r^2/4 + r^4/16: 1.05 and 1.70, where u = x - 4.
    nullcline = f"8 {sign} ((x - 4)/5 - (x - 4)^3/3 + (x - 4)^5/10)"
    system = pp.Model({"x": f"{nullcline} - y", "y": "y*(x - 4)"})
    assert not gause.no_cycle(Flow(system)).holds
    assert not gause.at_most_one_cycle(Flow(system)).holds


def test_a_search_shows_only_that_there_are_so_many_cycles():
    ivlev = {"x": "x*(1 - x/6) - y*(1 - exp(-x))", "y": "y*(1/2 - exp(-x))"}
    none = verdict(model(ivlev), "count(cycles) == 0", at={})
    assert (none.verdict, none.evidence) == ("refuted", "numerical")
    breaks(passes(none), "x/6", "x/2")
    assert verdict(model(ivlev), "count(cycles) == 1", at={}).verdict == "undecided"

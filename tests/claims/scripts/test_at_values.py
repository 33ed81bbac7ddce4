"""A verdict at one set of values has a script that runs by itself, and that a change breaks."""

import pickle

import pytest
from running_scripts import breaks, passes, written

import predprey as pp
from predprey.attractors.global_stability import _cycle
from predprey.claims.judge import judge
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.notation import Notation
from predprey.claims.refute import search
from predprey.exact.at_values.places import shown_by
from predprey.exact.at_values.runs import show_extinction

HOLLING = pp.Model({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(2*x/(1 + x) - d)"}, {"K": 5, "d": 1})
# With crowding, the positive equilibrium is a root of a cubic.
CROWDED = pp.Model(
    {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(2*x/(1 + x) - d - y/3)"}, {"K": 4, "d": 1}
)
PLANE = {"O": (0, 0), "A": ("K", 0), "E": ("*", "*")}
ALLEE = pp.Model({"x": "x*(K - x)*(x - m)"}, {"m": 0.25, "K": 1})
SIS = pp.Model({"S": "g*I - b*S*I", "I": "b*S*I - g*I"}, {"b": 1, "g": 2}, {"S": 9, "I": 1})
SIR = pp.Model({"S": "-b*S*I", "I": "b*S*I - g*I"}, {"b": 1, "g": 2})
HUTCHINSON = pp.Model({"x": "r*x*(1 - x(t - tau))"}, {"r": 1, "tau": 2})


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(search, "DRAWS", 20)


def chain(length):
    """A Lotka-Volterra food chain whose positive equilibrium is (1, ..., 1), and is stable."""
    names = [f"x{i}" for i in range(length)]
    rates = {}
    for i, x in enumerate(names):
        food = f"({names[i - 1]} - 1)" if i else f"s*(1 - {x})"
        rates[x] = f"{x}*({food}" + (f" - ({names[i + 1]} - 1))" if i + 1 < length else ")")
    return pp.Model(rates, {"s": 3})


def judged(model, points, claim, verdict, **keys):
    finding = judge(Theorem.read(Notation(model, None, points), claim, **keys)).finding
    assert finding.verdict == verdict
    return finding


def script(model, points, claim, verdict, **keys):
    return passes(judged(model, points, claim, verdict, **keys))


def test_a_counterexample_asserts_its_hypothesis_its_equilibrium_and_its_failure():
    text = script(HOLLING, PLANE, "stable(E)", "refuted", given="K > 2*d")
    assert len(text.splitlines()) <= 25
    breaks(text, "2*x/(x + 1)", "3*x/(x + 1)")
    breaks(text, "K > 2*d", "K > 6*d")
    breaks(text, '["5", "1"]', '["2.5", "1"]')


def test_a_finding_keeps_its_script_in_another_process():
    finding = judged(HOLLING, PLANE, "unstable(E)", "holds", at={})
    assert written(pickle.loads(pickle.dumps(finding))) == written(finding)


def test_a_claim_on_every_equilibrium_shows_that_none_is_missing():
    text = script(ALLEE, {"E": ("*",)}, "stable(E)", "holds", given="E.x > m", at={})
    breaks(text, "x*(K - x)", "x*(x - 7)**2*(K - x)")


@pytest.mark.slow
def test_an_enclosed_equilibrium_is_found_and_counted():
    text = script(CROWDED, PLANE, "unique(E) and stable(E) and E.x ~ 2.5", "holds", at={})
    breaks(text, '["4", "1"]', '["4.5", "1"]')


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "points", "claim", "keys", "verdict", "old", "new"),
    [
        (HOLLING, PLANE, "exists(E)", {"at": {"K": 0.5}}, "refuted", '"0.5"', '"2"'),
        (HOLLING, PLANE, "E.y ~ 1.6", {"at": {"K": 0.5}}, "refuted", '"0.5"', '"2"'),
        (HOLLING, PLANE, "saddle(O) and saddle(A)", {"at": {}}, "holds", '"5"', '"0.5"'),
        (HOLLING, PLANE, "trace(E) < 0 or det(E) < 0", {}, "refuted", '"5"', '"2"'),
        (HOLLING, PLANE, "E.y ~ about 1.65", {}, "holds", "1 - x/K", "2 - x/K"),
        (HOLLING, PLANE, "rate(x + y/2) < 1", {}, "refuted", "x*(1 - x/K)", "x*(-1 - x/K)"),
        (HOLLING, PLANE, "rate(x) < 0", {"given": "x > K", "at": {}}, "holds", "1 - x", "2 - x"),
        (HOLLING, PLANE, "globally_stable(A)", {}, "refuted", '"5"', '"0.5"'),
        (HOLLING, PLANE, "persistent()", {"at": {"K": 0.5}}, "refuted", '"0.5"', '"2"'),
        (HOLLING, PLANE, "eventually(y < 1)", {"at": {}}, "refuted", "1 - x/K", "2 - x/K"),
        (HOLLING, PLANE, "period() ~ 30", {}, "refuted", '"5"', '"6"'),
        (HOLLING, PLANE, "K < d", {"given": "K^2 == 2*d^2"}, "refuted", "sqrt(2)", "sqrt(3)"),
        (HOLLING, {"F": ("1", "2")}, "equilibrium(F)", {}, "refuted", "y: 2", "y: 1"),
        (HOLLING, {"F": ("*", "2*x")}, "exists(F)", {"at": {}}, "refuted", "1 - x/K", "2 - x/K"),
        (CROWDED, PLANE, "E.y == (1 + E.x)*(1 - E.x/K)", {"at": {}}, "holds", "1 - x", "2 - x"),
        (
            CROWDED,
            {"F": ("*", "(1 + x)*(1 - x/K)")},
            "unstable(F)",
            {},
            "refuted",
            "-x*y",
            "-2*x*y",
        ),
        (ALLEE, {"E": ("*",)}, "E.x ~ 0.9", {}, "refuted", 'Rational("0.9")', 'Rational("0.3")'),
        (ALLEE, {"E": ("*",)}, "count(E) == 1", {}, "refuted", '"0.25"', '"-0.25"'),
        (ALLEE, {"E": ("*",)}, "some(E.x > K)", {}, "refuted", "(K - x)", "(K - x)*(x - 2)"),
        (ALLEE, {"Q": ("K",)}, "globally_stable(Q)", {}, "refuted", "(-m + x)", "(m + x)"),
        (SIS, {"E": ("*", "*")}, "unique(E) and stable(E)", {"at": {}}, "holds", '"2"', '"3"'),
        (SIR, {"E": ("5", 0)}, "stable(E)", {}, "refuted", '"2"', '"7"'),
        (SIR, {"E": ("*", 0)}, "unique(E)", {"at": {}}, "refuted", "-I*S*b", "1 - I*S*b"),
        (chain(3), {"E": ("*",) * 3}, "unstable(E)", {}, "refuted", "s*(1 - x0)", "s*(x0 - 1)"),
        (chain(4), {"E": (1,) * 4}, "stable(E)", {"at": {}}, "holds", '"3"', '"-3"'),
        (chain(4), {"E": (1,) * 4}, "saddle(E)", {"at": {"s": -3}}, "refuted", '"-3"', '"3"'),
        (HUTCHINSON, {"E": (1,)}, "stable(E)", {}, "refuted", '"2"', '"1.5"'),
        (HUTCHINSON, {"E": (1,)}, "stable(E)", {"at": {"tau": 1.5}}, "holds", '"1.5"', '"1.6"'),
    ],
)
def test_each_form_has_a_script_that_can_fail(model, points, claim, keys, verdict, old, new):
    breaks(script(model, points, claim, verdict, **keys), old, new)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates",
    [
        {"x": "x*(1 - x) - y*(1 - exp(-x))", "y": "y*(1/2 - exp(-x))"},
        {"x": "x*(1 - x) - sqrt(x)*y", "y": "y*(sqrt(x) - 0.7 - y/10)"},
    ],
)
def test_equilibria_are_counted_with_exponentials_and_roots(rates):
    text = script(pp.Model(rates), {"E": ("*", "*")}, "unique(E) and stable(E)", "holds", at={})
    assert "There is no other equilibrium" in text


@pytest.mark.slow
def test_a_count_that_the_script_cannot_show_is_marked():
    model = pp.Model({"x": "x*(exp(-x)*5*x - 1)"})
    finding = judged(model, {"E": ("*",)}, "count(E) == 2", "holds", at={})
    assert not written(finding).self_contained


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prey", "claim", "old", "new"),
    [
        ("x*(1 - x)", "stable(O)", "x*(1 - x)", "x*(-1 - x)"),
        ("x*(x - 1)", "unstable(O)", "x - 1", "x + 1"),
    ],
)
def test_a_point_at_which_a_term_is_0_over_0(prey, claim, old, new):
    model = pp.Model({"x": f"{prey} - x*y/(x + y)", "y": "y*(x/(x + y) - 1/2)"})
    breaks(script(model, {"O": (0, 0)}, claim, "refuted", at={}), old, new)


@pytest.mark.slow
def test_every_refutation_of_global_stability_has_a_script():
    for each in pp.global_stability(ALLEE):
        breaks(passes(each.finding), "x*(K - x)", "1 + x*(K - x)")
    breaks(passes(_cycle(HOLLING)), '"5"', '"5.1"')


@pytest.mark.slow
@pytest.mark.parametrize("lag", ["", "(t - 1/5)"])
def test_a_run_shows_that_a_harvested_population_dies_out(lag):
    model = pp.Model({"x": f"x*(1 - x{lag}) - h"}, {"h": 0.2})
    stable = next(e for e in pp.equilibria(model) if e.stability == "stable")
    found = pp.Finding("refuted", "numerical", "It dies out.")
    text = passes(shown_by(found, show_extinction, model, stable, {"x": 0.07}, "x", 0.5))
    breaks(text, "np.array([0.07]", "np.array([0.7]")

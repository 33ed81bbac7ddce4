"""Claims about maps, seasons and pulses get the right verdict, with a script that passes."""

import pytest
from kinds_of_model import EULER, HOST_PARASITOID, PEST_CONTROL, RICKER, SEASONAL_CAPACITY
from running_scripts import breaks, passes, run

import predprey as pp

ANY = {"x": "*", "y": "*"}
SOURCES = {
    "ricker": (RICKER, {"E0": {"x": 0}, "E": {"x": 1}}),
    "euler": (EULER, {"E1": (1, 0), "E": ("d/b", "r*(b - d)/b^2"), "P": ANY}),
    "parasitoid": (HOST_PARASITOID, {"E1": ("K", 0), "E": ("*", "*")}),
    "pests": (PEST_CONTROL, {"E0": (0, "*")}),
    "seasons": (SEASONAL_CAPACITY, {"E": ANY}),
    "logistic": (pp.Model({"x(n+1)": "r*x*(1 - x)"}, {"r": 2.5}), {"E0": {"x": 0}}),
    "pitchfork": (pp.Model({"x(n+1)": "r*x/(1 + x^2)"}, {"r": 2}), {"E0": {"x": 0}}),
}
AT = {"at": {}}
CASES = [
    ("ricker", "stable(E)", {"iff": "r < 2"}, "holds"),
    ("ricker", "stable(E)", {}, "refuted"),  # as a flow, f(x) - x would be stable
    ("ricker", "unstable(E)", {"given": "r > 2"}, "holds"),
    ("ricker", "J(E, x, x) == 1 - r", {}, "holds"),
    ("ricker", "period_doubling(r, E) == 2", {}, "holds"),
    ("ricker", "period_doubling(r, E) == 3", {}, "refuted"),
    ("ricker", "period_doubling(r) ~ 2.526", {}, "holds"),
    ("ricker", "period_doubling(r) ~ 2.55", {}, "refuted"),
    ("ricker", "cycle() and period() ~ 2", {}, "holds"),
    ("ricker", "globally_stable(E)", AT, "refuted"),
    ("ricker", "chaotic()", {"at": {"r": 3}}, "holds"),
    ("euler", "stable(E1)", {"given": ["r*h < 2", "b < d", "h*(d - b) < 2"]}, "holds"),
    ("euler", "stable(E1)", {"given": ["b < d"]}, "refuted"),
    ("euler", "saddle(E1)", {"given": ["r*h < 2", "b > d"]}, "holds"),
    ("euler", "exists(P)", {"iff": "b > d"}, "holds"),
    ("euler", "det(E) == 1 - h*r*d/b + h^2*r*d*(b - d)/b", {}, "holds"),
    ("euler", "torus(h, E) == 1/(b - d)", {"given": ["b > d", "r*d < 4*b*(b - d)"]}, "holds"),
    ("euler", "torus(h, E) == 1/(b - d)", {"given": ["b > d"]}, "refuted"),
    ("euler", "transcritical(b, E1) == d", {"given": "r*h < 2"}, "holds"),
    ("euler", "transcritical(b, E1) == d", {"given": "J(E1, y, y) > 1/2"}, "holds"),
    ("euler", "transcritical(b, E1) == 2*d", {}, "refuted"),
    ("euler", "torus(h, E) == 1/(b - d)", {"given": ["b > d", "trace(E) > -2"]}, "holds"),
    ("ricker", "stable(E)", {"iff": "r < 3"}, "refuted"),
    ("parasitoid", "stable(E1)", {"given": ["r < 2", "a*K < 1"]}, "holds"),
    ("parasitoid", "stable(E)", {"at": {"K": 16}}, "refuted"),
    ("parasitoid", "torus(K, E) ~ 15.25", {}, "holds"),
    ("pests", "stable(E0) and E0.y ~ 1.976", AT, "holds"),
    ("pests", "stable(E0)", {"at": {"T": 4}}, "refuted"),
    ("pests", "transcritical(T) ~ 3.3767", {}, "holds"),
    ("pests", "transcritical(T) ~ 3.2", {}, "refuted"),
    ("seasons", "stable(E) and E.x ~ 0.9422", AT, "holds"),
    ("seasons", "period_doubling(e) ~ 0.1255", {}, "holds"),
]
UNDECIDED = [
    ("ricker", "stable(E)", {"at": {"r": 2}}),  # the multiplier is -1
    ("ricker", "unstable(E)", {"at": {"r": 2}}),
    ("ricker", "stable(E)", {"given": "r <= 2"}),
    ("ricker", "globally_stable(E)", {"given": "r < 2"}),  # true, but a flow's proof is no proof
    ("ricker", "chaotic()", AT),
    ("ricker", "stable(E)", {"iff": "r <= 2"}),  # true, although the multiplier is -1 at r = 2
    ("ricker", "r > 2", {"given": "not stable(E)"}),
    ("ricker", "period_doubling(r, E) == 2", {"given": "r > 3"}),  # false at the bifurcation
    ("pitchfork", "transcritical(r, E0) == 1", {}),
    ("logistic", "period_doubling(r) ~ 3.5644", {}),  # true, from period 8 to 16
    ("logistic", "period_doubling(r) ~ 3.8415", {}),  # true, from period 3 to 6
    ("euler", "positive()", {}),
    ("euler", "bounded()", {}),
    ("pests", "stable(E0)", {"given": "T < 3"}),
]


def judged(source, claim, **keys):
    model, points = SOURCES[source]
    ledger = pp.Ledger("example")
    ledger.about(model, points=points)
    return ledger.claim("1", "", claim, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "claim", "keys", "verdict"), CASES)
def test_a_verdict_and_its_script(source, claim, keys, verdict):
    found = judged(source, claim, **keys).finding
    assert found.verdict == verdict, found
    passes(found)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "claim", "keys"), UNDECIDED)
def test_what_is_not_shown_stays_undecided(source, claim, keys):
    assert judged(source, claim, **keys).finding.verdict == "undecided"


@pytest.mark.slow
def test_the_direction_of_a_bifurcation():
    right = judged("parasitoid", "supercritical(torus(K, E))", at={})
    assert right.finding.holds and not right.workings.self_contained
    run(right.script)
    assert judged("parasitoid", "subcritical(torus(K, E)) ~ 15.25").finding.verdict == "refuted"


@pytest.mark.slow
def test_a_fixed_point_without_a_formula():
    claim = judged("parasitoid", "E ~ (5.574, 1.107) and stable(E)")
    assert (claim.finding.verdict, claim.finding.evidence) == ("holds", "certified")
    run(claim.script)


def test_a_false_stability_claim_is_corrected_by_the_jury_conditions():
    claim = judged("ricker", "stable(E)")
    assert claim.correction == "E is locally stable if and only if 2 - r > 0."
    breaks(passes(claim.corrected), "exp(r*", "exp(2*r*")


@pytest.mark.slow
def test_a_numerical_script_fails_with_another_pulse():
    script = passes(judged("pests", "transcritical(T) ~ 3.3767").finding)
    breaks(script, "mu + ", "1.01*mu + ")

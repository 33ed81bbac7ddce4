"""Claims about critical delays, against closed forms, and the scripts that check them."""

import math

import pytest
import sympy
from running_scripts import breaks, passes
from support import shipped

import predprey as pp
from predprey.claims.bifurcations import methods
from predprey.claims.judge import correction, judge
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.notation import Notation
from predprey.steady.delays.one_delay import OneDelay
from predprey.steady.delays.switches import Switches

HUTCHINSON = shipped("hutchinson"), {}, {"E": ["K"]}
HAYES = (
    pp.Model({"x": "c - a*x - b*x(t - tau)"}, {"a": 1, "b": 2, "c": 1, "tau": 1}),
    {"t0": "acos(-a/b)/sqrt(b^2 - a^2)"},
    {"E": ["*"]},
)
# The characteristic equation is z^2 + p z exp(-z tau) + q = 0, which has two frequencies.
CROWDING = (
    pp.Model(
        {"x": "x*(1 + p - p*x(t - tau) - y)", "y": "q*y*(x - 1)"}, {"p": 0.25, "q": 1, "tau": 1}
    ),
    {"w": "(p + sqrt(p^2 + 4*q))/2"},
    {"E": [1, 1]},
)
GESTATION = (
    pp.Model({"x": "x*(1 + p - p*x - y)", "y": "q*y*(x(t - tau) - 1)"}, {"p": 1, "q": 1, "tau": 1}),
    {"w": "sqrt((sqrt(p^4 + 4*q^2) - p^2)/2)"},
    {"E": [1, 1]},
)
RANGE = {"at": {}, "free": "tau"}


def judged(paper, claim, **keys):
    return judge(Theorem.read(Notation(*paper), claim, **keys))


def test_stability_switches_have_their_closed_form():
    model = CROWDING[0]
    (e,) = pp.equilibria(model.without_delay()).interior
    changes = Switches.of(OneDelay(model, sympy.Symbol("tau")), e).changes
    fast, slow = ((math.sqrt(1 / 16 + 4) + side / 4) / 2 for side in (1, -1))
    quarters = [1 / fast, 3 / slow, 5 / fast, 7 / slow, 9 / fast]
    assert [c.delay for c in changes] == pytest.approx([math.pi / 2 * k for k in quarters])
    assert [c.direction for c in changes] == [1, -1, 1, -1, 1]


def test_stable_on_ranges_of_the_delay():
    found = judged(CROWDING, "stable(E)", given="tau < 1.38 or 5.4 < tau < 6.9", **RANGE).finding
    assert found.holds
    breaks(passes(found), '"0.25"', '"0.3"')


def test_a_narrow_window_of_stability_refutes_instability():
    theorem, found = judged(CROWDING, "unstable(E)", given="tau > 7", **RANGE)
    assert found.verdict == "refuted"
    assert 12.457 < found.witness["tau"] < 12.481
    mended = correction(theorem, found)
    assert mended.theorem.given[0].right == sympy.Rational("12.49")
    passes(mended.finding)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "claim", "keys"),
    [
        (HUTCHINSON, "hopf(tau, E) == pi/(2*r)", {}),
        (HAYES, "hopf(tau, E) == t0", {}),
        (HAYES, "stable(E)", {"given": "b > a", "iff": "tau < t0"}),
        (CROWDING, "stable(E)", {"given": "tau < pi/(2*w)"}),
        (GESTATION, "stable(E)", {"iff": "tau < acos(w^2/q)/w"}),
        (GESTATION, "unstable(E)", {"given": "tau > atan(p/w)/w"}),
    ],
)
def test_formulas_for_the_critical_delay(paper, claim, keys):
    found = judged(paper, claim, **keys).finding
    assert (found.verdict, found.evidence) == ("holds", "proof")
    passes(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "claim", "given"),
    [
        (HAYES, "hopf(tau, E) == acos(a/b)/sqrt(b^2 - a^2)", ()),
        (HAYES, "tau < t0", "stable(E)"),  # it is also stable where t0 has no value
        (HAYES, "stable(E)", "tau < (2*pi - acos(-a/b))/sqrt(b^2 - a^2)"),
        (CROWDING, "unstable(E)", "tau > pi/(2*w)"),  # stability may return
        (CROWDING, "stable(E)", "tau < 3*pi*w/(2*q)"),  # that is the crossing to the left
    ],
)
def test_false_formulas_are_not_proved(paper, claim, given):
    theorem = Theorem.read(Notation(*paper), claim, given)
    (question, *_) = theorem.cases(theorem.claim)
    assert not any(found.holds for found in methods.attempts(question))


def test_a_wrong_critical_delay_is_corrected():
    theorem, found = judged(HUTCHINSON, "hopf(tau, E) == pi/r")
    assert found.verdict == "refuted"
    breaks(passes(found), "pi/r", "pi/(2*r)")
    mended = correction(theorem, found)
    assert mended.theorem.claim.value == sympy.pi / (2 * sympy.Symbol("r"))
    breaks(passes(mended.finding), "N*r*", "2*N*r*")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("hopf(tau) ~ 1.571", "holds"),
        ("hopf(r, E) ~ 0.785", "holds"),
        ("hopf(tau) ~ 1.7", "refuted"),
        ("supercritical(hopf(tau, E))", "holds"),
        ("subcritical(hopf(tau, E)) ~ 1.571", "refuted"),
    ],
)
def test_the_hopf_point_of_hutchinson(claim, verdict):
    found = judged(HUTCHINSON, claim, at={}).finding
    assert found.verdict == verdict
    passes(found)


def test_scripts_for_every_delay():
    model = HAYES[0]
    breaks(passes(pp.stable_for_every_delay(model)), '"2"', '"0.5"')
    breaks(passes(pp.stable_for_every_delay(model.set(b=0.5))), '"0.5"', '"2"')
    breaks(passes(pp.stable_for_every_delay(model, free="a b", given="a >= b")), "b*x", "2*b*x")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "given"),
    [("stable(E)", ["tau < pi/(2*r)", "tau > 2/r"]), ("hopf(tau, E) == pi/(2*r)", ["r*tau > 2"])],
)
def test_a_critical_delay_proves_nothing_under_contradictory_bounds(claim, given):
    ledger = pp.Ledger("example")
    model = pp.Model({"x": "r*x*(1 - x(t - tau))"}, {"r": 1, "tau": 1})
    ledger.about(model, points={"E": {"x": 1}})
    assert ledger.claim("1", "", claim, given=given).finding.verdict == "undecided"

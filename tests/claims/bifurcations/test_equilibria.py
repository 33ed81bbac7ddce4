"""Bifurcations of equilibria at formulas, at printed values, and their directions."""

import pickle

import pytest
import sympy
from running_scripts import breaks, passes, written
from support import shipped

import predprey as pp
from predprey.claims.judge import correction, judge
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.notation import Notation
from predprey.claims.report.wording import sentence

BOTH = ["*", "*"]
ENRICHMENT = (
    pp.Model(
        {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(c*x/(1 + x) - d)"}, {"K": 4, "c": 1, "d": 0.5}
    ),
    {"KH": "(c + d)/(c - d)"},
    {"A": ["K", 0], "E": BOTH, "W": ["d/c", 1]},
)
HARVEST = pp.Model({"x": "x*(1 - x) - h*x/(c + x)"}, {"h": 0.1, "c": 0.1}), {}, {"E": ["*"]}
# With saturated treatment the bifurcation at R0 = 1 is backward exactly if k > k0.
TREATMENT = (
    pp.Model(
        {"S": "A - d*S - b*S*I", "I": "b*S*I - (d + g)*I - r*I/(1 + k*I)"},
        {"A": 1, "d": 0.1, "b": 0.1, "g": 0.2, "r": 1, "k": 2},
    ),
    {"k0": "(d + g + r)^2/(r*A)", "b0": "d*(d + g + r)/A"},
    {"E0": ["A/d", 0], "E": BOTH},
)
TANNER = (
    pp.Model(
        {"x": "x*(1 - x) - a*x*y/(x + m)", "y": "s*y*(1 - y/x)"}, {"a": 1, "m": 0.1, "s": 0.1}
    ),
    {"s0": "a*E.x*E.y/(E.x + m)^2 - E.x"},
    {"E": BOTH},
)
LORENZ = (
    pp.Model(
        {"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"}, {"s": 10, "r": 28, "b": "8/3"}
    ),
    {},
    {"E": ["*"] * 3},
)


def linear(first, second):
    """A model whose trace is m - 1 at the origin, with these further terms."""
    rates = {"u": f"(m - 1)*u + {first}", "v": second}
    return pp.Model(rates, {"m": 2, "a": 1}, signed=["u", "v"]), {}, {"O": [0, 0]}


def judged(paper, claim, **keys):
    return judge(Theorem.read(Notation(*paper), claim, **keys))


def corrected(paper, claim, **keys):
    theorem, found = judged(paper, claim, **keys)
    assert found.verdict == "refuted"
    passes(found)
    return correction(theorem, found).theorem.claim


def test_a_hopf_point_at_a_formula():
    theorem, found = judged(ENRICHMENT, "hopf(K, E) == KH", given="c > d")
    assert (found.verdict, found.evidence) == ("holds", "proof")
    assert str(sentence(theorem)).startswith("If c > d, then there is a Hopf point of E at K = KH.")
    text = passes(pickle.loads(pickle.dumps(found)))
    breaks(text, "KH = (c + d)", "KH = (c + 2*d)")
    breaks(text, "(1 - x/K)", "(2 - x/K)")


def test_a_wrong_formula_is_corrected():
    c, d = sympy.symbols("c d")
    claim = corrected(ENRICHMENT, "hopf(K, E) == (c + 2*d)/(c - d)", given="c > d")
    assert sympy.cancel(claim.value - (c + d) / (c - d)) == 0


def test_a_wrong_direction_is_corrected():
    claim = corrected(ENRICHMENT, "subcritical(hopf(K, E))", at={})
    assert claim.measure.direction == "supercritical"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "claim", "keys"),
    [
        (ENRICHMENT, "forward(transcritical(K, A)) == d/(c - d)", {}),
        (ENRICHMENT, "supercritical(hopf(K, E))", {}),
        (ENRICHMENT, "hopf(K, E) == 1 + 2*E.x", {}),
        (HARVEST, "fold(h, E) == (1 + c)^2/4", {"given": "c < 1"}),
        (HARVEST, "fold(c, E) == 2*sqrt(h) - 1", {"given": "h < 1"}),
        (TREATMENT, "backward(transcritical(b, E0))", {"given": "k > k0"}),
        (TREATMENT, "forward(transcritical(b, E0))", {"given": "k < k0"}),
        (TREATMENT, "transcritical(b, E) == b0", {}),
        (TANNER, "hopf(s, E) == s0", {"given": "det(E) > 0"}),
        (LORENZ, "hopf(r, E) == s*(s + b + 3)/(s - b - 1)", {"given": "s > b + 1"}),
    ],
)
def test_theorems_for_all_parameters(paper, claim, keys):
    found = judged(paper, claim, **keys).finding
    assert (found.verdict, found.evidence) == ("holds", "proof")
    passes(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "claim", "keys"),
    [
        (ENRICHMENT, "hopf(K, W) == KH", {}),  # W is no equilibrium
        (ENRICHMENT, "backward(transcritical(K, A))", {}),
        (HARVEST, "fold(h, E) == (1 + c)^2/4", {}),  # for c > 1 that fold has x < 0
        (HARVEST, "fold(h, E) == (1 + c)^2/5", {"given": "c < 1"}),
        (TREATMENT, "forward(transcritical(b, E0))", {}),
        (TREATMENT, "fold(b, E0) == b0", {}),
        (TANNER, "hopf(s, E) == s0 + E.x", {}),
        (linear("v", "a*u"), "hopf(m, O) == 1", {}),  # the trace is 0, but at a saddle
    ],
)
def test_false_theorems(paper, claim, keys):
    found = judged(paper, claim, **keys).finding
    assert found.verdict == "refuted"
    passes(found)


def test_a_pair_that_only_touches_the_axis_is_no_hopf_point():
    model = pp.Model({"u": "-(m - 1)^2*u - v", "v": "u"}, {"m": 2}, signed=["u", "v"])
    assert judged((model, {}, {"O": [0, 0]}), "hopf(m, O) == 1").finding.verdict == "undecided"


def test_a_thin_set_is_a_remark():
    ledger = pp.Ledger("paper")
    ledger.about(TREATMENT[0], let=TREATMENT[1], points=TREATMENT[2])
    claim = ledger.claim("1", "", "transcritical(b, E0) == b0")
    assert claim.finding.holds
    assert "degenerate on the thin set where" in str(claim)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["a*u^2", "u*v - 2*u^3", "3*u^2 + v^2 - u*v^2", "u*v + 5*u^3"])
def test_the_planar_formula_agrees_with_continuation(terms):
    paper = linear(f"2*u - 5*v + {terms}", "u - 2*v + u*v - v^2")
    (point, *_) = (
        p for p in pp.bifurcations(paper[0], "m", 0.9, 1.1, cycles=False).of_kind("hopf")
    )
    assert point.value == pytest.approx(1)
    assert judged(paper, "supercritical(hopf(m, O))", at={}).finding.holds == (point.l1 < 0)


@pytest.mark.slow
def test_the_hopf_point_of_lorenz_is_subcritical():
    passes(judged(LORENZ, "subcritical(hopf(r, E))", at={}).finding)
    claim = corrected(LORENZ, "supercritical(hopf(r, E)) ~ 24.74")
    assert claim.quantity.direction == "subcritical"


def test_a_direction_cannot_be_a_hypothesis():
    with pytest.raises(pp.InputError, match="can only be the claim or a part of it"):
        judged(ENRICHMENT, "c > d", given="supercritical(hopf(K, E))")


@pytest.mark.parametrize("claim", ["hopf(K) ~ 3.0", "forward(transcritical(K, A)) ~ 1.0"])
def test_a_printed_value_is_substituted(claim):
    found = judged(ENRICHMENT, claim).finding
    assert found.holds
    breaks(passes(found), "(1 - x/K)", "(2 - x/K)")


def test_a_printed_value_is_ruled_out_by_a_resultant():
    found = judged(ENRICHMENT, "hopf(K) ~ 3.2").finding
    assert found.verdict == "refuted"
    breaks(passes(found), 'Rational("3.15")', 'Rational("2.9")')


@pytest.mark.slow
def test_an_irrational_hopf_point():
    paper = shipped("rasal_kumar_weak"), {}, {}
    theorem, found = judged(paper, "hopf(theta) ~ 4.54")
    breaks(passes(found), 'Rational("4.55")', "6")
    breaks(passes(correction(theorem, found).finding), '"0.04"', '"0.05"')


@pytest.mark.slow
def test_points_of_codimension_two():
    bazykin = shipped("bazykin"), {}, {}
    found = judged(bazykin, "bogdanov_takens(alpha, delta) ~ (0.4536, 0.1751)").finding
    assert found.holds
    passes(found)
    theorem, found = judged(bazykin, "bogdanov_takens(alpha, delta) ~ (0.4536, 0.19)")
    assert found.verdict == "refuted"
    assert correction(theorem, found).theorem.claim.quantity.partner.digits == "0.1751"
    # The spruce budworm has its cusp at r = 3 sqrt(3)/8 and K = 3 sqrt(3).
    budworm = pp.Model({"x": "r*x*(1 - x/K) - x^2/(1 + x^2)"}, {"r": 0.5, "K": 10}), {}, {}
    for digits, verdict in (("0.6495, 5.196", "holds"), ("0.60, 5.196", "refuted")):
        found = judged(budworm, f"cusp(r, K) ~ ({digits})").finding
        assert found.verdict == verdict
        passes(found)
    normal_form = linear("-v + (a - 1)*u^3 - u^5", "u")
    found = judged(normal_form, "bautin(m, a) ~ (1.00, 1.00)").finding
    assert found.holds
    passes(found)


@pytest.mark.slow
def test_a_homoclinic_orbit():
    # The fish u^2/2 - u^3/3 = v^2/2 is invariant when m = 1, as the last term vanishes on it.
    rates = {
        "u": "v",
        "v": "(u - 1) - (u - 1)^2 + (m - 1)*v - v*(v^2/2 - (u - 1)^2/2 + (u - 1)^3/3)",
    }
    paper = pp.Model(rates, {"m": 1}, signed=["u", "v"]), {}, {}
    found = judged(paper, "homoclinic(m) ~ 1.00").finding
    assert found.holds
    breaks(passes(found), "(m - 1)", "(m - 1.01)")
    wrong = judged(paper, "homoclinic(m) ~ 1.03").finding
    assert wrong.verdict == "refuted"
    assert not written(wrong).self_contained
    assert judged(paper, "torus(m) ~ 1.00").finding.verdict == "undecided"


def test_there_is_no_chaos_in_the_plane():
    found = judged(ENRICHMENT, "not chaotic()").finding
    assert (found.verdict, found.evidence) == ("holds", "proof")
    breaks(passes(found), "Matrix([", "Matrix([x, ")


@pytest.mark.slow
def test_the_teacup_is_chaotic():
    chain = shipped("hastings_powell"), {}, {}
    found = judged(chain, "chaotic()", at={}).finding
    assert (found.verdict, found.evidence) == ("holds", "numerical")
    passes(found)
    assert judged(chain, "chaotic()", at={"b1": 2}).finding.verdict == "undecided"


@pytest.mark.slow
def test_a_torus_bifurcation():
    # The unit circle drives a linear oscillator, which loses its damping at m = 1.
    rates = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}
    rates |= {"u": "(m - 1)*u/4 - 0.37*v + x/2", "v": "(m - 1)*v/4 + 0.37*u"}
    paper = pp.Model(rates, {"m": 0.5}, signed=list(rates)), {}, {}
    found = judged(paper, "torus(m) ~ 1.00").finding
    assert found.holds
    breaks(passes(found), "(m - 1)", "(m - 1.1)")

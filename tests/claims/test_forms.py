"""Each form says yes and says no, against results that are known in closed form."""

import pytest
import sympy
from support import shipped

import predprey as pp
from predprey.claims.refute import search

HOLLING = pp.Model(
    {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "c*x*y/(1 + x) - d*y"}, {"K": 2, "c": 0.8, "d": 0.3}
)
# The states J and E, the parameters rate and det, and the point E all collide with other names.
STAGES = pp.Model(
    {"J": "b*E - (m + rate)*J", "E": "m*J - det*E - E^2"}, {"b": 5, "m": 1, "rate": 1, "det": 1}
)
VOLTERRA = pp.Model({"x": "x*(a - y)", "y": "y*(x - d)"}, {"a": 1, "d": 1})
SEIR = pp.Model(
    {
        "S": "L - β*S*I/(S + E + I + R) - μ*S",
        "E": "β*S*I/(S + E + I + R) - (σ + μ)*E",
        "I": "σ*E - (γ + μ)*I",
        "R": "γ*I - μ*R",
    },
    {"L": 10, "β": 0.5, "μ": 0.01, "σ": 0.2, "γ": 0.1},
)
IVLEV = pp.Model(
    {"x": "x*(1 - x/K) - y*(1 - exp(-x))", "y": "y*(1 - exp(-x) - d)"}, {"K": 1.5, "d": 0.5}
)
HOPF = pp.Model(
    {"u": "m*u - v - u*(u^2 + v^2)", "v": "u + m*v - v*(u^2 + v^2)"}, {"m": -1}, signed=["u", "v"]
)
LAGGED = pp.Model(
    {"x": "x*(2 - x - y)", "y": "y*(c*x(t - tau) - 1 - e*y)"}, {"c": 1, "e": 2, "tau": 1}
)
SIR = pp.Model({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}, {"b": 2, "g": 1})
HARVEST = pp.Model({"x": "x*(1 - x) - h"}, {"h": 0.16})
ZERO = pp.Model({"x": "x*(r - x) - h*x"}, {"r": 1, "h": 0})
VIRUS = pp.Model(
    {"T": "s - d*T - k*V*T", "I": "k*V*T - I", "V": "N*I - c*V", "D": "I - D"},
    {"s": 1e4, "d": 0.01, "k": 2.4e-8, "N": 3000, "c": 23},
)
RIVALS = pp.Model({"x": "x*(1 - x - a*y)", "y": "r*y*(1 - y - b*x)"}, {"r": 1, "a": 0.5, "b": 0.5})
BOTH, NONE = ["*", "*"], [0, 0]
PAPERS = {
    "holling": (
        HOLLING,
        {"R0": "c*K/((1 + K)*d)", "f(u)": "u/(1 + u)"},
        {
            "A": ["K", 0],
            "E": BOTH,
            "F": ["d/(c - d)", "(1 - x/K)*(1 + x)"],
            "M": ["*", "(1 - x/K)*(1 + x)"],
            "W": ["d/c", "1 - x/K"],
        },
    ),
    "stages": (STAGES, {"R": "b*m/(det*(m + rate))"}, {"E": BOTH, "O": NONE}),
    "volterra": (VOLTERRA, {"V": "x - d*log(x) + y - a*log(y)"}, {"E": ["d", "a"]}),
    "seir": (SEIR, {"R₀": "β*σ/((σ + μ)*(γ + μ))"}, {"E": ["L/μ", 0, 0, 0], "E*": ["*"] * 4}),
    "ivlev": (IVLEV, {}, {"E": BOTH, "A": ["K", 0]}),
    "hopf": (HOPF, {}, {"O": NONE}),
    "lagged": (LAGGED, {}, {"E": BOTH, "A": [2, 0]}),
    "sir": (SIR, {}, {"E": [1, 0, 0], "P": ["*"] * 3}),
    "harvest": (HARVEST, {}, {"E": ["*"], "P": ["(1 + sqrt(1 - 4*h))/2"]}),
    "virus": (VIRUS, {}, {"A": ["s/d", 0, 0, 0], "E": ["*"] * 4}),
    "rivals": (RIVALS, {}, {"E": BOTH}),
    "zero": (ZERO, {}, {"E": ["*"]}),
    "chain": (shipped("hastings_powell"), {}, {"A": [1, 0, 0], "E": ["*"] * 3}),
}


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(search, "CASES", 25)
    monkeypatch.setattr(search, "THOROUGH_CASES", 1)


def judged(paper, claim, **keys):
    model, let, points = PAPERS[paper]
    ledger = pp.Ledger("paper")
    ledger.about(model, let=let, points=points)
    return ledger.claim("1", "", claim, **keys)


TRUE = [
    ("holling", "equilibrium(F) and equilibrium(M)", {}),
    ("holling", "exists(F)", {"iff": "R0 > 1"}),
    ("holling", "exists(F)", {"iff": "R0 >= 1"}),
    ("holling", "unique(E)", {"iff": "R0 > 1"}),
    ("holling", "not exists(E)", {"given": "c <= d"}),
    ("holling", "stable(E)", {"iff": "K < 1 + 2*E.x"}),
    ("holling", "saddle(A)", {"iff": "R0 > 1"}),
    ("holling", "persistent()", {"given": "saddle(A)"}),
    ("holling", "cycle()", {"given": ["R0 > 1", "K > (c + d)/(c - d)"]}),
    ("holling", "c*f(E.x) = d", {}),
    ("holling", "eventually(x <= K) and bounded() and positive()", {}),
    ("holling", "invariant(x <= K)", {}),
    ("holling", "stable(A) or exists(E)", {"given": "R0 != 1"}),
    ("stages", "J(E, J, E) == b and rate(J) == b*E - (m + rate)*J", {}),
    ("stages", "det(O) == det*(m + rate) - b*m", {}),
    ("stages", "trace(O) < -det - m", {}),
    ("stages", "dulac(1) and not cycle()", {}),
    ("volterra", "rate(V) == 0", {}),
    ("volterra", "rate(x) <= 0", {"given": "y >= a"}),
    ("seir", "stable(E)", {"iff": "R₀ < 1"}),
    ("seir", "unique(E*) and E*.S = L/(μ×R0)", {"given": "R0 > 1"}),
    ("seir", "eventually(S + E + I + R ≤ L/μ)", {}),
    ("ivlev", "stable(A)", {"iff": "1 - exp(-K) < d"}),
    ("hopf", "stable(O)", {}),
    ("hopf", "rate(u^2 + v^2) <= 0", {"given": "m <= 0"}),
    ("lagged", "stable(E)", {"given": "e > c"}),
    ("lagged", "stable(E)", {"free": "tau"}),
    ("lagged", "stable(A)", {"iff": "2*c < 1"}),
    ("lagged", "det(E) > 0", {"given": "tau == 0"}),
    ("sir", "unstable(E)", {"given": "b > g"}),
    ("harvest", "exists(E)", {"iff": "h <= 1/4"}),
    ("harvest", "stable(E)", {"given": "E.x > 1/2"}),
    ("zero", "exists(E)", {"given": "h == 0"}),
    ("chain", "bounded()", {}),
    ("virus", "globally_stable(A)", {"iff": "k*s*N <= d*c"}),
    ("virus", "globally_stable(E)", {}),
    ("rivals", "globally_stable(E)", {"given": ["a < 1", "b < 1"]}),
    ("harvest", "equilibrium(P) and stable(P)", {"given": "h < 1/4"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("paper", "claim", "keys"), TRUE)
def test_a_true_claim_about_all_parameters_is_proved(paper, claim, keys):
    finding = judged(paper, claim, **keys).finding
    assert (finding.verdict, finding.evidence_label) == ("holds", "proof"), finding


# Each with a test of the witness that owes nothing to the code under test.
FALSE = [
    ("holling", "equilibrium(W)", {}, lambda w: True),
    ("holling", "F.y > 0", {"given": "c > d"}, lambda w: w.c > w.d > w.c * w.K / (1 + w.K)),
    ("holling", "exists(E)", {"iff": "c > d"}, lambda w: w.c > w.d > w.c * w.K / (1 + w.K)),
    ("holling", "exists(E)", {"iff": "R0 > 2"}, lambda w: 1 < w.c * w.K / (1 + w.K) / w.d < 2),
    ("holling", "stable(F)", {}, lambda w: w.K > (w.c + w.d) / (w.c - w.d) > 0),
    ("holling", "saddle(E)", {}, lambda w: w.c * w.K / (1 + w.K) > w.d),
    ("holling", "persistent()", {}, lambda w: w.c * w.K / (1 + w.K) < w.d),
    ("holling", "cycle()", {"given": "R0 > 1"}, lambda w: (w.c + w.d) / (w.c - w.d) > w.K),
    ("holling", "invariant(y <= 1)", {}, lambda w: w.y == 1 and w.c * w.x / (1 + w.x) > w.d),
    ("holling", "eventually(x + y <= 1)", {}, lambda w: w.x + w.y > 1),
    ("stages", "trace(O) < -det - m", {"given": "rate >= 0"}, lambda w: w.rate == 0),
    ("volterra", "dulac(1)", {}, lambda w: w.a - w.y + w.x - w.d > 0),
    ("volterra", "dulac(1/(x*y))", {}, lambda w: True),
    ("volterra", "globally_stable(E)", {}, lambda w: (w.x, w.y) != (w.d, w.a)),
    ("ivlev", "exists(E)", {"given": "d < 1"}, lambda w: 1 - sympy.exp(-w.K) < w.d < 1),
    ("hopf", "stable(O)", {"given": "m > 0"}, lambda w: w.m > 0),
    ("hopf", "rate(u) <= 0", {"given": "u > 0"}, lambda w: w.v < 0 < w.u),
    ("lagged", "stable(E)", {"at": {"e": 0.01}, "free": "tau"}, lambda w: w.tau > 1),
    ("lagged", "rate(y) == y*(c*x - 1 - e*y)", {}, lambda w: w.tau > 0),
    ("sir", "stable(E)", {}, lambda w: w.b > w.g),
    ("sir", "exists(P)", {}, lambda w: True),
    ("harvest", "positive()", {}, lambda w: w.x == 0),
    ("harvest", "unique(E)", {"given": "h < 1/4"}, lambda w: w.h < 0.25),
    ("harvest", "stable(E)", {}, lambda w: getattr(w, "E.x") < 0.5),
    ("harvest", "exists(P)", {}, lambda w: w.h > 0.25),
    ("harvest", "exists(P)", {"at": {"h": 1}}, lambda w: w.h == 1),
    ("virus", "globally_stable(A)", {}, lambda w: w.k * w.s * w.N > w.d * w.c),
    ("rivals", "globally_stable(E)", {}, lambda w: w.a > 1 and w.b > 1),
    ("rivals", "unique(E)", {"given": "a == b"}, lambda w: w.a == w.b == 1),
    ("zero", "exists(E)", {}, lambda w: w.h > w.r),
]


@pytest.mark.slow
@pytest.mark.parametrize(("paper", "claim", "keys", "is_witness"), FALSE)
def test_a_false_claim_falls_to_a_witness(paper, claim, keys, is_witness):
    finding = judged(paper, claim, **keys).finding
    assert finding.verdict == "refuted" and not finding.declared, finding
    assert finding.evidence == ("numerical" if "free" in keys else "certified")
    assert finding.witness.keys() >= PAPERS[paper][0].parameters.keys()
    assert is_witness(type("Witness", (), dict(finding.witness))), finding


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "claim", "keys", "why"),
    [
        ("stages", "stable(O)", {"given": ["b > 2", "b < 1"]}, "Nothing meets"),
        ("stages", "stable(E)", {"given": "R < 1"}, "Nothing meets"),
        ("stages", "stable(E)", {"at": {"b": 1}}, "no such equilibrium"),
        ("stages", "exists(E)", {"at": {}, "given": "b > 9"}, "hypotheses are false"),
        ("stages", "stable(O)", {"at": {"b": 2}}, "marginal"),
        ("stages", "stable(O)", {"given": "R <= 1"}, "of 25 sets of parameter values"),
        ("volterra", "stable(E)", {}, "marginal"),
        ("volterra", "unstable(E)", {}, "marginal"),
        ("volterra", "cycle()", {"at": {}}, "none is ruled out"),
        ("lagged", "cycle()", {"at": {"e": 0.01, "tau": 3}}, "delays"),
    ],
)
def test_what_is_empty_or_marginal_is_undecided(paper, claim, keys, why):
    finding = judged(paper, claim, **keys).finding
    assert (finding.verdict, finding.evidence) == ("undecided", None) and why in finding.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "claim", "keys", "verdict"),
    [
        ("holling", "E ~ (0.60, 1.1)", {}, "holds"),
        ("holling", "E.y ~ about 1.16", {}, "holds"),
        ("holling", "E.y ~ about 1.2", {}, "refuted"),
        ("holling", "E.y ~ 1.12", {"at": {"K": 0.5}}, "refuted"),
        ("holling", "transcritical(K) ~ 0.6", {}, "holds"),
        ("holling", "fold(K) ~ 1.5", {}, "refuted"),
        ("holling", "period() ~ 14", {}, "refuted"),
        ("holling", "exists(E)", {"at": {"K": 0.5}, "iff": "R0 > 1"}, "holds"),
        ("holling", "exists(E)", {"at": {"K": 0.5}, "iff": "c > d"}, "refuted"),
        ("holling", "exists(E)", {"at": {}, "iff": "c < d"}, "refuted"),
        ("harvest", "fold(h) ~ 0.25", {}, "holds"),
        ("harvest", "E.x ~ 0.8", {}, "holds"),
        ("harvest", "E.x ~ 0.2", {"given": "stable(E)"}, "refuted"),
        ("harvest", "E.x ~ 0.8", {"given": "stable(E)"}, "holds"),
        ("ivlev", "E.x ~ 0.6931", {}, "holds"),
        ("ivlev", "E.x ~ 0.6933", {}, "refuted"),
        ("hopf", "period() ~ 6.283", {"at": {"m": 1}}, "holds"),
        ("hopf", "period() ~ 6.3", {"at": {"m": -1}}, "refuted"),
        ("volterra", "saddle(E)", {"at": {}}, "refuted"),
        ("lagged", "stable(E)", {"at": {}}, "holds"),
    ],
)
def test_claims_at_values(paper, claim, keys, verdict):
    finding = judged(paper, claim, **keys).finding
    assert finding.verdict == verdict and finding.evidence in ("certified", "numerical"), finding


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "claim", "keys", "correction"),
    [
        ("holling", "exists(E)", {}, "E exists if and only if R0 > 1."),
        ("holling", "E.x == d/c", {}, "E.x = d/(c - d)."),
        ("holling", "J(E, y, x) == c*E.y", {}, "J(E, y, x) = E.y*c/(E.x + 1)^2."),
        ("holling", "equilibrium(W)", {}, "W.x = d/(c - d) and W.y = "),
        ("holling", "stable(E)", {"free": "K"}, "if and only if K < 2.2."),
        ("holling", "E ~ (0.6, 1.3)", {}, "E.x ~ 0.6 and E.y ~ 1.12."),
        ("seir", "stable(E)", {}, "E is locally stable if and only if R0 < 1."),
    ],
)
def test_corrections(paper, claim, keys, correction):
    judgement = judged(paper, claim, **keys)
    assert correction in judgement.correction and judgement.corrected.holds


def test_a_correction_of_ones_own_must_hold():
    mended = judged("holling", "stable(A)", correction={"given": "c < d"})
    assert mended.to_dict()["correction"]["typeset"] == "If $c < d$, then $A$ is locally stable."
    with pytest.raises(pp.InputError, match="not established"):
        judged("holling", "stable(A)", correction="unstable(A)")


def test_definitions_may_be_sympy_formulas():
    x, u, K, R = sympy.symbols("x u K R")
    ledger = pp.Ledger("paper")
    ledger.about(HOLLING, let={"f(x)": x**2 + 0.5, "g(u)": u * R, "R": K + 1})
    assert ledger.claim("1", "", "f(K) == K^2 + 1/2 and g(y) == y*(K + 1)").finding.holds
    assert ledger.claim("2", "", "f(K) == x^2 + 1/2").finding.verdict == "refuted"


def test_a_lower_limit():
    ledger = pp.Ledger("paper")
    ledger.about(shipped("santosh_kumar"))
    assert ledger.claim("1", "", "eventually(N2 >= L2) and eventually(N1 <= L1)").finding.holds
    assert "N2 below that limit" in ledger.claim("3", "", "eventually(N2 >= 2*L2)").finding.reason
    for claim in ("eventually(N2 >= 2*L2)", "eventually(N1 >= L1)"):
        assert ledger.claim("2", "", claim).finding.verdict == "refuted"


def test_a_total_that_may_grow_bounds_nothing():
    assert judged("volterra", "bounded()").finding.verdict == "undecided"


def test_functions_that_double_at_each_step_meet_a_limit():
    let = {f"f{i + 1}(u)": f"f{i}(g(u, u))" for i in range(30)} | {"f0(u)": "u", "g(u, v)": "u*v"}
    ledger = pp.Ledger("deep")
    ledger.about(HOLLING, let=let)
    with pytest.raises(pp.InputError, match="longer than"):
        ledger.claim("1", "", "f30(K) > 0")
    assert ledger.claim("2", "", "f1(K) == K^2").finding.holds


def test_a_failure_on_a_borderline_alone_is_called_so():
    borderline = judged("holling", "exists(E)", given="R0 >= 1").finding
    w = borderline.witness
    assert w["c"] * w["K"] == w["d"] * (1 + w["K"]) and "borderline" in borderline.reason


@pytest.mark.parametrize(
    ("claim", "keys", "cause"),
    [
        ("stabel(E)", {}, 'Did you mean "stable"'),
        ("stable(Q)", {}, r"not under \[points\]"),
        ("stable(E", {}, r"the form stable\(E\)"),
        ("E.z > 0", {}, "not a state"),
        ("2K > 1", {}, r'write "2\*K"'),
        ("R0", {}, "says nothing"),
        ("A > 1", {}, 'a coordinate is "A.x"'),
        ("hopf(K) == 2", {}, "must name the equilibrium"),
        ("x ~ 1", {}, "cannot depend on x"),
        ("E.x ~ 1,5", {}, "write 1.5"),
        ("__import__('os') > 0", {}, "no form or function"),
        ("K^9999 > 0", {}, "limit"),
        ("not " * 200 + "K > 0", {}, "nested"),
        ("stable(E)", {"given": "x > 1"}, "restricts the states"),
        ("stable(E)", {"at": {"k": 1}}, 'Did you mean "K"'),
        ("stable(E)", {"at": {"K": 1}, "free": "K"}, "also free"),
    ],
)
def test_a_claim_that_cannot_be_read_names_the_cause(claim, keys, cause):
    with pytest.raises(pp.InputError, match=cause):
        judged("holling", claim, **keys)


def test_a_delay_model_has_no_single_jacobian():
    with pytest.raises(pp.InputError, match="tau == 0"):
        judged("lagged", "trace(E) < 0")


def test_a_box_shows_each_part_typeset_and_repeats_none():
    assert "shown" not in judged("volterra", "rate(V) == 0")._repr_markdown_()
    assert 'The part "$K < d$" fails' in judged("holling", "K > 0 and K < d")._repr_markdown_()


def test_a_claim_typesets_itself():
    shown = judged("holling", "trace(E) < 0", given="R0 > 1")._repr_markdown_()
    assert "exists, if $" in shown and r"\mathrm{tr}\,J(E)" in shown and "R_{0}" in shown
    assert "✘ refuted" in shown and "Witness" in shown

"""Each rule of docs/meaning.md, on a case whose truth is known by hand."""

import json
import math
import re

import pytest

import predprey as pp
from predprey.claims.refute import search
from predprey.cli.main import main

BOTH = ["*", "*"]
SIR = (
    pp.Model(
        {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (gamma + mu)*I"},
        {"beta": 1.05, "gamma": "1/3", "mu": "1/60"},
    ),
    {"R0": "beta/(gamma + mu)"},
    {"E0": [1, 0], "E1": BOTH, "F": ["1/R0", "mu*(R0 - 1)/beta"]},
)
ALLEE = (
    pp.Model({"x": "r*x*(1 - x/K)*(x - m)"}, {"r": 1, "K": 1, "m": 0.2}),
    {},
    {"E0": [0], "E1": ["K"], "E": ["*"]},
)
WEAK_ALLEE = (ALLEE[0].set(m=-0.2), *ALLEE[1:])
# The positive equilibria are (1, 3.2), an unstable node or focus, and the saddle (3, 4.8).
HUMPED = (
    pp.Model(
        {"x": "x*(1 - x/K) - x*y/(a + x^2)", "y": "y*(c*x/(a + x^2) - 1)"}, {"K": 5, "a": 3, "c": 4}
    ),
    {},
    {"P": ["(c - sqrt(c^2 - 4*a))/2", "(1 - x/K)*(a + x^2)"], "E": BOTH},
)
# The Hopf point is at K = 3, and is supercritical, so that E is still stable there.
ENRICHED = (
    pp.Model({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(2*x/(1 + x) - 1)"}, {"K": 3}),
    {},
    {"A": ["K", 0], "E": BOTH},
)
LOGISTIC = (
    pp.Model({"x": "r*x*(1 - x/K) - x*y", "y": "c*x*y - y"}, {"r": 1, "K": 3, "c": 1}),
    {},
    {"E": BOTH},
)
# After Bai and Zhang (2022). Coexistence loses stability at tau = 0.5222. The equilibrium without
# predators is a saddle at every delay, and has a Hopf point at 1.317.
CROWDING = (
    pp.Model(
        {
            "u": "u*(1.2*(1 - u(t - tau)/45) - 1.25/(1 + 1.5*u) - 0.2*v)",
            "v": "v*(0.04*u - 0.2)",
        },
        {"tau": 1},
    ),
    {},
    {"E*": [5, "(1.2*(1 - u/45) - 1.25/(1 + 1.5*u))/0.2"]},
)
# After Satar, Naji and Haque (2025): the equilibria (1, 0.6, 0.9) and (3.2, 0.6, 3.1) coexist.
CHAIN = (
    pp.Model(
        {
            "u": "u*((1 - 0.1*u)*(u - 0.2)/(u + 0.2) - v)",
            "v": "v*(u - w - 0.1)",
            "w": "w*(0.25*v - 0.15)",
        }
    ),
    {},
    {"E": ["*"] * 3},
)
CLOSED = (
    pp.Model(
        {"S": "w*R - b*S*I/100", "I": "b*S*I/100 - g*I", "R": "g*I - w*R"},
        {"b": 0.5, "g": 0.1, "w": 0.3},
        {"S": 99, "I": 1, "R": 0},
    ),
    {},
    {"E0": [100, 0, 0], "E": ["*"] * 3, "W": [1, 0, 0]},
)


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(search, "CASES", 20)
    monkeypatch.setattr(search, "THOROUGH_CASES", 1)


def judged(paper, claim, **keys):
    model, let, points = paper if isinstance(paper, tuple) else (paper, {}, {})
    ledger = pp.Ledger("paper")
    ledger.about(model, let=let, points=points)
    return ledger.claim("1", "", claim, **keys)


def verdict(paper, claim, **keys):
    return judged(paper, claim, **keys).finding.verdict


def r0(values):
    return values["beta"] / (values["gamma"] + values["mu"])


# Parameters


@pytest.mark.slow
@pytest.mark.parametrize("paper", [ALLEE, WEAK_ALLEE])
@pytest.mark.parametrize(
    "given", ["-1 < m < 1", "m < 0 or m > 1", "-K < m < K", "abs(m) < 1", "m + 1 > 0"]
)
def test_a_hypothesis_that_names_negative_values_admits_them(paper, given):
    claim = judged(paper, "stable(E0)", given=given)
    assert claim.finding.verdict == "refuted" and claim.finding.witness["m"] < 0
    assert claim.statement.startswith("For every real m, if ")


@pytest.mark.parametrize("paper", [ALLEE, WEAK_ALLEE])
def test_it_keeps_the_positive_values_too(paper):
    finding = judged(paper, "globally_stable(E1)", given="-1 < m < 1").finding
    assert finding.verdict == "refuted" and finding.witness["m"] > 0
    assert verdict(paper, "stable(E1)", given="-K < m < K") == "holds"


def test_an_upper_bound_alone_keeps_the_sign_and_any_other_sign_is_printed():
    claim = judged(ALLEE, "stable(E0)", given="m < 1")
    assert claim.finding.holds and claim.statement == "If m < 1, then E0 is locally stable."
    claim = judged(WEAK_ALLEE, "unstable(E0)")
    assert claim.finding.holds and claim.statement == "For every m < 0, E0 is unstable."


@pytest.mark.parametrize(
    ("claim", "keys"),
    [
        ("stable(E0)", {"given": "-1 < m/K < 1"}),
        ("stable(E0)", {"given": "m + K > 0"}),
        ("stable(E0)", {"given": "m^2 < 1"}),
        ("stable(E1)", {"iff": "0 < m < K"}),
    ],
)
def test_a_condition_that_only_hints_at_negative_values_has_its_domain_printed(claim, keys):
    claim = judged(ALLEE, claim, **keys)
    assert claim.finding.holds and re.match("For every (K > 0 and )?m > 0, ", claim.statement)


def test_a_correction_keeps_the_domain():
    correction = judged(ALLEE, "stable(E0)", given="-1 < m < 1").correction
    assert correction == "For every real m, E0 is locally stable if and only if m > 0."


# Existence


@pytest.mark.parametrize(
    ("claim", "keys"),
    [
        ("unstable(E0) or (exists(E1) and stable(E1))", {}),
        ("unstable(E0) or stable(F)", {}),
        ("unstable(E0)", {"given": "R0 < 1 or stable(E1)"}),
        ("unstable(E0)", {"given": "not unstable(E1)"}),
        ("R0 > 0", {"iff": "stable(E1)"}),
    ],
)
def test_naming_a_point_in_one_part_does_not_assume_it_in_another(claim, keys):
    finding = judged(SIR, claim, **keys).finding
    assert finding.verdict == "refuted" and r0(finding.witness) < 1


def test_a_part_is_false_where_its_point_is_missing():
    assert verdict(SIR, "stable(E0) or stable(E1)", given="R0 != 1") == "holds"
    assert verdict(SIR, "unstable(E0)", iff="stable(E1)") == "holds"


def test_a_circular_condition_proves_nothing():
    finding = judged(SIR, "exists(E1)", iff="E1.S < 2").finding
    assert finding.verdict == "undecided" and "circular" in finding.reason
    assert verdict(SIR, "exists(F)", iff="F.S < 1") == "holds"


@pytest.mark.parametrize(
    ("claim", "keys"),
    [("globally_stable(E1)", {"iff": "beta > gamma"}), ("stable(F)", {"given": "R0 > 1/2"})],
)
def test_a_condition_that_does_not_make_the_point_exist_gets_a_remark(claim, keys):
    claim = judged(SIR, claim, **keys, remark="Ours.")
    assert claim.finding.holds and re.search("[Ww]herever (it|F) exists", claim.statement)
    found = re.findall(r"(\w+) = ([\d./]+)", claim.remark)
    values = {name: eval(number) for name, number in found}
    assert claim.remark.startswith("Ours. ") and 1 / 2 < r0(values) < 1
    assert "iff" not in keys or values["beta"] > values["gamma"]


def test_a_condition_that_does_gets_none():
    claim = judged(SIR, "stable(E1)", given="R0 > 1")
    assert claim.finding.holds and not claim.remark


def test_each_direction_of_a_threshold_has_its_own_points():
    claim = judged(SIR, "unstable(E0) and stable(E1)", iff="R0 > 1/2")
    assert claim.finding.verdict == "refuted" and 1 / 2 < r0(claim.finding.witness) < 1
    assert "(wherever E1 exists)) if R0 > 0.5, and wherever E1 exists the" in claim.statement


def test_a_coordinate_that_has_reached_zero_counts_only_if_the_sentence_says_so():
    strict, weak = (judged(SIR, "exists(F)", iff=each) for each in ("R0 > 1", "R0 >= 1"))
    assert strict.finding.holds and "reached 0" not in strict.statement
    assert weak.finding.holds and "reached 0" in weak.statement
    both = judged(SIR, "exists(F) and not exists(F)", given="R0 == 1")
    assert both.finding.verdict == "refuted"


def test_a_theorem_is_true_at_its_own_threshold():
    assert verdict(SIR, "exists(F)", iff="R0 > 1", at={"beta": 0.35}) == "holds"
    assert verdict(SIR, "not exists(F)", at={"beta": 0.35}) == "holds"
    assert "reached 0" in judged(SIR, "exists(F)", at={"beta": 0.35}).statement


def test_formulas_that_are_no_equilibrium_get_a_remark():
    misprinted = (ENRICHED[0], {}, {"H": [1, "1 - x/K"], "F": [1, "2*(1 - x/K)"]})
    assert "H is no equilibrium" in judged(misprinted, "det(H) > 0").remark
    assert not judged(misprinted, "det(F) > 0").remark


def test_a_point_with_a_root_exists_where_the_root_is_real():
    model = pp.Model({"x": "x*(1 - x) - h"}, {"h": 0.16})
    harvested = (model, {}, {"P": ["(1 + sqrt(1 - 4*h))/2"]})
    assert judged(harvested, "exists(P)").correction == "P exists if and only if h <= 0.25."
    assert judged(harvested, "fold(h, P) ~ 0.4").correction.endswith("h ~ 0.25.")


# Several equilibria


def test_a_signed_state_is_no_species_and_its_star_is_positive():
    model = pp.Model({"u": "(a - 1)*u - u^3"}, {"a": 2}, signed=["u"])
    pitchfork = (model, {}, {"O": [0], "P": ["*"]})
    assert verdict(pitchfork, "count(O) == 3 and not unique(O)", at={}) == "holds"
    positive = judged(pitchfork, "count(P) == 1", at={})
    assert positive.finding.holds and "Only equilibria with P.u > 0 count." in positive.statement
    crossing = judged(pitchfork, "transcritical(a, O) ~ 1.0").finding
    assert crossing.verdict == "undecided" and "pitchfork" in crossing.reason


@pytest.mark.slow
def test_unique_counts_the_others_of_a_point_that_has_formulas():
    assert "(1, 3.2), (3, 4.8)" in judged(HUMPED, "unique(P)", at={}).finding.reason
    assert verdict(HUMPED, "unique(P)", given=["c^2 > 4*a", "c < 2*K"]) == "refuted"
    assert verdict(HUMPED, "unique(P)", at={"K": 2}) == "holds"
    assert verdict(SIR, "unique(F)", given="R0 > 1") == "holds"


def test_every_equilibrium_is_meant_and_some_asks_for_one():
    claim = judged(CHAIN, "stable(E)", at={})
    assert claim.finding.verdict == "refuted" and "every equilibrium E" in claim.statement
    assert "true of E = (3.2, 0.6, 3.1)" in claim.finding.reason
    assert "some(" in claim.finding.reason
    assert verdict(CHAIN, "some(stable(E)) and some(not stable(E))", at={}) == "holds"
    assert verdict(CHAIN, "some(stable(E) and E.u < 2)", at={}) == "refuted"
    assert judged(ALLEE, "some(stable(E))", given="m != K").finding.evidence == "proof"
    assert r0(judged(SIR, "some(stable(E1))").finding.witness) < 1


@pytest.mark.parametrize(
    ("claim", "expected"), [("== 2", "holds"), ("> 1", "holds"), ("<= 1", "refuted")]
)
def test_counts(claim, expected):
    assert verdict(CHAIN, f"count(E) {claim}", at={}) == expected


def test_printed_coordinates_go_with_the_nearest():
    assert verdict(CHAIN, "E ~ (3.2, 0.6, 3.1) and stable(E)") == "holds"
    assert verdict(CHAIN, "E ~ (1, 0.6, 0.9) and stable(E)") == "refuted"
    assert verdict(CHAIN, "E ~ (3.2, 0.6, 0.9)") == "refuted"
    typo = judged(CHAIN, "E ~ (3.2, 0.6, 3.7)")
    assert [part.holds for part in typo.finding.parts.values()] == [True, True, False]
    assert typo.correction.endswith("E.u ~ 3.2 and E.v ~ 0.6 and E.w ~ 3.1.")


# Bifurcations


@pytest.mark.slow
def test_a_bifurcation_is_corrected_towards_a_change_of_stability():
    claim = judged(CROWDING, "hopf(tau) ~ 1.05")
    assert claim.correction.endswith("Hopf point of E* = (5, 4.598) at tau ~ 0.5222.")
    assert "1.3166" in claim.finding.reason


@pytest.mark.slow
def test_a_bifurcation_belongs_to_its_point():
    other = judged(CROWDING, "hopf(tau, E*) ~ 1.317")
    assert other.finding.verdict == "refuted" and other.correction.endswith("0.5222.")
    assert "fits another equilibrium" in other.finding.reason
    unnamed = judged(CROWDING, "hopf(tau) ~ 1.317")
    assert unnamed.finding.holds and "changes no stability" in unnamed.finding.reason
    assert re.search(r"of the equilibrium \(44.3\d, 0\)", unnamed.statement)


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("hopf(K, E) ~ 3.0", "holds"),
        ("hopf(K, A) ~ 3.0", "refuted"),
        ("transcritical(K, A) ~ 1.0", "holds"),
        ("transcritical(K, E) ~ 1.0", "holds"),
    ],
)
def test_both_branches_that_meet_have_the_transcritical_point(claim, expected):
    assert verdict(ENRICHED, claim) == expected


def test_what_stands_beside_a_bifurcation_is_at_stated_values():
    with pytest.raises(pp.InputError, match="two readings"):
        judged(ENRICHED, "hopf(K, E) ~ 3.0 and E.y ~ 1.33")
    assert verdict(ENRICHED, "hopf(K, E) ~ 3.0 and E.y ~ 1.33", at={"K": 3}) == "holds"
    paper = (ENRICHED[0].set(K=2), *ENRICHED[1:])
    assert "values with K = 2," in judged(paper, "hopf(K) ~ 3.0 and stable(E)").statement


# Marginal linearisations


def test_a_marginal_linearisation_proves_neither_stability_nor_its_negation():
    assert verdict(ENRICHED, "globally_stable(E)", at={}) == "holds"
    assert verdict(ENRICHED, "not stable(E)", at={}) == "undecided"
    assert verdict(ENRICHED, "not stable(E)", given="K >= 3") == "undecided"
    assert verdict(ENRICHED, "not unstable(E)", given="K <= 3") == "undecided"
    assert verdict(ENRICHED, "not stable(E)", given="K > 3") == "holds"


def test_a_threshold_of_the_linearisation_says_so():
    correction = judged(ENRICHED, "stable(E)", given="K < 4").to_dict()["correction"]
    note = "Here local stability means that every eigenvalue has a negative real part."
    assert correction["statement"].endswith(f"if and only if K < 3. {note}")
    assert correction["typeset"].endswith(note)
    assert judged(ENRICHED, "K < 3", given="stable(E)").statement.endswith(note)


# States and limits


def test_not_denies_that_a_relation_is_true_at_all_states():
    assert verdict(LOGISTIC, "rate(x + y) <= 0") == "refuted"
    assert verdict(LOGISTIC, "not (rate(x + y) <= 0)") == "holds"
    assert verdict(LOGISTIC, "not (rate(x) <= r*x)") == "refuted"
    assert verdict(LOGISTIC, "rate(x) < 0 or x < K") == "holds"
    with pytest.raises(pp.InputError, match="two readings"):
        judged(LOGISTIC, "not (x > K) or rate(x) < 0")


def test_a_strict_limit_stays_strict():
    assert verdict(SIR, "eventually(I > 0)", given="R0 < 1") == "refuted"
    assert verdict(SIR, "eventually(I > 0)", given="R0 > 1") == "holds"
    assert verdict(LOGISTIC, "eventually(x <= K)") == "holds"
    assert verdict(LOGISTIC, "eventually(x < K + 1)") == "holds"
    witness = judged(LOGISTIC, "eventually(x < K)", given="c*K < 1.5").finding.witness
    assert witness["c"] * witness["K"] < 1 and math.isclose(witness["x"], witness["K"])


def test_a_limit_needs_solutions_for_all_time():
    """After Upadhyay and Rai. With c = 1 the top predator has z' > 0.95 z^2, and blows up."""
    rates = {"x": "x*(2 - 0.06*x) - x*y/(x + 10)"}
    rates |= {"y": "-y + 2*x*y/(x + 10) - 0.405*y*z/(y + 10)", "z": "c*z^2 - z^2/(y + 20)"}
    finding = judged(pp.Model(rates, {"c": 1}), "eventually(x <= 100/3)", at={}).finding
    assert finding.verdict == "undecided" and "exist for all time" in finding.reason
    rates["z"] = "c*y*z/(y + 10) - z"
    assert verdict(pp.Model(rates, {"c": 1}), "eventually(x <= 100/3)") == "holds"


def test_a_signed_state_that_tends_to_zero_does_not_persist():
    assert verdict(pp.Model({"x": "-x"}, signed=["x"]), "persistent()", at={}) == "refuted"
    assert verdict(pp.Model({"x": "1 - x"}, signed=["x"]), "persistent()", at={}) == "holds"


@pytest.mark.slow
def test_a_lyapunov_function_may_leave_out_a_class_that_only_receives():
    def with_recovered(rate):
        model = pp.Model({**SIR[0].equations, "R": rate}, SIR[0].parameters)
        return model, SIR[1], {"E": ["*"] * 3}

    function = "S - E.S*log(S) + I - E.I*log(I)"
    assert verdict(with_recovered("gamma*I - mu*R"), f"lyapunov({function}, E)") == "holds"
    assert verdict(with_recovered("gamma*I - mu*R"), "lyapunov(S - E.S*log(S), E)") == "refuted"
    growing = with_recovered("R - I")  # here R runs away from its equilibrium
    assert not judged(growing, f"lyapunov({function}, E)", at={}).finding.holds


# Conserved totals


@pytest.mark.parametrize(
    ("claim", "keys", "expected"),
    [
        ("stable(E0)", {"iff": "b < g"}, "holds"),
        ("stable(E0)", {"given": "b < 2*g"}, "refuted"),
        ("unique(E)", {"iff": "b > g"}, "holds"),
        ("stable(E) and E.S == 100*g/b", {}, "holds"),
        ("E ~ (20, 60, 20) and globally_stable(E) and persistent()", {}, "holds"),
        ("globally_stable(E0)", {"at": {}}, "refuted"),
        ("transcritical(b, E0) ~ 0.100", {}, "holds"),
        ("bounded()", {}, "holds"),
        ("cycle()", {"at": {}}, "refuted"),
        ("exists(W)", {}, "refuted"),
    ],
)
def test_a_conserved_total_is_that_of_the_initial_values(claim, keys, expected):
    claim = judged(CLOSED, claim, **keys)
    assert claim.finding.verdict == expected, claim.finding
    assert "I + R + S = 100 as at the initial values" in claim.statement


def test_a_parameter_that_may_stand_for_the_total_gets_a_remark():
    rates = {"S": "g*I - b*S*I", "I": "b*S*I - g*I"}
    model = pp.Model(rates, {"b": 0.02, "g": 3, "N": 100}, {"S": 99, "I": 1})
    paper = (model, {"R0": "b*N/g"}, {"E": BOTH})
    assert "add the hypothesis N == 100" in judged(paper, "exists(E)", iff="R0 > 1").remark
    assert verdict(paper, "exists(E)", given="N == 100", iff="R0 > 1") == "holds"


def test_a_claim_about_any_total_fixes_none():
    claim = judged(CLOSED, "rate(S + I + R) == 0 and positive() and equilibrium(W)")
    assert claim.finding.holds and "initial" not in claim.statement


# Claims that were not read


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--strict"], 2)])
def test_an_unread_claim_is_counted_apart(tmp_path, capsys, flags, status):
    (tmp_path / "m.toml").write_text(ENRICHED[0].to_toml())
    claims = ["exists(E)", "stable(E)", "stabel(E)"]
    text = 'model = "m.toml"\n[points]\nE = ["*", "*"]\n'
    text += "".join(f'[[claims]]\nat = {{}}\nclaim = "{claim}"\n' for claim in claims)
    (tmp_path / "c.toml").write_text(text)
    assert main(["audit", str(tmp_path / "c.toml"), *flags]) == status
    assert "Of 3 claims: 1 holds, 1 is undecided, 1 was not read." in capsys.readouterr().out
    assert main(["audit", str(tmp_path / "c.toml"), "--json", *flags]) == status
    results = json.loads(capsys.readouterr().out)["claims"]
    assert [c.get("read") for c in results] == [None, None, False]
    (tmp_path / "c.toml").write_text(text.replace("stabel", "stable"))
    assert main(["audit", str(tmp_path / "c.toml"), *flags]) == 0


def test_a_computed_equilibrium_is_a_point_at_the_values_of_its_model():
    model = pp.Model({"x": "x*(K - x^3 - x)"}, {"K": 1})
    paper = (model, {}, {"E": pp.equilibria(model).interior[0]})
    assert verdict(paper, "stable(E) and E.x^3 + E.x == 1 and E.x ~ 0.6823") == "holds"
    assert verdict(paper, "unstable(E)", at={}) == "refuted"
    with pytest.raises(pp.InputError, match="computed at the model's values"):
        judged(paper, "stable(E)")

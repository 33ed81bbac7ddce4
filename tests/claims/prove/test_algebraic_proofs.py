"""Proofs by algebra for all parameters: their scripts, and near misses that they must refuse."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from running_scripts import breaks, passes, written

import predprey as pp
from predprey.claims.judge import judge
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.prove import lemmas, proofs
from predprey.claims.prove.equilibria.upper_bounds import at_most
from predprey.claims.prove.own_coefficients import by_own_coefficients
from predprey.claims.read.notation import Notation

slow = pytest.mark.slow


def paper(equations, values, let=None, initial=None, **points):
    return Notation(pp.Model(equations, values, initial), let, points)


def ones(names):
    return dict.fromkeys(names.split(), 1)


SIR = paper(
    {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (g + mu)*I"},
    {"beta": 3, "g": 1, "mu": 1},
    {"R0": "beta/(g + mu)", "V": "S - E1.S*log(S) + I - E1.I*log(I)"},
    E0=(1, 0),
    E1=("1/R0", "mu*(R0 - 1)/beta"),
    E=("*", "*"),
)
HUTCHINSON = paper({"N": "r*N*(1 - N(t - tau)/K)"}, ones("r K tau"), E=("K",))
GESTATION = paper(
    {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "c*x(t - tau)*y(t - tau)/(1 + x(t - tau)) - d*y"},
    ones("K c d tau"),
    {"R": "c*K/(d*(1 + K))"},
    E1=("K", 0),
)
RATIO = paper(
    {"x": "x*(1 - x) - a*x*y/(x + y)", "y": "b*x*y/(x + y) - d*y"}, ones("a b d"), O=(0, 0)
)
SIRS = paper(
    {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"},
    {"b": 2, "g": 1, "w": 1},
    initial={"S": 0.9, "I": 0.1, "R": 0},
    E0=(1, 0, 0),
    E=("*", "*", "*"),
)
ALLEE = paper(
    {"x": "x*(1 - x)*(x - m) - a*x*y", "y": "s*y*(1 - y/x)"},
    {"m": 0.1, "a": 0.1, "s": 1},
    {"D": "(1 + m - a)^2 - 4*m"},
    E=("*", "*"),
)
COMPETITION = paper(
    {"x": "x*(1 - x - a*y)", "y": "y*(r - b*x - y)"}, {"a": 0.5, "b": 0.5, "r": 1}, E=("*", "*")
)
POWER = paper(
    {"S": "L - beta*S^r*I - mu*S", "I": "beta*S^r*I - g*I"},
    {"L": 3, "beta": 1, "r": 0.5, "mu": 1, "g": 1},
    {"R0": "beta*(L/mu)^r/g"},
    E=("*", "*"),
)
VACCINATION = paper(
    {
        "S": "mu - b*S*I - (v + mu)*S",
        "V": "v*S - b1*V*I - (g1 + mu)*V",
        "I": "b*S*I + b1*V*I - (g + mu)*I",
    },
    {"mu": 0.02, "b": 2, "b1": 0.5, "v": 0.1, "g": 0.2, "g1": 0.1},
    {"RC": "mu*(b + v*b1/(mu + g1))/((mu + v)*(mu + g))"},
    E=("*", "*", "*"),
)
CHAIN = paper(
    {
        "x": "r*x*(1 - x/K) - a*x*y/(b + x)",
        "y": "e*x*y/(b + x) - d*y - c*y*z/(h + y)",
        "z": "f*y*z/(h + y) - m*z - g*z^2",
    },
    ones("r K a b d c h g") | {"e": 9, "f": 9, "m": 0.1},
    {
        "a11": "-r*E.x/K + a*E.x*E.y/(b + E.x)^2",
        "a12": "-a*E.x/(b + E.x)",
        "a21": "e*b*E.y/(b + E.x)^2",
        "a22": "c*E.y*E.z/(h + E.y)^2",
        "a23": "-c*E.y/(h + E.y)",
        "a32": "f*h*E.z/(h + E.y)^2",
        "a33": "-g*E.z",
        "A1": "-(a11 + a22 + a33)",
        "A2": "a11*a22 + a11*a33 + a22*a33 - a12*a21 - a23*a32",
        "A3": "-a11*a22*a33 + a11*a23*a32 + a12*a21*a33",
    },
    E=("*", "*", "*"),
)


def judged(notation, claim, **keys):
    """The verdict by proof alone, without a search for a counterexample."""
    return judge(Theorem.read(notation, claim, **keys), search=False).finding


def question_of(notation, claim, **keys):
    theorem = Theorem.read(notation, claim, **keys)
    (question,) = theorem.cases(theorem.claim)
    return question


@pytest.mark.parametrize(
    ("notation", "claim", "keys", "old", "new"),
    [
        (SIR, "det(E1) == mu*(beta - g - mu)", {}, "-I*S*beta", "-2*I*S*beta"),
        (SIR, "E1.S < 1", {"given": "R0 > 1"}, "1/R0", "2/R0"),
        (SIR, "equilibrium(E1)", {}, "R0 - 1", "R0 - 2"),
        (SIR, "exists(E1)", {"iff": "R0 > 1"}, "I*(g + mu)", "I*g"),
        (SIR, "not exists(E)", {"given": "R0 <= 1"}, "I*(g + mu)", "I*g"),
        (SIR, "stable(E0)", {"iff": "R0 < 1"}, "I*(g + mu)", "I*g"),
        (SIR, "saddle(E0)", {"given": "R0 > 1"}, "I*(g + mu)", "I*(g + 2*mu)"),
        (SIR, "stable(E)", {}, "-I*S*beta", "I*S*beta"),
        (SIR, "some(E.S < 1)", {"given": "R0 > 1"}, "I*(g + mu)", "I*g"),
        (SIR, "not (rate(I) <= 0)", {}, " I*S*beta", " -I*S*beta"),
        (HUTCHINSON, "stable(E)", {"iff": "r*tau < pi/2"}, "N*r", "2*N*r"),
        (GESTATION, "stable(E1)", {"given": "R < 1"}, "c*x_t_tau", "2*c*x_t_tau"),
        (GESTATION, "unstable(E1)", {"given": "R > 1"}, "d*y", "2*d*y"),
        (RATIO, "equilibrium(O)", {}, "b*x*y/(x + y)", "b*x/(x + y)"),
        (SIRS, "stable(E0)", {"given": "b < g"}, "I*g - R*w", "I*g - 2*R*w"),
        (ALLEE, "count(E) == 2", {"given": ["D > 0", "a < 1 + m"]}, "-a*x*y", "-2*a*x*y"),
        (COMPETITION, "count(E) <= 1", {"given": "a*b != 1"}, "-b*x", "-2*b*x"),
    ],
)
def test_a_script_derives_its_proof_from_the_model(notation, claim, keys, old, new):
    found = pickle.loads(pickle.dumps(judged(notation, claim, **keys)))
    assert found.holds
    breaks(passes(found), old, new)


@slow
@pytest.mark.parametrize(
    ("notation", "claim", "keys", "old", "new"),
    [
        (VACCINATION, "unique(E)", {"iff": "RC > 1"}, "I*(g + mu)", "I*g"),
        (VACCINATION, "stable(E)", {}, "-I*S*b", "I*S*b"),
        (POWER, "unique(E)", {"iff": "R0 > 1"}, "I*g", "2*I*g"),
        (SIRS, "unique(E)", {"iff": "b > g"}, "I*g - R*w", "I*g - 2*R*w"),
        (CHAIN, "stable(E)", {"iff": ["A1 > 0", "A3 > 0", "A1*A2 > A3"]}, "g*z**2", "2*g*z**2"),
    ],
)
def test_a_longer_script_derives_its_proof_from_the_model(notation, claim, keys, old, new):
    found = judged(notation, claim, **keys)
    assert found.holds
    breaks(passes(found), old, new)


def test_a_script_shows_that_a_case_cannot_occur():
    found = judged(SIR, "stable(E0) or stable(E1)", given="R0 > 1")
    assert "E1 does not exist" in passes(found)


def test_a_certificate_gets_the_hypothesis_stable_as_the_script_derives_it():
    text = passes(judged(SIR, "globally_stable(E0)", given="stable(E0)"))
    breaks(text, " I*S*beta", " 2*I*S*beta**2")


@slow
@pytest.mark.parametrize(
    ("notation", "claim", "given"),
    [
        (ALLEE, "count(E) == 2", "D > 0"),  # both roots may be negative
        (ALLEE, "count(E) == 2", ["D >= 0", "a < 1 + m"]),  # they may be equal
        (ALLEE, "count(E) <= 1", ()),
        (SIR, "exists(E)", "R0 >= 1"),
        (SIR, "not exists(E)", "R0 < 2"),
        (COMPETITION, "count(E) <= 1", ()),  # the nullclines may be one line
        (SIR, "1/(beta - 5)^2 > 0", "exists(E)"),  # it is undefined at beta = 5
    ],
)
def test_a_near_miss_is_not_proved(notation, claim, given):
    assert not judged(notation, claim, given=given).holds


@slow
@pytest.mark.parametrize(
    ("given", "is_enough"),
    [
        (["A1 > 0", "A2 > 0", "A3 > 0", "A1*A2 > A3"], True),
        (["A1 > 0", "A2 > 0", "A3 > 0"], False),
        (["A1 > 0", "A3 > 0", "A1*A2 >= A3"], False),
        (["a11 < 0", "A3 > 0", "-a11*A2 > A3"], False),  # -a11 is not the first coefficient
    ],
)
def test_a_papers_own_conditions_must_be_those_of_routh_and_hurwitz(given, is_enough):
    assert by_own_coefficients(question_of(CHAIN, "stable(E)", given=given)).holds == is_enough


@slow
def test_an_upper_bound_agrees_with_the_equilibria_at_random_values():
    assert at_most(question_of(ALLEE, "count(E) <= 2"), "E", 2).holds
    chance, counts = np.random.default_rng(0), set()
    for m, a, s in np.round(np.exp(chance.uniform(-3, 1, (20, 3))), 2).tolist():
        counts.add(sum(e.is_interior for e in pp.equilibria(ALLEE.model.set(m=m, a=a, s=s))))
    assert max(counts) == 2


def by_lemma(notation, earlier, claim, **keys):
    """The first proof that one earlier claim suggests, or None."""
    question = replace(question_of(notation, claim, **keys), earlier=(("L", earlier),))
    found = (method() for method in lemmas.by_lemmas(question, proofs.first_proof))
    return next((each for each in found if each.holds), None)


@slow
@pytest.mark.parametrize(
    "claim", ["globally_stable(E1)", "stable(E1)", "persistent()", "not cycle()"]
)
def test_a_papers_own_function_serves_its_later_claims(claim):
    lemma = {"claim": "lyapunov(V, E1)", "given": "R0 > 1"}
    found = by_lemma(SIR, lemma, claim, given="R0 > 2")
    assert "claim L" in found.reason
    breaks(passes(found), "E1_S*log(S)", "2*E1_S*log(S)")


def test_an_earlier_relation_is_proved_again_in_the_script():
    found = by_lemma(SIR, {"claim": "E.S == 1/R0"}, "E.S < 1")
    assert "as a lemma" in written(found).text
    breaks(passes(found), "I*(g + mu)", "I*g")


@pytest.mark.parametrize(
    ("lemma", "claim", "given"),
    [
        ({"claim": "E.S < 1/2"}, "E.S < 2/3", ()),  # the lemma is false
        ({"claim": "E.S < 1/2", "given": "R0 > 2"}, "E.S < 2/3", ()),  # it needs more
        ({"claim": "E1.S < 1 and E.S < 1"}, "R0 > 1", ()),  # it assumes a point
        ({"claim": "globally_stable(E0)", "given": "R0 < 1"}, "persistent()", "R0 < 1"),
        ({"claim": "globally_stable(E1)"}, "persistent()", ()),  # E1 may not exist
        ({"claim": "nonsense("}, "E.S < 2/3", ()),
    ],
)
def test_a_lemma_lends_nothing_that_it_does_not_prove(lemma, claim, given):
    assert by_lemma(SIR, lemma, claim, given=given) is None


@pytest.mark.slow
def test_long_hypotheses_do_not_hide_that_the_point_never_exists():
    rates = {
        "x": "x*(r*(1 - x/K) - a*y/(1 + h*x))",
        "y": "y*(c*a*x/(1 + h*x) - d - p*z/(1 + q*y))",
        "z": "z*(f*p*y/(1 + q*y) - m)",
    }
    minors = (
        f"J(E,{u},{u})*J(E,{v},{v}) - J(E,{u},{v})*J(E,{v},{u})" for u, v in ("xy", "xz", "yz")
    )
    let = {"A1": "-trace(E)", "A2": " + ".join(minors), "A3": "-det(E)"}
    ledger = pp.Ledger("example")
    model = pp.Model(rates, dict.fromkeys("rKahcdpqfm", 1))
    ledger.about(model, let=let, points={"E": dict.fromkeys(rates, "*")})
    given = ["A1 > 0", "A3 > 0", "A1*A2 > A3", "c*a < d*h"]  # the last one starves the predator
    assert "says nothing" in ledger.claim("1", "", "stable(E)", given=given).finding.reason

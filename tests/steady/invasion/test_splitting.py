"""R0 of published models in several bracketings, the F and V shown, and named new infections.

The models are standard ones. Their closed forms are not quoted from any source.
"""

import json

import numpy as np
import pytest
import sympy

import predprey as pp
from predprey import InputError, Model
from predprey.cli.main import main

NAMES = "L a b b1 b2 c d e g h k m nu p q r1 r2 s"
VALUES = [0.03, 0.7, 3, 13, 5, 0.9, 0.02, 0.35, 0.6, 0.45, 40, 0.11, 0.5, 0.4, 0.25, 2, 1, 0.8]
PARAMETERS = dict(zip(NAMES.split(), VALUES, strict=True))
N = "(S + E + I + T)"
# Tuberculosis with treatment, from van den Driessche and Watmough (2002).
TREATMENT = {
    "E": f"b1*S*I/{N} + b2*T*I/{N} - (d + nu + r1)*E + p*r2*I",
    "I": "nu*E - (d + r2)*I",
    "S": f"L - d*S - b1*S*I/{N}",
    "T": f"-d*T + r1*E + (1 - p)*r2*I - b2*T*I/{N}",
}
TREATMENT_R0 = "b1*nu/((d + nu + r1)*(d + r2) - nu*p*r2)"
# Each case has its equations, the group, R0, and other ways of writing some of its equations.
CASES = {
    "treatment": (
        TREATMENT,
        "E I",
        TREATMENT_R0,
        [
            {"I": "nu*E - d*I - p*r2*I - (1 - p)*r2*I"},
            {"E": f"I*((b1*S + b2*T)/{N} + p*r2) - d*E - (nu + r1)*E"},
        ],
    ),
    "relapse of the recovered": (
        {"S": "m - m*S - b*S*I", "I": "b*S*I - (m + g)*I + h*R", "R": "g*I - (m + h)*R"},
        "I R",
        "b*(m + h)/(m*(m + g + h))",
        [{"I": "I*(b*S - m - g) + h*R", "R": "g*(I - R) + (g - m - h)*R"}],
    ),
    "failed treatment": (
        {"S": "m - m*S - b*S*I", "I": "b*S*I - (m + (1 - p)*g)*I"},
        "I",
        "b/(m + (1 - p)*g)",
        [{"I": "b*S*I - (m + g)*I + p*g*I"}],
    ),
    "leaky vaccine": (
        {
            "S": "m - (m + q)*S - b*S*I",
            "W": "q*S - m*W - (1 - e)*b*W*I",
            "I": "b*(S + (1 - e)*W)*I - (m + g)*I",
        },
        "I",
        "b*(m + (1 - e)*q)/((m + q)*(m + g))",
        [{"I": "b*(S + W)*I - (m + g + e*b*W)*I"}],
    ),
    "fast and slow progression": (
        {
            "S": "m - m*S - b*S*I",
            "E": "(1 - p)*b*S*I - (m + nu)*E",
            "I": "p*b*S*I + nu*E - (m + g)*I",
        },
        "E I",
        "b*(p + (1 - p)*nu/(m + nu))/(m + g)",
        [{"I": "(p*b*S - m - g)*I + nu*E"}],
    ),
    "vertical transmission (Li, Smith and Wang, 2001)": (
        {
            "S": "m - b*S*I - p*m*E - q*m*I - m*S",
            "E": "b*S*I + p*m*E + q*m*I - (s + m)*E",
            "I": "s*E - (g + m)*I",
        },
        "E I",
        "b*s/((m + s)*(m + g) - m*p*(m + g) - m*q*s)",
        [{"E": "(b*S + q*m)*I - (s + (1 - p)*m)*E"}],
    ),
    "asymptomatic cases, without S": (
        {
            "E": "b*(1 - E - I - A)*(I + e*A) - (s + m)*E",
            "I": "p*s*E - (g + m)*I",
            "A": "(1 - p)*s*E - (h + m)*A",
        },
        "E I A",
        "b*s/(s + m)*(p/(g + m) + e*(1 - p)/(h + m))",
        [],
    ),
    "Ross and Macdonald": (
        {"H": "a*b*V*(1 - H) - g*H", "V": "a*c*H*(1 - V) - m*V"},
        "H V",
        "sqrt(a^2*b*c/(g*m))",
        [{"H": "a*b*V - (a*b*V + g)*H"}],
    ),
    "virus with a burst size": (
        {"T": "s - d*T - b*T*V", "I": "b*T*V - a*I", "V": "k*a*I - c*V - b*T*V"},
        "I V",
        "k*b*s/(c*d + b*s)",
        [{"V": "k*a*I - (c + b*T)*V"}],
    ),
    "stages that can shrink": (
        {"A": "g*J - (m + h)*A - A^2", "J": "b*A + p*h*A - (g + d)*J"},
        "A J",
        "b*g/((m + h)*(g + d) - g*p*h)",
        [{"J": "(b + p*h)*A - g*J - d*J"}],
    ),
}


def last(found, invaders):
    return [t for t in found if t.invaders == tuple(invaders.split())][-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_R0_is_the_published_one_in_every_bracketing(name):
    equations, invaders, published, variants = CASES[name]
    model = Model(equations, PARAMETERS)
    expected = model.expr(published)
    expanded = {x: sympy.expand_mul(rate) for x, rate in model.equations.items()}
    for changes in [{}, expanded, *variants]:
        found = last(pp.thresholds(Model({**equations, **changes}, PARAMETERS)), invaders)
        assert pytest.approx(float(expected.xreplace(model.values)), rel=1e-12) == found.R0
        assert sympy.cancel(found.formula**2 - expected**2) == 0
        generations = np.array(found.F) @ np.linalg.inv(found.V)
        assert abs(np.linalg.eigvals(generations)).max() == pytest.approx(found.R0)


def test_plain_numbers_give_the_same_R0_as_parameters():
    model = Model(TREATMENT, PARAMETERS)
    numeric = Model({x: rate.xreplace(model.values) for x, rate in model.equations.items()})
    assert pytest.approx(6.5 / 2.3704) == last(pp.thresholds(numeric), "E I").R0


@pytest.mark.parametrize("R", [0.5, 2])
def test_births_that_are_written_as_a_multiple_of_the_loss(R):
    (found,) = pp.thresholds(Model({"I": "g*R*I*(1 - I) - g*I"}, {"g": 3, "R": R}))
    assert (found.R0, str(found.formula)) == (R, "R")


def test_a_loss_that_is_reduced_is_no_birth():
    (found,) = pp.thresholds(Model({"y": "p*g*y - (d + g)*y"}, PARAMETERS))
    assert found.formula == 0 and found.V[0][0] == pytest.approx(0.38)


def test_a_state_that_only_receives_is_no_group_however_its_loss_is_written():
    rates = {"S": "1 - S - b*S*I", "I": "b*S*I - g*I", "R": "g*I - h*R + p*h*R"}
    assert [t.invaders for t in pp.thresholds(Model(rates, PARAMETERS))] == [("I",)]


def test_F_and_V_are_shown():
    found = pp.thresholds(Model(TREATMENT, PARAMETERS))
    assert "F = [[0, b1], [0, 0]]\n  V = [[d + nu + r1, -p*r2], [-nu, d + r2]]" in str(found)
    assert r"\begin{matrix}0 & b_{1}\\0 & 0\end{matrix}" in found._repr_markdown_()
    (data,) = json.loads(json.dumps(found.to_dict()))["thresholds"]
    assert data["F"] == [[0, 13], [0, 0]] and data["V"] == [[2.52, -0.4], [-0.5, 1.02]]
    assert data["V_formula"] == [["d + nu + r1", "-p*r2"], ["-nu", "d + r2"]]


@pytest.mark.parametrize(
    ("named", "formula"),
    [
        ({"E": f"(b1*S + b2*T)*I/{N}"}, TREATMENT_R0),
        ({"E": f"b1*S*I/{N} + p*r2*I"}, "nu*(b1 + p*r2)/((d + r2)*(d + nu + r1))"),
        ({"E": f"b1*S*I/{N} + p*r2*I", "I": "nu*E"}, "sqrt(nu*(b1 + p*r2)/(d + r2)/(d + nu + r1))"),
    ],
)
def test_named_new_infections(named, formula):
    model = Model(TREATMENT, PARAMETERS)
    (found,) = pp.thresholds(model, new_infections=named)
    assert pytest.approx(float(model.expr(formula).xreplace(model.values))) == found.R0


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"E": "-b1*S*I"}, "cannot be negative"),
        ({"E": "2*b1*S*I"}, "exceed what E gains from I"),
        ({"E": "p*r2*I"}, "would not die out"),
        ({"E": "b1*S"}, "must be zero when the group is absent"),
        ({"E": "b1*(I + T)"}, "caused by T"),
        ({"E": "b1*sqrt(I)"}, "no finite derivative"),
        ({"S": "b1*S*I"}, r"no invading group .* \(E, I\)"),
        ({"e": "b1*S*I"}, 'Did you mean "E"'),
        ({"E": "beta*S*I"}, 'new infections of E uses "beta"'),
        ("b1*S*I", "by state"),
    ],
)
def test_invalid_new_infections_are_refused(named, message):
    with pytest.raises(InputError, match=message):
        pp.thresholds(Model(TREATMENT, PARAMETERS), named)


def test_new_infections_that_vanish_in_the_linearisation_are_refused():
    with pytest.raises(InputError, match="give no R0"):
        pp.thresholds(Model(TREATMENT, PARAMETERS).set(b1=1), {"E": "b1*I^2"})


def test_a_splitting_that_is_valid_at_one_equilibrium_only_gets_a_note():
    # Without its competitor x, y grows even if it eats nothing.
    model = Model({"x": "x*(1 - x)", "y": "y*(1 + c*x - 3*x^2 - y)"}, {"c": 1})
    found = pp.thresholds(model, {"y": "c*x*y"})
    assert [t.R0 for t in found if t.invaders == ("y",)] == [None, 0.5]
    assert "R0 is left out where" in found.notes[0] and "x = 0, y = 0" in found.notes[0]


def test_the_command(tmp_path, capsys):
    (tmp_path / "m.toml").write_text(Model(TREATMENT, PARAMETERS).to_toml())
    command = ["thresholds", str(tmp_path / "m.toml"), "--json", "--new-infections"]
    assert main([*command, f"E=b1*S*I/{N} + p*r2*I"]) == 0
    assert json.loads(capsys.readouterr().out)["thresholds"][0]["F"] == [[0, 13.4], [0, 0]]
    assert main([*command, "E=-I"]) == 2 and "valid splitting" in capsys.readouterr().err
    assert main([*command, "E=I", "--new-infections", "E=I"]) == 2

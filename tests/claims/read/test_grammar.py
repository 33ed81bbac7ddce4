"""The statement that each text is read as, with nothing judged."""

import pytest
import sympy

import predprey as pp
from predprey.claims.read.forms import Bifurcates, Count, Form, Group, Not, Printed, Relation, Some
from predprey.claims.read.grammar import read_statement
from predprey.claims.read.notation import Notation
from predprey.claims.read.terms import read_formula

x, y, K, d = sympy.symbols("x y K d")
EX, EY = sympy.Symbol("E.x"), sympy.Symbol("E.y")
A, B, C = (Form(name, "E") for name in ("stable", "saddle", "exists"))


@pytest.fixture
def notation():
    model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
    let = {"R": "K/d", "f(u)": "u/(1 + u)"}
    return Notation(model, let, {"E": ["*", "*"], "F": ["d", "1 - x/K"]})


def both(*parts):
    return Group(True, parts)


def either(*parts):
    return Group(False, parts)


@pytest.mark.parametrize(
    ("text", "statement"),
    [
        ("stable(E) or saddle(E) and exists(E)", either(A, both(B, C))),
        ("(stable(E) | saddle(E)) & exists(E)", both(either(A, B), C)),
        ("not stable(E) and saddle(E)", both(Not(A), B)),
        ("not (stable(E) and saddle(E))", Not(both(A, B))),
        ("some(stable(E) or saddle(E))", Some(either(A, B))),
        ("count(E) = 2", Count("E", "==", 2)),
        ("(K + 1)*d > 2", Relation((K + 1) * d, ">", 2)),
        ("(K + 1 > 2)", Relation(K + 1, ">", 2)),
        ("0 < d <= K", both(Relation(0, "<", d), Relation(d, "<=", K))),
        ("E ~ (1.0, -0.50)", both(Printed(EX, "1.0"), Printed(EY, "-0.50"))),
        ("K ~ about 3 * 10^-2", Printed(K, "3e-2", about=True)),
        ("hopf(K) ~ 2.2", Printed(Form("hopf", formula=K), "2.2")),
        ("fold(d, E) ~ 1", Printed(Form("fold", "E", d), "1")),
        ("hopf(K, E) = d + 1", Bifurcates(Form("hopf", "E", K), d + 1)),
        ("(subcritical(hopf(K, E)))", Bifurcates(Form("hopf", "E", K, direction="subcritical"))),
        (
            "backward(transcritical(d)) ~ 3",
            Printed(Form("transcritical", formula=d, direction="backward"), "3"),
        ),
        (
            "cusp(K, d) ~ (2.0, -0.5)",
            Printed(Form("cusp", formula=K, partner=Printed(d, "-0.5")), "2.0"),
        ),
        ("count(cycles) <= 1", Count("", "<=", 1)),
        ("lyapunov(x + y, E)", Form("lyapunov", "E", x + y)),
        ("eventually(x < K)", Form("eventually", relations=(Relation(x, "<", K),))),
    ],
)
def test_statements(notation, text, statement):
    assert read_statement(notation, text, "the claim") == statement


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("R - 1", K / d - 1),
        ("f(R)", K / (K + d)),
        ("F.y", 1 - d / K),
        ("E.x", EX),
        ("rate(x*y)", x * y * (1 - x / K - y + x - d)),
        ("J(F, x, y)", -d),
        ("trace(F)", -d / K),
        ("det(F)", d * (1 - d / K)),
    ],
)
def test_terms_are_written_out(notation, text, meaning):
    assert sympy.cancel(notation.meaning(read_formula(notation, text, "it")) - meaning) == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("stable(E) and", "ends too early"),
        ("stable(E, F)", r"the form stable\(E\)"),
        ("count(E) == 1.5", "a whole number"),
        ("hopf(x) ~ 1", "not a parameter"),
        ("hopf(K) == d", "must name the equilibrium"),
        ("torus(K) == d", "and the printed digits"),
        ("forward(hopf(K, E))", "does not have the form forward"),
        ("cusp(K, d) ~ 1", "two different parameters"),
        ("cusp(K, K) ~ (1, 1)", "two different parameters"),
        ("eventually(x == K)", "does not have the form"),
        ("eventually(x < K, y < 1)", "does not have the form"),
        ("E ~ (1.0)", "needs 2 printed numbers"),
        ("1 + stable(E) > 0", "inside a formula"),
    ],
)
def test_what_is_no_statement_is_refused(notation, text, cause):
    with pytest.raises(pp.InputError, match=cause):
        read_statement(notation, text, "the claim")

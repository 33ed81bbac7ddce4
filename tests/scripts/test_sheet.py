"""A script is valid Python, builds formulas exactly, and keeps the user's text out of its code."""

import ast

import pytest
import sympy
from running_scripts import breaks, run

import predprey as pp
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.notation import Notation
from predprey.claims.scripts.terms import Terms
from predprey.model.script import equations
from predprey.scripts.layout import WIDTH
from predprey.scripts.sheet import Sheet

x, y = sympy.symbols("x y")


def variables(sheet, heading="A test."):
    found = {}
    exec(sheet.finished(heading).text, found)
    return found


@pytest.mark.parametrize(
    "formula",
    ["x**(3/2)", "1/3", "x - 1/3", "(2/3)**x", "-7/40*x", "exp(1)*x", "Max(1/2, x)", "2", "1/x**2"],
)
def test_a_formula_is_rebuilt_exactly(formula):
    sheet, expected = Sheet(), sympy.sympify(formula)
    sheet.let("result", expected)
    found = variables(sheet)
    assert found["result"].subs(found.get("x", x), x) == expected


def test_names_that_python_or_the_script_needs_are_changed():
    names = ["lambda", "factor", "E*.x", "α", "alpha", "symbols", "E", "x(t - tau)", "2nd"]
    sheet = Sheet()
    sheet.define("factor", f"factor({sheet.code(sum(map(sympy.Symbol, names)))})")
    found = variables(sheet)
    assert len(found["factor_2"].free_symbols) == len(names)
    assert {"lambda_", "factor_", "Estar_x", "alpha", "E"} <= found.keys()


@pytest.mark.parametrize("text", ["a\nimport os", "a\rimport os", "coding: utf-7 +AAo-import os"])
def test_text_stays_text(text):
    sheet = Sheet()
    sheet.comment(text)
    sheet.check(f"{sheet.code(sympy.Symbol(text))}.is_positive", text)
    tree = ast.parse(sheet.finished(text).text.encode())
    assert [type(node) for node in tree.body] == [ast.ImportFrom, ast.Assign, ast.Assert]


def test_a_long_formula_is_wrapped_and_keeps_its_value():
    sheet, formula = Sheet(), sympy.expand((x + y + 1) ** 7)
    sheet.let("result", formula)
    assert max(map(len, sheet.finished("").text.splitlines())) <= WIDTH
    found = variables(sheet)
    assert found["result"].subs({found["x"]: 1, found["y"]: 1}) == 3**7


def test_a_model_is_typed_once_for_each_set_of_values():
    model = pp.Model({"x": "x*(r - x(t - tau))"}, {"r": 0.25, "tau": 1})
    sheet = Sheet()
    first = equations(sheet, model, model.values)
    assert equations(sheet, pp.Model({"x": "x*(0.25 - x(t - 1))"})) is first
    other = equations(sheet, model, model.set(r=2, tau=0).values)
    sheet.check(f"{sheet.code(other.jacobian())}[0].subs({sheet.code(x)}, 2) == -2")
    run(sheet.finished("").text)


def test_the_terms_of_a_claim_are_derived_from_the_equations():
    model = pp.Model({"x": "x*(r - x - y)", "y": "y*(x - d)"}, {"r": 2, "d": 1})
    notation = Notation(model, {"gap": "r - d"}, {"E": {"x": "d", "y": "r - x"}})
    theorem = Theorem.read(notation, "det(E) == d*gap")
    sheet = Sheet()
    relation = Terms.of(sheet, theorem.question()).relation(theorem.claim)
    sheet.check(f"expand({sheet.code(relation.lhs - relation.rhs)}) == 0")
    text = sheet.finished("").text
    run(text)
    breaks(text, "y*(-d + x)", "y*(-d + 2*x)")

"""The scripts of the checkers that take formulas and numbers."""

import pickle

import pytest
import sympy
from running_scripts import breaks, passes, run, written

import predprey as pp
from predprey.model.script import equations
from predprey.scripts.sheet import Sheet

MODEL = pp.Model({"x": "x*(r - x - a*y)", "y": "y*(c*x - d)"}, {"r": 2, "a": 1, "c": 1, "d": 1})


def after_the_model(finding, fixed=None):
    sheet = Sheet()
    equations(sheet, MODEL, fixed)
    finding.write(sheet)
    script = sheet.finished("A test.")
    assert script.self_contained
    run(script.text)
    return script.text


def test_an_implication_and_its_converse():
    breaks(passes(pp.equivalent("b/g > 1", "b > g")), "b/g - 1", "b/g - 2")


def test_a_witness_meets_the_hypotheses_and_not_the_conclusion():
    text = passes(pp.implies("x > y", "x^2 > y^2", real="y"))
    breaks(text, "y: -1", "y: 0")
    breaks(text, "y: -1", "y: 2")


@pytest.mark.slow
@pytest.mark.parametrize("equation", ["x^2 = 2", "x^5 + x = 3"])
def test_an_irrational_witness(equation):
    breaks(passes(pp.implies(equation, "x > 3/2")), "Rational(3, 2)", "Rational(1, 2)")


def test_an_identity_where_something_is_given():
    at_rest = pp.identical("r - 2*x - a*y", "-x", given=MODEL.equations)
    breaks(passes(at_rest), "derived = -x", "derived = -2*x")
    abbreviated = pp.identical("R0 - 1", "(b - g)/g", given={"R0": "b/g"})
    breaks(passes(abbreviated), "R0: b/g", "R0: g/b")


def test_formulas_that_differ():
    text = passes(pp.identical(["x", "(a + 1)^2"], ["x", "a^2 + 1"]))
    breaks(text, "a**2 + 1", "a**2 + 2*a + 1")


def test_a_jacobian_or_a_rate_is_derived_from_the_scripts_model():
    jacobian = pp.identical([["r - 2*x - a*y", "-a*x"], ["c*y", "c*x - d"]], MODEL.jacobian())
    breaks(after_the_model(jacobian), "y*(c*x - d)", "y*(c*x - 2*d)")
    falls = pp.implies("x >= r", MODEL.rhs[0] <= 0, nonnegative="y")
    breaks(after_the_model(falls), "-a*y + r", "a*y + r")


def test_a_general_statement_is_not_shown_only_at_the_scripts_values():
    text = after_the_model(pp.implies([], "r^2 + 1 > r"), MODEL.values)
    breaks(text, "+ 1 - plain", "- 1 - plain")  # which is still positive at r = 2


def test_a_statement_about_constants_survives_pickling():
    found = pp.implies([], sympy.Gt(sympy.log(3), 1, evaluate=False))
    breaks(passes(pickle.loads(pickle.dumps(found))), "log(3)", "log(2)")


@pytest.mark.parametrize(
    ("printed", "other"), [("1.41", "3"), ("1.414213", "1"), ("1.42", "Rational(202, 100)")]
)
def test_the_rounding_rule_is_asserted(printed, other):
    breaks(passes(pp.printed_number(printed, "sqrt(2)")), "sqrt(2)", f"sqrt({other})")


@pytest.mark.parametrize(("printed", "value"), [("-1.41", "-sqrt(2)"), ("0", "-0.7"), ("0.1", 0)])
def test_a_number_that_is_not_positive(printed, value):
    found = pp.printed_number(printed, value)
    passes(found)
    assert "undefined" not in found.reason


def test_a_number_that_we_computed_is_marked_as_taken_on_trust():
    (coexistence,) = pp.equilibria(MODEL).interior
    assert not written(pp.printed_number({"x": "1.0"}, coexistence)).self_contained
    assert not written(pp.printed_number("0.33", 1 / 3)).self_contained


def test_the_order_of_a_runge_kutta_formula():
    stages = ["1/2", "0 1/2", "0 0 1"]
    breaks(passes(pp.runge_kutta_order(stages, "1/6 1/3 1/3 1/6", 4)), "[0, 0, 1]", "[0, 1, 0]")
    breaks(passes(pp.runge_kutta_order(["1/2"], "1 0", 2)), "[1, 0]", "[0, 1]")


def test_a_decision_carries_the_callers_script():
    found = pp.decide(True, "numerical", "It is.", witness={}, script="assert 2**10 > 1000")
    breaks(passes(found), "2**10", "2**9")
    with pytest.raises(pp.InputError, match="no assert"):
        pp.decide(True, "numerical", "It is.", witness={}, script="print(1)")


def test_an_absolute_value_is_shown_as_one():
    assert "Max" not in str(pp.identical("abs(m)", "m", real="m"))

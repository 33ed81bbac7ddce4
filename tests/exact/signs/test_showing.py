"""Each method writes a script for a true implication, and none for a false one that is close."""

import pytest
import sympy
from running_scripts import breaks, run

from predprey.exact.deciding.statements import statement
from predprey.exact.signs.showing import has_plain_form, show_equal, show_implies
from predprey.scripts.layout import NOT_CHECKED
from predprey.scripts.sheet import Sheet

x, y = sympy.symbols("x y")
AT_REST = "r*(1 - x/K) = a*y/(1 + h*x); c*a*x/(1 + h*x) = d"
# The hypotheses, the conclusion, and a change of either that makes the implication false.
QUICK = {
    "factors": ("x > y", "x^2 > y^2", "x^2 >", "x^2/2 >"),
    "a square": ("", "x/y + y/x >= 2", ">=", ">"),
    "a slack": ("b/(g + m) > 1", "b > g", "b > g", "b > 2*g"),
    "a completed square": ("a*b > c^2", "a*x^2 + b*y^2 > 2*c*x*y", "b > c", "b >= c"),
    "a contradiction": ("x > 2; x < 1", "1 < 0", "x < 1", "x < 3"),
    "an or": ("", "x > 1 or x < 2", "x < 2", "x < 1"),
    "not equal": ("x != y", "(x - y)^2 > 0", "x != y", "x != 2*y"),
    "a square root": ("", "sqrt(a^2 + 4*b) > a", "> a", "> a + b"),
    "a logarithm": ("x > 1", "log(x) > 0", "x > 1", "x >= 1"),
    "an exponential": ("b*exp(-m*t) > d", "b > d", "(-m", "(m"),
    "a constant": ("", "exp(1) < 2.72", "2.72", "2.71"),
    "a remainder": ("x^2 + y^2 = 1", "x^4 - y^4 = x^2 - y^2", "= 1", "= 2"),
}
SLOW = {
    "solved equations": (f"{AT_REST}; h*K < 1", "a*h*y/(1 + h*x)^2 < r/K", "K < 1", "K < 2"),
    "a denominator's sign": ("d/(c - d*h) > 0; d/(c - d*h) < K", "c*K/(1 + h*K) > d", "> 0", "< 0"),
    "a maximum": ("x > max(a, b)", "2*x > a + b", "max", "min"),
    "the means": ("", "x + y/x + z/y + 1/z >= 4", ">= 4", ">= 4.01"),
    "a power": ("x > y", "x^r > y^r", "y^r", "y^(2*r)"),
    "roots counted": ("x < 2", "x^7 + 8*x^2 + 1.4 > 5*x^3 + 5*x", "1.4", "1.1"),
    "a subdivision": ("x < 2", "x^4*y + y^4 + x^3 + 2 > x*y^3 + 3*x*y", "+ 2", "+ 0.2"),
    "Polya's multiplier": ("", "x^4 + y^4 + 1 > 2.5*x*y", "2.5", "2.9"),
    "a quadratic": ("x^2 = x + 1", "x = (1 + sqrt(5))/2", "(1 +", "(1 -"),
    "a root of a cubic": ("x^3 + x = 1", "x < 0.7", "0.7", "0.68"),
    "a root that is real": ("x > y", "sqrt(x - y) + y > 0", "x > y", "2*x > y"),
}
CASES = [
    *(pytest.param(*case, id=name) for name, case in QUICK.items()),
    *(pytest.param(*case, id=name, marks=pytest.mark.slow) for name, case in SLOW.items()),
]


def read(given, conclusion):
    return [statement(each) for each in given.split(";") if each], statement(conclusion)


def script(given, conclusion, **signs):
    sheet = Sheet()
    show_implies(sheet, *read(given, conclusion), **signs)
    return sheet.finished("A test.")


@pytest.mark.parametrize(("given", "conclusion", "old", "new"), CASES)
def test_a_true_implication_is_shown_and_a_false_one_is_not(given, conclusion, old, new):
    written = script(given, conclusion)
    assert written.self_contained, written.text
    if "assert" in written.text:  # a theorem, such as that a power increases, is only named
        run(written.text)
    changed = f"{given}|{conclusion}".replace(old, new)
    assert not has_plain_form(*read(*changed.split("|")), steps=200)


def test_a_script_fails_if_its_hypothesis_or_its_plain_form_is_changed():
    text = script("b/(g + m) > 1; z > 5", "b > g").text
    assert "z" not in text
    breaks(text, "b/(g + m) - 1", "b/(g + m) - 2")
    breaks(text, "plain = ", "plain = 1 + ")


def test_a_division_is_guarded():
    breaks(script("x*y = 1", "x^2*y^2 + 1 = 2*x*y").text, "x*y - 1", "(x*y - 1)*(y - 2)")
    assert not has_plain_form(*read("(y - 2)*x = y - 2", "x = 1"), steps=200)


def test_a_root_in_one_option_says_nothing_of_the_others():
    assert not has_plain_form(*read("sqrt(x - 1) > 0 or y > 1", "x >= 1"), steps=200)


def test_a_step_may_weaken_the_sign_of_a_symbol():
    run(script("", "x^2 + 1 > x", real=[x]).text)
    assert has_plain_form([], x + y > 0, 50, nonnegative=[x])
    assert not has_plain_form([], x + y > 0, 50, nonnegative=[x, y])


def test_a_step_without_a_proof_is_marked_and_tried_at_points():
    written = script("x < 1", "sin(x) < x")
    assert not written.self_contained and NOT_CHECKED in written.text
    run(written.text)
    breaks(written.text, "x - sin(x)", "x - 2*sin(x)")


def test_matrices_are_compared_entry_by_entry():
    sheet = Sheet()
    left = sheet.let("left", sympy.Matrix([x * y, x]))
    right = sheet.let("right", sympy.Matrix([1, 1 / y]))
    show_equal(sheet, left, right, [sympy.Eq(x * y, 1)])
    text = sheet.finished("").text
    run(text)
    breaks(text, "[1, 1/y]", "[1, 2/y]")

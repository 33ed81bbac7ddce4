"""No formula is wider than the page."""

import pytest
import sympy
from latex2mathml.converter import convert

from predprey import display, line_breaks

a, b, x, y = sympy.symbols("a b x y")
LONG = sympy.expand((a + 2 * b - x) ** 5)


def test_a_short_formula_stays_whole():
    assert display.markdown(a / (b + x)) == r"$\displaystyle \frac{a}{b + x}$"


def test_a_long_sum_is_cut_between_its_terms_and_loses_none():
    whole, pieces = display.latex(LONG), line_breaks.pieces(display.latex(LONG))
    assert len(pieces) > 3
    assert " ".join(piece.removesuffix(" {}") for piece in pieces) == whole


@pytest.mark.parametrize(
    "formula",
    [LONG / (y + 1), y * sympy.sqrt(LONG), y * LONG**2 > 0, sympy.Matrix([[LONG, 1], [a, LONG]])],
    ids=["fraction", "root", "power", "matrix"],
)
def test_every_piece_fits_on_a_line_and_is_a_whole_formula(formula):
    for piece in line_breaks.pieces(display.latex(formula)):
        assert line_breaks.width(piece) <= line_breaks.PAGE_WIDTH
        assert piece.count("{") == piece.count("}")
        assert piece.count(r"\left") == piece.count(r"\right")
        assert "<math" in convert(piece)


def test_a_wide_fraction_keeps_its_meaning_on_one_level():
    terms = " + ".join("a" * 30)
    pieces = line_breaks.pieces(rf"\frac{{{terms}}}{{b + 1}}\, x")
    joined = " ".join(piece.removesuffix(" {}") for piece in pieces)
    assert joined.replace(" ", "") == rf"(({terms})\big/(b + 1))\, x".replace(" ", "")


def test_a_product_that_is_cut_gets_a_multiplication_sign():
    factor = r"\left(" + " + ".join("a" * 12) + r"\right)"
    assert line_breaks.pieces(f"{factor} {factor}") == [rf"{factor} \times {{}}", factor]


def test_a_reader_never_sees_sympys_own_notation():
    root = sympy.CRootOf(x**3 - x - 1, 0)  # the plastic number
    assert display.text(sympy.Eq(y, root * a) & (b > 0)) == "b > 0 and y = 1.32472*a"
    assert display.text(sympy.Tuple(sympy.Ne(a, b))) == "(a != b,)"
    assert "CRootOf" not in display.markdown(sympy.Matrix([root * a]))

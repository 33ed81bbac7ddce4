"""Formulas in backticks are typeset as their author wrote them, and other text stays text."""

import pytest

import predprey as pp
from predprey.display import prose


@pytest.mark.parametrize(
    ("typed", "latex"),
    [
        ("b + a*x/(1 + x) <= h", r"b + \frac{a\, x}{1 + x} \le h"),
        (
            "N1' = -alpha12*(1 - N1/K)",
            r"{N_{1}}' = -\alpha_{12}\, \left(1 - \frac{N_{1}}{K}\right)",
        ),
        ("a/b*c - a/(b*c)", r"\frac{a}{b}\, c - \frac{a}{b\, c}"),
        ("x(t - tau)^-2*3e-05", r"{x(t - \tau)}^{-2} \cdot 3 \times 10^{-5}"),
        ("(0, sqrt(max(a, 1))) != oo", r"(0,\ \sqrt{\max(a,\ 1)}) \ne \infty"),
    ],
)
def test_a_formula(typed, latex):
    assert prose(f"If `{typed}`, stop.") == f"If ${latex}$, stop."


@pytest.mark.parametrize("typed", ["<script>", r"\input{x}", "a $ b", "(a", "a b", "(" * 500])
def test_anything_else_is_literal(typed):
    assert not set(prose(f"`{typed}`").replace("<span>", "").replace("</span>", "")) & set("<$\\`")


def test_a_claim_is_a_box_with_its_statement_typeset():
    box = pp.Ledger("t").check("1", "(1)", "`a/b > 0`.", pp.implies([], "a > 0"))._repr_markdown_()
    assert r"$\frac{a}{b} > 0$" in box

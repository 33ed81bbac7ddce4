"""What a claim's box shows, and what it folds away."""

from functools import partial

import pytest
import sympy

import predprey as pp
from predprey.batch import html

a, x = sympy.symbols("a x")


def falls(sheet, formula=-a * x**2, trusting=""):
    sheet.check(f"({sheet.code(formula)}).is_negative")
    sheet.show("The rate is", formula)
    if trusting:
        sheet.unchecked(trusting)


def proved(**options):
    return pp.Finding("holds", "proof", "It falls.", work=partial(falls, **options))


def box(finding, *correction, id="SH-12", **notes):
    return (
        pp.Ledger("t").check(id, "", "It is so.", finding, *correction, **notes)._repr_markdown_()
    )


def test_the_key_formula_is_in_view_and_the_script_is_folded():
    shown, folded = box(proved()).split("<details>")
    assert "The rate is $- a x^{2}$" in shown and "assert" not in shown
    assert "assert (-a*x**2).is_negative" in folded and "self-contained" not in folded


def test_a_box_says_what_its_script_leaves_out():
    assert "not self-contained" in box(proved(trusting="x is bounded"))
    assert "No script was written" in box(pp.Finding("holds", "proof", "It falls."))


def test_a_correction_has_its_own_script():
    shown = box(pp.printed_number("3.0", 2), "It falls.", proved())
    assert "assert (-a*x**2)" in shown.split("checks the correction")[1]


@pytest.mark.parametrize(
    ("finding", "classes", "mark"),
    [
        (proved(), "claim holds", "✔ holds"),
        (pp.printed_number("1.48", "sqrt(2)"), "claim refuted", "✘ refuted"),
        (pp.printed_number("1.415", "sqrt(2)"), "claim refuted near-miss", "≈ near miss"),
        (pp.Finding("not reproducible", None, "No start."), "claim not-reproducible", "∅"),
    ],
)
def test_a_box_has_an_anchor_and_the_classes_of_its_verdict(finding, classes, mark):
    page = html.typeset(box(finding))
    assert page.startswith(f'<blockquote id="claim-SH-12" class="{classes}"') and mark in page


def test_a_near_miss_is_still_refuted_and_hides_no_real_mistake():
    close, ledger = pp.printed_number("1.415", "sqrt(2)"), pp.Ledger("t")
    saved = ledger.check("1", "", "It is so.", close).to_dict()
    assert saved["verdict"] == "refuted" and saved["near_miss"]
    both = pp.all_of({"number": close, "formula": pp.identical("a", "2*a")})
    assert not ledger.check("2", "", "It is so.", both).is_near_miss
    assert not ledger.check("3", "", "It is so.", close, impact="conclusion").is_near_miss
    wider = pp.printed_number("1.48", "sqrt(2)")
    assert ledger.check("4", "", "It is so.", wider, impact="slip").is_near_miss


def test_a_formula_that_would_fill_the_page_is_left_to_the_script():
    shown, folded = box(proved(formula=-sympy.expand((1 + a + x) ** 9))).split("<details>")
    assert "The rate is" not in shown and "a**9" in folded


def test_an_id_stays_text_in_the_anchor_and_the_script():
    page = html.typeset(box(proved(), id='"><b>``` *'))
    assert "<b>" not in page and page.count("<pre>") == 1


def in_steps(sheet):
    unnamed = sheet.alias(f"diff({sheet.code(-a * x)}, {sheet.code(x)})", -a)
    sheet.check(f"{sheet.code(unnamed)}.is_negative")
    sheet.show("This is negative:", sympy.Eq(unnamed, -a, evaluate=False), minor=True)
    sheet.show("The rate of", x)
    sheet.show("is at most", a)


def test_main_steps_come_first_and_name_no_variable_of_the_script():
    blocks = box(pp.Finding("holds", "proof", "It falls.", work=in_steps)).split("\n\n")
    assert blocks[3:5] == ["The rate of $x$ is at most $a$", "This is negative: $- a$"]

"""The main findings read the same on the front page, in the findings and in the README."""

import pytest

import predprey as pp
from predprey.batch import summary
from predprey.batch.pages import pages

MARKED = f"Before.\n\n{summary._BEGIN}\nOld words.\n{summary._END}\n\nAfter.\n"


@pytest.fixture(scope="module")
def results():
    ledger = pp.Ledger("some_one", "Some One (2020)")
    ledger.check("1", "Theorem 1", "A theorem.", pp.identical(1, 2), impact="conclusion")
    ledger.check("2", "Lemma 2", "A lemma.", pp.identical(1, 2), impact="copy")
    ledger.figure(pp.plot.panels()[0], "run", 'The "run" of `x`.')
    ledger.headline("1", says="Both | survive.", true="The prey dies out.", figure="run")
    ledger.headline("2", says="It is fast.", true="It is slow.", figure="run")
    return [ledger.to_dict()]


def test_a_finding_names_its_paper_its_claim_the_truth_and_a_picture(results):
    text = summary.main_findings(results)
    assert text in pages(results)["docs/findings.md"] and "Some One (2020)" in text
    assert r"**It claims.** Both \| survive." in text
    assert "The prey dies out. *Theorem 1, [1](../notebooks/some_one.ipynb#claim-1).*" in text
    assert text.count('<img src="../figures/some_one/fig_extra_run.png"') == 1


def test_only_the_marked_section_of_a_readme_is_written(results):
    text = summary.updated_readme(MARKED, results)
    assert text.startswith("Before.\n") and text.endswith("\nAfter.\n") and "Old" not in text
    assert '| The prey dies out. | <img src="figures/some_one/fig_extra_run.png"' in text
    assert summary.updated_readme(text, results) == text
    unclosed = MARKED.replace(summary._END, "")
    assert summary.updated_readme(unclosed, results) == unclosed


def test_a_fault_of_our_copy_is_no_example_of_a_mistake(results):
    assert summary.examples(results, "1").startswith("- Some One: Theorem 1, [1](")
    with pytest.raises(ValueError, match="2 must have"):
        summary.examples(results, "1 2")

"""How much a refuted claim matters: in the ledger, on the pages, and where a file does not say."""

import json
import shutil
from pathlib import Path

import nbformat
import pytest
from support import ROOT

import predprey as pp
from predprey.batch.pages import pages

RELEASED = Path(__file__).with_name("released_santosh_kumar.json")  # format 1, with no impacts
YES, NO = pp.identical(1, 1), pp.identical(1, 2)


@pytest.fixture
def ledger():
    ledger = pp.Ledger("demo")
    ledger.check("1", "proof", "A step.", NO, impact="proof", remark="Nothing survives.")
    ledger.check("2", "theorem", "A theorem.", NO, "Less.", YES, impact="conclusion", follows="1")
    ledger.check("3", "corollary", "A corollary.", NO, impact="conclusion", follows="2")
    ledger.check("4", "(4)", "A formula.", NO, impact="copy")
    ledger.check("5", "(5)", "A truth.", YES)
    ledger.check("6", "figure", "A figure.", pp.not_reproducible("No values.", {"ours": YES}))
    return ledger


def test_the_results_and_the_table_carry_the_labels(ledger):
    claims = ledger.to_dict()["claims"]
    assert [c.get("impact") for c in claims[:5]] == ["proof", *["conclusion"] * 2, "copy", None]
    assert [c.get("follows") for c in claims[:3]] == [None, "1", "1"]
    assert claims[5]["evidence"] is None and claims[5]["parts"]["ours"]["evidence"] == "proof"
    assert list(ledger.table().rows[1][-2:]) == ["conclusion", "Counts once with 1."]
    assert "**Impact: proof.** Nothing survives." in ledger.claims["1"]._repr_markdown_()


def test_evidence_that_the_caller_declared_is_shown_as_such(ledger):
    claim = ledger.check("7", "(7)", "A run.", pp.decide(True, "numerical", "Seen.", witness={}))
    shown = [pp.to_latex(ledger), pp.to_latex(claim.finding)]
    shown.append(pages([ledger.to_dict()])["docs/findings.md"])
    assert all("numerical, declared" in text and "proof, declared" not in text for text in shown)


def test_a_ledger_without_labels_has_no_columns_for_them():
    ledger = pp.Ledger("demo")
    ledger.check("1", "(1)", "A formula.", NO)
    assert list(ledger.table().header) == ["claim", "where", "statement", "verdict", "evidence"]


@pytest.mark.parametrize(
    ("finding", "labels", "message"),
    [
        (NO, {"impact": "typo"}, "Known names: conclusion, number, proof, slip, copy"),
        (YES, {"impact": "slip"}, "only a refuted claim has an impact"),
        (NO, {"follows": "9"}, '"9" is not a recorded claim'),
        (NO, {"follows": "5"}, "has another verdict"),
    ],
)
def test_a_wrong_label_is_refused(ledger, finding, labels, message):
    with pytest.raises(pp.InputError, match=message):
        ledger.check("7", "(7)", "A formula.", finding, **labels)


def test_the_findings_lead_with_conclusions_and_count_a_mistake_once(ledger):
    text = pages([ledger.to_dict()])["docs/findings.md"]
    _, conclusions, scoreboard, copy, _ = text.split("\n## ")
    assert "A theorem. | Less." in conclusions and "A formula." not in conclusions
    assert "| all | 2 | 0 | 1 | 0 | 1 |" in scoreboard  # one mistake
    assert "| all | 6 | 1 | 3 | 1 | 0 | 1 | 4 |" in scoreboard  # the fault of our copy is apart
    assert "Of 6 claims, 1 hold, 3 are refuted and 1 cannot" in text and "Another 1 fail" in text
    assert "2 change a conclusion, and they come from 1 distinct" in text
    assert "A formula." in copy


def test_a_released_results_file_opens_in_the_pages():
    results = json.loads(RELEASED.read_bytes())
    made = pages([results])
    assert all(f"### {claim['id']}" in made["docs/findings.md"] for claim in results["claims"])
    assert "no impact for SK-04, SK-06, SK-08, SK-10, SK-11, SK-13." in made["docs/findings.md"]
    assert "fig_3.1A_time_series.png" in made["figures/README.md"]


@pytest.mark.slow
def test_a_released_results_file_opens_in_the_index(tmp_path):
    shutil.copytree(ROOT / "data" / "results", tmp_path / "data" / "results")
    shutil.copy(RELEASED, tmp_path / "data" / "results" / "santosh_kumar.json")
    cells = nbformat.read(ROOT / "notebooks" / "index.ipynb", as_version=4).cells
    parameters, *code = (cell.source for cell in cells if cell.cell_type == "code")
    variables = {}
    exec("\n".join([parameters, f"out = {str(tmp_path)!r}", *code]), variables)
    assert "no impact for SK-04, SK-06, SK-08, SK-10, SK-11, SK-13." in variables["scoreboard"]
    assert "santosh_kumar.ipynb) | 13 | 6 | 6 |" in variables["scoreboard"]

"""The referee's report, the notebook of scripts and the results file of one audit."""

import json
import re
from pathlib import Path

import nbformat
import pytest
from running_scripts import run

import predprey as pp

MODEL = pp.Model({"x": "x*(r - x - h)"}, {"r": 2, "h": "1/3"})
CLAIMS = """
model = "model.toml"
citation = 'A. Author, "Harvesting <b>fish</b>," J. Ecol. 1 (2000)'
let = { hmax = "r", "f(u)" = "r - u" }
points = { E = { x = "*" }, E0 = [0] }
claims = [
    { id = "true", claim = "J(E0, x, x) == f(h) and positive()" },
    { id = "close", claim = "E.x ~ 1.669" },
    { id = "typo", claim = "stabel(E)" },
    { id = "far", claim = "E.x ~ 1.8" },
    { id = "theorem", where = "\\n1/0 #", claim = "unstable(E0)" },
]
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    (folder / "model.toml").write_text(MODEL.to_toml())
    (folder / "c.toml").write_text(CLAIMS)
    pp.audit(folder / "c.toml", out=folder)
    return folder


@pytest.mark.slow
def test_the_report_has_the_title_and_false_theorems_first(out):
    page, latex = ((out / f"c.{kind}").read_text(encoding="utf-8") for kind in ("html", "tex"))
    assert "<title>Report on Harvesting &lt;b&gt;fish&lt;/b&gt;</title>" in page
    assert "<b>" not in page
    assert re.findall(r'id="claim-(\w+)"', page) == ["theorem", "far", "close", "true"]
    assert re.findall(r"\\medskip\\textbf\{([a-z]+)", latex) == ["theorem", "far", "close", "true"]
    assert "c.ipynb" in latex and "Near miss" in latex and "≈ near miss" in page


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["html", "tex"])
def test_the_parsers_messages_stay_out_of_the_body(out, kind):
    text = (out / f"c.{kind}").read_text(encoding="utf-8")
    body, appendix = text.split("Notes on the claims file")
    assert "stabel" in appendix and "stabel" not in body and "left out below: typo" in body


@pytest.mark.slow
def test_the_notebook_is_valid_and_runs_from_top_to_bottom(out):
    notebook = nbformat.read(out / "c.ipynb", as_version=4)
    nbformat.validate(notebook)
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    claims = pp.Ledger.saved(out)["c"]["claims"]
    stored = [part.get("script") for c in claims for part in (c, c.get("correction", {}))]
    assert code == [script.rstrip() for script in stored if script] != []
    run("\n".join(code))
    assert "<b>" not in json.dumps(notebook.cells[0])


@pytest.mark.slow
def test_the_results_file_is_enough_to_judge_a_claim_again(out):
    results = pp.Ledger.saved(out)["c"]
    stored = results["models"][results["claims"][0]["model"]]
    assert results["version"] == pp.__version__
    assert pp.Model(stored["equations"], stored["parameters"]) == MODEL
    ledger = pp.Ledger("again")
    ledger.about(MODEL, let=stored["let"], points=stored["points"])
    assert ledger.claim("1", "", "J(E0, x, x) == f(h)").finding.holds


def test_each_claim_of_a_ledger_names_its_own_model():
    ledger, other = pp.Ledger("two"), pp.Model({"y": "-k*y"}, {"k": 0.123456789})
    for id, model in enumerate([MODEL, other, MODEL]):
        ledger.about(model)
        ledger.check(str(id), "", "It is so.", pp.identical(1, 1))
    results = ledger.to_dict()
    assert [claim["model"] for claim in results["claims"]] == [0, 1, 0]
    assert results["models"][1]["parameters"] == {"k": "0.123456789"}


def test_a_results_file_from_before_models_and_scripts_still_opens(tmp_path):
    (folder := tmp_path / "data" / "results").mkdir(parents=True)
    (folder / "old.json").write_bytes(Path(__file__).with_name("results_0.1.0.json").read_bytes())
    old = pp.Ledger.saved(tmp_path)["old"]
    assert "models" not in old and "version" not in old
    assert "R0 < 1" in str(pp.Ledger.side_by_side(old["claims"]))


def test_edited_equations_in_a_papers_notebook_get_a_plain_error():
    cell = {"out": None, "figure_format": "png"}
    ledger = pp.Ledger.for_notebook("paper", "A. Author", cell, MODEL)
    ledger.about(MODEL)
    with pytest.raises(pp.InputError, match=r"equations.*edited.*your_model.*claims file"):
        ledger.claim("1", "", "rate(x) == x", correction="rate(x) == x*(r - x)")


def test_a_correction_uses_the_papers_abbreviations():
    rates = {"B": "a*B*(1 - B/k) - b*B", "A": "s*B - m*A", "T": "r*T*(1 - T) - beta*A*T"}
    model = pp.Model(rates, {"a": 2, "b": 1, "k": 3, "s": 1, "m": 1, "r": 1, "beta": 1})
    let = {"Bb": "k*(a - b)/a", "slip": "a*m*r/(s*(a - b))", "bstar": "r*m/(s*Bb)"}
    ledger = pp.Ledger("tumour")
    ledger.about(model, let=let, points={"E": {"B": "Bb", "A": "s*Bb/m", "T": 0}})
    assert ledger.claim("1", "", "stable(E)", iff="beta > slip").correction.endswith(
        "beta > bstar."
    )
    assert ledger.claim("2", "", "J(E, A, A) == m").correction.endswith("= -m.")
    assert ledger.claim("3", "", "J(E, B, B) == 0").correction.endswith("= -a + b.")
    assert "Bb" in ledger.claim("4", "", "J(E, T, T) == r").correction


def test_a_checked_claim_starts_from_the_model_only_if_it_uses_it():
    ledger = pp.Ledger("head")
    ledger.about(MODEL)
    slope = pp.identical("r - 2*x - h", MODEL.jacobian()[0, 0])
    script = ledger.check("1", "", "It is so.", slope).script
    assert "rates" in script and "jacobian" in script
    run(script)
    assert "rates" not in ledger.check("2", "", "It is so.", pp.implies("a > 2", "a^2 > 4")).script

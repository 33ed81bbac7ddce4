"""What holds for the committed results of every paper."""

import json
import re
import struct

import pytest
from support import ROOT, shared

from predprey.batch.pages import pages
from predprey.batch.summary import VERDICTS, updated_readme
from predprey.claims.ledger import IMPACTS

# For each paper: the prefix and number of the claims that it must cover, and its figures.
REQUIRED = {
    "mapunda": ("MA", 22, [*map(str, range(1, 8))]),
    "ouma": ("OU", 22, [f"4.4.{i}" for i in range(1, 5)]),
    "rasal_kumar": ("RK", 34, ["1-allee", "1-isoclines", *map(str, range(2, 22))]),
    "santosh_kumar": ("SK", 15, ["3.1A", "3.1B", "3.2A", "3.2B"]),
    "shalan": ("SH", 18, ["1", "2"]),
}
RESULTS = {p.stem: json.loads(p.read_bytes()) for p in sorted(ROOT.glob("data/results/*.json"))}
CLAIMS = {claim["id"]: claim for paper in RESULTS.values() for claim in paper["claims"]}
FIGURES = [figure for paper in RESULTS.values() for figure in paper["figures"]]


def test_all_111_claims_and_39_figures_are_there():
    ids = {f"{tag}-{i + 1:02}" for tag, count, _ in REQUIRED.values() for i in range(count)}
    assert len(ids) == 111 and ids == CLAIMS.keys()
    assert sum(figure["paper_figure"] is not None for figure in FIGURES) == 39
    for name, (_, _, numbers) in REQUIRED.items():
        drawn = [f["paper_figure"] for f in RESULTS[name]["figures"] if f["paper_figure"]]
        assert sorted(drawn) == sorted(numbers)
        assert RESULTS[name]["format"] == 1 and not RESULTS[name]["changes"]


def test_the_outside_list_of_claims_is_covered():
    assert set(re.findall(r"\| (\w\w-\d\d) \|", shared("claims.md").read_text())) <= CLAIMS.keys()


def test_every_verdict_has_its_evidence():
    for name, claim in CLAIMS.items():
        assert claim["verdict"] in VERDICTS and claim["where"] and claim["reason"], name
        if claim["verdict"] in ("holds", "refuted"):
            assert claim["evidence"] in ("proof", "certified", "numerical"), name
        if claim["verdict"] == "refuted":
            assert claim["witness"] and claim["correction"]["verdict"] == "holds", name
        if claim["verdict"] == "not reproducible":
            assert claim["parts"] and claim["evidence"] is None, name


def test_every_refuted_claim_says_how_much_it_matters():
    for name, claim in CLAIMS.items():
        assert (claim.get("impact") in IMPACTS) == (claim["verdict"] == "refuted"), name
        if claim.get("impact") == "proof":
            assert "survive" in claim["remark"], name
    examples = {"SK-11": "conclusion", "RK-11": "number", "SK-04": "proof", "OU-08": "slip"}
    assert {name: CLAIMS[name]["impact"] for name in examples} == examples
    assert CLAIMS["SH-01"]["impact"] == "copy" and CLAIMS["OU-12"]["follows"] == "OU-03"


def test_a_near_miss_and_a_truncation_both_show_their_error():
    assert "3.4%" in CLAIMS["RK-19"]["remark"] and CLAIMS["RK-19"]["impact"] == "slip"
    assert "8.6%" in CLAIMS["SK-12"]["remark"]


def test_every_figure_is_a_print_sized_file_with_its_numbers():
    for figure in FIGURES:
        width, _ = struct.unpack(">II", (ROOT / figure["file"]).read_bytes()[16:24])
        assert width >= 1000 and figure["caption"] and figure["numbers"], figure["file"]
        if figure["paper_figure"]:
            assert figure["status"] in ("agrees", "differs", "reconstructed")
    assert {ROOT / figure["file"] for figure in FIGURES} == set(ROOT.glob("figures/*/*.png"))


def test_the_readme_s_findings_are_not_stale():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert f"Of {len(CLAIMS)} claims" in readme
    assert updated_readme(readme, list(RESULTS.values())) == readme, "run make figures"


def test_the_findings_and_the_gallery_are_not_stale():
    for file, text in pages(list(RESULTS.values())).items():
        assert (ROOT / file).read_text(encoding="utf-8") == text, "run make figures"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_is_executed_small_and_clean(path):
    """nbval alone would pass a notebook that has no outputs."""
    text = path.read_text(encoding="utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert path.stat().st_size < 3_000_000
    tags = [tag for c in cells for tag in c["metadata"].get("tags", ()) if "-input" not in tag]
    assert tags == ([] if path.stem == "first_lesson" else ["parameters"])
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(o["output_type"] == "error" or o.get("name") == "stderr" for o in outputs)
    words = [part for o in outputs for kind, part in o.get("data", {}).items() if "text" in kind]
    assert not re.findall(r"\d\.\d{10,}| at 0x", str(words)), "would differ on another machine"
    assert text.count(str(ROOT)) == 0
    for claim in RESULTS.get(path.stem, {}).get("claims", ()):
        assert f"{claim['id']}: {claim['verdict']}" in text

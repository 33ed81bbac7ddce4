"""Claims files as people write them, and what the command prints and writes."""

import json
import re
import shutil
from pathlib import Path

import pytest
from support import ROOT

import predprey as pp
from predprey.cli.main import main

MANUSCRIPT = Path(__file__).with_name("manuscript.toml")
SHORT = """model = "holling.toml"
[let]
R0 = "c*K/((1 + K)*d)"
[points]
E = { x = "*", y = "*" }
[[claims]]
id = "1"
if = ["R0 > 1"]
claim = "stable(E)"
[[claims]]
id = "2"
claim = "E.y ~ 1.12"
"""


@pytest.fixture
def write(tmp_path):
    shutil.copy(MANUSCRIPT.with_name("holling.toml"), tmp_path)

    def write(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return tmp_path / "c.toml"

    return write


def verdicts(audit):
    return "".join(claim.finding.verdict[0] for claim in audit)


@pytest.mark.slow
def test_the_manuscript_gets_every_verdict(capsys):
    expected = re.findall(r"\]\]  # (holds|refuted)", MANUSCRIPT.read_text())
    assert main(["audit", str(MANUSCRIPT), "--json"]) == 0
    results = json.loads(capsys.readouterr().out)
    claims = {claim["id"]: claim for claim in results["claims"]}
    assert list(claims) == [str(i) for i in range(1, 15)] and results["format"] == 1
    assert [claim["verdict"] for claim in claims.values()] == expected
    assert claims["9"]["evidence"] == "proof" and "declared" not in json.dumps(results)
    assert claims["12"]["correction"]["statement"].endswith("K ~ 2.2.")
    assert float(claims["14"]["witness"]["K"]) > 2.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [("hethcote", "hhhhhhrrr"), ("may_leonard", "hhhhhhhr"), ("hutchinson", "hhhhhr")],
)
def test_the_classic_papers_hold_and_our_own_mistakes_fall(name, expected):
    assert verdicts(pp.audit(name)) == expected


def test_the_tutorial_shows_what_is_printed(tmp_path):
    page = (ROOT / "docs" / "audit.md").read_text(encoding="utf-8")
    model, claims, printed = re.findall(r"```(?:toml|text)\n(.*?)```", page, re.S)
    (tmp_path / "model.toml").write_text(model)
    (tmp_path / "claims.toml").write_text(claims)
    audit = pp.audit(tmp_path / "claims.toml")
    assert f"{audit}\n" == printed
    # ruff formats the manual's Python, and puts spaces round its products.
    assert audit.claims["2"].script.replace(" ", "") in page.replace(" ", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SHORT.replace("\n", "\r\n"), "utf-8-sig"),
        (SHORT, "utf-16"),
        (f"Here are the claims:\n\n```toml\n{SHORT}```\nThank you.", "utf-8"),
        (re.sub('"(.*?)"', r"“\1”", SHORT), "cp1252"),
        (SHORT.replace("R0", "R₀").replace("c*K", "c·K").replace("~", "≈"), "utf-8"),
        (SHORT.replace('["R0 > 1"]', '"R0 > 1"').replace('"1"', "1").replace('"*"', "*"), "utf-8"),
        (SHORT.replace("E", "E*").replace('"stable(E*)"', "stable(E*)"), "utf-8"),
    ],
)
def test_ordinary_spellings(write, text, encoding):
    assert verdicts(pp.audit(write(text, encoding))) == "rh"


def test_set_changes_the_values(write, capsys):
    assert main(["audit", str(write(SHORT)), "--set", "K=3"]) == 0
    assert "E.y ~ 1.28" in capsys.readouterr().out


def test_a_bad_claim_stops_no_other(write):
    bad = ['claim = "stabel(E)"', 'claim = "stable(E)"\niif = "K > 1"', "claim = 3", 'id = "x"']
    bad.append('claim = "A > 0"')
    text = SHORT.replace("[points]", 'A = "B"\nB = "A"\n[points]')
    audit = pp.audit(write(text + "".join(f"[[claims]]\n{claim}\n" for claim in bad)), jobs=1)
    assert verdicts(audit) == "rhuuuuu"
    causes = ('mean "stable"', 'key "iif"', "in quotes", "no line", "circle")
    assert all(cause in note for cause, note in zip(causes, audit.notes, strict=True))


def test_a_repeated_id_loses_no_claim(write):
    assert list(pp.audit(write(SHORT.replace('"2"', '"1"'))).claims) == ["1", "1'"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 2\n" + SHORT, "format 2"),
        (SHORT.replace("holling", "absent"), "absent.toml: there is no such file"),
        (SHORT.replace("model =", "#"), "name the model's file"),
        (SHORT.replace("[points]", "[point]"), 'Did you mean "points"'),
        (SHORT.replace("R0 =", "K ="), "already a name in the model"),
        (SHORT.replace("[[claims]]", "[claims]"), r"twice.*line 10"),
        ('model = "holling.toml"', r"\[\[claims\]\]"),
        ('[equations]\nx = "-x"', "go in a model file"),
    ],
)
def test_a_bad_file_names_the_cause(write, text, cause):
    with pytest.raises(pp.InputError, match=cause):
        pp.audit(write(text))


@pytest.mark.slow
def test_the_report_keeps_text_as_text(write, tmp_path):
    words = r"<script>x</script> $a$ \input{b} 5% 田"
    text = f"citation = '{words}'\n" + SHORT.replace(
        'id = "1"', f"id = '{words}'\nwhere = '{words}'"
    )
    pp.audit(write(f"{text}[[claims]]\nclaim = '{words}'"), out=(out := tmp_path / "out"))
    page, latex = ((out / f"c.{kind}").read_text(encoding="utf-8") for kind in ("html", "tex"))
    assert "<script" not in page and "&lt;script&gt;" in page and "<math" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page) and page.count("<img") == 1
    assert r"\input" not in latex and r"\$a\$" in latex and r"5\%" in latex and "{7530}" in latex
    (figure,) = pp.Ledger.saved(out)["c"]["figures"]
    assert (out / figure["file"]).is_file() and figure["file"] in latex


def test_a_failed_audit_leaves_earlier_output_whole(write, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "c.html").write_text("earlier")
    (out / "c.tex").mkdir()
    with pytest.raises(pp.InputError, match="folder"):
        pp.audit(write(SHORT.replace("stable", "exists")), out=out)
    assert (out / "c.html").read_text() == "earlier" and not (out / "data").exists()


def test_a_counterexample_is_drawn_at_the_conserved_total(write, tmp_path):
    rates = {"S": "g*I - b*S*I", "I": "b*S*I - g*I"}
    model = pp.Model(rates, {"b": 0.02, "g": 1}, {"S": 99, "I": 1})
    (tmp_path / "sis.toml").write_text(model.to_toml())
    text = 'model = "sis.toml"\n[points]\nE0 = [100, 0]\n[[claims]]\nclaim = "stable(E0)"'
    (figure,) = pp.audit(write(text), out=tmp_path / "out").to_dict()["figures"]
    start = re.search(r"from S = ([\d.]+), I = ([\d.]+),", figure["caption"])
    assert float(start[1]) + float(start[2]) == pytest.approx(100) and float(start[2]) > 0

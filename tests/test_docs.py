"""The manual's examples run, its links lead somewhere, and it names the whole public interface."""

import re
import shlex
import shutil

import pytest
from matplotlib import pyplot
from support import ROOT

import predprey as pp
from predprey.cli.arguments import parser

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "figures" / "README.md"]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p.exists() and blocks(p, "(?:python|toml|sh)")],
    ids=lambda p: p.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data" / "models", tmp_path / "data" / "models")
    for text in blocks(page, "toml"):
        if "[[claims]]" in text:
            (tmp_path / "claims.toml").write_text(text, encoding="utf-8")
            assert not pp.audit("claims.toml").notes
            continue
        (tmp_path / "model.toml").write_text(text, encoding="utf-8")
        assert pp.load("model.toml").states
    names = {"__name__": "example"}
    in_order = re.findall(r"^```(python|toml)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    for language, text in in_order:
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif "[[claims]]" not in text:  # an example loads the model that stands above it
            (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    pyplot.close("all")
    for line in "".join(blocks(page, "sh")).splitlines():
        if (words := shlex.split(line, comments=True))[:1] == ["predprey"]:
            assert parser().parse_args(words[1:]).command


@each_page
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r'(?:(?<!\\)\[[^\]]*\]\(|src=")(?!https?:|#)([^)"#]+)', text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_has_a_docstring_and_a_place_in_the_manual():
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for module in (pp, pp.plot):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert re.search(rf"`(plot\.)?{name}\b", manual), name

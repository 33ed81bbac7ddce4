"""The findings and the gallery: Markdown pages written from the papers' results files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from predprey import display, inline
from predprey.batch import summary
from predprey.batch.summary import Record, author, notebook, table, words
from predprey.claims.report.record import comment

_NOTICE = "<!-- Written by `make figures` from data/results. Edit the notebooks, not this page. -->"
_GALLERY_WIDTH = 520  # of a picture, in pixels


def pages(results: Sequence[Record]) -> dict[str, str]:
    """The text of each page, keyed by its place under the output folder."""
    made = {"docs/findings.md": _findings(results), "figures/README.md": _gallery(results)}
    return {file: "\n\n".join([_NOTICE, *blocks]) + "\n" for file, blocks in made.items()}


def _statement(claim: Record) -> str:
    """The statement of a claim or of its correction, typeset if possible."""
    return str(claim.get("typeset") or words(claim["statement"]))


def _heading(paper: Record) -> Iterator[str]:
    yield f"## {author(paper)}"
    yield f"{words(paper['citation'])}. See the [notebook]({notebook(paper)})."
    if paper["changes"]:
        yield (
            f"This run changed {_values(paper['changes'])}. The verdicts use the unchanged values. "
            "A figure drawn at changed values says so, and has no status."
        )


def _findings(results: Sequence[Record]) -> Iterator[str]:
    yield "# Findings"
    yield (
        "Look up any claim that we checked. The main findings come first, in words. Then each "
        "claim has its [verdict](glossary.md#verdicts), its "
        "[kind of evidence](glossary.md#kinds-of-evidence) and, if it is false, a correction and "
        "an [impact](glossary.md#impact). The notebooks show the derivations."
    )
    yield summary.counts(results)
    if headlines := summary.main_findings(results):
        yield from ("## Main findings", headlines)
    yield from _selection("What changes a conclusion", results, "conclusion")
    yield from ("## Scoreboard", summary.scoreboard(results))
    yield from _selection("Faults of our copy", results, "copy")
    for paper in results:
        yield from _heading(paper)
        yield table(
            ["claim", "statement", "verdict", "impact", "remark"],
            [
                [_link(c), _statement(c), _verdict(c), c.get("impact", ""), _comment(c)]
                for c in paper["claims"]
            ],
        )
        for claim in paper["claims"]:
            yield from _claim(claim, paper)
        if paper["assumptions"]:
            yield f"### Our assumptions for {author(paper)}"
            yield "\n".join(f"- {words(assumption)}" for assumption in paper["assumptions"])


def _selection(title: str, results: Sequence[Record], impact: str) -> Iterator[str]:
    """The claims of one impact, each beside its correction."""
    rows = [
        [f"{author(paper)}, {_link(c)}", _statement(c), _finding(c), _comment(c)]
        for paper in results
        for c in paper["claims"]
        if c.get("impact") == impact
    ]
    if rows:
        yield f"## {title}"
        yield "The symbols are each paper's own, and its notebook defines them."
        yield table(["paper and claim", "statement", "what we find", "remark"], rows)


def _link(claim: Record) -> str:
    return f"[{claim['id']}](#{claim['id'].lower()})"


def _comment(claim: Record) -> str:
    return words(comment(claim.get("remark", ""), claim.get("follows")))


def _finding(claim: Record) -> str:
    """The correction of a claim or, if it has none, the reason for its verdict."""
    return _statement(claim["correction"]) if "correction" in claim else words(claim["reason"])


def _evidence(finding: Record) -> str:
    return str(finding["evidence"]) + (", declared" if finding.get("declared") else "")


def _verdict(finding: Record) -> str:
    evidence = f" ({_evidence(finding)})" if finding["evidence"] else ""
    return f"**{finding['verdict']}**{evidence}"


def _values(values: Record) -> str:
    return ", ".join(
        f"{display.markdown(display.heading(k))} = {_value(v)}" for k, v in values.items()
    )


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({_values(value)})"
    if isinstance(value, list):
        return "(" + ", ".join(map(_value, value)) + ")"
    formula = inline.to_latex(display.text(value), display.latex_name)
    return f"${formula}$" if formula else words(value)


def _claim(claim: Record, paper: Record) -> Iterator[str]:
    yield f"### {claim['id']}"
    derivation = notebook(paper, claim["id"])
    yield f"*{words(claim['where'])}.* {_statement(claim)} [Derivation]({derivation})"
    if "definitions" in claim:
        yield f"Here {claim['definitions']}."
    yield "\n".join(_outline(claim, ""))
    if correction := claim.get("correction"):
        yield f"**Correction** ({_evidence(correction)}). {_statement(correction)}"
    if "impact" in claim or _comment(claim):
        label = f"Impact: {claim['impact']}" if "impact" in claim else "Remark"
        yield f"**{label}.** {_comment(claim)}".strip()


def _outline(finding: Record, indent: str) -> Iterator[str]:
    """A finding and its parts; the steps of a part that holds are left to the notebook."""
    parts = {} if indent and finding["verdict"] == "holds" else finding.get("parts", {})
    witness = (
        f" Witness: {_values(finding['witness'])}." if "witness" in finding and not parts else ""
    )
    yield f"{_verdict(finding)}. {words(finding['reason'])}{witness}"
    for label, part in parts.items():
        first, *rest = _outline(part, indent + "  ")
        yield f"{indent}- {words(label)}: {first}"
        yield from rest


def _gallery(results: Sequence[Record]) -> Iterator[str]:
    yield "# Figures"
    yield (
        "Each paper's figures, redrawn from its equations, and then our own. We have the papers' "
        "text and not their images, so `agrees` and `differs` compare our figure with the paper's "
        "description of its own. `reconstructed` means that the paper omits the model, its "
        "values or the objective, and the figure shows those that we chose. "
        "`make figures FORMAT=pdf` puts a vector copy beside each."
    )
    names = [author(paper) for paper in results]
    yield " · ".join(f"[{name}](#{name.lower().replace(' ', '-')})" for name in names)
    for paper in results:
        yield from _heading(paper)
        rows = []
        for figure in sorted(paper["figures"], key=_order):
            file = PurePosixPath(figure["file"]).relative_to("figures")
            picture = summary.picture(str(file), file.stem, _GALLERY_WIDTH)
            rows.append([f"{_figure_title(figure)} {words(figure['caption'])}", picture])
        yield table(["in the paper", "ours"], rows)


def _figure_title(figure: Record) -> str:
    number = figure["paper_figure"]
    if "changes" in figure:
        name = f"Figure {number}" if number else "Our addition"
        return f"**{name}**, drawn at changed values ({_values(figure['changes'])})."
    return f"**Figure {number}**, {figure['status']}." if number else "**Our addition.**"


def _order(figure: Record) -> tuple[bool, list[int]]:
    """Sort the paper's figures by their numbers, and ours after them."""
    number = figure["paper_figure"] or ""
    return not number, [int(digits) for digits in re.findall(r"\d+", number)]

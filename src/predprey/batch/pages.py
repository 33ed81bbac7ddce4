"""The findings and the gallery: Markdown pages written from the papers' results files."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

Record = Mapping[str, Any]
VERDICTS = ("holds", "refuted", "not reproducible", "undecided")
_NOTICE = "<!-- Written by `make figures` from data/results. Edit the notebooks, not this page. -->"


def pages(results: Sequence[Record]) -> dict[str, str]:
    """The text of each page, keyed by its place under the output folder."""
    made = {"docs/findings.md": _findings(results), "figures/README.md": _gallery(results)}
    return {file: "\n\n".join([_NOTICE, *blocks]) + "\n" for file, blocks in made.items()}


def _words(text: Any) -> str:
    """Plain text in Markdown, still readable as source."""
    return re.sub(r"[\\`*$|\[~]|<(?=[A-Za-z/!])|\b_|_\b", r"\\\g<0>", " ".join(str(text).split()))


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [header, [":--"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _heading(paper: Record) -> Iterator[str]:
    name = paper["paper"]
    yield f"## {name}"
    yield f"{_words(paper['citation'])}. See the [notebook](../notebooks/{name}.ipynb)."
    if paper["changes"]:
        yield f"The figures use {_values(paper['changes'])}; the verdicts use the paper's values."


def _findings(results: Sequence[Record]) -> Iterator[str]:
    yield "# Findings"
    yield (
        "Every claim that we checked, with its verdict, the evidence, and the correction of a "
        "false one. A claim with several parts holds only if all do, so `refuted` covers both a "
        "misprint and a false theorem: the correction tells them apart. [Methods](methods.md) says "
        "what each kind of evidence guarantees. The notebooks show the derivations."
    )
    counts = {p["paper"]: Counter(claim["verdict"] for claim in p["claims"]) for p in results}
    rows = {f"[{name}](#{name})": count for name, count in counts.items()}
    rows["all"] = sum(counts.values(), Counter())
    yield _table(
        ["paper", "claims", *VERDICTS],
        [[name, count.total(), *(count[v] for v in VERDICTS)] for name, count in rows.items()],
    )
    for paper in results:
        yield from _heading(paper)
        yield _table(
            ["claim", "statement", "verdict"],
            [
                [f"[{c['id']}](#{c['id'].lower()})", _words(c["statement"]), _verdict(c)]
                for c in paper["claims"]
            ],
        )
        for claim in paper["claims"]:
            yield from _claim(claim)
        if paper["assumptions"]:
            yield f"### Our assumptions for {paper['paper']}"
            yield "\n".join(f"- {_words(assumption)}" for assumption in paper["assumptions"])


def _verdict(finding: Record) -> str:
    evidence = f" ({finding['evidence']})" if finding["evidence"] else ""
    return f"**{finding['verdict']}**{evidence}"


def _values(values: Record) -> str:
    return "`" + ", ".join(f"{key} = {value}" for key, value in values.items()) + "`"


def _claim(claim: Record) -> Iterator[str]:
    yield f"### {claim['id']}"
    yield f"*{_words(claim['where'])}.* {_words(claim['statement'])}"
    yield "\n".join(_outline(claim, ""))
    if correction := claim.get("correction"):
        yield f"**Correction** ({correction['evidence']}). {_words(correction['statement'])}"


def _outline(finding: Record, indent: str) -> Iterator[str]:
    """A finding and its parts; the steps of a part that holds are left to the notebook."""
    parts = {} if indent and finding["verdict"] == "holds" else finding.get("parts", {})
    witness = (
        f" Witness: {_values(finding['witness'])}." if "witness" in finding and not parts else ""
    )
    yield f"{_verdict(finding)}. {_words(finding['reason'])}{witness}"
    for label, part in parts.items():
        first, *rest = _outline(part, indent + "  ")
        yield f"{indent}- {_words(label)}: {first}"
        yield from rest


def _gallery(results: Sequence[Record]) -> Iterator[str]:
    yield "# Figures"
    yield (
        "Each paper's figures, redrawn from its equations, and then our own. We have the papers' "
        "text and not their images, so `agrees` and `differs` compare our figure with the paper's "
        "description of its own. `reconstructed` means that the paper omits the model or the "
        "objective, and the figure shows one that we chose. `make figures FORMAT=pdf` puts a "
        "vector copy beside each."
    )
    yield " · ".join(f"[{paper['paper']}](#{paper['paper']})" for paper in results)
    for paper in results:
        yield from _heading(paper)
        rows = []
        for figure in sorted(paper["figures"], key=_order):
            file = PurePosixPath(figure["file"]).relative_to("figures")
            number = figure["paper_figure"]
            name = f"**Figure {number}**, {figure['status']}." if number else "**Our addition.**"
            picture = f'<a href="{file}"><img src="{file}" width="520" alt="{file.stem}"></a>'
            rows.append([f"{name} {_words(figure['caption'])}", picture])
        yield _table(["in the paper", "ours"], rows)


def _order(figure: Record) -> tuple[bool, list[int]]:
    number = figure["paper_figure"] or ""
    return not number, [int(digits) for digits in re.findall(r"\d+", number)]

"""The main findings and the counts, as Markdown for the front page, the findings and the README.

All three take them from the papers' results files, so that they cannot disagree. Links start
with "..", which suits a page in docs/ and a notebook in notebooks/ alike.
"""

import html
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from predprey import display
from predprey.claims.ledger import IMPACTS

Record = Mapping[str, Any]
VERDICTS = ("holds", "refuted", "not reproducible", "undecided")
_OUR_FAULT = "copy"  # the impact that is not counted against the authors
_COUNTED = [impact for impact in IMPACTS if impact != _OUR_FAULT]
# In the README, the text between these two lines is ours to replace.
_BEGIN = "<!-- `make figures` writes this section from data/results. -->"
_END = "<!-- End of the written section. -->"
_README_PICTURE_WIDTH = 300  # in pixels, to leave room for the words in its table
_PICTURE_WIDTH = 640  # in pixels


def words(text: Any) -> str:
    """Plain text as Markdown that is still readable as source, with its formulas typeset."""
    return display.prose(str(text), _literal)


def _literal(text: str) -> str:
    return re.sub(r"[\\`*$|\[~]|<(?=[A-Za-z/!])|\b_|_\b", r"\\\g<0>", " ".join(text.split()))


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """A Markdown table whose cells are Markdown already."""
    lines = [header, [":--"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def picture(file: str, description: str, width: int = _PICTURE_WIDTH) -> str:
    """An image of a given width. GitHub and the site both link it to the full size."""
    alt = html.escape(re.sub("[`|]", "", description))
    return f'<img src="{file}" width="{width}" alt="{alt}">'


def author(paper: Record) -> str:
    """A paper's short name, such as "Rasal Kumar"."""
    return str(paper["paper"]).replace("_", " ").title()


def notebook(paper: Record, id: str = "", root: str = "../") -> str:
    """The address of a paper's notebook, or of one claim's box in it."""
    return f"{root}notebooks/{paper['paper']}.ipynb" + (f"#claim-{id}" if id else "")


def counts(results: Sequence[Record]) -> str:
    """A paragraph that counts the verdicts, with the faults of our own copies apart."""
    claims = [claim for paper in results for claim in paper["claims"]]
    count = Counter(map(_outcome, claims))
    grave = [claim for claim in claims if claim.get("impact") == "conclusion"]
    undecided = f" We could not decide {count['undecided']}." if count["undecided"] else ""
    return (
        f"Of {len(claims)} claims, {count['holds']} hold, {count['refuted']} are refuted and "
        f"{count['not reproducible']} cannot be reproduced from what is printed.{undecided} "
        f"Another {count[_OUR_FAULT]} fail in our copies of the papers, probably because the text "
        "was garbled when it was extracted, and we do not count them against the authors. "
        f"Of the refuted claims, {len(grave)} change a conclusion, and they come from "
        f"{_distinct(grave)} distinct mistakes. How much a mistake matters is model-labelled: "
        "judged by a language model, and not computed."
    )


def main_findings(results: Sequence[Record]) -> str:
    """Each paper's headlines under its name: what it claims, what is true, and a picture."""
    return "\n\n".join(block for paper in results for block in _headlines(paper))


def _headlines(paper: Record) -> Iterator[str]:
    if not paper.get("headlines"):
        return
    yield f"### In {author(paper)}"
    yield f"{words(paper['citation'])}. See the [notebook]({notebook(paper)})."
    # Neighbours that share a picture are followed by it once.
    for file, sharing in groupby(paper["headlines"], lambda headline: headline["figure"]):
        for headline in sharing:
            yield f"**It claims.** {words(headline['says'])}"
            yield f"**We find.** {words(headline['true'])} *{_source(paper, headline['id'])}.*"
        yield picture(f"../{file}", _caption(paper, file))
        yield words(_caption(paper, file))


def _caption(paper: Record, file: str) -> str:
    return str(next(figure["caption"] for figure in paper["figures"] if figure["file"] == file))


def _source(paper: Record, id: str, root: str = "../") -> str:
    """A claim's place in its paper, and its id as a link to its verdict."""
    where = next(claim["where"] for claim in paper["claims"] if claim["id"] == id)
    return f"{words(where)}, [{id}]({notebook(paper, id, root)})"


def examples(results: Sequence[Record], ids: str, verdict: str = "refuted") -> str:
    """A list of some claims, whose ids are given as one text, with a line for each paper.

    Each must have this verdict, and none may be a fault of our copy.
    """
    papers = {c["id"]: p for p in results for c in p["claims"] if _outcome(c) == verdict}
    if others := [id for id in ids.split() if id not in papers]:
        raise ValueError(f'{", ".join(others)} must have the verdict "{verdict}"')
    return "\n".join(
        f"- {author(paper)}: {'; '.join(_source(paper, id) for id in some)}."
        for paper, some in groupby(ids.split(), papers.__getitem__)
    )


def scoreboard(results: Sequence[Record]) -> str:
    """Two tables: all claims by verdict, and the refuted ones by impact."""
    groups = {f"[{author(p)}]({notebook(p)})": p["claims"] for p in results}
    groups["all"] = [claim for paper in results for claim in paper["claims"]]
    verdicts, impacts = [], []
    for name, claims in groups.items():
        count = Counter(map(_outcome, claims))
        numbers = [count[outcome] for outcome in (*VERDICTS, _OUR_FAULT)]
        verdicts.append([name, len(claims), *numbers, _distinct(claims)])
        refuted = [claim for claim in claims if _outcome(claim) == "refuted"]
        count = Counter(claim.get("impact") for claim in refuted)
        impacts.append([name, *(count[impact] for impact in _COUNTED), _distinct(refuted)])
    blocks = [
        "Here are all claims by [verdict](../docs/glossary.md#verdicts). The last column leaves "
        "out those that repeat another. The counts say how much a reader must check, and are no "
        "ranking of the papers.",
        table(["paper", "claims", *VERDICTS, "faults of our copy", "distinct claims"], verdicts),
        "And here are the refuted claims by [impact](../docs/glossary.md#impact). Claims that stem "
        "from one mistake count as one distinct mistake.",
        table(["paper", *_COUNTED, "distinct mistakes"], impacts),
        "\n".join(f"- `{impact}`: {IMPACTS[impact]}." for impact in _COUNTED),
    ]
    if bare := [c["id"] for c in groups["all"] if c["verdict"] == "refuted" and "impact" not in c]:
        blocks.append(f"The results files give no impact for {words(', '.join(bare))}.")
    return "\n\n".join(blocks)


def _outcome(claim: Record) -> str:
    """A claim's verdict, unless it is refuted only through a fault of our copy."""
    return _OUR_FAULT if claim.get("impact") == _OUR_FAULT else str(claim["verdict"])


def _distinct(claims: Iterable[Record]) -> int:
    """Count the claims, with those that follow from one claim counted as that claim."""
    return len({claim.get("follows", claim["id"]) for claim in claims})


def updated_readme(text: str, results: Sequence[Record]) -> str:
    """A README with its marked section written anew. One without that section is unchanged."""
    before, begins, rest = text.partition(_BEGIN)
    _, ends, after = rest.partition(_END)
    if not (begins and ends):
        return text
    rows = [
        [
            f"**{author(paper)}**, {_source(paper, headline['id'], root='')}",
            words(headline["says"]),
            words(headline["true"]),
            picture(headline["figure"], _caption(paper, headline["figure"]), _README_PICTURE_WIDTH),
        ]
        for paper in results
        for headline in paper.get("headlines", ())
    ]
    findings = table(["Paper", "It claims", "We find", "Picture"], rows)
    return "\n\n".join([before + _BEGIN, counts(results), findings, _END + after])

"""An audit as a referee's report: one offline HTML page, and a LaTeX document."""

import base64
import unicodedata
from collections.abc import Iterator, Mapping

from predprey import display
from predprey.batch import html
from predprey.batch.counterexamples import Drawn
from predprey.claims.audit import Audit
from predprey.claims.ledger import Claim
from predprey.claims.read.forms import is_relational
from predprey.claims.report.box import box, key_facts
from predprey.claims.report.latex import cell, greek, to_latex
from predprey.model.typeset import markdown

_READING = (
    "A claim is about all positive parameters unless its sentence says otherwise. "
    "A proof covers all such parameters. Certified means exact or "
    "interval arithmetic at the values shown, and numerical means floating point, confirmed by a "
    "second method. A witness is a set of values that meets a claim's hypotheses but not its "
    "conclusion."
)
# The sections of a report in their order, each with the sentence that opens it.
_SECTIONS = {
    "False statements": "",
    "Wrong numbers": "",
    "Near misses": "These printed numbers are within 1% of the true ones, but their last digits "
    "are wrong.",
    "Undecided claims": "We could neither prove nor refute these, so they may well be true.",
    "Claims that hold": "",
}
_APPENDIX = "Notes on the claims file"
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\sloppy"""
# What pdflatex can set without further fonts, beside ASCII and letters with these accents.
_PLAIN_SIGNS = "–—‘’“”§¶°±×·ßæÆœŒøØłŁı"
_END_OF_LATIN = 0x180  # the first code point after Latin Extended-A, beyond which it sets no letter
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def page(audit: Audit, pictures: Mapping[str, Drawn]) -> str:
    """The verdicts in a table, the model, and then each claim in its box, false ones first."""
    escape, sections = display.escape, _sections(audit)
    rows = [
        f"| [{escape(c.title)}](#{c.anchor}) | {c.typeset_statement()} "
        f"| {c.marked_verdict.replace(' ', '&nbsp;')} |"
        for claims in sections.values()
        for c in claims
    ]
    table = ["| claim | statement | verdict |", "|:--|:--|:--|", *rows] if rows else []
    opening = [
        f"# Report on “{escape(audit.title)}”",
        *(f"<p>{escape(words)}</p>" for words in _introduction(audit)),
        "\n".join(table),
        "## The model",
        markdown(audit.model, with_notes=False),
        "\n".join(f"- {line.typeset()}" for line in audit.definitions()),
    ]
    blocks = [f'<div class="output">{html.typeset(block)}</div>' for block in opening]
    for heading, claims in sections.items():
        blocks.append(html.typeset(f"## {heading}\n\n{_SECTIONS[heading]}"))
        for claim in claims:
            blocks.append(html.typeset(box(claim)))
            if drawn := pictures.get(claim.id):
                png, caption = base64.b64encode(drawn.picture.png).decode(), drawn.picture.caption
                blocks += [html.image(png, caption), html.typeset(f"*{escape(caption)}*")]
    if audit.notes:
        notes = "".join(f"<p>{escape(note)}</p>" for note in audit.notes)
        blocks.append(f"<hr><details><summary>{_APPENDIX}</summary>{notes}</details>")
    return html.document(blocks, f"Report on {audit.title}")


def latex(audit: Audit, pictures: Mapping[str, Drawn]) -> str:
    """A document for pdflatex. Each claim is one paragraph that can be pasted into a review."""
    blocks = [rf"\section*{{Report on ``{cell(audit.title)}''}}", *map(cell, _introduction(audit))]
    blocks += [r"\subsection*{The model}", to_latex(audit.model)]
    blocks += [line.typeset(cell) for line in audit.definitions()]
    for heading, claims in _sections(audit).items():
        blocks += [rf"\subsection*{{{heading}}}", cell(_SECTIONS[heading])]
        for claim in claims:
            blocks.append("\\par\n".join(_paragraph(claim)))
            if drawn := pictures.get(claim.id):
                graphic = rf"\includegraphics[scale=0.8]{{{drawn.file}}}"
                caption = rf"{{\small {cell(drawn.picture.caption)}}}"
                blocks.append(f"\\begin{{center}}\n{graphic}\\\\*\n{caption}\n\\end{{center}}")
    if audit.notes:  # on a page of their own, which need not be sent
        blocks += [rf"\clearpage\subsection*{{{_APPENDIX}}}", *map(cell, audit.notes)]
    body = greek("\n\n".join(filter(None, blocks)))
    # A character that pdflatex lacks stays in the text, and is set as its code point.
    missing = (
        rf"\ifdefined\DeclareUnicodeCharacter\DeclareUnicodeCharacter{{{code}}}{{\mbox{{[U+{code}]}}}}\fi"
        for code in (f"{ord(c):04X}" for c in sorted(set(body)) if not _is_plain(c))
    )
    return "\n".join([_PREAMBLE, *missing, r"\begin{document}", body, r"\end{document}", ""])


def _introduction(audit: Audit) -> Iterator[str]:
    """Yield the paragraphs under the title, as plain text."""
    if audit.citation not in ("", audit.title):
        yield audit.citation
    yield f"{audit.summary()} {audit.changed_values()}".strip()
    if not_judged := [claim.title for claim in audit if claim.id in audit.failed]:
        yield f"These claims were not checked, and are left out below: {'; '.join(not_judged)}."
    yield _READING
    if any(claim.script for claim in audit):
        yield (
            f"The notebook {audit.name}.ipynb has short Python scripts that check the verdicts. "
            "They need only sympy, mpmath, numpy and scipy."
        )


def _sections(audit: Audit) -> dict[str, list[Claim]]:
    """The judged claims under their headings. Claims about all parameters come first in each."""
    judged = [claim for claim in audit if claim.id not in audit.failed]
    judged.sort(key=lambda claim: claim.finding.verdict == "refuted" and not _is_theorem(claim))
    sections = {name: [c for c in judged if _heading(c) == name] for name in _SECTIONS}
    return {heading: claims for heading, claims in sections.items() if claims}


def _is_theorem(claim: Claim) -> bool:
    """Whether a claim says how the model behaves over a range of parameters."""
    if claim.theorem is None or not claim.theorem.signs:
        return False
    return not is_relational(claim.theorem.claim)


def _heading(claim: Claim) -> str:
    """The section to which a claim belongs."""
    if claim.finding.holds:
        return "Claims that hold"
    if claim.finding.verdict != "refuted":
        return "Undecided claims"
    if claim.is_near_miss:
        return "Near misses"
    return "Wrong numbers" if "printed" in claim.finding.witness else "False statements"


def _paragraph(claim: Claim) -> Iterator[str]:
    """Yield the lines of LaTeX for one claim: statement, verdict, facts and any correction."""
    finding = claim.finding
    yield rf"\medskip\textbf{{{cell(claim.title)}.}} {claim.typeset_statement(cell)}"
    evidence = f" ({finding.evidence})" if finding.evidence else ""
    verdict = "Near miss" if claim.is_near_miss else finding.verdict.capitalize()
    yield rf"\textit{{{verdict}}}{evidence}. {cell(finding.reason)}"
    yield from (fact.written(cell, cell) for fact in key_facts(claim))
    if claim.corrected is not None:
        correction = claim.typeset_correction(cell)
        yield rf"\textit{{Correction}} ({claim.corrected.evidence}). {correction}"
    if claim.remark:
        yield rf"\textit{{Remark.}} {cell(claim.remark)}"


def _is_plain(character: str) -> bool:
    """Whether pdflatex can set a character without further fonts."""
    base, *marks = list(unicodedata.normalize("NFD", character))
    is_latin = base.isascii() and ord(character) < _END_OF_LATIN
    is_accented = is_latin and all(mark in _ACCENTS for mark in marks)
    return is_accented or character in _PLAIN_SIGNS

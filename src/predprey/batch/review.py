"""An audit as a referee's report: one offline HTML page, and a LaTeX document."""

import base64
import unicodedata
from collections.abc import Iterator, Mapping

from predprey import display
from predprey.batch import html
from predprey.batch.counterexamples import Drawn
from predprey.claims.audit import Audit
from predprey.claims.ledger import Claim
from predprey.claims.report.box import box, key_facts
from predprey.claims.report.latex import cell, greek, to_latex
from predprey.model.typeset import markdown

_READING = (
    "A claim is about all positive parameters unless its sentence says otherwise. "
    "A proof covers all such parameters. Certified means exact or "
    "interval arithmetic at the values shown, and numerical means floating point, confirmed by a "
    "second method. An undecided claim is neither proved nor refuted."
)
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
    """The findings in a table, the model, and then each claim in its box."""
    escape, heading = display.escape, audit.citation or audit.name
    rows = [
        f"| [{escape(c.title)}](#claim-{i}) | {c.typeset_statement()} "
        f"| {c.marked_verdict.replace(' ', '&nbsp;')} |"
        for i, c in enumerate(audit, 1)
    ]
    opening = [
        "# Audit",
        f"**{escape(heading)}**",
        f"{audit.summary()} {escape(audit.changed_values())}".strip(),
        "\n".join(["| claim | statement | verdict |", "|:--|:--|:--|", *rows]),
        _READING,
        *(f"Note: {escape(note)}" for note in audit.notes),
        "## The model",
        markdown(audit.model),
        "\n".join(f"- {line.typeset()}" for line in audit.definitions()),
        "## The claims",
    ]
    blocks = [f'<div class="output">{html.typeset(block)}</div>' for block in opening]
    for i, claim in enumerate(audit, 1):
        kind = f'class="output {claim.finding.verdict}" id="claim-{i}"'
        blocks.append(f"<div {kind}>{html.typeset(box(claim))}</div>")
        if drawn := pictures.get(claim.id):
            png, caption = base64.b64encode(drawn.picture.png).decode(), drawn.picture.caption
            blocks += [html.image(png, caption), html.typeset(f"*{escape(caption)}*")]
    return html.document(blocks, f"Audit: {heading}")


def latex(audit: Audit, pictures: Mapping[str, Drawn]) -> str:
    """A document for pdflatex. Each claim is one paragraph that can be pasted into a review."""
    blocks = [r"\section*{Audit}", rf"\textbf{{{cell(audit.citation or audit.name)}}}"]
    blocks.append(f"{audit.summary()} {cell(audit.changed_values())} {_READING}")
    blocks += [f"Note: {cell(note)}" for note in audit.notes]
    blocks += [r"\subsection*{The model}", to_latex(audit.model)]
    blocks += [line.typeset(cell) for line in audit.definitions()]
    blocks.append(r"\subsection*{The claims}")
    for claim in audit:
        blocks.append("\\par\n".join(_paragraph(claim)))
        if drawn := pictures.get(claim.id):
            graphic = rf"\includegraphics[scale=0.8]{{{drawn.file}}}"
            caption = rf"{{\small {cell(drawn.picture.caption)}}}"
            blocks.append(f"\\begin{{center}}\n{graphic}\\\\*\n{caption}\n\\end{{center}}")
    body = greek("\n\n".join(blocks))
    # A character that pdflatex lacks stays in the text, and is set as its code point.
    missing = (
        rf"\ifdefined\DeclareUnicodeCharacter\DeclareUnicodeCharacter{{{code}}}{{\mbox{{[U+{code}]}}}}\fi"
        for code in (f"{ord(c):04X}" for c in sorted(set(body)) if not _is_plain(c))
    )
    return "\n".join([_PREAMBLE, *missing, r"\begin{document}", body, r"\end{document}", ""])


def _paragraph(claim: Claim) -> Iterator[str]:
    """Yield the lines of LaTeX for one claim: statement, verdict, facts and any correction."""
    finding = claim.finding
    yield rf"\medskip\textbf{{{cell(claim.title)}.}} {claim.typeset_statement(cell)}"
    evidence = f" ({finding.evidence})" if finding.evidence else ""
    yield rf"\textit{{{finding.verdict.capitalize()}}}{evidence}. {cell(finding.reason)}"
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

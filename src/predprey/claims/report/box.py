"""A judged claim as a box: the statement, the verdict and what settles it, with its script folded.

The box is Markdown inside an HTML quotation. JupyterLab and Sphinx show its colours, and GitHub,
which removes all styles, still shows a quotation.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import sympy

from predprey import display, line_breaks
from predprey.claims.report.record import ClaimRecord
from predprey.finding import Finding
from predprey.scripts.sheet import Script

_MOST_FACTS = 4  # in one box; the script has the rest
_WIDEST_FACT = 3 * line_breaks.PAGE_WIDTH  # a longer formula would make nothing plain
# Red, green and blue, from a palette that colour-blind readers can tell apart.
_COLOURS = {"holds": "0, 158, 115", "refuted": "213, 94, 0", "near-miss": "230, 159, 0"}
_GREY = "140, 140, 140"
# The background is nearly transparent, so that it suits a light and a dark theme.
_STYLE = (
    "margin: 0.8em 0; padding: 0.5em 1em; color: inherit; overflow-x: auto; "
    "border-left: 5px solid rgb({0}); background-color: rgba({0}, 0.07)"
)


class Fact(NamedTuple):
    """A sentence that settles a claim, as pairs of words and the formula or values after them."""

    steps: tuple[tuple[str, Any], ...]

    @staticmethod
    def labelled(label: str, value: Any) -> "Fact":
        """The fact that reads "label: value"."""
        return Fact(((f"{label}:", value),))

    def written(self, prose: Callable[[str], str], formula: Callable[[Any], str]) -> str:
        """The fact as one line, in the format that the two functions write."""
        return " ".join(
            prose(words) if value is None else f"{prose(words)} {formula(value)}"
            for words, value in self.steps
        )

    @property
    def is_readable(self) -> bool:
        """Whether each of its formulas is short enough to be read in a box."""
        return all(_fits(value) for _, value in self.steps)


def key_facts(claim: ClaimRecord) -> list[Fact]:
    """The witness of a refuted claim, and the key formulas of its script."""
    finding = claim.finding
    # The reason has already compared the printed number with the true one.
    witness = {k: v for k, v in finding.witness.items() if k not in ("printed", "true")}
    has_witness = finding.verdict == "refuted" and bool(witness)
    facts: list[Fact] = []
    for words, value in claim.workings.shown if claim.workings else ():
        if has_witness and isinstance(value, Mapping):  # it is the witness again
            continue
        earlier = facts.pop().steps if facts and words[:1].islower() else ()
        facts.append(Fact((*earlier, (words, value))))
    if not facts and finding.holds:
        details = finding.details.items()
        facts = [Fact.labelled(label, value) for label, value in details if _is_formula(value)]
    distinct = {fact.written(str, display.text): fact for fact in facts if fact.is_readable}
    facts = list(distinct.values())[:_MOST_FACTS]
    if has_witness:
        label = "Values" if "printed" in finding.witness else "Witness"
        facts.insert(0, Fact.labelled(label, witness))
    return facts


def _is_formula(value: Any) -> bool:
    parts = value if isinstance(value, tuple) else (value,)
    return bool(parts) and all(isinstance(part, sympy.Basic) for part in parts)


def _fits(value: Any) -> bool:
    """Whether a value is short enough to be read in a box."""
    if isinstance(value, list | tuple):
        return all(map(_fits, value))
    if not isinstance(value, sympy.Basic | sympy.MatrixBase):
        return True
    return line_breaks.width(display.latex(value)) <= _WIDEST_FACT


def box(claim: ClaimRecord, note: str = "") -> str:
    """A claim as Markdown, for a notebook or a page. A `note` stands at its top."""
    prose, finding = display.prose, claim.finding
    evidence = f" ({finding.evidence_label})" if finding.evidence else ""
    blocks = [f"*{prose(note)}*"] if note else []
    blocks.append(f"**{prose(claim.title)}.** {claim.typeset_statement()}")
    blocks.append(f"**{claim.marked_verdict}**{evidence}. {prose(finding.reason)}")
    blocks += [fact.written(prose, display.markdown) for fact in key_facts(claim)]
    if claim.corrected is not None:
        heading = f"**Correction** ({claim.corrected.evidence_label})."
        blocks.append(f"{heading} {claim.typeset_correction()}")
    if claim.impact or claim.comment:
        label = f"**Impact: {claim.impact}.**" if claim.impact else "**Remark.**"
        blocks.append(f"{label} {prose(claim.comment)}")
    if claim.workings:
        blocks += _folded_script("the verdict", claim.workings)
    else:
        blocks += _folded_checks(finding)
    if claim.correction_workings:
        blocks += _folded_script("the correction", claim.correction_workings)
    return "\n\n".join([_opening_tag(claim), *blocks, "</blockquote>"])


def _opening_tag(claim: ClaimRecord) -> str:
    """The tag that gives a box its anchor, its classes and its colour."""
    classes = ["claim", claim.finding.verdict.replace(" ", "-")]
    if claim.is_near_miss:
        classes.append("near-miss")
    style = _STYLE.format(_COLOURS.get(classes[-1], _GREY))
    return f'<blockquote id="{claim.anchor}" class="{" ".join(classes)}" style="{style}">'


def _folded(summary: str, content: str) -> list[str]:
    return [f"<details><summary>{summary}</summary>", content, "</details>"]


def _folded_script(subject: str, script: Script) -> list[str]:
    """A script as a block of code, under a line that says whether it checks every step."""
    summary = f"Python script that checks {subject}"
    if not script.self_contained:
        summary += " (not self-contained: it takes a marked step on trust)"
    # The fence is longer than any run of backticks in the script, so that nothing can close it.
    fence = "```" + max(re.findall("`+", script.text), key=len, default="")
    return _folded(summary, f"{fence}python\n{script.text}{fence}")


def _folded_checks(finding: Finding) -> list[str]:
    """What was checked for a claim that has no script, as a flat list."""
    items = "\n".join(f"- {item}" for item in _checks(finding))
    if finding.verdict in ("holds", "refuted"):
        missing = "No script was written for this verdict"
        return _folded(f"{missing}. What was checked", items) if items else [f"*{missing}.*"]
    return _folded("What was tried", items) if items else []


def _checks(finding: Finding) -> Iterator[str]:
    for label, value in finding.details.items():
        if _fits(value):
            yield f"{display.labelled(label)}: {display.markdown(value)}"
    for label, part in finding.parts.items():
        verdict = display.marked(part.verdict)
        yield f"{display.labelled(label)}: {verdict}. {display.prose(part.reason)}"

"""One judged claim as it is stored: its statement, its verdict and any correction."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from predprey import display
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.notation import Notation
from predprey.claims.report.definitions import definitions
from predprey.claims.report.wording import sentence
from predprey.claims.scripts.whole import script_of
from predprey.finding import Finding
from predprey.scripts.sheet import Script

# The largest relative error of a near miss, by the claim's impact. Without one it must be so small
# that it cannot change what a reader concludes. Of a slip, somebody has judged that it does not.
_NEAR_MISS = {None: 0.01, "slip": 0.05}


@dataclass(frozen=True)
class ClaimRecord:
    """A statement, what we found, and for a false one the correction with its own check.

    Attributes
    ----------
    id, where, statement : str
        The claim's name, its place in the paper, and its sentence.
    finding : Finding
        The verdict and its evidence.
    correction : str
        What is true in place of a refuted claim; empty if nothing was established.
    corrected : Finding or None
        The finding that shows the correction to be true.
    impact : str or None
        How much a refuted claim matters. This is a judgement, not a computation.
    follows : str or None
        The id of a claim whose mistake or result this one repeats, so that the two count once.
    remark : str
        A comment for the reader.
    theorem, corrected_theorem : Theorem or None
        The formal statements, if the claim was written in the forms of a claims file.
    read : bool
        False for a claim of a claims file that could not be read, and so is undecided.
    notation : Notation or None
        The model that the claim is about, with the paper's abbreviations and points.
    script, correction_script : str or None
        Python source that checks the verdict, or the correction, without predprey. It is None if
        the claim is not decided, or if no step of it can be checked so.
    """

    id: str
    where: str
    statement: str
    finding: Finding
    correction: str = ""
    corrected: Finding | None = None
    impact: str | None = None
    follows: str | None = None
    remark: str = ""
    theorem: Theorem | None = field(default=None, repr=False, compare=False)
    corrected_theorem: Theorem | None = field(default=None, repr=False, compare=False)
    read: bool = field(default=True, repr=False)
    notation: Notation | None = field(default=None, repr=False, compare=False)

    @property
    def correction_in_full(self) -> str:
        """The correction as printed, with a note if its threshold is that of the linearisation."""
        return str(sentence(self.corrected_theorem)) if self.corrected_theorem else self.correction

    @cached_property
    def workings(self) -> Script | None:
        """The script of the verdict, with its key formulas and whether it is self-contained."""
        verdict = "holds" if self.finding.holds else "is false"
        name = f"Claim {self.id} ({self.where})" if self.where else f"Claim {self.id}"
        return self._script_of(self.finding, f"{name} {verdict}: {self.statement}")

    @cached_property
    def correction_workings(self) -> Script | None:
        """The same as `workings`, for the correction."""
        if self.corrected is None:
            return None
        return self._script_of(
            self.corrected, f"The correction of claim {self.id}: {self.correction}"
        )

    def _script_of(self, finding: Finding, heading: str) -> Script | None:
        """A finding's script. That of a formal statement types in its model by itself."""
        model = self.notation.model if self.notation and not self.theorem else None
        return script_of(finding, heading, model)

    @property
    def script(self) -> str | None:
        """Python source that checks the verdict with sympy, mpmath, numpy and scipy alone."""
        return self.workings.text if self.workings else None

    @property
    def correction_script(self) -> str | None:
        """Python source that checks the correction."""
        return self.correction_workings.text if self.correction_workings else None

    @property
    def comment(self) -> str:
        """The remark, and which claim this one counts with."""
        return comment(self.remark, self.follows)

    @property
    def title(self) -> str:
        """The id, with the place in the paper."""
        return f"{self.id}, {self.where}" if self.where else self.id

    @property
    def marked_verdict(self) -> str:
        """The verdict with its mark. A claim that was not read is told from an undecided one."""
        if self.is_near_miss:
            return "≈ near miss"
        return display.marked(self.finding.verdict) if self.read else "not read"

    @property
    def is_near_miss(self) -> bool:
        """Whether the claim is refuted only by printed numbers that are close to the truth."""
        return self.impact in _NEAR_MISS and _is_near_miss(self.finding, _NEAR_MISS[self.impact])

    @property
    def anchor(self) -> str:
        """The name of the claim's box in a web page, such as claim-SH-12."""
        return "claim-" + re.sub(r"[^A-Za-z0-9.-]", lambda sign: f"_{ord(sign[0]):x}_", self.id)

    def typeset_statement(self, escape: Callable[[str], str] = display.escape) -> str:
        """The statement in Markdown with LaTeX. `escape` makes plain words literal."""
        return _typeset(self.theorem, self.statement, escape)

    def typeset_correction(self, escape: Callable[[str], str] = display.escape) -> str:
        """The correction in Markdown with LaTeX. `escape` makes plain words literal."""
        return _typeset(self.corrected_theorem, self.correction, escape)

    def to_dict(self) -> dict[str, Any]:
        """The claim as JSON data, without the keys that would be empty."""
        head = {"id": self.id, "where": self.where, "statement": self.statement}
        optional: dict[str, Any] = {"impact": self.impact, "follows": self.follows}
        optional |= {"remark": self.remark, "near_miss": self.is_near_miss}
        if self.theorem is not None:
            head["typeset"] = self.typeset_statement()
            used = definitions([t for t in (self.theorem, self.corrected_theorem) if t])
            optional["definitions"] = "; ".join(line.typeset() for line in used)
        if self.corrected is not None:
            correction = {"statement": self.correction_in_full} | self.corrected.to_dict()
            if self.theorem is not None:
                correction["typeset"] = self.typeset_correction()
            optional["correction"] = correction | _script_data(self.correction_workings)
        record = head | self.finding.to_dict()
        record |= {key: value for key, value in optional.items() if value}
        if self.finding.verdict in ("holds", "refuted"):
            record |= _script_data(self.workings)
        if not self.read:
            record["read"] = False
        return record


def _is_near_miss(finding: Finding, tolerance: float) -> bool:
    """Whether all that is false in a finding is the last digits of some printed numbers."""
    if finding.verdict != "refuted":
        return False
    if failed := [part for part in finding.parts.values() if part.verdict == "refuted"]:
        return all(_is_near_miss(part, tolerance) for part in failed)
    try:
        printed, true = (float(finding.witness[key]) for key in ("printed", "true"))
    except (KeyError, TypeError, ValueError):  # it is not about a printed number
        return False
    return abs(printed - true) <= tolerance * abs(true)


def _script_data(script: Script | None) -> dict[str, Any]:
    """The keys that a results file has for the script of a decided claim."""
    if script is None:
        return {"self_contained": False}
    return {"self_contained": script.self_contained, "script": script.text}


def comment(remark: str, follows: str | None) -> str:
    """What a table of verdicts says beside one."""
    return f"{remark} Counts once with {follows}.".strip() if follows else remark


def _typeset(theorem: Theorem | None, words: str, escape: Callable[[str], str]) -> str:
    return sentence(theorem).typeset(escape) if theorem else display.prose(words, escape)

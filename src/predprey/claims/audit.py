"""The ledger of a claims file: every claim judged, in the file's order."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from predprey import display, progress, tracing
from predprey.claims.ledger import Claim, Ledger
from predprey.claims.read.files import ClaimsFile, Entry
from predprey.claims.report.box import box, key_facts
from predprey.claims.report.wording import Sentence, definitions
from predprey.errors import InputError, PredPreyError
from predprey.finding import Finding

logger = logging.getLogger(__name__)
_ERROR_CHARACTERS = 200  # of an unexpected error's message, which may hold a huge formula
# For the summary: how to say each outcome of one claim, and of several.
_VERBS = {
    "holds": ("holds", "hold"),
    "refuted": ("is refuted", "are refuted"),
    "undecided": ("is undecided", "are undecided"),
    "not read": ("was not read", "were not read"),
}


class Audit(Ledger):
    """The verdicts on a claims file. `notes` name the claims that could not be read."""

    def __init__(
        self, source: ClaimsFile, changes: Mapping[str, Any], out: str | PathLike[str] | None = None
    ) -> None:
        name = re.sub(r"^\W|[^\w.-]", "_", source.name) or "claims"
        super().__init__(name, source.citation, out=out, changes=changes)
        self.model, self.notes = source.model.set(changes), list(source.notes)
        self.title = source.title or source.model.name or source.name
        self.failed: list[str] = []  # the ids of the claims that could not be read or judged
        self.about(self.model, let=source.let, points=source.points)

    def __iter__(self) -> Iterator[Claim]:
        return iter(self.claims.values())

    def __len__(self) -> int:
        return len(self.claims)

    def _ordered(self) -> list[Claim]:
        """The claims in the order of their file, and not of their ids."""
        return list(self)

    def judge(self, entries: tuple[Entry, ...]) -> None:
        """Record a verdict on each entry. One that cannot be judged is undecided, and says why."""
        with progress.bar(len(entries), "claims", "claim") as bar:
            for entry in entries:
                with tracing.step(logger, f"claim {entry.id}"):
                    self._judge_one(entry)
                bar.update()

    def _judge_one(self, entry: Entry) -> None:
        where, remark = entry.words("where"), entry.words("remark")
        try:
            self.claim(entry.id, where, **entry.arguments(), remark=remark)
        except Exception as error:  # even a bug of ours must not cost the other verdicts
            was_read = not isinstance(error, InputError)
            logger.debug("Claim %s failed: %s", entry.id, error, exc_info=was_read)
            cause = f"{'judged' if was_read else 'read'}: {_cause(error)}"
            finding = Finding("undecided", None, f"Not {cause}")
            claim = self.check(entry.id, where, entry.words("claim"), finding, remark=remark)
            self.claims[entry.id] = replace(claim, read=was_read)
            self.failed.append(entry.id)
            self.notes.append(f"Claim {entry.id} was not {cause}")

    @property
    def unread(self) -> list[str]:
        """The ids of the claims that could not be read."""
        return [claim.id for claim in self if not claim.read]

    def moved_to(self, out: str | PathLike[str]) -> None:
        """Note that the files have left their scratch folder."""
        self._out = Path(out)

    def summary(self) -> str:
        """How many claims have each verdict. Those that were not read are counted apart."""
        counts = Counter[str](claim.finding.verdict if claim.read else "not read" for claim in self)
        parts = [
            f"{counts[outcome]} {one if counts[outcome] == 1 else several}"
            for outcome, (one, several) in _VERBS.items()
            if counts[outcome]
        ]
        if near_misses := sum(claim.is_near_miss for claim in self):
            refuted = next(i for i, part in enumerate(parts) if part.endswith("refuted"))
            parts[refuted] += f" ({near_misses} only by a near miss in a printed number)"
        return f"Of {len(self)} {'claim' if len(self) == 1 else 'claims'}: {', '.join(parts)}."

    def changed_values(self) -> str:
        """The sentence that says which values differ from the model file's; empty if none does."""
        if not self.changes:
            return ""
        return f"The model's values are those of its file, but for {display.text(self.changes)}."

    def definitions(self) -> list[Sentence]:
        """The points and abbreviations that the judged claims use."""
        return definitions([claim.theorem for claim in self if claim.theorem])

    def to_dict(self) -> dict[str, Any]:
        """The content of the results file."""
        return super().to_dict() | {"title": self.title, "notes": list(self.notes)}

    def __str__(self) -> str:
        # The note on a claim that was not judged would repeat what stands under that claim.
        repeated = tuple(f"Claim {claim.id} was not" for claim in self)
        notes = [note for note in self.notes if not note.startswith(repeated)]
        blocks = [
            self.citation,
            self.changed_values(),
            *map(_text, self),
            "\n".join([self.summary(), *notes]),
        ]
        if self._out:
            stem = self._out / self.name
            blocks.append(f"Wrote {stem}.html, .tex and .ipynb, the results and the figures.")
        return "\n\n".join(filter(None, blocks))

    def _repr_markdown_(self) -> str:
        return "\n\n".join([self.summary(), *map(box, self)])


def _cause(error: Exception) -> str:
    """An error as one printable sentence. One that we did not foresee is called a bug."""
    message = "".join(c if c.isprintable() else " " for c in str(error)).rstrip(".")
    if isinstance(error, PredPreyError):
        return f"{message}."
    return f"predprey has a bug here ({type(error).__name__}: {message[:_ERROR_CHARACTERS]})."


def _text(claim: Claim) -> str:
    """A judged claim as plain text, wrapped for a terminal."""
    finding = claim.finding
    evidence = f" ({finding.evidence})" if finding.evidence else ""
    verdict = "near miss" if claim.is_near_miss else finding.verdict
    lines = [f"{verdict}{evidence}: {_plain(finding.reason)}" if claim.read else finding.reason]
    lines += [fact.written(_plain, display.text) for fact in key_facts(claim)]
    if claim.corrected is not None:
        lines.append(f"Correction ({claim.corrected.evidence}): {claim.correction_in_full}")
    if claim.remark:
        lines.append(f"Remark: {claim.remark}")
    rows = [f"{claim.title}. {claim.statement}", *(f"    {line}" for line in lines)]
    return "\n".join(display.wrapped(row, " " * 6) for row in rows)


def _plain(words: str) -> str:
    """A sentence without the backticks that mark its formulas for typesetting."""
    return words.replace("`", "")

"""The ledger of a claims file: every claim judged, in the file's order."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from predprey import display, machine, progress
from predprey.claims.entries import crashed, entry_verdict
from predprey.claims.ledger import Claim, Ledger
from predprey.claims.read.files import ClaimsFile
from predprey.claims.report.box import box, key_facts
from predprey.claims.report.definitions import definitions
from predprey.claims.report.pieces import Sentence
from predprey.errors import InputError
from predprey.runtime import task_pool

logger = logging.getLogger(__name__)
_CLAIMS_PER_WORKER = 3  # fewer would not repay the two seconds that a worker takes to start
# For the summary: how to say each outcome of one claim, and of several.
_VERBS = {
    "holds": ("holds", "hold"),
    "refuted": ("is refuted", "are refuted"),
    "undecided": ("is undecided", "are undecided"),
    "not read": ("was not read", "were not read"),
}


class Audit(Ledger):
    """The verdicts on a claims file. `effort` multiplies the length of each search."""

    def __init__(
        self,
        source: ClaimsFile,
        changes: Mapping[str, Any],
        effort: int = 1,
    ) -> None:
        name = re.sub(r"^\W|[^\w.-]", "_", source.name) or "claims"
        super().__init__(name, source.citation, changes=changes)
        self.model, self.notes = source.model.set(changes), list(source.notes)
        self.title = source.title or source.model.name or source.name
        self.ids = [entry.id for entry in source.entries]
        self.failed: list[str] = []  # the ids of the claims that could not be read or judged
        self._source, self._effort = source, _at_least_one(effort, "effort")
        self.about(self.model, let=source.let, points=source.points)

    def __iter__(self) -> Iterator[Claim]:
        return iter(self.claims.values())

    def __len__(self) -> int:
        return len(self.claims)

    def _ordered(self) -> list[Claim]:
        """The claims in the order of their file, and not of their ids."""
        return list(self)

    def judge(self, jobs: int | None, on_verdict: Callable[["Audit", str], None]) -> None:
        """Record a verdict on each claim, `jobs` at a time, and pass on its id when it is ready."""
        entries, tables = self._source.entries, (self._source.let, self._source.points)
        calls = [
            partial(entry_verdict, self.model, *tables, entry, self._effort, entries[:position])
            for position, entry in enumerate(entries)
        ]
        notes = {}
        try:
            with (
                progress.bar(len(entries), "claims", "claim") as bar,
                closing(task_pool.results(calls, _workers(jobs, len(calls)))) as results,
            ):
                for position, result in results:
                    if isinstance(result, task_pool.Crash):
                        result = crashed(entries[position], result.status)
                    claim, notes[position] = result
                    if notes[position]:  # it has no verdict, but is about this model all the same
                        claim = replace(claim, notation=self._notation)
                    self.claims[claim.id] = claim
                    on_verdict(self, claim.id)
                    bar.update()
        finally:  # also after Ctrl-C, put what there is into the file's order
            self.claims = {id: self.claims[id] for id in self.ids if id in self.claims}
            failed = [position for position in sorted(notes) if notes[position]]
            self.failed = [self.ids[position] for position in failed]
            self.notes += [notes[position] for position in failed]

    @property
    def unread(self) -> list[str]:
        """The ids of the claims that could not be read."""
        return [claim.id for claim in self if not claim.read]

    def set_folder(self, out: str | PathLike[str] | None) -> None:
        """Set the folder to which `save` writes, and which the printed audit names."""
        self._out = None if out is None else Path(out)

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
        theorems = (t for claim in self for t in (claim.theorem, claim.corrected_theorem))
        return definitions([t for t in theorems if t])

    def _results_of(self, claims: Iterable[Claim]) -> dict[str, Any]:
        """The content of a results file that has these claims."""
        return super()._results_of(claims) | {"title": self.title, "notes": list(self.notes)}

    def results_for(self, claim: Claim) -> dict[str, Any]:
        """The content of the results file, as it would be with only this claim."""
        return self._results_of([claim])

    def opening(self) -> str:
        """What the printed audit has before its first claim."""
        return "\n\n".join(filter(None, [self.citation, self.changed_values()]))

    @staticmethod
    def brief(claim: Claim) -> str:
        """A claim's id and verdict, on one line."""
        return f"{claim.title}: {_verdict(claim)}"

    @staticmethod
    def text_of(claim: Claim) -> str:
        """A judged claim as plain text, wrapped for a terminal."""
        reason = claim.finding.reason
        lines = [f"{_verdict(claim)}: {_plain(reason)}" if claim.read else reason]
        lines += [fact.written(_plain, display.text) for fact in key_facts(claim)]
        if claim.corrected is not None:
            lines.append(f"Correction ({claim.corrected.evidence}): {claim.correction_in_full}")
        if claim.remark:
            lines.append(f"Remark: {_plain(claim.remark)}")
        rows = [f"{claim.title}. {claim.statement}", *(f"    {line}" for line in lines)]
        return "\n".join(display.wrapped(row, " " * 6) for row in rows)

    def __str__(self) -> str:
        # The note on a claim that was not judged would repeat what stands under that claim.
        repeated = tuple(f"Claim {id} was not" for id in self.failed)
        notes = [note for note in self.notes if not note.startswith(repeated)]
        blocks = [self.opening(), *map(self.text_of, self), "\n".join([self.summary(), *notes])]
        if self._out:
            stem = self._out / self.name
            blocks.append(f"Wrote {stem}.html, .tex and .ipynb, the results and the figures.")
        return "\n\n".join(filter(None, blocks))

    def _repr_markdown_(self) -> str:
        return "\n\n".join([self.summary(), *map(box, self)])


def _at_least_one(count: Any, name: str) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, and not {count!r}")
    return int(count)


def _workers(jobs: int | None, claims: int) -> int:
    """How many processes should judge so many claims."""
    if jobs is None:
        jobs = min(machine.cores(), claims // _CLAIMS_PER_WORKER) or 1
    jobs = _at_least_one(jobs, "jobs")
    # The trace of --verbose is that of this process, and tells of one claim at a time.
    return 1 if logger.isEnabledFor(logging.INFO) else jobs


def _verdict(claim: Claim) -> str:
    """A claim's verdict with its evidence, as in "holds (proof)"."""
    if not claim.read:
        return "not read"
    verdict = "near miss" if claim.is_near_miss else claim.finding.verdict
    return f"{verdict} ({claim.finding.evidence})" if claim.finding.evidence else verdict


def _plain(words: str) -> str:
    """A sentence without the backticks that mark its formulas for typesetting."""
    return words.replace("`", "")

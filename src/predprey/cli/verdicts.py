"""Print an audit's verdicts while it runs, and keep the finished ones if it is interrupted."""

import json
import sys
import time
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from predprey.claims.audit import Audit

# A verdict that waits behind a claim which has run this long is named on standard error at once.
_PATIENCE_SECONDS = 3.0


class Verdict(NamedTuple):
    """One judged claim, in the forms in which the command may print it."""

    position: int  # in the claims file
    total: int  # of the claims in that file
    opening: str  # what the printed audit has before its first claim
    text: str
    brief: str
    results: dict[str, Any]  # the results file of an audit of this claim alone

    @staticmethod
    def of(audit: "Audit", id: str) -> "Verdict":
        """The verdict on the claim with this id."""
        claim, ids = audit.claims[id], audit.ids
        texts = audit.opening(), audit.text_of(claim), audit.brief(claim)
        return Verdict(ids.index(id), len(ids), *texts, audit.results_for(claim))


class VerdictPrinter:
    """Prints verdicts in the order of their file, so the output is the same on any machine.

    JSON can only be printed whole, so with `as_json` it prints nothing until it is interrupted.
    """

    def __init__(self, as_json: bool, is_watched: bool) -> None:
        self._printed = ""  # which is the beginning of the whole audit's text
        self._as_json, self._is_watched = as_json, is_watched
        self._verdicts: dict[int, Verdict] = {}
        self._next = 0
        self._last_printed = time.monotonic()

    def receive(self, verdict: Verdict) -> None:
        """Take a verdict, and print all that no longer wait for an earlier one."""
        self._verdicts[verdict.position] = verdict
        is_held_up = time.monotonic() - self._last_printed > _PATIENCE_SECONDS
        is_waiting = self._as_json or (verdict.position != self._next and is_held_up)
        if is_waiting and self._is_watched:
            print(verdict.brief, file=sys.stderr, flush=True)
        while not self._as_json and self._next in self._verdicts:
            self._next += 1
            self._print(self._verdicts[self._next - 1])

    def rest_of(self, whole: str) -> str:
        """Return what is left to print of a command's output. The printer's work is then done."""
        self._verdicts.clear()
        return whole.removeprefix(self._printed)

    def interrupted(self) -> None:
        """Print the finished verdicts that are still waiting, and say how many are missing."""
        finished = [self._verdicts[position] for position in sorted(self._verdicts)]
        if not finished:
            return
        note = f"Interrupted after {len(finished)} of {finished[0].total} claims."
        if self._as_json:
            claims = [claim for verdict in finished for claim in verdict.results["claims"]]
            results = finished[0].results
            changed = {"claims": claims, "notes": [*results["notes"], note], "interrupted": True}
            print(json.dumps(results | changed), flush=True)
            return
        for verdict in finished[self._next :]:
            self._print(verdict)
        print(note, flush=True)

    def _print(self, verdict: Verdict) -> None:
        opening = "" if self._printed else verdict.opening
        text = "".join(f"{block}\n\n" for block in (opening, verdict.text) if block)
        self._printed += text
        self._last_printed = time.monotonic()
        print(text, end="", flush=True)

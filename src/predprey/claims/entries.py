"""Judge one entry of a claims file. Each is judged on its own, so any process may do it."""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from predprey import tracing
from predprey.claims.ledger import Claim, Ledger
from predprey.claims.read.files import Entry
from predprey.errors import ComputationError, InputError, PredPreyError
from predprey.finding import Finding
from predprey.model.model import Model
from predprey.runtime import effort

logger = logging.getLogger(__name__)
_ERROR_CHARACTERS = 200  # of an unexpected error's message, which may hold a huge formula


class Outcome(NamedTuple):
    """A claim with its verdict, and a note if it could not be read or judged."""

    claim: Claim
    note: str = ""


class _AfterOthers(Ledger):
    """The ledger for one claim, which knows how the claims before it are stated."""

    def __init__(self, before: tuple[Entry, ...]) -> None:
        super().__init__("entry")
        for entry in before:
            with suppress(InputError):  # that entry's own verdict says what is wrong with it
                self._earlier += ((entry.id, entry.arguments()),)


def entry_verdict(
    model: Model, let: Any, points: Any, entry: Entry, factor: int, before: tuple[Entry, ...] = ()
) -> Outcome:
    """The verdict on an entry, at `factor` times the usual effort, with its scripts written.

    The entries `before` it may suggest lemmas. Their own verdicts are not used.
    """
    ledger = _AfterOthers(before)
    ledger.about(model, let=let, points=points)
    where, remark = entry.words("where"), entry.words("remark")
    with tracing.step(logger, f"claim {entry.id}"), effort.multiplied(factor):
        try:
            claim = ledger.claim(entry.id, where, **entry.arguments(), remark=remark)
        except Exception as error:  # even a bug of ours must not cost the other verdicts
            is_ours = not isinstance(error, InputError)
            logger.debug("Claim %s failed: %s", entry.id, error, exc_info=is_ours)
            return _without_verdict(entry, error)
        _ = claim.workings, claim.correction_workings  # the claim keeps them
    return Outcome(claim)


def crashed(entry: Entry, status: int) -> Outcome:
    """The outcome for an entry whose process ended with this status while it was being judged."""
    cause = f"its process ended with status {status}, perhaps for lack of memory"
    return _without_verdict(entry, ComputationError(cause))


def _without_verdict(entry: Entry, error: Exception) -> Outcome:
    """An undecided claim that says which error kept it from being read or judged."""
    was_read = not isinstance(error, InputError)
    cause = f"{'judged' if was_read else 'read'}: {_cause(error)}"
    finding = Finding("undecided", None, f"Not {cause}")
    claim = Claim(entry.id, entry.words("where"), entry.words("claim"), finding)
    claim = replace(claim, remark=entry.words("remark"), read=was_read)
    return Outcome(claim, f"Claim {entry.id} was not {cause}")


def _cause(error: Exception) -> str:
    """An error as one printable sentence. One that we did not foresee is called a bug."""
    message = "".join(c if c.isprintable() else " " for c in str(error)).rstrip(".")
    if isinstance(error, PredPreyError):
        return f"{message}."
    return f"predprey has a bug here ({type(error).__name__}: {message[:_ERROR_CHARACTERS]})."

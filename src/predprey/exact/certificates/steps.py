"""The steps of a proof as findings: how one is worded, and how several are put together.

A theorem's hypotheses are only sufficient, so a hypothesis that fails makes a proof `undecided`
and never `refuted`. That is the difference between `hypothesis` and `claim`.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from predprey.finding import Finding, all_of

logger = logging.getLogger(__name__)

# The steps of a proof by label. Each is a function, so that it is taken only when it is reached.
Steps = Mapping[str, Callable[[], Finding]]

_NOT_SHOWN = "It could not be shown that "


def undecided(reason: str) -> Finding:
    """Return the finding of a method that does not apply, or that found nothing.

    The reason is empty if the attempt is not worth mentioning to the user.
    """
    return Finding("undecided", None, reason)


def argument(name: str, steps: Steps, conclusion: str, details: Any = None) -> Finding:
    """Take the steps of a proof in turn, and return a finding with the steps as its parts.

    Its reason is the `conclusion`. At the first step that is not shown the proof stops, and the
    finding is `undecided`, with a reason that gives the `name` of the proof and what was missing.
    """
    parts = {}
    for label, step in steps.items():
        parts[label] = step()
        if not parts[label].holds:
            logger.debug("%s fails at the step %s. %s", name, label, parts[label].reason)
            return undecided(f"{name} was tried, but {_missing(label, parts[label])}.")
    return replace(all_of(parts), reason=conclusion, details=details or {})


def _missing(label: str, step: Finding) -> str:
    """Return a clause that says what a step of a proof failed to show."""
    if step.reason.startswith(_NOT_SHOWN):
        return "it could not be shown that " + step.reason.removeprefix(_NOT_SHOWN).rstrip(".")
    return f'its hypothesis "{label}" could not be shown'


def claim(found: Finding, statement: str, details: Mapping[str, Any] | None = None) -> Finding:
    """Return a finding reworded as the answer to one statement, with the formulas behind it."""
    reasons = {"holds": _sentence(statement), "refuted": f"It is false that {statement}."}
    reason = reasons.get(found.verdict, f"{_NOT_SHOWN}{statement}.")
    return replace(found, reason=reason, details={**(details or {}), **found.details})


def _sentence(statement: str) -> str:
    """Return a statement as a sentence. It gets no capital if it opens with a formula."""
    first = statement.split()[0]
    is_word = first in ("a", "an", "it", "no") or (first.isalpha() and len(first) > 2)
    opens_with_word = is_word and first not in ("limsup", "liminf")
    return f"{statement[0].upper()}{statement[1:]}." if opens_with_word else f"{statement}."


def hypothesis(found: Finding, statement: str, details: Mapping[str, Any] | None = None) -> Finding:
    """Return the same as `claim`, but `undecided` in place of `refuted`.

    This is for a condition that is only sufficient, whose failure refutes nothing.
    """
    if found.verdict == "refuted":
        place = {"at": found.witness} if found.witness else {}
        found = Finding("undecided", None, "", details=place)
    return claim(found, statement, details)


def brief(found: Finding) -> Finding:
    """Return a routine finding without its parts, unless they explain a failure."""
    return replace(found, parts={}) if found.holds else found

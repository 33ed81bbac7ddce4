"""The errors that predprey raises on purpose. Anything else that escapes is a bug."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class PredPreyError(Exception):
    """Base of every error raised on purpose; the message names the cause and the remedy."""


class InputError(PredPreyError, ValueError):
    """The model, a value or an argument is wrong, or the method does not apply to the model."""


class ComputationError(PredPreyError, RuntimeError):
    """The input is valid, but a method failed on it: a blow-up, a spent budget, no convergence."""


class TooLargeError(ComputationError):
    """Exact algebra outgrew its budget. Callers with a numerical method fall back on it."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name and lists them all."""
    names = list(known)
    if not names:
        return "There are none."
    close = [n for n in names if n.lower() == name.lower()] or get_close_matches(name, names, n=1)
    guess = f'Did you mean "{close[0]}"? ' if close else ""
    return f"{guess}Known names: {', '.join(names)}."


def one_of(name: str, known: Collection[str], kind: str) -> str:
    """The name itself, or an error that says it is not a `kind` and lists those that are."""
    if name not in known:
        raise InputError(f'"{name}" is not a {kind}. {suggest(name, known)}')
    return name

"""The factor by which a user lengthens the searches for proofs and counterexamples."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_factor: ContextVar[int] = ContextVar("effort", default=1)


@contextmanager
def multiplied(factor: int) -> Iterator[None]:
    """Let the searches within a block be this many times as long as usual."""
    token = _factor.set(factor)
    try:
        yield
    finally:
        _factor.reset(token)


def factor() -> int:
    """Return the number by which a search should multiply its usual limits."""
    return _factor.get()

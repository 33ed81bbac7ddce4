"""Progress bars for long work."""

import os
import sys
from typing import Any


def in_batch() -> bool:
    """Whether this is a batch run or a test, whose output must be the same each time."""
    return "PREDPREY_BATCH" in os.environ or "PYTEST_CURRENT_TEST" in os.environ


def bar(total: int | None, description: str, unit: str = "step") -> Any:
    """A tqdm bar that appears after a second, in a terminal or a live notebook."""
    from tqdm import tqdm

    watched = not in_batch() and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(total=total, desc=description, unit=unit, delay=1, leave=False, disable=not watched)

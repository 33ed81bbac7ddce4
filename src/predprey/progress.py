"""Progress bars for long work."""

import os
import sys
from typing import Any


def bar(total: int | None, description: str, unit: str = "step") -> Any:
    """A tqdm bar that appears after a second, in a terminal or a live notebook.

    It stays out of batch runs, whose output must be the same each time.
    """
    from tqdm import tqdm

    batch = "PREDPREY_BATCH" in os.environ or "PYTEST_CURRENT_TEST" in os.environ
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total, desc=description, unit=unit, delay=1, leave=False, disable=batch or not watched
    )

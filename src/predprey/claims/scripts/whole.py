"""The whole script of a verdict."""

import logging

from predprey.finding import Finding
from predprey.runtime import clock
from predprey.scripts.sheet import Script, Sheet

logger = logging.getLogger(__name__)

WRITING_SECONDS = 30.0  # of processor time; only a safeguard, as each search in it is counted


def script_of(finding: Finding, heading: str) -> Script | None:
    """Return the script that checks a finding; None if it is undecided, or nothing is checked."""
    if finding.verdict not in ("holds", "refuted"):
        return None
    sheet = Sheet()
    try:
        with clock.limited(WRITING_SECONDS):
            finding.write(sheet)
    except Exception as error:  # even a bug in writing the script must not cost the verdict
        logger.debug("No script was written: %s", error, exc_info=True)
        return None
    return sheet.finished(heading) if sheet.has_assertion else None

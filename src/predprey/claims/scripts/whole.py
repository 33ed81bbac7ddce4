"""The whole script of a verdict."""

import logging

from predprey.finding import Finding
from predprey.model.model import Model
from predprey.model.script import equations
from predprey.runtime import clock
from predprey.scripts.sheet import Script, Sheet

logger = logging.getLogger(__name__)

WRITING_SECONDS = 30.0  # of processor time; only a safeguard, as each search in it is counted


def script_of(finding: Finding, heading: str, model: Model | None = None) -> Script | None:
    """Return the script that checks a finding; None if it is undecided, or nothing is checked.

    It starts from the equations of the `model`, provided that the finding's steps use them.
    """
    if finding.verdict not in ("holds", "refuted"):
        return None
    try:
        with clock.limited(WRITING_SECONDS):
            sheet = _written(finding, model)
    except Exception as error:  # even a bug in writing the script must not cost the verdict
        logger.debug("No script was written: %s", error, exc_info=True)
        return None
    return sheet.finished(heading) if sheet.has_assertion else None


def _written(finding: Finding, model: Model | None) -> Sheet:
    """Return a sheet with a finding's steps, after the model's equations if they need these."""
    sheet = Sheet()
    typed = equations(sheet, model) if model is not None else None
    finding.write(sheet)
    if typed is not None and not sheet.is_used(typed.rates):
        return _written(finding, None)
    return sheet

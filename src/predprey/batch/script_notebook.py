"""The scripts of an audit as a notebook, which an author can run without installing predprey."""

import json
from collections.abc import Iterator
from typing import Any

from predprey import display
from predprey.claims.audit import Audit
from predprey.claims.ledger import Claim
from predprey.model.typeset import markdown
from predprey.scripts.layout import NOT_CHECKED
from predprey.scripts.sheet import Script

_HOW_TO_READ = (
    "Each cell below checks one verdict. It types the model's equations, derives what it needs "
    "from them, and ends in assertions. **If a cell runs without an error, the verdict above it is "
    "confirmed**, by the theorems that its comments name. The cells need only sympy, mpmath, numpy "
    "and scipy (`pip install sympy numpy scipy`), and each can be run on its own."
)
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def text(audit: Audit) -> str:
    """Return the notebook as the text of its file, in version 4.5 of the format."""
    cells = [cell | {"id": f"cell-{i}"} for i, cell in enumerate(_cells(audit), 1)]
    notebook = {"cells": cells, "metadata": _METADATA, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def _cells(audit: Audit) -> Iterator[dict[str, Any]]:
    escape = display.escape
    yield _prose(f"# Scripts for the report on “{escape(audit.title)}”", _HOW_TO_READ)
    definitions = "\n".join(f"- {line.typeset()}" for line in audit.definitions())
    yield _prose("## The model", markdown(audit.model, with_notes=False), definitions)
    for claim in audit:
        if claim.finding.verdict in ("holds", "refuted"):
            yield from _claim_cells(claim)


def _claim_cells(claim: Claim) -> Iterator[dict[str, Any]]:
    """Yield a claim with its verdict and script, and then the same for any correction."""
    heading = f"## Claim {display.escape(claim.title)}"
    verdict = f"**{claim.marked_verdict}**. {display.prose(claim.finding.reason)}"
    yield from _checked(claim.workings, heading, claim.typeset_statement(), verdict)
    if claim.corrected is not None:
        correction = f"**Correction.** {claim.typeset_correction()}"
        yield from _checked(claim.correction_workings, correction)


def _checked(script: Script | None, *paragraphs: str) -> Iterator[dict[str, Any]]:
    """Yield some paragraphs and the script that checks them, saying what it does not check."""
    if script is None:
        yield _prose(*paragraphs, "*No script was written for this.*")
        return
    caution = f"*This script takes a step on trust. It is marked {NOT_CHECKED}.*"
    yield _prose(*paragraphs, "" if script.self_contained else caution)
    source = script.text.rstrip().splitlines(keepends=True)
    not_run = {"execution_count": None, "outputs": list[Any]()}
    yield {"cell_type": "code", "metadata": {}, "source": source, **not_run}


def _prose(*paragraphs: str) -> dict[str, Any]:
    source = "\n\n".join(filter(None, paragraphs)).splitlines(keepends=True)
    return {"cell_type": "markdown", "metadata": {}, "source": source}

"""Audit a paper from its claims file, and write the referee's report."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from predprey import output
from predprey.batch.staging import staging
from predprey.claims.audit import Audit
from predprey.claims.read import files


def audit(
    claims: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Audit:
    """Judge each claim of a claims file, with counterexamples and corrections.

    Parameters
    ----------
    claims : str or path
        The claims file, which names its model. The manual's page on audits describes the format.
    out : str or path, optional
        A folder for the results file, a picture of each counterexample, an HTML page, a LaTeX
        document and a notebook of the scripts. By default nothing is written.
    changes : mapping, optional
        Other values for the model's parameters, such as `{"K": 3}`.

    Returns
    -------
    Audit
        A `Ledger`, which is a sequence of the claims. Each has its `id` and its `finding`.

    Examples
    --------
    The origin of Hutchinson's equation, a shipped model, is unstable for all positive parameters.

    >>> import predprey as pp
    >>> import pathlib, tempfile
    >>> text = '''
    ... format = 1
    ... model = "hutchinson"
    ... points = { E0 = { N = 0 } }
    ... claims = [{ id = "1", claim = "unstable(E0)" }]
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "claims.toml")
    ...     _ = file.write_text(text)
    ...     ledger = pp.audit(file)
    >>> [(claim.id, claim.finding.verdict) for claim in ledger]
    [('1', 'holds')]
    """
    source = files.read(claims)
    if out is None:
        ledger = Audit(source, changes or {})
        ledger.judge(source.entries)
        return ledger
    from predprey.batch import (
        counterexamples,
        review,
        script_notebook,
    )  # matplotlib is slow to load

    with staging(Path(out)) as scratch:
        ledger = Audit(source, changes or {}, scratch)
        ledger.judge(source.entries)
        pictures = counterexamples.draw(ledger)
        ledger.save()
        output.write(scratch / f"{ledger.name}.html", review.page(ledger, pictures))
        output.write(scratch / f"{ledger.name}.tex", review.latex(ledger, pictures))
        output.write(scratch / f"{ledger.name}.ipynb", script_notebook.text(ledger))
    ledger.moved_to(out)
    return ledger

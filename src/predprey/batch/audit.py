"""Audit a paper from its claims file, and write the referee's report."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from predprey import output, progress
from predprey.batch.staging import staging
from predprey.claims.audit import Audit
from predprey.claims.read import files


def audit(
    claims: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    effort: int = 1,
    jobs: int | None = None,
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
    effort : int, default 1
        How many times as long to search for a counterexample, or to let a proof run.
    jobs : int, optional
        How many claims to judge at once; by default one for each core. The verdicts are the same.

    Returns
    -------
    Audit
        A `Ledger`, which is a sequence of the claims. Each has its `id` and its `finding`.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Its attribute `audit` holds the claims that were finished. Nothing is written.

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
    return run(claims, out, _announce, changes=changes or {}, effort=effort, jobs=jobs)


def _announce(audit: Audit, id: str) -> None:
    """Tell someone who is watching of a verdict that has just been reached."""
    if progress.watched():
        progress.say(audit.brief(audit.claims[id]))


def run(
    claims: str | PathLike[str],
    out: str | PathLike[str] | None,
    on_verdict: Callable[[Audit, str], None],
    *,
    changes: Mapping[str, Any],
    effort: int,
    jobs: int | None,
) -> Audit:
    """Do what `audit` does, and call `on_verdict` with the id of each claim that is finished."""
    ledger = Audit(files.read(claims), changes, effort)
    try:
        if out is None:
            ledger.judge(jobs, on_verdict)
            return ledger
        with staging(Path(out)) as scratch:  # which refuses a bad folder before the long work
            ledger.judge(jobs, on_verdict)
            _write_report(ledger, scratch)
    except KeyboardInterrupt as interrupt:
        ledger.set_folder(None)
        interrupt.audit = ledger  # type: ignore[attr-defined]
        interrupt.add_note(
            f"{len(ledger)} of {len(ledger.ids)} claims were judged. They are in this exception's "
            "attribute `audit`: in a notebook, see sys.last_value.audit."
        )
        raise
    ledger.set_folder(out)
    return ledger


def _write_report(ledger: Audit, folder: Path) -> None:
    """Write the results, the figures, the report in HTML and LaTeX, and the notebook of scripts."""
    from predprey.batch import counterexamples, review, script_notebook  # these are slow to load

    ledger.set_folder(folder)
    pictures = counterexamples.draw(ledger)
    ledger.save()
    output.write(folder / f"{ledger.name}.html", review.page(ledger, pictures))
    output.write(folder / f"{ledger.name}.tex", review.latex(ledger, pictures))
    output.write(folder / f"{ledger.name}.ipynb", script_notebook.text(ledger))

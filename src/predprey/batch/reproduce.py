"""Run the papers' notebooks, and then the pages that sum them up."""

import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from predprey import output, paths
from predprey.batch import stamps
from predprey.batch.staging import Written, figures, staging
from predprey.errors import ComputationError, InputError, one_of

logger = logging.getLogger(__name__)


_README = Path("README.md")
INDEX = "index"
TUTORIALS = ("first_lesson", "your_model")  # they write no figure files and no results


def papers() -> list[str]:
    """Return the names of the papers' notebooks, largest first, so that long runs start early."""
    found = sorted(paths.NOTEBOOKS.glob("*.ipynb"), key=lambda path: -path.stat().st_size)
    return [path.stem for path in found if path.stem not in (INDEX, *TUTORIALS)]


def reproduce(
    names: Iterable[str] = (),
    *,
    out: str | PathLike[str],
    changes: Mapping[str, Any] | None = None,
    figure_format: str = "png",
    jobs: int | None = None,
    force: bool = False,
) -> Written:
    """Run the notebooks of the compendium, and write their figures and results.

    Parameters
    ----------
    names : str or iterable of str, optional
        The papers to run, such as "shalan". By default all are run, and the tutorials too.
    out : str or path
        The folder that gets notebooks/, figures/ and data/. If a notebook fails, nothing in it
        changes.
    changes : mapping, optional
        Other values for parameters, which are set in each paper that has them.
    figure_format : str, default "png"
        With "pdf", a vector copy is written beside each figure.
    jobs : int, optional
        How many notebooks run at once. By default there is one for each core.
    force : bool, default False
        Whether to run the notebooks that are up to date too.

    Returns
    -------
    Written
        `ran` names the notebooks that were run, and `files` lists the main files under `out`.

    Examples
    --------
    >>> import predprey as pp
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:  # doctest: +SKIP
    ...     pp.reproduce("shalan", out=folder, changes={"a": 0.5}).ran
    ('shalan',)

    The names are checked before any notebook starts.

    >>> pp.reproduce("shallan", out="results")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    predprey.errors.InputError: ...Did you mean "shalan"?...
    """
    out, known = Path(out), papers()
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in names:
        one_of(name, sorted(known), "paper")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    plan = _parameters(names or known, changes or {})
    if not names:
        plan |= {name: {} for name in TUTORIALS}
    with staging(out) as scratch:
        run = _Run(out, scratch, figure_format, jobs, force)
        run.notebooks(plan)
        results = [run.latest(_results(name)) for name in sorted(known)]
        if all(path.exists() for path in results):
            run.summary(results)
        run.check_sources()
    return Written(out, tuple(run.ran), tuple(run.files))


def _notebook(name: str) -> Path:
    return paths.NOTEBOOKS / f"{name}.ipynb"


def _results(name: str) -> Path:
    return Path("data", "results", f"{name}.json")


def _models(name: str) -> list[Path]:
    """The models that a notebook names: by a path, as in load("name"), or in an assignment."""
    cells = json.loads(_notebook(name).read_bytes())["cells"]
    text = "\n".join("".join(cell["source"]) for cell in cells)
    found = re.findall(r'/([\w-]+)\.toml|(?:load\(|= )"([\w-]+)"', text)
    stems = {by_path or by_name for by_path, by_name in found}
    return [path for path in sorted(paths.MODELS.glob("*.toml")) if path.stem in stems]


def _parameters(names: Sequence[str], changes: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each notebook's papermill parameters. papermill would only warn about an unknown name."""
    if not changes:
        return {name: {} for name in names}
    from predprey.model.files.load import load
    from predprey.model.formulas.expression import normalise
    from predprey.model.model import apply_changes

    models = {name: [load(path) for path in _models(name)] for name in names}
    apply_changes(changes, *(model for group in models.values() for model in group))
    texts = {normalise(key): str(value) for key, value in changes.items()}
    plan = {}
    for name, group in models.items():
        known = {parameter for model in group for parameter in model.parameters}
        own = {key: value for key, value in texts.items() if key in known}
        plan[name] = {"changes": own} if own else {}
    return plan


class _Run:
    """One call of `reproduce`. It writes to `scratch`, and reads earlier output from `out`."""

    def __init__(
        self, out: Path, scratch: Path, figure_format: str, workers: int | None, force: bool
    ) -> None:
        self.out, self.scratch, self.workers, self.force = out, scratch, workers, force
        self.format = figure_format
        self.ran: dict[str, str] = {}  # each notebook, with the digest of its source when it began
        self.files: list[str] = []

    def latest(self, file: Path) -> Path:
        """The file as this run wrote it, or else its earlier version."""
        return self.scratch / file if (self.scratch / file).exists() else self.out / file

    def notebooks(
        self, plan: Mapping[str, Mapping[str, Any]], results: Sequence[Path] = ()
    ) -> None:
        """Run those notebooks of the plan that are out of date, each with its parameters."""
        keys = {
            n: stamps.inputs(_notebook(n), [*results, *_models(n)], plan[n], self.format)
            for n in plan
        }
        stale = [n for n in plan if self.force or not stamps.is_fresh(self.out, n, keys[n])]
        logger.debug("Up to date: %s. To run: %s", [n for n in plan if n not in stale], stale)
        if not stale:
            return
        from predprey.batch.execute import Job, execute  # papermill is slow to load

        self.ran |= {name: stamps.inputs(_notebook(name), ()) for name in stale}
        private = {"out": str(self.scratch), "figure_format": self.format}
        jobs = [
            Job(_notebook(name), paths.NOTEBOOKS, plan[name], {} if name in TUTORIALS else private)
            for name in stale
        ]
        for name, text in zip(stale, execute(jobs, self.workers), strict=True):
            stamps.record(self.scratch, name, keys[name], self.collect(name, text))

    def collect(self, name: str, text: str) -> list[Path]:
        """Write an executed notebook, and return it with all the other files that it made."""
        from predprey.batch.pictures import keep_figures, keep_previews  # slow to load

        notebook, results = Path("notebooks", f"{name}.ipynb"), _results(name)
        made = [self.write(notebook, keep_previews(text, self.out / notebook))]
        if self.out.resolve() != paths.ROOT:
            for model in _models(name):  # so that the notebook also runs from its new place
                output.write(self.scratch / model.relative_to(paths.ROOT), model.read_bytes())
        if (self.scratch / results).exists():
            self.files.append(results.as_posix())
            pictures = figures(self.scratch, self.scratch / results)
            keep_figures(pictures, self.scratch, self.out)
            made += [results, *pictures, *(f.with_suffix(f".{self.format}") for f in pictures)]
        return made

    def summary(self, results: Sequence[Path]) -> None:
        """Write the index notebook, the findings, the gallery and the README's main findings."""
        from predprey.batch.pages import pages
        from predprey.batch.summary import updated_readme

        for path in results:
            output.write(self.scratch / _results(path.stem), path.read_bytes())
        self.notebooks({INDEX: {}}, results)
        records = [json.loads(path.read_bytes()) for path in results]
        for file, text in pages(records).items():
            self.write(Path(file), text)
        if self.out.resolve() == paths.ROOT and (readme := self.out / _README).exists():
            self.write(_README, updated_readme(readme.read_text(encoding="utf-8"), records))

    def write(self, file: Path, text: str) -> Path:
        """Write one of the files that are listed to the user, and return its path."""
        output.write(self.scratch / file, text)
        self.files.append(file.as_posix())
        return file

    def check_sources(self) -> None:
        """Fail if a notebook was edited while it ran, as its output would overwrite the edit."""
        for name, digest in self.ran.items():
            if stamps.inputs(_notebook(name), ()) != digest:
                raise ComputationError(f"{name}.ipynb was edited while it ran: run it again")

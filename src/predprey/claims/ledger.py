"""The ledger: every claim of one source with its verdict, and every figure with its status."""

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from predprey import display, output, paths
from predprey.claims.meaning.question import Earlier
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.parameters import read_changes
from predprey.claims.read.notation import Notation
from predprey.claims.report import box
from predprey.claims.report.changes import PAPERS_VALUES, Changes
from predprey.claims.report.figures import (
    FORMATS,
    Picture,
    render,
    stamp_changes,
    stamp_reconstruction,
)
from predprey.claims.report.models import stored
from predprey.claims.report.record import ClaimRecord
from predprey.claims.report.wording import sentence
from predprey.claims.scripts.own import with_own_script
from predprey.errors import InputError, one_of
from predprey.finding import Finding
from predprey.model.model import Model

FORMAT = 1  # of results files
# How much a refuted claim matters, the gravest first. This is a judgement, not a computation.
IMPACTS = {
    "conclusion": "A result that a reader might build on is false",
    "number": "A value is wrong by enough to mislead",
    "proof": "The argument fails, and a remark says whether the statement survives",
    "slip": "A misprint or near miss that changes nothing later",
    "copy": "Probably a fault of our extracted copy, and not counted against the authors",
}
_FILE_NAME = re.compile(r"\w[\w.-]*")
_STORED_DIGITS = 6  # these are the same on every machine; more would only make the files differ


@dataclass(frozen=True)
class Claim(ClaimRecord):
    """A judged claim that shows itself as a box in a notebook.

    `values_note` heads the box in a paper's notebook whose parameters were changed.
    """

    values_note: str = field(default="", repr=False, compare=False)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{self.id}: {self.finding.verdict}")

    def _repr_markdown_(self) -> str:
        return box.box(self, self.values_note)


@dataclass(frozen=True)
class _Saved:
    """The statement of a saved claim or correction, as a cell of a table."""

    record: Mapping[str, Any]

    def __str__(self) -> str:
        return str(self.record["statement"])

    def typeset(self, literal: Callable[[str], str] = display.escape) -> str:
        # The stored text is Markdown, so it serves only if Markdown's escaping is asked for.
        stored = self.record.get("typeset") if literal is display.escape else None
        return str(stored or display.prose(str(self), literal))


class Ledger(display.Tabular):
    """Collects the claims, figures and assumptions of one source, such as a paper.

    Parameters
    ----------
    name : str
        A short name, which becomes the name of the results file and of the figures' folder.
    citation : str, optional
        The source, as its readers would cite it.
    out : path, optional
        The folder under which `save` writes data/results/<name>.json and figures/<name>/.
        Without it nothing is written.
    changes : mapping, optional
        The parameters that were set away from the source's values, for the record.
    figure_format : {"png", "pdf"}, optional
        Figures are always written as PNG. With "pdf", each has a vector copy beside it.

    Attributes
    ----------
    claims : dict
        The judged claims by id. Each has a `statement`, a `finding` and any `correction`.
    assumptions : list of str
        The choices that we made where the source is silent.

    Examples
    --------
    >>> import predprey as pp
    >>> ledger = pp.Ledger("example")
    >>> ledger.about(pp.Model({"x": "x*(1 - x/K)"}, {"K": 2}), points={"E": {"x": "K"}})
    >>> ledger.claim("1", "Theorem 1", "stable(E)").finding.verdict
    'holds'
    """

    def __init__(
        self,
        name: str,
        citation: str = "",
        *,
        out: str | PathLike[str] | None = None,
        changes: Mapping[str, Any] | None = None,
        figure_format: str = "png",
    ) -> None:
        if figure_format not in FORMATS:
            raise InputError(f'figure format must be {" or ".join(FORMATS)}, not "{figure_format}"')
        self.name, self.citation = _file_name(name), citation
        self.claims: dict[str, Claim] = {}
        self.assumptions: list[str] = []
        self._out = None if out is None else Path(out)
        self.changes, self._format = dict(changes or {}), figure_format
        self._figures: dict[str, dict[str, Any]] = {}
        self._headlines: dict[str, dict[str, str]] = {}
        self._files: dict[str, bytes] = {}
        self._notation: Notation | None = None
        self._earlier: Earlier = ()  # claims that a proof may try as lemmas
        # `changes` is only recorded. `_changed` also has the paper's models, and is used to label
        # verdicts and figures with whose values they use. Only a paper's notebook fills it.
        self._changed = Changes()

    @classmethod
    def for_notebook(
        cls,
        name: str,
        citation: str,
        variables: Mapping[str, Any],
        *models: Model,
        settings: Collection[str] = (),
        baseline: str = PAPERS_VALUES,
    ) -> "Ledger":
        """The ledger that a notebook's parameters cell asks for.

        The cell holds `out`, `figure_format`, `changes`, any further settings, and parameters of
        the models by name. Any other name is an error. Whatever differs from the models is printed,
        and kept as the ledger's `changes`.

        Parameters
        ----------
        name, citation : str
            As for `Ledger`. With a citation it is a paper's notebook, which must judge its claims
            on the unchanged models. If there are changes, every verdict and figure then says whose
            values it uses.
        variables : mapping
            The notebook's `globals()`.
        *models : Model
            The models, at the source's values.
        settings : collection of str, optional
            The names in the cell that are not parameters.
        baseline : str, optional
            What sentences call the unchanged values.

        Returns
        -------
        Ledger

        Examples
        --------
        >>> import predprey as pp
        >>> model = pp.Model({"x": "x*(1 - x/K)"}, {"K": 2})
        >>> cell = {"K": 5, "out": None, "figure_format": "png"}
        >>> ledger = pp.Ledger.for_notebook("example", "", cell, model)
        K = 5, in place of the model file's value
        """
        changes = read_changes(variables, models, settings)
        for key, value in changes.items():
            print(f"{key} = {value}, in place of the model file's value")
        out, figure_format = variables["out"], variables["figure_format"]
        ledger = cls(name, citation, out=out, changes=changes, figure_format=figure_format)
        if citation:
            ledger._changed = Changes(changes, models, baseline)
        return ledger

    @staticmethod
    def saved(out: str | PathLike[str] | None = None) -> dict[str, dict[str, Any]]:
        """Read the results files that `save` has written.

        Parameters
        ----------
        out : path, optional
            The output folder. Without it, the results of the five papers are read.

        Returns
        -------
        dict
            The content of each results file, by the name of its ledger.

        Examples
        --------
        >>> import predprey as pp
        >>> all(paper["format"] == 1 for paper in pp.Ledger.saved().values())
        True
        """
        folder = Path(out or paths.ROOT) / "data" / "results"
        if not (files := sorted(folder.glob("*.json"))):
            raise InputError(f"{folder} holds no results: `predprey reproduce` writes them")
        return {file.stem: json.loads(file.read_bytes()) for file in files}

    @staticmethod
    def side_by_side(claims: Iterable[Mapping[str, Any]]) -> display.Table:
        """Tabulate saved claims, each beside its correction or, without one, its reason.

        Parameters
        ----------
        claims : iterable of mappings
            Entries of "claims" in a results file.

        Returns
        -------
        Table

        Examples
        --------
        >>> import predprey as pp
        >>> claim = {"id": "1", "statement": "E is stable.", "reason": "It is a saddle."}
        >>> pp.Ledger.side_by_side([claim]).header
        ['claim', 'the paper', 'what we find', 'remark']
        """
        rows = [
            [
                c["id"],
                _Saved(c),
                _Saved(c["correction"]) if "correction" in c else c["reason"],
                c.get("remark", ""),
            ]
            for c in claims
        ]
        return display.Table(["claim", "the paper", "what we find", "remark"], rows)

    def check(
        self,
        id: str,
        where: str,
        statement: str,
        finding: Finding,
        correction: str = "",
        corrected: Finding | None = None,
        *,
        impact: str | None = None,
        follows: str | None = None,
        remark: str = "",
        script: str | PathLike[str] | None = None,
        correction_script: str | PathLike[str] | None = None,
    ) -> Claim:
        """Record a claim that one of the checkers has judged.

        Parameters
        ----------
        id, where, statement : str
            The claim's name, its place in the source, and its sentence. In every text, a formula
            in backticks is typeset.
        finding : Finding
            The checker's answer.
        correction : str, optional
            What is true instead.
        corrected : Finding, optional
            The finding that shows the correction to be true. A correction must have one.
        impact : {"conclusion", "number", "proof", "slip", "copy"}, optional
            How much a refuted claim matters.
        follows : str, optional
            The id of an earlier claim with the same verdict, whose mistake or result this repeats.
        remark : str, optional
            A comment for the reader.
        script, correction_script : path, optional
            A Python file of your own that checks the verdict, or the correction, without predprey.
            It replaces the script that the checkers write, which can only type in a formula that
            you derived yourself. It is stored, not run. A paper's notebook names a shipped file.

        Returns
        -------
        Claim
            The record, which a notebook shows as a box.

        Examples
        --------
        >>> import predprey as pp
        >>> found = pp.identical("(x + 1)^2", "x^2 + 1")
        >>> pp.Ledger("example").check("1", "(2.3)", "It is `x^2 + 1`.", found).finding.verdict
        'refuted'
        """
        if not isinstance(finding, Finding):
            raise InputError(f"{id}: the verdict must come from a checker, not be {finding!r}")
        if bool(correction) != (corrected is not None):
            raise InputError(f"{id}: a correction needs both its statement and its own check")
        if corrected is not None and not corrected.holds:
            raise self._unexpected(id, "the correction is not established", corrected)
        if impact is not None:
            one_of(impact, IMPACTS, "kind of impact")
            if finding.verdict != "refuted":
                raise self._unexpected(id, "only a refuted claim has an impact", finding)
        if follows is not None:
            earlier = self.claims[one_of(follows, self.claims, "recorded claim")]
            if earlier.finding.verdict != finding.verdict:
                fault = f"it cannot follow {follows}, which has another verdict"
                raise self._unexpected(id, fault, finding)
            follows = earlier.follows or follows
        if script is not None:
            finding = with_own_script(finding, script, self.name)
        if correction_script is not None:
            if corrected is None:
                raise InputError(f"{id}: there is a script for a correction, but no correction")
            corrected = with_own_script(corrected, correction_script, self.name)
        claim = Claim(id, where, statement, finding, correction, corrected, impact, follows, remark)
        note = self._changed.verdict_note()
        self.claims[id] = replace(claim, notation=self._notation, values_note=note)
        return self.claims[id]

    def _unexpected(self, id: str, fault: str, found: Finding) -> InputError:
        """The error for a finding that does not have the verdict which the caller counts on."""
        verdict = f"{found.verdict}. {found.reason}"
        if not self._changed.originals:
            return InputError(f"{id}: {fault}. The verdict is: {verdict}")
        return InputError(
            f"{id} no longer has the verdict that this notebook explains, most likely because the "
            "paper's equations or formulas were edited. Its claims, corrections and text are about "
            "the paper's own model, so undo the edit; parameter values can be changed in the first "
            "cell. To analyse other equations, open the notebook your_model.ipynb. To judge claims "
            "about them, write a claims file and run `predprey audit` on it. "
            f"(Here {fault}. The verdict is now: {verdict})"
        )

    def about(
        self,
        model: Model,
        *,
        let: Mapping[str, Any] | None = None,
        points: Mapping[str, Any] | None = None,
    ) -> None:
        """Set the model and the paper's names for the claims that follow.

        `claim` reads its statements in these terms. The results file names this model for each
        claim, also for one from `check`, whose script starts from its equations if it uses them.

        Parameters
        ----------
        model : Model
        let : mapping, optional
            Abbreviations and functions, as in {"R0": "b/d", "f(u)": "u/(1 + u)"}.
        points : mapping, optional
            Named equilibria. Each gives every state a formula, 0, or "*" for any positive value.
            An `Equilibrium` of the model will do too, in claims at the model's values.

        Examples
        --------
        >>> import predprey as pp
        >>> ledger = pp.Ledger("example")
        >>> model = pp.Model({"x": "x*(b - d - x)"}, {"b": 2, "d": 1})
        >>> ledger.about(model, let={"R0": "b/d"}, points={"E0": {"x": 0}, "E": {"x": "*"}})
        """
        self._notation = Notation(model, let, points)

    def claim(
        self,
        id: str,
        where: str,
        claim: str,
        *,
        given: Any = (),
        iff: Any = (),
        at: Mapping[str, Any] | None = None,
        free: Any = (),
        correction: str | Mapping[str, Any] | None = None,
        impact: str | None = None,
        follows: str | None = None,
        remark: str = "",
    ) -> Claim:
        """Judge and record a claim that is written in the forms of a claims file.

        The verdict, its evidence, any counterexample and any correction are all computed.

        Parameters
        ----------
        id, where : str
            The claim's name, and its place in the source.
        claim : str
            The conclusion, such as "stable(E)".
        given : str or list of str, optional
            The hypotheses, which a claims file has under `if`.
        iff : str or list of str, optional
            Conditions that are claimed to be both necessary and sufficient.
        at : mapping, optional
            Judge at the model's values with these changes, and not for all parameters.
        free : str or list of str, optional
            The parameters that still vary.
        correction : str or mapping, optional
            A correction of your own: another claim, or the keywords to change. It must hold.
        impact, follows, remark : str, optional
            As for `check`.

        Returns
        -------
        Claim
            The record, with its `statement`, `finding` and `correction`.

        Raises
        ------
        InputError
            If the claim cannot be read, or a correction of your own does not hold.

        Examples
        --------
        >>> import predprey as pp
        >>> ledger = pp.Ledger("example")
        >>> model = pp.Model({"x": "x*(r - x) - h*x"}, {"r": 2, "h": 1})
        >>> ledger.about(model, points={"E": {"x": "*"}})
        >>> ledger.claim("1", "Lemma 1", "exists(E)").correction
        'E exists if and only if r > h.'
        """
        from predprey.claims import judge  # it loads every method
        from predprey.claims.remarks import remarks

        keys = {"claim": claim, "given": given, "iff": iff, "at": at, "free": free}
        theorem, finding = judge.judge(self._read(keys))
        if correction is None:
            corrected_theorem, corrected = judge.correction(theorem, finding) or (None, None)
        else:
            changes = {"claim": correction} if isinstance(correction, str) else correction
            corrected_theorem, corrected = judge.judge(self._read({**keys, **changes}))
        is_explained = bool(remark) or corrected is not None
        remark = " ".join([remark, *remarks(theorem, finding, is_explained)]).strip()
        words = str(sentence(theorem))
        corrected_words = ""
        if corrected_theorem is not None:
            corrected_words = str(sentence(corrected_theorem, note_linearisation=False))
        notes: dict[str, Any] = {"impact": impact, "follows": follows, "remark": remark}
        recorded = self.check(id, where, words, finding, corrected_words, corrected, **notes)
        self.claims[id] = replace(recorded, theorem=theorem, corrected_theorem=corrected_theorem)
        return self.claims[id]

    def _read(self, keys: Mapping[str, Any]) -> Theorem:
        """A claim as a formal statement, in the notation that `about` has set."""
        from predprey.claims import judge

        if self._notation is None:
            raise InputError("say which model the claims are about: call `about` before `claim`")
        theorem = replace(judge.read(self._notation, keys), earlier=self._earlier)
        is_paper = bool(self._changed.originals)
        return replace(theorem, values_name=self._changed.baseline) if is_paper else theorem

    def assume(self, assumption: str) -> None:
        """Record a choice that we made because the source is silent."""
        if assumption not in self.assumptions:
            self.assumptions.append(assumption)

    def say_values(self, *models: Model, omit: Collection[str] = ()) -> None:
        """Head a cell's output with whose values these models have: the reader's or the paper's.

        It shows nothing unless a paper's notebook has changes. `omit` names the parameters that
        the cell varies or does not use.
        """
        if self._changed.values:
            from IPython.display import display as show

            whose = self._changed.whose_values(self._changed.used_by(models, omit))
            words = f"{whose[0].upper()}{whose[1:]}:"
            show({"text/markdown": f"*{display.prose(words)}*", "text/plain": words}, raw=True)

    def figure(
        self,
        figure: Any,
        slug: str,
        caption: str,
        *,
        paper_figure: str | None = None,
        agrees: Finding | None = None,
        reconstructed: bool = False,
        numbers: Mapping[str, Any] | None = None,
        shows: str = "",
        models: Iterable[Model] = (),
        omit: Collection[str] = (),
    ) -> Picture:
        """Record and close a matplotlib figure.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
        slug : str
            A word or two for the name of its file.
        caption : str
            What is drawn. It must be true at any parameter values.
        paper_figure : str, optional
            Its number in the source. Such a figure needs `agrees`, or is `reconstructed`.
        agrees : Finding, optional
            The check of the source's description of it.
        reconstructed : bool, optional
            Whether it rests on choices of our own. The figure is then stamped so.
        numbers : mapping, optional
            The values behind it, which are kept for testing.
        shows : str, optional
            What is seen at the source's values. If the figure uses parameters that the reader has
            changed, it loses this sentence and its status, and names the changes instead.
        models : iterable of Model, optional
            The models that are drawn. Only changes found in them count for the figure; without any
            model, all changes do.
        omit : collection of str, optional
            Parameters that the figure varies or does not use, so that changes in them do not count.

        Returns
        -------
        Picture
            The figure with its caption, for a notebook to display.

        Examples
        --------
        >>> import predprey as pp
        >>> figure, ax = pp.plot.panels()
        >>> _ = ax.plot([0, 1], [0, 1])
        >>> pp.Ledger("example").figure(figure, "line", "A line.").caption
        'A line.'
        """
        status = None
        if reconstructed:
            status = "reconstructed"
            stamp_reconstruction(figure)
        elif agrees is not None and agrees.verdict in ("holds", "refuted"):
            status = "agrees" if agrees.holds else "differs"
        elif paper_figure is not None:
            raise InputError(f"figure {paper_figure} needs a decided `agrees`, or `reconstructed`")
        changes = self._changed.used_by(models, omit)
        if changes:
            status = None
            stamp_changes(figure, changes, self._changed.baseline)
        elif shows:
            caption = f"{caption} {shows}"
        stem = _file_name(f"fig_{paper_figure or 'extra'}_{slug}")
        file = f"figures/{self.name}/{stem}.png"
        formats = {"png", self._format} if self._out else set()
        preview, files = render(figure, formats)
        self._files |= {f"figures/{self.name}/{stem}.{kind}": data for kind, data in files.items()}
        record = {"paper_figure": paper_figure, "file": file, "status": status, "caption": caption}
        self._figures[file] = record | {"numbers": display.data(numbers or {})}
        if changes:
            self._figures[file]["changes"] = display.data(changes)
        return Picture(preview, self._figure_title(paper_figure, status, changes), caption)

    def _figure_title(
        self, paper_figure: str | None, status: str | None, changes: Mapping[str, Any]
    ) -> str:
        """The words before a caption: the figure's number, its status and whose values it uses."""
        if paper_figure:
            title = f"Figure {paper_figure} ({status})" if status else f"Figure {paper_figure}"
        else:
            title = "Our figure" if self.citation else "Figure"
        if self._changed.values:
            title += f", {self._changed.whose_values(changes)}"
        return title

    def headline(self, id: str, *, says: str, true: str, figure: str) -> None:
        """Record a claim as a main finding, in words for a reader who has not seen the model.

        The front page and the findings show it. Record the claim and the figure first.

        Parameters
        ----------
        id : str
            The claim.
        says, true : str
            What the source claims, and what is true: whole sentences, with no undefined symbol.
        figure : str
            The slug of the figure that shows it. If several figures share that slug, put the
            figure's number in front, as in "2_run".

        Examples
        --------
        >>> import predprey as pp
        >>> ledger = pp.Ledger("example")
        >>> _ = ledger.check("1", "(2.3)", "It is `x^2`.", pp.identical("x*x", "x^2"))
        >>> _ = ledger.figure(pp.plot.panels()[0], "square", "The square.")
        >>> ledger.headline("1", says="It is a square.", true="So it is.", figure="square")
        >>> ledger.to_dict()["headlines"][0]["figure"]
        'figures/example/fig_extra_square.png'
        """
        one_of(id, self.claims, "recorded claim")
        file = self._figure_file(figure)
        self._headlines[id] = {"id": id, "says": says, "true": true, "figure": file}

    def _figure_file(self, name: str) -> str:
        """The file of the one recorded figure with this slug, or with this number and slug."""
        files = {Path(file).stem.removeprefix("fig_"): file for file in self._figures}
        slugs = {numbered: numbered.partition("_")[2] for numbered in files}
        one_of(name, [*slugs.values(), *files], "recorded figure")
        matches = [numbered for numbered, slug in slugs.items() if name in (numbered, slug)]
        if len(matches) > 1:
            raise InputError(f'several figures are called "{name}": use {" or ".join(matches)}')
        return files[matches[0]]

    def table(self) -> display.Table:
        """The verdicts in order of id, then our assumptions."""
        claims, header = self._ordered(), ["claim", "where", "statement", "verdict", "evidence"]
        rows = [
            [
                c.id,
                c.where,
                sentence(c.theorem) if c.theorem else c.statement,
                display.marked(c.finding.verdict),
                c.finding.evidence_label,
            ]
            for c in claims
        ]
        if any(c.impact or c.comment for c in claims):
            header += ["impact", "remark"]
            rows = [[*row, c.impact, c.comment] for row, c in zip(rows, claims, strict=True)]
        notes = [f"Assumption {i}. {text}" for i, text in enumerate(self.assumptions, 1)]
        if self._changed.values:
            notes.insert(0, self._changed.verdict_note())
        return display.Table(header, rows, notes)

    def to_dict(self) -> dict[str, Any]:
        """The content of the results file."""
        return self._results_of(self._ordered())

    def _results_of(self, claims: Iterable[Claim]) -> dict[str, Any]:
        """The content of a results file that has only these of the claims."""
        models: list[dict[str, Any]] = []
        records = []
        for claim in claims:
            records.append(claim.to_dict())
            if claim.notation is not None:
                if (model := stored(claim.notation)) not in models:
                    models.append(model)
                records[-1]["model"] = models.index(model)
        return {
            "format": FORMAT,
            "version": version("predprey"),
            "paper": self.name,
            "citation": self.citation,
            "changes": display.data(self.changes),
            "models": models,
            "claims": records,
            "figures": list(self._figures.values()),
            "headlines": list(self._headlines.values()),
            "assumptions": list(self.assumptions),
        }

    def save(self) -> "Ledger":
        """Write the figures and the results file, if there is an output folder."""
        if self._out:
            rounded = json.loads(json.dumps(self.to_dict()), parse_float=_stored_float)
            results = json.dumps(rounded, indent=1, ensure_ascii=False) + "\n"
            for file, data in self._files.items():
                output.write(self._out / file, data)
            output.write(self._out / "data" / "results" / f"{self.name}.json", results)
        return self

    def _ordered(self) -> list[Claim]:
        """The claims in order of id."""
        return [self.claims[id] for id in sorted(self.claims)]


def _stored_float(text: str) -> float:
    return float(f"{float(text):.{_STORED_DIGITS}g}")


def _file_name(name: str) -> str:
    """The name itself, if it is safe as the name of a file on every system."""
    if not _FILE_NAME.fullmatch(name):
        raise InputError(f'"{name}" becomes a file name: use letters, digits, "_", "-" and "."')
    return name

"""The answer of every checker: a verdict, the kind of evidence for it, and that evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from predprey import display
from predprey.scripts.sheet import Sheet, Work

Verdict = Literal["holds", "refuted", "not reproducible", "undecided"]
Evidence = Literal["proof", "certified", "numerical"]

STRONGEST_FIRST: tuple[Evidence, ...] = ("proof", "certified", "numerical")
# A whole takes the first of these verdicts that any of its parts has.
_DECISIVE_FIRST: tuple[Verdict, ...] = ("refuted", "not reproducible", "undecided", "holds")
_OUTCOMES = {"refuted": "fails", "not reproducible": "cannot be reproduced"}
_OUTCOMES |= {"undecided": "is undecided"}
_LONGEST_FORMULA = 400  # characters; nobody would read a longer one, so it is not printed


@dataclass(frozen=True)
class Finding:
    """What a checker found: a verdict on a statement, and the evidence for that verdict.

    A finding cannot be used as a truth value, because "undecided" is neither true nor false. Ask
    for `holds` or `verdict`.

    Parameters
    ----------
    verdict : {"holds", "refuted", "not reproducible", "undecided"}
        "not reproducible" means that the source gives too little to check the statement.
    evidence : {"proof", "certified", "numerical"} or None
        The kind of evidence, from the strongest to the weakest: a proof, exact or interval
        arithmetic at the stated values, or floating point. It is None when nothing was established.
    reason : str
        Why the verdict is what it is, in plain text.
    witness : mapping, optional
        The values, by name, at which a refuted statement fails.
    details : mapping, optional
        Formulas, numbers or text, by label, in the order in which a reader would check them.
    parts : mapping of str to Finding, optional
        The findings on which this one rests, by label.
    declared : bool, default False
        True if the caller named the evidence, and no method of ours vouches for it.
    work : callable, optional
        Set by the checkers: it writes the steps of this finding into a claim's script.

    Attributes
    ----------
    verdict, evidence, reason, witness, details, parts, declared, work
        As they were given.
    holds : bool
        Whether the verdict is "holds".

    Examples
    --------
    >>> import predprey as pp
    >>> found = pp.identical("(a + b)^2", "a^2 + 2*a*b + b^2")
    >>> found.verdict, found.evidence, found.holds
    ('holds', 'proof', True)
    """

    verdict: Verdict
    evidence: Evidence | None
    reason: str
    witness: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    parts: Mapping[str, "Finding"] = field(default_factory=dict)
    declared: bool = False
    work: Work | None = field(default=None, repr=False, compare=False)

    @property
    def evidence_label(self) -> str | None:
        """The evidence as it is shown: "proof", or "proof, declared"."""
        return f"{self.evidence}, declared" if self.evidence and self.declared else self.evidence

    @property
    def holds(self) -> bool:
        """Whether the statement was established. It is False for an undecided one too."""
        return self.verdict == "holds"

    def write(self, sheet: Sheet) -> None:
        """Write the steps of this finding into a script, or mark them there as not checked."""
        if self.work is None:
            sheet.unchecked(self.reason)
        else:
            self.work(sheet)

    def __bool__(self) -> bool:
        raise TypeError("a Finding has four verdicts, not two: use .holds or .verdict")

    def to_dict(self) -> dict[str, Any]:
        """Return the finding as JSON data.

        Returns
        -------
        dict
            The verdict, evidence and reason, and those other attributes that are not empty or
            false. Formulas become text.

        Examples
        --------
        >>> import predprey as pp
        >>> pp.Finding("undecided", None, "No method applies.").to_dict()
        {'verdict': 'undecided', 'evidence': None, 'reason': 'No method applies.'}
        """
        data: dict[str, Any] = {"verdict": self.verdict, "evidence": self.evidence}
        if self.declared:
            data["declared"] = True
        data["reason"] = self.reason
        extras = {"witness": self.witness, "details": self.details, "parts": self.parts}
        return data | {key: display.data(value) for key, value in extras.items() if value}

    def __str__(self) -> str:
        return _as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        declared = f" ({self.evidence_label})" if self.declared else ""
        printer.text(f"{self.verdict}{declared}: {self.reason}")

    def _repr_markdown_(self) -> str:
        return _as_markdown(self)


def all_of(parts: Mapping[str, Finding]) -> Finding:
    """Combine labelled findings into one that holds only if they all do.

    Parameters
    ----------
    parts : mapping of str to Finding
        The findings, by label. There must be at least one.

    Returns
    -------
    Finding
        One refuted part refutes the whole, on the strongest evidence that any refuted part has.
        Otherwise the whole is only as strong as its weakest part, and it is declared if it rests
        on a declared one.

    Examples
    --------
    >>> import predprey as pp
    >>> square = pp.identical("(a + 1)^2", "a^2 + 2*a + 1")
    >>> cube = pp.identical("(a + 1)^3", "a^3 + 1")
    >>> both = pp.all_of({"square": square, "cube": cube})
    >>> both.verdict, both.parts["square"].verdict
    ('refuted', 'holds')
    """
    if not parts:
        raise ValueError("all_of needs at least one part: an empty check cannot fail")
    verdict = min((part.verdict for part in parts.values()), key=_DECISIVE_FIRST.index)
    deciding = {label: part for label, part in parts.items() if part.verdict == verdict}
    kinds = [part.evidence for part in deciding.values() if part.evidence]
    if verdict == "refuted":
        evidence = min(kinds, key=STRONGEST_FIRST.index, default=None)
        declared = all(part.declared for part in deciding.values() if part.evidence == evidence)
    else:
        evidence = max(kinds, key=STRONGEST_FIRST.index, default=None)
        declared = any(part.declared for part in deciding.values())
    if verdict == "holds":
        work: Work | None = partial(_write_parts, dict(parts))
        return Finding(verdict, evidence, _all_hold(parts), {}, {}, dict(parts), declared, work)
    # One part is enough to explain the verdict: the first that has the evidence of the whole.
    label = next(label for label, part in deciding.items() if part.evidence == evidence)
    first = deciding[label]
    reason = f'The part "{label}" {_OUTCOMES[verdict]}. {first.reason}'.strip()
    if others := [other for other in deciding if other != label]:
        reason += f" The same verdict applies to {_quoted(others)}."
    witness = next((part.witness for part in (first, *deciding.values()) if part.witness), {})
    work = partial(_write_parts, {label: first}) if verdict == "refuted" else None
    return Finding(verdict, evidence, reason, witness, {}, dict(parts), declared, work)


def _all_hold(parts: Mapping[str, Finding]) -> str:
    """Return the reason of a whole whose parts all hold."""
    if len(parts) == 1:
        return next(iter(parts.values())).reason
    return f"We checked {_quoted(list(parts))}."


def _quoted(labels: list[str]) -> str:
    """Return some labels in quotation marks, as a list with a final "and"."""
    *others, last = (f'"{label}"' for label in labels)
    return f"{', '.join(others)} and {last}" if others else last


def _write_parts(parts: Mapping[str, Finding], sheet: Sheet) -> None:
    """Write the steps of each part in turn."""
    for part in parts.values():
        part.write(sheet)


def _details_to_show(finding: Finding) -> dict[str, Any]:
    """Return the details, and the witness unless one of the parts will show it."""
    details = {
        label: value if len(display.text(value)) <= _LONGEST_FORMULA else _too_long(value)
        for label, value in finding.details.items()
    }
    if finding.witness and not finding.parts:
        details["witness"] = finding.witness
    return details


def _too_long(value: Any) -> Any:
    """Return what stands for a detail that would fill the page. Words are never left out."""
    return value if isinstance(value, str) else "too long to print; it is in the finding's details"


def _as_text(finding: Finding, indent: str = "") -> str:
    """Return a finding with its details and parts, as indented plain text."""
    evidence = f" ({finding.evidence_label})" if finding.evidence else ""
    lines = [f"{finding.verdict}{evidence}: {finding.reason}"]
    for label, value in _details_to_show(finding).items():
        line = f"{indent}  {label}: {display.text(value)}"
        lines.append(display.wrapped(line, f"{indent}      ") if "\n" not in line else line)
    for label, part in finding.parts.items():
        lines.append(f"{indent}  {label}: {_as_text(part, indent + '  ')}")
    return "\n".join(lines)


def _as_markdown(finding: Finding, indent: str = "") -> str:
    """Return a finding with its details and parts, as a nested Markdown list."""
    evidence = f" ({finding.evidence_label})" if finding.evidence else ""
    head = f"**{display.marked(finding.verdict)}**{evidence}. {display.prose(finding.reason)}"
    items = []
    for label, value in _details_to_show(finding).items():
        items.append(f"{display.labelled(label)}: {display.markdown(value)}")
    for label, part in finding.parts.items():
        items.append(f"{display.labelled(label)}: {_as_markdown(part, indent + '    ')}")
    gap = "\n" if items and not indent else ""  # the outermost list needs a blank line before it
    return head + gap + "".join(f"\n{indent}- {item}" for item in items)

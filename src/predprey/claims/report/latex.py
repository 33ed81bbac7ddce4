"""Results as LaTeX for a manuscript. The output needs only the amsmath package."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import sympy

from predprey import display
from predprey.exact.algebra.polynomials import Univariate
from predprey.finding import Finding
from predprey.model.model import Model
from predprey.model.typeset import equation_rows

# What stands for each character that LaTeX would otherwise obey, or could not set.
_SPECIAL = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",  # after a line break it would open an optional argument
    "*": "$*$",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "✔": "",
    "✘": "",
    "∅": "",
}
# The layout of a table, chosen by trial on an A4 page. Widths are in characters.
_LINE = 70  # a table that is wider than this has its long columns wrapped
_FULL_LINE = 80  # the width of the text itself
_NARROW_COLUMN = 20  # a column up to this width is never wrapped
_COLUMN_GAP = 2
_USABLE_SHARE = 0.95  # of the line, for all the columns
_LEAST_SHARE = 0.3  # of the line, for all the wrapped columns


def to_latex(result: Any) -> str:
    """Write a result as LaTeX for a manuscript. It needs only the amsmath package.

    Parameters
    ----------
    result : Model, formula, Finding, Table, or any result that prints as a table

    Returns
    -------
    str
        A model as aligned equations, a formula as mathematics, and anything else as a table.

    Examples
    --------
    >>> import predprey as pp
    >>> import sympy
    >>> pp.to_latex(sympy.Symbol("K") - 1)
    '$K - 1$'
    """
    if isinstance(result, Model):
        rows = " \\\\\n".join(equation_rows(result.equations, result.discrete))
        values = f"\nwith {cell(result.values)}." if result.values else ""
        if result.history:
            values += f"\nHistory, for $t < 0$: {cell(result.history)}."
        if result.signed:
            signed = ", ".join(cell(sympy.Symbol(name)) for name in result.signed)
            values += f"\nMay be negative: {signed}."
        return greek(f"\\begin{{align}}\n{rows}\n\\end{{align}}{values}")
    if isinstance(result, Univariate):
        result = result.expr
    if isinstance(result, Finding):
        facts: dict[str, Any] = {"verdict": result.verdict, "evidence": result.evidence_label}
        facts["reason"] = result.reason
        parts = {label: part.reason for label, part in result.parts.items()}
        facts |= {**result.details, **parts, "witness": result.witness or None}
        result = display.Table(["", ""], list(facts.items()))
    if isinstance(result, display.Tabular):
        result = result.table()
    return greek(_table(result) if isinstance(result, display.Table) else cell(result))


def _table(table: display.Table) -> str:
    """A tabular environment, followed by the table's notes."""
    if not table.rows:
        return "\n\n".join(map(cell, table.notes))
    header = map(display.heading, table.header)
    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in (header, *table.rows))
    begin = rf"\begin{{tabular}}{{{_column_formats(table)}}}"
    lines = [begin, r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n\n".join(["\n".join([*lines, r"\end{tabular}"]), *map(cell, table.notes)])


def _column_formats(table: display.Table) -> str:
    """An "l" for each column, but the long ones of a wide table share what room is left."""
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(len(display.text(entry)) for entry in column) for column in columns]
    narrow = sum(width + _COLUMN_GAP for width in widths if width <= _NARROW_COLUMN)
    wide = sum(width for width in widths if width > _NARROW_COLUMN)
    if narrow + wide <= _LINE:
        return "l" * len(widths)
    room = max(_LEAST_SHARE, _USABLE_SHARE - narrow / _FULL_LINE)
    return "".join(
        f"p{{{room * width / wide:.2f}\\linewidth}}" if width > _NARROW_COLUMN else "l"
        for width in widths
    )


def cell(value: Any) -> str:
    """Any value within a line of text: formulas typeset, and words literal."""
    if isinstance(value, sympy.Basic | sympy.MatrixBase | float | complex):
        return display.in_dollars(display.latex(value))
    if isinstance(value, Mapping):
        return ", ".join(
            f"{cell(display.heading(key))} = {cell(item)}" for key, item in value.items()
        )
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(cell, value)) + ")"
    if hasattr(value, "typeset"):
        return str(value.typeset(_literal))
    return display.prose(display.text(value), _literal)


def _literal(words: str) -> str:
    """Plain words that LaTeX will set just as they are."""
    return "".join(_SPECIAL.get(c, c) for c in " ".join(words.split())).strip()


def greek(tex: str) -> str:
    """Greek letters as commands, which pdflatex needs."""

    def command(match: re.Match[str]) -> str:
        words = unicodedata.name(match[0], "o").replace("LAMDA", "LAMBDA").split()
        name = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
        return rf"\ensuremath{{{sympy.latex(sympy.Symbol(name))}}}"

    return re.sub("[Α-Ωα-ω]", command, tex)

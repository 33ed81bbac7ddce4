"""Typeset a model as Markdown with LaTeX, for Jupyter and for reports."""

import re
from collections.abc import Mapping

import sympy

from predprey import display, line_breaks
from predprey.model.parts import EVERY, ModelParts


def equation_rows(equations: Mapping[str, sympy.Expr], discrete: bool = False) -> list[str]:
    """Return the equations as rows of an aligned LaTeX environment. A long one takes several."""
    rows = []
    for x, rate in equations.items():
        first, *others = line_breaks.pieces(display.latex(rate), line_breaks.PAGE_WIDTH)
        name = display.latex_name(x)
        left = f"{name}(n + 1)" if discrete else rf"\frac{{d{name}}}{{dt}}"
        rows.append(f"{left} &= {first}")
        rows += [rf"&\quad {piece}" for piece in others]
    return rows


def markdown(model: ModelParts, with_notes: bool = True) -> str:
    """Return the typeset equations and values, under the name and description as literal text."""
    paragraphs = []
    if model.name.strip():
        paragraphs.append(f"**{display.escape(model.name)}**")
    if description := display.escape(model.description):
        # At the start of a paragraph, "-", "+" or "1." would open a list or draw a rule.
        paragraphs.append(re.sub(r"^(\d*)([-+.)])", r"\1\\\2", description))
    rows = r" \\ ".join(equation_rows(model.equations, model.discrete))
    paragraphs.append(rf"$$\begin{{aligned}} {rows} \end{{aligned}}$$")
    if model.pulses:
        jumps = {x: formula for x, formula in model.pulses.items() if x != EVERY}
        every = display.markdown(model.pulses[EVERY])
        paragraphs.append(f"At intervals of {every}, a pulse sets {_values(jumps)}.")
    if model.parameters:
        paragraphs.append(f"Parameters: {_values(model.parameters)}.")
    if model.initial:
        paragraphs.append(f"Start: {_values(model.initial)}.")
    if model.history:
        paragraphs.append(f"History, for $t < 0$: {_values(model.history)}.")
    if model.signed:
        signed = ", ".join(f"${display.latex_name(name)}$" for name in model.signed)
        paragraphs.append(f"May be negative: {signed}.")
    if with_notes:
        paragraphs += [f"Warning: {display.escape(note)}" for note in model.notes]
    return "\n\n".join(paragraphs)


def _values(table: Mapping[str, sympy.Expr]) -> str:
    """Return a typeset list such as "r = 1, K = 5"."""
    return ", ".join(
        f"${display.latex_name(name)}$ = {display.markdown(v)}" for name, v in table.items()
    )

"""A model as Markdown with LaTeX, for Jupyter."""

import re
from collections.abc import Mapping

import sympy

from predprey import display


def equation_rows(equations: Mapping[str, sympy.Expr]) -> list[str]:
    """Each equation as a row of an aligned LaTeX environment."""
    return [
        rf"\frac{{d{display.latex_name(x)}}}{{dt}} &= {display.latex(rate)}"
        for x, rate in equations.items()
    ]


def markdown(
    name: str,
    description: str,
    equations: Mapping[str, sympy.Expr],
    parameters: Mapping[str, sympy.Rational],
    initial: Mapping[str, sympy.Rational],
) -> str:
    """The equations and values typeset, under the name and description as literal text."""
    rows = r" \\ ".join(equation_rows(equations))
    # At the start of a paragraph, "-", "+" or "1." would open a list or draw a rule.
    words = re.sub(r"^(\d*)([-+.)])", r"\1\\\2", display.escape(description))
    blocks = [
        name.strip() and f"**{display.escape(name)}**",
        words,
        rf"$$\begin{{aligned}} {rows} \end{{aligned}}$$",
        parameters and f"Parameters: {_values(parameters)}.",
        initial and f"Start: {_values(initial)}.",
    ]
    return "\n\n".join(str(block) for block in blocks if block)


def _values(table: Mapping[str, sympy.Rational]) -> str:
    return ", ".join(
        f"${display.latex_name(name)}$ = {display.markdown(v)}" for name, v in table.items()
    )

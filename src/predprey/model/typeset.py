"""A model as Markdown with LaTeX, for Jupyter."""

import re
from collections.abc import Mapping

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

from predprey import display


def latex_name(name: str) -> str:
    """Any legal name as LaTeX. sympy alone reads "farm" as a roman "fa", and a__b as a power."""
    found = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))?", name)
    if not found:
        return r"\mathit{" + name.replace("_", r"\_") + "}"
    subscript = found[2] or found[3]
    return _word(found[1]) + (f"_{{{_word(subscript)}}}" if subscript else "")


def _word(word: str) -> str:
    if word in tex_greek_dictionary or word.lower() in greek_letters_set and word[1:].islower():
        return str(tex_greek_dictionary.get(word, "\\" + word))
    return word if len(word) == 1 or word.isdigit() else rf"\mathit{{{word}}}"


def latex(expr: sympy.Expr) -> str:
    """A formula as LaTeX, whatever its names."""
    names = {symbol: latex_name(symbol.name) for symbol in expr.free_symbols}
    past = {term: sympy.Symbol(str(term)) for term in expr.atoms(AppliedUndef)}
    for term, symbol in past.items():
        names[symbol] = rf"{latex_name(term.name)}{{\left({latex(term.args[0])} \right)}}"
    return str(sympy.latex(expr.xreplace(past), symbol_names=names, ln_notation=True))


def markdown(
    name: str,
    description: str,
    equations: Mapping[str, sympy.Expr],
    parameters: Mapping[str, sympy.Rational],
    initial: Mapping[str, sympy.Rational],
) -> str:
    """The equations and values typeset, under the name and description as literal text."""
    rows = r" \\ ".join(
        rf"\frac{{d{latex_name(x)}}}{{dt}} &= {latex(rate)}" for x, rate in equations.items()
    )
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
    return ", ".join(f"${latex_name(name)}$ = {display.markdown(v)}" for name, v in table.items())

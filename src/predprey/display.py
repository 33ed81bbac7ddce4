"""Show a value as plain text, as Markdown with typeset formulas, or as JSON data.

Floats are shown to six digits, so that a notebook's output is the same on every machine.
"""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, TypeVar

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from predprey import inline, line_breaks

T = TypeVar("T")

_MARKS = {"holds": "✔", "refuted": "✘", "not reproducible": "∅", "undecided": "?"}
_MARKUP = re.compile(r"[&<>\\`*_\[\]|$~#]")  # the characters that mean something in Markdown
_COORDINATE = r"([^\W\d]\w*\**)\.([^\W\d]\w*)"  # the x of a point E is named E.x
_SYMBOLIC = (sympy.Basic, sympy.MatrixBase)

_TERMINAL_WIDTH = 100  # characters
_DIGITS = 6  # of a float
# A fraction is shown as a decimal if it is below this size and ends within so many decimal places.
# Together that is at most 14 digits, which a float holds exactly.
_LARGEST_DECIMAL = 10**6
_DECIMAL_PLACES = 8
# Python writes a float below this size with an exponent, as in 1e-12, which may be shorter.
_SCIENTIFIC_BELOW = 10**-4
# A key with more letters than this is taken for a word, unless it is the name of a Greek letter.
_LETTERS_IN_SYMBOL = 2


def escape(words: str) -> str:
    """Return words escaped for Markdown, so that no tag, link, formula or cell starts in them."""
    literal = _MARKUP.sub(lambda match: f"&#{ord(match[0])};", " ".join(words.split()))
    # MathJax reads the page after entities are decoded, so $ and \ also need their own element.
    return re.sub("&#(36|92);", r"<span>\g<0></span>", literal)


def prose(words: str, literal: Callable[[str], str] = escape) -> str:
    """Return a sentence in which each formula in backticks is typeset between dollar signs.

    The words around the formulas are escaped by the function `literal`.
    """
    pieces = []
    done = 0  # the position up to which the sentence has been converted
    for quoted in re.finditer(r"`([^`]+)`", words):
        if formula := inline.to_latex(quoted[1], latex_name):
            pieces += [spaced(words[done : quoted.start()], literal), in_dollars(formula)]
            done = quoted.end()
    return "".join([*pieces, spaced(words[done:], literal)]).strip()


def in_dollars(formula: str, style: str = "") -> str:
    """Return LaTeX between dollar signs: in several pieces, if it is too wide for one line."""
    pieces = line_breaks.pieces(formula.replace("|", r"\vert "))  # a bar would end a table's cell
    return " ".join(f"${style}{piece}$" for piece in pieces)


def labelled(label: str) -> str:
    """Return a label as Markdown. A relation such as x > 0 is typeset even without backticks."""
    is_relation = re.search("[<>=]", label) and inline.to_latex(label, latex_name)
    return prose(f"`{label}`" if is_relation else label)


def spaced(words: str, literal: Callable[[str], str]) -> str:
    """Return words escaped by `literal`, keeping a space at either end, as between two formulas."""
    inner = literal(words)
    before = " " if words[:1].isspace() else ""
    after = " " if inner and words[-1:].isspace() else ""
    return before + inner + after


def wrapped(line: str, indent: str) -> str:
    """Return a line of plain text broken at spaces to fit a terminal, with later lines indented."""
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(line, _TERMINAL_WIDTH, subsequent_indent=indent, **options)


def marked(verdict: str) -> str:
    """Return a verdict with its mark in front, as in "✔ holds"."""
    return f"{_MARKS[verdict]} {verdict}"


def _decimal(value: Any) -> Any:
    """Return a fraction as a float if it has a short, exact decimal form, or else the value."""
    if not isinstance(value, sympy.Rational) or value.q == 1 or abs(value) >= _LARGEST_DECIMAL:
        return value
    if 10**_DECIMAL_PLACES % value.q == 0:
        return float(value)
    digits = f"{float(value):.15g}"
    is_tiny = abs(value) < _SCIENTIFIC_BELOW
    if is_tiny and Fraction(digits) == value and len(digits) <= len(str(value)):
        return float(value)
    return value


def _readable(value: Any) -> Any:
    """Return a value with decimals for the numbers that involve the root of a polynomial."""
    if not isinstance(value, _SYMBOLIC) or not value.has(sympy.CRootOf):
        return value
    if isinstance(value, sympy.Expr) and value.is_number:
        return complex(value) if value.is_real is False else float(value)
    if isinstance(value, sympy.MatrixBase):
        return value.applyfunc(_with_decimals)
    return _with_decimals(value)


def _with_decimals(formula: sympy.Basic) -> sympy.Basic:
    """Return a formula in which each number that involves a root of a polynomial is a decimal."""
    if not formula.has(sympy.CRootOf):
        return formula
    if isinstance(formula, sympy.Expr) and formula.is_number:
        return formula.evalf(_DIGITS)
    parts = map(_with_decimals, formula.args)
    if isinstance(formula, sympy.Rel):  # the decimals must not decide it
        return formula.func(*parts, evaluate=False)
    return formula.func(*parts)


def _is_absolute_value(maximum: sympy.Max) -> bool:
    """Return whether a maximum is max(u, -u), which is how a model holds abs(u)."""
    return len(maximum.args) == 2 and sum(maximum.args) == 0


class _TextPrinter(StrPrinter):
    """sympy's printer of plain text, with relations and logic as a reader would write them."""

    def _print_Dummy(self, expr: sympy.Dummy) -> str:
        return str(expr.name)

    def _print_Relational(self, expr: sympy.Rel) -> str:
        sign = "=" if expr.rel_op == "==" else expr.rel_op
        return f"{text(expr.lhs)} {sign} {text(expr.rhs)}"

    def _print_Max(self, expr: sympy.Max) -> str:
        if _is_absolute_value(expr):
            return f"abs({self._print(expr.args[0])})"
        return str(self._print_LatticeOp(expr))

    def _print_And(self, expr: sympy.And) -> str:
        return str(self.stringify(expr.args, " and ", PRECEDENCE["And"]))

    def _print_Or(self, expr: sympy.Or) -> str:
        return str(self.stringify(expr.args, " or ", PRECEDENCE["And"]))

    def _print_Not(self, expr: sympy.Not) -> str:
        return f"not ({self._print(expr.args[0])})"


def text(value: Any) -> str:
    """Return a number, formula, mapping or sequence as plain text."""
    value = _readable(value)
    if (short := _decimal(value)) is not value:
        return f"{short:.15g}"
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.{_DIGITS}g}"  # adding zero turns -0.0 into 0.0
    if isinstance(value, complex | np.complexfloating):
        return text(value.real) + (f"{value.imag:+.{_DIGITS}g}i" if value.imag else "")
    if isinstance(value, sympy.MatrixBase):
        return str(value.tolist()).replace("**", "^")
    if isinstance(value, sympy.Basic):
        return str(_TextPrinter({"full_prec": False}).doprint(value)).replace("**", "^")
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return "(" + ", ".join(text(item) for item in value) + ")"
    return "-" if value is None else str(value)


def latex_name(name: str) -> str:
    """Return any legal name as LaTeX.

    sympy's own printer would read "farm" as a roman "fa", and a__b as a power.
    """
    if coordinate := re.fullmatch(_COORDINATE, name):
        return f"{{{latex_name(coordinate[2])}}}_{{{latex_name(coordinate[1])}}}"
    if starred := re.fullmatch(r"(\w+)(\*+)", name):
        return f"{{{latex_name(starred[1])}}}^{{{starred[2]}}}"
    if not name.isidentifier() or re.fullmatch(r"[A-Za-z](bar|hat|tilde)(_?\d+)?", name):
        return str(sympy.latex(sympy.Symbol(name)))  # LaTeX already, or an accent that is meant
    found = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))?", name)
    if not found:
        return r"\mathit{" + name.replace("_", r"\_") + "}"
    subscript = found[2] or found[3]
    return _word(found[1]) + (f"_{{{_word(subscript)}}}" if subscript else "")


def _word(word: str) -> str:
    """Return a word as LaTeX: a Greek letter, a single letter, a number, or a word in italics."""
    is_greek = word.lower() in greek_letters_set and word[1:].islower()
    if word in tex_greek_dictionary or is_greek:
        return str(tex_greek_dictionary.get(word, "\\" + word))
    return word if len(word) == 1 or word.isdigit() else rf"\mathit{{{word}}}"


class _Printer(LatexPrinter):
    """sympy's LaTeX printer, with our way of writing names and ordering terms."""

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return latex_name(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Max(self, expr: sympy.Max, exp: str | None = None) -> str:
        if _is_absolute_value(expr):
            return str(self._print_Abs(sympy.Abs(expr.args[0], evaluate=False), exp))
        return str(super()._print_Max(expr, exp))

    def _hprint_Function(self, func: str) -> str:
        """Write a delayed state like the state itself. sympy's own functions keep their form."""
        return latex_name(func) if func in self.states else str(super()._hprint_Function(func))

    def doprint(self, expr: Any) -> str:
        self.states = {term.name for term in expr.atoms(AppliedUndef)}
        return str(super().doprint(expr))

    def _as_ordered_terms(self, expr: sympy.Expr, order: Any = None) -> list[sympy.Expr]:
        """Return the terms with gains before losses, as a modeller writes them."""
        terms = super()._as_ordered_terms(expr, order)
        return sorted(terms, key=lambda term: term.as_coeff_Mul()[0].is_negative is True)


def latex(value: Any) -> str:
    """Return a formula or number as LaTeX, without dollar signs."""
    value = _readable(value)
    if isinstance(value, _SYMBOLIC) and _decimal(value) is value:
        return str(_Printer({"ln_notation": True}).doprint(value))
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text(value))


def markdown(value: Any) -> str:
    """Return a value for a line or table cell of Markdown: formulas typeset, and words escaped."""
    if isinstance(value, _SYMBOLIC):
        formula = latex(value)
        is_too_small = r"\frac" in formula and not value.is_number  # at the size of a line of text
        return in_dollars(formula, r"\displaystyle " if is_too_small else "")
    if isinstance(value, Mapping):
        return ", ".join(
            f"{markdown(heading(key))} = {markdown(item)}" for key, item in value.items()
        )
    if isinstance(value, list | tuple):
        return "(" + ", ".join(markdown(item) for item in value) + ")"
    return str(value.typeset()) if hasattr(value, "typeset") else prose(text(value))


def heading(key: Any) -> Any:
    """Return a key as a symbol if it looks like one (x, N1, alpha2). A word stays a word."""
    if isinstance(key, str) and re.fullmatch(_COORDINATE, key):
        return sympy.Symbol(key)
    if isinstance(key, str) and key.isidentifier():
        symbol = sympy.Symbol(key)
        is_short = len(key.rstrip("0123456789_")) <= _LETTERS_IN_SYMBOL
        if is_short or re.fullmatch(r"\\[A-Za-z]+(_.*)?", latex(symbol)):  # or a Greek letter
            return symbol
    return key


def data(value: Any) -> Any:
    """Return a value as JSON data. Exact numbers and formulas become text. Floats are kept."""
    if hasattr(value, "to_dict") and not isinstance(value, _SYMBOLIC):
        return value.to_dict()
    value = _readable(value)
    if isinstance(value, np.ndarray | np.generic):
        return data(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [data(item) for item in value]
    if isinstance(value, complex):
        return [data(value.real), data(value.imag)]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else text(value)


@dataclass(frozen=True)
class Table:
    """Rows of numbers, formulas and words: aligned in a terminal, and typeset in Jupyter.

    Parameters
    ----------
    header : sequence
        The heading of each column. One that looks like a symbol, such as "alpha", is typeset.
    rows : sequence of sequences
        The cells of each row: numbers, sympy formulas, text, or mappings or lists of these.
    notes : sequence of str, optional
        Sentences to show below the table. A formula in backticks is typeset.

    Attributes
    ----------
    header, rows, notes : sequence
        As they were given.

    Examples
    --------
    >>> import predprey as pp
    >>> pp.Table(["K", "prey"], [[1, 2 / 3], [10, 0.25]], ["The prey falls."])
    K   prey
    1   0.666667
    10  0.25
    The prey falls.
    """

    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        cells = [[text(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([*(lines if self.rows else []), *self.notes])

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        def line(cells: Iterable[str]) -> str:
            return "| " + " | ".join(cells) + " |"

        lines = [line(map(markdown, map(heading, self.header))), line(":--" for _ in self.header)]
        lines += [line(map(markdown, row)) for row in self.rows]
        return "\n\n".join(["\n".join(lines if self.rows else []), *map(prose, self.notes)]).strip()


class Tabular:
    """A base class that gives a result its text and its Jupyter display from its `table`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # IPython would prefer a dataclass's own __repr__, with every digit, to an inherited method.
        cls._repr_pretty_ = cls._repr_pretty_  # type: ignore[method-assign]

    def table(self) -> Table:
        """Return the result as a table."""
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self.table())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_markdown_(self) -> str:
        return self.table()._repr_markdown_()


class Listing(Tabular, Generic[T]):
    """A result that is also a sequence of its `_items`."""

    @property
    def _items(self) -> Sequence[T]:
        raise NotImplementedError

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> T:
        return self._items[index]

"""A sentence as a row of pieces, words and formulas, which can be printed or typeset."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from predprey import display
from predprey.claims.read.forms import (
    Relation,
)
from predprey.claims.read.notation import Notation

_SIGNS = {"==": ("=", "="), "<=": ("<=", r"\le"), ">=": (">=", r"\ge"), "!=": ("!=", r"\ne")}


class Math(NamedTuple):
    """One formula within a sentence."""

    text: str
    latex: str


Pieces = Iterator[str | Math]


@dataclass(frozen=True)
class Sentence:
    """Words and formulas."""

    pieces: tuple[str | Math, ...]

    def __str__(self) -> str:
        return "".join(p.text if isinstance(p, Math) else p for p in self.pieces)

    def typeset(self, escape: Callable[[str], str] = display.escape) -> str:
        """With formulas between dollars, and words made literal for Markdown or by `escape`."""
        return "".join(
            display.in_dollars(p.latex) if isinstance(p, Math) else display.spaced(p, escape)
            for p in self.pieces
        )


def joined(items: Iterable[Iterable[str | Math]], word: str = " and ") -> Pieces:
    """Items one after another, with a word between each two."""
    for i, item in enumerate(items):
        if i:
            yield word
        yield from item


def point_name(point: str) -> Math:
    """A point's name, as a formula."""
    return Math(point, display.latex_name(point))


def relation_of(notation: Notation, relation: Relation) -> Math:
    """A relation, as one formula."""
    left, right = formula_of(notation, relation.left), formula_of(notation, relation.right)
    text, latex = _SIGNS.get(relation.sign, (relation.sign, relation.sign))
    return Math(f"{left.text} {text} {right.text}", f"{left.latex} {latex} {right.latex}")


def formula_of(notation: Notation, formula: sympy.Expr) -> Math:
    """A formula as it was written, in text and in LaTeX."""
    return Math(display.text(formula), notation.latex(formula))

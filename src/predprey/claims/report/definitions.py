"""List what the points and abbreviations in some claims stand for."""

import logging
from collections.abc import Iterable

from predprey import display
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read import forms
from predprey.claims.read.forms import (
    Relation,
)
from predprey.claims.read.notation import Notation
from predprey.claims.report.pieces import (
    Math,
    Sentence,
    formula_of,
    joined,
    relation_of,
)
from predprey.errors import InputError

logger = logging.getLogger(__name__)


def definitions(theorems: Iterable[Theorem]) -> list[Sentence]:
    """The points, and then the abbreviations, that some claims of one paper use."""
    points: dict[str, Sentence] = {}
    abbreviations: dict[str, Sentence] = {}
    for theorem in theorems:
        notation, statements = theorem.notation, (theorem.claim, *theorem.given, *theorem.iff)
        formulas = list(forms.formulas(*statements))
        named = forms.named_points(*statements)
        named |= {term.point for term in notation.used(*formulas).values()}
        try:
            for name in (name for name in notation.points if name in named):
                points.setdefault(name, _point_definition(notation, name))
                formulas += [c for c in notation.written(name).values() if c is not None]
        except InputError as error:  # the claim that uses the faulty point reports it
            logger.debug("A point's definition is not listed: %s", error)
        for symbol, term in notation.used(*formulas).items():
            if term.kind == "let":
                equation = relation_of(notation, Relation(symbol, "==", term.parts[0]))
                abbreviations.setdefault(symbol.name, Sentence((equation,)))
    return [*points.values(), *abbreviations.values()]


def _point_definition(notation: Notation, name: str) -> Sentence:
    """A point with its coordinates, as in "E = (E.x, 0), any equilibrium with E.x positive"."""
    coordinates, unknown = [], []
    for x, formula in notation.written(name).items():
        if formula is None:
            formula = notation.coordinate(name, x)
            unknown.append([formula_of(notation, formula)])
        coordinates.append(formula_of(notation, formula))
    text, latex = (", ".join(column) for column in zip(*coordinates, strict=True))
    point = Math(f"{name} = ({text})", rf"{display.latex_name(name)} = \left({latex}\right)")
    if not unknown:
        return Sentence((point,))
    return Sentence((point, ", any equilibrium with ", *joined(unknown, ", "), " positive"))

"""The words of a claim about a bifurcation or a period. `wording` typesets them."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.forms import (
    MEASURES,
    Bifurcates,
    Form,
    Printed,
    Relation,
    Statement,
    formulas,
    measure_of,
)

_PLACE_DIGITS = 4  # of the coordinates that name a bifurcation's equilibrium


class PointName(NamedTuple):
    """The name of a point, within a sentence."""

    name: str


Words = Iterator[str | PointName | sympy.Expr | Relation | Printed]


def words(statement: Statement) -> Words:
    """A statement that has a measure, as in "there is a Hopf point of E at K ~ 2.2"."""
    measure = measure_of(statement)
    assert measure is not None
    match statement:
        case Printed(_, digits, about) if measure.name == "period":
            yield from ("the stable cycle has the period ", Printed(None, digits, about))
        case Printed(_, digits, about):
            yield from (*_there_is(measure), " at ", Printed(measure.formula, digits, about))
            if measure.partner:
                yield from (" and ", measure.partner)
        case Bifurcates(_, None):
            yield from (f"every {MEASURES[measure.name].words} of ", PointName(measure.point))
            yield from (" as ", measure.formula, f" varies is {measure.direction}")
        case Bifurcates(_, value):
            yield from (*_there_is(measure), " at ", Relation(measure.formula, "==", value))


def _there_is(measure: Form) -> Words:
    """A bifurcation with its equilibrium: the name, the coordinates that were found, or both."""
    yield " ".join(filter(None, ["there is a", measure.direction, MEASURES[measure.name].words]))
    if measure.point:
        yield from (" of ", PointName(measure.point))
    if measure.place:
        coordinates = ", ".join(f"{value:.{_PLACE_DIGITS}g}" for value in measure.place)
        yield f" = ({coordinates})" if measure.point else f" of the equilibrium ({coordinates})"


def closing(theorem: Theorem) -> Words:
    """The sentences that say what a bifurcation at a formula, or a direction, takes for granted."""
    notation = theorem.notation
    parts = [part for part in theorem.parts if isinstance(part, Bifurcates)]
    at_formulas = (part.measure for part in parts if part.value is not None)
    for measure in dict.fromkeys(at_formulas):
        if theorem.signs.keys() - {measure.formula}:
            yield from (" This is said wherever ", measure.formula, " can have that value")
            if measure.name != "fold" and not theorem.always_exists(measure.point):
                yield from (" and ", PointName(measure.point), " exists there")
            yield "."
    used = sympy.Tuple(*map(notation.meaning, formulas(*theorem.given)))
    uses_parameter = any(used.has(part.measure.formula) for part in parts)
    if uses_parameter or (parts and quantifiers.subjects(notation, *theorem.given)):
        yield " The hypotheses are taken at the bifurcation."

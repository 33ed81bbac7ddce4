"""The words of a claim about a bifurcation or a period. `wording` typesets them."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.bifurcations import AtBifurcation, at_bifurcation
from predprey.claims.meaning.domain import EITHER_SIGN
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.forms import (
    MEASURES,
    Bifurcates,
    Form,
    Printed,
    Relation,
    Statement,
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
            yield from (*_there_is(measure), " at ", Printed(measure.parameter, digits, about))
            if measure.partner:
                yield from (" and ", measure.partner)
        case Bifurcates(_, None):
            yield from (f"every {MEASURES[measure.name].words} of ", PointName(measure.point))
            yield from (" as ", measure.parameter, f" varies is {measure.direction}")
        case Bifurcates(_, value):
            yield from (*_there_is(measure), " at ", Relation(measure.parameter, "==", value))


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
    sentences, moved = dict[tuple[Any, ...], None](), set[Statement]()
    for part in (part for part in theorem.parts if isinstance(part, Bifurcates)):
        sign = theorem.domain.get(part.measure.parameter, ">")
        claim = at_bifurcation(theorem.question(), part, sign).conclusion
        assert isinstance(claim, AtBifurcation)
        sentences[tuple(_where_said(theorem, claim, sign))] = None
        moved.update(claim.where)
    yield from chain.from_iterable(sentences)
    if moved.intersection(theorem.given):
        yield " The hypotheses are taken at the bifurcation."


def _where_said(theorem: Theorem, claim: AtBifurcation, sign: str) -> Words:
    """The values and the equilibria that one such part is about, where that is not plain."""
    point = PointName(claim.measure.point)
    if claim.value is None:
        if claim.measure.name == "hopf" and claim.released(theorem.question()).family.delayed_terms:
            yield " Only those at which stability changes are meant."
        return
    may_be_absent = not claim.claims_existence and not theorem.always_exists(point.name)
    has_sign = sign != EITHER_SIGN and bool(theorem.signs.keys() - {claim.parameter})
    signs = {p: sympy.Dummy(positive=True) for p, each in theorem.signs.items() if each == ">"}
    value = theorem.notation.meaning(claim.value).xreplace({**theorem.fixed, **signs})
    has_sign = has_sign and not (sign == ">" and value.is_positive)
    bound = Relation(claim.parameter, sign, sympy.S.Zero)
    if claim.every and quantifiers.is_starred(theorem.notation, point.name):
        if point.name not in quantifiers.subjects(theorem.notation, *theorem.given):
            yield from (" This is said of every equilibrium ", point, " that meets this equation.")
    elif may_be_absent:
        yield from (" This is said wherever ", point, " exists at that value")
        yield from (" and ", bound, ".") if has_sign else (".",)
    elif has_sign:
        yield from (" This is said wherever that value has ", bound, ".")

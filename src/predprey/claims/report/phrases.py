"""The words of a statement without "and", "or" or "not", such as "E is locally stable"."""

from collections.abc import Iterable
from typing import Any

from predprey.claims.meaning import quantifiers
from predprey.claims.read import forms
from predprey.claims.read.forms import (
    FORMS,
    Count,
    Form,
    Printed,
    Relation,
    Statement,
)
from predprey.claims.read.notation import Notation
from predprey.claims.report import bifurcations
from predprey.claims.report.pieces import Math, Pieces, formula_of, joined, point_name, relation_of

_WITH_SIGNED_STATES = {
    "positive": "the states that may not be negative stay positive",
    "persistent": "every state, even one that may be negative, ends above one positive level",
}
_COUNTS = {"==": "exactly", "!=": "not exactly", "<": "fewer than", ">": "more than"}
_COUNTS |= {"<=": "at most", ">=": "at least"}


def plain_words(notation: Notation, statement: Statement) -> Pieces:
    """A relation, a printed number, a count or a form."""
    match statement:
        case Relation():
            yield relation_of(notation, statement)
        case _ if forms.measure_of(statement):
            yield from bifurcation_words(notation, bifurcations.words(statement))
        case Printed(quantity, digits, about):
            yield from _printed(notation, quantity, digits, about)
        case Count("", sign, number):
            verb, noun = ("is", "limit cycle") if number == 1 else ("are", "limit cycles")
            yield f"there {verb} {_COUNTS[sign]} {number} {noun} with all species present"
        case Count(point, sign, number):
            verb, noun = ("is", "equilibrium") if number == 1 else ("are", "equilibria")
            yield f"there {verb} {_COUNTS[sign]} {number} {noun} with the species of "
            yield point_name(point)
        case Form():
            yield from form_words(notation, statement, _words(notation, statement))


def _words(notation: Notation, form: Form) -> str:
    """A form's wording from FORMS, or a more exact one if the point or the model needs it."""
    if notation.model.signed and form.name in _WITH_SIGNED_STATES:
        return _WITH_SIGNED_STATES[form.name]
    if form.name == "invariant" and any("=" not in r.sign for r in form.relations):
        return "the region {}, including its boundary, is invariant"
    if form.name in ("unique", "equilibrium"):
        has_formula = any(c not in (None, 0) for c in notation.written(form.point).values())
        is_starred = quantifiers.is_starred(notation, form.point)
        if form.name == "unique" and (has_formula or not is_starred):
            return "{} exists and is the only equilibrium with its species"
        if form.name == "equilibrium" and is_starred:
            return "the formulas of {} fit an equilibrium wherever there is one with its species"
    return FORMS[form.name].words


def _printed(notation: Notation, quantity: Any, digits: str, about: bool) -> Pieces:
    """A quantity with its printed digits."""
    mantissa, _, exponent = digits.lower().partition("e")
    number = Math(digits, mantissa + (rf" \times 10^{{{int(exponent)}}}" if exponent else ""))
    if quantity is None:
        yield from ("about " if about else "", number)
    elif about:
        yield from (formula_of(notation, quantity), " is about ", number)
    else:
        name = formula_of(notation, quantity)
        yield Math(f"{name.text} ~ {digits}", rf"{name.latex} \approx {number.latex}")


def bifurcation_words(notation: Notation, words: bifurcations.Words) -> Pieces:
    """Words on a bifurcation, with the points, formulas and numbers among them typeset."""
    for word in words:
        if isinstance(word, bifurcations.PointName):
            yield point_name(word.name)
        elif isinstance(word, Relation | Printed):
            yield from plain_words(notation, word)
        else:
            yield word if isinstance(word, str) else formula_of(notation, word)


def form_words(notation: Notation, form: Form, words: str) -> Pieces:
    """The words of a form, with its arguments in the places of the braces."""
    arguments: list[Iterable[str | Math]] = []
    if form.formula is not None:
        arguments.append([formula_of(notation, form.formula)])
    if form.point:
        arguments.append([point_name(form.point)])
    if form.relations:
        arguments.append(joined(([relation_of(notation, r)] for r in form.relations), ", "))
    first, *rest = words.split("{}")
    yield first
    for argument, after in zip(arguments, rest, strict=True):
        yield from (*argument, after)

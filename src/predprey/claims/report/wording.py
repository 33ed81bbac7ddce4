"""A claim typesets itself: as a sentence in plain text, in Markdown and in LaTeX."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from predprey import display
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.domain import EITHER_SIGN, bounds, hinting_at_other_signs
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read import forms
from predprey.claims.read.forms import (
    FORMS,
    Count,
    Form,
    Group,
    Not,
    Printed,
    Relation,
    Some,
    Statement,
)
from predprey.claims.read.notation import Notation
from predprey.claims.report import bifurcations
from predprey.errors import InputError

logger = logging.getLogger(__name__)
_SIGNS = {"==": ("=", "="), "<=": ("<=", r"\le"), ">=": (">=", r"\ge"), "!=": ("!=", r"\ne")}
_NEGATIONS = {
    "exists": "{} does not exist",
    "stable": "{} is not locally stable",
    "cycle": "there is no stable cycle",
    "chaotic": "there is no chaotic attractor",
}
_WITH_SIGNED_STATES = {
    "positive": "the states that are not signed stay positive",
    "persistent": "every state, signed or not, ends above one positive level",
}
_COUNTS = {"==": "exactly", "!=": "not exactly", "<": "fewer than", ">": "more than"}
_COUNTS |= {"<=": "at most", ">=": "at least"}
_LINEAR = " Local stability here means that of the linearisation."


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


def sentence(theorem: Theorem, note_linearisation: bool = True) -> Sentence:
    """A claim in full: its parameters, its equilibria, its hypotheses and its conclusion."""
    pieces = [*_parameters(theorem), *_Wording(theorem).pieces()]
    if note_linearisation and theorem.assumes_linear_stability:
        pieces.append(_LINEAR)
    first, *rest = filter(None, pieces)
    return Sentence((first[:1].upper() + first[1:] if isinstance(first, str) else first, *rest))


def label(theorem: Theorem, part: Statement) -> str:
    """One part of a claim in words, with its formulas in backticks so that they are typeset."""
    known = quantifiers.assumed(theorem.notation, part)
    pieces = _Wording(theorem).statement(part, known)
    words = "".join(f"`{p.text}`" if isinstance(p, Math) else p for p in pieces)
    return words[:1].upper() + words[1:]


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
                equation = _relation(notation, Relation(symbol, "==", term.parts[0]))
                abbreviations.setdefault(symbol.name, Sentence((equation,)))
    return [*points.values(), *abbreviations.values()]


def _point_definition(notation: Notation, name: str) -> Sentence:
    """A point with its coordinates, as in "E = (E.x, 0), any equilibrium with E.x positive"."""
    coordinates, unknown = [], []
    for x, formula in notation.written(name).items():
        if formula is None:
            formula = notation.coordinate(name, x)
            unknown.append([_math(notation, formula)])
        coordinates.append(_math(notation, formula))
    text, latex = (", ".join(column) for column in zip(*coordinates, strict=True))
    point = Math(f"{name} = ({text})", rf"{display.latex_name(name)} = \left({latex}\right)")
    if not unknown:
        return Sentence((point,))
    return Sentence((point, ", any equilibrium with ", *_joined(unknown, ", "), " positive"))


def _parameters(theorem: Theorem) -> Pieces:
    """The values that a claim is about, unless these are just all positive ones."""
    notation = theorem.notation
    stated = [bound for h in theorem.given for bound in bounds(notation, h)]
    conditions = (c for c in forms.leaves(*theorem.given, *theorem.iff) if isinstance(c, Relation))
    hints = (hinting_at_other_signs(notation, condition) for condition in conditions)
    # A condition such as m^2 < 1 suggests that m may be negative, so the sentence must say m > 0.
    in_doubt = set().union(*(hint for hint in hints if hint.isdisjoint(theorem.domain)))
    if theorem.at is not None:
        yield f"at {theorem.values_name}"
        values = dict(theorem.at)
        if not all(forms.bifurcation_parameters(part) for part in theorem.parts):
            # The other parts are at the model's value of that parameter, not at the bifurcation.
            varied = forms.bifurcation_parameters(theorem.claim)
            values |= {p: theorem.fixed[p] for p in varied if p in theorem.fixed}
        changes = [[_relation(notation, Relation(p, "==", v))] for p, v in values.items()]
        yield from (" with ", *_joined(changes, ", ")) if changes else ()
        yield ", "
    if theorem.totals:
        fixed = zip(theorem.totals.laws, theorem.totals.totals, strict=True)
        totals = (Relation(law.sum, "==", total) for law, total in fixed)
        yield from ("with ", *_joined([_relation(notation, total)] for total in totals))
        yield " as at the initial values, "
    ranges: list[list[str | Math]] = []
    for p, sign in theorem.signs.items():
        if sign == EITHER_SIGN:
            ranges.append(["real ", _math(notation, p)])
            continue
        is_stated = (p, forms.SIGNS[sign], 0) in stated
        goes_without_saying = sign == ">" and p not in in_doubt
        if theorem.at is not None and is_stated:
            ranges.append([_math(notation, p)])
        elif theorem.at is not None or not (is_stated or goes_without_saying):
            ranges.append([_relation(notation, Relation(p, sign, sympy.S.Zero))])
    if ranges:
        yield from ("for every ", *_joined(ranges), ", ")


def _joined(items: Iterable[Iterable[str | Math]], word: str = " and ") -> Pieces:
    """Items one after another, with a word between each two."""
    for i, item in enumerate(items):
        if i:
            yield word
        yield from item


def _name(point: str) -> Math:
    """A point's name, as a formula."""
    return Math(point, display.latex_name(point))


class _Wording:
    """The words of one claim. `known` is always the set of points that are taken to exist."""

    def __init__(self, theorem: Theorem) -> None:
        self.theorem, self.notation = theorem, theorem.notation
        given, claim = theorem.given, theorem.claim
        self.points = quantifiers.subjects(self.notation, claim, *given, *theorem.iff)
        # The points that the hypotheses, or the claim itself, say to exist.
        self.stated = quantifiers.said_to_exist(claim, *given)
        each_part = [self._assumed(part) for part in theorem.parts]
        # Those that the whole sentence is about, and so are named at its start.
        self.common = self._assumed(forms.joined(given)) | set.intersection(*each_part)
        if theorem.iff:  # a condition without the point is false, whether or not the claim has it
            self.stated = quantifiers.said_to_exist(*given)
            self.common -= quantifiers.said_to_exist(claim)

    def _assumed(self, statement: Statement) -> set[str]:
        """The points that a statement assumes, but for those that are sure to exist."""
        names = quantifiers.assumed(self.notation, statement) - self.stated
        return {name for name in names if not self.theorem.always_exists(name)}

    def _names(self, names: Iterable[str]) -> Pieces:
        """Some points, joined by "and"."""
        return _joined([_name(name)] for name in self.points if name in names)

    def _exist(self, names: Collection[str]) -> Pieces:
        """The words "E exists", or "E and F exist"."""
        yield from (*self._names(names), " exist" if len(names) > 1 else " exists")

    def pieces(self) -> Pieces:
        """The claim, from the equilibria that it is about to its last full stop."""
        theorem, known = self.theorem, self.common | self.stated
        yield from self._opening()
        if theorem.given:
            yield from ("if ", *self._listed(theorem.given, known), ", then ")
        claimed = known | quantifiers.said_to_exist(theorem.claim)
        further = [self._assumed(part) - claimed for part in theorem.parts]
        conclusion = _joined(
            self._wherever(part, known=claimed, further=names)
            for part, names in zip(theorem.parts, further, strict=True)
        )
        if theorem.iff and len(theorem.parts) > 1:  # the condition is for all the parts together
            conclusion = iter(["(", *conclusion, ")"])
        if not theorem.iff:
            yield from conclusion
        elif others := set().union(*further):  # each direction has its own assumptions
            yield from (*conclusion, " if ", *self._listed(theorem.iff, known))
            yield from (", and wherever ", *self._exist(others), " the converse is true too")
        else:
            yield from (*conclusion, " if and only if ", *self._listed(theorem.iff, known))
        yield "."
        yield from self._closing()

    def _several(self) -> set[str]:
        """The points that stand for each of possibly several equilibria."""
        theorem = self.theorem
        sure = theorem.given if theorem.iff else (*theorem.given, *theorem.parts)
        return {
            name
            for name in self.points
            if quantifiers.is_starred(self.notation, name)
            and name not in theorem.nearest
            and Form("unique", name) not in sure
        }

    def _opening(self) -> Pieces:
        """The words that say which equilibria and states the whole claim is about."""
        theorem, every = self.theorem, self.common & self._several()
        if theorem.nearest:
            yield from ("taking for ", *self._names(theorem.nearest))
            yield " the equilibrium nearest to the printed numbers"
            yield " among those that meet the hypotheses, " if theorem.given else ", "
        if every:
            yield from ("for every equilibrium ", *self._names(every), ", ")
        if self.common and theorem.signs:  # at given values, a missing point gets no "holds"
            is_one = len(every) == 1 and every == self.common
            yield from ("wherever ", *(["it exists"] if is_one else self._exist(self.common)), ", ")
        if self._has_region():
            yield f"{self._at_all_states()}, "

    def _closing(self) -> Pieces:
        """Any sentences that follow the claim, on points that its opening does not cover."""
        if others := self._several() - self.common:
            yield from (" Where several equilibria fit ", *self._names(others))
            yield ", this is said of every one."
        for coordinate in self._signed_stars():
            yield from (" Only equilibria with ", _relation(self.notation, coordinate), " count.")
        yield from _typeset(self.notation, bifurcations.closing(self.theorem))
        if self.theorem.redefined:
            yield from (" Here ", _name(self.theorem.redefined))
            yield " is any equilibrium with its species, not the point of the stated formulas."
        if self.theorem.zero_allowed:
            yield " A point here exists even if one of its coordinates has just reached 0."

    def _signed_stars(self) -> Iterator[Relation]:
        """That each "*" of a signed state is positive, which a reader would not expect."""
        theorem, signed = self.theorem, self.notation.model.signed
        names = {*self.points, *forms.named_points(theorem.claim, *theorem.given, *theorem.iff)}
        for name in (name for name in self.notation.points if name in names):
            for x, formula in self.notation.written(name).items():
                if formula is None and x.name in signed:
                    yield Relation(self.notation.coordinate(name, x), ">", sympy.S.Zero)

    def _wherever(self, part: Statement, known: set[str], further: set[str]) -> Pieces:
        """A part of the claim, with the `further` points that it alone assumes."""
        yield from self._bracketed(part, known | further, len(self.theorem.parts) > 1)
        if further and (self.theorem.signs or self.theorem.iff):
            yield from (" (wherever ", *self._exist(further), ")")

    def _has_region(self) -> bool:
        """Whether conclusion and conditions both involve states, so share "at all states"."""
        theorem = self.theorem
        sides = theorem.parts, (*theorem.given, *theorem.iff)
        return all(
            any(quantifiers.is_for_all_states(self.notation, each) for each in side)
            for side in sides
        )

    def _at_all_states(self) -> str:
        return "at all states" if self.notation.model.signed else "at all positive states"

    def _listed(self, parts: Sequence[Statement], known: set[str], every: bool = True) -> Pieces:
        """Statements joined by "and" or, if not `every`, by "or"."""
        known = known | quantifiers.said_to_exist(*parts) if every else known
        items = (self._bracketed(part, known, len(parts) > 1, every) for part in parts)
        return _joined(items, " and " if every else " or ")

    def _bracketed(
        self, part: Statement, known: set[str], has_neighbours: bool, every: bool = True
    ) -> Pieces:
        """A part, in brackets if its own words would join it otherwise than its neighbours are."""
        subject = part.part if isinstance(part, Not) else part
        # A point that may not exist adds "E exists and", or to a negation "E does not exist or".
        # That needs brackets if the neighbours are joined by the other one of "and" and "or".
        gains_words = bool(self._unknown(subject, known)) and every == isinstance(part, Not)
        if has_neighbours and (isinstance(part, Group) or gains_words):
            yield from ("(", *self.statement(part, known), ")")
        else:
            yield from self.statement(part, known)

    def _unknown(self, statement: Statement, known: set[str]) -> set[str]:
        """The points that a plain statement needs, and that may not exist."""
        if isinstance(statement, Group | Not):
            return set()
        names = set(quantifiers.subjects(self.notation, statement)) - known
        return {name for name in names if not self.theorem.always_exists(name)}

    def statement(self, statement: Statement, known: set[str], in_states: bool = False) -> Pieces:
        """Any statement. `in_states` is true within one that has said "at all states"."""
        is_for_all = quantifiers.is_for_all_states(self.notation, statement)
        if is_for_all and not in_states and not self._has_region():
            inside = self.statement(statement, known, in_states=True)
            is_group = isinstance(statement, Group)
            yield from ("(", *inside, ")") if is_group else inside
            yield f" {self._at_all_states()}"
            return
        if unknown := self._unknown(statement, known):
            yield from (*self._exist(unknown), " and ")
        match statement:
            case Group(every, parts) if in_states:
                items = (["(", *self.statement(part, known, True), ")"] for part in parts)
                yield from _joined(items, " and " if every else " or ")
            case Group(every, parts):
                yield from self._listed(parts, known, every)
            case Not(Form(name) as form) if name in _NEGATIONS:
                for point in (p for p in self.points if p in self._unknown(form, known)):
                    yield from (_name(point), " does not exist or ")
                yield from _form(self.notation, form, _NEGATIONS[name])
            case Not(part):
                yield from ("it is false that (", *self.statement(part, known, in_states), ")")
            case Some(part):
                names = quantifiers.subjects(self.notation, part)
                yield from ("there is an equilibrium ", *_joined([_name(n)] for n in names))
                yield from (" such that (", *self.statement(part, known | set(names)), ")")
            case _:
                yield from _plain(self.notation, statement)


def _plain(notation: Notation, statement: Statement) -> Pieces:
    """A relation, a printed number, a count or a form."""
    match statement:
        case Relation():
            yield _relation(notation, statement)
        case _ if forms.measure_of(statement):
            yield from _typeset(notation, bifurcations.words(statement))
        case Printed(quantity, digits, about):
            yield from _printed(notation, quantity, digits, about)
        case Count("", sign, number):
            verb, noun = ("is", "limit cycle") if number == 1 else ("are", "limit cycles")
            yield f"there {verb} {_COUNTS[sign]} {number} {noun} with all species present"
        case Count(point, sign, number):
            verb, noun = ("is", "equilibrium") if number == 1 else ("are", "equilibria")
            yield f"there {verb} {_COUNTS[sign]} {number} {noun} with the species of "
            yield _name(point)
        case Form():
            yield from _form(notation, statement, _words(notation, statement))


def _words(notation: Notation, form: Form) -> str:
    """A form's wording from FORMS, or a more exact one if the point or the model needs it."""
    if notation.model.signed and form.name in _WITH_SIGNED_STATES:
        return _WITH_SIGNED_STATES[form.name]
    if form.name == "invariant" and any("=" not in r.sign for r in form.relations):
        return "the region {}, with its sides, is invariant"
    if form.name in ("unique", "equilibrium"):
        has_formula = any(c not in (None, 0) for c in notation.written(form.point).values())
        is_starred = quantifiers.is_starred(notation, form.point)
        if form.name == "unique" and (has_formula or not is_starred):
            return "{} exists and is the only equilibrium with its species"
        if form.name == "equilibrium" and is_starred:
            return "{} is the form of an equilibrium wherever there is one with its species"
    return FORMS[form.name].words


def _printed(notation: Notation, quantity: Any, digits: str, about: bool) -> Pieces:
    """A quantity with its printed digits."""
    mantissa, _, exponent = digits.lower().partition("e")
    number = Math(digits, mantissa + (rf" \times 10^{{{int(exponent)}}}" if exponent else ""))
    if quantity is None:
        yield from ("about " if about else "", number)
    elif about:
        yield from (_math(notation, quantity), " is about ", number)
    else:
        name = _math(notation, quantity)
        yield Math(f"{name.text} ~ {digits}", rf"{name.latex} \approx {number.latex}")


def _typeset(notation: Notation, words: bifurcations.Words) -> Pieces:
    """Words on a bifurcation, with the points, formulas and numbers among them typeset."""
    for word in words:
        if isinstance(word, bifurcations.PointName):
            yield _name(word.name)
        elif isinstance(word, Relation | Printed):
            yield from _plain(notation, word)
        else:
            yield word if isinstance(word, str) else _math(notation, word)


def _form(notation: Notation, form: Form, words: str) -> Pieces:
    """The words of a form, with its arguments in the places of the braces."""
    arguments: list[Iterable[str | Math]] = []
    if form.formula is not None:
        arguments.append([_math(notation, form.formula)])
    if form.point:
        arguments.append([_name(form.point)])
    if form.relations:
        arguments.append(_joined(([_relation(notation, r)] for r in form.relations), ", "))
    first, *rest = words.split("{}")
    yield first
    for argument, after in zip(arguments, rest, strict=True):
        yield from (*argument, after)


def _relation(notation: Notation, relation: Relation) -> Math:
    """A relation, as one formula."""
    left, right = _math(notation, relation.left), _math(notation, relation.right)
    text, latex = _SIGNS.get(relation.sign, (relation.sign, relation.sign))
    return Math(f"{left.text} {text} {right.text}", f"{left.latex} {latex} {right.latex}")


def _math(notation: Notation, formula: sympy.Expr) -> Math:
    """A formula as it was written, in text and in LaTeX."""
    return Math(display.text(formula), notation.latex(formula))

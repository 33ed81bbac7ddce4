"""Put a whole claim into words, so that the sentence says exactly what was judged.

A sentence has up to five parts, each of which is written by its own function or method:

    At the model's values, for every K > 0,         the parameters       `_parameters`
    for every equilibrium E, wherever it exists,    the equilibria       `_opening`
    if R0 > 1,                                      the hypotheses       `_listed`
    then E is locally stable.                       the conclusion       `_conclusion`
    Only equilibria with E.x > 0 count.             further sentences    `_closing`

Most of the care goes into existence. stable(E) is about E wherever it exists, and the sentence must
say so once, at its start. But inside "or" and "not" each part is true or false by itself, so there
the words "E exists and" go with the part. `phrases` has the words of the single statements.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.domain import EITHER_SIGN, bounds, hinting_at_other_signs
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read import forms
from predprey.claims.read.forms import (
    Form,
    Group,
    Not,
    Relation,
    Some,
    Statement,
)
from predprey.claims.report import bifurcations
from predprey.claims.report.phrases import bifurcation_words, form_words, plain_words
from predprey.claims.report.pieces import (
    Math,
    Pieces,
    Sentence,
    formula_of,
    joined,
    point_name,
    relation_of,
)

_NEGATIONS = {
    "exists": "{} does not exist",
    "stable": "{} is not locally stable",
    "cycle": "there is no stable cycle",
    "chaotic": "there is no chaotic attractor",
}
_LINEAR = " Here local stability means that every eigenvalue has a negative real part."


def sentence(theorem: Theorem, note_linearisation: bool = True) -> Sentence:
    """A claim in full: its parameters, its equilibria, its hypotheses and its conclusion."""
    pieces = [*_parameters(theorem), *_Wording(theorem).pieces()]
    if note_linearisation and theorem.assumes_linear_stability:
        pieces.append(_LINEAR)
    first, *rest = filter(None, pieces)
    if isinstance(first, str):  # a formula keeps its case
        first = first[:1].upper() + first[1:]
    return Sentence((first, *rest))


def label(theorem: Theorem, part: Statement) -> str:
    """One part of a claim in words, with its formulas in backticks so that they are typeset."""
    known = quantifiers.assumed(theorem.notation, part)
    pieces = _Wording(theorem).statement(part, known)
    words = "".join(f"`{p.text}`" if isinstance(p, Math) else p for p in pieces)
    return words[:1].upper() + words[1:]


def _parameters(theorem: Theorem) -> Pieces:
    """The values that a claim is about, unless these are just all positive ones."""
    if theorem.at is not None:
        yield f"at {theorem.values_name}"
        if changes := _changed_values(theorem, theorem.at):
            yield from (" with ", *joined(([change] for change in changes), ", "))
        yield ", "
    if theorem.totals:
        fixed = zip(theorem.totals.laws, theorem.totals.totals, strict=True)
        totals = (Relation(law.sum, "==", total) for law, total in fixed)
        yield from ("with ", *joined([relation_of(theorem.notation, total)] for total in totals))
        yield " as at the initial values, "
    if ranges := list(_ranges(theorem)):
        yield from ("for every ", *joined(ranges), ", ")


def _changed_values(theorem: Theorem, at: Mapping[sympy.Symbol, sympy.Expr]) -> list[Math]:
    """The equations, such as K = 3, that follow "at the model's values with"."""
    values = dict(at)
    if not all(forms.bifurcation_parameters(part) for part in theorem.parts):
        # The other parts are at the model's value of that parameter, not at the bifurcation.
        varied = forms.bifurcation_parameters(theorem.claim)
        values |= {p: theorem.fixed[p] for p in varied if p in theorem.fixed}
    return [relation_of(theorem.notation, Relation(p, "==", v)) for p, v in values.items()]


def _ranges(theorem: Theorem) -> Iterator[list[str | Math]]:
    """The ranges, such as m < 0, of those free parameters whose range the sentence must name."""
    notation = theorem.notation
    stated = [bound for h in theorem.given for bound in bounds(notation, h)]
    conditions = (c for c in forms.leaves(*theorem.given, *theorem.iff) if isinstance(c, Relation))
    hints = (hinting_at_other_signs(notation, condition) for condition in conditions)
    # A condition such as m^2 < 1 suggests that m may be negative, so the sentence must say m > 0.
    in_doubt = set().union(*(hint for hint in hints if hint.isdisjoint(theorem.domain)))
    is_at_values = theorem.at is not None  # then every parameter that varies must be named
    for p, sign in theorem.signs.items():
        if sign == EITHER_SIGN:
            yield ["real ", formula_of(notation, p)]
        elif (p, forms.SIGNS[sign], 0) in stated:  # a hypothesis will give the range
            if is_at_values:
                yield [formula_of(notation, p)]
        elif is_at_values or sign != ">" or p in in_doubt:
            yield [relation_of(notation, Relation(p, sign, sympy.S.Zero))]


class _Wording:
    """The words of one claim.

    In each method, `known` holds the points of which the sentence has already said, or assumed,
    that they exist. Any other point that a statement needs gets the words "E exists and".
    """

    def __init__(self, theorem: Theorem) -> None:
        self.theorem, self.notation = theorem, theorem.notation
        given, claim = theorem.given, theorem.claim
        # The points that the claim is about, in the order in which the sentence names them.
        self.points = quantifiers.subjects(self.notation, claim, *given, *theorem.iff)
        # The points that the hypotheses, or the claim itself, say to exist.
        self.stated = quantifiers.said_to_exist(claim, *given)
        # The points that the whole sentence assumes, and so names at its start.
        by_each_part = [self._assumed(part) for part in theorem.parts]
        self.common = self._assumed(forms.joined(given)) | set.intersection(*by_each_part)
        if theorem.iff:  # "E exists if and only if ..." does not take E for granted
            self.stated = quantifiers.said_to_exist(*given)
            self.common -= quantifiers.said_to_exist(claim)

    def _assumed(self, statement: Statement) -> set[str]:
        """The points that a statement assumes, but for those that are sure to exist."""
        names = quantifiers.assumed(self.notation, statement) - self.stated
        return {name for name in names if not self.theorem.always_exists(name)}

    def _names(self, names: Iterable[str]) -> Pieces:
        """Some points, joined by "and"."""
        return joined([point_name(name)] for name in self.points if name in names)

    def _exist(self, names: Collection[str]) -> Pieces:
        """The words "E exists", or "E and F exist"."""
        yield from (*self._names(names), " exist" if len(names) > 1 else " exists")

    def pieces(self) -> Pieces:
        """The claim, from the equilibria that it is about to its last full stop."""
        theorem, known = self.theorem, self.common | self.stated
        yield from self._opening()
        if theorem.given:
            yield from ("if ", *self._listed(theorem.given, known), ", then ")
        yield from self._conclusion(known)
        yield "."
        yield from self._closing()

    def _conclusion(self, known: set[str]) -> Pieces:
        """The parts of the claim, and any condition that it calls necessary and sufficient."""
        theorem = self.theorem
        claimed = known | quantifiers.said_to_exist(theorem.claim)
        # For each part, the points that it assumes and that the opening has not named.
        further = [self._assumed(part) - claimed for part in theorem.parts]
        parts = joined(
            self._wherever(part, known=claimed, further=names)
            for part, names in zip(theorem.parts, further, strict=True)
        )
        if not theorem.iff:
            yield from parts
            return
        # The brackets show that the condition is for all the parts together.
        yield from ("(", *parts, ")") if len(theorem.parts) > 1 else parts
        condition = self._listed(theorem.iff, known)
        if others := set().union(*further):  # only the converse assumes these points
            yield from (" if ", *condition, ", and wherever ", *self._exist(others))
            yield " the converse is true too"
        else:
            yield from (" if and only if ", *condition)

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
            yield from (" If there are several equilibria of the form ", *self._names(others))
            yield ", the claim is about each of them."
        for coordinate in self._signed_stars():
            yield from (" Only equilibria with ", relation_of(self.notation, coordinate), " count.")
        yield from bifurcation_words(self.notation, bifurcations.closing(self.theorem))
        if self.theorem.redefined:
            yield from (" Here ", point_name(self.theorem.redefined))
            yield " is any equilibrium with its species, not the point of the stated formulas."
        if self.theorem.zero_allowed:
            yield " Here a point still counts as existing when a coordinate has just reached 0."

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
        return joined(items, " and " if every else " or ")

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
                yield from joined(items, " and " if every else " or ")
            case Group(every, parts):
                yield from self._listed(parts, known, every)
            case Not(Form(name) as form) if name in _NEGATIONS:
                for point in (p for p in self.points if p in self._unknown(form, known)):
                    yield from (point_name(point), " does not exist or ")
                yield from form_words(self.notation, form, _NEGATIONS[name])
            case Not(part):
                yield from ("it is false that (", *self.statement(part, known, in_states), ")")
            case Some(part):
                names = quantifiers.subjects(self.notation, part)
                yield from ("there is an equilibrium ", *joined([point_name(n)] for n in names))
                yield from (" such that (", *self.statement(part, known | set(names)), ")")
            case _:
                yield from plain_words(self.notation, statement)

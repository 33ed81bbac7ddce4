"""Statements as algebra: for each, a sufficient and a necessary condition that a solver can take.

To prove that H implies C, it is enough that what is necessary for H is sufficient for C.

A marginal linearisation decides nothing about a conclusion: there neither `stable` nor its negation
has a sufficient condition. As a hypothesis, `stable` means that the linearisation is stable, and
the sentence of such a claim says so.

For a question that is a `Derivation`, each condition comes in the variables of a script.
"""

import logging
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.question import Question
from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.linearisation import LocalConditions, linearisation
from predprey.claims.prove.linearisation_script import derived_linearisation
from predprey.claims.read.forms import (
    FEASIBLE,
    LOCAL,
    Count,
    Form,
    Group,
    Not,
    Relation,
    Some,
    Statement,
    joined,
)
from predprey.claims.read.notation import Point
from predprey.errors import InputError, TooLargeError
from predprey.exact.certificates.flow import reduced
from predprey.exact.deciding.clauses import substitute
from predprey.exact.deciding.extremes import fails_somewhere
from predprey.exact.symbolic import SymbolicEquilibrium, symbolic_equilibria
from predprey.model.model import Model

logger = logging.getLogger(__name__)


class _Wanted(NamedTuple):
    """Whether a condition is to be sufficient or necessary, and whether it is for a hypothesis."""

    sufficient: bool
    hypothesis: bool

    def negated(self) -> "_Wanted":
        """What is sufficient for "not A" is the negation of what is necessary for A."""
        return self._replace(sufficient=not self.sufficient)


def premises(question: Question) -> list[Any]:
    """What follows from the hypotheses, and from the existence of the points."""
    found = [*question.signs, *(necessary(question, h) for h in question.hypotheses)]
    for name in question.points:
        point = question.point(name)
        found += [c > 0 for c in question.populated(point) if c not in question.unknowns(name)]
        found += (
            _guards(question, point) if question.model.signed else []
        )  # else c > 0 implies them
        found += at_rest(question, point) if question.unknowns(name) else []
        found += [*question.at_totals(point), sympy.S(not question.has_vanished(name))]
    if question.is_for_all_states(question.conclusion):
        found += question.at_totals()
    members = (member for each in found for member in sympy.And.make_args(each))
    return [member for member in dict.fromkeys(members) if member != sympy.true]


def at_rest(question: Question, point: Point) -> list[Any]:
    """The equations that make a point an equilibrium."""
    rates = question.rates_at(point)
    return [sympy.Eq(rate, 0, evaluate=rate.is_number) for rate in map(reduced, rates)]


def sufficient(question: Question, conclusion: Statement) -> Any:
    """A condition that implies a conclusion, if it is true for all values of any new symbols."""
    return _condition(question, conclusion, _Wanted(sufficient=True, hypothesis=False))


def necessary(question: Question, hypothesis: Statement) -> Any:
    """A condition that a hypothesis implies, for some values of any new symbols in it."""
    return _condition(question, hypothesis, _Wanted(sufficient=False, hypothesis=True))


def _unknown(wanted: _Wanted) -> Any:
    """The condition for a statement that algebra knows nothing of."""
    return sympy.false if wanted.sufficient else sympy.true


def _condition(question: Question, statement: Statement, wanted: _Wanted) -> Any:
    """The wanted condition for any statement, built up from those of its parts."""
    match statement:
        case Relation():
            return question.relation(statement)
        case Group(every, parts):
            join = sympy.And if every else sympy.Or
            return join(*(_condition(question, part, wanted) for part in parts))
        case Not(part):
            opposite = sympy.Not(_condition(question, part, wanted.negated()))
            if wanted.sufficient and question.is_for_all_states(part):
                return opposite | _fails_at_some_state(question, part)
            return opposite
        case Some():
            return _some(question, statement, wanted)
        case Count() if (plain := as_existence(question, statement)) is not None:
            return _condition(question, plain, wanted)
        case Form("equilibrium", name) if not question.unknowns(name):
            return sympy.And(*at_rest(question, question.point(name)))
        case Form(form, name) if form in ("exists", "unique", FEASIBLE):
            return _existence(question, form, name, wanted)
        case Form(form, name) if name and form != "equilibrium":
            return _stability(question, form, name, wanted)
    return _unknown(wanted)


def _fails_at_some_state(question: Question, statement: Statement) -> Any:
    """A sufficient condition on the parameters for a relation to fail at some state."""
    relation = question.relation(statement)
    states = sorted(question.variables(relation), key=str)
    if question.totals:
        return sympy.false
    if isinstance(question, Derivation):
        return question.fails_somewhere(relation, states)
    return fails_somewhere(relation, states)


def linearised(question: Question, point: Point) -> LocalConditions | None:
    """The conditions of the linearisation at an equilibrium; None if there is none."""
    if isinstance(question, Derivation):
        return derived_linearisation(question, point)
    return linearisation(question.flow_family, point, question.entries_as_written)


def _substituted(question: Question, formula: Any, values: Point) -> Any:
    """A formula or relation with values for some unknown coordinates."""
    if isinstance(question, Derivation):
        return question.substituted(formula, values)
    return substitute(formula, values)


def _stability(question: Question, form: str, name: str, wanted: _Wanted) -> Any:
    """Conditions from the linearisation. Global stability needs that it is not unstable."""
    point = question.point(name)
    linear = linearised(question, point)
    if linear is None or (wanted.sufficient and form not in LOCAL):
        return _unknown(wanted)
    if wanted.sufficient or form == "saddle" or (wanted.hypothesis and form in LOCAL):
        local = linear.condition(form, wanted.sufficient)
    else:  # it may be true wherever the linearisation does not show the opposite
        local = ~linear.condition("stable" if form == "unstable" else "unstable", True)
    return local if question.unknowns(name) else sympy.And(local, *at_rest(question, point))


def _existence(question: Question, form: str, name: str, wanted: _Wanted) -> Any:
    """The condition for a point to be feasible, to exist or to be unique."""
    point, zero_allowed = question.point(name), form == "exists" and question.zero_allowed
    if question.has_vanished(name) and not zero_allowed:
        return sympy.false
    if not question.unknowns(name):
        exists = _feasible(question, point, sympy.Ge if zero_allowed else sympy.Gt)
        exists = exists if form == FEASIBLE else sympy.And(exists, *at_rest(question, point))
    elif name in question.points:
        exists = sympy.true
    elif wanted.sufficient:
        choices = _closed_choices(question, name)
        exists = sympy.Or(*(_exists(question, name, choice) for choice in choices))
    else:
        exists = _exists(question, name, _renamed(question, name, "'"))
    if form != "unique" or not wanted.sufficient:
        return exists
    pair = two_of(question, name)
    return sympy.false if pair is None else exists & (~sympy.And(*pair[0]) | sympy.And(*pair[1]))


def _some(question: Question, statement: Some, wanted: _Wanted) -> Any:
    """The condition for `some`: enough if a closed form fits, and needed that some point does."""
    names = quantifiers.subjects(question.notation, statement.part)
    inside = [_condition(question.asking(statement.part), statement.part, wanted)]
    for name in names:
        point = question.point(name)
        inside += [_feasible(question, point), not question.has_vanished(name)]
        inside += at_rest(question, point) if question.unknowns(name) else []
    starred = [name for name in names if question.unknowns(name)]
    if wanted.sufficient:
        choices = product(*(_closed_choices(question, name) for name in starred))
    else:  # each `some` may be true of another equilibrium, so each has unknowns of its own
        choices = product(*([_renamed(question, name, f" in {statement}")] for name in starred))
    cases = []
    for choice in choices:
        values = {unknown: value for each in choice for unknown, value in each.items()}
        signs = [*_guards(question, values), *(value > 0 for value in values.values())]
        try:
            cases.append(sympy.And(*signs, _substituted(question, sympy.And(*inside), values)))
        except TypeError:  # sympy's way to say that a side of a relation is undefined
            cases.append(_unknown(wanted))
    return sympy.Or(*cases)


def as_existence(question: Question, count: Count) -> Statement | None:
    """A count in terms of `exists` and `unique`; None if these cannot express it."""
    beyond_one = {count.allows(n) for n in (2, max(2, count.number), count.number + 2)}
    if count.of_cycles or len(beyond_one) > 1 or not question.counts_by_form(count.point):
        return None
    exists, unique = Form("exists", count.point), Form("unique", count.point)
    if count.allows(1) and count.allows(2) and not count.allows(0):
        return exists
    several = joined([exists, Not(unique)])
    ways = zip((0, 1, 2), (Not(exists), unique, several), strict=True)
    return joined([way for n, way in ways if count.allows(n)], every=False)


def two_of(question: Question, name: str) -> tuple[list[Any], list[Any]] | None:
    """That two points are equilibria with the species of this one; and that they are equal.

    None if a signed state is given by a formula, as our unknown coordinates are all positive.
    """
    if question.model.signed and not question.counts_by_form(name):
        return None
    one, other = any_like(question, name), any_like(question, name, "Q")
    both = [c > 0 for point in (one, other) for c in question.populated(point)]
    both += [*at_rest(question, one), *at_rest(question, other)]
    both += [*question.at_totals(one), *question.at_totals(other)]
    return both, [sympy.Eq(one[x], other[x]) for x in one]


def any_like(question: Question, name: str, label: str = "P") -> Point:
    """A point with the same absent states as this one, and a new symbol for each other state."""
    plain = question.plain if isinstance(question, Derivation) else question
    pattern = plain.point(name).items()
    # No name of the user's has a brace, so these symbols are new.
    point = {x: c if c == 0 else sympy.Symbol(f"{x}_{{{label}}}") for x, c in pattern}
    if isinstance(question, Derivation):
        question.place(point, label)
    return point


def _renamed(question: Question, name: str, mark: str) -> Point:
    """A new symbol for each of a point's unknown coordinates."""
    return {c: sympy.Symbol(c.name + mark) for c in question.unknowns(name)}


def _closed_choices(question: Question, name: str) -> Iterator[Point]:
    """The formulas of a point's unknown coordinates, at each equilibrium that has a closed form."""
    for point in closed_forms(question, name):
        yield {c: point[x] for c, x in question.unknowns(name).items()}


def _exists(question: Question, name: str, unknowns: Point) -> Any:
    """That these values of its unknown coordinates make a point an equilibrium."""
    point = {x: _substituted(question, c, unknowns) for x, c in question.point(name).items()}
    positive = (c > 0 for c in unknowns.values())
    return sympy.And(_feasible(question, point), *positive, *at_rest(question, point))


def _feasible(question: Question, point: Point, compared: Any = sympy.Gt) -> Any:
    """That a point's formulas are positive. It is false, not undefined, if they have no value."""
    signs = (compared(c, 0) for c in question.populated(point))
    return sympy.And(*_guards(question, point), *signs, *question.at_totals(point))


def _guards(question: Question, point: Point) -> list[Any]:
    """That no denominator in some formulas is 0, and no root is taken of a negative number."""
    powers = sorted(sympy.Tuple(*point.values()).atoms(sympy.Pow), key=str)
    if isinstance(question, Derivation):
        powers += sorted(
            sympy.Tuple(*question.terms.definitions(*point.values())).atoms(sympy.Pow), key=str
        )
        powers = [p for p in powers if not question.is_positive(p.base)]
    guards = [sympy.Ne(p.base, 0) for p in powers if p.exp.is_negative]
    return guards + [p.base >= 0 for p in powers if p.exp.is_Rational and p.exp.q > 1]


def families(question: Question, name: str) -> list[SymbolicEquilibrium]:
    """The symbolic equilibria at which the same states are absent as at a point."""
    absent = {x for x, c in question.point(name).items() if c == 0}
    known = _symbolic(question.resting_family)
    return [e for e in known if absent == {x for x, c in e.state.items() if c == 0}]


def closed_forms(question: Question, name: str) -> list[Point]:
    """Those of the `families` that have a formula for every state."""
    points = (dict(e.state) for e in families(question, name))
    return [point for point in points if not any(c.has(*point) for c in point.values())]


@lru_cache(maxsize=16)
def _symbolic(family: Model) -> tuple[SymbolicEquilibrium, ...]:
    """The equilibria of a model as formulas; none if the algebra cannot find them."""
    try:
        return tuple(symbolic_equilibria(family))
    except (InputError, TooLargeError) as error:
        logger.debug("The equilibria have no formulas: %s", error)
        return ()

"""Which equilibria and which states a statement is about.

A statement such as stable(E) or E.x > 1 has a truth only once an equilibrium is chosen for E. We
call E its subject. Where E does not exist, the statement is false, unless the claim assumes E:
then those parameters are not tested. docs/meaning.md gives the rules that this module applies.
"""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

import sympy

from predprey.claims.read.forms import (
    COUNTING,
    FALSE,
    FEASIBLE,
    TRUE,
    Bifurcates,
    Count,
    Form,
    Group,
    Not,
    Some,
    Statement,
    atoms,
    conjuncts,
    formulas,
    is_relational,
    joined,
)
from predprey.claims.read.notation import Notation
from predprey.claims.read.vocabulary import LINEARISED
from predprey.errors import InputError
from predprey.model.formulas.expression import TIME


def subjects(notation: Notation, *statements: Statement) -> tuple[str, ...]:
    """The points for which some statements need an equilibrium, each after those that it uses.

    The coordinate of a point that is given by formulas is only an abbreviation, and needs none.
    A `some` chooses its own equilibria, and so needs none either. Nor does a bifurcation.
    """
    names = set[str]()
    for atom in atoms(*statements):
        if isinstance(atom, Some | Bifurcates):
            continue
        if isinstance(atom, Form) and atom.point and atom.name not in COUNTING:
            names.add(atom.point)
        elif isinstance(atom, Form | Count) and atom.point:
            names.update(used_by(notation, atom.point))
        for symbol, term in notation.used(*formulas(atom)).items():
            if term.kind in LINEARISED:
                names.add(term.point)
            elif term.kind == "coordinate":
                names.update(_owners(notation, [notation.meaning(symbol)]))
    return in_order_of_use(notation, names)


def used_by(notation: Notation, name: str) -> list[str]:
    """The other points whose "*" coordinates are in the formulas of this one."""
    return [other for other in _owners(notation, notation.point(name).values()) if other != name]


def _owners(notation: Notation, written_out: Iterable[sympy.Expr]) -> list[str]:
    """The points whose "*" coordinates are in some formulas."""
    unknowns = sympy.Tuple(*written_out).free_symbols & notation.terms.keys()
    return sorted({notation.terms[symbol].point for symbol in unknowns})


def in_order_of_use(notation: Notation, names: set[str]) -> tuple[str, ...]:
    """Some points and all those that they use, each after those that its formulas use."""
    uses: dict[str, list[str]] = {}
    waiting = [name for name in notation.points if name in names]
    while waiting:
        if (name := waiting.pop(0)) not in uses:
            uses[name] = used_by(notation, name)
            waiting += uses[name]
    try:
        return tuple(TopologicalSorter(uses).static_order())
    except CycleError as error:
        raise InputError(f"the points use one another: {', '.join(error.args[1])}") from None


def is_starred(notation: Notation, name: str) -> bool:
    """Whether a point has a "*" coordinate, so that several equilibria may fit it."""
    return name in _owners(notation, notation.point(name).values())


def assumed(notation: Notation, statement: Statement) -> set[str]:
    """The points that a statement takes for granted.

    These are the subjects of a plain statement, and of each part of an `and` that does not itself
    say that they exist. An `or` assumes only what all its parts do, and a `not` assumes nothing.
    """
    if isinstance(statement, Not):
        return set()
    if not isinstance(statement, Group):
        return set(subjects(notation, statement))
    each = [assumed(notation, part) for part in statement.parts]
    if statement.every:
        return set().union(*each) - said_to_exist(statement)
    return set.intersection(*each) if each else set()


def said_to_exist(*statements: Statement) -> set[str]:
    """The points whose existence is one of the parts of a conjunction."""
    forms = (part for part in conjuncts(*statements) if isinstance(part, Form))
    return {form.point for form in forms if form.name in ("exists", "unique")}


def without(notation: Notation, statement: Statement, absent: str) -> Statement:
    """What is left of a statement where a point does not exist; perhaps just TRUE or FALSE."""
    if isinstance(statement, Not):
        part = without(notation, statement.part, absent)
        if part in (TRUE, FALSE):
            return FALSE if part == TRUE else TRUE
        return Not(part)
    if isinstance(statement, Group):
        parts = [without(notation, part, absent) for part in statement.parts]
        neutral, decisive = (TRUE, FALSE) if statement.every else (FALSE, TRUE)
        if decisive in parts:
            return decisive
        return joined([part for part in parts if part != neutral], statement.every)
    needs_it = absent in subjects(notation, statement) or absent in said_to_exist(statement)
    return FALSE if needs_it or statement == Form(FEASIBLE, absent) else statement


def has_states(notation: Notation, statement: Statement) -> bool:
    """Whether a statement is made of relations, of which one has a state, a rate or the time."""
    if not is_relational(statement):
        return False
    written = list(formulas(statement))
    terms = notation.used(*written).values()
    written += [term.parts[0] for term in terms if term.kind == "let"]
    has_rate = any(term.kind == "rate" for term in terms)
    return has_rate or sympy.Tuple(*written).has(TIME, *notation.model.states)


def is_for_all_states(notation: Notation, statement: Statement) -> bool:
    """Whether a statement says that a relation, or an `and` or `or` of them, is true at all states.

    A `not` before such a statement says that it fails at some state, and so is not of this kind.
    """
    return has_states(notation, statement) and not _denies_states(notation, statement)


def _denies_states(notation: Notation, statement: Statement) -> bool:
    """Whether a `not` in a statement stands before a relation between states."""
    if isinstance(statement, Group):
        return any(_denies_states(notation, part) for part in statement.parts)
    return isinstance(statement, Not) and has_states(notation, statement.part)


def check_states(notation: Notation, *statements: Statement) -> None:
    """Refuse statements in which "at all states" could cover more than one stretch of the text."""
    found = [list(_for_all_states(notation, part)) for part in conjuncts(*statements)]
    are_affirmed = [is_affirmed for part in found for is_affirmed in part]
    if any(len(part) > 1 for part in found) or (len(are_affirmed) > 1 and not all(are_affirmed)):
        raise InputError(
            "the claim has two readings: its relations between states may be about one and the "
            'same state, or each about all states. Write the opposite relation in place of "not", '
            "and put relations that are about the same state together in brackets"
        )


def _for_all_states(
    notation: Notation, statement: Statement, is_affirmed: bool = True
) -> Iterator[bool]:
    """For each part that is about all states, whether it is affirmed or denied."""
    if is_for_all_states(notation, statement):
        yield is_affirmed
    elif isinstance(statement, Group):
        for part in statement.parts:
            yield from _for_all_states(notation, part, is_affirmed)
    elif isinstance(statement, Not | Some):
        yield from _for_all_states(
            notation, statement.part, is_affirmed != isinstance(statement, Not)
        )

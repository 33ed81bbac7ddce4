"""Statements about signs, in negation normal form, with poles and roots made explicit."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import sympy
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from predprey.errors import InputError

Signs = frozenset[int]
ANY, ZERO, NONZERO = frozenset({-1, 0, 1}), frozenset({0}), frozenset({-1, 1})
POSITIVE, NONNEGATIVE = frozenset({1}), frozenset({0, 1})
_RELATIONS = {">": POSITIVE, ">=": NONNEGATIVE, "==": ZERO, "!=": NONZERO}
_RELATIONS |= {"<": ANY - NONNEGATIVE, "<=": ANY - POSITIVE}


class Atom(NamedTuple):
    """A formula, or a FLINT polynomial, has one of these signs."""

    value: Any
    signs: Signs


class Group(NamedTuple):
    """Every one of the clauses is true or, if not `every`, at least one."""

    every: bool
    clauses: tuple["Clause", ...]


Clause = bool | Atom | Group


def group(every: bool, clauses: Iterable[Clause]) -> Clause:
    """A flattened conjunction or disjunction, without its constant members."""
    kept: list[Clause] = []
    for clause in clauses:
        if isinstance(clause, bool):
            if clause != every:
                return clause
        else:
            kept += [c for c in members(clause, every) if c not in kept]
    return Group(every, tuple(kept)) if len(kept) > 1 else kept[0] if kept else every


def members(clause: Clause, every: bool) -> tuple[Clause, ...]:
    """The clause as the members of a conjunction, or of a disjunction."""
    return clause.clauses if isinstance(clause, Group) and clause.every == every else (clause,)


def both(*clauses: Clause) -> Clause:
    """The conjunction."""
    return group(True, clauses)


def either(*clauses: Clause) -> Clause:
    """The disjunction."""
    return group(False, clauses)


def negate(clause: Clause) -> Clause:
    """The opposite statement."""
    if isinstance(clause, Group):
        return Group(not clause.every, tuple(map(negate, clause.clauses)))
    return Atom(clause.value, ANY - clause.signs) if isinstance(clause, Atom) else not clause


def rewrite(clause: Clause, change: Callable[[Atom], Clause]) -> Clause:
    """The clause with each atom replaced, left to right, and only as far as is needed."""
    if isinstance(clause, Group):
        return group(clause.every, (rewrite(c, change) for c in clause.clauses))
    return change(clause) if isinstance(clause, Atom) else clause


def atoms(clause: Clause) -> Iterator[Atom]:
    """Every atom, in order."""
    if isinstance(clause, Group):
        for member in clause.clauses:
            yield from atoms(member)
    elif isinstance(clause, Atom):
        yield clause


def read(statement: Any, truth: bool = True) -> Clause:
    """The points at which a sympy statement is true, or false. An undefined relation is neither."""
    if isinstance(statement, bool | BooleanAtom):
        return bool(statement) == truth
    if isinstance(statement, sympy.Rel):
        decimals = {f: sympy.Rational(repr(float(f))) for f in statement.atoms(sympy.Float)}
        sides = [side.xreplace(decimals) for side in statement.args]
        signs = _RELATIONS[statement.rel_op]
        atom = Atom(sides[0] - sides[1], signs if truth else ANY - signs)
        return both(*map(defined, sides), atom)
    if isinstance(statement, sympy.Not):
        return read(statement.args[0], not truth)
    if isinstance(statement, sympy.And | sympy.Or):
        every = isinstance(statement, sympy.And) == truth
        return group(every, (read(part, truth) for part in statement.args))
    if isinstance(statement, BooleanFunction):
        return read(statement.to_nnf(simplify=False), truth)
    raise InputError(
        f"{statement!r} is not a statement: write a sympy relation such as x > 1 or Eq(x, 1), "
        "or join several with And, Or and Not"
    )


def substitute(expr: Any, values: Mapping[Any, Any]) -> Any:
    """Like `xreplace`, but the variable inside a CRootOf is left alone."""
    return expr.xreplace({**values, **{root: root for root in expr.atoms(sympy.CRootOf)}})


def defined(expr: sympy.Expr) -> Clause:
    """Where a formula has a real value, as written: a pole that cancels is still a pole."""
    if expr in (sympy.zoo, sympy.nan, sympy.I):
        return False
    if isinstance(expr, sympy.CRootOf):
        return bool(expr.is_real)
    own: Clause = True
    if isinstance(expr, sympy.log):
        own = Atom(expr.args[0], POSITIVE)
    elif expr.is_Pow and expr.exp.is_Integer:
        own = True if expr.exp > 0 else Atom(expr.base, NONZERO)
    elif expr.is_Pow:
        own = Atom(expr.base, NONNEGATIVE if expr.exp.is_positive else POSITIVE)
    return both(*(defined(a) for a in expr.args if isinstance(a, sympy.Expr)), own)

"""Statements about signs, in negation normal form, with poles and roots made explicit.

An atom says that a formula has one of some signs: x > y becomes "x - y has the sign 1". A clause
is True, False, an atom, or the "and" or the "or" of other clauses. No "not" is needed, because the
opposite of an atom is the atom with the other signs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from predprey.errors import InputError
from predprey.exact.deciding.floats import Rounded, exact_numbers

Signs = frozenset[int]
ANY = frozenset({-1, 0, 1})
ZERO = frozenset({0})
NONZERO = frozenset({-1, 1})
POSITIVE = frozenset({1})
NEGATIVE = frozenset({-1})
NONNEGATIVE = frozenset({0, 1})
NONPOSITIVE = ANY - POSITIVE
RELATIONS = {
    ">": POSITIVE,
    ">=": NONNEGATIVE,
    "==": ZERO,
    "!=": NONZERO,
    "<": NEGATIVE,
    "<=": NONPOSITIVE,
}

# The other functions that have a jump, written with Piecewise and floor.
_STEPS: dict[Any, Callable[..., sympy.Expr]] = {
    sympy.sign: lambda u: sympy.Piecewise((1, u > 0), (-1, u < 0), (0, True)),
    sympy.Heaviside: lambda u, middle: sympy.Piecewise((1, u > 0), (0, u < 0), (middle, True)),
    sympy.ceiling: lambda u: -sympy.floor(-u),
    sympy.frac: lambda u: u - sympy.floor(u),
    sympy.Mod: lambda u, m: u - m * sympy.floor(u / m),
}
# These are real wherever their arguments are.
_TOTAL = (
    "Add Mul exp sin cos atan sinh cosh tanh sech asinh erf erfc Abs Min Max floor ceiling sign"
)
_EVERYWHERE = (*(getattr(sympy, name) for name in _TOTAL.split()), sympy.Heaviside, AppliedUndef)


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
    if not kept:
        return every  # an empty conjunction is true, and an empty disjunction is false
    return kept[0] if len(kept) == 1 else Group(every, tuple(kept))


def members(clause: Clause, every: bool) -> tuple[Clause, ...]:
    """The clause as the members of a conjunction, or of a disjunction."""
    return clause.clauses if isinstance(clause, Group) and clause.every == every else (clause,)


def required(clause: Clause) -> list[Atom]:
    """The atoms that must each be true for the clause to be."""
    return [member for member in members(clause, every=True) if isinstance(member, Atom)]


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


def holds(clause: Clause, sign: Callable[[Any], int | None]) -> bool:
    """Whether the clause is true, given the sign of each value in it."""
    return rewrite(clause, lambda atom: sign(atom.value) in atom.signs) is True


def mapped(clause: Clause, change: Callable[[Any], Any]) -> Clause:
    """The clause with each value changed."""
    return rewrite(clause, lambda atom: Atom(change(atom.value), atom.signs))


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
        sides = [standard(side) for side in statement.args]
        signs = RELATIONS[statement.rel_op]
        atom = Atom(sides[0] - sides[1], signs if truth else ANY - signs)
        return both(*map(defined, sides), atom)
    if isinstance(statement, sympy.Not):
        return read(statement.args[0], not truth)
    if isinstance(statement, sympy.And | sympy.Or):
        every = isinstance(statement, sympy.And) == truth
        return group(every, (read(part, truth) for part in statement.args))
    if isinstance(statement, BooleanFunction):
        return read(statement.to_nnf(simplify=False), truth)
    raise not_a_statement(statement)


def not_a_statement(written: Any) -> InputError:
    """The error to raise for input that is not a statement."""
    return InputError(
        f'{written!r} is not a statement: write a relation such as "x > 1", x > 1 or Eq(x, 1), '
        "or join several with & and |"
    )


def standard(expr: sympy.Expr) -> sympy.Expr:
    """A formula without floats, whose only jumps are Piecewise and floor, in real symbols."""
    expr = exact_numbers(expr)
    # sympy takes a plain symbol to be complex, and so writes |exp(x)| as exp(re(x)).
    parts = [p for p in expr.atoms(sympy.re, sympy.im, sympy.conjugate) if p.args[0].is_Symbol]
    expr = expr.xreplace({p: sympy.S.Zero if p.func is sympy.im else p.args[0] for p in parts})
    # Evaluated, a power of a step would have 1 for 1^u, even where u is undefined.
    return _rebuilt(expr, _STEPS | {sympy.Pow: partial(sympy.Pow, evaluate=False)})


def _rebuilt(expr: sympy.Basic, builders: Mapping[Any, Any]) -> Any:
    """A formula with each operation above a jump made anew, by its builder if it has one."""
    if not expr.has(*_STEPS):
        return expr
    return builders.get(expr.func, expr.func)(*(_rebuilt(arg, builders) for arg in expr.args))


def substitute(expr: Any, values: Mapping[Any, Any]) -> Any:
    """Like `xreplace`, but the variable inside a CRootOf is left alone."""
    return expr.xreplace({**values, **{root: root for root in expr.atoms(sympy.CRootOf)}})


def pieces(expr: sympy.Piecewise) -> Iterator[tuple[sympy.Expr, Clause]]:
    """Each piece, and where it is the one that applies."""
    none_so_far: Clause = True
    for value, condition in expr.args:
        yield value, both(none_so_far, read(condition))
        none_so_far = both(none_so_far, read(condition, False))


class Defined(sympy.Function):
    """A marker that is positive where its argument is real, for functions of unknown domain."""

    def _eval_evalf(self, prec: int) -> None:
        return None


def defined(expr: sympy.Expr) -> Clause:
    """Where a formula has a real value, as written: a pole that cancels is still a pole."""
    if expr in (sympy.zoo, sympy.nan, sympy.I):
        return False
    if isinstance(expr, sympy.CRootOf):
        return bool(expr.is_real)
    if isinstance(expr, sympy.Piecewise):
        return either(*(both(where, defined(value)) for value, where in pieces(expr)))
    if isinstance(expr, Rounded | Defined) or (expr.is_Atom and not expr.is_infinite):
        return True
    return both(*(defined(a) for a in expr.args if isinstance(a, sympy.Expr)), _domain(expr))


def _domain(expr: sympy.Expr) -> Clause:
    """Where the outermost operation is real, if its arguments are."""
    if isinstance(expr, _EVERYWHERE):
        return True
    if expr.is_Pow:
        return _power_domain(*expr.args)
    u = expr.args[0] if expr.args else expr
    match type(expr).__name__:
        case "log":
            return Atom(u, POSITIVE)
        case "asin" | "acos":
            return Atom(1 - u**2, NONNEGATIVE)
        case "atanh":
            return Atom(1 - u**2, POSITIVE)
        case "acosh":
            return Atom(u - 1, NONNEGATIVE)
        case "tan" | "sec":
            return Atom(sympy.cos(u), NONZERO)
        case "cot" | "csc":
            return Atom(sympy.sin(u), NONZERO)
        case "coth":
            return Atom(u, NONZERO)
    return Atom(Defined(expr), POSITIVE)


def _power_domain(base: sympy.Expr, exponent: sympy.Expr) -> Clause:
    """Where a power is real. A negative base needs a whole exponent."""
    if exponent.is_Integer:
        return True if exponent > 0 else Atom(base, NONZERO)
    if exponent.is_Rational:
        return Atom(base, NONNEGATIVE if exponent > 0 else POSITIVE)
    whole = Atom(exponent - sympy.floor(exponent, evaluate=False), ZERO)
    at_zero = both(Atom(base, ZERO), Atom(exponent, NONNEGATIVE))
    return either(Atom(base, POSITIVE), at_zero, both(Atom(base, NEGATIVE), whole))

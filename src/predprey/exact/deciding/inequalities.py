"""Decide whether inequalities imply another, for all real values of their symbols."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import sympy

from predprey.errors import InputError, TooLargeError
from predprey.exact.deciding import clauses, witness
from predprey.exact.deciding.clauses import ANY, NONNEGATIVE, POSITIVE, Clause, Signs
from predprey.exact.deciding.semialgebraic import Problem
from predprey.finding import Finding, all_of

Symbols: TypeAlias = Iterable[sympy.Symbol] | sympy.Symbol


def implies(
    premises: Any,
    conclusion: Any,
    *,
    positive: Symbols | None = None,
    nonnegative: Symbols = (),
    real: Symbols = (),
) -> Finding:
    """Whether the conclusion is true at every point at which the premises are.

    Each is a sympy relation, an And, Or or Not of relations, or a list that must all be true.
    Symbols are positive unless listed as `nonnegative` or `real`; if `positive` is given, the
    unlisted ones are real. Premises that nothing satisfies give `undecided`, and so does a
    conclusion that is never false but is undefined somewhere.

    >>> x, y = sympy.symbols("x y")
    >>> implies(x > y, x**2 > y**2).verdict, implies([], x + y > x * y).verdict
    ('holds', 'refuted')
    """
    given, wanted = listed(premises), listed(conclusion)
    assumed = clauses.both(*map(clauses.read, given))
    true = clauses.both(*map(clauses.read, wanted))
    false = clauses.either(*(clauses.read(statement, False) for statement in wanted))
    domain = _domain([*given, *wanted], positive, nonnegative, real)
    try:
        if (point := _example(clauses.both(assumed, false), domain)) is not None:
            reason = "The conclusion is false at the witness, as substitution confirms."
            return Finding("refuted", "proof", reason, _named(point), _sides(wanted, point))
        if (point := _example(clauses.both(assumed, _undefined(true, wanted)), domain)) is not None:
            reason = "The conclusion is never false, but is undefined at a point: exclude it."
            return Finding("undecided", None, reason, details={"undefined at": _named(point)})
        if _example(assumed, domain) is None:
            return Finding("undecided", None, "The premises contradict each other.")
    except TooLargeError as error:
        return Finding("undecided", None, f"Neither a proof nor a witness was found: {error}.")
    return Finding("holds", "proof", "No admissible point violates it, by exact real algebra.")


def equivalent(first: Any, second: Any, given: Any = (), **domain: Any) -> Finding:
    """Whether, under `given`, the first statement is sufficient and necessary for the second.

    Statements and the keywords for the symbols' signs are those of `implies`.
    """
    directions = {"sufficient": (first, second), "necessary": (second, first)}
    return all_of(
        {n: implies([*listed(given), *listed(p)], q, **domain) for n, (p, q) in directions.items()}
    )


def listed(statements: Any) -> list[Any]:
    """One statement, or several, as a list."""
    several = isinstance(statements, Iterable) and not isinstance(statements, str)
    return list(statements) if several else [statements]


def _undefined(true: Clause, wanted: list[Any]) -> Clause:
    relations = [r for s in wanted for r in sorted(sympy.S(s).atoms(sympy.Rel), key=str)]
    defined = clauses.both(*(clauses.defined(side) for r in relations for side in r.args))
    return clauses.both(clauses.negate(defined), clauses.negate(true))


def _domain(
    statements: list[Any], positive: Symbols | None, nonnegative: Symbols, real: Symbols
) -> dict[sympy.Symbol, Signs]:
    stated: dict[sympy.Symbol, Signs] = {}
    for symbols, signs in ((positive or (), POSITIVE), (nonnegative, NONNEGATIVE), (real, ANY)):
        for symbol in listed(symbols):
            if not isinstance(symbol, sympy.Symbol) or stated.setdefault(symbol, signs) != signs:
                raise InputError(
                    f"{symbol!r} must be a sympy symbol, in just one of positive, nonnegative, real"
                )
    free = sorted(set().union(*(sympy.S(s).free_symbols for s in statements)), key=str)
    if len({symbol.name for symbol in free}) < len(free):
        raise InputError("two different symbols have the same name: take all from model.symbols")
    return {s: stated.get(s, POSITIVE if positive is None else ANY) for s in free}


def _example(clause: Clause, domain: Mapping[sympy.Symbol, Signs]) -> witness.Point | None:
    """A checked point at which the clause is true, or None if it is proved that there is none."""
    if clause is False:
        return None
    if (point := witness.guess(clause, domain)) is not None:
        return point
    try:
        problem = Problem.of(clause, domain).without_equations()
    except ZeroDivisionError:
        raise TooLargeError("a denominator is identically zero") from None
    if (solution := problem.solution()) is None:
        return None
    if (point := witness.tidy(clause, {s: solution[s] for s in domain}, domain)) is None:
        raise TooLargeError("the solver's point could not be confirmed by substitution")
    return point


def _named(point: witness.Point) -> dict[str, sympy.Expr]:
    return {symbol.name: value for symbol, value in point.items()}


def _sides(wanted: list[Any], point: witness.Point) -> dict[str, Any]:
    """Both sides of the first plain relation that fails at the point."""
    for statement in wanted:
        if isinstance(statement, sympy.Rel) and witness.is_true(
            clauses.read(statement, False), point
        ):
            sides = [
                float(clauses.substitute(side, point).evalf(20, chop=1e-80))
                for side in statement.args
            ]
            return {"left and right side at the witness": sides}
    return {}

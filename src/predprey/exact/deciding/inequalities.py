"""Decide whether inequalities imply another, for all real values of their symbols."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey.errors import InputError, TooLargeError
from predprey.exact.deciding import clauses, scripts
from predprey.exact.deciding.clauses import ANY, NONNEGATIVE, Clause
from predprey.exact.deciding.evaluation import approximate, is_true
from predprey.exact.deciding.floats import as_floats, exact_numbers, typed
from predprey.exact.deciding.search import witness
from predprey.exact.deciding.semialgebraic import Problem
from predprey.exact.deciding.statements import Domain, Scope, Symbols, listed, statement
from predprey.exact.signs.showing import has_plain_form
from predprey.finding import Finding, all_of
from predprey.model.formulas.singular import NOT_FINITE

ROUNDING = " One of the numbers is a rounded float. Write it as text or as a fraction."
_QUICK_STEPS = 40  # of the search for a plain form, before the solver is asked
_THOROUGH_STEPS = 1000  # and after the solver has given up
_FEW_SYMBOLS = 2  # FLINT decides such a question faster than a plain form is found
_PLAIN_FUNCTIONS = (sympy.exp, sympy.log, sympy.Abs)
_NOT_CONFIRMED = "the solver's point could not be confirmed by substitution"
_SHORT = 40  # the most operations in a formula that is shown with a verdict


def implies(
    premises: Any,
    conclusion: Any,
    *,
    positive: Symbols | None = None,
    nonnegative: Symbols = (),
    real: Symbols = (),
) -> Finding:
    """Decide whether a conclusion is true at every point at which the premises are.

    Parameters
    ----------
    premises : statement or list of statements
        What is assumed. A statement is a relation, as text or in sympy, or an And, Or or Not of
        relations. All the statements of a list must be true.
    conclusion : statement or list of statements
        What should follow.
    positive : symbols, optional
        The symbols that are positive, as sympy symbols or names. If this is given, all unlisted
        symbols are real. By default they are positive, unless they were made with assumptions of
        their own, or a premise such as e = 0 gives them another value.
    nonnegative : symbols, optional
        The symbols that may also be 0.
    real : symbols, optional
        The symbols that may have any sign.

    Returns
    -------
    Finding
        "holds" with a proof, or "refuted" with a witness at which the conclusion is false. It is
        "undecided" if neither was found, if nothing satisfies the premises, or if the conclusion
        is never false but is undefined somewhere.

    Examples
    --------
    >>> import predprey as pp
    >>> pp.implies("x > y", "x^2 > y^2").verdict
    'holds'
    >>> found = pp.implies("x > y", "x^2 > y^2", real="y")
    >>> found.verdict, dict(found.witness)
    ('refuted', {'x': 1, 'y': -1})
    """
    scope, (given, wanted) = _read([premises, conclusion], positive, nonnegative, real)
    found = _decide(given, wanted, scope.domain([*given, *wanted], given), scope)
    return showing(found, wanted[0] if len(wanted) == 1 else sympy.Tuple(*wanted))


def equivalent(
    first: Any,
    second: Any,
    given: Any = (),
    *,
    positive: Symbols | None = None,
    nonnegative: Symbols = (),
    real: Symbols = (),
) -> Finding:
    """Decide whether one statement is both sufficient and necessary for another.

    Parameters
    ----------
    first, second : statement or list of statements
        The two statements, written as for `implies`.
    given : statement or list of statements, optional
        What is assumed in both directions.
    positive, nonnegative, real : symbols, optional
        The signs that the symbols may have, as in `implies`. By default they are positive.

    Returns
    -------
    Finding
        Its `parts` are "sufficient", that the first implies the second, and "necessary", that the
        second implies the first. It holds if both do.

    Examples
    --------
    >>> import predprey as pp
    >>> pp.equivalent("b/g > 1", "b > g").verdict
    'holds'
    >>> found = pp.equivalent("x > 2", "x > 1")
    >>> found.parts["sufficient"].verdict, found.parts["necessary"].verdict
    ('holds', 'refuted')
    """
    scope, (one, other, given) = _read([first, second, given], positive, nonnegative, real)
    domain = scope.domain([*given, *one, *other], [*given, *one, *other])
    directions = {"sufficient": (one, other), "necessary": (other, one)}
    parts = {
        name: _decide([*given, *premises], conclusion, domain, scope)
        for name, (premises, conclusion) in directions.items()
    }
    return all_of(parts)


def showing(finding: Finding, formula: Any) -> Finding:
    """A finding that holds, with its formula among the details if that is short enough to read."""
    if not finding.holds or not formula.free_symbols or sympy.count_ops(formula) > _SHORT:
        return finding
    return replace(finding, details={"shown": as_floats(formula), **finding.details})


def example(
    clause: Clause,
    domain: Domain,
    scope: Scope | None = None,
    is_impossible: Callable[[int], bool] = lambda steps: False,
) -> witness.Point | None:
    """A checked point at which the clause is true, or None if it is proved that there is none.

    `is_impossible` may prove the latter in another way, within a budget of steps. Raises
    TooLargeError, with the cause, if neither is found.
    """
    if clause is False:
        return None
    point = witness.guess(clause, domain)
    if point is None and len(domain) > _FEW_SYMBOLS and is_impossible(_QUICK_STEPS):
        return None
    try:
        point = _solved(clause, domain) if point is None else point
    except TooLargeError:
        if is_impossible(_THOROUGH_STEPS):
            return None
        raise
    if point is not None and scope is not None and not scope.admits(point):
        raise TooLargeError(_NOT_CONFIRMED)
    return point


def _solved(clause: Clause, domain: Domain) -> witness.Point | None:
    """A point from FLINT or z3, checked; None if they prove that there is none."""
    try:
        problem = Problem.of(clause, domain).without_equations()
    except ZeroDivisionError:
        raise TooLargeError("a denominator is identically zero") from None
    solution = problem.solution()
    if solution is None:
        return None
    point = witness.tidy(clause, {s: solution[s] for s in domain}, domain)
    if point is None:
        raise TooLargeError(_NOT_CONFIRMED)
    return point


def by_plain_form(given: list[Any], wanted: list[Any], domain: Domain, steps: int) -> bool:
    """Whether a plain form shows that no point makes `given` true and one of `wanted` false."""
    statements = exact_numbers(sympy.Tuple(*given, sympy.And(*wanted)))
    # The search trusts sympy with the sign of a constant, which it may misjudge if that is 0.
    calls = statements.atoms(sympy.Function, sympy.CRootOf, sympy.NumberSymbol)
    if any(call.is_number or not isinstance(call, _PLAIN_FUNCTIONS) for call in calls):
        return False
    if statements.has(*NOT_FINITE, sympy.I):
        return False
    nonnegative, real = ([x for x in domain if domain[x] == s] for s in (NONNEGATIVE, ANY))
    *premises, conclusion = statements
    return has_plain_form(premises, conclusion, steps, nonnegative=nonnegative, real=real)


def for_all(domain: Domain, given: list[Any]) -> str:
    """Words for the values at which something was proved, to end a sentence with."""
    if not domain:
        return ""
    if given:
        return " wherever the hypotheses are true"
    kinds = {scripts.ASSUMPTIONS[signs] for signs in domain.values()}
    if len(kinds) > 1:
        return " for all values of the symbols that have the stated signs"
    return f" for all {kinds.pop().replace('nonneg', 'non-neg')} values of the symbols"


def named(point: witness.Point) -> dict[str, sympy.Expr]:
    """A point as the witness of a finding: each symbol's name with its value."""
    return {symbol.name: as_floats(value) for symbol, value in point.items()}


def _read(groups: list[Any], *signs: Any) -> tuple[Scope, list[list[Any]]]:
    """Each argument as a list of sympy statements in plain symbols."""
    groups = [listed(group) for group in groups]
    written = [each for group in groups for each in group]
    free = {s for each in written if isinstance(each, sympy.Basic) for s in each.free_symbols}
    if len({symbol.name for symbol in free}) < len(free):
        raise InputError("two different symbols have the same name: take all from model.symbols")
    scope = Scope(written, *signs)
    return scope, [[scope.plain(statement(each)) for each in group] for group in groups]


def _decide(given: list[Any], wanted: list[Any], domain: Domain, scope: Scope) -> Finding:
    """The verdict on an implication. It is proved only if no counterexample can exist."""
    assumed = clauses.both(*map(clauses.read, given), scope.restrictions(domain))
    true = clauses.both(*map(clauses.read, wanted))
    false = clauses.either(*(clauses.read(each, False) for each in wanted))
    hypotheses = [*given, *scope.signs_beyond(domain)]
    stored = scripts.Stored(hypotheses), scripts.Stored(wanted)
    try:
        plainly = partial(by_plain_form, hypotheses, wanted, domain)
        point = example(clauses.both(assumed, false), domain, scope, plainly)
        if point is not None:
            reason = (
                "The statement is false at the witness." if point else "The statement is false."
            )
            if given and point:
                reason = "At the witness the hypotheses are true, but the conclusion is false."
            work = partial(scripts.write_counterexample, *stored, point, domain)
            details = _sides(wanted, point)
            return Finding("refuted", "proof", reason, named(point), details, work=work)
        point = example(clauses.both(assumed, _undefined(true, wanted)), domain)
        if point is not None:
            reason = (
                "The conclusion is never false, but it is undefined at some points. Add a "
                "hypothesis that excludes them."
            )
            return Finding("undecided", None, reason, details={"undefined at": named(point)})
        if example(assumed, domain, scope) is None:
            return Finding("undecided", None, "The premises contradict each other.")
    except TooLargeError as error:
        reason = f"Neither a proof nor a counterexample was found: {error}."
        statements = sympy.Tuple(*given, *wanted)
        if any(typed(number) is None for number in statements.atoms(sympy.Float)):
            reason += ROUNDING
        return Finding("undecided", None, reason)
    reason = f"The {'conclusion' if given else 'statement'} is true{for_all(domain, given)}."
    work = partial(scripts.write_implication, *stored, domain)
    return Finding("holds", "proof", reason, work=work)


def _undefined(true: Clause, wanted: list[Any]) -> Clause:
    """Where the conclusion is not true and one of its formulas has no real value."""
    relations = [r for each in wanted for r in sorted(each.atoms(sympy.Rel), key=str)]
    sides = (clauses.standard(side) for relation in relations for side in relation.args)
    defined = clauses.both(*map(clauses.defined, sides))
    return clauses.both(clauses.negate(defined), clauses.negate(true))


def _sides(wanted: list[Any], point: witness.Point) -> dict[str, Any]:
    """Both sides of the first plain relation that fails at the point."""
    for each in wanted:
        if isinstance(each, sympy.Rel) and is_true(clauses.read(each, False), point):
            sides = [approximate(clauses.standard(side), point) for side in each.args]
            return {"left and right side at the witness": sides}
    return {}

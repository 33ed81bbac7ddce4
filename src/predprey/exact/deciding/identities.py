"""Decide whether two formulas are the same function, everywhere or where some equations hold.

Their difference is first put in lowest terms. If it does not cancel, we look for a point at which
it is not 0, in the way that `inequalities` looks for a counterexample.
"""

import logging
from collections.abc import Iterator, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from predprey import display
from predprey.errors import InputError, TooLargeError
from predprey.exact.algebra.polynomials import factor
from predprey.exact.deciding import clauses, scripts
from predprey.exact.deciding.clauses import ANY, NONNEGATIVE, NONZERO, POSITIVE, Atom, Clause
from predprey.exact.deciding.evaluation import approximate, enclose, put
from predprey.exact.deciding.floats import Rounded, as_floats
from predprey.exact.deciding.inequalities import ROUNDING, example, for_all, named, showing
from predprey.exact.deciding.statements import Domain, Scope, Symbols, formula, listed, statement
from predprey.finding import Finding, all_of
from predprey.model.formulas.singular import NOT_FINITE
from predprey.model.frozen import FrozenMapping

logger = logging.getLogger(__name__)

Values = dict[Any, sympy.Expr]
_SHOWN_OPERATIONS = 60  # a longer difference is not shown to the reader
_TRIAL_BITS = 512  # the precision at which a formula is tried, before algebra is spent on it
# The coordinates of a trial point are the primes from the fifth, 11, over one of these.
_TRIAL_DENOMINATORS = (7, 49, 343)
_FIRST_TRIAL_PRIME = 5
_CANCELS = "The two formulas are equal: their difference simplifies to 0."
_UNDEFINED = "One of the two formulas is undefined, as 0/0 is, wherever the hypotheses are true."


def identical(
    printed: Any,
    derived: Any,
    *,
    given: Any = None,
    assuming: Any = (),
    positive: Symbols | None = None,
    nonnegative: Symbols = (),
    real: Symbols = (),
) -> Finding:
    """Decide whether two formulas, or two matrices or lists entry by entry, are the same function.

    A pole that cancels is ignored.

    Parameters
    ----------
    printed : formula, list or matrix
        The formula to check, as text or in sympy.
    derived : formula, list or matrix
        The formula that it should equal, of the same shape.
    given : relations or mapping, optional
        What holds where they are compared: some relations; or `model.equations`, which means "at
        an equilibrium"; or a mapping from symbols to the non-negative formulas that they stand for.
    assuming : relations, optional
        Further relations that hold, for use together with a mapping in `given`.
    positive, nonnegative, real : symbols, optional
        The signs that the symbols may have, as in `implies`. By default they are positive.

    Returns
    -------
    Finding
        "holds" with a proof, "refuted" with a witness at which the two differ, or "undecided".

    Examples
    --------
    >>> import predprey as pp
    >>> pp.identical("r - 2*x - y", "-x").verdict
    'refuted'
    >>> pp.identical("r - 2*x - y", "-x", given=["x*(r - x - y) = 0"]).verdict
    'holds'
    """
    theirs, ours = _entries(printed), _entries(derived)
    if ours.shape != theirs.shape or not ours.size:
        raise InputError(f"cannot compare shapes {theirs.shape} and {ours.shape}")
    values, relations = _given(given)
    relations += listed(assuming)
    written = [*theirs.flat, *ours.flat, *values, *values.values(), *relations]
    scope = Scope(written, positive, nonnegative, real)
    premises = [scope.plain(statement(relation)) for relation in relations]

    def read(entry: Any) -> sympy.Expr:
        return clauses.standard(scope.plain(formula(entry)))

    rules = {read(key): read(value) for key, value in values.items()}
    # A function's value, such as a delayed state, is replaced as it stands.
    calls = {k: rules.pop(k) for k in list(rules) if k.has(AppliedUndef)}
    premises += [sympy.Eq(k, rules.pop(k)) for k in list(rules) if not k.is_Symbol]
    premises = [premise.subs(calls) for premise in premises]
    rules = {key: value.subs(calls) for key, value in rules.items() if key != value}

    both = [
        sympy.ImmutableMatrix(*(ours.shape or (1, 1)), [read(e).subs(calls) for e in entries.flat])
        for entries in (theirs, ours)
    ]
    if not ours.shape:
        return showing(_compare([m[0] for m in both], rules, premises, scope), read(theirs[()]))
    parts = {}
    for i, j in np.ndindex(ours.shape):
        label = f"entry {i + 1}, {j + 1}" if ours.shape[1] > 1 else f"entry {i + 1}"
        parts[label] = _compare([m[i, j] for m in both], rules, premises, scope)
    if all(part.reason == _CANCELS for part in parts.values()):
        reason = "The two are equal: in every entry, their difference simplifies to 0."
        domain = scope.domain([*both, *premises, *rules, *rules.values()], premises)
        work = partial(scripts.write_matrices, [*map(as_floats, both)], _shown(rules), domain)
        matrix = sympy.ImmutableMatrix(*theirs.shape, [*map(read, theirs.flat)])
        every = Finding("holds", "proof", reason, work=work)
        return showing(every, sympy.Tuple(*matrix) if matrix.cols == 1 else matrix)
    return all_of(parts)


def _shown(rules: Values) -> Values:
    """The values of some rules as a script types them."""
    return {symbol: as_floats(value) for symbol, value in _resolved(rules).items()}


def _entries(written: Any) -> Any:
    """One formula, or a matrix of them. sympy.Matrix would run text as code."""
    entries = np.array(written.tolist() if hasattr(written, "tolist") else written, dtype=object)
    if entries.ndim > 2:
        raise InputError("give a formula, a list of formulas or a matrix")
    return entries.reshape(-1, 1) if entries.ndim == 1 else entries


def _given(given: Any) -> tuple[dict[Any, Any], list[Any]]:
    """What is given, as values to put in and as relations."""
    if not isinstance(given, Mapping):
        return {}, [] if given is None else listed(given)
    if not all(isinstance(key, str) for key in given):
        return dict(given), []
    rates = sympy.Tuple(*map(formula, given.values()))
    delayed = {term: sympy.Symbol(term.name) for term in rates.atoms(AppliedUndef)}
    by_symbol = dict(zip(map(sympy.Symbol, given), rates.xreplace(delayed), strict=True))
    # A model's parameters and outputs are frozen too, but do not have their own names in them.
    if isinstance(given, FrozenMapping) and any(
        rate.has(*by_symbol) for rate in by_symbol.values()
    ):
        return delayed, [sympy.Eq(rate, 0) for rate in by_symbol.values()]
    if looped := [x for x, rate in by_symbol.items() if rate.has(x) and rate != x]:
        raise _circular(looped[0])
    return dict(given), []


def _circular(symbol: sympy.Symbol) -> InputError:
    return InputError(
        f"`given` defines {symbol} by itself. Give relations, or model.equations for an "
        "equilibrium; to exchange symbols, substitute into the formulas first"
    )


def _compare(sides: list[sympy.Expr], rules: Values, premises: list[Any], scope: Scope) -> Finding:
    """The verdict on two formulas, after the `rules` have replaced some symbols by their values."""
    domain = scope.domain([*sides, *premises, *rules, *rules.values()], premises)
    stated = clauses.both(*map(clauses.read, premises), scope.restrictions(domain))
    signed = [
        Atom(value, NONNEGATIVE)
        for symbol, value in rules.items()
        if domain[symbol] != ANY and not value.is_number
    ]
    values_are_admissible = clauses.both(*map(clauses.defined, rules.values()), *signed)
    poles = [pole for expr in (*rules.values(), *sides) for pole in _poles(expr)]
    shown = {"printed": as_floats(sides[0]), "derived": as_floats(sides[1])}
    details = dict(shown)
    whole_domain = domain
    domain = {s: signs for s, signs in domain.items() if s not in rules or rules[s].has(s)}

    def at(clause: Clause) -> Clause:
        """The clause with the values of the rules put in."""
        return clauses.mapped(clause, lambda value: put(value, values))

    def hypotheses() -> scripts.Stored:
        """The premises and the signs of the rules' values, as relations with those put in."""
        signs = [sympy.Ge(atom.value, 0, evaluate=False) for atom in signed]
        relations = [*premises, *scope.signs_beyond(whole_domain)]
        return scripts.Stored(as_floats(clauses.substitute(r, values)) for r in relations + signs)

    def equal(reason: str) -> Finding:
        arguments = (list(shown.values()), _shown(rules), hypotheses(), whole_domain)
        return Finding("holds", "proof", reason, work=partial(scripts.write_identity, *arguments))

    try:
        values = _resolved(rules)
        if any(_vanishes(put(pole, values), domain) for pole in poles):
            return Finding("undecided", None, _UNDEFINED, details=details)
        left, right = (put(side, values) for side in sides)
        difference = _factored(left - right)
        if difference.has(*NOT_FINITE):
            return Finding("undecided", None, _UNDEFINED, details=details)
        stated = at(stated)
        off_poles = at(clauses.both(*(Atom(p, NONZERO) for p in poles)))
        # First, whether the difference cancels. If a premise allows equality, it must also be
        # shown that the premises do not hold only at the poles.
        if difference == 0 and all(0 not in atom.signs for atom in clauses.atoms(stated)):
            return equal(_CANCELS)
        if _cancels(difference, domain):
            if example(clauses.both(stated, off_poles), domain) is None:
                return _vacuous(stated, domain, details)
            return equal(_CANCELS)
        if sympy.count_ops(difference) <= _SHOWN_OPERATIONS and not difference.has(Rounded):
            details["printed minus derived"] = difference
        # Then, whether there is an admissible point at which it is not 0.
        stated = clauses.both(stated, at(values_are_admissible))
        domains = [at(clauses.defined(side)) for side in sides]
        admissible = clauses.both(stated, *domains)
        point = example(clauses.both(admissible, Atom(difference, NONZERO)), domain, scope)
        if point is not None:
            arguments = (list(shown.values()), _shown(rules), hypotheses(), point, whole_domain)
            work = partial(scripts.write_difference, *arguments)
            both = [approximate(side, point) for side in (left, right)]
            reason = _differ(both, at_witness=bool(point))
            point = point | {symbol: put(value, point) for symbol, value in values.items()}
            witness = dict(sorted(named(point).items())) or dict(shown)
            details["printed and derived at the witness"] = both
            return Finding("refuted", "proof", reason, witness, details, work=work)
        # They agree wherever both are defined. That must be somewhere, and the same set for both.
        if example(admissible, domain, scope) is None:
            return _vacuous(stated, domain, details)
        only_one_is_real = _just_one(domains, off_poles)
        if (point := example(clauses.both(stated, only_one_is_real), domain)) is not None:
            reason = "The formulas agree where both are real, but at some points only one is real."
            return Finding("undecided", None, reason, details=details | {"as at": named(point)})
    except TooLargeError as error:
        reason = (
            "The difference of the formulas did not simplify to 0, and no point was found at "
            f"which they differ: {error}."
        )
        if sympy.Tuple(*sides, *rules.values()).has(Rounded):
            reason += ROUNDING
        return Finding("undecided", None, reason, details=details)
    return equal(f"The two formulas are equal{for_all(domain, [*premises, *signed])}.")


def _differ(values: list[float], at_witness: bool) -> str:
    """The reason for a refutation, with the values of the two formulas if these tell them apart."""
    printed, derived = map(display.text, values)
    where = " at the witness" if at_witness else ""
    if printed == derived or not np.isfinite(values).all():
        return f"The two formulas differ{where}."
    return f"The printed formula gives {printed}{where}, but the derived one gives {derived}."


def _resolved(rules: Values) -> Values:
    """Each value with the other values put in, so that their order does not matter."""
    needs = {symbol: value.free_symbols & rules.keys() for symbol, value in rules.items()}
    for symbol in rules:  # {x: 2*x} is a change of variable, if no other value has that x
        if sum(symbol in others for others in needs.values()) == 1:
            needs[symbol].discard(symbol)
    resolved: Values = {}
    try:
        for symbol in TopologicalSorter(needs).static_order():
            resolved[symbol] = put(rules[symbol], resolved)
    except CycleError as error:
        raise _circular(error.args[1][0]) from None
    return resolved


def _poles(expr: sympy.Expr) -> Iterator[sympy.Expr]:
    """What must not be zero for a formula to have any value, real or complex; innermost first."""
    if not expr.is_Piecewise and not isinstance(expr, sympy.CRootOf):
        for arg in expr.args:
            yield from _poles(arg)
    if isinstance(expr, sympy.log) or (expr.is_Pow and expr.exp.could_extract_minus_sign()):
        yield expr.args[0]
    elif isinstance(expr, sympy.tan | sympy.sec):
        yield sympy.cos(expr.args[0])


def _factored(expr: sympy.Expr) -> sympy.Expr:
    """A formula in lowest terms; unchanged if it is too large, and NaN if it divides by zero."""
    try:
        return factor(expr)
    except TooLargeError as error:
        logger.debug("A difference was left unfactored: %s", error)
        return expr
    except ZeroDivisionError:
        return sympy.nan


def _cancels(expr: sympy.Expr, domain: Domain) -> bool:
    """Whether a formula is zero once its logarithms and roots are expanded."""
    if expr == 0:
        return True
    if any(ball.is_finite() and not ball.contains(0) for ball in _trials(expr, domain)):
        return False
    facts = {POSITIVE: "positive", NONNEGATIVE: "nonnegative", ANY: "real"}
    signed = {s: sympy.Dummy(**{facts[signs]: True}) for s, signs in domain.items()}
    try:
        top = sympy.fraction(clauses.substitute(factor(expr), signed))[0]
        return bool(factor(sympy.expand(top)) == 0)
    except (TooLargeError, ZeroDivisionError) as error:
        logger.debug("A difference could not be expanded: %s", error)
        return False


def _vanishes(expr: sympy.Expr, domain: Domain) -> bool:
    """Whether a formula may be zero throughout: no trial tells it from 0, or it cancels."""
    near_zero = (ball.is_finite() and ball.contains(0) for ball in _trials(expr, domain))
    return all(near_zero) or _cancels(expr, domain)


def _trials(expr: sympy.Expr, domain: Domain) -> Iterator[Any]:
    """Balls around a formula at a few positive points with nothing special about them."""
    primes = {s: sympy.prime(i) for i, s in enumerate(domain, _FIRST_TRIAL_PRIME)}
    for denominator in _TRIAL_DENOMINATORS:
        point = {s: sympy.Rational(prime, denominator) for s, prime in primes.items()}
        yield enclose(expr, point, _TRIAL_BITS)


def _just_one(domains: list[Clause], off_poles: Clause) -> Clause:
    """Where, away from the poles, one of two formulas is real and the other is not."""
    known = list(clauses.atoms(off_poles))
    one, other = (clauses.rewrite(d, lambda atom: atom in known or atom) for d in domains)
    if one == other:
        return False
    cases = (clauses.both(p, clauses.negate(q)) for p, q in ((one, other), (other, one)))
    return clauses.both(off_poles, clauses.either(*cases))


def _vacuous(stated: Clause, domain: Domain, details: dict[str, Any]) -> Finding:
    """The verdict when there is no point at which to compare the two formulas, with the cause."""
    reason = _UNDEFINED
    if example(stated, domain) is None:
        reason = "No point meets the hypotheses. Symbols are positive unless listed otherwise."
    return Finding("undecided", None, reason, details=details)

"""All use of the solver z3: a question as text, its budget, and the answer as exact numbers.

z3 decides polynomial inequalities in any number of unknowns. It runs in a worker process, which
can be stopped if it overruns.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import prod
from typing import Any

import flint
import sympy

from predprey.errors import TooLargeError
from predprey.exact.algebra.polynomials import Polynomial, rational
from predprey.exact.deciding.clauses import Atom, Clause, Group, atoms
from predprey.exact.deciding.procedures.line import Line
from predprey.runtime import effort, z3_pool

logger = logging.getLogger(__name__)

# z3 counts a step on big polynomials as it does one on small ones, though it may take a thousand
# times as long. So the count shrinks with the size. It still does not bound the time of one step,
# and so each attempt also has a limit on the worker's processor time, which load does not change.
EFFORT = 200_000
EASY_SIZE = 200  # a question up to this `_size` gets the whole EFFORT; chosen by trial
MAX_SIZE = 8000  # a larger question is not asked at all; chosen by trial
_EFFORT_PER_SIZE = 4  # further steps for each unit of size; chosen by trial
_WORD_BITS = 32
MAX_DEGREES = 1000  # the product of a polynomial's degrees above 2: one resultant could stall
ATTEMPT_SECONDS = 2.0
_TESTS = {-1: "<", 0: "=", 1: ">"}


@dataclass
class _Account:
    """The processor time that is left of one `budget`."""

    seconds: float


_accounts: ContextVar[tuple[_Account, ...]] = ContextVar("accounts", default=())


@contextmanager
def budget(seconds: float) -> Iterator[None]:
    """Let all of z3's steps within share this much processor time. Budgets may be nested."""
    token = _accounts.set((*_accounts.get(), _Account(seconds * effort.factor())))
    try:
        yield
    finally:
        _accounts.reset(token)


def solve(clause: Clause, unknowns: int, count: int = 1) -> list[list[sympy.Expr]]:
    """`count` real solutions of a clause over polynomials, or all if there are fewer.

    Raises TooLargeError, with the cause, if z3 overruns or crashes in each order of the unknowns.
    """
    polynomials = [atom.value for atom in atoms(clause)]
    size = sum(map(_size, polynomials))
    steepest = max((prod(d for d in p.degrees() if d > 2) for p in polynomials), default=0)
    if size > MAX_SIZE or steepest > MAX_DEGREES:
        raise TooLargeError("the polynomials are too large for the solver")
    names = [f"v{i}" for i in range(unknowns)]
    steps = EFFORT * EASY_SIZE // max(size, EASY_SIZE) + _EFFORT_PER_SIZE * size
    question = {"unknowns": names, "count": count, "effort": steps * effort.factor()}
    declarations = "".join(f"(declare-const {name} Real)" for name in names)
    failures = []
    for order in _orders(polynomials, unknowns):
        script = f"{declarations}{_mention(order)}(assert {_formula(clause)})"
        try:
            points = _attempt(question | {"script": script, "reorder": not order})
        except TooLargeError as error:
            logger.debug("z3 gave up on %s unknowns in the order %s: %s", unknowns, order, error)
            failures.append(str(error))
        else:
            return [[_number(value) for value in point] for point in points]
    raise TooLargeError("; ".join(dict.fromkeys(failures)))


def _attempt(question: dict[str, Any]) -> list[list[Any]]:
    """z3's points for one question. The time that it takes is charged to every open budget."""
    accounts = _accounts.get()
    seconds = min([ATTEMPT_SECONDS * effort.factor(), *(account.seconds for account in accounts)])
    if seconds <= 0:
        raise TooLargeError("the solver's budget of processor time ran out")
    try:
        reply = z3_pool.ask(question | {"seconds": seconds})
        seconds = reply["seconds"]
    finally:
        for account in accounts:
            account.seconds -= seconds
    if not reply["finished"]:
        raise TooLargeError("the solver's budget of steps ran out")
    return list(reply["points"])


def _orders(polynomials: Sequence[Polynomial], unknowns: int) -> list[list[int]]:
    """z3's own order (empty), then the unknowns by how many terms have them, both ways.

    z3's other strategies (`variable_ordering_strategy`) corrupt its memory on some problems, so
    their `unsat` would be no proof.
    """
    terms = [sum(bool(m[i]) for p in polynomials for m in p.monoms()) for i in range(unknowns)]
    order = sorted((i for i in range(unknowns) if terms[i]), key=lambda i: -terms[i])
    return [[], order, order[::-1]] if len(order) > 1 else [[]]


def _mention(order: Sequence[int]) -> str:
    """Assertions that are always true, and name the unknowns in the order z3 should use."""
    return "".join(f"(assert (> (+ (* v{i} v{i}) v{i} 1.0) 0.0))" for i in order)


def _formula(clause: Clause) -> str:
    """A clause in SMT-LIB."""
    if isinstance(clause, Group):
        return f"({'and' if clause.every else 'or'} {' '.join(map(_formula, clause.clauses))})"
    if not isinstance(clause, Atom):
        return str(clause).lower()
    terms = " ".join(_term(powers, c) for powers, c in clause.value.terms())
    if len(clause.signs) == 1:
        return f"({_TESTS[min(clause.signs)]} (+ 0.0 {terms}) 0.0)"
    missing = -sum(clause.signs)  # as the three signs add up to 0
    return f"(not ({_TESTS[missing]} (+ 0.0 {terms}) 0.0))"


def _term(powers: Sequence[int], coefficient: Any) -> str:
    """One term of a polynomial in SMT-LIB."""
    factors = "".join(f" v{i}" * int(k) for i, k in enumerate(powers))  # a power, written out
    size = f"(/ {abs(coefficient.p)}.0 {coefficient.q}.0)"
    return f"(* {size if coefficient > 0 else f'(- {size})'}{factors})"


def _size(polynomial: Polynomial) -> int:
    """Terms times degree times variables, and more if the coefficients are long."""
    used = sum(degree > 0 for degree in polynomial.degrees())
    words = sum(1 + int(c.height_bits()) // _WORD_BITS for c in polynomial.coeffs())
    return words * max(int(polynomial.total_degree()), 0) * used


def _number(value: Any) -> sympy.Expr:
    """A value from z3, which is a fraction as text or a root of a polynomial, in sympy."""
    if isinstance(value, str):
        return rational(flint.fmpq(value))
    polynomial = flint.fmpq_poly([flint.fmpq(c) for c in value["polynomial"]])
    return Line([polynomial]).root(value["root"])

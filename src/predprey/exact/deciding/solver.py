"""The one door to z3. Each question gets a fresh context and a budget that is a count."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from operator import mul
from typing import Any

import sympy
import z3

from predprey.errors import ComputationError, TooLargeError
from predprey.exact.deciding.clauses import Atom, Clause, Group, atoms
from predprey.exact.polynomials import Polynomial

# z3 counts a step on big polynomials as it does one on small ones, though it may take a thousand
# times as long. So the budget shrinks with the size, and is split among orders of the variables.
EFFORT = 200_000
EASY_SIZE, MAX_SIZE = 200, 8000
MAX_DEGREES = 1000  # the product of a polynomial's degrees above 2: one resultant could stall
ORDERS = (0, 1, 4)
FUSE_MS = 120_000


class Solver:
    """Real solutions of clauses over the polynomials of one ring."""

    def __init__(self, unknowns: int) -> None:
        self._context = z3.Context()
        self._variables = [z3.Real(f"v{i}", self._context) for i in range(unknowns)]
        self._formulas: list[Any] = []
        self._last: list[Any] = []
        self._size = 0

    def add(self, clause: Clause) -> None:
        """Require a clause from now on."""
        self._size += sum(_size(atom.value) for atom in atoms(clause))
        steep = (prod(d for d in atom.value.degrees() if d > 2) for atom in atoms(clause))
        if self._size > MAX_SIZE or max(steep, default=0) > MAX_DEGREES:
            raise TooLargeError("the polynomials are too large for the solver")
        self._formulas.append(self._formula(clause))

    def solve(self) -> list[sympy.Expr] | None:
        """An exact solution, or None if there is none. TooLargeError when the budget is spent."""
        effort = EFFORT * EASY_SIZE // max(self._size, EASY_SIZE)
        for order in ORDERS:
            tactic = z3.With(
                z3.Tactic("qfnra-nlsat", self._context),
                variable_ordering_strategy=order,
                ctx=self._context,
            )
            solver = tactic.solver()
            solver.set(rlimit=effort + 4 * self._size, timeout=FUSE_MS)
            solver.add(self._formulas)
            if (answer := solver.check()) == z3.unsat:
                return None
            if answer == z3.sat:
                self._last = [solver.model().eval(v, True) for v in self._variables]
                return [_number(value) for value in self._last]
            if solver.reason_unknown() == "timeout":  # an error, as no verdict may rest on a clock
                raise ComputationError("the solver stalled: simplify, or give symbols values")
        raise TooLargeError("the solver's budget ran out")

    def exclude_last(self) -> None:
        """Require the next solution to differ from the last."""
        pairs = zip(self._variables, self._last, strict=True)
        self._formulas.append(z3.Or([v != value for v, value in pairs]))

    def _formula(self, clause: Clause) -> Any:
        if isinstance(clause, Group):
            return (z3.And if clause.every else z3.Or)([self._formula(c) for c in clause.clauses])
        if not isinstance(clause, Atom):
            return z3.BoolVal(clause, self._context)
        p = self._polynomial(clause.value)
        cases = {-1: p < 0, 0: p == 0, 1: p > 0}
        if len(clause.signs) == 1:
            return cases[min(clause.signs)]
        return z3.Not(cases[-sum(clause.signs)])  # the one sign that is missing

    def _polynomial(self, polynomial: Polynomial) -> Any:
        def term(powers: Sequence[int], c: Any) -> Any:
            factors = (v for v, k in zip(self._variables, powers, strict=False) for _ in range(k))
            return reduce(mul, factors, z3.RealVal(str(c), self._context))

        zero = z3.RealVal(0, self._context)
        return z3.Sum([zero, *(term(powers, c) for powers, c in polynomial.terms())])


def _size(polynomial: Polynomial) -> int:
    """Terms times degree times variables, and more if the coefficients are long."""
    used = sum(degree > 0 for degree in polynomial.degrees())
    words = sum(1 + int(c.height_bits()) // 32 for c in polynomial.coeffs())
    return words * max(int(polynomial.total_degree()), 0) * used


def _number(value: Any) -> sympy.Expr:
    if z3.is_rational_value(value):
        return sympy.Rational(value.as_fraction())
    coefficients = [sympy.Rational(c.as_fraction()) for c in reversed(value.poly())]
    return sympy.Poly(coefficients, sympy.Symbol("z")).real_roots(multiple=False)[
        value.index() - 1
    ][0]

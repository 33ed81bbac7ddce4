"""The one door to z3. Each question gets a fresh context and a budget that is a count."""

from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any

import flint
import sympy
import z3

from predprey.errors import ComputationError, TooLargeError
from predprey.exact.clauses import Atom, Clause, Group, atoms
from predprey.exact.polynomials import Polynomial

EFFORT = 300_000
MAX_SIZE = 6000  # terms x degree x variables, summed over the polynomials
FUSE_MS = 10_000


class Solver:
    """Real solutions of clauses over the polynomials of one ring."""

    def __init__(self, unknowns: int) -> None:
        self._context = z3.Context()
        self._variables = [z3.Real(f"v{i}", self._context) for i in range(unknowns)]
        self._solver = z3.Tactic("qfnra-nlsat", self._context).solver()
        self._size = 0

    def add(self, clause: Clause) -> None:
        """Require a clause from now on."""
        self._size += sum(_size(atom.value) for atom in atoms(clause))
        if self._size > MAX_SIZE:
            raise TooLargeError("the polynomials are too large for the solver")
        self._solver.add(self._formula(clause))

    def solve(self) -> list[sympy.Expr] | None:
        """An exact solution, or None if there is none. TooLargeError when the budget is spent."""
        self._solver.set(rlimit=EFFORT, timeout=FUSE_MS)
        answer = self._solver.check()
        if answer == z3.unknown:
            if self._solver.reason_unknown() == "timeout":  # no verdict may rest on the clock
                raise ComputationError("the solver stalled: fix some of the parameters")
            raise TooLargeError("the solver's budget ran out")
        return None if answer == z3.unsat else [_number(value) for value in self._values()]

    def exclude_last(self) -> None:
        """Require the next solution to differ from the last."""
        pairs = zip(self._variables, self._values(), strict=True)
        self._solver.add(z3.Or([v != value for v, value in pairs]))

    def _values(self) -> list[Any]:
        return [self._solver.model().eval(v, model_completion=True) for v in self._variables]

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


class LinearProgram:
    """Exact linear inequalities row[0] + row[1] c1 + row[2] c2 + ... <= 0, with bounded c."""

    def __init__(self, unknowns: int) -> None:
        self._context = z3.Context()
        self._variables = [z3.Real(f"c{i}", self._context) for i in range(unknowns)]
        self._rows: list[Any] = []

    def add(self, row: Sequence[Any]) -> None:
        """Require one more inequality."""
        constant, *slopes = (z3.RealVal(str(a), self._context) for a in row)
        self._rows.append(z3.Sum([constant, *map(mul, slopes, self._variables)]) <= 0)

    def span(self, fixed: Sequence[Any]) -> tuple[Any, Any] | None:
        """The least and greatest value of the next unknown after the `fixed` ones, if any."""
        ends = []
        for sign in (1, -1):
            program = z3.Optimize(ctx=self._context)
            program.set(rlimit=EFFORT)
            program.add(self._rows)
            for variable, value in zip(self._variables, fixed, strict=False):
                program.add(variable == z3.RealVal(str(value), self._context))
            program.minimize(sign * self._variables[len(fixed)])
            if program.check() != z3.sat:
                return None
            end = program.model().eval(self._variables[len(fixed)], model_completion=True)
            ends.append(flint.fmpq(*end.as_fraction().as_integer_ratio()))
        return ends[0], ends[1]


def _size(polynomial: Polynomial) -> int:
    used = sum(degree > 0 for degree in polynomial.degrees())
    return len(polynomial) * max(int(polynomial.total_degree()), 0) * used


def _number(value: Any) -> sympy.Expr:
    if z3.is_rational_value(value):
        return sympy.Rational(value.as_fraction())
    coefficients = [sympy.Rational(c.as_fraction()) for c in reversed(value.poly())]
    return sympy.Poly(coefficients, sympy.Symbol("z")).real_roots(multiple=False)[
        value.index() - 1
    ][0]

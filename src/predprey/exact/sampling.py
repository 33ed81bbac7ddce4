"""Tell a real continuum from a complex curve that has only a few real points, or none."""

from collections.abc import Sequence
from math import prod

import sympy
import z3

from predprey.errors import TooLargeError

ENOUGH = 12
EFFORT = 2_000_000


def few_points(
    equations: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol], nonzero: Sequence[sympy.Expr]
) -> list[sympy.Expr] | None:
    """For each unknown, a polynomial in it that vanishes on every non-negative real solution.

    The list is empty if there is no solution. None stands for a continuum: z3 went on finding new
    solutions, ENOUGH of them.
    """
    context = z3.Context()
    variables = [z3.Real(f"v{i}", context) for i in range(len(unknowns))]

    def convert(expr: sympy.Expr) -> z3.ArithRef:
        return sum(
            prod(
                (v for v, k in zip(variables, powers, strict=True) for _ in range(k)),
                start=z3.RealVal(str(c), context),
            )
            for powers, c in sympy.Poly(expr, *unknowns).terms()
        )

    solver = z3.SolverFor("QF_NRA", ctx=context)
    solver.set(rlimit=EFFORT)
    solver.add([convert(g) == 0 for g in equations] + [convert(q) != 0 for q in nonzero])
    solver.add([v >= 0 for v in variables])
    found: list[list[z3.ArithRef]] = []
    while (answer := solver.check()) == z3.sat:
        found.append([solver.model().eval(v, model_completion=True) for v in variables])
        if len(found) == ENOUGH:
            return None
        solver.add(z3.Or([v != value for v, value in zip(variables, found[-1], strict=True)]))
    if answer == z3.unknown:
        raise TooLargeError("the solver could not tell whether the equilibria form a continuum")
    columns = zip(unknowns, zip(*found, strict=True), strict=False)
    return [sympy.Mul(*{_vanishing(x, value) for value in values}) for x, values in columns]


def _vanishing(x: sympy.Symbol, value: z3.ArithRef) -> sympy.Expr:
    if z3.is_rational_value(value):
        return x - sympy.Rational(value.as_fraction())
    return sum(sympy.Rational(c.as_fraction()) * x**k for k, c in enumerate(value.poly()))

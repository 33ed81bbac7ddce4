"""A claim's equilibrium and hypotheses in a script, with their equations solved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from predprey.claims.bifurcations.parametrisation import LinearSolver, Solution
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import is_relational
from predprey.claims.scripts.terms import Terms
from predprey.errors import ComputationError
from predprey.exact.certificates.flow import reduced
from predprey.exact.deciding.inequalities import implies
from predprey.exact.signs.showing import show_implies
from predprey.finding import Finding
from predprey.model.model import is_rational
from predprey.scripts.sheet import Sheet


class Solved(NamedTuple):
    """A solution as it stands in a script.

    `given` is what remains of the hypotheses. `values` is the variable for the solution itself, and
    `point` for the dict that also has the `coordinates`.
    """

    given: list[Any]
    values: sympy.Symbol
    point: sympy.Symbol
    coordinates: dict[sympy.Symbol, sympy.Expr]


@dataclass(frozen=True)
class Solving:
    """What a question assumes of its parameters and of the point `name`, on a sheet.

    If the argument is `of_every` equilibrium, the point is assumed to exist. A coordinate that
    `may_vanish` may just have reached 0. Hypotheses that are no relations are not used.
    """

    sheet: Sheet
    question: Question
    name: str
    of_every: bool = True
    may_vanish: bool = False

    @cached_property
    def terms(self) -> Terms:
        """The claim's model and terms, in the script."""
        return Terms.of(self.sheet, self.question)

    @cached_property
    def coordinates(self) -> list[sympy.Symbol]:
        """The coordinates of the point that are given as "*"."""
        return list(self.question.unknowns(self.name))

    def further(self) -> list[Any]:
        """Return what an argument assumes beside the hypotheses."""
        return []

    # What is given

    @cached_property
    def _hypotheses(self) -> list[Any]:
        notation, given = self.question.notation, []
        for hypothesis in filter(is_relational, self.question.hypotheses):
            others = set(quantifiers.subjects(notation, hypothesis)) - {self.name}
            is_usable = not any(quantifiers.is_starred(notation, other) for other in others)
            if is_usable and not quantifiers.has_states(notation, hypothesis):
                given.append(self.terms.relation(hypothesis))
        return [*given, *self.further()]

    @cached_property
    def _positivity(self) -> list[Any]:
        """That the point is positive."""
        sign = ">=" if self.may_vanish else ">"
        point = self.terms.coordinates(self.name)
        return [sympy.Rel(c, 0, sign, evaluate=False) for c in self.question.populated(point)]

    @cached_property
    def rest(self) -> list[Any]:
        """That a point with a "*" is an equilibrium. For one of formulas, that is to be shown."""
        if not self.coordinates:
            return []
        sheet, rates = self.sheet, self.terms.rates_at(self.name)
        if sheet.value(rates).has(sympy.nan, sympy.zoo):
            raise ComputationError("a rate is undefined at that equilibrium")
        return [
            sympy.Eq(sheet.alias(f"{sheet.code(rates)}[{i}]", rate), 0, evaluate=False)
            for i, rate in enumerate(sheet.value(rates))
            if rate != 0
        ]

    @cached_property
    def roots(self) -> dict[sympy.Expr, sympy.Symbol]:
        """A symbol for each square root in the formulas, which makes them rational."""
        formulas = self.sheet.value(sympy.Tuple(*self._hypotheses, *self._positivity))
        halves = (p for p in formulas.atoms(sympy.Pow) if (2 * p.exp).is_odd and p.free_symbols)
        bases = sympy.ordered({power.base for power in halves if is_rational(power.base)})
        roots = {sympy.sqrt(base): sympy.Symbol(f"root {i}") for i, base in enumerate(bases, 1)}
        for symbol in roots.values():
            self.sheet.declare(symbol, "nonnegative")
        return roots

    @cached_property
    def given(self) -> list[Any]:
        """All that the argument assumes, with a symbol for each square root."""
        assumed = [*self._positivity, *self.rest] if self.of_every else []
        squares = [sympy.Eq(s**2, root.base, evaluate=False) for root, s in self.roots.items()]
        return [*map(self.rational, (*self._hypotheses, *assumed)), *squares]

    def rational(self, statement: Any) -> Any:
        """Return a statement or a formula with the symbols in the places of the square roots."""
        return self.substituted(statement, self._named_roots) if self.roots else statement

    @cached_property
    def _named_roots(self) -> sympy.Symbol:
        return self.sheet.let("roots", self.roots, "a symbol for each square root")

    def substituted(self, statement: Any, values: Any) -> Any:
        """Return a statement or a formula with the values of one of the script's dicts put in."""
        sheet = self.sheet
        if isinstance(statement, sympy.Rel):
            gap = self.substituted(statement.lhs - statement.rhs, values)
            return sympy.Rel(gap, 0, statement.rel_op, evaluate=False)
        if not isinstance(statement, sympy.Expr):
            return statement.func(*(self.substituted(part, values) for part in statement.args))
        known, value = sheet.value(values), sheet.value(statement)
        changed = value.subs(known) if known == self.roots else value.xreplace(known)
        if changed == value:
            return statement
        code = sheet.code(statement) if statement.is_symbol else f"({sheet.code(statement)})"
        return sheet.alias(f"{code}.subs({sheet.code(values)})", reduced(changed))

    # Solving the equations

    def solution(self, *preferred: sympy.Symbol) -> Solution:
        """Solve as many of the equations as we can: for coordinates, or else for parameters."""
        unknowns = [*self.coordinates, *preferred, *self.roots.values(), *self.question.free]
        solver = LinearSolver(list(dict.fromkeys(unknowns)), self.is_nonzero)
        found = next(solver.solutions(self.gaps(self.given), {}), None)
        return solver.furthest if found is None else found

    def gaps(self, statements: Iterable[Any]) -> list[sympy.Expr]:
        """Return the difference of the two sides of each equation among some statements."""
        return [self.sheet.value(s.lhs - s.rhs) for s in statements if isinstance(s, sympy.Eq)]

    def is_nonzero(self, formula: sympy.Expr, so_far: Solution) -> bool:
        """Whether what is given keeps a formula from 0, once some symbols are solved for."""
        signs = {s: sympy.Dummy(**{self.sheet.assumption(s): True}) for s in formula.free_symbols}
        if formula.xreplace(signs).is_nonzero:
            return True
        given = [self.sheet.value(s).xreplace(so_far) for s in [*self.given, *self._signs(so_far)]]
        return self.implies(given, sympy.Ne(formula, 0)).holds

    def _signs(self, solution: Solution) -> list[Any]:
        """The signs that are assumed of the symbols that were solved for."""
        signs = {"positive": ">", "nonnegative": ">=", "negative": "<", "nonpositive": "<="}
        solved = (s for s in solution if self.of_every or s not in self.coordinates)
        assumed = ((s, signs.get(self.sheet.assumption(s))) for s in solved)
        return [sympy.Rel(s, 0, sign, evaluate=False) for s, sign in assumed if sign]

    def implies(self, given: Sequence[Any], conclusion: Any) -> Finding:
        """Decide an implication in the script's variables."""
        given, conclusion = self.sheet.value(list(given)), self.sheet.value(conclusion)
        domain = self.question.domain(conclusion, *given)
        domain["nonnegative"] += self.roots.values()
        return implies([*self.question.signs, *given], conclusion, **domain)

    def solved(self, solution: Solution) -> Solved:
        """Write a solution, and the point that it gives."""
        sheet, given = self.sheet, [*self.given, *self._signs(solution)]
        point = self.terms.coordinates(self.name)
        values = sheet.let("solved", solution, "the equations, solved") if solution else {}
        left = [self.substituted(statement, values) for statement in given]
        left = [
            statement for statement in left if list(map(reduced, self.gaps([statement]))) != [0]
        ]
        place = {x: self.substituted(self.rational(c), values) for x, c in point.items()}
        shortest = {x: c if c in solution else self.rational(c) for x, c in point.items()}
        parameters = {p: value for p, value in solution.items() if p in self.question.free}
        entries = (
            f"{sheet.code(x)}: {self._entry(c, values, place[x])}" for x, c in shortest.items()
        )
        code = f"{{{', '.join(entries)}}}" + (f" | {sheet.code(values)}" if parameters else "")
        return Solved(
            left,
            values,
            sheet.define("point", code, place | parameters),
            place,
        )

    def _entry(self, coordinate: sympy.Expr, values: Any, there: sympy.Expr) -> str:
        is_key = coordinate in self.sheet.value(values)
        code = self.sheet.code
        return f"{code(values)}[{code(coordinate)}]" if is_key else code(there)

    def show_solution(self, solution: Solution) -> None:
        """Show that the given equations have no other solution."""
        for symbol, value in solution.items():
            if self.of_every or symbol not in self.coordinates:
                equation = sympy.Eq(symbol, value, evaluate=False)
                if not any(_is_same(self.sheet.value(each), equation) for each in self.given):
                    note = f"the value of {self.sheet.code(symbol)}"
                    show_implies(self.sheet, self.given, equation, note)


def _is_same(first: Any, second: Any) -> bool:
    return isinstance(first, sympy.Eq) and first.args == second.args

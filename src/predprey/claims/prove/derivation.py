"""A question whose formulas are the variables of a script, each derived there from the model.

`conditions` turns a question into relations for the solver. Given a `Derivation`, the same code
gives the same relations in the script's variables, so a script cannot drift from its proof.
"""

from dataclasses import dataclass, field, fields
from typing import Any

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.read.notation import Point
from predprey.claims.scripts.terms import Terms
from predprey.exact.deciding.extremes import leading_coefficients, violated
from predprey.exact.deciding.statements import listed
from predprey.exact.signs.showing import show_equal
from predprey.scripts.sheet import Sheet


@dataclass(frozen=True)
class Derivation(Question):
    """A question as it stands in a script. Asking for a formula writes the lines that derive it."""

    terms: Terms = field(kw_only=True)

    @staticmethod
    def of(sheet: Sheet, question: Question) -> "Derivation":
        """Type the question's model into a script, unless it stands there already."""
        parts = {each.name: getattr(question, each.name) for each in fields(Question)}
        return Derivation(**parts, terms=Terms.of(sheet, question))

    @property
    def sheet(self) -> Sheet:
        """The sheet on which the script is written."""
        return self.terms.sheet

    @property
    def plain(self) -> Question:
        """The same question, with its formulas written out."""
        return Question(**{each.name: getattr(self, each.name) for each in fields(Question)})

    def value(self, formula: sympy.Expr) -> sympy.Expr:
        """A formula as the paper writes it, with a variable for each of its terms."""
        return self.terms.formula(formula)

    def point(self, name: str) -> Point:
        """A point's coordinates. One that the fixed values make 0 is shown to be so, and is 0."""
        point, values = self.terms.coordinates(name), self.terms.question.point(name)
        for x in point:
            if values[x] == 0 != point[x]:
                show_equal(self.sheet, point[x], sympy.S.Zero)
                point[x] = sympy.S.Zero
        self.sheet.memo.setdefault(("name", *point.items()), name)
        return point

    def place(self, point: Point, name: str = "point") -> sympy.Symbol:
        """The variable for a point, which is a dict that `subs` takes."""
        memo, key = self.sheet.memo, ("name", *point.items())
        if key in memo:
            return self.terms.point(memo[key])
        if ("place", *point.items()) not in memo:
            memo["place", *point.items()] = self.sheet.let(name, point)
        return memo["place", *point.items()]

    def rates_at(self, point: Point) -> list[sympy.Expr]:
        """The variable for each rate at a point."""
        return self.terms.each_rate(self.place(point))

    def off_totals(self, point: Point) -> list[sympy.Expr]:
        """By how much a point misses each of the totals that are fixed."""
        pairs = zip(self.totals.laws, self.totals.totals, strict=True) if self.totals else ()
        return [law.sum.xreplace(point) - total for law, total in pairs]

    def variables(self, *statements: Any) -> set[sympy.Symbol]:
        """The states, delayed states and time on which some statements depend."""
        return super().variables(*(self.sheet.value(listed(group)) for group in statements))

    def is_positive(self, formula: sympy.Expr) -> bool:
        """Whether the signs of its symbols make a formula positive at sight."""
        value = self.sheet.value(formula)
        signed = {s: sympy.Dummy(**{self.sheet.assumption(s): True}) for s in value.free_symbols}
        return bool(value.xreplace(signed).is_positive)

    def substituted(self, formula: Any, values: Point) -> Any:
        """A formula or relation with values for some symbols, inside its variables too."""
        sheet, changed = self.sheet, dict(values)
        for variable in sorted(formula.free_symbols - values.keys(), key=sympy.default_sort_key):
            value = sheet.value(variable)
            if value.has(*values):
                place = sheet.code(self.place(values, "choice"))
                code = f"{sheet.code(variable)}.subs({place})"
                value = value.xreplace(sheet.value(values))
                changed[variable] = sheet.alias(code, value, variable.name)
        return formula.xreplace(changed)

    def in_turn(self, formula: sympy.Expr, values: Point) -> sympy.Expr:
        """A formula with each value put in after the other, so that one may use the later ones."""
        sheet = self.sheet
        code, value = sheet.code(formula), sheet.value(formula)
        code, is_changed = code if formula.is_symbol else f"({code})", False
        for unknown, new in values.items():
            if value.has(unknown):
                code += f".subs({sheet.code(unknown)}, {sheet.code(new)})"
                value, is_changed = value.xreplace({unknown: sheet.value(new)}), True
        return sheet.alias(code, value) if is_changed else formula

    def fails_somewhere(self, relation: Any, states: list[sympy.Symbol]) -> Any:
        """The condition of `extremes.fails_somewhere`, with each coefficient derived."""
        sheet = self.sheet
        if not isinstance(relation, sympy.Rel):
            return sympy.false
        written_out = relation.func(*sheet.value(relation.args), evaluate=False)
        if not (curves := leading_coefficients(written_out, states)):
            return sympy.false
        s = sheet.fresh("s")
        product = sheet.define(
            "sign_of_gap",
            f"prod(fraction(together({sheet.code(relation.lhs - relation.rhs)})))",
            note="On a curve whose states are powers of s, the difference of the two sides has for "
            "small s the sign of the lowest term of this polynomial.",
        )
        cases = []
        for coefficient, powers in curves.items():
            curve = sheet.code({x: s**power for x, power in zip(states, powers, strict=True)})
            code = f"expand({sheet.code(product)}.subs({curve})).leadterm({sheet.code(s)})[0]"
            cases.append(violated(relation, sheet.alias(code, coefficient, "lowest")))
        return sympy.Or(*cases)

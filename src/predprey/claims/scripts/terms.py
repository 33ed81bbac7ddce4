"""Type a claim's model into a script, and derive each term that the claim uses from it."""

from dataclasses import dataclass
from typing import Any

import sympy

from predprey import display
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import Group, Not, Relation, Statement
from predprey.claims.scripts.singular_points import at_singular_point
from predprey.model.formulas.singular import substituted
from predprey.model.model import delayed_terms
from predprey.model.script import Equations, equations
from predprey.scripts.sheet import Assumption, Sheet

_ASSUMPTIONS: dict[str, Assumption] = {">=": "nonnegative", "<": "negative", "<=": "nonpositive"}


def coefficients_code(matrix: str, size: int) -> str:
    """Return code for the coefficients of a matrix's characteristic polynomial, the highest first.

    Beyond two states sympy can take minutes to simplify them, and EXRAW tells it not to.
    """
    return f"{matrix}.charpoly().all_coeffs()" if size <= 2 else f"{matrix}.to_DM(EXRAW).charpoly()"


def determinant_code(matrix: str, size: int) -> str:
    """Return code for a determinant, which is the last coefficient for minus the matrix."""
    if size <= 2:
        return f'{matrix}.det("berkowitz")'  # the default method can take minutes
    return f"{coefficients_code(f'(-{matrix})', size)}[-1]"


@dataclass(frozen=True)
class Terms:
    """The terms of one question as variables of a script. Each is derived when it is first used.

    A coordinate that is given as "*" stays a positive symbol, such as E.x.
    """

    sheet: Sheet
    question: Question
    equations: Equations

    @staticmethod
    def of(sheet: Sheet, question: Question) -> "Terms":
        """Type the paper's own equations, with the values and signs that the question gives."""
        signs = {r.lhs: _ASSUMPTIONS[r.rel_op] for r in question.signs}
        signs |= dict.fromkeys(question.real, "real")
        typed = equations(sheet, question.notation.model, question.fixed, signs)
        return Terms(sheet, question, typed)

    def formula(self, written: sympy.Expr) -> sympy.Expr:
        """Return a formula as the paper writes it, with a variable for each of its terms."""
        terms = sorted(written.free_symbols & self.question.notation.terms.keys(), key=str)
        past = {u: self._delayed(u, x, lag) for u, x, lag in delayed_terms(written)}
        return written.xreplace(past).xreplace({symbol: self._term(symbol) for symbol in terms})

    def relation(self, statement: Statement) -> Any:
        """Return a statement that is made of relations, in sympy and in the script's variables."""
        if isinstance(statement, Group):
            join = sympy.And if statement.every else sympy.Or
            return join(*map(self.relation, statement.parts))
        if isinstance(statement, Not):
            return sympy.Not(self.relation(statement.part))
        assert isinstance(statement, Relation)
        sides = self.formula(statement.left), self.formula(statement.right)
        return sympy.Rel(*sides, statement.sign, evaluate=False)

    def coordinates(self, name: str) -> dict[sympy.Symbol, sympy.Expr]:
        """Return a point's coordinates, in the script's variables."""
        notation = self.question.notation
        return {x: self.formula(notation.coordinate(name, x)) for x in self.equations.states}

    def point(self, name: str) -> sympy.Symbol:
        """Return the variable for a point, which is a dict that `subs` takes."""
        key = ("point", self.question.notation, name)
        if key not in self.sheet.memo:
            self.sheet.memo[key] = self.sheet.let(name, self.coordinates(name))
        return self.sheet.memo[key]

    def rates_at(self, name: str) -> sympy.Symbol:
        """Return the variable for the column of the rates at a point."""
        return self.at(self.equations.without_delay().rates, self.point(name), "rates")

    def jacobian_at(self, name: str) -> sympy.Symbol:
        """Return the variable for the Jacobian at a point, with every lag set to 0."""
        jacobian = self.equations.without_delay().jacobian()
        if self.question.notation.model.discrete:
            jacobian = self._of_map(jacobian)
        return self.at(jacobian, self.point(name), "J")

    def _of_map(self, of_rates: sympy.Symbol) -> sympy.Symbol:
        """Return the variable for the Jacobian of a map f, from that of f(x) - x."""
        sheet, size = self.sheet, len(self.equations.states)
        if (of_rates, "map") not in sheet.memo:
            code = f"{sheet.code(of_rates)} + eye({size})"
            value = sheet.value(of_rates) + sympy.eye(size)
            sheet.memo[of_rates, "map"] = sheet.define("jacobian_of_map", code, value)
        return sheet.memo[of_rates, "map"]

    def at(self, matrix: sympy.Symbol, point: sympy.Symbol, label: str) -> sympy.Symbol:
        """Return the variable for a matrix at a point. An entry that is 0/0 is its limit."""
        sheet, name = self.sheet, f"{label}({point.name})"
        if (matrix, point) not in sheet.memo:
            entries, place = sheet.value(matrix), sheet.value(point)
            values = [substituted(entry, place) for entry in entries]
            if None in values:
                variable = at_singular_point(sheet, name, matrix, point)
            else:
                code = f"{sheet.code(matrix)}.subs({sheet.code(point)})"
                variable = sheet.define(name, code, sympy.ImmutableMatrix(*entries.shape, values))
            sheet.memo[matrix, point] = variable
        return sheet.memo[matrix, point]

    def each_rate(self, point: sympy.Symbol) -> list[sympy.Expr]:
        """Return the variable for each rate at a point."""
        sheet, columns = self.sheet, self.sheet.memo.setdefault("rate columns", {})
        rates = self.at(self.equations.without_delay().rates, point, "rates")
        if rates not in columns:
            pairs = enumerate(zip(self.equations.states, sheet.value(rates), strict=True))
            code = sheet.code(rates)
            columns[rates] = [sheet.alias(f"{code}[{i}]", f, f"{x}'") for i, (x, f) in pairs]
        return list(columns[rates])

    def rate_columns(self) -> list[tuple[sympy.Symbol, list[sympy.Expr]]]:
        """Return each column of rates that `each_rate` has taken apart, with its entries."""
        return list(self.sheet.memo.get("rate columns", {}).items())

    def definitions(self, *formulas: sympy.Expr) -> list[sympy.Expr]:
        """Return the formula of each abbreviation or coordinate that some formulas use."""
        known = self.sheet.memo.get("definitions", {})
        symbols = sympy.Tuple(*formulas).free_symbols
        used = [formula for variable, formula in known.items() if variable in symbols]
        return [*used, *self.definitions(*used)] if used else []

    def _let(self, name: str, formula: sympy.Expr) -> sympy.Symbol:
        variable = self.sheet.let(name, formula)
        self.sheet.memo.setdefault("definitions", {}).setdefault(variable, formula)
        return variable

    def _delayed(self, term: sympy.Expr, state: sympy.Symbol, lag: sympy.Expr) -> sympy.Symbol:
        """Return the symbol of a delayed state, which is the state itself if the lag is 0."""
        return state if self.sheet.value(lag) == 0 else sympy.Symbol(display.text(term))

    def _term(self, symbol: sympy.Symbol) -> sympy.Expr:
        key = ("term", self.question.notation, symbol)
        if key not in self.sheet.memo:
            self.sheet.memo[key] = self._derived(symbol)
        return self.sheet.memo[key]

    def _derived(self, symbol: sympy.Symbol) -> sympy.Expr:
        """Write the line for one term, if it needs one, and return what stands for it."""
        sheet = self.sheet
        kind, _, point, parts = self.question.notation.terms[symbol]
        if kind == "let":
            return self._let(symbol.name, self.formula(parts[0]))
        if kind == "rate" and parts[0] in self.equations.states:
            return self.equations.rate(parts[0])
        if kind == "rate":
            name = f"d{parts[0]}/dt" if parts[0].is_Symbol else "rate_of_change"
            return self.equations.derivative(self.formula(parts[0]), name)
        if kind == "coordinate":
            return self._coordinate(symbol, point, parts[0])
        matrix, value = sheet.code(self.jacobian_at(point)), self.question.value(symbol)
        if kind == "J":
            row, column = map(self.equations.states.index, parts)
            return sheet.alias(f"{matrix}[{row}, {column}]", value, symbol.name)
        size = len(self.equations.states)
        code = f"{matrix}.trace()" if kind == "trace" else determinant_code(matrix, size)
        return sheet.alias(code, value, symbol.name)

    def _coordinate(self, symbol: sympy.Symbol, point: str, state: sympy.Symbol) -> sympy.Expr:
        """In a point's formulas, a state's name stands for that coordinate of the same point."""
        notation = self.question.notation
        written = notation.written(point)[state]
        if written is None:
            return symbol
        states = self.equations.states
        abbreviations = [term for term in notation.used(written).values() if term.kind == "let"]
        if any(term.parts[0].has(*states) for term in abbreviations):
            written = notation.meaning(written)  # so that those states can be replaced too
        written = written.xreplace({x: notation.coordinate(point, x) for x in states})
        formula = self.formula(written)
        return formula if formula.is_Atom else self._let(symbol.name, formula)

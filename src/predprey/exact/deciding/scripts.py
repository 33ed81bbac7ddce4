"""Write the scripts of `implies` and `identical`, which are given formulas and no model.

The formulas are typed in. But if the script already holds a model, then one that is a rate of that
model, a rate per head or an entry of its Jacobian is derived from it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import sympy

from predprey.errors import TooLargeError
from predprey.exact.algebra.polynomials import Ring
from predprey.exact.deciding import clauses
from predprey.exact.deciding.clauses import ANY, NONNEGATIVE, POSITIVE
from predprey.exact.deciding.evaluation import is_true
from predprey.exact.deciding.statements import Domain
from predprey.exact.signs.showing import show_equal, show_implies
from predprey.model.script import Equations
from predprey.scripts.sheet import Assumption, Sheet

Point = Mapping[sympy.Symbol, sympy.Expr]
ASSUMPTIONS: dict[Any, Assumption] = {POSITIVE: "positive", NONNEGATIVE: "nonnegative", ANY: "real"}
_NAMED = 12  # operations in a formula beyond which it gets a name, so that it is typed only once
_ROOT_DIGITS = (12, 24, 48)  # to which an interval around a root is tried, in turn


class _Formulas:
    """Puts a caller's formulas on a sheet, which may have other signs or values for its symbols."""

    def __init__(self, sheet: Sheet, domain: Domain) -> None:
        self.sheet, self.domain = sheet, domain
        self.renamed: dict[sympy.Symbol, sympy.Symbol] = {}
        for symbol, signs in domain.items():
            assumption = ASSUMPTIONS[signs]
            is_free = sheet.value(symbol) == symbol
            # A symbol of the model stays, and the step is told of its other sign.
            if not is_free or not (sheet.declare(symbol, assumption) or self._in_model(symbol)):
                key = ("twin", symbol, assumption)
                if key not in sheet.memo:
                    sheet.memo[key] = sheet.fresh(symbol.name, assumption=assumption)
                self.renamed[symbol] = sheet.memo[key]

    def _in_model(self, symbol: sympy.Symbol) -> bool:
        model = self.sheet.memo.get(Equations)
        return model is not None and symbol in self.sheet.value(model.rates).free_symbols

    def typed(self, formula: Any) -> Any:
        """Return a formula in the sheet's symbols."""
        return formula.xreplace(self.renamed)

    def derived(self, formula: Any) -> Any:
        """Return a formula or a matrix, as what the script has derived if it is that."""
        formula = self.typed(formula)
        if not formula.is_Atom and formula.free_symbols:
            for value, variable in _derivable(self.sheet):
                if _are_equal(formula, value):
                    return variable()
        return self.sheet.as_derived(formula)

    def statement(self, statement: Any, name: str) -> Any:
        """Return a statement with its sides derived, or else given a name if they are long."""
        if isinstance(statement, sympy.Rel):
            return statement.func(*(self._side(u, name) for u in statement.args), evaluate=False)
        if not statement.args:
            return statement
        return statement.func(*(self.statement(part, name) for part in statement.args))

    def _side(self, side: sympy.Expr, name: str) -> sympy.Expr:
        key = ("side", self.typed(side))
        if key not in self.sheet.memo:
            written = self.derived(side)
            is_long = sympy.count_ops(written) > _NAMED
            self.sheet.memo[key] = self.sheet.let(name, written) if is_long else written
        return self.sheet.memo[key]

    def show(self, given: Sequence[Any], conclusion: Any, note: str = "") -> None:
        """Show an implication for all the values that the caller's symbols may take."""
        signs, weaker = [], {"nonnegative": list[sympy.Symbol](), "real": []}
        for symbol in self.domain:
            wanted = ASSUMPTIONS[self.domain[symbol]]
            if symbol not in self.renamed and self.sheet.assumption(symbol) != wanted:
                weaker["real" if wanted == "real" else "nonnegative"].append(symbol)
                if wanted == "positive":
                    signs.append(sympy.Gt(symbol, 0))
        show_implies(self.sheet, [*given, *signs], conclusion, note, **weaker)


class Stored:
    """Statements that survive pickling, in which sympy would turn log(2) > 0 into True."""

    def __init__(self, statements: Iterable[Any]) -> None:
        self._trees = [*map(self._tree, statements)]

    def __iter__(self) -> Iterator[Any]:
        return map(self._statement, self._trees)

    def _tree(self, part: Any) -> Any:
        if isinstance(part, sympy.Expr) or not part.args:
            return part
        return part.func, [*map(self._tree, part.args)]

    def _statement(self, tree: Any) -> Any:
        if not isinstance(tree, tuple):
            return tree
        return tree[0](*map(self._statement, tree[1]), evaluate=False)


def _derivable(sheet: Sheet) -> Iterator[tuple[Any, Callable[[], Any]]]:
    """Yield what a script can derive from its model, each with a function that does so."""
    model = sheet.memo.get(Equations)
    if model is None:
        return
    rates = sheet.value(model.rates)
    jacobian = rates.jacobian(model.states)

    def per_head(x: sympy.Symbol) -> sympy.Expr:
        return model.rate(x) / x

    def entry(i: int, j: int) -> sympy.Symbol:
        code = f"{sheet.code(model.jacobian())}[{i}, {j}]"
        return sheet.alias(code, jacobian[i, j], f"J_{i + 1}{j + 1}")

    yield rates, lambda: model.rates
    yield jacobian, model.jacobian
    for i, x in enumerate(model.states):
        yield rates[i], partial(model.rate, x)
        yield rates[i] / x, partial(per_head, x)
        for j in range(len(model.states)):
            yield jacobian[i, j], partial(entry, i, j)


def _are_equal(first: Any, second: Any) -> bool:
    """Return whether two formulas, or two matrices, cancel."""
    if first.is_Matrix or second.is_Matrix:
        has_same_shape = first.is_Matrix and second.is_Matrix and first.shape == second.shape
        return bool(has_same_shape) and all(map(_are_equal, first, second))
    try:
        return bool(Ring.of([first, second]).fraction(first - second)[0].is_zero())
    except (TooLargeError, ZeroDivisionError, ValueError):
        return False


def write_implication(given: Stored, wanted: Stored, domain: Domain, sheet: Sheet) -> None:
    """Show that some statements imply others."""
    formulas = _Formulas(sheet, domain)
    hypotheses = [formulas.statement(each, "given") for each in given]
    for each in (part for whole in wanted for part in _parts(whole)):
        conclusion = formulas.statement(each, "formula")
        formulas.show(hypotheses, conclusion, f"so {_in_words(sheet, conclusion)}")


def _parts(statement: Any) -> tuple[Any, ...]:
    return statement.args if isinstance(statement, sympy.And) else (statement,)


def write_counterexample(
    given: Stored, wanted: Stored, point: Point, domain: Domain, sheet: Sheet
) -> None:
    """Show that at a point some statements are true, and one of some others is false."""
    formulas = _Formulas(sheet, domain)
    false = next(each for each in wanted if is_true(clauses.read(each, False), point))
    witness = _Witness(formulas, point)
    for each in given:
        for relation in _settling(each, True, point):
            witness.show(formulas.statement(relation, "given"), "a hypothesis is true")
    for relation in _settling(false, False, point):
        witness.show(formulas.statement(relation, "formula"), "the conclusion is false")


def _settling(statement: Any, truth: bool, point: Point) -> Iterator[Any]:
    """Yield relations that are true at a point, and that make a statement true, or false, there."""
    if isinstance(statement, sympy.Rel):
        yield statement if truth else statement.negated
    elif isinstance(statement, sympy.Not):
        yield from _settling(statement.args[0], not truth, point)
    elif isinstance(statement, sympy.And | sympy.Or):
        parts = [part for part in statement.args if is_true(clauses.read(part, truth), point)]
        for part in parts if isinstance(statement, sympy.And) == truth else parts[:1]:
            yield from _settling(part, truth, point)
    elif statement.args:
        yield from _settling(statement.to_nnf(simplify=False), truth, point)


class _Witness:
    """An exact point in a script. An irrational root in it is a symbol with some hypotheses."""

    def __init__(self, formulas: _Formulas, point: Point) -> None:
        self.sheet = sheet = formulas.sheet
        roots, self.hypotheses = named_roots(sheet, sympy.Tuple(*point.values()))
        self.values = {formulas.typed(x): value.xreplace(roots) for x, value in point.items()}
        self.variable = sheet.define("witness", sheet.code(self.values)) if point else None
        for x, value in point.items():
            if not value.is_Rational and formulas.domain[x] != ANY:
                sign = ">" if formulas.domain[x] == POSITIVE else ">="
                self.show(sympy.Rel(formulas.typed(x), 0, sign))

    def show(self, relation: Any, note: str = "") -> None:
        """Show that a relation is true here."""
        if isinstance(relation, sympy.Rel):
            at_point = relation.func(*map(self._at, relation.args), evaluate=False)
            show_implies(self.sheet, self.hypotheses, at_point, note)

    def _at(self, side: sympy.Expr) -> sympy.Expr:
        sheet, value = self.sheet, self.sheet.value(side)
        if not value.free_symbols:
            return side
        code = sheet.code(side) if side.is_Symbol else f"({sheet.code(side)})"
        return sheet.alias(f"{code}.subs({sheet.code(self.variable)})", value.xreplace(self.values))


def named_roots(sheet: Sheet, formula: Any) -> tuple[dict[Any, sympy.Symbol], list[Any]]:
    """Give each root of a polynomial in a formula a symbol. Return those, and what defines them."""
    symbols, relations = {}, []
    for root in sympy.ordered(formula.atoms(sympy.CRootOf)):
        symbols[root] = z = sheet.fresh("root", assumption="real")
        low, high = _around(root)
        polynomial = sheet.let("polynomial", root.poly.as_expr().xreplace({root.poly.gen: z}))
        at = [
            f"{sheet.code(polynomial)}.subs({sheet.code(z)}, {sheet.code(e)})" for e in (low, high)
        ]
        sheet.check(f"{at[0]} * {at[1]} < 0", f"so it has a root between these, {sheet.code(z)}")
        relations += [sympy.Eq(polynomial, 0), sympy.Gt(z, low), sympy.Lt(z, high)]
    return symbols, relations


def _around(root: sympy.CRootOf) -> tuple[sympy.Rational, sympy.Rational]:
    """Return two decimals between which a polynomial has just this root."""
    for digits in _ROOT_DIGITS:
        value = root.evalf(digits + 5)
        unit = sympy.Integer(10) ** (sympy.floor(sympy.log(abs(value), 10).evalf()) - digits)
        low = sympy.floor(value / unit) * unit
        if root.poly.count_roots(low, low + unit) == 1:
            break
    return low, low + unit


def write_identity(
    sides: Sequence[Any], values: Point, given: Stored, domain: Domain, sheet: Sheet
) -> None:
    """Show that two formulas are equal, once some `values` are put in, where `given` is true."""
    formulas = _Formulas(sheet, domain)
    printed, derived = _compared(formulas, sides, values)
    hypotheses = [formulas.statement(each, "given") for each in given]
    formulas.show(hypotheses, sympy.Eq(printed, derived, evaluate=False))
    if sides[0] == sides[1] and sides[0].free_symbols:
        sheet.show("Both formulas are:", sides[0])
    elif sides[0].free_symbols:
        sheet.show("The formulas are equal:", sympy.Eq(*sides, evaluate=False))


def write_matrices(sides: Sequence[Any], values: Point, domain: Domain, sheet: Sheet) -> None:
    """Show that two matrices cancel, once some `values` are put in."""
    printed, derived = _compared(_Formulas(sheet, domain), sides, values)
    show_equal(sheet, printed, derived)


def write_difference(
    sides: Sequence[Any],
    values: Point,
    given: Stored,
    point: Point,
    domain: Domain,
    sheet: Sheet,
) -> None:
    """Show that two formulas differ at a point at which `given` is true."""
    formulas = _Formulas(sheet, domain)
    printed, derived = _compared(formulas, sides, values)
    witness = _Witness(formulas, point)
    for each in given:
        for relation in _settling(each, True, point):
            witness.show(formulas.statement(relation, "given"), "a hypothesis is true")
    witness.show(sympy.Ne(printed, derived, evaluate=False), "so the two differ")


def _compared(formulas: _Formulas, sides: Sequence[Any], values: Point) -> list[Any]:
    """Write the printed and the derived formula, and return them with the values put in."""
    sheet, (theirs, ours) = formulas.sheet, sides
    theirs, ours = formulas.typed(theirs), formulas.derived(ours)
    # `define` types the printed formula even if the script has derived the same one.
    code = f"S({sheet.code(theirs)})" if theirs.is_Integer else sheet.code(theirs)
    written = [sheet.define("printed", code, theirs)]
    written.append(ours if isinstance(ours, sympy.Dummy) else sheet.let("derived", ours))
    free = set().union(*(sheet.value(side).free_symbols for side in written))
    known = {formulas.typed(x): formulas.typed(v) for x, v in values.items()}
    known = {x: value for x, value in known.items() if x in free}
    if not known:
        return written
    key = ("meanings", *known.items())
    if key not in sheet.memo:
        sheet.memo[key] = sheet.define("meanings", sheet.code(known))
    return [
        sheet.alias(
            f"{sheet.code(side)}.xreplace({sheet.code(sheet.memo[key])})",
            sheet.value(side).xreplace(known),
            side.name,
        )
        if sheet.value(side).has(*known)
        else side
        for side in written
    ]


def _in_words(sheet: Sheet, statement: Any) -> str:
    """Return a statement as text for a comment."""
    if isinstance(statement, sympy.Rel):
        left, right = map(sheet.code, statement.args)
        return f"{left} {statement.rel_op.replace('==', '=')} {right}"
    if isinstance(statement, sympy.And | sympy.Or):
        parts = [_in_words(sheet, part) for part in statement.args]
        return (
            " and ".join(parts) if isinstance(statement, sympy.And) else f"({' or '.join(parts)})"
        )
    return "the conclusion is true"

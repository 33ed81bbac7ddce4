"""Reduce the equations of an equilibrium to one equation in one unknown, as papers do.

An equation that is linear in some unknown, with a coefficient that cannot be 0, fixes that unknown.
Each such formula is put into the other equations, until a single unknown z is left. Every
equilibrium is then a zero of one function F(z), and no two equilibria share their z.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.prove.conditions import any_like
from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.implication import derived_premises, is_evident, show
from predprey.claims.read.forms import TRUE
from predprey.claims.read.notation import Point
from predprey.exact.certificates.flow import reduced
from predprey.exact.signs.functions import Atoms
from predprey.scripts.sheet import Sheet

_MOST_OPERATIONS = 600  # in a formula; a paper would not print a longer one
_MOST_ENDS = 4  # values tried as the ends of an interval; each pair of them costs a proof


class Step(NamedTuple):
    """The equation with this index fixes the `unknown` y, at the `value` g.

    It is y - g times a factor that is never 0. Or, if it is solved `by_ratio`, y/g - 1 times one.
    """

    equation: int
    unknown: sympy.Symbol
    value: sympy.Expr
    by_ratio: bool

    def divisor(self, value: sympy.Expr) -> sympy.Expr:
        """y - g or y/g - 1, with this formula for g."""
        return self.unknown / value - 1 if self.by_ratio else self.unknown - value


@dataclass(frozen=True)
class Reduction:
    """The equations of the point with this `name`, after the `steps`.

    They leave z, the value of one `state`. The equation with this index becomes `function` = 0.
    """

    name: str
    steps: tuple[Step, ...]
    state: sympy.Symbol
    z: sympy.Symbol
    equation: int
    function: sympy.Expr

    @property
    def values(self) -> Point:
        """Each other unknown as a formula in z."""
        return _solved(self.steps)

    def point(self, question: Question) -> Point:
        """Each state as a formula in z."""
        return {x: c.xreplace(self.values) for x, c in any_like(question, self.name).items()}


def lowest_terms(formula: sympy.Expr) -> sympy.Expr:
    """A formula as one factored fraction, in which x^-r and x^(2r) are powers of x^r."""
    if formula.is_rational_function() or formula.has(sympy.nan, sympy.zoo):
        return reduced(formula)
    bases = {p.base for p in formula.atoms(sympy.Pow) if p.base.is_Symbol and not p.exp.is_number}
    # Such a power is real only where its base is positive.
    positive = {base: sympy.Symbol(base.name, positive=True) for base in bases}
    atoms = Atoms([formula.xreplace(positive)])
    found = atoms.formula(*atoms.fraction(formula.xreplace(positive)))
    return found.xreplace({new: base for base, new in positive.items()})


def equations(question: Question, name: str) -> list[sympy.Expr]:
    """What is 0 at each equilibrium with a point's species. A rate x g(x, y) counts as g(x, y)."""
    point = any_like(question, name)
    growth = question.family.without_delay().per_capita
    rates = zip(point.values(), question.rates_at(point), growth, strict=True)
    return [
        *(f if g is None else f / c for c, f, g in rates if c != 0),
        *question.off_totals(point),
    ]


def reductions(question: Question, name: str) -> list[Reduction]:
    """The reduction to each unknown for which there is one, the most convenient first."""
    system = dict(enumerate(equations(question, name)))
    if question.model.signed or sympy.Tuple(*system.values()).has(sympy.nan):
        return []
    unknowns = {x: c for x, c in any_like(question, name).items() if c != 0}
    found = (_reduction(question, name, system, unknowns, x) for x in unknowns)

    def inconvenience(reduction: Reduction) -> tuple[int, int]:
        may_be_negative = (not is_evident(question, v > 0) for v in reduction.values.values())
        return sum(may_be_negative), sympy.count_ops(reduction.function)

    return sorted(filter(None, found), key=inconvenience)


def _reduction(
    question: Question,
    name: str,
    system: dict[int, sympy.Expr],
    unknowns: Point,
    state: sympy.Symbol,
) -> Reduction | None:
    steps: list[Step] = []
    system = {i: lowest_terms(f) for i, f in system.items()}
    z = unknowns[state]
    waiting = [y for y in unknowns.values() if y != z]
    while waiting:
        positive = [value > 0 for value in _solved(steps).values()]
        options = sorted(_linear_steps(system, waiting), key=lambda step: _rank(step, waiting))
        is_safe = (
            step
            for step in options
            if is_evident(
                question, _is_not_zero(system[step.equation] / step.divisor(step.value)), *positive
            )
        )
        if (step := next(is_safe, None)) is None:
            return None
        steps.append(step)
        waiting.remove(step.unknown)
        value = {step.unknown: step.value}
        system = {
            i: lowest_terms(f.xreplace(value)) for i, f in system.items() if i != step.equation
        }
        if any(f.has(sympy.zoo, sympy.nan) or _is_too_long(f) for f in system.values()):
            return None
    left = [(i, f) for i, f in system.items() if f != 0]
    return Reduction(name, tuple(steps), state, z, *left[0]) if len(left) == 1 else None


def _is_not_zero(formula: sympy.Expr) -> Any:
    return sympy.Ne(lowest_terms(formula), 0, evaluate=False)


def _is_too_long(formula: sympy.Expr) -> bool:
    return bool(sympy.count_ops(formula) > _MOST_OPERATIONS)


def _linear_steps(system: dict[int, sympy.Expr], unknowns: list[sympy.Symbol]) -> Iterator[Step]:
    """Each way to solve an equation whose numerator has a factor slope*y + rest.

    It fixes y if the slope is not 0, and also if the rest is not: then the slope cannot be 0.
    """
    for i, formula in system.items():
        for factor in sympy.Mul.make_args(sympy.numer(formula)):
            for y in unknowns:
                slope = factor.diff(y)
                if slope != 0 and not slope.has(y) and (rest := factor.xreplace({y: 0})) != 0:
                    value = lowest_terms(-rest / slope)
                    yield Step(i, y, value, by_ratio=False)
                    yield Step(i, y, value, by_ratio=True)


def _rank(step: Step, waiting: list[sympy.Symbol]) -> tuple[int, int]:
    """A sort key: first the formulas with the fewest other unknowns, and of those the shortest."""
    return sum(map(step.value.has, waiting)), sympy.count_ops(step.value)


def _solved(steps: list[Step] | tuple[Step, ...]) -> Point:
    """The value of each unknown that some steps fix, in terms of those that they leave."""
    values: Point = {}
    for _, unknown, value, _ in steps:
        values = {y: lowest_terms(v.xreplace({unknown: value})) for y, v in values.items()}
        values[unknown] = value
    return values


def ends(point: Point, z: sympy.Symbol) -> list[sympy.Expr]:
    """0, and the first few values of z at which a linear factor of some coordinate changes sign."""
    factors = (
        f.as_base_exp()[0] for c in point.values() for f in sympy.Mul.make_args(lowest_terms(c))
    )
    linear = (f for f in factors if f.has(z) and not f.diff(z).has(z))
    zeros = dict.fromkeys([sympy.S.Zero, *(lowest_terms(z - f / f.diff(z)) for f in linear)])
    return list(zeros)[: _MOST_ENDS + 1]


def derive(question: Derivation, reduction: Reduction) -> tuple[sympy.Symbol, Point]:
    """Write a reduction into a script. Return the variables for F and for the other unknowns."""
    sheet, given = question.sheet, derived_premises(question)
    if reduction not in sheet.memo:
        sheet.comment(f"Let P be any equilibrium with the same species as {reduction.name}.")
    system = equations(question, reduction.name)
    solved: Point = {}
    for step in reduction.steps:
        if step not in sheet.memo:
            value = _shortest(step, sheet.value(system[step.equation]), solved, sheet)
            sheet.memo[step] = sheet.let(f"{step.unknown} formula", value)
        quotient = question.in_turn(system[step.equation], solved) / step.divisor(sheet.memo[step])
        factor = sheet.alias(f"cancel({sheet.code(quotient)})", lowest_terms(sheet.value(quotient)))
        positive = [question.in_turn(each, solved) > 0 for each in solved.values()]
        note = f"so {sheet.code(step.unknown)} = {sheet.code(sheet.memo[step])}"
        with sheet.aside():
            show(question, sympy.Ne(factor, 0), [*given, *positive], note)
        solved[step.unknown] = sheet.memo[step]
    if reduction not in sheet.memo:
        last = sheet.code(question.in_turn(system[reduction.equation], solved))
        function = sheet.define("F", last, reduction.function, "the last equation is F = 0")
        if solved:
            others = ", ".join(map(sheet.code, solved))
            note = f"its only unknown is {sheet.code(reduction.z)}"
            sheet.check(f"not cancel({sheet.code(function)}).has({others})", note)
        sheet.memo[reduction] = function
    return sheet.memo[reduction], {y: question.in_turn(g, solved) for y, g in solved.items()}


def _shortest(step: Step, equation: sympy.Expr, solved: Point, sheet: Sheet) -> sympy.Expr:
    """The value of a step, in the variables of the earlier unknowns if that is shorter."""
    unsubstituted = _linear_steps({step.equation: lowest_terms(equation)}, [step.unknown])
    forms = (each.value.xreplace(solved) for each in unsubstituted)
    same = [form for form in forms if lowest_terms(sheet.value(form) - step.value) == 0]
    return min([step.value, *same], key=sympy.count_ops)


def polynomial_of(question: Question, reduction: Reduction) -> sympy.Expr:
    """The numerator p of F, without those factors that are positive whatever the hypotheses."""
    factors, bare = sympy.Mul.make_args(sympy.numer(reduction.function)), question.alone(TRUE)
    return sympy.Mul(*(f for f in factors if not is_evident(bare, f > 0)))


def derive_polynomial(question: Derivation, reduction: Reduction) -> sympy.Symbol:
    """Write p as a multiple of F, so that it is 0 at each equilibrium too."""
    sheet, (function, _) = question.sheet, derive(question, reduction)
    polynomial = polynomial_of(question.plain, reduction)
    multiplier = lowest_terms(polynomial / reduction.function)
    if not question.is_positive(sympy.denom(multiplier)):
        with sheet.aside():
            show(question, sympy.Ne(sympy.denom(multiplier), 0), derived_premises(question))
    if (reduction, polynomial) not in sheet.memo:
        code = f"cancel({sheet.code(multiplier * function)})"
        sheet.memo[reduction, polynomial] = sheet.define("p", code, polynomial)
    return sheet.memo[reduction, polynomial]


def show_equation(sheet: Sheet, p: sympy.Expr, z: sympy.Symbol, state: sympy.Symbol) -> None:
    """Offer the equation p = 0 to the claim's box, by powers of the state that z stands for."""
    by_powers = sympy.collect(sympy.expand(p.xreplace({z: state})), state, reduced)
    sheet.show("The equilibrium equations reduce to", sympy.Eq(by_powers, 0, evaluate=False))

"""One implication to decide: its hypotheses, its conclusion, and the parameters that it covers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy

from predprey import display
from predprey.claims.meaning import quantifiers
from predprey.claims.read.forms import (
    FEASIBLE,
    Form,
    Group,
    Not,
    Printed,
    Relation,
    Statement,
    conjuncts,
    named_points,
)
from predprey.claims.read.notation import Notation, Point
from predprey.claims.read.vocabulary import LINEARISED
from predprey.errors import InputError
from predprey.exact.deciding.statements import listed
from predprey.exact.reduced import ReducedModel
from predprey.model.formulas import limits
from predprey.model.formulas.expression import TIME, PlacedError, finite
from predprey.model.formulas.singular import limit, substituted
from predprey.model.model import CONTINUOUS, Model, delayed_terms

Values = Mapping[sympy.Symbol, sympy.Expr]
Earlier = tuple[tuple[str, Mapping[str, Any]], ...]  # claims, each as its id and its keys


@dataclass(frozen=True)
class Question:
    """Whether the conclusion is true wherever the hypotheses are and all the `points` exist.

    The `fixed` parameters have their values. The others are positive, but for those that have a
    relation such as m < 0 in `signs`, and the `real` ones. A point stands for every equilibrium
    that fits it, unless it is in `nearest`. That, `zero_allowed` and `totals` are as in `Theorem`.
    """

    notation: Notation
    hypotheses: tuple[Statement, ...]
    conclusion: Statement
    fixed: Values
    signs: tuple[Any, ...] = ()
    real: tuple[sympy.Symbol, ...] = ()
    assumed: tuple[str, ...] = ()
    nearest: Mapping[str, tuple[Printed, ...]] = field(default_factory=dict)
    zero_allowed: bool = False
    totals: ReducedModel | None = None
    earlier: Earlier = ()  # those that a proof may try as lemmas
    entries_as_written: bool = False  # see `linearisation`; it changes no meaning

    def asking(self, conclusion: Statement, *more: Statement) -> "Question":
        """The question of another conclusion, perhaps under more hypotheses."""
        hypotheses = tuple(conjuncts(*self.hypotheses, *more))
        return replace(self, hypotheses=hypotheses, conclusion=conclusion)

    def alone(self, conclusion: Statement) -> "Question":
        """The question of a conclusion without the hypotheses, and the points that they assume."""
        return replace(self, hypotheses=(), conclusion=conclusion, assumed=())

    @cached_property
    def model(self) -> Model:
        """The paper's model, with the fixed values. Of a map f, it is the flow f(x) - x."""
        model = self.notation.model.set({p.name: value for p, value in self.fixed.items()})
        return model.displacement() if model.discrete else model

    @cached_property
    def free(self) -> tuple[sympy.Symbol, ...]:
        """The parameters that vary."""
        return tuple(p for p in self.model.values if p not in self.fixed)

    @cached_property
    def family(self) -> Model:
        """The model whose only parameters are the free ones, with no delay that is fixed at 0."""
        return self._family_of(self.model)

    @cached_property
    def flow_family(self) -> Model:
        """The `family` whose flow decides stability: less a state for each total that is fixed."""
        return self._family_of(self.totals) if self.totals else self.family

    @cached_property
    def resting_family(self) -> Model:
        """The `family` whose zeros are the equilibria, at the totals if these are fixed."""
        return self._family_of(self.totals.level_set) if self.totals else self.family

    def off_totals(self, point: Point) -> list[sympy.Expr]:
        """By how much a point misses each of the totals that are fixed."""
        pairs = zip(self.totals.laws, self.totals.totals, strict=True) if self.totals else ()
        return [sympy.cancel(self._valued(law.sum.xreplace(point) - total)) for law, total in pairs]

    def at_totals(self, point: Point | None = None) -> list[Any]:
        """The equations that give a point, or else the states themselves, the fixed totals."""
        return [sympy.Eq(gap, 0, evaluate=gap.is_number) for gap in self.off_totals(point or {})]

    def _family_of(self, model: Model) -> Model:
        """A model with the fixed values put in. A free delay gets 1 if its value is 0."""
        equations = {x: self._valued(rate) for x, rate in model.equations.items()}
        values = {p.name: self.model.values[p] for p in self.free}
        lags = sympy.Tuple(*(lag for _, _, lag in self.model.delayed_terms))
        values |= {p.name: 1 for p in self.free if not values[p.name] and lags.has(p)}
        return Model(equations, values, signed=model.signed)

    def _valued(self, formula: sympy.Expr) -> sympy.Expr:
        """A formula with the fixed values put in, so that a delay of 0 is gone from it."""
        value = limits.substitute(formula, self.fixed)
        return value.xreplace({u: x for u, x, lag in delayed_terms(value) if lag == 0})

    def value(self, formula: sympy.Expr) -> sympy.Expr:
        """What a formula means, at the fixed values. Each delayed state is one more symbol."""
        if formula not in self._values:
            self._values[formula] = self._value(formula)
        return self._values[formula]

    @cached_property
    def _values(self) -> dict[sympy.Expr, sympy.Expr]:
        """The results of `value` so far. A search asks for the same ones again and again."""
        return {}

    def _value(self, formula: sympy.Expr) -> sympy.Expr:
        kinds = {term.kind for term in self.notation.used(formula).values()}
        if kinds & set(LINEARISED) and self.family.delayed_terms:
            raise InputError(
                "a delay model has one Jacobian for each delay: for J, trace and det, add a "
                'hypothesis such as "tau == 0"'
            )
        try:
            value = finite(self._valued(self.notation.meaning(formula)))
        except PlacedError:
            raise
        except InputError as error:
            raise InputError(f"{display.text(formula)} {error}") from None
        return value.xreplace(
            {u: sympy.Symbol(display.text(u)) for u, _, _ in delayed_terms(value)}
        )

    def relation(self, statement: Statement) -> Any:
        """A statement that is made of relations, in sympy."""
        if isinstance(statement, Group):
            return (sympy.And if statement.every else sympy.Or)(
                *map(self.relation, statement.parts)
            )
        if isinstance(statement, Not):
            return sympy.Not(self.relation(statement.part))
        assert isinstance(statement, Relation)
        sides = self.value(statement.left), self.value(statement.right)
        return sympy.Rel(*sides, statement.sign, evaluate=False)

    def point(self, name: str) -> Point:
        """A point's coordinates, at the fixed values."""
        return {x: self.value(self.notation.coordinate(name, x)) for x in self.model.states}

    def unknowns(self, name: str) -> dict[sympy.Symbol, sympy.Symbol]:
        """The state of each of a point's coordinates that is given as "*"."""
        point = self.notation.point(name).items()
        return {c: x for x, c in point if c == self.notation.coordinate(name, x)}

    def absent_states(self, name: str) -> set[sympy.Symbol]:
        """The states that a point lacks: those that are 0 whatever the non-zero parameters are."""
        zeros = {p: value for p, value in self.fixed.items() if value == 0}
        return {x for x, c in self.notation.point(name).items() if c.xreplace(zeros) == 0}

    def has_vanished(self, name: str) -> bool:
        """Whether the fixed values put a point just where one of its species reaches 0."""
        zero = {x for x, c in self.point(name).items() if c == 0}
        return any(x.name not in self.model.signed for x in zero - self.absent_states(name))

    def counts_by_form(self, name: str) -> bool:
        """Whether the equilibria with a point's species are simply those that fit the point."""
        return self.is_pattern(name) and bool(self.unknowns(name) or not self.model.signed)

    def is_pattern(self, name: str) -> bool:
        """Whether a point says no more than which states are present."""
        plain = self.absent_states(name) | set(self.unknowns(name).values())
        return plain == set(self.model.states)

    def populated(self, point: Point) -> list[sympy.Expr]:
        """The coordinates that must be positive for a point to exist: not 0, and not signed."""
        signed = self.model.signed
        return [c for x, c in point.items() if c != 0 and x.name not in signed]

    def rates_at(self, point: Point) -> list[sympy.Expr]:
        """The rates at a point, or their limits where a term is 0/0; NaN if there are none."""
        self.model.of_kind("a claim about an equilibrium", *CONTINUOUS)
        model = self.family.without_delay().ordinary("a claim about an equilibrium")
        absent = [x for x, c in point.items() if c == 0]
        limited = (limit(rate, absent) for rate in model.rhs)
        values = (None if rate is None else substituted(rate, point) for rate in limited)
        return [sympy.nan if value is None else value for value in values]

    @cached_property
    def named(self) -> set[str]:
        """The points that are an argument of a form."""
        return named_points(*self.hypotheses, self.conclusion)

    @cached_property
    def points(self) -> tuple[str, ...]:
        """The points that are taken to exist, each after those that its formulas use."""
        names = quantifiers.subjects(self.notation, *self.hypotheses, self.conclusion)
        return quantifiers.in_order_of_use(self.notation, {*names, *self.assumed})

    @property
    def absent(self) -> list[str]:
        """The points that are taken not to exist."""
        return [n for n in self.notation.points if Not(Form(FEASIBLE, n)) in self.hypotheses]

    def is_for_all_states(self, statement: Statement) -> bool:
        """Whether a statement is a relation, or several, that is claimed at all states."""
        return quantifiers.is_for_all_states(self.notation, statement)

    def variables(self, *statements: Any) -> set[sympy.Symbol]:
        """The states, delayed states and time that some sympy statements leave free."""
        symbols = sympy.Tuple(
            *(each for group in statements for each in listed(group))
        ).free_symbols
        return {s for s in symbols if s == TIME or self._state_of(s) in self.model.equations}

    def _state_of(self, symbol: sympy.Symbol) -> str:
        """The state that a symbol is a present or past value of; its own name if there is none."""
        return symbol.name if symbol in self.notation.terms else symbol.name.partition("(")[0]

    def domain(self, *statements: Any) -> dict[str, list[sympy.Symbol]]:
        """The keywords by which a checker learns which symbols are not positive."""
        real = [s for s in self.variables(*statements) if self._state_of(s) in self.model.signed]
        real += [*self.real, *(r.lhs for r in self.signs if r.rel_op != ">=")]
        return {"real": real, "nonnegative": [r.lhs for r in self.signs if r.rel_op == ">="]}

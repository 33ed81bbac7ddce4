"""A claim as one formal statement: a domain, quantified equilibria, hypotheses and a conclusion.

The proof, the search, the correction and the printed sentence all come from a `Theorem`, and none
of them adds an assumption to it. docs/meaning.md says in words what one means.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.bifurcations import at_bifurcation
from predprey.claims.meaning.domain import EITHER_SIGN, Domain, bounds, domain_of
from predprey.claims.meaning.question import Earlier, Question, Values
from predprey.claims.read.forms import (
    FALSE,
    FEASIBLE,
    SIGNS,
    Bifurcates,
    Count,
    Form,
    Not,
    Printed,
    Relation,
    Statement,
    affirmed,
    bifurcation_parameters,
    conjuncts,
    forms_and_counts,
    formulas,
    leaves,
    named_points,
)
from predprey.claims.read.grammar import read_statement
from predprey.claims.read.notation import Notation
from predprey.errors import InputError
from predprey.exact.deciding.statements import listed
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.reduced import ReducedModel, reduced_model
from predprey.model.files.definitions import Expansions
from predprey.model.formulas.escapes import restored
from predprey.model.formulas.numbers import exact

_ASSUMPTIONS = {">": "positive", ">=": "nonnegative", "<": "negative", "<=": "nonpositive"}
_FOR_ANY_TOTALS = ("equilibrium", "positive", "invariant", "dulac")  # these forms fix no total


@dataclass(frozen=True)
class Theorem:
    """If `given`, then `claim`; with `iff`, the claim is true exactly when that is.

    `at` holds changes to the model's values, of which the `free` parameters still vary. If `at` is
    None, all parameters do. They are positive, but for those in `domain`.

    With `zero_allowed`, a point also exists where the formula of a coordinate has just reached 0.
    `values_name` is what the sentence calls the model's values. `redefined` names a point whose
    formulas a correction has replaced by "*".
    """

    notation: Notation
    claim: Statement
    given: tuple[Statement, ...] = ()
    iff: tuple[Statement, ...] = ()
    at: Values | None = None
    free: tuple[sympy.Symbol, ...] = ()
    domain: Domain = field(default_factory=dict)
    zero_allowed: bool = False
    values_name: str = "the model's values"
    redefined: str = ""
    earlier: Earlier = field(default=(), compare=False)  # the claims before it in its file

    @staticmethod
    def read(
        notation: Notation,
        claim: Any,
        given: Any = (),
        iff: Any = (),
        at: Any = None,
        free: Any = (),
    ) -> "Theorem":
        """From text. A printed number, or a list of `free` parameters, implies `at = {}`."""
        model = notation.model
        notation.definitions = Expansions()  # each claim has its own allowance of function calls
        statement = read_statement(notation, claim, "the claim")
        hypotheses, conditions = (
            tuple(conjuncts(*(read_statement(notation, h, f'"{h!s:.60}"') for h in listed(texts))))
            for texts in (given, iff)
        )
        quantifiers.check_states(notation, statement, *hypotheses, *conditions)
        _refuse_misplaced_bifurcations(statement, hypotheses, conditions)
        names = [n for p in listed(free) for n in restored(str(p)).replace(",", " ").split()]
        if at is None and (names or any(isinstance(leaf, Printed) for leaf in leaves(statement))):
            at = {}
        if not isinstance(at, Mapping | None):
            raise InputError("at must be a table of parameter values, such as { K = 3 } or {}")
        changes = at and {model.parameter(p): exact(v, f"{p} in at") for p, v in at.items()}
        varied = tuple(dict.fromkeys(map(model.parameter, names)))
        for p in varied:
            if p in (changes or ()):
                raise InputError(f"{p} has a value in at, and is also free: remove one")
        if changes != {} or varied:
            _refuse_computed_points(notation, (statement, *hypotheses, *conditions))
        _refuse_coordinates_at_bifurcation(notation, statement, changes or {})
        domain = domain_of(notation, hypotheses, conditions)
        return Theorem(notation, statement, hypotheses, conditions, changes, varied, domain)

    # The parameters

    @cached_property
    def fixed(self) -> Values:
        """The parameters that have one value: from the model, from `at`, or as in tau == 0."""
        fixed = {}
        if self.at is not None:
            values = self.notation.model.values
            fixed = {p: v for p, v in values.items() if p not in self.free} | dict(self.at)
        for hypothesis in self.given:
            for p, value in self.fixed_by(hypothesis).items():
                fixed.setdefault(p, value)
        return fixed

    def fixed_by(self, hypothesis: Statement) -> Values:
        """The value that a hypothesis such as tau == 0 gives to a parameter."""
        return {
            p: value
            for p, signs, value in bounds(self.notation, hypothesis)
            if signs == SIGNS["=="] and value.is_Rational
        }

    @cached_property
    def signs(self) -> Domain:
        """The domain of each parameter that varies, with ">" for a positive one."""
        varying = (p for p in self.notation.model.values if p not in self.fixed)
        return {p: self.domain.get(p, ">") for p in varying}

    @cached_property
    def totals(self) -> ReducedModel | None:
        """The model at the totals of its initial values, if it conserves some and they matter."""
        statements = (self.claim, *self.given, *self.iff)
        forms = forms_and_counts(*statements)
        is_dynamic = any(isinstance(f, Count) or f.name not in _FOR_ANY_TOTALS for f in forms)
        if not is_dynamic and not quantifiers.subjects(self.notation, *leaves(*statements)):
            return None
        varied = (*self.signs, *bifurcation_parameters(*statements))
        model = self.notation.model.set({p.name: value for p, value in self.fixed.items()})
        return reduced_model(model, [p.name for p in varied])

    # The equilibria

    @cached_property
    def parts(self) -> tuple[Statement, ...]:
        """The parts of the claim that are joined by `and`. Each is judged by itself."""
        return tuple(conjuncts(self.claim))

    @cached_property
    def nearest(self) -> dict[str, tuple[Printed, ...]]:
        """The points that stand for the equilibrium nearest to some printed numbers, with those."""
        found: dict[str, tuple[Printed, ...]] = {}
        for part in self.parts:
            if isinstance(part, Printed) and not self.iff:
                names = quantifiers.subjects(self.notation, part)
                if len(names) == 1 and quantifiers.is_starred(self.notation, names[0]):
                    found[names[0]] = (*found.get(names[0], ()), part)
        return found

    def always_exists(self, name: str) -> bool:
        """Whether a point's formulas are plainly positive throughout the domain, as (K, 0) is."""
        values = {
            p: sympy.Dummy(**{_ASSUMPTIONS.get(sign, "real"): True})
            for p, sign in self.signs.items()
        }
        values |= self.fixed
        question, point = self.question(), self.notation.point(name)
        absent = question.absent_states(name)
        for x, formula in point.items():
            value = formula.xreplace(values)
            is_signed = x.name in self.notation.model.signed
            if not (x in absent or value.is_positive or (is_signed and value.is_real)):
                return False
        return not any(question.off_totals(point))

    @property
    def assumes_linear_stability(self) -> bool:
        """Whether `stable` or `unstable` serves as a hypothesis, and so is of the linearisation."""
        hypotheses = (*self.given, *self.iff, self.claim) if self.iff else self.given
        return any(
            is_affirmed and isinstance(leaf, Form) and leaf.name in ("stable", "unstable")
            for hypothesis in hypotheses
            for leaf, is_affirmed in affirmed(hypothesis)
        )

    def circular_point(self) -> str | None:
        """A point that is said to exist under a condition on its own "*" coordinates."""
        sides = [(self.parts, (*self.given, *self.iff)), (self.iff, self.parts)]
        for conclusions, hypotheses in sides:
            forms = ("exists", "unique") if self.iff else ("exists",)
            relations = (h for h in hypotheses if isinstance(h, Relation))
            for name in quantifiers.subjects(self.notation, *relations):
                is_claimed = any(Form(form, name) in conclusions for form in forms)
                if is_claimed and quantifiers.is_starred(self.notation, name):
                    return name
        return None

    # The questions that the prover and the search take

    def question(self) -> Question:
        """Whether `given` implies the claim, in the whole domain and where all its points exist."""
        signs = self.signs.items()
        return Question(
            self.notation,
            self.given,
            self.claim,
            self.fixed,
            signs=tuple(sympy.Rel(p, 0, sign) for p, sign in signs if sign in ("<", "<=", ">=")),
            real=tuple(p for p, sign in signs if sign == EITHER_SIGN),
            nearest=self.nearest,
            zero_allowed=self.zero_allowed,
            totals=self.totals,
            earlier=self.earlier,
        )

    def cases(
        self, conclusion: Statement, *more: Statement, assuming: Statement | None = None
    ) -> list[Question]:
        """Questions that together ask whether `given`, and perhaps `more`, imply a conclusion.

        In each, every parameter has one sign, and every point either exists or is gone from the
        statements. The points that the conclusion assumes, or `assuming` does, exist in all.
        """
        whole = self.question().asking(conclusion, *more)
        if isinstance(conclusion, Bifurcates):
            sign = self.domain.get(conclusion.measure.formula, ">")
            whole = at_bifurcation(whole, conclusion, sign)
        assumed = quantifiers.assumed(self.notation, conclusion if assuming is None else assuming)
        whole = replace(whole, assumed=tuple(sorted(assumed)))
        return [
            replace(case, signs=(*case.signs, *signs), real=())
            for case in self._by_existence(whole)
            for signs in product(*((p >= 0, p < 0) for p in whole.real))
        ]

    def _by_existence(self, question: Question) -> Iterator[Question]:
        """Split a question at each point that it does not assume: that exists, or it does not."""
        undetermined = (
            name
            for name in question.points
            if name not in question.assumed and not self.always_exists(name)
        )
        if (name := next(undetermined, None)) is None:
            yield question
            return
        yield from self._by_existence(replace(question, assumed=(*question.assumed, name)))
        conclusion, *hypotheses = (
            quantifiers.without(self.notation, statement, name)
            for statement in (question.conclusion, *question.hypotheses)
        )
        if FALSE not in hypotheses:
            hypotheses = [*conjuncts(*hypotheses), Not(Form(FEASIBLE, name))]
            absent = replace(question, hypotheses=tuple(hypotheses), conclusion=conclusion)
            yield from self._by_existence(absent)


def _refuse_computed_points(notation: Notation, statements: tuple[Statement, ...]) -> None:
    """A point that was given as an `Equilibrium` is one only at the model's own values."""
    terms = notation.used(*formulas(*statements)).values()
    for name in sorted(named_points(*statements) | {term.point for term in terms}):
        if isinstance(notation.points.get(name), Equilibrium):
            raise InputError(
                f"{name} was computed at the model's values: add at={{}}, or give its coordinates "
                'as formulas or "*"'
            )


def _refuse_misplaced_bifurcations(
    claim: Statement, given: tuple[Statement, ...], iff: tuple[Statement, ...]
) -> None:
    """A bifurcation at a formula, or a direction, moves the hypotheses to the bifurcation.

    That has a meaning only for a part of the conclusion.
    """
    other_parts = [part for part in conjuncts(claim) if iff or not isinstance(part, Bifurcates)]
    if any(isinstance(leaf, Bifurcates) for leaf in leaves(*other_parts, *given, *iff)):
        raise InputError(
            "a bifurcation at a formula, or its direction, can only be the claim or a part of it "
            'joined by "and". In place of iff, write one claim for each case under if'
        )


def _refuse_coordinates_at_bifurcation(notation: Notation, claim: Statement, at: Values) -> None:
    """In hopf(K) ~ 3 and E.y ~ 1.33, the coordinate may be at K = 3 or at the model's K."""
    unset = [p for p in bifurcation_parameters(claim) if p not in at]
    numbers = formulas(*(leaf for leaf in leaves(claim) if isinstance(leaf, Printed)))
    if unset and any(term.point for term in notation.used(*numbers).values()):
        raise InputError(
            "the claim has two readings: its coordinates may be those at the bifurcation, or those "
            f"at the model's values. Give {unset[0]} its value under at"
        )

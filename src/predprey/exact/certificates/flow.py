"""A model's vector field as the subject of proofs: at its values, or for all parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy

from predprey.errors import InputError, TooLargeError
from predprey.exact.deciding import clauses
from predprey.exact.deciding.inequalities import implies, listed
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.polynomials import Ring, factor
from predprey.finding import Finding
from predprey.model.model import Model

Place = Equilibrium | Mapping[Any, Any]
Point = dict[sympy.Symbol, sympy.Expr]


@dataclass(frozen=True)
class Flow:
    """With `conditions` None the parameters have their values; otherwise they are any positive
    numbers that satisfy the conditions."""

    model: Model
    conditions: tuple[Any, ...] | None = None

    @staticmethod
    def of(model: Model, method: str, conditions: Any = None) -> "Flow":
        """The flow of an autonomous model without delay, which `method` needs."""
        model = model.ordinary(method)
        if conditions is None:
            return Flow(model)
        for condition in (stated := tuple(listed(conditions))):
            clauses.read(condition)
            if sympy.S(condition).free_symbols & set(model.states):
                raise InputError(f"the condition {condition} has a state: use parameters only")
        return Flow(model, stated)

    @property
    def states(self) -> tuple[sympy.Symbol, ...]:
        """The state symbols."""
        return self.model.states

    @property
    def rates(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The right-hand side of each state."""
        return dict(zip(self.states, self.valued(self.model.rhs), strict=True))

    def valued(self, formula: Any) -> Any:
        """A formula or relation with the parameter values put in, if they are fixed."""
        if self.conditions is not None or isinstance(formula, bool):
            return formula
        return clauses.substitute(formula, self.model.values)

    def formula(self, written: Any) -> sympy.Expr:
        """Text, a number or a sympy formula, valued."""
        return self.valued(read_formula(self.model, written))

    def derivative(self, function: sympy.Expr) -> sympy.Expr:
        """The derivative along the flow, in lowest terms."""
        return reduced(sympy.Add(*(function.diff(x) * f for x, f in self.rates.items())))

    def check(self, claim: Any, where: Any = (), closed: Iterable[sympy.Symbol] = ()) -> Finding:
        """Whether the claim is true wherever `where` is. Only the `closed` states may be zero."""
        if hypotheses := listed(where):
            claim = sympy.Implies(sympy.And(*hypotheses), sympy.And(*listed(claim)))
        found = implies(self.conditions or (), claim, nonnegative=tuple(closed))
        if found.verdict == "refuted":  # a state that does not appear may have any value
            others = {x.name: sympy.S.One for x in self.states}
            found = replace(found, witness=others | dict(found.witness))
        fixed = self.conditions is None and found.evidence
        return replace(found, evidence="certified") if fixed else found

    def regular(self, formulas: Iterable[sympy.Expr], closed: Iterable[sympy.Symbol]) -> Finding:
        """Whether formulas are locally Lipschitz on the orthant, with the `closed` faces."""
        moving = {*self.states, *(closed := tuple(closed))}
        needs = [need for formula in formulas for need in _needs(formula, moving)]
        found = self.check(list(dict.fromkeys(needs)), closed=closed)
        return hypothesis(found, "there is no pole, jump or branch point in the domain")


def read_formula(model: Model, written: Any) -> sympy.Expr:
    """A function of the present state. A sympy formula may bring symbols of its own."""
    if isinstance(written, sympy.Expr):
        ours = {s: sympy.Symbol(s.name) for s in written.free_symbols if not s.is_Dummy}
        ours |= {f: sympy.Rational(repr(float(f))) for f in written.atoms(sympy.Float)}
        return clauses.substitute(written, ours)
    expr = model.expr(written, where="the function")
    if not expr.free_symbols <= {*model.states, *model.values}:
        raise InputError("the function must not depend on the time t or on delayed states")
    return expr


def coordinates(model: Model, at: Place) -> Point:
    """The exact coordinates of an equilibrium, or of a mapping from states to formulas."""
    if isinstance(at, Equilibrium):
        if at.point is None:
            raise InputError("this equilibrium is known only numerically: give exact coordinates")
        at = at.point.exact
    if not isinstance(at, Mapping) or set(map(str, at)) != set(model.equations):
        raise InputError(f"the point needs a value for each of {', '.join(model.equations)}")
    named = {str(name): read_formula(model, value) for name, value in at.items()}
    if any(value.free_symbols & set(model.states) for value in named.values()):
        raise InputError("the point's coordinates must not contain states: use new symbols")
    return {x: named[x.name] for x in model.states}


def reduced(expr: sympy.Expr) -> sympy.Expr:
    """A formula factored, with the powers of each algebraic number lowered as far as they go."""
    try:
        ring = Ring.of([expr])
        top, bottom = ring.fraction(expr)
        for number, variable in ring.variables.items():
            if isinstance(number, sympy.CRootOf):
                modulus = sum(int(c) * variable**k for (k,), c in number.poly.terms())
                top, bottom = top % modulus, bottom % modulus
        return factor(ring.expression(top) / ring.factored(bottom))
    except (TooLargeError, ZeroDivisionError):
        return expr


def claim(found: Finding, statement: str, details: Mapping[str, Any] | None = None) -> Finding:
    """A finding reworded as the answer to one statement, with the formulas behind it."""
    reasons = {"holds": f"Shown: {statement}.", "refuted": f"It is false that {statement}."}
    reason = reasons.get(found.verdict, f"Not shown: {statement}. {found.reason}")
    return replace(found, reason=reason, details={**(details or {}), **found.details})


def hypothesis(found: Finding, statement: str, details: Mapping[str, Any] | None = None) -> Finding:
    """Like `claim`, for a condition that is only sufficient: its failure refutes nothing."""
    if found.verdict == "refuted":
        place = {"at": found.witness} if found.witness else {}
        found = Finding("undecided", None, "The test fails.", details=place)
    return claim(found, statement, details)


def brief(found: Finding) -> Finding:
    """A routine finding without its parts, unless they explain a failure."""
    return replace(found, parts={}) if found.holds else found


def _needs(expr: sympy.Expr, states: set[sympy.Symbol]) -> list[Any]:
    if expr.is_Atom or isinstance(expr, sympy.CRootOf):
        return []
    inner = [need for a in expr.args if isinstance(a, sympy.Expr) for need in _needs(a, states)]
    if expr.is_Pow and expr.exp.is_Integer:
        return inner if expr.exp > 0 else [*inner, sympy.Ne(expr.base, 0)]
    if expr.is_Pow:
        return [*inner, expr.base >= 0 if expr.exp.is_number and expr.exp > 1 else expr.base > 0]
    if isinstance(expr, sympy.log):
        return [*inner, expr.args[0] > 0]
    harmless = (
        sympy.Add,
        sympy.Mul,
        sympy.exp,
        sympy.Min,
        sympy.Max,
        sympy.sin,
        sympy.cos,
        sympy.tanh,
        sympy.atan,
    )
    return inner if isinstance(expr, harmless) or not expr.free_symbols & states else [False]

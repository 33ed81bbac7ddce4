"""A model's vector field as the subject of proofs, at its parameter values or for all of them.

Every theorem in this package comes down to inequalities on the orthant. `Flow.check` decides
those, and knows what may be assumed about the parameters.
"""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, wraps
from typing import Any

import sympy

from predprey import display
from predprey.errors import InputError, TooLargeError
from predprey.exact.algebra.polynomials import Ring, collected, factor, lifted
from predprey.exact.certificates.boxes import true_on_boxes
from predprey.exact.certificates.reading import Point, read_formula, read_relations
from predprey.exact.certificates.regularity import lipschitz_conditions
from predprey.exact.certificates.steps import hypothesis, undecided
from predprey.exact.deciding import clauses
from predprey.exact.deciding.inequalities import implies
from predprey.exact.deciding.statements import listed
from predprey.finding import Finding
from predprey.model.formulas.singular import substituted
from predprey.model.model import CONTINUOUS, Model, is_rational

logger = logging.getLogger(__name__)

# Where a theorem asks for "some constant C", this one is tried. Any value gives a valid proof.
HUGE = sympy.Integer(10**12)
# To show that a formula is not always 0, it is tried at points whose coordinates rise from these
# values in such steps. They are arbitrary, and unlikely to be special to a model.
_TRIAL_STARTS = (sympy.Rational(2, 7), sympy.Rational(9, 7))
_TRIAL_STEP = sympy.Rational(1, 7)


@dataclass(frozen=True)
class Flow:
    """The equations of a model, with what a proof may assume about them.

    If `conditions` is None, the parameters have their values in the model. Otherwise they are any
    numbers that satisfy the conditions. They are then positive, except those for which `special`
    holds a relation such as e = 0 or e < 0. Every check is confined to the states that satisfy the
    relations in `region`.

    A delayed state is treated as one more input of the rates, independent of the present state.
    """

    model: Model
    conditions: tuple[Any, ...] | None = None
    special: tuple[Any, ...] = ()
    region: tuple[Any, ...] = ()

    @staticmethod
    def of(model: Model, method: str, conditions: Any = None, extra: Iterable[str] = ()) -> "Flow":
        """Return the flow of an autonomous model without delay.

        Any other model is refused, with an error that names the `method`.
        """
        return Flow.with_delays(model.ordinary(method), conditions, extra)

    @staticmethod
    def with_delays(model: Model, conditions: Any = None, extra: Iterable[str] = ()) -> "Flow":
        """Return the flow of any model. Conditions in text may use the `extra` names."""
        model.of_kind("a proof for flows", *CONTINUOUS)
        if conditions is None:
            return Flow(model)
        stated = read_relations(model, conditions, extra)
        for condition in stated:
            if condition.free_symbols & set(model.states):
                raise InputError(f"the condition {condition} has a state: use parameters only")
        flow = Flow(model, tuple(stated), _special_cases(model, stated))
        if sympy.Tuple(*flow.rates.values()).has(sympy.zoo, sympy.nan):
            raise InputError(f"the equations are undefined where {display.text(flow.fixed)}")
        return flow

    @staticmethod
    def from_rates(rates: Point, region: Iterable[Any] = ()) -> "Flow":
        """Return the flow of equations whose parameters have been given their values."""
        return Flow(Model({x.name: rate for x, rate in rates.items()}), region=tuple(region))

    @property
    def states(self) -> tuple[sympy.Symbol, ...]:
        """The state symbols."""
        return self.model.states

    @cached_property
    def fixed(self) -> Mapping[sympy.Symbol, sympy.Expr]:
        """The parameters that have a value, with their values."""
        if self.conditions is None:
            return self.model.values
        return {case.lhs: case.rhs for case in self.special if isinstance(case, sympy.Eq)}

    @cached_property
    def past(self) -> dict[sympy.Symbol, tuple[sympy.Symbol, sympy.Expr]]:
        """The symbol that stands for each delayed state, with that state and its lag."""
        return {z: key for key, z in self._input_symbols.items() if z not in self.states}

    @cached_property
    def _input_symbols(self) -> dict[tuple[sympy.Symbol, sympy.Expr], sympy.Symbol]:
        """One symbol for each pair of a state and a lag. Equal lags share a symbol."""
        symbols = {(x, sympy.S.Zero): x for x in self.states}
        for term, x, lag in self.model.delayed_terms:
            symbols.setdefault((x, self.valued(lag)), sympy.Symbol(display.text(term)))
        return symbols

    @cached_property
    def inputs(self) -> dict[sympy.Symbol, sympy.Symbol]:
        """The states and the delayed states, each with the state that it is a value of.

        So `formula.xreplace(flow.inputs)` is the formula with every lag set to 0.
        """
        return {z: x for (x, _), z in self._input_symbols.items()}

    @cached_property
    def signed(self) -> list[sympy.Symbol]:
        """The inputs that may be negative."""
        return [z for z, x in self.inputs.items() if x.name in self.model.signed]

    @cached_property
    def rates(self) -> Point:
        """The right-hand side of each state, in the inputs and the parameters without a value."""
        symbols = {
            term: self._input_symbols[x, self.valued(lag)]
            for term, x, lag in self.model.delayed_terms
        }
        return dict(zip(self.states, self.valued(self.model.rhs.xreplace(symbols)), strict=True))

    def valued(self, formula: Any) -> Any:
        """Return a formula or relation with the values of the fixed parameters put in."""
        return formula if isinstance(formula, bool) else clauses.substitute(formula, self.fixed)

    def formula(self, written: Any, extra: Iterable[str] = ()) -> sympy.Expr:
        """Return a user's text, number or sympy formula, with the fixed parameters put in."""
        value = self.valued(read_formula(self.model, written, extra))
        if value.has(sympy.zoo, sympy.nan, sympy.I):
            raise InputError("the function is undefined at these parameter values")
        return value

    def derivative(self, function: sympy.Expr) -> sympy.Expr:
        """Return the derivative of a function along the flow, in lowest terms."""
        return reduced(sympy.Add(*(function.diff(x) * f for x, f in self.rates.items())))

    def check(self, claim: Any, where: Any = (), closed: Iterable[sympy.Symbol] = ()) -> Finding:
        """Return whether a claim is true at every positive state that satisfies `where`.

        Both are a relation, a truth value, or a list of them that must all be true. The `closed`
        states may be zero too, and signed states may be anything.
        """
        claims = listed(claim)
        hypotheses = [*self.region, *listed(where)]
        real = [*self.signed, *self._special_parameters(sympy.Lt, sympy.Le)]
        nonnegative = [x for x in (*closed, *self._special_parameters(sympy.Ge)) if x not in real]
        needs_intervals = self._is_transcendental([*claims, *hypotheses])
        if needs_intervals and true_on_boxes(claims, hypotheses, nonnegative, real):
            return Finding("holds", "certified", "No point violates it, by interval arithmetic.")
        if hypotheses:
            claims = [sympy.Implies(sympy.And(*hypotheses), sympy.And(*claims))]
        found = implies(self.premises, claims, nonnegative=nonnegative, real=real)
        found = replace(found, work=None)  # only the theorem knows how to derive these formulas
        if found.holds:  # the certificate says in its own words what was shown
            found = replace(found, details={})
        if found.verdict == "refuted":  # a state that does not appear may have any value
            defaults = {x.name: sympy.S.One for x in self.states}
            defaults |= {r.lhs.name: r.rhs for r in self.special if isinstance(r, sympy.Eq)}
            found = replace(found, witness=defaults | dict(found.witness))
        if self.conditions is None and found.evidence:  # a "proof" is for all parameters
            found = replace(found, evidence="certified")
        return found

    def established(self) -> Finding:
        """Return the finding for a fact that the caller has proved, with this flow's evidence.

        It holds, unless no parameters satisfy the conditions.
        """
        return self.check(True)

    def _special_parameters(self, *kinds: type[sympy.Rel]) -> list[sympy.Symbol]:
        """Return the parameters whose special case is one of these kinds of relation."""
        return [case.lhs for case in self.special if isinstance(case, kinds)]

    def _is_transcendental(self, relations: list[Any]) -> bool:
        """Return whether the parameters have values, and some relation is not rational."""
        if self.conditions is not None or self.model.is_rational:
            return False
        comparisons = sympy.Tuple(*relations).atoms(sympy.Rel)
        return not all(is_rational(side) for each in comparisons for side in each.args)

    @cached_property
    def premises(self) -> list[Any]:
        """All that is assumed about the parameters."""
        premises = dict.fromkeys([*(self.conditions or ()), *self.special])
        return [_valued_or_false(relation, self.fixed) for relation in premises]

    def regular(
        self, formulas: Iterable[sympy.Expr], closed: Iterable[sympy.Symbol], lipschitz: bool = True
    ) -> Finding:
        """Return whether formulas are locally Lipschitz on the orthant and the `closed` faces.

        Without `lipschitz` it is enough that they are continuous.
        """
        closed = tuple(closed)
        variables = {*self.inputs, *closed}
        needs = [need for f in formulas for need in lipschitz_conditions(f, variables, lipschitz)]
        found = self.check(list(dict.fromkeys(needs)), closed=closed)
        return hypothesis(found, "there is no pole, jump or branch point in the domain")

    def smooth(self, formulas: Iterable[sympy.Expr], closed: Iterable[sympy.Symbol]) -> Finding:
        """Return whether formulas are `regular`, and have no kink from a minimum or maximum."""
        formulas = list(formulas)
        kinks = sympy.Tuple(*formulas).atoms(sympy.Min, sympy.Max)
        if any(kink.has(*self.inputs) for kink in kinks):
            return undecided("A minimum, maximum or absolute value has no derivative at its kink.")
        return self.regular(formulas, closed)

    def drivers(self, may_go: Callable[[sympy.Symbol], bool] = lambda x: True) -> Point:
        """Return the rates that are left when states that act on no other are dropped in turn.

        In an SIR model those of S and I are left. Only states that `may_go` accepts are dropped.
        """
        left = dict(self.rates)

        def can_be_dropped(x: sympy.Symbol) -> bool:
            values = [z for z, state in self.inputs.items() if state == x]
            acts_on_another = any(f.has(*values) for y, f in left.items() if y != x)
            return not acts_on_another and may_go(x)

        while len(left) > 1:
            last = next(filter(can_be_dropped, reversed(left)), None)
            if last is None:
                break
            del left[last]
        return left

    def restricted(self, states: Iterable[sympy.Symbol]) -> "Flow":
        """Return the flow of some states, on which no other state may act."""
        rates = {x.name: self.valued(self.model.equations[x.name]) for x in states}
        signed = [name for name in self.model.signed if name in rates]
        return replace(self, model=Model(rates, self.model.parameters, signed=signed))

    def follows(self, x: sympy.Symbol) -> bool:
        """Return whether x' = g - k x, with a constant k > 0 and no x in g.

        Such a state follows the others: it tends to g/k if they converge.
        """
        slope = reduced(self.rates[x].diff(x))
        is_delayed = any(y == x for y, _ in self.past.values())
        is_linear = self.model.is_smooth and not slope.has(*self.inputs) and not is_delayed
        return is_linear and self.check(slope < 0).holds

    def lag(self, formula: sympy.Expr) -> sympy.Expr:
        """Return the lag that all symbols of a formula have in common, or else 0."""
        lags = {self.past[z][1] if z in self.past else 0 for z in formula.free_symbols}
        return lags.pop() if len(lags) == 1 else 0

    def noted(self, found: Finding) -> Finding:
        """Return a finding whose details say which parameters were not taken to be positive."""
        cases = {"in the special case": list(self.special)} if self.special else {}
        return replace(found, details={**found.details, **cases})


def _special_cases(model: Model, conditions: list[Any]) -> tuple[Any, ...]:
    """Return a relation, such as e = 0 or e < 0, for each parameter that is not simply positive.

    A condition that gives a parameter's sign or value decides. Without one, a parameter that is
    zero or negative in the model stays so, unless the conditions rule that out. A lag is an
    exception: it is any positive number even if it is 0 in the model.
    """
    stated = {}
    for condition in conditions:
        if not isinstance(condition, sympy.Rel):
            continue
        relation = condition.reversed if condition.lhs.is_number else condition
        gives_value = isinstance(relation, sympy.Eq) and relation.rhs.is_number
        if relation.lhs in model.values and (gives_value or relation.rhs == 0):
            stated[relation.lhs] = relation
    lags = sympy.Tuple(*(lag for _, _, lag in model.delayed_terms)).free_symbols
    cases = [r for r in stated.values() if not isinstance(r, sympy.Gt | sympy.Ne)]
    for parameter, value in model.values.items():
        if value <= 0 and parameter not in stated and parameter not in lags:
            case = sympy.Eq(parameter, 0) if value == 0 else parameter < 0
            is_possible = Flow(model, tuple(conditions), (*cases, case)).check(True).holds
            if is_possible:
                cases.append(case)
    return tuple(cases)


def _valued_or_false(relation: Any, values: Mapping[sympy.Symbol, sympy.Expr]) -> Any:
    """Return a relation with values put in, or False if it is undefined at them."""
    try:
        return clauses.substitute(relation, values)
    except TypeError:  # sympy's way to say that one side is undefined
        logger.debug("The condition %s is undefined at %s", relation, values)
        return False


def remembered(step: Callable[[Flow], Finding]) -> Callable[[Flow], Finding]:
    """Decorate a step so that it is taken once for each flow.

    Each caller gets a copy of the finding, which it is free to change.
    """
    cached = lru_cache(maxsize=64)(step)

    @wraps(step)
    def copy_of_cached(flow: Flow) -> Finding:
        return _copied(cached(flow))

    return copy_of_cached


def _copied(value: Any) -> Any:
    """Return a copy of nested findings, dicts and lists. Formulas are immutable, and are shared."""
    if isinstance(value, Finding):
        return Finding(**_copied(vars(value)))
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_copied(item) for item in value]
    return value


def reduced(expr: sympy.Expr) -> sympy.Expr:
    """Return a formula factored and in lowest terms, or as it is if that fails.

    Powers of an algebraic number are reduced modulo its polynomial.
    """
    try:
        ring = Ring.of([expr])
        numerator, denominator = ring.fraction(expr)
        for number, variable in ring.variables.items():
            if isinstance(number, sympy.CRootOf):
                modulus = lifted(number.poly, variable)
                numerator %= modulus
                denominator %= modulus
        return factor(ring.expression(numerator) / ring.factored(denominator))
    except (TooLargeError, ZeroDivisionError) as error:
        logger.debug("A formula is left unfactored: %r", error)
        return expr


def expanded(flow: Flow, expr: sympy.Expr, multinomial: bool = True) -> sympy.Expr:
    """Return a formula multiplied out, with roots and logarithms split as positive states allow.

    Powers of sums are multiplied out only if `multinomial` is true.
    """
    positive = {z: sympy.Dummy(positive=True) for z in flow.inputs if z not in flow.signed}
    found = sympy.expand(
        clauses.substitute(expr, positive), power_exp=False, multinomial=multinomial
    )
    if found.has(sympy.Abs):  # from sqrt(u^2); sympy cannot differentiate |u| in plain symbols
        return expr
    return clauses.substitute(found, {dummy: z for z, dummy in positive.items()})


def not_zero(flow: Flow, expr: sympy.Expr) -> Finding:
    """Return whether a formula vanishes on no open set, as it is analytic and not always 0.

    A real power is not analytic where its base is 0: u^3 + (u^2)^1.5 is 0 for all u < 0.
    """
    bases = [p.base for p in expr.atoms(sympy.Pow) if p.has(*flow.states) and not p.exp.is_Integer]
    if bases:
        analytic = flow.check([base > 0 for base in bases])
        if not analytic.holds:
            return analytic
    ring = Ring.of([expr], flow.states)
    size = len(flow.states)
    if any(part.has(*flow.states) for part in ring.generators[size:]):
        # It is not rational in the states, so we look for a value that is not 0.
        points = [
            {x: start + i * _TRIAL_STEP for i, x in enumerate(flow.states)}
            for start in _TRIAL_STARTS
        ]
        values = (substituted(expr, point) for point in points)
        numbers = [value for value in values if value is not None]
    else:
        numerator, _ = ring.fraction(expr)
        numbers = [ring.expression(c) for c in collected(numerator, range(size)).values()]
    return flow.check(sympy.Or(*(sympy.Ne(c, 0) for c in numbers)))

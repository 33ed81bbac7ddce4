"""The model: its equations, exact parameter values, initial values, and any control problem.

A model is a system of ordinary or delay differential equations,

    dx/dt = f(t, x(t), x(t - tau_1), ..., x(t - tau_k); p),

with constant delays, and perhaps with pulses at fixed times; or it is a map, x(n+1) = f(x(n); p).
Its `kind` says which. It is checked once, when it is made, and never changes afterwards: methods
such as `set` return a copy. So it can be hashed, and what is derived from it can be cached.
"""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from predprey import display
from predprey.errors import InputError, one_of, suggest
from predprey.model import periods, typeset, writing
from predprey.model.control import ControlProblem
from predprey.model.formulas import kinds, latex, limits, singular, steps
from predprey.model.formulas.expression import TIME, finite, is_name, name_of, normalise, parse
from predprey.model.formulas.functions import FUNCTIONS, NOT_SMOOTH, Function
from predprey.model.formulas.names import find_name
from predprey.model.formulas.numbers import exact, rounded
from predprey.model.frozen import FrozenMapping
from predprey.model.parts import EVERY, ModelParts
from predprey.model.points import Point, by_state

logger = logging.getLogger(__name__)

Kind = Literal["flow", "seasonal", "pulsed", "map"]
CONTINUOUS: tuple[Kind, ...] = ("flow", "seasonal")  # the kinds whose states never jump
_KIND_IN_WORDS = {
    "flow": "differential equations without seasons or pulses",
    "seasonal": "a seasonal model",
    "pulsed": "a pulsed model",
    "map": "a map",
}


class DelayedTerm(NamedTuple):
    """A term such as x(t - tau), with its state x and its lag tau."""

    term: sympy.Expr
    state: sympy.Symbol
    lag: sympy.Expr


@dataclass(frozen=True, init=False, repr=False)
class Model(ModelParts):
    """An immutable system of equations d(state)/dt = formula, with exact parameter values.

    A formula is a text or a sympy expression. In it, t is the time, and x(t - tau) is the state x a
    constant time ago. States and parameters are plain sympy symbols, with no assumptions. A number
    is kept as an exact fraction, so 0.1 is 1/10.

    Parameters
    ----------
    equations : mapping of str to formula
        The rate of change of each state. Their order is the order of the states. With keys such as
        "x(n+1)" the model is a map, and each formula is the state's next value.
    parameters : mapping of str to number, optional
        The value of each parameter: a number, or a text such as "1/3".
    initial : mapping of str to number, optional
        The value of each state at time 0.
    control : mapping, optional
        An optimal control problem, with the keys of a model file's [control] table.
    name, description : str, optional
        A title and a few words, which reports show.
    outputs : mapping of str to formula, optional
        Further quantities that a simulation reports beside the states.
    signed : iterable of str, optional
        The states that may be negative. All others are populations.
    history : mapping of str to formula, optional
        A state before time 0, as a formula in t. Without one, it is held at its initial value.
    notes : iterable of str, optional
        The warnings that arose in reading the model's file.
    initial_formulas : mapping of str to formula, optional
        Initial values as formulas in the parameters, which `set` evaluates anew. They come from the
        initial assignments of an SBML file.
    discrete : bool, optional
        Whether the model is a map, although its keys are plain names.
    pulses : mapping of str to formula, optional
        Under "every", the time between pulses; the first is at that time. Under a state's name, its
        value just after a pulse, as a formula in the values just before it.
    period : formula, optional
        The period of equations that depend on t. By default it is inferred from their sines,
        cosines and mod(t, T).

    Attributes
    ----------
    kind : {"flow", "seasonal", "pulsed", "map"}
        A flow is any system of differential equations that has neither seasons nor pulses.
    discrete : bool
        Whether it is a map.
    period : sympy.Expr or None
        The period, if it was given.
    equations, outputs, history, initial_formulas, pulses : mapping of str to sympy.Expr
        The formulas, with the parameters as symbols.
    parameters, initial : mapping of str to sympy.Rational
        The exact numbers.
    initial_values : mapping of str to sympy.Rational
        The state at time 0, from `initial` or else from `history`.
    control : ControlProblem or None
        The control problem, checked and with its formulas read.
    name, description : str
        As given.
    signed, notes : tuple of str
        As given, with `signed` in the order of the states.
    states : tuple of sympy.Symbol
        The states, in order.
    values : mapping of sympy.Symbol to sympy.Rational
        The parameter values, ready for sympy's `subs`.
    rhs : sympy.ImmutableMatrix
        The right-hand sides as a column.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "r*x*(1 - x/K)"}, {"r": 0.1, "K": 5}, {"x": 1})
    >>> model.parameters["r"]
    1/10
    >>> model.rhs[0].subs(model.values)
    x*(1 - x/5)/10
    """

    def __init__(
        self,
        equations: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        control: Mapping[str, Any] | ControlProblem | None = None,
        name: str = "",
        description: str = "",
        outputs: Mapping[str, Any] | None = None,
        signed: Iterable[str] = (),
        history: Mapping[str, Any] | None = None,
        notes: Iterable[str] = (),
        initial_formulas: Mapping[str, Any] | None = None,
        discrete: bool = False,
        pulses: Mapping[str, Any] | None = None,
        period: Any = None,
    ) -> None:
        store = vars(self)  # the class is frozen, so its fields are filled directly
        for key, words in (("name", name), ("description", description)):
            if not isinstance(words, str):
                raise InputError(f"{key} must be text: put it in quotes")
            store[key] = words
        store["parameters"] = _numbers(_named(parameters, "parameters"), "parameter")
        is_table = isinstance(equations, Mapping)
        next_values = steps.without_index(equations, self.parameters) if is_table else None
        store["discrete"] = bool(discrete or next_values)
        written = _named(next_values or equations, "equations")
        store["equations"] = written  # for now as text: reading a formula needs only the names
        store["initial"] = _numbers(_named(initial, "initial"), "initial value of")
        self._check_names()
        store["equations"] = FrozenMapping(
            {
                state: self.expr(rate, where=f"equation for {state}")
                for state, rate in latex.as_one_system(written).items()
            }
        )
        store["outputs"] = FrozenMapping(
            {key: self.output(key, formula) for key, formula in _named(outputs, "outputs").items()}
        )
        store["signed"] = self._read_signed(signed)
        pasts = _named(history, "history").items()
        store["history"] = FrozenMapping(
            {state: self._read_history(state, formula) for state, formula in pasts}
        )
        store["notes"] = tuple(notes)
        formulas = _named(initial_formulas, "initial_formulas").items()
        store["initial_formulas"] = FrozenMapping(
            {
                state: self.expr(formula, where=f"initial value of {state}")
                for state, formula in formulas
                if state in written
            }
        )
        if control is not None and not isinstance(control, ControlProblem):
            control = ControlProblem.from_table(control, self.parameters, self.expr)
        store["control"] = control
        store["pulses"] = self._read_pulses(pulses)
        store["period"] = None if period is None else self.expr(period, where="the period")
        with limits.guarded("the model"):
            self._check_values()
            self._check_kind()

    def _check_names(self) -> None:
        """Check the number of states, and that no name is used for the wrong kind of thing."""
        if not 1 <= len(self.equations) <= limits.STATES:
            raise InputError(
                f"a model needs 1 to {limits.STATES} equations, and this has {len(self.equations)}"
            )
        if shared := self.equations.keys() & self.parameters.keys():
            raise InputError(f'"{min(shared)}" is both a state and a parameter: rename one')
        for name in self.initial:
            one_of(name, self.equations, "state")

    def output(self, name: str, formula: Any) -> sympy.Expr:
        """Return a formula for a simulation to report, checked at the parameter values."""
        if name in self.equations or name in self.parameters:
            raise InputError(f'the output "{name}" has the name of a state or parameter: rename it')
        expr = self.expr(formula, where=f"output {name}")
        if delayed_terms(expr):
            raise InputError(f"output {name} has a delayed term, which is not supported")
        self._check_formula(f"output {name}", expr)
        return expr

    def _read_signed(self, names: Iterable[str]) -> tuple[str, ...]:
        """Check the list of signed states, and return it in the order of the equations."""
        if isinstance(names, str | Mapping) or not isinstance(names, Iterable):
            raise InputError('signed must be a list of states, as in ["u"]')
        listed = {self._state_name(name, "signed") for name in names}
        return tuple(name for name in self.equations if name in listed)

    def _state_name(self, name: Any, where: str) -> str:
        """Return the name of a state as the model spells it, or raise an error if it is none."""
        name = name_of(name)
        if name not in self.equations:
            raise InputError(f'"{name}" in {where} is not a state. {suggest(name, self.equations)}')
        return name

    def _read_history(self, state: str, formula: Any) -> sympy.Expr:
        """Return a state's history as an expression in t and the parameters."""
        where = f"history of {self._state_name(state, 'history')}"
        expr = self.expr(formula, where=where)
        if expr.has(*self.states) or delayed_terms(expr):
            raise InputError(f"the {where} may use only t and the parameters")
        return expr

    def _read_pulses(self, pulses: Mapping[str, Any] | None) -> Mapping[str, sympy.Expr]:
        """Return the time between pulses, and the formula of each state that a pulse changes."""
        written = _named(pulses, "pulses")
        for key in written.keys() - {EVERY, *self.equations}:
            kinds.check_pulse_setting(key)
            self._state_name(key, "pulses")
        if written and (EVERY not in written or len(written) == 1):
            raise InputError(
                f'pulses need the time between them, as in {EVERY} = "T", and the value of some '
                f'state after one, as in {next(iter(self.equations))} = "0.9*{self.states[0]}"'
            )
        if written and re.search("[<>=]", str(written[EVERY])):
            raise kinds.state_dependent_pulse()
        return FrozenMapping(
            {key: self.expr(value, where=f"pulse for {key}") for key, value in written.items()}
        )

    def _check_kind(self) -> None:
        """Refuse a mixture of kinds that no method takes, and a period that is not one."""
        features = {"a map": self.discrete, "pulses": self.pulses, "a period": self.period}
        present = [words for words, value in features.items() if value not in (False, None, {})]
        if not present:
            return
        jumps = sympy.Tuple(*self.pulses.values())
        conflicts = {
            "delays": self.delayed_terms or self.history or delayed_terms(jumps),
            "a control problem": self.control and (self.discrete or self.pulses),
            present[-1]: self.discrete and len(present) > 1,
            "the time t in its formulas": jumps.has(TIME) or (self.discrete and self.rhs.has(TIME)),
        }
        for words, is_present in conflicts.items():
            if is_present:
                subject = "a map" if self.discrete else f"a model with {present[0]}"
                raise InputError(f"{subject} cannot have {words}: that is not supported")
        if self.pulses and self.pulses[EVERY].has(*self.states):
            raise kinds.state_dependent_pulse()
        for length in (self.pulses.get(EVERY), self.period):
            if length is not None and not length.xreplace(self.values).is_positive:
                raise InputError(f"the period must be a positive number, and {length} is not")
        if self.period is not None and self.pulses:
            raise InputError(f'a pulsed model has the period of its pulses: give only "{EVERY}"')
        if self.period is not None and not periods.has_period(self.rhs, self.period, self.values):
            raise InputError(f"the equations do not repeat after the period {self.period}")

    def _check_values(self) -> None:
        """Check that every formula is defined at the parameter values."""
        formulas = {f"equation for {state}": rate for state, rate in self.equations.items()}
        formulas |= {f"history of {state}": formula for state, formula in self.history.items()}
        formulas |= {f"pulse for {key}": formula for key, formula in self.pulses.items()}
        if self.control:
            formulas |= {"running": self.control.running, "terminal": self.control.terminal}
        for where, formula in formulas.items():
            self._check_formula(where, formula)
        _ = self.initial_values  # a history that gives the start must be defined at 0

    def _check_formula(self, where: str, formula: sympy.Expr) -> None:
        """Check that at the parameter values a formula is finite and real, with no negative lag."""
        where_at = f"at these parameter values, the {where}"
        with limits.guarded(where_at):
            try:
                limits.check_constants(finite(limits.substitute(formula, self.values)))
            except InputError as error:
                raise InputError(f"{where_at} {error}") from None
        for term, _, lag in delayed_terms(formula):
            if (value := limits.substitute(lag, self.values)).is_negative:
                raise InputError(
                    f"the {where} has {term}, whose delay is negative "
                    f"({display.text(value)}): a delay must be zero or more"
                )

    @cached_property
    def initial_values(self) -> Mapping[str, sympy.Rational]:
        """The state at time 0, as exact numbers keyed by state.

        A state takes its value from `initial`, or else from its history at time 0. One that has
        neither is left out.

        Examples
        --------
        >>> import predprey as pp
        >>> pp.Model({"x": "-x(t - 1)"}, history={"x": "2 + t"}).initial_values
        {'x': 2}
        """
        return FrozenMapping(
            {
                state: self.initial[state] if state in self.initial else self._end_of_history(state)
                for state in self.equations
                if state in self.initial or state in self.history
            }
        )

    def _end_of_history(self, state: str) -> sympy.Rational:
        """Return the value of a state's history at time 0."""
        where = f"at t = 0 the history of {state}"
        try:
            value = limits.substitute(self.history[state], {**self.values, TIME: sympy.S.Zero})
            limits.check_constants(finite(value))
        except InputError as error:
            raise InputError(f"{where} {error}: give {state} an initial value") from None
        return rounded(value, where)

    @cached_property
    def states(self) -> tuple[sympy.Symbol, ...]:
        """The state symbols, in the order of the equations."""
        return tuple(map(sympy.Symbol, self.equations))

    @cached_property
    def values(self) -> Mapping[sympy.Symbol, sympy.Rational]:
        """The parameter values keyed by symbol, ready for `subs`."""
        return FrozenMapping({sympy.Symbol(name): v for name, v in self.parameters.items()})

    @cached_property
    def rhs(self) -> sympy.ImmutableMatrix:
        """The right-hand sides as a column, with parameters as symbols."""
        return sympy.ImmutableMatrix(list(self.equations.values()))

    def rates(self, free: Iterable[str] = ()) -> sympy.ImmutableMatrix:
        """Return the right-hand sides at the parameter values. Those in `free` stay symbols."""
        kept = {self.parameter(name) for name in free}
        fixed = tuple((p, value) for p, value in self.values.items() if p not in kept)
        return _rates(self.rhs, fixed)

    @cached_property
    def per_capita(self) -> tuple[sympy.Expr | None, ...]:
        """Each state's per-capita rate: the g of x' = x g, or None if no g is finite at x = 0."""
        growth_rates = []
        for rate, state in zip(self.rhs, self.states, strict=True):
            growth = _per_capita(rate, state)
            exists = growth is not None and self._finite_at_0(growth, state)
            growth_rates.append(growth if exists else None)
        return tuple(growth_rates)

    def _finite_at_0(self, expr: sympy.Expr, state: sympy.Symbol) -> bool:
        """Return whether a formula is finite at the parameter values when this state is 0."""
        try:
            finite(limits.substitute(expr, {**self.values, state: sympy.S.Zero}))
        except InputError:
            return False
        return True

    @cached_property
    def delayed_terms(self) -> tuple[DelayedTerm, ...]:
        """The delayed terms of the equations, whatever the values of their lags."""
        return delayed_terms(self.rhs)

    @property
    def is_delayed(self) -> bool:
        """Whether some lag is positive at the parameter values."""
        return any(lag.xreplace(self.values) != 0 for _, _, lag in self.delayed_terms)

    @property
    def is_autonomous(self) -> bool:
        """Whether time appears only inside delayed terms."""
        return not self.without_delay().rhs.has(TIME)

    @cached_property
    def is_rational(self) -> bool:
        """Whether, at the parameter values, each rate is a rational function over the rationals."""
        return all(map(is_rational, self.without_delay().rates()))

    @property
    def is_smooth(self) -> bool:
        """Whether the equations are free of min, max, abs, steps and the jump of atan2."""
        return not self.rhs.has(*NOT_SMOOTH)

    @cached_property
    def kind(self) -> Kind:
        """Whether the model is a "map", is "pulsed" or "seasonal", or else is a "flow"."""
        if self.discrete:
            return "map"
        if self.pulses:
            return "pulsed"
        return "flow" if self.repeats_after is None else "seasonal"

    @cached_property
    def repeats_after(self) -> sympy.Expr | None:
        """The time after which the model's rules repeat: a step, a season, or a pulse's interval.

        It is None for a flow, and for pulses whose interval is no period of the seasons.
        """
        if self.discrete:
            return sympy.S.One
        if self.pulses:
            every = self.pulses[EVERY]
            fits = self.is_autonomous or periods.has_period(self.rhs, every, self.values)
            return every if fits else None
        if self.period is not None or self.is_autonomous or self.delayed_terms:
            return self.period
        return periods.inferred_period(self.rhs, self.values)

    def of_kind(self, method: str, *valid: Kind) -> "Model":
        """Return the model if its kind is valid for a method, and raise an error if not."""
        if set(CONTINUOUS) <= set(valid) and not (self.discrete or self.pulses):
            return self  # there is no need to look for a period
        if self.kind not in valid:
            raise InputError(f"{method} is not available for {_KIND_IN_WORDS[self.kind]}")
        return self

    def parameter(self, name: str) -> sympy.Symbol:
        """Return the symbol of a parameter, or raise an error that lists the known names."""
        name = find_name(name_of(name), self.parameters)
        one_of(name, self.parameters, "parameter")
        return sympy.Symbol(name)

    def symbols(self, names: str) -> Any:
        """Look up the sympy symbols of states and parameters.

        Parameters
        ----------
        names : str
            The names, separated by spaces or commas.

        Returns
        -------
        sympy.Symbol or tuple of sympy.Symbol
            One symbol for one name, and otherwise a tuple.

        Examples
        --------
        >>> import predprey as pp
        >>> x, r = pp.Model({"x": "r*x"}, {"r": 1}).symbols("x r")
        >>> (r * x**2).diff(x)
        2*r*x
        """
        found = tuple(self.expr(name, where="symbols") for name in names.replace(",", " ").split())
        return found[0] if len(found) == 1 else found

    def expr(self, formula: Any, extra: str = "", *, where: str = "the formula") -> sympy.Expr:
        """Read a formula in this model's names.

        Parameters
        ----------
        formula : str, sympy.Expr or number
            A plain formula or one in LaTeX. The symbols of an expression are matched by name.
        extra : str
            Further names that the formula may use, separated by spaces.
        where : str
            What an error message calls the formula.

        Returns
        -------
        sympy.Expr
            The formula, with exact numbers and with the parameters as symbols.

        Examples
        --------
        >>> import predprey as pp
        >>> pp.Model({"x": "r*x"}, {"r": 1}).expr("0.5*r*x^n", extra="n")
        r*x**n/2
        """
        known = [*self.equations, *self.parameters, *extra.split(), TIME.name]
        names = {name: sympy.Symbol(name) for name in known}
        if isinstance(formula, str):
            calls = {state: Function(1, partial(_state_at, state)) for state in self.equations}
            expr = parse(formula, names, FUNCTIONS | calls, where=where)
        elif isinstance(formula, sympy.Expr):
            expr = _in_own_symbols(formula, names, where)
        else:
            return exact(formula, where)
        self._check_supported(expr, where)
        return expr

    def _check_supported(self, expr: sympy.Expr, where: str) -> None:
        """Refuse a delay that is not a constant delay of a state, and the floor of a state."""
        for term, state, lag in delayed_terms(expr):
            if state.name not in self.equations:
                raise InputError(f'{where} has "{term}", but {state} is not a state')
            if lag.has(TIME, *self.states):
                raise InputError(
                    f'{where} has "{term}": a delayed term is written {state}(t - tau) with a '
                    f'constant tau, and a product is written "{state}*(...)"'
                )
        if any(floor.has(*self.states) for floor in expr.atoms(sympy.floor)):
            raise InputError(f"{where} takes floor or mod of a state, which is not supported")

    def set(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """Make a copy with other parameter values.

        Parameters
        ----------
        values : mapping of str to number, optional
            New values, keyed by parameter. Use this for a name such as "lambda".
        **more : number
            New values as keywords.

        Returns
        -------
        Model

        Examples
        --------
        >>> import predprey as pp
        >>> model = pp.Model({"x": "r*x*(1 - x/K)"}, {"r": 1, "K": 5})
        >>> model.set({"r": "1/3"}, K=2).parameters
        {'r': 1/3, 'K': 2}
        """
        changes = {self.parameter(name).name: v for name, v in {**(values or {}), **more}.items()}
        if not changes:
            return self
        model = replace(self, parameters={**self.parameters, **changes})
        return model._with_computed_start() if model.initial_formulas else model

    def _with_computed_start(self) -> "Model":
        """Return a copy with `initial_formulas` evaluated, and no value where one is undefined."""
        initial = dict(self.initial)
        for state, formula in self.initial_formulas.items():
            try:
                initial[state] = rounded(finite(limits.substitute(formula, self.values)), state)
            except InputError as error:
                logger.debug("%s has no initial value, as its formula %s", state, error)
                initial.pop(state, None)
        return replace(self, initial=initial)

    def start(self, values: Point | None = None, /, **more: Any) -> "Model":
        """Make a copy with other initial values.

        Parameters
        ----------
        values : mapping of str to number, or Equilibrium, optional
            New values, keyed by state. An equilibrium's rational coordinates are taken exactly.
        **more : number
            New values as keywords.

        Returns
        -------
        Model

        Examples
        --------
        >>> import predprey as pp
        >>> model = pp.Model({"x": "x*(1 - x/3 - y)", "y": "y*(x - 1)"})
        >>> (coexistence,) = pp.equilibria(model).interior
        >>> model.start(coexistence, x=1.5).initial
        {'x': 3/2, 'y': 2/3}
        """
        exactly = by_state(values, exact=True).items()
        fractions = {x: value for x, value in exactly if isinstance(value, sympy.Rational)}
        changes = _named({**by_state(values), **fractions, **more}, "initial")
        if not changes:
            return self
        formulas = {x: f for x, f in self.initial_formulas.items() if x not in changes}
        return replace(self, initial={**self.initial, **changes}, initial_formulas=formulas)

    def with_signed(self, *states: str) -> "Model":
        """Make a copy in which further states may be negative.

        Parameters
        ----------
        *states : str
            The names of those states.

        Returns
        -------
        Model

        Examples
        --------
        >>> import predprey as pp
        >>> pp.Model({"u": "v", "v": "-u"}).with_signed("u", "v").signed
        ('u', 'v')
        """
        return replace(self, signed=(*self.signed, *states)) if states else self

    def without_delay(self) -> "Model":
        """Replace every x(t - tau) by x, which leaves the equilibria as they are.

        Returns
        -------
        Model
            The ordinary system, without any control problem. A model that has no delayed term is
            returned as it is.

        Examples
        --------
        >>> import predprey as pp
        >>> pp.Model({"x": "x*(1 - x(t - 2))"}).without_delay().equations
        {'x': x*(1 - x)}
        """
        return self._undelayed if self.delayed_terms else self

    @cached_property
    def _undelayed(self) -> "Model":
        now = {term: state for term, state, _ in self.delayed_terms}
        equations = {name: rate.xreplace(now) for name, rate in self.equations.items()}
        return replace(self, equations=equations, control=None)

    def displacement(self) -> "Model":
        """Return the flow x' = f(x) - x, whose equilibria are the fixed points of the map f.

        Nothing else about that flow, and least of all its stability, carries over to the map.
        """
        rates = {x.name: f - x for x, f in zip(self.states, self.rhs, strict=True)}
        return replace(self, equations=rates, discrete=False)

    def ordinary(self, method: str) -> "Model":
        """Return the model as an autonomous ODE, or raise an error that `method` needs one."""
        self.of_kind(method, *CONTINUOUS)
        if self.is_delayed:
            raise InputError(f"{method} cannot handle delays; set them to 0 for the ordinary model")
        if not self.is_autonomous:
            raise InputError(f"{method} needs equations that do not depend on the time t")
        return self.without_delay()

    def jacobian(self, at: Point | None = None) -> sympy.ImmutableMatrix:
        """Compute the Jacobian matrix of a model without delays, with the parameters as symbols.

        Where a term is 0/0 because states vanish, the derivatives are limits through positive
        values.

        Parameters
        ----------
        at : mapping of str to number or formula, or Equilibrium, optional
            The point at which to evaluate it. By default the states stay symbols.

        Returns
        -------
        sympy.ImmutableMatrix
            Row i holds the partial derivatives of the rate of state i.

        Examples
        --------
        >>> import predprey as pp
        >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - 1)"}, {"K": 3})
        >>> model.jacobian({"x": "K", "y": 0}).tolist()
        [[-1, -K], [0, K - 1]]
        """
        if self.delayed_terms:
            raise InputError(
                "a delay model has one Jacobian per delay: use model.without_delay().jacobian() "
                "for zero delay, or characteristic_function(model)"
            )
        point = {
            self.symbols(str(state)): value if isinstance(value, sympy.Expr) else self.expr(value)
            for state, value in by_state(at, exact=True).items()
        }
        return singular.jacobian(list(self.rhs), self.states, point, self.values)

    def to_toml(self) -> str:
        """Write the model as a model file.

        Returns
        -------
        str
            The text of a TOML file that `load` reads as an equal model.

        Examples
        --------
        >>> import predprey as pp
        >>> print(pp.Model({"x": "r*x"}, {"r": 0.5}).to_toml())
        [equations]
        x = "r*x"
        <BLANKLINE>
        [parameters]
        r = 0.5
        <BLANKLINE>
        """
        return writing.toml(self)

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}  # not the caches

    def __repr__(self) -> str:
        mark = "(n+1)" if self.discrete else "'"
        rates = "; ".join(f"{x}{mark} = {display.text(f)}" for x, f in self.equations.items())
        if self.pulses:
            rates += f"; pulses: {display.text(self.pulses)}"
        return f"Model({rates}; {display.text(self.parameters)})"

    def _repr_markdown_(self) -> str:
        return typeset.markdown(self)


def apply_changes(changes: Mapping[str, Any], *models: Model) -> tuple[Model, ...]:
    """Set parameters in several models at once, each in those models that have it.

    Parameters
    ----------
    changes : mapping of str to number
        New values, keyed by parameter. A name that none of the models has is an error.
    *models : Model
        The models.

    Returns
    -------
    tuple of Model
        The changed copies, in the same order.

    Examples
    --------
    >>> import predprey as pp
    >>> growth = pp.Model({"x": "r*x"}, {"r": 1})
    >>> logistic = pp.Model({"x": "r*x*(1 - x/K)"}, {"r": 1, "K": 5})
    >>> [model.parameters for model in pp.apply_changes({"r": 2, "K": 9}, growth, logistic)]
    [{'r': 2}, {'r': 2, 'K': 9}]
    """
    known = dict.fromkeys(name for model in models for name in model.parameters)
    written = _named(changes, "the changes")
    changes = {find_name(name, known): value for name, value in written.items()}
    for name in changes:
        one_of(name, known, "parameter")
    return tuple(
        model.set({name: value for name, value in changes.items() if name in model.parameters})
        for model in models
    )


def delayed_terms(expr: sympy.Basic) -> tuple[DelayedTerm, ...]:
    """Return the delayed terms of a formula, in a fixed order."""
    terms = sorted(expr.atoms(AppliedUndef), key=sympy.default_sort_key)
    return tuple(DelayedTerm(u, sympy.Symbol(u.name), TIME - u.args[0]) for u in terms)


def is_rational(expr: sympy.Expr) -> bool:
    """Return whether a formula is built from symbols and fractions by +, * and whole powers."""
    if expr.is_Pow:
        return bool(expr.exp.is_Integer) and is_rational(expr.base)
    if expr.is_Add or expr.is_Mul:
        return all(map(is_rational, expr.args))
    return bool(expr.is_Symbol or expr.is_Rational)


def _state_at(state: str, time: sympy.Expr) -> sympy.Expr:
    """Return what x(time) means in a formula: x(t) is just x, and any other is a delayed term."""
    return sympy.Symbol(state) if time == TIME else sympy.Function(state)(time)


@lru_cache(maxsize=256)
def _rates(rhs: sympy.ImmutableMatrix, values: tuple[Any, ...]) -> sympy.ImmutableMatrix:
    """Return the right-hand sides with these pairs of parameter and value put in."""
    return sympy.ImmutableMatrix([limits.substitute(rate, dict(values)) for rate in rhs])


@lru_cache(maxsize=1024)
def _per_capita(rate: sympy.Expr, state: sympy.Symbol) -> sympy.Expr | None:
    """Return rate / state if the state is a factor of every term, and otherwise None.

    Nothing is expanded, so the quotient keeps the form in which the rate was written.
    """
    if rate == 0:
        return rate
    if rate.is_Add:
        terms = [_per_capita(term, state) for term in rate.args]
        return None if None in terms else sympy.Add(*terms)
    if rate.is_Mul:
        for i, factor in enumerate(rate.args):
            if (quotient := _per_capita(factor, state)) is not None:
                return sympy.Mul(*rate.args[:i], quotient, *rate.args[i + 1 :])
        return None
    base, exponent = rate.as_base_exp()
    is_multiple = base == state and exponent.is_number and exponent >= 1
    return rate / state if is_multiple else None


def _named(table: Mapping[str, Any] | None, kind: str) -> dict[str, Any]:
    """Check the keys of a table, and return it keyed by plain names. `kind` names it in errors."""
    if not isinstance(table, Mapping | None):
        raise InputError(f"{kind} must be a table of names and values")
    named: dict[str, Any] = {}
    for key, value in (table or {}).items():
        name = name_of(key)
        written = normalise(str(key)).strip()
        if kind == "equations" and not is_name(written):
            kinds.check_left_side(written)
        if not is_name(name):
            raise InputError(f'"{key}" in {kind} is not a name: use letters, digits and _')
        if name == TIME.name:
            raise InputError(f'"t" in {kind} is reserved for time: choose another name')
        if name in named:
            raise InputError(f'"{name}" appears twice in {kind}')
        named[name] = value
    return named


def _numbers(table: Mapping[str, Any], kind: str) -> FrozenMapping[str, sympy.Rational]:
    """Return a table with its values read as exact fractions."""
    return FrozenMapping({name: exact(value, f"{kind} {name}") for name, value in table.items()})


def _in_own_symbols(expr: sympy.Expr, names: Mapping[str, sympy.Symbol], where: str) -> sympy.Expr:
    """Return a caller's sympy expression in the model's own symbols, with its floats made exact.

    Symbols are matched by name, whatever their assumptions.
    """
    changes = {number: exact(float(number), where) for number in expr.atoms(sympy.Float)}
    changes |= {s: parse(s.name, names, where=where) for s in expr.free_symbols - {*names.values()}}
    expr = expr.xreplace(changes)
    return expr.replace(sympy.Abs, FUNCTIONS["abs"].build) if expr.has(sympy.Abs) else expr

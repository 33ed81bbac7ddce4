"""The necessary conditions of Pontryagin's maximum principle, derived symbolically.

For the states x' = f, the Hamiltonian is H = running + lambda . f. Along an optimal path

    lambda' = -dH/dx,   lambda(T) = d terminal/dx,

and at each time the control optimises H within its bounds. A delayed state x(t - tau) adds the
advanced term -dH/dx(t - tau), taken at the time t + tau, to lambda' for as long as t + tau <= T.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from predprey import display
from predprey.control.statement import formulas, history, restated, statement
from predprey.errors import InputError
from predprey.model.control import ControlProblem
from predprey.model.formulas.expression import TIME, is_name
from predprey.model.model import CONTINUOUS, Model, delayed_terms


@dataclass(frozen=True)
class Pontryagin(display.Tabular):
    """The conditions for H = running + adjoints . rates, which the control must optimise.

    Attributes
    ----------
    goal : {"maximise", "minimise"}
        What the control does to the objective, and so to H.
    hamiltonian : sympy.Expr
        H, in present value.
    adjoints, equations, transversality : mapping
        For each state: its adjoint's symbol, that adjoint's rate, and its value at the final time.
    gradient : mapping
        For each free control, dH/du. It is the switching function of a control in `linear`.
    stationary, law : mapping
        For each control for which there is a closed form: the root of dH/du, and the best control.
    linear : tuple of str
        The controls in which H is linear.
    notes : tuple of str
        What the conditions assume, and what was not found.
    """

    goal: str
    hamiltonian: sympy.Expr
    adjoints: Mapping[str, sympy.Symbol]
    equations: Mapping[str, sympy.Expr]
    transversality: Mapping[str, sympy.Expr]
    gradient: Mapping[str, sympy.Expr]
    stationary: Mapping[str, sympy.Expr]
    law: Mapping[str, sympy.Expr]
    linear: tuple[str, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the conditions as JSON data, with formulas as text."""
        return display.data(vars(self))

    def table(self) -> display.Table:
        """Return a table with one row for each condition."""
        rows: list[list[Any]] = [
            [f"Hamiltonian, to {self.goal}", sympy.Symbol("H"), self.hamiltonian]
        ]
        for x, adjoint in self.adjoints.items():
            rows.append(["adjoint equation", sympy.Derivative(adjoint, TIME), self.equations[x]])
        for x, adjoint in self.adjoints.items():
            rows.append(["at the final time", adjoint, self.transversality[x]])
        for u, gradient in self.gradient.items():
            kind = "switching function" if u in self.linear else "zero between the bounds"
            rows.append([kind, sympy.Derivative(sympy.Symbol("H"), sympy.Symbol(u)), gradient])
        rows += [["control law", sympy.Symbol(u), law] for u, law in self.law.items()]
        return display.Table(["condition", "quantity", "formula"], rows, self.notes)


def pontryagin(
    model: Model, adjoints: str | None = None, *, bounds: Mapping[str, Any] | None = None
) -> Pontryagin:
    """Derive the Hamiltonian, adjoint equations, transversality conditions and control laws.

    Parameters
    ----------
    model : Model
        A model with a [control] table. A delayed state adds an advanced term to its adjoint
        equation, and may not appear in the terminal objective.
    adjoints : str, optional
        The names of the adjoint variables, as in "R1 R2". By default that of x is lambda_x.
    bounds : mapping, optional
        The range (low, high) of any control, in place of the table's. One number fixes a control.

    Returns
    -------
    Pontryagin
        The `hamiltonian`; the adjoint `equations` and `transversality` conditions, by state; and
        the `gradient` dH/du and the control `law`, by control. All are sympy formulas.

    Examples
    --------
    >>> import predprey as pp
    >>> table = {"bounds": {"u": [-2, 2]}, "horizon": 1, "goal": "minimise", "running": "x^2 + u^2"}
    >>> conditions = pp.pontryagin(pp.Model({"x": "u"}, {"u": 0}, {"x": 1}, table), adjoints="p")
    >>> conditions.hamiltonian
    p*u + u**2 + x**2
    >>> conditions.equations["x"], conditions.stationary["u"]
    (-2*x, -p/2)
    """
    model.of_kind("Pontryagin's principle", *CONTINUOUS)
    control = statement(restated(model, bounds))
    if delayed := delayed_terms(control.terminal):
        raise InputError(
            f"pontryagin cannot handle {delayed[0].term} in the terminal objective, "
            "which makes an adjoint jump; optimal_control can"
        )
    symbols = dict(zip(model.equations, _adjoints(model, adjoints), strict=True))
    free = [sympy.Symbol(u) for u in control.free]
    fixed = {sympy.Symbol(u): low for u, (low, high) in control.bounds.items() if low == high}
    *rates, running, terminal = formulas(model.rhs, control).xreplace(fixed)
    h = running + sum(a * rate for a, rate in zip(symbols.values(), rates, strict=True))
    varying = [*model.states, *symbols.values(), *free]  # the symbols that are functions of time

    gradient = {u.name: h.diff(u) for u in free}
    linear = tuple(u.name for u in free if not gradient[u.name].has(u))
    roots = {u.name: _only_root(gradient[u.name], u) for u in free if u.name not in linear}
    stationary = {u: root for u, root in roots.items() if root is not None}
    law = {}
    notes = []
    for u in control.free:
        low, high = control.bounds[u]
        if u in linear:
            law[u] = _bang_bang_law(u, gradient[u], control)
            notes.append(f"H is linear in {u}: the control is bang-bang or singular.")
        elif u in stationary:
            law[u] = sympy.Min(high, sympy.Max(low, stationary[u], evaluate=False), evaluate=False)
            notes += _curvature_note(model, h, u, control.goal, varying)
        else:
            notes.append(f"No single closed form was found for the stationary point in {u}.")
    notes += _history_notes(model, h)
    if control.nonnegative or delayed_terms(h):
        notes.append("These conditions hold while no constraint on a state is active.")

    equations = {
        x.name: -h.diff(x) - _advanced_term(h, x, varying, control.horizon) for x in model.states
    }
    return Pontryagin(
        goal=control.goal,
        hamiltonian=h,
        adjoints=symbols,
        equations=equations,
        transversality={x.name: terminal.diff(x) for x in model.states},
        gradient=gradient,
        stationary=stationary,
        law=law,
        linear=linear,
        notes=tuple(notes),
    )


def _bang_bang_law(u: str, switching: sympy.Expr, control: ControlProblem) -> sympy.Expr:
    """Return the law for a control in which H is linear: a bound, chosen by the sign of dH/du."""
    low, high = control.bounds[u]
    if_positive, if_negative = (high, low) if control.goal == "maximise" else (low, high)
    singular = sympy.Symbol(f"{u}_singular")
    return sympy.Piecewise(
        (if_positive, switching > 0), (if_negative, switching < 0), (singular, True)
    )


def _history_notes(model: Model, h: sympy.Expr) -> list[str]:
    """Return a note for each state that is delayed in H and has a history."""
    past = history(model)
    names = dict.fromkeys(x.name for _, x, _ in delayed_terms(h) if x.name in past)
    return [f"Before t = 0, {name} is its history, {display.text(past[name])}." for name in names]


def _adjoints(model: Model, names: str | None) -> list[sympy.Symbol]:
    """Return a symbol for each state's adjoint, with a name that the model does not use."""
    taken = {*model.equations, *model.parameters, TIME.name}
    chosen = [f"lambda_{x}" for x in model.equations]
    while taken.intersection(chosen):
        chosen = [f"{name}_0" for name in chosen]
    if names is not None:
        chosen = str(names).replace(",", " ").split()
    fresh = {name for name in chosen if is_name(name)} - taken
    if len(chosen) != len(model.states) or len(fresh) != len(chosen):
        raise InputError(
            f"adjoints needs {len(model.states)} different names that the model does not use"
        )
    return [sympy.Symbol(name) for name in chosen]


def _advanced_term(h: sympy.Expr, x: sympy.Symbol, varying: list[Any], horizon: Any) -> sympy.Expr:
    """Return the effect of x now on H one delay later, while that is within the horizon."""
    total = sympy.S.Zero
    for term, state, lag in delayed_terms(h):
        if state == x:
            later = {s: sympy.Function(s.name)(TIME + lag) for s in varying}
            effect = h.diff(term).xreplace({**later, TIME: TIME + lag, term: x})
            total += sympy.Piecewise((effect, horizon - lag >= TIME), (0, True))
    return total


def _only_root(gradient: sympy.Expr, u: sympy.Symbol) -> sympy.Expr | None:
    """Return the root in u of a gradient a + b g(u), or None if there may not be exactly one.

    Here g is u itself, a power of a linear function of u, or an exponential of one.
    """
    nonlinear = [part for part in gradient.atoms(sympy.Pow, sympy.exp) if part.has(u)]
    if len(nonlinear) > 1:
        return None
    g = nonlinear[0] if nonlinear else u

    # First solve a + b g = 0 for g.
    stand_in = sympy.Dummy()
    reduced = gradient.xreplace({g: stand_in})
    b = reduced.diff(stand_in)
    if reduced.has(u) or b.has(stand_in) or b == 0:
        return None
    value = -reduced.xreplace({stand_in: sympy.S.Zero}) / b
    if g == u:
        return value
    if value == 0:
        return None

    # Then undo the exponential or the power, which leaves the equation inner(u) = target.
    base, exponent = g.as_base_exp()
    if exponent.has(u):
        inner, target = exponent, sympy.log(value) / sympy.log(base)
    elif exponent.is_even:  # there is a second root, of the other sign
        return None
    else:
        inner, target = base, value ** (1 / exponent)
    if target.has(u) or inner.diff(u).has(u):
        return None
    return (target - inner.xreplace({u: sympy.S.Zero})) / inner.diff(u)


def _curvature_note(model: Model, h: Any, name: str, goal: str, varying: list[Any]) -> list[str]:
    """Return a warning, unless H is known to curve so that the clipped root is its optimum."""
    u = sympy.Symbol(name)
    values = {**model.values, **{s: sympy.Dummy(real=True) for s in [*varying, TIME]}}
    curvature = (h.diff(u, 2) * (-1 if goal == "maximise" else 1)).xreplace(values)
    if curvature.is_positive:
        return []
    shape = "concave" if goal == "maximise" else "convex"
    return [f"The law for {u} holds only where its root is real and H is {shape} in {u}."]

"""Type a model's equations into a script, and derive its Jacobian and rates of change there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from predprey import display
from predprey.model.formulas.expression import TIME
from predprey.model.model import Model
from predprey.scripts.sheet import Assumption, Sheet

Values = Mapping[sympy.Symbol, sympy.Expr]


@dataclass(frozen=True)
class Equations:
    """A model as it stands in a script.

    `rates` is the script's variable for the column of right-hand sides. A delayed state is one more
    symbol there, and `past` gives the state and the lag of each. For a map f, they are f(x) - x.
    """

    sheet: Sheet
    states: tuple[sympy.Symbol, ...]
    rates: sympy.Symbol
    past: Mapping[sympy.Symbol, tuple[sympy.Symbol, sympy.Expr]]

    def rate(self, state: sympy.Symbol) -> sympy.Symbol:
        """Return the variable for one state's right-hand side, which is printed as `rates[0]`."""
        i = self.states.index(state)
        code, value = f"{self.sheet.code(self.rates)}[{i}]", self.sheet.value(self.rates)[i]
        return self.sheet.alias(code, value, f"{state}'")

    def without_delay(self) -> "Equations":
        """Return the equations with every lag set to 0, which have the same equilibria."""
        if not self.past:
            return self
        sheet, present = self.sheet, {z: x for z, (x, _) in self.past.items()}
        if (self.rates, "undelayed") not in sheet.memo:
            code = f"{sheet.code(self.rates)}.subs({sheet.code(present)})"
            value = sheet.value(self.rates).xreplace(present)
            sheet.memo[self.rates, "undelayed"] = sheet.define("undelayed", code, value)
        return Equations(sheet, self.states, sheet.memo[self.rates, "undelayed"], {})

    def jacobian(self) -> sympy.Symbol:
        """Return the variable for the Jacobian matrix in the present states."""
        sheet = self.sheet
        if (self.rates, "jacobian") not in sheet.memo:
            code = f"{sheet.code(self.rates)}.jacobian({sheet.code(list(self.states))})"
            value = sheet.value(self.rates).jacobian(self.states)
            sheet.memo[self.rates, "jacobian"] = sheet.define("jacobian", code, value)
        return sheet.memo[self.rates, "jacobian"]

    def derivative(self, function: Any, name: str = "dV/dt") -> sympy.Symbol:
        """Return the variable for the rate of change of a function along solutions."""
        sheet = self.sheet
        if (self.rates, function) not in sheet.memo:
            written, value = sheet.code(function), sheet.value(function)
            gradient = f"Matrix([{written}]).jacobian({sheet.code(list(self.states))})"
            code = f"{gradient}.dot({sheet.code(self.rates)})"
            pairs = zip(self.states, sheet.value(self.rates), strict=True)
            change = sympy.Add(*(value.diff(x) * rate for x, rate in pairs))
            if value.has(TIME):
                code += f" + diff({written}, {sheet.code(TIME)})"
                change += value.diff(TIME)
            sheet.memo[self.rates, function] = sheet.define(name, code, change)
        return sheet.memo[self.rates, function]


def equations(
    sheet: Sheet,
    model: Model,
    fixed: Values | None = None,
    signs: Mapping[sympy.Symbol, Assumption] | None = None,
) -> Equations:
    """Type a model into a new section of a script, unless the present section has it already.

    The `fixed` parameters get their values. The other parameters are positive, but for those in
    `signs`, and so are the states that are not signed.

    A method is often handed a model in which some values have been put in. It gets the section's
    equations all the same, provided that these have the same rates at the section's values.
    """
    fixed = dict(fixed or {})
    present = sheet.memo.get(Equations)
    has_same_signs = all(sheet.assumption(p) == sign for p, sign in (signs or {}).items())
    if present is not None and has_same_signs and _has_same_rates(present, model, fixed):
        return present
    sheet.new_section(fixed)
    past, symbols = {}, {}
    for term, x, lag in model.delayed_terms:
        symbols[term] = x if lag.xreplace(fixed) == 0 else sympy.Symbol(display.text(term))
        if symbols[term] != x:
            past[symbols[term]] = (x, lag)
    inputs = {x: x for x in model.states} | {z: x for z, (x, _) in past.items()}
    for z, x in inputs.items():
        sheet.declare(z, "real" if x.name in model.signed else "positive")
    for p in model.values:
        sheet.declare(p, (signs or {}).get(p, "positive"))
    note = "the model: " + ", ".join(f"{sheet.code(x)}'" for x in model.states)
    note += "".join(f"; {sheet.code(z)} is {z.name}" for z in past)
    if model.discrete:
        step = sheet.let("next_step", model.rhs, "the map")
        change = f"{sheet.code(step)} - Matrix({sheet.code(list(model.states))})"
        rates = sheet.define("rates", change, model.displacement().rhs, "0 at a fixed point")
    else:
        rates = sheet.let("rates", model.rhs.xreplace(symbols), note)
    sheet.memo[Equations] = typed = Equations(sheet, model.states, rates, past)
    return typed


def _has_same_rates(typed: Equations, model: Model, fixed: Values) -> bool:
    """Return whether a model at some values has the rates that stand in the script."""
    if typed.states != model.states:
        return False
    sheet, model = typed.sheet, model.displacement() if model.discrete else model
    known = {(x, sheet.value(lag)): z for z, (x, lag) in typed.past.items()}
    known |= {(x, sympy.S.Zero): x for x in model.states}
    symbols = {u: known.get((x, lag.xreplace(fixed)), u) for u, x, lag in model.delayed_terms}
    gaps = model.rhs.xreplace(symbols).xreplace(fixed) - sheet.value(typed.rates)
    return all(
        gap == 0 or sympy.expand(sympy.together(gap).as_numer_denom()[0]) == 0 for gap in gaps
    )

"""Read an XPPAUT .ode file as XPPAUT does, and refuse what it would surely misunderstand.

`xpp_statements` sorts the lines into declarations. Here their formulas are read, and the file's
functions, fixed variables and derived parameters are written out into the equations.
"""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import sympy

from predprey import display
from predprey.errors import InputError, suggest
from predprey.model.files.definitions import Expansions, delayed, with_negative_starts
from predprey.model.files.xpp_statements import NAME, Declarations, Formula, Start
from predprey.model.formulas import limits
from predprey.model.formulas.excerpts import excerpt
from predprey.model.formulas.expression import NUMBER, TIME, TOKEN, PlacedError, finite, parse
from predprey.model.formulas.functions import COMPARISONS, FUNCTIONS, ZERO, Function
from predprey.model.formulas.numbers import exact, rounded
from predprey.model.model import Model, delayed_terms

_NO_COUNTERPART = r"\b(bessel[ijy]|lgamma) ?\("  # XPPAUT's functions that our formulas lack


def read(text: str) -> Model:
    """Return the model in the text of an .ode file."""
    file = Declarations(text)
    if not file.rates:
        raise InputError(
            " ".join(["there is no differential equation, such as x'=r*x.", *file.notes])
        )
    return with_negative_starts(_Meanings(file).model())


def _leading_number(formula: Formula) -> sympy.Rational:
    """Return the number that a formula starts with, or 0: XPPAUT's initial value for it."""
    found = re.match(f"[-+]?{NUMBER}", formula.text)
    return exact(found[0], f"the initial value in line {formula.line}") if found else ZERO


class _Meanings(Mapping[str, sympy.Expr]):
    """The meaning of each name of a file, in states and parameters alone."""

    def __init__(self, file: Declarations) -> None:
        self.file = file
        self.expansions = Expansions()
        self.states = list(map(sympy.Symbol, file.rates))
        self.numbers = {sympy.Symbol(name): value for name, value in file.parameters.items()}
        self.definitions = file.derived | file.fixed
        starts = [(self.state(start), start) for start in file.starts]
        self.starts = {x: start.formula for x, start in starts}  # the last of several counts
        self.pasts = {x: start.formula for x, start in starts if start.sets_history}
        self.initial = dict.fromkeys(file.rates, ZERO)
        self.initial |= {x: _leading_number(formula) for x, formula in self.starts.items()}
        self.functions = FUNCTIONS | {
            "flr": FUNCTIONS["floor"],
            "mod": Function(2, self.mod),
            "delay": Function(2, partial(delayed, states=self.states)),
            **{
                name: Function(len(formula.arguments), partial(self.call, name))
                for name, formula in file.functions.items()
            },
        }

    def state(self, start: Start) -> str:
        """Return the state that an initial value is for, as its equation spells it."""
        name = self.file.spelling.get(start.name.lower(), start.name)
        if name not in self.file.rates:
            hint = suggest(name, self.file.rates)
            raise InputError(f'"{name}" is not a state. {hint} (line {start.formula.line})')
        return name

    def __getitem__(self, name: str) -> sympy.Expr:
        if name in self.file.fixed:
            return self.expansions.get(name, partial(self.read, name, self.file.fixed[name]))
        if name in self.file.derived:
            return self.expansions.get(name, partial(self.derive, name))
        if name in self.file.rates or name in self.file.parameters or name == TIME.name:
            return sympy.Symbol(name)
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter([*self.file.rates, *self.file.parameters, *self.definitions])

    def __len__(self) -> int:
        return len(list(iter(self)))

    def call(self, name: str, *values: sympy.Expr) -> sympy.Expr:
        """Return a function of the file, written out at these arguments."""
        expand = partial(self.read, name, self.file.functions[name], *values)
        return self.expansions.get(name, expand, *values)

    def mod(self, u: sympy.Expr, modulus: sympy.Expr) -> sympy.Expr:
        """Return XPPAUT's mod: the remainder as in C, with the modulus added if that is negative.

        For a positive modulus this is the usual mod.
        """
        mod, absolute, sign = (FUNCTIONS[name].build for name in ("mod", "abs", "sign"))
        if limits.substitute(modulus, self.numbers).is_positive:
            return mod(u, modulus)
        remainder = mod(absolute(u), absolute(modulus))
        negative = COMPARISONS["<"](u, ZERO) * COMPARISONS[">"](remainder, ZERO)
        return sign(u) * remainder + modulus * negative

    def read(self, where: str, formula: Formula, *values: sympy.Expr) -> sympy.Expr:
        """Return a formula in states and parameters alone. `values` are a function's arguments."""
        local = dict(zip(formula.arguments, values, strict=True))

        def spelled(token: re.Match[str]) -> str:
            word = token[0].lower()
            return word if word in local else self.file.spelling.get(word, word)

        # if(a)then(b)else(c) becomes if(a,b,c).
        text = re.sub(r"\) ?(then|else) ?\(", ",", TOKEN.sub(spelled, formula.text))
        names: Any = ChainMap(local, self)  # type: ignore[arg-type]
        where = f"the formula for {where}"
        try:
            self.check_calls(text, where, local)
            return parse(text, names, self.functions, where=where, xpp=True)
        except PlacedError:
            raise
        except InputError as error:
            raise PlacedError(f"{error} (line {formula.line})") from None

    def check_calls(self, text: str, where: str, local: Mapping[str, Any]) -> None:
        """Refuse a delay of anything that varies but a lone state, and functions that we lack."""
        for found in re.finditer(rf"\bdelay ?\( ?{NAME} ?(.?)", text):
            name = found[1]
            is_lone_state = name in self.file.rates and found[2] == ","
            varies = name in self.file.rates or name in self.file.fixed or name == TIME.name
            if varies and name not in local and not is_lone_state:
                raise InputError(
                    f"{where} delays something other than a state, of which XPPAUT keeps no past: "
                    "write the formula out, with delay(x,tau) for each state x"
                )
        if (call := re.search(_NO_COUNTERPART, text)) and call[1] not in self.functions:
            raise InputError(f'{where} uses "{call[1]}", which is not supported')

    def uses(self, formula: Formula) -> list[str]:
        """Return the fixed variables and derived parameters that a formula uses, even in calls."""
        found = []
        waiting = [formula]
        seen = set()
        while waiting:
            part = waiting.pop()
            for word in re.findall(rf"\b{NAME}", part.text.lower()):
                name = "" if word in part.arguments else self.file.spelling.get(word, "")
                if name in self.definitions:
                    found.append(name)
                elif name in self.file.functions and name not in seen:
                    seen.add(name)
                    waiting.append(self.file.functions[name])
        return found

    def read_before_run(self, where: str, formula: Formula) -> sympy.Expr:
        """Read a formula that XPPAUT evaluates while every fixed variable is still 0."""
        for name in self.uses(formula):
            if name in self.file.fixed:
                raise PlacedError(
                    f'XPPAUT computes {where} before "{name}", which is then still 0: '
                    f"write !{name}=... if that is a constant (line {formula.line})"
                )
        return self.read(where, formula)

    def derive(self, name: str) -> sympy.Expr:
        """Return a derived parameter, !name=..., which is computed once at the initial values."""
        formula = self.file.derived[name]
        expr = self.read_before_run(name, formula)
        if delayed_terms(expr):
            raise PlacedError(f"!{name} is computed once, and has a delay (line {formula.line})")
        if not expr.has(TIME, *self.states):
            return expr
        self.file.warn(
            f"!{name} is computed once, at the file's own start: drop the ! to let it vary",
            formula.line,
        )
        return self.at(expr, {x: self.initial[x.name] for x in self.states}, name, formula)

    def at(self, expr: sympy.Expr, values: Mapping[Any, Any], where: str, formula: Formula) -> Any:
        """Return a formula at time 0 and at these values."""
        try:
            return finite(limits.substitute(expr, {TIME: ZERO, **values}))
        except InputError as error:
            raise PlacedError(f"at t = 0, {where} {error} (line {formula.line})") from None

    def past(self, state: str) -> sympy.Expr:
        """Return the history x(0)=..., after checking that XPPAUT starts where its author meant."""
        formula, where = self.pasts[state], f"{state}(0)"
        expr = self.read_before_run(where, formula)
        if expr.has(*self.states) or delayed_terms(expr):
            raise InputError(f"{where} may use only t and the parameters (line {formula.line})")
        if self.starts[state] is formula:
            meant = rounded(self.at(expr, self.numbers, where, formula), where)
            if meant != self.initial[state]:
                raise InputError(
                    f"XPPAUT reads only a leading number of {where}={excerpt(formula.text)}, and "
                    f"would start at {display.text(self.initial[state])}: add the line "
                    f"init {state}={float(meant):.15g} after it (line {formula.line})"
                )
        return expr

    def history(self, rates: Mapping[str, sympy.Expr]) -> dict[str, sympy.Expr]:
        """Return the history of each delayed state, where it differs from the initial value.

        A state that is set by `init` alone has the history 0.
        """
        pasts = {state: self.past(state) for state in self.pasts}
        lagged = {term.state.name for rate in rates.values() for term in delayed_terms(rate)}
        history = {x: pasts.get(x, ZERO) for x in rates if x in lagged}
        history = {x: past for x, past in history.items() if past != self.initial[x]}
        for x in history:
            if x not in pasts:
                self.file.warn(
                    f"as in XPPAUT, init leaves {x} at 0 before t = 0: to hold it at its initial "
                    f"value write {x}(0)={self.starts[x].text}",
                    self.starts[x].line,
                )
        return history

    def check_order(self) -> None:
        """Warn of a definition that uses one below it, as XPPAUT evaluates them from the top."""
        for table in (self.file.derived, self.file.fixed):
            for name, formula in table.items():
                # Expanded in the file's order, a long chain of definitions needs no deep recursion.
                _ = self[name]
                later = [
                    u for u in self.uses(formula) if u in table and table[u].line > formula.line
                ]
                if later:
                    self.file.warn(
                        f'"{name}" uses "{later[0]}", which is defined below it. That is read as '
                        "meant, but XPPAUT may use an old value: swap the lines",
                        formula.line,
                    )

    def model(self) -> Model:
        """Return the model that the file declares."""
        self.check_order()
        rates = {name: self.read(f"{name}'", formula) for name, formula in self.file.rates.items()}
        history = self.history(rates)
        model = Model(
            rates,
            self.file.parameters,
            self.initial,
            history=history,
            notes=self.file.notes,
            discrete=self.file.discrete,
        )
        history_varies = any(past.has(TIME) for past in history.values())
        if self.file.shifted and (history_varies or not model.is_autonomous):
            raise InputError(
                "a start time t0 other than 0 is not supported: shift t in the formulas"
            )
        return model

"""Type a flow into a script, and write the checks of a proof about it there.

`WrittenFlow.check` and `WrittenFlow.regular` write what `Flow.check` and `Flow.regular` decide.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import sympy

from predprey import display
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.regularity import lipschitz_conditions
from predprey.exact.deciding.floats import exact_numbers
from predprey.exact.deciding.statements import listed
from predprey.exact.signs.showing import show_equal, show_implies
from predprey.model.script import Equations, equations
from predprey.scripts.sheet import Assumption, Sheet

_ASSUMPTIONS: dict[str, Assumption] = {">=": "nonnegative", "<": "negative", "<=": "nonpositive"}


@dataclass(frozen=True)
class WrittenFlow:
    """A flow as it stands in a script. Formulas may use the flow's symbols and the variables."""

    sheet: Sheet
    flow: Flow
    equations: Equations

    @staticmethod
    def of(sheet: Sheet, flow: Flow) -> "WrittenFlow":
        """Type the flow's model with its values and signs, unless the script has it already."""
        signs = {r.lhs: _ASSUMPTIONS[r.rel_op] for r in flow.special if r.rel_op in _ASSUMPTIONS}
        return WrittenFlow(sheet, flow, equations(sheet, flow.model, flow.fixed, signs))

    @property
    def premises(self) -> list[Any]:
        """What is assumed about the parameters, as a claim's script has derived it."""
        return [self.sheet.as_derived(relation) for relation in self.flow.premises]

    def rate(self, x: sympy.Symbol) -> sympy.Symbol:
        """Return the variable for the right-hand side of a state."""
        return self.equations.rate(x)

    def derivative(self, function: Any, name: str = "dV/dt") -> sympy.Symbol:
        """Return the variable for the rate of change of a function along solutions."""
        return self.equations.derivative(function, name)

    def renamed(self, formula: Any) -> Any:
        """Return a formula with the script's symbols for the flow's delayed states.

        They differ if the flow's model has a lag's value put in: x(t - 1) for x(t - tau).
        """
        known = {(x, self.sheet.value(lag)): z for z, (x, lag) in self.equations.past.items()}
        names = {z: known[key] for z, key in self.flow.past.items() if known.get(key, z) != z}
        return formula.xreplace(names) if names and isinstance(formula, sympy.Basic) else formula

    def is_first(self, *step: Any) -> bool:
        """Return whether a step, named by any keys, is now met for the first time."""
        key = ("step", self.equations.rates, self.flow.region, *step)
        is_new = key not in self.sheet.memo
        self.sheet.memo[key] = True
        return is_new

    def with_signs(self, formula: Any, closed: Iterable[sympy.Symbol] = ()) -> Any:
        """Return a formula's value as the script's sympy has it, which knows each symbol's sign."""
        value = self.sheet.value(formula)
        signs = {s: self.sheet.assumption(s) for s in value.free_symbols}
        signs |= dict.fromkeys(closed, "nonnegative")
        return value.xreplace({s: sympy.Dummy(**{sign: True}) for s, sign in signs.items()})

    def at(self, variable: Any, values: Any, name: str = "") -> sympy.Symbol:
        """Return the variable for `variable.subs(values)`. With a `name` it gets a line of its own.

        `values` is a dict, or a variable for one. No value may contain one of the keys.
        """
        sheet = self.sheet
        if isinstance(values, dict):
            values = {self.renamed(z): self.renamed(value) for z, value in values.items()}
        written = sheet.code(variable) if variable.is_symbol else f"({sheet.code(variable)})"
        code = f"{written}.subs({sheet.code(values)})"
        value = sheet.value(variable).xreplace(sheet.value(values))
        return (
            sheet.define(name, code, value)
            if name
            else sheet.alias(code, value, display.text(variable))
        )

    def smaller(
        self, states: Sequence[sympy.Symbol], values: Any = None
    ) -> AbstractContextManager[None]:
        """Derive the equations of some states, with `values` put in, for a proof about those.

        Within the block they are the script's model. The proof must not type in another.
        """
        sheet, whole = self.sheet, self.equations
        rows = [whole.states.index(x) for x in states]
        code = f"{sheet.code(whole.rates)}[{rows}, :]"
        part = sheet.alias(code, sheet.value(whole.rates)[rows, :])
        part = self.at(part, values) if values else part
        note = "the equations of " + ", ".join(map(sheet.code, states))
        return self.derived(
            states, sheet.define("smaller", sheet.code(part), sheet.value(part), note)
        )

    @contextmanager
    def derived(self, states: Sequence[sympy.Symbol], rates: sympy.Symbol) -> Iterator[None]:
        """Let a variable for some derived rates be the script's model, within the block."""
        sheet, whole, memo = self.sheet, self.equations, self.sheet.memo
        past = {z: key for z, key in whole.past.items() if key[0] in states}
        memo[Equations] = Equations(sheet, tuple(states), rates, past)
        yield
        memo[Equations] = whole
        if sheet.memo is not memo:
            sheet.unchecked("the last equations above follow from the model")

    def check(
        self, claim: Any, note: str = "", where: Any = (), closed: Iterable[sympy.Symbol] = ()
    ) -> None:
        """Write that a claim is true at every positive state that satisfies `where`.

        The arguments are those of `Flow.check`, and `note` says what the step means. The flow's
        conditions and region are assumed.
        """
        given = [*self.premises, *map(self.renamed, [*self.flow.region, *listed(where)])]
        given = [relation for relation in given if relation not in (True, sympy.true)]
        nonnegative = [self.renamed(z) for z in closed if z not in self.flow.signed]
        for relation in listed(claim):
            if relation not in (True, sympy.true):
                show_implies(
                    self.sheet, given, self.renamed(relation), note, nonnegative=nonnegative
                )
                note = ""

    def equal(self, left: Any, right: Any, note: str = "", where: Any = ()) -> None:
        """Write that two formulas are equal, under the flow's conditions and `where`."""
        given = [r for r in [*self.premises, *listed(where)] if isinstance(r, sympy.Rel)]
        show_equal(self.sheet, self.renamed(left), self.renamed(right), given, note)

    def witness(self, values: Mapping[str, Any], *formulas: Any) -> Point:
        """Return a witness for the symbols of the flow and of some formulas. The default is 1."""
        flow = self.flow
        more = sympy.Tuple(*flow.premises, *map(self.sheet.value, formulas)).free_symbols
        more -= set(map(self.renamed, flow.inputs))
        symbols = dict.fromkeys([*flow.inputs, *flow.model.values, *sympy.ordered(more)])
        return {
            self.renamed(s): exact_numbers(sympy.S(values.get(s.name, 1)))
            for s in symbols
            if s not in flow.fixed and self.sheet.value(s) == s
        }

    def at_witness(self, values: Mapping[str, Any], relations: Sequence[Any]) -> None:
        """Write that a witness meets the flow's conditions and some more relations."""
        sheet, point = self.sheet, self.witness(values, *(r.lhs - r.rhs for r in relations))
        if sympy.Tuple(*point.values()).has(sympy.CRootOf):
            sheet.unchecked(f"the witness is {display.text(values)}")
            return
        witness = sheet.code(sheet.let("witness", point))
        for each in [*self.premises, *map(self.renamed, relations)]:
            if isinstance(each, sympy.Rel):
                gap, sign = each.lhs - each.rhs, each.rel_op
                if gap in point and sign == ">":  # that a parameter is positive is plain to see
                    continue
                code = sheet.code(gap) if gap.is_Symbol else f"({sheet.code(gap)})"
                code += f".subs({witness})"
                is_rational = sheet.value(gap).xreplace(point).is_Rational
                sheet.check(f"{code if is_rational else f'simplify({code})'} {sign} 0")
            elif each not in (True, sympy.true):
                sheet.check(f"S({sheet.code(each)}).subs({witness})")
        sheet.show("The witness is", {s.name: value for s, value in point.items()})

    def regular(
        self, variable: Any = None, closed: Iterable[sympy.Symbol] = (), lipschitz: bool = True
    ) -> None:
        """Write that a variable, by default the rates, is locally Lipschitz, or only continuous.

        The domain is the orthant with its `closed` faces. The variable may be a matrix.
        """
        sheet = self.sheet
        variable = self.equations.rates if variable is None else variable
        closed = [self.renamed(z) for z in closed if z not in self.flow.signed]
        done = sheet.memo.setdefault(
            ("regular", sheet.code(variable), self.flow.region, lipschitz), []
        )
        if any(set(closed) <= earlier for earlier in done):
            return
        done.append(set(closed))
        value = sheet.value(variable)
        closed = [z for z in closed if value.has(z)]
        if self._has_positive_bases(value, closed, lipschitz):
            self._check_bases(variable, closed, lipschitz)
            return
        inputs = {*map(self.renamed, self.flow.inputs), *closed}
        formulas = list(value) if isinstance(value, sympy.MatrixBase) else [value]
        needs = [need for f in formulas for need in lipschitz_conditions(f, inputs, lipschitz)]
        if False in needs:
            sheet.unchecked("the functions are locally Lipschitz")
            return
        note = f"{sheet.code(variable)}: no denominator is 0, and roots and logarithms are defined"
        self.check(list(dict.fromkeys(needs)), note, closed=closed)

    def _has_positive_bases(self, value: Any, closed: list[sympy.Symbol], lipschitz: bool) -> bool:
        """Return whether sympy sees at once that no denominator or root is singular."""
        value = self.with_signs(value, closed)
        functions = value.atoms(sympy.Function, sympy.Integral, sympy.Min, sympy.Max)
        if not all(isinstance(f, sympy.exp | sympy.Min | sympy.Max) for f in functions):
            return False
        powers = [p for p in value.atoms(sympy.Pow) if not (p.exp.is_Integer and p.exp > 0)]
        may_be_zero = [p for p in powers if (p.exp - 1 if lipschitz else p.exp).is_positive]
        return all(
            p.base.is_nonnegative if p in may_be_zero else p.base.is_positive for p in powers
        )

    def _check_bases(self, variable: Any, closed: list[sympy.Symbol], lipschitz: bool) -> None:
        """Write the assertion that `_has_positive_bases` has tried."""
        sheet = self.sheet
        code, value = sheet.code(variable), sheet.value(variable)
        inputs = [z for z in map(self.renamed, self.flow.inputs) if value.has(z)]
        is_matrix = isinstance(value, sympy.MatrixBase)
        if inputs and all(f.is_polynomial(*inputs) for f in (value if is_matrix else [value])):
            test = f"is_polynomial({', '.join(map(sheet.code, inputs))})"
            sheet.check(f"all(f.{test} for f in {code})" if is_matrix else f"{code}.{test}")
            return
        note = "no denominator is 0"
        if closed:
            faces = f"{{u: Dummy(nonnegative=True) for u in {sheet.code(closed)}}}"
            code, note = f"{code}.subs({faces})", f"{note}, even where a state is 0"
        powers = sheet.code(sheet.define("powers", f"{code}.atoms(Pow)"))
        if all(p.exp.is_Integer for p in value.atoms(sympy.Pow)):
            sheet.check(f"all(w.base.is_positive for w in {powers} if w.exp.is_negative)", note)
            return
        is_harmless = "(w.exp - 1).is_positive" if lipschitz else "w.exp.is_positive"
        test = f"w.base.is_positive or (w.base.is_nonnegative and {is_harmless})"
        note = f"so each power is {'Lipschitz' if lipschitz else 'continuous'}"
        sheet.check(f"all({test} for w in {powers} if not (w.exp.is_Integer and w.exp > 0))", note)

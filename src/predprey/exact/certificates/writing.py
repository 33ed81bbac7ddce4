"""Type a flow into a script, and write the checks of a proof about it there.

`WrittenFlow.check` and `WrittenFlow.regular` write what `Flow.check` and `Flow.regular` decide.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import sympy

from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.regularity import lipschitz_conditions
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
        return sheet.define(name, code, value) if name else sheet.alias(code, value, str(variable))

    @contextmanager
    def smaller(self, states: Sequence[sympy.Symbol], values: Any = None) -> Iterator[None]:
        """Derive the equations of some states, with `values` put in, for a proof about those.

        Within the block they are the script's model. The proof must not type in another.
        """
        sheet, whole, memo = self.sheet, self.equations, self.sheet.memo
        rows = [whole.states.index(x) for x in states]
        part = sheet.alias(
            f"{sheet.code(whole.rates)}[{rows}, :]", sheet.value(whole.rates)[rows, :]
        )
        part = self.at(part, values) if values else part
        note = "the equations of " + ", ".join(map(sheet.code, states))
        rates = sheet.define("smaller", sheet.code(part), sheet.value(part), note)
        past = {z: key for z, key in whole.past.items() if key[0] in states}
        memo[Equations] = Equations(sheet, tuple(states), rates, past)
        yield
        memo[Equations] = whole
        if sheet.memo is not memo:
            sheet.unchecked("the last equations above are those of the smaller system")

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

    def regular(self, variable: Any = None, closed: Iterable[sympy.Symbol] = ()) -> None:
        """Write that a variable, by default the rates, is locally Lipschitz.

        The domain is the orthant with its `closed` faces. The variable may be a matrix.
        """
        sheet = self.sheet
        variable = self.equations.rates if variable is None else variable
        closed = [self.renamed(z) for z in closed if z not in self.flow.signed]
        done = sheet.memo.setdefault(("regular", variable, self.flow.region), [])
        if any(set(closed) <= earlier for earlier in done):
            return
        done.append(set(closed))
        value = sheet.value(variable)
        closed = [z for z in closed if value.has(z)]
        if self._has_positive_bases(value, closed):
            self._check_bases(variable, closed)
            return
        inputs = {*map(self.renamed, self.flow.inputs), *closed}
        formulas = list(value) if isinstance(value, sympy.MatrixBase) else [value]
        needs = [need for f in formulas for need in lipschitz_conditions(f, inputs)]
        if False in needs:
            sheet.unchecked("the functions are locally Lipschitz")
            return
        note = f"{sheet.code(variable)}: no denominator is 0, and roots and logarithms are smooth"
        self.check(list(dict.fromkeys(needs)), note, closed=closed)

    def _has_positive_bases(self, value: Any, closed: list[sympy.Symbol]) -> bool:
        """Return whether sympy sees at once that each denominator and radicand is positive."""
        signs = {s: self.sheet.assumption(s) for s in value.free_symbols}
        signs |= dict.fromkeys(closed, "nonnegative")
        value = value.xreplace({s: sympy.Dummy(**{sign: True}) for s, sign in signs.items()})
        functions = value.atoms(sympy.Function, sympy.Integral, sympy.Min, sympy.Max)
        if not all(isinstance(f, sympy.exp | sympy.Min | sympy.Max) for f in functions):
            return False
        powers = [p for p in value.atoms(sympy.Pow) if not (p.exp.is_Integer and p.exp > 0)]
        return all(p.base.is_positive for p in powers)

    def _check_bases(self, variable: Any, closed: list[sympy.Symbol]) -> None:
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
        is_rational = all(p.exp.is_Integer for p in value.atoms(sympy.Pow))
        singular = "w.exp.is_negative" if is_rational else "not (w.exp.is_Integer and w.exp > 0)"
        powers = sheet.define("powers", f"{code}.atoms(Pow)")
        sheet.check(f"all(w.base.is_positive for w in {sheet.code(powers)} if {singular})", note)

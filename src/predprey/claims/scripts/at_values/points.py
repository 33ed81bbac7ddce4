"""Write a claim's points into a script at one set of values, and the equilibria that fit them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from predprey.claims.meaning.instance import Binding, Instance
from predprey.claims.read.vocabulary import LINEARISED
from predprey.claims.scripts.terms import Terms
from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place
from predprey.exact.deciding import evaluation
from predprey.exact.equilibrium import Equilibrium
from predprey.scripts.sheet import Sheet


@dataclass(frozen=True)
class WrittenCase:
    """A question at one set of values, as it stands in a script."""

    sheet: Sheet
    case: Instance
    terms: Terms

    @staticmethod
    def of(sheet: Sheet, case: Instance) -> "WrittenCase":
        """Type the paper's model with the values of the case, unless the script has it already."""
        terms = Terms.of(sheet, case.here)
        if any(sheet.value(p) != value for p, value in case.here.fixed.items()):
            sheet.new_section()  # its rates are the same, but a parameter that they lack is not
            terms = Terms.of(sheet, case.here)
        return WrittenCase(sheet, case, terms)

    @cached_property
    def system(self) -> System:
        """The model at any totals that are fixed."""
        return System.of(self.sheet, self.case.flow)

    # Formulas

    def formula(self, written: sympy.Expr) -> sympy.Expr:
        """Return a formula of the claim in the script's variables."""
        formula = self.terms.formula(written)
        for term in self.case.here.notation.used(written).values():
            if term.kind in LINEARISED:
                jacobian = self.sheet.value(self.terms.jacobian_at(term.point))
                if jacobian.has(sympy.nan, sympy.zoo):
                    raise ComputationError(f"the Jacobian at {term.point} is only a limit")
        return formula

    def chosen(self, binding: Binding, *formulas: Any) -> Place:
        """Return the values of the "*" coordinates in some formulas, for a choice of equilibria."""
        sheet, values = self.sheet, {}
        exact, box = dict[sympy.Symbol, Any](), dict[sympy.Symbol, Any]()
        used = {s for formula in formulas for s in sheet.value(formula).free_symbols}
        for name, e in binding.items():
            for symbol, x in self.case.here.unknowns(name).items():
                if e is not None and symbol in used:
                    place = self.system.equilibrium(e, name)
                    values[symbol] = place.values[x]
                    coordinate = sheet.alias(place.code(x), place.values[x], symbol.name)
                    (box if place.is_enclosed(x) else exact)[symbol] = coordinate
        return Place(sheet, (exact,) if exact else (), box or None, values)

    def place(self, name: str, binding: Binding) -> Place:
        """Return where a point is, by its formulas."""
        point = self.terms.point(name)
        coordinates = self.sheet.value(point)
        inner = self.chosen(binding, *coordinates.values())
        values = {x: c.xreplace(inner.values) for x, c in coordinates.items()}
        return Place(self.sheet, (point, *inner.exact), inner.box, values)

    def sign(self, formula: sympy.Expr, binding: Binding) -> int:
        """Return the sign of a formula in the script's variables, for a choice of equilibria."""
        if (sign := self.case.sign(self.sheet.value(formula), binding)) is None:
            raise ComputationError("the sign of a formula cannot be told")
        return sign

    def compare(
        self, left: sympy.Expr, right: sympy.Expr, binding: Binding, note: str = "", weak: str = ""
    ) -> None:
        """Assert which of two formulas is the larger, or that they are equal.

        `weak` is a true relation such as "<=", to be written if that is possible.
        """
        sign, place = self.sign(left - right, binding), self.chosen(binding, left, right)
        if sign or not place.is_enclosed(left - right):
            self.sheet.check(place.comparison(left, right, sign, weak), note)
            return
        terms = [self.case.here.notation.terms[symbol] for symbol in place.values]
        if len({term.point for term in terms}) > 1 or (e := binding[terms[0].point]) is None:
            raise ComputationError("intervals cannot show that two numbers are equal")
        states = {symbol: term.parts[0] for symbol, term in zip(place.values, terms, strict=True)}
        self.system.show_zero(e, self._substituted(left - right, states), note)

    def _substituted(self, formula: sympy.Expr, values: dict[Any, Any]) -> sympy.Symbol:
        """Return a variable for a formula with some symbols replaced."""
        place = Place(self.sheet, (values,), None, values)
        return self.sheet.alias(place.code(formula), place.value(formula))

    # Points that are given by formulas

    def show_admissible(self, name: str, binding: Binding, zero_allowed: bool = False) -> None:
        """Show that a point's formulas are real and positive, or else show one that is not."""
        sheet, here = self.sheet, self.case.here
        absent, coordinates = self.case.question.absent_states(name), self.terms.coordinates(name)
        conditions = []
        for x, c in coordinates.items():
            value = sheet.value(c)
            if value is sympy.nan or (value.is_number and value.is_real is False):
                test = "is nan" if value is sympy.nan else "not in Reals"
                sheet.check(f"{sheet.code(c)} {test}", f"so {name} does not exist")
                return
            if x in absent:
                continue
            place, sign = self.chosen(binding, c), self.sign(c, binding)
            if x.name in here.model.signed:
                conditions.append(place.comparison(c, sympy.S.Zero, sign))
            elif sign < (0 if zero_allowed else 1):
                self.compare(c, sympy.S.Zero, binding, f"so {name} does not exist")
                return
            elif not c.is_Number:
                conditions.append(place.comparison(c, sympy.S.Zero, sign))
        gaps = [gap.xreplace(coordinates) for gap in self.off_totals()]
        if missed := [gap for gap in gaps if self.sign(gap, binding)]:
            self.compare(missed[0], sympy.S.Zero, binding, f"{name} misses a fixed total")
            return
        if not self.case.is_admissible(name, binding, zero_allowed):
            raise ComputationError(f"the formulas of {name} hide a part that is not real")
        if conditions:
            sheet.check(" and ".join(conditions), f"so {name} exists")
        for gap in filter(None, gaps):
            self.compare(gap, sympy.S.Zero, binding, f"{name} has the fixed total")

    def off_totals(self) -> list[sympy.Expr]:
        """Return by how much the states miss each total that the claim fixes."""
        return list(self.system.off_totals.values()) if self.case.question.totals else []

    def show_at_rest(self, name: str, binding: Binding) -> None:
        """Show that a point's formulas make every rate 0, or else show a rate that is not."""
        place, rates = self.place(name, binding), self.terms.equations.without_delay()
        true = self.case.here.rates_at(self.case.here.point(name))
        for x, rate in zip(rates.states, true, strict=True):
            if sign := self.case.sign(rate, binding):
                place.show_sign(rates.rate(x), sign, f"so {name} is not an equilibrium")
                return
        self.system.show_at_rest(place)

    def identify(self, name: str, binding: Binding, e: Equilibrium) -> None:
        """Show that a point which is given by formulas is an equilibrium, the one listed as `e`."""
        self.show_at_rest(name, binding)
        self.system.remember(e, self.place(name, binding))

    # Points that have a "*"

    def show_fit(self, name: str, binding: Binding, e: Equilibrium) -> None:
        """Show that an equilibrium fits a point, or else show a coordinate that does not."""
        here, own = self.case.here, {**binding, name: e}
        place, stars = self.system.equilibrium(e, name), list(here.unknowns(name).values())
        for x in stars:
            if (sign := e.known.sign(x)) != 1:
                place.show_sign(x, sign, f"so {place.name} is not of the form {name}")
                return
        formulas = {
            x: c
            for x, c in self.terms.coordinates(name).items()
            if x not in stars and not (c == 0 and place.values[x] == 0)
        }
        # The equilibrium's own coordinate gets the symbol that it would have as a "*".
        symbols = {x: here.notation.coordinate(name, x) for x in formulas}
        gaps = {x: self.sign(symbols[x] - c, own) for x, c in formulas.items()}
        differing = [x for x in formulas if gaps[x]][:1]
        if not differing:
            self.system.show_positive(
                place, [x for x in formulas if x.name not in here.model.signed]
            )
            self.system.show_positive(place, stars)
        for x in differing or formulas:
            others = self.chosen({n: f for n, f in binding.items() if n != name}, formulas[x])
            if others.values:
                raise ComputationError(f"the formulas of {name} use another point")
            gap = x - self._in_states(formulas[x], name)
            note = f"so {place.name} {'is not of' if differing else 'has'} the form {name}"
            if gaps[x] or not place.is_enclosed(gap):
                place.show_sign(gap, gaps[x], note)
            else:
                self.system.show_zero(e, gap, note)

    def _in_states(self, formula: sympy.Expr, name: str) -> sympy.Expr:
        """Return a formula with the states in place of a point's "*" coordinates."""
        unknowns = self.case.here.unknowns(name)
        is_constant = not self.sheet.value(formula).has(*unknowns)
        return formula if is_constant else self._substituted(formula, unknowns)

    def show_listed(self, name: str, absent: set[sympy.Symbol]) -> list[Equilibrium]:
        """Show and return all equilibria that lack these states, and no other population."""
        listed = [
            e
            for e in self.case.equilibria
            if set(e.absent) <= absent and not any(e.known.sign(x) for x in absent)
        ]
        try:
            self.system.show_all(listed, absent, name)
        except ComputationError:
            self.system.show_several(listed, name)
            self.sheet.unchecked(f"there is no other equilibrium with the species of {name}.")
        return listed

    def show_matches(self, name: str, binding: Binding) -> None:
        """Show all the equilibria that fit a point."""
        for e in self.show_listed(name, self.case.question.absent_states(name)):
            self.show_fit(name, binding, e)

    # Choices of equilibria

    def show_binding(self, names: Sequence[str], binding: Binding) -> None:
        """Show that each of some points exists, for one choice of equilibria."""
        for name in names:
            if (e := binding[name]) is None:
                self.show_admissible(name, binding)
            else:
                self.show_fit(name, binding, e)

    def show_every_binding(self, names: Sequence[str], bound: Binding) -> None:
        """Show every way to choose an equilibrium for each point, as `bindings` lists them."""
        if not names:
            return
        if self.case.here.unknowns(names[0]):
            self.show_matches(names[0], bound)
        else:
            self.show_admissible(names[0], bound)
        for binding in self.case.bindings((names[0],), bound):
            self.show_every_binding(names[1:], binding)


def sign_of(number: sympy.Expr) -> int:
    """Return the sign of an exact number. ComputationError if it cannot be told."""
    if (sign := evaluation.sign(number)) is None:
        raise ComputationError("the sign of a formula cannot be told")
    return sign

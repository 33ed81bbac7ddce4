"""Write an equilibrium into a script, or all the equilibria at which the same states are present.

One with rational coordinates, or with short square roots, is substituted. Any other is enclosed by
Krawczyk's test. A list is complete if its members differ, and the rates have no more zeros.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from predprey.errors import ComputationError
from predprey.exact.at_values.places import Place, simplifier
from predprey.exact.at_values.solutions import show_no_others, show_vanishes
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.intervals.balls import fraction
from predprey.exact.reduced import ReducedModel
from predprey.model.formulas.singular import limit, substituted
from predprey.model.model import Model
from predprey.model.script import Equations, equations
from predprey.scripts.intervals import use_intervals
from predprey.scripts.sheet import Sheet

_ZERO_NEAR = '''
def zero_near(system, guess):
    """A tiny box in which the system has exactly one zero, by Krawczyk's test."""
    iv.dps, unknowns, slopes = 200, list(guess), system.jacobian(list(guess))
    zero = dict(zip(unknowns, nsolve(system, unknowns, list(guess.values()), prec=100)))
    centre = {state: iv.mpf(str(zero[state])) for state in unknowns}
    spread = iv.matrix([centre[state] * iv.mpf([-1e-40, 1e-40]) for state in unknowns])
    box = {state: centre[state] + width for state, width in zip(unknowns, spread)}
    inverse = iv.matrix(np.linalg.inv(np.array(slopes.subs(zero), float)).tolist())
    image = (iv.eye(len(box)) - inverse * enclose(slopes, box)) * spread
    image -= inverse * enclose(system, centre)
    assert all(2 * part in width for part, width in zip(image, spread))
    return box
'''
_LONGEST_COORDINATE = 60  # characters; an interval reads better than a longer closed form
_GUESS_DIGITS = 8  # enough for Newton's method to tell two close equilibria apart
_SMALL_GUESS = 0.01  # below this, an exponent reads better than a row of zeros
_BITS = 200  # of the writer's own copy of an enclosed coordinate


def _guess_text(value: float) -> str:
    is_small = 0 < abs(value) < _SMALL_GUESS
    return f"{value:.{_GUESS_DIGITS - 1}e}" if is_small else f"{value:.{_GUESS_DIGITS}g}"


@dataclass(frozen=True)
class System:
    """A model at its values, as it stands in a script.

    If the model is a reduced one, `equations` are those of the whole model, and the script asserts
    that its totals are conserved.
    """

    equations: Equations
    model: Model

    @staticmethod
    def of(sheet: Sheet, model: Model) -> "System":
        """Type a model with its values, unless the script has it already."""
        whole = model.whole if isinstance(model, ReducedModel) else model
        system = System(equations(sheet, whole, model.values), model)
        for law in model.laws if isinstance(model, ReducedModel) else ():
            change = sum(weight * system.equations.rate(x) for x, weight in law.weights)
            sheet.check(f"cancel({sheet.code(change)}) == 0", f"{law} is conserved")
        return system

    @property
    def sheet(self) -> Sheet:
        """The sheet on which the model stands."""
        return self.equations.sheet

    @property
    def off_totals(self) -> dict[sympy.Symbol, sympy.Expr]:
        """For each eliminated state, by how much the states miss the total that determines it."""
        if not isinstance(self.model, ReducedModel):
            return {}
        pairs = zip(self.model.laws, self.model.totals, strict=True)
        return {law.state: law.sum - total for law, total in pairs}

    def flow(self) -> Equations:
        """Return the equations that decide stability: less a state for each total that is fixed."""
        sheet, whole, model = self.sheet, self.equations, self.model
        if not isinstance(model, ReducedModel):
            return whole
        if whole.past:
            raise ComputationError("the model has both delays and conserved totals")
        if (whole.rates, "reduced") not in sheet.memo:
            formulas = {sympy.Symbol(x): formula for x, formula in model.eliminated.items()}
            rows = [whole.states.index(x) for x in model.states]
            code = f"{sheet.code(whole.rates)}[{rows}, :].subs({sheet.code(formulas)})"
            value = sheet.value(whole.rates)[rows, :].xreplace(sheet.value(formulas))
            note = "the other states' rates, at the fixed totals"
            sheet.memo[whole.rates, "reduced"] = sheet.define("reduced", code, value, note)
        return Equations(sheet, model.states, sheet.memo[whole.rates, "reduced"], {})

    # One equilibrium

    def equilibrium(self, e: Equilibrium, name: str = "equilibrium") -> Place:
        """Return where an equilibrium stands in the script. Write and check it if it is new."""
        if _key(e) not in self.sheet.memo:
            coordinates = _short_form(e)
            if coordinates is None:
                self.remember(e, self._enclosed(e, name))
            else:
                place = Place(self.sheet, (self.sheet.let(name, coordinates),), None, coordinates)
                self.show_at_rest(place)
                self.remember(e, place)
        return self.sheet.memo[_key(e)]

    def remember(self, e: Equilibrium, place: Place) -> None:
        """Note that a point of the script has been shown to be this equilibrium."""
        self.sheet.memo[_key(e)] = place

    def show_at_rest(self, place: Place) -> None:
        """Assert that every rate is 0 at an exact point, and that it has any fixed totals."""
        sheet, rates = self.sheet, self.equations.without_delay().rates
        note = "every rate is 0 there"
        if any(substituted(rate, place.values) is None for rate in sheet.value(rates)):
            rates = self._on_face([x for x, c in place.values.items() if c == 0])
        if place.is_enclosed(rates):
            raise ComputationError("intervals cannot show that a rate is 0")
        code = place.code(rates)
        if not place.value(rates).is_zero_matrix or not _is_rational(place):
            code += f".applyfunc({simplifier(place.value(rates))})"
        sheet.check(f"{code} == zeros({len(self.equations.states)}, 1)", note)
        for gap in self.off_totals.values():
            place.show_sign(gap, 0, "it has the fixed total")

    def _on_face(self, absent: Sequence[sympy.Symbol]) -> sympy.Symbol:
        """Return the variable for the rates where some states are 0, or for their limits there."""
        sheet, rates = self.sheet, self.equations.without_delay().rates
        if not absent:
            return rates
        zeros = dict.fromkeys(absent, sympy.S.Zero)
        values = [substituted(rate, zeros) for rate in sheet.value(rates)]
        if None not in values:
            return sheet.alias(
                f"{sheet.code(rates)}.subs({sheet.code(zeros)})", sympy.Matrix(values)
            )
        if None in (values := [limit(rate, absent) for rate in sheet.value(rates)]):
            raise ComputationError("the rates are undefined where those states are 0")
        if (rates, *absent) not in sheet.memo:
            size = sheet.fresh("size")
            shrunk = f"{sheet.code(rates)}.subs({sheet.code({x: size * x for x in absent})})"
            code = f"{shrunk}.applyfunc(factor).limit({sheet.code(size)}, 0)"
            note = "a term is 0/0 there, and is given its limit"
            sheet.memo[rates, *absent] = sheet.define("limits", code, sympy.Matrix(values), note)
        return sheet.memo[rates, *absent]

    def _with_totals(self, rates: sympy.Symbol, absent: Sequence[sympy.Symbol]) -> sympy.Symbol:
        """Return the variable for a column of rates, followed by the equations of the totals."""
        if not self.off_totals:
            return rates
        sheet, zeros = self.sheet, dict.fromkeys(absent, sympy.S.Zero)
        gaps = [gap.xreplace(zeros) for gap in self.off_totals.values()]
        code = f"Matrix([*{sheet.code(rates)}, {', '.join(map(sheet.code, gaps))}])"
        return sheet.alias(code, sympy.Matrix([*sheet.value(rates), *gaps]))

    def _enclosed(self, e: Equilibrium, name: str) -> Place:
        """Write Krawczyk's test for the states that are not 0 at an equilibrium."""
        sheet, states = self.sheet, self.equations.states
        values = _middle(e)
        absent = [x for x in states if values[x] == 0]
        system = self._with_totals(self._on_face(absent), absent)
        # An eliminated state's rate is a combination of the others, so its total takes its place.
        rows = [i for i, x in enumerate(states) if x not in self.off_totals]
        rows += range(len(states), len(states) + len(self.off_totals))
        vanishing = [i for i in rows if sheet.value(system)[i] == 0]
        rows = [i for i in rows if i not in vanishing]
        is_simple = e.enclosure.proved if e.enclosure else all(e.eigenvalues)
        if len(rows) != len(states) - len(absent) or not is_simple:
            raise ComputationError("the equilibrium is not a simple zero of the rates")
        use_intervals(sheet, sheet.value(system))
        sheet.function(_ZERO_NEAR)
        code = sheet.code(system)
        if vanishing:
            sheet.check(f"{code}[{vanishing}, :].is_zero_matrix", "these rates are 0 on the face")
        if len(rows) < sheet.value(system).rows:
            code += f"[{rows}, :]"
        present = [x for x in states if x not in absent]
        guess = ", ".join(f"{sheet.code(x)}: {_guess_text(e.state[x.name])}" for x in present)
        box = sheet.define(name, f"zero_near({code}, {{{guess}}})")
        return Place(sheet, (dict.fromkeys(absent, sympy.S.Zero),) if absent else (), box, values)

    def show_zero(self, e: Equilibrium, formula: sympy.Expr, note: str = "") -> None:
        """Show that a formula in the states is 0 at an enclosed equilibrium.

        Intervals cannot. But its numerator may be a combination of those of the rates.
        """
        sheet, place = self.sheet, self.equilibrium(e)
        absent = [x for x in self.equations.states if place.values[x] == 0]
        present = [x for x in self.equations.states if x not in absent]
        system = self._with_totals(self._on_face(absent), absent)
        on_face = Place(sheet, place.exact, None, dict.fromkeys(absent, sympy.S.Zero))
        show_vanishes(
            sheet, system, present, sheet.alias(on_face.code(formula), on_face.value(formula))
        )
        sheet.check(f"abs({place.interval(formula)}) < 1", note or "and it has no pole there")

    # All equilibria of one kind

    def show_all(
        self, found: Sequence[Equilibrium], absent: Collection[sympy.Symbol], name: str
    ) -> None:
        """Show that `found` are all the equilibria at which the `absent` states are 0.

        Every other state is positive there, or has any value if it is signed.
        """
        sheet, states = self.sheet, self.equations.states
        absent = [x for x in states if x in absent]
        if ("all equilibria", *absent) in sheet.memo:
            return
        if not (present := [x for x in states if x not in absent]):
            self._show_origin(found, name)
            return
        positive = [x for x in present if sheet.assumption(x) == "positive"]
        kind = [f"{sheet.code(x)} > 0" for x in positive] + [f"{sheet.code(x)} = 0" for x in absent]
        self.show_several(found, name)
        where = f" with {', '.join(kind)}" if kind else ""
        sheet.comment(f"There is no {'other ' if found else ''}equilibrium{where}:")
        system = self._with_totals(self._on_face(absent), absent)
        show_no_others(sheet, system, present, [self.equilibrium(e) for e in found])
        sheet.memo["all equilibria", *absent] = True

    def show_several(self, found: Sequence[Equilibrium], name: str) -> None:
        """Show that these are so many different equilibria, and which populations they have."""
        populations = [x for x in self.equations.states if self.sheet.assumption(x) == "positive"]
        for i, e in enumerate(found):
            place = self.equilibrium(e, name if len(found) == 1 else f"{name} {i + 1}")
            self.show_positive(place, [x for x in populations if x not in e.absent])
            for other in found[:i]:
                self.show_distinct(other, e)

    def _show_origin(self, found: Sequence[Equilibrium], name: str) -> None:
        """Show whether the origin, which is the only point of its kind, is an equilibrium."""
        if found:
            self.equilibrium(found[0], name)
            return
        states = self.equations.states
        system = self._with_totals(self._on_face(states), states)
        self.sheet.check(
            f"not {self.sheet.code(system)}.is_zero_matrix", "the origin is no equilibrium"
        )

    def show_positive(self, place: Place, states: Sequence[sympy.Symbol]) -> None:
        """Assert that some states are positive at a point."""
        if states:
            self.sheet.check(" and ".join(place.comparison(x, sympy.S.Zero, 1) for x in states))

    def show_distinct(self, first: Equilibrium, second: Equilibrium) -> None:
        """Assert that two equilibria differ, in the state in which they differ most."""
        x = max(
            self.equations.states, key=lambda x: abs(first.state[x.name] - second.state[x.name])
        )
        places = [
            self.equilibrium(e) for e in sorted((first, second), key=lambda e: e.state[x.name])
        ]
        has_box = any(place.is_enclosed(x) for place in places)
        sides = [p.interval(x) if has_box and not p.is_enclosed(x) else p.code(x) for p in places]
        self.sheet.check(" < ".join(sides), "so these are two different equilibria")


def _key(e: Equilibrium) -> tuple[Any, ...]:
    return ("equilibrium", *e.shown.values())


def _short_form(e: Equilibrium) -> dict[sympy.Symbol, sympy.Expr] | None:
    """Return the coordinates of an equilibrium as formulas, if it has some that are short."""
    exact = {sympy.Symbol(x): c for x, c in e.exact_state.items()}
    if not all(isinstance(c, sympy.Expr) for c in exact.values()):
        return None
    is_short = all(c.is_Rational or len(str(c)) <= _LONGEST_COORDINATE for c in exact.values())
    return exact if is_short or not all(e.eigenvalues) else None


def _middle(e: Equilibrium) -> dict[sympy.Symbol, sympy.Expr]:
    """Return the coordinates of an equilibrium as fractions with many correct digits."""
    return {x: fraction(e.known.ball(x, _BITS)) for x in map(sympy.Symbol, e.state)}


def _is_rational(place: Place) -> bool:
    return all(c.is_Rational for c in place.values.values())

"""Write an equilibrium into a script, or all the equilibria at which the same states are present.

One with rational coordinates, or with short square roots, is substituted. Any other is enclosed by
Krawczyk's test. A list is shown to be complete by a Groebner basis, whose last polynomial has one
real root for each real solution.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from predprey import display
from predprey.errors import ComputationError
from predprey.exact.at_values.places import Place, simplifier, use_intervals
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.intervals.balls import fraction
from predprey.exact.reduced import ReducedModel
from predprey.model.formulas.singular import limit, substituted
from predprey.model.model import Model, is_rational
from predprey.model.script import Equations, equations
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
_ALL_ZEROS = '''
def all_zeros(system, positive, signed=()):
    """A tiny box around each real zero of a rational system, by a Groebner basis."""
    inverse, root, unknowns = Dummy(), Dummy(), [*positive, *signed]
    tops, bottoms = zip(*(fraction(cancel(rate)) for rate in system))
    nonzero = inverse * prod(positive) * sqf_part(lcm(bottoms), *unknowns) - 1
    mixture = root - sum(17**power * state for power, state in enumerate(unknowns))
    polynomials = [*tops, nonzero, mixture]
    basis = groebner(polynomials, inverse, *unknowns, root, order="grevlex", field=True)
    if basis == [1]:
        return []
    *linear, last = basis.fglm("lex")
    formulas = {state: state - member for state, member in zip(unknowns, linear[1:], strict=True)}
    assert all(formula.free_symbols <= {root} for formula in formulas.values())
    boxes = []
    for ends, _ in Poly(last, root).intervals(eps=Rational(1, 10**100), fast=True):
        around = {root: iv.mpf([enclose(ends[0], {}), enclose(ends[1], {})])}
        boxes.append({state: iv.mpf(enclose(formulas[state], around)) for state in unknowns})
    boxes = [box for box in boxes if not any(box[state] < 0 for state in positive)]
    assert all(box[state] > 0 for box in boxes for state in positive)
    return sorted(boxes, key=lambda box: [float(side.mid) for side in box.values()])
'''
_FOLLOWS = '''
def follows(formula, system, unknowns):
    """Whether a formula is 0 at every zero of a system, by a Groebner basis. No unknown is 0."""
    tops, bottoms = zip(*(fraction(cancel(rate)) for rate in system))
    nonzero = Dummy() * prod(unknowns) * lcm(bottoms) - 1
    return groebner([*tops, nonzero], order="grevlex", field=True).contains(numer(cancel(formula)))
'''
_LONGEST_COORDINATE = 60  # characters; an interval reads better than a longer closed form
_GUESS_DIGITS = 8  # enough for Newton's method to tell two close equilibria apart
_BITS = 200  # of the writer's own copy of an enclosed coordinate
_MOST_SOLUTIONS = 250  # by Bezout's bound; beyond it sympy's Groebner basis can take minutes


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
        guess = ", ".join(
            f"{sheet.code(x)}: {e.state[x.name]:.{_GUESS_DIGITS}g}"
            for x in states
            if x not in absent
        )
        return self._box(e, name, f"zero_near({code}, {{{guess}}})", absent)

    def _box(self, e: Equilibrium, name: str, code: str, absent: Sequence[sympy.Symbol]) -> Place:
        """Name a box of intervals, which lacks the states that are 0."""
        sheet = self.sheet
        box = sheet.define(name, code, note=f"about {display.text(tuple(e.state.values()))}")
        zeros = (dict.fromkeys(absent, sympy.S.Zero),) if absent else ()
        return Place(sheet, zeros, box, _middle(e))

    def show_zero(self, e: Equilibrium, formula: sympy.Symbol, note: str = "") -> None:
        """Show that a formula in the states is 0 at an enclosed equilibrium.

        Intervals cannot. But its numerator may be a combination of those of the rates.
        """
        sheet, place = self.sheet, self.equilibrium(e)
        absent = [x for x in self.equations.states if place.values[x] == 0]
        present = [x for x in self.equations.states if x not in absent]
        system = self._with_totals(self._on_face(absent), absent)
        on_face = Place(sheet, place.exact)
        _check_size(sheet.value(system), present)
        tops, bottoms = zip(
            *map(sympy.fraction, map(sympy.cancel, sheet.value(system))), strict=True
        )
        nonzero = sympy.Dummy() * sympy.prod(present) * sympy.lcm(bottoms) - 1
        gap = sympy.numer(sympy.cancel(sheet.value(formula).xreplace(dict.fromkeys(absent, 0))))
        basis = sympy.groebner([*tops, nonzero], order="grevlex", field=True)
        if not is_rational(gap) or not basis.contains(gap):
            raise ComputationError("intervals cannot show that two numbers are equal")
        sheet.function(_FOLLOWS)
        arguments = ", ".join([on_face.code(formula), sheet.code(system), sheet.code(present)])
        sheet.check(f"follows({arguments}) and abs({place.interval(formula)}) < 1", note)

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
        signed = [x for x in states if x not in absent and sheet.assumption(x) == "real"]
        positive = [x for x in states if x not in absent and x not in signed]
        if not positive and not signed:
            self._show_origin(found, name)
            return
        system = self._with_totals(self._on_face(absent), absent)
        _check_size(sheet.value(system), [*positive, *signed])
        use_intervals(sheet, sheet.value(system))
        sheet.function(_ALL_ZEROS)
        unknowns = [positive, signed] if signed else [positive]
        code = f"all_zeros({sheet.code(system)}, {', '.join(map(sheet.code, unknowns))})"
        kind = [f"{sheet.code(x)} > 0" for x in positive] + [f"{sheet.code(x)} = 0" for x in absent]
        boxes = sheet.define(
            "found", code, note=f"all equilibria with {', '.join(kind) or 'any signs'}"
        )
        sheet.check(f"len({sheet.code(boxes)}) == {len(found)}")
        ordered = sorted(found, key=lambda e: [e.state[x.name] for x in (*positive, *signed)])
        for i, e in enumerate(ordered):
            label = name if len(found) == 1 else f"{name} {i + 1}"
            if _key(e) not in sheet.memo and _short_form(e) is None:
                self.remember(e, self._box(e, label, f"{sheet.code(boxes)}[{i}]", absent))
            else:
                self.show_positive(self.equilibrium(e, label), positive)
        for i, e in enumerate(ordered):
            for other in ordered[:i]:
                if _short_form(e) or _short_form(other):
                    self.show_distinct(other, e)
        sheet.memo["all equilibria", *absent] = True

    def _show_origin(self, found: Sequence[Equilibrium], name: str) -> None:
        """Show whether the origin, which is the only point of its kind, is an equilibrium."""
        if found:
            self.equilibrium(found[0], name)
            return
        states = self.equations.states
        system = self._with_totals(self._on_face(states), states)
        self.sheet.check(f"not {self.sheet.code(system)}.is_zero_matrix", "0 is no equilibrium")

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
        sides = [place.interval(x) if has_box else place.code(x) for place in places]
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


def _check_size(system: Any, unknowns: list[sympy.Symbol]) -> None:
    """Raise ComputationError unless `all_zeros` can solve a system in a few seconds."""
    if not all(map(is_rational, system)):
        raise ComputationError("the rates are not rational, so no polynomial counts the equilibria")
    tops = (sympy.Poly(sympy.numer(sympy.cancel(rate)), *unknowns) for rate in system)
    degrees = sorted(top.terms_gcd()[1].total_degree() for top in tops if top)
    if math.prod(filter(None, degrees)) > _MOST_SOLUTIONS:
        raise ComputationError("the Groebner basis that counts the equilibria is too large")

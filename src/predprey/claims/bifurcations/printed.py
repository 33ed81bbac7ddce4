"""The scripts for a printed value of a bifurcation of equilibria, in one parameter or in two.

A value that holds is shown by the point itself, which is substituted or enclosed. To refute one,
it is not enough to find the point elsewhere. The script must show that no such point has the
printed digits: by a resultant, or from the list of all critical delays.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations, islice
from typing import Any

import sympy

from predprey import display
from predprey.claims.bifurcations import directions
from predprey.claims.bifurcations.conditions import (
    Condition,
    Derivation,
    coefficient,
    test_function,
)
from predprey.claims.bifurcations.delays import DelayedPoint
from predprey.claims.bifurcations.elimination import show_no_zero
from predprey.claims.meaning.instance import sign_at
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import ABOUT, MEASURES, SIGNS, Form, Printed, bifurcation_parameters
from predprey.claims.read.notation import ANY_POSITIVE
from predprey.claims.scripts.at_values.relations import allowed_ranges, show_digits
from predprey.claims.scripts.terms import Terms
from predprey.errors import ComputationError
from predprey.exact.algebra.elimination import real_solutions
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place
from predprey.exact.certificates.flow import reduced
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.intervals import enclosed
from predprey.model.formulas.singular import substituted
from predprey.model.model import Model
from predprey.model.script import Equations
from predprey.scripts.determinants import determinant_code
from predprey.scripts.sheet import Sheet
from predprey.steady.delays.script import show_crossings

_LARGEST_DENOMINATOR = 10**5  # of the fractions that are tried in place of an enclosure
_MOST_STATES = 4  # for which every set of absent species is gone through
_BESIDE = 1e-4  # the relative distance at which a numerical script looks on either side of a point

_GROWTH = '''
def growth(field, function, guess, omega, value):
    """The real part of the characteristic root near i omega, at the equilibrium near a guess."""
    state = fsolve(lambda state: field(*state, value), guess) if guess else []
    assert np.allclose(field(*state, value), 0, atol=1e-7 * max(map(abs, [1, *state])))
    return mp.findroot(lambda root: function(root, *state, value), 1j * omega, tol=1e-20).real
'''


def window(printed: Printed) -> tuple[sympy.Rational, sympy.Rational]:
    """Return the least and the greatest value that have some printed digits."""
    lows, highs = zip(*allowed_ranges(printed, ABOUT), strict=True)
    return min(lows), max(highs)


def bracket(printed: Printed, value: float) -> tuple[str, str]:
    """Return two values on either side of a true one, with the printed digits if it has them."""
    low, high = sorted(value * (1 + side * _BESIDE) for side in (-1, 1))
    least, greatest = window(printed)
    if least <= value <= greatest:
        low, high = max(low, float(least)), min(high, float(greatest))
    return f"{low:.{len(printed.digits) + 5}g}", f"{high:.{len(printed.digits) + 5}g}"


def numbers_of(printed: Printed) -> dict[sympy.Symbol, Printed]:
    """Return the printed digits of each parameter of a bifurcation."""
    measure = printed.quantity
    partner = {measure.partner.quantity: measure.partner} if measure.partner else {}
    return {measure.parameter: printed, **partner}


def released(question: Question, printed: Printed, positive: bool = True) -> Question:
    """Return a question at given values, with the parameters of a bifurcation free again."""
    if question.totals:
        raise ComputationError("the model conserves a total")
    numbers = numbers_of(printed)
    fixed = {p: value for p, value in question.fixed.items() if p not in numbers}
    real = [p for p, each in numbers.items() if not positive or window(each)[0] <= 0]
    return replace(question, fixed=fixed, real=tuple(real), hypotheses=(), assumed=())


def _test_functions(flow: Equations, measure: Form) -> list[sympy.Expr]:
    """Return formulas in the states that are all 0 at such a bifurcation."""
    sheet, size, name = flow.sheet, len(flow.states), measure.name
    if name not in ("bogdanov_takens", "cusp", "bautin"):
        return [test_function(flow, name)]
    first = test_function(flow, "hopf" if name == "bautin" else "fold")
    if name == "bogdanov_takens":
        note = "with the determinant, it is 0 where 0 is a double eigenvalue"
        return [
            first,
            sheet.let("next coefficient", coefficient(sheet, flow.jacobian(), size - 1), note),
        ]
    derivation = Derivation(flow, measure.parameter, {}, is_zero=lambda value: value == 0)
    if name == "cusp":
        return [first, derivation.turning(first)]
    if size != 2:
        raise ComputationError("the first Lyapunov coefficient has a formula only in the plane")
    return [first, derivation.planar_lyapunov()]


@dataclass(frozen=True)
class Located:
    """A bifurcation that was found numerically, as it stands on a sheet.

    `values` has its coordinates and its parameters, by name.
    """

    sheet: Sheet
    question: Question
    printed: Printed
    values: Mapping[str, float]

    @property
    def measure(self) -> Form:
        """The bifurcation that is claimed."""
        return self.printed.quantity

    @cached_property
    def terms(self) -> Terms:
        """The model, with the bifurcation parameters as symbols."""
        is_positive = all(self.values[p.name] > 0 for p in numbers_of(self.printed))
        self.sheet.new_section()
        return Terms.of(self.sheet, released(self.question, self.printed, is_positive))

    @cached_property
    def zeros(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The states that are 0, each with that value."""
        return {x: sympy.S.Zero for x in self.question.model.states if self.values[x.name] == 0}

    @cached_property
    def _system(self) -> System:
        """The rates of the other states, and the test functions, as an extended model."""
        sheet, flow = self.sheet, self.terms.equations.without_delay()
        present = [x for x in flow.states if x not in self.zeros]
        members = [*map(flow.rate, present), *_test_functions(flow, self.measure)]
        unknowns = (*present, *numbers_of(self.printed))
        code = sheet.code(sympy.Matrix(members))
        code += f".subs({sheet.code(self.zeros)})" if self.zeros else ""
        values = [substituted(sheet.value(member), self.zeros) for member in members]
        if None in values:
            raise ComputationError("the equations have no derivatives at that equilibrium")
        extended = sheet.define("extended", code, sympy.Matrix(list(map(reduced, values))))
        rates = zip(unknowns, sheet.value(extended), strict=True)
        signed = [x.name for x in unknowns if sheet.assumption(x) == "real"]
        model = Model({x.name: rate for x, rate in rates}, signed=signed)
        return System(Equations(sheet, unknowns, extended, {}), model)

    @cached_property
    def _solution(self) -> Equilibrium:
        """The zero of the extended model: in fractions if it has short ones, and else enclosed."""
        unknowns, rates = self._system.model.states, tuple(self._system.model.rhs)
        state = {x.name: self.values[x.name] for x in unknowns}
        short = (Fraction(v).limit_denominator(_LARGEST_DENOMINATOR) for v in state.values())
        fractions = dict(zip(unknowns, map(sympy.Rational, short), strict=True))
        if all(substituted(rate, fractions) == 0 for rate in rates):
            (point,) = real_solutions([x - c for x, c in fractions.items()], unknowns).points
            return Equilibrium(point.floats, (), "marginal", "degenerate", point)
        can_enclose = all(state.values())
        root = can_enclose and enclosed.Equations(rates, unknowns).root_near([*state.values()])
        if not root or not root[1]:
            raise ComputationError("the point is not a simple zero of its equations")
        box = enclosed.EnclosedPoint.of(dict(zip(unknowns, root[0], strict=True)), proved=True)
        return Equilibrium(state, (), "marginal", "degenerate", enclosure=box)

    def sign(self, formula: sympy.Expr) -> int:
        """Return the sign of a formula at the point. It is 0 if its enclosure contains 0."""
        value = substituted(self.sheet.value(formula), self.zeros)
        if value is None:
            raise ComputationError("a formula is undefined at that equilibrium")
        return sign_at(self._solution, value) or 0

    def conditions(self) -> Iterator[Condition]:
        """Yield the conditions that the extended model does not itself impose."""
        flow, measure = self.terms.equations.without_delay(), self.measure
        stars = self.terms.question.unknowns(measure.point) if measure.point else {}
        absent = [x for x in self.zeros if x.name not in self.question.model.signed]
        derivation = Derivation(
            flow,
            measure.parameter,
            self.zeros,
            is_zero=lambda value: self.sign(value) == 0,
            absent=absent,
            arriving=[x for x in absent if x in stars.values()],
        )
        for x, condition in zip(
            flow.states, derivation.at_rest() if self.zeros else (), strict=False
        ):
            if x in self.zeros:
                yield condition
        for x, c in self.terms.coordinates(measure.point).items() if measure.point else ():
            if c not in stars and (c != 0 or x not in self.zeros):
                gap = x - self.sheet.value(c).xreplace(stars) if stars else x - c
                yield Condition(gap, "==", "", f"it is the point {measure.point}")
        if measure.name == "bautin":
            yield from islice(derivation.conditions(Form("hopf"), every=True), 1, None)
        elif not measure.partner:
            yield from islice(derivation.conditions(measure), 1, None)

    def direction(self) -> int:
        """Return the sign of the coefficient that gives the direction; 0 in a degenerate case."""
        for condition in self.conditions():
            if condition.role == "direction":
                return self.sign(condition.formula)
            if self.sign(condition.formula) not in SIGNS[condition.sign]:
                break
        return 0

    def show(self, l1: float | None = None) -> None:
        """Show the point, its digits and any direction. `l1` is for more than two states."""
        sheet, flow = self.sheet, self.terms.equations.without_delay()
        found = self._system.equilibrium(self._solution, "point")
        place = Place(
            sheet,
            (self.zeros, *found.exact) if self.zeros else found.exact,
            found.box,
            {**self.zeros, **found.values},
        )
        states = self._system.equations.states
        positive = [x for x in states if x in flow.states and sheet.assumption(x) == "positive"]
        self._system.show_positive(found, positive)
        for condition in self.conditions():
            self._show_condition(place, condition)
        if self.measure.name == "hopf" and self.measure.direction and len(flow.states) > 2:
            directions.show_at_place(flow, place, directions.of_hopf(l1))
        for p, printed in numbers_of(self.printed).items():

            def condition_at(bound: sympy.Rational, p: sympy.Symbol = p) -> tuple[int, str]:
                sign = self.sign(p - bound)
                return sign, found.comparison(p, bound, sign)

            show_digits(sheet, printed, self.values[p.name], condition_at, ABOUT)

    def _show_condition(self, place: Place, condition: Condition) -> None:
        sign, note = self.sign(condition.formula), condition.meaning
        if sign not in SIGNS[condition.sign]:
            if condition.role != "direction":
                raise ComputationError("the bifurcation is degenerate")
            note = f"it is false that {note}"
        directions.show_sign(place, condition.formula, sign, note)

    def show_with_delays(self, omega: float, l1: float | None) -> None:
        """Show numerically that a pair of characteristic roots crosses the imaginary axis."""
        sheet, flow, parameter = self.sheet, self.terms.equations, self.measure.parameter
        present = [x for x in flow.states if x not in self.zeros]
        root, inputs = sheet.define("root", 'Dummy("root")'), [*flow.states, *flow.past]
        rows = [(x, 0) for x in flow.states] + list(flow.past.values())
        spread = sympy.Matrix(
            [[sympy.exp(-root * lag) if y == x else 0 for y in flow.states] for x, lag in rows]
        )
        now = {z: x for z, (x, _) in flow.past.items()}
        on_face = f".subs({sheet.code(self.zeros)})" if self.zeros else ""
        slopes = f"{sheet.code(flow.rates)}.jacobian({sheet.code(inputs)}).subs({sheet.code(now)})"
        matrix = f"{sheet.code(root)} * eye({len(flow.states)})"
        matrix += f" - {slopes}{on_face} * {sheet.code(spread)}"
        arguments = sheet.code([root, *present, parameter])
        code = f'lambdify({arguments}, {determinant_code(sheet, matrix)}, "mpmath")'
        function = sheet.code(sheet.define("characteristic", code))
        undelayed = flow.without_delay()
        for x in self.zeros:
            sheet.check(f"{sheet.code(undelayed.rate(x))}{on_face} == 0")
        rates = f"{sheet.code(sympy.Matrix([undelayed.rate(x) for x in present]))}{on_face}"
        arguments = sheet.code([*present, parameter])
        field = sheet.code(sheet.define("field", f"lambdify({arguments}, list({rates}))"))
        guess = f"[{', '.join(f'{self.values[x.name]:.7g}' for x in present)}]"
        value = self.values[parameter.name]
        sheet.function(_GROWTH)
        ends = bracket(self.printed, value)
        calls = (f"growth({field}, {function}, {guess}, {omega:.6g}, {end})" for end in ends)
        note = f"a pair of roots crosses the imaginary axis between {ends[0]} and {ends[1]}"
        sheet.check(f"{' * '.join(calls)} < 0", note)
        if self.measure.direction:
            numbers = (
                f"{sheet.code(x)}: Float({self.values[x.name]:.7g})"
                for x in (*flow.states, parameter)
            )
            code = sheet.code(sheet.define("numbers", f"{{{', '.join(numbers)}}}"))
            directions.show(flow, code, f"{omega:.7g}", directions.of_hopf(l1))


def show_found(
    sheet: Sheet,
    question: Question,
    printed: Printed,
    values: Mapping[str, float],
    omega: float | None = None,
    l1: float | None = None,
) -> None:
    """Show the bifurcation that was found, and whether it has the printed digits."""
    located, name = Located(sheet, question, printed, values), printed.quantity.name
    if not located.terms.equations.past or name in ("fold", "transcritical", "cusp"):
        located.show(l1)
    elif name == "hopf" and omega is not None:
        located.show_with_delays(omega, l1)
    else:
        raise ComputationError("the model has delays")


def show_absent(sheet: Sheet, question: Question, printed: Printed) -> None:
    """Show that no such bifurcation has the printed digits, or raise ComputationError."""
    measure, free = printed.quantity, released(question, printed)
    sheet.new_section()
    terms = Terms.of(sheet, free)
    if terms.equations.past and measure.name not in ("fold", "transcritical", "cusp"):
        return _show_no_critical_delay(terms, printed)
    flow = terms.equations.without_delay()
    tests = ", ".join(map(sheet.code, _test_functions(flow, measure)))
    value = sheet.value(
        sympy.Matrix([*map(flow.rate, flow.states), *_test_functions(flow, measure)])
    )
    note = f"all are 0 at a {MEASURES[measure.name].words}"
    system = sheet.define("system", f"Matrix([*{sheet.code(flow.rates)}, {tests}])", value, note)
    faces = [face for face in _faces(free, measure) if _has_jacobian(value, face)]
    error = ComputationError("")
    for parameter, number in numbers_of(printed).items():
        others = [p for p in bifurcation_parameters(printed) if p != parameter]
        try:
            show_no_zero(sheet, system, faces, [*flow.states, *others], parameter, window(number))
        except ComputationError as failure:
            error = failure
        else:
            ends = " and ".join(display.text(float(end)) for end in window(number))
            return sheet.show(
                f"A resultant rules out any such point with {parameter} between {ends}."
            )
    raise error


def _has_jacobian(system: Any, absent: Sequence[sympy.Symbol]) -> bool:
    """Whether the formulas are defined on a face. Where a term is 0/0, there is no such point."""
    zeros = dict.fromkeys(absent, sympy.S.Zero)
    return all(substituted(member, zeros) is not None for member in system)


def _faces(question: Question, measure: Form) -> Iterator[list[sympy.Symbol]]:
    """Yield each set of species that may be absent at the bifurcation."""
    model = question.model
    absent = question.absent_states(measure.point) if measure.point else set()
    others = [x for x in model.states if x not in absent and x.name not in model.signed]
    if measure.point and measure.name != "transcritical":
        others = []
    if len(others) > _MOST_STATES:
        raise ComputationError("there are too many sets of absent species")
    for size in range(len(others) + 1):
        for more in combinations(others, size):
            yield [x for x in model.states if x in absent or x in more]


def _show_no_critical_delay(terms: Terms, printed: Printed) -> None:
    """Show that no critical delay of any equilibrium in question has the printed digits."""
    sheet, question, measure = terms.sheet, terms.question, printed.quantity
    low, high = (repr(float(end)) for end in window(printed))
    for absent in _faces(question, measure):
        name, named = measure.point, question
        if not name:
            name = "equilibrium"
            pattern = {x.name: 0 if x in absent else ANY_POSITIVE for x in question.model.states}
            named = replace(question, notation=question.notation.with_point(name, pattern))
        point = DelayedPoint.of(named, name) if measure.name == "hopf" else None
        if point is None or (question.model.signed and not measure.point):
            raise ComputationError(
                "the critical values are listed only for a delay that sets no rate"
            )
        for place in point.places(replace(terms, question=named)):
            critical = show_crossings(terms.equations, point.system, place).critical
            turns = [f"({end} - first) * omega / (2 * np.pi)" for end in (low, high)]
            each = f"np.ceil({turns[0]}) > np.floor({turns[1]})"
            note = "a crossing comes back after each period, but never within the printed digits"
            sheet.check(f"all({each} for first, omega, _ in {critical})", note)

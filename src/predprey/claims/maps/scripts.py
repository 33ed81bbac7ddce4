"""The scripts of numerical verdicts on a period map: short runs with numpy and scipy."""

from decimal import Decimal
from typing import NamedTuple

import sympy

from predprey.claims.read.forms import Form, Printed
from predprey.claims.refute.measures import ABOUT
from predprey.finding import Finding
from predprey.model.formulas.expression import TIME
from predprey.model.model import Model
from predprey.model.parts import EVERY
from predprey.model.script import equations
from predprey.scripts.sheet import Sheet

_GUESS_DIGITS = 5  # few enough to be the same on every processor
_STEPS_OF_MAP = 5000  # over which an exponent is measured
_PERIODS_OF_FLOW = 300
# Each is zero at its bifurcation, for the array `multipliers`.
_TESTS = {
    "fold": "np.prod(multipliers - 1).real",
    "transcritical": "np.prod(multipliers - 1).real",
    "period_doubling": "np.prod(multipliers + 1).real",
    "torus": "min(abs(multipliers[multipliers.imag > 0]) - 1, key=abs)",
}
_LAP = '''
def lap(advance, start, count):
    """The state after some periods, and the multipliers, by central differences."""
    def after(z):
        for _ in range(count):
            z = advance(z)
        return z
    steps = np.diag(1e-5*np.where(start == 0, 1, abs(start)))
    slopes = [(after(start + h) - after(start - h))/(2*h.sum()) for h in steps]
    return after(start), np.linalg.eigvals(np.transpose(slopes))
'''


class Guess(NamedTuple):
    """A point of an orbit that closes after so many `periods`, and the orbit's stability."""

    state: tuple[float, ...]
    periods: int
    stability: str

    @property
    def code(self) -> str:
        """The point as a rounded array."""
        return f"np.array([{', '.join(f'{x:.{_GUESS_DIGITS}g}' for x in self.state)}], dtype=float)"


def _define_advance(sheet: Sheet, model: Model, varied: sympy.Symbol | None = None) -> None:
    """Write the function `advance`, which takes a state, and any `varied` value, one period on."""
    typed = equations(sheet, model, {p: v for p, v in model.values.items() if p != varied})
    code, states = sheet.code, sheet.code(list(model.states))
    symbol, value = (f", {code(varied)}", ", value") if varied else ("", "")
    if model.discrete:
        formulas = f"list({code(typed.rates)} + Matrix({states}))"
        sheet.line(f"next_state = lambdify([{states}{symbol}], {formulas})")
        sheet.line(f"def advance(z{value}):\n    return np.array(next_state(z{value}))")
        return
    sheet.line(f"field = lambdify([{code(TIME)}, {states}{symbol}], list({code(typed.rates)}))")
    end, period = "run.y[:, -1]", code(model.repeats_after)
    if model.pulses:
        jumps = [model.pulses.get(x.name, x) for x in model.states]
        sheet.line(f"pulse = lambdify([{states}{symbol}], {code(jumps)})")
        end, period = f"np.array(pulse({end}{value}))", code(model.pulses[EVERY])
    length = f"sympify({period}).subs({code(varied)}, value)" if varied else period
    sheet.line(
        f"def advance(z{value}):\n"
        f"    run = solve_ivp(lambda time, z: field(time, z{value}), (0, float({length})), z, "
        '"DOP853", rtol=1e-12, atol=1e-15)\n'
        f"    return {end}"
    )


def _solve(sheet: Sheet, guess: Guess) -> None:
    """Write the lines that refine a guess to the `point` of an orbit, and check its stability."""
    sheet.function(_LAP)
    sheet.line(f"guess = {guess.code}", "a state that is 0 stays 0, as the unknowns are factors")
    gap = f"lap(advance, guess*factors, {guess.periods})[0] - guess*factors + (guess == 0)*factors"
    sheet.line(f"point = guess*fsolve(lambda factors: {gap}, np.sign(abs(guess)))")
    sheet.line(f"end, multipliers = lap(advance, point, {guess.periods})")
    sheet.check(
        "np.allclose(end, point, atol=0) and np.allclose(point, guess, rtol=1e-3)", "it closes"
    )
    if guess.periods > 1:
        sheet.check("not np.allclose(advance(point), point, atol=0)")
    if guess.stability != "marginal":
        sign = "<" if guess.stability == "stable" else ">"
        sheet.check(f"max(abs(multipliers)) {sign} 1", f"so the orbit is {guess.stability}")


def show_orbits(model: Model, guesses: list[Guess], sheet: Sheet) -> None:
    """Write the check that some orbits close, and have their stability."""
    _define_advance(sheet, model)
    for guess in guesses:
        _solve(sheet, guess)


def show_coordinate(
    model: Model, guess: Guess, place: int, printed: Printed, agrees: bool, sheet: Sheet
) -> None:
    """Write the comparison of a printed number with one coordinate of a periodic solution."""
    show_orbits(model, [guess], sheet)
    _compare(sheet, f"point[{place}]", printed, agrees)


def _compare(sheet: Sheet, true: str, printed: Printed, agrees: bool) -> None:
    """Write the check that a value rounds or truncates to the printed digits, or does not."""
    digits = Decimal(printed.digits)
    unit = Decimal(1).scaleb(int(digits.as_tuple().exponent))
    low, high = sorted([digits - unit.copy_sign(digits) / 2, digits + unit.copy_sign(digits)])
    test = f"{low} <= {true} <= {high}"
    if printed.about:
        test = f"({test} or abs({digits} - {true}) <= {ABOUT}*abs({true}))"
    verb = "agrees" if agrees else "does not agree"
    sheet.check(test if agrees else f"not {test}", f"it {verb} with the printed {digits}")


def show_bifurcation(
    model: Model, guess: Guess, value: float, printed: Printed, agrees: bool, sheet: Sheet
) -> None:
    """Write the solution for an orbit with a critical multiplier, and compare its parameter."""
    measure = printed.quantity
    assert isinstance(measure, Form)
    _define_advance(sheet, model, measure.formula)
    sheet.function(_LAP)
    sheet.line(f"guess = {guess.code}", "a state that is 0 stays 0, as the unknowns are factors")
    sheet.line(
        "def conditions(unknowns):\n"
        "    factors, value = unknowns[:-1], unknowns[-1]\n"
        f"    end, multipliers = lap(lambda z: advance(z, value), guess*factors, {guess.periods})\n"
        f"    return [*(end - guess*factors + (guess == 0)*factors), {_TESTS[measure.name]}]",
        "The orbit closes, and its multipliers are critical.",
    )
    start = f"[*np.sign(abs(guess)), {value:.{_GUESS_DIGITS}g}]"
    sheet.line(f"found = fsolve(conditions, {start}, epsfcn=1e-10, full_output=True)[0]")
    near = f"abs(found[-1] - {value:.{_GUESS_DIGITS}g}) <= {abs(value) / 1000 or 1e-6:.1g}"
    sheet.check(f"max(np.abs(conditions(found))) < 1e-5 and {near}", "the nearest that was found")
    _compare(sheet, "found[-1]", printed, agrees)


def with_direction_on_trust(found: Finding, criticality: str, sheet: Sheet) -> None:
    """Write the check of a bifurcation's value, and say that its direction is not checked."""
    found.write(sheet)
    sheet.unchecked(f"the bifurcation is {criticality}")


def show_chaos(model: Model, sheet: Sheet) -> None:
    """Write Benettin's estimate of the largest Lyapunov exponent, from two nearby runs."""
    _define_advance(sheet, model)
    count = _STEPS_OF_MAP if model.discrete else _PERIODS_OF_FLOW
    start = Guess(tuple(float(x) for x in model.initial_values.values()), 1, "")
    sheet.line(f"point = {start.code}*(1 + 1e-9)", "the model's start")
    sheet.line("direction, growth = np.ones(len(point)), []")
    sheet.line(
        f"for _ in range({count}):\n"
        "    nudge = 1e-8*np.linalg.norm(point)*direction/np.linalg.norm(direction)\n"
        "    point, direction = advance(point), advance(point + nudge) - advance(point)\n"
        "    growth.append(np.log(np.linalg.norm(direction)/np.linalg.norm(nudge)))",
        "A small disturbance is followed for one period, and is made small again.",
    )
    sheet.check(f"sum(growth[{count // 5}:]) > 10", "after a transient, it grows on average")

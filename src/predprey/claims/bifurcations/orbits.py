"""Short numerical scripts for saddle connections, bifurcations of cycles, and chaos."""

from collections.abc import Mapping

import numpy as np
import sympy

from predprey.claims.bifurcations.printed import bracket, released
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import Printed
from predprey.claims.scripts.terms import Terms
from predprey.continuation.diagram import Bifurcation
from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.model.formulas.expression import TIME
from predprey.model.model import Model
from predprey.model.script import Equations
from predprey.scripts.sheet import Sheet

_E_FOLDS = 100  # by which a script's run stretches a small displacement, if it is chaotic
_SHARE_OF_EXPONENT = 1 / 3  # that this shorter run must reach

_SPLITTING = '''
@np.errstate(all="ignore")  # a separatrix that leaves the quadrant may meet a pole
def splitting(field, slopes, source, target, value):
    """By how much the separatrix from one saddle misses that into another, or into the same."""
    ends = [fsolve(lambda state: field(state, value), guess) for guess in (source, target)]
    def section(time, state):  # halfway between the saddles, or where a loop turns
        if source == target:
            return field(state, value)[0]
        return (2 * state - ends[0] - ends[1]) @ (ends[1] - ends[0])
    def lost(time, state):
        return max(abs(state)) - 1e3 * np.max(np.abs(ends))
    section.terminal, lost.terminal, hits = 2, 1, {1: [], -1: []}
    for saddle, way in zip(ends, hits):
        growths, vectors = np.linalg.eig(way * slopes(saddle, value))
        assert min(growths) < 0 < max(growths)
        for size in np.array([1e-7, -1e-7]) * np.max(np.abs(ends)):
            start, until = saddle + size * vectors[:, np.argmax(growths)], 200 / max(growths)
            run = solve_ivp(lambda time, state: field(state, value), (0, way * until), start,
                            "LSODA", events=[section, lost], rtol=1e-11, atol=1e-13)
            hits[way] += list(run.y_events[0])
    leaving, arriving = min(cartes(*hits.values()), key=lambda pair: np.hypot(*pair[0] - pair[1]))
    assert np.hypot(*leaving - arriving) < np.hypot(*leaving - ends[0]) / 20
    return np.linalg.det([field(leaving, value), arriving - leaving])
'''
_MULTIPLIERS = '''
def multipliers(field, slopes, start, period, value):
    """The Floquet multipliers, but for 1, of the cycle near a guess, by Newton's method."""
    size, start = len(start), np.array(start)
    def with_variations(time, joint):
        state, variations = joint[:size], joint[size:].reshape(size, size)
        return [*field(state, value), *(slopes(state, value) @ variations).flat]
    for _ in range(4):
        joint = [*start, *np.eye(size).flat]
        joint = solve_ivp(with_variations, (0, period), joint, "DOP853", rtol=1e-10, atol=1e-12).y
        end, monodromy = joint[:size, -1], joint[size:, -1].reshape(size, size)
        matrix = np.c_[monodromy - np.eye(size), field(end, value)]
        step = np.linalg.solve(np.r_[matrix, [[*field(start, value), 0]]], [*(start - end), 0])
        start, period = start + step[:size], period + step[size]
    assert max(abs(step[:size])) < 1e-6 * max(np.ptp(joint[:size], axis=1))
    return sorted(np.linalg.eigvals(monodromy), key=lambda each: abs(each - 1))[1:]
'''
_EXPONENT = '''
def largest_exponent(field, slopes, start, until):
    """The mean rate at which a small displacement grows, after a transient."""
    size = len(start)
    def with_direction(time, joint):
        state, direction = joint[:size], joint[size:-1]
        change = slopes(state, time) @ direction
        stretch = direction @ change / (direction @ direction)
        return [*field(state, time), *(change - stretch * direction), stretch]
    run = solve_ivp(with_direction, (0, until), [*start, *np.ones(size), 0], "LSODA",
                    t_eval=[until / 5, until], rtol=1e-7, atol=[1e-20] * size + [1e-7] * (size + 1))
    assert run.success
    return (run.y[-1, 1] - run.y[-1, 0]) / (0.8 * until)
'''


def _functions(flow: Equations, last: sympy.Symbol) -> str:
    """Write the rates and their Jacobian as functions, and return the code that names both."""
    sheet = flow.sheet
    if flow.past:
        raise ComputationError("the model has delays")
    arguments = f"[{sheet.code(list(flow.states))}, {sheet.code(last)}]"
    field = sheet.define("field", f"lambdify({arguments}, list({sheet.code(flow.rates)}))")
    slopes = sheet.define("slopes", f"lambdify({arguments}, {sheet.code(flow.jacobian())})")
    return f"{sheet.code(field)}, {sheet.code(slopes)}"


def _listed(state: Mapping[str, float]) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in state.values())}]"


def show_bifurcation(
    sheet: Sheet, question: Question, printed: Printed, found: Bifurcation
) -> None:
    """Show that a connection, or a bifurcation of a cycle, lies between two close values."""
    sheet.new_section()
    flow = Terms.of(sheet, released(question, printed)).equations
    functions = _functions(flow, printed.quantity.parameter)
    low, high = bracket(printed, found.value)
    if found.kind in ("homoclinic", "heteroclinic"):
        _check_saddles(question.model.set({printed.quantity.parameter.name: found.value}), found)
        sheet.function(_SPLITTING)
        saddles = f"{_listed(found.state)}, {_listed(found.target or found.state)}"
        code = f"[splitting({functions}, {saddles}, value) for value in ({low}, {high})]"
        gaps = sheet.code(sheet.define("gaps", code))
        note = f"the separatrices change sides, and so meet, between {low} and {high}"
        sheet.check(f"{gaps}[0] * {gaps}[1] < 0", note)
        return
    sheet.function(_MULTIPLIERS)
    cycle = f"{_listed(found.state)}, {found.period:.6g}"
    code = f"[multipliers({functions}, {cycle}, value) for value in ({low}, {high})]"
    sides = sheet.code(sheet.define("sides", code))
    test, what, count = "each.imag == 0 and each.real < -1", "a multiplier passes through -1", 1
    if found.kind == "torus":
        test, what, count = (
            "each.imag != 0 and abs(each) > 1",
            "a complex pair leaves the circle",
            2,
        )
    counts = sheet.code(
        sheet.define("counts", f"[sum({test} for each in side) for side in {sides}]")
    )
    sheet.check(f"abs({counts}[0] - {counts}[1]) == {count}", f"{what} between {low} and {high}")


def _check_saddles(model: Model, found: Bifurcation) -> None:
    """Raise ComputationError unless a connection joins ordinary saddles in the plane."""
    for state in (found.state, found.target or found.state):
        values = {**model.values, **{sympy.Symbol(x): value for x, value in state.items()}}
        matrix = model.rhs.jacobian(model.states).xreplace(values)
        is_regular = len(state) == 2 and all(entry.is_finite for entry in matrix)
        if not is_regular or np.linalg.det(np.array(matrix, float)) >= 0:
            raise ComputationError("the connection does not join two saddles in the plane")


def show_chaos(sheet: Sheet, model: Model, exponent: float) -> None:
    """Show that the run from the initial values has a clearly positive Lyapunov exponent."""
    flow = System.of(sheet, model).flow()
    functions = _functions(flow, TIME)
    start = _listed({x.name: float(model.initial_values[x.name]) for x in flow.states})
    # One digit is enough, and the same on every processor although the run is chaotic.
    rough = 10.0 ** np.floor(np.log10(exponent * 2 * _SHARE_OF_EXPONENT))
    until, least = f"{_E_FOLDS / exponent:.0e}", f"{min(rough, exponent * _SHARE_OF_EXPONENT):.0e}"
    sheet.function(_EXPONENT)
    code = f"largest_exponent({functions}, {start}, {until}) > {least}"
    sheet.check(code, "nearby solutions separate exponentially")


def show_planar(sheet: Sheet, question: Question) -> None:
    """Show that the model has at most two states, and neither delays nor seasons."""
    flow = System(Terms.of(sheet, question).equations, question.totals or question.model).flow()
    rates, known = sheet.code(flow.rates), sheet.code([*flow.states, *question.free])
    note = "by the Poincare-Bendixson theorem, such a system has no chaos"
    sheet.check(f"len({rates}) <= 2 and {rates}.free_symbols <= set({known})", note)

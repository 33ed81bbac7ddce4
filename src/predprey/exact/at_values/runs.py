"""Write a short numerical run into a script: round a cycle, or until a population reaches 0."""

from collections.abc import Mapping

import sympy

from predprey.exact.at_values.equilibria import System
from predprey.exact.equilibrium import Equilibrium
from predprey.model.model import Model
from predprey.model.script import Equations
from predprey.scripts.sheet import Sheet

_DIGITS = 8  # of a start and a period; an unstable cycle magnifies the error of rounding them
_OPTIONS = 'method="LSODA", rtol=1e-11, atol=1e-14'
_BY_STEPS = '''
def reaches_zero(field, start, delayed, state, until):
    """Whether a state falls to 0 from a constant history, by the method of steps."""
    pieces, shortest = [lambda time: start], min(lag for _, lag in delayed)
    def solution(time):
        return pieces[np.clip(int(time // shortest) + 1, 0, len(pieces) - 1)](time)
    def with_past(time, now):
        return field(time, [*now, *(solution(time - lag)[row] for row, lag in delayed)])
    def zero(time, now):
        return now[state]
    zero.terminal = True
    for begin in np.arange(0, until, shortest):
        run = solve_ivp(with_past, (begin, begin + shortest), pieces[-1](begin), events=zero,
                        dense_output=True, rtol=1e-9, atol=1e-12)
        if run.status:
            return run.status == 1
        pieces.append(run.sol)
    return False
'''


def _field(flow: Equations) -> str:
    """Write the rates as a function that scipy can integrate, and return its name."""
    sheet = flow.sheet
    inputs = sheet.code([*flow.states, *flow.past])
    code = f"lambdify([Dummy(), {inputs}], list({sheet.code(flow.rates)}))"
    return sheet.code(sheet.define("field", code))


def _start(system: System, start: Mapping[str, float]) -> str:
    """Write a start, assert that no population is negative in it, and return its name."""
    sheet, states = system.sheet, system.model.states
    numbers = ", ".join(f"{start[x.name]:.{_DIGITS}g}" for x in states)
    name = sheet.code(sheet.define("start", f"np.array([{numbers}], float)"))
    rows = [i for i, x in enumerate(states) if x.name not in system.model.signed]
    if rows:
        operator = ">" if all(start[states[i].name] > 0 for i in rows) else ">="
        sheet.check(f"min({name}{'' if len(rows) == len(states) else [rows]}) {operator} 0")
    for x, gap in system.off_totals.items():
        if sheet.assumption(x) == "positive":
            at_start = f"sympify({sheet.code(x - gap)}).subs(zip({sheet.code(states)}, {name}))"
            sheet.check(f"{at_start} >= 0", f"the value of {sheet.code(x)} at the fixed total")
    return name


def show_cycle(
    sheet: Sheet, model: Model, start: Mapping[str, float], period: float, is_stable: bool
) -> str:
    """Show that a run of one period closes. If the cycle `is_stable`, show that too.

    Return the code for the period, corrected by the gap that the run leaves.
    """
    system = System.of(sheet, model)
    flow = system.flow()
    field, first, size = _field(flow), _start(system, start), len(flow.states)
    time = sheet.code(sheet.define("period", f"{period:.{_DIGITS}g}"))
    run = f"solve_ivp({field}, (0, {time}), {first}, {_OPTIONS}).y"
    orbit = sheet.code(sheet.define("orbit", run))
    gap = sheet.code(sheet.define("gap", f"{first} - {orbit}[:, -1]"))
    note = "the solution moves, and comes back to its start: it is a cycle"
    sheet.check(f"max(abs({gap})) < 1e-3 * max(np.ptp({orbit}, axis=1))", note)
    if is_stable:
        code = f"lambdify({sheet.code(list(flow.states))}, {sheet.code(flow.jacobian())})"
        slopes = sheet.code(sheet.define("slopes", code))
        sheet.line(
            "def with_variations(time, joint):\n"
            f"    state, variations = joint[:{size}], joint[{size}:].reshape({size}, {size})\n"
            f"    return [*{field}(time, state), *({slopes}(*state) @ variations).flat]"
        )
        code = (
            f"solve_ivp(with_variations, (0, {time}), [*{first}, *np.eye({size}).flat], {_OPTIONS})"
        )
        monodromy = sheet.define("monodromy", f"{code}.y[{size}:, -1].reshape({size}, {size})")
        note = "one Floquet multiplier is 1, and the others are smaller: the cycle is stable"
        sizes = f"sorted(abs(np.linalg.eigvals({sheet.code(monodromy)})))"
        multipliers = sheet.code(sheet.define("multipliers", sizes))
        sheet.check(f"{multipliers}[-2] < 1 and abs({multipliers}[-1] - 1) < 1e-2", note)
    velocity = f"{field}(0, {first})"
    return f"{time} + {gap} @ {velocity} / np.dot({velocity}, {velocity})"


def show_extinction(
    sheet: Sheet, model: Model, e: Equilibrium, start: Mapping[str, float], state: str, time: float
) -> None:
    """Show that a state which is positive at an equilibrium reaches 0, at about this time.

    The `start` is constant in the past.
    """
    system = System.of(sheet, model)
    flow, x = system.flow(), sympy.Symbol(state)
    system.show_positive(system.equilibrium(e), [x])
    field, first, row = _field(flow), _start(system, start), flow.states.index(x)
    until, note = f"{2 * time:.2g}", f"so {sheet.code(x)} dies out from this positive start"
    if flow.past:
        sheet.function(_BY_STEPS)
        lags = (
            f"({flow.states.index(y)}, float({sheet.code(lag)}))" for y, lag in flow.past.values()
        )
        sheet.check(f"reaches_zero({field}, {first}, [{', '.join(lags)}], {row}, {until})", note)
        return
    sheet.line(f"def zero(time, now):\n    return now[{row}]\nzero.terminal = True")
    run = f"solve_ivp({field}, (0, {until}), {first}, events=zero, {_OPTIONS})"
    sheet.check(f"{run}.status == 1", note)

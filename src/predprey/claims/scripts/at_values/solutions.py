"""Write into a script where solutions go at one set of values: to a point, or round a cycle."""

from typing import TYPE_CHECKING

import sympy

from predprey.claims.read.forms import Printed
from predprey.claims.scripts.at_values.relations import show_digits
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.runs import show_cycle
from predprey.exact.equilibrium import Equilibrium
from predprey.finding import Finding
from predprey.model.model import Model
from predprey.scripts.sheet import Sheet

if TYPE_CHECKING:
    from predprey.continuation.cycles.results import Cycle


def show_signs_of_limit(sheet: Sheet, model: Model, e: Equilibrium, reached: Finding) -> None:
    """Show that starts tend to an equilibrium, and whether every state is positive there."""
    reached.write(sheet)
    system = System.of(sheet, model)
    place, states = system.equilibrium(e), system.equations.states
    if lost := [x for x in states if e.known.sign(x) != 1]:
        x = lost[0]
        place.show_sign(x, e.known.sign(x), f"so {sheet.code(x)} does not persist")
    else:
        system.show_positive(place, states)


def show_stable_cycle(sheet: Sheet, model: Model, cycle: "Cycle") -> str:
    """Show a stable cycle, and return the code for its period."""
    start = {name: float(values[0]) for name, values in cycle.orbit.states.items()}
    return show_cycle(sheet, model, start, cycle.period, is_stable=True)


def show_period(sheet: Sheet, model: Model, cycle: "Cycle", printed: Printed, about: float) -> None:
    """Show whether a stable cycle has the printed period."""
    code = show_stable_cycle(sheet, model, cycle)
    period = sheet.code(sheet.define("true period", code, note="corrected by the gap"))

    def condition(bound: sympy.Rational) -> tuple[int, str]:
        is_above = cycle.period > bound
        return 1 if is_above else -1, f"{period} {'>' if is_above else '<'} {sheet.code(bound)}"

    show_digits(sheet, printed, cycle.period, condition, about)


def show_single_equation(sheet: Sheet, model: Model) -> None:
    """Show that a model is one autonomous equation, whose solutions are monotone."""
    flow = System.of(sheet, model).flow()
    rates, state = sheet.code(flow.rates), sheet.code(flow.states[0])
    note = "the solutions of one autonomous equation are monotone, so none is a cycle"
    sheet.check(f"len({rates}) == 1 and {rates}.free_symbols <= {{{state}}}", note)

"""A count of limit cycles at given values: by a theorem, or by the cycles that are found.

A search can miss a cycle. So it shows only that there are at least so many.
"""

import math
from dataclasses import replace
from itertools import combinations

from predprey.attractors.global_stability import closes
from predprey.claims.prove.properties import counted_cycles
from predprey.claims.prove.setting import Setting
from predprey.claims.read.forms import Count
from predprey.claims.refute import dynamics
from predprey.continuation.cycles.limit_cycles import cycles
from predprey.continuation.cycles.results import Cycle
from predprey.exact.at_values.places import shown_by
from predprey.exact.at_values.runs import show_cycle
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.model.model import Model
from predprey.scripts.sheet import Sheet

_DISTINCT = 1e-3  # two cycles are counted as two if their periods differ by this share


def counted(setting: Setting, model: Model, count: Count, thorough: bool) -> Finding:
    """Whether the number of cycles fits a count. Unless `thorough`, only the theorems are tried."""
    if model.is_delayed:
        return undecided("Cycles are not counted in a model with delays.")
    by_theorem = counted_cycles(setting, count)
    if by_theorem.verdict != "undecided" or not thorough:
        return by_theorem
    if (settled := dynamics.settles(model)) is not None:
        _, proof = settled
        reason = f"There is no cycle, as one equilibrium attracts every start. {proof.reason}"
        return replace(proof, verdict="holds" if count.allows(0) else "refuted", reason=reason)
    found = _confirmed(model)
    least = len(found)
    if found and (answer := count.for_at_least(least)) is not None:
        periods = ", ".join(f"{cycle.period:.6g}" for cycle in found)
        what = "a cycle of period" if least == 1 else f"{least} cycles, of the periods"
        reason = f"Collocation finds {what} {periods}, and a run of one period confirms it."
        finding = Finding("holds" if answer else "refuted", "numerical", reason)
        return shown_by(finding, _show_cycles, model, found)
    return undecided(f"The search finds {least}, but it may miss a cycle. {by_theorem.reason}")


def _confirmed(model: Model) -> list[Cycle]:
    """The cycles with every species present that a run confirms, with distinct periods."""
    found: list[Cycle] = []
    for cycle in cycles(model):
        is_inside = all(low > 0 for x, low in cycle.min.items() if x not in model.signed)
        is_new = not any(math.isclose(cycle.period, c.period, rel_tol=2 * _DISTINCT) for c in found)
        if (
            is_inside
            and is_new
            and cycle.stability in ("stable", "unstable")
            and closes(model, cycle)
        ):
            found.append(cycle)
    return found


def _show_cycles(sheet: Sheet, model: Model, found: list[Cycle]) -> None:
    periods = []
    for cycle in found:
        start = {name: float(values[0]) for name, values in cycle.orbit.states.items()}
        code = show_cycle(sheet, model, start, cycle.period, cycle.stability == "stable")
        periods.append(sheet.code(sheet.define("true period", code)) if len(found) > 1 else code)
    for one, other in combinations(periods, 2):
        sheet.check(f"abs({one}/{other} - 1) > {_DISTINCT}", "so these are two different cycles")

"""The scripts that show why an equilibrium does not attract every positive start."""

from collections.abc import Mapping

from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.runs import show_cycle
from predprey.exact.at_values.stability import show_stability
from predprey.exact.equilibrium import Equilibrium
from predprey.finding import Finding
from predprey.model.model import Model
from predprey.scripts.sheet import Sheet


def show_reached(sheet: Sheet, model: Model, e: Equilibrium, name: str = "equilibrium") -> None:
    """Show that some positive start tends to an equilibrium, which is positive or else stable."""
    system = System.of(sheet, model)
    place = system.equilibrium(e, name)
    populations = [x for x in system.equations.states if sheet.assumption(x) == "positive"]
    system.show_positive(place, [x for x in populations if x not in e.absent])
    if e.is_interior and not e.singular:
        sheet.comment(f"A solution that starts at {place.name} stays there.")
    else:
        show_stability(sheet, model, e)
        sheet.comment(f"Positive starts near {place.name} tend to it.")


def show_rival(sheet: Sheet, model: Model, target: Equilibrium, rival: Equilibrium) -> None:
    """Show that some positive start tends to another equilibrium than the target."""
    system = System.of(sheet, model)
    system.equilibrium(target)
    show_reached(sheet, model, rival, "other")
    system.show_distinct(target, rival)


def show_winner(
    sheet: Sheet, model: Model, target: Equilibrium, winner: Equilibrium, proof: Finding
) -> None:
    """Show that every positive start tends to another equilibrium than the target."""
    system = System.of(sheet, model)
    system.equilibrium(target)
    system.equilibrium(winner, "other")
    system.show_distinct(target, winner)
    proof.write(sheet)


def show_rival_cycle(
    sheet: Sheet, model: Model, start: Mapping[str, float], period: float, is_on_boundary: bool
) -> None:
    """Show a cycle of positive states, or a stable one on the boundary."""
    show_cycle(sheet, model, start, period, is_stable=is_on_boundary)
    sheet.comment("So some positive starts tend to no equilibrium.")

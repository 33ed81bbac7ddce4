"""Write into a script whether a point exists at one set of values, and how many there are."""

from collections.abc import Sequence

from predprey.claims.meaning.instance import Binding, Instance
from predprey.claims.read.notation import Point
from predprey.claims.scripts.at_values.points import WrittenCase
from predprey.claims.scripts.at_values.relations import exact_number
from predprey.exact.at_values.places import Place
from predprey.exact.equilibrium import Equilibrium
from predprey.scripts.sheet import Sheet


def show_admissible(
    sheet: Sheet, case: Instance, name: str, binding: Binding, zero_allowed: bool
) -> None:
    """Show whether the formulas of a point are real and positive."""
    WrittenCase.of(sheet, case).show_admissible(name, binding, zero_allowed)


def show_at_rest(sheet: Sheet, case: Instance, name: str, binding: Binding) -> None:
    """Show whether the formulas of a point make every rate 0."""
    WrittenCase.of(sheet, case).show_at_rest(name, binding)


def show_matches(sheet: Sheet, case: Instance, name: str, binding: Binding) -> None:
    """Show all the equilibria that fit a point."""
    WrittenCase.of(sheet, case).show_matches(name, binding)


def show_one_match(
    sheet: Sheet, case: Instance, name: str, binding: Binding, e: Equilibrium
) -> None:
    """Show an equilibrium that fits a point."""
    WrittenCase.of(sheet, case).show_fit(name, binding, e)


def show_exactly(sheet: Sheet, case: Instance, name: str, binding: Binding) -> None:
    """Show all the equilibria that have the species of a point."""
    written, question = WrittenCase.of(sheet, case), case.question
    if question.counts_by_form(name):
        written.show_matches(name, binding)
    else:
        absent = {x for x in question.absent_states(name) if x.name not in question.model.signed}
        written.show_listed(name, absent)


def show_on_continuum(sheet: Sheet, case: Instance, points: Sequence[Point]) -> None:
    """Show different equilibria that a solver has found, and that no list has."""
    written, places = WrittenCase.of(sheet, case), list[Place]()
    for point in points:
        values = {x: exact_number(c) for x, c in point.items()}
        place = Place(sheet, (sheet.let("equilibrium", values),), None, values)
        written.system.show_at_rest(place)
        written.system.show_positive(place, [x for x, c in values.items() if c > 0])
        for other in places:
            x = next(x for x in values if values[x] != other.values[x])
            sheet.check(f"{place.code(x)} != {other.code(x)}", "so there are two")
        places.append(place)


def show_at_least(
    sheet: Sheet, case: Instance, name: str, binding: Binding, found: Sequence[Equilibrium]
) -> None:
    """Show so many different equilibria that have the species of a point."""
    written = WrittenCase.of(sheet, case)
    written.system.show_several(found, name)
    for e in found if case.question.counts_by_form(name) else ():
        written.show_fit(name, binding, e)

"""Whether a point exists at one set of values, whether it is unique, and how many there are."""

import sympy

from predprey import display
from predprey.claims.meaning.instance import ABSENT, INCOMPLETE, Binding, Instance
from predprey.claims.prove.conditions import any_like, necessary, two_of
from predprey.claims.read.forms import FEASIBLE, Count, Form
from predprey.claims.read.notation import Point
from predprey.claims.scripts.at_values import counts
from predprey.claims.scripts.at_values.logic import show_each
from predprey.errors import InputError
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.inequalities import implies
from predprey.exact.equilibrium import Equilibrium
from predprey.finding import Finding


def existence(case: Instance, form: Form, binding: Binding) -> Finding:
    """The truth of one of the COUNTING forms."""
    name = form.point
    if form.name == "unique":
        exists = existence(case, Form("exists", name), binding)
        if not exists.holds:
            return exists
        found = counted(case, Count(name, "==", 1), binding)
        return shown_by(found, show_each, case, [found, exists]) if found.holds else found
    if case.here.unknowns(name):
        return _starred(case, form, binding)
    zero_allowed = form.name == "exists" and case.question.zero_allowed
    if form.name == "equilibrium":
        return is_at_rest(case, name, binding)
    if case.is_admissible(name, binding, zero_allowed):
        feasible = case.decided(True, binding, f"The formulas of {name} are positive.")
    else:
        feasible = case.decided(False, binding, _why_absent(case, name, binding))
    feasible = shown_by(feasible, counts.show_admissible, case, name, binding, zero_allowed)
    if form.name == FEASIBLE or not feasible.holds:
        return feasible
    rests = is_at_rest(case, name, binding)
    return shown_by(rests, show_each, case, [feasible, rests])


def is_at_rest(case: Instance, name: str, binding: Binding) -> Finding:
    """Whether the formulas of a point make every rate 0."""
    point = case.here.point(name)
    rates = dict(zip(point, map(reduced, case.here.rates_at(point)), strict=True))
    signs = {x: case.sign(rate, binding) for x, rate in rates.items()}
    moving = [x for x, sign in signs.items() if sign]
    is_defined = all(case.sign(c, binding) is not None for c in point.values())
    if not is_defined or (not moving and None in signs.values()):
        return undecided(f"{name}, or a rate there, is undefined or cannot be told from 0.")
    reason = f"Every rate is 0 at {name}."
    if moving:
        value = display.text(case.number(rates[moving[0]], binding))
        reason = f"{name} is no equilibrium: {moving[0]}' is {value} there."
    found = case.decided(not moving, binding, reason)
    return shown_by(found, counts.show_at_rest, case, name, binding)


def counted(case: Instance, count: Count, binding: Binding) -> Finding:
    """Whether the number of equilibria with the species of a point is as claimed."""
    found = case.with_same_species(count.point, binding)
    number, is_true = len(found), count.allows(len(found))
    larger = (number + 1, max(number, count.number), max(number, count.number) + 1)
    if all(count.allows(n) == is_true for n in larger):  # any that were missed change nothing
        listed = _listed(case, is_true, found, binding)
        return shown_by(listed, counts.show_at_least, case, count.point, binding, found)
    if case.equilibria.complete:
        listed = _listed(case, is_true, found, binding)
        return shown_by(listed, counts.show_exactly, case, count.point, binding)
    pair = two_of(case.here, count.point) if (count.sign, count.number) == ("==", 1) else None
    if pair is None or (alone := implies(*pair)).verdict == "undecided":
        return undecided(INCOMPLETE)
    if alone.holds:
        one = case.decided(True, {}, "There is one such equilibrium, and any two are equal.")
        return shown_by(one, counts.show_exactly, case, count.point, binding)
    two = case.decided(False, {}, "There are at least two such equilibria.", two=alone.witness)
    points = [_placed(any_like(case.here, count.point, label), alone) for label in "PQ"]
    return shown_by(two, counts.show_on_continuum, case, points)


def _placed(point: Point, found: Finding) -> Point:
    """A point with a solver's witness put in. An unknown that the witness lacks may be anything."""
    return {
        x: c.xreplace({s: sympy.S(found.witness.get(s.name, 1)) for s in c.free_symbols})
        for x, c in point.items()
    }


def _starred(case: Instance, form: Form, binding: Binding) -> Finding:
    """Whether some equilibrium fits a point that has a "*" coordinate."""
    name = form.point
    if found := case.matches(name, binding):
        listed = _listed(case, True, found, binding)
        return shown_by(listed, counts.show_one_match, case, name, binding, found[0])
    if not case.equilibria.complete:
        can_ask = not binding and form.name != "equilibrium"
        return _exists_by_algebra(case, name) if can_ask else undecided(INCOMPLETE)
    if form.name == "equilibrium" and not case.with_same_species(name, binding):
        return ABSENT
    others = {"the equilibria": [tuple(e.state.values()) for e in case.equilibria]}
    none = case.decided(False, binding, f"There is no equilibrium of the form {name}.", **others)
    return shown_by(none, counts.show_matches, case, name, binding)


def _exists_by_algebra(case: Instance, name: str) -> Finding:
    """Where the list of equilibria is not complete, as on a continuum, the solver may know."""
    none = implies([], ~necessary(case.here.alone(Form("exists", name)), Form("exists", name)))
    if none.verdict == "undecided":
        return undecided(INCOMPLETE)
    if none.holds:
        found = case.decided(False, {}, f"There is no equilibrium of the form {name}.")
        return shown_by(found, counts.show_matches, case, name, {})
    found = case.decided(True, {}, "There is such an equilibrium.", at=none.witness)
    if not case.question.is_pattern(name):
        return found
    return shown_by(found, counts.show_on_continuum, case, [_placed(case.here.point(name), none)])


def _listed(case: Instance, is_true: bool, found: list[Equilibrium], binding: Binding) -> Finding:
    """A verdict that rests on these equilibria, and lists them."""
    at_least = "" if case.equilibria.complete else "at least "
    places = ", ".join(display.text(tuple(e.state.values())) for e in found)
    if len(found) > 1:
        reason = f"There are {at_least}{len(found)} such equilibria: {places}."
    elif found:
        reason = f"There is {at_least}one such equilibrium: {places}."
    else:
        reason = "No such equilibrium was found." if at_least else "There is no such equilibrium."
    used = {**binding, **{f"found {i}": e for i, e in enumerate(found)}}
    return case.decided(is_true, used, reason)


def _why_absent(case: Instance, name: str, binding: Binding) -> str:
    """The reason why a point that is given by formulas does not exist at these values."""
    try:
        place = tuple(value for _, value in case.place(name, binding))
    except InputError:
        return f"The formulas of {name} have no real value."
    fault = "has a population that is not positive"
    if any(case.here.off_totals(case.here.point(name))):
        fault = "does not have the totals of the initial values"
    return f"The formulas give {name} = {display.text(place)}, which {fault}."

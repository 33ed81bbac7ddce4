"""Exact arguments that an equilibrium of a rational model does, or does not, attract everything."""

from collections.abc import Iterator
from dataclasses import replace

import sympy

from predprey.exact.certificates.bounds import dissipative
from predprey.exact.certificates.dulac import no_closed_orbit
from predprey.exact.certificates.families import decreasing_functions
from predprey.exact.certificates.flow import Flow, Point, brief, coordinates, hypothesis
from predprey.exact.certificates.lasalle import attraction
from predprey.exact.certificates.persistence import boundary_repels
from predprey.exact.certificates.regions import stays_inside
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.finding import Finding, all_of

MAX_DEGREE = 4  # of the coordinates; beyond it the algebra is slow, and the solver gives up


def arguments(flow: Flow, target: Equilibrium, known: Equilibria) -> Iterator[Finding]:
    """The outcome of each method in turn, for an equilibrium with no rival among the `known`."""
    intricate = target.point is None or target.point.minimal.degree() > MAX_DEGREE
    if intricate and target.is_interior and not known.continua:  # only its size will be used
        point = {x: sympy.Float(target.state[x.name]) for x in flow.states}
    else:
        point = coordinates(flow.model, target)
    if known.continua:
        yield _continuum(flow, point)
    if len(point) == 1:
        yield _line(flow, point)
        return
    planar = len(point) == 2 and known.complete
    simple = all(c.is_Rational for c in point.values())
    if planar and not simple:  # this needs no coordinates, so it reads better here
        yield _plane(flow, point, target.is_interior)
    if not intricate:
        yield from _functions(flow, point)
    else:
        reason = f"The coordinates have algebraic degree above {MAX_DEGREE}: no V was searched for."
        yield Finding("undecided", None, reason)
    if planar and simple:
        yield _plane(flow, point, target.is_interior)


def _continuum(flow: Flow, point: Point) -> Finding:
    here = sympy.And(*(sympy.Eq(x, c) for x, c in point.items()))
    found = flow.check(here, [sympy.Eq(rate, 0) for rate in flow.rates.values()])
    if found.verdict != "refuted":
        return Finding("undecided", None, "There is a continuum of equilibria.")
    return replace(found, reason="The witness is another positive equilibrium, on a continuum.")


def _line(flow: Flow, point: Point) -> Finding:
    ((x, centre),) = point.items()
    if not (regular := flow.regular(flow.rates.values(), ())).holds:
        return regular
    # It is the only positive equilibrium, so the rate has one sign on each side of it.
    product = (x - centre) * flow.rates[x]
    near = sympy.Rational(str(centre.evalf(2)))
    starts = [start for start in (near / 2, 2 * near or sympy.S.One) if start != 0]
    wrong = [start for start in starts if (start - near) * flow.rates[x].xreplace({x: start}) > 0]
    details = {f"({x} - {x}*) {x}'": product}
    if wrong:
        reason = "At the witness the flow does not point towards it."
        return Finding("refuted", "certified", reason, {x.name: wrong[0]}, details)
    return Finding("holds", "certified", "On each side the flow points towards it.", {}, details)


def _functions(flow: Flow, point: Point) -> Iterator[Finding]:
    for name, function in decreasing_functions(flow, point):
        details = {"V": function, "dV/dt": flow.derivative(function)}
        if details["dV/dt"] == 0:
            reason = f"{name} is conserved, so a start on another level never arrives."
            other = {x.name: 2 * c or sympy.S.One for x, c in point.items()}
            witness = {} if function.has(sympy.Integral) else other
            yield Finding("refuted", "certified", reason, witness, details)
        elif (found := all_of(attraction(flow, function, point))).holds:
            reason = f"{name} never increases, and LaSalle's principle leaves only this point."
            yield replace(found, reason=reason, details=details)
    yield Finding("undecided", None, "No Lyapunov function was found.")


def _plane(flow: Flow, point: Point, interior: bool) -> Finding:
    """Poincare-Bendixson. A run that does not converge winds round a positive equilibrium."""
    steps = {
        "positivity": lambda: brief(
            hypothesis(stays_inside(flow, flow.states), "solutions stay positive")
        ),
        "boundary": lambda: boundary_repels(flow, None if interior else point),
        "bounded": lambda: brief(dissipative(flow)),
    }
    if interior:
        steps["Dulac"] = lambda: no_closed_orbit(flow, point)
    parts = {}
    for label, step in steps.items():
        parts[label] = step()
        if not parts[label].holds:
            reason = f"The Poincare-Bendixson argument stops at its {label} step."
            return Finding("undecided", None, reason)
    why = (
        "it is the only positive equilibrium, and a Dulac function excludes closed orbits"
        if interior
        else "there is no positive equilibrium to wind round, and the others repel"
    )
    return replace(all_of(parts), reason=f"By Poincare-Bendixson: {why}.")

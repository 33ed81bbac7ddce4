"""Global attraction in the plane, by the Poincare-Bendixson theorem.

Theorem. Let a smooth planar flow keep its states positive and bounded, and let no equilibrium on
the axes attract a positive start, except perhaps the target. Then the target attracts every
positive start in each of two cases.

1. It is the only positive equilibrium, and some B > 0 has div(B f) <= 0, with equality on no open
   set.
2. It is on an axis, and there is no positive equilibrium.

Proof. Take a solution that passes again and again by a positive point which is no equilibrium. It
spirals round a positive equilibrium. If div(B f) <= 0, it cannot spiral outwards, nor inwards onto
a closed orbit or loop. So it tends to the only positive equilibrium, or to the boundary. There it
tends to an equilibrium, since the boundary is a bent line.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey.exact.algebra.polynomials import Ring
from predprey.exact.certificates.bounds.boundedness import dissipative
from predprey.exact.certificates.bounds.regions import stays_positive
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.planar import scripts
from predprey.exact.certificates.planar.cycles import no_cycle
from predprey.exact.certificates.planar.persistence import boundary_repels
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.steps import argument, brief
from predprey.finding import Finding
from predprey.scripts.sheet import Work

NAME = "The Poincare-Bendixson argument"


def poincare_bendixson(
    flow: Flow,
    scale: Point,
    on_axis: Any = None,
    point: Point | None = None,
    unique: Work | None = None,
) -> Finding:
    """Return whether the theorem shows that the target attracts every positive start.

    The caller must have shown that there is no other positive equilibrium. `scale` is a typical
    state. `on_axis` is None in case 1, and in case 2 the statement that the state is at the target.
    `point` has the target's coordinates, if these are formulas or symbols. `unique` writes the
    caller's proof into a script, if it has one of its own.
    """
    factor, rescaled = _without_poles(flow)
    steps = {
        "positivity": lambda: stays_positive(rescaled),
        "boundary": lambda: boundary_repels(rescaled, on_axis),
        "bounded": lambda: brief(dissipative(flow)),
    }
    if on_axis is None:
        steps["Dulac"] = lambda: no_cycle(flow, scale, point)
    elif rescaled != flow:
        steps["defined"] = lambda: _regular_at_target(flow, on_axis)
    details = {}
    if rescaled != flow:
        details["with the clock changed to clear the poles"] = list(rescaled.rates.values())
    found = argument(NAME, steps, conclusion(interior=on_axis is None), details)
    if not found.holds:
        return found
    count = 1 if on_axis is None else 0
    unique = unique or partial(scripts.write_no_other_equilibrium, flow, point, count)
    return replace(
        found, work=partial(scripts.write_poincare_bendixson, flow, factor, found.parts, unique)
    )


def conclusion(interior: bool) -> str:
    """Return the argument in one sentence, for a positive target or for one on an axis."""
    if interior:
        why = "it is the only positive equilibrium, and a Dulac function excludes closed orbits"
    else:
        why = "there is no positive equilibrium to wind round, and the others repel"
    return f"By Poincare-Bendixson: {why}."


def _without_poles(flow: Flow) -> tuple[sympy.Expr, Flow]:
    """Return 1, or the common denominator if there are poles on the axes; and the flow times that.

    Inside the quadrant that factor is positive, so it rescales the time and keeps the orbits.
    """
    if stays_positive(flow).holds or not flow.regular(flow.rates.values(), ()).holds:
        return sympy.S.One, flow
    ring = Ring.of(flow.rates.values())
    denominator = ring.factored(ring.over_common(flow.rates.values())[1])
    for factor in (denominator, -denominator):
        if flow.check(factor > 0).holds:
            equations = {x.name: reduced(factor * rate) for x, rate in flow.rates.items()}
            return factor, replace(
                flow, model=replace(flow.model, equations=equations, control=None)
            )
    return sympy.S.One, flow


def _regular_at_target(flow: Flow, on_axis: Any) -> Finding:
    """Return whether the original rates are regular at the target.

    If they have a pole there, solutions may reach it and end in a finite time.
    """
    at_target = replace(flow, region=(sympy.And(on_axis),))
    return at_target.regular(flow.rates.values(), flow.states)

"""How many cycles a planar model has: none, at least one, or exactly one.

Theorem (Poincare and Bendixson). If both states persist and every positive equilibrium repels, the
flow enters a ring that has no equilibrium. For an analytic flow, such a ring holds a stable cycle.
"""

from dataclasses import replace
from functools import partial

import sympy

from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.planar import gause, scripts
from predprey.exact.certificates.planar.dulac import no_closed_orbit
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.steps import hypothesis, undecided
from predprey.finding import Finding, all_of

_RING = (
    "Solutions enter a ring with no equilibrium, so by Poincare-Bendixson it has a stable cycle."
)


def no_cycle(flow: Flow, scale: Point | None = None, point: Point | None = None) -> Finding:
    """Return whether some Dulac function excludes closed orbits.

    `scale` is a typical state, and `point` a positive equilibrium, if one is known to exist.
    """
    search = partial(no_closed_orbit, flow, scale or dict.fromkeys(flow.states, sympy.S.One))
    methods = [search, partial(gause.no_cycle, flow, point)]
    if flow.conditions is not None:  # the search has only a few guesses then
        methods.reverse()
    reasons = []
    for method in methods:
        if (found := method()).holds:
            return found
        reasons.append(found.reason)
    return undecided(" ".join(filter(None, reasons)))


def some_cycle(flow: Flow, persists: Finding) -> Finding:
    """Return whether the theorem gives a stable cycle, given the finding on persistence."""
    if not persists.holds:
        return hypothesis(persists, "both populations persist, as the proof of a cycle needs")
    (a, b), (c, d) = ([rate.diff(x) for x in flow.states] for rate in flow.rates.values())
    at_rest = [sympy.Eq(reduced(rate), 0) for rate in flow.rates.values()]
    repels = flow.check([reduced(a + d) > 0, reduced(a * d - b * c) > 0], at_rest)
    repels = hypothesis(repels, "every positive equilibrium repels")
    if not repels.holds:
        return repels
    parts = {
        "persistence": persists,
        "equilibria": replace(repels, work=partial(scripts.write_repellers, flow)),
    }
    reason = (
        "Both populations persist and every positive equilibrium repels, so there is a stable "
        "cycle by the Poincare-Bendixson theorem."
    )
    work = partial(scripts.write_in_turn, list(parts.values()), _RING)
    return replace(all_of(parts), reason=reason, work=work)


def one_cycle(flow: Flow, persists: Finding, point: Point | None = None) -> Finding:
    """Return whether a Gause model has exactly one cycle, given the finding on persistence."""
    if not persists.holds:
        return hypothesis(persists, "both populations persist, as the proof of a cycle needs")
    unique = gause.at_most_one_cycle(flow, point)
    if not unique.holds:
        return unique
    parts = {"persistence": persists, "at most one": unique}
    reason = (
        "There is exactly one cycle. Both populations persist and the equilibrium repels, so "
        "there is one by the Poincare-Bendixson theorem, and Kuang and Freedman's test excludes "
        "a second."
    )
    work = partial(scripts.write_in_turn, list(parts.values()), _RING)
    return replace(all_of(parts), reason=reason, work=work)

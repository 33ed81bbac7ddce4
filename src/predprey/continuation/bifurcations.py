"""Every bifurcation of a model along one parameter, with no starting guess.

The branches of equilibria are found first (`equilibria.survey`). Their Hopf points and saddles
are then the starting points for cycles and saddle connections (`cycle_survey`).
"""

import logging
from typing import Any

import numpy as np

from predprey import tracing
from predprey.continuation.cycle_survey import survey_cycles
from predprey.continuation.diagram import Branch, Diagram
from predprey.continuation.equilibria.survey import survey_equilibria
from predprey.continuation.maps.survey import map_bifurcations
from predprey.continuation.totals import whole_diagram
from predprey.exact.reduced import reduced_model, unfixed_note
from predprey.model.model import Model
from predprey.steady.grids import parameter_range

logger = logging.getLogger(__name__)


def bifurcations(model: Model, name: str, low: Any, high: Any, *, cycles: bool = True) -> Diagram:
    """Find the bifurcations on all branches, as one parameter goes from low to high.

    Hopf, fold and transcritical points are certified by elimination if the model is rational and
    small, and are found by numerical continuation if not. Cycles are followed to their ends, with
    their folds and period doublings, and the saddle connections of a planar model are located.

    Parameters
    ----------
    model : Model
        An autonomous model, with or without delays. Only its signed states may be negative on a
        branch of equilibria. Any conserved totals are fixed by its initial values. Of a map, a
        seasonal model or a pulsed one, the periodic orbits are followed numerically. Their points
        also have `multipliers` and a `criticality`.
    name : str
        The parameter to vary, or "total" to vary a conserved total.
    low, high : float
        The ends of the parameter's range.
    cycles : bool, default True
        Whether to follow cycles and saddle connections, which takes most of the time.

    Returns
    -------
    Diagram
        The bifurcation points, as a sequence in increasing order of the parameter. It also has the
        branches of `equilibria` and `cycles`, and `notes` on whatever could not be settled.

    Examples
    --------
    The predator of the Rosenzweig-MacArthur model invades at K = 1, and cycles begin at K = 3.

    >>> import predprey as pp
    >>> equations = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "x*y/(1 + x) - y/2"}
    >>> diagram = pp.bifurcations(pp.Model(equations, {"K": 2}), "K", 0.5, 5, cycles=False)
    >>> [(point.kind, round(point.value, 6)) for point in diagram]
    [('transcritical', 1.0), ('hopf', 3.0)]
    """
    if model.kind != "flow":
        return map_bifurcations(model, name, low, high, longer=cycles)
    if reduced := reduced_model(model, [name]):
        return whole_diagram(bifurcations(reduced, name, low, high, cycles=cycles), reduced)
    name, low, high = parameter_range(model, name, low, high)
    model.without_delay().ordinary("bifurcation analysis")
    with np.errstate(all="ignore"):
        with tracing.step(logger, f"continuation of the equilibria in {name}"):
            steady = survey_equilibria(model, name, low, high)
        with tracing.step(logger, "stability of the branches of equilibria"):
            branches = steady.branches()
        points = list(steady.points)
        notes = list(steady.notes)
        cycle_branches: list[Branch] = []
        if cycles and (steady.delayed or len(model.states) > 1):
            with tracing.step(logger, f"continuation of the cycles in {name}"):
                periodic = survey_cycles(steady)
            points += periodic.points
            notes += periodic.notes
            cycle_branches = periodic.branches()
    notes += unfixed_note(model, [name])
    if not model.is_smooth:
        notes.append(
            "The equations are not smooth: a change caused by a kink or a step is not listed, and "
            "a point of a cycle that crosses one may have only three correct digits."
        )
    return Diagram(
        name,
        (float(low), float(high)),
        tuple(model.equations),
        tuple(sorted(points, key=lambda point: (point.value, *point.state.values()))),
        tuple(branches),
        tuple(cycle_branches),
        tuple(dict.fromkeys(notes)),
        steady.delayed,
    )

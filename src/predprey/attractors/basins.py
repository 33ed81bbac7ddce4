"""Basins of attraction: where each start in a window ends.

The window is cut into a grid of cells, and the run from the centre of each cell is followed until
its attractor is known. This module chooses the window, and `sorting` does the runs.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from predprey import display, tracing
from predprey.attractors import totals
from predprey.attractors.fates import (
    SIGNED_ADVICE,
    Labels,
    reaches,
)
from predprey.attractors.separatrices import stable_manifolds
from predprey.attractors.sorting import PILOT_STEPS, Attractor, Sorter
from predprey.errors import InputError, one_of
from predprey.exact.reduced import ReducedModel, reduced_model, unfixed_note
from predprey.model.model import Model
from predprey.model.points import Point
from predprey.numerics.arrays import Array
from predprey.steady import grids
from predprey.steady.equilibria import equilibria_as_written, equilibria_in_all_states
from predprey.systems.coordinates import absent_states, without

logger = logging.getLogger(__name__)


# Limits on the arguments, which only catch a slip before it exhausts the machine.
_MOST_CELLS = 4096  # along one axis
_MOST_STEPS = 10**9
_MOST_WORKERS = 1024
# These were chosen by trial.
_COARSE_CELLS = 4  # along each axis of the first look, which finds any cycle
_CYCLE_MARGIN = 1.2  # A default window reaches this multiple of a cycle's peak.
_SMALLEST_SCALE = 1e-3  # of the window: the least that the runs take as a state's typical size


@dataclass(frozen=True, eq=False)
class Basins(display.Tabular):
    """A map of basins: the start (axes[x][i], axes[y][j]) ends at attractors[labels[i, j]].

    Attributes
    ----------
    model : Model
        The model that was run, without any states that stay absent.
    ranges : mapping
        The window, as (low, high) for each state that varies.
    axes : mapping
        The centres of the cells, for each state that varies.
    labels : ndarray of int
        For each cell, the index of its fate in `attractors`.
    attractors : tuple of Attractor
        The fates, each with its `name`, `kind` and `share`.
    notes : tuple of str
        What the reader should know about this map.
    """

    model: Model
    ranges: Mapping[str, grids.Range]
    axes: Mapping[str, Array]
    labels: Labels
    attractors: tuple[Attractor, ...]
    notes: tuple[str, ...] = ()
    _repellers: tuple[Array, ...] = field(default=(), repr=False)

    def share(self, name: str) -> float:
        """The share of the window whose attractor has this name or kind; 0 if there is none."""
        return sum((a.share for a in self.attractors if name in (a.name, a.kind)), 0.0)

    @cached_property
    def separatrices(self) -> tuple[Mapping[str, Array], ...]:
        """For a planar model, the saddles' stable manifolds and the unstable cycles met."""
        names = list(self.model.equations)
        if len(names) != 2 or len(self.ranges) != 2 or self.model.discrete:
            return ()
        scale = _scale(self.model, self.ranges, 1)
        curves = [*stable_manifolds(self.model, scale), *self._repellers]
        named = (dict(zip(names, curve, strict=True)) for curve in curves)
        return tuple(totals.feasible_start(self.model, curve) for curve in named)

    def to_dict(self) -> dict[str, Any]:
        """The map as JSON data."""
        keys = ("attractors", "ranges", "axes", "separatrices", "notes")
        found = {key: display.data(getattr(self, key)) for key in keys}
        return found | {"labels": self.labels.tolist()}

    def table(self) -> display.Table:
        """One row for each fate, with its share of the window."""
        rows = []
        for a in self.attractors:
            where = None
            if a.equilibrium:
                where = a.equilibrium.state
            elif a.cycle:
                where = {"period": a.cycle.period}
            rows.append([a.name, where, grids.percent(a.share)])
        notes = [f"{self.labels.size} starts with {grids.window(self.ranges)}.", *self.notes]
        return display.Table(["fate", "where", "share"], rows, notes)


def basins(
    model: Model,
    ranges: Mapping[str, grids.Range] | None = None,
    *,
    resolution: int = 128,
    plane: tuple[str, ...] | None = None,
    start: Point | None = None,
    max_steps: int = 10_000,
    workers: int | None = None,
) -> Basins:
    """Map the basins of attraction: run a grid of starts, and find where each one ends.

    Parameters
    ----------
    model : Model
        A model without delays, whose rates do not depend on the time t, or a map.
    ranges : mapping, optional
        The window, as in `{"x": (0, 10), "y": (0, 5)}`. A state without a range gets one from zero
        to beyond the attractors.
    resolution : int, default 128
        The number of cells along each axis. A run starts at the centre of each cell.
    plane : tuple of str, optional
        The one or two states that vary. By default they are those in `ranges`, and then the first
        states of the model.
    start : mapping or Equilibrium, optional
        Values for the states that do not vary. By default they keep the model's initial values.
    max_steps : int, default 10000
        A run that has reached no attractor after this many steps is "unsettled".
    workers : int, optional
        The number of threads, by default one for each core. The result does not depend on it.

    Returns
    -------
    Basins
        `attractors` lists the fates, and `share(name)` gives the share of the window that meets
        one. `labels[i, j]` is the index in `attractors` for the start at the cell [i, j] of `axes`.
        For a planar model, `separatrices` holds the curves between the basins. The result prints
        as a table, and `plot.basin_map` draws it.

    Notes
    -----
    Conserved totals keep their initial values. For each total, one state outside the plane makes
    up the difference.

    Examples
    --------
    Of two strong competitors, the one that starts ahead wins. So x wins below the line y = x,
    which is three quarters of this window.

    >>> import predprey as pp
    >>> rivals = pp.Model({"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"})
    >>> found = pp.basins(rivals, {"x": (0, 2), "y": (0, 1)}, resolution=16)
    >>> [(a.name, a.share) for a in found.attractors]
    [('y only', 0.25), ('x only', 0.75)]
    >>> found.share("x only"), found.labels.shape
    (0.75, (16, 16))
    """
    model = (model if model.discrete else model.ordinary("a map of basins")).start(start)
    given = grids.checked_ranges({} if ranges is None else ranges)
    model, notes_on_totals = _at_totals(model, given, plane)
    varied = _plane(model, given, plane)
    resolution = grids.checked_count(resolution, "resolution", _MOST_CELLS)
    max_steps = grids.checked_count(max_steps, "max_steps", _MOST_STEPS)
    workers = None if workers is None else grids.checked_count(workers, "workers", _MOST_WORKERS)
    if model.discrete:
        return _of_map(model, given, varied, resolution, max_steps)
    model, notes = _restrict(model, varied)

    reach = reaches(model, _largest_sizes(given)) | totals.largest_values(model)
    window = {name: given.get(name) or _span(model, name, reach[name]) for name in varied}
    values = {x: model.initial_values.get(x, 0) for x in model.equations}
    with np.errstate(all="ignore"):
        sorter = Sorter(model, _scale(model, window, _SMALLEST_SCALE), workers)
        if ours_to_choose := window.keys() - given.keys():
            coarse = grids.fill(values, grids.centres(window, _COARSE_CELLS))
            with tracing.step(logger, "a coarse map, to make room for any cycle"):
                sorter.sort(coarse, min(PILOT_STEPS, max_steps))
        for name in ours_to_choose:
            window[name] = _span(model, name, max(window[name][1], _beyond_cycles(sorter, name)))
        axes = grids.centres(window, resolution)
        with tracing.step(logger, "the runs from every cell"):
            fates = sorter.sort(grids.fill(values, axes), max_steps)

    attractors, labels = sorter.tally(fates)
    labels = labels.reshape([resolution] * len(axes))
    attractors = tuple(_with_eliminated_states(attractor, model) for attractor in attractors)
    notes = [*notes_on_totals, *notes, *sorter.notes, *_advice(model, attractors)]
    return Basins(model, window, axes, labels, attractors, tuple(notes), sorter.repellers)


def _of_map(
    model: Model, given: Mapping[str, grids.Range], varied: list[str], resolution: int, steps: int
) -> Basins:
    """The basins of a map's stable fixed points and periodic orbits."""
    from predprey.attractors.maps.fates import fates_of_map  # it loads the continuation

    _, notes = _restrict(model, varied)
    reach = {x: grids.reach(model.displacement(), x) for x in model.equations}
    window = {name: given.get(name) or _span(model, name, reach[name]) for name in varied}
    axes = grids.centres(window, resolution)
    starts = grids.fill({x: model.initial_values.get(x, 0) for x in model.equations}, axes)
    with np.errstate(all="ignore"):
        attractors, labels = fates_of_map(model, starts, np.array([*reach.values()]), steps)
    if any(a.kind == "unsettled" for a in attractors):
        notes.append(
            "Unsettled runs reached no stable periodic orbit. They may be slow (raise max_steps), "
            "chaotic, or on an invariant curve."
        )
    if any(a.kind == "goes negative" for a in attractors):
        notes.append(SIGNED_ADVICE)
    labels = labels.reshape([resolution] * len(axes))
    return Basins(model, window, axes, labels, attractors, tuple(notes))


def _at_totals(
    model: Model, ranges: Mapping[str, grids.Range], plane: Any
) -> tuple[Model, tuple[str, ...]]:
    """The model with its totals fixed, if that leaves the states that the caller wants to vary."""
    chosen = {*ranges, *(() if plane is None else _plane(model, ranges, plane))}
    if (reduced := reduced_model(model, keep=chosen)) is None:
        return model, unfixed_note(model)
    if tied := [law for law in reduced.laws if law.state.name in chosen]:
        return model, (
            f"{tied[0]} is conserved, and differs between these starts, so they end at different "
            "points. To fix it, leave one of its states out of the map.",
        )
    return reduced, (f"{reduced.note} That fixes {', '.join(reduced.eliminated)} in each start.",)


def _beyond_cycles(sorter: Sorter, name: str) -> float:
    """A round number beyond a state's size on every stable cycle found; 0 if there is none."""
    ends = [abs(end[name]) for cycle, _ in sorter.tubes for end in (cycle.min, cycle.max)]
    return float(f"{_CYCLE_MARGIN * max(ends, default=0):.2g}")


def _span(model: Model, name: str, reach: float) -> grids.Range:
    """The range of a state up to `reach`: from 0, or from -reach if the state is signed."""
    return (-reach if name in model.signed else 0.0, reach)


def _plane(model: Model, ranges: Mapping[str, grids.Range], plane: Any) -> list[str]:
    """Return the names of the states that vary, and check them and their ranges."""
    if plane is None and len(ranges) > 1:
        plane = list(ranges)
    elif plane is None:
        first = list(dict.fromkeys([*ranges, *model.equations]))[:2]
        plane = [name for name in model.equations if name in first]
    names = [str(name) for name in plane] if isinstance(plane, tuple | list) else [str(plane)]
    for name in (*names, *ranges):
        one_of(name, model.equations, "state")
    has_repeats = len(set(names)) < len(names)
    if len(names) not in (1, 2) or has_repeats or ranges.keys() - set(names):
        raise InputError("a map varies one or two different states, and only they take ranges")
    for name, (low, _) in ranges.items():
        if low < 0 and name not in model.signed:
            raise InputError(
                f"the range of {name} starts below zero: a map covers populations. If {name} may "
                f'be negative, write signed = ["{name}"] in the model'
            )
    return names


def _restrict(model: Model, varied: list[str]) -> tuple[Model, list[str]]:
    """Check the states that are held, and drop those that start at zero and so stay there."""
    held = {x: model.initial_values.get(x) for x in model.equations if x not in varied}
    for name, value in held.items():
        if value is None or (value < 0 and name not in model.signed):
            raise InputError(
                f'the map needs a start of 0 or more for {name}: start={{"{name}": 1}}'
            )
    notes = [f"Every run starts with {display.text(held)}."] if held else []
    gone = absent_states(model, [held.get(name) == 0 for name in model.equations])
    if gone.any():
        absent = ", ".join(np.compress(gone, list(model.equations)))
        notes.append(f"The attractors are those of the model without {absent}.")
    return without(model, gone), notes


def _scale(model: Model, window: Mapping[str, grids.Range], part: float) -> Array:
    """The typical size of each state, but at least this `part` of the window."""
    largest = _largest_sizes(window)
    return np.array(
        [max(size, part * largest.get(x, 0)) for x, size in reaches(model, largest).items()]
    )


def _largest_sizes(ranges: Mapping[str, grids.Range]) -> dict[str, float]:
    return {name: float(max(high, -low)) for name, (low, high) in ranges.items()}


def _advice(model: Model, attractors: tuple[Attractor, ...]) -> list[str]:
    """Return the notes on the equilibria, and on any fates that the user can do something about."""
    notes = list(equilibria_as_written(model).notes)
    if any(a.kind == "unsettled" for a in attractors):
        note = (
            "Unsettled runs reached no stable equilibrium or cycle. They may be slow (raise "
            "max_steps), chaotic, on a separatrix, or caught on a switch."
        )
        if any(e.stability == "marginal" for e in equilibria_as_written(model)):
            note += " A marginal equilibrium has no trap, so its runs are among them."
        notes.append(note)
    if any(a.kind == "goes negative" for a in attractors):
        notes.append(SIGNED_ADVICE)
    return notes


def _with_eliminated_states(attractor: Attractor, model: Model) -> Attractor:
    """Restore the states that conserved totals eliminated, and name the attractor by them too."""
    if not isinstance(model, ReducedModel):
        return attractor
    names, signed = model.whole.equations, model.whole.signed
    if attractor.equilibrium:
        remaining = attractor.equilibrium.state.items()
        e = next(e for e in equilibria_in_all_states(model) if remaining <= e.state.items())
        name = grids.community(names, [e.state[x] > 0 or x in signed for x in names])
        return replace(attractor, name=name, equilibrium=e)
    if attractor.cycle:
        from predprey.continuation.cycles.totals import whole_cycle  # slow to load

        cycle = whole_cycle(attractor.cycle, model)
        present = [cycle.max[x] > 0 or x in signed for x in names]
        name = grids.community(names, present, oscillates=True)
        return replace(attractor, name=name, cycle=cycle)
    return attractor

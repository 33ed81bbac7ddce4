"""Regime maps: which attractors exist at each pair of values of two parameters.

The rectangle of parameters is cut into cells. In each cell we find the equilibria by Newton's
method, and prove the stable ones by trapping regions. Runs from beside the unstable equilibria,
and from a few other starts, then find the cycles and the other fates.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from predprey import display, progress, tracing
from predprey.attractors import totals
from predprey.attractors.fates import (
    FATES,
    INFEASIBLE,
    NEGATIVE,
    SIGNED_ADVICE,
    UNSETTLED,
    Judge,
    Labels,
    reaches,
    settle,
)
from predprey.attractors.grid_equilibria import grid_equilibria
from predprey.attractors.recurrence import stable_cycles
from predprey.attractors.traps import is_singular, traps
from predprey.errors import InputError
from predprey.exact.reduced import reduced_model, unfixed_note
from predprey.integrate.ensemble import Ensemble
from predprey.model.model import CONTINUOUS, Model
from predprey.numerics.arrays import Array, floats
from predprey.steady import grids
from predprey.systems.eliminated import by_name, is_feasible

logger = logging.getLogger(__name__)


_MOST_CELLS = 400  # along one axis, which only catches a slip before it exhausts the machine
# The rest were chosen by trial. Each round gives the runs that are left some steps in which to
# settle, and then looks for cycles of at most so many steps.
_ROUNDS = ((150, 60), (500, 200), (4000, 600))
_OFFSET = 0.05  # of a start from an unstable equilibrium, relative to the states there
_RARE = 1e-3  # of its typical size: the start of a species that is absent at that equilibrium
_SPREAD = (0.05, 0.6, 2.5)  # further starts, as multiples of the states' typical sizes
_TILT = 0.9  # In those, each state gets this factor on the last, to leave any line of symmetry.
_NOTE = (
    "Each stable equilibrium is proved by a trapping region and each cycle is checked by its "
    "Floquet multipliers. They come from a search, which can miss one with a small basin."
)


@dataclass(frozen=True, eq=False)
class Regimes(display.Tabular):
    """A regime map: at (axes[a][i], axes[b][j]) the attractors are regimes[labels[i, j]].

    Attributes
    ----------
    model : Model
        The model that was mapped.
    ranges : mapping
        The range (low, high) of each of the two parameters.
    axes : mapping
        The centres of the cells, for each of the two parameters.
    labels : ndarray of int
        For each cell, the index of its regime.
    regimes : tuple of tuple of str
        Each regime names its attractors, as in ("extinction", "oscillation"). The commonest regime
        comes first.
    notes : tuple of str
        What the reader should know about this map.
    """

    model: Model
    ranges: Mapping[str, grids.Range]
    axes: Mapping[str, Array]
    labels: Labels
    regimes: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...] = ()

    @property
    def shares(self) -> tuple[float, ...]:
        """The share of the cells in each regime."""
        return tuple((np.bincount(self.labels.ravel()) / self.labels.size).tolist())

    def at(self, **values: float) -> tuple[str, ...]:
        """The regime at the centre of the cell that holds these values of the two parameters."""
        inside = (a <= values.get(name, np.nan) <= b for name, (a, b) in self.ranges.items())
        if len(values) != 2 or not all(inside):
            raise InputError(f"give a value in each range of the map: {display.text(self.ranges)}")
        cell = tuple(abs(axis - float(values[name])).argmin() for name, axis in self.axes.items())
        return self.regimes[int(self.labels[cell])]

    def to_dict(self) -> dict[str, Any]:
        """The map as JSON data."""
        keys = ("regimes", "shares", "ranges", "axes", "notes")
        found = {key: display.data(getattr(self, key)) for key in keys}
        return found | {"labels": self.labels.tolist()}

    def table(self) -> display.Table:
        """One row for each regime, with its share of the cells."""
        pairs = zip(self.regimes, self.shares, strict=True)
        rows = [[" or ".join(regime), grids.percent(share)] for regime, share in pairs]
        notes = [f"{self.labels.size} cells with {grids.window(self.ranges)}.", *self.notes]
        return display.Table(["attractors", "share"], rows, notes)


def regimes(model: Model, ranges: Mapping[str, grids.Range], *, resolution: int = 60) -> Regimes:
    """Map which attractors exist as two parameters vary.

    Parameters
    ----------
    model : Model
        A model without delays, whose rates do not depend on the time t. Any conserved totals are
        fixed by its initial values.
    ranges : mapping
        The ranges of two parameters, as in `{"K": (1, 6), "d": (0.1, 0.5)}`.
    resolution : int, default 60
        The number of cells along each range. The model is judged at the centre of each cell.

    Returns
    -------
    Regimes
        `regimes` lists the combinations of attractors that occur, and `shares` their shares of the
        cells. `at(K=2, d=0.3)` gives the regime at one pair of values. The result prints as a
        table, and `plot.regime_map` draws it.

    Examples
    --------
    This predator persists if the prey's carrying capacity K exceeds its death rate d.

    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
    >>> found = pp.regimes(model, {"K": (1, 5), "d": (0.5, 4.5)}, resolution=4)
    >>> found.at(K=4.5, d=1), found.at(K=1.5, d=4)
    (('coexistence',), ('x only',))
    """
    model.of_kind("a map of regimes", *CONTINUOUS)
    if reduced := reduced_model(model, grids.checked_ranges(ranges)):
        found_there = regimes(reduced, ranges, resolution=resolution)
        return replace(found_there, model=model, notes=(reduced.note, *found_there.notes))
    ranges = {model.parameter(name).name: r for name, r in grids.checked_ranges(ranges).items()}
    if len(ranges) != 2:
        raise InputError(f"a regime map needs the ranges of two parameters, not {len(ranges)}")
    axes = grids.centres(ranges, grids.checked_count(resolution, "resolution", _MOST_CELLS))
    corners = [
        model.set(dict(zip(axes, values, strict=True))).ordinary("a regime map")
        for values in product(*(axis[[0, -1]] for axis in axes.values()))
    ]
    with np.errstate(all="ignore"):
        found = _survey(corners, grids.fill(model.parameters, axes), resolution)
    counts = Counter(found)
    order = {r: k for k, r in enumerate(sorted(counts, key=lambda r: (-counts[r], r)))}
    labels = np.reshape([order[regime] for regime in found], (resolution, resolution))
    notes = [_NOTE, *unfixed_note(model, ranges)]
    if any("unsettled" in regime for regime in order):
        notes.append("Unsettled runs may be chaotic, or slow because a bifurcation is near.")
    if any(FATES[NEGATIVE] in regime for regime in order):
        notes.append(SIGNED_ADVICE)
    return Regimes(model, ranges, axes, labels, tuple(order), tuple(notes))


def _survey(corners: list[Model], p: Array, side: int) -> list[tuple[str, ...]]:
    """Return the regime for each column of p. The grid has `side` cells along each axis.

    `corners` holds the model at the four corners of the grid.
    """
    model = corners[0]
    scale = np.median([floats(reaches(corner, {})) for corner in corners], axis=0)
    ensemble = Ensemble(corners, scale, p)
    with tracing.step(logger, "the equilibria of every cell"):
        x, at = grid_equilibria(ensemble, p, side)  # Column k of x belongs to the cell at[k].
    feasible = is_feasible(model, by_name(model, x, p[:, at]))
    x, at = x[:, feasible], at[feasible]

    jacobian = np.nan_to_num(ensemble.plain.jacobian(0.0, x, p[:, at]), posinf=0, neginf=0)
    values, vectors = np.linalg.eig(jacobian.transpose(2, 0, 1))
    singular = is_singular(ensemble.plain, x, p[:, at])
    stable = (values.real.max(axis=1) < 0) & ~singular  # Its trapping region has the last word.
    candidates = stable | (singular & x.any(axis=0))
    sinks = _Sinks(ensemble, x[:, candidates], at[candidates], p)

    outward = vectors[np.arange(len(at)), :, values.real.argmax(axis=1)].real.T
    starts, cells = _starts(x, at, outward, ~stable, ensemble, side**2)
    starts = totals.moved_inside(model, starts, p[:, cells])
    inside = totals.is_inside(model, starts, p[:, cells])
    starts, cells = starts[:, inside], cells[inside]
    with tracing.step(logger, "the runs in every cell"):
        others = _follow(ensemble, model, ensemble.start(starts, p[:, cells]), cells, p, sinks)
    for cell in np.setdiff1d(np.arange(side**2), cells):  # No start fits, as in a negative total.
        others[cell].add(FATES[INFEASIBLE])

    steady: list[list[str]] = [[] for _ in others]
    for cell, state in zip(sinks.at[sinks.proved], sinks.x.T[sinks.proved], strict=True):
        present = (state > 0) | ensemble.signed
        steady[cell].append(totals.community(model, state, p[:, cell], present))
    return [(*ordered(names), *sorted(fates)) for names, fates in zip(steady, others, strict=True)]


class _Sinks:
    """The equilibria that may attract: column k of x belongs to the cell at[k].

    One is `proved` by its trapping region or, if it has no linearisation, by a run that arrives.
    """

    def __init__(self, ensemble: Ensemble, x: Array, at: Labels, p: Array) -> None:
        self.ensemble, self.x, self.at, self.p = ensemble, x, at, p
        self.proved = np.zeros(len(at), bool)
        self.singular = is_singular(ensemble.plain, x, p[:, at])

    def judge(self, cells: Labels) -> Judge:
        """The judge of runs in these cells. The fewer cells are left, the larger their traps."""
        ensemble, wanted = self.ensemble, np.flatnonzero(np.isin(self.at, cells))
        at = self.at[wanted]
        signs = ensemble.may_cross_zero, ensemble.signed
        trap = traps(ensemble.plain, self.x[:, wanted], self.p[:, at], ensemble.scale, *signs)
        self.proved[wanted] |= (trap.radius > 0) & ~self.singular[wanted]
        # A column of the table lists the traps of one cell, and is filled up with -1.
        slots = np.arange(len(at)) - np.searchsorted(at, at)
        table = np.full((slots.max(initial=-1) + 1, self.p.shape[1]), -1)
        table[slots, at] = range(len(at))

        def judge(u: Array, runs: Labels) -> tuple[Labels, float]:
            labels, x = np.full(len(runs), UNSETTLED), ensemble.coordinates.decode(u)
            for which in table[:, cells[runs]]:
                labels = np.where((which >= 0) & trap.hold(which, x), which, labels)
            self.proved[wanted[labels[labels >= 0]]] = True
            return labels, 0.0

        return judge


def ordered(names: Iterable[str]) -> list[str]:
    """Sort the names of equilibria: extinction, then those with some species, then coexistence."""
    return sorted(names, key=lambda name: (name != "extinction", "only" not in name, name))


def _starts(
    x: Array, at: Labels, outward: Array, unstable: Any, ensemble: Ensemble, count: int
) -> tuple[Array, Labels]:
    """Return the starts of the runs in `count` cells as columns, and the cell of each.

    There is one on each side of each `unstable` equilibrium, along its most unstable eigenvector
    `outward`. Each cell also gets a few that are spread round the sizes of its equilibria.
    """
    signed = ensemble.signed[:, None]
    largest = np.zeros((count, len(x)))
    np.maximum.at(largest, at, x.T * ~ensemble.signed)
    sizes = np.where(largest.T > 0, largest.T, ensemble.scale[:, None])

    x, at, outward = x[:, unstable], at[unstable], outward[:, unstable]
    units = np.where((x > 0) & ~signed, x, sizes[:, at])
    step = _OFFSET * outward / abs(outward / units).max(axis=0)
    sides, cells = np.hstack([x + step, x - step]), np.tile(at, 2)
    admissible = ((sides >= 0) | signed).all(axis=0)
    sides = np.where((sides > 0) | signed, sides, _RARE * sizes[:, cells])

    tilt = _TILT ** np.arange(len(x))[:, None]
    spread = [sizes * tilt * factor for factor in _SPREAD]
    starts = np.hstack([sides[:, admissible], *spread])
    return starts, np.r_[cells[admissible], np.tile(range(count), len(_SPREAD))]


def _follow(
    ensemble: Ensemble, model: Model, u: Array, cells: Labels, p: Array, sinks: _Sinks
) -> list[set[str]]:
    """For each cell, the fates of its runs other than a stable equilibrium."""
    found: list[set[str]] = [set() for _ in range(p.shape[1])]
    with progress.bar(len(cells), "Regimes", "run") as bar:
        for i, (steps, longest) in enumerate(_ROUNDS):
            out = settle(ensemble, u, p[:, cells], sinks.judge(cells), steps)
            x = ensemble.coordinates.decode(out.u)
            # Once a run has slipped past the totals, where it goes says nothing about the model.
            feasible = is_feasible(model, by_name(model, x, p[:, cells]))
            for k in np.flatnonzero(out.labels < UNSETTLED):
                found[cells[k]].add(FATES[out.labels[k] if feasible[k] else UNSETTLED])
            left = out.labels == UNSETTLED
            u, cells = out.u[:, left], cells[left]
            if len(model.states) > 1 and len(cells):
                cyclic, present = stable_cycles(
                    ensemble, u, p[:, cells], longest, last=i == len(_ROUNDS) - 1
                )
                ends = ensemble.coordinates.decode(u).T[cyclic]
                for cell, end, alive in zip(cells[cyclic], ends, present.T[cyclic], strict=True):
                    found[cell].add(
                        totals.community(model, end, p[:, cell], alive, oscillates=True)
                    )
                u, cells = u[:, ~cyclic], cells[~cyclic]
            bar.update(len(left) - len(cells))
            if not len(cells):
                break
    for cell in cells:
        found[cell].add(FATES[UNSETTLED])
    return found

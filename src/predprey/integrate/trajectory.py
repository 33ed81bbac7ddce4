"""The settings and the result of a simulation, and the error of one that could not finish."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from predprey import display
from predprey.errors import ComputationError
from predprey.numerics.arrays import Array

LOG_OF_LARGEST = float(np.log(np.finfo(float).max))  # a state with a greater logarithm overflows
# A logarithm may be in the hundreds, and its absolute error is the state's relative error. So a
# method whose error is relative to the coordinates gets a tolerance that is this much tighter.
LARGE_LOGARITHM = 100
_TABLE_ROWS = 21  # every twentieth of the run, with both ends

Backend = Literal["auto", "heyoka", "scipy"]
Event = Callable[[Array], bool]  # takes the coordinates after a step, and returns whether to stop


class Settings(NamedTuple):
    """How to integrate. Without a tolerance, each back end uses its own.

    With `slow_at_kinks`, LSODA shortens its steps before each kink of a min or max, so that it
    cannot leap over a narrow pulse made of kinks. That can take twenty times as long.
    """

    backend: Backend = "auto"
    max_steps: int = 2_000_000
    max_step: float = np.inf
    tolerance: float | None = None
    slow_at_kinks: bool = True


class Segment(NamedTuple):
    """A part of a run that one method has integrated in one set of coordinates."""

    values: Array  # the coordinates, with a column for each output time that was passed
    t: float  # the time at its end
    u: Array  # the coordinates at its end
    stalled: bool = False  # whether it ended because the method could go no further


def underflows(names: Iterable[str], least: Array) -> dict[str, float]:
    """Return the decimal logarithm of each state's least value, if that is too small for a float.

    `least` holds the natural logarithms of the least values. A state that is zero is left out.
    """
    too_small = (least > -np.inf) & (np.exp(np.minimum(least, 0)) == 0)
    return {
        name: float(logarithm / np.log(10))
        for name, logarithm, is_too_small in zip(names, least, too_small, strict=True)
        if is_too_small
    }


class Stopped(ComputationError):
    """An integration ended early, at `time` and the coordinates `u`.

    Either it was `out_of_steps`, or the solution could not be continued. For a delay model,
    `crossings` gives the times at which states had fallen below zero by then.
    """

    def __init__(self, time: float, u: Array, out_of_steps: bool) -> None:
        super().__init__(time, u, out_of_steps)
        self.time = time
        self.u = u
        self.out_of_steps = out_of_steps
        self.crossings: Mapping[str, float] = {}

    def __str__(self) -> str:
        earlier = (
            f". Before that, {x} crosses zero at t = {t:.6g}" for x, t in self.crossings.items()
        )
        return self._cause() + "".join(earlier)

    def _cause(self) -> str:
        if self.out_of_steps:
            return (
                f"the step budget ran out at t = {self.time:.6g}: shorten the run, loosen the "
                "tolerance or raise max_steps, and look for a pole, or a switch that the "
                "solution chatters on"
            )
        return (
            f"the solution blows up, or reaches a point where the equations are undefined, at "
            f"t = {self.time:.6g}: end the run before that time or check the signs in the model"
        )


@dataclass(frozen=True, eq=False)
class Trajectory(display.Tabular):
    """The states of a model over time, as `simulate` returns them.

    `run["x"]` is the array of one state, or of one of the model's outputs.

    Attributes
    ----------
    t : numpy.ndarray
        The output times.
    states : mapping of str to numpy.ndarray
        Each state at those times. Values are never clipped at zero.
    backend : str
        The method that made the run. For a simulation it is "heyoka", "scipy" or "collocation", or
        "iteration" for a map.
    crossings : mapping of str to float
        The time at which a state first fell below zero, for each state that did and is not signed.
    outputs : mapping of str to numpy.ndarray
        Each of the model's outputs at the output times.
    underflows : mapping of str to float
        The decimal logarithm of a positive state's least value, where that is too small for a
        float and is therefore shown as 0.
    remarks : tuple of str
        Any further notes, such as the time at which a state dies out.
    logarithms : mapping of str to numpy.ndarray
        The natural logarithm, at each time of a simulation, of the populations that `states`
        cannot hold: a state that underflows, and an implicit class such as "1 - x".
    end : dict of str to float
        The states at the last time.
    notes : tuple of str
        All warnings for the reader, as sentences.

    Examples
    --------
    A constant harvest takes a stock through zero:

    >>> import predprey as pp
    >>> run = pp.simulate(pp.Model({"x": "-1"}, initial={"x": 1.5}), until=2, points=3)
    >>> run.t.tolist(), run["x"].round(6).tolist()
    ([0.0, 1.0, 2.0], [1.5, 0.5, -0.5])
    >>> run.notes
    ('x crosses zero at t = 1.5.',)
    """

    t: Array
    states: Mapping[str, Array]
    backend: str
    crossings: Mapping[str, float] = field(default_factory=dict)
    outputs: Mapping[str, Array] = field(default_factory=dict)
    underflows: Mapping[str, float] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    logarithms: Mapping[str, Array] = field(default_factory=dict, repr=False)

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    @property
    def _columns(self) -> dict[str, Array]:
        return {**self.states, **self.outputs}

    @property
    def end(self) -> dict[str, float]:
        """The states at the last time."""
        return {name: float(values[-1]) for name, values in self.states.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """All warnings for the reader, as sentences."""
        notes = [f"{x} crosses zero at t = {t:.6g}." for x, t in self.crossings.items()]
        for x, decade in self.underflows.items():
            notes.append(
                f"{x} stays positive, but falls to about 1e{decade:.0f}, which is shown as 0."
            )
        for name, values in self.outputs.items():
            undefined_at = self.t[~np.isfinite(values)]
            if len(undefined_at):
                notes.append(f"{name} is undefined at t = {undefined_at[0]:.6g}.")
        return (*notes, *self.remarks)

    def to_dict(self) -> dict[str, Any]:
        """Return the run as JSON data.

        Returns
        -------
        dict
            The times under "t", the states and then the outputs under "states", and "crossings".

        Examples
        --------
        >>> import predprey as pp
        >>> pp.simulate(pp.Model({"x": "x"}, initial={"x": 0}), 1, points=2).to_dict()
        {'t': [0.0, 1.0], 'states': {'x': [0.0, 0.0]}, 'crossings': {}}
        """
        states = {name: x.tolist() for name, x in self.states.items()} | display.data(self.outputs)
        return {"t": self.t.tolist(), "states": states, "crossings": dict(self.crossings)}

    def to_csv(self) -> str:
        """Return the run as CSV text, with every digit.

        Returns
        -------
        str
            A line of names, and a line for each time with the time, the states and the outputs.

        Examples
        --------
        >>> import predprey as pp
        >>> pp.simulate(pp.Model({"x": "x"}, initial={"x": 0}), 1, points=2).to_csv().split()
        ['t,x', '0.0,0.0', '1.0,0.0']
        """
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(["t", *self._columns])
        writer.writerows(np.column_stack([self.t, *self._columns.values()]).tolist())
        return out.getvalue()

    def table(self) -> display.Table:
        """Return a table of up to 21 evenly spaced times, which is how a run is displayed.

        Returns
        -------
        Table
            The time, the states and the outputs, with the run's notes below.

        Examples
        --------
        >>> import predprey as pp
        >>> run = pp.simulate(pp.Model({"x": "-x"}, initial={"x": 1}), until=1)
        >>> len(run.table().rows)
        21
        """
        picked = np.unique(np.linspace(0, len(self.t) - 1, _TABLE_ROWS).round().astype(int))
        rows = np.column_stack([self.t, *self._columns.values()])[picked].tolist()
        notes = list(self.notes)
        if len(picked) < len(self.t):
            notes.insert(0, f"{len(picked)} of {len(self.t)} points shown.")
        return display.Table(["t", *self._columns], rows, notes)

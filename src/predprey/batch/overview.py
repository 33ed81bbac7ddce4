"""What a model does, in a few sentences and one picture."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from predprey import display, plot, tracing
from predprey.attractors.exponents import LyapunovExponents, lyapunov_exponents
from predprey.attractors.global_stability import GlobalStability, global_stability
from predprey.batch import formulas
from predprey.continuation.bifurcations import bifurcations
from predprey.continuation.cycles.limit_cycles import cycles
from predprey.continuation.cycles.results import Cycles
from predprey.continuation.diagram import Diagram
from predprey.control.result import OptimalControl
from predprey.control.solve import optimal_control
from predprey.errors import PredPreyError
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.exact.reduced import reduced_model
from predprey.finding import Finding
from predprey.integrate.step_limits.forcing import critical_times_of
from predprey.integrate.trajectory import Trajectory
from predprey.model.formulas.expression import TIME
from predprey.model.model import Model
from predprey.plot.sampling import resolved_run
from predprey.steady.delays.every_delay import stable_for_every_delay
from predprey.steady.equilibria import equilibria_in_all_states
from predprey.steady.invasion.thresholds import thresholds
from predprey.steady.totals import equilibria, equilibria_at_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)


_LISTED = 3  # things of one kind that a sentence names; the report's sections have them all
_INVASIONS = 2  # the most sentences on who can invade
# The length of the run. These were chosen by eye, to give a picture that can be read.
_TIME_SCALES = 40  # of the slowest eigenvalue
_E_FOLDINGS = 5  # of the decay of a stable spiral
_MOST_SPIRAL_SCALES = 400  # the limit on that, in the spiral's time scales
_PERIODS = 6  # of a cycle or of the forcing
_STEPS = 100  # of a map
_PULSES = 20
_UNKNOWN_SPAN = 100  # if nothing else is known
_HORIZONS = (1e3, 1e4, 1e5, 1e6)  # Pulses are sought in stages, as there may be no end to them.
_ARRIVED = 1e-3  # of a state's range: a run that ends this near a stable point is not chaotic
_DEEP = 1e-6  # of its peak: a trough that only a logarithmic axis shows
_HEIGHT = 3.2  # of the picture, in inches
_KINDS = {"hopf": "Hopf", "torus": "torus (Neimark-Sacker)"}


@dataclass(frozen=True)
class Overview(display.Tabular):
    """The main results on a model. Each is computed when first used, and raises if it gives up."""

    model: Model
    vary: tuple[tuple[Any, ...], ...] = ()
    _until: float | None = None
    _diagrams: dict[tuple[Any, ...], Diagram] = field(default_factory=dict, repr=False)

    @cached_property
    def started(self) -> Model:
        """The model with a start for every state: 1 if it has none, or 0.5 if that never moves."""
        model, given = self.model, self.model.initial_values
        if not any([*given.values(), *model.history.values()]):  # an .ode file with no init line
            given = {}
        missing = [name for name in model.equations if name not in given]
        ones = model.start(dict.fromkeys(missing, 1))
        is_equilibrium = model.without_delay().rates().subs(ones.initial_values).is_zero_matrix
        return model.start(dict.fromkeys(missing, 0.5)) if is_equilibrium else ones

    @cached_property
    def until(self) -> float:
        """The end of the run: late enough to show the slowest decay, or several cycles."""
        if self._until:
            return self._until
        if self.model.kind in ("map", "pulsed") and self.model.repeats_after is not None:
            count = _STEPS if self.model.discrete else _PULSES
            return count * float(self.model.repeats_after.xreplace(self.model.values))
        times, size = _forced_spans(self.model), len(self.model.states)
        try:
            points = equilibria_at_totals(self.model)
            for e in points.interior or points:
                for z in filter(None, e.eigenvalues[:size]):
                    times.append(_TIME_SCALES / abs(z))
                    if e.stability == "stable" and z.real:  # It may decay slower than it turns.
                        times.append(min(_E_FOLDINGS / abs(z.real), _MOST_SPIRAL_SCALES / abs(z)))
            times += [_PERIODS * cycle.period for cycle in self.cycles.stable]
        except PredPreyError as error:
            logger.debug("The length of the run ignores equilibria or cycles: %s", error)
        return float(f"{max(times, default=_UNKNOWN_SPAN):.1g}")

    @cached_property
    def run(self) -> Trajectory:
        """The run from `started` to `until`, sampled finely enough to draw any fast phase."""
        return resolved_run(self.started, self.until)

    @cached_property
    def troughs(self) -> dict[str, float]:
        """The log10 of the lowest value of each population that all but vanishes and recovers."""
        found = {}
        for name, x in self.run.states.items():
            lowest = 1 + x[1:].argmin()
            recovers = x[lowest] < _DEEP * x[lowest:].max()
            if name in self.model.signed or x[lowest] < 0 or not recovers:
                continue
            if name in self.run.underflows:
                found[name] = self.run.underflows[name]
            elif 0 < x[lowest] < _DEEP * x[0]:
                found[name] = float(np.log10(x[lowest]))
        return found

    @cached_property
    def cycles(self) -> Cycles:
        """The limit cycles."""
        return cycles(self.model)

    @cached_property
    def attraction(self) -> GlobalStability:
        """Whether each equilibrium attracts every positive start."""
        return global_stability(self.model)

    @cached_property
    def attractor(self) -> Equilibrium | None:
        """The equilibrium that is proved to attract every positive start, if there is one."""
        try:
            return next((a.equilibrium for a in self.attraction if a.finding.holds), None)
        except PredPreyError as error:
            logger.debug("Global stability was not decided: %s", error)
            return None

    @cached_property
    def exponents(self) -> LyapunovExponents | None:
        """The run's Lyapunov exponents, unless it cannot be chaotic or has a delay."""
        model = self.model
        if model.kind in ("map", "pulsed"):
            return lyapunov_exponents(self.started)
        size = len((reduced_model(model) or model).states)
        if model.is_delayed or size < (3 if model.is_autonomous else 2):
            return None
        if model.is_autonomous and (
            self.attractor or any(map(self._arrives_at, equilibria_at_totals(model)))
        ):
            return None
        return lyapunov_exponents(self.started)

    def _arrives_at(self, e: Equilibrium) -> bool:
        """Whether the run ends at this equilibrium, and that is stable."""
        run = self.run
        near = (abs(run.end[x] - at) <= _ARRIVED * np.ptp(run[x]) for x, at in e.state.items())
        return e.stability == "stable" and all(near)

    @cached_property
    def every_delay(self) -> list[tuple[str, Equilibrium, Finding]]:
        """For each delay and each equilibrium that is stable without it, whether it stays so."""
        model = self.model
        names = {s.name for term in model.delayed_terms for s in term.lag.free_symbols}
        undelayed = (reduced_model(model, names) or model).without_delay()
        stable = [e for e in equilibria_in_all_states(undelayed) if e.stability == "stable"]
        delays = sorted(names)
        if model.delayed_terms and not delays:
            delays = [""]  # The lags are plain numbers.
        return [
            (name, e, stable_for_every_delay(model, e.state, delay=name or None))
            for name in delays
            for e in stable
        ]

    @cached_property
    def control(self) -> OptimalControl:
        """The solution of the model's control problem."""
        return optimal_control(self.model)

    def diagram(self, name: str, low: Any, high: Any) -> Diagram:
        """The bifurcations over one range."""
        if (name, low, high) not in self._diagrams:
            self._diagrams[name, low, high] = bifurcations(self.model, name, low, high)
        return self._diagrams[name, low, high]

    def equilibrium_formulas(self) -> str:
        """The equilibria as formulas, as far as they can be read, in Markdown."""
        return formulas.equilibrium_formulas(self.model)

    def routh_hurwitz(self) -> str:
        """The steps from the Jacobian to the Routh-Hurwitz conditions, in Markdown."""
        return formulas.routh_hurwitz_steps(self.model, equilibria_at_totals(self.model))

    def characteristic_function(self) -> str:
        """The characteristic function of a model with delays, in Markdown."""
        return formulas.characteristic_equation(self.model)

    def picture(self) -> "Figure":
        """The run, and beside it on a logarithmic axis if that shows more."""
        figure, _ = plot.panels(2 if self.troughs else 1, height=_HEIGHT)
        for ax, log in zip(figure.axes, (False, True), strict=False):
            plot.time_series(self.run, ax, log=log)
            if self.model.signed:
                ax.set_ylabel("state")
        return plot.finish(figure, self.model)

    @cached_property
    def sentences(self) -> tuple[str, ...]:
        """What was found, with formulas in backticks. A method that gives up adds nothing."""
        said: list[str] = []
        for topic in _TOPICS if self.model.kind == "flow" else _TOPICS_OF_PERIOD_MAP:
            name = f"the sentences on {topic.__name__.lstrip('_')}"
            with suppress(PredPreyError), tracing.step(logger, name):
                said.extend(topic(self))
        return tuple(said)

    def table(self) -> display.Table:
        """The sentences."""
        return display.Table([], [], [s.replace("`", "") for s in self.sentences])

    def to_dict(self) -> dict[str, Any]:
        """The sentences as JSON data."""
        return {"sentences": list(self.sentences)}

    def _repr_markdown_(self) -> str:
        return " ".join(map(display.prose, self.sentences))


def overview(
    model: Model, vary: Iterable[Sequence[Any]] = (), until: float | None = None
) -> Overview:
    """Say in a few sentences what a model does.

    The sentences cover equilibria, stability, cycles, chaos, invasion, delays and optimal control,
    as far as each applies. They are computed when the result is first printed.

    Parameters
    ----------
    model : Model
        Any model. A state without an initial value starts at 1, or at 0.5 if 1 is an equilibrium.
    vary : iterable of (name, low, high), optional
        Each entry adds a sentence on the bifurcations as that parameter goes through that range.
    until : float, optional
        The end of the run. By default it is late enough to show the slowest decay, or several
        cycles.

    Returns
    -------
    Overview
        It prints as its `sentences`, and `picture()` draws the run. The results behind them are its
        attributes, such as `run`, `cycles` and `attraction`.

    Examples
    --------
    >>> import predprey as pp
    >>> print(pp.overview(pp.Model({"x": "x*(2 - x)"})))
    There are 2 equilibria.
    It is proved that x = 2 attracts every positive start.
    """
    return Overview(model, tuple(map(tuple, vary)), until)


def _forced_spans(model: Model) -> list[float]:
    """Lengths of a run that show several seasons, and the first pulses with their aftermath."""
    if model.is_autonomous:
        return []
    waves = model.rates().atoms(sympy.sin, sympy.cos)
    speeds = [wave.args[0].diff(TIME) for wave in waves]
    seasons = [_PERIODS * 2 * np.pi / abs(float(w)) for w in speeds if w.is_number and w]
    pulses = np.empty(0)
    try:
        for end in _HORIZONS:
            pulses = critical_times_of(model, end).stops
            if len(pulses) > _PERIODS:
                break
    except PredPreyError as error:
        logger.debug("The search for pulses stopped: %s", error)
    return [_UNKNOWN_SPAN, *seasons, *(2 * pulses[:_PERIODS])]


def _place(state: Mapping[str, float | None]) -> str:
    """A point in backticks, such as `(x, y) = (1, 0.75)`."""
    values = ", ".join("?" if value is None else f"{value:.4g}" for value in state.values())
    names = ", ".join(state)
    return f"`{names} = {values}`" if len(state) == 1 else f"`({names}) = ({values})`"


def _listed(items: Sequence[str]) -> str:
    """Join some items as "a, b and c", or as "a, b, c and 2 more"."""
    shown = list(items[:_LISTED])
    if len(items) > _LISTED:
        shown.append(f"{len(items) - _LISTED} more")
    *first, last = shown
    return f"{', '.join(first)} and {last}" if first else last


def _equilibria(found: Overview) -> Iterator[str]:
    """Yield sentences on the conserved totals, the number of equilibria, and their stability."""
    if not found.model.is_autonomous:
        yield "The rates depend on time, so equilibria and cycles are not sought."
        return
    points = equilibria_at_totals(found.model)
    if points.totals:
        fixed = _listed([f"`{law} = {total:.4g}`" for law, total in points.totals.items()])
        totals = "this total" if len(points.totals) == 1 else "these totals"
        yield f"The model conserves {fixed}. All that follows is for starts with {totals}."
    few = ("no equilibrium", "one equilibrium")
    number = few[len(points)] if len(points) < len(few) else f"{len(points)} equilibria"
    if points.continua:
        besides = f", and {number} apart from it" if points else ""
        yield f"There is a continuum of equilibria{besides}."
    elif points.complete:
        where = " where the equations are defined" if points.undefined else ""
        yield f"There {'are' if len(points) > 1 else 'is'} {number}{where}."
    else:
        yield f"The search found {number}, and may have missed some."
    if found.attractor:
        start = "start" if found.model.signed == tuple(found.model.equations) else "positive start"
        yield f"It is proved that {_place(found.attractor.state)} attracts every {start}."
    else:
        yield from _local_stability(points)


def _local_stability(points: Equilibria) -> Iterator[str]:
    stable = [_place(e.state) for e in points if e.stability == "stable"]
    marginal = [_place(e.state) for e in points if e.stability == "marginal"]
    if len(stable) == 1:
        yield f"The point {stable[0]} is locally stable."
    elif stable:
        yield (
            f"The points {_listed(stable)} are locally stable, so the outcome depends on the start."
        )
    if marginal:
        yield f"The linearisation does not decide the stability of {_listed(marginal)}."
    if points and not stable and not marginal:
        yield "It is unstable." if len(points) == 1 else "Each is unstable."
    elif len(points) > len(marginal) and not stable:
        yield "The rest are unstable."


def _invasion(found: Overview) -> Iterator[str]:
    """Yield who can invade those boundary equilibria at which the most states are present."""
    known = [t for t in thresholds(found.model) if t.R0 and t.invades is not None]
    present = [sum(value != 0 for value in t.state.values()) for t in known]
    fullest = [t for t, n in zip(known, present, strict=True) if n == max(present)]
    for t in fullest[:_INVASIONS]:
        who, can = _listed([f"`{x}`" for x in t.invaders]), "can" if t.invades else "cannot"
        yield f"At {_place(t.state)}, {who} {can} invade: the reproduction number is {t.R0:.4g}."


def _fixed_points(found: Overview) -> Iterator[str]:
    """Yield sentences on the fixed points of a map."""
    if found.model.discrete:
        points = equilibria(found.model)
        number = "one fixed point" if len(points) == 1 else f"{len(points) or 'no'} fixed points"
        yield f"The map has {number}." if points.complete else f"The search found {number}."
        yield from _local_stability(points)


def _periodic_orbits(found: Overview) -> Iterator[str]:
    """Yield a sentence on each stable orbit of a map, a seasonal model or a pulsed one."""
    for cycle in found.cycles.stable[:_LISTED]:
        start = _place({x: float(values[0]) for x, values in cycle.orbit.states.items()})
        yield f"There is a stable orbit of period {cycle.period:.6g}, through {start} at `t = 0`."
    if not found.cycles.stable and not found.model.discrete:
        yield "No stable periodic solution was found."


def _oscillation(found: Overview) -> Iterator[str]:
    if periods := [f"{cycle.period:.6g}" for cycle in found.cycles.stable]:
        some = (
            "are stable cycles, of periods" if len(periods) > 1 else "is a stable cycle, of period"
        )
        yield f"There {some} {_listed(periods)}."


def _run(found: Overview) -> Iterator[str]:
    """Yield what is remarkable in the run: a negative state, a deep trough, or chaos."""
    for x, t in found.run.crossings.items():
        yield f"In the run below, `{x}` turns negative at `t = {t:.4g}`."
    if found.troughs:
        x, decade = min(found.troughs.items(), key=lambda trough: trough[1])
        yield f"In the run below, `{x}` falls to about `10^({decade:.0f})` before it recovers."
    if found.exponents and found.exponents.chaotic:
        largest = found.exponents.exponents[0]
        yield f"The run below is chaotic: its largest Lyapunov exponent is about {largest:.2g}."


def _delay(found: Overview) -> Iterator[str]:
    """Yield for each stable equilibrium whether a delay can destabilise it."""
    if not found.model.delayed_terms:
        return
    harmless, harmful = defaultdict(list), defaultdict(list)
    for name, e, finding in found.every_delay:
        if finding.holds:
            harmless[_place(e.state)].append(f"every value of `{name}`" if name else "every delay")
        elif finding.verdict == "refuted" and finding.witness:
            harmful[_place(e.state)].append(_place(finding.witness))
    for place, delays in harmless.items():
        yield f"The point {place} is locally stable for {' and for '.join(delays)}."
    for place, delays in harmful.items():
        yield f"A delay can destabilise {place}, as at {' or at '.join(delays)}."


def _bifurcations(found: Overview) -> Iterator[str]:
    for name, low, high in found.vary:
        diagram = found.diagram(name, low, high)
        # A delay model has endless Hopf points, so keep those at which stability switches.
        points = [p for p in diagram if p.kind != "hopf" or p.switch or not diagram.delayed]
        events = [f"{_KINDS.get(p.kind, p.kind)} at {p.value:.4g}" for p in points]
        span = f"For `{diagram.range[0]:.4g} <= {name} <= {diagram.range[1]:.4g}`"
        some = "bifurcations found are" if len(events) > 1 else "one bifurcation found is"
        outcome = f"the {some} {_listed(events)}" if events else "no bifurcation was found"
        yield f"{span}, {outcome}."


def _control(found: Overview) -> Iterator[str]:
    if found.model.control and found.control.confirmed:
        yield f"The optimal control reaches an objective of {found.control.objective:.6g}."
    elif found.model.control:
        best = f"the best one that was simulated reaches {found.control.objective:.6g}"
        yield f"No control could be confirmed as an optimum: {best}."


_TOPICS = (_equilibria, _oscillation, _run, _invasion, _delay, _bifurcations, _control)
_TOPICS_OF_PERIOD_MAP = (_fixed_points, _periodic_orbits, _run, _bifurcations, _control)

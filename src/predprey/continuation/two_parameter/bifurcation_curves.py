"""Every bifurcation curve of a model in a rectangle of two parameters, with no starting guess.

1. Exact elimination, or else one-parameter diagrams along some `lines`, gives a point of each fold,
   transcritical and Hopf curve. `curve_survey` continues these local curves, and locates the points
   of codimension two on them.
2. `global_survey` continues the folds of cycles and the saddle connections that cross those lines
   or leave those points.
3. `curve_ends` checks that each curve ends where it should, and writes a note if it does not.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress, pairwise
from typing import Any

import numpy as np
import sympy

from predprey import tracing
from predprey.continuation.equilibria.curves import EquilibriumProblem
from predprey.continuation.equilibria.survey import short
from predprey.continuation.two_parameter.connection_curves import ConnectionProblem, source_saddle
from predprey.continuation.two_parameter.curve_diagram import (
    BifurcationCurve,
    CurveDiagram,
    SpecialPoint,
)
from predprey.continuation.two_parameter.curve_ends import CurveEnds, End, unfollowed
from predprey.continuation.two_parameter.curve_survey import CurveSurvey
from predprey.continuation.two_parameter.cycle_folds import CycleFoldProblem
from predprey.continuation.two_parameter.enclosures import enclosed
from predprey.continuation.two_parameter.global_survey import GlobalSurvey
from predprey.continuation.two_parameter.lines import Line, Seed
from predprey.continuation.two_parameter.local_curves import KAPPA_ENTRY, LocalProblem
from predprey.continuation.two_parameter.map_curves import map_curves
from predprey.continuation.two_parameter.rectangle import INSET, Rectangle
from predprey.continuation.two_parameter.totals import whole_curves
from predprey.errors import InputError
from predprey.exact.bifurcations.landmarks import Landmarks, landmarks
from predprey.exact.reduced import reduced_model, unfixed_note
from predprey.model.formulas.numbers import exact
from predprey.model.model import Model
from predprey.numerics.arclength import Curve
from predprey.numerics.arrays import Array, floats
from predprey.progress import bar
from predprey.steady.equilibria import equilibria_as_written, signed_hint
from predprey.steady.grids import checked_ranges, parameter_range
from predprey.systems.eliminated import is_feasible

logger = logging.getLogger(__name__)

# The inner search lines lie at these fractions of each side. They are uneven, to miss special
# values. The first is near the middle, and is the only one on which cycles are sought.
LINE_FRACTIONS = (0.487, 0.231, 0.759)
KINDS = ("fold", "transcritical", "hopf", "cycle-fold", "homoclinic", "heteroclinic")  # in order
_PIECES = 8  # a step is drawn as this many straight pieces, so that it looks smooth
_SAME_POINT = 1e-6  # the relative difference within which a computed point is an exact one
_REPEATED_POINT = 1e-13  # a step shorter than this fraction of a side joins two copies of a point
Sides = Sequence[tuple[sympy.Rational, sympy.Rational]]  # the range of each parameter


def bifurcation_curves(
    model: Model, ranges: Mapping[str, tuple[Any, Any]], *, cycles: bool = True
) -> CurveDiagram:
    """Find the bifurcation curves and their special points, in a rectangle of two parameters.

    Fold, transcritical and Hopf curves are followed with or without delays. Without delays, so are
    the folds of cycles, and the saddle connections of a planar model. A map, a seasonal model or a
    pulsed one has curves of folds, transcritical points, period doublings and torus points.

    Parameters
    ----------
    model : Model
        An autonomous model, with or without delays.
    ranges : mapping of str to (low, high)
        The ranges of exactly two parameters.
    cycles : bool, default True
        Whether to follow folds of cycles and saddle connections, which takes most of the time.

    Returns
    -------
    CurveDiagram
        The `curves`, the `points` of codimension two with their normal form coefficients, and
        `notes` on any curve that stops early or may be missing.

    Examples
    --------
    Two fold curves, on which 27 a^2 = 4 b^3, meet in a cusp at the origin.

    >>> import predprey as pp
    >>> model = pp.Model({"x": "a + b*x - x**3"}, {"a": 0, "b": 1}, signed=["x"])
    >>> diagram = pp.bifurcation_curves(model, {"a": (-1, 1), "b": (-1, 1)})
    >>> (cusp,) = diagram.points
    >>> cusp.kind, [round(abs(value), 6) for value in cusp.values.values()]
    ('cusp', [0.0, 0.0])
    >>> round(cusp.coefficients["c"], 6)
    -1.0
    """
    if len(checked_ranges(ranges)) != 2:
        raise InputError(f"bifurcation curves need the ranges of two parameters, not {len(ranges)}")
    if model.kind != "flow":
        return map_curves(model, ranges, longer=cycles)
    if reduced := reduced_model(model, ranges):
        return whole_curves(bifurcation_curves(reduced, ranges, cycles=cycles), reduced)
    first, second = (parameter_range(model, name, *ends) for name, ends in ranges.items())
    model.without_delay().ordinary("bifurcation analysis")
    names = (first[0], second[0])
    sides = [first[1:], second[1:]]
    middle = [_value_at(side, LINE_FRACTIONS[0]) for side in sides]
    inner = model.set(dict(zip(names, middle, strict=True)))
    if not inner.is_delayed:
        inner = inner.without_delay()
    notes = [*signed_hint(inner), *unfixed_note(model, names)]
    if cycles and inner.is_delayed:
        notes.append("The bifurcations of cycles are not followed in a model with delays.")
        cycles = False
    with np.errstate(all="ignore"):
        curves, points, ends = _survey(inner, names, sides, cycles, notes)
    notes += [end.note for end in ends if end.note]
    if not model.is_smooth:
        notes.append("The equations are not smooth: a change caused by a kink is not listed.")
    return CurveDiagram(
        model,
        {name: (float(low), float(high)) for name, (low, high) in zip(names, sides, strict=True)},
        tuple(sorted(curves, key=lambda curve: KINDS.index(curve.kind))),
        tuple(sorted(points, key=lambda point: tuple(point.values.values()))),
        tuple(dict.fromkeys(notes)),
        cycles,
        tuple(tuple(end.gap.tolist()) for end in ends if end.gap is not None),
    )


def _survey(
    model: Model, names: tuple[str, str], sides: Sides, cycles: bool, notes: list[str]
) -> tuple[list[BifurcationCurve], list[SpecialPoint], list[End]]:
    """Return the curves, the special points, and an account of the curves' ends and gaps."""
    edges = _lines(model, names, sides, (0, 1))
    inside = _lines(model, names, sides, LINE_FRACTIONS)
    with tracing.step(logger, "fold, transcritical and Hopf curves"):
        local, points = _local_curves(model, names, sides, edges, inside, notes)
    followed = list(local.curves)
    missed = list(local.missed)
    with_cycles = cycles and len(model.states) > 1
    if with_cycles:
        with tracing.step(logger, "curves of folds of cycles and of saddle connections"):
            others = _global_curves(local, points, [*edges, *inside[:2]], notes)
            points = [*points, *others.meet_folds(local.curves)]
        followed += others.curves
        missed += others.missed
    account = CurveEnds(local, points)
    ends = [account.of(curve) for curve in followed]
    curves = [_described(local.rectangle, *pair) for pair in zip(followed, ends, strict=True)]
    remarks = [*chain(*ends), *unfollowed(local.rectangle, curves, missed)]
    if with_cycles:
        remarks += account.missing_at_points(followed)
    return curves, points, remarks


def _value_at(side: tuple[sympy.Rational, sympy.Rational], fraction: float) -> sympy.Rational:
    """Return a value with few digits at a fraction of a side. An end at zero is moved inside."""
    low, high = side
    if fraction == 0:
        return low if low != 0 else INSET * (high - low)
    if fraction == 1:
        return high if high != 0 else -INSET * (high - low)
    return exact(short(float(low + fraction * (high - low)), float(high - low)), "a line")


def _lines(model: Model, names: tuple[str, str], sides: Sides, fractions: Any) -> list[Line]:
    """Return the lines parallel to each axis, at these fractions of the other side.

    The equilibria of a model that is not rational are costly to find. Each line then takes its
    seeds where it crosses the other lines, so that one search serves two of them.
    """
    levels = [
        tuple(float(_value_at(side, fraction)) for fraction in (*LINE_FRACTIONS, 0, 1))
        for side in sides
    ]
    samples = [(), ()] if model.is_rational else levels
    return [
        Line(model, names, axis, _value_at(sides[1 - axis], fraction), *sides[axis], samples[axis])
        for fraction in fractions
        for axis in (0, 1)
    ]


def _local_curves(
    model: Model,
    names: tuple[str, str],
    sides: Sides,
    edges: list[Line],
    inside: list[Line],
    notes: list[str],
) -> tuple[CurveSurvey, list[SpecialPoint]]:
    """Return the fold, transcritical and Hopf curves, and the special points on them.

    Their seeds come from elimination, and also from the lines if that may have missed a curve.
    """
    low, high = np.array(sides, dtype=float).T
    known = equilibria_as_written(model.without_delay())
    if known.continua:
        notes.append("There is a continuum of equilibria, which is not analysed.")
    if any(e.kind == "centre" for e in known):
        notes.append("An equilibrium is a centre over a whole region: these are not Hopf points.")
    inset = [(_value_at(side, 0), _value_at(side, 1)) for side in sides]
    with tracing.step(logger, "elimination for a point on each curve"):
        marks = landmarks(model, dict(zip(names, inset, strict=True)))
    seeds = [Seed.at(model, names, kind, y[:-2], y[-2:]) for kind, y in marks.seeds]
    complete = marks.complete and not any(e.singular for e in known)
    seen = [*(floats(e.state) for e in known), *(seed.x for seed in seeds)]
    if not complete:
        seen += [x for line in inside for x in line.survey.seen]
    sizes = np.reshape(seen, (-1, len(model.states)))
    steady = EquilibriumProblem.of(model, names[0], low[0], high[0], sizes)
    survey = CurveSurvey(Rectangle(model, names, low, high, steady))
    for seed in seeds:
        survey.follow(*seed)
    if not complete or survey.missed or not survey.reaches_all(marks.ends):
        # A seed may have failed only because elimination took a crossing for a fold.
        survey.missed.clear()
        with tracing.step(logger, "search for curves along lines"):
            _search(survey, [*edges, *inside])
        notes.append(
            "Elimination did not show the list of curves to be complete. They were looked for on "
            f"and beside the edges and {len(inside)} lines; a small one could be missed."
        )
    points = [p for p in survey.points() if is_feasible(model, {**p.state, **p.values})]
    with tracing.step(logger, "certification of the special points"):
        return survey, [_certified(survey.rectangle, point, marks) for point in points]


def _search(survey: CurveSurvey, lines: list[Line]) -> None:
    """Follow the curves that cross some lines, and then those that may pass close to them."""
    with bar(len(lines), "lines") as progress:
        for line in lines:
            for seed in line.crossings():
                survey.follow(*seed)
            for collapse in line.collapses():
                survey.follow_collapse(*collapse)
            progress.update()
    for line in lines:
        for seed in line.near_misses():
            survey.follow(*seed, sure=False)


def _certified(at: Rectangle, point: SpecialPoint, marks: Landmarks) -> SpecialPoint:
    """Return the point as certified, if elimination or an interval enclosure confirms it."""
    y = np.append(floats(point.state), floats(point.values))
    for kind, z in marks.special:
        if kind == point.kind and np.allclose(y, z, _SAME_POINT, 0):
            state = dict(zip(point.state, z.tolist(), strict=False))
            values = dict(zip(point.values, z[-2:].tolist(), strict=True))
            return replace(point, values=values, state=state, evidence="certified")
    return enclosed(at, point)


def _global_curves(
    local: CurveSurvey, points: list[SpecialPoint], lines: list[Line], notes: list[str]
) -> GlobalSurvey:
    """Return the curves of cycles and connections that cross some lines or leave a point."""
    at = local.rectangle
    survey = GlobalSurvey.of(at, np.vstack([line.survey.seen for line in lines]), points)
    for point in points:
        if point.kind == "bautin":
            survey.leave_bautin(point)
    with bar(len(lines), "cycles") as progress:
        for line in lines:
            survey.search(line)
            progress.update()
    if len(at.model.states) == 2:
        for point in points:
            if point.kind == "bogdanov-takens":
                survey.leave_double_zero(point, local.curves)
        survey.leave_long_cycles()
    if survey.others:
        kinds = ", ".join(sorted(survey.others))
        notes.append(f"Cycles have other bifurcations too, whose curves are not followed: {kinds}.")
    sought = "and connections" if len(at.model.states) == 2 else "born at Hopf points"
    notes.append(
        f"Folds of cycles {sought} were looked for on the edges, on two lines through the middle "
        "and beside the special points; a curve that avoids all these is missed."
    )
    return survey


def _described(at: Rectangle, curve: Curve, ends: tuple[End, End]) -> BifurcationCurve:
    """Return a continued curve in the form that the user gets."""
    places = np.array([point.u[-2:] for point in curve.points])
    moved = np.append(True, abs(np.diff(places, axis=0) / at.span).max(axis=1) > _REPEATED_POINT)
    points: list[Any] = list(compress(curve.points, moved))
    places = places[moved]
    problem = points[0].problem
    path = _smooth_path(points, at.span)

    def with_limits(rows: Any, at_limit: Callable[[SpecialPoint], Any]) -> Array:
        """Return the rows, with one more for each special point that the curve tends to."""
        before, after = ([at_limit(end.point)] if end.point else [] for end in ends)
        return np.array([*before, *rows, *after])

    if not isinstance(problem, LocalProblem):  # no step can reach the limit of a global curve
        places = with_limits(places, lambda p: floats(p.values))
        path = with_limits(path, lambda p: floats(p.values))
    values = dict(zip(at.names, places.T, strict=True))
    found = BifurcationCurve(problem.kind, values, path.T, closed="closed" in curve.endings)
    if isinstance(problem, CycleFoldProblem):
        periods = [point.solution.orbit.period for point in points]
        return replace(found, period=with_limits(periods, lambda p: 2 * np.pi / p.omega[0]))
    if isinstance(problem, ConnectionProblem):
        rows = with_limits([source_saddle(point) for point in points], lambda p: floats(p.state))
    else:
        rows = np.array([point.u for point in points])
    omega = np.sqrt(abs(rows[:, KAPPA_ENTRY])) if problem.kind == "hopf" else None
    return replace(found, state=dict(zip(at.model.equations, rows.T, strict=False)), omega=omega)


def _smooth_path(points: list[Any], span: Array) -> Array:
    """Return closely spaced places along a curve, by cubic Hermite interpolation in arclength."""
    places = np.array([point.u[-2:] for point in points])
    speeds = np.array([point.tangent[-2:] for point in points])
    chords = np.diff(places, axis=0)
    # The arclength of a step is estimated from its mean speed, unless both ends share a mesh.
    means = (speeds[:-1] + speeds[1:]) / 2
    lengths = np.linalg.norm(chords / span, axis=1) / np.linalg.norm(means / span, axis=1)
    for i, (a, b) in enumerate(pairwise(points)):
        if a.problem is b.problem:
            lengths[i] = a.problem.distance(a.u, b.u)
    # How the tangent at each end of a step differs from the chord.
    departures = lengths[:, None] * np.array([speeds[:-1], speeds[1:]]) - chords
    at_start, at_end = np.nan_to_num(departures, posinf=0, neginf=0)
    s = np.linspace(0, 1, _PIECES + 1)[1:, None, None]
    path = places[:-1] + s * chords + s * (1 - s) * ((1 - s) * at_start - s * at_end)
    return np.vstack([places[0], path.swapaxes(0, 1).reshape(-1, 2)])

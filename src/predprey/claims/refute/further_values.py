"""Printed values of connections, of bifurcations of cycles and of codimension two; and chaos.

These come from continuation and from runs, which may miss a point. So a claim is not refuted just
because nothing was found. It takes a resultant that rules the value out, or the same kind of point
close by with other digits.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

from predprey import display
from predprey.attractors.exponents import lyapunov_exponents
from predprey.claims.bifurcations import methods, orbits
from predprey.claims.bifurcations import printed as scripts
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import ABOUT, MEASURES, Printed
from predprey.claims.refute import dynamics
from predprey.claims.refute.bifurcation_values import is_at, is_ruled_out, show_miss
from predprey.claims.refute.measures import compared
from predprey.continuation.bifurcations import bifurcations
from predprey.continuation.cycles.limit_cycles import cycles
from predprey.continuation.two_parameter.bifurcation_curves import bifurcation_curves
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding
from predprey.model.model import Model

_WIDTH = 1.5  # a point is sought within this factor of each printed value


def _range(printed: Printed) -> tuple[float, float]:
    """The range that is searched, which includes all values with the printed digits."""
    low, high = map(float, scripts.window(printed))
    ends = [end * factor for end in (low, high) for factor in (1 / _WIDTH, _WIDTH)]
    return float(f"{min(ends):.2g}"), float(f"{max(ends):.2g}")


def _error(printed: Printed, value: float) -> float:
    claimed = float(printed.digits)
    return abs(value - claimed) / (max(abs(value), abs(claimed)) or 1)


def _searched(ranges: dict[str, tuple[float, float]]) -> str:
    return " and ".join(f"{p} from {low:g} to {high:g}" for p, (low, high) in ranges.items())


def of_orbits(question: Question, printed: Printed) -> Finding:
    """The verdict on a saddle connection, a period doubling or a torus bifurcation."""
    measure, span = printed.quantity, _range(printed)
    name, what = measure.parameter.name, MEASURES[measure.name].words
    diagram = bifurcations(question.model, name, *span)
    points = diagram.of_kind(measure.name.replace("_", "-"))
    if not points:
        return undecided(f"No {what} was found for {_searched({name: span})}; none is ruled out.")
    pairs = [(compared(printed, point.value, "numerical"), point) for point in points]
    found, point = min(pairs, key=lambda pair: (not pair[0].holds, _error(printed, pair[1].value)))
    if found.verdict != "refuted":
        return shown_by(found, orbits.show_bifurcation, question, printed, point)
    is_close = _error(printed, point.value) <= ABOUT or not diagram.notes
    if not is_close or not (point.period is None or _cycles_persist(question.model, printed)):
        return undecided(
            f"The nearest {what} that was found is at {name} = {point.value:.6g}, but one at the "
            "printed value is not ruled out."
        )
    return shown_by(found, show_miss, orbits.show_bifurcation, question, printed, point)


def _cycles_persist(model: Model, printed: Printed) -> bool:
    """Whether the cycles have the same stability at both ends of the printed digits.

    Doublings come in cascades, so beyond the first it takes a stable cycle to rule out another.
    """
    parameter, kind = printed.quantity.parameter.name, printed.quantity.name
    before, after = (
        Counter(
            sum(abs(multiplier) > 1 for multiplier in cycle.multipliers[1:])
            for cycle in cycles(model.set({parameter: end}))
        )
        for end in scripts.window(printed)
    )
    return before == after and bool(before[0] if kind == "period_doubling" else before)


def of_two_parameters(question: Question, printed: Printed) -> Finding:
    """The verdict on a Bogdanov-Takens, cusp or Bautin point."""
    measure, numbers = printed.quantity, scripts.numbers_of(printed)
    ranges = {p.name: _range(number) for p, number in numbers.items()}
    what = MEASURES[measure.name].words
    diagram = bifurcation_curves(question.model, ranges, cycles=False)
    points = [
        point
        for point in diagram.points
        if point.kind == measure.name.replace("_", "-")
        and (not measure.point or is_at(question, measure.point, point.state, point.values))
    ]

    def comparisons(point: Any) -> list[Finding]:
        return [compared(n, point.values[p.name], point.evidence) for p, n in numbers.items()]

    def error(point: Any) -> float:
        return max(_error(number, point.values[p.name]) for p, number in numbers.items())

    point = min(
        points, key=lambda p: (not all(c.holds for c in comparisons(p)), error(p)), default=None
    )
    if point is None:
        reason = f"No {what} was found for {_searched(ranges)}"
        if not is_ruled_out(question, printed):
            return undecided(f"{reason}; none is ruled out.")
        found = Finding("refuted", "certified", f"{reason}, and a resultant rules it out.")
        return shown_by(found, scripts.show_absent, question, printed)
    verdicts, values = {c.verdict for c in comparisons(point)}, {**point.state, **point.values}
    reason = f"There is a {what} at {display.text(point.values)}, with {display.text(point.state)}."
    if verdicts == {"holds"}:
        found = Finding(
            "holds", point.evidence, reason, details={"at": point.state, "point": measure.point}
        )
        return shown_by(found, scripts.show_found, question, printed, values)
    first, second = (point.values[p.name] for p in numbers)
    witness = {"true": first, "second true": second}
    found = Finding("refuted", "certified", f"{reason} Those are not the printed digits.", witness)
    if is_ruled_out(question, printed):
        return shown_by(found, scripts.show_absent, question, printed)
    if "refuted" in verdicts and not diagram.notes:
        found = replace(found, evidence="numerical")
        return shown_by(found, show_miss, scripts.show_found, question, printed, values)
    return undecided(f"{reason} One at the printed values is not ruled out.")


def chaos(question: Question, model: Model, thorough: bool) -> Finding:
    """Whether there is a chaotic attractor. `model` is the flow of the question."""
    if (planar := methods.without_chaos(question)) is not None:
        return planar
    if not thorough:
        return dynamics.NOT_TRIED
    if model.is_autonomous and (settled := dynamics.settles(model)) is not None:
        reason = f"Every positive start tends to {display.text(settled[0].state)}."
        return Finding("refuted", settled[1].evidence, reason, work=settled[1].write)
    found = lyapunov_exponents(question.model)
    exponent = f"{found.exponents[0]:.2g} +- {found.errors[0]:.1g}"
    reason = f"The run from the initial values has the largest Lyapunov exponent {exponent}"
    if not found.chaotic:
        return undecided(f"{reason}, and shows no chaos. Other starts are not ruled out.")
    holds = Finding("holds", "numerical", f"{reason}.")
    return shown_by(holds, orbits.show_chaos, model, found.exponents[0])

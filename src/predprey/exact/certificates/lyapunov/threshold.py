"""A disease dies out if its reproduction number is at most 1, by a linear Lyapunov function.

This serves where Volterra's function does not: with loss of immunity, or standard incidence.

Theorem (after Shuai and van den Driessche). Take an equilibrium at which the *infected* states are
0, and let L be a sum of those with positive weights. Suppose that:

1. Each state S that is positive at the point has an inflow, and belongs to a *population* N, its
   sum with some absent states, for which N' <= k (S* - N) with k > 0. Every state is in one.
2. Wherever each N is at most its S*, dL/dt <= 0, and dL/dt < 0 if every infected state is positive.
3. Each infected state produces each other one, perhaps by way of more.
4. Without infection, the other states relax linearly to the point, one after another.

Then the point attracts every positive start. For by 1, a limit set is compact, and has S > 0 and
N <= S*. By LaSalle's principle a whole orbit in it comes from one with dL/dt = 0, on which by 2 and
3 there is no infection. As L never increases, L is 0 on the limit set, which by 4 is the point.

The weights are those of the left eigenvector of the next-generation matrix.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import sympy
from sympy.utilities.iterables import strongly_connected_components

from predprey.exact.algebra.polynomials import terms_of
from predprey.exact.certificates.bounds.regions import stays_inside
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.lyapunov.lasalle_script import show_equation, write_faces
from predprey.exact.certificates.point_script import WrittenPoint, compared
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import (
    in_stated_terms,
    is_nonnegative,
    is_plainly_positive,
    is_positive,
    with_sign,
)
from predprey.exact.certificates.steps import undecided
from predprey.exact.certificates.weights import cancelling_weights, weighted_sum
from predprey.exact.certificates.writing import WrittenFlow
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

States = tuple[sympy.Symbol, ...]
_MOST_ABSENT = 8  # states; each subset of them is tried as part of a population


@dataclass(frozen=True)
class _Proof:
    """What the theorem needs.

    `populations` has the absent states that count with each S. `links` has pairs (y, z) of which y
    produces z. `order` is that of hypothesis 4. dL/dt is -`margin` times the state `last`, less a
    gap that the populations' bounds make positive.
    """

    flow: Flow
    point: Point
    populations: dict[sympy.Symbol, States]
    weights: Point
    last: sympy.Symbol
    margin: sympy.Expr
    links: list[tuple[sympy.Symbol, sympy.Symbol]]
    order: list[sympy.Symbol]


def dies_out(flow: Flow, point: Point) -> Finding:
    """Return whether the theorem shows that an equilibrium attracts every positive start."""
    absent = [x for x in flow.states if point[x] == 0]
    is_suitable = flow.model.is_rational and not flow.past and not flow.signed
    if not is_suitable or not 0 < len(absent) <= min(_MOST_ABSENT, len(point) - 1):
        return undecided("")
    populations = {s: _population(flow, point, s, absent) for s in point if s not in absent}
    if None in populations.values() or not all(_has_inflow(flow, s) for s in populations):
        return undecided("")
    members = {s: group or () for s, group in populations.items()}
    if set(absent) != set().union(*members.values()) or not stays_inside(flow, absent).holds:
        return undecided("")
    links = [(y, z) for y in absent for z in absent if y != z and _produces(flow, point, y, z)]
    for infected in strongly_connected_components((absent, links)):
        order = _relaxing_order(flow, point, infected)
        proof = None if order is None else _weighted(flow, point, members, infected)
        if proof is not None and (found := flow.established()).holds:
            inside = [(y, z) for y, z in links if y in infected and z in infected]
            proof = replace(proof, links=inside, order=order or [])
            reason = (
                "A weighted sum of the infected states never increases once the population is "
                "within its bound, and LaSalle's principle leaves only this point."
            )
            details = {"L": weighted_sum(proof.weights.values(), proof.weights)}
            return replace(found, reason=reason, details=details, work=partial(_write, proof))
    return undecided("No weighted sum of the infected states was shown to decrease.")


def _decay(flow: Flow, point: Point, x: sympy.Symbol) -> sympy.Expr:
    """Return the rate k at which a state returns to the point, when it alone is displaced."""
    return reduced(-flow.rates[x].diff(x).xreplace(point))


def _population(
    flow: Flow, point: Point, s: sympy.Symbol, absent: list[sympy.Symbol]
) -> States | None:
    """Return the largest group of absent states whose sum N with S has N' <= k (S* - N)."""
    k = _decay(flow, point, s)
    if not is_positive(flow, k) or not is_positive(flow, reduced(point[s])):
        return None
    for size in range(len(absent), -1, -1):
        for group in combinations(absent, size):
            change = sum(flow.rates[x] for x in (s, *group))
            spare = reduced(k * (point[s] - s - sum(group)) - change)
            if spare == 0 or is_plainly_positive(flow, spare):
                return group
    return None


def _least_rate(flow: Flow, s: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    """Return guesses at A and c in S' > A - c S (1 + the sum of the states)."""
    terms = [term.as_independent(*flow.states, as_Add=False) for term in terms_of(flow.rates[s])]
    inflow = sympy.Add(*(number for number, shape in terms if shape == 1))
    return inflow, -sympy.Add(*(k for k, _ in terms if is_plainly_positive(flow, -k)))


def _has_inflow(flow: Flow, s: sympy.Symbol) -> bool:
    """Return whether a state stays away from 0 along every bounded solution."""
    inflow, loss = _least_rate(flow, s)
    spare = reduced(flow.rates[s] - inflow + loss * s * (1 + sum(flow.states)))
    return is_positive(flow, reduced(inflow)) and is_positive(flow, spare)


def _produces(flow: Flow, point: Point, y: sympy.Symbol, z: sympy.Symbol) -> bool:
    """Return whether z' > 0 wherever z = 0 and y > 0, whatever the other absent states are."""
    others = [x for x in flow.states if point[x] == 0 and x != y]
    return is_plainly_positive(flow, reduced(flow.rates[z].xreplace({z: sympy.S.Zero})), others)


def _relaxing_order(
    flow: Flow, point: Point, infected: list[sympy.Symbol]
) -> list[sympy.Symbol] | None:
    """Return an order in which each other state has x' = k (x* - x), given the earlier ones."""
    settled = list(infected)
    while len(settled) < len(flow.states):
        known = {x: point[x] for x in settled}
        for x in (x for x in flow.states if x not in settled):
            k = _decay(flow, point, x)
            is_linear = reduced(flow.rates[x].xreplace(known) - k * (point[x] - x)) == 0
            if is_linear and is_positive(flow, k):
                settled.append(x)
                break
        else:
            return None
    return settled[len(infected) :]


def _weighted(
    flow: Flow, point: Point, populations: dict[sympy.Symbol, States], infected: list[sympy.Symbol]
) -> _Proof | None:
    """Return the proof of hypothesis 2, by weights that leave one linear term of dL/dt."""
    infected = [x for x in flow.states if x in infected]
    columns = {
        y: [reduced(flow.rates[z].diff(y).xreplace(point)) for z in infected] for y in infected
    }
    for last in reversed(infected):
        weights = cancelling_weights([columns[y] for y in infected if y != last], len(infected))
        weights = [reduced(weight / (weights[0] or 1)) for weight in weights]
        if not all(is_plainly_positive(flow, weight) for weight in weights):
            continue
        margin = reduced(-weighted_sum(weights, columns[last]))
        gap = reduced(-margin * last - weighted_sum(weights, (flow.rates[z] for z in infected)))
        if _is_positive_within(flow, point, populations, gap, infected) and is_nonnegative(
            flow, margin
        ):
            return _Proof(
                flow,
                point,
                populations,
                dict(zip(infected, weights, strict=True)),
                last,
                margin,
                [],
                [],
            )
    return None


def _is_positive_within(
    flow: Flow,
    point: Point,
    populations: dict[sympy.Symbol, States],
    gap: sympy.Expr,
    infected: list[sympy.Symbol],
) -> bool:
    """Return whether a formula is positive where each N <= S*, and each infected state is too."""
    closed = [x for x in flow.states if point[x] == 0 and x not in infected]
    if is_plainly_positive(flow, gap, closed):
        return True
    bounds = [s + sum(group) <= point[s] for s, group in populations.items()]
    return gap != 0 and flow.check(gap > 0, bounds, closed).holds


def _write(proof: _Proof, sheet: Sheet) -> None:
    flow, states = proof.flow, proof.flow.states
    written = WrittenFlow.of(sheet, flow)
    stars = WrittenPoint.of(written, proof.point).coordinates
    absent = [x for x in states if proof.point[x] == 0]
    write_faces(written, absent)
    bounds = []
    for s, group in proof.populations.items():
        inflow, loss = _least_rate(flow, s)
        inflow = with_sign(written, "inflow", inflow, ">")
        spare = written.rate(s) - inflow + loss * s * (1 + sum(states))
        written.check(compared(spare, ">"), f"so {sheet.code(s)} stays away from 0")
        k, total = with_sign(written, "k", _decay(flow, proof.point, s), ">"), s + sum(group)
        change = sum(map(written.rate, (s, *group)))
        bounds.append(sympy.Le(total, stars[s], evaluate=False))
        written.check(
            compared(k * (stars[s] - total) - change, ">="),
            f"so a limit set has {sheet.code(bounds[-1])}",
        )
    function = weighted_sum(proof.weights.values(), proof.weights)
    change = written.derivative(sheet.let("L", function), "dL/dt")
    stated = in_stated_terms(written, proof.margin)
    margin = with_sign(written, "margin", proof.margin, ">=") if stated is None else stated
    gap = sheet.let("gap", -change - margin * proof.last)
    closed = [x for x in absent if x not in proof.weights]
    note = "so there dL/dt <= 0, and it is 0 only if some infected state is"
    written.check(compared(gap, ">"), note, bounds, closed)
    show_equation(sheet, "The Lyapunov function is", "L", function)
    words = "Once the population is within its bound, dL/dt is at most"
    sheet.show(words, -(stated or proof.margin) * proof.last)
    for y, z in proof.links:
        inflow = written.at(written.rate(z), {z: sympy.S.Zero})
        note = f"{sheet.code(y)} produces {sheet.code(z)}"
        written.check(compared(inflow, ">"), note, closed=[x for x in absent if x != y])
    sheet.comment("By LaSalle's principle a limit set has no infection. On it, the others relax:")
    known = {x: stars[x] for x in proof.weights}
    for x in proof.order:
        k = with_sign(written, "k", _decay(flow, proof.point, x), ">")
        written.equal(written.at(written.rate(x), dict(known)), k * (stars[x] - x))
        known[x] = stars[x]
    sheet.comment("So the point attracts every positive start.")

"""In any dimension: no positive solution ends up on the boundary, except at one equilibrium.

Theorem (the acyclicity theorem of Butler and Waltman, in Thieme's form). Let solutions be bounded.
Suppose that every solution that stays on the boundary tends to an equilibrium, and that these
equilibria are isolated and form no cycle of connections. Then a limit set within the boundary is a
single equilibrium, since it is chain transitive. If none of them attracts a positive start, the
system is uniformly persistent.

A whole orbit on the boundary lies in an invariant face, so only those faces are examined. An
equilibrium attracts no positive start if some group of absent states invades it.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import sympy

from predprey import display
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.bounds.regions import on_face
from predprey.exact.certificates.equilibrium_box import sign_at
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.reduction import scripts
from predprey.exact.certificates.steps import claim, undecided
from predprey.exact.certificates.weights import weighted_sum
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.finding import Finding

Group = tuple[sympy.Symbol, ...]  # some states, or the face on which they are all 0

MAX_STATES = 7  # each subset of the states is a face to examine
_WEIGHT_DIGITS = (2, 12)  # kept of an eigenvector: few if that is enough, since they read better


def boundary_is_left(
    flow: Flow,
    target: Equilibrium,
    known: Equilibria,
    extinct: Sequence[sympy.Symbol] = (),
    held: int = 0,
) -> Finding:
    """Return whether the target is the only possible limit set on a limiting system's boundary.

    In that system the `extinct` states are zero, and a number `held` of totals are constant. The
    caller must show that limit sets are bounded, and that they lie in the flow's region. That
    region is where some totals are positive, and the flow must be regular on it.
    """
    totals = [relation.gts for relation in flow.region]
    if not known.complete or len(flow.states) > MAX_STATES:
        return undecided("The equilibria on the boundary are not all known.")
    rates = {x: on_face(f, *extinct) for x, f in flow.rates.items() if x not in extinct}
    faces = _invariant_faces(flow, rates, totals)
    order = None if faces is None else _acyclic_order(rates, faces, len(rates) - held)
    if faces is None or order is None:
        return undecided("The boundary may carry a cycle.")
    details: dict[str, object] = {"invariant faces": [" = ".join(map(str, (*f, 0))) for f in faces]}
    invaders = []
    for other in known:
        has_extinct_state = any(sign_at(other, x) == 1 for x in extinct)
        if other is target or has_extinct_state:
            continue
        if any(sign_at(other, total) == 0 for total in totals):  # it is outside the region
            continue
        invader = _invader(flow, other)
        if invader is None:
            return undecided(f"Nothing is shown to invade {display.text(other.state)}.")
        details[f"grows near {display.text(other.state)}"] = invader
        invaders.append((other, invader))
    statement = "the boundary carries no cycle, and each other equilibrium on it is invaded"
    found = claim(flow.established(), statement, details)
    steps = (flow, known, tuple(extinct), faces, order, invaders)
    return shown_by(found, scripts.write_boundary, *steps)


def _groups(states: Sequence[sympy.Symbol]) -> Iterator[Group]:
    """Yield the non-empty subsets of the states, the smallest first."""
    for size in range(1, len(states) + 1):
        yield from combinations(states, size)


def _invariant_faces(flow: Flow, rates: Point, totals: list[sympy.Expr]) -> list[Group] | None:
    """Return the smallest groups of states that stay zero together.

    The result is None unless solutions are shown to leave every other face at once. A face on which
    one of the `totals` is zero lies outside the region, and is ignored.
    """
    invariant: list[Group] = []
    for group in _groups(list(rates)):
        is_outside = any(total.free_symbols <= set(group) for total in totals)
        if is_outside or any(set(smaller) <= set(group) for smaller in invariant):
            continue
        inflows = [on_face(rates[x], *group) for x in group]
        if not any(inflows):
            invariant.append(group)
        elif not flow.check(sympy.Add(*inflows) > 0).holds:
            return None
    return invariant


def _acyclic_order(rates: Point, faces: list[Group], dimension: int) -> list[sympy.Symbol] | None:
    """Return None unless the invariant faces are shown to carry no cycle.

    Two sides of a polygon form no loop, and the result is then empty. Nor does a single face on
    which the states form a cascade: the result is their order, in which each rate depends only on
    its own state and on earlier ones.
    """
    if not faces or (dimension <= 2 and len(faces) <= 2):
        return []
    if len(faces) > 1:
        return None
    (face,) = faces
    depends_on = {x: on_face(f, *face).free_symbols - {x} for x, f in rates.items()}
    order = list(face)
    while ready := [x for x in rates if x not in order and depends_on[x] <= set(order)]:
        order += ready
    return order[len(face) :] if len(order) == len(rates) else None


def _invader(flow: Flow, at: Equilibrium) -> sympy.Expr | None:
    """Return a positive sum of absent states that grows near an equilibrium, or None.

    For a group with the Jacobian A, the weights w are guessed from the left Perron eigenvector of
    A. Then w A > 0 is checked exactly.
    """
    for group in _groups([x for x in flow.states if sign_at(at, x) == 0]):
        if any(on_face(flow.rates[x], *group) for x in group):
            continue
        block = sympy.Matrix(
            [[on_face(flow.rates[x].diff(y), *group) for y in group] for x in group]
        )
        if any(sign_at(at, entry) is None for entry in block if entry != 0):
            continue
        matrix = np.array(block.T.applyfunc(at.value), float)
        if not np.isfinite(matrix).all():
            continue
        values, vectors = np.linalg.eig(matrix)
        perron = abs(vectors[:, values.real.argmax()])
        for digits in _WEIGHT_DIGITS:
            weights = [sympy.Rational(f"{w / perron.max():.{digits}g}") for w in perron]
            if all(weights) and all(sign_at(at, g) == 1 for g in sympy.Matrix([weights]) * block):
                return weighted_sum(weights, group)
    return None

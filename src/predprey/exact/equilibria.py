"""Every zero of rational formulas in the orthant, exactly, with those at which a term is 0/0."""

from collections.abc import Collection, Sequence

import sympy

from predprey.errors import TooLargeError
from predprey.exact.algebraic import AlgebraicPoint
from predprey.exact.elimination import real_solutions, simplest_curves
from predprey.exact.polynomials import Ring, irreducible_factors
from predprey.exact.zeros import MOST_FACES, Continuum, Zeros, on_face, reflections

States = Sequence[sympy.Symbol]
Absent = frozenset[sympy.Symbol]


def algebraic_zeros(
    rates: Sequence[sympy.Expr], states: States, signed: Collection[sympy.Symbol]
) -> Zeros:
    """The zeros at which no state is negative but the signed ones. TooLargeError past the budget.

    A point at which a denominator vanishes counts if every formula tends to 0 there.
    """
    points, curves, poles = _solutions(rates, states, signed)
    for face in singular_faces(rates, states):
        restricted = [on_face(rate, face, signed) for rate in rates]
        if None not in restricted:
            absent = [x for x in states if x in face]
            limits, more, _ = _solutions([*absent, *restricted], states, signed)
            points += [point for point in limits if _is_continuous(rates, point, signed)]
            curves += more
    found = Zeros(continua=[Continuum(curve) for curve in simplest_curves(curves, states)])
    for point in points:
        found.add(point)
    found.undefined = [pole.floats for pole in poles if not _is_continuous(rates, pole, signed)]
    return found


def _solutions(
    equations: Sequence[sympy.Expr], states: States, signed: Collection[sympy.Symbol]
) -> tuple[list[AlgebraicPoint], list[tuple[sympy.Expr, ...]], Sequence[AlgebraicPoint]]:
    """Isolated points, real continua, and common zeros of the numerators that are poles."""
    unsigned = [x for x in states if x not in signed]
    solutions = real_solutions(equations, states, nonnegative=unsigned)
    points, continua = list(solutions.points), []
    for curve in solutions.curves:
        if (isolated := _isolated_points(curve, equations, states, signed)) is None:
            continua.append(curve)
        points += isolated or ()
    return points, continua, solutions.poles


def _isolated_points(
    curve: Sequence[sympy.Expr],
    equations: Sequence[sympy.Expr],
    states: States,
    signed: Collection[sympy.Symbol],
) -> list[AlgebraicPoint] | None:
    """The admissible real points of a complex curve or surface; None if they are a continuum."""
    from predprey.exact.deciding.sampling import few_points  # slow to load, and seldom needed

    ring, points = Ring(states), list[AlgebraicPoint]()
    poles = [ring.expression(ring.fraction(f)[1]) for f in equations]
    unsigned = [x for x in states if x not in signed]
    for flip in reflections(signed):
        mirrored = [f.xreplace(flip) for f in curve]
        if (pins := few_points(mirrored, states, [q.xreplace(flip) for q in poles])) is None:
            return None
        if pins:
            system = [*curve, *(pin.xreplace(flip) for pin in pins)]
            pinned = real_solutions(system, states, nonnegative=unsigned, nonzero=poles)
            if pinned.curves:
                raise TooLargeError("isolated points on a complex curve could not be separated")
            points += pinned.points
    return points


def singular_faces(rates: Sequence[sympy.Expr], states: States) -> list[Absent]:
    """The least sets of states whose absence makes a denominator vanish, and all their unions."""
    ring, faces = Ring(states), set[Absent]()
    for factor in irreducible_factors(*(ring.fraction(rate)[1] for rate in rates)):
        least: set[Absent] = {frozenset()}
        for powers in factor.monoms():  # each term must lose one of its states
            used = [x for x, k in zip(states, powers, strict=True) if k]
            grown = {face | {x} for face in least for x in used}
            least = {face for face in grown if not any(other < face for other in grown)}
        for face in least:
            faces |= {face, *(face | other for other in faces)}
            if len(faces) > MOST_FACES:
                raise TooLargeError(f"a denominator vanishes on more than {MOST_FACES} faces")
    return sorted(faces, key=lambda face: [x in face for x in states])


def _is_continuous(
    rates: Sequence[sympy.Expr], point: AlgebraicPoint, signed: Collection[sympy.Symbol]
) -> bool:
    """Whether each rate has a limit at the point, where more states may be 0 than on its face."""
    absent = [x for x in point.symbols if not point.sign(x)]
    limits = [on_face(rate, absent, signed) for rate in rates]
    return all(f is not None and not point.enclose(point.fraction(f)[1]).is_zero() for f in limits)

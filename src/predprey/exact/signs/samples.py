"""Simple points that meet some hypotheses, at which a script tries a step that it cannot prove."""

import random

import sympy

from predprey.errors import TooLargeError
from predprey.exact.signs.equations import solutions
from predprey.exact.signs.facts import Fact, Statement, facts_in, is_plain, sign_of, substituted

Point = dict[sympy.Symbol, sympy.Expr]
_POINTS = 2
_DRAWS = 60
_VALUES = [*map(sympy.Rational, ["1", "2", "1/2", "3", "1/3", "5", "1/5", "10", "1/10"])]


def sample_points(given: Statement, wanted: Statement) -> list[Point]:
    """Return a few exact points at which `given` is true and the sign of `wanted` can be told."""
    values = sympy.Tuple(*(fact.value for fact in facts_in((*given, *wanted))))
    symbols = list(sympy.ordered(values.free_symbols))
    solved = _solved(given)
    chance, points = random.Random(0), list[Point]()
    for _ in range(_DRAWS if symbols else 0):
        point = {x: chance.choice(_VALUES) * (-1 if x.is_nonpositive else 1) for x in symbols}
        point |= {x: value.xreplace(point) for x, value in solved.items()}
        signs = [fact for x in solved for fact in sign_of(x)]
        if point in points or not _is_true((*signs, *given), point):
            continue
        numbers = [fact.value.xreplace(point) for fact in facts_in(wanted)]
        if all(number.is_Rational or number.is_nonzero for number in numbers):
            points.append(point)
        if len(points) == _POINTS:
            break
    return points


def _solved(given: Statement) -> Point:
    """Return values for some symbols, in the others, that meet as many equations as they can."""
    solved: Point = {}
    try:
        while ways := [
            way
            for way in solutions([item for item in given if isinstance(item, Fact)])
            if way.unknown.is_Symbol
        ]:
            best = min(ways, key=lambda way: way.rank)
            value = {best.unknown: best.value}
            given = substituted(tuple(item for item in given if item is not best.equation), value)
            solved = {x: earlier.xreplace(value) for x, earlier in solved.items()} | value
    except (TooLargeError, ZeroDivisionError):
        return {}
    return solved


def _is_true(statement: Statement, point: Point) -> bool:
    return all(
        is_plain(item.value.xreplace(point), item.sign)
        if isinstance(item, Fact)
        else any(_is_true(option, point) for option in item.options)
        for item in statement
    )

"""Write out the terms of a claim: abbreviations, coordinates, Jacobian entries and rates.

What remains is a formula in the parameters and the states. Only a coordinate that is given as "*"
stays a symbol, as an unknown.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import sympy

from predprey.claims.read.terms import read_formula
from predprey.claims.read.vocabulary import Vocabulary, table_of_names
from predprey.errors import InputError, suggest
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.routh import characteristic_polynomial
from predprey.model.files.definitions import Expansions
from predprey.model.formulas import limits, singular
from predprey.model.formulas.expression import (
    TIME,
    PlacedError,
    finite,
    is_name,
    name_of,
    normalise,
)
from predprey.model.formulas.names import find_name
from predprey.model.model import CONTINUOUS, Model, delayed_terms

Point = dict[sympy.Symbol, sympy.Expr]
ANY_POSITIVE = "*"


class Notation(Vocabulary):
    """A paper's vocabulary, with the formula that each of its terms stands for."""

    def __init__(self, model: Model, let: Any = None, points: Any = None) -> None:
        super().__init__(model, let, points)
        self._meanings = Expansions()

    def with_point(self, name: str, coordinates: Mapping[str, Any]) -> "Notation":
        """A copy in which a point has other coordinates."""
        other = copy(self)
        other.points, other._meanings = self.points | {name: coordinates}, Expansions()
        return other

    def written(self, point: str) -> dict[sympy.Symbol, sympy.Expr | None]:
        """A point's coordinates as written, with None for "*"."""
        given, states = self.points[point], list(self.model.equations)
        if isinstance(given, Equilibrium):
            if given.known is None or given.known.exact is None or list(given.state) != states:
                raise PlacedError(
                    f"the point {point} is no equilibrium of this model with exact coordinates: "
                    'give "*" for each state that is present'
                )
            return dict(given.known.exact)
        if isinstance(given, list | tuple) and len(given) == len(states):
            given = dict(zip(states, given, strict=True))
        if not isinstance(given, Mapping):
            example = ", ".join(f'{x} = "*"' for x in states)
            raise PlacedError(f"the point {point} needs a value for each state: {{ {example} }}")
        given = {
            find_name(x.rstrip("*"), states): c for x, c in table_of_names(given, point).items()
        }
        if len(given) < len(self.points[point]):
            raise PlacedError(f"the point {point} has two values for one state")
        if unknown := [name for name in given if name not in states]:
            hint = suggest(unknown[0], states)
            raise PlacedError(f'the point {point} has "{unknown[0]}", not a state. {hint}')
        if missing := [x for x in states if x not in given]:
            raise PlacedError(
                f'the point {point} lacks {", ".join(missing)}: give a formula, 0, or "*" for any '
                "positive value"
            )
        return {
            x: None
            if self._is_any_positive(point, x.name, given[x.name])
            else read_formula(self, given[x.name], f"{point}.{x}", point=point)
            for x in self.model.states
        }

    def _is_any_positive(self, point: str, state: str, written: Any) -> bool:
        """Whether a coordinate is "*", or is only its own name, as in E* = { x = "x*" }."""
        if normalise(str(written)).strip() == ANY_POSITIVE:
            return True
        text = name_of(written)
        name = text.rstrip("*")
        if name == text or not is_name(name):
            return False
        return self.starred(name, len(text) - len(name), point) == [f"{point}.{state}"]

    def point(self, name: str) -> Point:
        """A point's coordinates, in the parameters and the unknown coordinates."""
        return {x: self.meaning(self.coordinate(name, x)) for x in self.model.states}

    def meaning(self, formula: sympy.Expr) -> sympy.Expr:
        """A formula with every term written out."""
        terms = sorted(formula.free_symbols & self.terms.keys(), key=str)
        return finite(limits.substitute(formula, {s: self._meaning_of(s) for s in terms}))

    def _meaning_of(self, symbol: sympy.Symbol) -> sympy.Expr:
        """One term written out. It is remembered, and a circle of definitions is refused."""
        return self._meanings.get(symbol.name, lambda: self._written_out(symbol))

    def _written_out(self, symbol: sympy.Symbol) -> sympy.Expr:
        kind, _, point, parts = self.terms[symbol]
        if kind == "let":
            return self.meaning(parts[0])
        if kind == "rate":
            return self._rate(self.meaning(parts[0]))
        if kind == "coordinate":
            return self._coordinate(symbol, point, parts[0])
        rates, states = list(self.model.without_delay().rhs), self.model.states
        at = self.point(point)
        try:
            if kind == "J":
                return singular.jacobian([rates[states.index(parts[0])]], [parts[1]], at)[0]
            return _trace_or_determinant(kind, singular.jacobian(rates, states, at))
        except InputError as error:
            raise PlacedError(f"{symbol}: {error}") from None

    def _coordinate(self, symbol: sympy.Symbol, point: str, state: sympy.Symbol) -> sympy.Expr:
        """In a point's formulas, a state's name stands for that coordinate of the same point."""
        if (formula := self.written(point)[state]) is None:
            return symbol
        value = self.meaning(formula)
        if value.has(TIME):
            raise PlacedError(f"{symbol} depends on the time t, and an equilibrium cannot")
        own = (x for x in self.model.states if x in value.free_symbols)
        return limits.substitute(value, {x: self.meaning(self.coordinate(point, x)) for x in own})

    def _rate(self, function: sympy.Expr) -> sympy.Expr:
        """dV/dt along solutions, by the chain rule."""
        self.model.of_kind("rate(V)", *CONTINUOUS)
        if delayed_terms(function) or function.has(sympy.Piecewise, sympy.floor):
            raise PlacedError("rate(V) needs a V without delayed terms or jumps")
        changes = (
            function.diff(x) * f for x, f in zip(self.model.states, self.model.rhs, strict=True)
        )
        return sympy.Add(function.diff(TIME), *changes)


def _trace_or_determinant(kind: str, matrix: sympy.MatrixBase) -> sympy.Expr:
    if kind == "trace":
        return matrix.trace()
    # sympy's own determinant can take minutes. The last coefficient of det(zI - J) is det(-J).
    return (-1) ** matrix.rows * characteristic_polynomial(matrix).coefficients[-1]

"""An equilibrium that may have no formula, as symbols for its coordinates in certified intervals.

What is shown for all values of the symbols within their intervals is true of the equilibrium.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from math import inf, isclose
from typing import Any

import flint
import sympy

from predprey.exact.algebra.algebraic import evaluate
from predprey.exact.algebra.polynomials import Polynomial, Ring, collected
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.boxes import BITS, true_on_boxes
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.reading import Point, closed_form
from predprey.exact.certificates.rounding import upper_bound
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.statements import listed
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.intervals.balls import ball, fraction, precision
from predprey.finding import Finding, all_of
from predprey.scripts.sheet import Sheet

logger = logging.getLogger(__name__)

MAX_TERMS = 200  # in the states, of a polynomial whose sign is asked for; chosen by trial
SHOWN_DIGITS = 6  # of a number that is shown to the reader of a proof
_BOUND_DIGITS = 5  # of the bounds on a coordinate in a script
_RADIUS = sympy.Rational(1, 10**12)  # relative; an enclosure is widened so that its ends are short
_MIDPOINT_DIGITS = 14  # two more than the radius needs, so that rounding stays well within it
_CLOSE = 10 * float(_RADIUS)  # an equilibrium within this relative distance may be in the box


@dataclass(frozen=True)
class EquilibriumBox:
    """A small box that contains an equilibrium of a flow.

    Each coordinate of `point` is a fraction, or a symbol such as x_star that the inequalities in
    `bounds` enclose. `near` has a fraction at or close to each coordinate.
    """

    flow: Flow
    point: Point
    bounds: tuple[Any, ...]
    near: Point
    target: Equilibrium

    @staticmethod
    def of(flow: Flow, at: Equilibrium) -> "EquilibriumBox | None":
        """Return the box, or None if the equilibrium has no proved enclosure that fits in one."""
        enclosed = certified(at)
        if enclosed is None:
            return None
        may_have_fractions = at.point is None or at.point.minimal.degree() == 1
        exact = (closed_form(at) if may_have_fractions else None) or {}
        point, bounds, near = {}, [], {}
        for x in flow.states:
            value = enclosed.ball(x)
            if value.is_zero() or (x in exact and exact[x].is_Rational):
                point[x] = near[x] = exact.get(x, sympy.S.Zero)
                continue
            near[x] = sympy.Rational(value.mid().str(_MIDPOINT_DIGITS, radius=False))
            low, high = near[x] * (1 - _RADIUS), near[x] * (1 + _RADIUS)
            middle, radius = fraction(value), fraction(value.rad())
            fits = low <= middle - radius and middle + radius <= high
            if low <= 0 or not fits:
                return None
            name = f"{x}_star"
            point[x] = sympy.Dummy(name) if name in flow.model.equations else sympy.Symbol(name)
            bounds += [point[x] >= low, point[x] <= high]
        return EquilibriumBox(flow, point, tuple(bounds), near, at)

    @property
    def approximations(self) -> dict[str, Any]:
        """The value of each symbol, for a reader. It is a float if a float can hold it."""
        values = {str(c): self.near[x] for x, c in self.point.items() if c.is_Symbol}
        return {c: float(v) if 0 < float(v) < inf else v.n(SHOWN_DIGITS) for c, v in values.items()}

    @property
    def rounded_bounds(self) -> tuple[Any, ...]:
        """Wider bounds, of few digits, for a reader."""
        bounds = []
        for x, c in self.point.items():
            if c.is_Symbol:
                middle = Decimal(str(self.near[x].evalf(SHOWN_DIGITS)))
                unit = sympy.Rational(10) ** (middle.adjusted() + 1 - _BOUND_DIGITS)
                low = unit * sympy.floor(self.near[x] * (1 - _RADIUS) / unit)
                high = unit * sympy.ceiling(self.near[x] * (1 + _RADIUS) / unit)
                bounds += [c > low, c < high]
        return tuple(bounds)

    def enclosed(self, found: Finding) -> Finding:
        """Return a finding whose script first shows that the point is within `rounded_bounds`."""
        if not found.holds or not self.bounds:
            return found
        enclosure = shown_by(found, _write_bounds, self)
        return replace(found, work=all_of({"enclosure": enclosure, "proof": found}).work)

    @property
    def membership(self) -> Any:
        """The statement that the state is in the box."""
        state_of = {c: x for x, c in self.point.items() if c.is_Symbol}
        exact = (sympy.Eq(x, c) for x, c in self.point.items() if not c.is_Symbol)
        return sympy.And(*exact, *(bound.xreplace(state_of) for bound in self.bounds))

    def is_close(self, other: Equilibrium) -> bool:
        """Return whether an equilibrium may be in the box."""
        return all(
            isclose(other.state[x.name], float(c), rel_tol=_CLOSE) for x, c in self.near.items()
        )

    def approximate(self, formula: Any) -> Any:
        """Return a formula with a nearby fraction in place of each symbol of the point."""
        return formula.xreplace({c: self.near[x] for x, c in self.point.items() if c.is_Symbol})

    def check(self, claim: Any, closed: Iterable[sympy.Symbol] = ()) -> Finding:
        """Return whether a claim is true at every positive state, for any point of the box."""
        claims = listed(claim)
        if sympy.Tuple(*claims).free_symbols.isdisjoint(self.point.values()):
            return self.flow.check(claims, closed=closed)
        if true_on_boxes(claims, self.bounds, list(closed)):
            return self.flow.established()
        return undecided("Interval arithmetic did not show it.")

    def sign(self, ring: Ring, polynomial: Polynomial, closed: Iterable[sympy.Symbol]) -> int:
        """Return 1 or -1 if a polynomial is shown to have that sign at every positive state, or 0.

        Its coefficients depend on the point. Rounding each of them up bounds it from above.
        """
        coordinates = {c for c in self.point.values() if c.is_Symbol}
        indices = [i for i, g in enumerate(ring.generators) if not g.free_symbols <= coordinates]
        variables = [ring.generators[i] for i in indices]
        if not all(g.is_Symbol or g.is_Pow or isinstance(g, sympy.exp) for g in variables):
            return 0  # a monomial might be negative
        with precision(BITS):
            at = {c: ball(self.approximate(c)) * flint.arb(1, float(_RADIUS)) for c in coordinates}
            values = [flint.arb(1) if g in variables else ball(g, at) for g in ring.generators]
            terms = {m: evaluate(c, values) for m, c in collected(polynomial, indices).items()}
        if len(terms) > MAX_TERMS or not all(c.is_finite() for c in terms.values()):
            return 0
        for sign in (1, -1):
            bound = upper_bound({m: -sign * c for m, c in terms.items()}, variables)
            if self.flow.check(bound < 0, closed=closed).holds:
                return sign
        return 0


def _write_bounds(sheet: Sheet, box: EquilibriumBox) -> None:
    """Write that the equilibrium is within the rounded bounds, and has its rational coordinates."""
    system = System.of(sheet, box.flow.model)
    place = system.equilibrium(box.target)
    state_of = {c: x for x, c in box.point.items()}
    for bound in box.rounded_bounds:
        sign = 1 if isinstance(bound, sympy.Gt) else -1
        note = f"{sheet.code(bound.lhs)} stands for this coordinate" if sign == 1 else ""
        sheet.check(place.comparison(state_of[bound.lhs], bound.rhs, sign), note)
    for x, c in box.point.items():
        if not c.is_Symbol and c != 0 and place.is_enclosed(x):
            system.show_zero(box.target, sheet.alias(f"({sheet.code(x - c)})", x - c))


def sign_at(at: Equilibrium, expr: sympy.Expr) -> int | None:
    """Return the certified sign of a formula at an equilibrium; None if undefined or not known."""
    enclosed = certified(at)
    if enclosed is None:
        return None
    try:
        return enclosed.sign(expr)
    except ZeroDivisionError:
        logger.debug("%s has a pole at the equilibrium %s", expr, at.state)
        return None


def certified(at: Equilibrium) -> Any:
    """Return an equilibrium's exact point or proved enclosure, or None if it has neither."""
    return at.known if at.enclosure is None or at.enclosure.proved else None

"""Show in a script whether an equilibrium is stable where the rates have no Jacobian, as at 0/0."""

from itertools import product
from typing import Any

import sympy

from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place
from predprey.exact.deciding.inequalities import implies
from predprey.exact.signs.showing import show_implies
from predprey.model.formulas.singular import slope, substituted

# Each state weighs so many times as much as the one before it, in the sums that are tried.
_RATIOS = tuple(map(sympy.Rational, ("1", "1/10", "10", "1/1000")))
_RADII = tuple(map(sympy.Rational, ("1/100", "1e-6")))  # of the region in which such a sum falls
_NO_JACOBIAN = "the equations have no Jacobian there"


def show_growth(system: System, place: Place) -> None:
    """Show that an absent state grows while all the others stay at rest."""
    sheet, flow = system.sheet, system.flow()
    for i, x in enumerate(flow.states if not flow.past and place.box is None else ()):
        others = {y: c for y, c in place.values.items() if y != x}
        rates: list[Any] = [substituted(rate, others) for rate in sheet.value(flow.rates)]
        if place.values[x] != 0 or None in rates or any(rates[:i] + rates[i + 1 :]):
            continue
        growth = slope(rates[i], x, {x: sympy.S.Zero})
        if growth is not None and growth.is_extended_positive:
            name, code = sheet.code(x), f"{sheet.code(flow.rates)}.subs({sheet.code(others)})"
            note = f"the rates where only {name} differs from {place.name}"
            line = sheet.code(sheet.define("on_line", code, note=note))
            unit = f"eye({len(rates)})[:, {i}]"
            sheet.check(f"{line} == {line}[{i}] * {unit}", "that line is invariant")
            note = f"{name} grows along it, so {place.name} is unstable"
            sheet.check(f"limit({line}[{i}] / {name}, {name}, 0) > 0", note)
            return
    raise ComputationError(_NO_JACOBIAN)


def show_decay(system: System, place: Place, rate: float) -> None:
    """Show that near the origin a weighted sum of the states falls, at a part of this rate."""
    sheet, flow = system.sheet, system.flow()
    if flow.past or any(place.values.values()) or system.model.signed:
        raise ComputationError(_NO_JACOBIAN)
    least = sympy.Rational(f"{rate / 10:.1g}")
    for ratio, radius in product(_RATIOS, _RADII):
        weights = [ratio**i for i in range(len(flow.states))]
        total = sympy.Matrix(flow.states).dot(weights)
        if implies([total < radius], sheet.value(flow.rates).dot(weights) < -least * total).holds:
            break
    else:
        raise ComputationError(_NO_JACOBIAN)
    for x in flow.states:
        code = f"{sheet.code(flow.rate(x))}.subs({sheet.code(x)}, 0)"
        inflow = sheet.alias(code, sheet.value(flow.rate(x)).subs(x, 0))
        note = f"{sheet.code(x)} cannot become negative"
        show_implies(sheet, [], sympy.Ge(inflow, 0, evaluate=False), note)
    function = sheet.let("W", total)
    falls = sympy.Lt(flow.derivative(function, "dW/dt"), -least * function, evaluate=False)
    note = f"near {place.name} this sum falls exponentially, so {place.name} is stable"
    show_implies(sheet, [sympy.Lt(function, radius, evaluate=False)], falls, note)

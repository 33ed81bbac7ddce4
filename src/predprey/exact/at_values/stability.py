"""Show in a script that an equilibrium is stable, unstable or a saddle.

Without delays, the Routh-Hurwitz criterion is applied to the Jacobian, exactly or on intervals.
With delays, the script finds a root of the characteristic equation with a positive real part, or
counts those roots by the argument principle.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import sympy

from predprey import display
from predprey.errors import ComputationError
from predprey.exact.at_values import singular
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place
from predprey.exact.equilibrium import Equilibrium
from predprey.model.model import Model
from predprey.scripts.sheet import Sheet

_CHARACTERISTIC = '''
def characteristic(matrix):
    """The coefficients of det(zI - J) for a matrix J of intervals, by Faddeev and LeVerrier."""
    coefficients, power = [1], iv.eye(matrix.rows)
    for order in range(1, matrix.rows + 1):
        power = matrix * power
        coefficients.append(-sum(power[row, row] for row in range(matrix.rows)) / order)
        power += coefficients[-1] * iv.eye(matrix.rows)
    return coefficients
'''
_ROUTH = '''
def roots_on_right(coefficients):
    """Count the roots with positive real part by Routh's array. None is on the imaginary axis."""
    upper, lower, changes = coefficients[0::2], coefficients[1::2], 0
    while lower:
        ratio = upper[0] / lower[0]
        assert lower[0] > 0 or lower[0] < 0
        changes += bool(ratio < 0)
        upper, lower = lower, [top - ratio * low for top, low in zip(upper[1:], lower[1:] + [0])]
    return changes
'''
_WINDING = '''
def winding_number(function, radius):
    """Count the zeros in the right half of a disc, by the argument principle and by symmetry."""
    steps = np.linspace(0, 2, 100_000)
    while True:
        contour = radius * np.where(steps < 1, np.exp(0.5j * np.pi * steps), 1j * (2 - steps))
        turns = np.angle(function(contour[1:]) / function(contour[:-1]))
        if not len(coarse := np.flatnonzero(abs(turns) > 0.5)):
            return round(turns.sum() / np.pi)
        steps = np.insert(steps, coarse + 1, (steps[coarse] + steps[coarse + 1]) / 2)
        assert np.diff(steps).all()
'''
_MOST_RADIANS = 10_000  # that exp(-z tau) may turn along the contour, at five points to a radian
_DIGITS = 60  # of the writer's own copy of the Jacobian
# A quantity that changes by a hundredth when the eigenvalues move by this share may really be 0.
_NUDGE = sympy.Rational(1, 10**25)


def show_stability(sheet: Sheet, model: Model, e: Equilibrium) -> None:
    """Show that an equilibrium is stable, or that it is unstable, whichever it is."""
    system = System.of(sheet, model)
    place = system.equilibrium(e)
    if ("stability", place.name) in sheet.memo:
        return
    if e.singular and e.stability == "stable":
        singular.show_decay(system, place, -e.eigenvalues[0].real)
    elif e.singular:
        singular.show_growth(system, place)
    elif system.equations.past:
        _show_with_delays(system, place, e)
    else:
        show_by_jacobian(system, place, e.stability == "stable")
    sheet.memo["stability", place.name] = True


def show_by_jacobian(system: System, place: Place, is_stable: bool) -> None:
    """Show that all eigenvalues at a point have negative real parts, or that one has a positive."""
    sheet, flow = system.sheet, system.flow()
    if flow.past:
        raise ComputationError("the model has delays")
    if len(flow.states) == 1:
        jacobian = flow.jacobian()
        slope = sheet.alias(f"{sheet.code(jacobian)}[0]", sheet.value(jacobian)[0])
        note = f"so {place.name} is {'stable' if is_stable else 'unstable'}"
        place.show_sign(slope, -1 if is_stable else 1, note)
    elif len(flow.states) == 2:
        _show_in_plane(system, place, is_stable)
    else:
        _show_by_hurwitz(system, place, is_stable)


def show_whether_saddle(sheet: Sheet, model: Model, e: Equilibrium) -> None:
    """Show that an equilibrium is a saddle, or that it is none."""
    if e.stability == "stable" or len(model.states) == 1:
        return show_stability(sheet, model, e)
    system = System.of(sheet, model)
    place, is_saddle = system.equilibrium(e), e.kind.startswith("saddle")
    if system.equations.past:
        raise ComputationError("the model has delays")
    if len(model.states) == 2:
        note = f"so {place.name} is {'a' if is_saddle else 'no'} saddle"
        determinant = _trace_and_determinant(system, place)[1]
        return sheet.check(f"{determinant} {'<' if is_saddle else '>'} 0", note)
    return _show_count(system, place, both_sides=True)


def _jacobian_at(system: System, place: Place) -> sympy.Matrix:
    """Return the writer's own copy of the Jacobian at a point, in fractions."""
    matrix = place.value(system.flow().jacobian())
    return matrix.applyfunc(lambda c: c if c.is_Rational else sympy.Rational(c.evalf(_DIGITS)))


def _polynomials(matrix: sympy.Matrix) -> list[list[sympy.Rational]]:
    """Return the characteristic polynomial of a matrix, and those with slightly moved roots."""
    nudge = _NUDGE * max(map(abs, matrix)) * sympy.eye(matrix.rows)
    return [(matrix + k * nudge).charpoly().all_coeffs() for k in (0, 1, -1)]


def _safe_sign(values: Sequence[sympy.Rational]) -> int:
    """Return the sign of a quantity, from its values for the `_polynomials`; 0 if it is unsure."""
    is_safe = all(100 * abs(value - values[0]) < abs(values[0]) for value in values[1:])
    return int(sympy.sign(values[0])) if is_safe else 0


def _trace_and_determinant(system: System, place: Place) -> tuple[str, str]:
    """Write the Jacobian of a planar model at a point, and return the code for these two."""
    sheet, jacobian = system.sheet, system.flow().jacobian()
    if ("J", place.name) not in sheet.memo:
        sheet.memo["J", place.name] = sheet.code(sheet.define("J", place.code(jacobian)))
    at = sheet.memo["J", place.name]
    if _is_rational(jacobian, place):
        return f"{at}.trace()", f"{at}.det()"
    return f"{at}[0, 0] + {at}[1, 1]", f"{at}[0, 0] * {at}[1, 1] - {at}[0, 1] * {at}[1, 0]"


def _is_rational(matrix: sympy.Symbol, place: Place) -> bool:
    """Return whether the script knows every entry of a matrix at a point as a fraction."""
    return not place.is_enclosed(matrix) and all(c.is_Rational for c in place.value(matrix))


def _show_in_plane(system: System, place: Place, is_stable: bool) -> None:
    """Show stability by a negative trace and a positive determinant, or instability."""
    sheet, (trace, determinant) = system.sheet, _trace_and_determinant(system, place)
    polynomials = _polynomials(_jacobian_at(system, place))
    numbers = [display.text(float(c)) for c in (-polynomials[0][1], polynomials[0][2])]
    sheet.show(f"The Jacobian there has the trace {numbers[0]} and the determinant {numbers[1]}.")
    if is_stable:
        sheet.check(f"{trace} < 0 < {determinant}", f"so {place.name} is stable")
    elif _safe_sign([polynomial[2] for polynomial in polynomials]) < 0:
        sheet.check(f"{determinant} < 0", f"so {place.name} is a saddle, and unstable")
    else:
        sheet.check(f"{trace} > 0", f"so {place.name} is unstable")


def _coefficients(system: System, place: Place, shift: sympy.Rational = sympy.S.Zero) -> str:
    """Return the code for the coefficients of the characteristic polynomial of J - shift I."""
    sheet, matrix = system.sheet, system.flow().jacobian()
    if shift:
        size = len(system.model.states)
        code = f"({sheet.code(matrix)} - {sheet.code(shift)} * eye({size}))"
        matrix = sheet.alias(code, sheet.value(matrix) - shift * sympy.eye(size))
    if _is_rational(matrix, place):
        return f"{place.code(matrix)}.charpoly().all_coeffs()"
    code = f"characteristic({place.interval(matrix)})"
    sheet.function(_CHARACTERISTIC)
    return code


def _show_by_hurwitz(system: System, place: Place, is_stable: bool) -> None:
    """Write the Routh-Hurwitz conditions of a cubic, a negative coefficient, or Routh's array."""
    sheet, polynomials = system.sheet, _polynomials(_jacobian_at(system, place))
    degree = len(polynomials[0]) - 1
    a = sympy.symbols(f"a:{degree + 1}", cls=sympy.Dummy)
    conditions = [*a[1:], a[1] * a[2] - a[3]] if degree == 3 else a[1:]
    values = [dict(zip(a, polynomial, strict=True)) for polynomial in polynomials]
    negative = [c for c in conditions if _safe_sign([c.xreplace(each) for each in values]) < 0]
    if not negative and not (is_stable and degree == 3):
        return _show_count(system, place, both_sides=False)
    note = "det(zI - J), from its leading coefficient down"
    listed = sheet.code(sheet.define("coefficients", _coefficients(system, place), note=note))
    named = {c: sheet.alias(f"{listed}[{k}]", None) for k, c in enumerate(a)}
    if is_stable:
        positive = (f"{sheet.code(c.xreplace(named))} > 0" for c in conditions if c != a[2])
        sheet.check(" and ".join(positive), f"so {place.name} is stable, by Routh and Hurwitz")
    else:
        note = f"a Routh-Hurwitz condition is reversed, so {place.name} is unstable"
        sheet.check(f"{sheet.code(negative[0].xreplace(named))} < 0", note)
    return None


def _routh_count(matrix: sympy.Matrix) -> int | None:
    """Return what the script's `roots_on_right` will; None if Routh's array may meet a zero."""
    columns = []
    for polynomial in _polynomials(matrix):
        upper, lower, column = polynomial[0::2], polynomial[1::2], [polynomial[0]]
        while lower:
            if lower[0] == 0:
                return None
            column.append(lower[0])
            pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
            upper, lower = lower, [top - upper[0] / lower[0] * low for top, low in pairs]
        columns.append(column)
    signs = [_safe_sign(values) for values in zip(*columns, strict=True)]
    return None if 0 in signs else sum(a != b for a, b in pairwise(signs))


def _show_count(system: System, place: Place, both_sides: bool) -> None:
    """Count the eigenvalues right of the imaginary axis, or right of a line just beside it.

    The line is needed where Routh's array meets a zero. Lines on `both_sides` of the axis, with
    the same count, also show that no eigenvalue is on it.
    """
    sheet, matrix = system.sheet, _jacobian_at(system, place)
    shifts = [sympy.S.Zero]
    if _routh_count(matrix) is None:
        parts = np.linalg.eigvals(np.array(matrix, float)).real
        gap = min(abs(parts)) if both_sides else max(parts)
        shift = sympy.Rational(f"{gap / 7:.2g}")  # unlikely to meet another coincidence
        shifts = [shift, -shift] if both_sides else [shift]
    counts = {_routh_count(matrix - shift * sympy.eye(matrix.rows)) for shift in shifts}
    if len(counts) > 1 or None in counts:
        raise ComputationError("Routh's array meets a zero")
    (count,) = counts
    sheet.function(_ROUTH)
    kind = "unstable" if count else "stable"
    if both_sides:
        kind = "no saddle" if count in (0, matrix.rows) else "a saddle"
    for shift in shifts:
        note = f"so {place.name} is {kind}" if shift is shifts[-1] else ""
        sheet.check(f"roots_on_right({_coefficients(system, place, shift)}) == {count}", note)


def _show_with_delays(system: System, place: Place, e: Equilibrium) -> None:
    """Derive the characteristic function, and find a root on the right or count none."""
    sheet, flow = system.sheet, system.flow()
    size, present = len(flow.states), {z: x for z, (x, _) in flow.past.items()}
    z = sheet.define("z", 'Dummy("z")')
    weights = {u: sympy.exp(-z * lag) for u, (_, lag) in flow.past.items()}
    inputs = [*flow.states, *flow.past]
    code = f"{sheet.code(flow.rates)}.jacobian({sheet.code(inputs)}).subs({sheet.code(present)})"
    value = sheet.value(flow.rates).jacobian(inputs).xreplace(present)
    slopes = sheet.define("slopes", code, value, "in the present states and the delayed ones")
    at = f"{place.code(slopes)}.evalf()"
    if place.is_enclosed(slopes):
        at = f"Matrix({size}, {len(inputs)}, [float(entry.mid) for entry in {place.code(slopes)}])"
    numbers = sheet.code(sheet.define("linear", at))
    spread = sympy.Matrix(
        [[weights.get(u, 1) if present.get(u, u) == x else 0 for x in flow.states] for u in inputs]
    )
    delays = sheet.code(
        sheet.let("delays", spread, "a delay tau turns exp(z t) into exp(z t - z tau)")
    )
    code = f'({sheet.code(z)} * eye({size}) - {numbers} * {delays}).det("berkowitz")'
    function = sheet.code(sheet.define("characteristic function", code))
    if e.stability == "unstable":
        root = e.eigenvalues[0]
        guess = f"{root.real:.4g} + {abs(root.imag):.4g}j" if root.imag else f"{root.real:.4g}"
        sheet.check(f"re(nsolve({function}, {guess}, prec=30)) > 0", f"so {place.name} is unstable")
        sheet.show(f"The characteristic equation has the root {display.text(root)}.")
        return
    bounds = abs(np.array(place.value(slopes), float)) @ np.array(spread.subs(z, 0), float)
    longest = max(float(sheet.value(lag)) for _, lag in flow.past.values())
    if 2 * max(abs(np.linalg.eigvals(bounds))) * longest * size > _MOST_RADIANS:
        raise ComputationError("the contour of the argument principle would need too many points")
    code = f"np.array({numbers}.applyfunc(abs) * {delays}.subs({sheet.code(z)}, 0), float)"
    note = "no root with a real part >= 0 is larger than half of this"
    radius = sheet.define("radius", f"2 * max(abs(np.linalg.eigvals({code})))", note=note)
    sheet.function(_WINDING)
    count = f"winding_number(lambdify({sheet.code(z)}, {function}), {sheet.code(radius)})"
    sheet.check(f"{count} == 0", f"so {place.name} is stable")

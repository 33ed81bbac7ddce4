"""Write the characteristic function of a delay model into a script, and find its critical delays.

With lags that are multiples of one delay, it is a polynomial in the root and in z = exp(-root
delay). On the imaginary axis |z| = 1, and eliminating z leaves a polynomial for the frequencies.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from predprey import display
from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place
from predprey.exact.certificates.flow import reduced
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.routh import EIGENVALUE, characteristic_polynomial, hurwitz_minors
from predprey.exact.signs.showing import show_implies
from predprey.model.script import Equations, equations
from predprey.scripts.determinants import determinant_code
from predprey.scripts.sheet import Sheet
from predprey.steady.delays.one_delay import OneDelay
from predprey.steady.delays.switches import Switches

_CROSSINGS = '''
def crossings(function, root, lag):
    """The first delay, the frequency and the direction of each crossing of the imaginary axis."""
    if not function.has(lag):
        return
    mirrored = numer(together(function.subs({root: -root, lag: 1 / lag})))
    frequencies = Poly(resultant(function, mirrored, lag).subs(root, I * root), root).sqf_part()
    speed = lambdify([root, lag], function.diff(root) / (root * lag * function.diff(lag)))
    for (omega, _), _ in frequencies.intervals(inf=0, eps=Rational(1, 10**30), fast=True):
        terms = Poly(function.subs(root, I * omega), lag).all_coeffs() if omega else []
        for turn in np.roots(np.array(terms, complex)):
            if abs(abs(turn) - 1) < 1e-9:
                omega, angle = float(omega), -np.angle(turn) % (2 * np.pi)
                yield angle / omega, omega, np.sign(speed(1j * omega, turn).real)
'''
_SWITCHES = '''
def switches(growing, crossings):
    """The delays at which the number of growing modes becomes 0, or ceases to be."""
    last = 2 * np.pi * len(crossings) / sum(omega * side for _, omega, side in crossings)
    assert last > 0  # beyond this delay, more pairs have crossed to the right than back
    for delay, side in sorted(
        (delay, side)
        for first, omega, side in crossings
        for delay in np.arange(first, last, 2 * np.pi / omega)
    ):
        if growing == 0 or growing + 2 * side == 0:
            yield delay
        growing += 2 * side
'''
_DIGITS = 40  # to which the script rounds a Jacobian that is not rational


class Characteristic(NamedTuple):
    """A script's variables for the characteristic function, its root, and exp(-root delay)."""

    function: sympy.Symbol
    root: sympy.Symbol
    lag: sympy.Symbol


class Crossings(NamedTuple):
    """A script's names for the number of growing modes without delay, and for the crossings."""

    growing: str
    critical: str


def _slopes(flow: Equations) -> sympy.Symbol:
    """Write the derivatives of the rates in the present and the delayed states."""
    sheet, inputs = flow.sheet, [*flow.states, *flow.past]
    present = {z: x for z, (x, _) in flow.past.items()}
    code = f"{sheet.code(flow.rates)}.jacobian({sheet.code(inputs)}).subs({sheet.code(present)})"
    value = sheet.value(flow.rates).jacobian(inputs).xreplace(present)
    return sheet.define("slopes", code, value, "in the present states and in the delayed ones")


def _characteristic(flow: Equations, system: OneDelay, linear: sympy.Symbol) -> Characteristic:
    """Write det(root I - sum of J_k z^k), given the variable for the slopes at an equilibrium."""
    sheet, size = flow.sheet, len(flow.states)
    exponent = sympy.Symbol("root") * system.unit * sympy.Symbol(system.name)
    note = f"z stands for exp(-{display.text(exponent)})"
    root, lag = sheet.define("root", 'Dummy("root")'), sheet.define("z", 'Dummy("z")', note=note)
    rows = [(x, 0) for x in flow.states]
    rows += [(x, system.multiple(each)) for x, each in flow.past.values()]
    spread = sympy.Matrix([[lag**k if y == x else 0 for y in flow.states] for x, k in rows])
    matrix = f"{sheet.code(root)} * eye({size}) - {sheet.code(linear)} * {sheet.code(spread)}"
    value = None
    if sheet.value(linear) is not linear:
        value = characteristic_polynomial(sheet.value(linear) * spread).expr
        value = value.xreplace({EIGENVALUE: root})
    function = sheet.define("characteristic", f"expand({determinant_code(sheet, matrix)})", value)
    return Characteristic(function, root, lag)


# At given values


def show_crossings(flow: Equations, system: OneDelay, place: Place) -> Crossings:
    """Write the crossings of the imaginary axis at an equilibrium."""
    sheet, slopes = flow.sheet, _slopes(flow)
    code = place.code(slopes)
    if place.is_enclosed(slopes):
        code = f"Matrix([[str(mp.mpf(entry.mid)) for entry in row] for row in {code}.tolist()])"
    if place.is_enclosed(slopes) or not all(entry.is_Rational for entry in place.value(slopes)):
        code = f"{code}.evalf({_DIGITS}).applyfunc(Rational)"
    function, root, lag = map(
        sheet.code, _characteristic(flow, system, sheet.define("linear", code))
    )
    terms = f"np.array(Poly({function}.subs({lag}, 1), {root}).all_coeffs(), float)"
    note = "the number of growing modes without delay"
    growing = sheet.define("growing", f"sum(np.roots({terms}).real >= 0)", note=note)
    sheet.function(_CROSSINGS)
    code = f"sorted(crossings({function}, {root}, {lag}))"
    if system.unit != 1:
        unit = f"float({sheet.code(system.unit)})"
        code = f"[(first / {unit}, omega * {unit}, side) for first, omega, side in {code}]"
    return Crossings(sheet.code(growing), sheet.code(sheet.define("critical", code)))


def show_switches(sheet: Sheet, crossings: Crossings, found: Switches) -> str:
    """Write the delays at which stability changes, and return the name of their list."""
    if len(set(found.first)) < len(found.first):
        raise ComputationError("the characteristic function has a repeated factor")
    growing, critical = crossings
    without_delay = f"without delay it is {'unstable' if found.growing else 'stable'}"
    sheet.check(f"{growing} == {found.growing}", without_delay)
    if not found.first:
        sheet.check(f"{critical} == []", "no root reaches the imaginary axis at any delay")
        return ""
    sheet.function(_SWITCHES)
    changes = sheet.code(sheet.define("changes", f"list(switches({growing}, {critical}))"))
    sheet.check(f"len({changes}) == {len(found.changes)}")
    return changes


def show_at_values(sheet: Sheet, system: OneDelay, e: Equilibrium, first: float | None) -> None:
    """Show that an equilibrium is stable for every delay, or up to the `first` critical one."""
    has_no_lag = all(system.model.values.get(lag) == 0 for *_, lag in system.model.delayed_terms)
    model = system.model.set({system.name: 1}) if has_no_lag else system.model
    typed = System.of(sheet, model)
    growing, critical = show_crossings(typed.flow(), system, typed.equilibrium(e))
    sheet.check(f"{growing} == 0", "it is stable without delay")
    if first is None:
        sheet.check(f"{critical} == []", "no root reaches the imaginary axis at any delay")
        return
    sheet.check(f"abs({critical}[0][0] / {first:.6g} - 1) < 1e-5", "the first critical delay")
    note = "a pair of roots crosses to the right, so it is not stable for every delay"
    sheet.check(f"any(side > 0 for *_, side in {critical})", note)
    sheet.show(f"A pair of roots reaches the imaginary axis at {system.name} = {first:.6g}.")


# For all values of some parameters


def characteristic_at(flow: Equations, system: OneDelay, point: Any) -> Characteristic:
    """Write the characteristic function at a point, which is a dict or the variable for one."""
    sheet, slopes = flow.sheet, _slopes(flow)
    code = f"{sheet.code(slopes)}.subs({sheet.code(point)})" if point else sheet.code(slopes)
    value = sheet.value(slopes).xreplace(sheet.value(point))
    if value.has(sympy.nan, sympy.zoo):
        raise ComputationError("the equations have no derivatives at that equilibrium")
    linear = sheet.define("linear", f"{code}.applyfunc(factor)", value.applyfunc(reduced))
    return _characteristic(flow, system, linear)


def coefficients_of(
    sheet: Sheet, name: str, code: str, value: sympy.Expr, variable: sympy.Symbol
) -> list[sympy.Symbol]:
    """Write the coefficients of a polynomial, the leading one first, and return their variables."""
    terms = [reduced(c) for c in sympy.Poly(value, variable).all_coeffs()]
    code = f"Matrix(Poly({code}, {sheet.code(variable)}).all_coeffs()).applyfunc(factor)"
    listed = sheet.code(sheet.define(name, code))
    sheet.check(f"len({listed}) == {len(terms)}")
    return [sheet.alias(f"{listed}[{k}]", c, f"{name}{k}") for k, c in enumerate(terms)]


def stable_without_delay(sheet: Sheet, found: Characteristic) -> list[Any]:
    """Return the Routh-Hurwitz conditions of the characteristic function at z = 1."""
    function, root, lag = found
    code, value = f"{sheet.code(function)}.subs({sheet.code(lag)}, 1)", sheet.value(function)
    a = coefficients_of(sheet, "undelayed", code, value.xreplace({lag: 1}), root)
    tests = [*hurwitz_minors([sympy.S.One, *a[1:]])[:-1], a[-1]]
    return [sympy.Gt(test, 0, evaluate=False) for test in tests]


def frequency_polynomial(sheet: Sheet, found: Characteristic) -> list[sympy.Symbol]:
    """Write |P|^2 - |Q|^2 at root = i omega for P + Q z, by its coefficients in omega^2."""
    function, root, lag = found
    value = sheet.value(function)
    if value.diff(lag).has(lag):
        raise ComputationError("the characteristic function has several powers of the delay")
    code, r, z = map(sheet.code, found)
    p = sheet.code(sheet.define("P", f"{code}.subs({z}, 0)"))
    q = sheet.code(sheet.define("Q", f"{code}.diff({z})", note="so the function is P + Q z"))
    note = "a root i omega needs |P| = |Q|, and so u = omega^2 to be a zero of the polynomial below"
    square = sheet.fresh("u", note=note)
    at_axis = f"{r}, sqrt(-{sheet.code(square)})"
    code = f"expand({p} * {p}.subs({r}, -{r}) - {q} * {q}.subs({r}, -{r})).subs({at_axis})"
    parts = value.xreplace({lag: 0}), value.diff(lag)
    gap = sympy.Poly(
        parts[0] * parts[0].xreplace({root: -root}) - parts[1] * parts[1].xreplace({root: -root}),
        root,
    )
    in_squares = sympy.Add(*(c * (-square) ** (k // 2) for (k,), c in gap.terms()))
    return coefficients_of(sheet, "frequencies", code, in_squares, square)


def phase(sheet: Sheet, found: Characteristic, omega: sympy.Symbol) -> list[sympy.Symbol]:
    """Return the cosine and the sine of omega times a critical delay, each times |Q|^2; and |Q|^2.

    At a root i omega, exp(i omega delay) = -Q/P = -conj(P) Q/|Q|^2.
    """
    function, root, lag = found
    code, r, z = map(sheet.code, found)
    value, frequency = sheet.value(function), sheet.fresh("frequency")
    p, q = value.xreplace({lag: 0}), value.diff(lag)
    mirror = {root: -root}
    products = {"turn": (f"-{code}.subs({z}, 0)", -p), "size": (f"{code}.diff({z})", q)}
    parts = []
    for name, (first, formula) in products.items():
        product = f"expand({first}.subs({r}, -{r}) * {code}.diff({z}))"
        variable = sheet.code(
            sheet.define(name, f"{product}.subs({r}, I * {sheet.code(frequency)})")
        )
        terms = sympy.Poly(formula.xreplace(mirror) * q, root).terms()
        for odd, pick in enumerate(
            ("subs(I, 0)", "coeff(I)") if name == "turn" else ("subs(I, 0)",)
        ):
            part = (c * (-1) ** (k // 2) * omega**k for (k,), c in terms if k % 2 == odd)
            there = f"{variable}.{pick}.subs({sheet.code(frequency)}, {sheet.code(omega)})"
            label = "size" if name == "size" else ("cosine", "sine")[odd]
            parts.append(sheet.define(f"{label} there", there, sympy.Add(*part)))
    return parts


def show_for_parameters(
    sheet: Sheet,
    system: OneDelay,
    absent: Sequence[sympy.Symbol],
    premises: Sequence[Any],
    formulas: Mapping[sympy.Symbol, sympy.Expr],
    survivals: Mapping[sympy.Expr, sympy.Expr],
) -> None:
    """Show that each equilibrium without the `absent` states is stable for every delay.

    `formulas` are its coordinates, if it has a closed form. `survivals` replaces each exp(-d tau).
    """
    flow = equations(sheet, system.model, system.fixed)
    if survivals:
        note = "each survival probability becomes a number in (0, 1]"
        code = f"{sheet.code(flow.rates)}.subs({sheet.code(dict(survivals))})"
        rates = sheet.define("surviving", code, sheet.value(flow.rates).subs(survivals), note)
        flow = Equations(sheet, flow.states, rates, flow.past)
    symbols = sympy.ordered(sympy.Tuple(*survivals.values()).free_symbols)
    given = [*premises, *(sympy.Le(s, 1, evaluate=False) for s in symbols)]
    point: dict[sympy.Symbol, Any] = dict.fromkeys(absent, sympy.S.Zero)
    on_face = f".subs({sheet.code(point)})" if point else ""
    undelayed = flow.without_delay()
    rates = [undelayed.rate(x) for x in flow.states if x not in absent]
    rates = [sheet.alias(sheet.code(f) + on_face, sheet.value(f).xreplace(point)) for f in rates]
    rest = [sympy.Eq(rate, 0, evaluate=False) for rate in rates]
    for x, formula in formulas.items():
        point[x] = sheet.let(f"{x}*", formula)
        show_implies(sheet, [*given, *rest], sympy.Eq(x, point[x]), "at the equilibrium")
    positive = [point[x] > 0 for x in formulas if x.name not in system.model.signed]
    given = [*(each.xreplace(point) for each in given), *(positive if formulas else rest)]
    found = characteristic_at(flow, system, point)
    for condition in stable_without_delay(sheet, found):
        show_implies(sheet, given, condition, "it is stable without delay, by Routh and Hurwitz")
    terms = frequency_polynomial(sheet, found)
    show_implies(sheet, given, has_no_positive_root(sheet, terms), "no root reaches the axis")


def has_no_positive_root(sheet: Sheet, terms: Sequence[sympy.Symbol]) -> Any:
    """Return a statement that the monic polynomial with these coefficients has no such root."""
    if len(terms) == 2:
        return sympy.Ge(terms[1], 0, evaluate=False)
    if len(terms) == 3:
        _, b, c = terms
        return sympy.And(c >= 0, sympy.Or(b >= 0, b**2 < 4 * c))
    square = sheet.fresh("u")
    return sympy.Add(*(c * square**k for k, c in enumerate(reversed(terms)))) > 0

"""The direction of a Hopf point from its first Lyapunov coefficient, in floating point.

The verdict uses the coefficient that `bifurcations` computes. The script computes it again, by
Kuznetsov's projection formula, for any number of states and with or without delays.
"""

from collections.abc import Mapping

import sympy

from predprey import display
from predprey.continuation.bifurcations import bifurcations
from predprey.continuation.diagram import Bifurcation
from predprey.errors import ComputationError
from predprey.exact.at_values.places import Place
from predprey.exact.certificates.steps import undecided
from predprey.finding import Evidence, Finding
from predprey.model.model import Model
from predprey.model.script import Equations

OPPOSITE = {"supercritical": "subcritical", "forward": "backward"}
OPPOSITE |= {second: first for first, second in OPPOSITE.items()}
_NEGLIGIBLE = "1e-25"  # the size below which a script takes an enclosed number for 0
_AROUND = 1e-2  # the relative width of the range in which a known Hopf point is found again
_SAME_POINT = 1e-5  # the relative difference at which it is still that point

_FIRST_LYAPUNOV = '''
def first_lyapunov(rates, inputs, numbers, omega):
    """The first Lyapunov coefficient by Kuznetsov's formula. Each input has its row and its lag."""
    def form(*modes):
        result = rates
        for growth, vector in modes:
            change = [vector[row] * exp(-growth * lag) for row, lag in inputs.values()]
            result = result.jacobian(list(inputs)) * Matrix(change).subs(numbers).evalf()
        return np.array(result.xreplace(numbers), complex).ravel()
    def characteristic(growth):
        return np.array([growth * unit - form((growth, unit)) for unit in np.eye(rates.rows)]).T
    def forced(growth, *modes):
        return growth, np.linalg.solve(characteristic(growth), form(*modes))
    root = 1j * omega
    lefts, _, rights = np.linalg.svd(characteristic(root))
    left, right = lefts[:, -1].conj(), rights[-1].conj()
    slope = (characteristic(root * (1 + 1e-6)) - characteristic(root * (1 - 1e-6))) / (2e-6 * root)
    mode, mirror = (root, right), (-root, right.conj())
    cubic = form(mode, mode, mirror) + form(mirror, forced(2 * root, mode, mode))
    cubic += 2 * form(mode, forced(0, mode, mirror))
    return (left @ cubic / (left @ slope @ right)).real / (2 * omega)
'''


def hopf_point(
    model: Model, parameter: str, value: float, state: Mapping[str, float]
) -> Bifurcation:
    """Return the Hopf point that is known to lie at this value, with these coordinates."""
    ends = sorted(float(f"{value * (1 + side * _AROUND):.4g}") for side in (-1, 1))
    for point in bifurcations(model, parameter, *ends, cycles=False).of_kind("hopf"):
        pairs = [(point.value, value), *((c, state.get(x, 0)) for x, c in point.state.items())]
        if all(abs(ours - known) <= _SAME_POINT * abs(known) for ours, known in pairs):
            return point
    raise ComputationError(f"continuation did not find the Hopf point at {value:.6g}")


def of_hopf(l1: float | None) -> str:
    """Return the direction that a first Lyapunov coefficient gives."""
    return "supercritical" if l1 is not None and l1 < 0 else "subcritical"


def judged(direction: str, point: Bifurcation) -> Finding:
    """Return whether a Hopf point has a direction."""
    if not point.l1:
        return undecided("Its first Lyapunov coefficient is 0, or could not be computed.")
    true = of_hopf(point.l1)
    reason = f"Its first Lyapunov coefficient is {display.text(point.l1)}, so it is {true}."
    return Finding("holds" if true == direction else "refuted", "numerical", reason)


def of_crossing(direction: str, sign: int, evidence: Evidence) -> Finding:
    """Return whether a transcritical point has a direction, from the sign of its quadratic term."""
    if not sign:
        return undecided("It is degenerate, or the crossing branch is positive on neither side.")
    true, word = ("forward", "negative") if sign < 0 else ("backward", "positive")
    reason = f"Its quadratic coefficient is {word}, so it is {true}."
    return Finding("holds" if true == direction else "refuted", evidence, reason)


def show(flow: Equations, numbers: str, omega: str, direction: str) -> None:
    """Show the direction of a Hopf point.

    `numbers` is the code for a dict of the states and of any parameter that is still a symbol, and
    `omega` that for the frequency.
    """
    sheet = flow.sheet
    inputs = {x: (i, sympy.S.Zero) for i, x in enumerate(flow.states)}
    inputs |= {z: (flow.states.index(x), lag) for z, (x, lag) in flow.past.items()}
    if flow.past:
        past = ", ".join(
            f"{sheet.code(z)}: {numbers}[{sheet.code(x)}]" for z, (x, _) in flow.past.items()
        )
        numbers = f"{numbers} | {{{past}}}"
    sheet.function(_FIRST_LYAPUNOV)
    code = f"first_lyapunov({sheet.code(flow.rates)}, {sheet.code(inputs)}, {numbers}, {omega})"
    sheet.check(f"{code} {'<' if direction == 'supercritical' else '>'} 0", f"so it is {direction}")


def show_sign(place: Place, formula: sympy.Expr, sign: int, note: str) -> None:
    """Assert the sign of a formula. An enclosed number counts as 0 if it is 0 to many digits."""
    if sign or not place.is_enclosed(formula):
        place.show_sign(formula, sign, note)
    else:
        place.sheet.check(f"abs({place.code(formula)}) < {_NEGLIGIBLE}", note)


def floats_at(place: Place) -> str:
    """Write the coordinates of a point as floats, and return the name of that dict."""
    sheet, entries = place.sheet, []
    for x in place.values:
        middle = ".mid" if place.is_enclosed(x) else ""
        entries.append(f"{sheet.code(x)}: Float(float({place.code(x)}{middle}))")
    return sheet.code(sheet.define("numbers", f"{{{', '.join(entries)}}}"))


def show_at_place(flow: Equations, place: Place, direction: str) -> None:
    """Show the direction of a Hopf point of a model without delays."""
    sheet, numbers = flow.sheet, floats_at(place)
    matrix = f"np.array({sheet.code(flow.jacobian())}.xreplace({numbers}), float)"
    code = f"abs(min(np.linalg.eigvals({matrix}), key=lambda root: abs(root.real)))"
    show(flow, numbers, sheet.code(sheet.define("omega", code)), direction)

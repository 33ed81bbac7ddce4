"""Boundedness for all parameters, by a weighted total in which the gains from encounters cancel.

Theorem (by comparison). Let solutions stay positive, and let W = sum w_i x_i with all w_i > 0.
Suppose that dW/dt <= sum f_i(x_i), where each f_i is rational, has no pole in x_i >= 0, and
behaves as -c x_i^k with c > 0 and k >= 1 at infinity. Then each f_i is below some M - m x_i with
m > 0, so dW/dt <= a - b W with b > 0, and limsup W <= a/b.

The weights are those for which what one state gains in an encounter is what another loses.
"""

import sympy

from predprey.exact.certificates.bounds.boundedness import BOUNDED
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.steps import argument, undecided
from predprey.exact.certificates.weights import (
    cancelling_weights,
    coefficients_by_shape,
    weighted_sum,
)
from predprey.finding import Finding


def bounded_by_balance(flow: Flow) -> Finding:
    """Return whether the theorem shows that solutions are bounded, given that they are positive."""
    rows = coefficients_by_shape(flow, list(flow.rates.values()))
    encounters = [row for shape, row in rows.items() if _is_encounter(flow, shape)]
    # An encounter in which no state gains only lowers dW/dt, and need not cancel.
    gains = [row for row in encounters if not flow.check([c <= 0 for c in row]).holds]
    weights = cancelling_weights(gains, len(flow.states))
    total = weighted_sum(weights, flow.states)

    own_terms = dict.fromkeys(flow.states, sympy.S.Zero)  # the f_i; constants go to the first
    for shape, row in rows.items():
        if not _is_encounter(flow, shape):
            x = next((x for x in flow.states if shape.has(x)), flow.states[0])
            own_terms[x] += shape * weighted_sum(weights, row)
    own_terms = {x: reduced(f) for x, f in own_terms.items()}

    requirements = [w > 0 for w in weights]
    for x, f in own_terms.items():
        if f == 0 or not f.is_rational_function(x):
            return undecided("")
        numerator, denominator = (sympy.Poly(p, x) for p in sympy.fraction(f))
        requirements.append(numerator.degree() > denominator.degree())
        requirements.append(numerator.LC() * denominator.LC() < 0)
    upper_bound = sum(own_terms.values())
    steps = {
        "weights": lambda: flow.check(requirements),
        "regularity": lambda: flow.regular(own_terms.values(), flow.states),
        "balance": lambda: flow.check(reduced(flow.derivative(total) - upper_bound) <= 0),
    }
    details = {"W": total, "dW/dt is at most": upper_bound}
    return argument("The balance", steps, f"{BOUNDED.capitalize()}.", details)


def _is_encounter(flow: Flow, shape: sympy.Expr) -> bool:
    """Return whether a term involves two states, or a delayed one."""
    return len(shape.free_symbols & set(flow.inputs)) > 1 or shape.has(*flow.past)

"""Global stability by Volterra's function, with weights that cancel terms.

For V = sum w_i (x_i - x_i* - x_i* log(x_i/x_i*)), dV/dt = sum w_i (1 - x_i*/x_i) x_i'. Weights
are proposed for which terms that several states share cancel in this sum. They are only a guess:
the proof is that they are positive, and that V meets the hypotheses of `fluxes` or of `lasalle`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, islice

import sympy

from predprey.exact.algebra.polynomials import terms_of
from predprey.exact.certificates.bounds.followers import with_followers, without_followers
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.lyapunov import fluxes_script
from predprey.exact.certificates.lyapunov.fluxes import balance
from predprey.exact.certificates.lyapunov.lasalle import by_lasalle
from predprey.exact.certificates.lyapunov.lasalle_script import volterra_term
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.squares import is_positive
from predprey.exact.certificates.steps import undecided
from predprey.exact.certificates.weights import (
    cancelling_weights,
    coefficients_by_shape,
    weighted_sum,
)
from predprey.finding import Finding

_MAX_WEIGHTINGS = 4  # each costs an attempt at a proof; chosen by trial


def attracts_by_fluxes(flow: Flow, point: Point) -> Finding:
    """Return whether a balance of gains and losses shows that an equilibrium attracts all.

    A state that acts on no other, and decays linearly, converges when the others do. It is left
    out of the function. If the finding holds, the equilibrium is also stable in the orthant.
    """
    smaller = without_followers(flow)
    proof = balance(smaller, {x: point[x] for x in smaller.states})
    if proof is None:
        return undecided("")
    name = "McCluskey's functional" if flow.past else "Volterra's function"
    reason = f"{name} never increases, and LaSalle's principle leaves only this point."
    details = {
        "g(u)": sympy.sympify("u - 1 - log(u)"),
        "V": proof.fluxes.actual(fluxes_script.functional(proof)),
        "dV/dt": proof.fluxes.actual(fluxes_script.plain_derivative(proof)),
    }
    found = flow.established()
    if not found.holds:
        return found
    work = partial(fluxes_script.write_balance, proof, None)
    return with_followers(flow, smaller, replace(found, reason=reason, details=details, work=work))


def attracts_by_balance(flow: Flow, point: Point, plain_only: bool = False) -> Finding:
    """Return the same as `attracts_by_fluxes`, where dV/dt needs a sign of any other kind.

    `plain_only` is as for `lasalle_steps`.
    """
    smaller = without_followers(flow)
    target = {x: point[x] for x in smaller.states}
    terms = [volterra_term(x, c) for x, c in target.items()]
    for weights in islice(_weightings(smaller, target), _MAX_WEIGHTINGS):
        if all(is_positive(smaller, weight) for weight in weights):
            function = weighted_sum(weights, terms)
            found = by_lasalle(smaller, "Volterra's function", function, target, plain_only)
            if found.holds:
                return with_followers(flow, smaller, found)
    return undecided("No weights were found with which Volterra's function never increases.")


def _weightings(flow: Flow, point: Point) -> Iterator[list[sympy.Expr]]:
    """Yield weights that cancel as many shared terms of dV/dt as can be, nonlinear ones first."""
    contributions = [
        sympy.Add(*(term * (1 - c / x) for term in terms_of(flow.rates[x])))
        for x, c in point.items()
    ]
    rows = coefficients_by_shape(flow, contributions)
    shared = [shape for shape, row in rows.items() if shape != 1 and sum(c != 0 for c in row) > 1]
    shared.sort(key=lambda shape: shape in flow.states)
    count = min(len(point) - 1, len(shared))  # n weights can cancel n - 1 terms
    for chosen in combinations([rows[shape] for shape in shared], count):
        yield cancelling_weights([_with_opposite_signs(flow, row) for row in chosen], len(point))


def _with_opposite_signs(flow: Flow, row: list[sympy.Expr]) -> list[sympy.Expr]:
    """Return a term's coefficients, with the first one negated if none is positive.

    Where both states lose, as competitors do, positive weights cannot cancel the term. The weights
    then make the two losses equal, which gives a symmetric quadratic form.
    """
    if not flow.check([c <= 0 for c in row]).holds:
        return row
    first = next(i for i, c in enumerate(row) if c != 0)
    return [-c if i == first else c for i, c in enumerate(row)]

"""The classical theorems on the global stability of one equation, with or without delays.

Each function states its theorem and checks the hypotheses. Each theorem gives stability as well as
attraction of every positive start, or history. The Schwarzian derivative of a function f is
f'''/f' - (3/2) (f''/f')^2, which has the sign of 2 f' f''' - 3 f''^2.
"""

from typing import Any

import sympy

from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates import scalar_script
from predprey.exact.certificates.bounds.regions import stays_positive
from predprey.exact.certificates.equilibrium_box import EquilibriumBox
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.steps import argument, hypothesis, undecided
from predprey.finding import Finding
from predprey.model.formulas.singular import one_sided_limit


def monotone(box: EquilibriumBox) -> Finding:
    """Return whether the sign of the rate proves global stability, as it can without delay.

    Theorem (Razumikhin's argument). Let x' = f(x, z), where z are the delayed values of x. Suppose
    that f(x, x) has the sign of x* - x, that f does not decrease with any z wherever f >= 0, and
    that solutions stay positive. Then x falls at a record high above x* and rises at a record low
    below it, so it tends to x*. Without delay only the first hypothesis is needed.
    """
    flow = box.flow
    ((x, rate),) = flow.rates.items()
    undelayed = reduced(rate.xreplace(dict.fromkeys(flow.past, x)))
    steps = {
        "smooth": lambda: flow.smooth([rate], ()),
        "sign": lambda: _points_towards(box, undelayed),
    }
    conclusion = "On each side the flow points towards it"
    if flow.past:
        feedback = [sympy.Or(rate.diff(z) >= 0, rate < 0) for z in flow.past]
        statement = "a higher past never turns a rise into a fall"
        steps["feedback"] = lambda: _step(flow, feedback, statement)
        steps["positivity"] = lambda: stays_positive(flow)
        conclusion += ", and the feedback is positive, whatever the lags"
    found = argument("The argument by signs", steps, f"{conclusion}.")
    return shown_by(found, scalar_script.write_monotone, box, found.parts.get("positivity"))


def wright(box: EquilibriumBox) -> Finding:
    """Return whether Wright's theorem proves x* > 0 globally stable for x' = x g(x(t - tau)).

    In u = log(x/x*) the equation is u' = f(u(t - tau)). Let f be smooth with f' < 0, and let
    a = -tau f'(0).

    Theorem (Wright 1955; Liz, Pinto, Robledo, Trofimchuk and Tkachenko 2003). If f is bounded on
    one side and has a negative Schwarzian derivative, then a <= 3/2 is enough.

    Theorem (van den Berg and Jaquette 2018). If f''/f' is constant, so that the equation is
    Wright's own or is linear, then a < pi/2 is enough.
    """
    flow = box.flow
    ((x, rate),) = flow.rates.items()
    growth = reduced(rate / x)
    if len(flow.past) != 1 or growth.has(x) or box.point[x] == 0:
        return undecided("")
    ((z, (_, lag)),) = flow.past.items()
    first = reduced(z * growth.diff(z))  # the derivatives of f, since d/du = z d/dz
    second = reduced(z * first.diff(z))
    third = reduced(z * second.diff(z))
    a = -lag * first.xreplace({z: box.point[x]})
    steps = {
        "smooth": lambda: flow.smooth([rate, growth, first, second, third], ()),
        "decreasing": lambda: _step(flow, first < 0, "f decreases", {"f'": first}),
    }
    if first == 0 or reduced(second / first).has(z):
        source = "the 3/2 theorem of Wright, and Liz et al."
        steps["Schwarzian"] = lambda: _negative_schwarzian(flow, first, second, third)
        steps["bounded"] = lambda: _step(
            flow, _has_a_finite_limit(growth, z), "f is bounded on one side"
        )
        threshold = sympy.Rational(3, 2)
        delay_is_short = a <= threshold
    else:
        source = "Wright's conjecture, proved by van den Berg and Jaquette."
        threshold = sympy.pi / 2
        delay_is_short = a < threshold
    steps["delay"] = lambda: hypothesis(
        box.check(delay_is_short),
        f"-tau f'(0) is within {threshold}",
        {"-tau f'(0)": float(box.approximate(a))},
    )
    details = {f"f = {x}'/{x}, as a function of u = log({x}/{x}*)": growth}
    found = argument("Wright's theorem", steps, f"By {source}", details)
    return shown_by(found, scalar_script.write_wright, box, "Schwarzian" not in steps)


def unimodal(box: EquilibriumBox) -> Finding:
    """Return whether a map of the interval proves global stability for x' = d (h(x(t - tau)) - x).

    Nicholson's blowflies and the Mackey-Glass equation have this form. Let d > 0, let h be smooth,
    let h(x) - x have the sign of x* - x, and let solutions stay positive. The interval from
    liminf x to limsup x lies within its own image under h. So x* = 0 is globally stable.

    For x* > 0, let h also be positive, with no critical point but perhaps one maximum. If
    h'(x*) > 0, the same argument applies. Otherwise that interval also lies within its image under
    F = x* + (1 - exp(-d tau)) (h - x*) (Gyori and Trofimchuk 1999). By Singer's theorem x* attracts
    every orbit of F if -F'(x*) < 1 and h has a negative Schwarzian derivative.
    """
    flow = box.flow
    ((x, rate),) = flow.rates.items()
    decay = reduced(-rate.diff(x))
    if len(flow.past) != 1 or not (decay.is_number and decay.is_positive):
        return undecided("")
    ((z, (_, lag)),) = flow.past.items()
    h = reduced(rate / decay + x).xreplace({z: x})
    first = reduced(h.diff(x))
    second = reduced(first.diff(x))
    third = reduced(second.diff(x))
    slope = first.xreplace(box.point)
    steps = {
        "positivity": lambda: stays_positive(flow),
        "smooth": lambda: flow.smooth([h, first, second, third], ()),
        "shape": lambda: _step(
            flow, [h > 0, sympy.Ne(first, 0) | (second < 0)], "h is positive, with at most one hump"
        ),
        "sign": lambda: _points_towards(box, reduced(h - x)),
    }
    if box.point[x] == 0:
        del steps["shape"]
        conclusion = "h(x) < x, so the population dies out whatever the lag."
    elif box.check(slope > 0).holds:
        conclusion = "h increases up to the equilibrium, so it attracts whatever the lag."
    else:
        steepness = (sympy.exp(-decay * lag) - 1) * slope
        steps["delay"] = lambda: hypothesis(
            box.check(steepness < 1), "-F'(x*) < 1", {"-F'(x*)": float(box.approximate(steepness))}
        )
        # If the Schwarzian is 0, F is a Moebius map, and its stable fixed point attracts too.
        if _schwarzian_numerator(first, second, third) != 0:
            steps["Schwarzian"] = lambda: _negative_schwarzian(flow, first, second, third)
        conclusion = "By the theorems of Singer, and of Gyori and Trofimchuk."
    found = argument("The test for one hump", steps, conclusion, {"h": h, "d": decay})
    positive = found.parts.get("positivity")
    return shown_by(found, scalar_script.write_unimodal, box, list(steps), positive)


def _points_towards(box: EquilibriumBox, rate: sympy.Expr) -> Finding:
    """Return whether a rate that is 0 at x* has the sign of x* - x for all positive x.

    For x* > 0 it is enough that the rate falls through each of its zeros, as it then has only one.
    """
    ((x, equilibrium),) = box.point.items()
    test = rate < 0 if equilibrium == 0 else sympy.Ne(rate, 0) | (reduced(rate.diff(x)) < 0)
    return _step(box.flow, test, f"this has the sign of {x}* - {x}", {"rate": rate})


def _schwarzian_numerator(first: sympy.Expr, second: sympy.Expr, third: sympy.Expr) -> sympy.Expr:
    """Return a formula with the sign of the Schwarzian, from a function's first derivatives."""
    return reduced(2 * first * third - 3 * second**2)


def _negative_schwarzian(flow: Flow, *derivatives: sympy.Expr) -> Finding:
    numerator = _schwarzian_numerator(*derivatives)
    return _step(flow, numerator < 0, "the Schwarzian is negative", {"its numerator": numerator})


def _has_a_finite_limit(expr: sympy.Expr, z: sympy.Symbol) -> bool:
    """Return whether a formula has a finite limit as z tends to 0, or as z tends to infinity."""
    ends = (one_sided_limit(e, z) for e in (expr, expr.xreplace({z: 1 / z})))
    return any(end is not None and end.is_finite for end in ends)


def _step(flow: Flow, claim: Any, statement: str, details: Any = None) -> Finding:
    """Return the check of one hypothesis at every positive state, worded as the `statement`."""
    return hypothesis(flow.check(claim), statement, details)

"""The arguments that an equilibrium attracts every positive start, in the order of trial.

`arguments` is for a model at its parameter values, and `attracts_all` for all parameters that meet
some conditions. The theorems themselves are in `lyapunov`, `planar`, `reduction` and `scalar`.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import sympy

from predprey import tracing
from predprey.exact.certificates import scalar, scalar_script
from predprey.exact.certificates.equilibrium_box import SHOWN_DIGITS, EquilibriumBox
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.lyapunov.balance import attracts_by_balance, attracts_by_fluxes
from predprey.exact.certificates.lyapunov.families import classical_functions, decreasing_functions
from predprey.exact.certificates.lyapunov.functions import at_equilibrium
from predprey.exact.certificates.lyapunov.lasalle import by_lasalle
from predprey.exact.certificates.lyapunov.lasalle_script import Candidate, write_conserved
from predprey.exact.certificates.lyapunov.slopes import volterra_by_slopes
from predprey.exact.certificates.lyapunov.threshold import dies_out
from predprey.exact.certificates.planar.gause import Gause, is_only_equilibrium
from predprey.exact.certificates.planar.poincare_bendixson import poincare_bendixson
from predprey.exact.certificates.point_script import write_another_equilibrium, write_equilibrium
from predprey.exact.certificates.reading import Place, Point, coordinates
from predprey.exact.certificates.reduction.cascade import converges_in_turn
from predprey.exact.certificates.reduction.limits import Judge, Reduction
from predprey.exact.certificates.reduction.units import in_own_units
from predprey.exact.certificates.steps import claim, undecided
from predprey.exact.equilibrium import Equilibria, Equilibrium
from predprey.finding import Finding, all_of
from predprey.model.formulas.singular import substituted
from predprey.model.model import Model

logger = logging.getLogger(__name__)

MAX_DEGREE = 4  # of algebraic coordinates; beyond it the algebra is slow, and the solver gives up
_WITNESS_DIGITS = 2  # of the equilibrium, when a start on each side of it is chosen


class Method(NamedTuple):
    """An attempt at a proof that is yet to be made, with its name for the trace."""

    name: str
    run: Callable[[], Finding]


def arguments(flow: Flow, target: Equilibrium, known: Equilibria, judge: Judge) -> Iterator[Method]:
    """Yield the methods that may decide whether the target attracts every positive start.

    The caller must have checked that no other of the `known` equilibria is positive or stable.
    `judge` decides the same question for a smaller or rescaled model.
    """
    point = _simple_coordinates(flow, target)
    if target.singular:
        yield _refusal("The equations have no linearisation there.")
        box = None if flow.signed else EquilibriumBox.of(flow, target)
        if box is not None:
            yield _method("extinction", Reduction(box, target, known, judge).after_extinction)
        return
    if point and known.continua:
        yield _method("a continuum of equilibria", _on_continuum, flow, point)
    if flow.signed and point:
        yield _method("the classical Lyapunov functions", _by_lyapunov_search, flow, point)
    elif flow.signed:
        reason = "With signed states, our proofs need a rational model without delay."
        yield _refusal(reason)
    elif not flow.model.is_smooth or (box := EquilibriumBox.of(flow, target)) is None:
        yield _refusal("Our proofs need smooth equations and a certified equilibrium.")
    elif len(flow.states) == 1:
        yield from _for_one_state(box, point if known.complete else None)
    else:
        yield from _for_several_states(Reduction(box, target, known, judge), point)
    yield _method("a change of units", in_own_units, flow.model, target, judge)


def attracts_all(model: Model, at: Place, conditions: Any = None) -> Finding:
    """Return whether an equilibrium attracts every positive start, for all admissible parameters.

    The arguments are those of `lyapunov`. In the plane the Poincare-Bendixson theorem is tried, and
    then the classical Lyapunov functions. It is refuted only if the point is no equilibrium, or if
    there is another positive one.
    """
    flow, point, is_equilibrium = at_equilibrium(model, "global stability", at, conditions)
    if not is_equilibrium.holds:
        return all_of({"equilibrium": is_equilibrium})
    for method in _for_all_parameters(flow, point):
        with tracing.step(logger, method.name):
            found = method.run()
        if found.holds:
            work = all_of({"equilibrium": is_equilibrium, "proof": found}).work
            return flow.noted(replace(found, work=work))
        if found.verdict == "refuted":
            return found
    return undecided(
        "Neither the Poincare-Bendixson theorem nor a classical Lyapunov function proves it."
    )


def attracts_by_volterra(flow: Flow, point: Point, by_fluxes: bool) -> Finding:
    """Return whether a point is an equilibrium that Volterra's function shows to attract all.

    At a positive point the function also shows stability. With `by_fluxes` the proof is a balance
    of gains and losses, which allows delays, or else a sum of the infected states. Neither needs
    much of a solver.
    """
    if flow.signed or not flow.model.is_autonomous:
        return undecided("")
    undelayed = {z: point[x] for z, x in flow.inputs.items()}
    rates = [substituted(rate, undelayed) for rate in flow.rates.values()]
    if None in rates:
        return undecided("")
    equations = {sympy.Eq(reduced(rate), 0) for rate in rates} - {sympy.true, *flow.premises}
    if equations and not flow.check(sorted(equations, key=str)).holds:
        return undecided("")
    found = attracts_by_fluxes(flow, point) if by_fluxes else attracts_by_balance(flow, point)
    if by_fluxes and not found.holds:
        found = dies_out(flow, point)
    if not found.holds:
        return found
    at_rest = replace(found, work=partial(write_equilibrium, flow, point))
    return replace(found, work=all_of({"equilibrium": at_rest, "proof": found}).work)


def _for_all_parameters(flow: Flow, point: Point) -> Iterator[Method]:
    """Yield the methods of `attracts_all`, the likeliest and cheapest first."""
    methods = [
        _method("the classical functions, by squares", _by_classical_function, flow, point, True),
        _method("the other equilibria, and the plane", _by_other_equilibria, flow, point),
    ]
    is_gause = all(point.values()) and Gause.of(flow) is not None
    yield from reversed(methods) if is_gause else methods
    yield _method("the classical Lyapunov functions", _by_classical_function, flow, point, False)


def _by_classical_function(flow: Flow, point: Point, plain_only: bool) -> Finding:
    """Return a proof by a classical function whose weights are formulas in the parameters."""
    for name, function in classical_functions(flow, point):
        if flow.smooth([function], ()).holds:
            found = by_lasalle(flow, name, function, point, plain_only)
            if found.holds:
                return found
    return (
        attracts_by_balance(flow, point, True) if plain_only and not flow.signed else undecided("")
    )


def _by_other_equilibria(flow: Flow, point: Point) -> Finding:
    """Return a refutation by another positive equilibrium or, with none, Poincare-Bendixson."""
    is_interior = flow.check([c > 0 for c in point.values()]).holds
    unique = is_only_equilibrium(flow, point) if is_interior else undecided("")
    if not unique.holds:
        unique = _no_other_positive_equilibrium(flow, point)
    if unique.verdict == "refuted":
        return replace(unique, reason="The witness has another positive equilibrium.", details={})
    is_planar = len(point) == 2 and flow.model.is_smooth and not flow.signed
    if not (is_planar and unique.holds and (is_interior or 0 in point.values())):
        return undecided("")
    scale = dict.fromkeys(point, sympy.S.One)
    on_axis = None if is_interior else _state_is(point)
    found = poincare_bendixson(flow, scale, on_axis, point, unique.work)
    unique = claim(unique, "there is no other positive equilibrium")
    return replace(found, parts={"equilibria": unique, **found.parts}) if found.holds else found


def _method(name: str, theorem: Callable[..., Finding], *inputs: Any) -> Method:
    return Method(name, partial(theorem, *inputs))


def _refusal(reason: str) -> Method:
    """Return a method that only says why the others do not apply."""
    return _method("the hypotheses of our theorems", undecided, reason)


def _simple_coordinates(flow: Flow, target: Equilibrium) -> Point | None:
    """Return exact coordinates of low degree, if the model is rational and has no delay."""
    if flow.past or not flow.model.is_rational or target.point is None:
        return None
    if target.point.minimal.degree() > MAX_DEGREE:
        return None
    return coordinates(flow.model, target)


def _for_one_state(box: EquilibriumBox, point: Point | None) -> Iterator[Method]:
    """Yield the methods for one equation. `point` is given if all equilibria are known exactly."""
    if point:
        yield _method("the phase line", _by_phase_line, box.flow, point)
    else:
        yield _method("the sign of the rate", scalar.monotone, box)
    if box.flow.past:
        yield _method("Wright's theorem", scalar.wright, box)
        yield _method("the theorem for unimodal feedback", scalar.unimodal, box)
        yield _method("a Lyapunov-Krasovskii functional", volterra_by_slopes, box)


def _for_several_states(reduction: Reduction, point: Point | None) -> Iterator[Method]:
    """Yield the methods for a system. `point` is given if the equilibrium has simple formulas."""
    flow, box, target = reduction.flow, reduction.box, reduction.target
    is_cascade = len(flow.states) > 2 and len(flow.drivers()) == 1
    if is_cascade and point and all(c.is_Rational for c in point.values()):
        yield _method("comparison, one state after another", converges_in_turn, flow, point)
    with_coordinates = []
    if point:
        name = "the classical Lyapunov functions"
        with_coordinates.append(_method(name, _by_lyapunov_search, flow, point))
    without_coordinates = []
    is_alone_in_box = sum(map(box.is_close, reduction.known)) == 1
    if len(flow.states) == 2 and reduction.known.complete and is_alone_in_box and not flow.past:
        on_axis = None if target.is_interior else box.membership
        name = "the Poincare-Bendixson theorem"
        without_coordinates.append(_method(name, poincare_bendixson, flow, box.near, on_axis))
    without_coordinates.append(_method("a matrix of slopes", volterra_by_slopes, box))
    if point and not box.bounds:  # these give the plainest dV/dt
        yield _method(
            "the classical functions, by squares", _by_classical_function, flow, point, True
        )
    yield _method("a balance of gains and losses", _by_fluxes, box)
    if box.bounds:  # a proof that writes out irrational coordinates is hard to read
        yield from without_coordinates + with_coordinates
    else:
        yield from with_coordinates + without_coordinates
    yield _method("extinction", reduction.after_extinction)
    if not flow.past:
        yield _method("converging totals, or a compound matrix", reduction.on_totals)
    yield _method("dropping states that act on no other", reduction.without_followers)


def _by_fluxes(box: EquilibriumBox) -> Finding:
    """Return a proof by a balance of gains and losses, with numbers in the function it shows."""
    found = attracts_by_fluxes(box.flow, box.point)
    if not found.holds and box.bounds:  # some sign may depend on where the point is
        found = attracts_by_fluxes(replace(box.flow, region=box.rounded_bounds), box.point)
        found = box.enclosed(found)
    if not found.holds or not box.bounds:
        return found
    numbers = {k: box.approximate(found.details[k]).evalf(SHOWN_DIGITS) for k in ("V", "dV/dt")}
    return replace(found, details={**found.details, **numbers})


def _state_is(point: Point) -> Any:
    """Return the statement that the state is at the point."""
    return sympy.And(*(sympy.Eq(x, c) for x, c in point.items()))


def _no_other_positive_equilibrium(flow: Flow, point: Point) -> Finding:
    found = flow.check(_state_is(point), [sympy.Eq(rate, 0) for rate in flow.rates.values()])
    if found.verdict != "refuted":
        return found
    return replace(found, work=partial(write_another_equilibrium, flow, point, found.witness))


def _on_continuum(flow: Flow, point: Point) -> Finding:
    """Return a refutation, if a continuum of equilibria has another positive one."""
    found = _no_other_positive_equilibrium(flow, point)
    if found.verdict != "refuted":
        return undecided("There is a continuum of equilibria.")
    return replace(found, reason="The witness is another positive equilibrium, on a continuum.")


def _by_phase_line(flow: Flow, point: Point) -> Finding:
    """Return the verdict for one equation that has no other positive equilibrium.

    The rate then has one sign on each side of the point, so one start on each side decides.
    """
    ((x, equilibrium),) = point.items()
    regular = flow.regular(flow.rates.values(), ())
    if not regular.holds:
        return regular
    rate = flow.rates[x]
    near = sympy.Rational(str(equilibrium.evalf(_WITNESS_DIGITS)))
    starts = [sympy.S.One] if near == 0 else [near / 2, 2 * near]
    moving_away = [start for start in starts if (start - near) * rate.xreplace({x: start}) > 0]
    details = {f"({x} - {x}*) {x}'": (x - equilibrium) * rate}
    if moving_away:
        reason = "At the witness the flow does not point towards it."
        work = partial(scalar_script.write_start_away, flow, equilibrium, moving_away[0])
        return Finding("refuted", "certified", reason, {x.name: moving_away[0]}, details, work=work)
    reason = "On each side the flow points towards it."
    work = partial(scalar_script.write_phase_line, flow, equilibrium)
    return Finding("holds", "certified", reason, {}, details, work=work)


def _by_lyapunov_search(flow: Flow, point: Point) -> Finding:
    """Return a proof by a function of a classical family, or a refutation if one is conserved."""
    for name, function in decreasing_functions(flow, point):
        if flow.derivative(function) == 0 and flow.smooth([function], ()).holds:
            reason = f"{name} is conserved, so a start on another level never arrives."
            elsewhere = {x.name: 2 * c or sympy.S.One for x, c in point.items()}
            witness = {} if function.has(sympy.Integral) else elsewhere
            details = {"V": function, "dV/dt": 0}
            work = partial(write_conserved, Candidate(flow, function, point))
            return Finding("refuted", "certified", reason, witness, details, work=work)
        found = by_lasalle(flow, name, function, point)
        if found.holds:
            return found
    return undecided("No Lyapunov function was found.")

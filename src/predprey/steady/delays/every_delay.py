"""Whether an equilibrium is locally stable for every delay, which is called absolute stability.

It is if it is stable without delay, and no characteristic root can lie on the imaginary axis at any
delay. The first condition is that of Routh and Hurwitz, and `crossing` finds the second.
"""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from scipy.optimize import brentq

from predprey import tracing
from predprey.errors import ComputationError, InputError, one_of
from predprey.exact.algebra.elimination import real_solutions
from predprey.exact.algebra.polynomials import Ring, irreducible_factors
from predprey.exact.at_values.places import shown_by
from predprey.exact.at_values.stability import show_stability
from predprey.exact.deciding.inequalities import implies
from predprey.exact.deciding.statements import listed, statement
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.reduced import reduced_model
from predprey.finding import Finding
from predprey.model.formulas import limits
from predprey.model.model import Model, is_rational
from predprey.scripts.sheet import Sheet
from predprey.steady.delays import script
from predprey.steady.delays.crossing import SQUARED_FREQUENCY
from predprey.steady.delays.one_delay import Criterion, OneDelay
from predprey.steady.equilibria import equilibria_as_written
from predprey.steady.formulas import face_formulas

logger = logging.getLogger(__name__)


Absent = list[sympy.Symbol]
_SAME_STATE = 1e-4  # relative: an equilibrium may be named by its first few digits
_SCAN = np.geomspace(1e-2, 1e3, 50)  # delays to try, in units of the fastest time scale
_DELAY_TOLERANCE = 1e-10  # relative, for a critical delay that lies between two of those
_SHOWN_DIGITS = 6  # of a coefficient in the details of a finding
_WITNESS_DIGITS = 8  # to which an irrational witness is rounded, since a model takes fractions
_END_DIGITS = 10  # with which an end of an interval is shown, if it has no closed form
_SAMPLE_DIGITS = 15  # to which a sample between two irrational ends is rounded
_FREQUENCIES = "a root i omega needs u = omega^2 to be a zero of"


def stable_for_every_delay(
    model: Model,
    at: Equilibrium | Mapping[str, Any] | None = None,
    *,
    delay: str | None = None,
    free: Iterable[str] | str = (),
    given: Any = (),
) -> Finding:
    """Decide whether an equilibrium is locally stable for every value of a delay.

    Parameters
    ----------
    model : Model
        A model whose lags are small multiples of one delay.
    at : Equilibrium or mapping, optional
        The equilibrium, or enough of its coordinates to identify it. By default it is the only
        interior one.
    delay : str, optional
        The parameter that is the delay. It is needed only if the lags use several parameters.
    free : str or iterable of str, optional
        Parameters that range over all positive values. The statement is then about every
        equilibrium with the same absent states as `at`.
    given : str or list of str, optional
        Relations that restrict the free parameters, such as "a >= b".

    Returns
    -------
    Finding
        Its `verdict` is "holds", "refuted" or "undecided". The `witness` of a refutation holds the
        first critical delay. With one free parameter, `details` says where possible for which of
        its values the statement is true.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "-a*x - b*x(t - tau)"}, {"a": 1, "b": 2, "tau": 1}, signed=["x"])
    >>> round(pp.stable_for_every_delay(model).witness["tau"], 6)
    1.2092
    >>> pp.stable_for_every_delay(model, free="a b", given="a >= b").verdict
    'holds'
    """
    model.without_delay().ordinary("stability for every delay")
    symbol = _delay_symbol(model, delay)
    names = free.replace(",", " ").split() if isinstance(free, str) else free
    varied = tuple(s for s in dict.fromkeys(map(model.parameter, names)) if s != symbol)
    state = _state(model, at)
    if not varied and (reduced := reduced_model(model, [symbol.name] if symbol else [])):
        remaining = state and {x: value for x, value in state.items() if x in reduced.equations}
        found = stable_for_every_delay(reduced, remaining, delay=delay, given=given)
        return replace(found, reason=f"{found.reason} {reduced.note}")
    system = OneDelay(model, symbol, varied)
    premises = [_premise(system, relation) for relation in listed(given)]
    try:
        if varied:
            absent = [x for x in model.states if (state or {}).get(x.name) == 0]
            absent = [x for x in absent if x.name not in model.signed]
            with tracing.step(logger, "stability for every delay, with free parameters"):
                return _for_parameters(system, absent, premises)
        with tracing.step(logger, "stability for every delay, at the model's values"):
            return _at_values(system, _chosen(model, state))
    except ComputationError as error:
        return Finding("undecided", None, f"Not decided: {error}.")


def _delay_symbol(model: Model, name: str | None) -> sympy.Symbol | None:
    """Return the parameter that is the delay, or None if the lags are plain numbers."""
    if not model.delayed_terms:
        raise InputError("the model has no delay: use `equilibria` for its stability")
    used = sorted({s.name for term in model.delayed_terms for s in term.lag.free_symbols})
    if name is not None:
        return sympy.Symbol(one_of(model.parameter(name).name, used, "delay of this model"))
    if len(used) > 1:
        raise InputError(f'the lags use {", ".join(used)}: name one, as in delay="{used[0]}"')
    return sympy.Symbol(used[0]) if used else None


def _premise(system: OneDelay, written: Any) -> sympy.Basic:
    """Read one relation of `given`, and put in the values of the fixed parameters."""
    if not system.free:
        raise InputError("`given` restricts the free parameters: name them in `free`")
    relation, model = statement(written), system.model
    known = [name for name in (*model.parameters, *model.equations) if name != system.name]
    names = {
        s: sympy.Symbol(one_of(s.name, known, "name for `given`")) for s in relation.free_symbols
    }
    return relation.xreplace(names).xreplace(system.fixed)


def _state(model: Model, at: Equilibrium | Mapping[Any, Any] | None) -> dict[str, float] | None:
    """Read the argument `at` as coordinates by name."""
    if at is None:
        return None
    values = at.state if isinstance(at, Equilibrium) else at
    if not isinstance(values, Mapping):
        raise InputError('`at` must be an equilibrium, or a table such as {"x": 1, "y": 0}')
    found = {one_of(str(x), model.equations, "state"): model.expr(v) for x, v in values.items()}
    numbers = {x: formula.xreplace(model.values) for x, formula in found.items()}
    if not all(number.is_number for number in numbers.values()):
        raise InputError("the values in `at` must be numbers, or formulas in the parameters")
    return {x: float(number) for x, number in numbers.items()}


def _with_absent(model: Model, absent: Absent) -> list[Equilibrium]:
    return [e for e in equilibria_as_written(model) if e.absent == absent]


def _chosen(model: Model, state: Mapping[str, float] | None) -> Equilibrium:
    """The equilibrium that is meant, with its stability when the timing of terms is ignored."""
    known = equilibria_as_written(model.without_delay())
    found: Sequence[Equilibrium] = known.interior
    if state is not None:
        found = _near(known, state, tolerance=0) or _near(known, state)
    if len(found) != 1:
        which = "interior equilibria" if state is None else "equilibria that match `at`"
        raise InputError(f"there are {len(found)} {which}: pass one of equilibria(model) as `at`")
    return found[0]


def _near(
    known: Iterable[Equilibrium], state: Mapping[str, Any], tolerance: float = _SAME_STATE
) -> list[Equilibrium]:
    """The equilibria that agree with `state` in the coordinates that it gives."""
    close = partial(math.isclose, rel_tol=tolerance)
    return [e for e in known if all(close(v, state.get(x, v)) for x, v in e.state.items())]


def _at_values(system: OneDelay, e: Equilibrium) -> Finding:
    """The verdict on one equilibrium, when no parameter but the delay varies."""
    if e.singular or not e.eigenvalues:
        raise ComputationError("the equations have no linearisation there")
    if system.is_in_coefficients:
        return _with_survival(system, e)
    if e.stability == "marginal":
        raise ComputationError("even without delay a root lies on the imaginary axis")
    if e.stability == "unstable":
        reason = "The equilibrium is unstable even without delay."
        found = Finding("refuted", "certified", reason, {system.name: 0.0}, {"at": e.state})
        return shown_by(found, show_stability, system.model.without_delay(), e)
    crossings, polynomials = system.crossings(e)
    details: dict[str, Any] = {"at": e.state}
    if (product := sympy.Mul(*polynomials)) != 1:
        details[_FREQUENCIES] = _shown(product)
    if not crossings:
        reason = "It is stable without delay, and no root reaches the imaginary axis at any delay."
        found = Finding("holds", "certified", reason, details=details)
        return shown_by(found, script.show_at_values, system, e, None)
    first, details["omega"], _ = min(crossings)
    if not any(crossing.direction for crossing in crossings):
        reason = f"Roots touch the axis at {system.name} = {first:.6g}, but never cross it."
        return Finding("undecided", None, reason, details=details)
    reason = f"It is stable until roots reach the imaginary axis at {system.name} = {first:.6g}."
    found = Finding("refuted", "certified", reason, {system.name: first}, details)
    return shown_by(found, script.show_at_values, system, e, first)


def _shown(expr: sympy.Expr) -> sympy.Expr:
    """The polynomial in the squared frequency as the reader sees it: in u, with short numbers."""
    short = {number: number.n(_SHOWN_DIGITS) for number in expr.atoms(sympy.Float)}
    return expr.xreplace(short | {SQUARED_FREQUENCY: sympy.Symbol("u")})


def _with_survival(system: OneDelay, e: Equilibrium) -> Finding:
    """The verdict when the delay also sets a coefficient, as in exp(-d tau).

    The equilibrium then moves with the delay. We try to prove stability wherever it can lie, and
    otherwise scan a range of delays for one at which it is unstable.
    """
    model, absent = system.model, e.absent
    if _proved(system, system.criterion(absent), []).holds:
        reason = "Wherever it exists, it would be stable for every lag with its coefficients held."
        return shown_by(Finding("holds", "proof", reason), _show_criterion, system, absent, [])
    siblings = [other.state for other in _with_absent(model.without_delay(), absent)]

    def growth(delay: float) -> float:
        """The real part of the rightmost root; NaN if the equilibrium is lost at this delay."""
        try:
            found = _with_absent(model.set({system.name: f"{delay:.12g}"}), absent)
        except InputError as error:  # as a rate 1/tau is at 0
            logger.debug("The model is undefined at the delay %g: %s", delay, error)
            return math.nan
        if len(found) != len(siblings):
            return math.nan
        roots = found[siblings.index(e.state)].eigenvalues
        return roots[0].real if roots else math.nan

    delays = [0.0, *(_SCAN / (max(map(abs, e.eigenvalues)) or 1)).tolist()]
    if e.stability == "unstable":
        delays = sorted([*delays, float(model.parameters[system.name])])
    last_delay, last_rate = 0.0, math.nan
    for delay in delays:
        if (rate := growth(delay)) > 0:
            reason = "A root lies right of the imaginary axis at the witness."
            if last_rate < 0:
                delay = brentq(growth, last_delay, delay, xtol=_DELAY_TOLERANCE * delay)
                reason = f"It loses stability at {system.name} = {delay:.6g}, the first we found."
            return Finding("refuted", "numerical", reason, {system.name: delay})
        last_delay, last_rate = delay, rate
    raise ComputationError(
        f"{system.name} also sets coefficients. No delay that we tried is harmful, but there is no "
        f"proof; `bifurcations` in {system.name} looks more closely"
    )


def _proved(
    system: OneDelay, criterion: Criterion, premises: list[Any], strictly: bool = True
) -> Finding:
    """Decide whether the criterion holds for all the parameters that satisfy the premises.

    If not `strictly`, its border is allowed too, so that a witness violates it clearly.
    """
    survivals, model = system.survivals(criterion), system.model
    u = sympy.Symbol("omega_squared_")
    rates, minors, frequencies = (
        [f.xreplace({**survivals, SQUARED_FREQUENCY: u}) for f in part] for part in criterion
    )
    bounds = [s <= 1 for s in sympy.Tuple(*survivals.values()).free_symbols]
    if strictly:
        conclusion = [*(m > 0 for m in minors), *(sympy.Ne(f, 0) for f in frequencies)]
    else:
        leads = [f.coeff(u, sympy.degree(f, u)) for f in frequencies]
        signed = (f * lead for f, lead in zip(frequencies, leads, strict=True))
        conclusion = [m >= 0 for m in (*minors, *signed)]
    found = implies(
        [*(sympy.Eq(f, 0) for f in rates), *sorted(bounds, key=str), *premises],
        conclusion,
        nonnegative=[system.delay] if system.delay else [],
        real=model.signed,
    )
    return replace(found, work=None)  # which would type in what we derived


def _for_parameters(system: OneDelay, absent: Absent, premises: list[Any]) -> Finding:
    """The verdict for all values of the free parameters. A refutation names a harmful delay."""
    criterion = system.criterion(absent)
    premises = [p.xreplace(dict.fromkeys(absent, sympy.S.Zero)) for p in premises]
    found, details = _proved(system, criterion, premises), {}
    if (values := _harmless_values(system, absent)) is not None:
        details["it exists and is stable for every delay just when"] = values
    if found.holds:
        reason = "It is stable without delay, and no root can reach the imaginary axis."
        found = Finding("holds", "proof", reason, details=details)
        return shown_by(found, _show_criterion, system, absent, premises)
    if found.verdict != "refuted":
        return replace(found, details={**details, **found.details})
    example = _example(system, absent, premises, found)
    if example is None:
        clear = _proved(system, criterion, premises, strictly=False)
        example = _example(system, absent, premises, clear)
    if example is None:
        reason = "The criterion fails somewhere, but we found no delay that does harm there."
        return Finding("undecided", None, reason, details=details)
    return replace(example, details={**details, **example.details})


def _show_criterion(sheet: Sheet, system: OneDelay, absent: Absent, premises: list[Any]) -> None:
    """Write the script of the criterion, at the equilibrium's closed form if it has just one."""
    survivals = system.survivals(system.criterion(absent))
    formulas = None if survivals else _closed_form(system, absent)
    script.show_for_parameters(sheet, system, absent, premises, formulas or {}, survivals)


def _example(
    system: OneDelay, absent: Absent, premises: list[Any], found: Finding
) -> Finding | None:
    """The refutation at the parameters of a witness against the criterion, if they give one."""
    if found.verdict != "refuted":
        return None
    exact = {s: sympy.S(found.witness.get(s.name, system.model.values[s])) for s in system.free}
    rounded = {
        s: v if v.is_Rational else sympy.Rational(str(v.n(_WITNESS_DIGITS)))
        for s, v in exact.items()
    }
    if rounded != exact and not all(p.xreplace(rounded) == sympy.true for p in premises):
        return None
    values = {s.name: value for s, value in rounded.items()}
    for verdict in _verdicts(system, absent, values, found.witness):
        if verdict.verdict == "refuted":
            return replace(verdict, witness={**values, **verdict.witness})
    return None


def _verdicts(
    system: OneDelay, absent: Absent, values: Mapping[str, Any], near: Mapping[str, Any]
) -> list[Finding]:
    """A verdict on each equilibrium with these absent states, `near` a point, at these values."""
    model, found = system.model.set(values), []
    if system.is_in_coefficients:
        model, near = model.set({system.name: 0}), {}
    for e in _near(_with_absent(model.without_delay(), absent), near):
        try:
            found.append(_at_values(OneDelay(model, system.delay), e))
        except ComputationError as error:
            found.append(Finding("undecided", None, str(error)))
    return found


def _harmless_values(system: OneDelay, absent: Absent) -> sympy.Basic | None:
    """The values of a single free parameter at which the statement is true; None if not known.

    The verdict is constant between neighbouring critical values, so one sample in each will do.
    """
    if len(system.free) > 1 or system.is_in_coefficients:
        return None
    (p,) = system.free
    if (cuts := _critical_values(system, absent)) is None:
        return None

    def harmless(value: sympy.Expr) -> bool:
        try:
            found = _verdicts(system, absent, {p.name: value}, {})
        except InputError as error:
            logger.debug("The model is undefined at %s = %s: %s", p, value, error)
            return False
        return bool(found) and all(verdict.holds for verdict in found)

    pieces = [sympy.FiniteSet(cut) for cut in cuts if cut.is_Rational and harmless(cut)]
    for low, high in pairwise([sympy.S.Zero, *cuts, sympy.oo]):
        middle = 2 * low + 1 if high == sympy.oo else (low + high) / 2
        if not middle.is_Rational:
            middle = sympy.Rational(str(middle.n(_SAMPLE_DIGITS)))
        if harmless(middle):
            pieces.append(sympy.Interval.open(low, high))
    stretches = sympy.Union(*pieces).as_relational(p)
    trivial = {r: sympy.true for r in stretches.atoms(sympy.Rel) if r.has(sympy.oo)}
    return stretches.xreplace(
        trivial | {r: r.n(_END_DIGITS) for r in stretches.atoms(sympy.CRootOf)}
    )


def _closed_form(system: OneDelay, absent: Absent) -> dict[sympy.Symbol, sympy.Expr] | None:
    """The other coordinates of the equilibrium, if they are rational in the free parameters."""
    model = system.model.without_delay()
    equations = {x: limits.substitute(f, system.fixed) for x, f in model.equations.items()}
    is_plain = not model.signed and not system.is_in_coefficients
    if not is_plain or not all(map(is_rational, equations.values())):
        return None
    places = face_formulas(Model(equations, {p.name: model.values[p] for p in system.free}), absent)
    formulas = sympy.Tuple(*(f for place in places for f in place.values()))
    is_closed = all(map(is_rational, formulas)) and formulas.free_symbols <= set(system.free)
    return dict(places[0]) if len(places) == 1 and is_closed else None


def _critical_values(system: OneDelay, absent: Absent) -> list[sympy.Expr] | None:
    """The positive values of the free parameter between which the verdict cannot change."""
    if (place := _closed_form(system, absent)) is None:
        return None
    (p,) = system.free
    ring, criterion = Ring([SQUARED_FREQUENCY, p]), system.criterion(absent)
    polynomials = [
        q for f in (*place.values(), *criterion.minors) for q in ring.fraction(f.xreplace(place))
    ]
    for f in criterion.frequencies:
        top, bottom = ring.fraction(f.xreplace(place))
        moving = math.prod((q for q in irreducible_factors(top) if q.degrees()[0]), start=ring.one)
        # A positive root appears at 0, at infinity or as a double root.
        u = ring.variables[SQUARED_FREQUENCY]
        moving = moving if moving % u == 0 else moving * u
        polynomials += [bottom, top / top.gcd(moving), moving.resultant(moving.derivative(0), 0)]
    factors = [ring.expression(q) for q in irreducible_factors(*polynomials) if not q.degrees()[0]]
    roots = real_solutions([sympy.Mul(*factors)], [p], nonnegative=[p]).points
    return [root.exact[p] for root in roots if root.sign(p)]

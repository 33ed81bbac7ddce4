"""Checkers for what a paper prints: a formula, a number, an observed outcome."""

import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any

import numpy as np
import sympy

from predprey import display
from predprey.claims.scripts.own import with_script
from predprey.errors import ComputationError, InputError, one_of
from predprey.exact.deciding.clauses import NONNEGATIVE, POSITIVE, Atom, both, negate, standard
from predprey.exact.deciding.evaluation import approximate, is_true, sign
from predprey.exact.deciding.floats import typed
from predprey.exact.deciding.scripts import named_roots
from predprey.exact.deciding.statements import Scope, formula
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.signs.showing import show_implies
from predprey.finding import STRONGEST_FIRST, Evidence, Finding, all_of
from predprey.model.formulas import limits
from predprey.model.formulas.expression import normalise
from predprey.scripts.sheet import Sheet

_UNSURE_BITS = 3  # the last bits of a computed float, which decide no verdict
_DISAGREES = "neither rounds nor truncates"


def printed_number(
    printed: str | Mapping[str, str], value: Any, evidence: Evidence | None = None
) -> Finding:
    """Check that the true value rounds or truncates to a printed number.

    Parameters
    ----------
    printed : str or mapping
        The digits as printed, as text, so that "0.040" has two significant digits. For a point, a
        mapping from each state to its digits.
    value : number, formula, Bifurcation, Equilibrium or mapping
        The true value. For a point, an equilibrium or a mapping keyed by state.
    evidence : {"proof", "certified", "numerical"}, optional
        By default it is that of the value: "certified" if that is exact, and "numerical" for a
        float. If you name it, it is shown as declared.

    Returns
    -------
    Finding
        Its reason gives both numbers and the relative error. It is undecided if a float has too
        few digits to tell.

    Examples
    --------
    >>> import predprey as pp
    >>> pp.printed_number("1.41", "sqrt(2)").verdict, pp.printed_number("1.42", "sqrt(2)").verdict
    ('holds', 'refuted')
    """
    if isinstance(printed, Mapping):
        is_computed = isinstance(value, Equilibrium)
        if is_computed:
            exact = value.point and {str(x): c for x, c in value.point.exact.items()}
            value = exact or value.state
        if missing := [k for k in printed if not isinstance(value, Mapping) or k not in value]:
            raise InputError(f"there is no true value for {', '.join(map(str, missing))}")
        parts = {k: _compared(text, value[k], evidence, is_computed) for k, text in printed.items()}
        return all_of(parts)
    return _compared(printed, value, evidence, is_computed=hasattr(value, "value"))


def _compared(printed: str, value: Any, evidence: Evidence | None, is_computed: bool) -> Finding:
    """The verdict on one number. A script cannot repeat how we found one that `is_computed`."""
    claimed, unit = _digits(printed)
    true = _number(getattr(value, "value", value))
    if true is sympy.nan or true.is_real is False:
        raise InputError(f"the true value is {value}, so {printed} cannot be compared with it")
    possible = _possible(true, claimed)
    outcomes = {_outcome(each, claimed, unit) for each in possible}
    if None in outcomes or (_DISAGREES in outcomes and len(outcomes) > 1):
        reason = (
            f"The true value is not known to enough digits to judge {printed}: give it exactly."
        )
        return Finding("undecided", None, reason)
    middle = possible[0]
    how, shown = _outcome(middle, claimed, unit), approximate(middle, {})
    reason = f"The true value {display.text(shown)} {how} to the printed {printed}"
    if sign(middle):  # a true value of 0 has no relative error
        reason += f" (relative error {abs(approximate(claimed / middle - 1, {})):.2g})"
    derived: Any = getattr(value, "evidence", "numerical" if true.has(sympy.Float) else "certified")
    witness = {"printed": printed, "true": shown}
    found = decide(how != _DISAGREES, evidence or derived, f"{reason}.", witness=witness)
    work = partial(_write_rounding, true, claimed, unit, how, is_computed or true.has(sympy.Float))
    return replace(found, declared=evidence is not None, work=work)


def _write_rounding(
    true: sympy.Expr,
    claimed: sympy.Rational,
    unit: sympy.Rational,
    how: str | None,
    is_computed: bool,
    sheet: Sheet,
) -> None:
    """Write how far a value is from the printed number, in units of the last printed digit."""
    if is_computed:
        sheet.unchecked(f"the true value is {display.text(approximate(standard(true), {}))}")
    roots, given = named_roots(sheet, true)
    value = sheet.let("value", true.xreplace(roots))
    printed = sheet.let("printed", claimed)
    side = sign(standard(true)) if claimed == 0 else sign(claimed)
    gap = (printed - value if side == -1 else value - printed) / unit
    note = "by how much the value is the further from 0, in units of the last printed digit"
    excess, half = sheet.let("excess", gap, note), sympy.S.Half
    if how == "rounds":
        bounds = [sympy.Ge(excess, -half), sympy.Le(excess, half)]
    elif how == "truncates":
        bounds = [sympy.Ge(excess, 0), sympy.Lt(excess, 1)]
    else:
        is_beyond = sign(standard(true) - claimed) == side
        bounds = [sympy.Ge(excess, 1) if is_beyond else sympy.Lt(excess, -half)]
    for bound in bounds:
        show_implies(
            sheet, given, bound, f"so it {how} to the printed number" if bound is bounds[-1] else ""
        )


def _digits(printed: Any) -> tuple[sympy.Rational, sympy.Rational]:
    """A printed number, and the unit of its last digit."""
    try:
        digits = Decimal(normalise(printed) if isinstance(printed, str) else "?")
        exponent = int(digits.as_tuple().exponent)
    except (InvalidOperation, ValueError):
        raise InputError(
            f'give the printed number as text, as "0.040", so that digits count: {printed!r}'
        ) from None
    if max(abs(exponent), len(printed)) > limits.NUMBER_DIGITS:
        raise InputError(f"the printed number has more than {limits.NUMBER_DIGITS} digits")
    return sympy.Rational(*digits.as_integer_ratio()), sympy.Integer(10) ** exponent


def _number(value: Any) -> sympy.Expr:
    """Any number, or a constant as text, in sympy. What is exact stays exact."""
    if isinstance(value, Decimal) and value.is_finite():
        return sympy.Rational(*value.as_integer_ratio())
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.flat[0]
    number = Scope([value], None, (), ()).plain(formula(value))
    if not number.is_number:
        raise InputError(f"{value} is not a number: give its symbols values")
    return number


def _possible(true: sympy.Expr, claimed: sympy.Rational) -> list[sympy.Expr]:
    """The values that the true one may be, beginning with the likeliest.

    An exact number is only itself. A computed float may be anything between two bounds, so these
    are listed too, with the point between them that is nearest to the claim.
    """
    if not true.is_Float or typed(true) is not None:
        return [standard(true)]
    middle = sympy.Rational(true)
    uncertainty = abs(middle) / 2 ** (true._prec - _UNSURE_BITS)
    low, high = middle - uncertainty, middle + uncertainty
    return [middle, low, high, max(low, min(claimed, high))]


def _outcome(true: sympy.Expr, claimed: sympy.Rational, unit: sympy.Rational) -> str | None:
    """How the value gives the printed number; None if that cannot be told."""
    excess = true - claimed if claimed >= 0 else claimed - true
    rounds = both(Atom(unit / 2 - excess, NONNEGATIVE), Atom(unit / 2 + excess, NONNEGATIVE))
    beyond = Atom(excess, NONNEGATIVE) if claimed else Atom(unit + excess, POSITIVE)
    truncates = both(beyond, Atom(unit - excess, POSITIVE))
    neither = both(negate(rounds), negate(truncates))
    cases = {"rounds": rounds, "truncates": truncates, _DISAGREES: neither}
    return next((how for how, clause in cases.items() if is_true(clause, {})), None)


def decide(
    condition: Any,
    evidence: Evidence,
    reason: str,
    *,
    witness: Mapping[str, Any],
    details: Mapping[str, Any] | None = None,
    script: str | None = None,
) -> Finding:
    """Turn a truth value that you have computed into a finding.

    Parameters
    ----------
    condition : bool
        Whether the claim is true. For an inequality in symbols, use `implies`.
    evidence : {"proof", "certified", "numerical"}
        How it was computed. No method of ours vouches for this, so it is shown as declared.
    reason : str
        What was computed, in words that are true either way.
    witness : mapping
        What a reader needs to repeat it. It is kept if the condition is false.
    details : mapping, optional
        Further formulas or numbers to show, by label.
    script : str, optional
        Python code of your own that repeats the computation and asserts its outcome, with sympy,
        mpmath, numpy and scipy alone. It becomes the claim's script, and is not run here.

    Returns
    -------
    Finding

    Examples
    --------
    >>> import predprey as pp
    >>> peak = 3.2
    >>> found = pp.decide(peak < 3, "numerical", f"The peak is {peak}.", witness={"peak": peak})
    >>> found.verdict, found.evidence_label
    ('refuted', 'numerical, declared')
    """
    if not isinstance(condition, bool | np.bool_ | sympy.logic.boolalg.BooleanAtom):
        raise InputError(
            f"decide needs a truth value, not {condition!r}. For an inequality, use implies"
        )
    one_of(str(evidence), STRONGEST_FIRST, "kind of evidence")
    if condition:
        found = Finding("holds", evidence, reason, details=details or {}, declared=True)
    else:
        found = Finding("refuted", evidence, reason, witness, details or {}, declared=True)
    return found if script is None else with_script(found, script)


def confirmed(first: Any, second: Any, tolerance: float) -> Any:
    """Return a result only if a second method agrees with it.

    Parameters
    ----------
    first, second : number, array or mapping
        The results of two methods. Mappings are compared key by key.
    tolerance : float
        The largest relative difference that is allowed.

    Returns
    -------
    number, array or mapping
        `first`, unchanged.

    Raises
    ------
    ComputationError
        If they differ by more than that, or are not finite.

    Examples
    --------
    >>> import predprey as pp
    >>> pp.confirmed(2.5, 2.5000001, tolerance=1e-6)
    2.5
    """
    if not 0 <= tolerance < math.inf:
        raise InputError(f"the tolerance must be finite and not negative, and is {tolerance}")
    a, b = (list(r.values()) if isinstance(r, Mapping) else r for r in (first, second))
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        b = [second.get(name, math.nan) for name in {**first, **second}]
    if np.shape(a) != np.shape(b) or not _agree(a, b, tolerance):
        raise ComputationError(
            f"two methods disagree by more than {float(tolerance):g}: "
            f"{display.text(first)} against {display.text(second)}"
        )
    return first


def _agree(a: Any, b: Any, tolerance: float) -> bool:
    """Whether |a - b| <= tolerance |b| in every entry, exactly unless all are floats."""
    if all(np.asarray(each).dtype.kind in "fc" for each in (a, b)):
        return bool(np.isfinite(b).all() and np.allclose(a, b, rtol=float(tolerance), atol=0))
    ours, theirs = (map(_as_stored, np.array(each, dtype=object).flat) for each in (a, b))
    margins = (
        _as_stored(tolerance) * abs(q) - abs(p - q) for p, q in zip(ours, theirs, strict=True)
    )
    return all(sign(margin) in NONNEGATIVE for margin in margins)


def _as_stored(value: Any) -> sympy.Expr:
    """A number exactly, and a float as the binary fraction that it is."""
    number = _number(value)
    return number.xreplace({f: sympy.Rational(f) for f in number.atoms(sympy.Float)})


def not_reproducible(missing: str, tried: Mapping[str, Finding]) -> Finding:
    """Record that the source leaves out something that is needed to check a claim.

    Parameters
    ----------
    missing : str
        What is missing.
    tried : mapping of str to Finding
        What was tried in its place, by label. There must be at least one.

    Returns
    -------
    Finding
        With the verdict "not reproducible", and no evidence.

    Examples
    --------
    >>> import predprey as pp
    >>> tried = {"from x = 1": pp.printed_number("0.7", 0.52)}
    >>> pp.not_reproducible("The start is not printed.", tried).verdict
    'not reproducible'
    """
    if not tried:
        raise InputError("say what was tried in place of what is missing")
    return Finding("not reproducible", None, missing, parts=dict(tried))

"""Write a formula that is never positive as a sum of terms whose signs are plain.

The derivative of a Lyapunov function is 0 at the equilibrium, so that a solver finds its sign hard
to decide. On paper one completes the squares: -a (x - x*)^2 - b (y - y*)^2 - c z. The same is done
here, one state after another. Only the signs of a, b and c are then left to decide.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sympy

from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.point_script import compared
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow
from predprey.model.formulas.singular import substituted


class Term(NamedTuple):
    """The term -coefficient base^power, of which neither factor is negative.

    If it `is_strict`, the coefficient is positive, and the term is 0 only where the base is.
    """

    coefficient: sympy.Expr
    base: sympy.Expr
    power: int
    is_strict: bool

    @property
    def value(self) -> sympy.Expr:
        """The term as one formula."""
        return -self.coefficient * self.base**self.power


def is_plainly_positive(flow: Flow, formula: Any, closed: Iterable[sympy.Symbol] = ()) -> bool:
    """Return whether the signs of its symbols show that a formula is positive, as it is written."""
    signs = dict.fromkeys(formula.free_symbols, "positive") | dict.fromkeys(closed, "nonnegative")
    signs |= dict.fromkeys([*flow.signed, *(case.lhs for case in flow.special)], "real")
    known = {symbol: sympy.Dummy(**{sign: True}) for symbol, sign in signs.items()}
    return bool(formula.xreplace(known).is_positive)


def is_positive(flow: Flow, formula: sympy.Expr, closed: Sequence[sympy.Symbol] = ()) -> bool:
    """Return whether a factored formula is positive at every state. Plain cases need no solver."""
    if is_plainly_positive(flow, formula, closed):
        return True
    if formula == 0 or is_plainly_positive(flow, -formula):
        return False
    return flow.check(formula > 0, closed=closed).holds


def strict_sign(flow: Flow, formula: sympy.Expr, closed: Sequence[sympy.Symbol] = ()) -> int:
    """Return 1 or -1 if a factored formula has that sign at every state, and otherwise 0."""
    return next((sign for sign in (1, -1) if is_positive(flow, sign * formula, closed)), 0)


def nonpositive_terms(
    flow: Flow, formula: sympy.Expr, point: Point, closed: Sequence[sympy.Symbol] = ()
) -> list[Term] | None:
    """Return terms that add up to a formula which is 0 at the point, or None if none are found.

    Their signs hold on the orthant and its `closed` faces.
    """
    if sympy.Tuple(formula, *point.values()).has(sympy.CRootOf):
        return None
    absent = [x for x, c in point.items() if c == 0 and x not in flow.signed]
    present = [x for x in point if x not in absent]
    splits = (_split(flow, formula, point, absent + order) for order in (present[::-1], present))
    candidates = dict.fromkeys(tuple(split) for split in splits if split is not None)
    for split in sorted(candidates, key=lambda split: sympy.count_ops([t.value for t in split])):
        terms = []
        for term in reversed(split):
            is_strict = is_positive(flow, term.coefficient, closed)
            if not is_strict and not flow.check(term.coefficient >= 0).holds:
                break
            terms.append(term._replace(is_strict=is_strict))
        else:
            return terms
    return None


def _split(
    flow: Flow, formula: sympy.Expr, point: Point, order: list[sympy.Symbol]
) -> list[Term] | None:
    """Return one term for each state: what the formula gains as that state moves to its best value.

    That is the top of the parabola if the formula is quadratic in the state, or else the point's.
    """
    terms = []
    for x in order:
        if not formula.has(x):
            continue
        best = point[x]
        curvature = reduced(formula.diff(x, 2))
        is_quadratic = curvature != 0 and not curvature.has(x)
        if is_quadratic and (best != 0 or x in flow.signed):
            best = reduced(x - formula.diff(x) / curvature)
        rest = substituted(formula, {x: best})
        term = None if rest is None else _as_term(flow, reduced(formula - rest), point)
        if term is None:
            return None
        terms.append(term)
        formula = reduced(rest)
    return terms if formula == 0 else None


def _as_term(flow: Flow, product: sympy.Expr, point: Point) -> Term | None:
    """Return a product with the factors that are 0 at the point as its base.

    The result is None if such a factor changes its sign there.
    """
    squared, absent = sympy.S.One, sympy.S.One
    for factor in sympy.Mul.make_args(product):
        base, exponent = factor.as_base_exp()
        at_point = substituted(base, point) if base.has(*point) else None
        if at_point is None or reduced(at_point) != 0:
            continue
        if base in point and base not in flow.signed and exponent.is_positive:
            absent *= factor
        elif exponent.is_even and exponent > 0:
            squared *= _monic(base, point) ** (exponent // 2)
        else:
            return None
    base, power = (squared, 2) if absent == 1 else (absent * squared**2, 1)
    return Term(reduced(-product / base**power), base, power, is_strict=False)


def _monic(factor: sympy.Expr, point: Point) -> sympy.Expr:
    """Return x - x* for a linear factor in the one state x. Any other factor stays as it is."""
    x, *others = (x for x in point if factor.has(x))
    return factor if others or factor.diff(x).has(x) else x - point[x]


def write_terms(
    written: WrittenFlow,
    terms: Sequence[Term],
    deviations: Point,
    closed: Sequence[sympy.Symbol] = (),
) -> sympy.Expr:
    """Check each coefficient whose sign is not plain, and return the sum in the script's variables.

    `deviations` has the script's form of each x - x*.
    """
    total = sympy.S.Zero
    for i, (coefficient, base, power, is_strict) in enumerate(terms, 1):
        sign, faces = (">", closed) if is_strict else (">=", ())
        factor = with_sign(written, f"c{i}", coefficient, sign, closed=faces)
        total -= factor * deviations.get(base, base) ** power
    return total


def with_sign(
    written: WrittenFlow, name: str, formula: sympy.Expr, sign: str, **domain: Any
) -> sympy.Expr:
    """Return a formula if it is plainly positive, or else a variable for it whose sign is checked.

    `sign` is ">" or ">=", and `domain` has the further arguments of `WrittenFlow.check`.
    """
    if formula == 0 or is_plainly_positive(written.flow, formula, domain.get("closed", ())):
        return formula
    variable = written.sheet.let(name, formula)
    written.check(compared(variable, sign), **domain)
    return variable

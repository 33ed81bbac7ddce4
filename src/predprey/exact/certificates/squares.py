"""Write a formula that is never positive as a sum of terms whose signs are plain.

The derivative of a Lyapunov function is 0 at the equilibrium, so that a solver finds its sign hard
to decide. On paper one completes the squares: -a (x - x*)^2 - b (y - y*)^2 - c z. The same is done
here, one state after another. Only the signs of a, b and c are then left to decide.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sympy

from predprey.exact.algebra.polynomials import Ring, coefficients
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.point_script import compared
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.writing import WrittenFlow
from predprey.model.formulas.singular import substituted

_MOST_OPERATIONS = 1500  # a longer formula takes seconds to split, and seldom into plain terms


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
    if (stated := _as_stated(flow, formula, closed)) is not None:
        return "=" not in stated.rel_op
    return flow.check(formula > 0, closed=closed).holds


def is_nonnegative(flow: Flow, formula: sympy.Expr) -> bool:
    """Return whether a factored formula is not negative at any positive state."""
    if formula == 0 or _as_stated(flow, formula, ()) is not None:
        return True
    return not is_plainly_positive(flow, -formula) and flow.check(formula >= 0).holds


def _as_stated(flow: Flow, formula: sympy.Expr, closed: Sequence[sympy.Symbol]) -> Any:
    """Return a condition a <= b or a < b if a formula is plainly a multiple of b - a; or None."""
    inequalities = (r for r in flow.premises if isinstance(r, sympy.Rel) and r.rel_op[0] in "<>")
    for condition in sorted(inequalities, key=lambda r: "=" in r.rel_op):
        gap = condition.gts - condition.lts
        if gap.is_Add and is_plainly_positive(flow, reduced(formula / gap), closed):
            return condition
    return None


def strict_sign(flow: Flow, formula: sympy.Expr, closed: Sequence[sympy.Symbol] = ()) -> int:
    """Return 1 or -1 if a factored formula has that sign at every state, and otherwise 0."""
    return next((sign for sign in (1, -1) if is_positive(flow, sign * formula, closed)), 0)


def nonpositive_terms(
    flow: Flow, formula: sympy.Expr, point: Point, closed: Sequence[sympy.Symbol] = ()
) -> list[Term] | None:
    """Return terms that add up to a formula which is 0 at the point, or None if none are found.

    Their signs hold on the orthant and its `closed` faces.
    """
    if formula.has(sympy.CRootOf) or not formula.is_rational_function(*point):
        return None
    absent = [x for x, c in point.items() if c == 0 and x not in flow.signed]
    present = [x for x in point if x not in absent]
    splits = (_split(flow, formula, point, absent + order) for order in (present[::-1], present))
    candidates = dict.fromkeys(tuple(split) for split in splits if split is not None)
    for split in sorted(candidates, key=lambda split: sympy.count_ops([t.value for t in split])):
        terms = []
        for term in reversed(split):
            is_strict = is_positive(flow, term.coefficient, closed)
            if not is_strict and not _may_be_zero(flow, term.coefficient):
                break
            terms.append(term._replace(is_strict=is_strict))
        else:
            return terms
    return None


def _may_be_zero(flow: Flow, coefficient: sympy.Expr) -> bool:
    """Return whether a coefficient is a plainly positive formula times a constant that is >= 0."""
    factors = sympy.Mul.make_args(coefficient)
    rest = sympy.Mul(*(factor for factor in factors if not is_plainly_positive(flow, factor)))
    return not rest.has(*flow.states) and is_nonnegative(flow, rest)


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
        if sympy.count_ops(formula) > _MOST_OPERATIONS:
            return None
        is_absent = point[x] == 0 and x not in flow.signed
        vertex = None if is_absent else _vertex(formula, x)
        best = point[x] if vertex is None else vertex
        rest = substituted(formula, {x: best})
        rest = None if rest is None else reduced(rest)
        term = None if rest is None else _as_term(flow, reduced(formula - rest), point)
        if term is None:
            return None
        terms.append(term)
        formula = rest
    return terms if formula == 0 else None


def _vertex(formula: sympy.Expr, x: sympy.Symbol) -> sympy.Expr | None:
    """Return the x at which a formula that is quadratic in x has the slope 0; or else None."""
    ring = Ring.of([formula], [x])
    above, below = (coefficients(polynomial, 0) for polynomial in ring.fraction(formula))
    if len(above) != 3 or len(below) != 1:
        return None
    return reduced(-ring.expression(above[1]) / ring.expression(2 * above[2]))


def _as_term(flow: Flow, product: sympy.Expr, point: Point) -> Term | None:
    """Return a product with the factors that are 0 at the point as its base.

    The result is None if such a factor changes its sign there.
    """
    squared, absent = sympy.S.One, sympy.S.One
    for factor in sympy.Mul.make_args(product):
        base, exponent = factor.as_base_exp()
        if not base.has(*point) or reduced(base.xreplace(point)) != 0:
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


def in_stated_terms(
    written: WrittenFlow, formula: sympy.Expr, closed: Sequence[sympy.Symbol] = ()
) -> sympy.Expr | None:
    """Return a formula as a plain multiple of a hypothesis's 1 - R0 or its like; or None."""
    condition = _as_stated(written.flow, formula, closed)
    if condition is None:
        return None
    derived = written.sheet.as_derived(condition)
    return reduced(formula / (condition.gts - condition.lts)) * (derived.gts - derived.lts)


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

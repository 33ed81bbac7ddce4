"""The inequality dW/dt <= k (M - W), on which papers rest their bounds and invariant regions.

By comparison it gives limsup W <= M, and a solution that starts with W <= M keeps that.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sympy

from predprey.exact.certificates.bounds.terms import has_sign, relation, shapes, variables
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.writing import WrittenFlow


def decay_rates(flow: Flow, total: sympy.Expr, level: sympy.Expr) -> list[sympy.Expr]:
    """Return guesses at k: a denominator in the bound, or the death rate of a state."""
    deaths = [-shapes(flow, f).get(x, sympy.S.Zero) for x, f in flow.rates.items() if total.has(x)]
    divisors = [1 / p for p in sympy.ordered(level.atoms(sympy.Pow)) if p.exp == -1]
    likely = [k for k in divisors if k in deaths or k.has(sympy.Min)]
    guesses = dict.fromkeys([*likely, *deaths, *divisors, sympy.S.One])
    return [k for k in guesses if has_sign(flow, k, ">")]


def write_decay(
    written: WrittenFlow,
    change: sympy.Expr,
    excess: sympy.Expr,
    decay: sympy.Expr,
    note: str,
    where: Sequence[Any] = (),
    closed: Iterable[sympy.Symbol] = (),
) -> None:
    """Write that change + k excess <= 0, where `change` is dW/dt and `excess` is W - M.

    As in a paper, plain losses are dropped first, and linear gains are put at their upper limits.
    """
    sheet, flow = written.sheet, written.flow
    k = sheet.let("k", decay)
    if not written.with_signs(k).is_positive:
        written.check(relation(k, ">"))
    whole = change + k * excess
    given = [sympy.Rel(sheet.value(r.lhs), sheet.value(r.rhs), r.rel_op) for r in where]
    terms = [c * shape for shape, c in shapes(flow, sheet.value(whole)).items()]
    for most, needs_limits in _simpler_bounds(flow, terms, given):
        if flow.check(most <= 0, given if needs_limits else ()).holds:
            most = sheet.let("at_most", most)
            written.check(relation(whole, "<=", most), "as losses are dropped", where, closed)
            domain = (where, closed) if needs_limits else ()
            written.check(relation(most, "<="), note, *domain)
            return
    written.check(relation(whole, "<="), note, where, closed)


def _simpler_bounds(
    flow: Flow, terms: list[sympy.Expr], limits: list[Any]
) -> Iterator[tuple[sympy.Expr, bool]]:
    """Yield upper bounds on a sum within some limits, and whether each still depends on those."""
    gains = [term for term in terms if not has_sign(flow, term, "<=")]
    growing = {z for term in gains for z in variables(flow, term)}
    checks_growth = [
        t for t in terms if set(variables(flow, t)) <= growing and not t.has(sympy.Min)
    ]
    kept = [term for term in terms if term in gains or term in checks_growth]
    highest = {r.lts: r.gts for r in limits if r.lts in growing}
    linear = [term for term in gains if _is_linear(flow, term) and has_sign(flow, term, ">=")]
    at_limits = [term.xreplace(highest) if term in linear else term for term in kept]
    for chosen, needs_limits in ((at_limits, False), (kept, True)):
        if chosen != terms:
            by_shape = shapes(flow, sympy.Add(*chosen)).items()
            yield sympy.Add(*(sympy.factor(c) * shape for shape, c in by_shape)), needs_limits


def _is_linear(flow: Flow, term: sympy.Expr) -> bool:
    return set(shapes(flow, term)) <= set(flow.inputs)

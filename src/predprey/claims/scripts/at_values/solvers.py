"""Write a solver's own counterexample into a script, where the search could not repeat it."""

from collections.abc import Mapping
from typing import Any

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import formulas
from predprey.claims.scripts.at_values.points import sign_of
from predprey.claims.scripts.at_values.relations import exact_number, show_truth
from predprey.claims.scripts.terms import Terms
from predprey.errors import ComputationError
from predprey.exact.at_values.places import Place
from predprey.scripts.sheet import Sheet


def show_solvers_witness(sheet: Sheet, question: Question, witness: Mapping[str, Any]) -> None:
    """Substitute values at which relations are true, but the relation that they should imply not.

    The values may be irrational, and may be a point on a continuum of equilibria.
    """
    terms = Terms.of(sheet, question)
    used = [*map(terms.formula, formulas(question.conclusion, *question.hypotheses))]
    points = {name: terms.coordinates(name) for name in question.points}
    used += [c for point in points.values() for c in point.values()]
    unknowns = {s for formula in used for s in sheet.value(formula).free_symbols}
    symbols = dict.fromkeys([*question.free, *sorted(unknowns, key=str)])
    values = {s: exact_number(witness.get(s.name, 1)) for s in symbols}
    place = Place(sheet, (sheet.let("witness", values),), None, values)

    def show(formula: sympy.Expr, signs: tuple[int, ...], note: str) -> None:
        if (sign := sign_of(place.value(formula))) not in signs:
            raise ComputationError("the solver's witness lacks a value")
        place.show_sign(formula, sign, note)

    allowed = {"positive": (1,), "nonnegative": (0, 1), "negative": (-1,), "nonpositive": (-1, 0)}
    for symbol in symbols:
        show(symbol, allowed.get(sheet.assumption(symbol), (-1, 0, 1)), "")
    for name, point in points.items():
        for c in question.populated(point):
            show(c, (1,), f"{name} exists")
        rates = terms.rates_at(name) if question.unknowns(name) else None
        for i, rate in enumerate(() if rates is None else sheet.value(rates)):
            show(sheet.alias(f"{sheet.code(rates)}[{i}]", rate), (0,), "a rate is 0 there")
    states = {x: x for x in terms.equations.states}
    has_states = bool(question.variables(*map(sheet.value, used)))
    totals = question.totals
    for law, total in zip(totals.laws, totals.totals, strict=True) if totals else ():
        for point in [*points.values(), *([states] if has_states else [])]:
            show(law.sum.xreplace(point) - total, (0,), "the total is the fixed one")
    for hypothesis in question.hypotheses:
        show_truth(place, terms.formula, hypothesis, True, "a hypothesis is true")
    show_truth(place, terms.formula, question.conclusion, False, "the conclusion is false")

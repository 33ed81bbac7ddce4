"""Begin the script of a certificate with the paper's own model, hypotheses and points.

A certificate is handed formulas in which every abbreviation has been written out. Here each of them
is first derived in the script, so that `Sheet.as_derived` can give the certificate the variable.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from predprey import display
from predprey.claims.meaning.question import Question
from predprey.claims.prove.conditions import premises
from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.implication import derived_premises
from predprey.claims.read.forms import Form, formulas
from predprey.exact.certificates.flow import reduced
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet


def in_papers_terms(question: Question, found: Finding, *before: Finding) -> Finding:
    """A certificate's proof, with a script that starts from the claim's own terms.

    The findings `before` it are those of any steps that the certificate takes for granted.
    """
    work = partial(_write, question, (*before, found))
    return replace(found, work=work) if found.holds else found


def _write(question: Question, steps: tuple[Finding, ...], sheet: Sheet) -> None:
    derivation, claim = Derivation.of(sheet, question), question.conclusion
    for name in question.points:
        point = derivation.point(name)
        sheet.remember(question.point(name), derivation.place(point))
        for x, coordinate in point.items():
            sheet.remember(question.point(name)[x], coordinate)
    derived = _relations(derived_premises(derivation))
    for relation in _relations(premises(question)):
        same = (each for each in derived if _is_same(relation, each, sheet))
        if (match := next(same, None)) is not None:
            sheet.remember(relation, match)
        else:
            sheet.unchecked(f"the hypotheses give the condition {display.text(relation)}")
    for written in formulas(claim):
        formula = derivation.value(written)
        if isinstance(claim, Form) and written is claim.formula and not formula.is_Atom:
            formula = sheet.let("B" if claim.name == "dulac" else "V", formula)
        sheet.remember(question.value(written), formula)
    section = sheet.memo
    for step in steps:
        step.write(sheet)
    if question.totals and sheet.memo is not section:
        sheet.unchecked("the last equations above are those of the model at the fixed totals")


def _relations(statements: list[Any]) -> list[Any]:
    """The single relations of which some statements are made."""
    parts = (part for each in statements for part in sympy.preorder_traversal(each))
    return [part for part in parts if isinstance(part, sympy.Rel)]


def _is_same(relation: Any, derived: Any, sheet: Sheet) -> bool:
    """Whether a relation in the script's variables is another one, but for its form."""
    return any(
        each.rel_op == relation.rel_op
        and reduced(sheet.value(each.lhs - each.rhs) - relation.lhs + relation.rhs) == 0
        for each in (derived, derived.reversed)
    )

"""Begin the script of a certificate with the paper's own model, hypotheses and points.

A certificate is handed formulas in which every abbreviation has been written out. Here each of them
is first derived in the script, so that `Sheet.as_derived` can give the certificate the variable.
"""

from dataclasses import replace
from functools import partial

import sympy

from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import Form, Relation, formulas, is_relational, leaves
from predprey.claims.scripts.terms import Terms
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet


def in_papers_terms(question: Question, found: Finding) -> Finding:
    """Return a certificate's proof, with a script that starts from the claim's own terms."""
    return replace(found, work=partial(_write, question, found)) if found.holds else found


def _write(question: Question, found: Finding, sheet: Sheet) -> None:
    terms = Terms.of(sheet, question)
    claim = question.conclusion
    for name in question.points:
        sheet.remember(question.point(name), terms.point(name))
        for x, coordinate in terms.coordinates(name).items():
            sheet.remember(question.point(name)[x], coordinate)
    for leaf in leaves(*question.hypotheses):
        if isinstance(leaf, Relation):
            sheet.remember(question.relation(leaf), terms.relation(leaf))
    if not is_relational(*question.hypotheses):
        sheet.unchecked("what the hypotheses about equilibria say of the parameters")
    for written in formulas(claim):
        formula = terms.formula(written)
        if isinstance(claim, Form) and written is claim.formula and not formula.is_Atom:
            formula = sheet.let("B" if claim.name == "dulac" else "V", formula)
        if isinstance(formula, sympy.Basic):
            sheet.remember(question.value(written), formula)
    found.write(sheet)

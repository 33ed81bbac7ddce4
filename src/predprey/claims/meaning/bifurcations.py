"""A claim about a bifurcation at a formula, or about its direction, as a question.

The bifurcation parameter is not one of those that such a claim ranges over: its value follows from
the others. So it is taken out of the question, with every hypothesis that depends on it.
"""

from dataclasses import dataclass, replace

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.domain import EITHER_SIGN
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import (
    Bifurcates,
    Form,
    Relation,
    Statement,
    formulas,
    is_relational,
)


@dataclass(frozen=True)
class AtBifurcation(Bifurcates):
    """A `Bifurcates` with the hypotheses that are taken at the bifurcation, in `where`.

    It is about `every` equilibrium that fits its point, or else about at least one. If it
    `claims_existence`, it is false where there is none. The parameter is positive, unless it
    `is_real`: then `where` has any bound on its sign.
    """

    where: tuple[Statement, ...] = ()
    every: bool = False
    claims_existence: bool = False
    is_real: bool = False

    @property
    def parameter(self) -> sympy.Symbol:
        """The parameter that passes through the bifurcation."""
        return self.measure.parameter

    def released(self, question: Question) -> Question:
        """This claim's question, with the parameter free again and with all the hypotheses."""
        return replace(
            question.asking(self, *self.where),
            fixed={p: value for p, value in question.fixed.items() if p != self.parameter},
            real=(*question.real, self.parameter) if self.is_real else question.real,
        )


def at_bifurcation(question: Question, claim: Bifurcates, sign: str) -> Question:
    """Restate a question. `sign` is the entry of the bifurcation parameter in the `Domain`."""
    notation, parameter, point = question.notation, claim.measure.parameter, claim.measure.point

    def is_unaffected(hypothesis: Statement) -> bool:
        written_out = sympy.Tuple(*map(notation.meaning, formulas(hypothesis)))
        has_point = bool(quantifiers.subjects(notation, hypothesis))
        return is_relational(hypothesis) and not has_point and not written_out.has(parameter)

    hypotheses = [h for h in question.hypotheses if h != Form("exists", point)]
    where = [h for h in hypotheses if not is_unaffected(h)]
    if sign not in (">", EITHER_SIGN):
        where.append(Relation(parameter, sign, sympy.S.Zero))
    every = is_about_every_equilibrium(question, claim)
    is_at_values = set(question.free) <= {parameter}
    claims_existence = not every and (is_at_values or claim.measure.name == "fold")
    return replace(
        question,
        hypotheses=tuple(filter(is_unaffected, hypotheses)),
        conclusion=AtBifurcation(
            claim.measure, claim.value, tuple(where), every, claims_existence, sign != ">"
        ),
        fixed={parameter: notation.model.values[parameter], **question.fixed},
        signs=tuple(relation for relation in question.signs if relation.lhs != parameter),
        real=tuple(p for p in question.real if p != parameter),
    )


def is_about_every_equilibrium(question: Question, claim: Bifurcates) -> bool:
    """Whether it is a direction, or its formula or a hypothesis uses the point's coordinates."""
    if claim.value is None:
        return True
    equation = Relation(claim.measure.parameter, "==", claim.value)
    users = quantifiers.subjects(question.notation, equation, *question.hypotheses)
    return claim.measure.point in users

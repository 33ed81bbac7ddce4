"""Prove a claim with the help of those that stand before it in its file.

An earlier claim only suggests a step. That step is proved again under the present hypotheses, so no
verdict rests on another one, or on the order in which the claims are judged, and a script holds the
proofs of its lemmas.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.question import Question
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.prove.derivation import Derivation
from predprey.claims.prove.implication import Attempt, Implication, is_evident, prove
from predprey.claims.read.forms import (
    FEASIBLE,
    LOCAL,
    Form,
    Not,
    Relation,
    Statement,
    is_relational,
)
from predprey.errors import InputError
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding, all_of
from predprey.scripts.sheet import Sheet

logger = logging.getLogger(__name__)
Prover = Callable[[Question], Finding]
_MOST_EARLIER = 20  # claims that are read; a lemma seldom stands further back
_MOST_TRIED = 3  # lemmas of each kind, the latest first; each costs a proof

# What follows if every positive solution tends to one point E, and whether E must then be positive.
_FROM_ATTRACTION = {
    "cycle": ("No solution can then tend to a cycle.", False),
    "bounded": ("So every solution ends near that point.", False),
    "persistent": ("So all populations persist.", True),
    "unique": ("So there is no other positive equilibrium.", True),
    "globally_stable": ("", False),
}


def by_lemmas(question: Question, prover: Prover) -> Iterator[Attempt]:
    """The attempts that earlier claims suggest. `prover` is to try every other method."""
    direct, claim = replace(question, earlier=()), question.conclusion
    lemmas = _lemmas(question)
    stronger = [(id, lemma) for id, lemma in lemmas if _consequence(direct, lemma) is not None]
    for id, lemma in stronger[:_MOST_TRIED]:
        yield partial(_as_consequence, direct, id, lemma, prover)
    if is_relational(claim) or (isinstance(claim, Form) and claim.name in LOCAL):
        relations = [(id, lemma) for id, lemma in lemmas if _is_usable_relation(direct, lemma)]
        for id, lemma in relations[:_MOST_TRIED]:
            yield partial(_as_hypothesis, direct, id, lemma, prover)


def _lemmas(question: Question) -> list[tuple[str, Statement]]:
    """The parts of earlier claims whose hypotheses evidently follow, the latest first."""
    found: dict[Statement, str] = {}
    for id, keys in reversed(question.earlier[-_MOST_EARLIER:]):
        try:
            theorem = Theorem.read(question.notation, **keys)
            has_its_values = theorem.fixed.items() <= question.fixed.items()
            hypotheses = (*theorem.given, *theorem.iff)
            if has_its_values and all(_is_given(question, each) for each in hypotheses):
                for part in theorem.parts:
                    found.setdefault(part, id)
        except InputError as error:
            logger.debug("Claim %s cannot serve as a lemma: %s", id, error)
    known = (question.conclusion, *question.hypotheses)
    return [(id, part) for part, id in found.items() if part not in known]


def _is_given(question: Question, hypothesis: Statement) -> bool:
    if hypothesis in question.hypotheses:
        return True
    return is_relational(hypothesis) and is_evident(question, question.relation(hypothesis))


def _is_usable_relation(question: Question, lemma: Statement) -> bool:
    """Whether a lemma is a relation about no points, and no states, but those of the question."""
    if not isinstance(lemma, Relation):
        return False
    points = set(quantifiers.subjects(question.notation, lemma))
    if question.is_for_all_states(lemma) and not question.is_for_all_states(question.conclusion):
        return False
    return points <= set(question.points)


def _as_hypothesis(question: Question, id: str, lemma: Statement, prover: Prover) -> Finding:
    """Prove a relation, and then the claim with that relation as one more hypothesis."""
    question = replace(question, assumed=question.points)
    if not (first := prover(question.asking(lemma))).holds:
        return undecided("")
    if not (last := prover(question.asking(question.conclusion, lemma))).holds:
        return undecided("")
    return _joined(id, [first], [last], f"Claim {id} serves as a lemma. {last.reason}")


def _consequence(question: Question, lemma: Statement) -> str | None:
    """The sentence by which the claim follows from a lemma on the dynamics; None if it does not."""
    claim = question.conclusion
    if claim == Not(Form("cycle")):
        claim = Form("cycle")
    elif claim == Form("cycle"):
        return None
    if not isinstance(claim, Form) or not isinstance(lemma, Form):
        return None
    if lemma.name == "dulac":
        return "So there is no closed orbit." if claim.name == "cycle" else None
    if lemma.name not in ("lyapunov", "globally_stable") or claim.point not in ("", lemma.point):
        return None
    is_positive = all(question.point(lemma.point).values()) and not question.model.signed
    if claim.name == "stable":
        applies = lemma.name == "lyapunov" and is_positive and not question.totals
        return "The function has a strict minimum there, so it is stable." if applies else None
    sentence, needs_positive = _FROM_ATTRACTION.get(claim.name, (None, False))
    return None if needs_positive and not is_positive else sentence


def _as_consequence(question: Question, id: str, lemma: Statement, prover: Prover) -> Finding:
    """Prove that the lemma's points exist, and then the lemma, from which the claim follows."""
    assert isinstance(lemma, Form)
    question = replace(question, assumed=question.points)
    new = [n for n in quantifiers.subjects(question.notation, lemma) if n not in question.points]
    steps = []
    for statement in (*(Form(FEASIBLE, name) for name in new), lemma):
        steps.append(prover(question.asking(statement)))
        if not steps[-1].holds:
            return undecided("")
    sentence = _consequence(question, lemma) or ""
    reason = f"This follows from claim {id}: {steps[-1].reason} {sentence}".strip()
    if question.conclusion != Form("stable", lemma.point):
        return _joined(id, steps, [], reason, sentence)
    minimum = prove(question, partial(_strict_minimum, lemma), sentence)
    return _joined(id, steps, [minimum], reason) if minimum.holds else undecided("")


def _strict_minimum(lemma: Form, question: Question) -> Implication:
    """That the gradient of V is 0 at the point, and that its Hessian is positive definite there.

    As V never increases, the point is then stable, by Lyapunov's theorem.
    """
    assert lemma.formula is not None
    states, point = question.model.states, question.point(lemma.point)
    function = question.value(lemma.formula)

    def slope(*along: sympy.Symbol) -> sympy.Expr:
        if not isinstance(question, Derivation):
            return function.diff(*along).xreplace(point)
        sheet = question.sheet
        variable = sheet.as_derived(question.plain.value(lemma.formula))  # as the lemma named it
        code = f"diff({', '.join(map(sheet.code, (variable, *along)))})"
        value = sheet.value(function).diff(*along).xreplace(sheet.value(point))
        name = f"V_{{{' '.join(map(str, along))}}}"
        return sheet.alias(f"{code}.subs({sheet.code(question.place(point))})", value, name)

    flat = [slope(x) for x in states]
    flat += [slope(x, y) for i, x in enumerate(states) for y in states[:i]]  # a diagonal Hessian
    equations = [sympy.Eq(each, 0, evaluate=False) for each in flat]
    return Implication([*equations, *(slope(x, x) > 0 for x in states)])


def _joined(
    id: str, lemma: list[Finding], rest: list[Finding], reason: str, closing: str = ""
) -> Finding:
    """The finding on the steps that prove a lemma, and on those that then use it."""
    whole = all_of({str(i): step for i, step in enumerate([*lemma, *rest])})
    work = partial(_write, id, lemma, rest, closing)
    return replace(whole, reason=reason, parts={}, work=work)


def _write(id: str, lemma: list[Finding], rest: list[Finding], closing: str, sheet: Sheet) -> None:
    sheet.comment(f"First comes claim {id}, as a lemma.")
    for step in lemma:
        step.write(sheet)
    sheet.comment(f"That proves the lemma. {closing}")
    for step in rest:
        step.write(sheet)

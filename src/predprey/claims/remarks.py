"""What a reader should know beside a verdict, although it does not change that verdict."""

import logging
from collections.abc import Iterator

import sympy

from predprey import display
from predprey.claims.bifurcations.general import THIN
from predprey.claims.judge import counterexample
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.domain import bounds
from predprey.claims.meaning.instance import Instance
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.forms import FEASIBLE, Form, formulas, named_points
from predprey.claims.refute.counting import is_at_rest
from predprey.errors import PredPreyError
from predprey.finding import Finding
from predprey.runtime import clock
from predprey.steady.equilibria import equilibria_in_all_states

logger = logging.getLogger(__name__)
_SEARCHED_SETS = 20  # a remark is worth only a short search
_SECONDS = 5.0  # of processor time, for the equilibria that a remark needs
_FEW_CHANGES = 3  # to list more would only repeat the witness


def remarks(theorem: Theorem, found: Finding, is_explained: bool) -> list[str]:
    """The sentences to print under a judged claim. Usually there are none.

    A false claim gets more of them unless it `is_explained`, by a correction or the user's remark.
    """
    sentences: list[str] = []
    if theorem.notation.model.pulses:
        return sentences
    try:
        if found.verdict == "refuted":
            if not is_explained:
                sentences += _on_where_it_fails(theorem, found)
                sentences += _on_the_claimed_limit(theorem, found)
                if not theorem.notation.model.discrete:
                    sentences += _on_negative_solutions(theorem, found)
            sentences += _on_a_parameter_for_the_total(theorem, found)
        else:
            sentences += _on_existence(theorem)
            sentences += dict.fromkeys(_on_thin_sets(found))
        sentences += _on_wrong_formulas(theorem)
    except PredPreyError as error:
        logger.debug("A remark was given up: %s", error)
    return sentences


def _witness_values(theorem: Theorem, found: Finding) -> dict[sympy.Symbol, sympy.Expr] | None:
    """The value of each parameter at the witness; None if some are missing or irrational."""
    values = {p: found.witness.get(p.name) for p in theorem.notation.model.values}
    return values if all(isinstance(v, sympy.Rational) for v in values.values()) else None


def _on_where_it_fails(theorem: Theorem, found: Finding) -> Iterator[str]:
    """How far the witness against a theorem is from the values that the paper itself uses."""
    if not theorem.signs or not (values := _witness_values(theorem, found)):
        return
    own = theorem.notation.model.values
    changed = [f"`{p} = {display.text(value)}`" for p, value in values.items() if value != own[p]]
    if not changed:
        yield f"It fails at {theorem.values_name}."
    elif len(changed) <= _FEW_CHANGES:
        yield f"It fails at {theorem.values_name} with {', '.join(changed)}."


def _on_the_claimed_limit(theorem: Theorem, found: Finding) -> Iterator[str]:
    """The value at the witness of the bound in a claim such as eventually(x + y <= M)."""
    claim, values = theorem.claim, _witness_values(theorem, found)
    if values is None or not isinstance(claim, Form) or claim.name != "eventually":
        return
    (relation,), here = claim.relations, Instance(theorem.question(), values).here
    for side in (relation.left, relation.right):
        if not side.is_number and (bound := here.value(side)).is_number and bound.is_real:
            yield f"At the witness the claimed limit is {display.text(float(bound))}."


def _on_negative_solutions(theorem: Theorem, found: Finding) -> Iterator[str]:
    """A point that the claim says to exist, and whose equations have only negative solutions.

    This is the usual slip: a paper finds a positive root for one state, and forgets the others.
    """
    if (values := _witness_values(theorem, found)) is None:
        return
    case = Instance(theorem.question(), values)
    for name in sorted(quantifiers.said_to_exist(theorem.claim)):
        if not case.question.is_pattern(name) or case.question.totals or case.matches(name, {}):
            continue
        present = {x.name for x in case.question.unknowns(name).values()}
        with clock.limited(_SECONDS):
            solutions = equilibria_in_all_states(case.model.with_signed(*sorted(present)))
        states = [e.state for e in solutions if {x for x, v in e.state.items() if v} == present]
        # Papers usually solve for the first state, so a solution that keeps it positive is best.
        if nearest := min(states, key=lambda s: [v < 0 for v in s.values()], default=None):
            negative = " and ".join(f"`{x}`" for x, value in nearest.items() if value < 0)
            yield (
                f"At the witness the equations of {name} have the solution "
                f"`{display.text(nearest)}`, but it has a negative {negative}."
            )


def _on_existence(theorem: Theorem) -> Iterator[str]:
    """Values that meet a claim's conditions, but at which a point that it assumes does not exist.

    "E is stable if and only if R0 > 1/2" is true wherever E exists, if that needs R0 > 1. Its
    reader must learn that the threshold is not the one that was stated.
    """
    notation, stated = theorem.notation, (*theorem.given, *theorem.iff)
    only_signs = all(any(b.value == 0 for b in bounds(notation, each)) for each in stated)
    if only_signs or not theorem.signs:
        return
    names = quantifiers.assumed(notation, theorem.claim)
    names -= {*quantifiers.subjects(notation, *stated), *quantifiers.said_to_exist(*stated)}
    for name in notation.points:
        if name not in names or theorem.always_exists(name):
            continue
        if (found := counterexample(theorem, Form(FEASIBLE, name), _SEARCHED_SETS)) is not None:
            values = {p: found.witness.get(p.name, "any value") for p in theorem.signs}
            yield (
                f"The stated condition does not make {name} exist: it is met at "
                f"{display.text(values)}, where there is no {name}. The claim says nothing "
                "about such values."
            )


def _on_thin_sets(found: Finding) -> Iterator[str]:
    """The equations under which a bifurcation that was proved may be degenerate."""
    if THIN in found.details:
        yield f"The bifurcation may be degenerate on the thin set where {found.details[THIN]}."
    for part in found.parts.values():
        yield from _on_thin_sets(part)


def _on_wrong_formulas(theorem: Theorem) -> Iterator[str]:
    """A point that a claim only computes with, and whose formulas are not an equilibrium."""
    notation, statements = theorem.notation, (theorem.claim, *theorem.given, *theorem.iff)
    used = {term.point for term in notation.used(*formulas(*statements)).values()}
    case = Instance(theorem.question(), {})
    for name in notation.points:
        if name not in used - named_points(*statements):
            continue
        if quantifiers.is_starred(notation, name) or quantifiers.used_by(notation, name):
            continue
        if (found := is_at_rest(case, name, {})).verdict == "refuted":
            values = display.text(case.model.parameters)
            yield f"The formulas of {name} are wrong at {values}. {found.reason}"


def _on_a_parameter_for_the_total(theorem: Theorem, found: Finding) -> Iterator[str]:
    """A counterexample that moves a parameter N away from a conserved total of the same value."""
    if theorem.totals is None:
        return
    values = theorem.notation.model.values
    for law, total in zip(theorem.totals.laws, theorem.totals.totals, strict=True):
        for p in theorem.signs:
            if values[p] == total and found.witness.get(p.name, total) != total:
                yield (
                    f"The witness changes {p}, but not the total {law}. If {p} stands for that "
                    f"total, add the hypothesis {p} == {display.text(total)}."
                )

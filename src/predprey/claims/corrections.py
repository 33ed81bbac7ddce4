"""What a refuted claim should have said: the right number, formula or condition.

These are only proposals. Each is a claim of its own, and `judge` keeps one only if it holds.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import sympy

from predprey.claims.abbreviations import abbreviated, as_threshold
from predprey.claims.bifurcations.proposals import proposals_on_bifurcations
from predprey.claims.meaning.question import Question
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.prove import conditions
from predprey.claims.prove.implication import follows
from predprey.claims.prove.linearisation import linearisation
from predprey.claims.read.forms import TRUE, Form, Printed, Relation, Statement, formulas, joined
from predprey.claims.read.notation import ANY_POSITIVE
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.steps import undecided
from predprey.finding import Finding

logger = logging.getLogger(__name__)
_LONGEST = 150  # operations in a formula that is still worth printing
_DIGITS = 4  # the least number of significant digits in a corrected number


def proposals(theorem: Theorem, found: Finding) -> Iterator[Theorem]:
    """The right number, formula or condition, as claims of their own."""
    claim, question = theorem.claim, theorem.question()
    plain = replace(theorem, iff=())
    numbers = tuple(_true_number(*each) for each in _by_part(theorem, found))
    if numbers != theorem.parts:
        yield replace(plain, claim=joined(numbers))
    if isinstance(claim, Relation) and claim.sign == "==" and not theorem.iff:
        yield from (replace(plain, claim=each) for each in _formulas(question, claim))
    yield from proposals_on_bifurcations(theorem)
    if not isinstance(claim, Form) or not claim.point:
        return
    if claim.name == "lyapunov":
        yield replace(plain, claim=Form("globally_stable", claim.point))
        return
    # The exact condition replaces the paper's, but for those that fix a parameter.
    kept = tuple(filter(theorem.fixed_by, theorem.given))
    general = replace(plain, given=kept)
    if claim.name in ("equilibrium", "exists", "unique"):
        yield from _existence(general, claim)
    elif claim.name != "saddle":
        yield from _stability(replace(general, claim=Form("stable", claim.point)), claim.point)


def located(theorem: Theorem, found: Finding) -> Theorem:
    """A claim that holds, with the equilibrium at which each of its bifurcations was found."""
    parts = []
    for part, finding in _by_part(theorem, found):
        measure = part.quantity if isinstance(part, Printed) else None
        if isinstance(part, Printed) and isinstance(measure, Form) and "at" in finding.details:
            place = tuple(finding.details["at"].values())
            measure = replace(measure, point=finding.details.get("point", ""), place=place)
            part = replace(part, quantity=measure)
        parts.append(part)
    return theorem if tuple(parts) == theorem.parts else replace(theorem, claim=joined(parts))


def _by_part(theorem: Theorem, found: Finding) -> Iterator[tuple[Statement, Finding]]:
    """Each part of a claim with its own finding, which is blank where there is none."""
    findings = list(found.parts.values()) if theorem.parts[1:] else [found]
    if theorem.iff or len(findings) != len(theorem.parts):
        findings = [undecided("")] * len(theorem.parts)
    return zip(theorem.parts, findings, strict=True)


def _true_number(part: Statement, found: Finding) -> Statement:
    """A part with the true digits in place of wrong ones; any other part as it is."""
    if not isinstance(part, Printed) or "true" not in found.witness:
        return part
    if isinstance(measure := part.quantity, Form) and measure.partner:
        partner = _with_digits(measure.partner, found.witness["second true"])
        part = replace(part, quantity=replace(measure, partner=partner))
    return _with_digits(part, found.witness["true"])


def _with_digits(printed: Printed, true: float) -> Printed:
    digits = max(_DIGITS, len(Decimal(printed.digits).as_tuple().digits))
    return replace(printed, digits=f"{true:.{digits}g}", about=False)


def _formulas(question: Question, claim: Relation) -> Iterator[Relation]:
    """Equations for the side that the model determines, such as J(E, x, y), with its true value."""
    notation = question.notation
    for side in (claim.left, claim.right):
        if side not in notation.terms or notation.terms[side].kind == "let":
            continue
        value = question.value(side)
        forms = [_tidy(value)] if value != side else []
        for name in question.points:
            if len(known := conditions.closed_forms(question, name)) == 1:
                own = {c: known[0][x] for c, x in question.unknowns(name).items()}
                if value.has(*own):
                    forms.append(reduced(value.xreplace(own)))
        forms = [abbreviated(question, form) for form in forms]
        yield from (Relation(side, "==", f) for f in forms if sympy.count_ops(f) <= _LONGEST)


def _tidy(formula: sympy.Expr) -> sympy.Expr:
    """The shortest of a formula as it is, factored, and factored term by term."""
    forms = [reduced(formula), formula]
    if sympy.count_ops(formula) <= _LONGEST and not formula.has(sympy.log):
        forms.insert(1, sympy.Add(*map(reduced, sympy.Add.make_args(sympy.expand_mul(formula)))))
    return min(forms, key=sympy.count_ops)


def _existence(theorem: Theorem, claim: Form) -> Iterator[Theorem]:
    """The condition for the paper's point to exist; if its formulas are wrong, the right ones."""
    question, name, notation = theorem.question(), claim.point, theorem.notation
    known, is_implicit = conditions.closed_forms(question, name), bool(question.unknowns(name))
    if claim.name != "equilibrium" and (len(known) == 1 or not is_implicit):
        point = known[0] if is_implicit else question.point(name)
        bare = question.asking(TRUE)  # so that the point is not assumed to exist
        powers = sorted(sympy.Tuple(*point.values()).atoms(sympy.Pow), key=str)
        radicands = [power.base for power in powers if power.exp == sympy.S.Half]
        is_real = (_weakened(relation) for relation in _simplest_conditions(bare, radicands))
        given = (radicand >= 0 for radicand in radicands)
        if needs := (*is_real, *_simplest_conditions(bare, question.populated(point), *given)):
            yield replace(theorem, iff=needs)
    if (
        not question.is_pattern(name)
        and len(known) == 1
        and sympy.count_ops(list(known[0].values())) <= _LONGEST
    ):
        pattern = {x.name: ANY_POSITIVE if c != 0 else 0 for x, c in known[0].items()}
        notation = notation.with_point(name, pattern)
        right = {x: abbreviated(question, c) for x, c in known[0].items() if c}
        equal = [Relation(notation.coordinate(name, x), "==", c) for x, c in right.items()]
        yield replace(theorem, notation=notation, claim=joined(equal), redefined=name)


def _weakened(relation: Relation) -> Relation:
    """A strict inequality with equality allowed."""
    return replace(relation, sign=f"{relation.sign}=")


def _stability(theorem: Theorem, name: str) -> Iterator[Theorem]:
    """The shortest condition in the parameters alone; failing that, one with the coordinates."""
    question, found = theorem.question(), []
    points, bare = [question.point(name)], question.asking(TRUE)
    if question.unknowns(name) and len(known := conditions.closed_forms(question, name)) == 1:
        points.append(known[0])
    for point in points if question.free else ():
        linear = linearisation(question.flow_family, point)
        if linear is not None and (tests := linear.tests) is not None:
            found.append(
                _simplest_conditions(bare, tests, *(c > 0 for c in question.populated(point)))
            )

    def cost(needs: tuple[Relation, ...]) -> tuple[bool, int]:
        sides = sympy.Tuple(*formulas(*needs))
        return sides.has(*question.unknowns(name)), sympy.count_ops(sides)

    yield from (replace(theorem, iff=needs) for needs in sorted(filter(None, found), key=cost))


def _simplest_conditions(
    question: Question, tests: list[sympy.Expr], *given: Any
) -> tuple[Relation, ...]:
    """Relations that say that all the tests are positive; none if they would be too long.

    A factor whose sign is known is dropped, and so is a test that the others imply.
    """
    kept = []
    for test in tests:
        product = sympy.S.One
        for factor in sympy.Mul.make_args(reduced(test)):
            base, power = factor.as_base_exp()
            if power.is_Integer and power.is_even:
                continue
            base = base if power.is_Integer else factor
            known = (s for s in (1, -1) if follows(question, s * base > 0, *given).holds)
            product *= next(known, base)
        if sympy.count_ops(product) > _LONGEST:
            return ()
        if product != 1 and product not in kept:
            kept.append(product)
    for test in sorted(kept, key=sympy.count_ops, reverse=True):
        if follows(question, test > 0, *given, *(t > 0 for t in kept if t != test)).holds:
            kept.remove(test)
    if any(test.is_number for test in kept):
        return ()
    return tuple(
        as_threshold(question, test, *given) or _inequality(question, test) for test in kept
    )


def _inequality(question: Question, test: sympy.Expr) -> Relation:
    """test > 0 as a bound on its one parameter, or else as gains > losses."""
    if len(test.free_symbols) == 1 and (slope := test.diff(*test.free_symbols)).is_number:
        (p,) = test.free_symbols
        return Relation(p, ">" if slope > 0 else "<", reduced(p - test / slope))
    terms = sympy.Add.make_args(test)
    gains = sympy.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    gains, losses = abbreviated(question, gains), abbreviated(question, gains - test)
    return Relation(losses, "<", gains) if gains.is_number else Relation(gains, ">", losses)

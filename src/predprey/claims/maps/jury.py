"""Write a claim about the stability of a map's fixed points as inequalities.

A fixed point is stable if every Jury test is positive, and unstable if one is negative. Where one
is zero and none is negative, the linearisation does not decide. So a claim has two versions. The
*strict* one implies it, and serves for a proof. The *weak* one follows from it, and serves for a
refutation. As for a flow, a hypothesis, or a side of an "if and only if", is about the
linearisation, which makes it strict. But a marginal case refutes nothing, so the weak version then
assumes that no test is zero.
"""

from dataclasses import replace

import sympy

from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read.forms import (
    LOCAL,
    Form,
    Group,
    Not,
    Relation,
    Some,
    Statement,
    conjuncts,
    joined,
    leaves,
)
from predprey.claims.read.notation import Notation
from predprey.claims.read.terms import read_formula
from predprey.errors import ComputationError
from predprey.exact.jury import jury_tests

EXPLANATION = (
    "By Jury's theorem, a fixed point of a map is stable if certain tests on its Jacobian are all "
    "positive, and unstable if one is negative."
)
_MOST_STATES = 4  # beyond it, the tests are too long for the algebra


def tests(notation: Notation, point: str) -> list[sympy.Expr]:
    """Return the Jury tests at a point, in a claim's terms: its trace, det and entries of J."""
    states = list(notation.model.equations)
    if len(states) > _MOST_STATES:
        raise ComputationError(
            f"the Jury conditions are written out for {_MOST_STATES} states at most"
        )

    def term(text: str) -> sympy.Expr:
        return read_formula(notation, text, "a Jury condition")

    if len(states) == 2:
        return jury_tests([1, -term(f"trace({point})"), term(f"det({point})")])
    jacobian = sympy.Matrix([[term(f"J({point}, {x}, {y})") for y in states] for x in states])
    entries = {entry: sympy.Dummy() for entry in jacobian}  # charpoly would parse their names
    coefficients = jacobian.xreplace(entries).charpoly().all_coeffs()
    back = {dummy: entry for entry, dummy in entries.items()}
    return [test.xreplace(back) for test in jury_tests(coefficients)]


def written_out(theorem: Theorem, strict: bool) -> Theorem:
    """Return the strict or the weak version of a theorem."""
    notation = theorem.notation

    def linear(statements: tuple[Statement, ...]) -> tuple[Statement, ...]:
        return tuple(conjuncts(*(_rewritten(notation, each, None) for each in statements)))

    claim = _rewritten(notation, theorem.claim, None if theorem.iff else strict)
    given = linear(theorem.given)
    if not strict:
        given += _not_marginal(theorem)
    return replace(theorem, claim=claim, given=given, iff=linear(theorem.iff))


def _not_marginal(theorem: Theorem) -> tuple[Statement, ...]:
    """Return that no test is zero, at each point whose stability serves as a condition."""
    conditions = (*theorem.given, *theorem.iff, theorem.claim) if theorem.iff else theorem.given
    forms = (leaf for leaf in leaves(*conditions) if isinstance(leaf, Form) and leaf.name in LOCAL)
    points = dict.fromkeys(form.point for form in forms)
    return tuple(
        Relation(test, "!=", sympy.S.Zero)
        for point in points
        for test in tests(theorem.notation, point)
    )


def _rewritten(notation: Notation, statement: Statement, strict: bool | None) -> Statement:
    """Return a statement without its local forms. If `strict` is None, all of them are strict."""
    match statement:
        case Group(every, parts):
            return Group(every, tuple(_rewritten(notation, part, strict) for part in parts))
        case Not(part):
            return Not(_rewritten(notation, part, None if strict is None else not strict))
        case Some(part):
            return Some(_rewritten(notation, part, strict))
        case Form(name) if name in LOCAL:
            return _inequalities(notation, statement, strict is not False)
    return statement


def _inequalities(notation: Notation, form: Form, strict: bool) -> Statement:
    found, zero = tests(notation, form.point), sympy.S.Zero
    above, below = (">", "<") if strict else (">=", "<=")
    if form.name == "stable":
        local = joined([Relation(test, above, zero) for test in found])
    elif form.name == "unstable":
        local = joined([Relation(test, below, zero) for test in found], every=False)
    elif len(notation.model.states) == 2:  # one multiplier is between -1 and 1, and one is not
        local = Relation(found[0] * found[1], below, zero)
    else:
        raise ComputationError("a saddle of a map is decided only in the plane")
    if quantifiers.is_starred(notation, form.point):
        return local
    return joined([Form("equilibrium", form.point), local])


def exact_condition(theorem: Theorem) -> Theorem | None:
    """Return `stable(E)` with its Jury conditions in the parameters, as a correction to propose."""
    claim = theorem.claim
    if not isinstance(claim, Form) or claim.name != "stable" or not theorem.signs:
        return None
    if quantifiers.is_starred(theorem.notation, claim.point):
        return None
    question = theorem.question()
    positive = {p: sympy.Dummy(positive=True) for p, sign in theorem.signs.items() if sign == ">"}
    conditions = []
    for test in tests(theorem.notation, claim.point):
        factors = sympy.Mul.make_args(sympy.factor(question.value(test)))
        unknown = sympy.Mul(*(f for f in factors if not f.xreplace(positive).is_positive))
        if unknown != 1:
            conditions.append(Relation(sympy.together(unknown), ">", sympy.S.Zero))
    return replace(theorem, given=theorem.given if theorem.iff else (), iff=tuple(conditions))

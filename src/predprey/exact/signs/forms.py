"""Find a form of one formula in which its sign is plain, given some inequalities."""

import logging
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import sympy

from predprey.errors import TooLargeError
from predprey.exact.algebra.polynomials import (
    Fraction,
    Polynomial,
    Ring,
    coefficients,
    rational,
    times,
)
from predprey.exact.signs.combinations import Means, combination
from predprey.exact.signs.facts import ASSUMPTIONS, Fact, is_plain
from predprey.exact.signs.frames import Form, Frame, Known, Signed, Variable, product
from predprey.exact.signs.functions import Atoms, is_zero
from predprey.exact.signs.proofs import Budget, Identity

logger = logging.getLogger(__name__)

_WIDTH = 3  # changes of variable that are followed up from one frame
DEPTH = 8  # changes of variable and completed squares, one after another
_STEPS_PER_FORM = 60
_SHORT = 3  # operations in a form for which no shorter one is sought
_STEPS_PER_PROGRAMME = 5  # what a linear programme costs
_TERMS_PER_STEP = 200  # a polynomial with this many terms costs one more step of the budget


def plain_form(
    facts: Sequence[Fact], goal: Fact, budget: Budget, depth: int = DEPTH
) -> Identity | None:
    """Return an identity that makes the goal plain. At depth 0, formulas are only factored."""
    if is_plain(goal.value, goal.sign):
        return Identity(goal, goal.value)
    inequalities = tuple(fact for fact in facts if fact.sign != "==")
    atoms = Atoms([goal.value, *(fact.value for fact in inequalities)])
    if not atoms.meanings:
        return None
    question = _question(atoms.meanings, inequalities).about(atoms)
    slacks = question.slacks
    for found in question.forms(goal, budget, depth):
        form = _tidied(found, goal)
        if not is_plain(form, goal.sign):
            continue
        if depth and form.has(*slacks) and sympy.count_ops(form) > _SHORT:
            shorter = [f for f in question.combinations(goal, budget) if is_plain(f, goal.sign)]
            form = min([form, *shorter], key=sympy.count_ops)
        identity = _identity(goal, form, slacks)
        values = {slack: fact.value for slack, fact in identity.slacks.items()}
        # This checks the search, and that sympy sees the identity where there are functions.
        if is_zero(goal.value - identity.form.xreplace(values)):
            return identity
    return None


def has_counterexample(facts: Sequence[Fact], goal: Fact | None) -> bool:
    """Return whether a sample point meets some rational facts and not the goal, if there is one."""
    statements = [*facts, *([goal.opposite()] if goal else [])]
    atoms = Atoms(fact.value for fact in statements)
    if not atoms.meanings or not atoms.is_rational or any(x.is_nonpositive for x in atoms.meanings):
        return False
    known = []
    for fact in statements:
        top, bottom = atoms.fraction(fact.value)
        form = _constant(fact.value)
        known += [Known(bottom, "!=", form), Known(times(top, bottom), fact.sign, form)]
    variables = tuple(map(_variable, atoms.meanings))
    return bool(Frame(atoms.ring.context, variables, tuple(known)).samples)


def _identity(goal: Fact, form: sympy.Expr, slacks: dict[sympy.Symbol, Fact]) -> Identity:
    """Return the step for a form, with a slack for each use of the inequality of the means."""
    used = {slack: fact for slack, fact in slacks.items() if form.has(slack)}
    values = {slack: fact.value for slack, fact in used.items()}
    for means in sympy.ordered(form.atoms(Means)):
        terms = means.xreplace(values).args
        gap, slack = sympy.Add(*terms) - len(terms), sympy.Dummy("s", nonnegative=True)
        used[slack] = Fact(gap, ">=", gap, "by the inequality of the means", terms)
        form = form.xreplace({means: slack})
    return Identity(goal, form, used)


@lru_cache(maxsize=64)
def _question(parts: tuple[sympy.Expr, ...], facts: tuple[Fact, ...]) -> "_Question":
    """Return the frame of some hypotheses, which many goals in the same symbols share."""
    slacks = {sympy.Dummy("s", **{ASSUMPTIONS[fact.sign]: True}): fact for fact in facts}
    return _Question(Atoms([*parts, *(fact.value for fact in facts)]), slacks)


class _Question:
    """The hypotheses of one question as a frame."""

    def __init__(self, atoms: Atoms, slacks: dict[sympy.Symbol, Fact]) -> None:
        self.atoms, self.slacks = atoms, slacks
        # A generator that is negative is replaced by minus a variable.
        self.flips = [-1 if part.is_nonpositive else 1 for part in atoms.meanings]
        variables = [
            _variable(f * part) for f, part in zip(self.flips, atoms.meanings, strict=True)
        ]
        bare = Frame(atoms.ring.context, tuple(variables))
        known = [Known(self._flipped(p), "==", _constant(sympy.S.Zero)) for p in atoms.relations()]
        self.frame = bare.knowing(known)
        # A hypothesis is multiplied by its denominator once the sign of that has become evident.
        waiting = {slack: self._fraction(fact.value) for slack, fact in slacks.items()}
        while ready := self._evident_denominators(waiting):
            for slack, below in ready.items():
                form = product([(_constant(slack), 1), (below.form, 1)], below.sign)
                known.append(Known(waiting.pop(slack)[0] * below.sign, slacks[slack].sign, form))
            self.frame = bare.knowing(known)

    def about(self, atoms: Atoms) -> "_Question":
        """Return the question with other atoms of the same meanings, which know of a goal."""
        question = copy(self)
        question.atoms = atoms
        return question if atoms.meanings == self.atoms.meanings else _Question(atoms, self.slacks)

    def _evident_denominators(
        self, fractions: dict[sympy.Symbol, Fraction]
    ) -> dict[sympy.Symbol, Signed]:
        search = _Search(Budget(0), strict=True)
        signs = {s: search.factors(self.frame, bottom, 0) for s, (_, bottom) in fractions.items()}
        return {slack: signed for slack, signed in signs.items() if signed and signed.sign}

    def _flipped(self, polynomial: Polynomial) -> Polynomial:
        if -1 not in self.flips:
            return polynomial
        pairs = zip(self.flips, self.atoms.ring.context.gens(), strict=True)
        return polynomial.compose(*(flip * variable for flip, variable in pairs))

    def _fraction(self, formula: sympy.Expr) -> tuple[Polynomial, Polynomial]:
        top, bottom = self.atoms.fraction(formula)
        return self._flipped(top), self._flipped(bottom)

    def forms(self, goal: Fact, budget: Budget, depth: int) -> Iterator[sympy.Expr]:
        """Yield forms of the goal, the simplest first."""
        strict = goal.sign != ">="
        whole = self._signed(goal.value, _Search(budget, strict), 0)
        if whole:
            yield whole.form()
        if goal.value.is_Add:
            terms = [self._term(term, budget) for term in goal.value.args]
            if all(term is not None for term in terms):
                yield sympy.Add(*terms)
        if whole or not depth:
            return
        top, bottom = self._fraction(goal.value)
        if goal.sign == "!=" or -1 not in self.frame.signs_seen(times(top, bottom)):
            whole = self._signed(goal.value, _Search(budget.share(_STEPS_PER_FORM), strict), depth)
            if whole:
                yield whole.form()
            else:
                yield from self.combinations(goal, budget)

    def combinations(self, goal: Fact, budget: Budget) -> Iterator[sympy.Expr]:
        """Yield the goal as a sum of products of the hypotheses, if it is one."""
        whole = self._signed(goal.value, _Search(budget, goal.sign != ">=", by_sums=True), 1)
        if whole:
            yield whole.form()

    def _term(self, term: sympy.Expr, budget: Budget) -> sympy.Expr | None:
        signed = self._signed(term, _Search(budget, strict=False), 0)
        return signed.form() if signed and signed.sign > 0 else None

    def _signed(self, formula: sympy.Expr, search: "_Search", depth: int) -> Signed | None:
        top, bottom = self._fraction(formula)
        below = replace(search, strict=True).factors(self.frame, bottom, depth)
        above = below and search.factors(self.frame, top, depth)
        if not (above and below):
            return None
        form = product([(above.form, 1), (below.form, -1)])
        return Signed(above.sign * below.sign, above.strict, form)


@dataclass(frozen=True)
class _Search:
    """A search for the sign of a polynomial. If it is `strict`, the polynomial must not be 0.

    It changes variables and completes squares, or else it looks only for sums of hypotheses.
    """

    budget: Budget
    strict: bool
    by_sums: bool = False

    def factors(self, frame: Frame, polynomial: Polynomial, depth: int) -> Signed | None:
        """Return the sign of a polynomial from those of its factors."""
        whole = frame.evident(polynomial)
        if whole and polynomial.is_constant():
            return whole if whole.strict or not self.strict else None
        number, factors = polynomial.factor()
        sign, strict, powers = 1 if number > 0 else -1, True, []
        for factor, power in sorted(factors, key=lambda pair: len(pair[0])):
            signed = frame.evident(factor)
            if power % 2 == 0 and not self.strict and not (signed and signed.strict):
                signed = Signed(0, False, partial(frame.formula, factor))
            elif not self._suffices(signed) or (signed and not signed.sign and power % 2):
                if self._suffices(whole):
                    return whole  # x^3 + 1 is plain, but its factor x^2 - x + 1 is not
                signed = self._irreducible(frame, factor, depth) or signed
            if signed is None or not self._suffices(signed):
                return None
            sign *= signed.sign if power % 2 else 1
            strict &= signed.strict
            powers.append((signed.form, int(power)))
        return Signed(sign, strict, product(powers, rational(number)))

    def _suffices(self, signed: Signed | None) -> bool:
        return signed is not None and (signed.strict or not self.strict)

    def _irreducible(self, frame: Frame, polynomial: Polynomial, depth: int) -> Signed | None:
        if not depth:
            return None
        if self.by_sums:
            return self._by_sum(frame, polynomial)
        if not self.budget.spend(1 + len(polynomial) / _TERMS_PER_STEP):
            return None
        if len(frame.signs_seen(polynomial)) > 1:
            return None
        try:
            for method in (self._by_slacks, self._by_conjugate, self._by_square):
                if signed := method(frame, polynomial, depth - 1):
                    return signed
        except TooLargeError as error:
            logger.debug("a search for a sign was cut short: %s", error)
        return None

    def _by_sum(self, frame: Frame, polynomial: Polynomial) -> Signed | None:
        seen = frame.signs_seen(polynomial)
        for sign in (1, -1):
            if -sign not in seen and self.budget.spend(_STEPS_PER_PROGRAMME):
                signed = combination(frame, sign * polynomial, self.strict)
                if signed:
                    return Signed(sign, signed.strict, product([(signed.form, 1)], sign))
        return None

    def _by_conjugate(self, frame: Frame, polynomial: Polynomial, depth: int) -> Signed | None:
        """Judge f = a + b w, where w is a square root, by which of a and b w is the larger.

        With n = a^2 - b^2 w^2, f is n/(a - b w), (f^2 + n)/(2a) and (f^2 - n)/(2bw).
        """
        for index, relation in frame.square_roots():
            if polynomial.degrees()[index] < 1:
                continue
            reduced = _without_square(polynomial, relation, index)
            if reduced.degrees()[index] < 1:
                return self.factors(frame, reduced, depth)
            a, b = coefficients(reduced, index)
            with_root = b * frame.context.gen(index)
            norm = _without_square(times(a, a) - times(with_root, with_root), relation, index)
            excess = self.factors(frame, norm, depth)
            if excess and excess.sign:
                conjugate = frame.evident(a - with_root)
                if conjugate and conjugate.strict and conjugate.sign:
                    form = product([(excess.form, 1), (conjugate.form, -1)])
                    return Signed(excess.sign * conjugate.sign, excess.strict, form)
                larger = a if excess.sign > 0 else with_root
                signed = replace(self, strict=True).factors(frame, larger, depth)
                if signed and signed.sign:
                    terms: list[Form] = [
                        partial(_square, frame, reduced),
                        product([(excess.form, 1)], excess.sign),
                    ]
                    return Signed(signed.sign, excess.strict, _over(terms, signed.form, 2))
        return None

    def _by_slacks(self, frame: Frame, polynomial: Polynomial, depth: int) -> Signed | None:
        """Change a variable so that a hypothesis becomes the sign of the new one."""
        options = []
        for is_whole, known, change in frame.changes():
            others = [k.polynomial for k in frame.known if k is not known]
            if any(p.degrees()[change.index] > 0 for p in [polynomial, *others]):
                top, bottom = change.applied(polynomial)
                self.budget.spend(len(top) / _TERMS_PER_STEP)
                mixture = _mixture(top)
                rank = (mixture > 0, not is_whole, top is polynomial, mixture, len(top))
                options.append((rank, known, change, top, bottom))
        options.sort(key=lambda option: option[0])
        for (_, is_partial, *_), known, change, top, bottom in options[:_WIDTH]:
            left = depth // 2 if is_partial else depth  # partial changes can go round in circles
            signed = self.factors(frame.after(change, known), top, left)
            if signed and signed.sign:
                return signed._replace(form=product([(signed.form, 1), (bottom, -1)]))
        return None

    def _by_square(self, frame: Frame, polynomial: Polynomial, depth: int) -> Signed | None:
        """Complete a square: 4a (a v^2 + b v + c) = (2a v + b)^2 + 4ac - b^2."""
        for index, degree in enumerate(polynomial.degrees()):
            if degree != 2:
                continue
            c, b, a = coefficients(polynomial, index)
            remainder = 4 * times(a, c) - times(b, b)
            if -1 in frame.signs_seen(remainder):
                continue
            leading = replace(self, strict=True).factors(frame, a, depth)
            rest = leading and leading.sign and self.factors(frame, remainder, depth)
            if leading and rest and rest.sign > 0:
                root = 2 * a * frame.context.gen(index) + b
                square = partial(_square, frame, root)
                return Signed(
                    leading.sign, rest.strict, _over([square, rest.form], leading.form, 4)
                )
        return None


def _without_square(polynomial: Polynomial, relation: Polynomial, index: int) -> Polynomial:
    """Return a polynomial with u for each w^2, where the relation is a multiple of w^2 - u."""
    rest, _, leading = coefficients(relation, index)
    root, parts = relation.context().gen(index), coefficients(polynomial, index)
    return sum(c * (-rest / leading) ** (k // 2) * root ** (k % 2) for k, c in enumerate(parts))


def _square(frame: Frame, polynomial: Polynomial) -> sympy.Expr:
    return sympy.factor_terms(frame.formula(polynomial)) ** 2


def _over(terms: list[Form], bottom: Form, number: int) -> Form:
    """Return the sum of the terms, each divided by a number and a form."""
    return cache(lambda: sympy.Add(*(term() / bottom() / number for term in terms)))


def _constant(formula: sympy.Expr) -> Form:
    return lambda: formula


def _variable(part: sympy.Expr) -> Variable:
    return Variable(">" if part.is_positive else ">=" if part.is_nonnegative else "", lambda: part)


def _mixture(polynomial: Polynomial) -> float:
    """Return the share of a polynomial's terms that have the rarer sign."""
    positive = sum(c > 0 for c in polynomial.coeffs())
    return min(positive, len(polynomial) - positive) / max(len(polynomial), 1)


def _tidied(form: sympy.Expr, goal: Fact) -> sympy.Expr:
    """Return a form as one factored fraction, if that is as plain and shorter."""
    try:
        ring = Ring.of([form])
        top, bottom = ring.fraction(form)
    except TooLargeError:
        return form
    size = sympy.count_ops(form)
    if len(top) > size * size:
        return form
    factored = ring.factored(top, bottom)
    is_better = sympy.count_ops(factored) <= size or not is_plain(form, goal.sign)
    return factored if is_better and is_plain(factored, goal.sign) else form

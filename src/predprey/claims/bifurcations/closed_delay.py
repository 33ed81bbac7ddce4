"""Prove a formula for a critical delay, for all values of the other parameters.

Let the characteristic function be P + Q exp(-root tau). A root i omega needs F(omega^2) = 0, where
F = |P|^2 - |Q|^2, and then the angle omega tau has the cosine and the sine of -conj(P/Q). The pair
crosses to the right if F'(omega^2) > 0 (Cooke and van den Driessche, 1986). A paper's formula is
such an angle divided by such a frequency, and we check these two.

If no other frequency crosses to the right, an equilibrium that is stable without delay stays so up
to that formula. If none crosses to the left, it is unstable beyond it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import sympy

from predprey.claims.bifurcations.delays import the_delay
from predprey.claims.bifurcations.parametrisation import Solution
from predprey.claims.bifurcations.solving import Solving
from predprey.claims.meaning.bifurcations import AtBifurcation
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import Form, Relation, Statement, formulas
from predprey.exact.certificates.flow import reduced
from predprey.exact.certificates.steps import undecided
from predprey.exact.signs.showing import show_implies
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet
from predprey.steady.delays import script
from predprey.steady.delays.one_delay import OneDelay

Side = Literal["at", "below", "beyond"]
_INVERSES = (sympy.acos, sympy.asin, sympy.atan)
_RIGHT_ANGLES = (1, 2, 3)  # that an angle without an inverse function may have
_REASONS = {
    "at": "At that delay a pair of roots crosses the imaginary axis at non-zero speed.",
    "below": "It is stable without delay, and roots first cross the axis at that formula.",
    "beyond": "Roots cross to the right at that formula, and none ever crosses back.",
}


class Threshold(NamedTuple):
    """A question about one `side` of a `formula` for the delay. Its hypotheses lack the delay.

    If the formula `is_concluded`, and not assumed, then it must also be shown to be defined.
    """

    question: Question
    name: str
    delay: sympy.Symbol
    formula: sympy.Expr
    side: Side
    is_concluded: bool = False


class _Angle(NamedTuple):
    """A reading of a formula as (half_turns pi + sign inverse)/frequency.

    `inverse` is a call such as acos(c), or else 0.
    """

    half_turns: sympy.Rational
    sign: int
    inverse: sympy.Expr
    frequency: sympy.Expr


def threshold_of(question: Question) -> Threshold | None:
    """Read a question as a Hopf point at a formula, or as stability on one side of a formula."""
    claim = question.conclusion
    if isinstance(claim, AtBifurcation):
        question = claim.released(question)
    if (delay := the_delay(question)) is None or question.totals:
        return None
    if isinstance(claim, AtBifurcation):
        is_plain = claim.value is not None and not claim.measure.direction
        if claim.measure.name != "hopf" or claim.parameter != delay or not is_plain:
            return None
        found: Threshold | None = Threshold(question, claim.measure.point, delay, claim.value, "at")
    else:
        found = _on_one_side(question, delay)
    if found is None:
        return None
    others = [h for h in question.hypotheses if not _has(question, h, delay)]
    # The proof drops the hypotheses on the delay, so it could not tell if they were contradictory.
    bounds = {h for h in question.hypotheses if h not in others and not _is_only_sign(h, delay)}
    if len(bounds) > (0 if found.side == "at" or found.is_concluded else 1):
        return None
    return found._replace(question=replace(question, hypotheses=tuple(others)))


def _is_only_sign(hypothesis: Statement, delay: sympy.Symbol) -> bool:
    """Whether a hypothesis says only that the delay is positive, or that it is not negative."""
    if not isinstance(hypothesis, Relation):
        return False
    sides = (hypothesis.left, hypothesis.sign[0], hypothesis.right)
    return sides in ((delay, ">", 0), (0, "<", delay))


def _has(question: Question, statement: Statement, delay: sympy.Symbol) -> bool:
    return any(question.value(formula).has(delay) for formula in formulas(statement))


def _on_one_side(question: Question, delay: sympy.Symbol) -> Threshold | None:
    """Read "if tau < formula, then stable", its like for `unstable`, or the converse of either."""
    claim, hypotheses = question.conclusion, question.hypotheses
    pairs = [(claim, h, False) for h in hypotheses] + [(h, claim, True) for h in hypotheses]
    for form, relation, is_converse in pairs:
        if not isinstance(form, Form) or form.name not in ("stable", "unstable"):
            continue
        if not isinstance(relation, Relation) or relation.sign not in ("<", ">"):
            continue
        for formula, is_below in ((relation.right, "<"), (relation.left, ">")):
            is_bound = {relation.left, relation.right} == {delay, formula} and formula != delay
            fits = (relation.sign == is_below) == (form.name == "stable")
            if is_bound and fits and not question.value(formula).is_Rational:
                # "Stable only below the formula" says that it is not stable beyond it.
                side: Side = "below" if (form.name == "stable") != is_converse else "beyond"
                return Threshold(question, form.point, delay, formula, side, is_converse)
    return None


def proof(threshold: Threshold) -> Finding:
    """Prove the question of a threshold, or say at which step that stopped."""
    solution = Solving(Sheet(), threshold.question, threshold.name).solution()
    reason = "The formula was not recognised as an angle divided by a frequency."
    for reading in range(len(_Argument(Sheet(), threshold, solution).angles)):
        argument = _Argument(Sheet(), threshold, solution)
        steps = argument.steps(argument.angles[reading])
        failed = (note for goal, note in steps if not argument.implies(goal))
        if (note := next(failed, None)) is None and not argument.is_vacuous():
            work = partial(_write, threshold, solution, reading)
            return Finding("holds", "proof", _REASONS[threshold.side], work=work)
        reason = f"It was not shown that {note}." if note else "No values meet the hypotheses."
    return undecided(reason)


def true_formulas(threshold: Threshold) -> Iterator[sympy.Expr]:
    """Yield candidates for the first critical delay, if F is at most a quadratic."""
    solving = Solving(sheet := Sheet(), threshold.question, threshold.name)
    point = solving.solved(solving.solution()).point
    function = script.characteristic_at(solving.terms.equations, _system(threshold), point)
    match sheet.value(script.frequency_polynomial(sheet, function)):
        case [_, c]:
            square = -c
        case [_, b, c]:
            square = (-b + sympy.sqrt(reduced(b**2 - 4 * c))) / 2
        case _:
            return
    omega = sympy.Dummy()
    cosine, _, size = sheet.value(script.phase(sheet, function, omega))
    frequency = sympy.powdenest(sympy.sqrt(square), force=True)
    angle = sympy.acos(reduced(cosine / size).xreplace({omega: frequency}))
    yield from (angle / frequency, (2 * sympy.pi - angle) / frequency)


def _system(threshold: Threshold) -> OneDelay:
    question, delay = threshold.question, threshold.delay
    free = tuple(p for p in question.free if p != delay)
    return OneDelay(question.model.set({delay.name: 1}), delay, free)


def _write(threshold: Threshold, solution: Solution, reading: int, sheet: Sheet) -> None:
    argument = _Argument(sheet, threshold, solution)
    argument.solving.show_solution(solution)
    for goal, note in argument.steps(argument.angles[reading]):
        show_implies(sheet, argument.given, goal, note)
    sheet.comment(f"{_REASONS[threshold.side]} (Cooke and van den Driessche, 1986)")


@dataclass
class _Argument:
    """The argument for one threshold, on a sheet."""

    sheet: Sheet
    threshold: Threshold
    solution: Solution

    def __post_init__(self) -> None:
        threshold = self.threshold
        self.solving = Solving(self.sheet, threshold.question, threshold.name)
        self.solved = self.solving.solved(self.solution)
        written = self.solving.rational(self.solving.terms.formula(threshold.formula))
        self.formula = self.solving.substituted(written, self.solved.values)
        value = self.sheet.value(self.formula)
        defined = _where_defined(value)
        self.given = [*self.solved.given, *(() if threshold.is_concluded else defined)]
        self.to_be_defined = defined if threshold.is_concluded else []
        self.system = _system(threshold)
        is_plain = not self.system.is_in_coefficients and self.system.unit == 1
        self.angles = list(_angles(value)) if is_plain else []

    def implies(self, goal: Any) -> bool:
        """Whether what is given implies a statement in the script's variables."""
        return self.solving.implies(self.given, goal).holds

    def is_vacuous(self) -> bool:
        """Whether no values were found that meet the hypotheses."""
        return self.solving.implies(self.given, sympy.false).verdict != "refuted"

    def steps(self, angle: _Angle) -> Iterator[tuple[Any, str]]:
        """Yield each statement that is to be shown, with its meaning."""
        sheet, side, terms = self.sheet, self.threshold.side, self.solving.terms
        yield from ((condition, "the formula has a value") for condition in self.to_be_defined)
        if not self.solving.coordinates:
            rates = terms.rates_at(self.threshold.name)
            for i, rate in enumerate(sheet.value(rates)):
                entry = self.solving.rational(sheet.alias(f"{sheet.code(rates)}[{i}]", rate))
                entry = self.solving.substituted(entry, self.solved.values)
                yield sympy.Eq(entry, 0, evaluate=False), "the point is an equilibrium"
        function = script.characteristic_at(terms.equations, self.system, self.solved.point)
        coefficients = script.frequency_polynomial(sheet, function)
        omega = sheet.let("omega", angle.frequency, "the frequency in the claim's formula")
        whole = angle.half_turns * sympy.pi + angle.sign * angle.inverse
        code = f"cancel({sheet.code(self.formula * omega - whole)}) == 0"
        sheet.check(code, f"the formula is the angle {sheet.code(whole)} divided by omega")
        polynomial = sympy.Poly([1, *coefficients[1:]], sympy.Dummy())
        yield sympy.Eq(polynomial.as_expr(omega**2), 0, evaluate=False), "omega is such a frequency"
        yield sympy.Gt(omega, 0, evaluate=False), "omega is positive"
        yield from self._angle(function, omega, angle)
        slope = polynomial.diff().as_expr(omega**2)
        if side == "at":
            yield sympy.Ne(slope, 0, evaluate=False), "the roots cross at non-zero speed"
            return
        yield sympy.Gt(slope, 0, evaluate=False), "the roots cross to the right"
        if side == "below":
            for condition in script.stable_without_delay(sheet, function):
                yield condition, "it is stable without delay, by Routh and Hurwitz"
        yield from self._other_frequencies(polynomial)

    def _angle(
        self, function: script.Characteristic, omega: sympy.Symbol, angle: _Angle
    ) -> Iterator[tuple[Any, str]]:
        """The steps that show the angle to be the first with the right cosine and sine."""
        cosine, sine, size = script.phase(self.sheet, function, omega)
        yield sympy.Gt(size, 0, evaluate=False), "the delayed term does not vanish there"
        note = "the angle is the right one"
        if angle.inverse == 0:
            whole = angle.half_turns * sympy.pi
            yield sympy.Eq(cosine, size * sympy.cos(whole), evaluate=False), note
            yield sympy.Eq(sine, size * sympy.sin(whole), evaluate=False), note
            return
        # These are the cosine and the sine that the inverse function itself must have.
        cosine, sine = (
            (-1) ** angle.half_turns * cosine,
            (-1) ** angle.half_turns * angle.sign * sine,
        )
        (argument,), kind = angle.inverse.args, type(angle.inverse)
        sides = {sympy.acos: (cosine, size), sympy.asin: (sine, size), sympy.atan: (sine, cosine)}
        yield sympy.Eq(sides[kind][0], argument * sides[kind][1], evaluate=False), note
        note = "the angle lies between 0 and 2 pi, in the right quadrant"
        if kind is not sympy.acos:
            yield sympy.Gt(cosine, 0, evaluate=False), note
        if kind is sympy.acos or angle.half_turns != 1:
            yield sympy.Gt(sine, 0, evaluate=False), note

    def _other_frequencies(self, polynomial: sympy.Poly) -> Iterator[tuple[Any, str]]:
        """The step that rules out other crossings, if the degree of the polynomial does not."""
        note = "there is no other positive frequency"
        if polynomial.degree() > 2:
            square = self.sheet.fresh("u")
            rises = polynomial.diff().as_expr(square) > 0
            yield sympy.Or(sympy.Ne(polynomial.as_expr(square), 0), rises), note
        elif polynomial.degree() == 2 and self.threshold.side == "beyond":
            yield sympy.Le(polynomial.TC(), 0, evaluate=False), note
        elif polynomial.degree() == 2:
            self.sheet.comment("At its other zero a quadratic falls, so those roots go left.")


def _where_defined(formula: sympy.Expr) -> list[Any]:
    """That a formula takes no root of a negative number, and does not divide by 0."""
    powers = sympy.ordered(power for power in formula.atoms(sympy.Pow) if power.base.free_symbols)
    found = []
    for power in powers:
        if not power.exp.is_Integer:
            found.append(power.base > 0 if power.exp.is_negative else power.base >= 0)
        elif power.exp.is_negative:
            found.append(sympy.Ne(power.base, 0))
    return found


def _angles(formula: sympy.Expr) -> Iterator[_Angle]:
    """Yield each way to read a formula as an angle below 2 pi, divided by a frequency."""
    calls = formula.atoms(*_INVERSES)
    turn, inverse = sympy.Dummy(), sympy.Dummy()
    linear = formula.xreplace({sympy.pi: turn} | dict.fromkeys(calls, inverse))
    per_turn, per_inverse = linear.diff(turn), linear.diff(inverse)
    is_linear = not sympy.Tuple(per_turn, per_inverse).has(turn, inverse)
    if len(calls) > 1 or not is_linear or linear.xreplace({turn: 0, inverse: 0}) != 0:
        return
    for count in _RIGHT_ANGLES if not calls and per_turn != 0 else ():
        half_turns = sympy.Rational(count, 2)
        yield _Angle(half_turns, 1, sympy.S.Zero, half_turns / per_turn)
    for sign in (1, -1) if calls else ():
        half_turns = reduced(sign * per_turn / per_inverse)
        if (half_turns, sign) in ((0, 1), (1, 1), (1, -1), (2, -1)):
            yield _Angle(half_turns, sign, next(iter(calls)), sign / per_inverse)

"""Claims in which only one delay varies, decided from the critical delays and their directions.

They are claims about stability on a range of delays, and about a Hopf point in the delay.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cached_property
from typing import Any

import sympy

from predprey import display
from predprey.claims.bifurcations import directions
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.bifurcations import AtBifurcation
from predprey.claims.meaning.instance import ABSENT, INCOMPLETE, Instance
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import (
    Form,
    Group,
    Not,
    Relation,
    Statement,
    formulas,
    leaves,
)
from predprey.claims.scripts.terms import Terms
from predprey.errors import ComputationError
from predprey.exact.at_values.equilibria import System
from predprey.exact.at_values.places import Place, shown_by
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding import clauses, evaluation
from predprey.exact.deciding.inequalities import implies
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.signs.showing import show_implies
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet
from predprey.steady.delays.crossing import Crossing
from predprey.steady.delays.one_delay import OneDelay
from predprey.steady.delays.script import Crossings, show_crossings, show_switches
from predprey.steady.delays.switches import Switches

_DIGITS = (4, 6, 8)  # to which the critical delays are bracketed, in turn
_EQUAL = 1e-9  # the relative difference below which a formula gives a critical delay
_DIFFERENT = 1e-6  # and above which it does not
_MOST_NAMED = 6  # changes of stability that a reason lists


def the_delay(question: Question) -> sympy.Symbol | None:
    """The one parameter in the lags that is not fixed, if there is just one."""
    lags = sympy.Tuple(*(lag for _, _, lag in question.family.delayed_terms)).free_symbols
    return min(lags) if len(lags) == 1 else None


@dataclass(frozen=True)
class DelayedPoint:
    """A named point of a question in which only the `delay` varies."""

    question: Question
    name: str
    delay: sympy.Symbol

    @staticmethod
    def of(question: Question, name: str) -> "DelayedPoint | None":
        """None unless the delay alone varies, and it moves no equilibrium."""
        delay = the_delay(question)
        if delay is None or question.free != (delay,) or question.totals:
            return None
        found = DelayedPoint(question, name, delay)
        is_moving = any(c.has(delay) for c in question.point(name).values())
        is_plain = not is_moving and not quantifiers.used_by(question.notation, name)
        return found if is_plain and not found.system.is_in_coefficients else None

    @cached_property
    def system(self) -> OneDelay:
        """The model, linearised in exact terms."""
        return OneDelay(self.question.model.set({self.delay.name: 1}), self.delay)

    @cached_property
    def instance(self) -> Instance:
        """The question without delay."""
        return Instance(self.question, {self.delay: sympy.S.Zero})

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        """The equilibria that fit the point, with their eigenvalues without delay."""
        if not self.instance.is_complete((self.name,)):
            raise ComputationError(INCOMPLETE.rstrip(".").lower())
        return self.instance.matches(self.name, {})

    def switches(self, e: Equilibrium) -> Switches:
        """The changes of stability of one of them."""
        return Switches.of(self.system, e)

    def places(self, terms: Terms) -> list[Place]:
        """Write the equilibria that fit the point, and show that there are no others."""
        sheet, system = terms.sheet, System(terms.equations, self.system.model)
        if not self.question.unknowns(self.name):
            point = terms.point(self.name)
            place = Place(sheet, (point,), None, sheet.value(point))
            system.show_at_rest(place)
            return [place]
        if self.equilibria != self.instance.with_same_species(self.name, {}):
            raise ComputationError("other equilibria have the same species")
        system.show_all(self.equilibria, self.question.absent_states(self.name), self.name)
        return [system.equilibrium(e) for e in self.equilibria]


# Stability on a range of delays


def on_ranges(question: Question) -> DelayedPoint | None:
    """The point of a question that has only relations in the delay, and that point's stability."""
    parts = list(leaves(*question.hypotheses, question.conclusion))
    forms = [part for part in parts if not isinstance(part, Relation)]
    is_local = all(isinstance(f, Form) and f.name in ("stable", "unstable") for f in forms)
    if not forms or not is_local or len(question.points) != 1:
        return None
    used = sympy.Tuple(*map(question.value, formulas(*parts))).free_symbols
    return DelayedPoint.of(question, question.points[0]) if used <= set(question.free) else None


def stability_on_ranges(point: DelayedPoint) -> Finding:
    """Prove the question of such a point. A refuted finding is a lead, with a delay to try."""
    question, all_switches = point.question, list(map(point.switches, point.equilibria))
    if not all_switches:
        return undecided("")
    for digits in _DIGITS:
        ranges = [_Ranges(point.delay, switches, digits) for switches in all_switches]
        sure = (each.implication(question, question.relation, True) for each in ranges)
        if all(implies(*pair, **question.domain()).holds for pair in sure):
            reason = " ".join(dict.fromkeys(each.described(point.name) for each in ranges))
            return shown_by(Finding("holds", "certified", reason), _show_ranges, point, ranges)
    for each in ranges:
        if (delay := each.counterexample(question)) is not None:
            return Finding("refuted", None, "", {point.delay.name: delay})
    return undecided("The claim's range of delays ends at a critical delay, or very near one.")


def _show_ranges(sheet: Sheet, point: DelayedPoint, ranges: list["_Ranges"]) -> None:
    terms = Terms.of(sheet, point.question)
    for place, each in zip(point.places(terms), ranges, strict=True):
        crossings = show_crossings(terms.equations, point.system, place)
        changes = show_switches(sheet, crossings, each.switches)
        for i, (low, high) in enumerate(each.brackets):
            note = f"stability is {'lost' if each.switches.changes[i].direction > 0 else 'gained'}"
            sheet.check(f"{float(low)!r} < {changes}[{i}] < {float(high)!r}", note)
        given, conclusion = each.implication(point.question, terms.relation, True)
        if conclusion != sympy.true:
            _show_inclusion(sheet, point.delay, given, conclusion)


def _show_inclusion(sheet: Sheet, delay: sympy.Symbol, given: list[Any], conclusion: Any) -> None:
    """Show an implication in the delay: as one of sets, if all its relations are plain bounds."""
    note, assumed = "so the claim is true at each of its delays", sympy.And(*given)
    values = [sheet.value(assumed), sheet.value(conclusion)]
    relations = sympy.Tuple(*values).atoms(sympy.Rel)
    are_bounds = all(
        delay in r.args and any(side.is_Rational for side in r.args) for r in relations
    )
    if given and are_bounds and values[0].as_set().is_subset(values[1].as_set()):
        sets = [f"({sheet.code(each)}).as_set()" for each in (assumed, conclusion)]
        sheet.check(f"{sets[0]}.is_subset({sets[1]})", note)
    else:
        show_implies(sheet, given, conclusion, note)


@dataclass(frozen=True)
class _Ranges:
    """The stable and the unstable ranges of delays, with their ends known to so many `digits`."""

    delay: sympy.Symbol
    switches: Switches
    digits: int

    @cached_property
    def brackets(self) -> list[tuple[sympy.Rational, sympy.Rational]]:
        """Two decimals between which each change of stability lies."""
        return [bracket(change.delay, self.digits) for change in self.switches.changes]

    def _where(self, is_stable: bool, surely: bool) -> Any:
        """The delays at which it is `surely` stable, or else possibly; or likewise unstable."""
        ends = [None, *self.brackets, None]
        first = 0 if is_stable == (self.switches.growing == 0) else 1
        pieces = []
        for start, stop in list(zip(ends, ends[1:], strict=False))[first::2]:
            after = start is None or self.delay >= start[1 if surely else 0]
            before = stop is None or self.delay <= stop[0 if surely else 1]
            pieces.append(sympy.And(after, before))
        return sympy.Or(*pieces)

    def _condition(self, statement: Statement, relation: Callable[..., Any], surely: bool) -> Any:
        if isinstance(statement, Group):
            join = sympy.And if statement.every else sympy.Or
            return join(*(self._condition(part, relation, surely) for part in statement.parts))
        if isinstance(statement, Not):
            return sympy.Not(self._condition(statement.part, relation, not surely))
        if isinstance(statement, Form):
            return self._where(statement.name == "stable", surely)
        return relation(statement)

    def implication(
        self, question: Question, relation: Callable[..., Any], is_enough: bool
    ) -> tuple[list[Any], Any]:
        """Premises and a conclusion in the delay: enough for the question, or else necessary."""
        given = [self._condition(h, relation, not is_enough) for h in question.hypotheses]
        return given, self._condition(question.conclusion, relation, is_enough)

    def counterexample(self, question: Question) -> sympy.Rational | None:
        """A delay with few digits at which the question is sure to fail."""
        given, conclusion = self.implication(question, question.relation, False)
        if (found := implies(given, conclusion, **question.domain())).verdict != "refuted":
            return None
        delays = [0.0, *(change.delay for change in self.switches.changes)]
        trials = [
            (a + b) / 2 for a, b in zip(delays, [*delays[1:], 2 * delays[-1] + 2], strict=True)
        ]
        trials.append(float(found.witness.get(self.delay.name, 1)))
        fails = clauses.read(sympy.And(*given, sympy.Not(conclusion)))
        rounded = (sympy.Rational(f"{t:.{n}g}") for n in range(1, 2 * self.digits) for t in trials)
        return next((t for t in rounded if evaluation.is_true(fails, {self.delay: t})), None)

    def described(self, name: str) -> str:
        """Say where the point is stable."""
        start = f"{name} is {'unstable' if self.switches.growing else 'stable'} without delay"
        delays = [f"{change.delay:.6g}" for change in self.switches.changes]
        if not delays:
            return f"{start}, and no crossing of the imaginary axis changes that."
        if len(delays) > _MOST_NAMED:
            delays[_MOST_NAMED - 1 : -1] = ["..."]
        listed = ", ".join(delays)
        return f"{start}, and its stability changes only at {self.delay} = {listed}."


def bracket(delay: float, digits: int) -> tuple[sympy.Rational, sympy.Rational]:
    """Return the nearest decimals with so many digits that are safely below and above a delay."""
    low = Context(digits, ROUND_FLOOR).create_decimal_from_float(delay * (1 - _EQUAL))
    high = Context(digits, ROUND_CEILING).create_decimal_from_float(delay * (1 + _EQUAL))
    return sympy.Rational(str(low)), sympy.Rational(str(high))


# A Hopf point in the delay


def hopf_at_values(point: DelayedPoint, claim: AtBifurcation) -> Finding:
    """The verdict on a Hopf point at a formula, or on the direction of each stability switch."""
    if claim.where:
        return undecided("With a delay, no hypothesis is tested at the bifurcation.")
    found = [each for e in point.equilibria for each in _hopf_findings(point, claim, e)]
    if not found:
        return ABSENT
    order = ["refuted", "undecided", "holds"][:: 1 if claim.every else -1]
    crossing, e, first = min(found, key=lambda each: order.index(each[2].verdict))
    is_one_enough = first.verdict == order[0]
    cases = [
        (c, other, each.holds) for c, other, each in found if each is first or not is_one_enough
    ]
    if first.verdict == "refuted" and crossing is not None and claim.value is None:
        first = replace(first, witness={point.delay.name: crossing.delay})
    return shown_by(first, _show_hopf, point, claim, cases)


def _claimed_delay(point: DelayedPoint, claim: AtBifurcation, e: Equilibrium) -> float:
    value = point.question.value(claim.value)
    if value.has(point.delay):
        raise ComputationError("the formula for the delay depends on the delay")
    return point.instance.number(value, {point.name: e})


def _hopf_findings(
    point: DelayedPoint, claim: AtBifurcation, e: Equilibrium
) -> list[tuple[Crossing | None, Equilibrium, Finding]]:
    """The finding at each crossing that a claim is about. It is None where there is no crossing."""
    switches, delay = point.switches(e), point.delay
    crossings = list(switches.changes if claim.value is None else ())
    if claim.value is not None:
        if not (value := _claimed_delay(point, claim, e)) > 0:
            return []
        nearest = switches.nearest(value)
        error = abs(nearest.delay / value - 1) if nearest else 1
        if nearest is None or error > _DIFFERENT:
            true = f"the nearest is {nearest.delay:.6g}" if nearest else "there is none"
            reason = f"The formula gives {delay} = {value:.6g}, which is no critical delay: {true}."
            return [(None, e, Finding("refuted", "numerical", reason, {delay.name: value}))]
        if error > _EQUAL:
            return [(nearest, e, undecided("The formula is near a critical delay, but is not it."))]
        crossings = [nearest]
    found: list[tuple[Crossing | None, Equilibrium, Finding]] = []
    for crossing in crossings:
        roots = f"The roots +-{display.text(crossing.omega)}i"
        reason = f"{roots} cross the imaginary axis at {delay} = {crossing.delay:.6g}."
        verdict = Finding("holds", "numerical", "")
        if claim.measure.direction:
            hopf = directions.hopf_point(point.system.model, delay.name, crossing.delay, e.state)
            verdict = directions.judged(claim.measure.direction, hopf)
        found.append((crossing, e, replace(verdict, reason=f"{reason} {verdict.reason}".strip())))
    return found


def _show_hopf(
    sheet: Sheet,
    point: DelayedPoint,
    claim: AtBifurcation,
    cases: list[tuple[Crossing | None, Equilibrium, bool]],
) -> None:
    """Write each case: a crossing or None, its equilibrium, and whether the claim holds there."""
    terms = Terms.of(sheet, point.question)
    flow, direction = terms.equations, claim.measure.direction
    stars = point.question.unknowns(point.name)
    delays: dict[Crossing | None, str]
    for place, e in zip(point.places(terms), point.equilibria, strict=True):
        own = [(crossing, holds) for crossing, other, holds in cases if other is e]
        if not own:
            continue
        numbers = directions.floats_at(place) if direction or stars else ""
        switches, crossings = point.switches(e), show_crossings(flow, point.system, place)
        if claim.value is None:
            changes = show_switches(sheet, crossings, switches)
            delays = {c: f"{changes}[{i}]" for i, c in enumerate(switches.changes)}
        else:
            value = f"sympify({sheet.code(terms.formula(claim.value))})"
            value += f".subs({sheet.code(stars)}).subs({numbers})" if stars else ""
            claimed = sheet.code(sheet.define("claimed", f"float({value})"))
            delays = {crossing: claimed for crossing, _ in own}
        for crossing, holds in own:
            omega = _show_whether_critical(sheet, crossings, delays[crossing], crossing is not None)
            if direction and crossing is not None:
                at = f"({numbers} | {{{sheet.code(point.delay)}: {delays[crossing]}}})"
                true = direction if holds else directions.OPPOSITE[direction]
                directions.show(flow, at, f"{omega} / {float(point.system.unit)!r}", true)


def _show_whether_critical(
    sheet: Sheet, crossings: Crossings, delay: str, is_critical: bool
) -> str:
    """Show whether a delay is among the critical ones. Return the code for its frequency."""
    turns = f"({delay} - first) * omega / (2 * np.pi)"
    code = f"[omega for first, omega, side in {crossings.critical}"
    code += f" if side and abs({turns} - round({turns})) < {_DIFFERENT / 10:g} * {delay} * omega]"
    fitting = sheet.code(sheet.define("fitting", code, note="the frequencies that cross there"))
    note = "one pair of roots crosses the axis there" if is_critical else "there is no Hopf point"
    sheet.check(f"len({fitting}) == {1 if is_critical else 0}", note)
    return f"{fitting}[0]"

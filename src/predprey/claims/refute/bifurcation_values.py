"""A printed bifurcation value, as in hopf(K, E) ~ 2.2, beside those that the diagram has.

A model may have several bifurcations of one kind, at several equilibria. The claim holds if one of
them, at the point that it names, has the printed digits. If none has, the author most likely meant
a near miss, or else the nearest one at which stability changes.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import sympy

from predprey import display
from predprey.claims.bifurcations import directions
from predprey.claims.bifurcations import printed as scripts
from predprey.claims.meaning import quantifiers
from predprey.claims.meaning.instance import Instance
from predprey.claims.meaning.question import Question
from predprey.claims.read.forms import ABOUT, MEASURES, Form, Printed
from predprey.claims.refute import dynamics
from predprey.claims.refute.measures import compared
from predprey.continuation.bifurcations import bifurcations
from predprey.continuation.diagram import Bifurcation
from predprey.errors import ComputationError, InputError
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.steps import undecided
from predprey.exact.equilibrium import Equilibrium
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet

logger = logging.getLogger(__name__)

_WIDTHS = (4, 100)  # a bifurcation is sought within these factors of the printed value, in turn
_BESIDE = 1e-4  # relative distance at which the equilibria are compared across a bifurcation
_SAME_PLACE = 1e-6  # relative difference at which a formula is still a computed coordinate
_SAME_BRANCH = 1e-2  # how far, relatively, a coordinate may move within _BESIDE of a bifurcation


def judged(question: Question, printed: Printed, measure: Form) -> Finding:
    """The verdict at the question's values. Its details give the equilibrium and its name."""
    search = _Search(question, printed, measure.name, measure.formula, measure.point)
    return search.finding()


@dataclass(frozen=True)
class _Search:
    """The bifurcations of one `kind` in one parameter, at the named `point` or else at any."""

    question: Question
    printed: Printed
    kind: str
    parameter: sympy.Symbol
    point: str

    @property
    def claimed(self) -> sympy.Rational:
        """The printed value, exactly."""
        return sympy.Rational(self.printed.digits)

    @property
    def unit(self) -> sympy.Rational:
        """That of the last printed digit."""
        return sympy.Integer(10) ** int(Decimal(self.printed.digits).as_tuple().exponent)

    def finding(self) -> Finding:
        """Search a narrow range, then a wide one, and compare with the likeliest point."""
        for width in _WIDTHS:
            low, high = self._range(width)
            everywhere = self._found_in(low, high)
            candidates = [b for b in everywhere if not self.point or self._concerns(b)]
            if (meant := next(self._likely_meant(candidates), None)) is not None:
                break
        meant = meant or next(iter(candidates), None)
        found = self._compared(meant, candidates[0]) if meant else self._none_found(low, high)
        if meant is not None and found.holds:
            return self._with_script(meant, found)
        true = self._numbers(meant) if meant else ()
        found = shown_by(found, _show_refutation, self.question, self.printed, *true)
        if found.verdict == "refuted" and found.evidence == "numerical":
            # A point that the search missed would show as a change among the equilibria.
            reach = min([self.unit, *(abs(c.value - self.claimed) / 2 for c in candidates)])
            reach = min(sympy.Rational(f"{float(reach):.3g}"), abs(self.claimed) / 2 or self.unit)
            if self._changes(self.claimed, reach):
                return undecided(
                    f"The equilibria change near {self.printed.digits}, but no "
                    f"{MEASURES[self.kind].words} was found there."
                )
        other = next(filter(self._agrees, everywhere), None)
        if other is not None and found.verdict == "refuted":
            note = f"The printed value fits another equilibrium, with {display.text(other.state)}."
            return replace(found, reason=f"{found.reason} {note}")
        return found

    def _range(self, width: int) -> tuple[Any, Any]:
        """The range within a factor of the printed value. A delay is never negative."""
        ends = [self.claimed / width, self.claimed * width]
        low, high = sorted(ends) if self.claimed else (-self.unit, self.unit)
        is_delay = any(lag.has(self.parameter) for _, _, lag in self.question.model.delayed_terms)
        return max(low, 0) if is_delay else low, high

    def _found_in(self, low: Any, high: Any) -> list[Bifurcation]:
        """Those in a range, the nearest to the printed value first."""
        diagram = bifurcations(self.question.model, self.parameter.name, low, high, cycles=False)
        return sorted(diagram.of_kind(self.kind), key=lambda b: abs(b.value - self.claimed))

    def _agrees(self, bifurcation: Bifurcation) -> bool:
        """Whether a bifurcation has the printed digits."""
        return compared(self.printed, bifurcation.value, bifurcation.evidence).holds

    def _likely_meant(self, candidates: list[Bifurcation]) -> Iterator[Bifurcation]:
        """Those with the printed digits, then near misses, then those that change stability."""
        agreeing = list(filter(self._agrees, candidates))
        near = [b for b in candidates if abs(b.value - self.claimed) <= ABOUT * abs(b.value)]
        for group in (agreeing, near):
            yield from sorted(group, key=lambda b: b.switch is False)
        yield from filter(self._changes_stability, candidates)

    def _compared(self, meant: Bifurcation, nearest: Bifurcation) -> Finding:
        """The verdict against the point that was `meant`, which may not be the `nearest`."""
        found, what = compared(self.printed, meant.value, meant.evidence), MEASURES[self.kind].words
        if found.evidence == "numerical" and not self._changes(*_with_reach(meant)):
            return undecided(f"The equilibria do not confirm the {what} at {meant.value:.6g}.")
        if meant.subtype == "pitchfork" and found.holds:
            return undecided(
                f"Two branches do cross at {meant.value:.6g}, but as a pitchfork: the quadratic "
                "term that a transcritical point needs is 0 there."
            )
        name = self.point or self._name_of(meant)
        reason = f"{found.reason} That {what} is at {name or 'the equilibrium'}"
        reason += f", with {display.text(meant.state)}."
        if meant.switch is False:
            reason += " It changes no stability, as that equilibrium is unstable on both sides."
        elif meant is not nearest and not found.holds:
            reason += (
                f" A nearer one, at {nearest.value:.6g} with {display.text(nearest.state)}, "
                "changes no stability."
            )
        details = {"at": meant.state, "point": name} if name else {"at": meant.state}
        return replace(found, reason=reason, details=details)

    def _numbers(self, meant: Bifurcation) -> tuple[dict[str, float], float | None, float | None]:
        """What a script needs of a bifurcation: its coordinates and value, omega and l1."""
        return {**meant.state, self.parameter.name: meant.value}, meant.omega, meant.l1

    def _with_script(self, meant: Bifurcation, found: Finding) -> Finding:
        """The verdict on a bifurcation with the printed digits, once its direction is checked."""
        numbers, claimed = self._numbers(meant), self.printed.quantity.direction
        if claimed and self.kind == "hopf":
            turn = directions.judged(claimed, meant)
        elif claimed:
            sign = scripts.Located(Sheet(), self.question, self.printed, numbers[0]).direction()
            turn = directions.of_crossing(claimed, sign, meant.evidence)
        if claimed:
            witness = {} if turn.holds else {self.parameter.name: meant.value}
            reason = f"{found.reason} {turn.reason}"
            found = replace(turn, reason=reason, details=found.details, witness=witness)
        return shown_by(found, scripts.show_found, self.question, self.printed, *numbers)

    def _none_found(self, low: Any, high: Any) -> Finding:
        """The refutation where a range has no such bifurcation at all."""
        what = (
            f"{MEASURES[self.kind].words} of {self.point}"
            if self.point
            else MEASURES[self.kind].words
        )
        span = f"from {self.parameter} = {display.text(low)} to {display.text(high)}"
        reason = f"No {what} was found {span}."
        return Finding("refuted", "numerical", reason, {"printed": self.printed.digits})

    # Which equilibrium a bifurcation belongs to

    def _concerns(self, bifurcation: Bifurcation) -> bool:
        """Whether a bifurcation belongs to the point that the claim names."""
        return self._is_at(self.point, bifurcation) or self._arrives_at(bifurcation)

    def _name_of(self, bifurcation: Bifurcation) -> str:
        """The first of the paper's points that fits; empty if none does."""
        for name in self.question.notation.points:
            with suppress(InputError):  # a fault in a point that this claim does not use
                is_plain = not quantifiers.used_by(self.question.notation, name)
                if is_plain and self._is_at(name, bifurcation):
                    return name
        return ""

    def _is_at(self, name: str, bifurcation: Bifurcation) -> bool:
        values = {self.parameter.name: bifurcation.value}
        return is_at(self.question, name, bifurcation.state, values)

    def _arrives_at(self, bifurcation: Bifurcation) -> bool:
        """Whether a "*" point appears or vanishes there, as one of its coordinates reaches 0."""
        if self.kind != "transcritical" or not self.question.unknowns(self.point):
            return False

        def is_close(e: Equilibrium) -> bool:
            present = ((x, value) for x, value in bifurcation.state.items() if value)
            return all(abs(e.state[x] - value) <= _SAME_BRANCH * abs(value) for x, value in present)

        before, after = self._either_side(*_with_reach(bifurcation))
        return sum(map(is_close, before)) != sum(map(is_close, after))

    # What changes across a value

    def _either_side(self, value: Any, reach: Any) -> Iterator[list[Equilibrium]]:
        """The equilibria below a value and above it; only those of the point, if one is named."""
        for side in (-1, 1):
            beside = Instance(self.question, {self.parameter: value + side * reach})
            if not self.point:
                yield list(beside.equilibria)
            else:
                exists = any(True for _ in beside.bindings((self.point,), {}))
                yield beside.matches(self.point, {}) if exists else []

    def _changes(self, value: Any, reach: Any) -> bool:
        """Whether the equilibria, or their numbers of growing modes, differ across a value."""
        before, after = (
            Counter((tuple(e.absent), dynamics.growing(e)) for e in side)
            for side in self._either_side(value, reach)
        )
        return before != after

    def _changes_stability(self, bifurcation: Bifurcation) -> bool:
        """Whether the stable equilibria are not the same on its two sides."""
        if bifurcation.switch is not None:
            return bifurcation.switch
        before, after = (
            Counter(tuple(e.absent) for e in side if e.stability == "stable")
            for side in self._either_side(*_with_reach(bifurcation))
        )
        return before != after


def _with_reach(bifurcation: Bifurcation) -> tuple[sympy.Rational, sympy.Rational]:
    """The value of a bifurcation as a short fraction, and a small step from it."""
    value = sympy.Rational(f"{bifurcation.value:.10g}")
    return value, sympy.Rational(str(_BESIDE)) * (abs(value) or 1)


def is_at(
    question: Question, name: str, state: Mapping[str, float], parameters: Mapping[str, float]
) -> bool:
    """Whether a point's formulas give a state at these parameters, and each "*" is positive."""
    unknowns = question.unknowns(name)
    if any(state[x.name] <= 0 for x in unknowns.values()):
        return False
    values = {**question.fixed, **{c: state[x.name] for c, x in unknowns.items()}}
    moved = [
        {sympy.Symbol(p): v * step for p, v in parameters.items()} for step in (1, 1 + _BESIDE)
    ]
    for x, formula in question.notation.point(name).items():
        there, beside = (complex(sympy.N(formula.subs(values | each))) for each in moved)
        # A formula that passes through 0 there has no size of its own, but it has a slope.
        allowed = _SAME_PLACE * abs(there) + _SAME_BRANCH * abs(beside - there)
        if not abs(there - state[x.name]) <= allowed:
            return False
    return True


# Scripts


def is_ruled_out(question: Question, printed: Printed) -> bool:
    """Whether a script can show that no such bifurcation has the printed digits."""
    try:
        scripts.show_absent(Sheet(), question, printed)
    except ComputationError as error:
        logger.debug("The printed value is not ruled out: %s", error)
        return False
    return True


def show_miss(sheet: Sheet, writer: Callable[..., None], *arguments: Any) -> None:
    """Show the true bifurcation by its writer, and take on trust that there is no other."""
    writer(sheet, *arguments)
    sheet.unchecked("No other such point has the printed digits.")


def _show_refutation(sheet: Sheet, question: Question, printed: Printed, *found: Any) -> None:
    """Rule out the printed digits. Failing that, show the point that was `found` with others."""
    if not found or is_ruled_out(question, printed):
        scripts.show_absent(sheet, question, printed)
    else:
        show_miss(sheet, scripts.show_found, question, printed, *found)

"""Evaluate formulas in a script at a point that is known exactly, or within a box of intervals."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy

from predprey.errors import ComputationError
from predprey.finding import Finding
from predprey.scripts.intervals import use_intervals
from predprey.scripts.printing import number_text
from predprey.scripts.sheet import Sheet

_OPERATORS = {-1: "<", 0: "==", 1: ">"}


@dataclass(frozen=True)
class Place:
    """A point as it stands in a script.

    Each of `exact` is a dict, or a variable for one, that is substituted in its turn. `box` gives
    an interval for each symbol that is then left. `values` holds the coordinates for the writer's
    own use: exactly, or as the middle of each interval.
    """

    sheet: Sheet
    exact: tuple[Any, ...] = ()
    box: Any = None
    values: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The script's name for a point that has one."""
        is_named = self.exact and not isinstance(self.exact[0], Mapping)
        return self.sheet.code(self.exact[0] if is_named else self.box)

    def value(self, formula: Any) -> Any:
        """Return the value here of a formula or a matrix in the script's variables."""
        value = self.sheet.value(formula).xreplace(self.values)
        if value.has(sympy.nan, sympy.zoo):
            raise ComputationError("a formula has only a limit there, and no value")
        return value

    def is_enclosed(self, formula: Any) -> bool:
        """Return whether the script knows the value of a formula here only as an interval."""
        return self.box is not None and bool(self._substituted(formula)[1].free_symbols)

    def code(self, formula: Any) -> str:
        """Return the code for the value here of a formula or a matrix."""
        if not self.is_enclosed(formula):
            return self._substituted(formula)[0]
        if formula in self.values and self._substituted(formula)[1] == formula:
            return self._entry(self.box, formula)
        return self.interval(formula)

    def interval(self, formula: Any) -> str:
        """Return the code for an interval around the value here of a formula or a matrix."""
        code, value = self._substituted(formula)
        use_intervals(self.sheet, value)
        box = self.sheet.code(self.box) if value.free_symbols else "{}"
        return f"enclose({code}, {box})"

    def _entry(self, point: Any, symbol: sympy.Symbol) -> str:
        """Return the code for one coordinate of a dict, or of a variable for one."""
        if isinstance(point, Mapping):
            return self.sheet.code(point[symbol])
        return f"{self.sheet.code(point)}[{self.sheet.code(symbol)}]"

    def _substituted(self, formula: Any) -> tuple[str, Any]:
        """Return the code that puts the exact coordinates into a formula, and what it computes."""
        sheet = self.sheet
        code, value = "", sheet.value(formula)
        for point in self.exact:
            coordinates = sheet.value(point)
            if formula in coordinates and value == formula:
                code = self._entry(point, formula)
            elif value.free_symbols & coordinates.keys():
                code = code or (
                    sheet.code(formula) if formula.is_symbol else f"({sheet.code(formula)})"
                )
                code += f".subs({sheet.code(point)})"
            else:
                continue
            value = value.xreplace(coordinates)
        return code or sheet.code(formula), value

    def comparison(self, left: sympy.Expr, right: sympy.Expr, sign: int, written: str = "") -> str:
        """Return the condition that left - right has this sign here.

        `written` is a weaker relation, such as "<=", to be used in its place if that is possible.
        """
        operator = written or _OPERATORS[sign]
        self.value(left - right)  # which raises an error if it is undefined
        if self.is_enclosed(left - right):
            if not sign:
                raise ComputationError("intervals cannot show that two numbers are equal")
            if right.is_Integer:
                return f"{self.code(left)} {operator} {right}"
            if right.is_Rational:
                bound = f'iv.mpf("{number_text(right)}")'
                return f"{self.code(left)} {operator} {bound}"
            return f"{self.code(left - right)} {operator} 0"
        if self.is_enclosed(left):  # what is enclosed cancels
            left, right = left - right, sympy.S.Zero
        if sign or (self.value(left).is_Rational and self.value(right).is_Rational):
            return f"{self.code(left)} {operator} {self.code(right)}"
        gap = self.code(left) if right == 0 else f"{self.code(left)} - ({self.code(right)})"
        return f"{simplifier([self.value(left - right)])}({gap}) == 0"

    def show_sign(self, formula: sympy.Expr, sign: int, note: str = "") -> None:
        """Assert the sign of a formula here."""
        self.sheet.check(self.comparison(formula, sympy.S.Zero, sign), note)


def simplifier(zeros: Iterable[sympy.Expr]) -> str:
    """Return the name of a function of sympy's that reduces these numbers to 0."""
    left = [zero for zero in zeros if sympy.cancel(zero) != 0]
    if any(sympy.simplify(zero) != 0 for zero in left):
        raise ComputationError("sympy does not simplify a number to 0")
    return "simplify" if left else "cancel"


def shown_by(finding: Finding, writer: Callable[..., Any], *arguments: Any) -> Finding:
    """Return a finding whose work is `writer(sheet, *arguments)`.

    A writer raises ComputationError where it has no way to show a step. The finding's reason is
    then marked in the script as not checked.
    """
    if finding.verdict == "undecided":
        return finding
    return replace(finding, work=partial(_write, finding.reason, writer, arguments))


def _write(reason: str, writer: Callable[..., Any], arguments: Any, sheet: Sheet) -> None:
    try:
        writer(sheet, *arguments)
    except ComputationError as error:
        sheet.unchecked(f"{reason} (This script cannot, because {error}.)")

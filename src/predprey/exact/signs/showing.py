"""Write the lines of a script that show an inequality or an identity."""

from collections.abc import Iterable
from typing import Any

import sympy

from predprey import display
from predprey.scripts.sheet import Sheet


def show_implies(
    sheet: Sheet,
    given: Iterable[Any],
    conclusion: Any,
    note: str = "",
    *,
    nonnegative: Iterable[sympy.Symbol] = (),
    real: Iterable[sympy.Symbol] = (),
) -> None:
    """Write lines that show a true implication, and offer its plain form to the box.

    The statements are sympy relations, or And, Or and Not of them, in the sheet's symbols and
    variables. Each symbol has the sign that the sheet gives it, but for those that this step lets
    be `nonnegative` or `real`. `note` says what the step means. If no plain form is found, the step
    is marked as left to a solver.
    """
    if isinstance(conclusion, sympy.Rel) and conclusion.rel_op in ("<", ">") and not nonnegative:
        gap = conclusion.gts - conclusion.lts
        value = sheet.value(gap)
        signs = {s: sympy.Dummy(**{sheet.assumption(s): True}) for s in value.free_symbols}
        if not real and sympy.factor(value.xreplace(signs)).is_positive:
            sheet.check(f"factor({sheet.code(gap)}).is_positive", note)
            return
    sheet.unchecked(f"{note}: {display.text(conclusion)}")


def show_equal(
    sheet: Sheet, left: Any, right: Any, given: Iterable[Any] = (), note: str = ""
) -> None:
    """Write lines that show two formulas to be equal wherever the `given` relations are true."""
    if sympy.cancel(sheet.value(left - right)) == 0:
        sheet.check(f"cancel({sheet.code(left)} - ({sheet.code(right)})) == 0", note)
    else:
        sheet.unchecked(f"{note}: {display.text(left)} = {display.text(right)}")

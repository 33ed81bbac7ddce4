"""Interval arithmetic in a script, by mpmath."""

from typing import Any

import sympy

from predprey.errors import ComputationError
from predprey.scripts.sheet import Sheet

_ENCLOSE = '''
def enclose(formula, box):
    """Evaluate a formula or a matrix on a box, in interval arithmetic."""
    iv.dps = 200
    if sympify(formula).is_Matrix:
        return iv.matrix([[enclose(entry, box) for entry in row] for row in formula.tolist()])
    names = {name: getattr(iv, name) for name in "mpf exp log sqrt sin cos pi e".split()}
    return lambdify(list(box), formula, [names, "mpmath"], dummify=True)(*box.values())
'''
_ON_INTERVALS = (sympy.exp, sympy.log, sympy.sin, sympy.cos)


def can_enclose(formula: Any) -> bool:
    """Return whether mpmath has intervals for each function in a formula."""
    calls = formula.atoms(sympy.Function, sympy.Min, sympy.Max)
    return all(isinstance(call, _ON_INTERVALS) for call in calls)


def use_intervals(sheet: Sheet, formula: Any) -> None:
    """Put the function `enclose` into a script. ComputationError if it cannot take this formula."""
    if not can_enclose(formula):
        raise ComputationError("mpmath has no intervals for one of the functions")
    sheet.function(_ENCLOSE)

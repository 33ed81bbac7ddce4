"""The statement of an optimal control problem: a model's [control] table."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import sympy

from predprey.errors import InputError, suggest
from predprey.model.expression import normalise
from predprey.model.frozen import FrozenMapping
from predprey.model.numbers import exact

_REQUIRED = ("bounds", "horizon", "goal")
_KEYS = (*_REQUIRED, "running", "terminal")


@dataclass(frozen=True)
class ControlProblem:
    """Choose the parameters in `bounds` over time to optimise terminal + integral of running."""

    bounds: Mapping[str, tuple[sympy.Rational, sympy.Rational]]
    horizon: sympy.Rational
    goal: Literal["maximise", "minimise"]
    running: sympy.Expr
    terminal: sympy.Expr

    @classmethod
    def from_table(
        cls, table: Any, parameters: Collection[str], read: Callable[..., sympy.Expr]
    ) -> "ControlProblem":
        """Check and read a [control] table; `read` turns a formula into sympy."""
        if not isinstance(table, Mapping):
            raise InputError(f"control must be a table with the keys {', '.join(_KEYS)}")
        for key in table:
            if key not in _KEYS:
                raise InputError(f'control has an unknown key "{key}". {suggest(key, _KEYS)}')
        for key in _REQUIRED:
            if key not in table:
                raise InputError(f'control needs a value for "{key}"')
        if "running" not in table and "terminal" not in table:
            raise InputError('control needs an objective: "running", "terminal" or both')
        horizon = exact(table["horizon"], "control horizon")
        if horizon <= 0:
            raise InputError(f"control horizon must be positive, not {horizon}")
        goal = str(table["goal"]).strip().lower().replace("ize", "ise")
        if goal not in ("maximise", "minimise"):
            raise InputError(f'control goal must be "maximise" or "minimise", not "{goal}"')
        return cls(
            _bounds(table["bounds"], parameters),
            horizon,
            "maximise" if goal == "maximise" else "minimise",
            read(table.get("running", 0), where="running objective"),
            read(table.get("terminal", 0), where="terminal objective"),
        )


def _bounds(table: Any, parameters: Collection[str]) -> FrozenMapping[str, Any]:
    if not isinstance(table, Mapping) or not table:
        raise InputError("control bounds must name at least one control, as in { E = [0, 0.5] }")
    bounds = {}
    for key, pair in table.items():
        name = normalise(str(key))
        if name not in parameters:
            raise InputError(f'control "{name}" is not a parameter. {suggest(name, parameters)}')
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"bounds of {name} must be two numbers, as in [0, 0.5]")
        low, high = (exact(value, f"bound of {name}") for value in pair)
        if low > high:
            raise InputError(f"bounds of {name} are an empty range: the lower one comes first")
        bounds[name] = (low, high)
    return FrozenMapping(bounds)

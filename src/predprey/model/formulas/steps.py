"""Read the notation of a map, such as x(n+1) = r*x(n)*(1 - x(n)).

The index is dropped from both sides, which leaves the next value of each state as a formula in the
present ones.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from predprey.errors import InputError
from predprey.model.formulas.expression import normalise

# x(n+1), x[n+1], x_{n+1} or x_(n+1), with any of the usual indices.
_NEXT = re.compile(r"(?P<state>.+?) ?(?:_?[({]|\[) ?(?P<index>[nkijt]) ?\+ ?1 ?[)}\]]")


def without_index(
    equations: Mapping[str, Any], parameters: Collection[str]
) -> dict[str, Any] | None:
    """Return the equations of a map in plain names, or None if they are not written as a map."""
    lefts = {key: _NEXT.fullmatch(normalise(str(key)).strip()) for key in equations}
    found = [left for left in lefts.values() if left]
    if not found:
        return None
    if others := [key for key, left in lefts.items() if not left]:
        raise InputError(
            f'"{others[0]}" in equations is no step of a map, as "{found[0][0]}" is: write all '
            "equations in one way. For a jump in a continuous model, use [pulses]"
        )
    states = [left["state"] for left in found]
    if repeated := [x for x in states if states.count(x) > 1]:
        raise InputError(f'"{repeated[0]}" appears twice in equations')
    return {
        left["state"]: _plain(formula, left["state"], states, left["index"], parameters)
        for left, formula in zip(found, equations.values(), strict=True)
    }


def _plain(
    formula: Any, target: str, states: list[str], index: str, parameters: Collection[str]
) -> Any:
    """Return a right-hand side with x(n), x[n], x_{n} and x_n written as x."""
    if not isinstance(formula, str):
        return formula
    names = "|".join(map(re.escape, sorted(states, key=len, reverse=True)))
    text = normalise(formula)
    shifted = re.search(rf"(?:{names})(?:_?[({{]|\[) ?{index} ?[-+] ?\d+ ?[)}}\]]", text)
    if shifted:
        raise InputError(
            f'equation for {target} has "{shifted[0]}", but a map may use only the present step. '
            f'For an earlier one add a state, as in "z({index}+1)" = "{states[0]}". For the next '
            "one write out its formula"
        )
    text = re.sub(rf"(?<!\w)({names})(?:\( ?{index} ?\)|\[ ?{index} ?\])", r"(\1)", text)

    def without_subscript(word: re.Match[str]) -> str:
        return word[0] if word[0] in parameters else f"{word[1]} "

    return re.sub(
        rf"(\w*?(?:{names}))_(?:\{{ ?{index} ?\}}|{index}(?![A-Za-z0-9_]))", without_subscript, text
    )

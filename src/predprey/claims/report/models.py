"""A model with a paper's abbreviations and points, as a results file stores it."""

import tomllib
from collections.abc import Mapping
from typing import Any

from predprey import display
from predprey.claims.read.notation import Notation
from predprey.exact.equilibrium import Equilibrium

_MODEL_KEYS = ("name", "equations", "parameters", "initial", "history", "signed")


def stored(notation: Notation) -> dict[str, Any]:
    """The tables of the model's file, and the `let` and `points` of a claims file.

    Every number and formula is text, so that it stays exact.
    """
    tables = tomllib.loads(notation.model.to_toml(), parse_float=str)
    functions = {
        f"{name}({', '.join(arguments)})": formula
        for name, (arguments, formula) in notation.functions.items()
    }
    content = {key: tables[key] for key in _MODEL_KEYS if key in tables}
    content["let"] = notation.abbreviations | functions
    content["points"] = {name: _coordinates(notation, p) for name, p in notation.points.items()}
    return {key: _as_text(value) for key, value in content.items()}


def _coordinates(notation: Notation, point: Any) -> Any:
    """A point as a table of its coordinates, in whichever way it was given."""
    states = list(notation.model.equations)
    if isinstance(point, Equilibrium):
        return point.known.exact if point.known and point.known.exact else point.state
    if isinstance(point, list | tuple) and len(point) == len(states):
        return dict(zip(states, point, strict=True))
    return point


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_text(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(entry) for entry in value]
    return str(value) if isinstance(value, float) else display.text(value)

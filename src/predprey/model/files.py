"""Read a model from a file."""

import tomllib
from decimal import Decimal
from os import PathLike
from pathlib import Path

from predprey.errors import InputError, suggest
from predprey.model.model import Model

_KEYS = ("name", "description", "equations", "parameters", "initial", "control")


def load(path: str | PathLike[str]) -> Model:
    """Read a model file."""
    path = Path(path)
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"), parse_float=Decimal)
        for key in table:
            if key not in _KEYS:
                raise InputError(f'unknown key or table "{key}". {suggest(key, _KEYS)}')
        return Model(**{"equations": {}, **table})
    except (InputError, OSError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path.name}: {error}") from None

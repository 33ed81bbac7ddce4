"""Read a claims file. A fault in one claim is kept for that claim, and stops no other."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from predprey import paths
from predprey.errors import InputError, suggest
from predprey.model.files import toml
from predprey.model.files.load import find, load
from predprey.model.files.text import read_with_encoding, unfenced
from predprey.model.formulas import limits
from predprey.model.model import Model

MOST_CLAIMS = 500  # far more than a paper makes; it keeps a runaway file from taking hours
_KEYS = ("format", "model", "title", "citation", "let", "points", "claims")
_CLAIM_KEYS = ("id", "where", "claim", "if", "iff", "at", "free", "remark")


@dataclass(frozen=True)
class Entry:
    """One [[claims]] table, with an id that no other has."""

    id: str
    table: Mapping[str, Any]

    def words(self, key: str) -> str:
        """The text under a key, on one line."""
        return _words(self.table.get(key, ""))

    def arguments(self) -> dict[str, Any]:
        """The keywords of `Ledger.claim`."""
        for key in self.table:
            if key not in _CLAIM_KEYS:
                above = " That must stand above the first [table]." if key in _KEYS else ""
                hint = suggest(key, _CLAIM_KEYS)
                raise InputError(f'unknown key "{_words(key)}". {hint}{above}')
        if "claim" not in self.table:
            raise InputError('there is no line such as claim = "stable(E)"')
        keys = {"claim": "claim", "if": "given", "iff": "iff", "at": "at", "free": "free"}
        return {name: self.table[key] for key, name in keys.items() if key in self.table}


@dataclass(frozen=True)
class ClaimsFile:
    """What a claims file holds; `notes` are what its reader, or its model's, had to warn of."""

    name: str
    citation: str
    model: Model
    let: Any
    points: Any
    entries: tuple[Entry, ...]
    notes: tuple[str, ...]
    title: str = ""


def read(path: str | PathLike[str]) -> ClaimsFile:
    """Read a claims file, or a shipped one by name, and its model."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"a claims file is given by its path, not by a {type(path).__name__}")
    path, doubt = Path(path), ""
    try:
        path = find(path, paths.CLAIMS, "claims file")
        text, doubt = read_with_encoding(path)
        with limits.bounded("the file"):
            table, _ = toml.tables(unfenced(text))
        entries, notes = _entries(table)
        model = _model(table, path.parent)
    except InputError as error:
        hint = f". {path.name} {doubt}" if doubt else ""
        raise InputError(f"{path.name or path}: {error}{hint}") from None
    if doubt:
        notes.append(f"The file {doubt}.")
    citation, tables = _words(table.get("citation", "")), (table.get("let"), table.get("points"))
    title = _words(table.get("title", "")) or _title_in(citation)
    return ClaimsFile(path.stem, citation, model, *tables, entries, (*model.notes, *notes), title)


def _title_in(citation: str) -> str:
    """The paper's title, if its citation has that in quotation marks; else the whole citation."""
    quoted = re.search(r'["“](.+?)[,.]?["”]', citation)
    return quoted[1] if quoted else citation


def _entries(table: dict[str, Any]) -> tuple[tuple[Entry, ...], list[str]]:
    """The claims of a file, and a note on each id that had to be made unique."""
    if "equations" in table:
        raise InputError(
            'equations go in a model file, which a claims file names: model = "m.toml"'
        )
    for key in table:
        if key not in _KEYS:
            raise InputError(f'unknown key or table "{_words(key)}". {suggest(key, _KEYS)}')
    claims = table.get("claims")
    claims = [claims] if isinstance(claims, dict) else claims
    if not claims or not isinstance(claims, list) or not all(isinstance(c, dict) for c in claims):
        raise InputError('begin each claim with [[claims]], and give it a line claim = "..."')
    if len(claims) > MOST_CLAIMS:
        raise InputError(f"there are more than the limit of {MOST_CLAIMS} claims")
    entries, notes = dict[str, Entry](), []
    for number, claim in enumerate(claims, 1):
        id = given = _words(claim.get("id", "")) or str(number)
        while id in entries:
            id += "'"
        if id != given:
            notes.append(f'The id "{given}" appears again, and is there shown as "{id}".')
        entries[id] = Entry(id, claim)
    return tuple(entries.values()), notes


def _model(table: dict[str, Any], folder: Path) -> Model:
    """The model that a claims file names: a file beside it, or else a shipped model."""
    if not isinstance(name := table.get("model"), str) or "\0" in name:
        raise InputError('name the model\'s file above the first [table]: model = "model.toml"')
    beside = folder / name.replace("\\", "/")
    shipped = paths.MODELS / f"{name}.toml"
    is_shipped = name.isidentifier() and shipped.is_file() and not beside.is_file()
    return load(shipped if is_shipped else beside)


def _words(value: Any) -> str:
    """A value as one line of text, without the control characters that a terminal would obey."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())

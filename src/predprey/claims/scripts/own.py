"""A script that the caller wrote, for a claim whose formulas the caller derived."""

import ast
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from predprey import paths
from predprey.errors import InputError
from predprey.finding import Finding
from predprey.scripts.sheet import Sheet


def with_own_script(finding: Finding, file: str | PathLike[str], paper: str) -> Finding:
    """Return a finding whose script is that of a file, or of a shipped file of this paper."""
    shipped = paths.ROOT / "data" / "scripts" / paper / file
    path = shipped if shipped.is_file() and not Path(file).is_file() else Path(file)
    try:
        source = path.read_text(encoding="utf-8-sig")
        tree = ast.parse(source, path.name)
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"the script {file} cannot be read as Python: {error}") from None
    if not any(isinstance(node, ast.Assert) for node in ast.walk(tree)):
        raise InputError(f"the script {file} has no assert statement, so it could not fail")
    return replace(finding, work=partial(_write, source))


def _write(source: str, sheet: Sheet) -> None:
    sheet.verbatim(source)

"""A script that the caller wrote, for a claim whose formulas the caller derived."""

import ast
import textwrap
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
    except (OSError, ValueError) as error:
        raise InputError(f"the script {file} cannot be read as Python: {error}") from None
    return with_script(finding, source, f"the script {file}")


def with_script(finding: Finding, source: str, name: str = "the script") -> Finding:
    """Return a finding whose script is this Python code. `name` is for error messages."""
    try:
        source = textwrap.dedent(source)
        tree = ast.parse(source)
    except (TypeError, ValueError, SyntaxError) as error:
        raise InputError(f"{name} cannot be read as Python: {error}") from None
    if not any(isinstance(node, ast.Assert) for node in ast.walk(tree)):
        raise InputError(f"{name} has no assert statement, so it could not fail")
    return replace(finding, work=partial(_write, source))


def _write(source: str, sheet: Sheet) -> None:
    sheet.verbatim(source)

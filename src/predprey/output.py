"""Write files so that a failure never damages what was there before."""

import os
import uuid
from pathlib import Path

from predprey.errors import InputError


def write(path: Path, content: str | bytes) -> None:
    """Replace a file in one step. A file that already has this content is left untouched."""
    data = content.encode() if isinstance(content, str) else content
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        if path.is_file() and path.read_bytes() == data:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None

"""From a path to text, however the file was saved."""

import codecs
import re
import stat
from pathlib import Path

from predprey.errors import InputError
from predprey.model import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark is the start of this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")


def read_text(path: Path) -> str:
    """The text of a file, with \\n between lines."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError("this is a directory: name a model file in it")
        if not stat.S_ISREG(mode):
            raise InputError("this is a device or a pipe, which may never end: save it to a file")
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.FILE_BYTES} bytes")
    # DOS editors end a file with Ctrl-Z.
    text = re.sub("\r\r?\n|\r", "\n", _decode(data).strip("\ufeff\x1a"))
    if found := _BINARY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"this is a binary file, or has the control character {found[0]!r}: "
            f"save the model as plain text (line {line})"
        )
    if not text.strip():
        raise InputError("the file is empty")
    return text


def _decode(data: bytes) -> str:
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:  # UTF-16 has a zero beside each ASCII letter
        even, odd = data[::2].count(0), data[1::2].count(0)
        if max(even, odd) > len(data) / 8:
            encodings = ["utf-16-le" if odd > even else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except UnicodeError:
            continue
    raise InputError("this is a binary file, or text in an unknown encoding: save it as UTF-8")

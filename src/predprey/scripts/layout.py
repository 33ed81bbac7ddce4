"""The last steps in writing a script: safe names, lines that fit the page, and the imports.

While a script is being written, each symbol stands in it as a numbered *placeholder*. So no text of
the user's becomes code, and a parameter called `lambda` or `factor` cannot clash with the code.
"""

import keyword
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

WIDTH = 100  # characters in a line
NOT_CHECKED = "NOT CHECKED HERE"  # begins the comment on a step that a script takes on trust
_INDENT = "    "
_PLACEHOLDER = re.compile("\ue000([0-9]+)\ue001")  # between two characters for private use
_STRING = re.compile(r'"[^"\n]*"')
_WORD = re.compile(r"(?<![.\w])[A-Za-z_]\w*")
_BREAK_BEFORE = re.compile(r" (?:[-+<>]|==|<=|>=|and|or|for|if) ")
# In a notebook, a script that took one of these names would spoil it for the scripts that follow.
_BUILT_IN = {"abs", "all", "any", "complex", "dict", "enumerate", "float", "int", "len", "list"}
_BUILT_IN |= {"map", "max", "min", "next", "range", "round", "set", "sorted", "sum", "tuple", "zip"}
# Each import, by a pattern of the code that needs it. Every script imports all of sympy.
_IMPORTS = {
    r"\bnp\.": "import numpy as np",
    r"\biv\.": "from mpmath import iv",
    r"\bmp\.": "from mpmath import mp",
    r"\bsolve_ivp\(": "from scipy.integrate import solve_ivp",
    r"\bbrentq\(": "from scipy.optimize import brentq",
    r"\bfsolve\(": "from scipy.optimize import fsolve",
}


def placeholder(number: int) -> str:
    """Return what stands for the symbol with this number until its name is chosen."""
    return f"\ue000{number}\ue001"


def identifiers(wishes: Sequence[str], code: Iterable[str]) -> list[str]:
    """Return a Python name for each wish. No two are equal, and none is a word of the code."""
    taken = {word for line in code for word in _WORD.findall(_STRING.sub("", line))}
    taken |= {*keyword.kwlist, *_BUILT_IN, "symbols", "Rational"}
    plain = [_identifier(wish) for wish in wishes]
    chosen = []
    for name in plain:
        if name in taken:
            stem = name.rstrip("_")
            others = [f"{stem}_"] if name not in chosen else []
            others += [f"{stem}_{n}" for n in range(2, len(taken) + len(plain) + 3)]
            name = next(other for other in others if other not in taken and other not in plain)
        taken.add(name)
        chosen.append(name)
    return chosen


def _identifier(wish: str) -> str:
    """Return a name in ASCII letters, digits and underscores: E*.x becomes Estar_x."""
    letters = "".join(map(_in_ascii, unicodedata.normalize("NFKC", wish)))
    name = re.sub(r"[^A-Za-z0-9]+", "_", letters.replace("*", "star")).strip("_")
    return name if name[:1].isalpha() else f"v{name}"


def _in_ascii(character: str) -> str:
    """Return a Greek letter's name, or a Latin letter without its accent."""
    words = unicodedata.name(character, "").split()
    if character.isascii() or "LETTER" not in words[:-1]:
        return character
    name = words[words.index("LETTER") + 1].replace("LAMDA", "LAMBDA")
    return name.capitalize() if "CAPITAL" in words else name.lower()


def named(text: str, names: Sequence[str]) -> str:
    """Return text with each placeholder replaced by its symbol's name."""

    def name(found: re.Match[str]) -> str:
        return names[int(found[1])] if int(found[1]) < len(names) else ""

    return _PLACEHOLDER.sub(name, text)


def comment_lines(words: str) -> list[str]:
    """Return any text as comment lines. Nothing in it can end the comment."""
    printable = "".join(c if c.isprintable() else " " for c in words).replace("`", "")
    lines = textwrap.wrap(printable, WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def statement_lines(code: str, note: str) -> list[str]:
    """Return a statement as lines, with its note beside it if there is room, or else above it."""
    lines = [part for line in code.splitlines() for part in _wrapped(line)]
    comments = comment_lines(note)
    if len(comments) == len(lines) == 1 and len(lines[0]) + 2 + len(comments[0]) <= WIDTH:
        return [f"{lines[0]}  {comments[0]}"]
    return [*comments, *lines]


def _wrapped(line: str) -> list[str]:
    """Return a line of code, broken inside its brackets where it is wider than the page."""
    if len(line) <= WIDTH or "#" in line:
        return [line]
    breaks = _breaks(line)
    if not any(position <= WIDTH for position in breaks):
        bracketed = re.sub(r"^( *(?:assert|\w+ =) )(.*)", r"\1(\2)", line)
        if _breaks(bracketed):
            line, breaks = bracketed, _breaks(bracketed)
    indent = line[: len(line) - len(line.lstrip())] + _INDENT
    lines, start, margin = list[str](), 0, ""
    while len(margin) + len(line) - start > WIDTH:
        ahead = [position for position in breaks if position > start]
        if not ahead:
            break
        room = WIDTH - len(margin)
        fitting = [position for position in ahead if position - start <= room] or ahead[:1]
        late = [position for position in fitting if position - start > room / 3] or fitting
        end = min(reversed(late), key=breaks.__getitem__)  # the last in the outermost bracket
        lines.append(margin + line[start:end])
        start, margin = end + 1, indent
    return [*lines, margin + line[start:]]


def _breaks(line: str) -> dict[int, int]:
    """Return the position of each space at which a line may break, with its depth in brackets."""
    masked = _STRING.sub(lambda found: "_" * len(found[0]), line)
    breaks, depth = {}, 0
    for position, character in enumerate(masked):
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif depth and character == " ":
            if masked[position - 1] == ",":
                breaks[position] = 2 * depth
            elif _BREAK_BEFORE.match(masked, position):
                breaks[position] = 2 * depth + 1  # a comma in the same bracket is better
    return breaks


def is_import(line: str) -> bool:
    """Return whether a line is a whole import statement, outside any function."""
    return re.fullmatch(r"(from [\w.]+ )?import [\w., *]+", line) is not None


def imports(code: Iterable[str]) -> list[str]:
    """Return the import statements that some lines of code need."""
    text = "\n".join(code)
    needed = [statement for pattern, statement in _IMPORTS.items() if re.search(pattern, text)]
    return ["from sympy import *", *needed]

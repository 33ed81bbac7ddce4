"""Read a TOML model file as people type it.

Some things have only one meaning but are not valid TOML: a Greek key, smart quotes, an unquoted
1/3. They are rewritten line for line, so that tomllib does the reading and its line numbers still
hold.
"""

import json
import re
import tomllib
from decimal import Decimal
from typing import Any

from predprey.errors import InputError, suggest
from predprey.model.formulas import escapes, kinds, limits, markup
from predprey.model.formulas.expression import is_name, name_of, normalise
from predprey.model.model import Model

FORMAT = 1
_KEYS = (
    "format",
    "name",
    "description",
    "signed",
    "equations",
    "parameters",
    "initial",
    "history",
    "outputs",
    "control",
    "pulses",
    "period",
)
# A comment or a string. The lines of the pattern match, in turn: a comment; a string of several
# lines; a string of one line; a string in smart quotes; and a quotation mark that is never closed.
_COMMENT_OR_STRING = re.compile(
    r"""(?P<comment>\#.*)
    | \"\"\"(?:\\[\s\S]|[^\\])*?(?:\"{3,5}|\Z) | '''[\s\S]*?(?:'{3,5}|\Z)
    | "(?:\\.|[^"\\\n])*+" | (?<!\w)'[^'\n]*+'
    | [“”„«"](?P<double>[^“”»"\n]*+)[“”»"] | (?<!\w)[‘’‚](?P<single>[^‘’'\n]*+)[‘’']
    | (?P<open>[“”„«"].*|(?<!\w)[‘’‚'].*)""",
    re.VERBOSE,
)
# The number of a string, which stands in for it while the rest of its line is rewritten.
_PLACEHOLDER = re.compile("\0([0-9]+)\1")
# What TOML reads without quotes: a number, true or false, or a date.
_LITERAL = re.compile(
    r"[+-]?(0|[1-9](_?[0-9])*+)(\.[0-9](_?[0-9])*+)?([eE][+-]?[0-9]{1,4})?"
    r"|0x[0-9a-fA-F]+|0o[0-7]+|0b[01]+|true|false|[0-9]{4}-[0-9]{2}-[0-9]{2}"
)
_LONGEST_LITERAL = 99  # characters: a longer number is put in quotes, and our own reader checks it
_PROSE_KEY = re.compile(r"\b(name|description|citation|where|remark) *= *$")
_KEY_CHARACTERS = 40  # enough to hold one of those keys and the spaces after it
_QUOTED_LINE_CHARACTERS = 60  # of a line that an error quotes
_QUOTED_FORMAT_CHARACTERS = 20
# Other ways to write the key of a state x in these tables: x' or dx/dt, x(0), and x(t).
_SPELLINGS = {
    "equations": r"(\w+)['’′](?:\(t\))?|d(\w+) ?/ ?dt",
    "initial": r"(\w+)\(0\)",
    "history": r"(\w+)\(t\)",
}
# Model knows nothing of lines. So to add a line number to its error, the message is matched against
# these patterns. Each captures the key that the message is about, and is paired with its table.
_PLACES = (
    ("equations", r"equation for (\w+)"),
    ("parameters", r"^parameter (\w+)"),
    ("initial", r'^initial value of (\w+)|^"(\w+)" is not a state'),
    ("equations", r'^"(.*)" (?:(?:appears twice )?in equations|is the left side|is a higher)'),
    ("parameters", r'^"(.*)" (?:(?:appears twice )?in parameters|is both)'),
    ("initial", r'^"(.*)" (?:appears twice )?in initial'),
    ("history", r'history of (\w+)|^"(.*)" (?:appears twice )?in history'),
    ("pulses", r'pulse for (\w+)|^"(.*)" (?:appears twice )?in pulses'),
    ("", r'^".*" in (signed) |^the (period) '),
    ("control", r'key "(.*?)"|\b(bounds|horizon|goal|running|terminal)\b'),
    ("", r'key or table "(.*?)"|^(\w+) must be|(format)'),
)

Lines = dict[tuple[str, str], int]  # the line number of each (table, key); "" is the top level


def read(text: str) -> Model:
    """Return the model in the text of a TOML file."""
    table, lines = tables(text)
    try:
        return _model(table)
    except InputError as error:
        raise InputError(f"{error}{_place(str(error), lines)}") from None


def tables(text: str) -> tuple[dict[str, Any], Lines]:
    """Return the content of a model or claims file, without `format`, and the line of each key."""
    strict, lines = _as_strict_toml(text)
    try:
        table = tomllib.loads(strict, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    version = table.pop("format", FORMAT)
    if str(version) != str(FORMAT):
        shown = str(version)[:_QUOTED_FORMAT_CHARACTERS]
        raise InputError(
            f"the file is in format {shown}, and this predprey reads format {FORMAT}: "
            f"a later format needs a later predprey{_place('format', lines)}"
        )
    return table, lines


def _model(table: dict[str, Any]) -> Model:
    """Check the top-level keys of a file's content, and return the model that it describes."""
    if "claims" in table:
        raise InputError("this is a claims file, and not a model: give it to `predprey audit`")
    for key, value in table.items():
        if key not in _KEYS:
            kinds.check_setting(key, value)
            hint = "" if isinstance(value, dict) else " Other values go under a [table] heading."
            raise InputError(f'unknown key or table "{key}". {suggest(key, _KEYS)}{hint}')
    if "equations" not in table:
        raise InputError('there is no [equations] table, with a line such as x = "r*x" per state')
    for kind, entries in table.items():
        if isinstance(entries, dict) and isinstance(entries.get("signed"), list):
            raise InputError(f"signed must be above the first [table], not under [{kind}]")
    for kind in _SPELLINGS:
        if isinstance(table.get(kind), dict):
            table[kind] = _keyed_by_state(kind, table[kind])
    return Model(**table)


def _keyed_by_state(kind: str, written: dict[str, Any]) -> dict[str, Any]:
    """Return a table with keys such as dx/dt or x(0) replaced by the names of their states."""
    entries = {}
    for key, value in written.items():
        state = _state(kind, key)
        if state in entries:
            raise InputError(f'"{state}" appears twice in {kind}')
        entries[state] = value
    return entries


def _state(table: str, key: str) -> str:
    r"""Return the x of a key such as x', dx/dt, \dot{x} or x(0), and any other key as it is."""
    if table not in _SPELLINGS:
        return key
    found = re.fullmatch(_SPELLINGS[table], markup.left_side(key))
    return found[found.lastindex or 0] if found else key


def _as_strict_toml(text: str) -> tuple[str, Lines]:
    """Return a text rewritten as valid TOML, and the line of each (table, key)."""
    bare_text, strings = _without_strings(text)

    def restore(part: str) -> str:
        return _PLACEHOLDER.sub(lambda match: strings[int(match[1])], part)

    strict = []
    lines: Lines = {}
    table = ""
    number = 1
    for line in bare_text.split("\n"):
        line = normalise(line).strip()
        _check_nesting(line, number)
        key, equals, value = (part.strip() for part in line.partition("="))
        if heading := re.fullmatch(r"\[([^][,]*)\]", line):
            table = restore(heading[1]).strip("\"' ")
            lines["", table] = number
            if table.isidentifier():
                line = f"[{_key(heading[1].strip())}]"
        elif equals and key.startswith("{") and "}" not in key:  # one table of a long list
            line = _inline(line)
        elif equals:
            name = restore(key)[1:-1] if _PLACEHOLDER.fullmatch(key) else key
            name = name.replace("\\\\", "\\")
            lines[table, name_of(_state(table, name))] = number
            if not value:
                raise InputError(f'"{name}" has no value (line {number})')
            is_formula = value[0] == "{" and "=" not in value and markup.is_latex(value)
            is_inline = value[0] in "[{" and not is_formula
            line = f"{_key(key)} = {_inline(value) if is_inline else _value(value)}"
        strict.append(restore(line))
        number += 1 + strict[-1].count("\n")  # a string may span several lines
    return "\n".join(strict), lines


def _without_strings(text: str) -> tuple[str, list[str]]:
    """Return a text without comments and with a placeholder for each string, and the strings.

    The strings come back as valid TOML, with plain quotes and with LaTeX commands protected.
    """
    strings: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        if match.lastgroup == "comment":
            return ""
        if match.lastgroup == "open":
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"a quotation mark is never closed (line {line})")
        # The only other named groups hold what stands between smart quotes.
        string = _quoted(match[match.lastgroup]) if match.lastgroup else match[0]
        if string.startswith('"'):
            before = text[max(0, match.start() - _KEY_CHARACTERS) : match.start()]
            string = escapes.protected(string, is_prose=_PROSE_KEY.search(before) is not None)
        strings.append(string)
        return f"\0{len(strings) - 1}\1"

    return _COMMENT_OR_STRING.sub(set_aside, text), strings


def _check_nesting(line: str, number: int) -> None:
    """Refuse a dotted key a.b.c... with so many parts that its tables would be nested too deep."""
    if max(part.count(".") for part in re.split("[+*/=,]", line)) > limits.NESTING:
        raise InputError(f"a key is nested more than {limits.NESTING} deep (line {number})")


def _quoted(words: str) -> str:
    return json.dumps(words, ensure_ascii=False)


def _key(key: str) -> str:
    """Return a key in quotes, part by part if it is dotted, unless it has quotes already."""
    if "\0" in key or not key:
        return key
    parts = [part.strip() for part in key.split(".")]
    if all(map(is_name, parts)):
        return ".".join(map(_quoted, parts))
    return _quoted(key)


def _value(value: str) -> str:
    """Return a value in quotes, unless it has them already or TOML reads it without."""
    if "\0" in value or not value:
        return value
    is_literal = len(value) <= _LONGEST_LITERAL and _LITERAL.fullmatch(value)
    return value if is_literal else _quoted(value)


def _inline(value: str) -> str:
    """Return an array [...] or an inline table {...} with its keys and values made valid."""
    parts = [part.strip() for part in re.split(r"([][{},=])", value)]
    for i in range(0, len(parts), 2):  # the odd places hold the punctuation
        is_key = parts[i + 1 : i + 2] == ["="]
        parts[i] = _key(parts[i]) if is_key else _value(parts[i])
    return " ".join(parts)


def _explain(message: str, text: str) -> str:
    """Return tomllib's error message reworded, with the line that it is about and some advice."""
    cause, _, place = message.rpartition(" (at ")
    lines = text.split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(text.rstrip().split("\n"))
    shown = lines[number - 1].strip()[:_QUOTED_LINE_CHARACTERS]
    if re.search("overwrite|twice|Duplicate", cause):
        return f"`{shown}` repeats a name, which now appears twice: remove one (line {number})"
    form = 'write one name = value or name = "formula" on each line, under a [table] heading'
    return f"`{shown}` is not TOML ({cause}): {form} (line {number})"


def _place(message: str, lines: Lines) -> str:
    """Return " (line n)" for the entry that an error message is about, or "" if none is found."""
    for table, pattern in _PLACES:
        found = re.search(pattern, message)
        if found and (number := lines.get((table, found[found.lastindex or 0]))):
            return f" (line {number})"
    return ""

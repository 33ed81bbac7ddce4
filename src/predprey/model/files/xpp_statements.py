"""Sort the lines of an XPPAUT .ode file into declarations, as XPPAUT 6.11 does."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from predprey.errors import InputError
from predprey.model.formulas import kinds, limits
from predprey.model.formulas.excerpts import excerpt
from predprey.model.formulas.expression import NUMBER, normalise
from predprey.model.formulas.numbers import exact

NAME = r"([^\W\d]\w*+)"
_VOLTERRA = "a Volterra integral equation"
# A command is a word with no =, bracket or prime after it. XPPAUT knows it by its first letters:
# p, par and params are all the same.
_COMMAND = re.compile(r"[^ =/'(!@][^ =/'(]*+(?= [^=/'(]|$)")
_IGNORED = ("au", "b", "se", "on")  # outputs, boundary conditions, named sets
# The first letters of commands that we cannot follow, each with what it declares.
_REFUSED = {
    "g": "a global event",
    "w": "Wiener noise",
    "ma": "Markov noise",
    "v": _VOLTERRA,
    "ta": "a table",
    "so": "an algebraic rule",
    "sp": "a special array operation",
    "ex": "an export to compiled code",
    "im": "an import of compiled code",
    "op": "an options file",
}
# Patterns within a statement that we cannot follow.
_UNSUPPORTED = {
    r"^0 ?=": "an algebraic rule",
    r"\bint ?[\[{]": _VOLTERRA,
    r"\b(ran|normal|poisson) ?\(": "random noise",
    r"\[|\b(i?shift|del_shft) ?\(|\) ?of ?\(": "an array",
}
# The first letters of XPPAUT's ODE solvers. With any other method it iterates the model as a map.
_SOLVERS = tuple("emragvbqsc582y")


class Formula(NamedTuple):
    """The right side of a statement, with the arguments of a function."""

    text: str
    line: int
    arguments: tuple[str, ...] = ()


class Start(NamedTuple):
    """The value of `init x=...`, or of `x(0)=...`, which also sets the history."""

    name: str
    formula: Formula
    sets_history: bool


class Declarations:
    """What a file declares, with its formulas still as text.

    `rates` holds the differential equations x'=..., and `functions` the lines f(u)=.... In XPPAUT's
    terms, a `fixed` variable name=... is computed at every step, and a `derived` parameter
    !name=... only once. `starts` holds the initial values in the file's order, and `notes` the
    warnings.
    """

    def __init__(self, text: str) -> None:
        self.spelling = {"t": "t"}  # names ignore case, and keep that of their declaration
        self.parameters: dict[str, sympy.Rational] = {}
        self.rates: dict[str, Formula] = {}
        self.fixed: dict[str, Formula] = {}
        self.derived: dict[str, Formula] = {}
        self.functions: dict[str, Formula] = {}
        self.starts: list[Start] = []
        self.notes: list[str] = []
        self.shifted = False  # whether time starts elsewhere than at 0
        self.discrete = False  # whether the rates are the next values of a map
        self._steps = 0  # the equations that are written as x(t+1)=...
        self._method = Formula("rk4", 0)
        for number, line in self._statements(text):
            try:
                self._add(line, number)
            except InputError as error:
                raise InputError(f"{error} (line {number})") from None
        self._check_method()

    def warn(self, note: str, line: int) -> None:
        """Keep a warning for the user."""
        self.notes.append(f"{note} (line {line})")

    def _statements(self, text: str) -> Iterator[tuple[int, str]]:
        """Yield each statement up to "done", without comments, after its line number."""
        for number, statement in self._joined(text):
            if len(statement) > limits.EXPRESSION_CHARACTERS:
                limit = limits.EXPRESSION_CHARACTERS
                raise InputError(f"a line is longer than {limit} characters (line {number})")
            word = _command(statement)
            if word.startswith("d"):
                is_meant = word.startswith("done") or "done".startswith(statement.lower())
                if not is_meant:
                    note = f'XPPAUT takes "{excerpt(word)}" for "done", so the rest is not read'
                    self.warn(f"{note}: put # before a comment", number)
                return
            if statement:
                yield number, statement

    def _joined(self, text: str) -> Iterator[tuple[int, str]]:
        r"""Yield the numbered lines, with each one that ends in \ joined to the next.

        A comment, too, can be continued in this way.
        """
        parts: list[str] = []
        in_comment = False
        for number, line in enumerate([*text.split("\n"), ""], start=1):
            if re.match(r"#include\s+\S+\s*$", line):
                raise InputError(f"#include is not supported: paste that file here (line {number})")
            line = normalise(line.replace("′", "'").replace("’", "'")).strip()
            is_comment = re.match(r"[#\"“]|''|%(?! ?\[.*\.\.)", line) is not None
            if in_comment and line and not is_comment:
                self.warn("this line is a comment, since the one above ends in \\", number)
            code = "" if is_comment or in_comment else line.partition("#")[0].rstrip()
            in_comment = (is_comment or in_comment) and line.endswith("\\")
            parts.append(code.removesuffix("\\"))
            if not code.endswith("\\"):
                yield number + 1 - len(parts), " ".join("".join(parts).split())
                parts = []

    def _add(self, line: str, number: int) -> None:
        """Take in one statement of any kind."""
        word = _command(line)
        if line.startswith("@"):
            self._options(line.lower(), number)
        elif not word:
            _check_supported(line.lower(), word)
            self._define(line, number)
        elif word.startswith(("p", "n", "i", "%", *_REFUSED)):  # par, number, init or an array
            _check_supported(line.lower(), word)
            self._assign(word, line, number)
        elif not word.startswith(_IGNORED) and re.search(r"\w", line):
            self.warn(f'"{excerpt(line)}" means nothing to XPPAUT, and is skipped', number)

    def _assign(self, word: str, line: str, number: int) -> None:
        """Take in a par, number or init list."""
        for name, value in _pairs(line[len(word) :]):
            if not value:
                self.warn(f'"{name}" has no value, so it is 0', number)
            if word.startswith("i"):
                self.starts.append(Start(name, Formula(value or "0", number), sets_history=False))
            else:
                self.parameters[self._reserve(name)] = exact(value or 0, f"the value of {name}")

    def _options(self, line: str, number: int) -> None:
        """Take in a line of options. Only the method and the start time affect the model."""
        for method in re.findall(r"\bmeth\w*+ ?= ?(\w+)", line):
            self._method = Formula(method, number)
        if start := re.search(rf"\bt0 ?= ?[-+]?({NUMBER})", line):
            self.shifted = float(start[1]) != 0

    def _check_method(self) -> None:
        """Decide whether the file is a map. XPPAUT iterates it unless its method is a solver."""
        method, line, _ = self._method
        if method.startswith("di"):
            self.discrete = True
        elif not method.startswith(_SOLVERS):
            raise InputError(
                f"XPPAUT does not know meth={excerpt(method)}, and would iterate the equations as "
                f"a map: write meth=discrete for that, or else meth=rk4 (line {line})"
            )
        elif self._steps and (line or self._steps < len(self.rates)):
            raise InputError(
                "x(t+1)=... is a step of a map, but this file also has a derivative, or a method "
                "for differential equations: use one notation, and meth=discrete for a map"
            )
        else:
            self.discrete = self._steps > 0

    def _define(self, line: str, number: int) -> None:
        """Take in a statement of the form left=formula."""
        left, equals, right = line.partition("=")
        left = left.strip() if equals else ""
        formula = Formula(right.strip(), number)
        # The forms are, in turn: x' or dx/dt; x(t+1); x(0); name or !name; and f(u, v).
        if found := re.fullmatch(rf"{NAME} ?'|d{NAME} ?/ ?dt", left, re.IGNORECASE):
            self.rates[self._reserve(found[1] or found[2])] = formula
        elif found := re.fullmatch(rf"{NAME} ?\( ?t ?\+ ?1 ?\)", left, re.IGNORECASE):
            self.rates[self._reserve(found[1])] = formula
            self._steps += 1
        elif found := re.fullmatch(rf"{NAME} ?\( ?0 ?\)", left):
            if f"{found[1]} (" in left or re.match(f"( - ?|- ){NUMBER}", right):
                advice = excerpt(line.replace(" ", ""))
                raise InputError(
                    f"XPPAUT starts {found[1]} at 0, because of a space: write {advice}"
                )
            self.starts.append(Start(found[1], formula, sets_history=True))
        elif found := re.fullmatch(rf"(! ?)?{NAME}", left):
            table = self.derived if found[1] else self.fixed
            table[self._reserve(found[2])] = formula
        elif found := re.fullmatch(rf"{NAME} ?\(( ?{NAME} ?(, ?{NAME} ?)*)\)", left):
            arguments = tuple(found[2].lower().replace(",", " ").split())
            self.functions[self._reserve(found[1])] = formula._replace(arguments=arguments)
        else:
            kinds.check_left_side(left)
            forms = "x'=..., par r=1, init x=1, f(u)=... or name=..."
            raise InputError(f'"{excerpt(line)}" is not a statement: write {forms}')

    def _reserve(self, name: str) -> str:
        """Record a new name and return it. A name that differs only in case counts as the same."""
        if name.lower() == "t":
            raise InputError(f'"{name}" is reserved for time: choose another name')
        if name.lower() in self.spelling:
            raise InputError(f'"{name}" is defined twice (names ignore case)')
        self.spelling[name.lower()] = name
        return name


def _command(line: str) -> str:
    """Return the command word that a line starts with, in lower case, or "" if it has none."""
    found = _COMMAND.match(line)
    return found[0].lower() if found else ""


def _check_supported(line: str, word: str) -> None:
    """Refuse a line that declares something other than ordinary or delay equations."""
    for start, what in _REFUSED.items():
        if word.startswith(start):
            raise kinds.unsupported(what)
    for pattern, what in _UNSUPPORTED.items():
        if re.search(pattern, line):
            raise kinds.unsupported(what)


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Yield the names and numbers of a list such as "a=1, b=.5 c". A bare name comes with ""."""
    if comma := re.search(r"= ?[-+]?[0-9]++,[0-9]++", text):
        written = comma[0].lstrip("= ")
        raise InputError(f'"{written}" has a decimal comma: write {written.replace(",", ".")}')
    for item in re.findall("[^ ,;]+", re.sub(" ?= ?", "=", text)):
        name, equals, value = item.partition("=")
        if not re.fullmatch(NAME, name) or (equals and not value):
            raise InputError(f'"{excerpt(item)}" needs a name and a value, as in r=0.5')
        if value and not re.fullmatch(f"[-+]?{NUMBER}", value):
            raise InputError(
                f'"{excerpt(item)}" needs a plain number, since XPPAUT would read only its leading '
                "digits: for a formula write a line such as !r=1/3"
            )
        yield name, value

"""Read an XPPAUT .ode file. Whatever would change the dynamics is either read or refused."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from predprey.errors import InputError, suggest
from predprey.model import limits
from predprey.model.definitions import Expansions, delayed
from predprey.model.expression import NUMBER, TIME, TOKEN, PlacedError, normalise, parse
from predprey.model.functions import FUNCTIONS, Function
from predprey.model.model import Model
from predprey.model.numbers import exact, rounded

_NAME = r"([^\W\d]\w*+)"
_MAP, _VOLTERRA, _NOISE = "a discrete map", "a Volterra integral equation", "random noise"
# XPPAUT knows a keyword by its first letters: p, par and params are all the same.
_IGNORED = ("au", "b", "se", "on")  # outputs, boundary conditions, named sets
_REFUSED = {
    "g": "a global event",
    "w": "Wiener noise",
    "m": "Markov noise",
    "v": _VOLTERRA,
    "t": "a table",
    "so": "an algebraic rule",
    "sp": "a special array operation",
    "ex": "an export to compiled code",
    "im": "an import of compiled code",
    "op": "an options file",
}
_UNSUPPORTED = {
    r"^0 ?=": "an algebraic rule",
    r"\bint ?[\[{]": _VOLTERRA,
    rf"^{_NAME} ?\( ?t ?\+ ?1 ?\) ?=": _MAP,
    r"\b(ran|normal|poisson) ?\(": _NOISE,
    r"^%|\[|\b(i?shift|del_shft) ?\(|\) ?of ?\(": "an array",
}
_HISTORY = "Before t = 0 each state is held at its initial value."


class _Formula(NamedTuple):
    text: str
    line: int
    arguments: tuple[str, ...] = ()


def read(text: str) -> Model:
    """The model in the text of an .ode file."""
    file = _File()
    for number, line in _statements(text):
        try:
            file.add(line, number)
        except InputError as error:
            raise InputError(f"{error} (line {number})") from None
    return file.model()


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """The lines up to "done", with continuations joined and comments removed."""
    parts: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], start=1):
        if re.match(r"#include\s+\S+\s*$", line):
            raise InputError(f"#include is not supported: paste that file here (line {number})")
        line = normalise(line.replace("′", "'").replace("’", "'")).strip()
        line = "" if line.startswith(('"', "“", "''")) else line.partition("#")[0].rstrip()
        parts.append(line.removesuffix("\\"))
        if line.endswith("\\"):
            continue
        statement, first, parts = " ".join("".join(parts).split()), number + 1 - len(parts), []
        if statement.lower() in ("d", "do", "don", "done", "end"):
            return
        if len(statement) > limits.EXPRESSION_CHARACTERS:
            limit = limits.EXPRESSION_CHARACTERS
            raise InputError(f"a line is longer than {limit} characters (line {first})")
        if statement:
            yield first, statement


def _unsupported(what: str) -> InputError:
    return InputError(f"this has {what}, which is not supported: only differential equations are")


def _pairs(text: str) -> Iterator[tuple[str, sympy.Rational]]:
    """The entries of a list such as "a=1, b=.5 c=2"."""
    if comma := re.search(r"= ?[-+]?[0-9]++,[0-9]++", text):
        written = comma[0].lstrip("= ")
        raise InputError(f'"{written}" has a decimal comma: write {written.replace(",", ".")}')
    for item in re.findall("[^ ,;]+", re.sub(" ?= ?", "=", text)):
        name, _, value = item.partition("=")
        if not re.fullmatch(_NAME, name) or not value:
            raise InputError(f'"{item[:40]}" needs a name and a value, as in r=0.5')
        if not re.fullmatch(f"[-+]?{NUMBER}", value):
            raise InputError(
                f'"{item[:40]}" needs a plain number, since XPPAUT would read only its leading '
                "digits: for a formula write a line such as !r=1/3"
            )
        yield name, exact(value, f"the value of {name}")


class _File(Mapping[str, sympy.Expr]):
    """The declarations of a file and, as a mapping, the meaning of each name in them."""

    def __init__(self) -> None:
        self.spelling = {"t": "t"}  # names ignore case, and keep that of their declaration
        self.parameters: dict[str, sympy.Rational] = {}
        self.rates: dict[str, _Formula] = {}
        self.fixed: dict[str, _Formula] = {}
        self.functions: dict[str, _Formula] = {}
        self.starts: list[tuple[str, _Formula]] = []
        self.shifted = False
        self.expansions = Expansions()

    def add(self, line: str, number: int) -> None:
        """Take in one statement."""
        if line.startswith("@"):
            return self.options(line.lower())
        keyword = re.match(r"([a-z]++) (?![=('/])", line.lower())
        word = keyword[1] if keyword else ""
        if word.startswith(_IGNORED):
            return None
        for start, what in _REFUSED.items():
            if word.startswith(start):
                raise _unsupported(what)
        for pattern, what in _UNSUPPORTED.items():
            if re.search(pattern, line.lower()):
                raise _unsupported(what)
        if word.startswith(("p", "n")):
            for name, value in _pairs(line[len(word) :]):
                self.parameters[self.declare(name)] = value
        elif word.startswith("i"):
            self.starts += [(x, _Formula(str(v), number)) for x, v in _pairs(line[len(word) :])]
        else:
            self.define(line, number)
        return None

    def options(self, line: str) -> None:
        """Only two options change the model; the rest steer XPPAUT's solver and windows."""
        if re.search(r"\bmeth\w*+ ?= ?d(?!o)", line):
            raise _unsupported(f"{_MAP} (meth=discrete)")
        if start := re.search(rf"\bt0 ?= ?[-+]?({NUMBER})", line):
            self.shifted = float(start[1]) != 0

    def define(self, line: str, number: int) -> None:
        """Take in a statement of the form left=formula."""
        left, equals, right = line.partition("=")
        left, formula = left.strip() if equals else "", _Formula(right.strip(), number)
        if found := re.fullmatch(rf"{_NAME} ?'|d{_NAME} ?/ ?dt", left, re.IGNORECASE):
            self.rates[self.declare(found[1] or found[2])] = formula
        elif found := re.fullmatch(rf"{_NAME} ?\( ?0 ?\)", left):
            self.starts.append((found[1], formula))
        elif found := re.fullmatch(rf"!? ?{_NAME}", left):
            self.fixed[self.declare(found[1])] = formula
        elif found := re.fullmatch(rf"{_NAME} ?\(( ?{_NAME} ?(, ?{_NAME} ?)*)\)", left):
            arguments = tuple(found[2].lower().replace(",", " ").split())
            if arguments == ("t",):
                raise _unsupported(f"{_VOLTERRA} (as XPPAUT reads {left}=...)")
            self.functions[self.declare(found[1])] = formula._replace(arguments=arguments)
        else:
            forms = "x'=..., par r=1, init x=1, f(u)=... or name=..."
            raise InputError(f'"{line[:40]}" is not a statement: write {forms}')

    def declare(self, name: str) -> str:
        """Reserve a name, whatever its case."""
        if name.lower() == "t":
            raise InputError(f'"{name}" is reserved for time: choose another name')
        if name.lower() in self.spelling:
            raise InputError(f'"{name}" is defined twice (names ignore case)')
        self.spelling[name.lower()] = name
        return name

    def __getitem__(self, name: str) -> sympy.Expr:
        if name in self.fixed:
            return self.expansions.get(name, partial(self.read, name, self.fixed[name]))
        if name in self.rates or name in self.parameters or name == TIME.name:
            return sympy.Symbol(name)
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter([*self.rates, *self.parameters, *self.fixed])

    def __len__(self) -> int:
        return len(self.rates) + len(self.parameters) + len(self.fixed)

    def call(self, name: str, *values: sympy.Expr) -> sympy.Expr:
        """A function of the file, written out at these arguments."""
        expand = partial(self.read, name, self.functions[name], *values)
        return self.expansions.get(name, expand, *values)

    def read(self, where: str, formula: _Formula, *values: sympy.Expr) -> sympy.Expr:
        """One formula in states and parameters alone."""
        local = dict(zip(formula.arguments, values, strict=True))

        def spelled(token: re.Match[str]) -> str:
            word = token[0].lower()
            return word if word in local else self.spelling.get(word, word)

        text = re.sub(r"\) ?(then|else) ?\(", ",", TOKEN.sub(spelled, formula.text))
        names: Any = ChainMap(local, self)  # type: ignore[arg-type]
        try:
            return parse(text, names, self.callable, where=f"the formula for {where}", xpp=True)
        except PlacedError:
            raise
        except InputError as error:
            raise PlacedError(f"{error} (line {formula.line})") from None

    def initial(self) -> dict[str, sympy.Rational]:
        """The start: zero where none is given, and the last value where several are."""
        start = dict.fromkeys(self.rates, sympy.S.Zero)
        values = {sympy.Symbol(name): value for name, value in self.parameters.items()}
        for written, formula in self.starts:
            name, place = self.spelling.get(written.lower(), written), f"(line {formula.line})"
            if name not in start:
                raise InputError(f'"{name}" is not a state. {suggest(name, start)} {place}')
            value = limits.substitute(self.read(f"{name}(0)", formula), values)
            if not value.is_number:
                raise InputError(f"{name}(0) is a history that varies: make it a constant {place}")
            start[name] = rounded(value, f"initial value of {name}")
        return start

    def model(self) -> Model:
        """The model that the statements add up to."""
        if not self.rates:
            raise InputError("there is no differential equation, such as x'=r*x")
        self.callable = FUNCTIONS | {
            "flr": FUNCTIONS["floor"],
            "delay": Function(2, partial(delayed, states=list(map(sympy.Symbol, self.rates)))),
            **{
                f: Function(len(u.arguments), partial(self.call, f))
                for f, u in self.functions.items()
            },
        }
        for name in self.fixed:  # in the file's order, so that a long chain needs no deep recursion
            self[name]
        rates = {name: self.read(f"{name}'", formula) for name, formula in self.rates.items()}
        history = _HISTORY if any(rate.atoms(AppliedUndef) for rate in rates.values()) else ""
        model = Model(rates, self.parameters, self.initial(), description=history)
        if self.shifted and not model.is_autonomous:
            raise InputError(
                "a start time t0 other than 0 is not supported: shift t in the formulas"
            )
        return model

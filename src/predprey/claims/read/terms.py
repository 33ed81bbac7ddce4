"""Read a formula in a paper's own names.

This is the reader of model formulas, with the terms of a claim added: coordinates such as E.x and
x*, abbreviations and functions from [let], rate(V), and J, trace and det at a point.
"""

import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any, NoReturn, Self, TypeVar

import sympy

from predprey import display
from predprey.claims.read.forms import DIRECTIONS, FORMS, MEASURES
from predprey.claims.read.stars import Stars
from predprey.claims.read.vocabulary import LINEARISED, Term, Vocabulary, with_stars
from predprey.errors import InputError, suggest
from predprey.model.files.definitions import delayed
from predprey.model.formulas import limits
from predprey.model.formulas.expression import (
    TIME,
    TOKEN,
    PlacedError,
    Reader,
    finished,
    reading,
    translated,
)
from predprey.model.formulas.functions import FUNCTIONS, Function
from predprey.model.formulas.names import find_name, two_readings

T = TypeVar("T")
POINT = re.compile(r"[^\W\d]\w*(?:\^?\*+)?")  # a name such as E1, E* or E^*
_COORDINATE = re.compile(rf"({POINT.pattern})\.(?=[^\W\d])")  # the "E." of E.x
_PASTED_SIGNS = str.maketrans(
    {"⋆": "*", "≈": "~", "∼": "~", "≃": "~", "∧": "&", "∨": "|", "⩽": "≤", "⩾": "≥"}
)
_PRODUCT_SIGN = re.compile("[×·⋅∙•✕]")  # unlike "*", these are never part of a name
# These look like calls, but are no formulas.
_STATEMENTS = (*FORMS, *MEASURES, *DIRECTIONS, "some", "count")
_USAGE = {"J": "J(E, x, y)", "trace": "trace(E)", "det": "det(E)", "rate": "rate(V)"}
_LATEX = {"trace": r"\mathrm{tr}\,J", "det": r"\det J"}


def read_formula(
    vocabulary: Vocabulary,
    written: Any,
    where: str,
    local: Mapping[str, sympy.Expr] | None = None,
    point: str = "",
) -> sympy.Expr:
    """A formula in a paper's names, from text, a number or sympy. `where` opens any error.

    `local` holds the arguments of one of the paper's functions. `point` names the point of which
    this formula is a coordinate.
    """
    try:
        if isinstance(written, str):
            rule = TermReader.formula
            return finished(TermReader.read(rule, vocabulary, written, where, local, point))
        names = [symbol.name for symbol in getattr(written, "free_symbols", ())]
        formula = vocabulary.model.expr(written, " ".join(names), where=where)
        meant = {sympy.Symbol(n): read_formula(vocabulary, n, where, local) for n in names}
        return finished(limits.substitute(formula, meant))
    except InputError as error:
        raise PlacedError(str(error)) from None


class TermReader(Reader):
    """Reads by recursive descent. Each method reads one construct, and steps over its tokens."""

    def __init__(
        self, vocabulary: Vocabulary, text: str, local: Mapping[str, sympy.Expr], point: str
    ) -> None:
        self.vocabulary, self.local, self.own_point = vocabulary, local, point
        self.stars = Stars(text, lambda name, count: bool(vocabulary.starred(name, count, point)))
        functions = {x.name: Function(1, partial(self.past, x)) for x in vocabulary.model.states}
        functions |= FUNCTIONS | {"rate": Function(1, self.rate)}
        for name, (arguments, _) in vocabulary.functions.items():
            functions[name] = Function(len(arguments), partial(self.own_function, name))
        names = {name: sympy.Symbol(name) for name in vocabulary.names} | dict(local)
        super().__init__(text, names, functions, xpp=False)

    @classmethod
    def read(
        cls,
        rule: Callable[[Self], T],
        vocabulary: Vocabulary,
        text: str,
        where: str,
        local: Mapping[str, sympy.Expr] | None = None,
        point: str = "",
    ) -> T:
        """Read a whole text, which may be pasted LaTeX, by one rule of the grammar."""
        local = local or {}
        names = [*vocabulary.names, *vocabulary.point_names, *local]
        calls = [
            name for name in (*FUNCTIONS, *_STATEMENTS, *_USAGE) if name not in vocabulary.names
        ]
        with reading(text, where):
            text = _PRODUCT_SIGN.sub(" * ", text.translate(_PASTED_SIGNS))
            with translated(text, names, [*calls, *vocabulary.functions]) as plain:
                reader = cls(vocabulary, plain, local, point)
                found = rule(reader)
                reader.stars.check()
                return found

    def ahead(self, steps: int) -> str:
        """The token that is some steps ahead; empty past the end."""
        return self.tokens[self.at + steps][0] if self.at + steps < len(self.tokens) else ""

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match a pattern against the text from the next token on, without stepping over it."""
        return pattern.match(self.text, self.tokens[self.at].start()) if self.peek() else None

    def skip(self, found: re.Match[str]) -> None:
        """Step over the tokens that a match covers."""
        while self.peek() and self.tokens[self.at].start() < found.end():
            self.at += 1

    def misused(self, usage: str) -> NoReturn:
        """Complain that a form or term does not have its arguments."""
        raise InputError(f"does not have the form {usage}")

    def point(self, usage: str) -> str:
        """The name of a point, as an argument of the form with this usage."""
        if (found := self.match(POINT)) is None:
            self.misused(f"{usage}, with a name from [points]")
        self.skip(found)
        return self.known_point(found[0])

    def known_point(self, written: str) -> str:
        """The name under [points] that a written name means."""
        name = find_name(written.replace("^", ""), self.vocabulary.points)
        if name not in self.vocabulary.points:
            hint = suggest(name, self.vocabulary.points)
            raise InputError(f'uses "{name}", which is not under [points]. {hint}')
        return name

    def member(self, names: Mapping[str, Any], kind: str) -> sympy.Symbol:
        """The next token, which must be one of some names, such as the states."""
        if (name := find_name(self.peek(), names)) not in names:
            raise InputError(f'uses "{name}", which is not a {kind}. {suggest(name, names)}')
        self.at += 1
        return sympy.Symbol(name)

    def atom(self) -> sympy.Expr:
        """A coordinate, a starred name, or anything that a model's formula can begin with."""
        if found := self.match(_COORDINATE):
            self.skip(found)
            point = self.known_point(found[1])
            state = self.member(self.vocabulary.model.equations, "state")
            self.stars.after(f"{point}.{state}", self.tokens[self.at - 1].end())  # refuses E.x* - d
            return self.vocabulary.coordinate(point, state)
        if self.peek() and (token := self.tokens[self.at]).lastgroup == "name":
            count, end = self.stars.after(token[0], token.end())
            if count:
                self.tokens[self.at + 1 :] = TOKEN.finditer(self.text, end)  # "**" may be split
                self.at += 1
                return self.starred(token[0], count)
        return super().atom()

    def starred(self, name: str, count: int) -> sympy.Expr:
        """What x* stands for: a name from [let], or a coordinate of the starred point."""
        written, meanings = name + "*" * count, self.vocabulary.starred(name, count, self.own_point)
        if len(meanings) > 1:
            raise two_readings(written, *meanings)
        if not meanings:
            self.undefined_star(name, written)
        point, _, meant = meanings[0].rpartition(".")
        return self.vocabulary.coordinate(point, sympy.Symbol(meant)) if point else self.name(meant)

    def undefined_star(self, name: str, written: str) -> NoReturn:
        """Complain of a starred name that stands for nothing."""
        if find_name(name, self.vocabulary.model.equations) in self.vocabulary.model.equations:
            point = next(iter(self.vocabulary.points), "E")
            raise InputError(
                f'uses "{written}", but no point has such a star: name one '
                f'"E{written.removeprefix(name)}" under [points], or write "{point}.{name}"'
            )
        if written in self.vocabulary.points:
            self.point_as_number(written)
        raise InputError(
            f'uses "{written}", which is not defined: put it under [let], or finish the product'
        )

    def point_as_number(self, name: str) -> NoReturn:
        """Complain that a point stands where one of its coordinates should."""
        state = self.vocabulary.model.states[0]
        raise InputError(f'uses the point {name} as a number: a coordinate is "{name}.{state}"')

    def name(self, name: str) -> sympy.Expr:
        """What a name stands for. An abbreviation stays one symbol."""
        if name in self.vocabulary.abbreviations and name not in self.local:
            body = self.defined(name, self.vocabulary.abbreviations[name], {})
            latex = display.latex_name(with_stars(name))
            return self.vocabulary.term(name, Term("let", latex, parts=(body,)))
        if name not in (self.names or ()) and name in FORMS:
            self.misused(f"{name}({FORMS[name].example})")
        if name not in (self.names or ()) and name in self.vocabulary.points:
            self.point_as_number(name)
        return super().name(name)

    def defined(self, name: str, body: Any, local: Mapping[str, sympy.Expr]) -> sympy.Expr:
        """The formula of an abbreviation, or of a function at the `local` arguments."""
        expand = partial(read_formula, self.vocabulary, body, f"{name} in [let]", local)
        key = f"{name}()" if local else name  # a function may share its name with an abbreviation
        return self.vocabulary.definitions.get(key, expand, *local.values())

    def own_function(self, name: str, *arguments: sympy.Expr) -> sympy.Expr:
        """The symbol for a call of one of the paper's functions."""
        names, body = self.vocabulary.functions[name]
        value = self.defined(name, body, dict(zip(names, arguments, strict=True)))
        text = f"{name}({', '.join(map(display.text, arguments))})"
        inside = ", ".join(map(self.vocabulary.latex, arguments))
        latex = rf"{display.latex_name(name)}\left({inside}\right)"
        return self.vocabulary.term(text, Term("let", latex, parts=(value,)))

    def rate(self, function: sympy.Expr) -> sympy.Expr:
        """The symbol for dV/dt."""
        inside = self.vocabulary.latex(function)
        latex = rf"\frac{{d}}{{dt}}\left({inside}\right)"
        latex = rf"\frac{{d{inside}}}{{dt}}" if function.is_Symbol else latex
        term = Term("rate", latex, parts=(function,))
        return self.vocabulary.term(f"rate({display.text(function)})", term)

    def past(self, state: sympy.Symbol, when: sympy.Expr) -> sympy.Expr:
        """A state at an earlier time, as in x(t - tau)."""
        if not when.has(TIME):
            raise InputError(f'has "{state}(", but {state} is not a function: write "{state}*("')
        return delayed(state, self.vocabulary.meaning(TIME - when), self.vocabulary.model.states)

    def call(self, name: str) -> sympy.Expr:
        """A function's value; its opening bracket has been read."""
        if (
            name in LINEARISED
            and name not in self.vocabulary.functions
            and self.peek() != TIME.name
        ):
            return self.linearised(name)
        if name in self.functions or name in (self.names or ()):
            return super().call(name)
        if name in _STATEMENTS:
            raise InputError(f"has {name}(...) inside a formula, where it cannot stand")
        known = [
            *_STATEMENTS,
            *_USAGE,
            *self.vocabulary.functions,
            *get_close_matches(name, FUNCTIONS),
        ]
        raise InputError(f'calls "{name}", which is no form or function. {suggest(name, known)}')

    def linearised(self, name: str) -> sympy.Expr:
        """The symbol for J(E, x, y), trace(E) or det(E); the opening bracket has been read."""
        names_the_matrix = name != "J" and (self.peek(), self.ahead(1)) == ("J", "(")  # det(J(E))
        if names_the_matrix:
            self.at += 2
        point, states = self.point(_USAGE[name]), list[sympy.Symbol]()
        if names_the_matrix:
            self.close()
        wanted = 2 if name == "J" else 0  # a row and a column
        while len(states) < wanted and self.accept(","):
            states.append(self.member(self.vocabulary.model.equations, "state"))
        if len(states) != wanted or not self.accept(")"):
            self.misused(_USAGE[name])
        head = _LATEX.get(name) or f"J_{{{','.join(map(display.latex, states))}}}"
        term = Term(name, f"{head}({display.latex_name(point)})", point, tuple(states))
        return self.vocabulary.term(f"{name}({', '.join([point, *map(str, states)])})", term)

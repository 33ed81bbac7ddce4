"""The sheet on which a script is written, line by line."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import sympy

from predprey.scripts import layout
from predprey.scripts.printing import SourcePrinter, number_text

Assumption = Literal["positive", "nonnegative", "negative", "nonpositive", "nonzero", "real"]
_UNNAMED = "alias"
_VALUES_PER_LINE = 5  # few enough that the eye can pair each name with its value
_NAMES_WIDTH = 34  # the names stand twice in a declaration, which then fits 100 columns


class Script(NamedTuple):
    """A finished script.

    It is `self_contained` if it leaves no step to a solver of ours. `shown` holds its key formulas,
    each with the words that introduce it, for a claim's box to typeset.
    """

    text: str
    self_contained: bool
    shown: tuple[tuple[str, Any], ...] = ()


@dataclass
class _Section:
    """A part of a script in which each symbol has one sign or one value."""

    values: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    assumptions: dict[sympy.Symbol, Assumption] = field(default_factory=dict)
    used: dict[sympy.Symbol, None] = field(default_factory=dict)  # an ordered set
    lines: list[tuple[str, str]] = field(default_factory=list)  # the code, and its comment
    memo: dict[Any, Any] = field(default_factory=dict)
    derived: dict[Any, Any] = field(default_factory=dict)  # see `Sheet.remember`


class Sheet:
    """Collects the lines of a script, and declares the symbols that they use.

    Formulas go into a line through `code`. A *variable* is a sympy symbol that `define` has
    returned. It can be used in further formulas, in which it is printed by its name.

    Examples
    --------
    >>> x, a = sympy.symbols("x a")
    >>> sheet = Sheet()
    >>> slope = sheet.define("slope", f"diff({sheet.code(-a * x**2)}, {sheet.code(x)})", -2 * a * x)
    >>> sheet.check(f"{sheet.code(slope)}.is_negative", "so it falls")
    >>> print(sheet.finished("The function falls.").text, end="")
    from sympy import *
    <BLANKLINE>
    # The function falls.
    a, x = symbols("a x", positive=True)
    slope = diff(-a*x**2, x)
    assert slope.is_negative  # so it falls
    """

    def __init__(self) -> None:
        self._sections = [_Section()]
        self._numbers: dict[sympy.Symbol, int] = {}  # of the placeholders
        self._aliases: dict[sympy.Symbol, str] = {}
        self._variables: dict[sympy.Symbol, Any] = {}  # each one's value, or None
        self._fresh: dict[sympy.Symbol, Assumption] = {}
        self._imports: dict[str, None] = {}
        self._own_lines: list[str] = []
        self._functions: dict[str, None] = {}
        self._shown: list[tuple[str, Any]] = []
        self._minor: list[tuple[str, Any]] = []
        self._printer = SourcePrinter(self._symbol_text)
        self.self_contained = True

    # Symbols

    def new_section(self, values: Mapping[sympy.Symbol, sympy.Expr] | None = None) -> None:
        """Begin again, with new signs for the symbols, and these values for some of them.

        The variables of earlier sections must not be used any more.
        """
        earlier = self._sections[-1]
        section = _Section(dict(values or {}))
        if not earlier.used:  # it has only comments, which introduce the new section
            section.lines = self._sections.pop().lines
        elif not any("assert " in code for code, _ in earlier.lines):  # the model was not used
            section.lines = [(code, note) for code, note in self._sections.pop().lines if not code]
        self._sections.append(section)

    @property
    def memo(self) -> dict[Any, Any]:
        """What this section has already derived, under keys that the writers choose."""
        return self._sections[-1].memo

    def declare(self, symbol: sympy.Symbol, assumption: Assumption) -> bool:
        """Give a symbol its sign. Return False if this section has used it with another one."""
        if symbol in self._sections[-1].used or symbol in self._fresh:
            return self.assumption(symbol) == assumption
        self._sections[-1].assumptions[symbol] = assumption
        return True

    def assumption(self, symbol: sympy.Symbol) -> Assumption:
        """Return what the script's sympy knows of a symbol's sign. By default it is positive."""
        return self._fresh.get(symbol) or self._sections[-1].assumptions.get(symbol, "positive")

    def fresh(self, *names: str, assumption: Assumption = "positive", note: str = "") -> Any:
        """Declare new symbols on a line of their own, and return the one or a tuple of them."""
        symbols = tuple(sympy.Dummy(name) for name in names)
        self._fresh |= dict.fromkeys(symbols, assumption)
        self.line(self._declaration(list(symbols), assumption), note)
        return symbols if len(symbols) > 1 else symbols[0]

    def define(self, name: str, code: str, value: Any = None, note: str = "") -> sympy.Symbol:
        """Write `name = code`, and return the variable. `value` is what the code computes."""
        variable = sympy.Dummy(name)
        self._variables[variable] = None if value is None else self.value(value)
        self.line(f"{self.code(variable)} = {code}", note)
        return variable

    def let(self, name: str, formula: Any, note: str = "") -> sympy.Symbol:
        """Write `name = formula`, and return the variable; or that which it is `remember`ed as."""
        derived = self.as_derived(formula)
        if derived is not formula and isinstance(derived, sympy.Dummy):
            return derived
        formula = derived
        code = self.code(formula)
        is_integer = isinstance(formula, int | sympy.Integer)
        return self.define(name, f"Integer({code})" if is_integer else code, formula, note)

    def alias(self, code: str, value: Any, name: str = _UNNAMED) -> sympy.Symbol:
        """Return a variable that needs no line, as it is printed as this code: `rates[0]`.

        The code must bind as tightly as a name does. `name` is for typesetting.
        """
        variable = sympy.Dummy(name)
        self._aliases[variable], self._variables[variable] = code, self.value(value)
        return variable

    def remember(self, value: Any, derived: Any) -> None:
        """Note how the script has derived a formula, relation or point, in its own variables."""
        if isinstance(value, Mapping):
            self._sections[-1].derived.setdefault(tuple(value.items()), derived)
        elif not value.is_Atom and value != derived:
            self._sections[-1].derived.setdefault(value, derived)

    def as_derived(self, formula: Any) -> Any:
        """Return a formula, relation or point with what is `remember`ed in place of its parts."""
        derived = self._sections[-1].derived
        if isinstance(formula, Mapping) and derived:
            entries = {key: self.as_derived(entry) for key, entry in formula.items()}
            is_point = all(isinstance(entry, sympy.Expr) for entry in formula.values())
            return derived.get(tuple(formula.items()), entries) if is_point else entries
        return formula.xreplace(derived) if isinstance(formula, sympy.Basic) else formula

    def value(self, formula: Any) -> Any:
        """Return a formula with the values of the variables and fixed symbols put in."""
        if isinstance(formula, Mapping):
            return {key: self.value(entry) for key, entry in formula.items()}
        if isinstance(formula, list | tuple):
            return [self.value(entry) for entry in formula]
        if not isinstance(formula, sympy.Basic | sympy.MatrixBase):
            return formula
        if isinstance(formula, sympy.Symbol) and self._variables.get(formula) is not None:
            return self._variables[formula]  # which may be a matrix or a mapping
        known = {s: self._variables.get(s) for s in formula.free_symbols}
        known = {s: value for s, value in known.items() if value is not None}
        return formula.xreplace(known | self._sections[-1].values)

    def code(self, formula: Any) -> str:
        """Return a formula, relation, matrix, list or dict as Python source."""
        return str(self._printer.doprint(formula))

    def _symbol_text(self, symbol: sympy.Symbol) -> str:
        """Return a symbol's placeholder, and note that it needs a declaration."""
        if symbol in self._aliases:
            return self._aliases[symbol]
        if symbol not in self._variables and symbol not in self._fresh:
            self._sections[-1].used[symbol] = None
        return layout.placeholder(self._numbers.setdefault(symbol, len(self._numbers)))

    # Lines

    def line(self, code: str, note: str = "") -> None:
        """Write a statement, which may have several lines, unless it stands there already."""
        if (code, note) not in self._sections[-1].lines or not code.startswith("assert "):
            self._sections[-1].lines.append((code, note))

    def check(self, condition: str, note: str = "") -> None:
        """Write an assertion."""
        self.line(f"assert {condition}", note)

    def comment(self, words: str) -> None:
        """Write a comment. The words may come from a user's file."""
        self.line("", words)

    def verbatim(self, source: str) -> None:
        """Write a whole script of the caller's own, with its imports and its comments."""
        for line in source.strip("\n").splitlines():
            if layout.is_import(line):
                self._imports[line] = None
            elif line or self._own_lines:
                self._own_lines.append(line)
        if layout.NOT_CHECKED in source:
            self.self_contained = False

    def function(self, source: str) -> None:
        """Put a function's definition at the top of the script, once. It has no placeholders."""
        self._functions[source.strip("\n")] = None

    def show(self, words: str, formula: Any = None, minor: bool = False) -> None:
        """Offer a key step to the claim's box: some words, and a formula to typeset after them.

        `minor` steps come last, and so are left out if the box is full. A step whose words begin
        in lower case continues the sentence of the step before it.
        """
        step = (words, self._without_aliases(formula))
        if step not in self._shown:
            self._shown.append(step)
            if minor:
                self._minor.append(step)

    def _without_aliases(self, formula: Any) -> Any:
        """Return a formula without the variables that have no name, which a reader cannot know."""
        if not isinstance(formula, sympy.Basic):
            return formula
        unnamed = {s for s in formula.free_symbols & self._aliases.keys() if s.name == _UNNAMED}
        if isinstance(formula, sympy.Eq) and formula.lhs in unnamed:
            return self._without_aliases(formula.rhs)
        values = {s: self._variables[s] for s in unnamed if self._variables[s] is not None}
        if values and isinstance(formula, sympy.Rel):
            return formula.func(*(side.xreplace(values) for side in formula.args), evaluate=False)
        return formula.xreplace(values) if values else formula

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Within this block, write routine steps: they offer nothing to the claim's box."""
        count = len(self._shown)
        yield
        del self._shown[count:]

    def unchecked(self, statement: str) -> None:
        """Mark a step that the script takes on trust from a solver."""
        self.self_contained = False
        self.comment(f"{layout.NOT_CHECKED}, as only predprey's solvers show it: {statement}")

    # The result

    def finished(self, heading: str) -> Script:
        """Return the script, which opens with `heading` as a comment."""
        blocks = [[*self._head(section), *section.lines] for section in self._sections]
        code = [*self._functions, *(line for block in blocks for line, _ in block)]
        # The model's own symbols choose their names first.
        order = sorted(self._numbers, key=lambda s: s in self._variables or s in self._fresh)
        order.sort(key=lambda s: not any(self._placeholder(s) in line for line in code))
        chosen = layout.identifiers([symbol.name for symbol in order], code)
        names = [chosen[order.index(symbol)] for symbol in self._numbers]
        imports = dict.fromkeys([*layout.imports(code), *self._imports])
        lines = [*imports, "", *layout.comment_lines(heading)]
        for source in self._functions:
            lines += [*source.splitlines(), ""]
        for block in filter(None, blocks):
            if block is not blocks[0]:
                lines.append("")
            for line, note in block:
                lines += layout.statement_lines(*(layout.named(t, names) for t in (line, note)))
        lines += self._own_lines
        shown = sorted(self._shown, key=lambda step: step in self._minor)
        return Script("\n".join(lines) + "\n", self.self_contained, tuple(shown))

    @property
    def has_assertion(self) -> bool:
        """Whether anything is checked. A script without an assertion could not fail."""
        written = (code for section in self._sections for code, _ in section.lines)
        return any("assert " in code for code in [*written, *self._own_lines])

    def is_used(self, variable: sympy.Symbol) -> bool:
        """Return whether a variable appears in any line but the one that defines it."""
        lines = (code for section in self._sections for code, _ in section.lines)
        return sum(self._placeholder(variable) in code for code in lines) > 1

    def _head(self, section: _Section) -> list[tuple[str, str]]:
        """Return the lines that give each symbol of a section its sign or its value."""
        groups: dict[Assumption, list[sympy.Symbol]] = {}
        declared = [symbol for symbol in section.assumptions if symbol in section.used]
        for symbol in dict.fromkeys([*declared, *section.used]):
            if symbol not in section.values:
                groups.setdefault(section.assumptions.get(symbol, "positive"), []).append(symbol)
        lines = [
            self._declaration(some, sign)
            for sign, symbols in groups.items()
            for some in _fitting_a_line(symbols)
        ]
        fixed = {p: value for p, value in section.values.items() if p in section.used}
        fractions = [p for p, value in fixed.items() if value.is_Rational]
        for start in range(0, len(fractions), _VALUES_PER_LINE):
            some = fractions[start : start + _VALUES_PER_LINE]
            texts = ", ".join(f'"{number_text(fixed[p])}"' for p in some)
            values = f"map(Rational, [{texts}])" if len(some) > 1 else f"Rational({texts})"
            lines.append(f"{', '.join(map(self._placeholder, some))} = {values}")
        for p, value in fixed.items():
            if not value.is_Rational:
                lines.append(f"{self._placeholder(p)} = {self.code(value)}")
        return [(line, "") for line in lines]

    def _declaration(self, symbols: list[sympy.Symbol], assumption: Assumption) -> str:
        names = [self._placeholder(symbol) for symbol in symbols]
        return f'{", ".join(names)} = symbols("{" ".join(names)}", {assumption}=True)'

    def _placeholder(self, symbol: sympy.Symbol) -> str:
        return layout.placeholder(self._numbers.setdefault(symbol, len(self._numbers)))


def _fitting_a_line(symbols: list[sympy.Symbol]) -> list[list[sympy.Symbol]]:
    """Split symbols into groups, each of which can be declared on one line."""
    groups: list[list[sympy.Symbol]] = [[]]
    for symbol in symbols:
        if groups[-1] and len(", ".join(s.name for s in [*groups[-1], symbol])) > _NAMES_WIDTH:
            groups.append([])
        groups[-1].append(symbol)
    return groups


Work = Callable[[Sheet], None]

r"""Cut a long LaTeX formula into pieces between which a line may break.

Neither MathJax nor MathML breaks a formula, and LaTeX does not within a fraction or a bracket. So a
formula that is wider than the page is set as several short ones. A fraction, root, bracket or
matrix that is too wide by itself is first written on one level: \frac{a}{b} becomes (a)/(b).

Widths are estimates, in letters.
"""

import re

PAGE_WIDTH = 56  # what fits on a line of the LaTeX report, which is our narrowest page
_PIECE_WIDTH = 20  # short terms are kept together up to this width
_SCRIPT_SIZE = 0.7  # of a subscript or an exponent
_OPERATOR_WIDTH = 2  # of a sign such as + or =, with the space around it

_TOKEN = re.compile(
    r"\\(?:left|right)(?![A-Za-z])\s*(?:\\[A-Za-z]+|\\?.)"
    r"|\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\?.",
    re.DOTALL,
)
_OPENS = re.compile(r"\{|\\left(?![A-Za-z]).*|\\begin\{.*")
_CLOSES = re.compile(r"\}|\\right(?![A-Za-z]).*|\\end\{.*")
_ARGUMENTS = {r"\frac": 2, r"\sqrt": 1, "^": 1, "_": 1}
_ARGUMENTS |= dict.fromkeys([r"\mathit", r"\mathrm", r"\operatorname", r"\text"], 1)
_ARGUMENTS |= dict.fromkeys([r"\bar", r"\hat", r"\tilde"], 1)
_OPERATORS = {*"+-=<>", r"\le", r"\leq", r"\ge", r"\geq", r"\ne", r"\neq", r"\approx"}
_OPERATORS |= {r"\wedge", r"\vee", r"\to", r"\times", r"\cdot", r"\big/"}
_SEPARATORS = {",", ";"}


class _Unit:
    """A letter, a command with its arguments, or a bracket with all that is inside it."""

    def __init__(self, head: str, inside: list["_Unit"] | None = None, tail: str = "") -> None:
        self.head, self.inside, self.tail = head, inside or [], tail

    def __str__(self) -> str:
        return self.head + "".join(map(str, self.inside)) + self.tail

    @property
    def is_matrix(self) -> bool:
        return self.head.startswith(r"\begin")

    def rows(self) -> list[list[list["_Unit"]]]:
        """The entries of a matrix, row by row."""
        rows: list[list[list[_Unit]]] = [[[]]]
        for unit in self.inside:
            if unit.head == r"\\":
                rows.append([[]])
            elif unit.head == "&":
                rows[-1].append([])
            else:
                rows[-1][-1].append(unit)
        return rows

    @property
    def width(self) -> float:
        if self.head == r"\frac":
            return 1 + max((unit.width for unit in self.inside), default=0)
        if self.head in ("^", "_"):
            return _SCRIPT_SIZE * _width(self.inside)
        if self.is_matrix:
            columns = zip(*self.rows(), strict=False)
            return sum(_OPERATOR_WIDTH + max(map(_width, column)) for column in columns)
        if self.head in _OPERATORS:
            return _OPERATOR_WIDTH
        if self.head.isspace():
            return 0
        is_visible = self.head.startswith((r"\left", r"\sqrt")) or not self.inside
        return _width(self.inside) + (1 if is_visible else 0)


def width(formula: str) -> float:
    """Return about how many letters wide a LaTeX formula is when it is typeset."""
    return _width(_read(formula))


def pieces(formula: str, room: float = _PIECE_WIDTH) -> list[str]:
    """Return a LaTeX formula whole if it fits on a line, and else in pieces of about this width."""
    units = _read(formula)
    if _width(units) <= PAGE_WIDTH:
        return [formula]
    terms: list[list[_Unit]] = [[]]
    for unit in _on_one_level(units):
        if _width([*terms[-1], unit]) > PAGE_WIDTH and _are_factors(terms[-1], unit):
            terms[-1].append(_Unit(r"\times"))
            terms.append([])
        is_sign_of_term = not any(each.width for each in terms[-1])  # as in x = -y
        terms[-1].append(unit)
        if unit.head in _SEPARATORS or (unit.head in _OPERATORS and not is_sign_of_term):
            terms.append([])
    lines = [terms[0]]
    for term in terms[1:]:
        if _width([*lines[-1], *term]) <= room:
            lines[-1] += term
        elif term:
            lines.append(term)
    # The empty group keeps a closing + or = spaced as a sign between two terms.
    ends = [" {}" if line[-1].head in _OPERATORS else "" for line in lines]
    return ["".join(map(str, line)).lstrip() + end for line, end in zip(lines, ends, strict=True)]


def _are_factors(before: list[_Unit], unit: _Unit) -> bool:
    """Whether a unit is a new factor of the term before it, so that a line may break there."""
    visible = [each for each in before if each.width]
    if not visible or not unit.width or visible[-1].head.strip() in "([":
        return False
    is_digit = unit.head.isdigit() or unit.head == "."
    continues = unit.head.strip() in {"^", "_", ")", "]", *_OPERATORS, *_SEPARATORS}
    return not (continues or is_digit)


def _width(units: list[_Unit]) -> float:
    return sum(unit.width for unit in units)


def _read(formula: str) -> list[_Unit]:
    """Return the units of a formula."""
    tokens = _TOKEN.findall(formula)[::-1]

    def unit() -> _Unit:
        found = _Unit(tokens.pop())
        if _OPENS.fullmatch(found.head):
            while tokens and not _CLOSES.fullmatch(tokens[-1]):
                found.inside.append(unit())
            found.tail = tokens.pop() if tokens else ""
        elif found.head == r"\sqrt" and tokens[-1:] == ["["]:  # a higher root is never opened
            while tokens and tokens[-1] != "{":
                found.head += tokens.pop()
            found.inside = [unit()] if tokens else []
        else:
            found.inside = [unit() for _ in range(_ARGUMENTS.get(found.head, 0)) if tokens]
        return found

    units = []
    while tokens:
        units.append(unit())
    return units


def _on_one_level(units: list[_Unit]) -> list[_Unit]:
    """Return the units, with those that are too wide for a line opened up."""
    flat = []
    for i, unit in enumerate(units):
        if unit.width <= PAGE_WIDTH:
            flat.append(unit)
        elif unit.head == r"\frac":
            above, below = (_bracketed(part.inside) for part in unit.inside)
            quotient = [*above, _Unit(r"\big/"), *below]
            following = next((later for later in units[i + 1 :] if later.width), None)
            ends_term = following is None or following.head in _OPERATORS | _SEPARATORS
            flat += quotient if ends_term else _bracketed(quotient)
        elif unit.head == r"\sqrt":
            flat += _bracketed([*_bracketed(unit.inside[0].inside), *_read("^{1/2}")])
        elif unit.is_matrix:
            rows = [_bracketed(_listed(row, ",")) for row in unit.rows()]
            flat += _listed(rows, ",")
        elif unit.head.startswith(r"\left"):
            opening, closing = unit.head.removeprefix(r"\left"), unit.tail.removeprefix(r"\right")
            flat += [_Unit(f"{opening} "), *_on_one_level(unit.inside)]
            flat += [] if closing == "." else [_Unit(f"{closing} ")]
        elif unit.head == "{":
            flat += _on_one_level(unit.inside)
        else:
            flat.append(unit)
    return flat


def _bracketed(units: list[_Unit]) -> list[_Unit]:
    return [_Unit("("), *_on_one_level(units), _Unit(")")]


def _listed(items: list[list[_Unit]], separator: str) -> list[_Unit]:
    return [unit for item in items for unit in (_Unit(separator), *item)][1:]

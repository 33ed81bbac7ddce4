"""Write the lines of a script that show an inequality or an identity."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from predprey.exact.signs.facts import FALSE, read
from predprey.exact.signs.functions import Atoms, is_zero
from predprey.exact.signs.samples import sample_points
from predprey.exact.signs.search import prove
from predprey.exact.signs.writing import Writer
from predprey.scripts.sheet import Sheet


def show_implies(
    sheet: Sheet,
    given: Iterable[Any],
    conclusion: Any,
    note: str = "",
    *,
    nonnegative: Iterable[sympy.Symbol] = (),
    real: Iterable[sympy.Symbol] = (),
) -> None:
    """Write lines that show a true implication, and offer its plain form to the box.

    The statements are sympy relations, or And, Or and Not of them, in the sheet's symbols and
    variables. Each symbol has the sign that the sheet gives it, but for those that this step lets
    be `nonnegative` or `real`. `note` says what the step means. If no plain form is found, the step
    is marked as left to a solver, and is asserted only at a few points.
    """
    given = list(given)
    weaker = dict.fromkeys(nonnegative, "nonnegative") | dict.fromkeys(real, "real")
    signed = _signed_symbols(sheet, [*given, conclusion], weaker)

    def value_of(written: sympy.Expr) -> sympy.Expr:
        return _exact(sheet.value(written)).xreplace(signed)

    hypotheses = tuple(item for each in given for item in read(each, value_of))
    wanted = read(conclusion, value_of)
    proof = prove(hypotheses, wanted)
    renamed = {s: _renamed(sheet, s, weaker[s]) for s in signed if s in weaker}
    renamed = {s: new for s, new in renamed.items() if new != s}
    symbols = {ours: renamed.get(theirs, theirs) for theirs, ours in signed.items()}
    writer = Writer(sheet, symbols, f".subs({sheet.code(renamed)})" if renamed else "")
    if proof is None:
        words = writer.words(wanted) if FALSE not in wanted else "the hypotheses cannot all be true"
        sheet.unchecked(words if not note or note.startswith("so ") else f"{note}: {words}")
        writer.spot_check(wanted, sample_points(hypotheses, wanted))
    else:
        writer.write(proof, note)


def show_equal(
    sheet: Sheet, left: Any, right: Any, given: Iterable[Any] = (), note: str = ""
) -> None:
    """Write lines that show two formulas to be equal wherever the `given` relations are true.

    They may be variables for two matrices.
    """
    values = sheet.value(left), sheet.value(right)
    if not isinstance(values[0], sympy.MatrixBase):
        show_implies(sheet, given, sympy.Eq(left, right, evaluate=False), note)
        return
    given, codes = list(given), (sheet.code(left), sheet.code(right))
    gaps = _exact(values[0] - values[1])
    if Atoms(gaps).is_rational and all(map(is_zero, gaps)):
        sheet.check(f"all(cancel(entry) == 0 for entry in {codes[0]} - {codes[1]})", note)
        return
    for i in range(len(gaps)):
        entries = (sheet.alias(f"{c}[{i}]", v[i]) for c, v in zip(codes, values, strict=True))
        show_implies(sheet, given, sympy.Eq(*entries, evaluate=False), note)


def has_plain_form(
    given: Iterable[Any],
    conclusion: Any,
    steps: int,
    *,
    nonnegative: Iterable[sympy.Symbol] = (),
    real: Iterable[sympy.Symbol] = (),
) -> bool:
    """Return whether a search of so many steps proves an implication, as `show_implies` would.

    It needs no sheet, and symbols are positive unless they are listed. A proof shows that the
    conclusion is never false, and may leave open whether it is always defined.
    """
    given = list(given)
    weaker = dict.fromkeys(nonnegative, "nonnegative") | dict.fromkeys(real, "real")
    signed = _signed_symbols(Sheet(), [*given, conclusion], weaker)

    def value_of(written: sympy.Expr) -> sympy.Expr:
        return _exact(written).xreplace(signed)

    hypotheses = tuple(item for each in given for item in read(each, value_of))
    return prove(hypotheses, read(conclusion, value_of), steps) is not None


def _signed_symbols(
    sheet: Sheet, statements: list[Any], weaker: Mapping[sympy.Symbol, str]
) -> dict[sympy.Symbol, sympy.Symbol]:
    """Return, for each symbol of the statements, one that carries its sign as an assumption."""
    written = sympy.Tuple(*statements).free_symbols
    free = set().union(*(sympy.S(sheet.value(symbol)).free_symbols for symbol in written))
    found: dict[sympy.Symbol, sympy.Symbol] = {}
    for symbol in sympy.ordered(free):
        name = symbol.name
        while any(other.name == name for other in found.values()):
            name += "'"
        sign = weaker.get(symbol) or sheet.assumption(symbol)
        found[symbol] = sympy.Symbol(name, **{sign: True})
    return found


def _exact(formula: sympy.Expr) -> sympy.Expr:
    """Return a formula with each float as the decimal that a script would type for it."""
    return formula.xreplace({x: sympy.Rational(repr(float(x))) for x in formula.atoms(sympy.Float)})


def _renamed(sheet: Sheet, symbol: sympy.Symbol, assumption: Any) -> sympy.Symbol:
    """Return a symbol of the script that stands for this one and has a weaker sign."""
    if sheet.assumption(symbol) == assumption:
        return symbol
    key = ("renamed", symbol, assumption)
    if key not in sheet.memo:
        note = f"{sheet.code(symbol)}, where it may be {'negative' if assumption == 'real' else 0}"
        sheet.memo[key] = sheet.fresh(f"{symbol.name}0", assumption=assumption, note=note)
    return sheet.memo[key]

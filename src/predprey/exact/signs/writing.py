"""Write the proof of a sign as lines of a script."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy

from predprey.exact.algebra.polynomials import Ring
from predprey.exact.signs.facts import ASSUMPTIONS, Fact, Sign, Statement, is_plain
from predprey.exact.signs.functions import Atoms
from predprey.exact.signs.numeric import SUBDIVISION
from predprey.exact.signs.proofs import (
    Cases,
    Constant,
    Contradiction,
    Identity,
    Lemma,
    NoRoot,
    Proof,
    Reduced,
    Solved,
    Subdivision,
    Supposing,
)
from predprey.scripts.intervals import can_enclose, use_intervals
from predprey.scripts.sheet import Sheet

_SHOWN = 45  # operations in the longest formula that is offered to a box
_TYPED = 60  # operations in a plain form that is typed even if the script could work it out
_FACTORED = 40  # terms in a polynomial that sympy still factors quickly
_LARGE = 150  # operations in a formula beyond which sympy's `cancel` and `factor` are avoided
_LETTERS: dict[Sign, str] = {">": "s", ">=": "w", "!=": "n"}  # for the slacks of each sign
_WORDS = {  # for a formula with this sign, and for minus it
    ">": ("positive", "negative"),
    ">=": ("never negative", "never positive"),
    "!=": ("never 0", "never 0"),
}


@dataclass(frozen=True)
class Writer:
    """Writes steps on a sheet.

    `symbols` gives the sheet's symbol for each symbol of the search. `substitutions` is the code
    that follows a formula to put in what has been solved so far, such as ".subs(solved)".
    """

    sheet: Sheet
    symbols: Mapping[sympy.Symbol, sympy.Symbol]
    substitutions: str = ""
    is_main: bool = True  # false within a case or a guard, which the box does not show

    def write(self, proof: Proof, note: str = "") -> None:
        """Write the steps of a proof. The note says what they show."""
        main = [step for step in proof if not isinstance(step, Lemma)]
        if len(main) > 1 or (main and isinstance(main[0], Cases | Supposing | Contradiction)):
            if note:
                self.sheet.comment(_sentence(note))
            note = ""
        for step in proof:
            match step:
                case Identity():
                    self._identity(step, note)
                case Constant():
                    self._constant(step.goal, note)
                case NoRoot():
                    self._no_root(step, note)
                case Subdivision():
                    self._subdivision(step, note)
                case Reduced():
                    self.sheet.comment(
                        f"As {self.words((step.equation,))}, we may take away a multiple of that."
                    )
                    self._aside().write(step.rest, note)
                case Lemma():
                    self._aside().write(step.proof, step.words)
                case Solved():
                    self._solved(step, note)
                case Cases():
                    self._cases(step)
                case Supposing():
                    self.sheet.comment(f"Suppose that {self.words(step.supposed)}.")
                    self._aside().write(step.rest)
                case Contradiction():
                    words = f"which contradicts {self.words((step.hypothesis,))}"
                    self._aside().write(step.rest, words)

    def spot_check(self, wanted: Statement, points: list[dict[sympy.Symbol, sympy.Expr]]) -> None:
        """Assert a statement at some points, in place of a proof."""
        for fact in wanted:
            if isinstance(fact, Fact) and points:
                value = f"({self.put_in(fact.written)}).subs(point)"
                value = f"simplify({value})" if fact.sign in ("==", "!=") else value
                listed = ", ".join(map(self._dict, points))
                note = "It is at least true at these points, which meet the hypotheses."
                self.sheet.check(f"all({value} {fact.sign} 0 for point in [{listed}])", note)

    def code(self, formula: Any) -> str:
        """Return a formula of the search, or a written one, as code."""
        return self.sheet.code(formula.xreplace(self.symbols))

    def put_in(self, formula: sympy.Expr) -> str:
        """Return the code for a formula with the solved symbols put in."""
        code = self.code(formula)
        if not self.substitutions or formula.is_number:
            return code
        return (code if formula.is_Symbol else f"({code})") + self.substitutions

    def _aside(self) -> "Writer":
        return replace(self, is_main=False)

    def words(self, statement: Statement) -> str:
        """Return a statement as text for a comment."""
        return " and ".join(
            self._relation(item)
            if isinstance(item, Fact)
            else "(" + " or ".join(map(self.words, item.options)) + ")"
            for item in statement
        )

    def _relation(self, fact: Fact) -> str:
        left, right = _sides(fact.written)
        sign = fact.sign.replace("==", "=")
        if left == 0:
            left, right, sign = right, left, sign.replace(">", "<")
        return f"{self.code(left)} {sign} {self.code(right)}"

    def _constant(self, goal: Fact, note: str) -> None:
        sheet = self.sheet
        if sheet.value(goal.written).free_symbols:
            function = "factor" if Atoms([goal.value]).is_rational else "simplify"
            sheet.check(
                f"{function}({self.put_in(goal.written)}).is_{ASSUMPTIONS[goal.sign]}", note
            )
            return
        if goal.sign == "!=":
            left, right = self.code(goal.written), "0"
        else:
            left, right = map(self.code, _sides(goal.written))
        if not goal.value.is_algebraic and can_enclose(goal.value):
            use_intervals(sheet, goal.value)
            left, right = f"enclose({self.code(goal.written)}, {{}})", "0"
        if goal.sign == "!=":
            sheet.check(f"abs({left}) > 0", note)
        elif left == "0":
            sheet.check(f"{right} {goal.sign.replace('>', '<')} 0", note)
        else:
            sheet.check(f"{left} {goal.sign} {right}", note)

    def _no_root(self, step: NoRoot, note: str) -> None:
        sheet, x = self.sheet, self.code(step.symbol)
        code = f"Poly(prod(fraction(cancel({self.put_in(step.goal.written)}))), {x})"
        signs = sheet.code(sheet.define("signs", code, note="numerator times denominator"))
        ends = ", ".join("None" if end is None else self.code(end) for end in step.ends)
        conditions = [f"{signs}.count_roots({ends}) == {len(step.roots_at_ends)}"]
        conditions += [f"{signs}({self.code(end)}) == 0" for end in step.roots_at_ends]
        where = f"where {self.words(step.bounds)}" if step.bounds else "anywhere"
        for bound in step.bounds:  # one that is not typed as a bound on x is checked to be one
            if not bound.written.free_symbols <= {step.symbol, self.symbols[step.symbol]}:
                sheet.check(
                    f"cancel({self.put_in(bound.written)} - ({self.code(bound.value)})) == 0"
                )
        sheet.check(" and ".join(conditions), f"by Sturm's theorem it does not change sign {where}")
        sheet.check(f"{signs}({self.code(step.inside)}) > 0", note)

    def _subdivision(self, step: Subdivision, note: str) -> None:
        sheet = self.sheet
        sheet.function(SUBDIVISION)
        formulas = [
            -step.goal.written * step.multiplier,
            *(fact.written for fact in step.hypotheses),
        ]
        words = "Minus the formula that should be positive"
        if step.multiplier != 1:
            words += " (times a positive factor)"
        if step.hypotheses:
            words += ", then those that the hypotheses keep from being negative"
        code = (
            f"[prod(fraction(cancel(each))) for each in [{', '.join(map(self.put_in, formulas))}]]"
        )
        signs = sheet.code(sheet.define("signs", code, note=f"{words}."))
        ring = f"ring([{', '.join(map(self.code, step.symbols))}], QQ)[0]"
        for case in step.cases:
            values = {x: k * x for k, x in zip(case, step.symbols, strict=True) if k != 1}
            each = f"each.xreplace({self._dict(values)})" if values else "each"
            sheet.check(
                f"one_is_negative([{ring}({each}) for each in {signs}], {step.depth})", note
            )

    def _cases(self, step: Cases) -> None:
        if not step.proofs:
            self.sheet.comment("One of the hypotheses is never true.")
        for guard in step.guard:
            self._aside().write((guard,), "so a factor is 0" if guard is step.guard[-1] else "")
        reason = f", {step.split.reason}" if step.split.reason else ""
        for number, (option, proof) in enumerate(zip(step.split.options, step.proofs, strict=True)):
            words = f"Case {number + 1} of {len(step.proofs)}{reason}: {self.words(option)}."
            self.sheet.comment(words)
            self._aside().write(proof)

    def _solved(self, step: Solved, note: str) -> None:
        """Write the guard of each equation in a row of solved ones, and then the rest."""
        chain = [step]
        while len(chain[-1].rest) == 1 and isinstance(chain[-1].rest[0], Solved):
            chain.append(chain[-1].rest[0])
        sheet, writer = self.sheet, self
        key = ("solved", self.substitutions, *((s.equation, s.unknown, s.value) for s in chain))
        if key not in sheet.memo:
            values: dict[sympy.Expr, sympy.Expr] = {}
            for each in chain:
                is_affected = each.equation.value != self._value(each.equation) or any(
                    isinstance(guard, Identity) and guard.slacks for guard in each.guard
                )
                earlier = f".subs({self._dict(values)})" if values and is_affected else ""
                guard = replace(self, substitutions=self.substitutions + earlier, is_main=False)
                if not _is_solved_already(each):
                    unknown = self.code(each.unknown)
                    guard.write(each.guard, f"so {self.words((each.equation,))} fixes {unknown}")
                values = {u: v.xreplace({each.unknown: each.value}) for u, v in values.items()}
                values[each.unknown] = each.value
            sheet.memo[key] = sheet.code(sheet.define("solved", self._dict(values)))
        writer = replace(self, substitutions=f"{self.substitutions}.subs({sheet.memo[key]})")
        writer.write(chain[-1].rest, note)

    def _value(self, fact: Fact) -> sympy.Expr:
        """Return the value of a fact before anything was solved."""
        back = {theirs: ours for ours, theirs in self.symbols.items()}
        return self.sheet.value(fact.written).xreplace(back)

    def _dict(self, values: Mapping[Any, Any]) -> str:
        return "{" + ", ".join(f"{self.code(k)}: {self.code(v)}" for k, v in values.items()) + "}"

    def _identity(self, step: Identity, note: str) -> None:
        """Write the shortest lines that check a plain form."""
        goal, sheet = step.goal, self.sheet
        if step.form == 0:
            sheet.check(self._is_zero(self.put_in(goal.written), goal.value), note)
            return
        if len(step.slacks) == 1:
            (fact,) = step.slacks.values()
            ours, theirs = (each.written.xreplace(self.symbols) for each in (goal, fact))
            if ours in (theirs, -theirs) and not fact.means and not fact.written.is_number:
                sheet.comment(_joined(note, f"as {fact.reason or self.words((fact,))}") + ".")
                return
        reasons = dict.fromkeys(fact.reason for fact in step.slacks.values() if fact.reason)
        if not reasons and self._as_multiple(step, note):
            self._offer(step, note)
            return
        for fact in step.slacks.values():
            if fact.means:
                words = f"so these positive terms add up to at least {len(fact.means)}"
                sheet.check(f"cancel(Mul({', '.join(map(self.code, fact.means))})) == 1", words)
            elif fact.reason and fact.written.is_number:
                self._constant(fact, "")
        # A hypothesis that is the sign of a symbol needs no slack.
        own = {s: f.written for s, f in step.slacks.items() if is_plain(f.written, f.sign)}
        own = {s: w for s, w in own.items() if w.is_Atom and w in self.symbols}
        slacks = self._slacks({s: f for s, f in step.slacks.items() if s not in own})
        form = step.form.xreplace(own | slacks).xreplace(self.symbols)
        plain = sheet.code(sheet.let("plain", form))
        meanings = {slacks[s]: step.slacks[s].written for s in slacks}
        right = f"{plain}.subs({self._dict(meanings)})" if meanings else plain
        difference = f"{self.code(goal.written)} - {right}"
        if self.substitutions:
            difference = f"({difference}){self.substitutions}"
        because = "; ".join(reasons)
        sheet.check(self._is_zero(difference, goal.value + step.form), because)
        sheet.check(f"{plain}.is_{ASSUMPTIONS[goal.sign]}", note)
        self._offer(step, note)

    def _as_multiple(self, step: Identity, note: str) -> bool:
        """Write one line, if `factor` makes the goal plain once hypotheses are divided out."""
        goal, divisor, rest = step.goal, sympy.S.One, sympy.S.One
        for factor in sympy.Mul.make_args(step.form):
            base, power = factor.as_base_exp()
            if base in step.slacks:
                divisor *= step.slacks[base].written ** power
            else:
                rest *= factor
        values = [rest, goal.value, *(fact.value for fact in step.slacks.values())]
        if rest.has(*step.slacks) or not Atoms(values).is_rational:
            return False
        ring = Ring.of([rest])
        top, bottom = ring.fraction(rest)
        if len(top) <= _FACTORED and sum(map(sympy.count_ops, values[1:])) <= _LARGE:
            function, result = "factor", ring.factored(top, bottom)
        elif sympy.count_ops(step.form) > _TYPED:
            function, result = "cancel", ring.expression(top) / ring.expression(bottom)
        else:
            return False
        sign = ">" if goal.sign == ">=" and result.is_positive else goal.sign
        if not is_plain(result, sign):
            return False
        used = self.words(tuple(step.slacks.values()))
        quotient = goal.written.xreplace(self.symbols) / divisor.xreplace(self.symbols)
        words = _joined(note, used and f"as {used}")
        if quotient.is_Rational:
            self.sheet.comment(f"{words}.")
        else:
            self.sheet.check(f"{function}({self.put_in(quotient)}).is_{ASSUMPTIONS[sign]}", words)
        return True

    def _slacks(self, facts: Mapping[sympy.Symbol, Fact]) -> dict[sympy.Symbol, sympy.Symbol]:
        """Return a symbol of the script for each slack. Later steps use the same ones again."""
        found: dict[sympy.Symbol, sympy.Symbol] = {}
        for sign, letter in _LETTERS.items():
            slacks = [slack for slack, fact in facts.items() if fact.sign == sign]
            declared = self.sheet.memo.setdefault(("slacks", sign), [])
            names = [f"{letter}{i + 1}" for i in range(len(declared), len(slacks))]
            if names:
                note = "to stand for what a hypothesis says has this sign"
                new = self.sheet.fresh(*names, assumption=ASSUMPTIONS[sign], note=note)
                declared += new if len(names) > 1 else [new]
            found |= dict(zip(slacks, declared, strict=False))
        return found

    def _is_zero(self, code: str, value: sympy.Expr) -> str:
        """Return the condition that some code gives 0. `value` tells how hard that is to see."""
        is_rational = Atoms([value]).is_rational
        if is_rational and sympy.count_ops(value) <= _LARGE:
            return f"cancel({code}) == 0"
        return f"expand(numer(together({code}))) == 0"

    def _offer(self, step: Identity, note: str) -> None:
        """Offer the plain form to the box, with each hypothesis in place of its slack."""
        if not self.is_main:
            return
        values = {slack: fact.value.xreplace(self.symbols) for slack, fact in step.slacks.items()}
        left, plain = step.goal.written.xreplace(self.symbols), step.form.xreplace(self.symbols)
        if values and plain.xreplace(values) == left:
            return  # it would only repeat the hypotheses
        words, negated = _WORDS[step.goal.sign]
        if _sides(left)[0] == 0:
            left, words = -left, negated
            plain = sympy.Mul(-1, plain, evaluate=False) if plain.is_Add else -plain
        form = _spelled_out(plain, values)
        if left.is_Atom and left == form:  # that a parameter is positive needs no saying
            return
        if sympy.count_ops(form) + sympy.count_ops(left) <= _SHOWN:
            shown = form if left == form else sympy.Eq(left, form, evaluate=False)
            self.sheet.show(f"This is {words}:", shown, minor=True)


def _spelled_out(form: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Return a form with each slack's formula put in as a whole, so that its sign stays plain."""
    if form in values or not form.has(*values):
        return values.get(form, form)
    return form.func(*(_spelled_out(part, values) for part in form.args), evaluate=False)


def _is_solved_already(step: Solved) -> bool:
    """Return whether an equation is written as `unknown = value`, so that it needs no guard."""
    return step.equation.written in (step.unknown - step.value, step.value - step.unknown)


def _sides(formula: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the terms of a formula that are added, and those that are subtracted."""
    terms = sympy.Add.make_args(formula)
    subtracted = sympy.Add(*(term for term in terms if term.as_coeff_Mul()[0] < 0))
    return formula - subtracted, -subtracted


def _joined(*phrases: str) -> str:
    return ", ".join(phrase.rstrip(".") for phrase in phrases if phrase)


def _sentence(words: str) -> str:
    return words if words.endswith((".", ":")) else f"{words}:"

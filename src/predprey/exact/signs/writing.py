"""Write the proof of a sign as lines of a script."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy

from predprey.exact.algebra.polynomials import Ring
from predprey.exact.signs.facts import ASSUMPTIONS, Fact, Sign, Statement, is_plain
from predprey.exact.signs.proofs import (
    Cases,
    Constant,
    Contradiction,
    Identity,
    Proof,
    Solved,
    Supposing,
)
from predprey.scripts.sheet import Sheet

_SHOWN = 45  # operations in the longest formula that is offered to a box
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
        if len(proof) > 1 or (proof and not isinstance(proof[0], Identity | Constant | Solved)):
            if note:
                self.sheet.comment(_sentence(note))
            note = ""
        for step in proof:
            match step:
                case Identity():
                    self._identity(step, note)
                case Constant():
                    self._constant(step.goal, note)
                case Solved():
                    self._solved(step, note)
                case Cases():
                    self._cases(step)
                case Supposing():
                    self.sheet.comment(f"Suppose that {self._words(step.supposed)}.")
                    self._aside().write(step.rest)
                case Contradiction():
                    words = f"which contradicts {self._words((step.hypothesis,))}"
                    self._aside().write(step.rest, words)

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

    def _words(self, statement: Statement) -> str:
        """Return a statement as text for a comment."""
        return " and ".join(
            self._relation(item)
            if isinstance(item, Fact)
            else "(" + " or ".join(map(self._words, item.options)) + ")"
            for item in statement
        )

    def _relation(self, fact: Fact) -> str:
        left, right = _sides(fact.written)
        sign = fact.sign.replace("==", "=")
        if left == 0:
            left, right, sign = right, left, sign.replace(">", "<")
        return f"{self.code(left)} {sign} {self.code(right)}"

    def _constant(self, goal: Fact, note: str) -> None:
        code = self.put_in(goal.written)
        if self.sheet.value(goal.written).free_symbols:
            code = f"factor({code})"
        is_order = goal.sign in (">", ">=")
        self.sheet.check(f"{code} {goal.sign} 0" if is_order else f"abs({code}) > 0", note)

    def _cases(self, step: Cases) -> None:
        if not step.proofs:
            self.sheet.comment("One of the hypotheses is never true.")
        self._aside().write(step.guard, "so one of the factors is 0")
        reason = f", {step.split.reason}" if step.split.reason else ""
        for number, (option, proof) in enumerate(zip(step.split.options, step.proofs, strict=True)):
            words = f"Case {number + 1} of {len(step.proofs)}{reason}: {self._words(option)}."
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
                    guard.write(each.guard, f"so {self._words((each.equation,))} fixes {unknown}")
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
        reasons = dict.fromkeys(fact.reason for fact in step.slacks.values() if fact.reason)
        if not reasons and self._as_multiple(step, note):
            self._offer(step, note)
            return
        # A hypothesis that is the sign of a symbol needs no slack.
        own = {s: f.written for s, f in step.slacks.items() if is_plain(f.written, f.sign)}
        own = {s: w for s, w in own.items() if w.free_symbols <= self.symbols.keys()}
        slacks = self._slacks({s: f for s, f in step.slacks.items() if s not in own})
        form = step.form.xreplace(own | slacks).xreplace(self.symbols)
        plain = sheet.code(sheet.let("plain", form))
        meanings = {slacks[s]: step.slacks[s].written for s in slacks}
        right = f"{plain}.subs({self._dict(meanings)})" if meanings else plain
        difference = f"{self.code(goal.written)} - {right}"
        if self.substitutions:
            difference = f"({difference}){self.substitutions}"
        because = "; ".join(reasons) or ("each slack stands for a hypothesis" if slacks else "")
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
        ring = Ring.of([rest, goal.value, *(fact.value for fact in step.slacks.values())])
        is_rational = all(generator.is_Symbol for generator in ring.generators)
        if rest.has(*step.slacks) or not is_rational or sympy.count_ops(goal.value) > _LARGE:
            return False
        factored = ring.factored(*ring.fraction(rest))
        sign = ">" if goal.sign == ">=" and factored.is_positive else goal.sign
        if not is_plain(factored, sign):
            return False
        used = self._words(tuple(step.slacks.values()))
        words = ", ".join(filter(None, [note, used and f"as {used}"]))
        top, bottom = goal.written, divisor
        if top == bottom:
            self.sheet.comment(_sentence(words + "."))
            return True
        quotient = top if bottom == 1 else sympy.Mul(top, 1 / bottom)
        self.sheet.check(f"factor({self.put_in(quotient)}).is_{ASSUMPTIONS[sign]}", words)
        return True

    def _slacks(self, facts: Mapping[sympy.Symbol, Fact]) -> dict[sympy.Symbol, sympy.Symbol]:
        """Return a symbol of the script for each slack. Later steps use the same ones again."""
        found: dict[sympy.Symbol, sympy.Symbol] = {}
        for sign, letter in _LETTERS.items():
            slacks = [slack for slack, fact in facts.items() if fact.sign == sign]
            declared = self.sheet.memo.setdefault(("slacks", sign), [])
            names = [f"{letter}{i + 1}" for i in range(len(declared), len(slacks))]
            if names:
                new = self.sheet.fresh(*names, assumption=ASSUMPTIONS[sign])
                declared += new if len(names) > 1 else [new]
            found |= dict(zip(slacks, declared, strict=False))
        return found

    def _is_zero(self, code: str, value: sympy.Expr) -> str:
        """Return the condition that some code gives 0. `value` tells how hard that is to see."""
        is_rational = all(part.is_Symbol for part in Ring.of([value]).generators)
        if is_rational and sympy.count_ops(value) <= _LARGE:
            return f"cancel({code}) == 0"
        return f"expand(numer(together({code}))) == 0"

    def _offer(self, step: Identity, note: str) -> None:
        """Offer the plain form to the box, with each hypothesis in place of its slack."""
        if not self.is_main:
            return
        left, form, words = step.goal.written, step.form, _WORDS[step.goal.sign][0]
        if _sides(left)[0] == 0:
            left, form, words = -left, -form, _WORDS[step.goal.sign][1]
        values = {slack: fact.value.xreplace(self.symbols) for slack, fact in step.slacks.items()}
        left, form = left.xreplace(self.symbols), _spelled_out(form.xreplace(self.symbols), values)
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


def _sentence(words: str) -> str:
    return words if words.endswith((".", ":")) else f"{words}:"

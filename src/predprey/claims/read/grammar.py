"""Read a claim or a hypothesis into a statement, by recursive descent.

    statement   = conjunction {"or" conjunction}
    conjunction = clause {"and" clause}
    clause      = "not" clause | "(" statement ")" | "some(" statement ")"
                | "count(" (point | "cycles") ")" sign integer | form
                | measure value | direction "(" measure ")" [value]
                | point "~ (" digits {"," digits} ")" | formula "~" digits
                | formula sign formula {sign formula}
    value       = "~" digits | "~ (" digits "," digits ")" | "==" formula

The forms, measures and directions are listed in `forms`, and formulas are read by `terms`.
"""

import re
from dataclasses import replace
from typing import Any

import sympy

from predprey.claims.read.forms import (
    DIRECTIONS,
    FORMS,
    MEASURES,
    OF_EQUILIBRIA,
    OF_PERIOD_MAPS,
    Bifurcates,
    Count,
    Form,
    Not,
    Printed,
    Relation,
    Some,
    Statement,
    conjuncts,
    joined,
)
from predprey.claims.read.terms import POINT, TermReader
from predprey.claims.read.vocabulary import Vocabulary
from predprey.errors import InputError
from predprey.model.formulas import limits
from predprey.model.formulas.expression import finished
from predprey.model.formulas.functions import COMPARISONS

_SIGNS = (*COMPARISONS, "=")
_AND, _OR = ("&", "and"), ("|", "or")
_AFTER_A_CLAUSE = ("", ")", *_AND, *_OR)  # the empty token is the end of the text
_PRINTED_POINT = re.compile(rf"({POINT.pattern}) *~ *\(")  # the start of E ~ (1.2, 0.5)
_POWER_OF_TEN = re.compile(r"\* *10\^(?:\(([-+]?[0-9]{1,3})\)|([-+]?[0-9]{1,3})\b)")
_WHOLE_NUMBER = re.compile("[0-9]{1,6}")


def read_statement(vocabulary: Vocabulary, written: Any, where: str) -> Statement:
    """The statement that a text makes. `where` opens any error message."""
    if not isinstance(written, str):
        raise InputError(f'{where} must be text in quotes, such as "stable(E)" or "R0 > 1"')
    return _StatementReader.read(_StatementReader.whole_statement, vocabulary, written, where)


class _StatementReader(TermReader):
    """One method for each rule of the grammar."""

    def whole_statement(self) -> Statement:
        if not self.tokens:
            raise InputError("is empty")
        statement = self.statement()
        if self.peek():
            self.unexpected()
        return statement

    def statement(self) -> Statement:
        parts = [self.conjunction()]
        while self.accept(*_OR):
            parts.append(self.conjunction())
        return joined(parts, every=False)

    def conjunction(self) -> Statement:
        parts = [self.clause()]
        while self.accept(*_AND):
            parts.append(self.clause())
        return joined(parts)

    def clause(self) -> Statement:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(f"is nested more than {limits.NESTING} deep")
        word = self.peek()
        is_call = self.ahead(1) == "(" and word not in self.vocabulary.functions
        found: Statement
        if self.accept("not"):
            found = Not(self.clause())
        elif word == "(" and self.brackets_a_statement():
            self.at += 1
            found = self.statement()
            self.close()
        elif is_call and word == "some":
            self.at += 2
            found = Some(self.statement())
            self.close()
        elif is_call and word == "count":
            found = self.count()
        elif is_call and word in FORMS:
            found = self.form()
        elif is_call and word in MEASURES:
            found = self.measured(self.form())
        elif is_call and word in DIRECTIONS:
            found = self.measured(self.directed())
        elif (point := self.match(_PRINTED_POINT)) is not None:
            found = self.printed_point(point)
        else:
            found = self.relation()
        self.depth -= 1
        return found

    def brackets_a_statement(self) -> bool:
        """Whether a bracket holds a claim, and is not the start of a formula."""
        depth, has_claim = 0, False
        for steps in range(len(self.tokens) - self.at):
            word = self.ahead(steps)
            if word in ("(", ")"):
                depth += 1 if word == "(" else -1
            is_form = word in (*FORMS, *DIRECTIONS, "some") and self.ahead(steps + 1) == "("
            has_claim = has_claim or is_form or word in (*_SIGNS, "~")
            if depth == 0:
                return has_claim and self.ahead(steps + 1) in _AFTER_A_CLAUSE
        return has_claim

    def relation(self) -> Statement:
        """A printed number, a relation, or a chain such as 0 < x < K."""
        left = finished(self.sum())
        if self.accept("~"):
            return self.printed(left)
        links: list[Statement] = []
        while sign := self.accept(*_SIGNS):
            right = finished(self.sum())
            links.append(Relation(left, "==" if sign == "=" else sign, right))
            left = right
        if not links and self.peek() not in (",", *_AFTER_A_CLAUSE):
            self.unexpected()
        if not links:
            raise InputError(
                'is a formula, and says nothing of it: write a relation such as "R0 > 1", a '
                'printed number such as "E.x ~ 1.25", or a form such as "stable(E)"'
            )
        return joined(links)

    def printed(self, quantity: sympy.Expr | Form) -> Printed:
        """The digits after "~", as they were typed, so that their number counts."""
        about, sign = bool(self.accept("about")), self.accept("-", "+")
        if not self.peek() or self.tokens[self.at].lastgroup != "number":
            raise InputError('needs the digits as printed after "~", as in "E.x ~ 1.25"')
        self.at += 1
        digits = self.tokens[self.at - 1][0]
        if "e" not in digits.lower() and (power := self.match(_POWER_OF_TEN)):
            self.skip(power)
            digits += f"e{power[1] or power[2]}"
        return Printed(quantity, sign + digits, about)

    def measured(self, measure: Form) -> Printed | Bifurcates:
        """A bifurcation or a period, with its printed digits or its formula."""
        name, may_have_formula = measure.name, measure.name in OF_EQUILIBRIA
        if name in OF_PERIOD_MAPS and self.vocabulary.model.kind != "flow":
            may_have_formula = True
        elif name in OF_PERIOD_MAPS and measure.point:
            raise InputError(
                f"names a point in {name}(...), which here concerns a cycle: leave it out"
            )
        if self.accept("~"):
            return self.printed_pair(measure) if measure.partner else self.printed(measure)
        if may_have_formula and self.accept("==", "="):
            found = Bifurcates(measure, finished(self.sum()))
        elif measure.direction:
            found = Bifurcates(measure)
        else:
            other_way = ', or "==" and a formula' if may_have_formula else ""
            raise InputError(f'has {name}(...), which needs "~" and the printed digits{other_way}')
        if not measure.point:
            raise InputError(
                f"must name the equilibrium that bifurcates, as in {name}({measure.formula}, E)"
            )
        return found

    def directed(self) -> Form:
        """A bifurcation with its direction, as in supercritical(hopf(K, E))."""
        direction = self.peek()
        usage = f"{direction}({DIRECTIONS[direction]}(K, E))"
        self.at += 2
        allowed = [DIRECTIONS[direction]]
        if allowed == ["hopf"] and self.vocabulary.model.kind != "flow":
            allowed = list(OF_PERIOD_MAPS)
            usage = f"{direction}(torus(K, E)) or {direction}(period_doubling(K, E))"
        if self.peek() not in allowed or self.ahead(1) != "(":
            self.misused(usage)
        measure = self.form()
        if not self.accept(")"):
            self.misused(usage)
        return replace(measure, direction=direction)

    def printed_pair(self, measure: Form) -> Printed:
        """The digits of both parameters at a point of codimension two."""
        assert measure.partner is not None
        usage = f"{measure.name}(a, b) ~ (0.45, 0.175), with two different parameters"
        if measure.formula == measure.partner.quantity or not self.accept("("):
            self.misused(usage)
        first = self.printed(measure)
        if not self.accept(","):
            self.misused(usage)
        second = self.printed(measure.partner.quantity)
        if not self.accept(")"):
            self.misused(usage)
        return replace(first, quantity=replace(measure, partner=second))

    def printed_point(self, found: re.Match[str]) -> Statement:
        """E ~ (1.2, 0.5) says that of each coordinate."""
        name, states = self.known_point(found[1]), self.vocabulary.model.states
        self.skip(found)
        parts: list[Statement] = []
        while len(parts) < len(states) and (not parts or self.accept(",")):
            parts.append(self.printed(self.vocabulary.coordinate(name, states[len(parts)])))
        if len(parts) < len(states) or not self.accept(")"):
            raise InputError(f"needs {len(states)} printed numbers for {name}, one for each state")
        return joined(parts)

    def count(self) -> Count:
        """The number of equilibria or of cycles, as in count(E) == 2."""
        usage = "count(E) == 2"
        self.at += 2
        is_of_cycles = "cycles" not in self.vocabulary.points and self.accept("cycles")
        point = "" if is_of_cycles else self.point(usage)
        sign = self.accept(")") and self.accept(*_SIGNS)
        if not sign or not _WHOLE_NUMBER.fullmatch(self.peek()):
            self.misused(f"{usage}, with any relation and a whole number")
        return Count(point, "==" if sign == "=" else sign, int(self.accept(self.peek())))

    def form(self) -> Form:
        """One of FORMS or MEASURES, with the arguments that its shape lists."""
        name = self.peek()
        shape, found = (FORMS | MEASURES)[name], dict[str, Any]()
        usage = f"{name}({shape.example})"
        self.at += 2  # the name and its opening bracket
        for i, kind in enumerate(shape.arguments.split()):
            if kind == "point?" and self.peek() == ")":
                break
            if (i and not self.accept(",")) or self.peek() == ")":
                self.misused(usage)
            if kind in ("point", "point?"):
                found["point"] = self.point(usage)
            elif kind == "formula":
                found["formula"] = finished(self.sum())
            elif kind == "parameter":
                parameter = self.member(self.vocabulary.model.parameters, "parameter")
                # The digits of a second parameter follow later, after "~".
                found |= {"partner": Printed(parameter, "")} if i else {"formula": parameter}
            else:
                found["relations"] = self.inequalities(usage, several=kind == "relations")
        if not self.accept(")"):
            self.misused(usage)
        return Form(name, **found)

    def inequalities(self, usage: str, several: bool) -> tuple[Relation, ...]:
        """The argument of `eventually`, or the `several` sides of an invariant region."""
        parts: list[Any] = []
        while not parts or self.accept(","):
            parts += conjuncts(self.statement())
        is_side = (isinstance(p, Relation) and p.sign[0] in "<>" for p in parts)
        if not all(is_side) or (len(parts) > 1 and not several):
            self.misused(usage)
        return tuple(parts)

"""What a claim can say: relations, printed numbers, named properties, and their combinations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy


class Shape(NamedTuple):
    """How a form is written and said.

    `arguments` lists the kind of each argument, and `example` shows them in error messages.
    `words` is the form's sentence, with {} for each argument; for a measure, it is its name.
    """

    arguments: str
    example: str
    words: str


# A form is a named property, written like a call: stable(E), bounded().
FORMS = {
    "equilibrium": Shape("point", "E", "{} is an equilibrium"),
    "exists": Shape("point", "E", "{} exists"),
    "unique": Shape("point", "E", "there is exactly one equilibrium {}"),
    "stable": Shape("point", "E", "{} is locally stable"),
    "unstable": Shape("point", "E", "{} is unstable"),
    "saddle": Shape("point", "E", "{} is a saddle"),
    "globally_stable": Shape("point", "E", "{} is globally stable"),
    "lyapunov": Shape(
        "formula point", "V, E", "the Lyapunov function {} shows {} to be globally stable"
    ),
    "dulac": Shape("formula", "B", "{} is a Dulac function"),
    "positive": Shape("", "", "solutions stay positive"),
    "bounded": Shape("", "", "solutions are ultimately bounded"),
    "eventually": Shape("relation", "x + y <= M", "in the limit, every solution has {}"),
    "persistent": Shape("", "", "all populations persist"),
    "invariant": Shape("relations", "x + y <= M, x <= K", "the region {} is invariant"),
    "cycle": Shape("", "", "there is a stable cycle"),
    "chaotic": Shape("", "", "there is a chaotic attractor"),
}
# Quantities that stand before "~" and their printed digits. A last point may be left out.
MEASURES = {
    "hopf": Shape("parameter point?", "K, E", "Hopf point"),
    "fold": Shape("parameter point?", "K, E", "fold"),
    "transcritical": Shape("parameter point?", "K, E", "transcritical point"),
    "homoclinic": Shape("parameter", "K", "homoclinic orbit"),
    "heteroclinic": Shape("parameter", "K", "heteroclinic orbit"),
    "period_doubling": Shape("parameter point?", "K", "period doubling"),
    "torus": Shape("parameter point?", "K", "torus (Neimark-Sacker) bifurcation"),
    "bogdanov_takens": Shape("parameter parameter point?", "a, b, E", "Bogdanov-Takens point"),
    "cusp": Shape("parameter parameter point?", "a, b, E", "cusp point"),
    "bautin": Shape("parameter parameter point?", "a, b, E", "Bautin (generalised Hopf) point"),
    "period": Shape("", "", "period"),
}
OF_EQUILIBRIA = ("hopf", "fold", "transcritical")  # these may also stand before "==" and a formula
# Of a map, a seasonal model or a pulsed one, these take the place of a Hopf point.
OF_PERIOD_MAPS = ("period_doubling", "torus")
# The directions, each with the bifurcation that can have it, as in supercritical(hopf(K, E)).
DIRECTIONS = {
    "supercritical": "hopf",
    "subcritical": "hopf",
    "forward": "transcritical",
    "backward": "transcritical",
}
# A form of our own, which no claim can use: a "*" point has an equilibrium, or a point's formulas
# are real and positive. Unlike `exists`, it does not ask whether such formulas are at rest.
FEASIBLE = "feasible"
COUNTING = ("equilibrium", "exists", "unique", FEASIBLE)  # these do not assume their point
LOCAL = ("stable", "unstable", "saddle")
ABOUT = 0.05  # the relative error that a number printed with "about" may have
# The signs of left - right for which each relation is true.
SIGNS = {"<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}, ">=": {0, 1}, ">": {1}}


@dataclass(frozen=True)
class Relation:
    """Two formulas as written, and the sign between them."""

    left: sympy.Expr
    sign: str
    right: sympy.Expr


@dataclass(frozen=True)
class Form:
    """One of FORMS or MEASURES, with its arguments.

    For a bifurcation, `formula` is its parameter, and `direction` is one of DIRECTIONS or empty.
    `place` holds the coordinates at which it was found, for the sentence to name. One of
    codimension two has a `partner`: its second parameter, with the digits printed for that.
    """

    name: str
    point: str = ""
    formula: sympy.Expr | None = None
    relations: tuple[Relation, ...] = ()
    place: tuple[float, ...] = ()
    direction: str = ""
    partner: "Printed | None" = None

    @property
    def parameter(self) -> sympy.Symbol:
        """The parameter of a bifurcation."""
        return self.formula


@dataclass(frozen=True)
class Printed:
    """A quantity and the digits printed for it, perhaps after the word "about"."""

    quantity: sympy.Expr | Form
    digits: str
    about: bool = False


@dataclass(frozen=True)
class Bifurcates:
    """A bifurcation at a formula, as in hopf(K, E) == (c + d)/(c - d).

    Without a `value`, it says that every such bifurcation has the measure's direction.
    """

    measure: Form
    value: sympy.Expr | None = None


@dataclass(frozen=True)
class Not:
    """The opposite of a statement."""

    part: "Statement"


@dataclass(frozen=True)
class Group:
    """Every one of the parts is true or, if not `every`, at least one."""

    every: bool
    parts: tuple["Statement", ...]


@dataclass(frozen=True)
class Some:
    """A statement that is true of at least one choice of the equilibria that it names."""

    part: "Statement"


@dataclass(frozen=True)
class Count:
    """A relation between the number of equilibria with a point's species and a whole number.

    If `point` is empty, it is limit cycles that are counted.
    """

    point: str
    sign: str
    number: int

    @property
    def of_cycles(self) -> bool:
        """Whether this is count(cycles)."""
        return not self.point

    def allows(self, count: int) -> bool:
        """Whether the relation is true of this many equilibria or cycles."""
        return int(sympy.sign(count - self.number)) in SIGNS[self.sign]

    def for_at_least(self, least: int) -> bool | None:
        """Whether the relation is true of every count from this one up; None if only of some."""
        counts = (least, max(least, self.number), max(least, self.number + 1))
        answers = set(map(self.allows, counts))
        return answers.pop() if len(answers) == 1 else None


Leaf = Relation | Form | Printed | Bifurcates | Count
Statement = Leaf | Not | Group | Some
TRUE, FALSE = Group(every=True, parts=()), Group(every=False, parts=())


def joined(parts: Sequence[Statement], every: bool = True) -> Statement:
    """The conjunction, or the disjunction, of one statement or more."""
    return parts[0] if len(parts) == 1 else Group(every, tuple(parts))


def conjuncts(*statements: Statement) -> Iterator[Statement]:
    """The statements, with each conjunction taken apart."""
    for statement in statements:
        if isinstance(statement, Group) and statement.every:
            yield from conjuncts(*statement.parts)
        else:
            yield statement


def atoms(*statements: Statement) -> Iterator[Leaf | Some]:
    """What is left of some statements when every `and`, `or` and `not` is taken apart."""
    for statement in statements:
        if isinstance(statement, Group):
            yield from atoms(*statement.parts)
        elif isinstance(statement, Not):
            yield from atoms(statement.part)
        else:
            yield statement


def affirmed(statement: Statement, negated: bool = False) -> Iterator[tuple[Statement, bool]]:
    """Each leaf, and whether it is affirmed: that is, stands under an even number of `not`s."""
    if isinstance(statement, Group):
        for part in statement.parts:
            yield from affirmed(part, negated)
    elif isinstance(statement, Not | Some):
        yield from affirmed(statement.part, negated != isinstance(statement, Not))
    else:
        yield statement, not negated


def leaves(*statements: Statement) -> Iterator[Leaf]:
    """The atoms of some statements, with those inside each `some`."""
    for atom in atoms(*statements):
        if isinstance(atom, Some):
            yield from leaves(atom.part)
        else:
            yield atom


def formulas(*statements: Statement) -> Iterator[sympy.Expr]:
    """Every formula in some statements."""
    for leaf in leaves(*statements):
        if isinstance(leaf, Relation):
            yield from (leaf.left, leaf.right)
        elif isinstance(leaf, Form):
            yield from () if leaf.formula is None else (leaf.formula,)
            yield from formulas(*leaf.relations)
        elif isinstance(leaf, Printed) and not isinstance(leaf.quantity, Form):
            yield leaf.quantity
        elif isinstance(leaf, Bifurcates) and leaf.value is not None:
            yield leaf.value


def is_relational(*statements: Statement) -> bool:
    """Whether statements are made of relations alone."""
    return all(isinstance(atom, Relation) for atom in atoms(*statements))


def measure_of(statement: Statement) -> Form | None:
    """The bifurcation or period that a plain statement is about, if it is about one."""
    if isinstance(statement, Printed) and isinstance(statement.quantity, Form):
        return statement.quantity
    return statement.measure if isinstance(statement, Bifurcates) else None


def forms_and_counts(*statements: Statement) -> list[Form | Count]:
    """The forms, measures and counts in some statements."""
    found = (measure_of(leaf) or leaf for leaf in leaves(*statements))
    return [each for each in found if isinstance(each, Form | Count)]


def named_points(*statements: Statement) -> set[str]:
    """The points that are an argument of a form, a count or a bifurcation."""
    return {each.point for each in forms_and_counts(*statements) if each.point}


def bifurcation_parameters(*statements: Statement) -> list[sympy.Symbol]:
    """The parameters in which some statements claim a bifurcation."""
    measures = list(filter(None, map(measure_of, leaves(*statements))))
    found = [measure.formula for measure in measures]
    found += [measure.partner.quantity for measure in measures if measure.partner]
    return [parameter for parameter in dict.fromkeys(found) if parameter is not None]

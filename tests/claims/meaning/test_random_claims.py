"""The reference evaluator contradicts no verdict or correction on seeded random claims."""

import random
import re
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import product

import pytest
from reference_meaning import LOCAL, RELATIONS, Paper, World, signs_covered
from running_scripts import passes

import predprey as pp
from predprey.claims.judge import judge
from predprey.claims.meaning.theorem import Theorem
from predprey.claims.read import forms
from predprey.claims.read.notation import Notation
from predprey.claims.refute import search


def competitors(p):
    if p.a == p.b == 1:
        return None
    states = {(0, 0), (1, 0), (0, 1)}
    if p.a * p.b != 1:
        states.add(((1 - p.a) / (1 - p.a * p.b), (1 - p.b) / (1 - p.a * p.b)))
    return {state for state in states if min(state) >= 0}


PAPERS = {
    # Up to two positive equilibria, and a threshold that is negative in a weak Allee effect.
    "allee": Paper(
        {"x": "x*(K - x)*(x - m)"},
        {"m": Fraction(1, 4), "K": Fraction(1)},
        {"O": (0,), "P": ("m",), "Q": ("K",), "E": ("*",)},
        lambda p: {(x,) for x in (0, p.m, p.K) if x >= 0},
        lambda p, x: [[(p.K - x) * (x - p.m) - x * (x - p.m) + x * (p.K - x)]],
    ),
    # Up to two with both species, a saddle and a node, and one parameter that starts negative.
    "commensal": Paper(
        {"x": "x*(1 - x)*(x - m)", "y": "y*(x + g - y)"},
        {"m": Fraction(1, 2), "g": Fraction(-1, 4)},
        {"A": (1, 0), "B": (0, "g"), "F": ("m", "m + g"), "E": ("*", "*"), "X": ("*", 0)},
        lambda p: {(x, y) for x in (0, 1, p.m) for y in (0, x + p.g) if min(x, y) >= 0},
        lambda p, x, y: [[(1 - 2 * x) * (x - p.m) + x * (1 - x), 0], [y, x + p.g - 2 * y]],
    ),
    "competition": Paper(
        {"x": "x*(1 - x - a*y)", "y": "y*(1 - y - b*x)"},
        {"a": Fraction(1, 2), "b": Fraction(1, 2)},
        {"A": (1, 0), "B": (0, 1), "E": ("*", "*")},
        competitors,
        lambda p, x, y: [[1 - 2 * x - p.a * y, -p.a * x], [-p.b * y, 1 - 2 * y - p.b * x]],
    ),
}
GRID = [Fraction(n, 4) for n in (-12, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 8, 12)]
BOUNDS = ("-1", "-1/2", "0", "1/2", "1", "1", "2")


def pick(draw, options):
    options = list(options)
    return options[int(draw.random() * len(options))]


def statement(draw, paper, depth, on_parameters=0.25):
    if depth and draw.random() < 0.55:
        kind = pick(draw, ("and", "or", "or", "not", "not"))
        size = 1 if kind == "not" else 2
        return (kind, *(statement(draw, paper, depth - 1, on_parameters) for _ in range(size)))
    point, sign = pick(draw, [*paper.points, "E"]), pick(draw, ("<", "<=", ">", ">="))
    if draw.random() < on_parameters:
        return (sign, pick(draw, paper.values), pick(draw, BOUNDS))
    local = (pick(draw, LOCAL[: len(paper.equations) + 1]), point)
    coordinate = (sign, f"{point}.x", pick(draw, ("1/2", "1", *paper.values)))
    some = ("some", pick(draw, (local, ("not", local), ("and", local, coordinate))))
    count = ("count", point, pick(draw, RELATIONS), pick(draw, (0, 1, 2)))
    return pick(
        draw, (local, local, local, coordinate, some, count, ("exists", point), ("unique", point))
    )


def random_claim(seed):
    draw = random.Random(seed)
    paper = PAPERS[pick(draw, PAPERS)]
    claim = statement(draw, paper, 2, on_parameters=0.1)
    given = [statement(draw, paper, 1, 0.7) for _ in range(pick(draw, (0, 1, 1, 2)))]
    iff = [statement(draw, paper, 1, 0.6)] if draw.random() < 0.3 else []
    at = {p: pick(draw, GRID) for p in paper.values} if draw.random() < 0.2 else None
    return paper, claim, given, iff, at


def typed(statement):
    kind, *rest = statement
    if kind in ("and", "or"):
        return "(" + f" {kind} ".join(map(typed, rest)) + ")"
    if kind in ("not", "some"):
        return f"{kind}({typed(rest[0])})"
    if kind == "count":
        return "count({}) {} {}".format(*rest)
    return f" {kind} ".join(rest) if kind in RELATIONS else f"{kind}({rest[0]})"


def as_tuple(statement):
    """A statement of a correction, for the reference evaluator."""
    match statement:
        case forms.Group(every, parts):
            return ("and" if every else "or", *map(as_tuple, parts))
        case forms.Relation(left, sign, right):
            return (sign, str(left), str(right))
    return (statement.name, statement.point)


def assert_true_throughout(paper, signs, at, sentence, *statements):
    """The sentence itself must say where it departs from the plain meaning."""
    grids = [[v for v in GRID if (v > 0) - (v < 0) in signs[p]] for p in paper.values]
    for values in (
        [at] if at else (dict(zip(paper.values, v, strict=True)) for v in product(*grids))
    ):
        world = World(paper, values, "just reached 0" in sentence, only_these=bool(at))
        if world.equilibria is not None:
            truth = world.claim(*statements, linear="every eigenvalue" in sentence)
            assert truth is True, (sentence, values)


def checked_verdict(seed):
    paper, claim, given, iff, at = random_claim(seed)
    ledger = pp.Ledger("random")
    ledger.about(pp.Model(paper.equations, paper.values), points=paper.points)
    keys = {"given": list(map(typed, given)), "iff": list(map(typed, iff)), "at": at}
    judged = ledger.claim("1", "", typed(claim), **keys)
    verdict, sentence = judged.finding.verdict, judged.statement
    signs = {p: signs_covered(paper, p, [*given, *iff]) for p in paper.values}
    if verdict == "holds":
        assert_true_throughout(paper, signs, at, sentence, claim, given, iff)
    if verdict == "refuted":
        values = {p: Fraction(str(judged.finding.witness.get(p, 1))) for p in paper.values}
        assert values == at or all((v > 0) - (v < 0) in signs[p] for p, v in values.items())
        if (world := World(paper, values, only_these=bool(at))).equilibria is not None:
            assert world.claim(claim, given, iff) is False, (sentence, values)
    if (mended := judged.corrected_theorem) is not None:
        covered = {">": {1}, ">=": {0, 1}, "<": {-1}, "<=": {-1, 0}, "real": {-1, 0, 1}}
        signs = {str(p): covered[mended.domain.get(p, ">")] for p in mended.notation.model.values}
        sides = [list(map(as_tuple, side)) for side in (mended.given, mended.iff)]
        words = judged.to_dict()["correction"]["statement"]
        if found := re.search(r"Here (\w+) is any equilibrium with its species", words):
            pattern = tuple(c and "*" for c in paper.points[found[1]])
            paper = replace(paper, points=paper.points | {found[1]: pattern})
        assert_true_throughout(paper, signs, at, words, as_tuple(mended.claim), *sides)
        return "corrected"
    return verdict


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 600, 150))
def test_no_verdict_is_contradicted(first, monkeypatch):
    monkeypatch.setattr(search, "CASES", 10)
    monkeypatch.setattr(search, "DRAWS", 100)
    verdicts = Counter(map(checked_verdict, range(first, first + 150)))
    assert verdicts["holds"] >= 15 and verdicts["refuted"] >= 50 and verdicts["corrected"], verdicts


@pytest.mark.slow
def test_each_refutation_has_a_script_that_confirms_it(monkeypatch):
    monkeypatch.setattr(search, "CASES", 10)
    monkeypatch.setattr(search, "DRAWS", 100)
    refuted = 0
    for paper, claim, given, iff, at in map(random_claim, range(39)):
        notation = Notation(pp.Model(paper.equations, paper.values), None, paper.points)
        statements = typed(claim), list(map(typed, given)), list(map(typed, iff))
        finding = judge(Theorem.read(notation, *statements, at)).finding
        if finding.verdict == "refuted":
            passes(finding)
            refuted += 1
    assert refuted >= 20


@pytest.mark.parametrize(
    ("claim", "given", "iff", "m", "truth"),
    [
        (("stable", "O"), [], [], "1/2", True),
        (("stable", "O"), [], [], "-1/2", False),
        (("stable", "O"), [], [], "0", None),
        (("not", ("stable", "O")), [], [], "0", None),
        (("stable", "E"), [], [], "1/2", False),
        (("some", ("stable", "E")), [], [], "1/2", True),
        (("stable", "E"), [(">", "E.x", "m")], [], "1/2", True),
        (("unstable", "P"), [], [], "-1/2", True),
        (("or", ("stable", "O"), ("unstable", "P")), [], [], "-1/2", False),
        (("unstable", "O"), [], [("unstable", "P")], "-1/2", False),
        (("unique", "Q"), [], [], "1/2", False),
        (("unique", "Q"), [], [], "-1/2", True),
    ],
)
def test_the_reference_evaluator_on_the_phase_line(claim, given, iff, m, truth):
    world = World(PAPERS["allee"], {"m": Fraction(m), "K": Fraction(1)})
    assert world.claim(claim, given, iff) is truth

"""The order of an explicit Runge-Kutta formula, by Butcher's conditions in exact arithmetic.

The Taylor series of a step and of the true solution have one term for each rooted tree. They agree
to order n, for every smooth system, if and only if one condition holds for each tree of up to n
nodes (Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, II.2; cited from
memory).
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from numbers import Integral
from typing import Any

import sympy

from predprey.errors import InputError
from predprey.finding import Finding
from predprey.model.formulas.numbers import exact
from predprey.scripts.sheet import Sheet

Tree = tuple["Tree", ...]  # the branches at its root, sorted
_LEAF: Tree = ()
_HIGHEST_ORDER = 10  # 1,205 conditions; their number nearly triples with each order


def runge_kutta_order(stages: Sequence[Any], weights: Any, order: int) -> Finding:
    """Check whether an explicit Runge-Kutta formula has at least a stated order.

    Parameters
    ----------
    stages : sequence
        The rows of the Butcher matrix A below its diagonal, from the second stage on. Each row is
        a list of rational numbers, or one text with spaces between them.
    weights : sequence or str
        The weights b, written like a row.
    order : int
        The order that is claimed, from 1 to 10.

    Returns
    -------
    Finding
        A proof either way. If the claim is refuted, the reason gives the first condition that
        fails, and `witness["order"]` is the true order.

    Examples
    --------
    The midpoint rule has order 2, and not 3.

    >>> import predprey as pp
    >>> pp.runge_kutta_order(["1/2"], "0 1", 2).verdict
    'holds'
    >>> pp.runge_kutta_order(["1/2"], "0 1", 3).witness["order"]
    2
    """
    if not isinstance(order, Integral) or not 1 <= order <= _HIGHEST_ORDER:
        raise InputError(f"the order must be a whole number from 1 to {_HIGHEST_ORDER}: {order}")
    rows = [[], *map(_numbers, stages)]
    b = _numbers(weights)
    if [len(row) for row in rows] != list(range(len(b))):
        raise InputError("s weights need s - 1 rows of stages, with 1, 2, ..., s - 1 entries")
    trees = {_LEAF}
    met: list[Tree] = []
    for size in range(1, order + 1):
        for tree in sorted(trees):
            total = _dot(b, _products(tree, rows))
            needed = sympy.Rational(1, _density(tree))
            if total != needed:
                condition = f"sum({'*'.join(['b', *_factors(tree)])}) = {needed}"
                reason = (
                    f"Its order is {size - 1}. With weights `b`, stages `A` and their row sums "
                    f"`c`, order {size} needs `{condition}`, but the sum is `{total}`."
                )
                witness = {"weights": b, "order": size - 1}
                return Finding(
                    "refuted",
                    "proof",
                    reason,
                    witness,
                    work=partial(_write, rows, b, [tree], False),
                )
        met += sorted(trees)
        trees = {larger for tree in trees for larger in _with_another_leaf(tree)}
    reason = f"Each of Butcher's conditions up to order {order} holds ({len(met)} in all)."
    return Finding("holds", "proof", reason, work=partial(_write, rows, b, met, True))


def _write(
    rows: list[list[sympy.Rational]],
    b: list[sympy.Rational],
    trees: list[Tree],
    are_met: bool,
    sheet: Sheet,
) -> None:
    """Write the conditions of some trees into a script, as all met or as failing."""
    sheet.function(_CONDITION)
    stages = sheet.code(sheet.define("stages", sheet.code(rows), note="the Butcher matrix"))
    weights = sheet.code(sheet.define("weights", sheet.code(b)))
    condition = f"is_met(tree, {stages}, {weights})"
    if are_met:
        sheet.function(_TREES)
        order = _size(trees[-1])
        note = f"Butcher's theorem: the order is {order} if each tree of that size or less passes"
        sheet.check(f"all({condition} for n in range(1, {order + 1}) for tree in trees(n))", note)
    else:
        note = f"order {_size(trees[0])} needs the condition of this tree, given by its branches"
        sheet.check(f"not {condition.replace('tree', repr(trees[0]), 1)}", note)


_CONDITION = '''
def is_met(tree, A, b):
    """Whether Butcher's order condition holds for a tree, which is a tuple of its branches."""
    size = lambda t: 1 + sum(map(size, t))
    density = lambda t: size(t) * prod(map(density, t))
    weight = lambda t, row: sum(a * prod(weight(u, A[j]) for u in t) for j, a in enumerate(row))
    return weight(tree, b) * density(tree) == 1
'''
_TREES = '''
def trees(n):
    """All rooted trees with n nodes."""
    grown = {(u, *t) for k in range(1, n) for u in trees(k) for t in trees(n - k)}
    return {tuple(sorted(t)) for t in grown} or {()}
'''


def _numbers(row: Any) -> list[sympy.Rational]:
    """A row, written as a list or as text, in exact fractions."""
    entries = row.split() if isinstance(row, str) else row
    return [exact(entry, "a coefficient") for entry in entries]


def _dot(row: list[sympy.Rational], column: list[sympy.Rational]) -> sympy.Rational:
    """The scalar product. A row that is shorter than the column is taken to end in zeros."""
    return sympy.Add(*map(sympy.Mul, row, column))


def _with_another_leaf(tree: Tree) -> Iterator[Tree]:
    """Each tree that comes from this one by attaching a leaf to one of its nodes."""
    yield tuple(sorted((*tree, _LEAF)))
    for i, branch in enumerate(tree):
        for larger in _with_another_leaf(branch):
            yield tuple(sorted((*tree[:i], larger, *tree[i + 1 :])))


def _size(tree: Tree) -> int:
    return 1 + sum(map(_size, tree))


def _density(tree: Tree) -> int:
    """Butcher's density gamma of a tree. Its order condition has 1/gamma on the right."""
    return _size(tree) * prod(map(_density, tree))


def _products(tree: Tree, rows: list[list[sympy.Rational]]) -> list[sympy.Rational]:
    """For each stage, the product over the branches of A applied to that branch's products."""
    branches = [_products(branch, rows) for branch in tree]
    return [sympy.Mul(*(_dot(row, branch) for branch in branches)) for row in rows]


def _factors(tree: Tree) -> list[str]:
    """`_products` as text, with A(v) for the matrix A times v."""
    names = Counter(f"A({'*'.join(_factors(branch))})" if branch else "c" for branch in tree)
    return [name if power == 1 else f"{name}^{power}" for name, power in names.items()]

"""What the XPPAUT and SBML readers share: named formulas written out in full, and delays."""

from collections.abc import Callable, Collection, Hashable

import sympy
from sympy.core.function import AppliedUndef

from predprey.errors import InputError
from predprey.model import limits
from predprey.model.expression import TIME


class Expansions:
    """Writes each definition out once, in whatever order they are needed, and notices a circle."""

    def __init__(self) -> None:
        self._done: dict[Hashable, sympy.Expr] = {}
        self._open: list[str] = []
        self._calls = 0

    def get(self, name: str, expand: Callable[[], sympy.Expr], *arguments: Hashable) -> sympy.Expr:
        """The value of a name, or of a function at these arguments."""
        if (name, arguments) not in self._done:
            if name in self._open:
                circle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"is defined in a circle: {circle}")
            self._calls += bool(arguments)
            if self._calls > limits.EXPANSIONS:
                raise InputError(f"needs more than the limit of {limits.EXPANSIONS} function calls")
            self._open.append(name)
            self._done[name, arguments] = expand()
            self._open.pop()
        return self._done[name, arguments]


def delayed(expr: sympy.Expr, lag: sympy.Expr, states: Collection[sympy.Symbol]) -> sympy.Expr:
    """The value that a formula had a constant time ago."""
    if lag.has(TIME, *states):
        raise InputError("has a delay that varies with time or the state, which is not supported")
    if lag == 0:
        return expr
    past = {x: sympy.Function(x.name)(TIME - lag) for x in states}
    past |= {term: term.func(term.args[0] - lag) for term in expr.atoms(AppliedUndef)}
    return limits.substitute(expr, {TIME: TIME - lag, **past})

"""The data that a model consists of, without its methods.

`Model` adds the checks and the methods. The modules that write a model out need only this data,
so they do not have to import `Model`, which imports them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from predprey.model.control import ControlProblem

EVERY = "every"  # the key of [pulses] that holds the time between two pulses


@dataclass(frozen=True, init=False, repr=False)
class ModelParts:
    """The fields of a `Model`, whose docstring describes them."""

    equations: Mapping[str, sympy.Expr]
    parameters: Mapping[str, sympy.Rational]
    initial: Mapping[str, sympy.Rational]
    control: ControlProblem | None
    name: str
    description: str
    outputs: Mapping[str, sympy.Expr]
    signed: tuple[str, ...]
    history: Mapping[str, sympy.Expr]
    notes: tuple[str, ...] = field(compare=False)
    initial_formulas: Mapping[str, sympy.Expr] = field(compare=False)
    discrete: bool
    pulses: Mapping[str, sympy.Expr]
    period: sympy.Expr | None

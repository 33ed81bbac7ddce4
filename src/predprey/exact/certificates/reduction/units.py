"""A second try at a proof, in units that suit the model.

A change of the units of the states and of time does not change whether an equilibrium attracts
every positive start. But our searches start from numbers near 1, and may fail far from there.
"""

from dataclasses import replace
from functools import partial
from math import log10

import sympy

from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.reading import Point
from predprey.exact.certificates.reduction.limits import Judge
from predprey.exact.certificates.steps import undecided
from predprey.exact.certificates.writing import WrittenFlow
from predprey.exact.equilibrium import Equilibrium
from predprey.exact.intervals.isolation import typical_sizes
from predprey.finding import Finding
from predprey.model.formulas.expression import TIME
from predprey.model.model import Model
from predprey.scripts.sheet import Sheet

_ORDINARY_RANGE = 1000  # units within this factor of 1 are not worth changing; chosen by trial


def in_own_units(model: Model, target: Equilibrium, judge: Judge) -> Finding:
    """Return a proof for the model rescaled by powers of ten, or else `undecided`.

    Each state is measured in its typical size, and time by the target's rightmost eigenvalue.
    """
    sizes = typical_sizes(model.without_delay().rates(), model.states)
    units = {x: _power_of_ten(size) for x, size in zip(model.states, sizes, strict=True)}
    time_unit = 1 / _power_of_ten(abs(target.eigenvalues[0]) if target.eigenvalues else 1)
    if all(max(unit, 1 / unit) <= _ORDINARY_RANGE for unit in (*units.values(), time_unit)):
        return undecided("")
    scaled = {x: unit * x for x, unit in units.items()}
    for term, x, lag in model.delayed_terms:
        scaled[term] = units[x] * term.func(TIME - lag / time_unit)
    rates = {x.name: time_unit * model.equations[x.name].xreplace(scaled) / units[x] for x in units}
    state = {x.name: target.state[x.name] / float(unit) for x, unit in units.items()}
    found = judge(Model(rates, model.parameters, signed=model.signed), state)
    if not found.holds:
        return undecided("")
    note = {"in the units": {x.name: unit for x, unit in (units | {TIME: time_unit}).items()}}
    work = partial(_write, model, units, time_unit, found)
    return replace(found, details=note | dict(found.details), work=work)


def _write(model: Model, units: Point, time_unit: sympy.Expr, found: Finding, sheet: Sheet) -> None:
    written = WrittenFlow.of(sheet, Flow(model))
    scaled = written.at(written.equations.rates, {x: unit * x for x, unit in units.items()})
    factors = [time_unit / unit for unit in units.values()]
    code = f"diag(*{sheet.code(factors)})*{sheet.code(scaled)}"
    value = sympy.diag(*factors) * sheet.value(scaled)
    rates = sheet.define("rescaled", code, value, "the model in other units of the states and time")
    with written.derived(model.states, rates):
        found.write(sheet)


def _power_of_ten(size: float) -> sympy.Rational:
    """Return the power of ten that is nearest to a size, or 1 if the size is 0."""
    return sympy.Integer(10) ** round(log10(size or 1))

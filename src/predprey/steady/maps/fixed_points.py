"""The fixed points of a map x(n+1) = f(x(n)), which are the zeros of f(x) - x.

They are found as the equilibria of a flow are, and so exactly if f is rational. A fixed point is
stable if its multipliers, the eigenvalues of the Jacobian of f, are all inside the unit circle.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from predprey import display
from predprey.exact.algebra.algebraic import AlgebraicPoint
from predprey.exact.equilibrium import Equilibria, Equilibrium, Stability
from predprey.exact.jury import jury_tests
from predprey.exact.zeros import Point
from predprey.model.model import Model
from predprey.steady.equilibria import notes_on_places, zeros_of_rates
from predprey.steady.stability import is_on_switch, local_spectrum
from predprey.systems.spectrum import Spectrum

# The multipliers at a fixed point are correct to the last bit. One this near the circle is on it.
_ON_CIRCLE = 1e-14
_JURY = "A fixed point is stable if all the Jury conditions are positive."
_NO_JACOBIAN = "At {} the map has no Jacobian, so its stability is not decided."


@dataclass(frozen=True)
class FixedPoint(Equilibrium):
    """A fixed point of a map. Its `eigenvalues` are its `multipliers`, the largest first."""

    @property
    def multipliers(self) -> tuple[complex, ...]:
        """The eigenvalues of the map's Jacobian, in decreasing order of modulus."""
        return self.eigenvalues

    @property
    def jury(self) -> tuple[float, ...]:
        """The left sides of the Jury conditions, which are all positive at a stable point."""
        if not self.multipliers:
            return ()
        return tuple(map(float, jury_tests(np.poly(self.multipliers).real.tolist())))

    def to_dict(self) -> dict[str, Any]:
        """The fixed point as JSON data."""
        keys = ("state", "multipliers", "stability", "kind", "jury")
        return {key: display.data(getattr(self, key)) for key in keys}


@dataclass(frozen=True)
class FixedPoints(Equilibria):
    """The isolated fixed points of a map. It has the attributes of `Equilibria`."""

    def table(self) -> display.Table:
        """One row for each fixed point, with its multipliers and its Jury conditions."""
        table = super().table()
        header = [*table.header[:-1], "multipliers", "Jury conditions"]
        points = (e for e in self if isinstance(e, FixedPoint))
        rows = [[*row, e.jury] for row, e in zip(table.rows, points, strict=True)]
        notes = [note.replace("equilibria", "fixed points") for note in table.notes]
        notes = [note.replace("equilibrium", "fixed point") for note in notes]
        return display.Table(header, rows, [*notes, _JURY] if self else notes)


def fixed_points(model: Model) -> FixedPoints:
    """Return the fixed points of a map at which no state is negative, but for the signed ones."""
    zeros, doubts = zeros_of_rates(model.displacement())
    listed = tuple(_classified(model, point) for point in zeros.points)
    notes = [*doubts, *notes_on_places(zeros, listed)]
    notes += [_NO_JACOBIAN.format(display.text(e.state)) for e in listed if not e.multipliers]
    complete = not doubts and not zeros.continua
    continua = tuple(continuum.equations for continuum in zeros.continua)
    return FixedPoints(
        listed, complete, tuple(notes), continua, model.signed, tuple(zeros.undefined)
    )


def _classified(model: Model, point: Point) -> FixedPoint:
    """Return the fixed point at a zero of f(x) - x, with its multipliers and its stability."""
    formulas = model.rates()
    found = None
    if not is_on_switch(formulas, point):
        found = local_spectrum(list(formulas), model.states, point)
    multipliers = by_modulus(found.roots if found else ())
    stability, kind = classification(multipliers, _ON_CIRCLE)
    listed = FixedPoint(dict(point.floats), multipliers, stability, kind, signed=model.signed)
    if isinstance(point, AlgebraicPoint):
        return replace(listed, point=point)
    return replace(listed, enclosure=point)


def by_modulus(multipliers: Iterable[complex]) -> tuple[complex, ...]:
    """Return multipliers with the largest first, and of a complex pair the upper one first."""
    return tuple(sorted(map(complex, multipliers), key=lambda z: (-abs(z), -z.imag, -z.real)))


def classification(multipliers: tuple[complex, ...], error: float) -> tuple[Stability, str]:
    """Return the stability and the type of a fixed point whose multipliers have this error."""
    # Outside the unit circle is to a multiplier what right of the imaginary axis is to a root.
    gaps = [abs(z) - 1 if abs(abs(z) - 1) > error else 0 for z in multipliers]
    spectrum = Spectrum.of_roots(
        complex(gap, z.imag) for gap, z in zip(gaps, multipliers, strict=True)
    )
    return spectrum.stability, spectrum.kind

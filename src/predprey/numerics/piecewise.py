"""Piecewise polynomials, given by their values at the same nodes of every interval of a mesh."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from predprey.numerics.arrays import Array

SAME_TIME = 1e-12  # of a mesh's end: times that only rounding tells apart


class Basis:
    """The Lagrange polynomials of some nodes, as functions of the fraction of an interval."""

    def __init__(self, nodes: Array) -> None:
        self.nodes, self.degree = nodes, len(nodes) - 1
        self.to_series = np.linalg.inv(self.chebyshev(nodes))  # from values to coefficients
        self._to_slopes = 2 * chebyshev.chebder(self.to_series)
        even = np.arange(0, self.degree + 1, 2)
        self.weights = 1 / (1 - even**2) @ self.to_series[even]  # of the mean over an interval

    def values(self, fractions: Array) -> Array:
        """Each polynomial, along a new last axis."""
        return np.asarray(self.chebyshev(fractions) @ self.to_series)

    def slopes(self, fractions: Array) -> Array:
        """The derivative of each polynomial, along a new last axis."""
        return np.asarray(self.chebyshev(fractions)[..., :-1] @ self._to_slopes)

    def chebyshev(self, fractions: Array) -> Array:
        """The Chebyshev polynomials up to the same degree, along a new last axis."""
        angles = np.arccos(np.minimum(np.maximum(2 * fractions - 1, -1), 1))
        return np.asarray(np.cos(angles[..., None] * np.arange(self.degree + 1)))


@cache
def lobatto(degree: int) -> Basis:
    """The basis on the extrema of a Chebyshev polynomial, which include both ends."""
    return Basis((1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2)


@cache
def radau(degree: int) -> Basis:
    """The basis on 0 and the Radau points, of which the last is 1."""
    roots = np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1]).real)
    return Basis(np.r_[0, (roots[:-1] + 1) / 2, 1])


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A vector function, constant beyond its mesh. `values` is (intervals, nodes, components)."""

    basis: Basis
    mesh: Array
    values: Array

    def __call__(self, times: Array) -> Array:
        """The components, along a new last axis."""
        interval, fractions = locate(self.mesh, times)
        return (self.basis.values(fractions)[..., None, :] @ self.values[interval])[..., 0, :]

    def errors(self) -> Array:
        """The largest last Chebyshev coefficient on each interval, a generous error estimate."""
        return np.asarray(abs(self.basis.to_series[-1] @ self.values).max(axis=1))


def locate(mesh: Array, times: Array) -> tuple[Any, Array]:
    """The interval in which each time lies, and the fraction of it that has passed."""
    interval = np.searchsorted(mesh[1:-1], times, "right")
    return interval, (times - mesh[interval]) / (mesh[interval + 1] - mesh[interval])


def within(mesh: Array, fractions: Array) -> Array:
    """The times at these fractions of every interval, one row for each interval."""
    return mesh[:-1, None] + np.diff(mesh)[:, None] * fractions


def subdivide(mesh: Array, parts: Any) -> Array:
    """The mesh with each interval cut into its number of equal parts."""
    counts = np.append(0, np.cumsum(np.broadcast_to(parts, len(mesh) - 1)))
    return np.interp(np.arange(counts[-1] + 1), counts, mesh)


def merged(kept: Array, more: Array, gap: Any) -> Array:
    """The distinct times of `kept`, and those of `more` that are over `gap` away from them all."""
    kept = np.unique(kept)
    kept = kept[np.r_[np.diff(kept) > SAME_TIME * kept[-1], True]]
    after = np.searchsorted(kept, more).clip(1, len(kept) - 1)
    return np.union1d(kept, more[np.minimum(more - kept[after - 1], kept[after] - more) > gap])


def resampled(times: Array, mesh: Array, values: Array) -> Array:
    """Values with one row per mesh point, joined by straight lines, at other times."""
    columns = [np.interp(times, mesh, column) for column in values.T]
    return np.reshape(columns, (-1, len(times))).T


def equidistribute(mesh: Array, shares: Array, intervals: int) -> Array:
    """A mesh whose intervals hold equal parts of a quantity, of which the old hold these shares."""
    total = np.append(0, np.cumsum(shares))
    return np.interp(np.linspace(0, total[-1], intervals + 1), total, mesh)

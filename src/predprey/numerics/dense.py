"""Curves given by a few equations, whose derivatives are one small matrix.

At this size numpy's checks take several times as long as LAPACK's work, so LAPACK is called here.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv, dgesvd

from predprey.numerics.arclength import Point, Problem
from predprey.numerics.arrays import Array
from predprey.numerics.newton import NoConvergence, newton

_RANK = 1e-10  # a singular value below this is zero, in equations of size 1
_RESIDUAL = 1e-7  # above this, equations that outnumber their unknowns disagree
_PROJECTIONS, _LONGEST = 30, 0.5  # corrections towards a curve, and the length of one


class DenseProblem(Problem):
    """Only the `free` entries of u move."""

    extrapolates = True

    @property
    def free(self) -> Any:
        """An index into u."""
        return slice(None)

    @abstractmethod
    def equations(self, u: Array, scales: Array) -> Array:
        """A row for each: its residual, and its derivatives by the free entries in these units."""

    def solve(self, u: Array, normal: Array) -> tuple[Array, Array]:
        """With every row and column scaled. Some equations may follow from the others."""
        scales = self.scales(u)
        rows = self.equations(u, scales)
        matrix = np.concatenate([rows[:, 1:], (normal * scales)[None, self.free]])
        right, both = np.zeros((len(matrix), 2)), np.zeros((len(u), 2))
        right[:-1, 0], right[-1, 1] = -rows[:, 0], 1
        if len(matrix) > matrix.shape[1]:
            both[self.free] = np.linalg.lstsq(matrix, right)[0]
        else:
            sizes = abs(matrix).max(axis=1, keepdims=True)
            both[self.free] = _checked(*dgesv(matrix / sizes, right / sizes))[-1]
        return both[:, 0] * scales, both[:, 1] * scales

    def is_astray(self, u: Array) -> bool:
        """Whether `project` should give up here."""
        return False

    def project(self, guess: Array) -> Point:
        """The point of the curve nearest to a guess, by Newton's method with the shortest steps.

        The equations must be of size 1.
        """
        scales, tangent, residual = self.scales(guess), np.zeros(len(guess)), np.inf

        def correction(u: Array) -> Array:
            nonlocal scales, residual
            scales, step = self.scales(u), np.zeros(len(u))
            rows = self.equations(u, scales)
            left, sizes, right = svd(rows[:, 1:])
            rank, residual = len(right) - 1, abs(rows[:, 0]).max()
            if not sizes[rank - 1] > _RANK or self.is_astray(u):
                raise NoConvergence("there is no regular curve nearby")
            tangent[self.free] = right[-1]
            step[self.free] = -(rows[:, 0] @ left[:, :rank] / sizes[:rank]) @ right[:rank]
            return step * scales

        def length(step: Array) -> float:
            return float(abs(step / scales).max())

        u = newton(correction, guess, self.tolerance, _PROJECTIONS, _LONGEST, norm=length).x
        if residual > _RESIDUAL:
            raise NoConvergence("the equations contradict one another")
        for _, entry, low, high in self.bounds():
            slack = self.tolerance * scales[entry]
            if not low - slack <= u[entry] <= high + slack:
                raise NoConvergence("the point is out of bounds")
            u[entry] = min(max(u[entry], low), high)
        return self.point(u, tangent * scales)


def svd(matrix: Array) -> tuple[Array, ...]:
    """As numpy's, for one finite matrix."""
    return _checked(*dgesvd(matrix))


def _checked(*results: Any) -> tuple[Array, ...]:
    if results[-1]:
        raise np.linalg.LinAlgError("the matrix is singular, or not finite")
    return results[:-1]

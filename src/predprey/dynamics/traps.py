"""Trapping regions: ellipsoids round stable equilibria from which no run can escape.

In coordinates z = A (x - c) taken from the linearisation, let mu bound the largest eigenvalue of
the symmetric part of A J(x) / A over the ball |z| <= r. If mu r + |A f(c)| < 0, the flow enters the
ball and contracts it, so everything in it tends to one equilibrium. Interval arithmetic gives mu.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy

from predprey.dynamics.enclosure import enclose
from predprey.dynamics.field import Array, Field

_MARGIN = 1e-12  # of the size of a matrix product, for the rounding of the linear algebra


@dataclass(frozen=True)
class Traps:
    """Ellipsoids |shape (x - centre)| <= radius, one a row. A radius of 0 means none was proved."""

    centre: Array
    shape: Array
    radius: Array

    def hold(self, which: Any, x: Array) -> Any:
        """Whether each column of x lies in the trap `which`: one index, or one for each column."""
        z = np.einsum("...ij,...j->...i", self.shape[which], x.T - self.centre[which])
        return np.einsum("ki,ki->k", z, z) < self.radius[which] ** 2


def traps(field: Field, x: Array, p: Array, scale: Array, leaky: Sequence[bool]) -> Traps:
    """Traps round the equilibria in the columns of x, at the parameters in the columns of p.

    The field is in plain coordinates. A trap keeps clear of zero in the `leaky` states, which can
    cross it. Few equilibria get more effort each, and so larger traps.
    """
    n, count = x.shape
    units = np.where(x > 0, x, scale[:, None]).T
    jacobian = field.jacobian(0.0, x, p).transpose(2, 0, 1) * units[:, None] / units[..., None]
    shape = _metric(jacobian) / units[:, None]
    reach = np.linalg.norm(np.linalg.inv(shape), axis=2)
    clear = np.where(np.array(leaky) & (x.T > 0), 1.0, 4.0)
    largest = np.log((clear * units / reach).min(axis=1))
    cuts = max(1, int((1000 / max(count, 1)) ** (1 / n)))
    low, high, radius = largest - 20, largest, np.zeros(count)
    for _ in range(8 if count else 0):  # bisection in the logarithm of the radius
        middle = (low + high) / 2
        proved = _contracts(field, x, p, shape, np.exp(middle), cuts)
        radius[proved] = np.exp(middle[proved])
        low, high = np.where(proved, middle, low), np.where(proved, high, middle)
    return Traps(x.T, shape, radius)


def _metric(jacobian: Array) -> Array:
    """A with A'A = P, where P solves Lyapunov's equation for J shifted halfway to the axis."""
    count, n, _ = jacobian.shape
    eye, jacobian = np.eye(n), np.nan_to_num(jacobian, posinf=0, neginf=0)
    values = np.linalg.eigvals(jacobian)
    rightmost = values.real.max(axis=1)[:, None, None]
    size = abs(values).max(axis=1)[:, None, None]
    stable = rightmost < -1e-13 * size
    shifted = np.where(stable, (jacobian - eye * rightmost / 2) / np.where(stable, size, 1), -eye)
    operator = np.einsum("kai,jb->kijab", shifted, eye) + np.einsum("kbj,ia->kijab", shifted, eye)
    solution = np.linalg.solve(operator.reshape(count, n * n, n * n), -eye.ravel())
    weights, axes = np.linalg.eigh(solution.reshape(count, n, n))
    weights = np.maximum(weights / weights[:, -1:], 1e-14)
    return np.asarray(np.sqrt(weights)[..., None] * axes.mT)


@lru_cache(maxsize=64)
def _formulas(field: Field) -> tuple[sympy.Expr, ...]:
    return (*field.rates, *field.rates.jacobian(field.u))


def _contracts(field: Field, x: Array, p: Array, shape: Array, radius: Array, cuts: int) -> Any:
    """The test in the module's docstring, on the ball's non-negative part cut into pieces."""
    n, inverse = len(x), np.linalg.inv(shape)
    cells = np.array(list(product((2 * np.arange(cuts) + 1) / cuts - 1, repeat=n)))
    cells = cells[np.linalg.norm(np.maximum(abs(cells) - 1 / cuts, 0), axis=1) <= 1]
    middle = x[:, None] + np.einsum("kij,cj->ick", inverse, cells) * radius
    half = (abs(inverse).sum(axis=2).T * radius / cuts)[:, None] * (1 + 1e-6)
    known = {s: (v - 1e-15 * abs(v), v + 1e-15 * abs(v)) for s, v in zip(field.p, p, strict=True)}

    def bounds(exprs: Any, low: Array, high: Array) -> tuple[Array, Array]:
        boxes = dict(zip(field.u, zip(low, high, strict=True), strict=True))
        return enclose(exprs, known | boxes, low.shape[1:])

    low, high = bounds(_formulas(field), np.maximum(middle - half, 0), np.maximum(middle + half, 0))
    defined = np.isfinite(low + high).all(axis=0)  # the rates too, to rule out a jump
    centre, spread = (
        np.where(defined, part[n:], 0).transpose(1, 2, 0).reshape(*defined.shape, n, n)
        for part in ((high + low) / 2, (high - low) / 2)
    )
    linear = shape @ centre @ inverse
    remainder = abs(shape) @ (spread + _MARGIN * abs(centre)) @ abs(inverse)
    # Each row's error is charged to its own diagonal entry, so a fast mode absorbs its own.
    charge = (remainder + remainder.mT).sum(axis=-1)[..., None] * np.eye(n)
    mu = np.linalg.eigvalsh(linear + linear.mT + charge)[..., -1].max(axis=0) / 2
    residual = abs(np.array(bounds(field.rates, x, x))).max(axis=0)
    drift = np.einsum("kij,jk->k", abs(shape), residual)
    return defined.all(axis=0) & (mu * radius + drift < 0)

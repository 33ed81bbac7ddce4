"""Hopf points of a delay model, in a delay or in any other parameter.

Along each branch of equilibria the roots and their velocities are sampled. An interval is halved
until every root that could reach the imaginary axis is followed across it without doubt, and the
crossings account for the change in the number of unstable roots.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from predprey import display
from predprey.dynamics.delay.branches import Branch, branches, spread
from predprey.dynamics.delay.spectrum import Complex, Linear
from predprey.dynamics.delay.system import System
from predprey.dynamics.field import Array
from predprey.errors import ComputationError, InputError
from predprey.model.model import Model
from predprey.model.numbers import exact

_MOST_SAMPLES = 5000


@dataclass(frozen=True)
class DelayHopf(display.Tabular):
    """The roots +-i omega cross the imaginary axis at this value of the parameter.

    `direction` is +1 if they move right as the parameter rises, else -1. `switch` says whether the
    equilibrium gains or loses stability. `l1` is Re(c1)/omega with a unit eigenvector, negative for
    a supercritical point, and None where it is undefined.
    """

    value: float
    state: dict[str, float]
    omega: float
    l1: float | None
    direction: int
    switch: bool

    def to_dict(self) -> dict[str, Any]:
        """The point as JSON data."""
        return {"kind": "hopf", **display.data(vars(self))}

    def table(self) -> display.Table:
        """The point as one row."""
        return display.Table(list(vars(self)), [list(vars(self).values())])


def hopf_points(model: Model, name: str, low: float, high: float) -> list[DelayHopf]:
    """The Hopf points on all non-negative branches as `name` goes from low to high, in order."""
    name, low, high = checked_range(model, name, low, high)
    found: list[DelayHopf] = []
    with np.errstate(all="ignore"):
        for branch in branches(model, name, low, high):
            for point in _Scan(System.of(model), branch).points():
                if not any(_same(point, other, high - low) for other in found):
                    found.append(point)
    return sorted(found, key=lambda point: point.value)


def checked_range(model: Model, name: str, low: Any, high: Any) -> tuple[str, float, float]:
    """A parameter and its range, after checking that no delay is negative at either end."""
    name = model.parameter(name).name
    model.without_delay().ordinary("the stability of equilibria")
    ends = [exact(end, f"the range of {name}") for end in (low, high)]
    if not ends[0] < ends[1]:
        raise InputError(f"the range of {name} must go from a lower value to a higher one")
    for end in ends:
        for term, _, lag in model.delayed_terms:
            if lag.xreplace({**model.values, model.parameter(name): end}).is_negative:
                raise InputError(
                    f"the delay of {term} is negative at {name} = {display.text(end)}: "
                    "narrow the range"
                )
    return name, float(ends[0]), float(ends[1])


def _same(a: DelayHopf, b: DelayHopf, span: float) -> bool:
    rest = zip([a.omega, *a.state.values()], [b.omega, *b.state.values()], strict=True)
    near = math.isclose(a.value, b.value, rel_tol=1e-9, abs_tol=1e-13 * span)
    return near and all(math.isclose(x, y, rel_tol=1e-7) for x, y in rest)


class _Sample(NamedTuple):
    value: float
    roots: Complex
    velocities: Complex
    noise: Array  # a real part below this is rounding
    drift: Array  # and so is a velocity below this

    @property
    def signs(self) -> Array:
        return np.asarray(np.sign(self.roots.real) * (abs(self.roots.real) > self.noise))

    @property
    def unstable(self) -> float:
        """How many roots are unstable; one on the axis counts as a half."""
        return float(((self.signs + 1) * np.where(self.roots.imag, 1, 0.5)).sum())


class _Scan:
    """The search along one branch."""

    def __init__(self, system: System, branch: Branch) -> None:
        self.system, self.branch = system, branch
        self.low, self.high = branch.values[0], branch.values[-1]

    def linear(self, value: float) -> Linear:
        return self.system.linear(self.branch.at(value), self.branch.family.parameters(value))

    def scale(self, value: float) -> float:
        span = self.high - self.low
        return max(min(abs(value), span), 1e-6 * span, 1e-5 * abs(value))

    def sample(self, value: float) -> _Sample | None:
        x, p = self.branch.at(value), self.branch.family.parameters(value)
        linear = self.system.linear(x, p)
        if not (np.isfinite(linear.matrices).all() and np.isfinite(linear.lags).all()):
            return None
        roots = linear.roots(stable=len(x) + 3)
        room = max(self.low - value, self.high - value, key=abs)
        step = math.copysign(min(1e-6 * self.scale(value), abs(room)), room)
        velocities = (self.linear(value + step).polish(roots) - roots) / step
        shaken = self.system.linear(x * (1 + 1e-13 * np.cos(np.arange(len(x)))), p).polish(roots)
        noise = 1e-12 * abs(roots) + np.nan_to_num(abs((shaken - roots).real))
        return _Sample(value, roots, np.nan_to_num(velocities), noise, noise / abs(100 * step))

    def points(self) -> list[DelayHopf]:
        # The branch has more points where the equilibrium changes fast.
        values = sorted({*spread(self.low, self.high, 17), *self.branch.values[::8]})
        todo = list(pairwise(filter(None, map(self.sample, values))))
        found: list[DelayHopf | None] = []
        for _ in range(_MOST_SAMPLES):
            if not todo:
                return [point for point in found if point]
            a, b = todo.pop()
            pairs, sure = _crossings(a, b)
            wide = b.value - a.value > 1e-7 * self.scale(a.value)
            if not sure and wide and (middle := self.sample((a.value + b.value) / 2)):
                todo += [(a, middle), (middle, b)]
            else:
                found += [self.locate(a, b, i, j) for i, j in pairs]
        raise ComputationError(
            f"too many roots cross the axis: narrow the range of {self.branch.family.name}"
        )

    def locate(self, left: _Sample, right: _Sample, i: int, j: int) -> DelayHopf | None:
        """The crossing of the root that is number i on the left and number j on the right."""
        from scipy.optimize import brentq

        a, b, first, last = left.value, right.value, left.roots[i], right.roots[j]
        touches = not (left.signs[i] and right.signs[j])
        if touches and abs(last.real - first.real) < 1e3 * right.noise[j]:
            return None  # it only fades into rounding

        def root(value: float) -> complex:
            guess = first + (last - first) * (value - a) / (b - a)
            return complex(self.linear(value).polish([guess])[0])

        value = b if left.signs[i] else a
        if not touches:
            try:
                value = brentq(lambda v: root(v).real, a, b, xtol=1e-14 * (b - a), disp=False)
            except ValueError:
                return None
        z, family = root(value), self.branch.family
        if not abs(z.real) < 1e-7 * z.imag:  # it jumped, at a kink of the equations
            return None
        x, roots = self.branch.at(value), self.linear(value).roots(stable=2)
        return DelayHopf(
            float(value),
            dict(zip(family.model.equations, x.tolist(), strict=True)),
            z.imag,
            _first_lyapunov(self.system, x, family.parameters(value), z.imag),
            1 if last.real > first.real else -1,
            bool((roots.real[abs(roots - z) > 1e-6 * abs(z)] < 0).all()),
        )


def _crossings(a: _Sample, b: _Sample) -> tuple[set[tuple[int, int]], bool]:
    """The roots, as positions in a and in b, that change side; and whether that is beyond doubt."""
    forward, sure_forward = _follow(a, b)
    backward, sure_backward = _follow(b, a)
    pairs = forward | {(i, j) for j, i in backward}
    change = sum(b.signs[j] - a.signs[i] for i, j in pairs)
    real = [(s.signs[s.roots.imag == 0] == 0).any() for s in (a, b)]
    counted = change == b.unstable - a.unstable or (all(real) and not pairs)
    return pairs, sure_forward and sure_backward and counted


def _follow(a: _Sample, b: _Sample) -> tuple[set[tuple[int, int]], bool]:
    moves = a.velocities * (b.value - a.value)
    pairs, sure, before, after = set(), True, a.signs, b.signs
    for i in np.flatnonzero((a.roots.imag > 0) & (abs(a.roots.real) <= 3 * abs(moves))):
        misses = b.roots - a.roots[i] - moves[i]
        j = int(abs(misses).argmin())
        start, end, miss = a.roots[i], b.roots[j], misses[j]
        doubt = abs(miss.real) - a.drift[i] * abs(b.value - a.value)
        others = abs(b.roots - end)
        gap = min(others[others > 1e-9 * abs(end)].min(initial=np.inf), end.imag)
        if abs(miss) >= gap / 4:
            sure = False
        elif before[i] != after[j]:
            pairs.add((int(i), j))
            sure &= doubt < abs(end.real - start.real) / 2
        elif before[i]:
            sure &= doubt < min(abs(start.real), abs(end.real))
    return pairs, sure


def _first_lyapunov(system: System, x: Array, p: Array, omega: float) -> float | None:
    """Re(c1)/omega, from the normal form on the centre manifold."""
    linear, z = system.linear(x, p), 1j * omega
    # Inverse iteration keeps each component accurate, whatever the units of the states.
    try:
        near = np.linalg.inv(linear.delta(z * (1 + 1e-12)))
        row, column = np.unravel_index(abs(near).argmax(), near.shape)
        q = near[:, column] / np.linalg.norm(near[:, column])
        left = near[row] / (near[row] @ linear.slope(z) @ q)
        mode, mirror = (z, q), (-z, q.conj())
        h20 = np.linalg.solve(linear.delta(2 * z), system.form(x, p, mode, mode))
        h11 = np.linalg.solve(linear.delta(0), system.form(x, p, mode, mirror))
    except np.linalg.LinAlgError:
        return None
    terms = [
        left @ system.form(x, p, mode, mode, mirror) / 2,
        left @ system.form(x, p, mirror, (2 * z, h20)) / 2,
        left @ system.form(x, p, mode, (0, h11)),
    ]
    c1 = float(sum(terms).real)
    if not math.isfinite(c1):
        return None
    return c1 / omega if abs(c1) > 1e-9 * sum(map(abs, terms)) else 0.0

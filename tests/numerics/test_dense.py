"""Curves of a few equations, on the unit circle in the plane z = 2."""

import numpy as np
import pytest

from predprey.numerics.arclength import continue_curve
from predprey.numerics.dense import DenseProblem
from predprey.numerics.newton import NoConvergence


class Circle(DenseProblem):
    """With a further equation for each of some other radii."""

    free = [0, 2]

    def __init__(self, *radii, extrapolates=True):
        self.radii, self.extrapolates, self.misses = np.array([1, *radii]), extrapolates, []

    def equations(self, u, scales):
        x, _, y = u
        self.misses.append(abs(np.hypot(x, y) - 1))
        return np.array([[x * x + y * y - r * r, 2 * x, 2 * y] for r in self.radii])

    def scales(self, u):
        return np.ones(3)


def go_round(circle):
    return continue_curve(circle, np.array([1.0, 2, 0]), np.array([0.0, 0, 1]))


@pytest.mark.parametrize("radii", [(), (1, 1)])
def test_a_circle_is_followed_with_one_entry_held(radii):
    curve = go_round(Circle(*radii))
    x, z, y = np.array([point.u for point in curve.points]).T
    assert curve.endings[1] == "closed" and (z == 2).all()
    assert np.hypot(x, y) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(("extrapolates", "miss"), [(False, 0.1**2 / 2), (True, 0.1**4 / 2)])
def test_the_predictor_has_its_order(extrapolates, miss):
    """Taylor's remainder is h^2/2, and Hermite's 3/24 h^2 (2 h)^2, as sqrt(1 - h^2) shows."""
    circle = Circle(extrapolates=extrapolates)
    go_round(circle)
    assert max(circle.misses[30:]) == pytest.approx(miss, rel=0.05)


def test_the_nearest_point_of_a_curve():
    point = Circle().project(np.array([0.9, 2, 1.2]))
    assert point.u == pytest.approx([0.6, 2, 0.8])
    assert abs(point.tangent) == pytest.approx([0.8, 0, 0.6])


@pytest.mark.parametrize(("radii", "guess"), [((), [0.0, 2, 0]), ((1.1,), [1.0, 2, 0])])
def test_no_nearest_point_at_the_centre_or_if_equations_disagree(radii, guess):
    with pytest.raises(NoConvergence):
        Circle(*radii).project(np.array(guess))

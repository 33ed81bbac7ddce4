import math

import numpy as np
import pytest
from scipy.special import lambertw

from predprey import Model, characteristic_function, equilibria
from predprey.exact.routh import EIGENVALUE
from predprey.systems.linear import Linear
from predprey.systems.spectrum import Spectrum

UNITS = [([1, 1], 1), ([1e25, 1e-25], 1e25), ([1e-25, 1e10], 1e-25)]


@pytest.mark.parametrize(("units", "time"), UNITS)
@pytest.mark.parametrize(
    ("jacobian", "stability", "kind"),
    [
        ([[-1, 1], [-1, -3]], "stable", "node"),  # a double root
        ([[-1e9, 1], [1, -2e-9]], "stable", "node"),
        ([[1e-9, 1], [-1, 0]], "unstable", "focus"),
        ([[0.1, 0.7], [-0.3, -0.1]], "marginal", "centre"),
        ([[-0.1, 0.3], [0.7, -2.1]], "marginal", "degenerate"),
        ([[1, 2], [2, 1]], "unstable", "saddle"),
        ([[math.nan, 0], [0, -1]], "marginal", "degenerate"),
    ],
)
def test_verdicts_in_any_units(jacobian, stability, kind, units, time):
    units = np.array(units)
    found = Spectrum.of(np.array(jacobian) * units[:, None] / units / time)
    assert (found.stability, found.kind) == (stability, kind)


def test_an_entry_that_is_all_rounding():
    jacobian = np.array([[0.1 + 0.2 - 0.3]])
    assert Spectrum.of(jacobian, sizes=np.array([[0.6]])).growth == 0


@pytest.mark.parametrize(("units", "time"), UNITS)
def test_delay_roots_in_any_units(units, time):
    # The modes x + y and x - y follow v' = -v(t - 1) and v' = -2 v(t - 1).
    units = np.array(units)
    past = np.array([[-1.5, 0.5], [0.5, -1.5]]) * units[:, None] / units / time
    found = Spectrum.of(Linear(np.array([0.0, time]), np.array([0 * past, past])))
    assert (found.unstable, found.on_axis) == (2, 0)
    assert np.array(found.roots[:4:2]) * time == pytest.approx([lambertw(-2), lambertw(-1)])


def test_a_faint_delayed_term_still_sets_the_rightmost_root():
    found = Spectrum.of(Linear(np.array([0.0, 600.0]), np.array([[[-1.0]], [[math.exp(-60)]]])))
    assert found.growth == pytest.approx(lambertw(600 * math.exp(540)).real / 600 - 1)


def test_a_long_characteristic_function_keeps_its_derivatives_whole():
    eaten = "a*x*z/((1 + b*x)*(1 + k*c*z))"
    equations = {
        "x": f"r*x/(1 + k*f*z(t - u)) - d*x - g*x^2 - {eaten}",
        "y": f"e*{eaten} - (h + m)*y",
        "z": "m*y(t - v) - n*z - q*z^2",
    }
    values = dict.fromkeys("abcdfghknq", 0.1) | {"r": 3, "e": 0.5, "m": 0.8, "u": 1, "v": 2}
    model = Model(equations, values)
    (e,) = equilibria(model).interior
    at = {**model.values, **dict(zip(model.states, e.state.values(), strict=True))}
    function = characteristic_function(model).xreplace(at)
    sizes = [abs(complex(function.subs(EIGENVALUE, z))) for z in (1, *e.eigenvalues[:4])]
    assert max(sizes[1:]) < 1e-9 * sizes[0]

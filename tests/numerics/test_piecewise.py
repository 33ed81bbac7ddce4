"""Piecewise polynomials against functions that are known."""

import numpy as np
import pytest

from predprey.numerics.piecewise import (
    Basis,
    Piecewise,
    equidistribute,
    lobatto,
    radau,
    subdivide,
    within,
)


def test_a_basis_is_exact_for_its_degree():
    basis, s = Basis(np.array([0, 0.2, 0.7, 1])), np.linspace(0, 1, 9)
    assert basis.values(s) @ basis.nodes**3 == pytest.approx(s**3)
    assert basis.slopes(s) @ basis.nodes**3 == pytest.approx(3 * s**2)


def test_the_error_has_its_order_and_is_below_its_estimate():
    errors, times = [], np.linspace(0, 3, 2001)
    for count in (8, 16):
        mesh = np.linspace(0, 3, count + 1)
        sine = Piecewise(lobatto(4), mesh, np.sin(within(mesh, lobatto(4).nodes))[..., None])
        errors.append(abs(sine(times)[:, 0] - np.sin(times)).max())
        assert errors[-1] < sine.errors().max() < 1e3 * errors[-1]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.1)


def test_meshes():
    mesh = np.array([0.0, 1, 3])
    assert subdivide(mesh, np.array([2, 1])).tolist() == [0, 0.5, 1, 3]
    assert equidistribute(mesh, np.array([1.0, 3]), 4) == pytest.approx([0, 1, 5 / 3, 7 / 3, 3])


def test_radau_has_the_published_nodes_and_weights():
    basis, root = radau(3), 6**0.5
    assert basis.nodes == pytest.approx([0, (4 - root) / 10, (4 + root) / 10, 1])
    assert basis.weights == pytest.approx([0, (16 - root) / 36, (16 + root) / 36, 1 / 9])

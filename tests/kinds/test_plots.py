"""Pictures of a map put its orbits and their bifurcations where they are."""

import numpy as np
import pytest

import predprey as pp


def ricker_orbit(r, steps):
    run = [0.5]
    for _ in range(20_000):
        run.append(run[-1] * np.exp(r * (1 - run[-1])))
    return run[-steps:]


def test_a_doubling_is_marked_at_the_top_of_the_orbit_that_doubles():
    ax = pp.plot.bifurcation_diagram(pp.bifurcations(pp.load("ricker"), "r", 1.5, 2.6))
    marks = [line.get_xydata()[0] for line in ax.lines if line.get_label().startswith("PD")]
    assert marks[0] == pytest.approx([2, 1])
    r, height = marks[1]
    assert height == pytest.approx(max(ricker_orbit(r - 1e-3, 2)), abs=2e-3)


def test_a_strip_of_basins_shows_the_points_of_an_orbit_and_no_line():
    ax = pp.plot.basin_map(pp.basins(pp.load("ricker").set(r=2.3), {"x": (0.1, 2)}))
    (orbit,) = [line for line in ax.lines if line.get_label() == "stable cycle"]
    assert orbit.get_linestyle() == "None"
    assert not orbit.get_ydata().any()
    assert set(orbit.get_xdata().round(6)) == set(np.round(ricker_orbit(2.3, 2), 6))

import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.contour import ContourSet
from matplotlib.quiver import Quiver
from support import shipped

import predprey as pp
from predprey import Model, plot
from predprey.plot.diagrams import name_points
from predprey.plot.fates import key

MODEL = Model({"x": "x*(1 - x/K - y)", "y": "y*(x - 1)"}, {"K": 3}, {"x": 2, "y": 1})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def curves(ax):
    return [c.get_paths()[0].vertices.T for c in ax.collections if isinstance(c, ContourSet)]


def test_a_time_series_draws_the_run_in_the_species_colours():
    run = pp.simulate(MODEL, 10)
    prey, predator = plot.time_series(run).lines
    assert (prey.get_color(), predator.get_color()) == (plot.PREY, plot.PREDATOR)
    assert np.array_equal(predator.get_ydata(), run["y"])


@pytest.mark.parametrize("log", [False, True])
def test_a_portrait_has_true_nullclines_directions_and_marks(log):
    ax = plot.phase_portrait(MODEL, [pp.simulate(MODEL, 10)], log=(log, False))
    (x, y), (vertical, _) = curves(ax)
    assert y == pytest.approx(1 - x / 3, abs=1e-3) and vertical == pytest.approx(1, abs=1e-3)
    (arrows,) = (c for c in ax.collections if isinstance(c, Quiver))
    assert np.array_equal(np.sign(arrows.V), np.sign(arrows.X - 1))
    (stable,) = (line for line in ax.lines if line.get_label() == "stable equilibrium")
    assert stable.get_xydata()[0] == pytest.approx([1, 2 / 3])


def test_a_pole_is_not_drawn_as_a_nullcline():
    model = Model({"x": "1/(x - 1.01) - 1", "y": "1 - y"})
    (x, _), _ = curves(plot.phase_portrait(model, xlim=(0, 3), ylim=(0, 2)))
    assert x == pytest.approx(2.01, abs=1e-3)


def test_the_figure_states_its_parameter_values():
    figure, _ = plot.panels(2)
    text = plot.finish(figure, shipped("shalan"), omit=["a"]).get_suptitle()
    assert r"$\gamma$ = 0.75" in text and "$a$" not in text


def test_a_slider_redraws_the_picture_and_the_equilibria(monkeypatch):
    monkeypatch.delenv("PREDPREY_BATCH")
    sliders, picture, table = plot.explore(MODEL, 20).children
    before = bytes(picture.value)
    assert "0.666667" in table.value
    sliders.children[0].value = 4
    assert "0.75" in table.value and bytes(picture.value) != before
    sliders.children[0].value = 0
    assert "divides by zero" in table.value


@pytest.mark.slow
def test_the_sliders_of_the_start_reach_the_other_basin(monkeypatch):
    monkeypatch.delenv("PREDPREY_BATCH")
    runs, module = [], sys.modules[plot.explore.__module__]
    monkeypatch.setattr(module, "time_series", lambda run, *_, **__: runs.append(run))
    sliders, _, _ = plot.explore(shipped("santosh_kumar"), 200).children
    prey, predator = sliders.children[-2:]
    assert (prey.description, predator.description) == ("N1(0)", "N2(0)")
    prey.value, predator.value = 10**prey.min, 10**predator.max
    assert runs[0].end["N1"] == pytest.approx(9.844, abs=1e-3)
    assert runs[-1].end == pytest.approx({"N1": 0, "N2": 10}, abs=1e-6)


def test_a_range_for_an_unknown_name_is_refused():
    with pytest.raises(pp.InputError, match="parameter or state"):
        plot.explore(MODEL, ranges={"z": (0, 1)})


def test_two_attractors_of_one_kind_are_counted_in_the_legend():
    _, ax = plot.panels()
    key(ax, ["coexistence", "coexistence"], ["x", "y"])
    assert ax.get_legend_handles_labels()[1] == ["coexistence (2 attractors)"]


def test_the_name_of_a_point_keeps_off_the_axis():
    _, ax = plot.panels()
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.plot([0.46, 0.54], [0.085, 0.085])  # a curve through both corners above the point
    name_points(ax, np.array([[0.5, 0.045]]), [("o", "T", "transcritical")])
    ax.figure.canvas.draw()
    assert ax.texts[0].get_window_extent().y0 > ax.bbox.y0


@pytest.mark.filterwarnings("error")
def test_a_log_axis_survives_a_population_that_underflows():
    ax = plot.time_series(pp.simulate(Model({"x": "-x"}, initial={"x": 1}), 1000), log=True)
    ax.figure.canvas.draw()
    assert ax.get_yscale() == "log" and ax.get_ylim()[1] >= 1


def test_a_portrait_makes_room_for_its_cycles():
    model = shipped("rosenzweig_macarthur")
    (cycle,) = pp.cycles(model)
    assert plot.phase_portrait(model, cycles=[cycle]).get_ylim()[1] > cycle.max["y"] > 2

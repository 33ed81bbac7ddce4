"""What the first lesson's prose says about its outputs is true."""

import nbformat
import pytest
from matplotlib import pyplot
from support import ROOT

import predprey as pp

CELLS = nbformat.read(ROOT / "notebooks" / "first_lesson.ipynb", as_version=4).cells
*BY_HAND, LAST = (cell.source for cell in CELLS if cell.cell_type == "code")


def test_predprey_appears_only_in_the_last_five_lines():
    assert not any("predprey" in cell for cell in BY_HAND)
    assert len([line for line in LAST.splitlines() if line]) == 5


@pytest.mark.slow
def test_the_derivation_agrees_with_the_prose_and_with_the_library(monkeypatch):
    monkeypatch.setattr(pyplot, "show", pyplot.close)
    lesson = {"display": print}
    exec("\n".join([*BY_HAND, LAST]), lesson)
    pyplot.close("all")
    x, y, values, model = (lesson[name] for name in ("x", "y", "values", "model"))
    assert {symbol.name: value for symbol, value in values.items()} == model.parameters
    saddle, stable = found = pp.equilibria(model).interior
    assert (saddle.kind, stable.stability) == ("saddle", "stable")
    for point, e in zip(lesson["interior"], found, strict=True):
        at = values | dict(zip([x, y], point, strict=True))
        first, second = e.eigenvalues
        assert list(map(float, point)) == pytest.approx(list(e.state.values()))
        assert float(lesson["c1"].subs(at)) == pytest.approx(-(first + second))
        assert float(lesson["c2"].subs(at)) == pytest.approx(first * second)
    assert lesson["dV_dt"].subs(values | lesson["stable_point"] | {x: 1, y: 5}) > 0
    assert all(entry < 0 for entry in lesson["J_alone"].diagonal().subs(values))
    assert pp.simulate(model, 1000).end == pytest.approx(stable.state)
    lost = pp.simulate(model.start(N1=1, N2=5), 1000).end
    assert lost == pytest.approx({"N1": 0, "N2": 2}, abs=1e-6)
    assert not any(a.finding.holds for a in pp.global_stability(model))
    assert any(a.finding.holds for a in pp.global_stability(model.set(k=0, alpha12=0.1)))

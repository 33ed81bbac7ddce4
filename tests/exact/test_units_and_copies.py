"""A proof depends neither on the units, nor on what a caller did with an earlier one."""

import pytest
from support import rescaled

import predprey as pp
from predprey import Model

TANNER = Model({"x": "x*(1 - x) - x*y/(x + 0.2)", "y": "0.3*y*(1 - y/x)"})
RICKER = Model({"x": "20*y*exp(-y) - 0.6*x", "y": "0.5*x - 0.3*y"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "x", "y", "needs_other_units"),
    [(TANNER, "1e-25", "1e-25", True), (RICKER, "1e25", "1e9", False)],
)
def test_a_proof_survives_a_change_of_units(model, x, y, needs_other_units):
    (found,) = pp.global_stability(rescaled(model, {"x": x, "y": y}, "1e-25")).interior
    assert found.finding.holds
    assert "in the units" in found.finding.details or not needs_other_units


def test_other_units_prove_nothing_false():
    """The equilibrium is stable and alone, but a start beyond the unit circle runs away."""
    spiral = Model({"x": "x*(x^2 + y^2 - 1) - y", "y": "y*(x^2 + y^2 - 1) + x"}, signed=["x", "y"])
    (found,) = pp.global_stability(rescaled(spiral, {"x": "1e9"}))
    assert found.equilibrium.stability == "stable" and not found.finding.holds


@pytest.mark.parametrize("check", [pp.boundedness, pp.persistence])
def test_changing_a_finding_leaves_the_next_one_whole(check):
    def wreck(finding):
        for part in finding.parts.values():
            wreck(part)
        finding.details.clear()

    model = Model({"x": "x*(1 - x - y)", "y": "y*(x - 0.25)"})
    before = check(model).to_dict()
    wreck(check(model))
    assert check(model).to_dict() == before

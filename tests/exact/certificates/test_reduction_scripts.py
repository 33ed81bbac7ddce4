"""The scripts of extinction, of the reductions, and of the proofs that some start escapes."""

import pytest
import sympy
from running_scripts import breaks, passes

from predprey import Model, global_stability
from predprey.exact.certificates.bounds.escape import escapes
from predprey.exact.certificates.bounds.extinction import dying
from predprey.exact.certificates.flow import Flow
from predprey.steady.equilibria import equilibria_in_all_states


def model(*rates):
    return Model(dict(zip("xyzw", rates, strict=False)))


@pytest.mark.parametrize(
    ("rates", "target", "reason", "old", "new"),
    [
        (("x*(1 - x - y) - 0.01", "y*(x - 0.5)"), 0.5, "invades", "y*(x -", "y*(99*x -"),
        (("x*y - 1", "1 - y"), 1, "turns negative", "x*y - 1", "1 - x*y"),
        (("x*(x - 1)",), 0, "crosses back", "x*(x - 1)", "x*(x - 3)"),
    ],
)
def test_the_script_of_an_escape(rates, target, reason, old, new):
    system = model(*rates)
    known = equilibria_in_all_states(system)
    at = next(e for e in known if e.state["x"] == target)
    found = next(f for f in escapes(Flow(system), at, known) if reason in f.reason)
    breaks(passes(found), old, new)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "near", "old", "new"),
    [
        (("x*(1 - x - y)", "0.5*x(t - 2)*y(t - 2) - y"), (1, 0), "/2 - y", "*2 - y"),
        (("1 - x - x*y - x*z", "y*(x - 0.5)", "z*(x - 0.75)"), (0.5, 1, 0), "(3, 4)", "(1, 4)"),
    ],
)
def test_the_script_of_an_extinction(rates, near, old, new):
    flow = Flow(model(*rates))
    (proof,) = dying(flow, dict(zip(flow.states, map(sympy.Rational, near), strict=True))).values()
    breaks(passes(proof), old, new)


@pytest.mark.slow
def test_the_script_of_a_compound_matrix():
    seirs = model("(1 - x)/50 + w/20 - x*z/2", "x*z/2 - 0.22*y", "y/5 - 0.12*z", "z/10 - 0.07*w")
    found = next(item.finding for item in global_stability(seirs) if item.finding.holds)
    assert "Muldowney" in found.reason
    text = passes(found)
    breaks(text, "p = ", "p = 10**6*x + ")
    breaks(text, "= {x: ", "= {x: 2*")


@pytest.mark.slow
def test_a_cascade_converges_one_state_after_another():
    result = global_stability(model("x*(2 - x)", "x - y/2", "z*(5 - z - y)"))
    (item,) = (item for item in result if item.finding.holds)
    assert dict(item.state) == {"x": 2, "y": 4, "z": 1}
    assert "one after another" in item.finding.reason
    breaks(passes(item.finding), "y/2", "y/3")

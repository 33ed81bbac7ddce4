"""Persistence and Dulac's criterion, on textbook models."""

import pytest
import sympy
from support import shipped

from predprey import Model
from predprey.exact.certificates.bounds.boundedness import boundedness
from predprey.exact.certificates.planar.dulac import dulac
from predprey.exact.certificates.planar.persistence import persistence

x, y, K, d = sympy.symbols("x y K d")
DAMPED = Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
HOLLING = Model(
    {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.8*x*y/(1 + x) - d*y"}, {"K": 2, "d": 0.3}
)


def planar(first, second):
    return Model({"x": first, "y": second})


@pytest.mark.slow
def test_persistence():
    assert persistence(HOLLING.set(K=6)).holds
    assert persistence(DAMPED.set(d=4)).witness == {"x": 3, "y": 0}
    assert persistence(DAMPED.set(d=3)).verdict == "undecided"
    assert persistence(shipped("rasal_kumar_strong")).verdict == "refuted"
    assert persistence(shipped("rasal_kumar_weak")).holds
    bounded = boundedness(DAMPED, x + y, K * (1 + d) ** 2 / (4 * d), rate=d, conditions=[])
    assert persistence(DAMPED, d < K, bounded=bounded).evidence == "proof"
    assert persistence(DAMPED, d < K).evidence == "proof"


def test_persistence_does_not_take_a_bound_on_trust():
    bounded = boundedness(planar("1 - x", "1 - y"))
    assert bounded.holds
    doomed = planar("x*(1 - y)", "y*(1 + x)")  # y grows for ever, so x dies out
    assert persistence(doomed, bounded=bounded).verdict == "undecided"


def test_dulac():
    assert dulac(HOLLING).holds
    assert dulac(HOLLING.set(K=6)).verdict == "undecided"
    assert dulac(DAMPED, "1/(x*y)", []).evidence == "proof"
    assert dulac(planar("x*(1 - y)", "y*(x - 1)"), "1/(x*y)").verdict == "undecided"

"""Positivity, boundedness and invariant regions, on textbook models."""

import sympy
from support import shipped

from predprey import Model
from predprey.exact.certificates.bounds.boundedness import boundedness
from predprey.exact.certificates.bounds.regions import invariant, positivity

x, y, K, d = sympy.symbols("x y K d")
DAMPED = Model({"x": "x*(1 - x/K - y)", "y": "y*(x - d)"}, {"K": 3, "d": 1})
HOLLING = Model(
    {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.8*x*y/(1 + x) - d*y"}, {"K": 2, "d": 0.3}
)


def planar(first, second):
    return Model({"x": first, "y": second})


def test_positivity():
    assert positivity(HOLLING, []).evidence == "proof"
    assert positivity(planar("1 - x*y", "x*y - y*exp(-x)")).holds
    assert positivity(planar("x*(1 - x) - 0.1", "-y")).witness["x"] == 0
    assert positivity(Model({"x": "-sqrt(x)"})).verdict == "refuted"  # zero in finite time
    assert positivity(Model({"x": "log(x - 1)"})).verdict == "undecided"
    assert positivity(Model({"x": "x*(1 - x(t - 1))"})).holds
    assert positivity(Model({"x": "x*(1 - x) - 0.1*x(t - 1)"})).verdict == "refuted"
    lagged = Model({"x": "-x(t - tau)"}, {"tau": 0})
    assert positivity(lagged).holds
    assert positivity(lagged, []).verdict == "refuted"


def test_boundedness():
    assert boundedness(HOLLING).holds
    assert boundedness(shipped("shalan")).holds
    assert boundedness(planar("x*(1 - x + 2*y)", "y*(1 - y + 2*x)")).verdict == "undecided"
    limit = K * (1 + d) ** 2 / (4 * d)
    assert boundedness(DAMPED, x + y, limit, rate=d, conditions=[]).evidence == "proof"
    assert boundedness(DAMPED, x + y, 3.1).holds
    assert boundedness(DAMPED, x + y, 2).verdict == "undecided"  # true, but not by this test
    assert boundedness(DAMPED, x + y, 1.5).witness == {"x": 1, "y": sympy.Rational(2, 3)}


def test_invariance():
    assert invariant(DAMPED, x <= K, []).holds
    assert invariant(DAMPED, [x <= 3, x + y <= 4]).holds
    found = invariant(DAMPED, [x <= 3, y <= 4])
    assert found.witness["y"] == 4
    assert found.witness["x"] > 1
    assert invariant(DAMPED, x <= -1).verdict == "undecided"
    # The gradient vanishes on this side, so dg/dt = 0 there although the flow crosses it.
    assert invariant(Model({"x": "1"}), (x - 1) ** 3 <= 0).verdict == "undecided"

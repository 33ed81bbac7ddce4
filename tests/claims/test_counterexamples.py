"""Theorems of the five papers fall with no witness typed. Each witness is checked afresh here."""

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq
from support import shipped

import predprey as pp
from predprey.claims.refute import search

BOTH = {"x": "*", "y": "*"}


def refuted(paper, points, claim, given=()):
    model, ledger = shipped(paper), pp.Ledger(paper)
    ledger.about(model, points=points)
    finding = ledger.claim("1", "", claim, given=given).finding
    assert finding.verdict == "refuted" and not finding.declared
    values = {p: finding.witness[p] for p in model.parameters}
    return finding, model.set(values), type("Values", (), {p: float(v) for p, v in values.items()})


@pytest.mark.slow
def test_shalan_theorem_3():
    gain = "e*alpha*gamma*(a/b)/((a/b)^2 + gamma*a/b + gamma*beta)"
    point = {"E1": {"x": "a/b", "y": 0}}
    finding, _, p = refuted("shalan", point, "globally_stable(E1)", ["stable(E1)", f"h >= {gain}"])

    def growth(x):
        return p.e * p.alpha * p.gamma * x / (x**2 + p.gamma * x + p.gamma * p.beta)

    rival = float(finding.witness["x"])
    assert finding.evidence == "certified" and growth(p.a / p.b) <= p.h
    assert rival < p.a / p.b and growth(rival) == pytest.approx(p.h + p.q0 * p.E)


def test_santosh_kumar_theorem_2_6_1():
    points = {"E4": {"N1": "*", "N2": "*"}}
    finding, model, _ = refuted("santosh_kumar", points, "globally_stable(E4)")
    point = {x: finding.witness[f"E4.{x}"] for x in model.states}
    assert np.allclose(np.array(model.rates().subs(point), float), 0)
    jacobian = np.array(model.rates().jacobian(model.states).subs(point), float)
    assert finding.evidence == "certified" and np.linalg.eigvals(jacobian).real.max() > 0


def test_ouma_global_stability_without_a_condition():
    points = {"E1": {"x": "k", "y": 0}, "E2": BOTH}  # E2 is a parameter too
    _, _, p = refuted("ouma_predator", points, "globally_stable(E1)")
    assert p.alpha * p.m * p.k / (1 + p.k) > p.d + p.q2 * p.E2
    _, _, p = refuted("ouma_predator", points, "globally_stable(E2)", "tau == 0")
    loss = p.d + p.q2 * p.E2
    assert p.tau == 0 and p.k > 1 + 2 * loss / (p.alpha * p.m - loss) > 1


@pytest.mark.slow
def test_ouma_local_stability_is_not_global_with_the_delay(monkeypatch):
    monkeypatch.setattr(search, "CASES", 5)
    finding, model, p = refuted("ouma_prey", {"E": BOTH}, "globally_stable(E)", "stable(E)")
    assert pp.equilibria(model).interior[0].stability == "stable"
    x, y = start = [finding.witness[name] for name in "xy"]
    for _ in range(int(1e4 * p.tau)):  # Euler's method, while the past is the constant history
        eaten = p.m * x * y / (1 + x)
        x += 1e-4 * (p.r * x * (1 - x / p.k) - eaten - p.q1 * p.E1 * start[0])
        y += 1e-4 * (p.alpha * eaten - p.d * y)
    assert finding.evidence == "numerical" and x < 0


@pytest.mark.slow
def test_rasal_kumar_uniqueness():
    condition = "0 < delta0/(c*alpha - a*delta0) < K"
    finding, _, p = refuted("rasal_kumar_weak", {"E": BOTH}, "unique(E)", condition)
    assert finding.evidence == "certified" and 0 < p.delta0 / (p.c * p.alpha - p.a * p.delta0) < p.K

    def on_prey_nullcline(x):
        g = p.r * x * (1 - x / p.K) / (p.theta + x)
        y = g * (1 + p.a * x) / (p.alpha - p.b * g)
        return np.where(y > 0, p.c * g * x / y - p.delta0 - p.delta1 * y, np.nan)

    grid = np.linspace(0, p.K, 200_001)[1:-1]
    values = on_prey_nullcline(grid)
    changes = np.flatnonzero(values[1:] * values[:-1] < 0)
    assert len({round(brentq(on_prey_nullcline, *grid[i : i + 2]), 9) for i in changes}) == 3


def test_the_draws_alone_reach_a_narrow_failure():
    """No proof applies to this rate, and the claim fails only within 1% of its hypothesis."""
    ledger = pp.Ledger("narrow")
    ledger.about(pp.Model({"x": "x*(r*exp(-x) - d)"}, {"r": 3, "d": 1}), points={"E": ["*"]})
    w = ledger.claim("1", "", "exists(E)", given="r > 0.99*d").finding.witness
    assert sympy.Rational(99, 100) < w["r"] / w["d"] < 1


def test_a_false_claim_without_a_correction_says_why_it_fails():
    """The predator's equation gives x = d/c > 0, but then y = 1 - x/K is negative."""
    model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(c*x - d)"}, {"K": 1, "c": 1, "d": 2})
    ledger = pp.Ledger("why")
    ledger.about(model, points={"E": BOTH})
    claim = ledger.claim("1", "", "exists(E) and positive()")
    assert not claim.correction and claim.remark == (
        "It fails at the model's values. At the witness the equations of E have the solution "
        "`x = 2, y = -1`, but it has a negative `y`."
    )
    assert "It fails at the model's values with `" in ledger.claim("2", "", "not stable(E)").remark
    assert ledger.claim("3", "", "eventually(x <= K/4)").remark.endswith("limit is 0.25.")

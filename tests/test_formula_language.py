"""Every piece of the formula language goes through every analysis.

A formula g is put into x' = x (a - x), y' = y (b + g - y). As x is logistic, all the answers follow
from the value of g, which each case gives again in plain Python. An analysis must give that answer,
or `undecided`, or be refused for a reason that is listed here. To save time, the pieces of one
family are added up in one g, each with a different weight.
"""

import json
import math
import re
from functools import cache

import numpy as np
import pytest
import sympy
from matplotlib import pyplot
from scipy.integrate import solve_ivp
from support import ROOT

import predprey as pp
from predprey.model.formulas.expression import TOKEN
from predprey.model.formulas.functions import COMPARISONS, FUNCTIONS, LOGIC

A, B, C = 0.6, 3, 1.5
START = {"x": 0.1, "y": 1}
UNTIL = 6  # x passes 0.5 at t = 5.4

# Each formula with its value: a function of the time if it is "forced", and otherwise of x.
FAMILIES = {
    "powers": {
        "-x^2 + x**3/2": lambda x: -x * x + x * x * x / 2,
        "2^x^2/pi": lambda x: math.pow(2, x * x) / math.pi,
        "sqrt(1 + x)": lambda x: math.sqrt(1 + x),
        "exp(-x)": lambda x: math.exp(-x),
        "log(1 + x)": math.log1p,
        "ln(2 + x)": lambda x: math.log(2 + x),
        "log10(1 + x)": lambda x: math.log10(1 + x),
    },
    "angles": {
        "sin(x)": math.sin,
        "cos(x)": math.cos,
        "tan(x/(1 + x))": lambda x: math.tan(x / (1 + x)),
        "asin(x/(1 + x))": lambda x: math.asin(x / (1 + x)),
        "acos(x/(1 + x))": lambda x: math.acos(x / (1 + x)),
        "atan2(x, 2)": lambda x: math.atan2(x, 2),
    },
    "sigmoids": {
        "atan(x)": math.atan,
        "sinh(x)": math.sinh,
        "cosh(x)": math.cosh,
        "tanh(x)": math.tanh,
        "erf(x)": math.erf,
        "erfc(x)": math.erfc,
    },
    "kinks": {
        "abs(x - 0.5)": lambda x: abs(x - 0.5),
        "min(x, 0.5)": lambda x: min(x, 0.5),
        "max(x, 0.5)": lambda x: max(x, 0.5),
    },
    "jumps": {
        "sign(x - 0.5)": lambda x: np.sign(x - 0.5),
        "heav(x - 0.5)": lambda x: x >= 0.5,
        "if(x >= 0.5 & c > 1, x, 1 - 2*x)": lambda x: x if x >= 0.5 else 1 - 2 * x,
        "not(x != 0.5) | y <= 9": lambda x: 1,
    },
    "parameters": {
        "floor(2*c)*x/3": lambda x: x,
        "ceil(c + a/100)*x": lambda x: 2 * x,
        "mod(c, 1)*x": lambda x: x / 2,
        "if(c == 1.5 & b > -9, x, 0)": lambda x: x,
    },
    "forced": {
        "sin(2*pi*t)": lambda t: math.sin(2 * math.pi * t),
        "floor(t/2) - ceil(t/2)": lambda t: math.floor(t / 2) - math.ceil(t / 2),
        "mod(t, 2) < 1 & c < 9": lambda t: t % 2 < 1,
    },
    "delayed": {
        "x(t - c)": lambda x: x,
        "x(t - c) > 0.3 & y < 9": lambda x: x > 0.3,
    },
}


class Case:
    """The model of one family, and the truth about it."""

    def __init__(self, family):
        self.family, pieces = family, FAMILIES[family]
        total = len(pieces) * (len(pieces) + 1) // 2
        self.weighted = [(k / total, value) for k, value in enumerate(pieces.values(), 1)]
        formula = " + ".join(f"{k}/{total}*({piece})" for k, piece in enumerate(pieces, 1))
        self.model = pp.Model(
            {"x": "x*(a - x)", "y": f"y*(b + {formula} - y)"},
            {"a": A, "b": B, "c": C},
            START,
            {"bounds": {"b": [2, B]}, "horizon": UNTIL, "goal": "maximise", "terminal": "y"},
        )
        self.y = B + self.mean_g(A)  # at coexistence, where the eigenvalues are -A and -y

    def g(self, argument):
        return sum(weight * value(argument) for weight, value in self.weighted)

    def mean_g(self, x):
        """The formula where x is at rest. If it depends on the time, its mean over a period."""
        if self.family == "forced":
            return np.mean([self.g(t) for t in np.arange(0.005, 2, 0.01)])
        return self.g(x)

    def g_along_the_run(self, t):
        if self.family == "forced":
            return self.g(t)
        then = max(t - C, 0) if self.family == "delayed" else t
        return self.g(A / (1 + (A / START["x"] - 1) * math.exp(-A * then)))

    def final_y(self):
        def rate(t, y):
            return y * (B + self.g_along_the_run(t) - y)

        return solve_ivp(rate, (0, UNTIL), [START["y"]], rtol=1e-10, atol=1e-12).y[0, -1]

    def coexistence(self):
        (point,) = pp.equilibria(self.model).interior
        return point

    def with_delay(self):
        """x then follows Hutchinson's equation, which is stable if a tau < pi/2."""
        rates = {**self.model.equations, "x": "x*(a - x(t - tau))"}
        return pp.Model(rates, {**self.model.parameters, "tau": 1}, START)

    def value(self, formula, **point):
        return sympy.sympify(formula).subs(self.model.values).subs(point)


def simulate(case):
    run = pp.simulate(case.model, UNTIL, points=3)
    assert run.end["y"] == pytest.approx(case.final_y(), rel=1e-6)
    return run


def equilibria(case):
    found = pp.equilibria(case.model)
    states = np.array(sorted(tuple(e.state.values()) for e in found))
    assert states == pytest.approx(np.array([(x, y) for x in (0, A) for y in (0, B + case.g(x))]))
    assert found.interior[0].eigenvalues[:2] == pytest.approx([-A, -case.y])
    return found


def symbolic_equilibria(case):
    found = pp.symbolic_equilibria(case.model)
    assert [float(case.value(x)) for x in found[-1].state.values()] == pytest.approx([A, case.y])
    return found


def characteristic_polynomial(case):
    found = pp.characteristic_polynomial(case.model, case.coexistence())
    values = [float(case.value(c)) for c in found.coefficients]
    assert values == pytest.approx([1, A + case.y, A * case.y])


def routh_hurwitz(case):
    assert all(map(case.value, pp.routh_hurwitz(case.model, case.coexistence())))


def characteristic_function(case):
    found = case.value(pp.characteristic_function(case.model), x=A, y=case.y)
    (root,) = found.free_symbols
    assert float(found.subs(root, 1)) == pytest.approx((1 + A) * (1 + case.y))


def thresholds(case):
    found = pp.thresholds(case.model)
    (invasion,) = (t for t in found if dict(t.state) == pytest.approx({"x": A, "y": 0}))
    assert invasion.rate == pytest.approx(case.y)
    return found


def stable_for_every_delay(case):
    found = pp.stable_for_every_delay(case.with_delay(), delay="tau")
    if found.verdict != "undecided":
        assert float(found.witness["tau"]) == pytest.approx(math.pi / 2 / A)
    return found


def stability_chart(case):
    found = pp.stability_chart(case.with_delay(), ("a", 0.55, 0.7), ("tau", 1, 4), cells=2)
    assert found.growth[0, 0] < 0 < found.growth[-1, -1]
    return found


def basins(case):
    found = pp.basins(case.model, {"x": (0, 0.8), "y": (0, 5)}, resolution=2, workers=1)
    assert found.share("coexistence") == 1
    return found


def regimes(case):
    found = pp.regimes(case.model, {"a": (0.55, 0.7), "b": (2, 3)}, resolution=2)
    assert found.at(a=0.6, b=2.9) == ("coexistence",)
    return found


def lyapunov_exponents(case):
    found = pp.lyapunov_exponents(case.model, 100)
    assert found.exponents == pytest.approx([-A, -case.y], abs=0.03) and found.chaotic is False
    return found


def cycles(case):
    found = pp.cycles(case.model)
    if case.family == "forced":
        (stable,) = found.stable
        assert np.log(np.abs(stable.multipliers)) / 2 == pytest.approx([-A, -case.y], rel=1e-4)
    else:
        assert not list(found)
    return found


def bifurcations(case):
    found = pp.bifurcations(case.model, "b", -2.5, 3, cycles=False)
    (point,) = (p for p in found.to_dict()["points"] if p["state"]["x"] > 0)
    assert (point["kind"], point["value"]) == ("transcritical", pytest.approx(-case.mean_g(A)))
    return found


def bifurcation_curves(case):
    found = pp.bifurcation_curves(case.model, {"a": (0.55, 0.7), "b": (-2.5, 3)}, cycles=False)
    curves = [curve["values"] for curve in found.to_dict()["curves"]]
    assert any(c["b"] == pytest.approx([-case.mean_g(a) for a in c["a"]], abs=1e-6) for c in curves)
    return found


def global_stability(case):
    found = pp.global_stability(case.model)
    verdicts = [e["verdict"] for e in found.to_dict()["equilibria"]]
    assert verdicts[:3] == ["refuted"] * 3 and verdicts[3] != "refuted"
    return found


def not_refuted(finding):
    assert finding.verdict in ("holds", "undecided")
    return finding


def positivity(case):
    return not_refuted(pp.positivity(case.model))


def boundedness(case):
    return not_refuted(pp.boundedness(case.model))


def persistence(case):
    return not_refuted(pp.persistence(case.model))


def dulac(case):
    return not_refuted(pp.dulac(case.model, "1/(x*y)"))


def invariant(case):
    return not_refuted(pp.invariant(case.model, "x <= a"))


def lyapunov(case):
    found = pp.lyapunov(case.model, "(x - a)^2 + y", {"x": "a", "y": 0})
    assert not found.holds  # that point is a saddle
    return found


def pontryagin(case):
    found = pp.pontryagin(case.model)
    assert str(found.gradient["b"]) == "lambda_y*y"
    return found


def optimal_control(case):
    found = pp.optimal_control(case.model)
    assert found.objective == pytest.approx(case.final_y(), rel=1e-4)
    return found


def claim(case):
    ledger = pp.Ledger("draft")
    ledger.about(case.model, points={"E": {"x": "a", "y": 0}})
    found = ledger.claim("1", "Lemma 1", "stable(E)")
    assert found.finding.verdict == "refuted"
    return found


def phase_portrait(case):
    axes = pp.plot.phase_portrait(case.model, [pp.simulate(case.model, 1, points=3)])
    pyplot.close(axes.figure)
    assert [0.1, 1] in [point for line in axes.lines for point in line.get_xydata().tolist()]


NO_TIME = {"forced": "do not depend on the time"}
ORDINARY = NO_TIME | {"delayed": "delay"}
IRRATIONAL = dict.fromkeys(["powers", "angles", "sigmoids", "kinks", "jumps"], "ratio")
# Each analysis with the families that it may refuse, and some words of its reason.
ANALYSES = {
    simulate: {},
    equilibria: NO_TIME,
    symbolic_equilibria: NO_TIME | IRRATIONAL | {"parameters": "ratio", "delayed": "ratio"},
    characteristic_polynomial: ORDINARY,
    routh_hurwitz: ORDINARY,
    characteristic_function: NO_TIME,
    thresholds: {},
    stable_for_every_delay: NO_TIME,
    stability_chart: NO_TIME,
    basins: ORDINARY,
    regimes: ORDINARY,
    lyapunov_exponents: {"delayed": "delay", "jumps": "jump"},
    cycles: {},
    bifurcations: {},
    bifurcation_curves: {},
    global_stability: NO_TIME,
    positivity: {},
    boundedness: NO_TIME,
    persistence: ORDINARY | IRRATIONAL,
    dulac: ORDINARY,
    invariant: ORDINARY,
    lyapunov: ORDINARY,
    pontryagin: {},
    optimal_control: {},
    claim: NO_TIME,
    phase_portrait: {},
}
case_of = cache(Case)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_right_answer_or_a_clear_refusal(family, analysis):
    try:
        result = analysis(case_of(family))
    except pp.InputError as error:
        if family not in ANALYSES[analysis]:
            raise
        assert ANALYSES[analysis][family] in str(error)
        return
    if result is not None:
        assert str(result) and result._repr_markdown_()
    if hasattr(result, "to_dict"):
        assert json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_written_model_loads_the_same(family, tmp_path):
    model = case_of(family).model
    (tmp_path / "m.toml").write_text(model.to_toml(), encoding="utf-8")
    assert pp.load(tmp_path / "m.toml").equations == model.equations


def test_every_piece_of_the_language_is_documented_and_has_a_case():
    def tokens(formulas):
        return {token[0] for formula in formulas for token in TOKEN.finditer(formula)}

    page = (ROOT / "docs" / "model-files.md").read_text(encoding="utf-8")
    table = page.split("## Formulas\n\n")[1].split("\n\n")[0]
    first_column = " ".join(row.split(" | ")[0] for row in table.splitlines())
    documented = tokens(re.findall("`([^`]+)`", first_column.replace(r"\|", "|"))) - {"tau"}
    tested = tokens(piece for pieces in FAMILIES.values() for piece in pieces)
    assert {*FUNCTIONS, *COMPARISONS, *LOGIC} - documented == set()
    assert documented - tested == set()

"""Every public function that takes a model either suits a kind, or refuses it by name."""

import inspect

import pytest
from kinds_of_model import EULER, PEST_CONTROL, SEASONAL_CAPACITY
from matplotlib import pyplot

import predprey as pp

MODELS = {"map": EULER, "seasonal": SEASONAL_CAPACITY, "pulsed": PEST_CONTROL}
VARIED = {"map": ("h", "b"), "seasonal": ("e", "K"), "pulsed": ("T", "mu")}
ALL = set(MODELS)
AT = {"x": 1, "y": 1}
# A refusal names the kind, or for a seasonal model its dependence on the time.
NAMES = {"map": "a map", "seasonal": "seasonal|the time t|no .control", "pulsed": "pulsed"}


def near(model, which=0):
    name = VARIED[model.kind][which]
    return name, 0.95 * model.parameters[name], 1.05 * model.parameters[name]


def window(model):
    return {name: (low, high) for name, low, high in (near(model, 0), near(model, 1))}


# Each function, with a call of it and the kinds that it takes.
CALLS = {
    "apply_changes": (lambda m: pp.apply_changes({}, m), ALL),
    "basins": (lambda m: pp.basins(m, resolution=4), {"map"}),
    "bifurcation_curves": (lambda m: pp.bifurcation_curves(m, window(m), cycles=False), ALL),
    "bifurcations": (lambda m: pp.bifurcations(m, *near(m), cycles=False), ALL),
    "boundedness": (pp.boundedness, set()),
    "characteristic_function": (pp.characteristic_function, set()),
    "characteristic_polynomial": (pp.characteristic_polynomial, {"map", "seasonal"}),
    "cobweb": (lambda m: pp.plot.cobweb(pp.load("ricker") if m.discrete else m), {"map"}),
    "cycles": (lambda m: pp.cycles(m, longest=1), ALL),
    "dulac": (pp.dulac, set()),
    "equilibria": (pp.equilibria, {"map"}),
    "explore": (lambda m: pp.plot.explore(m, 20), ALL),
    "finish": (lambda m: pp.plot.finish(pp.plot.panels()[0], m), ALL),
    "flow_derivative": (lambda m: pp.flow_derivative(m, "x + y"), {"seasonal"}),
    "global_stability": (pp.global_stability, set()),
    "invariant": (lambda m: pp.invariant(m, "x <= 9"), set()),
    "jury": (pp.jury, {"map"}),
    "lyapunov": (lambda m: pp.lyapunov(m, "x + y", AT), set()),
    "lyapunov_exponents": (lambda m: pp.lyapunov_exponents(m, 2000), ALL),
    "lyapunov_sign": (lambda m: pp.plot.lyapunov_sign(m, sign_of_V()), set()),
    "nullclines": (pp.plot.nullclines, {"seasonal"}),
    "optimal_control": (pp.optimal_control, set()),
    "orbit_diagram": (lambda m: pp.orbit_diagram(m, *near(m), values=2, steps=20), ALL),
    "overview": (lambda m: (found := pp.overview(m)).sentences and found.picture(), ALL),
    "persistence": (pp.persistence, set()),
    "phase_portrait": (lambda m: pp.plot.phase_portrait(m, [pp.simulate(m, 20)]), ALL),
    "pontryagin": (pp.pontryagin, set()),
    "positivity": (pp.positivity, {"seasonal"}),
    "quadratic": (lambda m: pp.quadratic(m, AT), ALL),
    "regimes": (lambda m: pp.regimes(m, window(m), resolution=2), set()),
    "routh_hurwitz": (pp.routh_hurwitz, set()),
    "simulate": (lambda m: pp.simulate(m, 20), ALL),
    "stability_chart": (lambda m: pp.stability_chart(m, near(m, 0), near(m, 1)), set()),
    "stable_for_every_delay": (pp.stable_for_every_delay, set()),
    "sweep": (lambda m: pp.sweep(lambda case: pp.simulate(case, 2).end, m, near(m)[0], [1]), ALL),
    "symbolic_equilibria": (pp.symbolic_equilibria, {"map"}),
    "thresholds": (pp.thresholds, ALL),
    "volterra": (lambda m: pp.volterra(m, AT), ALL),
}


def sign_of_V():
    flow = pp.Model({"x": "x*(2 - x - y)", "y": "y*(x - 1)"})
    return pp.lyapunov(flow, pp.volterra(flow, AT), AT)


def test_no_function_is_left_out():
    functions = {name: getattr(home, name) for home in (pp.plot, pp) for name in home.__all__}
    taking_a_model = {
        name
        for name, function in functions.items()
        if inspect.isfunction(function)
        and any(
            "Model" in str(p.annotation) for p in inspect.signature(function).parameters.values()
        )
    }
    assert taking_a_model == {*CALLS, "report"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("name", CALLS)
def test_a_function_suits_a_kind_or_refuses_it(name, kind):
    call, valid = CALLS[name]
    if kind in valid:
        assert call(MODELS[kind]) is not None
    else:
        with pytest.raises(pp.InputError, match=NAMES[kind]):
            call(MODELS[kind])
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "shown", "left_out"),
    [
        (pp.load("ricker"), ["Jury conditions", "Cobweb", "Where the run ends up"], "Routh"),
        (PEST_CONTROL, ["a pulse sets", "Who can invade?", "Where the run ends up"], "Equilibria"),
    ],
)
def test_a_report_shows_what_suits_the_kind(tmp_path, model, shown, left_out):
    pp.report(model, out=tmp_path, vary=[("r", 1, 2.6)])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in shown) and left_out not in page
    assert "not available" not in page

"""Curves in two parameters, against closed forms, published values and one-parameter diagrams."""

import json
import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from support import outside, rescaled

import predprey
from predprey import InputError, Model, bifurcations, plot
from predprey.attractors.regions import MIXED, PIXELS, regions

BAZYKIN = Model(
    {
        "x": "x - x*y/(1 + alpha*x) - epsilon*x^2",
        "y": "-y + x*y/(1 + alpha*x) - delta*y^2",
    },
    {"alpha": 0.3, "delta": 0.2, "epsilon": 0.01},
)
BUDWORM = Model({"x": "r*x*(1 - x/K) - x^2/(1 + x^2)"}, {"r": 0.5, "K": 5})
UNIT_SQUARE = {"a": (0, 1), "b": (0, 1)}


def signed(equations, **parameters):
    return Model(equations, parameters).with_signed(*equations)


def silent_ends(diagram):
    """The ends of curves that are on no edge, at no listed point, and in no note."""
    low, high = np.array(list(diagram.ranges.values())).T
    pattern = "A {} curve .* {} = ([^,]+), {} = ([^,]+), where"
    for curve in diagram.curves:
        said = (re.match(pattern.format(curve.kind, *diagram.ranges), n) for n in diagram.notes)
        known = [list(map(float, match.groups())) for match in said if match]
        known += [list(point.values.values()) for point in diagram.points]
        first, last = np.array(list(curve.values.values())).T[[0, -1]]
        for end, other in ((first, last), (last, first)):
            on_edge = (np.minimum(end - low, high - end) < 1e-5 * (high - low)).any()
            named = any(np.allclose(end, place, 1e-3, 1e-5 * (high - low)) for place in known)
            if not (on_edge or named or (curve.closed and end == approx(other))):
                yield curve.kind, end


def bifurcation_curves(model, ranges, **options):
    """Every diagram in this file must account for both ends of each curve."""
    diagram = predprey.bifurcation_curves(model, ranges, **options)
    assert not list(silent_ends(diagram))
    return diagram


def local(model, **ranges):
    return bifurcation_curves(model, ranges, cycles=False)


def places(diagram, kind):
    return np.array([list(point.values.values()) for point in diagram.of_kind(kind)])


def is_searched(diagram):
    return any("could be missed" in note for note in diagram.notes)


@cache
def budworm():
    return bifurcation_curves(BUDWORM, {"r": (0.1, 1), "K": (1, 20)})


def test_the_cusp_of_the_budworm():
    (fold,), (cusp,) = budworm().curves, budworm().points
    x = fold.state["x"]
    assert fold.values["r"] == approx(2 * x**3 / (1 + x**2) ** 2, rel=1e-9)
    assert fold.values["K"] == approx(2 * x**3 / (x**2 - 1), rel=1e-9)
    assert list(cusp.values.values()) == approx([3 * 3**0.5 / 8, 3 * 3**0.5], rel=1e-14)
    assert cusp.coefficients == approx({"c": -(3**0.5) / 32})
    assert cusp.evidence == "certified" and not budworm().notes
    data = json.loads(json.dumps(budworm().to_dict()))
    assert data["curves"][0]["values"]["K"] == approx(fold.values["K"])
    assert data["points"][0]["state"] == approx({"x": 3**0.5})


@pytest.mark.parametrize(("units", "time"), [({}, 1), ({"x": 1e-12, "y": 1e9}, 1e6)])
def test_bazykin_lies_on_the_printed_fold_curve(units, time):
    """The fold curve of Bazykin's model is the zero set of this polynomial."""
    diagram = local(rescaled(BAZYKIN, units, time), alpha=(0.02, 0.95), delta=(0.005, 4))
    assert diagram.of_kind("fold")
    for fold in diagram.of_kind("fold"):
        a, d, e = fold.values["alpha"], fold.values["delta"], 0.01
        terms = [
            4 * e * (a - 1) ** 3,
            ((a**2 - 20 * a - 8) * e**2 + 2 * a * e * (a**2 - 11 * a + 10) + a**2 * (a - 1) ** 2)
            * d,
            -4 * (a + e) ** 3 * d**2,
        ]
        assert abs(sum(terms) / np.abs(terms).sum(axis=0)).max() < 1e-8
    assert [p.kind for p in diagram.points] == ["cusp", "bogdanov-takens", "bogdanov-takens"]
    assert {p.evidence for p in diagram.points} == {"certified"}
    assert places(diagram, "bogdanov-takens")[0] == approx([0.4536243, 0.1751276], abs=1e-7)
    assert not is_searched(diagram)


@pytest.mark.slow
@pytest.mark.parametrize(("units", "time"), [({}, 1), ({"x": 1e-8, "y": 1e5}, 1e-3)])
def test_a_hopf_curve_from_a_nilpotent_triangular_jacobian(units, time):
    """Holling IV. At the double zero, x is at the peak of both the response and the nullcline."""
    eaten = "0.75*x*y/(x^2 + 0.75*x + 1.5)"
    equations = {"x": f"(a - x/5)*x - {eaten}", "y": f"0.35*{eaten} - (h + 0.002)*y"}
    model = rescaled(Model(equations, {"a": 1, "h": 1}), units, time)
    bautin, double_zero = local(model, a=(0.25, 0.6), h=(0.005, 0.09)).points
    assert bautin.values == approx({"a": 0.33331163, "h": 0.02981459}, abs=1e-8)
    assert double_zero.values["a"] == approx(0.24**0.5)
    assert bautin.evidence == double_zero.evidence == "certified"


@pytest.mark.slow
def test_the_oxidation_model_of_the_matcont_manual():
    """Bykov, Yablonskii and Kim's model, with l2 * omega. We saw no source for the values."""
    free = "(1 - x - y - s)"
    equations = {
        "x": f"5*{free}^2 - 2*x^2 - 10*x*y",
        "y": f"Q*{free} - 0.1*y - 10*x*y",
        "s": f"0.0675*({free} - K*s)",
    }
    diagram = local(Model(equations, {"Q": 1, "K": 0.4}), Q=(0.5, 2), K=(0.05, 1.5))
    printed = [
        ("bautin", 0.891319, 0.232487, [-776.90]),
        ("bautin", 0.924255, 0.305879, [-240.12]),
        ("cusp", 1.006408, 0.355991, [0.36278]),
        ("bogdanov-takens", 1.161199, 0.722339, [-0.04822563, -1.937633]),
        ("bogdanov-takens", 1.417628, 0.971397, [0.08378442, 2.136280]),
    ]
    for point, (kind, q, k, coefficients) in zip(diagram.points, printed, strict=True):
        assert point.kind == kind and point.values == approx({"Q": q, "K": k}, abs=1e-6)
        ours = np.prod(point.omega) * np.array(list(point.coefficients.values()))
        assert ours == approx(coefficients, rel=1e-4)


@pytest.mark.slow
def test_the_extended_lorenz_84_model():
    """Kuznetsov, Meijer and van Veen's model. The values are not checked in a source."""
    equations = {
        "X": "-Y^2 - Z^2 - X/4 + F/4 - 0.987*U^2",
        "Y": "X*Y - X*Z - Y + 0.25",
        "Z": "X*Y + X*Z - Z",
        "U": "-1.04*U + 0.987*U*X + T",
    }
    diagram = local(signed(equations, F=2, T=0.05), F=(1, 3), T=(0.00005, 0.14))
    printed = {
        "bogdanov-takens": [1.4467167, 0.020940170],
        "bautin": [2.3763601, 0.050197432],
        "fold-hopf": [1.2834193, 0.000126541],
        "double-hopf": [2.5332211, 0.026273943],
    }
    for kind, place in printed.items():
        assert abs(places(diagram, kind) - place).max(axis=1).min() < 1e-7
    assert {point.evidence for point in diagram.points} == {"certified"}


@pytest.mark.slow
@pytest.mark.parametrize("bump", ["0.0004 - {0}", "exp(0.0004 - {0}) - 1"])
def test_a_small_closed_hopf_curve(bump):
    growth = bump.format("((a - 0.6)^2 + (b - 0.37)^2)")
    model = Model(
        {"x": f"1 - (3 + {growth})*x + x^2*y", "y": f"(2 + {growth})*x - x^2*y"}, {"a": 1, "b": 1}
    )
    diagram = local(model, **UNIT_SQUARE)
    (hopf,) = diagram.curves
    assert hopf.closed and hopf.omega == approx(1)
    assert np.hypot(hopf.values["a"] - 0.6, hopf.values["b"] - 0.37) == approx(0.02, rel=1e-7)
    assert np.hypot(*(hopf.path.T - [0.6, 0.37]).T) == approx(0.02, rel=1e-3)
    assert is_searched(diagram) == ("exp" in bump)


def test_equilibria_that_exist_only_on_a_small_island():
    model = Model({"x": "1e-6 - (x - 1)^2 - (a - 0.6)^2 - (b - 0.37)^2"}, {"a": 1, "b": 1})
    (fold,) = local(model, **UNIT_SQUARE).curves
    assert fold.closed
    assert np.hypot(fold.values["a"] - 0.6, fold.values["b"] - 0.37) == approx(1e-3, rel=1e-6)


@pytest.mark.slow
def test_a_backward_bifurcation_of_an_epidemic_is_no_cusp():
    equations = {"S": "1 - S - b*S*I", "E": "b*S*I - 3*E - p*E*I", "I": "2*E + p*E*I - 2*I"}
    diagram = local(Model(equations, {"b": 1, "p": 1}), b=(1, 5), p=(1, 60))
    fold, threshold = diagram.curves
    assert threshold.values["b"] == approx(3)
    (point,) = diagram.points
    assert point.kind == "degenerate-transcritical" and point.values == approx({"b": 3, "p": 18})
    assert fold.values["p"].min() == approx(18, rel=1e-5)


@pytest.mark.slow
def test_a_symmetry_that_breaks_away_from_any_face():
    model = Model({"x": "x*(1 - x - c*y) + m", "y": "y*(1 - y - c*x) + m"}, {"c": 1, "m": 0.1})
    (curve,) = local(model, c=(1.2, 4), m=(0.01, 0.5)).curves
    assert curve.values["m"] == approx((curve.values["c"] - 1) / 4, rel=1e-7)


@pytest.mark.slow
def test_coexistence_that_collapses_where_a_rate_is_0_over_0():
    model = Model({"x": "x*(1 - x) - s*x*y/(x + y)", "y": "y*(x/(x + y) - d)"}, {"s": 1, "d": 0.5})
    diagram = local(model, s=(0.5, 3), d=(0.1, 1.2))
    invasion, collapse = sorted(diagram.of_kind("transcritical"), key=lambda c: -c.state["x"][0])
    assert invasion.values["d"] == approx(1)
    assert collapse.values["s"] * (1 - collapse.values["d"]) == approx(1, rel=1e-8)
    assert not any("could not" in note for note in diagram.notes)


@pytest.mark.slow
def test_a_double_hopf_point_with_a_delay():
    model = signed({"x": "y", "y": "-x - k*x(t - tau) - y/10 - x^3"}, k=0.3, tau=1)
    diagram = local(model, k=(0.3, 0.9), tau=(4, 6))

    def residual(values, omega):
        return abs(1 - omega**2 + 0.1j * omega + values["k"] * np.exp(-1j * omega * values["tau"]))

    assert all(residual(c.values, c.omega).max() < 1e-8 for c in diagram.curves)
    (point,) = diagram.of_kind("double-hopf")
    assert residual(point.values, np.array(point.omega)).max() < 1e-14 < np.ptp(point.omega) - 0.1
    assert point.evidence == "certified"


@pytest.mark.slow
def test_a_double_zero_made_by_a_delay():
    """The characteristic function is z^2 tau/2 + ..., so w'' = (2/tau) f to leading order."""
    model = signed({"x": "a + 2*x - 2*x(t - tau) + x^2"}, a=0, tau=1)
    diagram = local(model, a=(-0.5, 0.4), tau=(0.2, 0.9))
    (point,) = diagram.of_kind("bogdanov-takens")
    assert point.values == {"a": 0, "tau": 0.5} and point.evidence == "certified"
    assert point.coefficients == approx({"a": 4, "b": 4 / 3})
    assert len(diagram.of_kind("hopf")) == 1


@pytest.mark.slow
def test_a_bautin_point_with_a_delay():
    """z' = (a + i) z + z(t - tau) |z(t - tau)|^2 - z |z|^4 has c2 = -1 - tau exp(-2 i tau)."""
    past, now = "(x(t - tau)^2 + y(t - tau)^2)", "(x^2 + y^2)^2"
    equations = {
        "x": f"a*x - y + x(t - tau)*{past} - x*{now}",
        "y": f"x + a*y + y(t - tau)*{past} - y*{now}",
    }
    (point,) = local(signed(equations, a=0, tau=1), a=(-0.01, 0.02), tau=(1, 2)).points
    assert point.values == {"a": 0, "tau": math.pi / 2} and point.evidence == "certified"
    assert point.coefficients["l2"] == approx(4 * (math.pi / 2 - 1), rel=1e-6)  # z = sqrt(2) w


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"z": "x^2 - 2*z"}])
def test_the_folds_of_cycles_from_a_bautin_point(more):
    growth = "(a + b*(x^2 + y^2) - (x^2 + y^2)^2)"
    model = signed({"x": f"x*{growth} - y", "y": f"y*{growth} + x", **more}, a=0, b=0)
    diagram = bifurcation_curves(model, {"a": (-0.3, 0.2), "b": (-0.5, 1)})
    (fold,) = diagram.of_kind("cycle-fold")
    assert fold.values["a"] == approx(-(fold.values["b"] ** 2) / 4, abs=1e-7)
    assert fold.period == approx(2 * math.pi) and fold.values["b"].max() == 1
    assert abs(fold.path).sum(axis=0).min() < 1e-8
    assert diagram.points[0].coefficients["l2"] == approx(-4)


@pytest.mark.slow
def test_the_homoclinic_curve_from_a_double_zero():
    model = signed({"x": "y", "y": "a + b*x + x^2 - x*y"}, a=0, b=0)
    diagram = bifurcation_curves(model, {"a": (-0.1, 0.05), "b": (-0.5, 0.2)})
    (loop,), (point,) = diagram.of_kind("homoclinic"), diagram.points
    assert point.coefficients == approx({"a": 1, "b": -1})
    a, b = loop.values["a"], loop.values["b"]
    k = abs(b).argsort()[1]  # the nearest is the point itself
    assert a[k] == approx(-6 / 25 * b[k] ** 2, rel=0.02)
    k = len(a) // 2
    (found,) = bifurcations(model.set(b=b[k]), "a", -0.1, 0.05).of_kind("homoclinic")
    assert found.value == approx(a[k], abs=1e-7)


@pytest.mark.slow
def test_a_homoclinic_curve_that_ends_on_a_fold_is_the_same_in_other_units():
    ranges, ends = {"alpha": (0.05, 0.6), "delta": (0.05, 1.2)}, []
    for model in (BAZYKIN, rescaled(BAZYKIN, {"x": 1e20, "y": 1e-18}, 1e-9)):
        diagram = bifurcation_curves(model, ranges)
        (loop,) = diagram.of_kind("homoclinic")
        ends.append(np.sort(loop.path[:, [0, -1]]))
        assert len(diagram.of_kind("saddle-node-homoclinic")) == 1
        assert not diagram.gaps
    assert ends[0] == approx(ends[1], abs=1e-6)


@pytest.mark.slow
def test_the_heteroclinic_curve_of_nagumos_fronts():
    model = signed({"x": "y", "y": "c*y - x*(1 - x)*(x - a)"}, a=0.3, c=0.1)
    (curve,) = bifurcation_curves(model, {"a": (0.2, 0.4), "c": (0.25, 0.5)}).curves
    assert curve.kind == "heteroclinic"
    assert curve.values["c"] == approx((1 - 2 * curve.values["a"]) / 2**0.5, abs=1e-6)


@pytest.mark.slow
def test_homoclinic_curves_along_a_slow_manifold_end_at_saddle_nodes():
    """Scheffer's plankton model. Z at whole K, and K = 5.180308, are from shooting with scipy."""
    model, case = outside("auto_mtn_scheffer_fold")
    diagram = bifurcation_curves(model, {"K": (0.5, 10), "Z": (0.01, 0.3)})
    second, first = case["published"]["noncentral_saddle_node_homoclinic"]
    ends = [point.values for point in diagram.of_kind("saddle-node-homoclinic")]
    assert ends == [approx(first, rel=2e-5), approx(second, rel=1e-6)]
    assert ends[0]["K"] == approx(5.180308, abs=2e-6)
    lower = min(diagram.of_kind("homoclinic"), key=lambda curve: curve.values["Z"].max())
    assert lower.values["K"].min() == ends[1]["K"] and not diagram.gaps
    heights = np.interp([7, 8, 9, 10], *lower.path[:, lower.path[0].argsort()])
    assert heights == approx([0.0704824, 0.0733813, 0.0762737, 0.0791901], abs=3e-6)


def test_a_predator_that_invades_at_a_hopf_point():
    """At (1, 4/3, 0) the roots are 1 - m, and +-i/sqrt(6) if K = 3."""
    equations = {
        "x": "x*(1 - x/K) - x*y/(1 + x) - x*z",
        "y": "y*(x/(1 + x) - 0.5)",
        "z": "z*(x - m - z)",
    }
    diagram = local(Model(equations, {"K": 3, "m": 1}), K=(2, 5), m=(0.5, 1.5))
    (point,) = diagram.points
    assert point.kind == "transcritical-hopf" and point.evidence == "certified"
    assert point.values == approx({"K": 3, "m": 1}) and point.omega == approx([6**-0.5])
    assert point.state == approx({"x": 1, "y": 4 / 3, "z": 0})
    ax = plot.curve_diagram(diagram, Figure().subplots(), shade=False)
    assert "TH: transcritical-Hopf" in ax.get_legend_handles_labels()[1]


@pytest.mark.slow
def test_a_predator_that_invades_where_a_delay_sets_its_prey_oscillating():
    model = Model({"x": "x*(1 - x(t - tau) - y)", "y": "y*(x - m - y)"}, {"tau": 1, "m": 1})
    (point,) = local(model, tau=(1, 2), m=(0.5, 1.5)).points
    assert point.kind == "transcritical-hopf"
    assert point.values == approx({"tau": math.pi / 2, "m": 1})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "equations", "negative", "curves"),
    [
        ("double-transcritical", {"x": "x*(a - x - y/2)", "y": "y*(b - y - x/3)"}, "", (0, 4, 0)),
        ("fold-transcritical", {"x": "a - (x - 2)^2 - y", "y": "y*(x - 2 - b)"}, "", (1, 1, 1)),
        ("double-zero", {"x": "y", "y": "a*x + b*y + x^2 + x*y"}, "xy", (0, 1, 2)),
        ("double-zero", {"x": "y", "y": "a*x + b*y - x^3 - x^2*y"}, "xy", (0, 1, 2)),
        ("degenerate-transcritical", {"x": "x*(a + b*x - x^2)"}, "", (1, 1, 0)),
        ("degenerate-transcritical", {"x": "x*(a + b*x - x^2)"}, "x", (1, 1, 0)),
        ("degenerate-pitchfork", {"x": "x*(a + b*x^2 - x^4)"}, "", (1, 1, 0)),
        ("degenerate-pitchfork", {"x": "x*(a + b*x^2 - x^4)"}, "x", (1, 1, 0)),
    ],
)
def test_normal_forms_on_transcritical_and_pitchfork_curves(kind, equations, negative, curves):
    """Each has its point at a = b = 0, and these many fold, transcritical and Hopf curves."""
    model = Model(equations, {"a": 0, "b": 0}).with_signed(*negative)
    diagram = local(model, a=(-1, 1.1), b=(-1, 1.2))
    (point,) = diagram.points
    assert point.kind == kind and point.values == approx({"a": 0, "b": 0}, abs=1e-8)
    assert tuple(len(diagram.of_kind(k)) for k in ("fold", "transcritical", "hopf")) == curves
    assert not diagram.gaps


@pytest.mark.slow
def test_two_species_that_always_invade_together_give_no_point():
    equations = {"x": "x*(1 - x/K - y - z)", "y": "y*(x - m - y - z/2)", "z": "z*(x - m - z - y/2)"}
    diagram = local(Model(equations, {"K": 1, "m": 1}), K=(0.5, 2), m=(0.3, 1.7))
    assert diagram.curves and not diagram.points


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("a - (x - b)^2", "near a = 0, b = 0, where x would become negative."),
        ("1 - a*x + b*x^2", "where its equilibrium is unbounded."),
    ],
)
def test_a_fold_curve_that_ends_inside_the_rectangle_says_why(rate, words):
    diagram = local(Model({"x": rate}, {"a": 1, "b": 1}), a=(-1, 1.1), b=(-1, 1.2))
    assert any(n.startswith("A fold curve ends") and n.endswith(words) for n in diagram.notes)
    assert list(silent_ends(replace(diagram, notes=())))


def regime_at(diagram, *place):
    found, ranges = regions(diagram), diagram.ranges.values()
    pixel = (int(PIXELS * (v - a) / (b - a)) for v, (a, b) in zip(place, ranges, strict=True))
    return found.regimes[found.labels[tuple(pixel)]]


@pytest.mark.slow
def test_regions_are_named_by_their_attractors():
    model = Model({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - d)"}, {"K": 4, "d": 0.5})
    diagram = bifurcation_curves(model, {"K": (0.5, 5), "d": (0.3, 0.7)})
    named = [regime_at(diagram, k, 0.5) for k in (0.97, 1.03, 2.97, 3.03)]
    assert named == [("x only",), ("coexistence",), ("coexistence",), ("oscillation",)]
    ax = plot.curve_diagram(diagram, Figure().subplots())
    labels = set(ax.get_legend_handles_labels()[1])
    assert labels == {"$x$ only", "coexistence", "oscillation", "transcritical", "Hopf"}


def test_a_region_that_lacks_a_curve_is_not_given_one_name():
    assert regime_at(budworm(), 0.45, 15) == ("persistence", "persistence")
    jump = Model({"x": "x*(a - x)"}, {"a": 1, "b": 1})
    whole = local(jump, a=(-1, 1), b=(0, 1))
    bare = type(whole)(jump, whole.ranges, (), (), cycles=False)
    assert regime_at(whole, -0.5, 0.5) == ("extinction",) and regime_at(bare, -0.5, 0.5) == MIXED
    mapped = type(whole)(jump, whole.ranges, (), ())
    assert [regime_at(mapped, a, 0.5) for a in (-0.1, 0.1)] == [("extinction",), ("persistence",)]


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"r": (0, 1)}, "two parameters"),
        ({"r": (0, 1), "k": (1, 2)}, "not a parameter"),
        ({"r": (1, 0), "K": (1, 2)}, "from low to high"),
        ([("r", 0, 1), ("K", 1, 2)], "must map names"),
    ],
)
def test_bad_ranges(ranges, words):
    with pytest.raises(InputError, match=words):
        bifurcation_curves(BUDWORM, ranges)


def test_centres_are_no_hopf_points():
    model = Model({"x": "x*(a - y)", "y": "y*(x - b)"}, {"a": 1, "b": 1})
    diagram = local(model, a=(1, 2), b=(1, 2))
    assert not diagram.curves and any("centre" in note for note in diagram.notes)

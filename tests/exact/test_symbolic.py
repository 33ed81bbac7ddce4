import numpy as np
import pytest
import sympy
from support import shipped

import predprey as pp
from predprey import Model


def test_closed_forms_and_existence_conditions():
    model = Model({"x": "r*x*(1 - x/K) - x*y", "y": "c*x*y - d*y"}, dict.fromkeys("rKcd", 1))
    x, y, r, K, c, d = model.symbols("x y r K c d")
    origin, prey, both = pp.symbolic_equilibria(model)
    assert (origin.state, prey.state, prey.conditions) == ({x: 0, y: 0}, {x: K, y: 0}, ())
    assert both.state[x] == d / c
    assert pp.factor(both.state[y] - r * (1 - d / (c * K))) == 0
    (condition,) = both.conditions
    assert condition.subs(both.state).subs({c: 1, d: 1, K: 2})
    assert not condition.subs(both.state).subs({c: 1, d: 3, K: 2})


def points(model):
    """The symbolic equilibria that exist at the model's values."""
    for e in pp.symbolic_equilibria(model):
        choices = [dict(model.values)]
        for p in (p for p in e.polynomials if e.state[p.variable] == p.variable):
            choices = [
                at | {p.variable: z}
                for at in choices
                for z in sympy.Poly(p.expr.subs(at)).nroots(30, maxsteps=200)
                if z.is_real
            ]
        for at in choices:
            state = {x: value.xreplace(at).evalf(30) for x, value in e.state.items()}
            real = all(value.is_real for value in state.values())
            if real and all(c.xreplace(at | state) for c in e.conditions):
                yield [float(value) for value in state.values()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        *map(shipped, ["santosh_kumar", "mapunda", "rasal_kumar_strong", "hastings_powell"]),
        shipped("shalan"),
        shipped("shalan").set(a=8),
        shipped("shalan").set(h=1),
        Model({"x": "a - x^2 - y^2", "y": "b - x^2*y^2"}, {"a": 5, "b": 2}),
    ],
)
def test_formulas_agree_with_the_certified_list(model):
    certified = [list(e.state.values()) for e in pp.equilibria(model)]
    assert np.array(sorted(points(model))) == pytest.approx(np.array(certified), rel=1e-9)


def test_a_cubic_is_given_as_its_polynomial():
    interior = pp.symbolic_equilibria(shipped("santosh_kumar"))[-1]
    assert len(interior.polynomials[0].coefficients) == 4
    assert "is a root of" in interior._repr_markdown_()


def test_a_model_that_is_not_rational_is_refused():
    with pytest.raises(pp.InputError, match="ratios of polynomials"):
        pp.symbolic_equilibria(Model({"x": "exp(-x) - x"}))


def test_textbook_conditions_of_the_cubic():
    a, b, c = sympy.symbols("a b c")
    companion = sympy.Matrix([[0, 1, 0], [0, 0, 1], [-c, -b, -a]])
    assert pp.characteristic_polynomial(companion).coefficients == (1, a, b, c)
    assert pp.routh_hurwitz(companion) == [a > 0, a * b - c > 0, c > 0]


def test_the_planar_polynomial_is_trace_and_determinant():
    model = shipped("rasal_kumar_strong")
    (p, q), (r, s) = model.jacobian().tolist()
    _, minus_trace, determinant = pp.characteristic_polynomial(model).coefficients
    assert pp.factor(minus_trace + p + s) == pp.factor(determinant - p * s + q * r) == 0


@pytest.mark.slow
@pytest.mark.parametrize("n", range(1, 7))
def test_routh_hurwitz_agrees_with_eigenvalues(n):
    rng, answers = np.random.default_rng(n), set()
    for _ in range(25):
        matrix = rng.integers(-5, 6, (n, n)) - rng.integers(0, 9) * np.eye(n, dtype=int)
        stable = all(c.lhs > 0 for c in pp.routh_hurwitz(sympy.Matrix(matrix)))
        assert stable == (np.linalg.eigvals(matrix).real.max() < -1e-7)
        answers.add(stable)
    assert answers == {True, False}


def test_a_signed_state_has_no_condition_on_its_sign():
    model = Model({"x": "-a - x", "y": "y*(-x - y)"}, {"a": 1})
    assert not pp.symbolic_equilibria(model)
    found = pp.symbolic_equilibria(model.with_signed("x"))
    assert [(str(list(e.state.values())), e.conditions) for e in found] == [
        ("[-a, 0]", ()),
        ("[-a, a]", ()),
    ]


def test_named_coefficients_do_not_look_like_parameters():
    rates = {"x": "x*(1 - x/K) - c1*x*y/(h + x)", "y": "c2*x*y/(h + x) - d*y - q*y^2"}
    model = Model(rates, dict.fromkeys(["K", "c1", "c2", "h", "d", "q"], 1))
    assert "$q_{0} = " in pp.characteristic_polynomial(model)._repr_markdown_()


def test_a_state_that_equals_an_absent_one():
    model = pp.Model({"x": "x*(s - s*x - y + 1)", "y": "y*(x - z)", "z": "z*(y - 1)"}, {"s": 3})
    assert len(pp.symbolic_equilibria(model)) >= 3

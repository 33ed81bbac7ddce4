import pytest
import sympy

from predprey import InputError, Model
from predprey.model.singular import jacobian, limit

x, y, a = sympy.symbols("x y a")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + x*y/(x + a*y)", a),
        ("y*(x/(x + y) - 1)", 0),
        ("y*(x/y)/(1 + x/y)", 0),
        ("x*y/(x + sqrt(y))", 0),
        ("x**1.5*y**1.5/(x**2 + y**2)", 0),
        ("y*(1 - exp(-x/y))", 0),
        ("x*(log(2/x) - y)", 0),
        ("(1 - exp(-a*x))/x", a),
        ("x*(1/x + y)", 1),
        ("x/(x + y)", None),
        ("x/(x + y) - y/(x + y)", None),
        ("x*y/(x + y)**2", None),
        ("x*y/(x - y)", None),
        ("y*(1 - y/x)", None),
        ("y*log(x)", None),
        ("x*log(a/(x + y))", 0),
        ("x*log(x*y + y**2)", None),
        ("x*log(x + 1/y)", None),
        ("x*y*Min(1, (1 - y)/x)/(x + 1)", 0),
        ("y*Min(1, x/y)", 0),
        ("y*Min(2, 1/x)", 0),
        ("x*Max(1, 2/x)", 2),
        ("Min(a, 1/x)", a),
        ("Max(0, 1 - a/x)", 0),
        ("Min(1, x/y)", None),
        ("Max(1, 1/x)", None),
        ("y*Max(1, 1/x)", None),
    ],
)
def test_limits_at_the_origin(formula, expected):
    assert limit(sympy.sympify(formula, rational=True), [x, y]) == expected


def test_partial_derivatives_exist_where_their_formulas_are_undefined():
    origin = {x: sympy.S.Zero, y: sympy.S.Zero}
    rates = [x * (1 - x) - x * y / (x + y), x * y / (x + y) - a * y]
    assert jacobian(rates, [x, y], origin) == sympy.diag(1, -a)
    with pytest.raises(InputError, match="no finite derivative by x"):
        jacobian([x * sympy.log(x)], [x], origin)


def test_the_slope_of_a_power_needs_its_exponent():
    model = Model({"x": "a*(x/K)^n - x"}, {"a": 3, "K": 2, "n": 2.5})
    assert model.jacobian({"x": 0})[0] == -1
    assert model.set(n=1).jacobian({"x": 0})[0] == model.expr("a/K - 1")
    with pytest.raises(InputError, match="no finite derivative"):
        jacobian(list(model.rhs), [x], {x: sympy.S.Zero})


def test_a_kink_has_a_slope_only_at_the_boundary():
    assert jacobian([sympy.Max(a * x, 0).subs(a, 3)], [x], {x: sympy.S.Zero})[0] == 3
    with pytest.raises(InputError, match="no finite derivative"):
        jacobian([sympy.Min(x, 1)], [x], {x: sympy.S.One})

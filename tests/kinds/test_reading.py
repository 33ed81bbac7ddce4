"""How maps, seasons and pulses are written, and what is refused."""

import pytest
import sympy
from kinds_of_model import EULER, HOST_PARASITOID, PEST_CONTROL, RICKER, SEASONAL_CAPACITY

import predprey as pp


def loaded(tmp_path, text, suffix=".toml"):
    (path := tmp_path / f"model{suffix}").write_text(text, encoding="utf-8")
    return pp.load(path)


@pytest.mark.parametrize(
    "line",
    [
        '"x(n+1)" = "x*exp(r*(1 - x))"',
        'x(n + 1) = "x(n)*exp(r*(1 - x(n)))"',
        '"x(t+1)" = "x(t)*exp(r*(1 - x(t)))"',
        '"x[k+1]" = "x[k]*exp(r*(1 - x[k]))"',
        "'x_{n+1}' = 'x_n*exp(r*(1 - x_{n}))'",
        r"'x_{n+1}' = 'x_n e^{r(1 - x_n)}'",
    ],
)
def test_the_usual_spellings_of_a_map(tmp_path, line):
    text = f"[equations]\n{line}\n[parameters]\nr = 2.3\n[initial]\nx = 0.5\n"
    assert loaded(tmp_path, text) == RICKER


@pytest.mark.parametrize(
    "text",
    [
        "x(t+1)=x*exp(r*(1-x))\n",
        "x'=x*exp(r*(1-x))\n@ meth=discrete\n",
        "x(t+1)=x*exp(r*(1-x))\n@ meth=disc\n",
    ],
)
def test_an_xppaut_map(tmp_path, text):
    assert loaded(tmp_path, f"{text}par r=2.3\ninit x=0.5\ndone\n", ".ode") == RICKER


def test_an_xppaut_file_cannot_mix_steps_with_derivatives(tmp_path):
    with pytest.raises(pp.InputError, match="use one notation"):
        loaded(tmp_path, "x'=-x\nn(t+1)=2*n\n", ".ode")


@pytest.mark.parametrize("model", [RICKER, HOST_PARASITOID, PEST_CONTROL, SEASONAL_CAPACITY])
def test_the_kind_survives_every_copy(tmp_path, model):
    first = next(iter(model.equations))
    copies = [
        model.set(r=2) if "r" in model.parameters else model.set(K=2),
        model.start({first: 1}),
    ]
    copies += [model.with_signed(first), model.without_delay(), loaded(tmp_path, model.to_toml())]
    assert {copy.kind for copy in copies} == {model.kind}
    assert copies[-1] == model


def test_a_map_is_not_the_flow_with_the_same_formulas():
    assert pp.Model(EULER.equations, EULER.parameters, EULER.initial) != EULER


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("sin(2*pi*t/T)", "T"),
        ("cos(T*t + 1)", "2*pi/T"),
        ("sin(pi*t) + cos(2*pi*t/3)", "6"),
        ("heav(0.25 - mod(t, T))", "T"),
        ("sin(t) + sin(pi*t)", None),
        ("sin(t)*exp(-t)", None),
        ("floor(t)", None),
        ("T", None),
    ],
)
def test_the_period_is_inferred_only_if_there_is_one(forcing, period):
    model = pp.Model({"x": f"x*({forcing} - x)"}, {"T": 3})
    assert model.repeats_after == (period and sympy.sympify(period))
    assert model.kind == ("seasonal" if period else "flow")


def test_a_period_can_be_given_and_is_checked(tmp_path):
    text = 'period = "{}"\n[equations]\nx = "x*(sin(t)^2 - x)"\n'
    assert loaded(tmp_path, text.format("pi")).repeats_after == sympy.pi
    with pytest.raises(pp.InputError, match="do not repeat after the period 3"):
        loaded(tmp_path, text.format(3))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('"x(n+1)" = "x"\ny = "-y"', "write all equations in one way"),
        ('"x(n+1)" = "x(n)*(2 - x(n-1))"', "For an earlier one add a state"),
        ('"x(n+1)" = "x*sin(t)"', "cannot have the time t"),
        ('"x(n+1)" = "x"\n[pulses]\nevery = 1\nx = "x/2"', "a map cannot have pulses"),
        ('x = "-x(t - 1)"\n[pulses]\nevery = 1\nx = "x/2"', "pulses cannot have delays"),
        ('x = "x"\n[pulses]\nx = "x/2"', "the time between them"),
        ('x = "x"\n[pulses]\nevery = 0\nx = "x/2"', "positive"),
        ('x = "x"\n[pulses]\nevery = 1\nz = "x/2"', '"z" in pulses is not a state.*line 5'),
        ('x = "x"\n[pulses]\nwhen = "x > 2"\nx = "x/2"', "a pulse that a state sets off"),
        ('x = "x"\n[pulses]\nevery = "x >= 2"\nx = "x/2"', "a pulse that a state sets off"),
        ('x = "x"\n[pulses]\nevery = "1/x"\nx = "x/2"', "a pulse that a state sets off"),
    ],
)
def test_what_is_not_supported_is_named(tmp_path, text, cause):
    with pytest.raises(pp.InputError, match=cause):
        loaded(tmp_path, f"[equations]\n{text}\n")

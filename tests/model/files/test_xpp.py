"""XPPAUT .ode files. The expected values agree with `xppaut -silent`, version 6.11b."""

import pytest

from predprey import InputError, Model, equilibria, load, simulate
from predprey.model.files import toml
from predprey.model.files.load import ModelWarning
from predprey.model.files.xpp import read


def test_the_common_spellings():
    model = read(
        '# comment\n" {r=2} shown in a window\n'
        "dN/dT = R*n*(1-N/k) \\\n - eat(n)*P  # grazing\n"
        "p ' = gain*P - D*p\ngain=E*eat(N)\neat(k)=k/(half+k)\n!half=K/2\n"
        "params r = 1.5, K=4 ;e=.5\nnumber d=1E-1\ni n=2\naux total=n+p\n"
        "set rich {k=9}\nbdry n-n'\n@ meth=cvode, x lo=0\ndone\nanything at all"
    )
    rates = {"N": "r*N*(1 - N/K) - N/(K/2 + N)*p", "p": "e*N/(K/2 + N)*p - d*p"}
    assert model == Model(rates, {"r": 1.5, "K": 4, "e": 0.5, "d": 0.1}, {"N": 2, "p": 0})
    assert toml.read(model.to_toml()) == model


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 64),
        ("2**x**2", 64),
        ("2^(x^2)", 512),
        ("LN(exp(x))+log(1)+log10(10)", 4),
        ("heav(x-3)+heav(x-4)+flr(2.5)+mod(7,4)+cos(PI)", 5),
        ("if(x>2&x<=3)then(1)else(2)", 1),
        ("IF (x<-1|x==4) THEN (1) ELSE (if(not(x!=3))then(5)else(6))", 5),
        ("2*(x>(1+1))+if(x^2>8)then(1)else(0)", 3),
        ("mod(-1,3)+10*mod(1,-3)+100*mod(-4,-3)+mod(-3,-3)", -388),
        ("not(2)<5", 0),
        ("not(x)^0", 0),
        ("2-not(0)*x", -1),
        ("0&(not(0))", 0),
        ("not(0)&(not(x))|not(1)", 0),
    ],
)
def test_formulas_at_x_equal_3(formula, value):
    model = read(f"x'={formula}")
    assert model.equations["x"].subs(model.states[0], 3) == value


@pytest.mark.parametrize(
    ("lines", "value", "note"),
    [
        ("x'=s(t);s(t)=1+cos(t)", 1.8414710, ""),
        ("x'=f(3);f(t)=2*t", 6, ""),
        ("x'=atan2(1,2)", 0.4636476, ""),
        ("x'=atan2(-1,-2)+erfc(1)", -2.5206458, ""),
        ("x'=erf(t)", 0.4860650, ""),
        ("x'=a+b;par a=1,b", 1, '"b" has no value, so it is 0 (line 2)'),
        ("x'=1;y'=1;init x=1,y", 2, '"y" has no value'),
        ("x'=a;!a=x;init x=1", 2, "!a is computed once"),
        ("x'=a;!a=k*x;par k=2;x(0)=3", 9, "!a is computed once"),
        ("x'=a;!a=1+t", 1, "!a is computed once"),
        ("x'=a;a=b+1;b=2", 3, "defined below it"),
        ("x'=a;a=f(1);f(u)=u*b;b=2", 2, "defined below it"),
        ("x'=1;end;init x=5", 6, '"end" means nothing'),
        ("x'=1;the model;-----;init x=5", 6, '"the model" means nothing'),
        ("x'=1;done here;init x=5", 1, ""),
        ("x'=1;death rates;init x=5", 1, 'takes "death" for "done"'),
        ("% a comment [1];x'=1;%init x=5", 1, ""),
        ("x'=1;# old \\;init x=5", 1, "the one above ends in"),
        ("x'=1;x(0)=1/4;init x=.25", 1.25, ""),
        ("x'=1;@ meth=discrete;@ meth=5dp", 1, ""),
    ],
)
def test_x_at_time_1(lines, value, note):
    model = read(lines.replace(";", "\n"))
    assert simulate(model, 1, points=2).states["x"][-1] == pytest.approx(value, rel=1e-6)
    assert [note in given for given in model.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("lines", "start", "history", "value"),
    [
        ("init x=1", 1, "0", 1),
        ("x(0)=2", 2, None, 0),
        ("x(0)=2;init x=1", 1, "2", -1),
        ("init x=1;x(0)=2", 2, None, 0),
        ("x(0)=1+t", 1, "1 + t", 0.5),
        ("x(0)=k*exp(t);par k=3;init x=3", 3, "k*exp(t)", 1.1036383),
        ("", 0, None, 0),
    ],
)
def test_only_x_of_0_sets_the_history(lines, start, history, value):
    model = read("x'=-delay(x,1)\ny'=0\ninit y=4\n" + lines.replace(";", "\n"))
    assert model.initial == {"x": start, "y": 4}
    assert model.history == ({"x": model.expr(history)} if history else {})
    assert bool(model.notes) == (lines == "init x=1")
    assert toml.read(model.to_toml()) == model
    run = simulate(model, 1)
    assert run.states["x"][-1] == pytest.approx(value, abs=1e-6)


def test_a_history_of_zero_comes_with_a_warning_whose_mend_works(tmp_path):
    path = tmp_path / "lag.ode"
    path.write_text("n'=r*n*(1-delay(N,tau)/10)\npar r=0.8,tau=1\ninit n=.2\n")
    with pytest.warns(ModelWarning, match=r"^lag.ode: .*write n\(0\)=.2 \(line 3\)"):
        model = load(path)
    assert model.rates()[0] == model.expr("0.8*n*(1 - n(t - 1)/10)")
    mended = read(path.read_text() + "n(0)=.2")
    assert not mended.history and not mended.notes and mended.initial == model.initial


def test_a_state_that_starts_below_zero_is_signed():
    model = read("v'=-v\nw'=-w\ninit v=-65,w=.1")
    assert model.signed == ("v",) and "--signed" in model.notes[0]
    assert not read("v'=-v-1\ninit v=1").signed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("@meth=d", "write meth=discrete"),
        ("y(t)=1+int{exp(-t)#y}", "Volterra"),
        ("y'=int[.5]{1#y}", "Volterra"),
        ("volt y=x", "Volterra"),
        ("global 1 x-1 {x=0}", "event"),
        ("global -1 (x-1) {x=0}", "event"),
        ("wiener w", "noise"),
        ("markov z 2", "noise"),
        ("y'=ran(1)", "noise"),
        ("y'=normal(0,1)", "noise"),
        ("0=x+y", "algebraic rule"),
        ("solv y=1", "algebraic rule"),
        ("table f f.tab", "table"),
        ("y[1..3]'=y[j]", "array"),
        ("y'=sum(0,2)of(i')", "array"),
        ("#include more.ode", "#include"),
        ("export {x} {y}", "compiled code"),
        ("y'=delay(y,x)", "delay that varies"),
        ("y'=delay(x+1,1)", "other than a state"),
        ("y'=delay(g,1)\ng=x", "other than a state"),
        ("x(0)=1/4", "would start at 1: add the line init x=0.25"),
        ("x(0)=k\npar k=4", "would start at 0: add the line init x=4"),
        ("x(0)=cos(t)", "add the line init x=1"),
        ("x(0)=1/t", "divides by zero"),
        ("x(0)=2*x", "only t and the parameters"),
        ("x(0) = -2", "write x\\(0\\)=-2"),
        ("x (0)=2", "write x\\(0\\)=2"),
        ("!a=b+1\nb=2", "write !b="),
        ("y'=x&not(y)", "write \\(not"),
        ("y'=-not(y)", "write \\(not"),
        ("y'=besselj(0,x)", "not supported"),
        ("y''=-y", "higher derivative"),
        ("y(n+1)=y", "discrete map"),
        ("@ meth=lsoda", "meth=rk4"),
        ("%[1..3]", "array"),
        ("y'=if(x>y+1)then(1)else(0)", "brackets round each side"),
        ("y'=x>0&y+1", "brackets round each side"),
        ("par a=0,5", "write 0.5"),
        ("par a=1/3", "!r=1/3"),
        ("par a=", "needs a name and a value"),
        ("par X=1", "defined twice"),
        ("init z=1", "not a state"),
        ("y'=2y", '"2\\*y"'),
        ("a=a+1", "circle"),
    ],
)
def test_refused_by_name_with_the_line(line, message):
    with pytest.raises(InputError, match=rf"({message}).*\(line 2\)$"):
        read(f"x'=-x\n{line}\n")


def test_a_later_start_time_matters_only_with_forcing():
    assert read("x'=-x\n@ t0=5") == read("x'=-x")
    with pytest.raises(InputError, match="t0"):
        read("x'=sin(t)\n@ t0=5")


@pytest.mark.parametrize(
    ("first", "step", "use", "message"),
    [
        ("a0=x", "a{i}=sin(a{j})+cos(a{j})", "a60", "terms when written out"),
        ("a0=3", "a{i}=a{j}*a{j}", "a60", "too large"),
        ("f0(u)=u+1", "f{i}(u)=f{j}(f{j}(u))", "f20(x)", "function calls"),
        ("f0(u)=f60(u+1)", "f{i}(u)=f{j}(u)", "f1(x)", "circle|nested"),
    ],
)
def test_definitions_cannot_explode(first, step, use, message):
    lines = [first, *(step.format(i=i + 1, j=i) for i in range(60)), f"x'={use}"]
    with pytest.raises(InputError, match=message):
        read("\n".join(lines))


def test_a_file_from_windows_with_terse_keywords(tmp_path):
    lines = "dA/dt = r*a*(1-A/k) - eat(a)*P|p'=e*eat(A)*p-d*p|eat(u)=g*u/(h+u)"
    lines += "|p r=1.2, K=4 ,g=.9;h=1.|param e=.5 d=.3|@ x lo=0|d"
    (tmp_path / "grazer.ode").write_bytes(lines.replace("|", "\r\n").encode())
    found = equilibria(load(tmp_path / "grazer.ode")).to_dict()["equilibria"]
    stable = {tuple(point["state"].values()): point["stability"] == "stable" for point in found}
    assert stable == {(0, 0): False, (4, 0): False, (2, 2): True}

import json
import math
from decimal import Decimal
from fractions import Fraction

import pytest
import sympy
from support import shipped

import predprey as pp
from predprey import Finding, plot

x, y, a = sympy.symbols("x y a")
YES, NO = pp.identical(x, x), pp.identical(x, y)


@pytest.mark.parametrize(
    ("printed", "derived"),
    [
        (1 - 1 / (1 + x), x / (1 + x)),
        (0.1 * x, x / 10),
        (sympy.log(x / y), sympy.log(x) - sympy.log(y)),
        ((1 + sympy.sqrt(x)) * (1 - sympy.sqrt(x)), 1 - x),
        (sympy.Symbol("x", positive=True), x),
    ],
)
def test_identical_says_yes(printed, derived):
    found = pp.identical(printed, derived)
    assert (found.verdict, found.evidence) == ("holds", "proof")


@pytest.mark.parametrize(
    ("printed", "derived"),
    [
        (x / (1 + x), x / (1 + x) ** 2),
        (x + sympy.Rational(1, 10**60), x),
        (1 / (x - y), 1 / (y - x)),
        (sympy.log(x + y), sympy.log(x) + sympy.log(y)),
    ],
)
def test_identical_says_no_with_a_witness(printed, derived):
    found = pp.identical(printed, derived)
    gap = (printed - derived).subs(dict(found.witness))
    assert found.verdict == "refuted" and gap.is_finite and gap != 0


def test_identical_does_not_refute_what_it_cannot_simplify():
    assert pp.identical(sympy.sin(x) ** 2 + sympy.cos(x) ** 2, 1).verdict == "undecided"


def test_identical_uses_what_is_given_and_assumed():
    assert pp.identical(a - 2 * x, -x, given={a: x}).holds
    witness = pp.identical(a, 0, given={a: x - 3 * y}, assuming=[y > 2]).witness
    assert witness["a"] == witness["x"] - 3 * witness["y"] > 0 and witness["y"] > 2
    assert pp.identical(x, y, assuming=[x < 0]).verdict == "undecided"


def test_matrices_are_compared_by_entry():
    found = pp.identical(sympy.Matrix([[x, y], [1, 2]]), sympy.Matrix([[x, y], [a, 2]]))
    assert [label for label, part in found.parts.items() if not part.holds] == ["entry 2, 1"]


@pytest.mark.parametrize(
    ("printed", "value", "holds"),
    [
        ("0.49", 0.4899, True),
        ("0.48", 0.4899, True),
        ("0.480", 0.4899, False),
        ("0.08", 0.0712, False),
        ("9", 9.84, True),
        ("11", 9.84, False),
        ("-0.48", -0.4899, True),
        ("0.3", 0.3, True),
        ("1.2e3", 1249.0, True),
    ],
)
def test_printed_numbers_round_or_truncate(printed, value, holds):
    found = pp.printed_number(printed, value, "certified")
    assert found.holds == holds and printed in found.reason and "relative error" in found.reason


@pytest.mark.parametrize(
    ("printed", "value", "verdict"),
    [
        ("0.33333333333333330000", sympy.Rational(1, 3), "refuted"),
        ("0.6666666666666667", Fraction(2, 3), "holds"),
        ("1.41421356237309504880", "sqrt(2)", "holds"),
        ("1.41421356237309514547", sympy.sqrt(2), "refuted"),
        ("9007199254740992", 2**53 + 1, "refuted"),
        ("1e400", Decimal("1e400"), "holds"),
        ("0e-500", Fraction(1, 10**400), "refuted"),
        ("−0.5", -0.5, "holds"),
        ("0.3", 0.1 + 0.2, "holds"),
        ("0.33333333333333330000", 1 / 3, "undecided"),
        ("0.6666666666666667", 2 / 3, "undecided"),
        ("0.48", math.nextafter(0.49, 0), "undecided"),
    ],
)
def test_only_digits_that_the_value_has_are_judged(printed, value, verdict):
    assert pp.printed_number(printed, value).verdict == verdict


@pytest.mark.parametrize(
    ("printed", "value"), [("1", sympy.I), ("1", math.inf), ("1", x), ("1e999999999", 1)]
)
def test_what_is_no_real_number_is_refused(printed, value):
    with pytest.raises(pp.InputError):
        pp.printed_number(printed, value)


def test_evidence_is_derived_from_the_value():
    model = pp.Model({"x": "x*(2 - x^2)"})
    point = pp.printed_number({"x": "1.41421356237309504880"}, pp.equilibria(model).interior[0])
    assert (point.verdict, point.evidence_label) == ("holds", "certified")
    assert pp.printed_number("1.41", math.sqrt(2)).evidence_label == "numerical"
    assert "declared" not in str(point) + point._repr_markdown_() + json.dumps(point.to_dict())


@pytest.mark.parametrize(
    "found",
    [
        pp.decide(True, "proof", "r", witness={}),
        pp.decide(False, "proof", "r", witness={"x": 1}),
        pp.printed_number({"x": "0.5"}, {"x": 0.5}, "proof"),
        pp.all_of({"ours": YES, "theirs": pp.decide(True, "proof", "r", witness={})}),
    ],
)
def test_declared_evidence_says_so(found):
    assert found.evidence == found.to_dict()["evidence"] == "proof" and found.to_dict()["declared"]
    for shown in (str(found), found._repr_markdown_()):
        assert "proof, declared" in shown.splitlines()[0]


def test_a_refutation_of_our_own_needs_no_declared_one():
    assert not pp.all_of({"a": NO, "b": pp.decide(False, "proof", "r", witness={})}).declared
    with pytest.raises(pp.InputError, match="evidence"):
        pp.decide(True, "obvious", "r", witness={})


def test_a_printed_number_must_keep_its_digits():
    with pytest.raises(pp.InputError, match="as text"):
        pp.printed_number(0.040, 0.0404, "certified")


def test_decide_takes_only_a_truth_value():
    assert pp.decide(True, "numerical", "r", witness={"x": 1}).holds
    assert pp.decide(False, "numerical", "r", witness={"x": 1}).witness == {"x": 1}
    with pytest.raises(pp.InputError, match="truth value"):
        pp.decide(x > 0, "proof", "r", witness={})


def test_a_second_method_must_agree():
    assert pp.confirmed({"x": 1.0}, {"x": 1 + 1e-9}, 1e-6) == {"x": 1.0}
    with pytest.raises(pp.ComputationError, match="disagree"):
        pp.confirmed(1e-20, 2e-20, 1e-6)


def test_agreement_is_not_an_overflow_or_an_underflow():
    assert pp.confirmed([sympy.sqrt(2), 0], [math.sqrt(2), 0], 1e-12)[0] == sympy.sqrt(2)
    tiny = Fraction(1, 10**400)
    for first, second in [(math.inf, math.inf), (tiny, 2 * tiny), (2**53, 2**53 + 1)]:
        with pytest.raises(pp.ComputationError):
            pp.confirmed(first, second, 1e-20)
    with pytest.raises(pp.InputError, match="tolerance"):
        pp.confirmed(1.0, 2.0, math.inf)


def test_parts_combine_to_the_weakest_verdict_and_evidence():
    numerical, open_ = Finding("holds", "numerical", ""), Finding("undecided", None, "")
    assert pp.all_of({"a": YES, "b": numerical}).evidence == "numerical"
    assert pp.all_of({"a": YES, "b": open_}).verdict == "undecided"
    whole = pp.all_of({"a": numerical, "b": open_, "c": NO})
    assert (whole.verdict, whole.evidence, whole.witness) == ("refuted", "proof", NO.witness)
    assert pp.not_reproducible("No start.", {"a": numerical}).verdict == "not reproducible"
    with pytest.raises(TypeError):
        bool(NO)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["holds"], "checker"), ([NO, "fix"], "own check"), ([NO, "fix", NO], "not established")],
)
def test_the_ledger_refuses_unchecked_statements(arguments, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Ledger("demo").check("D-01", "here", "claim", *arguments)


def test_the_ledger_writes_its_results_and_figures_the_same_each_time(tmp_path):
    for folder in "ab":
        ledger = pp.Ledger("demo", out=tmp_path / folder, figure_format="pdf")
        ledger.check("D-02", "(2)", "x is y", NO, "x is x", YES)
        ledger.check("D-01", "(1)", "x is x", YES)
        figure, ax = plot.panels()
        ax.plot([0, 1])
        ledger.figure(figure, "line", "A line.", paper_figure="1", agrees=NO, numbers={"n": 1 / 3})
        assert not (tmp_path / folder).exists()
        ledger.save()
    results = json.loads((tmp_path / "a/data/results/demo.json").read_text())
    assert [(c["id"], c["verdict"]) for c in results["claims"]] == [
        ("D-01", "holds"),
        ("D-02", "refuted"),
    ]
    (record,) = results["figures"]
    assert (record["status"], record["numbers"]) == ("differs", {"n": 0.333333})
    for file in (record["file"], record["file"].replace(".png", ".pdf")):
        assert (tmp_path / "a" / file).read_bytes() == (tmp_path / "b" / file).read_bytes()


def test_a_figure_of_the_source_needs_a_status():
    figure, _ = plot.panels()
    with pytest.raises(pp.InputError, match="agrees"):
        pp.Ledger("demo").figure(figure, "line", "", paper_figure="1")
    pp.Ledger("demo").figure(figure, "line", "", paper_figure="1", reconstructed=True)
    assert "RECONSTRUCTION" in figure.get_suptitle()


def test_words_stay_words_in_markdown_and_latex():
    ledger = pp.Ledger("demo")
    shown = ledger.check(
        "D_1", "50% & up", r"<b>$\input{x}$ | α", pp.identical(1, 1)
    )._repr_markdown_()
    prose = shown.partition("<details>")[0]  # a script is set as code
    assert not any(sign in prose for sign in ("<b>", "$", "\\", "|"))
    tex = pp.to_latex(ledger)
    assert r"D\_1 & 50\% \& up" in tex and r"\input" not in tex and tex.isascii()


def test_models_and_formulas_export_as_latex():
    assert r"\frac{dN_{1}}{dt} &=" in pp.to_latex(shipped("santosh_kumar"))
    assert pp.to_latex(x / 2) == r"$\frac{x}{2}$"
    assert pp.to_latex(pp.characteristic_polynomial(sympy.Matrix([[a]]))) == r"$\lambda - a$"
    assert "0.0712462" in pp.to_latex(pp.equilibria(shipped("shalan")))


def test_symbols_with_assumptions_are_matched_by_name_everywhere():
    p, q = sympy.symbols("x y", positive=True)
    assert pp.identical(p * a, q * a, given={p: q}).holds
    witness = pp.identical(p, q, assuming=[p > 100 * q]).witness
    assert witness["x"] > 100 * witness["y"]


def test_points_are_compared_by_name_and_must_be_numbers():
    assert pp.confirmed({"x": 1, "y": 2}, {"y": 2, "x": 1}, 1e-9) == {"x": 1, "y": 2}
    for other in ({"y": 1, "x": 2}, {"x": 1, "z": 2}):
        with pytest.raises(pp.ComputationError):
            pp.confirmed({"x": 1, "y": 2}, other, 1e-9)
    for printed, value in [("1.0", float("nan")), ({"x": "1"}, {"y": 1})]:
        with pytest.raises(pp.InputError):
            pp.printed_number(printed, value, "numerical")

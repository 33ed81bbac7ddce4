"""A flow's checks, as they are written into a script."""

import pytest
import sympy
from running_scripts import breaks, passes, run

import predprey as pp
from predprey.exact.certificates.bounds.followers import with_followers, without_followers
from predprey.exact.certificates.flow import Flow
from predprey.exact.certificates.writing import WrittenFlow
from predprey.scripts.sheet import Sheet

x, y = sympy.symbols("x y")


@pytest.mark.parametrize("conditions", [None, []])
def test_a_pole_on_a_face_breaks_the_script(conditions):
    model = pp.Model({"x": "1 - x*y/(a + x)", "y": "-y"}, {"a": 2})
    written = WrittenFlow.of(Sheet(), Flow.with_delays(model, conditions))
    written.regular(closed=[x, y])
    written.check(sympy.Gt(written.at(written.rate(x), {x: sympy.S.Zero}), 0, evaluate=False))
    script = written.sheet.finished("")
    assert script.self_contained
    run(script.text)
    breaks(script.text, "(a + x)", "(y + x)")


def test_a_false_inequality_is_never_asserted():
    written = WrittenFlow.of(Sheet(), Flow(pp.Model({"x": "1 - x"})))
    written.check(sympy.Gt(written.rate(x), 0, evaluate=False))
    assert not written.sheet.self_contained


def test_a_smaller_system_is_derived_from_the_whole():
    flow = Flow.of(pp.Model({"x": "x*(1 - x)", "y": "x - d*y"}, {"d": 1}), "a test", [])
    smaller = without_followers(flow)
    assert smaller.states == (x,)

    def work(sheet):
        rate = WrittenFlow.of(sheet, smaller).rate(x)
        sheet.check(f"{sheet.code(rate)}.subs({sheet.code(x)}, 1) == 0")

    text = passes(with_followers(flow, smaller, pp.Finding("holds", "proof", "", work=work)))
    breaks(text, "x*(1 - x)", "x*(2 - x)")
    breaks(text, "x*(1 - x)", "x*(1 - x)*y")
    breaks(text, "-d*y", "d*y")

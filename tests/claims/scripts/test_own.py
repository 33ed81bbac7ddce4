"""A claim can carry a script that its author wrote."""

import pytest
from running_scripts import run

import predprey as pp

SOURCE = (
    "from sympy import *\nimport numpy as np\n\nx = symbols('x')\n\n\ndef square(u):\n"
    "    return u**2\n\n\nassert expand(square(x + 1)) == x**2 + 2*x + np.sign(1)\n"
)


def record(script):
    found = pp.identical("(x + 1)^2", "x^2 + 2*x + 1")
    return pp.Ledger("example").check("1", "(2)", "It is a square.", found, script=script)


def test_the_file_becomes_the_script_under_the_claims_heading(tmp_path):
    (tmp_path / "own.py").write_text(SOURCE)
    claim = record(tmp_path / "own.py")
    run(claim.script)
    assert "It is a square." in claim.script and "def square(u):" in claim.script
    assert claim.to_dict()["self_contained"] is True


def test_a_step_that_is_marked_as_not_checked_is_reported(tmp_path):
    (tmp_path / "own.py").write_text(SOURCE + "# NOT CHECKED HERE: the rest.\n")
    assert record(tmp_path / "own.py").to_dict()["self_contained"] is False


@pytest.mark.parametrize(
    ("text", "cause"), [(None, "cannot be read"), ("x = (", "cannot be read"), ("x = 1", "assert")]
)
def test_a_file_that_checks_nothing_is_refused(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "own.py").write_text(text)
    with pytest.raises(pp.InputError, match=cause):
        record(tmp_path / "own.py")

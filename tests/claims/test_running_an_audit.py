"""An audit on several cores, with more effort, and stopped by Ctrl-C."""

import json
import os
import signal
import subprocess
import sys

import pytest

import predprey as pp
from predprey.batch.audit import run
from predprey.claims.refute import search
from predprey.cli.main import main
from predprey.cli.verdicts import Verdict, VerdictPrinter

MODEL = pp.Model({"x": "x*(a - b*y)", "y": "y*(x - 1)"}, {"a": 1, "b": 2})
QUICK = "trace(E) == 0"
UNDECIDED = "stable(E)"  # it is a centre, so a search goes on for as long as it is allowed to


@pytest.fixture
def write(tmp_path):
    def write(*claims):
        (tmp_path / "m.toml").write_text(MODEL.to_toml())
        head = 'model = "m.toml"\ncitation = "Volterra"\n[points]\nE = ["*", "*"]\n'
        (tmp_path / "c.toml").write_text(
            head + "".join(f'[[claims]]\nclaim="{c}"\n' for c in claims)
        )
        return str(tmp_path / "c.toml")

    return write


@pytest.mark.slow
def test_the_output_does_not_depend_on_the_cores_in_a_script_without_a_main_guard(tmp_path):
    (script := tmp_path / "unguarded.py").write_text(
        "import json, predprey as pp\n"
        "audit = pp.audit('hethcote', jobs=2)\n"
        "print(json.dumps([audit.to_dict(), audit._repr_markdown_()]))\n"
    )
    printed = subprocess.run([sys.executable, script], capture_output=True, check=True).stdout
    alone = pp.audit("hethcote", jobs=1)
    assert json.loads(printed) == json.loads(json.dumps([alone.to_dict(), alone._repr_markdown_()]))


def test_the_command_prints_what_the_audit_says_and_nothing_twice(write, capsys):
    file = write(QUICK, "stabel(E)")
    assert main(["audit", file]) == 0
    assert capsys.readouterr().out == f"{pp.audit(file)}\n"


def test_more_effort_searches_further(write, monkeypatch):
    monkeypatch.setattr(search, "CASES", 3)
    findings = [pp.audit(write(UNDECIDED), effort=n).claims["1"].finding for n in (1, 2)]
    usual, doubled = (found.details["parameter sets searched"] for found in findings)
    assert doubled == usual + 3  # each also has the sets that a failed proof suggests
    assert f"could not decide the claim at any of {doubled} sets" in findings[1].reason


@pytest.mark.parametrize("option", [{"effort": 0}, {"effort": 1.5}, {"jobs": -1}])
def test_a_bad_count_is_refused(write, option):
    with pytest.raises(pp.InputError, match="whole number"):
        pp.audit(write(QUICK), **option)


def test_ctrl_c_in_python_keeps_the_finished_claims_and_earlier_output(write, tmp_path):
    def press_ctrl_c(audit, id):
        raise KeyboardInterrupt

    (tmp_path / "c.html").write_text("earlier")
    with pytest.raises(KeyboardInterrupt) as caught:
        run(write(QUICK, QUICK), tmp_path, press_ctrl_c, changes={}, effort=1, jobs=1)
    assert [claim.finding.verdict for claim in caught.value.audit] == ["holds"]
    assert (tmp_path / "c.html").read_text() == "earlier" and not (tmp_path / "data").exists()


@pytest.mark.parametrize("as_json", [False, True])
def test_a_verdict_that_waits_for_an_earlier_one_survives_ctrl_c(write, capsys, as_json):
    audit, printer = pp.audit(write(QUICK, QUICK, QUICK)), VerdictPrinter(as_json, False)
    printer.receive(Verdict.of(audit, "3"))
    assert capsys.readouterr().out == ""
    printer.receive(Verdict.of(audit, "1"))
    printer.interrupted()
    printed = capsys.readouterr().out
    assert "Interrupted after 2 of 3 claims." in printed
    if as_json:
        assert [claim["id"] for claim in json.loads(printed)["claims"]] == ["1", "3"]
    else:
        assert [block[:2] for block in printed.split("\n\n")] == ["Vo", "1.", "3.", "In"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("method", ["fork", "spawn"] if sys.platform == "linux" else ["spawn"])
def test_the_command_prints_a_verdict_before_the_end_and_stops_on_ctrl_c(write, method):
    start = (
        "import sys; from predprey.cli.main import main; from predprey.runtime import processes; "
        f"processes.START_METHOD = '{method}'; sys.exit(main())"
    )
    words = ["audit", write(QUICK, UNDECIDED), "--jobs", "2", "--effort", "100000"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", start, *words], start_new_session=True, **pipes
    ) as p:
        try:
            assert any("holds (proof)" in line for line in p.stdout)
        finally:
            os.killpg(p.pid, signal.SIGINT)
        assert p.stdout.read().endswith("Interrupted after 1 of 2 claims.\n")
        assert (p.stderr.read(), p.wait()) == ("predprey: interrupted\n", 130)

"""z3's process: what its crash or overrun costs, and that it ends with its parent."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import flint
import psutil
import pytest
import sympy
from sympy import Eq, Rational

from predprey import implies
from predprey.exact.deciding.procedures import solver
from predprey.runtime import z3_pool

a, b, c, d = sympy.symbols("a b c d")
# Schur's inequality, for which the search for a plain form finds none.
NEEDS_Z3 = "a*(a - b)*(a - c) + b*(b - a)*(b - c) + c*(c - a)*(c - b) >= 0"
# With no limit on its steps, z3 does not finish this.
ENDLESS = "(a^2*b - 7*c^2 + 3*a*c - 5)^2 + (b^2*c - 2*a^2 + b - 11)^2 + (a*b*c - c^3 + a^2 - 4*b)^2"
STALL = f"""
from predprey import implies
from predprey.exact.deciding.procedures import solver
from predprey.runtime import z3_pool
import sympy
implies([], "{NEEDS_Z3}")
solver.EFFORT, solver.ATTEMPT_SECONDS = 10**9, 1000
take = z3_pool._take
def announce():
    process = take()
    print(process.pid, flush=True)
    return process
z3_pool._take = announce
try:
    implies([], sympy.expand(sympy.sympify("{ENDLESS}")) >= 0)
except KeyboardInterrupt:
    z3_pool._take = take
    print(implies([], "{NEEDS_Z3}").verdict, flush=True)
    input()
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and fork")


def has_ended(pid):
    try:
        process = psutil.Process(pid)
        for _ in range(600):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            psutil.wait_procs([process], timeout=0.1)
    except psutil.NoSuchProcess:
        return True
    return False


def test_the_question_that_crashed_z3_is_answered():
    premises = [
        Eq(2 * a * b * d - a * c * d - a * d + 3 * b * d, Rational(324, 1183)),
        (a + 2 * b**2 * d + 3 * b - Rational(88120, 15379)) ** 2 < Rational(1, 10000),
        (3 * a * b * d - c**2 * d + Rational(342, 169)) ** 2 < Rational(1, 10000),
    ]
    found = implies(premises, -3 * b * c * d - d**2 + d + Rational(714, 169) < 0)
    assert found.verdict == "refuted"
    point = {sympy.Symbol(name): value for name, value in found.witness.items()}
    assert all(premise.xreplace(point) for premise in premises)
    assert (-3 * b * c * d - d**2 + d + Rational(714, 169)).xreplace(point) >= 0


def test_a_crash_costs_one_step(monkeypatch):
    take = z3_pool._take

    def doomed():
        process = take()
        process.kill()
        return process

    with monkeypatch.context() as patch:
        patch.setattr(z3_pool, "_take", doomed)
        found = implies([], NEEDS_Z3)
    assert found.verdict == "undecided" and "crashed" in found.reason
    assert implies([], NEEDS_Z3).holds


def test_a_worker_is_reused_and_replaced_if_it_dies_idle():
    assert implies([], NEEDS_Z3).holds
    worker = z3_pool._idle[-1]
    assert implies([], NEEDS_Z3).holds and z3_pool._idle[-1] is worker
    worker.kill()
    worker.wait()
    assert implies([], NEEDS_Z3).holds


@pytest.mark.slow
def test_steps_share_a_budget_and_cheap_methods_outlast_it(monkeypatch):
    monkeypatch.setattr(solver, "EFFORT", 10**9)
    with solver.budget(0.2):
        with solver.budget(100):
            found = implies([], sympy.expand(sympy.sympify(ENDLESS)) >= 0)
        assert found.verdict == "undecided" and "processor time" in found.reason
        assert implies([], NEEDS_Z3).verdict == "undecided"
        assert implies([], "a^4*b^2 + a^2*b^4 + 1 >= 3*a^2*b^2", real="a b").holds  # Motzkin's
    assert implies([], NEEDS_Z3).holds


def test_threads_get_their_own_answers_and_leave_the_precision_alone():
    before = flint.ctx.prec
    claims = [NEEDS_Z3, "a^2 + b^2 + c^2 > a*b + b*c + c*a", "exp(a) < 2.7"] * 4
    with ThreadPoolExecutor(3) as pool:
        verdicts = [found.verdict for found in pool.map(lambda s: implies([], s), claims)]
    assert verdicts == ["holds", "refuted", "refuted"] * 4 and flint.ctx.prec == before


@pytest.mark.slow
@posix
def test_an_unguarded_script_with_a_pool_runs_once_and_leaves_nothing(tmp_path):
    (script := tmp_path / "script.py").write_text(f"""
import multiprocessing, psutil
from predprey import implies
def verdict(_):
    return implies([], "{NEEDS_Z3}").verdict
print(verdict(0), flush=True)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(*pool.map(verdict, range(4)), verdict(0))
    print(*(child.pid for child in psutil.Process().children(recursive=True)))
""")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    *verdicts, children = run.stdout.splitlines()
    assert " ".join(verdicts).split() == ["holds"] * 6 and run.stderr == ""
    assert len(children.split()) > 3 and all(has_ended(int(pid)) for pid in children.split())


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_busy_worker_ends_with_its_parent_or_an_interrupt(name):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + STALL
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        try:
            worker = psutil.Process(int(parent.stdout.readline()))
            start = worker.cpu_times().user
            while worker.cpu_times().user < start + 0.1:
                psutil.wait_procs([worker], timeout=0.02)
            os.kill(parent.pid, getattr(signal, name))
            assert has_ended(worker.pid)
            assert parent.stdout.readline() == ("holds\n" if name == "SIGINT" else "")
        finally:
            parent.kill()

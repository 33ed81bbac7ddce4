"""Calls in other processes: their results, a crash, and what is left afterwards."""

import os
import pickle
import sys
import time
from contextlib import closing
from functools import partial

import psutil
import pytest
import sympy

from predprey.runtime import pickling, task_pool


def workers():
    return [p for p in psutil.Process().children() if "task_worker" in " ".join(p.cmdline())]


def test_one_worker_is_this_process():
    assert list(task_pool.results([os.getpid], 1)) == [(0, os.getpid())]


@pytest.mark.slow
def test_a_quick_call_does_not_wait_for_a_slow_one_and_no_worker_is_left():
    with closing(task_pool.results([partial(time.sleep, 600), os.getpid], 2)) as results:
        position, pid = next(results)
        assert position == 1 and pid in [worker.pid for worker in workers()]
    assert not workers()


@pytest.mark.slow
def test_a_crash_costs_only_its_own_call():
    calls = [partial(os._exit, 3), partial(os._exit, 4), partial(print, "noise"), partial(abs, -2)]
    found = dict(task_pool.results(calls, 2))
    assert found == {0: task_pool.Crash(3), 1: task_pool.Crash(4), 2: None, 3: 2}


@pytest.mark.slow
def test_a_result_that_cannot_be_sent_and_an_error_come_from_this_process():
    results = dict(task_pool.results([partial(eval, "lambda: 7"), partial(abs, -2)], 2))
    assert results[0]() == 7
    with pytest.raises(ZeroDivisionError):
        list(task_pool.results([partial(divmod, 1, 0), os.getpid], 2))


def test_the_calls_are_made_here_if_no_worker_starts(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no_python"))
    assert dict(task_pool.results([os.getpid] * 2, 2)) == {0: os.getpid(), 1: os.getpid()}


def test_a_formula_comes_back_as_it_was_written():
    a, b = sympy.symbols("a b")
    formulas = [sympy.factor(2 * a + 2 * b), sympy.Eq(a, a, evaluate=False), a / b - sympy.exp(b)]
    assert pickle.loads(pickling.dumps(formulas)) == formulas

"""The batch runner, on a small stand-in for the compendium and on a real notebook."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time

import nbformat
import psutil
import pytest
from PIL import Image

import predprey as pp
from predprey import paths
from predprey.batch.execute import Job, execute
from predprey.batch.reproduce import _models

PAPER = """
import predprey as pp
model = pp.load("../data/models/NAME.toml").set(changes)
ledger = pp.Ledger("NAME", out=out, changes=changes, figure_format=figure_format)
top = pp.equilibria(model)[-1].state["x"]
figure, ax = pp.plot.panels()
ledger.figure(figure, f"top_{top:g}", "A figure.", numbers={"top": top})
ledger.save()
"""


def notebook(path, *cells):
    parameters = 'changes = {}\nout = None\nfigure_format = "png"'
    first = nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})
    book = nbformat.v4.new_notebook(cells=[first, *map(nbformat.v4.new_code_cell, cells)])
    book.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": "Python"}
    nbformat.write(book, path)


def snapshot(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def root(tmp_path, monkeypatch):
    root = tmp_path.resolve() / "check {out}"
    for name, folder in [("ROOT", ""), ("NOTEBOOKS", "notebooks"), ("MODELS", "data/models")]:
        (root / folder).mkdir(parents=True)
        monkeypatch.setattr(paths, name, root / folder)
    for name in ("one", "two"):
        (paths.MODELS / f"{name}.toml").write_text('[equations]\nx = "K - x"\n[parameters]\nK = 2')
        notebook(paths.NOTEBOOKS / f"{name}.ipynb", PAPER.replace("NAME", name))
    for name in ("index", "first_lesson", "your_model"):
        notebook(paths.NOTEBOOKS / f"{name}.ipynb", "1 + 1")
    return root


@pytest.mark.slow
def test_only_what_changed_runs_and_equal_runs_give_equal_files(root):
    everything = ["first_lesson", "index", "one", "two", "your_model"]
    assert sorted(pp.reproduce(out=root).ran) == everything
    first = snapshot(root)
    assert not any(b"predprey-" in data or str(root).encode() in data for data in first.values())
    assert pp.reproduce(out=root).ran == ()
    (root / "figures/two/fig_extra_top_2.png").unlink()
    assert pp.reproduce(out=root).ran == ("two",)
    assert snapshot(root) == first

    model = paths.MODELS / "one.toml"
    model.write_text(model.read_text().replace("K = 2", "K = 3"))
    assert pp.reproduce(out=root).ran == ("one", "index")
    assert [p.name for p in (root / "figures/one").iterdir()] == ["fig_extra_top_3.png"]
    assert "fig_extra_top_3.png" in (root / "figures/README.md").read_text()


@pytest.mark.slow
def test_a_change_goes_to_its_own_folder(root, tmp_path):
    before = snapshot(root)
    pp.reproduce(["one"], out=tmp_path / "out", changes={"K": "7/2"}, figure_format="pdf")
    (figure,) = json.loads((tmp_path / "out/data/results/one.json").read_text())["figures"]
    assert figure["numbers"] == {"top": 3.5}
    assert (tmp_path / "out" / figure["file"]).with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "out/data/models/one.toml").exists()
    assert snapshot(root) == before


@pytest.mark.slow
def test_a_figure_that_looks_the_same_is_left_alone(root):
    pp.reproduce(["one"], out=root)
    image = Image.open(file := root / "figures/one/fig_extra_top_2.png")
    image.putpixel((0, 0), (254, 255, 255))
    image.save(file)
    before = file.read_bytes()
    assert pp.reproduce(["one"], out=root).ran == ("one",)
    assert file.read_bytes() == before
    assert pp.reproduce(["one"], out=root).ran == ()


@pytest.mark.slow
def test_a_temporary_folder_too_long_for_a_socket(root, tmp_path, monkeypatch, capfd):
    (folder := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert sorted(pp.reproduce(["one", "two"], out=root, jobs=2).ran) == ["index", "one", "two"]
    assert all(".ipynb: " in line for line in capfd.readouterr().err.splitlines())
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_a_notebook_shows_its_figures_whatever_back_end_the_caller_has(root, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    notebook(paths.NOTEBOOKS / "one.ipynb", "from matplotlib import pyplot; pyplot.plot([0, 1])")
    (executed,) = execute([Job(paths.NOTEBOOKS / "one.ipynb", root, {}, {})])
    assert "image/png" in executed


def test_a_notebook_s_models_are_found_by_their_names():
    assert [path.stem for path in _models("mapunda")] == ["mapunda", "mapunda_control"]
    assert [path.stem for path in _models("your_model")] == ["rosenzweig_macarthur"]


@pytest.mark.slow
def test_a_failure_names_its_cell_stops_the_rest_and_changes_nothing(root):
    notebook(paths.NOTEBOOKS / "one.ipynb", "import time; time.sleep(600)")
    notebook(paths.NOTEBOOKS / "two.ipynb", "open(out + '/half', 'w').close()", "1 / 0")
    before = snapshot(root)
    with pytest.raises(pp.ComputationError, match=r"two.ipynb failed in cell 3:\n +1 / 0\nZeroDiv"):
        pp.reproduce(["one", "two"], out=root, jobs=2)
    assert snapshot(root) == before
    assert not kernels(psutil.Process())


def test_an_edit_during_the_run_is_not_overwritten(root):
    edit = "p = open('one.ipynb').read(); open('one.ipynb', 'w').write(p.replace('1 + 1', '2'))"
    notebook(paths.NOTEBOOKS / "one.ipynb", edit, "1 + 1")
    with pytest.raises(pp.ComputationError, match="edited while it ran"):
        pp.reproduce(["one"], out=root)


def kernels(parent):
    alive = (p for p in parent.children(recursive=True) if p.status() != psutil.STATUS_ZOMBIE)
    return [p for p in alive if "ipykernel_launcher" in p.cmdline()]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("number", "wait"), [(signal.SIGINT, 3), (signal.SIGTERM, 0)])
def test_an_interrupt_leaves_earlier_output_and_no_kernel(tmp_path, number, wait):
    (tmp_path / "data/results").mkdir(parents=True)
    (tmp_path / "data/results/rasal_kumar.json").write_text("earlier")
    before = snapshot(tmp_path)
    command = [sys.executable, "-m", "predprey", "reproduce", "rasal_kumar", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        while not (started := kernels(psutil.Process(run.pid))):
            assert run.poll() is None, run.stderr.read()
            time.sleep(0.05)
        time.sleep(wait)
        run.send_signal(number)
        assert run.wait(120) == 130 and "Traceback" not in run.stderr.read()
    assert snapshot(tmp_path) == before
    assert not any(kernel.is_running() for kernel in started)

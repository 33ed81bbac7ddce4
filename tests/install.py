"""`make test-install`: the package as a user gets it, in a clean environment outside the checkout.

It downloads packages and runs every notebook on the portable back end, so it is not part of
`make test`.
"""

import json
import os
import subprocess
import sys
import venv

import pytest
from support import ROOT


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    """Runs `python -m ...` in an environment with the wheel, no heyoka and no registered kernel."""
    home = tmp_path_factory.mktemp("user")
    subprocess.run([sys.executable, "-m", "build", "--outdir", home / "dist", ROOT], check=True)
    venv.create(home / "env", with_pip=True)
    python = home / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST", "PYTHON"))}
    environment["JUPYTER_DATA_DIR"] = str(home / "jupyter")

    def run(*words):
        subprocess.run([python, "-m", *words], cwd=home, env=environment, check=True)
        return home

    run("pip", "install", "-q", "-c", ROOT / "requirements.txt", *home.glob("dist/*.whl"))
    run("pip", "uninstall", "-qy", "heyoka")
    return run


def verdicts(root):
    papers = (json.loads(path.read_bytes()) for path in sorted(root.glob("data/results/*.json")))
    return {
        paper["paper"]: (
            {claim["id"]: (claim["verdict"], claim["evidence"]) for claim in paper["claims"]},
            {figure["file"]: figure["status"] for figure in paper["figures"]},
        )
        for paper in papers
    }


def test_the_wheel_gives_the_same_verdicts_without_heyoka(user):
    assert verdicts(user("predprey", "reproduce", "--out", "all") / "all") == verdicts(ROOT)


def test_the_wheel_writes_a_report(user):
    home = user("predprey", "report", "hutchinson", "--out", "report")
    assert "<math" in (home / "report/report.html").read_text(encoding="utf-8")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
def test_an_install_from_git_carries_the_notebooks_and_models(user):
    user("pip", "install", "-q", "--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}")
    home = user("predprey", "reproduce", "santosh_kumar", "--out", "git")
    assert verdicts(home / "git")["santosh_kumar"] == verdicts(ROOT)["santosh_kumar"]
    user("predprey", "report", "hutchinson", "--out", "git")
    assert (home / "git/report.html").exists()

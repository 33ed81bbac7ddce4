"""Audits of the kind that a referee would type get the true verdicts, each with a working script.

The files are those of the benchmark. The comment beside each claim is its true verdict.
"""

import json
import re
import subprocess
import sys

import pytest
from running_scripts import run
from support import ROOT

FILES = sorted((ROOT / "benchmarks" / "audits").glob("*.toml"))


@pytest.mark.slow
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_every_claim_gets_its_true_verdict_and_a_script_that_passes(file):
    command = [sys.executable, "-m", "predprey", "audit", str(file), "--json"]
    claims = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["claims"]
    truth = re.findall(r"\]\]  # (holds|refuted)", file.read_text(encoding="utf-8"))
    assert [claim["verdict"] for claim in claims] == truth
    for claim in claims:
        run(claim["script"])
        if "correction" in claim:
            run(claim["correction"]["script"])

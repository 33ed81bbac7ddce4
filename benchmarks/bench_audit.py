"""The time of a whole audit from the start of the command, and that of its slowest claim."""

import json
import re
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
from measuring import Row, Timed, in_new_process, medians

MANUSCRIPT = Path(__file__).parents[1] / "tests" / "claims" / "manuscript.toml"
PAPERS = sorted(Path(__file__).with_name("audits").glob("*.toml"))
CORES = 2
PAPER_SECONDS = 20.0  # on the clock
CLAIM_SECONDS = 5.0  # of processor time
# The first letter of each claim's verdict.
VERDICTS = {
    str(file): "".join(re.findall(r"\]\]  # (h|r)", file.read_text(encoding="utf-8")))
    for file in [*PAPERS, MANUSCRIPT]
}
VERDICTS |= {"hethcote": "hhhhhhrrr", "may_leonard": "hhhhhhhr", "hutchinson": "hhhhhr"}


def whole_audit(file: str) -> Timed:
    """The time on the clock that the command takes, and the first letter of each verdict."""
    command = [sys.executable, "-m", "predprey", "audit", file, "--json", "--jobs", str(CORES)]
    began = time.perf_counter()
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    verdicts = "".join(claim["verdict"][0] for claim in json.loads(printed)["claims"])
    return time.perf_counter() - began, verdicts


def family_seconds() -> float:
    """The processor time of this process and of its solvers, whether or not these have ended."""
    process = psutil.Process()
    return sum(sum(each.cpu_times()[:4]) for each in [process, *process.children()])


def slowest_claim(file: str) -> Timed:
    """The most processor time that a claim takes, with its correction and scripts, and its id."""
    from predprey.batch.audit import run
    from predprey.claims import judge  # noqa: F401  so that no claim pays for loading the methods

    readings, seconds = [family_seconds()], {}

    def read_clock(audit: object, id: str) -> None:
        readings.append(family_seconds())
        seconds[id] = readings[-1] - readings[-2]

    run(file, None, read_clock, changes={}, effort=1, jobs=1)
    return max((spent, id) for id, spent in seconds.items())


def run() -> list[Row]:
    """One row for each claims file."""
    rows, jobs = [], [partial(whole_audit, file) for file in VERDICTS]
    target = f"{PAPER_SECONDS:g} s and {CLAIM_SECONDS:g} s, with the right verdicts"
    for file, (seconds, found) in zip(VERDICTS, medians(*jobs, rounds=3), strict=True):
        slowest, _ = in_new_process(partial(slowest_claim, file))
        right = sum(ours == true for ours, true in zip(found, VERDICTS[file], strict=True))
        what = f"`predprey audit` of {Path(file).stem}, {len(found)} claims, on {CORES} cores"
        measured = f"{seconds:.1f} s; {slowest:.1f} s for the slowest claim; {right} right"
        met = right == len(found) and seconds < PAPER_SECONDS and slowest < CLAIM_SECONDS
        rows.append((what, measured, target, met))
    return rows

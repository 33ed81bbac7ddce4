"""Run the script of every verdict in some results files, without predprey, z3 or FLINT.

    python verify.py [RESULTS.json ...]

By default it takes the five papers' files. It needs sympy, mpmath, numpy and scipy. The scripts are
Python programs, so run only those of a results file that you trust or have read.
"""

import importlib
import json
import multiprocessing
import statistics
import sys
import time
import traceback
from pathlib import Path

BLOCKED = ("predprey", "z3", "flint")
PRELOADED = ("sympy", "mpmath", "numpy", "scipy.integrate", "scipy.optimize")

# An entry of None makes `import` fail. This also runs in each worker that is spawned.
sys.modules.update(dict.fromkeys(BLOCKED))


def decided(files: list[Path]) -> tuple[dict[str, dict], dict[str, dict]]:
    """Return the claims that hold or are refuted, and the corrections, each by its name."""
    claims, corrections = {}, {}
    for file in files:
        for claim in json.loads(file.read_bytes())["claims"]:
            name = f"{file.stem} {claim['id']}"
            if claim["verdict"] in ("holds", "refuted"):
                claims[name] = claim
            if "correction" in claim:
                corrections[f"{name}, correction"] = claim["correction"]
    return claims, corrections


def run(name: str, script: str) -> tuple[float, str]:
    """Return the processor time that a script takes, and its error if it fails."""
    began = time.process_time()
    try:
        exec(compile(script, name, "exec", optimize=0), {"__name__": "__main__"})
    except BaseException:
        return time.process_time() - began, traceback.format_exc(limit=-2)
    return time.process_time() - began, ""


def summary(kind: str, records: dict[str, dict]) -> str:
    """Return the sentences that count the self-contained scripts, and name the others."""
    others = [name for name, record in records.items() if not record.get("self_contained")]
    words = f"{len(records) - len(others)} of {len(records)} {kind} are self-contained."
    return f"{words} These are not: {'; '.join(others)}." if others else words


def main(arguments: list[str]) -> int:
    """Run the scripts, each in a process of its own, and return the exit status."""
    default = sorted((Path(__file__).parent / "data" / "results").glob("*.json"))
    claims, corrections = decided([Path(name) for name in arguments] or default)
    records = claims | corrections
    scripts = {name: record["script"] for name, record in records.items() if "script" in record}
    if not scripts:
        print("These files hold no scripts.", file=sys.stderr)
        return 2
    for module in PRELOADED:  # a forked worker then starts at once
        importlib.import_module(module)
    start = "fork" if sys.platform == "linux" else "spawn"
    with multiprocessing.get_context(start).Pool(maxtasksperchild=1) as pool:
        outcomes = dict(zip(scripts, pool.starmap(run, scripts.items(), 1), strict=True))
    errors = {name: error for name, (_, error) in outcomes.items() if error}
    for name, error in errors.items():
        print(f"FAILED: {name}\n{error}")
    slowest = max(outcomes, key=lambda name: outcomes[name][0])
    lines = statistics.median(len(script.splitlines()) for script in scripts.values())
    print(f"{len(scripts) - len(errors)} of {len(scripts)} scripts pass.")
    print(summary("decided claims", claims))
    print(summary("corrections", corrections))
    print(f"The median script has {lines:g} lines.")
    print(f"The slowest is {slowest}, with {outcomes[slowest][0]:.1f} s.")
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""The time that `global_stability` takes, beside the 100 runs that it makes unnecessary."""

import time
from pathlib import Path

import numpy as np

from predprey import Model, global_stability, load, simulate

MODELS = Path(__file__).parents[1] / "data" / "models"
LIMIT = 10.0


def _cases() -> dict[str, tuple[Model, bool]]:
    """Each model, and whether one of its equilibria attracts every positive start."""
    holling = Model({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.8*x*y/(1 + x) - 0.3*y"}, {"K": 2})
    chain = Model({"x": "x*(2 - x - y)", "y": "y*(x - 0.2 - z)", "z": "z*(y - 1)"})
    kumar, shalan = load(MODELS / "santosh_kumar.toml"), load(MODELS / "shalan.toml")
    return {
        "logistic prey, by LaSalle": (Model({"x": "x*(1 - x/3 - y)", "y": "y*(x - 1)"}), True),
        "Holling II, K = 2, by Dulac": (holling, True),
        "Holling II, K = 6": (holling.set(K=6), False),
        "food chain": (chain, True),
        "classic Lotka-Volterra": (Model({"x": "x*(1 - y)", "y": "y*(x - 1)"}), False),
        "Santosh Kumar, Example 3.1": (kumar, False),
        "Santosh Kumar, Example 3.2": (kumar.set(a2=0.04, alpha12=0.96851, L1=8, L2=2), False),
        "Shalan, a/b = 0.25": (shalan.set(a=0.25, b=1, h=0.05), True),
        "Shalan, a/b = 50": (shalan.set(a=50, b=1, h=0.05), False),
    }


def run() -> list[tuple[str, str, str, bool]]:
    """One row for each model. The peer is timed on 5 runs, and scaled."""
    rows, random = [], np.random.default_rng(0)
    for name, (model, attracts) in _cases().items():
        began = time.process_time()
        verdicts = {item.finding.verdict for item in global_stability(model)}
        ours = time.process_time() - began
        for start in random.uniform(0.1, 3, (5, len(model.states))).tolist():
            simulate(
                model, 200, start=dict(zip(model.equations, start, strict=True)), backend="scipy"
            )
        peer = 20 * (time.process_time() - began - ours)
        right = verdicts == ({"holds", "refuted"} if attracts else {"refuted"})
        measured = f"{ours:.2f} s, {ours / peer:.3f} of the time of 100 scipy runs"
        rows.append(
            (
                f"global stability: {name}",
                measured,
                f"right, under {LIMIT:g} s",
                right and ours < LIMIT,
            )
        )
    return rows


if __name__ == "__main__":
    print(*run(), sep="\n")

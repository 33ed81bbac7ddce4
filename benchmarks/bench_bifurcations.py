"""The strong Allee diagram in delta1, cycles included, against AUTO through xpplab.

Each side runs in a fresh process, so nothing is cached, and is timed in processor seconds from the
model's text to the finished diagram. Imports are not timed: each first runs another model.
"""

import importlib.util
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

MODEL = Path(__file__).parents[1] / "data" / "models" / "rasal_kumar_strong.toml"
WHAT = "strong Allee diagram in delta1 with cycles"
LOW, HIGH = 0.1, 0.3
REPEATS = 3


def ours():
    from predprey import Model, bifurcations, load

    bifurcations(Model({"u": "u*(1 - v)", "v": "v*(u - k*v - 1)"}, {"k": 1}), "k", 1, 2)

    start = time.process_time()
    diagram = bifurcations(load(MODEL), "delta1", LOW, HIGH)
    seconds = time.process_time() - start
    return seconds, diagram.of_kind("hopf")[0].value, diagram.of_kind("heteroclinic")[0].value


def auto():
    """AUTO is handed the coexistence equilibrium, and follows only that branch and its cycles."""
    import xpplab

    from predprey import display, equilibria, load

    model = load(MODEL)
    lines = [f"{x}' = {display.text(rate)}" for x, rate in model.equations.items()]
    lines += [f"par {name}={float(value)}" for name, value in model.parameters.items()]
    lines += [f"init {x}={value}" for x, value in equilibria(model).interior[0].state.items()]
    tolerances = dict.fromkeys(("epsl", "epsu", "epss"), 1e-9)
    xpplab.Model.from_text("u' = -u\ndone\n")
    start = time.process_time()
    peer = xpplab.Model.from_text("\n".join([*lines, "done", ""]))
    steady = peer.auto.equilibria("delta1", ds=-0.01, parmin=LOW, parmax=HIGH + 1e-6, **tolerances)
    hopf = steady.first("HB")
    orbits = peer.auto.continue_from(hopf, "periodic", ntst=150, ds=0.01)
    return time.process_time() - start, hopf.value, orbits[len(orbits) - 1].value


def best(*jobs):
    """The fastest run of each job. They take turns, so that a busy spell slows them alike."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rounds = [[pool.submit(job).result() for job in jobs] for _ in range(REPEATS)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def run() -> list[tuple[str, str, str, bool]]:
    if importlib.util.find_spec("xpplab") is None:
        return [(WHAT, "not measured: xpplab is not installed", "no slower than AUTO", False)]
    (seconds, hopf, end), (peer_seconds, peer_hopf, peer_end) = best(ours, auto)
    return [
        (
            WHAT,
            f"{peer_seconds / seconds:.2f} times AUTO's speed "
            f"({seconds:.2f} s against {peer_seconds:.2f} s)",
            "no slower than AUTO",
            seconds <= peer_seconds,
        ),
        (
            "its Hopf point and last cycle, less AUTO's",
            f"{hopf - peer_hopf:.0e} and {end - peer_end:.0e}",
            "within 1e-6 and 1e-4",
            abs(hopf - peer_hopf) < 1e-6 and abs(end - peer_end) < 1e-4,
        ),
    ]


if __name__ == "__main__":
    print(*run(), sep="\n")

"""Diagrams in two, three and four states against AUTO through xpplab; and longer food chains.

Each side runs in a fresh process, so nothing is cached, and is timed in processor seconds from the
model's text to the finished diagram. Imports are not timed: each first runs another model.
"""

import importlib.util
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

MODELS = Path(__file__).parents[1] / "data" / "models"
# A shipped model or the length of a chain, and a parameter with its range.
CASES = {
    "strong Allee diagram in delta1": ("rasal_kumar_strong", "delta1", 0.1, 0.3),
    "Hastings-Powell diagram in b1": ("hastings_powell", "b1", 2, 2.35),
    "diagram of a chain of four in K": (4, "K", 1.5, 4),
}
KINDS = {"HB": "hopf", "PD": "period-doubling"}
INTERVALS = 150  # AUTO's NTST
REPEATS = 7  # on shared cores one run can take half as long again as the next


def chain(n):
    """A food chain with Holling II responses and crowding."""
    from predprey import Model

    eaten = [f"x{k}*x{k + 1}/(1 + x{k})" for k in range(1, n)] + ["0"]
    rates = {"x1": f"x1*(1 - x1/K) - {eaten[0]}"}
    for k in range(2, n + 1):
        rates[f"x{k}"] = f"{eaten[k - 2]} - x{k}*(0.25 + 0.05*x{k}) - {eaten[k - 1]}"
    return Model(rates, {"K": 2})


def read(source):
    from predprey import load

    return chain(source) if isinstance(source, int) else load(MODELS / f"{source}.toml")


def warm_up():
    from predprey import Model, bifurcations

    bifurcations(Model({"u": "u*(1 - v)", "v": "v*(u - k*v - 1)"}, {"k": 1}), "k", 1, 2)


def ours(source, name, low, high):
    from predprey import bifurcations

    warm_up()
    start = time.process_time()
    diagram = bifurcations(read(source), name, low, high)
    seconds = time.process_time() - start
    return seconds, [(p.kind, p.value) for p in diagram.of_kind(*KINDS.values(), "heteroclinic")]


def auto(source, name, low, high):
    """AUTO is handed its starts for free, and follows them, their cycles and the doubled cycles.

    In the plane the start is the coexistence equilibrium alone. Beyond it, the starts are all the
    equilibria and cycles at the low end.
    """
    import xpplab

    from predprey import cycles, display, equilibria

    model = read(source)
    planar = len(model.states) == 2
    model = model if planar else model.set({name: low})
    lines = [f"{x}' = {display.text(rate)}" for x, rate in model.equations.items()]
    lines += [f"par {key}={float(value)}" for key, value in model.parameters.items()]
    rests, loops = (
        (equilibria(model).interior, ()) if planar else (equilibria(model), cycles(model))
    )
    limits = {"parmin": low - 1e-6, "parmax": high + 1e-6, "mxbf": 0}
    limits |= dict.fromkeys(("epsl", "epsu", "epss"), 1e-9)
    # With its default step, AUTO misses one of two close Hopf points of the chain.
    steps = {"ds": -0.01} if planar else {"ds": 0.01, "dsmax": 0.02, "nmax": 2000}
    periodic = {"ntst": INTERVALS, "ds": 0.01, "dsmax": 0.5, "nmax": 200}

    def peer_at(state):
        starts = [f"init {x}={value}" for x, value in state.items()]
        return xpplab.Model.from_text("\n".join([*lines, *starts, "done", ""]))

    xpplab.Model.from_text("u' = -u\ndone\n")
    start, points = time.process_time(), []
    for rest in rests:
        peer = peer_at(rest.state)
        todo = peer.auto.equilibria(name, **steps, **limits).special("HB")
        while todo:
            point = todo.pop()
            points.append((KINDS[point.type], point.value))
            action = "periodic" if point.type == "HB" else "doubling"
            orbits = peer.auto.continue_from(point, action, **periodic)
            todo += orbits.special("PD")
            points += [("heteroclinic", orbits[len(orbits) - 1].value)] * planar
    for loop in loops:
        peer = peer_at(loop.orbit.end)
        peer.run(total=loop.period, dt=loop.period / 1000)
        peer.auto.start("periodic", name, **periodic, **limits)
    return time.process_time() - start, points


def growth(n):
    from predprey import bifurcations, equilibria

    warm_up()
    times = [time.process_time()]
    for job in (equilibria, partial(bifurcations, name="K", low=1.5, high=4)):
        job(chain(n))
        times.append(time.process_time())
    return times[1] - times[0], times[2] - times[1]


def best(*jobs, repeats=REPEATS):
    """The fastest run of each job. They take turns, so that a busy spell slows them alike."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rounds = [[pool.submit(job).result() for job in jobs] for _ in range(repeats)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def against_auto(what, case):
    if importlib.util.find_spec("xpplab") is None:
        return [(what, "not measured: xpplab is not installed", "no slower than AUTO", False)]
    (seconds, points), (peer_seconds, peer_points) = best(
        partial(ours, *case), partial(auto, *case)
    )
    pairs = list(zip(sorted(points), sorted(peer_points), strict=False))
    same = len(points) == len(peer_points) and all(
        a == b and abs(x - y) < (1e-4 if a == "heteroclinic" else 1e-6) for (a, x), (b, y) in pairs
    )
    gaps = ", ".join(f"{kind} {x - y:.0e}" for (kind, x), (_, y) in pairs)
    speed = f"{peer_seconds / seconds:.2f} times AUTO's speed"
    return [
        (
            f"{what}, with cycles",
            f"{speed} ({seconds:.2f} s against {peer_seconds:.2f} s)",
            "no slower than AUTO",
            seconds <= peer_seconds,
        ),
        ("its points, less AUTO's", gaps, "within 1e-6, and a connection within 1e-4", same),
    ]


def run() -> list[tuple[str, str, str, bool]]:
    rows = [row for what, case in CASES.items() for row in against_auto(what, case)]
    times = best(*(partial(growth, n) for n in range(2, 9)), repeats=1)
    for what, seconds in zip(("equilibria", "diagram"), zip(*times, strict=True), strict=True):
        measured = ", ".join(f"{s:.2g}" for s in seconds) + " s"
        rows.append(
            (f"{what} of chains of 2 to 8 species", measured, "1 minute", max(seconds) < 60)
        )
    return rows


if __name__ == "__main__":
    print(*run(), sep="\n")

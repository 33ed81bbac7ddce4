"""All equilibria of the strong Allee model, against sympy.solve, with cold caches on both sides."""

import statistics
import time

import sympy
from sympy.core.cache import clear_cache

import predprey as pp


def timed(function, *arguments):
    clear_cache()
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def run() -> list[tuple[str, str, str, bool]]:
    ratios = []
    for delta1 in ("0.25", "0.26", "0.27", "0.28", "0.29", "0.3"):  # the first pays for imports
        model = pp.load("rasal_kumar_strong").set(delta1=delta1)
        rates = list(model.rates())  # neither side is charged for putting the values in
        ours, our_time = timed(pp.equilibria, model)
        theirs, their_time = timed(sympy.solve, rates, model.states)
        ratios.append(our_time / their_time)
    found = sum(all(value.is_nonnegative for value in point) for point in theirs)
    ratio = statistics.median(ratios[1:])
    measured = f"{ratio:.2f} of its time; {len(ours)} equilibria found against its {found}"
    return [("strong Allee equilibria against sympy.solve", measured, "< 0.2", ratio < 0.2)]


if __name__ == "__main__":
    print(*run(), sep="\n")

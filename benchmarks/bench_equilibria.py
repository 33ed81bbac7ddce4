"""All equilibria of the strong Allee model, against sympy.solve. Both start with cold caches."""

import time

import sympy
from sympy.core.cache import clear_cache

import predprey as pp


def timed(function):
    clear_cache()
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def run() -> list[tuple[str, str, str, bool]]:
    warm_up = pp.Model({"x": "x*(1 - x - y/(1 + x))", "y": "y*(x - 0.5)"})  # pays for imports
    pp.equilibria(warm_up), sympy.solve(list(warm_up.rates()), warm_up.states)
    model = pp.load("rasal_kumar_strong")
    ours, our_time = timed(lambda: pp.equilibria(model))
    theirs, their_time = timed(lambda: sympy.solve(list(model.rates()), model.states))
    found = sum(all(value.is_nonnegative for value in point) for point in theirs)
    ratio = our_time / their_time
    measured = f"{ratio:.3f} of its time ({our_time:.3f} s); {len(ours)} found against its {found}"
    return [
        ("Equilibria of the strong Allee model against sympy.solve", measured, "< 0.2", ratio < 0.2)
    ]


if __name__ == "__main__":
    print(*run(), sep="\n")

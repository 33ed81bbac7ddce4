"""An orbit diagram with its exponents, against pynamicalsys after that has compiled."""

from functools import partial

import numpy as np
from measuring import Row, medians, speed_ratio, timed
from numba import njit
from pynamicalsys import DiscreteDynamicalSystem

from predprey import Model, orbit_diagram

VALUES, STEPS, KEPT = 2000, 2000, 200
AGREEMENT = 0.01  # of the mean exponent over all values


@njit
def ricker(u, p):
    return np.array([u[0] * np.exp(p[0] * (1 - u[0]))])


@njit
def ricker_jacobian(u, p, *_):
    return np.array([[(1 - p[0] * u[0]) * np.exp(p[0] * (1 - u[0]))]])


@njit
def henon(u, p):
    return np.array([1 - p[0] * u[0] ** 2 + u[1], 0.3 * u[0]])


@njit
def henon_jacobian(u, p, *_):
    return np.array([[-2 * p[0] * u[0], 1.0], [0.3, 0.0]])


HENON = Model({"x(n+1)": "1 - r*x^2 + y", "y(n+1)": "0.3*x"}, {"r": 1}, {"x": 0.1, "y": 0.1})
CASES = {
    "Ricker": (
        Model({"x(n+1)": "x*exp(r*(1 - x))"}, {"r": 1}, {"x": 0.5}),
        ricker,
        ricker_jacobian,
        1.5,
        3.5,
    ),
    "Hénon": (HENON, henon, henon_jacobian, 0.2, 1.4),
}


def by_peer(system, start, low, high):
    """The same work: the last points of each run, and its largest exponent over the second half."""
    system.bifurcation_diagram(start, 0, (low, high, VALUES), STEPS, transient_time=STEPS - KEPT)
    method = "ER" if len(start) == 2 else "QR"  # Eckmann and Ruelle's is its fastest in the plane
    options = {"transient_time": STEPS // 2, "method": method}
    runs = (system.lyapunov(start, STEPS, [r], **options) for r in np.linspace(low, high, VALUES))
    return np.array([np.max(exponents) for exponents in runs])


def run() -> list[Row]:
    rows = []
    for name, (model, mapping, jacobian, low, high) in CASES.items():
        start = np.array([float(x) for x in model.initial.values()])
        system = DiscreteDynamicalSystem(
            mapping=mapping, jacobian=jacobian, system_dimension=len(start), number_of_parameters=1
        )
        ours = partial(orbit_diagram, model, "r", low, high, values=VALUES, steps=STEPS, keep=KEPT)
        theirs = partial(by_peer, system, start, low, high)
        assert abs(np.mean(ours().exponents - theirs())) < AGREEMENT  # this also compiles both
        (seconds, _), (peer_seconds, _) = medians(partial(timed, ours), partial(timed, theirs))
        what = f"{name}'s orbit diagram and exponents, {VALUES} by {STEPS}, against pynamicalsys"
        rows.append((what, speed_ratio(seconds, peer_seconds), "1", seconds <= peer_seconds))
    return rows

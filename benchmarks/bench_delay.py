"""A delay run to t = 500, set-up included, against jitcdde at the same error."""

import importlib.util
import json
import subprocess
import sys
from tempfile import TemporaryDirectory

import numpy as np
from scipy.integrate import solve_ivp

UNTIL, LAG, ERROR = 500, 3.0, 1e-7
_TIMED = """
import json, time
import numpy as np
{imports}
begun = time.perf_counter()
{body}
print(json.dumps([time.perf_counter() - begun, np.asarray(states).tolist()]))
"""
_OURS = _TIMED.format(
    imports="from predprey import Model, simulate",
    body=f"""
rates = dict(x="x*(1 - x/2) - x*y/(1 + x) - 0.2*x(t - {LAG})", y="0.8*x*y/(1 + x) - 0.3*y")
run = simulate(Model(rates, initial=dict(x=1, y=0.5)), {UNTIL}, points=101)
states = np.transpose([run["x"], run["y"]])[1:]
""",
)
_PEER = _TIMED.format(
    imports="import sys, sympy\nfrom jitcdde import jitcdde, t, y",
    body=f"""
eaten = y(0) * y(1) / (1 + y(0))
rates = [y(0) * (1 - y(0) / 2) - eaten - 0.2 * y(0, t - {LAG}), 0.8 * eaten - 0.3 * y(1)]
solver = jitcdde(rates, verbose=False)
solver.constant_past([1, 0.5])
solver.compile_C()
solver.set_integration_parameters(rtol=float(sys.argv[1]), atol=float(sys.argv[1]))
solver.adjust_diff(1e-10)
states = [solver.integrate(time) for time in np.linspace(0, {UNTIL}, 101)[1:]]
""",
)


def _truth() -> np.ndarray:
    """The method of steps with DOP853, which shares nothing with either contestant."""
    legs, state = [lambda t: [1, 0.5]], [1, 0.5]

    def rates(t: float, u: np.ndarray) -> list[float]:
        x, y = u
        eaten = x * y / (1 + x)
        return [x * (1 - x / 2) - eaten - 0.2 * legs[-1](t - LAG)[0], 0.8 * eaten - 0.3 * y]

    for begin in np.arange(0, UNTIL, LAG):
        span = (begin, begin + LAG)
        leg = solve_ivp(rates, span, state, "DOP853", rtol=1e-13, atol=1e-14, dense_output=True)
        legs.append(leg.sol)
        state = leg.y[:, -1]
    return np.array([legs[1 + int(t // LAG)](t) for t in np.linspace(0, UNTIL, 101)[1:]])


def _measure(script: str, truth: np.ndarray, *arguments: str) -> tuple[float, float]:
    """Seconds and error in a new process, where nothing is compiled yet."""
    command = [sys.executable, "-c", script, *arguments]
    with TemporaryDirectory() as empty:  # jitcdde's build would read our pyproject.toml
        done = subprocess.run(command, capture_output=True, check=True, cwd=empty)
    seconds, states = json.loads(done.stdout.splitlines()[-1])
    return seconds, float(abs(states - truth).max())


def run() -> list[tuple[str, str, str, bool]]:
    """Rows of what, measured, target and whether it is met."""
    truth = _truth()
    seconds, error = _measure(_OURS, truth)
    rows = [("delay run to t = 500: error", f"{error:.0e}", "at most 1e-7", error <= ERROR)]
    what, target = "delay run, set-up included: time over jitcdde's", "at most 1"
    if importlib.util.find_spec("jitcdde") is None:
        return [*rows, (what, "jitcdde is not installed", target, False)]
    for tolerance in ("1e-7", "1e-8", "1e-9", "1e-10", "1e-11"):  # the loosest that is enough
        try:
            peer_seconds, peer_error = _measure(_PEER, truth, tolerance)
        except subprocess.CalledProcessError:
            return [*rows, (what, "jitcdde failed; it needs a C compiler", target, False)]
        if peer_error <= ERROR:
            break
    measured = f"{seconds / peer_seconds:.2f} (jitcdde's error {peer_error:.0e})"
    return [*rows, (what, measured, target, seconds <= peer_seconds)]


if __name__ == "__main__":
    print(*run(), sep="\n")

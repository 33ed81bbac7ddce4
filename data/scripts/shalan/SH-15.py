from sympy import *
import numpy as np
from scipy.integrate import solve_ivp

x, y, a, b, alpha, gamma, beta = symbols("x y a b alpha gamma beta", positive=True)
e, h, q0, E = symbols("e h q0 E", positive=True)
R = x**2 + gamma*x + gamma*beta
rates = Matrix([(a - b*x)*x - alpha*gamma*x*y/R, e*alpha*gamma*x*y/R - h*y - q0*E*y])
values = {b: 0.2, alpha: 1, gamma: 0.75, beta: 2, e: 0.35, h: 0.01, q0: 0.1, E: 0.02}
# The prey fall below 1e-14, so the solver follows log x and log y.
growth = lambdify([[x, y]], [f.subs(values).subs(a, 0.5) for f in (rates[0]/x, rates[1]/y)])
def rate(t, logs):
    return growth(np.exp(logs))
def predator_peak(t, logs):
    return rate(t, logs)[1]
predator_peak.direction = -1
peaks = []
for start in (0.85, 0.75), (0.75, 0.65), (0.65, 0.55):
    run = solve_ivp(rate, (0, 1500), np.log(start), "LSODA", events=predator_peak, rtol=1e-9,
        atol=1e-9)
    peaks += list(np.exp(run.y_events[0][-2:, 1]))
    assert np.ptp(np.exp(run.y[0, run.t > 1000])) > 1  # the prey still swing widely
assert len(peaks) == 6 and np.ptp(peaks) < 1e-4  # the runs repeat one and the same cycle

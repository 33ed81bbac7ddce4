from sympy import *
import numpy as np
from scipy.integrate import solve_ivp

x, y, r, K, beta, alpha, a, b, c = symbols("x y r K beta alpha a b c", positive=True)
delta0, delta1 = symbols("delta0 delta1", positive=True)
rates = Matrix([r*x*(1 - x/K)*(x - beta) - alpha*x*y/(1 + a*x + b*y),
    c*alpha*x*y/(1 + a*x + b*y) - delta0*y - delta1*y**2])
values = {r: 0.5, K: 10, beta: 0.4, alpha: 0.7, a: 0.04, b: 0.07, c: 0.7, delta0: 1, delta1: 0.3}
def end_of_run(start, changes):
    field = lambdify([[x, y]], list(rates.subs(values | changes)))
    end = solve_ivp(lambda t, z: field(z), (0, 300), start, "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
    assert np.abs(field(end)).max() < 1e-6  # the run has settled
    return end
assert np.abs(end_of_run([1, 2], {})).max() < 1e-6  # extinction
assert np.round(end_of_run([2, 2], {}), 2).tolist() == [4.43, 2.13]  # coexistence

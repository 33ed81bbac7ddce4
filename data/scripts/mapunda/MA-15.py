from sympy import *
import numpy as np
from scipy.integrate import solve_ivp

x, y, r, K1, A, alpha1, beta1 = symbols("x y r K1 A alpha1 beta1", positive=True)
mu1, alpha2, d1, d2 = symbols("mu1 alpha2 d1 d2", positive=True)
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - alpha2*x - d1*x,
    -mu1*y + beta1*x*y/(x + A) - d2*y])
values = {r: 1, K1: 200, A: 1, alpha1: 0.367, beta1: 0.25, mu1: 0.01}
values |= {alpha2: 0.5, d1: 0.15, d2: 0.139}
times = np.linspace(0, 4.8, 1001)[1:]  # the horizon and the factors below are our choice
def run(swept, factor):
    field = lambdify([[x, y]], list(rates.subs(values | {p: factor*values[p] for p in swept})))
    return solve_ivp(lambda t, z: field(z), (0, 4.8), [48, 24], t_eval=times, rtol=1e-11,
        atol=1e-12).y
for swept in [alpha2], [alpha2, d1], [d1, d2]:  # Figures 2, 3 and 4
    runs = [run(swept, factor) for factor in (0.6, 0.8, 1, 1.2)]
    assert (np.diff(runs, axis=0) < 0).all()  # both species are lower at every time

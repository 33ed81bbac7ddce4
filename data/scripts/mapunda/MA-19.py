from sympy import *
import numpy as np
from scipy.integrate import solve_ivp

x, y, r, K1, A, alpha1, beta1, mu1 = symbols("x y r K1 A alpha1 beta1 mu1", positive=True)
alpha2, d1, d2, C1, C2, D1, D2 = symbols("alpha2 d1 d2 C1 C2 D1 D2", positive=True)
u1, u2, R1, R2 = symbols("u1 u2 R1 R2", real=True)  # the controls and the adjoints
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - (1 - u1)*alpha2*x - (1 - u2)*d1*x,
    -mu1*y + beta1*x*y/(x + A) - (1 - u2)*d2*y])
integrand = -(C1*u1**2 + C2*u2**2)/2  # maximise its integral, plus D1*x + D2*y at the end
H = integrand + R1*rates[0] + R2*rates[1]  # the Hamiltonian of Pontryagin's principle
values = {r: 1, K1: 200, A: 1, alpha1: 0.367, beta1: 0.25, mu1: 0.01, alpha2: 0.5, d1: 0.15}
values |= {d2: 0.139, C1: 110, C2: 46}
def at_full_effort(*used):  # the populations at t = 4.8, which is our choice of horizon
    at, z = values | {u1: 0, u2: 0} | dict.fromkeys(used, 1), [x, y, R1, R2]
    field = lambdify([z], [f.subs(at) for f in (*rates, -H.diff(x), -H.diff(y))])
    end = solve_ivp(lambda t, z: field(z), (0, 4.8), [48, 24, 0, 0], rtol=1e-10).y[:2, -1]
    back = solve_ivp(lambda t, z: field(z), (4.8, 0), [*end, 45, 36], rtol=1e-10, max_step=0.05).y
    for u in used:  # H rises with u at all times, so full effort meets Pontryagin's conditions
        assert lambdify([z], H.diff(u).subs(at))(back).min() > 0
    return end
def outcome(*used):  # the objective, the prey and the predators
    prey, predators = at_full_effort(*used)
    cost = 4.8*(110*(u1 in used) + 46*(u2 in used))/2
    return np.array([45*prey + 36*predators - cost, prey, predators])
assert (outcome(u1, u2) > 1.001*np.max([outcome(), outcome(u1), outcome(u2)], axis=0)).all()

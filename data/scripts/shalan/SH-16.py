from sympy import *
import numpy as np
from scipy.integrate import solve_ivp

x, y, a, b, alpha, gamma, beta = symbols("x y a b alpha gamma beta", positive=True)
e, h, q0, E = symbols("e h q0 E", positive=True)
R = x**2 + gamma*x + gamma*beta
rates = Matrix([(a - b*x)*x - alpha*gamma*x*y/R, e*alpha*gamma*x*y/R - h*y - q0*E*y])
values = dict(zip([b, alpha, gamma, beta, e, h, q0, E],
    map(Rational, "0.2 1 0.75 2 0.35 0.01 0.1 0.02".split()), strict=True))
rates = rates.subs(values)
x1 = min(solve(rates[1]/y, x))  # the prey at coexistence, which does not depend on a
J = rates.jacobian([x, y]).subs(y, solve(rates[0]/x, y)[0]).subs(x, x1).evalf(30)
slope, offset = Poly(J.trace(), a).all_coeffs()  # the trace is linear in a
assert slope > 0 and 0.36 < -offset/slope < 0.37  # and negative below a = 0.36
assert expand(J[0, 1]*J[1, 0]).subs(a, 0.25) < 0  # so the determinant is positive
def late_swing(value):
    # The range of the prey late in a run. The solver follows log x and log y.
    growth = lambdify([[x, y]], [f.subs(a, value) for f in (rates[0]/x, rates[1]/y)])
    run = solve_ivp(lambda t, logs: growth(np.exp(logs)), (0, 4000), np.log([0.85, 0.75]), "LSODA",
        rtol=1e-8, atol=1e-8)
    return np.ptp(np.exp(run.y[0, run.t > 3500]))
assert late_swing(0.5) > 1 and late_swing(0.4) > 1  # cycles
assert late_swing(0.25) < 1e-3  # a stable equilibrium

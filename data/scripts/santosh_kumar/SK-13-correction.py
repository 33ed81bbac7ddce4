from sympy import *
import numpy as np
from scipy.integrate import solve_ivp

N1, N2, a1, a2, k = symbols("N1 N2 a1 a2 k", positive=True)
alpha12, alpha21, L1, L2 = symbols("alpha12 alpha21 L1 L2", positive=True)
rates = Matrix([a1*N1*(1 - N1/L1) - alpha12*N1*N2/(1 + k*N1),
    a2*N2*(1 - N2/L2) + alpha21*N1*N2/(1 + k*N1)])
values = {a1: 0.3, k: 10, alpha21: 0.6666, a2: 0.04, alpha12: 0.96851, L1: 8, L2: 2}
field = lambdify([[N1, N2]], list(rates.subs(values)))
end = solve_ivp(lambda t, N: field(N), (0, 400), [7, 1], "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
assert np.abs(field(end)).max() < 1e-6  # the run has settled
assert np.round(end, 2).tolist() == [5.62, 5.27]

from sympy import *

N1, N2, a1, a2, k = symbols("N1 N2 a1 a2 k", positive=True)
alpha12, alpha21, L1, L2 = symbols("alpha12 alpha21 L1 L2", positive=True)
rates = Matrix([a1*N1*(1 - N1/L1) - alpha12*N1*N2/(1 + k*N1),
    a2*N2*(1 - N2/L2) + alpha21*N1*N2/(1 + k*N1)])
prey_growth, predator_growth = cancel(rates[0]/N1), cancel(rates[1]/N2)
assert rates[0].subs(N1, 0) == 0 == rates[1].subs(N2, 0)  # so (0, 0) is at rest
assert solve(prey_growth.subs(N2, 0), N1) == [L1]
assert solve(predator_growth.subs(N1, 0), N2) == [L2]
(level,) = solve(prey_growth, N2)
assert cancel(level - a1*(1 + k*N1)*(L1 - N1)/(alpha12*L1)) == 0  # (2.4.5)
cubic = (a1*a2*k**2*N1**3 + (2*k*a1*a2 - k**2*a1*a2*L1)*N1**2  # (2.4.4)
    + (a1*a2 + k*a2*L1*L2*alpha12 + alpha12*alpha21*L1*L2 - 2*k*a1*a2*L1)*N1
    + a2*L1*L2*alpha12 - a1*a2*L1)
assert factor(predator_growth.subs(N2, level)/cubic).is_positive  # so they have the same roots

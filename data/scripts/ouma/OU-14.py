from sympy import *

x, y, r, k, m, alpha, d, q2, E2 = symbols("x y r k m alpha d q2 E2", positive=True)
# System (4.2.5) with y(t - tau) = y, as at an equilibrium or at zero delay.
rates = Matrix([r*x*(1 - x/k) - m*x*y/(1 + x), alpha*m*x*y/(1 + x) - d*y - q2*E2*y])
r2 = d + q2*E2
(x2,) = solve(rates[1]/y, x)
assert cancel(x2 - r2/(alpha*m - r2)) == 0  # which is positive exactly if alpha*m > r2
(y2,) = solve(rates[0]/x, y)
assert cancel(y2 - (1 + x)*(r - r*x/k)/m) == 0  # at x = x2, positive exactly if r > r*x2/k

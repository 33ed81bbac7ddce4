from sympy import *

x, y, r, k, m, alpha, d, q1, E1 = symbols("x y r k m alpha d q1 E1", positive=True)
# System (4.2.7) with x(t - tau) = x, as at an equilibrium or at zero delay.
rates = Matrix([r*x*(1 - x/k) - m*x*y/(1 + x) - q1*E1*x, alpha*m*x*y/(1 + x) - d*y])
r1 = r - q1*E1
(x1,) = solve(cancel(rates[0]/x).subs(y, 0), x)  # the prey alone
assert cancel(x1 - k*r1/r) == 0
(x2,) = solve(rates[1]/y, x)
assert cancel(x2 - d/(alpha*m - d)) == 0  # which is positive exactly if alpha*m > d
(y2,) = solve(rates[0]/x, y)
assert cancel(y2 - (1 + x)*(r1 - r*x/k)/m) == 0  # at x = x2, positive exactly if r1 > r*x2/k

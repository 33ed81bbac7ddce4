from sympy import *

x, y, r, k, m, alpha, d = symbols("x y r k m alpha d", positive=True)
q1, E1, q2, E2 = symbols("q1 E1 q2 E2", nonnegative=True)
# Both systems at zero delay: (4.2.7) has E2 = 0, and (4.2.5) has E1 = 0.
rates = Matrix([r*x*(1 - x/k) - m*x*y/(1 + x) - q1*E1*x, alpha*m*x*y/(1 + x) - d*y - q2*E2*y])
r1, r2, uptake = r - q1*E1, d + q2*E2, ((1 + x)*m*y - m*x*y)/(1 + x)**2
printed = Matrix([[r1 - 2*r*x/k - uptake, -m*x/(1 + x)], [alpha*uptake, alpha*m*x/(1 + x) - r2]])
assert (rates.jacobian([x, y]) - printed).applyfunc(cancel).is_zero_matrix

from sympy import *

x, y, r, k, m, alpha, d = symbols("x y r k m alpha d", positive=True)
q1, E1, q2, E2 = symbols("q1 E1 q2 E2", nonnegative=True)
# Both systems at zero delay: (4.2.7) has E2 = 0, and (4.2.5) has E1 = 0.
rates = Matrix([r*x*(1 - x/k) - m*x*y/(1 + x) - q1*E1*x, alpha*m*x*y/(1 + x) - d*y - q2*E2*y])
r1, r2 = r - q1*E1, d + q2*E2
assert rates.subs({x: 0, y: 0}).is_zero_matrix
assert rates.jacobian([x, y]).subs({x: 0, y: 0}) == diag(r1, -r2)  # these are the eigenvalues
assert r2.is_positive  # so the sign of r1 decides between a stable point and a saddle

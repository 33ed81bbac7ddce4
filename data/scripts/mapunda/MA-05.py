from sympy import *

x, y, r, K1, A, alpha1, beta1 = symbols("x y r K1 A alpha1 beta1", positive=True)
mu1, alpha2, d1, d2 = symbols("mu1 alpha2 d1 d2", positive=True)
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - alpha2*x - d1*x,
    -mu1*y + beta1*x*y/(x + A) - d2*y])
s, m, J = r - alpha2 - d1, mu1 + d2, rates.jacobian([x, y])
p, q = x/(x + A), y/(x + A) - x*y/(x + A)**2
printed = Matrix([[r*(1 - x/K1) - r*x/K1 - alpha1*q - alpha2 - d1, -alpha1*p],
    [beta1*q, -mu1 + beta1*p - d2]])
assert (J - printed).applyfunc(cancel).is_zero_matrix  # (2.15)
J1, J2 = J.subs({x: K1*s/r, y: 0}), J.subs({x: 0, y: 0})
printed = Matrix([[-s, -K1*alpha1*s/(A*r + K1*s)], [0, beta1 - A*r*beta1/(A*r + K1*s) - m]])
assert (J1 - printed).applyfunc(cancel).is_zero_matrix
assert J2 == diag(s, -m)  # so A2 is a saddle if s > 0, and stable if s < 0
# J1 is triangular. A1 exists if s > 0, and beta1 < m. Each is written with a positive slack.
u, v = symbols("u v", positive=True)
for eigenvalue in J1.diagonal():
    assert factor(eigenvalue.subs({r: alpha2 + d1 + u, beta1: m/(1 + v)})).is_negative

from sympy import *

x, y, r, K1, A, alpha1, beta1 = symbols("x y r K1 A alpha1 beta1", positive=True)
mu1, alpha2, d1, d2 = symbols("mu1 alpha2 d1 d2", positive=True)
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - alpha2*x - d1*x,
    -mu1*y + beta1*x*y/(x + A) - d2*y])
z, u, v = symbols("z u v", positive=True)
x3 = solve(rates[1]/y, x)[0]
J = rates.jacobian([x, y]).subs({x: x3, y: solve(rates[0]/x, y)[0].subs(x, x3)}).applyfunc(cancel)
P, Q = J[0, 0], -J[0, 1]*J[1, 0]  # the paper's trace and determinant, as a22 = 0
assert cancel((z*eye(2) - J).det("berkowitz") - (z**2 - P*z + Q)) == 0
# If P = -u < 0 < Q = v, real roots are negative, and complex roots have the real part P/2.
polynomial = z**2 + u*z + v
assert polynomial.is_positive and polynomial.subs(z, 0).is_positive
assert expand(sum(roots(polynomial, z))) == -u
# If P = 0 < Q, the roots are imaginary: a centre.
assert all(root.is_imaginary for root in roots(z**2 + v, z))

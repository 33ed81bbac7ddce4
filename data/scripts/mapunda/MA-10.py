from sympy import *

x, y, r, K1, A, alpha1, beta1, mu1 = symbols("x y r K1 A alpha1 beta1 mu1", positive=True)
alpha2, d1, d2, C1, C2, D1, D2 = symbols("alpha2 d1 d2 C1 C2 D1 D2", positive=True)
u1, u2, R1, R2 = symbols("u1 u2 R1 R2", real=True)  # the controls and the adjoints
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - (1 - u1)*alpha2*x - (1 - u2)*d1*x,
    -mu1*y + beta1*x*y/(x + A) - (1 - u2)*d2*y])
integrand = -(C1*u1**2 + C2*u2**2)/2  # maximise its integral, plus D1*x + D2*y at the end
assert all(hessian(rate, [u1, u2]).is_zero_matrix for rate in rates)  # linear in the controls
assert hessian(integrand, [u1, u2]) == diag(-C1, -C2)  # concave
# The controls lie in the square [0, 1]^2, which is compact and convex. The Fleming-Rishel theorem
# also needs bounded states: for all such controls, this total grows at most exponentially.
sigma, (v1, v2) = x + alpha1*y/beta1, symbols("v1 v2", nonnegative=True)
change = Matrix([sigma]).jacobian([x, y]).dot(rates).subs({u1: 1 - v1, u2: 1 - v2})
assert factor(r*sigma - change).is_positive

from sympy import *

x, y, a, b, alpha, gamma, beta = symbols("x y a b alpha gamma beta", positive=True)
e, h, q0, E = symbols("e h q0 E", positive=True)
R = x**2 + gamma*x + gamma*beta
rates = Matrix([(a - b*x)*x - alpha*gamma*x*y/R, e*alpha*gamma*x*y/R - h*y - q0*E*y])
A2, A1, A0 = Poly(cancel(rates[1]*R/y), x).all_coeffs()  # the quadratic (3)
assert factor(A0/A2).is_positive  # the product of the roots: so none or both are positive
assert A2.is_negative
assert cancel(A1/gamma - (e*alpha - h - q0*E)) == 0
# The sum of the roots is -A1/A2. So it is positive only if e*alpha > h + q0*E.

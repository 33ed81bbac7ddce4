from sympy import *

x, y, r, K1, A, alpha1, beta1 = symbols("x y r K1 A alpha1 beta1", positive=True)
mu1, alpha2, d1, d2 = symbols("mu1 alpha2 d1 d2", positive=True)
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - alpha2*x - d1*x,
    -mu1*y + beta1*x*y/(x + A) - d2*y])
# Table 2, with beta1 lowered so that the paper's condition holds.
values = dict(zip([r, K1, A, alpha1, beta1, mu1, alpha2, d1, d2],
    map(Rational, "1 200 1 0.367 0.1 0.01 0.5 0.15 0.139".split()), strict=True))
assert (beta1 < d2 + mu1).subs(values)
rates, A1 = rates.subs(values), {x: 70, y: 0}
assert rates.subs(A1).is_zero_matrix
# V = (X^2 + Y^2)/2 rises at the deviation (X, Y) = (-3, 4), in the linearised system
deviation = Matrix([-3, 4])
assert deviation.dot(rates.jacobian([x, y]).subs(A1)*deviation) > 0
# and in the model itself. So V is no Lyapunov function.
V = ((x - 70)**2 + y**2)/2
assert Matrix([V]).jacobian([x, y]).dot(rates).subs({x: 67, y: 4}) > 0

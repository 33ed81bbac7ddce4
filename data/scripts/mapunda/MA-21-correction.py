from sympy import *

x, y, r, K1, A, alpha1, beta1 = symbols("x y r K1 A alpha1 beta1", positive=True)
mu1, alpha2, d1, d2 = symbols("mu1 alpha2 d1 d2", positive=True)
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - alpha2*x - d1*x,
    -mu1*y + beta1*x*y/(x + A) - d2*y])
n1, C, t = symbols("n1 C t", positive=True)
m1 = K1*(r - alpha2 - d1 + n1)**2/(4*r)
def top(parabola):
    return parabola.subs(x, solve(parabola.diff(x), x)[0])
def solves_2_6(sigma):
    return expand(sigma.diff(t) + n1*sigma - m1) == 0
mended = (r - (alpha2 + d1) + n1)*x - r*x**2/K1
assert cancel(mended - (rates[0].subs(y, 0) + n1*x)) == 0  # the prey's part of sigma' + n1*sigma
assert cancel(top(mended) - m1) == 0
assert solves_2_6(m1/n1 + C*exp(-n1*t))  # (2.8)

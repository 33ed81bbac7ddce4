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
printed = (r - (alpha2 + d1 + n1))*x - r*x**2/K1
assert cancel(printed - (rates[0].subs(y, 0) - n1*x)) == 0  # where (2.5) adds n1*x
witness = {r: 1, K1: 200, alpha2: Rational(1, 2), d1: Rational(3, 20), n1: Rational(1, 10)}
assert top(printed).subs(witness) != m1.subs(witness)
assert not solves_2_6((m1/n1 + C*exp(-n1*t))*exp(-n1*t))  # (2.7)
assert not solves_2_6(m1/n1 + C*exp(-m1*t))  # (2.9)

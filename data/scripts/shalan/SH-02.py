from sympy import *

x, y, a, b, alpha, gamma, beta = symbols("x y a b alpha gamma beta", positive=True)
e, h, q0, E = symbols("e h q0 E", positive=True)
R = x**2 + gamma*x + gamma*beta
rates = Matrix([(a - b*x)*x - alpha*gamma*x*y/R, e*alpha*gamma*x*y/R - h*y - q0*E*y])
assert rates[0].subs(x, 0) == 0 == rates[1].subs(y, 0)  # no solution crosses an axis
s = symbols("s", nonnegative=True)
# The prey never rise beyond a/b, so x <= M = max(a/b, x0) for all time.
assert factor(rates[0].subs(x, a/b + s)).is_nonpositive
W, M = x + y/e, x + s
dW_dt = Matrix([W]).jacobian([x, y]).dot(rates)
assert factor((a + h)*M - h*W - dW_dt).is_nonnegative
# So dW/dt <= (a + h)*M - h*W, and by the comparison theorem limsup W <= (a + h)*M/h.

from sympy import *

x, y, a, b, alpha, gamma, beta = symbols("x y a b alpha gamma beta", positive=True)
e, h, q0, E = symbols("e h q0 E", positive=True)
R = x**2 + gamma*x + gamma*beta
rates = Matrix([(a - b*x)*x - alpha*gamma*x*y/R, e*alpha*gamma*x*y/R - h*y - q0*E*y])
assert solve(rates[1].subs(x, 0)/y, y) == []  # without prey, only the origin is at rest
assert solve(rates[0].subs(y, 0)/x, x) == [a/b]  # without predators, (a/b, 0) is too
quadratic = Poly(cancel(rates[1]*R/y), x)
assert quadratic.degree() == 2 and quadratic.LC().is_negative and not quadratic.has(y)
# So coexistence has at most two values of x. Each has one y, which is positive if x < a/b.
(level,) = solve(rates[0]/x, y)
assert factor(level/(a/b - x)).is_positive

from sympy import *

x, y, a, b, alpha, gamma, beta = symbols("x y a b alpha gamma beta", positive=True)
e, h, q0, E = symbols("e h q0 E", positive=True)
R = x**2 + gamma*x + gamma*beta
rates = Matrix([(a - b*x)*x - alpha*gamma*x*y/R, e*alpha*gamma*x*y/R - h*y - q0*E*y])
p1, p2, s = symbols("p1 p2 s", positive=True)
d, sigma = h + q0*E, x**p1*y**p2
Psi = cancel(Matrix([expand_log(log(sigma))]).jacobian([x, y]).dot(rates))  # sigma'/sigma
# Hutson's theorem needs bounded solutions. The total W falls wherever it is large:
W = x + y/e
dW_dt = Matrix([W]).jacobian([x, y]).dot(rates)
assert cancel(dW_dt + d*W - (a + d)**2/(4*b) + b*(x - (a + d)/(2*b))**2) == 0
# It also needs Psi > 0 wherever a solution on an axis ends, which is at (0, 0) or (a/b, 0).
assert rates[0].subs(x, 0) == 0 == rates[1].subs(y, 0)
assert rates[1].subs(x, 0).is_negative
assert factor(rates[0].subs(y, 0)/(a/b - x)).is_positive
assert expand(Psi.subs({x: 0, y: 0}).subs(p1, d*p2/a + s).cancel()).is_positive  # p1/p2 > d/a
invasion = e*alpha*gamma*a*b/(a**2 + gamma*b*(a + beta*b)) - d  # (4b) says that it is positive
assert cancel(Psi.subs({x: a/b, y: 0}) - p2*invasion) == 0

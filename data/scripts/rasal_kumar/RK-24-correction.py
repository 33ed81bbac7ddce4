from sympy import *

x, y, r, K, theta, alpha, a, b, c = symbols("x y r K theta alpha a b c", positive=True)
delta0, delta1 = symbols("delta0 delta1", positive=True)
rates = Matrix([r*x*(1 - x/K)*x/(theta + x) - alpha*x*y/(1 + a*x + b*y),
    c*alpha*x*y/(1 + a*x + b*y) - delta0*y - delta1*y**2])
assert rates.jacobian([x, y]).subs({x: 0, y: 0}) == diag(0, -delta0)
assert rates[0].subs(x, 0) == 0 == rates[1].subs(y, 0)  # both axes are invariant
assert factor(rates[0].subs(y, 0)/(K - x)).is_positive  # below K, prey alone move away from 0
assert rates[1].subs(x, 0).is_negative  # predators alone tend to 0

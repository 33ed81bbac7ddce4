from sympy import *

x, y, r, K, beta, alpha, a, b, c = symbols("x y r K beta alpha a b c", positive=True)
delta0, delta1 = symbols("delta0 delta1", positive=True)
rates = Matrix([r*x*(1 - x/K)*(x - beta) - alpha*x*y/(1 + a*x + b*y),
    c*alpha*x*y/(1 + a*x + b*y) - delta0*y - delta1*y**2])
def slope(growth):  # of the nullcline on which a growth rate per head is zero
    cleared = cancel(growth*(1 + a*x + b*y))
    return -cleared.diff(x)/cleared.diff(y)
at_beta = slope(rates[0]/x).subs({x: beta, y: 0})
printed = r*(1 + alpha*beta)*(1 - beta/K)/alpha
witness = dict(zip([r, K, beta, alpha, a],
    map(Rational, "0.5 10 0.4 0.7 0.04".split()), strict=True))
assert at_beta.subs(witness) == Rational(3048, 4375)  # 0.697, at the report's values (8)
assert printed.subs(witness) == Rational(768, 875)  # 0.878

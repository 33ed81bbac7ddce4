from sympy import *

x, y, r, K, beta, alpha, a, b, c = symbols("x y r K beta alpha a b c", positive=True)
delta0, delta1 = symbols("delta0 delta1", positive=True)
rates = Matrix([r*x*(1 - x/K)*(x - beta) - alpha*x*y/(1 + a*x + b*y),
    c*alpha*x*y/(1 + a*x + b*y) - delta0*y - delta1*y**2])
values = dict(zip([r, K, beta, alpha, a, b, c, delta0, delta1],
    map(Rational, "0.5 10 0.4 0.7 0.04 0.07 0.7 1 0.3".split())))
brackets = {a: "0.00475 0.00476", b: "0.0361 0.0362", delta0: "0.819 0.82", delta1: "0.241 0.242"}
def stabilities(changes):  # of the coexistence points, by the signs of trace and determinant
    f = rates.subs(values | changes)
    (nullcline,) = solve(f[0]/x, y, check=False)
    prey = Poly(numer(cancel((f[1]/y).subs(y, nullcline)))).nroots(n=30)
    points = [{x: X, y: nullcline.subs(x, X)} for X in prey if X.is_positive]
    jacobians = [f.jacobian([x, y]).subs(point) for point in points if point[y] > 0]
    return {bool(J.trace() < 0 < J.det()) for J in jacobians}
for p, bracket in brackets.items():
    low, high = map(Rational, bracket.split())
    assert stabilities({p: low}) == stabilities({p: low/2}) == {False}
    assert stabilities({p: high}) == stabilities({p: 2*high}) == {True}
# NOT CHECKED HERE: that the same is true at every other value below `low` and above `high`.

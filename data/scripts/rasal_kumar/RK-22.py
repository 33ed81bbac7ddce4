from sympy import *

x, y, r, K, beta, alpha, a, b, c = symbols("x y r K beta alpha a b c", positive=True)
delta0, delta1 = symbols("delta0 delta1", positive=True)
rates = Matrix([r*x*(1 - x/K)*(x - beta) - alpha*x*y/(1 + a*x + b*y),
    c*alpha*x*y/(1 + a*x + b*y) - delta0*y - delta1*y**2])
printed = {r: 0.5, K: 10, beta: 0.4, alpha: 0.7, a: 0.04, b: 0.07, c: 0.7, delta0: 1, delta1: 0.3}
values = {name: Rational(str(value)) for name, value in printed.items()}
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

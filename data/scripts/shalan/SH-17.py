from sympy import *

x, y, a, b, alpha, gamma, beta = symbols("x y a b alpha gamma beta", positive=True)
e, h, q0, E = symbols("e h q0 E", positive=True)
R = x**2 + gamma*x + gamma*beta
rates = Matrix([(a - b*x)*x - alpha*gamma*x*y/R, e*alpha*gamma*x*y/R - h*y - q0*E*y])
values = dict(zip([b, alpha, gamma, beta, e, h, q0, E],
    map(Rational, "0.2 1 0.75 2 0.35 0.01 0.1 0.02".split()), strict=True))
rates, R = rates.subs(values).subs(a, Rational(1, 2)), R.subs(values)
K, edge, thin = Rational(5, 2), Rational(9, 5), Rational(1, 1000)
def along(F):  # the rate of change of F along solutions
    return Matrix([F]).jacobian([x, y]).dot(rates)

# Solutions are bounded and enter the strip x < K. Each equilibrium on the axes is invaded, so they
# persist (Butler, Freedman and Waltman).
W = 35*x + 100*y
supply = Poly(cancel(along(W) + W*Rational("0.012")), x, domain=QQ)  # dW/dt + 0.012*W, without y
assert supply.degree() == 2 and supply.LC() < 0
assert rates[0].subs(x, 0) == 0 == rates[1].subs(y, 0) and factor(rates[0].subs(x, K + x)) < 0
assert rates[1].subs(x, 0) < 0 and factor(rates[0].subs(y, 0)/(K - x)) > 0
assert rates[1].subs({x: K, y: 1}) > 0
# The one interior equilibrium repels. So there is a cycle, by the Poincare-Bendixson theorem.
nullcline, f = cancel(solve(rates[0]/x, y)[0]), cancel(rates[1]*R/y)
x1, x2 = sorted(solve(f, x))
y1 = nullcline.subs(x, x1)
J = rates.jacobian([x, y]).subs({x: x1, y: y1}).evalf(30)
assert thin < x1 < 1 and x2 > K and J.trace() > 0 and J.det() > 0

# Step 1: no closed orbit enters the box 0.001 < x < 1, 0.5 < y < 1.8. In the strip, H grows with
# the distance from x1 and from y1. It rises along solutions while x <= 1.8.
level = Symbol("level")
H = integrate(expand(f/(x*Rational(3, 4))), x) + y - level*log(y)
assert cancel(along(H) - f*(nullcline - level)/R) == 0
quotient = Poly(quo(expand(nullcline - y1), x - x1, x), x)  # concave, so its ends decide its sign
assert quotient.degree() == 2 and quotient.LC() < 0 < min(quotient(0).n(30), quotient(edge).n(30))
H = H.subs(level, y1)
for corner in [{x: u, y: v} for u in (thin, 1) for v in (Rational(1, 2), edge)]:
    assert (H.subs({x: edge, y: y1}) - H.subs(corner)).evalf(30) > 0

# Step 2: outside the box, the divergence plus the rate of change of U is negative. That rate has
# the mean 0 on a closed orbit. So every closed orbit attracts, and there is only one.
U = log(R/(x*y)) + (205*log(x) + 8700*log(y) - 4100*x - 8500*y + 900*x*y + 400*x**2)/1000
total = Poly(cancel((rates.jacobian([x, y]).trace() + along(U))*R), y)
def is_negative(x0, x1, y0, y1, depth=0):
    # Map the box onto the positive quadrant. If the coefficients have mixed signs, halve the box.
    F = total.shift(y0) if y1 == oo else total.transform(Poly(y0 + y1*y, y), Poly(1 + y, y))
    mapped = [Poly(c, x).transform(Poly(x0 + x1*x, x), Poly(1 + x, x)) for c in F.coeffs()]
    if all(c < 0 for each in mapped for c in each.coeffs()):
        return True
    xm, ym = (x0 + x1)/2, 2*y0 + 1 if y1 == oo else (y0 + y1)/2
    halves = [(x0, xm, y0, y1), (xm, x1, y0, y1)], [(x0, x1, y0, ym), (x0, x1, ym, y1)]
    return depth < 20 and all(is_negative(*half, depth + 1) for half in halves[depth % 2])
assert is_negative(S(0), thin, S(0), oo) and is_negative(S(1), K, S(0), oo)
assert is_negative(thin, S(1), S(0), Rational(1, 2)) and is_negative(thin, S(1), edge, oo)

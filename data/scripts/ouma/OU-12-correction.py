from sympy import *

x, y, r, k, m, alpha, d = symbols("x y r k m alpha d", positive=True)
q1, E1, q2, E2 = symbols("q1 E1 q2 E2", nonnegative=True)
# Both systems at zero delay: (4.2.7) has E2 = 0, and (4.2.5) has E1 = 0.
rates = Matrix([r*x*(1 - x/k) - m*x*y/(1 + x) - q1*E1*x, alpha*m*x*y/(1 + x) - d*y - q2*E2*y])
r1, r2, K, x2 = symbols("r1 r2 K x2", positive=True)
slack = symbols("slack", nonnegative=True)
# Write r1 = r - q1*E1 and r2 = d + q2*E2, with the prey alone at S1 = (K, 0).
rates = rates.subs({q1*E1: r - r1, d: r2 - q2*E2}).subs(k, r*K/r1).applyfunc(factor)
def along(F):  # the rate of change of F along solutions
    return Matrix([F]).jacobian([x, y]).dot(rates)
assert rates[0].subs(x, 0) == 0 == rates[1].subs(y, 0) and rates.subs({x: K, y: 0}).is_zero_matrix
# S1, if predators cannot invade: V never rises, and is constant only on the line x = K. There the
# prey fall unless y = 0, so LaSalle's principle leaves only S1.
V = x - K - K*log(x/K) + m*K*y/r2
dV_dt = along(V).subs(r2, alpha*m*K/(1 + K) + slack)
assert factor(dV_dt + r1/K*(x - K)**2).is_nonpositive and factor(rates[0].subs(x, K)).is_negative
# S2 = (x2, y2) is the only interior equilibrium. It exists if K > x2.
rates = rates.subs(alpha, r2*(1 + x2)/(m*x2)).applyfunc(factor)
(y2,) = solve((rates[0]/x).subs(x, x2), y)
assert solve(rates[1]/y, x) == [x2] and factor(y2/(K - x2)).is_positive
trace = rates.jacobian([x, y]).trace()
T = trace.subs({x: x2, y: y2})
assert factor(T/(K - 1 - 2*x2)).is_positive  # so S2 is unstable unless K <= 1 + 2*x2
# Solutions are bounded, and both equilibria on the axes are invaded, so they persist.
W = x + y*m*x2/(r2*(1 + x2))
assert cancel(along(W) + r2*W - x*(r1 + r2 - r1*x/K)) == 0
assert cancel(rates[0]/x).subs({x: 0, y: 0}) > 0 and factor((rates[1]/y).subs(x, K)/(K - x2)) > 0
# If T <= 0, the Dulac function B makes div(B f)/B negative but on one line, so no orbit closes.
log_B = (2*r1*x2**2/(K*r2) - 1)*log(y) + log(1 + x) - log(x)
assert cancel((trace + along(log_B))*(1 + x) - (T*x*(1 + x2)/x2 - 2*r1/K*(x - x2)**2)) == 0
# By the Poincare-Bendixson theorem, every positive solution tends to S2.

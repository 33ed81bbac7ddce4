from sympy import *

x, y, r, K1, A, alpha1, beta1 = symbols("x y r K1 A alpha1 beta1", positive=True)
mu1, alpha2, d1, d2 = symbols("mu1 alpha2 d1 d2", positive=True)
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - alpha2*x - d1*x,
    -mu1*y + beta1*x*y/(x + A) - d2*y])
k, s, slack = symbols("k s slack", positive=True)
m = mu1 + d2
def along(V):  # the rate of change of V along solutions
    return Matrix([V]).jacobian([x, y]).dot(rates)
assert rates[0].subs(x, 0) == 0 == rates[1].subs(y, 0)  # no solution crosses an axis
# The origin, if r < alpha2 + d1. This total is positive elsewhere, grows without limit, and falls.
sigma = x + alpha1*y/beta1
assert factor(along(sigma).subs(r, (alpha2 + d1)/(1 + slack))).is_negative
# A1 = (k, 0), where the net growth rate s is positive, if beta1 < m. V is least at A1, and grows
# without limit far away and as x falls to 0.
with_A1 = [(K1, k*r/s), (r, alpha2 + d1 + s)]
assert rates.subs({x: k, y: 0}).subs(with_A1).applyfunc(cancel).is_zero_matrix
V = x - k - k*log(x/k) + alpha1*k*y/(A*m)
dV_dt = along(V).subs(with_A1).subs(beta1, m/(1 + slack))
assert factor(dV_dt + s/k*(x - k)**2).is_negative
# So each function falls at every positive state, and Lyapunov's theorem gives global stability.

# Coexistence (x3, y3), if P <= 0 < Q. It exists if k > x3, and is the only interior equilibrium.
x3 = symbols("x3", positive=True)
rates = rates.subs(with_A1).subs(beta1, m*(x3 + A)/x3).applyfunc(factor)
assert solve(rates[1]/y, x) == [x3]
(y3,) = solve((rates[0]/x).subs(x, x3), y)
assert factor(y3/(k - x3)).is_positive
# Solutions are bounded, and both equilibria on the axes are invaded, so they persist.
sigma = sigma.subs(beta1, m*(x3 + A)/x3)
assert cancel(along(sigma) + m*sigma - x*(s + m - s*x/k)) == 0
assert cancel(rates[0]/x).subs({x: 0, y: 0}).is_positive
assert factor((rates[1]/y).subs(x, k)/(k - x3)).is_positive
# With the Dulac function B, div(B f)/B is negative but on the line x = x3, so no orbit closes.
trace = rates.jacobian([x, y]).trace()
P = trace.subs({x: x3, y: y3})
log_B = (2*s*x3**2/(k*m*A) - 1)*log(y) + log(x + A) - log(x)
assert cancel((trace + along(log_B))*(x + A) - (P*x*(x3 + A)/x3 - 2*s/k*(x - x3)**2)) == 0
# By the Poincare-Bendixson theorem, every positive solution tends to (x3, y3).

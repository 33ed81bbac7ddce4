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

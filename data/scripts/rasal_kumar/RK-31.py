from sympy import *

x, y, r, K, theta, alpha, a, b, c = symbols("x y r K theta alpha a b c", positive=True)
delta0, delta1 = symbols("delta0 delta1", positive=True)
rates = Matrix([r*x*(1 - x/K)*x/(theta + x) - alpha*x*y/(1 + a*x + b*y),
    c*alpha*x*y/(1 + a*x + b*y) - delta0*y - delta1*y**2])
# A1 is minus the sum of the eigenvalues, and A2 is their product. Try every kind of pair.
p, q = symbols("p q", positive=True)
real_pairs = [(u, v) for u in (-p, S(0), p) for v in (-q, S(0), q)]
for u, v in real_pairs + [(u + I*q, u - I*q) for u in (-p, 0, p)]:
    A1, A2 = expand(-u - v), expand(u*v)
    is_stable = re(u).is_negative and re(v).is_negative
    assert (A1 > 0 and A2 > 0) if is_stable else (A2 <= 0 or A1 <= 0)
# At coexistence both growth rates per head are zero, which leaves this Jacobian.
J = diag(x, y)*Matrix([rates[0]/x, rates[1]/y]).jacobian([x, y])
assert factor(J[0, 1]).is_negative and factor(J[1, 0]).is_positive and factor(J[1, 1]).is_negative
J[0, 0] = -p  # if A11 < 0
J = J.applyfunc(factor)
assert J.trace().is_negative and (J[0, 0]*J[1, 1] - J[0, 1]*J[1, 0]).is_positive

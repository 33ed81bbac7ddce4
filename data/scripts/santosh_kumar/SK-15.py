from sympy import *

N1, N2, a1, a2, k = symbols("N1 N2 a1 a2 k", positive=True)
alpha12, alpha21, L1, L2 = symbols("alpha12 alpha21 L1 L2", positive=True)
rates = Matrix([a1*N1*(1 - N1/L1) - alpha12*N1*N2/(1 + k*N1),
    a2*N2*(1 - N2/L2) + alpha21*N1*N2/(1 + k*N1)])
s, u = symbols("s u", nonnegative=True)
prey_growth, predator_growth = cancel(rates[0]/N1), cancel(rates[1]/N2)
assert factor(rates[0].subs(N1, L1 + s)).is_nonpositive  # so N1 <= M1 = max(N1(0), L1)
def ceiling(M1):
    return L2*(1 + alpha21*M1/(a2*(1 + k*M1)))
# While N1 <= M1, the predator grows at most logistically. By Lemma 1 it ends below the ceiling.
assert factor(a2*(ceiling(N1 + s) - N2)/L2 - predator_growth).is_nonnegative
# Once N2 <= ceiling + epsilon, which is N2 + u, the prey grows at least logistically.
assert factor(prey_growth - (a1 - alpha12*(N2 + u) - a1*N1/L1)).is_nonnegative
# That rate is A1 - alpha12*epsilon - a1*N1/L1, for any epsilon > 0. Lemma 2 gives the limit.

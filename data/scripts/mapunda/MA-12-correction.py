from sympy import *

x, y, r, K1, A, alpha1, beta1, mu1 = symbols("x y r K1 A alpha1 beta1 mu1", positive=True)
alpha2, d1, d2, C1, C2, D1, D2 = symbols("alpha2 d1 d2 C1 C2 D1 D2", positive=True)
u1, u2, R1, R2 = symbols("u1 u2 R1 R2", real=True)  # the controls and the adjoints
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - (1 - u1)*alpha2*x - (1 - u2)*d1*x,
    -mu1*y + beta1*x*y/(x + A) - (1 - u2)*d2*y])
integrand = -(C1*u1**2 + C2*u2**2)/2  # maximise its integral, plus D1*x + D2*y at the end
H = integrand + R1*rates[0] + R2*rates[1]  # the Hamiltonian of Pontryagin's principle
assert solve(H.diff(u1), u1) == [R1*alpha2*x/C1]  # between its bounds, the slope of H is zero

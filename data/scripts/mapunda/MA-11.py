from sympy import *

x, y, r, K1, A, alpha1, beta1, mu1 = symbols("x y r K1 A alpha1 beta1 mu1", positive=True)
alpha2, d1, d2, C1, C2, D1, D2 = symbols("alpha2 d1 d2 C1 C2 D1 D2", positive=True)
u1, u2, R1, R2 = symbols("u1 u2 R1 R2", real=True)  # the controls and the adjoints
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - (1 - u1)*alpha2*x - (1 - u2)*d1*x,
    -mu1*y + beta1*x*y/(x + A) - (1 - u2)*d2*y])
integrand = -(C1*u1**2 + C2*u2**2)/2  # maximise its integral, plus D1*x + D2*y at the end
H = integrand + R1*rates[0] + R2*rates[1]  # the Hamiltonian of Pontryagin's principle
p, q = x/(x + A), y/(x + A) - x*y/(x + A)**2
loss, gain = (1 - u1)*alpha2 + (1 - u2)*d1, -mu1 + beta1*p - (1 - u2)*d2
printed = -(C1*u1**2/2 + C2*u2**2/2) + R1*(r*x*(1 - x/K1) - alpha1*p*y - loss*x) + R2*gain*y
assert cancel(H - printed) == 0  # (3.6)
# (3.7): the rate of change of each adjoint is minus the slope of H.
assert cancel(-H.diff(x) - (-R1*(r*(1 - x/K1) - r*x/K1 - alpha1*q - loss) - R2*beta1*q)) == 0
assert cancel(-H.diff(y) - (R1*alpha1*p - R2*gain)) == 0
# (3.8): at the end, the adjoints are the slopes of the final worth.
assert [(D1*x + D2*y).diff(state) for state in (x, y)] == [D1, D2]

from sympy import *

x, y, r, K1, A, alpha1, beta1, mu1 = symbols("x y r K1 A alpha1 beta1 mu1", positive=True)
alpha2, d1, d2, C1, C2, D1, D2 = symbols("alpha2 d1 d2 C1 C2 D1 D2", positive=True)
u1, u2, R1, R2 = symbols("u1 u2 R1 R2", real=True)  # the controls and the adjoints
rates = Matrix([r*x*(1 - x/K1) - alpha1*x*y/(x + A) - (1 - u1)*alpha2*x - (1 - u2)*d1*x,
    -mu1*y + beta1*x*y/(x + A) - (1 - u2)*d2*y])
integrand = -(C1*u1**2 + C2*u2**2)/2  # maximise its integral, plus D1*x + D2*y at the end
H = integrand + R1*rates[0] + R2*rates[1]  # the Hamiltonian of Pontryagin's principle
# An adjoint is the worth of one more animal. So for a small disturbance (X, Y) of the states, the
# worth R1*X + R2*Y must stay constant.
disturbance = Matrix(symbols("X Y", real=True))
def change_of_worth(sign):
    adjoint_rates = sign*Matrix([H.diff(x), H.diff(y)])
    return adjoint_rates.dot(disturbance) + Matrix([R1, R2]).dot(rates.jacobian([x, y])*disturbance)
assert cancel(change_of_worth(-1)) == 0
assert cancel(-H.diff(y) - (R1*alpha1*x/(x + A) + R2*(mu1 - beta1*x/(x + A) + (1 - u2)*d2))) == 0

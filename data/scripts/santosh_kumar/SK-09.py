from sympy import *

N1, N2, a1, a2, k, L1, L2 = symbols("N1 N2 a1 a2 k L1 L2", positive=True)
alpha12, alpha21 = symbols("alpha12 alpha21", positive=True)
rates = Matrix([a1*N1*(1 - N1/L1) - alpha12*N1*N2/(1 + k*N1),
    a2*N2*(1 - N2/L2) + alpha21*N1*N2/(1 + k*N1)])
# Let (N1, N2) be coexistence. Its rates are 0, so subtracting them only simplifies the diagonal.
J = rates.jacobian([N1, N2]) - diag(rates[0]/N1, rates[1]/N2)
# These are the printed coefficients.
D = 1 + k*N1
saturation = alpha12*k*N1*N2/D**2
b = a1*N1/L1 + a2*N2/L2 - saturation
c = (a1*a2/(L1*L2) + alpha12*alpha21/D**3)*N1*N2 - a2*N2/L2*saturation
assert cancel(J.trace() + b) == 0 and cancel(J.det() - c) == 0
# So the eigenvalues have the sum -b and the product c. Both have negative real parts if b and c
# are positive, and one has a positive real part if b or c is negative.

from sympy import *
from scipy.integrate import solve_ivp

x, y, r, K, theta, alpha, a, b, c = symbols("x y r K theta alpha a b c", positive=True)
delta0, delta1 = symbols("delta0 delta1", positive=True)
rates = Matrix([r*x*(1 - x/K)*x/(theta + x) - alpha*x*y/(1 + a*x + b*y),
    c*alpha*x*y/(1 + a*x + b*y) - delta0*y - delta1*y**2])
values = {r: 2, K: 50, theta: 4, alpha: 0.7, a: 0.04, b: 0.07, c: 0.7, delta0: 1, delta1: 0.3}
def turning_points(changes):  # the prey's last three turning points, in the run from (2, 2)
    field = lambdify([[x, y]], list(rates.subs(values | changes)))
    run = solve_ivp(lambda t, z: field(z), (0, 1500), [2, 2], "DOP853", rtol=1e-8, atol=1e-10,
        events=lambda t, z: field(z)[0])
    return run.y_events[0][-3:, 0]
for changes in {theta: 6}, {b: 0.03}, {delta0: 0.7}, {delta1: 0.2}:
    first, between, last = turning_points(changes)
    assert abs(first - between) > 1 and abs(first - last) < 1e-4  # a wide swing that repeats

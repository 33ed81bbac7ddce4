from sympy import *

x, y, d, e, f, a1, b1 = symbols("x y d e f a1 b1", positive=True)
growth = -d - e*y - f*x/(1 + a1*x + b1*y)  # of the predator per head, as system (1) prints it
assert factor(growth.diff(x)).is_negative  # it falls with the prey, at all values

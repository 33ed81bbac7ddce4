from sympy import *

x, y, d, e, f, a1, b1 = symbols("x y d e f a1 b1", positive=True)
growth = -d - e*y + f*x/(1 + a1*x + b1*y)  # of the predator per head
assert factor(growth.diff(x)).is_positive  # it rises with the prey

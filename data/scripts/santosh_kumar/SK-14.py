from sympy import *

a, b, x, x0, t, gap = symbols("a b x x0 t gap", positive=True)
rate = x*(a - b*x)  # logistic growth
F = (a/x - b)*exp(a*t)
# F is constant under logistic growth. It rises if x' is lower by some gap, and falls if higher.
assert expand(F.diff(t) + F.diff(x)*rate) == 0
assert expand(F.diff(t) + F.diff(x)*(rate - gap)).is_positive
assert expand(F.diff(t) + F.diff(x)*(rate + gap)).is_negative
# F falls with x. So x stays below, or above, the curve on which F keeps its first value.
assert F.diff(x).is_negative
(envelope,) = solve(F - F.subs({x: x0, t: 0}), x)
assert limit(envelope, t, oo) == a/b
# Its reciprocal is a weighted mean of 1/x0 and b/a, so it never exceeds max(x0, a/b).
weight = exp(-a*t)
assert cancel(1/envelope - weight/x0 - (1 - weight)*b/a) == 0

from sympy import *

N, a, b, T_t, x = symbols("N a b T_t x", positive=True)
search_time = T_t - b*N  # handling each of N prey takes the time b
(caught,) = solve(Eq(N, a*search_time*x), N)
assert cancel(caught - a*T_t*x/(1 + a*b*x)) == 0

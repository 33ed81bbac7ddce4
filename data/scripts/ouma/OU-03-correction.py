from sympy import *

x, y, x_past, y_past, E, s, omega = symbols("x y x_past y_past E s omega", positive=True)
z = symbols("z")  # the root lambda of the characteristic equation
r, k, m, alpha, d, q = map(Rational, ["1", "2", "1", "0.8", "0.3", "1"])  # our values
unharvested = Matrix([r*x*(1 - x/k) - m*x*y/(1 + x), alpha*m*x*y/(1 + x) - d*y])
harvests = {Rational(3, 130): Matrix([q*E*x_past, 0]), Rational("0.11258"): Matrix([0, q*E*y_past])}
for most, harvest in harvests.items():  # systems (4.2.7) and (4.2.5), each with E < most
    def is_positive(F, most=most):  # for 0 < E < most, by Sturm's theorem
        top, bottom = fraction(cancel(F.subs(E, most*s/(1 + s))))
        return Poly(top*bottom, s).count_roots(0) == 0 and (top*bottom).subs(s, 0) > 0
    rates = unharvested - harvest
    folded = rates.subs({x_past: x, y_past: y})  # it has the same equilibria
    (x2,) = solve(folded[1]/y, x)
    S2 = {x: x2, y: cancel(solve(folded[0]/x, y)[0].subs(x, x2))}
    J, delayed = folded.jacobian([x, y]).subs(S2), rates.jacobian([x_past, y_past])
    assert is_positive(S2[x]) and is_positive(S2[y])
    assert is_positive(-J.trace()) and is_positive(J.det())  # stable at zero delay
    # With w = exp(-z*tau), the characteristic function is the folded one plus Q*(w - 1).
    w = symbols("w")
    whole = expand((z*eye(2) - rates.jacobian([x, y]).subs(S2) - w*delayed).det("berkowitz"))
    P, Q = whole.subs(w, 0), whole.diff(w)
    assert not Q.has(w) and cancel(whole - (z*eye(2) - J).det("berkowitz") - Q*(w - 1)) == 0
    # A root can cross the axis at z = i*omega only if |P| = |Q|, which is a quadratic in omega^2.
    gap = Poly(expand(P*P.subs(z, -z) - Q*Q.subs(z, -z)).subs(z, I*omega), omega)
    a, _, b, _, c = gap.all_coeffs()
    assert is_positive(4*a*c - b**2)  # it has no real root, so no delay destabilises

"""The conditions for a Hopf point, a fold and a transcritical point, derived in a script.

Each step is written on a sheet together with its value. The same derivation therefore serves to
decide a claim, on a sheet that is thrown away, and to write the claim's script.

A Hopf point is recognised from the Hurwitz minors of the characteristic polynomial, so that no
eigenvalue is needed (Liu, 1994). The other two follow Sotomayor's theorem.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import sympy

from predprey.claims.read.forms import Form
from predprey.errors import ComputationError
from predprey.exact.certificates.flow import reduced
from predprey.exact.routh import characteristic_polynomial, hurwitz_minors
from predprey.model.formulas.singular import substituted
from predprey.model.script import Equations
from predprey.scripts.determinants import adjugate_code, determinant_code
from predprey.scripts.sheet import Sheet

_COEFFICIENTS = '''
def principal_minors(matrix, order):
    """The sum of the principal minors of this order."""
    choices = map(list, subsets(range(matrix.rows), order))
    return sum(laplace(matrix.extract(rows, rows)) for rows in choices)
'''
# The sign of the first Lyapunov coefficient, or of the quadratic term, that each direction needs.
SIGN_OF_DIRECTION = {"supercritical": "<", "subcritical": ">", "forward": "<", "backward": ">"}


class Condition(NamedTuple):
    """That a formula in a script's variables has this `sign` against 0, and what that means.

    `name` says what the formula is, and `role` which part of a claim the condition is for. One for
    "nondegeneracy" only excludes a borderline case, and its failure refutes nothing.
    """

    formula: sympy.Expr
    sign: str
    name: str
    meaning: str
    role: Literal["existence", "kind", "nondegeneracy", "direction"] = "kind"

    @property
    def relation(self) -> Any:
        """The condition in sympy."""
        return sympy.Rel(self.formula, 0, self.sign, evaluate=False)


def determinant(matrix: sympy.MatrixBase) -> sympy.Expr:
    """Return a determinant, factored. Sympy's own can take minutes."""
    if not matrix.rows:
        return sympy.S.One
    return (-1) ** matrix.rows * characteristic_polynomial(matrix).coefficients[-1]


def coefficient(sheet: Sheet, jacobian: sympy.Symbol, k: int) -> sympy.Expr:
    """Return a_k in det(zI - J) = z^n + a_1 z^(n - 1) + ... + a_n, in the script's variables."""
    code, matrix = sheet.code(jacobian), sheet.value(jacobian)
    if k == 0:
        return sympy.S.One
    if (jacobian, k) not in sheet.memo:
        value = (-1) ** k * characteristic_polynomial(matrix).coefficients[k]
        if k == 1:
            found = sheet.alias(f"{code}.trace()", value, "trace")
        elif k == matrix.rows:
            found = sheet.alias(determinant_code(sheet, code), value, "det")
        else:
            determinant_code(sheet, code)  # which the next function needs
            sheet.function(_COEFFICIENTS)
            found = sheet.define(f"minors{k}", f"principal_minors({code}, {k})", value)
        sheet.memo[jacobian, k] = (-1) ** k * found
    return sheet.memo[jacobian, k]


def _hurwitz(sheet: Sheet, jacobian: sympy.Symbol, order: int) -> sympy.Expr:
    """Return the Hurwitz minor of this order, which is 1 if the order is not positive."""
    if order <= 0:
        return sympy.S.One
    size = sheet.value(jacobian).rows
    return hurwitz_minors([coefficient(sheet, jacobian, k) for k in range(size + 1)])[order - 1]


def test_function(flow: Equations, kind: str) -> sympy.Symbol:
    """Return the variable for a function of the states that is 0 at each such bifurcation."""
    sheet, size = flow.sheet, len(flow.states)
    if (flow.rates, kind) not in sheet.memo:
        if kind != "hopf":
            name, formula = "determinant", (-1) ** size * coefficient(sheet, flow.jacobian(), size)
            note = "it is 0 where an eigenvalue is"
        elif size <= 2:
            name, formula = "trace", -coefficient(sheet, flow.jacobian(), 1)
            note = "it is 0 at a Hopf point"
        else:
            name, formula = "hurwitz", _hurwitz(sheet, flow.jacobian(), size - 1)
            note = "this Hurwitz minor is 0 where two eigenvalues add up to 0 (Orlando's formula)"
        sheet.memo[flow.rates, kind] = sheet.let(name, formula, note)
    return sheet.memo[flow.rates, kind]


@dataclass(frozen=True)
class Derivation:
    """The conditions at one equilibrium of a model without delays.

    `point` is substituted at each step. It is a dict, or the variable for one. If it leaves no
    state, it is `complete`, and the script factors each result. `is_zero` tells whether the value
    of a formula vanishes at the equilibrium.

    The `absent` states are 0 there. Of these, the `arriving` ones are claimed to be present on the
    branch that crosses it.
    """

    flow: Equations
    parameter: sympy.Symbol
    point: Any
    is_zero: Callable[[sympy.Expr], bool]
    absent: Sequence[sympy.Symbol] = ()
    arriving: Sequence[sympy.Symbol] = ()
    complete: bool = False

    @property
    def sheet(self) -> Sheet:
        """The sheet on which the model stands."""
        return self.flow.sheet

    def conditions(self, measure: Form, every: bool = False) -> Iterator[Condition]:
        """Yield the conditions in turn. The formula of each is defined if those before it hold.

        If the claim is about the direction of `every` such bifurcation, the speed is left out.
        """
        if measure.name == "hopf":
            yield from self._hopf(with_speed=not every)
            if measure.direction and len(self.flow.states) == 2:
                name = "the first Lyapunov coefficient, up to a positive factor,"
                sign, meaning = SIGN_OF_DIRECTION[measure.direction], f"it is {measure.direction}"
                yield Condition(self.planar_lyapunov(), sign, name, meaning, "direction")
        else:
            yield from self._sotomayor(measure, with_speed=not every)

    def at_rest(self) -> Iterator[Condition]:
        """Yield the conditions for the point to be an equilibrium."""
        rates = self._at_point("rates there", self.flow.rates) if self.point else self.flow.rates
        for i, x in enumerate(self.flow.states):
            rate = self._entry(rates, i)
            yield Condition(rate, "==", f"the rate of {x}", "the point is an equilibrium")

    # Steps

    def _step(self, name: str, code: str, value: Any, note: str = "") -> sympy.Symbol:
        """Write a line, and return its variable."""
        is_matrix = isinstance(value, sympy.MatrixBase)
        if self.complete:
            code = f"{_bracketed(code)}.applyfunc(factor)" if is_matrix else f"factor({code})"
        value = sympy.Matrix(value).applyfunc(reduced) if is_matrix else reduced(value)
        return self.sheet.define(name, code, value, note)

    def _at_point(self, name: str, variable: sympy.Symbol, note: str = "") -> sympy.Symbol:
        """Return the variable for the value of another at the point."""
        sheet, point = self.sheet, self.sheet.value(self.point)
        code, value = sheet.code(variable), sheet.value(variable)
        is_matrix = isinstance(value, sympy.MatrixBase)
        entries = [substituted(entry, point) for entry in (value if is_matrix else [value])]
        if None in entries:
            raise ComputationError("the equations have no derivatives at that equilibrium")
        value = sympy.Matrix(*value.shape, entries) if is_matrix else entries[0]
        code = f"{code}.subs({sheet.code(self.point)})" if point else code
        return self._step(name, code, value, note)

    def _entry(self, matrix: sympy.Symbol, *index: int) -> sympy.Symbol:
        code = f"{self.sheet.code(matrix)}[{', '.join(map(str, index))}]"
        return self.sheet.alias(code, self.sheet.value(matrix)[index if index[1:] else index[0]])

    def _jacobian(self) -> sympy.Symbol:
        key = ("jacobian at", self.sheet.code(self.point))
        if key not in self.sheet.memo:
            jacobian = self.flow.jacobian()
            self.sheet.memo[key] = self._at_point("J", jacobian) if self.point else jacobian
        return self.sheet.memo[key]

    # A Hopf point

    def _hopf(self, with_speed: bool) -> Iterator[Condition]:
        sheet, size = self.sheet, len(self.flow.states)
        if size == 1:
            raise ComputationError("a single ordinary equation has no Hopf point")
        test = test_function(self.flow, "hopf")
        name = "the trace" if size == 2 else f"the Hurwitz minor of order {size - 1}"
        there = self._at_point(f"{test.name} there", test) if self.point else test
        yield Condition(there, "==", name, "two eigenvalues add up to 0")
        jacobian = self._jacobian()
        divisor = _hurwitz(sheet, jacobian, size - 2)
        if size > 2:
            divisor = self._step("lower minor", sheet.code(divisor), sheet.value(divisor))
            name = f"the Hurwitz minor of order {size - 2}"
            yield Condition(divisor, "!=", name, "no other two do", "nondegeneracy")
        square = coefficient(sheet, jacobian, size) * _hurwitz(sheet, jacobian, size - 3) / divisor
        note = "those two are +-i omega"
        square = self._step("omega squared", sheet.code(square), sheet.value(square), note)
        yield Condition(square, ">", "the squared frequency", "they are on the imaginary axis")
        if with_speed:
            meaning = "they cross it at non-zero speed"
            yield Condition(self._speed(test), "!=", "the speed", meaning, "nondegeneracy")

    def _speed(self, test: sympy.Symbol) -> sympy.Symbol:
        """Return the derivative of a test function along the branch, by Cramer's rule."""
        sheet, flow = self.sheet, self.flow
        unknowns, jacobian = [*flow.states, self.parameter], self._jacobian()
        code = f"Matrix([*{sheet.code(flow.rates)}, {sheet.code(test)}])"
        value = sympy.Matrix([*sheet.value(flow.rates), sheet.value(test)]).jacobian(unknowns)
        slopes = self._at_point(
            "slopes", sheet.alias(f"{code}.jacobian({sheet.code(unknowns)})", value)
        )
        code = " / ".join(determinant_code(sheet, sheet.code(each)) for each in (slopes, jacobian))
        value = determinant(sheet.value(slopes)) / determinant(sheet.value(jacobian))
        note = f"d({test.name})/d{sheet.code(self.parameter)} along the branch, by Cramer's rule"
        return self._step("speed", code, value, note)

    def planar_lyapunov(self) -> sympy.Symbol:
        """Return the first Lyapunov coefficient in the plane, times a positive number.

        It is the formula of Guckenheimer and Holmes, L(div f) - grad(div f) J^-1 L(f), with
        the Laplacian L taken in coordinates that make the linearised orbits circles.
        """
        sheet, flow = self.sheet, self.flow
        j, states, rates = map(sheet.code, (self._jacobian(), list(flow.states), flow.rates))
        matrix, trace = sheet.value(self._jacobian()), test_function(flow, "hopf")
        a, b, c, _ = matrix
        code = f"Matrix([[{j}[0, 1], -{j}[0, 0]], [-{j}[0, 0], -{j}[1, 0]]]) / {j}[0, 1]"
        note = "the shape of the linearised orbits, which are ellipses"
        ellipse = self._step("ellipse", code, sympy.Matrix([[b, -a], [-a, -c]]) / b, note)
        functions = [*sheet.value(flow.rates), sheet.value(trace)]
        hessians = (sympy.hessian(function, flow.states) for function in functions)
        value = sympy.Matrix([(sheet.value(ellipse) * hessian).trace() for hessian in hessians])
        each = f"({sheet.code(ellipse)} * hessian(function, {states})).trace()"
        code = f"Matrix([{each} for function in [*{rates}, {sheet.code(trace)}]])"
        note = "of the two rates and of the trace, where those ellipses are circles"
        laplacians = self._at_point("laplacians", sheet.alias(code, value), note)
        code = f"Matrix([{sheet.code(trace)}]).jacobian({states})"
        value = sympy.Matrix([sheet.value(trace)]).jacobian(flow.states)
        gradient = self._at_point("gradient", sheet.alias(code, value))
        # A matrix without trace has the inverse -J/det J.
        second, first = sheet.code(laplacians), sheet.code(gradient)
        code = f"{second}[2] + ({first} * {j}).dot({second}[:2, :]) / {determinant_code(sheet, j)}"
        *of_rates, of_trace = sheet.value(laplacians)
        value = of_trace + (sheet.value(gradient) * matrix).dot(of_rates) / determinant(matrix)
        note = "a positive multiple of the first Lyapunov coefficient (Guckenheimer and Holmes)"
        return self._step("l1", code, value, note)

    # A fold or a transcritical point

    def _sotomayor(self, measure: Form, with_speed: bool) -> Iterator[Condition]:
        sheet, flow, jacobian = self.sheet, self.flow, self._jacobian()
        size = len(flow.states)
        singular = (-1) ** size * coefficient(sheet, jacobian, size)
        singular = self._step("determinant there", sheet.code(singular), sheet.value(singular))
        yield Condition(singular, "==", "the determinant", "0 is an eigenvalue")
        code, value = sheet.code(jacobian), _adjugate(sheet.value(jacobian))
        note = "its columns and its rows are eigenvectors for 0"
        adjugate = self._step("adjugate", adjugate_code(sheet, code), value, note)
        code, value = sheet.code(adjugate), sheet.value(adjugate)
        others = sheet.alias(f"{code}.trace()", reduced(value.trace()))
        name = "the product of the other eigenvalues"
        yield Condition(others, "!=", name, "that eigenvalue is simple", "nondegeneracy")
        # The eigenvector is scaled to 1 in one state, which is an absent one if that is possible.
        rows = sorted(range(size), key=lambda i: flow.states[i] not in self.absent)
        k = next(i for i in rows if not self.is_zero(value[i, i]))
        name = f"the part of {flow.states[k]} in the eigenvectors"
        entry = self._entry(adjugate, k, k)
        yield Condition(entry, "!=", name, "they can be scaled by this entry", "nondegeneracy")
        right = self._step("v", f"{code}[:, {k}] / {code}[{k}, {k}]", value[:, k] / value[k, k])
        scaled = value[k, :] / sheet.value(others)
        left = self._step("w", f"{code}[{k}, :] / {code}.trace()", scaled, "so that w v = 1")

        code, value = sheet.code(flow.rates), sheet.value(flow.rates).diff(self.parameter)
        push = sheet.alias(f"{code}.diff({sheet.code(self.parameter)})", value)
        push = self._at_point("push", push, "the effect of the parameter on the rates")
        code = f"{sheet.code(left)}.dot({sheet.code(push)})"
        first = self._step("w push", code, sheet.value(left).dot(sheet.value(push)))
        name = f"Sotomayor's w df/d{self.parameter}"
        if measure.name == "fold":
            # Where an absent state begins to grow, its face is invariant, and there is no fold.
            is_invasion = flow.states[k] in self.absent and sheet.value(first) == 0
            role: Any = "kind" if is_invasion else "nondegeneracy"
            yield Condition(first, "!=", name, "the branch does not pass through", role)
        else:
            yield Condition(first, "==", name, "the branch does not turn back")

        curvature = self._curvature(left)
        along = sheet.alias(
            f"Matrix([*{sheet.code(right)}, 0])", sympy.Matrix([*sheet.value(right), 0])
        )
        quadratic = self._form("quadratic", curvature, along, along, "Sotomayor's w D^2f(v, v)")
        name = "the quadratic coefficient w D^2f(v, v)"
        yield Condition(quadratic, "!=", name, "the quadratic term is there", "nondegeneracy")
        if measure.name == "transcritical":
            if with_speed:
                yield self._crossing(k, push, curvature, along, quadratic)
            yield from self._crossing_branch(measure, k, right)
            if measure.direction:
                meaning = f"it is {measure.direction} (Castillo-Chavez and Song)"
                sign = SIGN_OF_DIRECTION[measure.direction]
                yield Condition(quadratic, sign, name, meaning, "direction")

    def turning(self, test: sympy.Symbol) -> sympy.Symbol:
        """Return the derivative of the determinant along the eigenvector, which is 0 at a cusp."""
        sheet, states, jacobian = self.sheet, list(self.flow.states), self._jacobian()
        gradient = f"Matrix([{sheet.code(test)}]).jacobian({sheet.code(states)})"
        code = f"{gradient}.dot({adjugate_code(sheet, sheet.code(jacobian))}[:, 0])"
        slopes = sympy.Matrix([sheet.value(test)]).jacobian(states)
        value = slopes.dot(_adjugate(sheet.value(jacobian))[:, 0])
        return self._step("quadratic", code, value, "a multiple of Sotomayor's w D^2f(v, v)")

    def _curvature(self, left: sympy.Symbol) -> sympy.Symbol:
        """Return the Hessian of w f in the states and the parameter, with w held constant."""
        sheet, flow = self.sheet, self.flow
        unknowns, size = [*flow.states, self.parameter], len(flow.states) + 1
        pairs = zip(sheet.value(left), sheet.value(flow.rates), strict=True)
        terms = (weight * sympy.hessian(rate, unknowns) for weight, rate in pairs if weight != 0)
        each = f"weight * hessian(rate, {sheet.code(unknowns)})"
        listed = f"for weight, rate in zip({sheet.code(left)}, {sheet.code(flow.rates)})"
        whole = sheet.alias(f"sum(({each} {listed}), zeros({size}))", sum(terms, sympy.zeros(size)))
        return self._at_point("curvature", whole, "the second derivatives of w f")

    def _form(self, name: str, matrix: Any, first: Any, second: Any, note: str = "") -> Any:
        """Return the variable for a bilinear form at two vectors."""
        codes = [self.sheet.code(each) for each in (matrix, first, second)]
        m, u, v = (self.sheet.value(each) for each in (matrix, first, second))
        return self._step(name, "({} * {}).dot({})".format(*codes), (m * u).dot(v), note)

    def _crossing(
        self, k: int, push: sympy.Symbol, curvature: Any, along: Any, quadratic: sympy.Symbol
    ) -> Condition:
        """The condition for two branches to cross, and so for the eigenvalue to pass through 0."""
        sheet, size = self.sheet, len(self.flow.states)
        code, value = sheet.code(push), sheet.value(push)
        if not value.is_zero_matrix:  # Solve J u = -push. The added 1 makes J regular, and u[k] 0.
            unit = [int(i == k) for i in range(size)]
            regular = f"{sheet.code(self._jacobian())} + diag({', '.join(map(str, unit))})"
            matrix = sheet.value(self._jacobian()) + sympy.diag(*unit)
            code = f"-{adjugate_code(sheet, regular)} * {code} / {determinant_code(sheet, regular)}"
            value = -_adjugate(matrix) * value / determinant(matrix)
        note = "the change of the equilibrium with the parameter"
        motion = self._step("motion", f"Matrix([*{code}, 1])", sympy.Matrix([*value, 1]), note)
        speed = self._form("speed", curvature, along, motion)
        drift = self._form("drift", curvature, motion, motion)
        if sheet.value(drift) == 0:
            sheet.check(f"cancel({sheet.code(drift)}) == 0", "that is the tangent of one branch")
            meaning = "the eigenvalue crosses 0 at non-zero speed"
            return Condition(speed, "!=", "the speed", meaning, "nondegeneracy")
        formula = speed**2 - quadratic * drift
        found = self._step("discriminant", sheet.code(formula), sheet.value(formula))
        return Condition(found, ">", "the discriminant of the tangents", "two branches cross")

    def _crossing_branch(self, measure: Form, k: int, right: sympy.Symbol) -> Iterator[Condition]:
        """The conditions for the other branch to enter the positive states, where that is said."""
        states = self.flow.states
        if not measure.direction and not self.arriving:
            return
        if states[k] not in self.absent:
            raise ComputationError("no absent species begins to grow at that bifurcation")
        for x in (x for x in self.absent if x != states[k] or self.arriving):
            entry = self._entry(right, states.index(x))
            name = f"the part of {x} in the eigenvector"
            if x in self.arriving:
                yield Condition(entry, ">", name, f"{x} is present on the other branch")
            elif self.arriving:
                yield Condition(entry, "==", name, f"{x} is absent on the other branch")
            else:
                yield Condition(
                    entry, ">=", name, "the other branch is not negative", "nondegeneracy"
                )


def _bracketed(code: str) -> str:
    """Return code in brackets if it is a quotient, so that a method can be called on it."""
    return f"({code})" if " / " in code and not code.startswith("Matrix([*") else code


def _adjugate(matrix: sympy.MatrixBase) -> sympy.Matrix:
    def cofactor(i: int, j: int) -> sympy.Expr:
        return (-1) ** (i + j) * determinant(matrix.minor_submatrix(j, i))

    return sympy.Matrix(*matrix.shape, cofactor)

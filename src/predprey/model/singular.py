"""Formulas where states vanish and a term is 0/0, as x*y/(x + y) is: their limits and slopes.

A limit is taken through positive values of the vanishing states. Every other symbol stands for a
positive number in general position; `special_values` names the parameters for which that is wrong.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, combinations_with_replacement, islice, product

import sympy

from predprey.errors import InputError

Zeros = frozenset[sympy.Symbol]
Values = Mapping[sympy.Symbol, sympy.Expr]
NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
_BOUNDED = sympy.Dummy("bounded")  # stands for a value that has no limit but stays finite
_MOST_OPERATIONS = 60  # sympy's own limit can take minutes on a longer formula
_MOST_DENOMINATOR = 100  # or on a power such as x^2.3456
_MOST_CHOICES = 2000


def substituted(expr: sympy.Expr, values: Values) -> sympy.Expr | None:
    """A formula with values put in, or None if any part of it is undefined there.

    sympy alone would call 0*(y + 1/0) zero.
    """
    if expr in values:
        return values[expr]
    if not expr.free_symbols & values.keys():
        return expr
    if expr.is_Piecewise:  # a piece that is not chosen may be undefined
        result = expr.xreplace(values)
    elif None in (args := [substituted(arg, values) for arg in expr.args]):
        return None
    elif expr.is_Pow and args[0] == 0 and _positive(args[1]):  # sympy would keep 0^n
        return sympy.S.Zero
    else:
        result = expr.func(*args)
    return None if result.has(*NOT_FINITE) else result


def special_values(
    exprs: Iterable[sympy.Expr], zeros: Collection[sympy.Symbol], values: Values
) -> dict[sympy.Symbol, sympy.Expr]:
    """The values on which limits and slopes depend, if a power or logarithm is singular there.

    The slope of x^n at 0 depends on n, and the limit of x/(h + x) on whether h is 0.
    """
    special = {p: value for p, value in values.items() if value <= 0}
    at = special | dict.fromkeys(zeros, sympy.S.Zero)
    singular = [
        part
        for part in sympy.Tuple(*exprs).atoms(sympy.Pow, sympy.log)
        if not (part.is_Pow and part.exp.is_Integer and part.exp > 0)
        and part.args[0].has(*zeros)
        and substituted(part.args[0], at) in (0, None)
    ]
    exponents = sympy.Tuple(*(part.exp for part in singular if part.is_Pow))
    return special | {p: v for p, v in values.items() if exponents.has(p)} if singular else {}


def limit(expr: sympy.Expr, zeros: Collection[sympy.Symbol]) -> sympy.Expr | None:
    """What a formula tends to as these states vanish, in whatever proportions.

    None if there is no finite limit, or we cannot show one.

    >>> x, y = sympy.symbols("x y")
    >>> limit(1 + x * y / (x + y), [x, y]), limit(x / (x + y), [x, y])
    (1, None)
    """
    found = _limit(expr, frozenset(zeros) & expr.free_symbols)
    return None if found == _BOUNDED else found


@lru_cache(maxsize=4096)
def _limit(expr: sympy.Expr, zeros: Zeros) -> sympy.Expr | None:
    if (plain := substituted(expr, dict.fromkeys(zeros, sympy.S.Zero))) is not None:
        return plain
    if expr.is_Add:
        found = _total([_limit(term, zeros) for term in expr.args])
    else:
        found = _total([_limit_of_product(expr, zeros)])
    if found not in (None, _BOUNDED):
        return found
    if (chosen := _limit_of_switch(expr, zeros)) is not None:
        return chosen
    if len(vanishing := zeros & expr.free_symbols) == 1:
        value = one_sided_limit(expr, *vanishing)
        return found if value is None or value.is_infinite else value
    if found is not None:
        return found
    # Multiplying out brings a state to the ratio that it tames: y*(1 - x/(x + y)).
    for other in (_distributed(expr), sympy.together(expr, deep=True)):
        if other != expr and (found := _limit_of_terms(other, zeros)) is not None:
            return found
    return None


def _limit_of_switch(expr: sympy.Expr, zeros: Zeros) -> sympy.Expr | None:
    """That of a product with a min or max, from its branches: x min(1, q/x) is min(x, q)."""
    factors = sympy.Mul.make_args(expr)
    for switch in factors:
        if not isinstance(switch, sympy.Min | sympy.Max) or not switch.has(*zeros):
            continue
        inside = sympy.Mul(*(f for f in factors if f != switch and _positive(f)))
        ends = [_limit(inside * branch, zeros) for branch in switch.args]
        ignored = sympy.oo if isinstance(switch, sympy.Min) else -sympy.oo
        finite = [
            end
            for end, branch in zip(ends, switch.args, strict=True)
            if end is not None or _divergence(inside * branch, zeros) != ignored
        ]
        rest = _limit(expr / switch / inside, zeros)
        if finite and not {None, _BOUNDED} & {*finite, rest}:
            return rest * switch.func(*finite)
    return None


def _divergence(expr: sympy.Expr, zeros: Zeros) -> sympy.Expr | None:
    """The `one_sided_limit`, if just one state in a formula vanishes."""
    own = zeros & expr.free_symbols
    return one_sided_limit(expr, *own) if len(own) == 1 else None


def _distributed(expr: sympy.Expr) -> sympy.Expr:
    sums = [sympy.Add.make_args(factor) for factor in sympy.Mul.make_args(expr)]
    return sympy.Add(*(sympy.Mul(*choice) for choice in product(*sums)))


def _limit_of_terms(expr: sympy.Expr, zeros: Zeros) -> sympy.Expr | None:
    return _total([_limit_of_product(term, zeros) for term in sympy.Add.make_args(expr)])


def _total(terms: list[sympy.Expr | None]) -> sympy.Expr | None:
    """A sum of limits, in which two that are merely bounded must not cancel."""
    known = [term for term in terms if term is not None]
    if len(known) < len(terms):
        return None
    return _BOUNDED if any(term.has(_BOUNDED) for term in known) else sympy.Add(*known)


def _limit_of_product(expr: sympy.Expr, zeros: Zeros) -> sympy.Expr | None:
    """The limit of powers of the states, times factors that stay finite, over vanishing sums.

    A sum of positive terms is at least each of them, and at least the geometric mean of any two.
    If the powers above cancel such a bound for each sum, the ratio is bounded; if some are left
    over, it tends to 0.
    """
    order = sorted(zeros, key=str)
    powers, finite = sympy.zeros(1, len(order)), sympy.S.One
    lower_bounds: list[list[sympy.Matrix]] = []
    logarithms: list[list[sympy.Matrix]] = []
    for factor in sympy.Mul.make_args(expr):
        base, exponent = factor.as_base_exp()
        if base in zeros and exponent.is_number:
            powers[order.index(base)] += exponent
        elif (value := _finite_factor(factor, zeros, whole=factor == expr)) is not None:
            finite *= value
        elif isinstance(factor, sympy.log) and (sums := _under_logarithm(factor, order)):
            logarithms += sums
        elif exponent.is_negative and (terms := _exponents(base, order)):
            pairs = combinations_with_replacement(terms, 2)
            lower_bounds.append([exponent * (a + b) / 2 for a, b in pairs])
        else:
            return None
    choices = (sum(choice, powers) for choice in islice(product(*lower_bounds), _MOST_CHOICES))
    rests = [
        rest
        for rest in choices
        if min(rest) >= 0 and all(_outweighs(rest, terms) for terms in logarithms)
    ]
    if not rests:
        return None
    if any(max(rest) > 0 for rest in rests):
        return sympy.S.Zero
    return finite * _BOUNDED if lower_bounds else finite


def _under_logarithm(part: sympy.log, states: Sequence[sympy.Symbol]) -> list[list[sympy.Matrix]]:
    """The `_exponents` of each factor of the argument, as of x + y in log(K/(x + y)); or none."""
    factors = [f.as_base_exp() for f in sympy.Mul.make_args(part.args[0]) if f.has(*states)]
    sums = [[] if k.has(*states) else _exponents(base, states) for base, k in factors]
    return sums if all(sums) else []


def _outweighs(powers: sympy.Matrix, terms: list[sympy.Matrix]) -> bool:
    """Whether a product of powers of the states, times the logarithm of a sum, tends to 0.

    Any positive power of a state outweighs its logarithm. A bounded sum is at least each of its
    terms, so then it is enough to outweigh one.
    """
    covered = [all(p > 0 for p, k in zip(powers, term, strict=True) if k) for term in terms]
    return any(covered) if min(map(min, terms)) >= 0 else all(covered)


def _finite_factor(factor: sympy.Expr, zeros: Zeros, whole: bool) -> sympy.Expr | None:
    """The limit of one factor. A saturating function is bounded whatever its argument does."""
    if (plain := substituted(factor, dict.fromkeys(zeros, sympy.S.Zero))) is not None:
        return plain
    decays = isinstance(factor, sympy.exp) and _positive(-factor.args[0])
    if decays or isinstance(factor, sympy.tanh | sympy.atan | sympy.sin | sympy.cos):
        return _BOUNDED
    if isinstance(factor, sympy.Min) and all(map(_positive, factor.args)):
        return _BOUNDED if any(_limit(arg, zeros) is not None for arg in factor.args) else None
    if factor.is_Pow and factor.exp.is_Integer and factor.exp > 0:
        base = _limit(factor.base, zeros)
        return None if base is None else base**factor.exp
    return _limit(factor, zeros) if factor.is_Add and not whole else None


def _exponents(expr: sympy.Expr, states: Sequence[sympy.Symbol]) -> list[sympy.Matrix]:
    """The powers of the states in each term of a sum of positive terms; else an empty list."""
    found = []
    for term in sympy.Add.make_args(sympy.expand_mul(expr)):
        powers = term.as_powers_dict()
        exponents = [sympy.S(powers.get(x, 0)) for x in states]
        rest = term / sympy.Mul(*map(sympy.Pow, states, exponents))
        at_zero = substituted(rest, dict.fromkeys(states, sympy.S.Zero))
        if at_zero is None or not _positive(at_zero) or not all(k.is_number for k in exponents):
            return []
        found.append(sympy.Matrix([exponents]))
    return found


def _as_positive(expr: sympy.Expr) -> dict[sympy.Symbol, sympy.Symbol]:
    return {s: sympy.Dummy(positive=True) for s in sorted(expr.free_symbols, key=str)}


def _positive(expr: sympy.Expr) -> bool:
    return bool(expr.xreplace(_as_positive(expr)).is_positive)


@lru_cache(maxsize=1024)
def one_sided_limit(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr | None:
    """The limit as x falls to 0, which may be infinite; None if there is none or it is too hard."""
    if (plain := substituted(expr, {x: sympy.S.Zero})) is not None:
        return plain
    if expr.is_rational_function(x):
        top, bottom = (sympy.Poly(part, x) for part in expr.as_numer_denom())
        ((above,), a), ((below,), b) = top.terms()[-1], bottom.terms()[-1]
        if above >= below or a == 0:
            return a / b if above == below else sympy.S.Zero
    # sympy guesses the limit of x^(n - 1) without knowing n.
    exponents = [p.exp for p in expr.atoms(sympy.Pow) if p.base.has(x)]
    awkward = any(
        k.is_Rational and k.q > _MOST_DENOMINATOR or k.free_symbols - {x} for k in exponents
    )
    if awkward or expr.has(sympy.Piecewise) or sympy.count_ops(expr) > _MOST_OPERATIONS:
        return None
    positive = _as_positive(expr)
    try:
        found = sympy.limit(expr.xreplace(positive), positive[x], 0, "+")
    except (NotImplementedError, ValueError, TypeError, sympy.PoleError):
        return None
    if found.has(sympy.Limit, sympy.AccumBounds, sympy.nan, sympy.zoo, sympy.I):
        return None
    if found.has(*NOT_FINITE) and found not in NOT_FINITE:
        return None
    return found.xreplace({dummy: symbol for symbol, dummy in positive.items()})


def slope(expr: sympy.Expr, x: sympy.Symbol, at: Values) -> sympy.Expr | None:
    """The partial derivative by x at a point, from the positive side if x is 0 there.

    It can exist, or be infinite, where the formula for the derivative is 0/0. None if it does not.
    """
    on_switch = _is_on_switch(expr, x, at)
    if not on_switch and (plain := substituted(expr.diff(x), at)) is not None:
        return plain
    zeros = {state for state, value in at.items() if value == 0}
    if (on_axis := limit(expr, zeros - {x})) is None:
        return None
    if x not in zeros:
        return None if on_switch else substituted(on_axis.diff(x), at)
    # For a positive step, sympy takes the branch of max(x, 0) and splits (x/K)^n.
    step = sympy.Dummy(positive=True)
    beside = on_axis.xreplace({x: step})
    if _is_on_switch(beside, step, {**at, step: sympy.S.Zero}):
        return None
    jump = beside - on_axis.xreplace({x: sympy.S.Zero})  # which a derivative would not see
    change = jump / step if on_switch else beside.diff(step)
    found = one_sided_limit(change.xreplace({step: x}), x)
    return found if found is None or found.is_infinite else substituted(found, at)


def _is_on_switch(expr: sympy.Expr, x: sympy.Symbol, at: Values) -> bool:
    """Whether a min, max or step may change branch at the point as x moves."""
    switches = expr.atoms(sympy.Min, sympy.Max, sympy.Rel)
    gaps = (a - b for switch in switches for a, b in combinations(switch.args, 2))
    return any(gap.has(x) and substituted(gap, at) == 0 for gap in gaps)


def jacobian(
    rates: Sequence[sympy.Expr],
    states: Sequence[sympy.Symbol],
    at: Values,
    values: Values | None = None,
) -> sympy.ImmutableMatrix:
    """The matrix of each `slope`, or an error that names one which is not finite.

    Of the parameters' `values`, only the `special_values` are put in.
    """
    special = special_values(rates, [x for x in at if at[x] == 0], values or {})
    rows = [[slope(rate.xreplace(special), x, at) for x in states] for rate in rates]
    for row, rate in zip(rows, rates, strict=True):
        for entry, x in zip(row, states, strict=True):
            if entry is None or entry.is_infinite:
                raise InputError(
                    f"there is no Jacobian at this point: {rate} has no finite derivative by {x} "
                    "there. `equilibria` gives the stability of such a point where it can"
                )
    return sympy.ImmutableMatrix(rows)

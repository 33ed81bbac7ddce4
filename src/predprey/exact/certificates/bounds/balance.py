"""Bound some states by a weighted sum in which each gain is cancelled by another state's loss.

Theorem (by comparison). Let solutions stay in the orthant, and let some states be known to end up
in one bounded set. Let W be a sum of states with positive weights, each taken now or at a fixed
lag, as in c x(t - tau) + y(t). Suppose that dW/dt <= f_0 + sum f_y, with one f_y for each further
state y in W, where

- f_0 is continuous in the bounded states, and
- f_y is a sum of powers of y whose coefficients are continuous in the bounded states. Its highest
  power is positive, and has a negative coefficient.

Then dW/dt <= -1 whenever W is large, so those further states end up bounded too. (None blows up
within the last lag either, since the members of W at any one lag check each other's gains.)

A gain c x(t - tau) that is linear in another state may be counted as c x(t), when it is caused.
For W may be given the term c (the integral of x over the lag), with a weight that fades slightly.

If W is one state y, its own past can be compared with its present. By Razumikhin's theorem we may
assume y(t - tau) <= 2 y. Or else, if y'/y is bounded above by r, then y(t - tau) >= q y with the
constant q = exp(-r tau), which is Wright's estimate.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import sympy

from predprey import display
from predprey.exact.certificates.bounds.terms import (
    Shapes,
    constant_bound,
    exponents,
    gain_in,
    has_sign,
    is_nonnegative,
    majorants,
    shapes,
    variables,
)
from predprey.exact.certificates.flow import Flow, reduced
from predprey.exact.certificates.reading import Point
from predprey.model.formulas.expression import TIME
from predprey.model.formulas.singular import limit

WRIGHT_FACTOR = sympy.Symbol("q'")  # stands for exp(-r tau); no parameter can have this name
RAZUMIKHIN_FACTOR = 2
_MOST_MEMBERS_PER_STATE = 2  # a loop of delayed gains would add ever longer lags to the sum


class Sum(NamedTuple):
    """A weighted sum that meets the hypotheses of the theorem.

    `weights` has a weight for each member of W, and `history` the state and lag of each variable.
    `powers` has, for each member that is not yet bounded, the coefficients of f_y by exponent, the
    highest first. `rest` is f_0. `own_past` has the multiple of the present state that a delayed
    value is compared with, and `growth` is the bound on y'/y that Wright's estimate needs.
    `brought_forward` is what dW/dt gains when linear gains are counted as they are caused.
    """

    weights: Point
    history: dict[sympy.Symbol, tuple[sympy.Symbol, sympy.Expr]]
    powers: dict[sympy.Symbol, dict[sympy.Expr, sympy.Expr]]
    rest: sympy.Expr
    own_past: Point
    growth: sympy.Expr | None
    brought_forward: sympy.Expr

    @property
    def total(self) -> sympy.Expr:
        """The sum W."""
        return sympy.Add(*(w * z for z, w in self.weights.items()))

    @property
    def states(self) -> list[sympy.Symbol]:
        """The states that the sum bounds."""
        return list(dict.fromkeys(self.history[z][0] for z in self.powers))

    def part(self, member: sympy.Symbol) -> sympy.Expr:
        """Return f_y for a member y."""
        return sympy.Add(*(c * member**k for k, c in self.powers[member].items()))


class _Transfer(NamedTuple):
    """A gain whose `shape` is at most `multiple` times a `loss` of the `payer`.

    It cancels if the weight of the payer is `ratio` times that of the receiver.
    """

    receiver: sympy.Symbol
    payer: sympy.Symbol
    shape: sympy.Expr
    multiple: sympy.Expr
    loss: sympy.Expr
    ratio: sympy.Expr


def bounding_sum(flow: Flow, bounded: Collection[sympy.Symbol]) -> Sum | None:
    """Return the sum that is found to bound the most states beyond the `bounded` ones, or None."""
    search = _Search(flow, bounded)
    groups = filter(None, (search.group(y) for y in flow.states if y not in bounded))
    by_size = sorted(groups, key=lambda group: -sum(map(search.is_open, group[0])))
    for members, transfers in by_size:
        for weights in _weightings(members, transfers):
            if (found := search.test(weights, transfers)) is not None:
                return found
    return None


def _weightings(members: list[sympy.Symbol], transfers: list[_Transfer]) -> Iterator[Point]:
    """Yield equal weights, and then weights with which each payer covers all that it feeds.

    Members that feed each other, as the classes of an epidemic do, share one weight.
    """
    yield dict.fromkeys(members, sympy.S.One)
    links = [(t.payer, t.receiver) for t in transfers]
    weights: Point = {}
    for block in sympy.utilities.iterables.strongly_connected_components((members, links)):
        outwards = [t for t in transfers if t.payer in block and t.receiver not in block]
        needs = dict.fromkeys(reduced(t.ratio * weights[t.receiver]) for t in outwards)
        weights |= dict.fromkeys(block, sympy.Add(*needs) or sympy.S.One)
    if any(w != 1 for w in weights.values()):
        yield {z: weights[z] for z in members}


class _Search:
    """The search for one sum, which names the states at further lags as it needs them."""

    def __init__(self, flow: Flow, bounded: Collection[sympy.Symbol]) -> None:
        self.flow, self.bounded = flow, bounded
        self.history = {x: (x, sympy.S.Zero) for x in flow.states} | flow.past

    def is_open(self, z: sympy.Symbol) -> bool:
        """Return whether a variable is a value of a state that is not yet known to be bounded."""
        return z in self.history and self.history[z][0] not in self.bounded

    def shifted(self, formula: sympy.Expr, lag: sympy.Expr) -> sympy.Expr:
        """Return a formula as it was a time `lag` earlier."""
        symbols = {key: z for z, key in self.history.items()}
        earlier = {}
        for z in variables(self.flow, formula):
            x, total = self.history[z][0], self.history[z][1] + lag
            name = f"{x}({display.text(TIME - total)})"
            earlier[z] = symbols.get((x, total), sympy.Symbol(name))
            self.history[earlier[z]] = (x, total)
        return formula.xreplace(earlier)

    def rate(self, member: sympy.Symbol) -> Shapes:
        """Return the terms of the rate of a state at some lag, with linear gains at no lag."""
        x, lag = self.history[member]
        rate = self.shifted(self.flow.rates[x], lag) + self._brought_forward(member)
        return shapes(self.flow, rate)

    def _brought_forward(self, member: sympy.Symbol) -> sympy.Expr:
        """Return the sum of c (y(t) - y(t - tau)) over a member's linear gains from the past."""
        x, lag = self.history[member]
        terms = shapes(self.flow, self.shifted(self.flow.rates[x], lag)).items()
        linear = [(z, c) for z, c in terms if self.is_open(z) and self.history[z][0] != x]
        gains = [(z, c) for z, c in linear if has_sign(self.flow, c, ">=")]
        return sympy.Add(*(c * (self.history[z][0] - z) for z, c in gains))

    def group(self, y: sympy.Symbol) -> tuple[list[sympy.Symbol], list[_Transfer]] | None:
        """Return y with those that pay for its gains, those that pay for theirs, and so on."""
        members, transfers = [y], []
        for member in members:  # the list grows as it is read
            for shape, coefficient in self.rate(member).items():
                if (transfer := self._transfer(member, shape, coefficient)) is not None:
                    transfers.append(transfer)
                    if transfer.payer not in members:
                        members.append(transfer.payer)
            if len(members) > _MOST_MEMBERS_PER_STATE * len(self.flow.states):
                return None
        return members, transfers

    def _transfer(
        self, receiver: sympy.Symbol, shape: sympy.Expr, coefficient: sympy.Expr
    ) -> _Transfer | None:
        """Return the loss that pays for a term, if it is a gain that may be large."""
        flow, inside = self.flow, variables(self.flow, shape)
        if not any(map(self.is_open, inside)) or not (gain := gain_in(flow, coefficient)):
            return None
        if self._majorant(shape, [], {}) is not None:  # it is bounded, as y exp(-y) is
            return None
        payers = [z for z in inside if self.history[z][0] != self.history[receiver][0]]
        terms = [(z, loss, c) for z in payers for loss, c in self.rate(z).items()]
        # The loss that is most like the gain is the likeliest to be its cause.
        terms.sort(key=lambda term: (term[1] != shape, -len(variables(flow, term[1]))))
        for payer, loss, c in terms:
            if not has_sign(flow, c, "<") or not is_nonnegative(flow, loss):
                continue
            if (multiple := constant_bound(flow, shape / loss)) is not None:
                # A payer keeps half of a loss that is its own alone, so that it still decays.
                share = 2 if inside == [payer] else 1
                ratio = share * gain * multiple / -c
                return _Transfer(receiver, payer, shape, multiple, loss, ratio)
        if inside == payers and len(payers) == 1:  # a loss of higher order may outweigh it
            return _Transfer(receiver, payers[0], shape, sympy.S.One, shape, sympy.S.One)
        return None

    def test(self, weights: Point, transfers: list[_Transfer]) -> Sum | None:
        """Return the sum with these weights, if it meets the hypotheses of the theorem."""
        flow = self.flow
        members = [z for z in weights if self.is_open(z)]
        own_past, growth = self._own_past(list(weights))
        powers: dict[sympy.Symbol, dict[sympy.Expr, sympy.Expr]] = {z: {} for z in members}
        rest = sympy.S.Zero
        for shape, coefficient in self._net_rate(weights, transfers).items():
            term = self._upper_bound(shape, coefficient, members, own_past)
            if term is None:
                return None
            y = next((z for z in members if term.has(z)), None)
            if y is None:
                rest += term
                continue
            power = (exponents(flow, term.as_independent(y, as_Add=False)[1]) or {})[y]
            powers[y][power] = powers[y].get(power, 0) + term.xreplace({y: sympy.S.One})
        for y in members:
            if (highest := self._falling_power(powers[y])) is None:
                return None
            powers[y] = {highest: powers[y][highest]} | powers[y]
        if not all(has_sign(flow, w, ">") for w in weights.values()):
            return None
        forward = sympy.Add(*(w * self._brought_forward(z) for z, w in weights.items()))
        return Sum(weights, dict(self.history), powers, rest, own_past, growth, forward)

    def _net_rate(self, weights: Point, transfers: list[_Transfer]) -> Shapes:
        """Return the terms of dW/dt, with each gain that is paid for in the shape of that loss."""
        paid = {(t.receiver, t.shape): t for t in transfers if t.shape != t.loss}
        net: Shapes = {}
        for member, weight in weights.items():
            for shape, c in self.rate(member).items():
                if (transfer := paid.get((member, shape))) is not None:
                    shape, c = transfer.loss, transfer.multiple * gain_in(self.flow, c)
                net[shape] = net.get(shape, 0) + weight * c
        return {shape: reduced(c) for shape, c in net.items()}

    def _own_past(self, members: list[sympy.Symbol]) -> tuple[Point, sympy.Expr | None]:
        """Return what a lone state's delayed values are compared with, and a bound on y'/y."""
        flow, y = self.flow, members[0]
        past = [z for z in flow.past if flow.inputs[z] == y and flow.rates[y].has(z)]
        if len(members) > 1 or not past:
            return {}, None
        growth = sympy.S.Zero
        for shape, c in shapes(flow, flow.rates[y] / y).items():
            if has_sign(flow, c, "<=") and is_nonnegative(flow, shape):
                continue
            bound, gain = self._majorant(shape, [], {}), gain_in(flow, c)
            if bound is None or gain is None:
                return dict.fromkeys(past, RAZUMIKHIN_FACTOR * y), None
            growth += gain * bound
        return dict.fromkeys(past, WRIGHT_FACTOR * y), growth

    def _upper_bound(
        self, shape: sympy.Expr, c: sympy.Expr, members: list[sympy.Symbol], own_past: Point
    ) -> sympy.Expr | None:
        """Return a bound on the term c shape that can stand in one f_y or in f_0, or None."""
        flow = self.flow
        if c == 0 or (shape in members):
            return c * shape
        if has_sign(flow, c, "<=") and is_nonnegative(flow, shape):
            return c * self._minorant(shape, members, own_past)
        bound, gain = self._majorant(shape, members, own_past), gain_in(flow, c)
        if bound is not None and gain is not None:
            return (c if bound == shape else gain) * bound
        inside = variables(flow, shape)
        if not any(map(self.is_open, inside)) and _is_continuous(flow, shape, inside):
            return c * shape
        return None

    def _majorant(
        self, shape: sympy.Expr, members: list[sympy.Symbol], own_past: Point
    ) -> sympy.Expr | None:
        """Return a majorant with no pole and at most one of the members, of the lowest degree."""
        flow, best, least = self.flow, None, None
        for monomial in majorants(flow, shape):
            monomial = self._without_past(monomial, own_past, upwards=True)
            powers = exponents(flow, monomial) or {}
            unbounded = [z for z in powers if self.is_open(z)]
            if len(unbounded) > 1 or not set(unbounded) <= set(members):
                continue
            if not all(has_sign(flow, k, ">") for z, k in powers.items() if z in self.history):
                continue
            degree = sympy.Add(*(powers[z] for z in unbounded))
            is_simpler = degree == least and len(powers) < len(variables(flow, best))
            if best is None or is_simpler or has_sign(flow, degree - least, "<"):
                best, least = monomial, degree
        return best

    def _minorant(
        self, shape: sympy.Expr, members: list[sympy.Symbol], own_past: Point
    ) -> sympy.Expr:
        """Return what a loss is at least: a power of one member, with a factor that is never 0.

        For y^2/x it is y^2/(1 + x), which has no pole. A loss of no such form is at least 0.
        """
        flow = self.flow
        unbounded = [z for z in variables(flow, shape) if self.is_open(z)]
        factor, own = shape.as_independent(*unbounded, as_Add=False)
        if not unbounded or exponents(flow, own) is None:
            return sympy.S.Zero
        own = self._without_past(own, own_past, upwards=False)
        inside = [z for z in variables(flow, own) if z in self.history]
        if len(inside) != 1 or inside[0] not in members:
            return sympy.S.Zero
        reciprocal, bounded = 1 / factor, variables(flow, factor)
        if not bounded:
            return factor * own
        if not reciprocal.is_polynomial(*bounded) or not has_sign(flow, reciprocal, ">"):
            return sympy.S.Zero
        has_pole = not flow.check(reciprocal > 0, closed=bounded).holds
        return own / (1 + reciprocal if has_pole else reciprocal)

    def _without_past(self, monomial: sympy.Expr, own_past: Point, upwards: bool) -> sympy.Expr:
        """Put the present in for a state's own past, where that moves a monomial the right way."""
        for z, power in (exponents(self.flow, monomial) or {}).items():
            if z in own_past:
                is_upper_bound = not own_past[z].has(WRIGHT_FACTOR)
                if has_sign(self.flow, power, ">" if is_upper_bound == upwards else "<"):
                    monomial = monomial.xreplace({z: own_past[z]})
        return monomial

    def _falling_power(self, powers: dict[sympy.Expr, sympy.Expr]) -> sympy.Expr | None:
        """Return the highest exponent, if it is positive and its coefficient is negative."""
        flow = self.flow
        for k, c in powers.items():
            lower = [0, *(other for other in powers if other != k)]
            if all(has_sign(flow, k - other, ">") for other in lower):
                bounded = [z for z in variables(flow, c) if z in self.history]
                falls = has_sign(flow, c, "<")
                return (
                    k if falls and (not bounded or flow.check(c < 0, (), bounded).holds) else None
                )
        return None


def _is_continuous(flow: Flow, shape: sympy.Expr, inside: list[sympy.Symbol]) -> bool:
    """Return whether a shape is continuous on the closed orthant, as x log(x) is by its limit."""
    if flow.regular([shape], inside).holds:
        return True
    return len(inside) == 1 and flow.regular([shape], ()).holds and limit(shape, inside) is not None

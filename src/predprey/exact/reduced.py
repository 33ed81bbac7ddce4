"""A model at fixed totals: one state is eliminated for each of its conservation laws.

>>> sis = Model({"S": "g*I - b*S*I", "I": "b*S*I - g*I"}, {"b": 1, "g": 2}, {"S": 9, "I": 1})
>>> reduced = reduced_model(sis)
>>> reduced, dict(reduced.eliminated)
(Model(I' = I*b*(10 - I) - I*g; b = 1, g = 2), {'S': 10 - I})
>>> reduced.note
'S + I is conserved. The results are for S + I = 10, as at the initial values.'
>>> symbolic = reduced_model(sis, symbolic=True)
>>> dict(symbolic.eliminated), symbolic.parameters["total"]
({'S': -I + total}, 10)
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from predprey import display
from predprey.exact.conservation import Law, conservation_laws, parameters_among
from predprey.model.formulas.numbers import rounded
from predprey.model.model import Model


@dataclass(frozen=True, init=False, repr=False)
class ReducedModel(Model):
    """The equations of the states that are left of `whole` when each law has its total.

    A total is a formula in the parameters. Copies made by `set` or `start` are reduced models too,
    with the same formulas; `whole` does not follow them, and serves only for its equations.

    Not every point of the orthant is a state of the whole model: the `constraints` must hold.
    """

    whole: Model
    laws: tuple[Law, ...]
    totals: tuple[sympy.Expr, ...]

    def __init__(
        self, *, whole: Model, laws: Sequence[Law], totals: Sequence[sympy.Expr], **parts: Any
    ) -> None:
        vars(self).update(whole=whole, laws=tuple(laws), totals=tuple(totals))
        super().__init__(**parts)

    @cached_property
    def eliminated(self) -> Mapping[str, sympy.Expr]:
        """The formula of each eliminated state, in the remaining states and the parameters."""
        return {x.name: formula for x, formula in _formulas(self.laws, self.totals).items()}

    @property
    def constraints(self) -> Mapping[str, sympy.Expr]:
        """Those of these formulas that must not be negative: all but the signed states'."""
        return {x: formula for x, formula in self.eliminated.items() if x not in self.whole.signed}

    @cached_property
    def level_set(self) -> Model:
        """Equations in all the states, whose zeros are the whole model's equilibria at the totals.

        Each law takes the place of its eliminated state's rate. This is for solving, not for runs.
        """
        laws = {x: formula - sympy.Symbol(x) for x, formula in self.eliminated.items()}
        equations = {**self.whole.without_delay().equations, **laws}
        return Model(equations, self.parameters, signed=[*self.whole.signed, *self.signed])

    @property
    def total_values(self) -> dict[str, float]:
        """Each conserved quantity as text, with its total at the parameter values."""
        pairs = zip(self.laws, self.totals, strict=True)
        return {str(law): float(total.xreplace(self.values)) for law, total in pairs}

    @property
    def note(self) -> str:
        """The sentences that tell the reader which totals are fixed, and at what."""
        totals = dict(zip(self.laws, self.totals, strict=True))
        absent = [law for law, total in totals.items() if total == 0 and len(law.weights) == 1]
        sentences = [f"Throughout, {' = '.join(map(str, absent))} = 0."] if absent else []
        if laws := [law for law in totals if law not in absent]:
            new_parameters = self.values.keys() - self.whole.values.keys()
            stated = {law: f"{law} = {display.text(totals[law])}" for law in laws}
            named = [stated[law] for law in laws if totals[law] in new_parameters]
            fixed = [stated[law] for law in laws if totals[law] not in new_parameters]
            cases = [_listed(named)] if named else []
            if fixed:
                cases.append(f"{_listed(fixed)}, as at the initial values")
            sentences += [_conserved(laws), f"The results are for {', and for '.join(cases)}."]
        return " ".join(sentences)


def reduced_model(
    model: Model,
    varied: Collection[str] = (),
    *,
    keep: Collection[str] = (),
    symbolic: bool = False,
) -> ReducedModel | None:
    """The model at the totals of its initial values; None if it has no law, or no such values.

    Only laws that hold for all values of the `varied` parameters are used. The states in `keep`
    remain if they can.

    A total becomes a new parameter if `symbolic` is true, or if its name is among the `varied`. The
    name is `total`, or for several laws `total1`, `total2` and so on. It then needs no initial
    values, and without them has the value 1.
    """
    if isinstance(model, ReducedModel) or model.discrete or model.pulses:
        return None
    laws = conservation_laws(model, varied, keep)
    if not laws:
        return None
    totals = []
    parameters = dict(model.parameters)
    for law, name in zip(laws, _names_of_totals(model, len(laws)), strict=True):
        total = _initial_total(model, law, varied)
        if symbolic or name in varied:
            parameters[name] = 1 if total is None else rounded(total.xreplace(model.values), name)
            total = sympy.Symbol(name)
        if total is None:
            return None
        totals.append(total)
    laws, totals = _with_empty_totals_split(model, laws, totals)
    if len(laws) == len(model.states):
        return None
    formulas = _formulas(laws, totals)
    for term, x, _ in model.delayed_terms:
        if x in formulas:  # the law held at that earlier time too
            past = {y: sympy.Function(y.name)(*term.args) for y in model.states}
            formulas[term] = formulas[x].xreplace(past)
    kept = [x.name for x in model.states if x not in formulas]
    return ReducedModel(
        whole=model,
        laws=laws,
        totals=totals,
        equations={x: model.equations[x].xreplace(formulas) for x in kept},
        parameters=parameters,
        initial={x: value for x, value in model.initial.items() if x in kept},
        name=model.name,
        signed=[x for x in model.signed if x in kept],
        history={x: formula for x, formula in model.history.items() if x in kept},
    )


def jacobian_at_totals(model: ReducedModel, jacobian: sympy.MatrixBase) -> sympy.ImmutableMatrix:
    """The Jacobian of the reduced model from that of the whole one, and so in all its states."""
    states = model.whole.states
    embedding = sympy.Matrix([model.eliminated.get(x.name, x) for x in states])
    rows = [states.index(x) for x in model.states]
    return sympy.ImmutableMatrix(jacobian[rows, :] * embedding.jacobian(model.states))


def unfixed_note(model: Model, varied: Collection[str] = ()) -> tuple[str, ...]:
    """A note if the model has conservation laws, but no initial values to fix their totals."""
    laws = () if isinstance(model, ReducedModel) else conservation_laws(model, varied)
    unfixed = [law for law in laws if _initial_total(model, law) is None]
    if not unfixed or len(laws) == len(model.states):
        return ()
    needed = [x.name for x in model.states if any(law.sum.has(x) for law in unfixed)]
    return (
        f"{_conserved(laws)} Equilibria and cycles then come in families, with a member for each "
        f"total. To analyse one member, give initial values, not all 0, to {_listed(needed)}.",
    )


def _initial_total(model: Model, law: Law, varied: Collection[str] = ()) -> sympy.Expr | None:
    """The value of a law at the initial values; None if one of them is missing.

    Initial values that are all 0 count as missing, as a file that gives none can come with those.
    """
    start = dict(model.initial_values)
    if not any(start.values()) or any(x.name not in start for x, _ in law.weights):
        return None
    moving = [sympy.Symbol(name) for name in parameters_among(model, varied)]
    start |= {x: formula for x, formula in model.initial_formulas.items() if formula.has(*moving)}
    return sympy.Add(*(weight * start[x.name] for x, weight in law.weights))


def _with_empty_totals_split(
    model: Model, laws: Sequence[Law], totals: Sequence[sympy.Expr]
) -> tuple[tuple[Law, ...], list[sympy.Expr]]:
    """The laws and totals, with x = 0 for each state of a sum of populations that is 0.

    An example is an inhibitor that is not added: it is absent both free and bound.
    """
    empty: set[sympy.Symbol] = set()
    for law, total in zip(laws, totals, strict=True):
        positive = (
            w.xreplace(model.values) > 0 and x.name not in model.signed for x, w in law.weights
        )
        if total == 0 and all(positive):
            empty.update(x for x, _ in law.weights)
    pairs = zip(laws, totals, strict=True)
    split = {law.without(empty): total for law, total in pairs if law.state not in empty}
    split |= {Law(x, ((x, sympy.S.One),)): sympy.S.Zero for x in model.states if x in empty}
    return tuple(split), list(split.values())


def _formulas(laws: Sequence[Law], totals: Sequence[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    """For each eliminated state, its formula in the other states and the total."""
    return {law.state: total - law.sum + law.state for law, total in zip(laws, totals, strict=True)}


def _names_of_totals(model: Model, count: int) -> list[str]:
    """The names, with an underscore added to one that the model uses already."""
    names = ["total"] if count == 1 else [f"total{k}" for k in range(1, count + 1)]
    taken = {*model.equations, *model.parameters}
    while taken.intersection(names):
        names = [f"{name}_" if name in taken else name for name in names]
    return names


def _conserved(laws: Sequence[Law]) -> str:
    return f"{_listed([str(law) for law in laws])} {'is' if len(laws) == 1 else 'are'} conserved."


def _listed(items: Sequence[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last

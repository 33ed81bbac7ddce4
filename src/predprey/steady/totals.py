"""The equilibria as the user gets them: with any conserved totals fixed by the initial values."""

from dataclasses import replace

from predprey.errors import InputError
from predprey.exact.equilibrium import Equilibria
from predprey.exact.reduced import reduced_model, unfixed_note
from predprey.model.model import Model
from predprey.steady.equilibria import equilibria_as_written, equilibria_in_all_states
from predprey.steady.maps.fixed_points import fixed_points

_STABILITY = "Stability is for fixed totals: each has an eigenvalue 0, which is left out."


def equilibria(model: Model) -> Equilibria:
    """Find the equilibria at the model's parameter values, with their local stability.

    Only equilibria without negative states are listed, except in the model's `signed` states.
    Delays do not move the equilibria, but stability then comes from the rightmost roots of the
    characteristic equation.

    Parameters
    ----------
    model : Model
        A model whose rates do not depend on the time t. Of a map, the fixed points are found, each
        with its `multipliers` and the values of its `jury` conditions.

    Returns
    -------
    Equilibria
        A sequence of `Equilibrium`, each with its `state`, `eigenvalues`, `stability` and `kind`.
        `interior` holds those at which every state is positive. `complete` says whether it is
        proved that there are no others, by exact algebra or by interval arithmetic.

        If the model conserves some `totals`, only the equilibria with the totals of the initial
        values are listed, and `complete_at_totals` says whether those are all. `complete` and
        `continua` still describe the whole model, with any totals.

    Examples
    --------
    >>> import predprey as pp
    >>> model = pp.Model({"x": "x*(1 - x/K - y)", "y": "y*(x - 1)"}, {"K": 4})
    >>> found = pp.equilibria(model)
    >>> for e in found:
    ...     print(e.state, e.stability)
    {'x': 0.0, 'y': 0.0} unstable
    {'x': 1.0, 'y': 0.75} stable
    {'x': 4.0, 'y': 0.0} unstable
    >>> found.complete
    True
    """
    if model.discrete:
        return fixed_points(model)
    if model.pulses or (not model.is_autonomous and model.kind == "seasonal"):
        raise InputError(
            f"a {model.kind} model has no equilibria to list, as these need rules that do not "
            "depend on the time t: `cycles` finds its periodic solutions"
        )
    found = equilibria_at_totals(model)
    if not found.totals:
        return found
    whole = equilibria_as_written(model)
    return replace(found, complete=whole.complete, continua=whole.continua)


def equilibria_at_totals(model: Model) -> Equilibria:
    """Like `equilibria`, but `complete` refers to the fixed totals.

    `continua` is empty unless a continuum remains at those totals, as in an epidemic without
    births. In that case it holds the continua of the whole model.
    """
    if (reduced := reduced_model(model)) is None:
        found = equilibria_as_written(model)
        return replace(found, notes=(*found.notes, *unfixed_note(model)))
    found = equilibria_in_all_states(reduced)
    stability = [_STABILITY] if found else []
    return replace(
        found,
        notes=(reduced.note, *stability, *found.notes),
        continua=found.continua and equilibria_as_written(model).continua,
        totals=reduced.total_values,
        complete_at_totals=found.complete,
    )

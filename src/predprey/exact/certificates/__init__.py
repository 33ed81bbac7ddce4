"""Proofs about every positive start: Lyapunov and Dulac functions, bounds and persistence.

Each module of `bounds`, `lyapunov`, `planar` and `reduction`, and `scalar`, states a classical
theorem and checks its hypotheses. Floating point may be used to guess a function or a weight, but
every hypothesis is then checked by exact algebra or interval arithmetic. `attraction` puts the
theorems on global stability in order, and the other modules are the tools that they share.

Some words are used throughout.

- The *rate* of a state x is its right-hand side x', and its *growth* is x'/x.
- The *orthant* is the set where all states are positive. A *face* is a part of its boundary, where
  some states are 0. A *signed* state is one that the model allows to be negative.
- The *closed* states of a check are those that may be 0 in it, so that their faces are included.
- The *inputs* of the rates are the states and the delayed states, such as x(t - tau).
- A formula is *regular* on a set if it is defined and locally Lipschitz there.
- A state is *absent* from an equilibrium if it is 0 there. Its *invasion rate* is its growth there.
- The *shape* of a term is the factor that depends on the inputs: that of -a x y is x y.
- A *majorant* of a shape is a monomial that is never below it: x y/a and y, for x y/(a + x).
- A *chart* is a substitution that maps the orthant onto a smaller region. What is true of the
  substituted formula on the orthant is true of the original on that region.

Theorems go by their authors' names, and their statements here are in our own words.
"""

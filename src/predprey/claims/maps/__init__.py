"""Judge claims about maps, seasonal models and pulsed ones.

The fixed points of a map are the equilibria of the flow f(x) - x, and their stability is a matter
of inequalities, the Jury conditions. So such claims go to the usual prover and search, once `jury`
has written them out. `formulas` takes a bifurcation at a formula. All else is `numerical`.
"""

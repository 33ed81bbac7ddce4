"""Claims about bifurcations and delays: their proofs, their counterexamples and their scripts."""

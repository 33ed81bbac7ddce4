"""Equations with constant delays: runs, characteristic roots, Hopf points and stability charts."""

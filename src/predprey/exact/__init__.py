"""Exact algebra: equilibria, stability, inequalities and certificates."""

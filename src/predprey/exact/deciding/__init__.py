"""Decide statements about real polynomials: by simple witnesses, by signs, and by z3."""

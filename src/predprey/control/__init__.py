"""Optimal control: Pontryagin's conditions and two independent solvers."""

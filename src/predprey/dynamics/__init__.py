"""Trajectories, delays, bifurcations, cycles and basins."""

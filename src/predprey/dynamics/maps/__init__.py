"""Basins and regime maps, from ensembles of runs."""

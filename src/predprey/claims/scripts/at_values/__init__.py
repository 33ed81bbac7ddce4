"""The script of a verdict that is reached at one set of parameter values."""

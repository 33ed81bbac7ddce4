"""Prove that an equilibrium exists, that it does not, or how many there are, for all parameters."""

"""Make the sign of a formula plain, in a form that a script can check without a solver."""

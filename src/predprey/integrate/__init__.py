"""Numerical integration of ordinary and delay equations, one run at a time or many at once.

`simulate` is the entry for one run. It hands the model to `ordinary` or `delayed`, which choose the
coordinates and the method. `ensemble` is the entry for many runs. The methods themselves are in
`steppers`, and the rules that keep them from leaping over a pulse are in `step_limits`.
"""

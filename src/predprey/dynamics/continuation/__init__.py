"""The numerical methods behind `bifurcations` and `cycles`. Nothing here is public."""

"""The bifurcations of maps, and of seasonal and pulsed models, in one parameter."""

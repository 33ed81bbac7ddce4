"""The fixed points and periodic orbits of maps, and of seasonal and pulsed models."""

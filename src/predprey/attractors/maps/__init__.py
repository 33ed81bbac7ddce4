"""The long runs of maps, and of seasonal and pulsed models: exponents, diagrams and basins."""

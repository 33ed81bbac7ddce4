"""Write into a script what a model does at given values: equilibria, stability and runs."""

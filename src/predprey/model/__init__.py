"""Formulas, the immutable Model, and the file readers."""

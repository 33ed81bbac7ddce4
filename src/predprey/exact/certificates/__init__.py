"""Proofs about every positive start: Lyapunov and Dulac functions, bounds, persistence."""

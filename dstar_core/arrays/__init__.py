"""Traced arrays, and NumPy and SciPy written in primitives."""

"""Printing an array program as whole-array NumPy."""

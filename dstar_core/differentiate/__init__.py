"""Derivatives of a scalar graph: D*, forward and reverse."""

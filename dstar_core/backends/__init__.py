"""Printing a scalar graph as source code."""

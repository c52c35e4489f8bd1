"""Whole programs as loops over memory: their fusion, their adjoints, and their C."""

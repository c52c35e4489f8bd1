"""Passes: each gives a program with the same values that is safer to differentiate."""

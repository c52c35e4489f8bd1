"""Numerical evidence: sample points, differences, and the verifier of generated code."""

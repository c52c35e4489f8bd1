"""Tracing ordinary Python to a program of whole-array operations."""

"""Derivatives of an array program, taken without lowering it to scalars."""

"""Routines as C."""

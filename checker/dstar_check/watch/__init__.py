"""Watching a running program: which functions it calls, and with what.

This loads before the program does, so it imports only the standard library. A program may set
environment variables before it imports NumPy.
"""

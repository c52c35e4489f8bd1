"""Loops that stay loops: tracing a body once, differentiating it, and printing it."""

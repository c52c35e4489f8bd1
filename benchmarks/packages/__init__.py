"""Verdicts on real packages from PyPI, with no marks."""

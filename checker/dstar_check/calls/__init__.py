"""Checking the pairs that a watched program has used, once it has ended."""

"""`compiled` without a C compiler: the same derivative as generated NumPy code."""

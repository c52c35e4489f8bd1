"""From a signature and its declared inputs to concrete arguments."""

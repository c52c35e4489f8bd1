"""The results of searches, kept by the structure of the graph."""

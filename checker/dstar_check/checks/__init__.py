"""One check from start to end: the verdict, then blame, repair and the findings."""

"""Scalar expressions: their graph, their derivatives by D* and its rivals, and their rewriting."""

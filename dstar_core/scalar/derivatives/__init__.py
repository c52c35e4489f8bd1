"""Derivatives of a scalar graph, by several methods of which the cheapest wins."""

"""Random piecewise functions with planted slips, and an oracle that judges the checker on them."""

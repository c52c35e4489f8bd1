"""The statements of a wrong derivative that may be at fault."""

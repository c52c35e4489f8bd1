"""Where a wrong derivative goes wrong, and the edit that mends it."""

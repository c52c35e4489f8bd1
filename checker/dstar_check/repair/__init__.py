"""Finding the smallest edit that makes a derivative pass."""

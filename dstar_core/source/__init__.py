"""Finding the source of a function, and running it with hooks."""

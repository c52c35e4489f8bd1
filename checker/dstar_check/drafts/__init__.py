"""Generated derivatives for users' files. This runs in the worker."""

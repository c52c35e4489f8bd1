"""From a file to the pairs in it. This runs in the worker, beside the user's code."""

"""From Python to a program: calls, branches, loops and code that cannot be traced."""

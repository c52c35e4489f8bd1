"""From marks, guesses and callables to the one normal form that the verdict judges."""

"""The table of elementwise operations: value, partial derivatives and spelling.

Partials take the result `y` and then the arguments. They are ordinary NumPy, so the same rule
serves arrays, traced arrays and scalar expressions.

Spellings are format strings over the arguments; the printer adds any parentheses. Unless an entry
says otherwise, NumPy's is `np.name(...)`, and C's is Python's without `math.`.
"""

from dstar_core.primitives import elementary, piecewise, special
from dstar_core.primitives.formulas import FORMULAS
from dstar_core.primitives.table import OPERATIONS, Operation, Rule, apply

__all__ = [
    "FORMULAS",
    "OPERATIONS",
    "Operation",
    "Rule",
    "apply",
    "elementary",
    "piecewise",
    "special",
]

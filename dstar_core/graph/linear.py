"""Linear algebra and reductions on object arrays of nodes."""

from collections.abc import Callable
from typing import Any

# Each takes the graph, then the arrays, then the operation's parameters.
LOWERINGS: dict[str, Callable[..., Any]] = {}

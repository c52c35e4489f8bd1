"""Points at which careless algebra shows, and the values of a graph there."""

import random
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dstar_core.primitives import OPERATIONS
from dstar_core.scalar.nodes import Node, is_test, reachable

NEIGHBOURS = 3  # points of each kind, so that one lucky rounding sets no standard
_ROUNDED = ("add", "subtract", "multiply", "divide")
_SCALES = (1e-4, 1e-9, 1e6, 1e-30, 1e30, 1e-120, 1e120, 1e-200, 1e200)


class Samples:
    """A vector of values for each variable. It starts with two points near the example."""

    def __init__(self, example: Mapping[str, float]) -> None:
        self._example = example
        self._known: dict[str, Any] = {}
        self.size = len(self.of(""))

    def of(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = self._draw(name)
        return self._known[name]

    def _draw(self, name: str) -> Any:
        own = random.Random(zlib.crc32(name.encode()))
        whole = random.Random(zlib.crc32(name.partition("[")[0].encode()))  # one for each array
        example = self._example.get(name, own.uniform(0.3, 0.9))
        x = example or own.uniform(0.3, 0.9)
        # Each kind of point is a fixed part, and a part that varies among the neighbours.
        kinds = [(0.0, x), (0.0, -x), (1e8, x), (1.0, 1e-6 * x)]
        kinds += [(0.0, x * own.choice((-1, 1))) for _ in range(2)]
        kinds += [(0.0, x * scale) for scale in _SCALES]
        kinds += [(0.0, x * scale) for scale in whole.sample((1e-7, 1.0, 1.0), 3)]
        kinds += [(0.0, x * scale) for scale in own.sample((0.0, 1.0, 1.0), 3)]
        points = [a + b * own.uniform(0.9, 1.1) for a, b in kinds for _ in range(NEIGHBOURS)]
        points[NEIGHBOURS - 1] = example
        return np.array(points)

    def evaluate(
        self, roots: Sequence[Node], dtype: Any = np.float64, jitter: Sequence[Any] = ()
    ) -> dict[Node, Any]:
        """The values of the roots and their parts, each multiplied by the next of any `jitter`."""
        values: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for place, node in enumerate(reachable(roots)):
                if node.args:
                    value = applied(node, [values[arg] for arg in node.args], dtype)
                    if jitter and node.op in _ROUNDED:
                        value = value * jitter[place % len(jitter)]
                    values[node] = value
                elif node.op == "constant":
                    values[node] = np.full(self.size, node.value, dtype)
                else:
                    values[node] = self.of(str(node.value)).astype(dtype)
        return values


def selects(node: Node) -> bool:
    """A product with a test is printed as a selection: 0 where the test fails, never NaN."""
    return node.op == "multiply" and (is_test(node.args[0]) or is_test(node.args[1]))


def applied(node: Node, arguments: list[Any], dtype: Any = np.float64) -> Any:
    """The operation of a node, on vectors of values."""
    if node.op not in OPERATIONS:  # an unspecified function: any smooth one stands in for it
        return np.sin(sum(arguments) + zlib.crc32(repr(node.value).encode()) % 97)
    if selects(node):
        test, other = arguments if is_test(node.args[0]) else arguments[::-1]
        return np.where(test, other, 0)
    function = OPERATIONS[node.op].value
    try:
        return np.asarray(function(*arguments), dtype)
    except (TypeError, ValueError, ArithmeticError, ImportError):
        pass
    # Special functions take doubles only, and bitwise ones take truth values.
    for narrower in (np.float64, np.bool_):
        try:
            return np.asarray(function(*(each.astype(narrower) for each in arguments)), dtype)
        except TypeError:
            continue
        except (ValueError, ArithmeticError, ImportError):
            break
    return np.full(len(arguments[0]), np.nan, dtype)

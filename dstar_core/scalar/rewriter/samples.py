"""Points at which careless algebra shows, and the values of a graph there."""

import random
import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Array, Primitive
from dstar_core.scalar.nodes import ARITHMETIC, Node, reachable, selects

NEIGHBOURS = 3  # points of each kind, so that one lucky rounding sets no standard
# Where a sum loses a small term, and where a product of ten, three or two leaves the range.
_SCALES = (1e-4, 1e-9, 1e6, 1e-30, 1e30, 1e-120, 1e120, 1e-200, 1e200)
_ARITHMETIC: dict[Primitive, np.ufunc] = {op: getattr(np, op.name) for op in ARITHMETIC}


class Samples:
    """A vector of values for each variable. It starts with two points near the example."""

    def __init__(self, example: Mapping[str, float]) -> None:
        self._example = example
        self._known: dict[str, Array] = {}
        self.size = len(self.of(""))

    def of(self, name: str) -> Array:
        if name not in self._known:
            self._known[name] = self._draw(name)
        return self._known[name]

    def _draw(self, name: str) -> Array:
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
        self, roots: Sequence[Node], dtype: DTypeLike = np.float64, jitter: Sequence[Array] = ()
    ) -> dict[Node, Array]:
        """The values of the roots and their parts, each multiplied by the next of any `jitter`."""
        values: dict[Node, Array] = {}
        with np.errstate(all="ignore"):
            for place, node in enumerate(reachable(roots)):
                if (ufunc := _ARITHMETIC.get(node.op)) is not None:
                    a, b = values[node.args[0]], values[node.args[1]]
                    value = applied(node, [a, b], dtype) if selects(node) else ufunc(a, b)
                    values[node] = value * jitter[place % len(jitter)] if jitter else value
                elif node.op is ops.NEGATIVE:
                    values[node] = -values[node.args[0]]
                elif node.args:
                    values[node] = applied(node, [values[arg] for arg in node.args], dtype)
                elif node.op is ops.CONSTANT:
                    values[node] = np.full(self.size, node.value, dtype)
                else:
                    values[node] = self.of(str(node.value)).astype(dtype)
        return values


def applied(node: Node, arguments: list[Array], dtype: DTypeLike = np.float64) -> Array:
    """The operation of a node, on vectors of values."""
    if (function := node.op.value) is None:  # any smooth function stands in for an unspecified one
        return np.asarray(np.sin(sum(arguments) + zlib.crc32(repr(node.value).encode()) % 97))
    if selects(node):
        test, other = arguments if node.args[0].is_test else arguments[::-1]
        return np.where(test, other, 0)
    # Special functions take doubles only, and bitwise ones take integers.
    for narrower in (dtype, np.float64, np.int64):
        try:
            return np.asarray(function(*[np.asarray(each, narrower) for each in arguments]), dtype)
        except TypeError:
            continue
        except (ValueError, ArithmeticError, ImportError):
            break
    return np.full(len(arguments[0]), np.nan, dtype)

"""Which sizes of the arguments are compiled in, and which are left open."""

from collections.abc import Iterator, Mapping

from dstar_core.compilation.calls import Call
from dstar_core.compilation.captures import Captures

Shapes = Mapping[str, tuple[int, ...]]  # by label; a whole number is like an array of that length
Fixed = frozenset[tuple[str, int]]  # labels and axes
# A short axis after the first is mostly one of coordinates, and fixing it unrolls its loops.
COORDINATES, SHORT = 4, 16
TRANSPOSED = " transposed"  # ends the label of an array that is read in column order
LARGE = 20_000  # entries, from which code is tuned to the call


def label_of(place: int) -> str:
    """Of a captured array."""
    return f"captured array {place}"


def shapes_of(call: Call, captures: Captures) -> dict[str, tuple[int, ...]]:
    shapes = {str(path): each.shape for path, each in call.arrays.items()}
    shapes |= {str(path): (each,) for path, each in call.wholes.items()}
    return shapes | {label_of(k): each.shape for k, each in enumerate(captures.arrays)}


def is_large(call: Call, captures: Captures) -> bool:
    return sum(each.size for each in (*call.arrays.values(), *captures.arrays)) >= LARGE


def choices(shapes: Shapes, is_tuned: bool) -> Iterator[Fixed]:
    """The axes to fix: the fewest, and then more for a function that cannot be traced so."""
    axes = [(label, axis, n) for label, shape in shapes.items() for axis, n in enumerate(shape)]
    widest = SHORT if is_tuned else COORDINATES
    # NumPy treats a length of 1 apart from all others, and open sizes are at least 1.
    fewest = frozenset((label, axis) for label, axis, n in axes if n <= (widest if axis else 1))
    short = frozenset((label, axis) for label, axis, n in axes if n <= SHORT)
    yield from dict.fromkeys([fewest, short, frozenset((label, axis) for label, axis, _ in axes)])

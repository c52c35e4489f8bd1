"""Arrays as unevaluated products, so that broadcasts, transposes and identities cost nothing.

A term is `scale * sum over bound axes of (factors * Kronecker deltas)`, plus patches. Each factor
is a node of the expression graph with the axes that it runs over. Axes of length 1 are in none.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dstar_core.ir.sizes import Shape, Size
from dstar_core.scalar.nodes import Node

Axes = tuple[int, ...]


@dataclass(frozen=True)
class Factor:
    node: Node
    axes: Axes
    divides: bool = False


@dataclass(frozen=True)
class Place:
    """An index, as a template and the nodes of its arrays."""

    template: str
    nodes: tuple[Node, ...] = ()
    repeats: bool = False


@dataclass(frozen=True)
class Term:
    shape: Shape
    scale: float = 1.0
    factors: tuple[Factor, ...] = ()
    deltas: tuple[Axes, ...] = ()
    bound: Shape = ()  # the lengths of the summed axes, numbered -1, -2 and so on
    patches: tuple[tuple[Place, "Term"], ...] = ()  # added at their places

    def length(self, axis: int) -> Size:
        return self.shape[axis] if axis >= 0 else self.bound[-1 - axis]

    @property
    def long_axes(self) -> Axes:
        return tuple(axis for axis, length in enumerate(self.shape) if length != 1)

    @property
    def used_axes(self) -> Axes:
        if self.patches:
            return self.long_axes
        used = {axis for axes in (*(f.axes for f in self.factors), *self.deltas) for axis in axes}
        return tuple(sorted(axis for axis in used if axis >= 0))

    def relabelled(self, shape: Sequence[Size], new: Callable[[int], int]) -> "Term":
        factors = tuple(replace(f, axes=tuple(map(new, f.axes))) for f in self.factors)
        deltas = tuple(tuple(sorted(map(new, axes))) for axes in self.deltas)
        return replace(self, shape=tuple(shape), factors=factors, deltas=deltas)


def scaled(term: Term, scale: float) -> Term:
    patches = tuple((place, scaled(patch, scale)) for place, patch in term.patches)
    return replace(term, scale=term.scale * scale, patches=patches)

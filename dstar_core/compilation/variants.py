"""Code for one form of call, the test of whether it serves another, and its runs."""

import ctypes
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dstar_core.compilation import axes
from dstar_core.compilation.calls import Call
from dstar_core.compilation.captures import Captures
from dstar_core.compilation.libraries import Handler, Library
from dstar_core.compilation.manifests import Manifest, digest_of
from dstar_core.ir.polynomials import evaluated
from dstar_core.ir.primitive import Array, Params

Sizes = dict[str, int]
LARGEST_WHOLE = 2**53  # above it, formulas in sizes are not exact


def sizes_for(manifest: Manifest, shapes: axes.Shapes, is_large: bool) -> Sizes | None:
    """The open sizes of a call with these shapes. None if the code does not serve it well."""
    sizes: Sizes = {}
    for label, own in manifest.axes.items():
        for axis, (size, length) in enumerate(zip(own, shapes[label], strict=True)):
            if isinstance(size, int):
                if size != length:
                    return None
                continue
            is_worth_fixing = is_large and not manifest.is_tuned and axis and length <= axes.SHORT
            if is_worth_fixing or not 1 <= length <= LARGEST_WHOLE:
                return None
            sizes[size] = length
    try:
        return sizes if all(evaluated(test, sizes) for test in manifest.conditions) else None
    except (ArithmeticError, ValueError):
        return None


@dataclass(frozen=True)
class _Prepared:
    """A function of the library, at the sizes of a call."""

    sizes: list[int]
    shapes: list[tuple[int, ...]]
    handlers: list[Handler]


class Variant:
    def __init__(
        self,
        manifest: Manifest,
        tables: Mapping[str, Array],
        library: ctypes.CDLL,
        callees: Mapping[str, Params],
    ) -> None:
        self.manifest, self.tables, self.library = manifest, tables, Library(library)
        self.patterns: dict[int, object] = {}  # of its sparse matrices, by order
        self._callees = callees
        self._copies: dict[str, Array] = {}  # of the captured arrays that are compiled in
        self._sizes = functools.lru_cache(64)(self._find_sizes)
        self.prepared = functools.lru_cache(64)(self._prepare)

    def admit(self, call: Call, captures: Captures) -> "Run | None":
        shapes = tuple(axes.shapes_of(call, captures).items())
        if (sizes := self._sizes(shapes, axes.is_large(call, captures))) is None:
            return None
        captured = {axes.label_of(k): each for k, each in enumerate(captures.arrays)}
        return Run(self, call, captured, sizes) if self.has_compiled_in(captured) else None

    def has_compiled_in(self, captured: Mapping[str, Array]) -> bool:
        """Whether the captured arrays that are part of the code are still the same."""
        labels = self.manifest.compiled_in
        return not labels or all(self._is_as_compiled(each, captured[each]) for each in labels)

    def _find_sizes(
        self, shapes: tuple[tuple[str, tuple[int, ...]], ...], is_large: bool
    ) -> tuple[tuple[str, int], ...] | None:
        sizes = sizes_for(self.manifest, dict(shapes), is_large)
        return None if sizes is None else tuple(sizes.items())

    def _is_as_compiled(self, label: str, array: Array) -> bool:
        if label in self._copies and np.array_equal(array, self._copies[label]):
            return True
        if digest_of(array) != self.manifest.compiled_in[label]:
            return False
        self._copies[label] = array.copy()
        return True

    def _prepare(self, name: str, named: tuple[tuple[str, int], ...]) -> _Prepared:
        entry, sizes, handlers = self.manifest.entries[name], dict(named), []
        if entry.operations:
            from dstar_core.compilation.operations import bound

            handlers = [bound(each, sizes, self._callees) for each in entry.operations]
        shapes = [tuple(int(evaluated(n, sizes)) for n in each.shape) for each in entry.arrays]
        return _Prepared([int(evaluated(text, sizes)) for text in entry.sizes], shapes, handlers)


class Run:
    """One call of a variant, which may run several of its routines."""

    def __init__(
        self,
        variant: Variant,
        call: Call,
        captured: Mapping[str, Array],
        sizes: tuple[tuple[str, int], ...],
    ) -> None:
        self.variant, self.call, self.captured, self.sizes = variant, call, captured, sizes
        self.left_its_arrays = False  # whether an index was out of range
        self.projects = True
        self._arrays = {**variant.tables, **captured}
        for path, array in call.arrays.items():
            parts = (
                {".real": array.real, ".imag": array.imag}
                if array.dtype.kind == "c"
                else {"": array, axes.TRANSPOSED: array.T}
            )
            self._arrays |= {f"{path}{suffix}": part for suffix, part in parts.items()}

    def with_call(self, call: Call) -> "Run":
        """At other values, in the same shapes."""
        return Run(self.variant, call, self.captured, self.sizes)

    def array(self, label: str) -> Array:
        return self._arrays[label]

    def has(self, name: str) -> bool:
        return name in self.variant.manifest.entries

    @functools.cached_property
    def output(self) -> tuple[int, ...]:
        return tuple(int(evaluated(n, dict(self.sizes))) for n in self.variant.manifest.output)

    @property
    def variables(self) -> list[Array]:
        return [self.call.arrays[path] for path in self.call.variables]

    def read_by(self, name: str) -> list[Array]:
        """The arguments that a routine depends on."""
        labels = (each.label for each in self.variant.manifest.entries[name].arrays)
        return [
            self._arrays[label] for label in labels if label and label not in self.variant.tables
        ]

    def routine(
        self,
        name: str,
        extra: Mapping[str, Array] | None = None,
        listing: tuple[Array | None, Array | None] = (None, None),
    ) -> tuple[Sequence[Array], int]:
        """Its results, and how many numbers it listed."""
        variant, prepared = self.variant, self.variant.prepared(name, self.sizes)
        given, arrays, results = self._arrays | dict(extra or {}), [], []
        for memory, shape in zip(
            variant.manifest.entries[name].arrays, prepared.shapes, strict=True
        ):
            kind = np.int64 if memory.kind == "i" else np.float64
            if memory.label:
                arrays.append(array := np.require(given[memory.label], kind, ("C", "A")))
                if array.shape != shape:  # native code trusts the shapes
                    raise ValueError(f"{memory.label} has the shape {array.shape}, not {shape}")
            else:
                results.append(np.empty(shape, kind))
        is_outside, listed = variant.library.run(
            name, prepared.sizes, arrays + results, prepared.handlers, listing, self.projects
        )
        self.left_its_arrays |= is_outside
        return results, listed

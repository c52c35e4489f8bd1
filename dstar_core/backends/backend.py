"""What a target is given, and what it must provide."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from dstar_core.backends.results import Result, nodes_of, parts_of
from dstar_core.ir.interface import Interface
from dstar_core.scalar.nodes import Node

# The entry points of compiled code. All take pointers to doubles: the arguments, then the results.
# A batch takes its count first, and after each argument the step from one point to the next.
EntryPoint = Literal["point", "batch", "threaded batch"]
Foreign = Any  # a function of ctypes, whose type has no public name


@dataclass(frozen=True)
class Routine:
    """A function of scalar expressions, ready to be printed."""

    interface: Interface
    result: Result
    kinds: Sequence[str] = ("result",)
    stage_names: Mapping[Node, str] = field(default_factory=dict)
    result_names: Sequence[str] = ()  # for the variables that hold the parts of the result

    @cached_property
    def roots(self) -> list[Node]:
        return list(nodes_of(self.result))

    @property
    def labels(self) -> list[str]:
        """A name for each part of the result, after its kind. C's parameters have these."""
        groups = self.result if len(self.kinds) > 1 else (self.result,)
        names: list[str] = []
        for kind, group in zip(self.kinds, groups, strict=True):
            count = len(parts_of(group))
            names += [kind] if count == 1 else [f"{kind}{i}" for i in range(count)]
        return names

    @property
    def description(self) -> str:
        """For code that cannot check the values that are compiled in."""
        fixed = ", ".join(f"{each.expression} = {each.value!r}" for each in self.interface.fixed)
        return self.interface.summary + (f" Holds only for {fixed}." if fixed else "")


Linker = Callable[
    [Routine, str, EntryPoint], Foreign
]  # compiles a source, and finds an entry point


@dataclass(frozen=True)
class Backend:
    source: Callable[[Routine], str]  # a file that stands alone
    link: Linker | None = None  # None where the source is Python
    has_arrays: bool = False  # whole-array code may stand in for its scalar code
    has_sparse: bool = False  # it returns sparse matrices

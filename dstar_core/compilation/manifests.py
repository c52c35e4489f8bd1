"""All that is needed to call a compiled library, as plain data. Sizes are Python in their names."""

import hashlib
import json
from dataclasses import asdict, dataclass

import numpy as np

from dstar_core.ir.primitive import Array

# The routines that a library may have.
VALUE, REVERSE, FORWARD, SECOND = "value", "reverse", "forward", "second"
SEED = "the seed"  # the label of the adjoint of the value


def places_of(order: int) -> str:
    return f"places{order}"


def entries_of(order: int) -> str:
    return f"entries{order}"


def direction_label(place: int) -> str:
    return f"direction {place}"


@dataclass(frozen=True)
class Memory:
    label: str  # where it comes from; empty for a result
    shape: list[str]
    kind: str  # of its dtype, as the program sees it


@dataclass(frozen=True)
class Operation:
    """One that NumPy carries out."""

    primitive: str
    params: str
    arrays: list[Memory]  # its arguments, and then its result
    is_adjoint: bool


@dataclass(frozen=True)
class Entry:
    """A function of the library."""

    sizes: list[str]
    arrays: list[Memory]
    operations: list[Operation]
    width: int = 0  # the numbers that place one entry of a sparse matrix


@dataclass(frozen=True)
class Manifest:
    source: str  # a digest of the C and of its tables
    axes: dict[str, list[str | int]]
    conditions: list[str]
    compiled_in: dict[str, str]  # a digest of each captured array that is not read at run time
    output: list[str]
    entries: dict[str, Entry]
    is_tuned: bool

    def dumped(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def loaded(text: str) -> "Manifest":
        data = json.loads(text)
        for name, entry in data["entries"].items():
            for each in (entry, *entry["operations"]):
                each["arrays"] = [Memory(**memory) for memory in each["arrays"]]
            entry["operations"] = [Operation(**each) for each in entry["operations"]]
            data["entries"][name] = Entry(**entry)
        return Manifest(**data)


def digest_of(array: Array) -> str:
    digest = hashlib.sha256(repr((array.shape, array.dtype.str)).encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()

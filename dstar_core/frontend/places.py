"""Places: the parts of the user's objects that can be changed, and so may have to be put back."""

import sys
from collections import deque
from collections.abc import Callable, Hashable, MutableMapping
from contextlib import suppress
from dataclasses import dataclass
from types import MemberDescriptorType
from typing import Any

from dstar_core.arrays.traced import Traced
from dstar_core.inputs.paths import Attribute


@dataclass(frozen=True)
class Conflict:
    """Stands for a value that no select can give. Only its use is an error."""

    reason: str


UNBOUND = Conflict("it has no value on any side of the branch above")
Collection = list[object] | deque[object] | set[object] | bytearray
COLLECTIONS = (list, deque, set, bytearray)


def variables(names: tuple[str, ...]) -> list[object]:
    """Those of the user's function, which called the caller."""
    known = sys._getframe(2).f_locals
    return [known.get(name, UNBOUND) for name in names]


@dataclass(frozen=True)
class Place:
    holder: object
    part: Hashable  # a key or an `Attribute`; `WHOLE` for all that an array or a collection holds
    get: Callable[[], Any]
    set: Callable[[Any], object]
    since: int = -1  # the index of the instruction with which it was made, if that is known

    @property
    def key(self) -> Hashable:
        return id(self.holder), self.part


WHOLE = object()


def of_array(array: Traced) -> Place:
    def get() -> Traced:
        return Traced(array.recorder, array.instruction)

    return Place(array, WHOLE, get, lambda new: array.rewind(new.instruction), array.since)


def of_collection(items: Collection) -> Place:
    def put(new: Any) -> None:
        items.clear()
        items.update(new) if isinstance(items, set) else items.extend(new)

    return Place(items, WHOLE, lambda: (frozenset if isinstance(items, set) else list)(items), put)


def of_item(holder: MutableMapping[Hashable, object], key: Hashable) -> Place:
    def get() -> object:
        return holder[key] if key in holder or hasattr(holder, "__missing__") else UNBOUND

    def put(new: object) -> None:
        holder.pop(key, None) if new is UNBOUND else holder.__setitem__(key, new)

    return Place(holder, key, get, put)


def of_attribute(holder: object, name: str) -> Place:
    """In a slot or in the object's own dict, where the class's value stands until it is set."""
    slot = getattr(type(holder), name, UNBOUND)
    if type(slot) is not MemberDescriptorType:
        own = of_item(vars(holder), name)  # type: ignore[arg-type]
        default = UNBOUND if hasattr(slot, "__get__") else slot
        return Place(
            holder,
            Attribute(name),
            lambda: vars(holder).get(name, default),
            lambda new: own.set(UNBOUND if new is default else new),
        )

    def put(new: object) -> None:
        with suppress(AttributeError):  # it is already unset
            slot.__delete__(holder) if new is UNBOUND else slot.__set__(holder, new)

    return Place(holder, Attribute(name), lambda: getattr(holder, name, UNBOUND), put)


def has_attribute_place(holder: object, name: str) -> bool:
    is_slot = type(getattr(type(holder), name, None)) is MemberDescriptorType
    return is_slot or type(getattr(holder, "__dict__", None)) is dict

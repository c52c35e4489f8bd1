"""Other values for the defaults, flags, attributes and sizes of a pair."""

import enum
import math
import random
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dstar_check.subjects.user_code import call_user_code
from dstar_core.inputs.paths import Arguments, Attribute, Path, copied


@dataclass(frozen=True)
class Entries:
    """A tuple, list or array of floats, in a form that can be hashed and compared."""

    numbers: tuple[float, ...]
    container: type
    shape: tuple[int, ...]

    @classmethod
    def of(cls, value: ArrayLike) -> "Entries":
        return cls(tuple(np.ravel(value).tolist()), type(value), np.shape(value))

    def made(self) -> object:
        is_array = self.container is np.ndarray
        return np.reshape(self.numbers, self.shape) if is_array else self.container(self.numbers)


Scalar = bool | int | float | str
Value = Scalar | Entries | None


def is_scalar(value: object) -> bool:
    return isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))


class OptionPlace(enum.Enum):
    PARAMETER = enum.auto()
    CONSTRUCTOR = enum.auto()  # so that what the object derives from it changes with it
    ATTRIBUTE = enum.auto()
    FIELD = enum.auto()  # of a dataclass that is the default of a parameter


@dataclass(frozen=True)
class Option:
    """A value that nobody declared, and that the derivative must be right for every value of."""

    name: str
    place: OptionPlace
    default: Value
    owner: type | None = None  # the class to construct
    parameter: str = "self"  # that holds the attribute or field
    settings: Any = field(default=None, compare=False)  # the dataclass as it is by default

    def __str__(self) -> str:
        return self.name if self.place is OptionPlace.PARAMETER else f"{self.parameter}.{self.name}"


@dataclass(frozen=True)
class Variation:
    values: tuple[tuple[Option, Value], ...] = ()
    sizes: tuple[tuple[str, int], ...] = ()
    is_tentative: bool = False  # the derivative may decline it, by raising or by its shape
    omitted: str = ""  # a parameter of the derivative that is left to its own default

    def with_value(self, option: Option, value: Value) -> "Variation":
        return replace(self, values=tuple((dict(self.values) | {option: value}).items()))

    @property
    def changes(self) -> dict[str, Value]:
        return {str(option): value for option, value in self.values if value != option.default}

    @cached_property
    def _object(self) -> object:
        """Weights that the constructor draws come out the same for every variation."""
        given = [
            (each, value) for each, value in self.values if each.place is OptionPlace.CONSTRUCTOR
        ]
        if not (given and (owner := given[0][0].owner)):
            return None
        states = np.random.get_state(), random.getstate()
        np.random.seed(0)
        random.seed(0)
        try:
            return call_user_code(owner, **{option.name: value for option, value in given})
        finally:
            np.random.set_state(states[0])
            random.setstate(states[1])

    def apply(self, arguments: Arguments, declared: Iterable[Path]) -> None:
        """Raises `UserCodeError` where the object refuses a value.

        The `declared` parts of `self` keep their values.
        """
        if self._object is not None:
            kept = [(path, call_user_code(path.get, arguments)) for path in declared]
            arguments["self"] = copied(self._object)
            for path, part in kept:
                call_user_code(path.set, arguments, part)
        for option, given in self.values:
            value = given.made() if isinstance(given, Entries) else given
            if option.place is OptionPlace.PARAMETER:
                arguments[option.name] = value
            elif option.place is OptionPlace.ATTRIBUTE:
                call_user_code(Path("self", (Attribute(option.name),)).set, arguments, value)
            elif option.place is OptionPlace.FIELD:
                settings = arguments.get(option.parameter, option.settings)
                arguments[option.parameter] = call_user_code(
                    replace, settings, **{option.name: value}
                )


AS_GIVEN = Variation()

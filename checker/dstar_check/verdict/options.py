"""Finding the defaults, flags and attributes that a check may vary, by reading the code."""

import dataclasses
import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, cast

import numpy as np

from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.subjects.variations import Entries, Option, OptionPlace, Value, is_scalar
from dstar_check.verdict.constructors import (
    constructor_parameters,
    independent_source,
    run_by_constructor,
    stands_alone,
    stored,
)
from dstar_core.inputs.paths import is_numeric, parse_path
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

# A formula may rely on the entries of such a vector being 0 or 1.
_BINARY = re.compile(r"mask|label|(^|_)(one|zero)s?($|_)")
SHORT = 8  # entries of an array of coefficients; a longer one is data, or a grid
MOST_ENTRIES = 10_000


class _Attributes(Hooks):
    def __init__(self, owner: type) -> None:
        super().__init__()
        self.owner, self.read = owner, set[str]()

    def attribute(self, site: Site, owner: Any, name: str) -> Any:
        if type(owner) is self.owner:
            self.read.add(name)
        return super().attribute(site, owner, name)


def find_options(subject: Subject, samples: list[Sample]) -> list[Option]:
    declaration = subject.declaration
    passed = {path.parameter for path in subject.wiring.sources.values()}
    is_freed = subject.frees_inputs
    found = []
    for name, value in declaration.inputs.items():
        is_default = name in declaration.assumed
        if name not in passed or name not in declaration.parameters:
            continue
        if is_scalar(value) and (is_default or (is_freed and not isinstance(value, bool | str))):
            found.append(Option(name, OptionPlace.PARAMETER, value))
        elif is_default and value is None:
            found.append(Option(name, OptionPlace.PARAMETER, None))
        elif is_default and _are_free(name, value, is_freed):
            found.append(Option(name, OptionPlace.PARAMETER, Entries.of(value)))
    for name, parameter in declaration.parameters.items():
        if name in passed and name not in declaration.inputs:
            found += _of_settings(name, parameter.default)
    is_given = subject.has_bound_object or (is_freed and "self" in declaration.inputs)
    if "self" in declaration.assumed or is_given:
        paths = [parse_path(key) for key in declaration.inputs]
        fixed = {
            getattr(p.steps[0], "name", "") for p in paths if p.parameter == "self" and p.steps
        }
        found += [each for each in _of_object(subject, samples) if each.name not in fixed]
    return [each for each in found if not _is_constant(each.default)]


def _is_constant(value: Value) -> bool:
    """Such as pi or a root, which the formula may rely on. Nobody tunes a number to ten digits."""
    return isinstance(value, float) and float(f"{value:.9g}") != value


def are_coefficients(value: object) -> bool:
    """A few floats that are no labels, and obey no constraint that moving them would break."""
    array = np.asarray(value) if is_numeric(value) else np.zeros(0, int)
    if array.dtype.kind != "f" or array.size > SHORT:
        return False
    if not array.ndim:
        return True
    is_symmetric = array.ndim == 2 and np.array_equal(array, array.T)
    is_normal = any(np.allclose(each.sum(axis=-1), 1) for each in (array, array**2))
    return bool(np.any(array % 1)) and not (is_symmetric or is_normal)


def _are_free(name: str, value: object, is_freed: bool) -> bool:
    """Whether a vector's entries may be varied. All 0 or all 1, they hide a term or a factor.

    Any others may be ordered or normalised, so only a repair is tried with those varied.
    """
    is_plain = type(value) is tuple or type(value) is list
    is_flat = is_plain and all(isinstance(each, float) for each in cast(Sequence[object], value))
    if not (is_flat or (type(value) is np.ndarray and value.dtype == float)):
        return False
    array = np.asarray(value)
    if not 0 < array.size == max(array.shape, default=0) <= MOST_ENTRIES or _BINARY.search(name):
        return False
    is_blank = not array.any() or bool(np.all(array == 1))
    return is_blank or (is_freed and (is_flat or are_coefficients(array)))


def _of_settings(parameter: str, settings: object) -> Iterator[Option]:
    if not dataclasses.is_dataclass(settings) or isinstance(settings, type):
        return
    for each in dataclasses.fields(settings):
        if each.init and is_scalar(value := getattr(settings, each.name)):
            yield Option(
                each.name, OptionPlace.FIELD, value, parameter=parameter, settings=settings
            )


def _of_object(subject: Subject, samples: list[Sample]) -> Iterator[Option]:
    instance = samples[0].point.arguments["self"]
    owner = type(instance)
    methods = [
        definition
        for base in owner.__mro__
        for member in vars(base).values()
        if (definition := definition_of(getattr(member, "fset", member)))
    ]
    setup = run_by_constructor(methods)
    state = {name for each in methods if each not in setup for name in stored(each.node)}
    taken, is_made_here = set(), "self" in subject.declaration.assumed
    if is_made_here:
        for name, parameter in constructor_parameters(owner).items():
            is_mode = name in state and isinstance(parameter.default, bool)  # such as `training`
            if is_scalar(parameter.default) and not is_mode:
                taken.add(name)
                yield Option(name, OptionPlace.CONSTRUCTOR, parameter.default, owner)
    forward, backward = _attributes_read(subject, samples, owner)
    by_function, by_derivative = forward.read, backward.read
    own = [innermost(each) for each in vars(owner).values() if inspect.isfunction(each)]
    has_both = all(innermost(each) in own for each in (subject.function, subject.derivative))
    for name in sorted(by_function - state - taken):
        value = inspect.getattr_static(instance, name, None)
        # A weight of 0 or 1 hides what the derivative leaves out. A subclass may rely on one.
        hides = has_both and isinstance(value, float | bool) and value in (0, 1)
        hides |= subject.frees_inputs and not is_made_here and isinstance(value, float)
        if is_scalar(value) and (name in by_derivative or hides):
            source = independent_source(name, setup, owner)
            if source is not None and not (source and is_made_here):
                yield Option(name, OptionPlace.ATTRIBUTE, value)
    # Weights that start at 0 or 1 are there to be changed, by a method that the check never runs.
    ran = [each for each in (*forward.entered, *backward.entered) if each not in setup]
    for name in sorted(by_function - {name for each in ran for name in stored(each.node)}):
        value = inspect.getattr_static(instance, name, None)
        is_free = is_made_here and _are_free(name, value, subject.frees_inputs)
        if is_free and (has_both or name in by_derivative) and stands_alone(name, setup):
            yield Option(name, OptionPlace.ATTRIBUTE, Entries.of(value))


def _attributes_read(subject: Subject, samples: list[Sample], owner: type) -> list[_Attributes]:
    """By the function, and by the derivative."""
    forward, backward = _Attributes(owner), _Attributes(owner)
    for sample in samples:
        with suppress(UserCodeError):
            first, result = subject.forward(sample.point.arguments, forward)
            subject.backward(sample, sample.point.arguments, first, result, backward)
    return [forward, forward if subject.is_own_derivative else backward]

"""A callable that may be half of a pair, and how it is run on copies."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from types import MethodType
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.pairing.guard import EffectError, RefusedError, attempt
from dstar_check.subjects.user_code import NoResultError, UserCodeError, call_user_code
from dstar_core.inputs.declarations import Parameter, call_with, parameters_of
from dstar_core.inputs.paths import Arguments, copied
from dstar_core.source.definitions import innermost, name_of


@dataclass(eq=False)
class Candidate:
    function: Any  # any callable
    calls: Sequence[Arguments] = ()  # real arguments, by parameter name
    name: str = ""  # by which its user knows it, if that is not its own
    are_examples: bool = False  # the calls show shapes and objects, and other values may be tried
    refusal: str | None = field(default=None, init=False)  # why it is not run any more
    has_effects: bool = field(default=False, init=False)  # outside the process
    has_run: bool = field(default=False, init=False)
    error: Exception | None = field(default=None, init=False)  # the first that it raised

    def __post_init__(self) -> None:
        self.name = self.name or name_of(self.function)

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return parameters_of(self.function)

    @cached_property
    def required(self) -> list[str]:
        return [name for name, each in self.parameters.items() if each.default is each.empty]

    @property
    def owner(self) -> object:
        """The object of a bound method."""
        return self.function.__self__ if inspect.ismethod(self.function) else None

    @cached_property
    def _nodes(self) -> list[ast.AST]:
        with suppress(OSError, TypeError, SyntaxError):  # it may have no source
            text = textwrap.dedent(inspect.getsource(innermost(self.function)))
            return list(ast.walk(ast.parse(text)))
        return []

    @cached_property
    def indices(self) -> set[str]:
        """The names by which it indexes an array."""
        keys = [each.slice for each in self._nodes if isinstance(each, ast.Subscript)]
        parts = (part for key in keys for part in getattr(key, "elts", [key]))
        return {each.id for each in parts if isinstance(each, ast.Name)}

    @cached_property
    def returned_names(self) -> list[str]:
        """The source of each element, where it returns a tuple."""
        values = [each.value for each in self._nodes if isinstance(each, ast.Return)]
        tuples = [each.elts for each in values if isinstance(each, ast.Tuple)]
        return [ast.unparse(each) for each in max(tuples, key=len, default=[])]

    def runner(self, owner: object = None) -> Callable[[Arguments], Any]:
        """Calls on a copy of the object, or on `owner`. They raise `NoResultError`."""
        function = self.function
        if self.owner is not None:
            function = MethodType(function.__func__, copied(self.owner) if owner is None else owner)

        def run(arguments: Arguments) -> Any:
            if self.refusal:
                raise RefusedError(self.refusal)
            try:
                result = attempt(call_with, function, self.parameters, copied(arguments))
            except RefusedError as error:
                self.refusal, self.has_effects = str(error), isinstance(error, EffectError)
                raise
            except UserCodeError as error:
                self.error = self.error or error.cause
                raise
            self.has_run = True
            return result

        return run


def numbers_in(value: Any) -> Array:
    """A new array of floats or complex numbers. Raises `NoResultError` for anything else."""
    if value is None or isinstance(value, str | dict | bool):
        raise NoResultError("no numbers")
    dense = call_user_code(value.toarray) if hasattr(value, "toarray") else value
    array = call_user_code(np.array, dense)
    if array.dtype.kind not in "fiuc" or not array.size:
        raise NoResultError("no numbers")
    return array if array.dtype.kind in "fc" else array.astype(float)

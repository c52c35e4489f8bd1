"""A function's parameters, what is declared about them, and how to call it."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core import kinds
from dstar_core.errors import MarkError, did_you_mean
from dstar_core.inputs.draws import draw_arguments
from dstar_core.inputs.inference import GUESSED_SIZE, infer
from dstar_core.inputs.paths import Arguments, Path, is_numeric, parse_path
from dstar_core.marks import Wrt, declaration_of
from dstar_core.source.definitions import innermost, name_of

Parameter = inspect.Parameter


def parameters_of(function: Any, positional: int = 1) -> dict[str, Parameter]:
    """The named parameters. Where it has none, `positional` many are called x, x1, x2..."""
    if not callable(function):
        raise MarkError(f"{function!r} is not a function")
    try:
        found = dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        found = {"args": Parameter("args", Parameter.VAR_POSITIONAL)}
    is_partial = isinstance(function, functools.partial)
    if isinstance(inner := function.func if is_partial else function, np.ufunc):
        found = {"args": Parameter("args", Parameter.VAR_POSITIONAL)}
        positional = inner.nin - len(function.args if is_partial else ())
    bound = function.keywords if is_partial else {}
    starred = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    named = {n: p for n, p in found.items() if p.kind not in starred and n not in bound}
    if any(p.kind is Parameter.VAR_POSITIONAL for p in found.values()):
        leading = sum(p.kind is not Parameter.KEYWORD_ONLY for p in named.values())
        extra = [f"x{i or ''}" for i in range(leading, positional)]
        named |= {name: Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in extra}
    return named


def call_with(
    function: Callable[..., Any], parameters: Mapping[str, Parameter], arguments: Arguments
) -> Any:
    """By position as far as possible, since compiled functions may take no keywords."""
    positional, keywords = [], {}
    in_order = True
    for name, parameter in parameters.items():
        if name not in arguments:
            in_order = False
        elif in_order and parameter.kind is not Parameter.KEYWORD_ONLY:
            positional.append(arguments[name])
        else:
            keywords[name] = arguments[name]
    return function(*positional, **keywords)


@dataclass(frozen=True)
class Declaration:
    """Everything needed to draw arguments for a function."""

    function: Any
    parameters: dict[str, Parameter]
    inputs: dict[str, Any]  # by parameter or path; may name a derivative's own parameters too
    wrt: tuple[Path, ...]
    guessed: tuple[str, ...]  # the parameters whose kinds were inferred
    keeps_names: bool = False  # whether the module's floats are read at run time,
    keeps_arrays: bool = False  # and its tables of data
    assumed: tuple[
        str, ...
    ] = ()  # the parameters that are left at a default, and a `self` made here

    def call(self, arguments: Arguments, function: Any = None) -> Any:
        return call_with(function or self.function, self.parameters, arguments)

    @property
    def advice(self) -> str:
        """The `inputs=` to write where a guess did not work."""
        guesses = ", ".join(f'"{name}": {spell(self.inputs[name])}' for name in self.guessed)
        return f"declare the inputs, correcting this guess: inputs={{{guesses}}}"


def spell(kind: Any) -> str:
    """An inferred kind as the user would write it."""
    sizes = kind.shape if isinstance(kind.shape, tuple) else (kind.shape,)
    shape = tuple(3 if str(size).startswith(GUESSED_SIZE) else size for size in sizes)
    options = [repr(shape[0] if len(shape) == 1 else shape).replace("'", '"')] if shape else []
    ends = {"low": kind.low, "high": kind.high}
    options += [f"{end}={np.asarray(at).tolist()}" for end, at in ends.items() if at is not None]
    options += ["dtype=complex"] * (getattr(kind, "dtype", None) is complex)
    return f"{type(kind).__name__.lower()}({', '.join(options)})"


def named_inputs(inputs: Any, function: Any) -> dict[str, Any]:
    """`inputs` as a dict, where it may have been a list by position."""
    if inputs is None or (isinstance(inputs, Mapping) and all(type(k) is str for k in inputs)):
        return dict(inputs or {})
    if not isinstance(inputs, list | tuple):
        raise MarkError('`inputs` is a dict such as {"x": real(3)}, or a list by position')
    names = list(parameters_of(function, len(inputs)))
    if names[:1] == ["self"] and not _starts_with_self(inputs, function, len(names)):
        del names[0]
    if len(inputs) > len(names):
        raise MarkError(f"{len(inputs)} inputs were given for {len(names)} parameters")
    return dict(zip(names, inputs, strict=False))


def _starts_with_self(inputs: Sequence[object], method: object, count: int) -> bool:
    """Whether a list of inputs begins with an object for the method to run on."""
    first = inputs[0] if inputs else None
    if isinstance(first, kinds.Drawn):
        first = draw_arguments({"self": first}, np.random.default_rng(0), {})["self"]
    if isinstance(first, kinds.Kind | None) or is_numeric(first):
        return False
    owner = getattr(innermost(method), "__qualname__", "").rpartition(".")[0]
    return len(inputs) == count or any(each.__qualname__ == owner for each in type(first).__mro__)


def parameters_for(
    function: object, inputs: object, derivative: object = None, directions: Collection[str] = ()
) -> dict[str, Parameter]:
    """The function's parameters. Several without names borrow those of the derivative, since
    the invented `x` would otherwise be matched with the second of `(y, x)`."""
    own = parameters_of(derivative, 0) if derivative else {}
    required = [n for n, each in own.items() if each.default is each.empty and n not in directions]
    count = len(inputs) if isinstance(inputs, list | tuple) else 1
    keys = inputs.keys() - set(directions) if isinstance(inputs, Mapping) else None
    if keys and keys in (set(required), _invented(len(keys))):
        count = len(keys) if not parameters_of(function, 0) else 1
    parameters = parameters_of(function, max(count, 1))
    nameless = isinstance(function, np.ufunc) or not parameters_of(function, 0)
    if nameless and len(required) == len(parameters) > 1 and not isinstance(derivative, np.ufunc):
        return {name: Parameter(name, Parameter.POSITIONAL_ONLY) for name in required}
    return parameters


def _invented(count: int) -> set[str]:
    return {f"x{i or ''}" for i in range(count)}


def declare(
    function: object,
    wrt: Wrt,
    inputs: object,
    derivative: object = None,
    directions: Collection[str] = (),
    buffers: Collection[str] = (),
) -> Declaration:
    """Join the options with the function's own mark, and infer the rest.

    The `buffers` are parameters that the function writes into, and so no inputs.
    """
    mark = declaration_of(function)
    parameters = parameters_for(function, inputs, derivative, directions)
    own = named_inputs(inputs, function)
    if isinstance(inputs, list | tuple) and not own.keys() <= parameters.keys():
        own = dict(zip(parameters, inputs, strict=False))
    given = named_inputs(mark.inputs, innermost(function)) | own
    if inspect.ismethod(function):
        given.pop(next(iter(parameters_of(function.__func__)), ""), None)
    known = [*parameters, *(parameters_of(derivative) if derivative else ())]
    nameless = list(parameters) == ["x"] and not inspect.isfunction(function)
    if nameless and len(given) == 1 and parse_path(*given).parameter not in known:
        given = {"x": next(iter(given.values()))}  # a compiled function has no names to miss
    for key in given:
        if (name := parse_path(key).parameter) not in (*known, *_bound_keywords(function)):
            raise MarkError(
                f"`inputs` names `{name}`, which is not a parameter of `{name_of(function)}`"
                + did_you_mean(name, dict.fromkeys(known))
            )
    parameters = {name: each for name, each in parameters.items() if name not in buffers}
    paths = _paths(wrt if wrt is not None else mark.wrt, parameters, function)
    guessed, assumed = [], []
    for name, parameter in parameters.items():
        if name in given:
            continue
        if name == "self":
            given[name] = _instance(function, derivative)
            assumed.append(name)
            continue
        kind = infer(function, parameter, (derivative,))
        if Path(name) in paths and parameter.default is not parameter.empty:
            kind = kinds.near(kind) if isinstance(kind, int | float | list | tuple) else kind
        elif parameter.default is not parameter.empty and not _is_literal(kind):
            continue  # left to the function: a sentinel must stay the same object
        elif parameter.default is not parameter.empty:
            assumed.append(name)
        elif isinstance(kind, kinds.Real | kinds.Integer):
            guessed.append(name)
        given[name] = kind
    ordered = {name: given[name] for name in (*parameters, *given) if name in given}
    return Declaration(function, parameters, ordered, paths, tuple(guessed), assumed=tuple(assumed))


def _is_literal(value: object) -> bool:
    return isinstance(value, int | float | str | tuple | list | np.ndarray | np.generic | None)


def _bound_keywords(function: object) -> list[str]:
    return list(parameters_of(function.func)) if isinstance(function, functools.partial) else []


def _paths(wrt: Wrt, parameters: dict[str, Parameter], function: object) -> tuple[Path, ...]:
    if wrt is None:
        wrt = next((name for name in parameters if name not in ("self", "cls")), None)
    if wrt is None or wrt in ((), []):
        raise MarkError(f"`{name_of(function)}` has no parameter to differentiate by; give `wrt`")
    paths = tuple(map(parse_path, wrt if isinstance(wrt, tuple | list) else [wrt]))
    for path in paths:
        if path.parameter not in parameters:
            raise MarkError(
                f"`wrt` names `{path.parameter}`, which is not a parameter of `{name_of(function)}`"
                + did_you_mean(path.parameter, parameters)
            )
    if len(set(paths)) < len(paths):
        raise MarkError("`wrt` names a parameter twice")
    return paths


def _class_of(method: Any) -> Any:
    plain = innermost(method)
    try:
        outer, *inner, _ = plain.__qualname__.split(".")
        owner = functools.reduce(getattr, inner, plain.__globals__[outer])
    except (AttributeError, KeyError, ValueError):
        return None
    return owner if isinstance(owner, type) else None


def _instance(method: Any, derivative: Any) -> Any:
    """An undeclared `self` is an instance made with no arguments, of a class that has both."""
    owner, heir = _class_of(method), _class_of(derivative)
    owner = heir if owner and heir and issubclass(heir, owner) else owner
    try:
        return owner()
    except Exception:
        example = f'inputs={{"self": {owner.__qualname__ if owner else "Model"}(...)}}'
        raise MarkError(f"`{name_of(method)}` needs an object to run on; write {example}") from None

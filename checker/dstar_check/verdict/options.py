"""Finding the defaults, flags and attributes that a check may vary, by reading the code."""

import ast
import inspect
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.loading.effects import called_name
from dstar_check.verdict.harness import Harness, Sample
from dstar_check.verdict.variations import Entries, Option, Place, Scalar, Value
from dstar_core.inputs.paths import is_numeric, parse_path
from dstar_core.source.definitions import Definition, definition_of, innermost
from dstar_core.source.hooks import Hooks
from dstar_core.source.instrument import Site

# Flags and calls with effects beyond the result. A check must never switch these on.
_EFFECTS = re.compile(
    r"(^|_)(plot|show|draw|save\w*|write\w*|dump|export|verbose|debug|disp|open|input|sleep"
    r"|mkdir|makedirs|unlink|rmtree|system|to_csv|tofile|breakpoint)(_|$)"
)
_BINARY = re.compile(r"mask|label")  # a formula may rely on such entries being 0 or 1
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


def find_options(harness: Harness, samples: list[Sample]) -> list[Option]:
    declaration = harness.declaration
    passed = {path.parameter for path in harness.wiring.sources.values()}
    is_freed = harness.pair.frees_inputs
    found = []
    for name, value in declaration.inputs.items():
        is_default = name in declaration.assumed
        if name not in passed or name not in declaration.parameters:
            continue
        if _is_scalar(value) and (is_default or (is_freed and not isinstance(value, bool | str))):
            found.append(Option(name, Place.PARAMETER, value))
        elif is_default and value is None:
            found.append(Option(name, Place.PARAMETER, None))
        elif is_default and _are_free(name, value, is_freed):
            found.append(Option(name, Place.PARAMETER, Entries.of(value)))
    is_given = harness.has_bound_object or (is_freed and "self" in declaration.inputs)
    if "self" in declaration.assumed or is_given:
        paths = [parse_path(key) for key in declaration.inputs]
        fixed = {
            getattr(p.steps[0], "name", "") for p in paths if p.parameter == "self" and p.steps
        }
        found += [each for each in _of_object(harness, samples) if each.name not in fixed]
    return [each for each in found if not _is_constant(each.default)]


def _is_constant(value: Value) -> bool:
    """Such as pi or a root, which the formula may rely on. Nobody tunes a number to ten digits."""
    return isinstance(value, float) and float(f"{value:.9g}") != value


def _is_scalar(value: Any) -> bool:
    return isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))


def are_coefficients(value: Any) -> bool:
    """A few floats that are no labels, and obey no constraint that moving them would break."""
    array = np.asarray(value) if is_numeric(value) else np.zeros(0, int)
    if array.dtype.kind != "f" or array.size > SHORT:
        return False
    if not array.ndim:
        return True
    is_symmetric = array.ndim == 2 and np.array_equal(array, array.T)
    is_normal = any(np.allclose(each.sum(axis=-1), 1) for each in (array, array**2))
    return bool(np.any(array % 1)) and not (is_symmetric or is_normal)


def _are_free(name: str, value: Any, is_freed: bool) -> bool:
    """Whether a vector's entries may be varied. All 0 or all 1, they hide a term or a factor.

    Any others may be ordered or normalised, so only a repair is tried with those varied.
    """
    is_flat = type(value) in (tuple, list) and all(isinstance(each, float) for each in value)
    if not (is_flat or (type(value) is np.ndarray and value.dtype == float)):
        return False
    array = np.asarray(value)
    if not 0 < array.size == max(array.shape, default=0) <= MOST_ENTRIES or _BINARY.search(name):
        return False
    is_blank = not array.any() or bool(np.all(array == 1))
    return is_blank or (is_freed and (is_flat or are_coefficients(array)))


def _of_object(harness: Harness, samples: list[Sample]) -> Iterator[Option]:
    instance = samples[0].point.arguments["self"]
    owner = type(instance)
    methods = [
        definition
        for base in owner.__mro__
        for member in vars(base).values()
        if (definition := definition_of(getattr(member, "fset", member)))
    ]
    setup = _run_by_constructor(methods)
    state = {name for each in methods if each not in setup for name in _stored(each.node)}
    taken, is_made_here = set(), "self" in harness.declaration.assumed
    if is_made_here:
        for name, parameter in _constructor_parameters(owner).items():
            is_mode = name in state and isinstance(parameter.default, bool)  # such as `training`
            if _is_scalar(parameter.default) and not is_mode:
                taken.add(name)
                yield Option(name, Place.CONSTRUCTOR, parameter.default, owner)
    forward, backward = _attributes_read(harness, samples, owner)
    by_function, by_derivative = forward.read, backward.read
    own = [innermost(each) for each in vars(owner).values() if inspect.isfunction(each)]
    has_both = all(innermost(each) in own for each in (harness.function, harness.derivative))
    for name in sorted(by_function - state - taken):
        value = inspect.getattr_static(instance, name, None)
        # A weight of 0 or 1 hides what the derivative leaves out. A subclass may rely on one.
        hides = has_both and isinstance(value, float | bool) and value in (0, 1)
        hides |= harness.pair.frees_inputs and not is_made_here and isinstance(value, float)
        if _is_scalar(value) and (name in by_derivative or hides):
            source = _independent_source(name, setup, owner)
            if source is not None and not (source and is_made_here):
                yield Option(name, Place.ATTRIBUTE, value)
    # Weights that start at 0 or 1 are there to be changed, by a method that the check never runs.
    ran = [each for each in (*forward.entered, *backward.entered) if each not in setup]
    for name in sorted(by_function - {name for each in ran for name in _stored(each.node)}):
        value = inspect.getattr_static(instance, name, None)
        is_free = is_made_here and _are_free(name, value, harness.pair.frees_inputs)
        if is_free and (has_both or name in by_derivative) and _stands_alone(name, setup):
            yield Option(name, Place.ATTRIBUTE, Entries.of(value))


def _stands_alone(name: str, setup: list[Definition]) -> bool:
    """Whether the constructor makes an array itself, and takes no more than a shape from it."""
    nodes = [node for each in setup for node in ast.walk(each.node)]
    shaped = {
        e.args[0] for e in nodes if isinstance(e, ast.Call) and e.args and "_like" in called_name(e)
    }
    shaped |= {
        e.value for e in nodes if isinstance(e, ast.Attribute) and e.attr in ("shape", "size")
    }
    loads = (each for one in setup for each in _attributes(one.node, ast.Load))
    values = [
        value
        for each in setup
        for target, value in _assignments(each.node)
        if any(part.attr == name for part in _attributes(target, ast.Store))
    ]
    is_new = all(isinstance(each, ast.Call | ast.Tuple | ast.List) for each in values)
    return bool(values) and is_new and all(each in shaped for each in loads if each.attr == name)


def _constructor_parameters(owner: type) -> dict[str, inspect.Parameter]:
    with suppress(TypeError, ValueError):
        found = inspect.signature(owner).parameters.items()
        return {name: each for name, each in found if each.kind is not each.POSITIONAL_ONLY}
    return {}


def _attributes_read(harness: Harness, samples: list[Sample], owner: type) -> list[_Attributes]:
    """By the function, and by the derivative."""
    forward, backward = _Attributes(owner), _Attributes(owner)
    for sample in samples:
        with suppress(Exception):
            first, result = harness.forward(sample.point.arguments, forward)
            harness.backward(sample, sample.point.arguments, first, result, backward)
    return [forward, forward if harness.is_own_derivative else backward]


def _attributes(node: ast.AST, context: type) -> Iterator[ast.Attribute]:
    nodes = (each for each in ast.walk(node) if isinstance(each, ast.Attribute))
    return (e for e in nodes if getattr(e.value, "id", "") == "self" and type(e.ctx) is context)


def _stored(node: ast.AST) -> list[str]:
    return [each.attr for each in _attributes(node, ast.Store)]


def _run_by_constructor(methods: list[Definition]) -> list[Definition]:
    found = [each for each in methods if each.code.co_name in ("__init__", "__post_init__")]
    for caller in found:
        called = {each.attr for each in _attributes(caller.node, ast.Load)}
        found += [each for each in methods if each.code.co_name in called and each not in found]
    return found


def _independent_source(name: str, setup: list[Definition], owner: type) -> str | None:
    """The parameter from which an attribute is set, or "" for a literal.

    None unless it can be changed alone: nothing else in the object is derived from it.
    """
    if any(each.attr == name for one in setup for each in _attributes(one.node, ast.Load)):
        return None
    stores = [
        (each, value)
        for each in setup
        for target, value in _assignments(each.node)
        if any(part.attr == name for part in _attributes(target, ast.Store))
    ]
    if not stores:
        return "" if hasattr(owner, name) and not _is_used_in_class(name, owner) else None
    (definition, value), *others = stores
    names = [each.id for each in ast.walk(value) if isinstance(each, ast.Name)]
    names = [each for each in names if each not in ("float", "int", "bool")]
    if others or names[1:] or any(isinstance(each, ast.BinOp) for each in ast.walk(value)):
        return None
    uses = [each for each in ast.walk(definition.node) if getattr(each, "id", 0) in names]
    return "".join(names) if len(uses) <= 1 else None


def _assignments(node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    for each in ast.walk(node):
        if isinstance(each, ast.Assign | ast.AnnAssign | ast.AugAssign) and each.value:
            for target in each.targets if isinstance(each, ast.Assign) else [each.target]:
                if isinstance(target, ast.Tuple) and isinstance(each.value, ast.Tuple):
                    yield from zip(target.elts, each.value.elts, strict=False)
                else:
                    yield target, each.value


def _is_used_in_class(name: str, owner: type) -> bool:
    """Whether the body of a class derives something from a class attribute."""
    definitions = (definition_of(each) for base in owner.__mro__ for each in vars(base).values())
    classes = {base.__name__ for base in owner.__mro__}
    for text in {"".join(each.lines) for each in definitions if each}:
        owners = (each for each in ast.walk(ast.parse(text)) if isinstance(each, ast.ClassDef))
        body = [each for one in owners if one.name in classes for each in one.body]
        values = (each.value for each in body if isinstance(each, ast.Assign | ast.AnnAssign))
        if any(getattr(part, "id", "") == name for v in values if v for part in ast.walk(v)):
            return True
    return False


def _mentions(node: ast.AST, option: Option) -> bool:
    return any(getattr(e, "id", getattr(e, "attr", "")) == option.name for e in ast.walk(node))


def has_effects(node: ast.AST) -> bool:
    """Whether some code calls a function that plots, writes or waits."""
    calls = (each.func for each in ast.walk(node) if isinstance(each, ast.Call))
    return any(_EFFECTS.search(getattr(each, "attr", getattr(each, "id", ""))) for each in calls)


def switches_effects(option: Option, code: Iterable[Definition]) -> bool:
    tests = (node for each in code for node in ast.walk(each.node) if isinstance(node, ast.If))
    guarded = (each for each in tests if _mentions(each.test, option))
    return bool(_EFFECTS.search(option.name)) or any(map(has_effects, guarded))


def compared_with(option: Option, code: Iterable[Definition]) -> list[Scalar]:
    """The literals that the code compares an option with."""
    found: list[Scalar] = []
    for node in (node for each in code for node in ast.walk(each.node)):
        if isinstance(node, ast.Compare):
            sides: list[Any] = [node.left, *node.comparators]
        elif isinstance(node, ast.Match):
            sides = [node.subject, *(case.pattern for case in node.cases)]
        else:
            continue
        if any(getattr(each, "id", getattr(each, "attr", "")) == option.name for each in sides):
            parts = (part for side in sides for part in ast.walk(side))
            found += [e.value for e in parts if isinstance(e, ast.Constant) and _is_scalar(e.value)]  # type: ignore[misc]
    is_text = isinstance(option.default, str)
    return list(dict.fromkeys(each for each in found if isinstance(each, str) == is_text))

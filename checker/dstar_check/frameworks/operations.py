"""The arguments of an operation on arrays that has a rule of its own: real ones, or guesses."""

import ast
import inspect
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dstar_check.frameworks import trees
from dstar_check.frameworks.literals import literal_arguments
from dstar_check.frameworks.rules import SPREAD, attempt, first_that_runs, unchecked
from dstar_check.loader.effects import called_name
from dstar_check.subjects.pairs import Pair
from dstar_check.tensors import home_of, plain
from dstar_core import kinds
from dstar_core.inputs.declarations import Parameter
from dstar_core.inputs.inference import GUESSED_SIZE, infer
from dstar_core.source.definitions import definition_of, innermost

Inputs = dict[str, Any]
Build = Callable[[tuple[str, ...], Inputs], Pair]
Shape = tuple[int, ...]

SHAPES: tuple[Shape, ...] = ((3,), (4, 3), (3, 3), (), (2, 3, 3), (2, 3, 4, 4))
MIXED: tuple[Shape, ...] = ((3,), (), (3, 3), (2, 3, 3))
MOST_GUESSES = 500  # sets of inputs; each costs one run
WITNESSES = 4  # points at which a function must be flat, or the identity, to count as such
NUDGE = 1e-6  # a relative step: above rounding, and seldom across a jump
_SYMMETRIC = {"eigh", "eigvalsh", "cholesky", "sqrtm", "cho_factor"}


@dataclass
class Operation:
    forward: Any  # the user's function
    parameters: dict[str, Parameter]
    callee: str  # as the user's calls spell it
    file: str
    constants: Collection[str] = ()  # the parameters by which the rule gives no derivative
    declined: set[str] = field(default_factory=set)  # those for which a run has given None

    def pair(self, build: Build, call: Inputs, variables: Collection[str] = ()) -> Pair:
        """At a real call, or else at the first guess that runs."""
        if self.parameters.keys() & call.keys():
            pair = self._at_call(build, call, variables)
        else:
            pair = first_that_runs(itertools.islice(self._guesses(build), MOST_GUESSES))
            self.declined.clear()
            attempt(pair)
            wrt = tuple(name for name in pair.mark.wrt or () if name not in self.declined)
            pair = build(wrt, pair.mark.inputs) if wrt and self.declined else pair
        if reason := _surrogate(pair):
            reason = f"`{pair.names[0]}` {reason}, so `{pair.names[1]}` is taken for a surrogate"
            return unchecked(pair.function, pair.derivative, pair.span, f"{reason} on purpose")
        return pair

    def _at_call(self, build: Build, call: Inputs, variables: Collection[str]) -> Pair:
        given = {name: call[name] for name in self.parameters if name in call}
        real = [n for n, v in given.items() if any(map(_is_real, trees.leaves(v)))]
        wrt = tuple(variables or (name for name in real if name not in self.constants))

        def pair(dtype: type | None) -> Pair:
            seen = {n: trees.mapped(_reader(n in wrt, dtype), v) for n, v in given.items()}
            return build(wrt, seen)

        # A float32 weight outside the rule may refuse to meet float64 arguments.
        return next((each for each in map(pair, (float, None)) if attempt(each).runs), pair(float))

    def _guesses(self, build: Build) -> Iterator[Pair]:
        known = self._known()
        free = [name for name in self.parameters if name not in known]
        free = [n for n in free if self.parameters[n].default is Parameter.empty] + [
            n for n in free if self.parameters[n].default is None and n not in self.constants
        ]
        variables = [name for name in free if name not in self.constants] or free[:1]
        # The last arguments may be no arrays, though nothing in the text says so.
        streams = [
            self._with_variables(build, tuple(variables[:count]), free, known)
            for count in range(len(variables), 0, -1)
        ]
        for stream in streams:
            yield from itertools.islice(stream, MOST_GUESSES // len(streams))
        if not streams:
            yield build(tuple(self.parameters)[:1], {})

    def _known(self) -> Inputs:
        """The arguments that are no arrays, as far as calls, annotations and names show."""
        names = list(self.parameters)
        known = {
            name: value
            for name, value in literal_arguments(self.file, self.callee, names).items()
            if name in self.constants or not isinstance(value, float | list | None)
            if name != names[0] or name in self.constants
        }
        for name, parameter in self.parameters.items():
            if name in known or parameter.default is not Parameter.empty:
                continue
            if parameter.annotation in (bool, "bool"):
                known[name] = kinds.drawn(lambda rng: bool(rng.integers(2)))
            elif re.fullmatch("dim|axis", name):
                known[name] = -1
            elif parameter.annotation in (int, "int"):
                known[name] = kinds.integer(low=2, high=3)
        return known

    def _with_variables(
        self, build: Build, wrt: tuple[str, ...], free: list[str], known: Inputs
    ) -> Iterator[Pair]:
        others = [name for name in free if name not in wrt]
        is_symmetric = not _SYMMETRIC.isdisjoint(innermost(self.forward).__code__.co_names)
        for shapes in self._shapes(wrt):
            arrays = {
                name: kinds.symmetric(3, True) if is_symmetric and s == (3, 3) else kinds.real(s)
                for name, s in zip(wrt, shapes, strict=True)
                if not (is_symmetric and s == (4, 3))
            }
            choices = [_constants(number, shapes[0]) for number in range(len(others))]
            for chosen in _plainest_first(choices) if len(arrays) == len(wrt) else ():
                yield build(wrt, known | arrays | dict(zip(others, chosen, strict=True)))

    def _shapes(self, wrt: tuple[str, ...]) -> list[tuple[Shape, ...]]:
        used = [getattr(infer(self.forward, self.parameters[name]), "shape", ()) for name in wrt]
        sizes = [each if isinstance(each, tuple) else (each,) for each in used]
        shown = tuple(tuple(n if isinstance(n, int) else 3 for n in s) or (3,) for s in sizes)
        has_size = any(n != GUESSED_SIZE for each in sizes for n in each)
        alike = [(shape,) * len(wrt) for shape in SHAPES]
        mixed = _plainest_first([list(MIXED)] * len(wrt))
        batches = [(shape, *[SHAPES[0]] * len(wrt[1:])) for shape in SHAPES if shape]
        likely = [*[shown] * has_size, *alike[:3], *batches, *alike[4:]]
        return list(dict.fromkeys([*likely, *mixed]))


def _constants(number: int, shape: Shape) -> list[object]:
    """Guesses at an argument without a derivative. Numbers rise, as `low, high` must."""
    labels = (kinds.integer(each, low=0, high=2) for each in (shape[:1], shape))
    size = kinds.real(low=0.2 + 0.4 * number, high=0.5 + 0.4 * number)
    return [size, 2, kinds.real(shape or (1,), low=0.1, high=0.9), *labels]


def _plainest_first(choices: list[list[Any]]) -> Iterator[tuple[Any, ...]]:
    places = itertools.islice(
        itertools.product(*(range(len(c)) for c in choices)), 100 * MOST_GUESSES
    )
    for chosen in sorted(places, key=sum)[:MOST_GUESSES]:
        yield tuple(each[i] for each, i in zip(choices, chosen, strict=True))


def _is_abstract(leaf: object) -> bool:
    """Whether it is one of JAX's tracers, which may have only a shape."""
    return hasattr(leaf, "aval") and not home_of(leaf)


def _is_real(leaf: Any) -> bool:
    return leaf.dtype.kind == "f" if _is_abstract(leaf) else trees.is_float(leaf)


def _reader(varies: bool, dtype: type | None) -> Callable[[Any], object]:
    def read(leaf: Any) -> object:
        while _is_abstract(leaf) and hasattr(leaf, "primal"):
            leaf = leaf.primal
        if _is_abstract(leaf):
            return kinds.real(leaf.shape) if _is_real(leaf) else np.zeros(leaf.shape, leaf.dtype)
        value = np.asarray(plain(leaf)) if home_of(leaf) else leaf
        if isinstance(value, np.ndarray) and value.dtype.kind == "f":
            value = value.astype(dtype or value.dtype)
        return kinds.near(value, SPREAD) if varies and trees.is_float(value) else value

    return read


def constants_of(backward: object, names: list[str]) -> list[str]:
    """The parameters for which every `return` of a backward pass spells None or zeros."""
    definition = definition_of(innermost(backward))
    if definition is None:
        return []
    node = definition.node
    results = [each.value for each in ast.walk(node) if isinstance(each, ast.Return)]
    results = [node.body] if isinstance(node, ast.Lambda) else results

    def is_blank(result: ast.expr | None, place: int) -> bool:
        items = result.elts if isinstance(result, ast.Tuple) else []
        if place >= len(items) or any(isinstance(each, ast.Starred) for each in items):
            return False
        if isinstance(item := items[place], ast.Call):
            return called_name(item) == "zeros_like"
        return isinstance(item, ast.Constant) and item.value is None

    return [n for i, n in enumerate(names) if results and all(is_blank(r, i) for r in results)]


def positional(function: object, skipped: int = 0, count: int = 1) -> dict[str, Parameter]:
    """Its parameters after the first few, where `*args` stands for `count` in all."""
    found: dict[str, Parameter] = {}
    for each in list(inspect.signature(innermost(function)).parameters.values())[skipped:]:
        if each.kind is Parameter.VAR_POSITIONAL:
            names = (f"{each.name}{i}" for i in range(max(count - len(found), 0)))
            found |= {name: Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in names}
        elif each.kind not in (Parameter.VAR_KEYWORD, Parameter.KEYWORD_ONLY):
            found[each.name] = each.replace(kind=Parameter.POSITIONAL_OR_KEYWORD)
    return found


def _surrogate(pair: Pair) -> str | None:
    """Nobody writes a rule for a step or for the identity, but to give it another slope."""
    is_identity, is_flat, values = True, True, set()
    for seed in range(WITNESSES):
        if not (sample := attempt(pair, seed).sample):
            return None
        point, value = sample.point, sample.value.ravel()
        step = NUDGE * point.scales * sample.rng.uniform(-1, 1, len(point.scales))
        step[point.blocks[0].freedom :] = 0
        is_identity &= any(np.array_equal(np.ravel(b.value), value) for b in point.blocks)
        is_flat &= np.array_equal(pair.subject().value_along(sample, step), value)
        values.add(value.tobytes())
        if not (is_identity or is_flat):
            return None
    if is_identity:  # a clamp is the identity too, but only within its bounds
        return "returns its argument" if _only_passes_on(pair.function) else None
    return "is constant between its jumps" if len(values) > 1 or _jumps(pair.function) else None


def _nodes(function: object) -> list[ast.AST]:
    definition = definition_of(innermost(function))
    return list(ast.walk(definition.node)) if definition else []


def _only_passes_on(function: object) -> bool:
    called = {called_name(each) for each in _nodes(function) if isinstance(each, ast.Call)}
    return not any(re.search("clamp|clip|relu|where|max|min|abs", name) for name in called)


def _jumps(function: object) -> bool:
    return any(
        isinstance(each, ast.Compare)
        or (isinstance(each, ast.Call) and re.search("round|floor|ceil|sign", called_name(each)))
        for each in _nodes(function)
    )

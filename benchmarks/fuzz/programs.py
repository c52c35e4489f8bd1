"""A random program, with the options under which its derivative is asked for."""

import itertools
import linecache
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from random import Random
from textwrap import indent
from typing import Any, Literal, TypeVar

from . import arrays, control, edges, grammar
from .grammar import Forms

T = TypeVar("T")
Function = Callable[..., Any]
Theme = Literal["general", "ties", "exact", "tails"]

PARAMETERS = ("x", "y", "level", "steps", "index")
# The definition of each name that a program may use.
PREAMBLE = {
    "contextlib": "import contextlib",
    "math": "import math",
    "deque": "from collections import deque",
    "SimpleNamespace": "from types import SimpleNamespace",
    "np": "import numpy as np",
    **{name: f"from scipy import {name}" for name in ("integrate", "linalg", "special", "stats")},
    "distance": "from scipy.spatial import distance",
    "Rotation": "from scipy.spatial.transform import Rotation",
    "Slotted": (
        "class Slotted:\n    __slots__ = ('value',)\n"
        "    def __init__(self, value):\n        self.value = value"
    ),
}
SCALAR_RESULTS = ("s + u @ x", "s + np.sum(u)", "s * x[-1] + u @ u", "s + np.sum(np.sin(u))")
ARRAY_RESULTS = ("u + s", "u + s", "u * s", "np.append(u, s)", "np.stack([u, s * x])")
# Generation at this size gives array code, and its slices reach beyond the offset 40.
LARGE = 48

# The weights below favour what is quick to generate: fixed sizes, first order, few statements.
THEMES: dict[Theme, float] = {"general": 84, "ties": 8, "exact": 4, "tails": 4}
TARGETS = {"python": 62, "numpy": 9, "staged": 8, "callable": 20, "c": 0.5, "rust": 0.5}
FIXED_SIZES = {1: 4, 2: 8, 3: 56, 4: 28, 6: 4}
LENGTHS = {1: 34, 2: 40, 3: 18, 4: 6, 5: 2}
RETURNS: dict[tuple[str, ...], float] = {
    ("gradient",): 28,
    ("value", "gradient"): 10,
    ("jacobian",): 16,
    ("value", "jacobian"): 3,
    ("jvp",): 11,
    ("vjp",): 11,
    ("value",): 4,
    ("hessian",): 9,
    ("value", "gradient", "hessian"): 2,
    ("hvp",): 6,
}
TIE_RETURNS: dict[tuple[str, ...], float] = {
    ("gradient",): 3,
    ("jacobian",): 1,
    ("jvp",): 1,
    ("hessian",): 3,
    ("hvp",): 1,
}
CALLABLE_RETURNS: dict[tuple[str, ...], float] = {
    ("jacobian",): 2,
    ("gradient",): 2,
    ("hessian",): 2,
}


@dataclass(frozen=True)
class Options:
    """`size` is None where it stays open. The target "callable" is `jacobian()` and its kin."""

    target: str = "python"
    returns: tuple[str, ...] = ("gradient",)
    size: int | None = 3
    unroll: bool | None = None
    sparse: bool = False
    bounded: bool = False
    batched: bool = False


@dataclass(frozen=True)
class Program:
    statements: tuple[str, ...]
    result: str
    options: Options
    theme: Theme = "general"

    @property
    def body(self) -> str:
        return "\n".join(("u, s = 1.0 * x, x[0]", *self.statements, f"return {self.result}"))

    def uses(self, name: str) -> bool:
        return re.search(rf"(?<![\w.]){name}\b", self.body) is not None

    @property
    def parameters(self) -> list[str]:
        return [name for name in PARAMETERS if self.uses(name)]

    @property
    def source(self) -> str:
        preamble = [line for name, line in PREAMBLE.items() if self.uses(name)]
        header = f"def f({', '.join(self.parameters)}):"
        return "\n".join((*preamble, header, indent(self.body, "    "), ""))


_serial = itertools.count()


def load(source: str) -> Function:
    """The function `f` of a source, whose lines `inspect` can find."""
    path = f"<fuzz {next(_serial)}>"
    linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
    names: dict[str, Any] = {"__name__": "fuzzed"}
    exec(compile(source, path, "exec"), names)
    function: Function = names["f"]
    return function


def pick(rng: Random, weights: Mapping[T, float]) -> T:
    return rng.choices(list(weights), list(weights.values()))[0]


def draw_options(rng: Random, theme: Theme, is_compiled: bool) -> Options:
    target = "compiled" if is_compiled else pick(rng, TARGETS)
    if target == "callable":
        returns = pick(rng, CALLABLE_RETURNS)
        return Options(target, returns, rng.choice((3, 4, 5)))
    returns = pick(rng, TIE_RETURNS if theme == "ties" else RETURNS)
    small = pick(rng, FIXED_SIZES)
    size: int | None = small
    if is_compiled:
        is_sparse = returns[-1] in ("jacobian", "hessian") and rng.random() < 0.7
        return Options(target, returns, None if rng.random() < 0.7 else small, sparse=is_sparse)
    if target in ("python", "staged"):
        sizes: dict[int | None, float] = {small: 62, None: 35, LARGE: 3}
        size = pick(rng, sizes)
    unroll = None
    if target == "python":
        unroll = rng.choice((None, False) if size in (None, LARGE) else (None, True, False))
    return Options(
        target,
        returns,
        size,
        unroll,
        sparse=target == "python" and returns[-1] in ("jacobian", "hessian") and rng.random() < 0.3,
        bounded=rng.random() < 0.3,
        batched=target in ("numpy", "c") and rng.random() < 0.5,
    )


def with_matrices(values: Forms) -> Forms:
    return tuple(f"{matrix}\ns = s + {value}" for matrix in arrays.MATRICES for value in values)


def families(options: Options) -> dict[Forms, float]:
    """The tables of statements, weighted by how well they suit the options."""
    small, is_compiled = options.size not in (None, LARGE), options.target == "compiled"
    return {
        arrays.ELEMENTWISE: 20,
        arrays.SECOND_ARGUMENT: 3 if small else 5,
        arrays.REDUCTIONS: 9,
        arrays.PRODUCTS: 5,
        arrays.REARRANGEMENTS: 8,
        arrays.FIXED: 4 if small else 0,
        with_matrices(arrays.LINEAR_ALGEBRA): 3,
        with_matrices(arrays.EXTENDED_ALGEBRA): 0.7,
        arrays.EXTENDED: 3,
        arrays.SIZES: 3 if small else 28,
        arrays.STORES: 12,
        arrays.INDICES: 3,
        control.BRANCHES: 9,
        control.GUARDS: 4,
        control.EFFECTS: 5,
        control.HANDLERS: 1.5,
        control.LOOPS: 16 if is_compiled else 4,
        control.STEPS: {"python": 2, "callable": 2, "compiled": 8}.get(options.target, 0),
    }


def draw_templates(rng: Random, theme: Theme, options: Options) -> list[str]:
    if theme == "general":
        tables = families(options)
        return [rng.choice(pick(rng, tables)) for _ in range(pick(rng, LENGTHS))]
    if theme == "tails":
        return [rng.choice(edges.TAILS)]
    first = rng.choice(edges.TIES if theme == "ties" else edges.EXACT)
    return [first, *rng.sample(edges.COMPANIONS, rng.randint(0, 1))]


def draw_result(rng: Random, theme: Theme, options: Options) -> str:
    kinds = set(options.returns)
    scalar = bool(kinds & {"gradient", "hvp"}) or rng.random() < 0.2
    if "hessian" in kinds and not scalar:
        scalar = options.size in (None, LARGE) or rng.random() < 0.8
    if theme == "tails":
        return "np.sum(u)" if scalar else "u"
    return rng.choice(SCALAR_RESULTS if scalar else ARRAY_RESULTS)


def draw(seed: int, number: int, is_compiled: bool = False) -> Program:
    rng = Random(f"program {seed} {number}")
    theme = pick(rng, THEMES)
    options = draw_options(rng, theme, is_compiled)
    result = draw_result(rng, theme, options)
    rules = {**grammar.RULES, **edges.RULES, "R": (result,)}
    templates = draw_templates(rng, theme, options)
    statements = tuple(grammar.expand(template, rng, rules) for template in templates)
    return Program(statements, result, options, theme)

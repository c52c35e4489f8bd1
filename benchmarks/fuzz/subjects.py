"""The derivative under test, got through dstar's public interface."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

import dstar_core
from dstar_core import DstarError, generate, real

from .oracle import Array
from .points import Point
from .programs import Function, Program, load

PRODUCTS = {"jvp", "vjp", "hvp"}
PUBLIC_NAMES = ("compiled", "generate", "gradient", "hessian", "integer", "jacobian", "real")


@cache
def knows(target: str) -> bool:
    """Whether `generate` has this target."""
    if target != "rust":
        return True
    options: dict[str, Any] = {"target": target, "inputs": [real()], "effort": "quick"}
    try:
        generate(load("def f(x):\n    return x * x\n"), **options)
    except DstarError as error:
        return "`target`" not in str(error)
    return True


def declared(program: Program) -> str:
    size = program.options.size
    bounds = ", low=0.5, high=2" if program.options.bounded else ""
    kinds = {
        "x": f"real({size or 'n'!r}{bounds})",
        "y": f"real({2 if size else 'm'!r})",
        "level": "real(low=1, high=2000)",
        "steps": "integer(low=1, high=4)",
        "index": "integer(3, low=0, high=1)",
    }
    return "{" + ", ".join(f"{name!r}: {kinds[name]}" for name in program.parameters) + "}"


def request(program: Program) -> str:
    """The expression that gives the derivative of `f`. A report prints the very text that ran."""
    options = program.options
    if options.target == "callable":
        return f"{options.returns[0]}(f)"
    returns = options.returns if len(options.returns) > 1 else options.returns[0]
    if options.target == "compiled":
        return f"compiled(f, returns={returns!r}{', sparse=True' * options.sparse})"
    keywords = f"returns={returns!r}, inputs={declared(program)}, target={options.target!r}"
    if options.unroll is not None:
        keywords += f", unroll={options.unroll}"
    if options.sparse:
        keywords += ", sparse=True"
    return f"generate(f, {keywords}, effort='quick').function"


def derive(program: Program, function: Function) -> Function:
    names = {name: getattr(dstar_core, name) for name in PUBLIC_NAMES}
    derivative: Function = eval(request(program), {**names, "f": function})
    return derivative


class Subject:
    """A derivative of a program. `warned` tells whether dstar has given a `UserWarning` of it."""

    def __init__(self, program: Program, function: Function) -> None:
        self.program, self.warned = program, False
        with self.listening():
            self.derivative = derive(program, function)

    @contextmanager
    def listening(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        self.warned |= any(issubclass(each.category, UserWarning) for each in caught)

    def results(self, point: Point, direction: Array) -> dict[str, Array]:
        """Each kind of result, as a dense array. Only a product takes the direction."""
        options = self.program.options
        x = np.stack([0.5 - point.x, point.x]) if options.batched else point.x.copy()
        arguments = [x, *point.arguments(self.program)]
        if PRODUCTS.intersection(options.returns):
            arguments.append(direction.copy() if direction.ndim else float(direction))
        with self.listening():
            found = self.derivative(*arguments)
        parts = found if len(options.returns) > 1 else [found]
        dense = [np.asarray(p.toarray() if sparse.issparse(p) else p) for p in parts]
        if options.batched:
            dense = [each[1] for each in dense]
        return dict(zip(options.returns, dense, strict=True))

"""Out-arguments: calling a function that writes its results into arrays that it is given."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_core.errors import MarkError, did_you_mean
from dstar_core.inputs.declarations import Declaration, Parameter, call_with
from dstar_core.inputs.draws import declared_at
from dstar_core.inputs.paths import Arguments, copied
from dstar_core.inputs.points import Block
from dstar_core.marks import Mark, Returns, returned_kinds

Shape = tuple[int, ...]
Plan = dict[str, tuple[Shape, Shape]]  # for each buffer, its shape as given and as it is read
STALE = 0.7310585  # left in a buffer by an earlier call; no derivative has this value by chance


@dataclass
class Buffers:
    """The parameters that `into` names. They take the last of the things in `returns`.

    Nothing says what shape a buffer has, so the first call tries the usual ones in turn.
    """

    names: tuple[str, ...]
    returns: Returns
    parameters: dict[str, Parameter]  # all of the function's
    layout: str | None
    choice: int | None = None  # among the usual shapes
    contents: float = 0.0  # of each entry before a call

    @classmethod
    def of(cls, mark: Mark, parameters: dict[str, Parameter]) -> "Buffers | None":
        if mark.into is None:
            return None
        names = tuple(mark.into) if isinstance(mark.into, tuple | list) else (mark.into,)
        for name in names or [None]:
            if not isinstance(name, str) or name not in parameters:
                hint = did_you_mean(str(name), parameters)
                raise MarkError(f"`into` names `{name}`, which is not a parameter{hint}")
        if not isinstance(mark.returns, str) and len(names) > len(mark.returns):
            raise MarkError("`into` names more parameters than `returns` lists things")
        return cls(names, mark.returns, parameters, mark.layout)

    @contextmanager
    def holding(self, contents: float) -> Iterator[None]:
        before, self.contents = self.contents, contents
        try:
            yield
        finally:
            self.contents = before

    def others(self) -> dict[str, Parameter]:
        return {name: each for name, each in self.parameters.items() if name not in self.names}

    def call(
        self,
        function: Callable[..., object],
        arguments: Arguments,
        drawn: Mapping[str, object],
        blocks: list[Block],
        output: Shape,
    ) -> object:
        """The result, as if all had been returned. Raises whatever the function raises."""
        plans = self._plans(blocks, output)
        dtype = np.dtype(complex if any(block.is_complex for block in blocks) else float)
        for number, plan in enumerate(plans if self.choice is None else ()):
            with suppress(UserCodeError):
                result = call_user_code(
                    self._filled, function, copied(arguments), drawn, plan, dtype
                )
                if self._is_written(result):
                    self.choice = number
                    break
        return self._filled(
            function, arguments, drawn, plans[-1 if self.choice is None else self.choice], dtype
        )

    def _filled(
        self,
        function: Callable[..., object],
        arguments: Arguments,
        drawn: Mapping[str, object],
        plan: Plan,
        dtype: np.dtype[Any],
    ) -> object:
        declared = {name: _blank(drawn.get(name), self.contents) for name in self.names}
        made = {
            n: np.full(plan[n][0], self.contents, dtype) for n in self.names if declared[n] is None
        }
        returned = call_with(function, self.parameters, arguments | declared | made)
        order: Any = "F" if self.layout == "column-major" else "C"
        shaped = {name: each.reshape(plan[name][1], order=order) for name, each in made.items()}
        written = [shaped.get(name, declared[name]) for name in self.names]
        if isinstance(self.returns, str):
            return tuple(written) if written[1:] else written[0]
        count = len(self.returns) - len(written)
        is_listed = count > 1 and isinstance(returned, tuple | list)
        return (*(returned if is_listed else [returned] * min(count, 1)), *written)

    def _is_written(self, result: object) -> bool:
        """A buffer that is left alone says nothing of its shape."""
        last = result[-1] if isinstance(result, tuple) else result
        return type(last) is not np.ndarray or bool(np.any(last != self.contents))

    def _plans(self, blocks: list[Block], output: Shape) -> list[Plan]:
        shapes = [block.shape for block in blocks]
        joined = shapes[0] if len(shapes) == 1 else (sum(map(math.prod, shapes)),)
        kinds = returned_kinds(self.returns)[-len(self.names) :]
        if isinstance(self.returns, str) and self.names[1:]:
            if len(self.names) != len(blocks):
                raise MarkError("`into` needs one parameter, or one for each entry of `wrt`")
            usual = [_usual_shapes(kinds[0], output, each, self.layout) for each in shapes]
        else:
            usual = [_usual_shapes(kind, output, joined, self.layout) for kind in kinds]
        return [dict(zip(self.names, each, strict=True)) for each in zip(*usual, strict=True)]


def _blank(declared: object, contents: float) -> object:
    """A buffer like the one in `inputs`. NLopt's empty one says nothing of the shape."""
    if isinstance(declared, np.ndarray):
        return np.full_like(declared, contents) if declared.size else None
    return copied(declared)


def _usual_shapes(
    kind: str | None, output: Shape, input: Shape, layout: str | None
) -> list[tuple[Shape, Shape]]:
    """Fewest axes first, since what is written into too many is broadcast without an error."""
    m, n = math.prod(output), math.prod(input)
    whole: Shape
    matrix: Shape
    if kind in ("value", "jvp"):
        whole = matrix = output
    elif kind in ("vjp", "hvp") or layout == "diagonal":
        whole = matrix = input
    elif kind == "hessian" and layout == "packed":
        whole = matrix = (*output, n * (n + 1) // 2)
    elif kind == "hessian":
        whole, matrix = output + input + input, (*output, n, n)
    elif layout == "inputs-first":
        whole, matrix = input + output, (n, m)
    else:
        whole, matrix = output + input, (m, n) if output else input
    flat = (math.prod(whole),), whole
    is_elementwise = kind in ("gradient", "jacobian", "hessian") and output == input != ()
    first = (input, input) if is_elementwise else flat
    return [first, flat, (matrix or (1,), whole), (whole or (1,), whole)]


class _Sink:
    """A buffer that takes any store and keeps nothing. It is empty, as NLopt's may be."""

    size = 0

    def __setitem__(self, index: object, value: object) -> None:
        pass


@dataclass(frozen=True, kw_only=True)
class WritingDeclaration(Declaration):
    """Of a function with out-arguments, which `call` supplies and `parameters` leaves out."""

    buffers: Buffers
    outputs: dict[str, Shape] = field(default_factory=dict)  # by the shapes of the arguments

    def call(self, arguments: Arguments, function: Any = None) -> Any:
        blocks = [
            Block(path, getattr(value, "example", value), declared_at(self.inputs, path))
            for path, value in ((each, each.get(arguments)) for each in self.wrt)
        ]
        function, output = function or self.function, self._output(arguments)
        return self.buffers.call(function, arguments, arguments, blocks, output)

    def _output(self, arguments: Arguments) -> Shape:
        """The shape of the value."""
        kinds = returned_kinds(self.buffers.returns)[-len(self.buffers.names) :]
        if "value" not in kinds:
            shapes = repr(
                [getattr(getattr(v, "example", v), "shape", 0) for v in arguments.values()]
            )
            if shapes not in self.outputs:
                self.outputs[shapes] = self._returned_shape(arguments)
            return self.outputs[shapes]
        name = self.buffers.names[kinds.index("value")]
        if arguments.get(name) is None:
            raise MarkError(
                f'the size of `{name}` is not known; write inputs={{"{name}": real(3)}}'
            )
        return tuple(np.shape(arguments[name]))

    def _returned_shape(self, arguments: Arguments) -> Shape:
        """A scalar's, where the function will not run without a real buffer."""
        given = copied(arguments) | dict.fromkeys(self.buffers.names, _Sink())
        with suppress(UserCodeError):
            value = call_user_code(call_with, self.function, self.buffers.parameters, given)
            return tuple(value.shape) if isinstance(value, np.ndarray) else ()
        return ()

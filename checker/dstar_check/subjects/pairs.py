"""A function, its derivative, and the mark that ties them."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from dstar_core.errors import Span
from dstar_core.marks import Mark, Returns, Wrt, marks_of
from dstar_core.source.definitions import definition_of, innermost, name_of
from dstar_core.source.text import is_mark


@dataclass(frozen=True)
class Pair:
    function: Any
    derivative: Any  # the function again, where that returns its own derivative
    mark: Mark
    span: Span  # of the mark or the call that asks for the check
    is_guess: bool = False  # only their names say that they belong together
    is_discovered: bool = False  # dstar wrote the mark, so its inputs are guesses
    frees_inputs: bool = False  # the numbers that `inputs` fixes are varied too, to test a repair

    @property
    def heading(self) -> Span:
        """Where a finding about the derivative as a whole goes."""
        definition = definition_of(innermost(self.derivative))
        return definition.heading if definition and not is_mark(definition.file) else self.span

    @property
    def names(self) -> tuple[str, str]:
        return name_of(self.function), name_of(self.derivative)


def pair_of(
    span: Span,
    function: Any,
    derivative: Any,
    *,
    wrt: Wrt = None,
    returns: Returns | None = None,
    inputs: Any = None,
    args: dict[str, str] | None = None,
    scale: float | None = None,
    layout: str | None = None,
    rtol: float | None = None,
) -> Pair:
    """An option that is left out comes from the derivative's own mark, if it has one."""
    marks = [m for m in marks_of(derivative) if m.function is not None or derivative == function]
    mark = marks[0] if marks else Mark(returns="jacobian")
    if isinstance(inputs, dict) and isinstance(mark.inputs, dict):
        inputs = mark.inputs | inputs
    given = dict(wrt=wrt, returns=returns, inputs=inputs, args=args, scale=scale, layout=layout)  # noqa: C408
    changes: Any = {k: v for k, v in (given | {"rtol": rtol}).items() if v is not None}
    return Pair(function, derivative, dataclasses.replace(mark, function=function, **changes), span)

"""A script that shows one fault, and needs nothing of the fuzzer."""

import re
from textwrap import fill
from typing import Any

import numpy as np

from .findings import Finding, Mismatch
from .points import Point
from .programs import Program
from .subjects import PRODUCTS, PUBLIC_NAMES, request


def literal(value: Any) -> str:
    array = np.asarray(value)
    if array.ndim == 0:
        return repr(array.item())
    if array.size > 3 and array.dtype == float:
        if np.all(array == array.flat[0]):
            return f"np.full({array.shape}, {array.item(0)!r})"
        if array.ndim == 1 and np.count_nonzero(array) == 1 and not np.signbit(array).any():
            return f"{array.max().item()!r} * np.eye({array.size})[{array.argmax()}]"
    return f"np.array({array.tolist()})"


def assignment(name: str, value: Any) -> str:
    return fill(f"{name} = {literal(value)}", 100, subsequent_indent="    ", break_on_hyphens=False)


def setup(program: Program) -> str:
    """The function, and the request for its derivative."""
    call = request(program)
    names = ", ".join(name for name in PUBLIC_NAMES if re.search(rf"\b{name}\(", call))
    numpy = "" if program.uses("np") else "import numpy as np\n"
    return f"from dstar_core import {names}\n{numpy}{program.source}derivative = {call}"


def call(program: Program, point: Point, mismatch: Mismatch | None) -> list[str]:
    returns, names = program.options.returns, program.parameters
    values = [point.x, *point.arguments(program)]
    lines = [assignment(name, value) for name, value in zip(names, values, strict=True)]
    arguments = ["np.stack([0.5 - x, x])" if program.options.batched else "x", *names[1:]]
    if PRODUCTS.intersection(returns):
        arguments.append("direction")
        like = f"f({', '.join(names)})" if "vjp" in returns else "x"
        lines.append(
            assignment("direction", mismatch.probe.direction(returns))
            if mismatch
            else f"direction = np.ones_like({like})[()]"
        )
    return [*lines, f"result = derivative({', '.join(arguments)})"]


def check(program: Program, mismatch: Mismatch) -> list[str]:
    options, kind = program.options, mismatch.kind
    directions = mismatch.probe.contractions(kind)
    found = f"result[{options.returns.index(kind)}]" if len(options.returns) > 1 else "result"
    if options.batched:
        found += "[1]"
    if options.sparse and kind in ("jacobian", "hessian"):
        found += f".toarray().reshape(-1{', len(x)' * len(directions)})"
    found = " @ ".join((found, *directions))
    return [
        *(assignment(name, value) for name, value in directions.items()),
        f"found = np.ravel({found})[{mismatch.entry}]",
        f"assert abs(found - {mismatch.expected!r}) <= {mismatch.allowed:.2e}, found",
    ]


def reproduction(program: Program, finding: Finding) -> str:
    """It raises for as long as the crash or the wrong number stays."""
    lines = [setup(program)]
    if finding.point:
        lines += call(program, finding.point, finding.mismatch)
    if finding.mismatch:
        lines += check(program, finding.mismatch)
    return "\n".join((*lines, ""))

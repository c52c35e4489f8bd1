"""Code for open sizes: which sizes the function takes, and from which on its code is right."""

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dstar_core.backends.arraycode.sizes import LARGEST, SizeError, trial_sizes
from dstar_core.errors import Span
from dstar_core.frontend.traces import Trace
from dstar_core.generation.array_code import vectorised
from dstar_core.generation.request import Generated, Request
from dstar_core.generation.samples import points, traced
from dstar_core.generation.verifier import MismatchError, Verifier
from dstar_core.inputs.paths import copied
from dstar_core.ir.interface import Interface
from dstar_core.source.memo import with_shared_calls

Sizes = dict[str, int]
MULTIPLES = (1, 2, 3, 4, 6)
SMALL = (1, 2, 3, 4, 5, 16)
AMPLE = (8, 17, 40)  # sizes that should be above a function's own offsets and widths


@dataclass
class Sizing:
    """A size counts in units of its multiple: 3 for coordinates that are reshaped to points."""

    request: Request
    names: list[str]
    most_unrolled: float
    least: Sizes = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.multiples = {
            name: next((d for d in MULTIPLES if self._takes_multiples(name, d)), 1)
            for name in self.names
        }

    def _takes_multiples(self, name: str, multiple: int) -> bool:
        others = dict.fromkeys(self.names, 12)
        return all(self._runs(others | {name: multiple * count}) for count in (12, 13))

    def _runs(self, sizes: Sizes) -> bool:
        declaration = self.request.declaration
        try:
            for point in itertools.islice(points(self.request, sizes, moved=False), 1):
                with np.errstate(all="ignore"):
                    declaration.call(
                        copied(point.arguments), with_shared_calls(declaration.function)
                    )
        except Exception as error:  # outside the domain, but of shapes that fit
            return isinstance(error, ArithmeticError | np.linalg.LinAlgError) or "domain" in str(
                error
            )
        return True

    def _lengths(self, sizes: Sizes) -> Sizes:
        return {name: size * self.multiples.get(name, 1) for name, size in sizes.items()}

    def trace_at(self, sizes: Sizes) -> Trace:
        lengths = self._lengths(sizes)
        trace = traced(self.request, self.most_unrolled, lengths)
        trace.program.assumptions += [
            f"{lengths[name]} >= {least}" for name, least in self._lengths(self.least).items()
        ]
        return trace

    def generated(self, verifier: Callable[[Generated, Interface], Verifier]) -> Generated:
        """Slices of short arrays are cut, or wrap round; the code then rejects such sizes."""
        try:
            made = vectorised(self.request, self.names, self.trace_at)
        except SizeError as error:
            error.span = error.span or self._varying_line()
            raise
        try:
            self._verify(verifier(*made))
        except MismatchError:
            if self.least or not (least := self._least(verifier(*made))):
                raise
            self.least = least
            return self.generated(verifier)
        return made[0]

    def _verify(self, verifier: Verifier) -> None:
        def matches(sizes: Sizes, thorough: bool = False) -> int:
            raised = {name: size + self.least.get(name, 1) - 1 for name, size in sizes.items()}
            return verifier.matches(self._lengths(raised), thorough)

        names = self.names
        others = [dict.fromkeys(names, size) for size in SMALL]
        if names[1:]:
            others += [{name: 6 + len(names) - i for i, name in enumerate(names)}]
            others += [dict.fromkeys(names, 3) | {name: 1} for name in names]
        matched = matches({name: 7 + i for i, name in enumerate(names)}, thorough=True)
        matched += sum(map(matches, others))
        verifier.require(matched or verifier.matches(self._lengths(trial_sizes(names, 0)[0])))

    def _least(self, verifier: Verifier) -> Sizes:
        def matches(sizes: Sizes) -> int | None:
            try:
                return verifier.matches(self._lengths(sizes))
            except MismatchError:
                return None

        passed = (
            n for n in AMPLE if all(matches(dict.fromkeys(self.names, k)) for k in (n, 2 * n))
        )
        if (ample := next(passed, None)) is None:
            return {}
        least, base = {}, dict.fromkeys(self.names, ample)
        for name in self.names:
            wrong = (n for n in range(ample - 1, 0, -1) if matches(base | {name: n}) is None)
            if largest := next(wrong, 0):
                least[name] = largest + 1
        return least

    def _varying_line(self) -> Span | None:
        """The first place whose operations or constant tables grow with the size."""
        traces = [self.trace_at(dict.fromkeys(self.names, 2 * LARGEST + k)) for k in (0, 7)]
        counts: list[Counter[Span | None]] = [Counter(), Counter()]
        for trace, count in zip(traces, counts, strict=True):
            for each in trace.program.instructions:
                is_table = each.op == "constant" and len(np.unique(each.example)) > 2
                count[each.span] += each.example.size if is_table else 1
        return next((span for span, n in counts[0].items() if span and n != counts[1][span]), None)

"""Switches that only keep a formula away from a singularity or an overflow.

Under `clip(p, 1e-12, 1 - 1e-12)` the function is flat, but its author means the derivative for
0 < p < 1 alone. Where nobody declared inputs under such a guard, a mismatch there is no failure.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from dstar_check.codes import Code
from dstar_check.results import Finding
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.verdict.comparison import Comparison
from dstar_check.verdict.sampler import Sampler
from dstar_check.verdict.switches import Form, Level, Reading, Switch
from dstar_check.verdict.watcher import Watcher
from dstar_core import kinds
from dstar_core.inputs.declarations import spell
from dstar_core.inputs.paths import copied
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

THIN = 1e-6  # a threshold this near 0 or 1 guards a singularity
WIDEST_CLAMP = 1e-3  # and so does a clamp's; a test's may choose a series instead
WIDEST_SINGULAR = 0.05  # for a clamp without which the function would have no value there
TWIN = 1.01  # times a guard's offset: the other end of its `clip` is as far in, but for rounding
OVERFLOWING = 30.0  # the least threshold of a clamp that may be there to stop an overflow
ADVICE_DRAWS = 40
FAR_OUT = 1e4  # an argument at which an exponential surely overflows
_RANGES = ((0, None), (None, 1), (-1, 1), (0, 1), (0.1, 0.9), (-0.1, 0.1))
_CLAMPS = (Form.FLOOR, Form.CEILING)


def _offset(threshold: float) -> float:
    """From the nearest of 0, 1 and -1, where most domains end."""
    return min(abs(threshold), abs(abs(threshold) - 1))


def is_tiny(watcher: Watcher, switch: Switch) -> bool:
    return switch in watcher.thresholds and 0 < _offset(watcher.thresholds[switch].value) <= THIN


def thin_guards(watcher: Watcher, reading: Reading) -> list[Switch]:
    """The guards beside whose threshold a run lay, so that only large steps see the formula."""
    return [
        switch
        for switch, level in reading.levels.items()
        if is_tiny(watcher, switch) and np.any(np.abs(level.values) <= THIN)
    ]


def _is_active(watcher: Watcher, switch: Switch, level: Level) -> bool:
    """Whether an entry is clamped, or lies on the singular side of a test."""
    threshold = watcher.thresholds[switch]
    is_upper = switch.form is Form.CEILING if switch.form in _CLAMPS else threshold.value > 0.5
    quantity = threshold.quantity(level)
    return bool(np.any(quantity > threshold.value if is_upper else quantity < threshold.value))


class _Unclamped(Hooks):
    def __init__(self, site: Site, value: float) -> None:
        super().__init__()
        self.node, self.far = site.node, value

    def value(self, site: Site, value: Any) -> Any:
        return value * 0 + self.far if site.node is self.node else value


class Guards:
    def __init__(self, sampler: Sampler, watcher: Watcher) -> None:
        self.sampler, self.watcher = sampler, watcher
        self.avoided: dict[Switch, None] = {}  # in the order in which they were met

    def admits(self, sample: Sample) -> bool:
        levels = self.watcher.of(sample).levels if self.avoided else {}
        return not any(
            switch in levels and _is_active(self.watcher, switch, levels[switch])
            for switch in self.avoided
        )

    def avoid(self, guards: list[Switch]) -> None:
        """With the other end of a `clip`, if that is a guard too."""
        sites = {guard.site for guard in guards}
        offsets = (_offset(self.watcher.thresholds[guard].value) for guard in guards)
        widest = max(WIDEST_CLAMP, min(TWIN * max(offsets, default=0), WIDEST_SINGULAR))
        twins = (each for each in self.watcher.thresholds if each.site in sites)
        near = [e for e in twins if 0 < _offset(self.watcher.thresholds[e].value) <= widest]
        self.avoided |= dict.fromkeys([*guards, *near])

    def over(self, comparison: Comparison) -> Iterator[Switch]:
        """The guards that are active at a mismatch, and may be its cause."""
        wrong, sample = comparison.wrong, comparison.sample
        is_flat = bool(np.all(np.abs(comparison.expected[wrong]) <= comparison.tolerance[wrong]))
        is_undefined = not np.isfinite(comparison.found[wrong]).any()
        for switch, level in self.watcher.of(sample).levels.items():
            is_clamp = switch.form in _CLAMPS
            if not (is_clamp or switch.form is Form.TEST) or switch not in self.watcher.thresholds:
                continue
            threshold = self.watcher.thresholds[switch].value
            if not _is_active(self.watcher, switch, level):
                continue
            is_near = 0 < _offset(threshold) <= (WIDEST_CLAMP if is_clamp else THIN)
            is_inside = abs(threshold) < 1 and (is_clamp or not -THIN <= threshold < 0)
            is_own = not switch.in_derivative
            if is_near and is_inside:
                is_guard = is_clamp or (is_flat and is_own)
            elif _offset(threshold) == 0:
                is_guard = is_own and is_flat and is_undefined
            elif is_inside and is_clamp and _offset(threshold) <= WIDEST_SINGULAR:
                is_guard = is_own and self._is_singular(switch, sample, round(threshold))
            else:
                is_large = is_own and is_clamp and abs(threshold) >= OVERFLOWING
                is_guard = is_large and self._overflows(switch, sample)
            yield from [switch] if is_guard else []

    def _is_singular(self, switch: Switch, sample: Sample, end: float) -> bool:
        """Whether the function has no finite value at the end that this clamp keeps it from."""
        try:
            unclamped = _Unclamped(switch.site, end)
            value = self.sampler.subject.value(copied(sample.point.arguments), unclamped)
        except UserCodeError as error:
            return isinstance(error.cause, ArithmeticError | ValueError)
        return not np.isfinite(value).all()

    def _overflows(self, switch: Switch, sample: Sample) -> bool:
        """Whether the function would overflow without this clamp, further out."""
        unclamped = _Unclamped(switch.site, FAR_OUT * (1 if switch.form is Form.CEILING else -1))
        for sign in (1, -1):  # a clip has one result for both of its ends
            unclamped.far *= sign
            try:
                with np.errstate(over="raise"):
                    self.sampler.subject.value(copied(sample.point.arguments), unclamped)
            except UserCodeError as error:
                if isinstance(error.cause, FloatingPointError | OverflowError):
                    return True
        return False

    def warnings(self) -> Iterator[Finding]:
        """One for each place in the function; those in the derivative only if it has none."""
        own = [switch for switch in self.avoided if not switch.in_derivative] or self.avoided
        function, derivative = self.sampler.subject.names
        for span in dict.fromkeys(switch.site.span for switch in own):
            message = (
                f"`{derivative}` differs from the slope of `{function}` where this guard is "
                "active, and was checked only where it is not"
            )
            advice = f"if such inputs are outside the domain, say so with {self._advice()}"
            notes = [advice, "if they are not, declare them in `inputs`, and the check will fail"]
            yield Finding.at(span, Code.GUARDED_DOMAIN, message, "warning", notes=notes)

    def _advice(self) -> str:
        """The widest simple range for the unbounded inputs in which no guard is active."""
        sampler, declared = self.sampler, self.sampler.inputs
        free = [
            name
            for name, kind in declared.items()
            if isinstance(kind, kinds.Real) and kind.low is None and kind.high is None
        ]
        variables = [
            n for n in free if any(p.parameter == n for p in sampler.subject.declaration.wrt)
        ]
        try:
            for names in (variables, free):
                for low, high in _RANGES if names else ():
                    bounded = {
                        n: dataclasses.replace(declared[n], low=low, high=high) for n in names
                    }
                    sampler.inputs = declared | bounded
                    if all(sampler.sample(sampler.draw(n)) for n in range(ADVICE_DRAWS)):
                        spelt = ", ".join(f'"{n}": {spell(kind)}' for n, kind in bounded.items())
                        return f"inputs={{{spelt}}}"
        finally:
            sampler.inputs = declared
        name = (variables or free or [str(sampler.subject.declaration.wrt[0])])[0]
        return f'inputs={{"{name}": near(a value within the domain)}}'

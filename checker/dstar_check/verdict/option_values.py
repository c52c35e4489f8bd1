"""Choosing the values at which options are tried.

A default of 0 or 1 hides a term or a factor, so every option that changes the function's value is
varied. A value at which the function raises, or turns random, is dropped.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.subjects.variations import AS_GIVEN, Entries, Option, OptionPlace, Value, Variation
from dstar_check.verdict.options import find_options
from dstar_check.verdict.sampler import Sampler
from dstar_check.verdict.uses import Code, compared_with, switches_effects
from dstar_core.inputs.paths import Arguments, copied

MOST_OPTIONS, MOST_CHOICES = 16, 16
WIDEST = 3.2  # the factor by which a coefficient may differ from its default
MOST_WITNESSES = 48  # samples at which an option may show that it matters


class OptionValues:
    """Coefficients take many values, and are varied together. Choices take a few, in turn."""

    def __init__(self, sampler: Sampler, samples: list[Sample], code: Code) -> None:
        self.sampler = sampler
        self.coefficients: list[Option] = []
        self.choices: list[tuple[Option, Value]] = []
        witnesses = samples[:: -1 - len(samples) // MOST_WITNESSES]
        found = find_options(sampler.subject, witnesses)
        options = [each for each in found if not switches_effects(each, code)][:MOST_OPTIONS]
        self._points = [each.point.arguments for each in witnesses]
        self._points += [sampler.draw(0, positive=True)] if options else []
        numbers = [each for each in options if self._is_coefficient(each)]
        choices = [
            (option, value)
            for option in options
            for value in _alternatives(option, option in numbers, code) or self._stand_ins(option)
        ]
        # One option may matter only under another: a weight under a flag, a flag under a weight.
        for _ in range(2):
            for option in numbers:
                settings = [self.draw(), *(self.draw(choice) for choice in self.choices)]
                if option not in self.coefficients and any(
                    self._matters(option, self._other_value(option), each) for each in settings
                ):
                    self.coefficients.append(option)
            for choice in choices:
                settings = [self.draw(), *(self.draw(each) for each in self.choices[:4])]
                # The derivative may switch at a value where the function does not.
                is_needed = choice[0] in (*self.coefficients, *dict(self.choices))
                if choice not in self.choices and any(
                    is_needed or self._matters(*choice, each) for each in settings
                ):
                    self.choices.append(choice)

    def draw(self, *choices: tuple[Option, Value], like: Variation = AS_GIVEN) -> Variation:
        """Fresh values for the coefficients, with these choices and those of `like`."""
        chosen = [each for each in like.values if each in self.choices]
        values = {option: self._other_value(option) for option in self.coefficients}
        values |= dict([*chosen, *choices])
        return replace(
            like, values=tuple(values.items()), is_tentative=like.is_tentative or bool(choices)
        )

    def combinations(self) -> Iterator[tuple[tuple[Option, Value], ...]]:
        """No choice, each alone, all at once, and then each two."""
        together = [tuple(dict(self.choices).items())] if self.choices[1:] else []
        pairs = (pair for pair in combinations(self.choices, 2) if pair[0][0] != pair[1][0])
        found = [*((each,) for each in self.choices), *together, *pairs]
        yield from [()] if self.coefficients else []
        yield from list(dict.fromkeys(found))[:MOST_CHOICES]

    def _other_value(self, option: Option) -> Value:
        default = option.default
        if isinstance(default, Entries):
            return replace(default, numbers=tuple(map(self._other_number, default.numbers)))
        assert isinstance(default, int | float)
        return self._other_number(default)

    def _other_number(self, default: float) -> float:
        """Of the default's sign and order, and on its side of 1, where many domains end."""
        rng = self.sampler.rng
        if isinstance(default, int) and abs(default) > 1:
            return default + int(np.sign(default) * rng.integers(1, 4))
        size, is_up = abs(default), bool(rng.integers(2))
        if 1 / WIDEST < size < 1 and is_up:
            return float(default * (1 + rng.uniform(0.2, 0.8) * (1 / size - 1)))
        if 1 < size < WIDEST and not is_up:
            return float(default * (1 - rng.uniform(0.2, 0.8) * (1 - 1 / size)))
        if not size:
            return float(rng.uniform(0.2, 0.9))
        return float(default * rng.uniform(1.2, WIDEST) ** (1 if is_up else -1))

    def _is_coefficient(self, option: Option) -> bool:
        """A whole number is one if a float can stand in for it, as it cannot for a count."""
        if option.default is None or isinstance(option.default, bool | str):
            return False
        if isinstance(option.default, float | Entries):
            return True
        stand_in = AS_GIVEN.with_value(
            option, option.default + (0.5 if option.default < 2 else 0.0)
        )
        return any(self._value(each, stand_in) is not None for each in self._points[-1:-5:-1])

    def _stand_ins(self, option: Option) -> list[Value]:
        """Another value for a `None` that stands for 0 or 1, or for a vector of either.

        Any other `None` may stand for a value that is worked out from the variables.
        """
        if option.default is not None:
            return []
        points = self._points[-1:-5:-1]
        vectors = (each for each in points[0].values() if getattr(each, "ndim", 0) == 1)
        lengths = sorted({len(each) for each in vectors})
        blanks: list[Value] = [Entries.of(np.full(n, fill)) for n in lengths for fill in (0.0, 1.0)]
        plain = [self._value(each, AS_GIVEN) for each in points]
        for blank in (*blanks, 0.0, 1.0):
            found = (self._value(each, AS_GIVEN.with_value(option, blank)) for each in points)
            both = [(a, b) for a, b in zip(plain, found, strict=True) if a is not None]
            same = [np.array_equal(a, b) for a, b in both if b is not None]
            if same and all(same):
                return [self._other_value(replace(option, default=blank))]
        return []

    def _matters(self, option: Option, value: Value, setting: Variation) -> bool:
        """Whether the value changes the function's, at some sample, and repeatably."""
        plain, changed = (setting.with_value(option, each) for each in (option.default, value))
        for arguments in self._points:
            before, after = self._value(arguments, plain), self._value(arguments, changed)
            if before is not None and after is not None and not np.array_equal(before, after):
                if not np.array_equal(after, self._value(arguments, changed)):  # type: ignore[arg-type]
                    return False
                # With weights that are drawn anew for each object, every value would differ.
                again = self._value(arguments, replace(plain))
                is_steady = again is not None and np.array_equal(before, again)
                return is_steady or self._is_read(option, arguments, plain, value)
        return False

    def _is_read(
        self, option: Option, arguments: Arguments, plain: Variation, value: Value
    ) -> bool:
        """Whether the attribute of a constructor's parameter changes the value, in one object."""
        arguments = copied(arguments)
        plain.apply(arguments, self.sampler.parts_of_self)
        stored = AS_GIVEN.with_value(replace(option, place=OptionPlace.ATTRIBUTE), value)
        before, after = self._value(arguments, AS_GIVEN), self._value(arguments, stored)
        return before is not None and after is not None and not np.array_equal(before, after)

    def _value(self, arguments: Arguments, variation: Variation) -> Array | None:
        arguments = copied(arguments)
        try:
            variation.apply(arguments, self.sampler.parts_of_self)
            value = self.sampler.subject.value(arguments)
        except MemoryError:
            raise
        except UserCodeError:  # it need not accept this value
            return None
        return value if value.dtype.kind in "fiub" and np.isfinite(value).all() else None


def _alternatives(option: Option, is_coefficient: bool, code: Code) -> list[Value]:
    default, literals = option.default, compared_with(option, code)
    if default is None or isinstance(default, Entries):
        return []
    if isinstance(default, bool):
        return [not default]
    if isinstance(default, str):
        # With no other word to go by, any will do for the `else`.
        return [each for each in literals if each != default] or ["other"] * bool(literals)
    numbers = [each for each in literals if not isinstance(each, bool | str)]
    if not is_coefficient:
        return list(dict.fromkeys([default + 1, *(int(n) for n in numbers if n > default)]))
    beside = [each * factor for each in numbers for factor in (1, 0.8, 1.25)]
    sign = -1 if default < 0 else 1
    kept = (round(n) if isinstance(default, int) else float(n) for n in beside if n * sign >= 0)
    return [each for each in dict.fromkeys(kept) if each != default]

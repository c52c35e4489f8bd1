"""Drawing the points at which a derivative is checked."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dstar_check.arrays import Array
from dstar_check.codes import Code
from dstar_check.results import FindingError
from dstar_check.subjects.charts import CHART
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.subjects.variations import AS_GIVEN, Variation
from dstar_check.verdict.complex_boxes import box_of_parts
from dstar_core import kinds
from dstar_core.errors import DstarError, MarkError
from dstar_core.inputs.draws import bounds, declared_at, draw_arguments, is_strategy, size_names
from dstar_core.inputs.inference import GUESSED_SIZE
from dstar_core.inputs.paths import Arguments, Path, copied, is_numeric, leaves, members, parse_path
from dstar_core.inputs.points import complex_parts, locate, real_leaves
from dstar_core.source.text import describe, raised_at

SAMPLES, LARGE_SAMPLES = 8, 3
LARGE = 500  # entries of the input or the output
ATTEMPTS, VARIED_ATTEMPTS, REDRAWS = 96, 12, 200
LISTED = 1000  # entries of an input that a finding lists
_SIZES = (3, 5, 2, 4, 7, 6, 8, 9)


class UnusableError(FindingError):
    """The function gives nothing to check a derivative against."""

    def __init__(self, code: Code, message: str, cause: BaseException | None = None) -> None:
        super().__init__(code, message, raised_at(cause) if cause else None)
        self.cause = cause


def is_about_inputs(error: BaseException) -> bool:
    """Whether other inputs might have prevented an exception."""
    if isinstance(error, AttributeError):
        return is_numeric(error.obj)
    return isinstance(
        error, ArithmeticError | ValueError | TypeError | LookupError | AssertionError
    )


class Sampler:
    def __init__(self, subject: Subject, rng: np.random.Generator) -> None:
        self.subject, self.rng = subject, rng
        self.inputs = dict(subject.declaration.inputs)
        self.names = [name for name in size_names(self.inputs) if name != GUESSED_SIZE]
        self.guessed_axes: list[str] = []  # each has a name, though all start out equal
        self.guessed_size = 3
        for name in subject.declaration.guessed:
            self._name_axes(name, self.inputs[name].shape)
        paths = map(parse_path, self.inputs)
        self.parts_of_self = [path for path in paths if path.parameter == "self" and path.steps]
        self.positive = False  # whether unbounded inputs have had to be drawn positive
        self.warms_up = False  # whether an object must first be called, to draw its weights
        self.admits: Callable[[Sample], bool] = lambda sample: True
        self.failure: Exception | None = None

    def _name_axes(self, name: str, shape: object) -> None:
        sizes = enumerate(shape if isinstance(shape, tuple) else (shape,))
        own = tuple(f"{size}{name}{axis}" if size == GUESSED_SIZE else size for axis, size in sizes)
        self.guessed_axes += [size for size in own if str(size).startswith(GUESSED_SIZE)]
        self.inputs[name] = dataclasses.replace(self.inputs[name], shape=own)

    def guess_arrays(self) -> bool:
        """Take guessed scalars for vectors: the variables first, then the others. False if none."""
        declaration = self.subject.declaration
        reals = [name for name in declaration.guessed if isinstance(self.inputs[name], kinds.Real)]
        scalars = [name for name in reals if not self.inputs[name].shape]
        variables = [name for name in scalars if Path(name) in declaration.wrt]
        for name in variables or scalars:
            self._name_axes(name, GUESSED_SIZE)
        self.positive, self.failure, self.guessed_size = False, None, 3
        return bool(scalars)

    @property
    def has_only_boxes(self) -> bool:
        """Whether all that is drawn comes from intervals of floats."""
        drawn = (each for each in _kinds(self.inputs) if isinstance(each, kinds.Kind))
        return all(isinstance(each, kinds.Real | kinds.Near) for each in drawn)

    def draw(
        self, number: int = 0, variation: Variation = AS_GIVEN, positive: bool = False
    ) -> Arguments:
        """Named sizes take turns, and differ from one another."""
        count = max(len(self.names), 4)
        ring = [*_SIZES, *range(10, 10 + count)][:count]
        sizes = {name: ring[(number % 3 + i) % count] for i, name in enumerate(self.names)}
        sizes |= dict.fromkeys(self.guessed_axes, self.guessed_size) | dict(variation.sizes)
        arguments = draw_arguments(self.inputs, self.rng, sizes)
        for path, kind, value in self.boxes(arguments) if positive or self.positive else ():
            if isinstance(kind, kinds.Real) and kind.low is None and kind.high is None:
                path.set(arguments, np.abs(value) / (1 + np.abs(value)))
        variation.apply(arguments, self.parts_of_self)
        return arguments

    def varied(
        self, variation: Variation, number: int = 0, attempts: int = VARIED_ATTEMPTS
    ) -> Sample | None:
        """A sample under other options or sizes, if the function accepts them."""
        for attempt in range(attempts):
            try:
                arguments = self.draw(number, variation, attempt >= attempts // 2)
                if sample := self.sample(arguments, "ordinary", variation):
                    return sample
            except MemoryError:
                raise
            except (UserCodeError, DstarError):  # an option is refused, or changes the result
                return None
        return None

    def boxes(self, arguments: Arguments) -> list[tuple[Path, Any, Any]]:
        """The values whose entries range freely over intervals: path, kind and value."""
        found = [
            leaf for name, value in arguments.items() for leaf in real_leaves(Path(name), value)
        ]
        kinded = [(path, declared_at(self.inputs, path), value) for path, value in found]
        boxed = [(p, k, v) for p, k, v in kinded if isinstance(k, kinds.Real | kinds.Near)]
        return [box_of_parts(*each) if np.iscomplexobj(each[2]) else each for each in boxed]

    def sample(
        self, arguments: Arguments, role: str = "ordinary", variation: Variation = AS_GIVEN
    ) -> Sample | None:
        """None where the function has no finite value, or a guard that is avoided is active."""
        subject = self.subject
        point = locate(subject.declaration, arguments)
        try:
            if self.warms_up:
                subject.forward(arguments, kept={"self": arguments["self"]})
            subject.add_chart(point)
            value = subject.value(copied(point.arguments))
        except MemoryError:
            raise
        except UserCodeError as error:
            if isinstance(error.cause, DstarError):  # such as a result that belies its mark
                raise error.cause from None
            self.failure = self.failure or error.cause
            return None
        is_first = role == "ordinary" and variation == AS_GIVEN
        if value.dtype.kind not in "fiub" and not is_first:
            return None
        if value.dtype.kind == "c" and not np.ndim(value) and not self.positive:
            # A negative float to a fractional power is complex in Python, where NumPy gives NaN.
            self.failure = self.failure or UnusableError(Code.COMPLEX_VALUES, self._complex)
            return None
        if value.dtype.kind == "c":
            raise UnusableError(Code.COMPLEX_VALUES, self._complex)
        if value.dtype.kind not in "fiub" or not value.size:
            name = subject.names[0]
            message = f"`{name}` returns {value.tolist()!r:.60}, not numbers"
            if not value.ndim and hasattr(value.item(), "inv"):
                message += "; say how two such values differ with `minus=`"
            raise UnusableError(Code.FUNCTION_FAILS, message)
        if not np.isfinite(value).all():
            return None
        rng = np.random.default_rng(self.rng.integers(2**63))
        value = value if value.dtype.kind == "f" else 1.0 * value
        sample = Sample(point, value, None, None, rng, role, variation)
        self._aim(sample)
        return sample if self.admits(sample) else None

    @property
    def _complex(self) -> str:
        name = self.subject.names[0]
        return f"`{name}` returns complex values; dstar checks those only by complex variables"

    def _aim(self, sample: Sample) -> None:
        """Give the sample its directions: as declared, else at random."""
        point, wiring = sample.point, self.subject.wiring
        own = point.arguments.keys() - self.subject.declaration.parameters.keys()
        own = set() if any(block.is_complex for block in point.blocks) else own

        def direction(names: tuple[str, ...], size: int) -> Array:
            if not own.issuperset(names) or not names:
                signs: Array = sample.rng.choice([-1.0, 1.0], size)
                return signs * sample.rng.uniform(0.5, 1.5, size)
            drawn = [point.arguments[name] for name in names]
            parts = [
                p for each in drawn for p in (each if isinstance(each, tuple | list) else [each])
            ]
            flat = np.concatenate([np.ravel(part) for part in parts]).astype(float)
            if flat.size != size:
                raise MarkError(
                    f"the direction `{names[0]}` has {flat.size} entries, but needs {size}"
                )
            return flat

        if wiring.tangents:
            constrained = any(block.is_constrained for block in point.blocks)
            sample.tangent = direction(() if constrained else wiring.tangents, len(point.scales))
        if wiring.adjoints:
            sample.adjoint = direction(wiring.adjoints, sample.value.size).reshape(
                sample.value.shape
            )

    def ordinary(self, effort: int = 1) -> list[Sample]:
        samples: list[Sample] = []
        for attempt in range(ATTEMPTS * effort):
            if not samples and attempt:
                self.guessed_size = (3, 2, 4)[attempt % 3]
            self.positive = self.positive or (attempt >= ATTEMPTS // 2 and len(samples) < 3)
            if sample := self.sample(self.draw(attempt)):
                samples.append(sample)
                large = max(len(sample.point.scales), sample.value.size) > LARGE
                if len(samples) >= (LARGE_SAMPLES if large else SAMPLES * effort):
                    break
        if samples:
            return samples
        if isinstance(self.failure, UnusableError):
            raise self.failure
        declaration, name = self.subject.declaration, self.subject.names[0]
        what = f"raises {describe(self.failure)}" if self.failure else "is not finite"
        advice = declaration.advice if declaration.guessed else "declare `inputs` within its domain"
        message = f"`{name}` {what} at every input tried"
        message += f"; {advice}" if not self.failure or is_about_inputs(self.failure) else ""
        raise UnusableError(Code.FUNCTION_FAILS, message, self.failure)

    def discrete(self, known: list[Sample]) -> list[Sample]:
        """Samples with counts, flags and repeated indices that the known ones lack."""
        seen = {feature for sample in known for feature in _features(sample.point.arguments)}
        declared = list(_kinds(self.inputs))
        if not seen or not any(isinstance(each, kinds.Integer | kinds.Drawn) for each in declared):
            return []
        size = sum(
            np.size(v) for _, v in leaves(Path(""), known[0].point.arguments) if is_numeric(v)
        )
        slow = any(map(is_strategy, declared))
        found: list[Sample] = []
        for number in range(SAMPLES if slow else min(REDRAWS, 100 * LARGE // size)):
            arguments = self.draw(number)
            if not seen.issuperset(_features(arguments)) and (sample := self.sample(arguments)):
                seen.update(_features(arguments))
                found.append(sample)
            if len(found) == SAMPLES:
                break
        return found

    def near(self, model: Sample, share: float, variation: Variation) -> Sample | None:
        """A sample whose free entries differ from the model's by about this share."""
        arguments = model.point.moved(share * model.point.scales * self._shares(model.point.scales))
        try:
            variation.apply(arguments, self.parts_of_self)
        except UserCodeError:
            return None
        moved = [block.path for block in model.point.blocks]
        for path, kind, value in self.boxes(arguments):
            new = np.asarray(value) * (1 + share * self._shares(value))
            low, high = bounds(kind, new.shape)
            if path not in moved and np.all((low < new) & (new < high)):
                path.set(arguments, new.astype(np.asarray(value).dtype)[()])
        return self.sample(arguments, model.role, variation)

    def _shares(self, like: ArrayLike) -> Array:
        return self.rng.uniform(-1, 1, np.shape(like))

    def special(self, model: Sample) -> Iterator[tuple[str, Sample]]:
        """The points that random draws never meet, where they lie within the bounds."""
        makers: dict[str, Callable[[Any], Any]] = {
            "zero": lambda x: np.zeros_like(x),
            "a zero entry": lambda x: np.where(np.arange(x.size).reshape(x.shape), x, 0),
            "equal entries": lambda x: np.full_like(x, x.flat[0]),
        }
        for label, make in makers.items():
            arguments, changed = copied(model.point.arguments), False
            for block in model.point.blocks:
                kind = getattr(block.kind, "kind", block.kind)
                if not isinstance(kind, kinds.Real) or (
                    label != "zero" and np.size(block.value) < 2
                ):
                    continue
                new = make(np.asarray(block.value))
                low, high = bounds(kind, new.shape)
                parts = complex_parts(new) if block.is_complex else new
                if np.all((low < parts) & (parts < high)):
                    block.path.set(arguments, new[()])
                    changed = True
            if changed and (sample := self.sample(arguments, "guard")):
                yield label, sample


def _kinds(declared: Any) -> Iterator[Any]:
    for each in declared.values() if type(declared) is dict else declared:
        yield from _kinds(each) if type(each) in (dict, list, tuple) else [each]


def _features(arguments: Arguments) -> Iterator[tuple[Path, object]]:
    for path, value in leaves(Path(""), arguments):
        if isinstance(value, str | int | np.integer | np.bool_):
            yield path, value
        elif is_numeric(value) and np.asarray(value).dtype.kind in "iu":
            yield path, len(np.unique(value)) < np.size(value)


def plain_inputs(sample: Sample) -> dict[str, object]:
    """The arguments and directions as JSON values. What is too large is only described."""
    directions = {"direction": sample.tangent if sample.adjoint is None else sample.adjoint}
    extra = {name: value for name, value in directions.items() if value is not None}
    given = sample.point.arguments | extra
    return {name: _plain(value, 3) for name, value in given.items() if name != CHART}


def _plain(value: Any, depth: int) -> Any:
    if isinstance(value, str | None):
        return value
    if is_numeric(value):
        array = np.asarray(value)
        if array.size > LISTED:
            return f"<array of shape {array.shape}>"
        return f"<{array.round(6).tolist()}>" if array.dtype.kind == "c" else array.tolist()
    inside = members(value)
    if inside is None or not depth or len(inside) > LISTED:
        return f"<{type(value).__name__}>"
    if type(value) in (list, tuple):
        return [_plain(each, depth - 1) for _, each in inside]
    return {str(getattr(key, "name", key)): _plain(each, depth - 1) for key, each in inside}

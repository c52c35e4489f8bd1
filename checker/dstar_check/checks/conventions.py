"""Recognising a derivative that is right in another convention than its mark declares."""

import ast
import dataclasses
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.codes import Code
from dstar_check.results import Finding
from dstar_check.subjects.lifts import Lift
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict.judge import Failure, Judge
from dstar_check.verdict.projections import lifted_result
from dstar_check.verdict.sampler import plain_inputs
from dstar_core.errors import DstarError

ON_MANIFOLD = 1e-6  # how far a rotation or a unit quaternion may be from one, in single precision
_NEGATED = re.compile(
    r"forc(e|ing)|torque|accel|descent|(^|[\W_])(neg(ative|ated)?|minus)([\W_]|$)"
)
_PROJECTED = re.compile(r"psd|spd|project|clamp|definite|cholesky|cho_factor")
_OF_FORM = (Code.WRONG_DERIVATIVE, Code.WRONG_SHAPE)
_VEE = "[[2, 0, 1], [1, 2, 0]]"
_TWIST = "[[0, 1, 2, 2, 0, 1], [3, 3, 3, 1, 2, 0]]", "[[2, 0, 1, 0, 1, 2], [1, 2, 0, 3, 3, 3]]"
_FRAMES = "its own frame", "the fixed frame"


@dataclass(frozen=True)
class Convention:
    meaning: str
    options: dict[str, str]  # as source text, which needs no name but `np`

    def applied(self, pair: Pair) -> Pair:
        values: Any = {name: eval(text, {"np": np}) for name, text in self.options.items()}
        return dataclasses.replace(pair, mark=dataclasses.replace(pair.mark, **values))


def other_convention(judge: Judge, failure: Failure | None, seed: int) -> Finding | None:
    """Says which option makes the whole check pass, if one does. It never comes with an edit."""
    subject, pair = judge.subject, judge.subject.origin
    if not isinstance(pair, Pair) or (failure and failure.code not in _OF_FORM):
        return None
    samples = [failure.sample] if failure else judge.samples[:1]
    for convention in (each for sample in samples for each in _candidates(subject, sample)):
        with suppress(DstarError):
            if Judge(convention.applied(pair).subject(), seed).decide().status == "pass":
                options = ", ".join(f"{name}={text}" for name, text in convention.options.items())
                message = (
                    f"`{subject.names[1]}` is right as {convention.meaning}; "
                    f"if that is meant, mark it `{options}`"
                )
                finding = Finding.at(pair.heading, Code.OTHER_CONVENTION, message)
                finding.inputs = plain_inputs(samples[0])
                return finding
    return None


def _candidates(subject: Subject, sample: Sample) -> Iterator[Convention]:
    """Only those that the pair gives cause for, since a slip can look like a convention."""
    blocks, scale = sample.point.blocks, subject.scale
    has_hessian = "hessian" in subject.kinds
    if any(block.is_complex for block in blocks):
        yield from _complex(subject)
    if subject.layout is None:
        shapes = [sample.value.shape, *(block.shape for block in blocks)]
        if any(sum(n > 1 for n in shape) > 1 for shape in shapes):
            yield Convention("a matrix flattened by columns", {"layout": '"column-major"'})
        if has_hessian:
            yield Convention("a Hessian packed into one triangle", {"layout": '"packed"'})
    if (
        has_hessian
        and not subject.projected
        and sample.value.size == 1
        and _projects(subject, sample)
    ):
        yield Convention("a Hessian with its negative curvature removed", {"projected": "True"})
    if not subject.minus:
        yield from _tangent_spaces(sample)
    if scale > 0 and _is_called_negated(subject):
        yield Convention("the negated derivative, as a force is", {"scale": f"{-scale:g}"})


def _complex(subject: Subject) -> Iterator[Convention]:
    if subject.scale == 1:
        yield Convention("half of d/dx + i d/dy, the derivative by conj(z)", {"scale": "0.5"})
    if subject.layout is None:
        conjugate = {"layout": '"conjugate"'}
        yield Convention("d/dx - i d/dy, the conjugate of the gradient", conjugate)
        yield Convention("half of d/dx - i d/dy, the derivative by z", conjugate | {"scale": "0.5"})


def _is_called_negated(subject: Subject) -> bool:
    """By its name or its docstring. The Jacobian of a force has the word from its function."""
    function, derivative = (
        f"{name.rpartition('.')[2]} {getattr(each, '__doc__', None) or ''}".lower()
        for name, each in zip(subject.names, subject.written, strict=True)
    )
    if re.search("stiffness", derivative) and _NEGATED.search(function):
        return True
    is_inherited = not subject.is_own_derivative and _NEGATED.search(function)
    return bool(_NEGATED.search(derivative)) and not is_inherited


def _projects(subject: Subject, sample: Sample) -> bool:
    """Whether the code takes eigenvalues, says that it projects, or clamps where f does not."""
    lift = Lift(0.0)
    with suppress(NoResultError):
        lifted_result(subject, sample, lift)
    own, other = (
        ast.unparse(each.node).lower() if each else ""
        for each in (subject.derivative_source, subject.function_source)
    )
    clamp = re.compile(r"\b(max|maximum|fmax|clip)\(|[<>]=? 0")
    is_clamped = lift.clamped and clamp.search(own) and not clamp.search(other)
    return bool(lift.decomposes or is_clamped or _PROJECTED.search(own))


def _tangent_spaces(sample: Sample) -> Iterator[Convention]:
    """Each `minus` is right to first order, which is all that a Jacobian needs."""
    value = sample.value
    if value.shape == (3, 3) and _is_rotation(value):
        texts = f"(R0.T @ R){_VEE}", f"(R @ R0.T){_VEE}"
        for frame, text in zip(_FRAMES, texts, strict=True):
            yield _tangent("rotation", frame, f"lambda R, R0: {text}")
    elif value.shape == (4, 4) and _is_rotation(value[:3, :3]):
        texts = "(np.linalg.inv(T0) @ T)", "(T @ np.linalg.inv(T0))"
        for frame, text in zip(_FRAMES, texts, strict=True):
            yield from (_tangent("pose", frame, f"lambda T, T0: {text}{each}") for each in _TWIST)
    elif value.shape == (4,) and abs(value @ value - 1) <= ON_MANIFOLD:
        for w, v in (("0", "1:"), ("3", ":3")):
            for frame, sign in zip(_FRAMES, "-+", strict=True):
                text = f"p[{w}] * q[{v}] - q[{w}] * p[{v}] {sign} np.cross(p[{v}], q[{v}])"
                yield _tangent("quaternion", frame, f"lambda q, p: 2 * ({text})")


def _tangent(what: str, frame: str, minus: str) -> Convention:
    return Convention(f"a derivative in the {what}'s tangent space, in {frame}", {"minus": minus})


def _is_rotation(matrix: Array) -> bool:
    return bool(np.abs(matrix.T @ matrix - np.eye(3)).max() <= ON_MANIFOLD)

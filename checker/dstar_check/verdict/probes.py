"""The form in which a derivative is compared: entry by entry, or along chosen directions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Part, Sample, Subject
from dstar_check.verdict.layouts import dense
from dstar_core.inputs.points import Point


@dataclass(frozen=True)
class Probes:
    """Columns are directions in the point's coordinates. None stands for every coordinate."""

    right: Any = None
    left: Any = None  # for the other input axis of a second derivative


def grouped_directions(sample: Sample, groups: int) -> Array:
    """Random directions that share out the coordinates. Never all ones, in which errors cancel."""
    scales, rng = sample.point.scales, sample.rng
    n = len(scales)
    directions = np.zeros((n, min(groups, n)))
    weights = rng.choice([-1.0, 1.0], n) * rng.uniform(0.5, 1.0, n)
    directions[np.arange(n), np.arange(n) * min(groups, n) // n] = weights * scales
    return directions


def block_diagonal(point: Point, perturbed_too: bool) -> Array | None:
    """The matrix from coordinates to entries, or None where they are the same."""
    mapped = [bool(b.plus) and (perturbed_too or b.is_constrained) for b in point.blocks]
    if not any(mapped):
        return None
    parts = [b.basis if m else np.eye(b.freedom) for b, m in zip(point.blocks, mapped, strict=True)]
    matrix = np.zeros(np.sum([part.shape for part in parts], axis=0))
    row = column = 0
    for part in parts:
        matrix[row : row + len(part), column : column + part.shape[1]] = part
        row, column = row + len(part), column + part.shape[1]
    return matrix


def compose(basis: Array | None, directions: Array | None) -> Array | None:
    if basis is None or directions is None:
        return directions if basis is None else basis
    return basis @ directions


def contract_left(matrix: Array, outputs: int, left: Array | None) -> Array:
    """Apply directions to the input axis that a second derivative has among its rows."""
    if left is None:
        return matrix
    stacked = matrix.reshape(outputs, len(left), -1)
    contracted: Array = np.einsum("ijk,jl->ilk", stacked, left)
    return contracted.reshape(-1, stacked.shape[2])


def project(matrix: Array, sample: Sample, part: Part, probes: Probes) -> Array:
    """A matrix from `layouts.read`, in the form that the references have."""
    basis = block_diagonal(sample.point, perturbed_too=False)
    right = None if part.kind in ("value", "jvp", "hvp") else compose(basis, probes.right)
    matrix = dense(matrix) if right is None else matrix @ right
    if part.order == 2:
        return contract_left(matrix, sample.value.size, compose(basis, probes.left))
    return matrix


def entry_name(
    subject: Subject, sample: Sample, part: Part, probes: Probes, row: int, column: int
) -> str:
    """Such as `d f[1]/d x[0]`."""
    point, name = sample.point, subject.short_name
    by = []
    if part.order == 2:
        row, inner = divmod(row, len(point.scales) if probes.left is None else probes.left.shape[1])
        by.append(direction_name(point, probes.left, inner))
    if part.kind in ("jacobian", "gradient", "vjp", "hessian"):
        by.append(direction_name(point, probes.right, column))
    output = "" if part.kind == "vjp" else indexed("", sample.value.shape, row)
    if sample.has_complex_value and output:
        half, row = divmod(row, sample.value.size // 2)
        output = indexed("", sample.output_shape, row) + (".real", ".imag")[half]
    if not by or part.kind in ("vjp", "hvp"):
        return f"{part.kind}{output}" + "".join(f" for {each}" for each in by)
    return f"d{'2' * (part.order == 2)} {name}{output}/" + " ".join(f"d {each}" for each in by)


def indexed(name: str, shape: tuple[int, ...], flat: int) -> str:
    return f"{name}[{', '.join(map(str, np.unravel_index(flat, shape)))}]" if shape else name


def direction_name(point: Point, directions: Array | None, column: int) -> str:
    if directions is not None:
        support = np.flatnonzero(directions[:, column])
        if len(support) != 1:
            return "(a random direction)"
        column = int(support[0])
    for block in point.blocks:
        if column < block.freedom and block.is_complex:
            part, entry = divmod(column, block.freedom // 2)
            return indexed(str(block.path), block.shape, entry) + (".real", ".imag")[part]
        if column < block.freedom:
            if block.freedom != math.prod(block.shape):
                return f"({block.path}, direction {column} along its constraint)"
            return indexed(str(block.path), block.shape, column)
        column -= block.freedom
    raise IndexError(column)

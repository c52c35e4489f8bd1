"""The sparse programs as an experienced CasADi user writes them.

One element is differentiated as a scalar graph, mapped over all elements and compiled to C.
Buffers pass NumPy's arrays to it without a conversion.
"""

import subprocess
import tempfile
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from benchmarks.programs.patterns import hessian_pattern, reprojection_pattern

FLAGS = ["-O3", "-march=native", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]


def mapped(inputs, candidates, count):
    """The cheapest of some equal expressions, as a native function of arrays with `count` rows."""
    elements = [ca.Function("element", inputs, [each], {"cse": True}) for each in candidates]
    element = min(elements, key=ca.Function.n_instructions)
    loop = element.map("loop", "serial", count, [], [])
    with tempfile.TemporaryDirectory() as folder:
        generator, library = ca.CodeGenerator("loop.c"), str(Path(folder, "loop.so"))
        generator.add(loop)
        source = generator.generate(f"{folder}/")
        subprocess.run(["cc", *FLAGS, source, "-o", library, "-lm"], check=True)
        buffer, evaluate = ca.external("loop", library).buffer()

    def call(*arrays):
        result = np.empty(count * element.nnz_out(0))
        for number, each in enumerate(arrays):
            buffer.set_arg(number, memoryview(each))
        buffer.set_res(0, memoryview(result))
        evaluate()
        return result

    return call


def jacobians(outputs, inputs):
    """By forward and by reverse mode."""
    modes = ("allow_reverse", "allow_forward")
    return [ca.densify(ca.jacobian(outputs, inputs, {mode: False})) for mode in modes]


def element_hessian(element):
    def prepare(x, elements, data):
        slots, pattern = hessian_pattern(x, elements)
        u, datum = ca.SX.sym("u", slots.shape[1]), ca.SX.sym("datum", data[0].size)
        slope = ca.gradient(element(ca.reshape(u, 3, -1), datum), u)
        rows, columns = np.triu_indices(u.numel())
        halves = [
            ca.vec(each)[(rows + u.numel() * columns).tolist()] for each in jacobians(slope, u)
        ]
        blocks = mapped([u, datum], halves, len(elements))

        # Only half of each block is computed. A constant sparse matrix adds it to both halves.
        source = np.zeros(slots.shape[1:], int)
        source[rows, columns] = source[columns, rows] = np.arange(len(rows))
        sources = source + len(rows) * np.arange(len(elements))[:, None, None]
        summing = csc_matrix(
            (np.ones(slots.size), (slots.ravel(), sources.ravel().astype(np.int32)))
        )
        return lambda: pattern.filled(summing @ blocks(x.take(elements, axis=0), data))

    return prepare


def spring(ends, rest):
    return 50.0 * (ca.norm_2(ends[:, 0] - ends[:, 1]) - rest) ** 2


def tetrahedron(corners, inverse_rest):
    F = (corners[:, 1:] - ca.repmat(corners[:, 0], 1, 3)) @ ca.reshape(inverse_rest, 3, 3).T
    log_volume = ca.log(ca.det(F))
    return 0.5 * (ca.sumsqr(F) - 3) - log_volume + 2.0 * log_volume**2


def residual(camera, point, seen):
    p, angle = point - camera[3:6], ca.norm_2(camera[:3])
    axis, cosine = camera[:3] / angle, ca.cos(angle)
    p = p * cosine + ca.cross(axis, p) * ca.sin(angle) + axis * (ca.dot(axis, p) * (1 - cosine))
    flat = p[:2] / p[2]
    r2 = ca.sumsqr(flat)
    return camera[6] * (1 + r2 * (camera[7] + r2 * camera[8])) * flat - seen


def reprojection(cameras, points, camera_of, point_of, seen):
    pattern = reprojection_pattern(cameras, points, camera_of, point_of, seen)
    inputs = [ca.SX.sym("camera", 9), ca.SX.sym("point", 3), ca.SX.sym("seen", 2)]
    candidates = jacobians(residual(*inputs), ca.vertcat(*inputs[:2]))
    blocks = mapped(inputs, [each.T for each in candidates], len(seen))  # CasADi stores by columns
    return lambda: pattern.filled(
        blocks(cameras.take(camera_of, axis=0), points.take(point_of, axis=0), seen)
    )


PEERS = {
    "springs-hessian": element_hessian(spring),
    "rubber-hessian": element_hessian(tetrahedron),
    "reprojection": reprojection,
}

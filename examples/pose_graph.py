"""The residual of an edge in a 3D pose graph, and Gauss-Newton on its generated Jacobians.

A pose is the 3 by 4 matrix [R | t]. Derivatives are by a step of six numbers in its tangent space.
Run this file to close a loop of poses.
"""

import numpy as np

from dstar_core import derivative_of, differentiable, drawn, generate, perturbed
from dstar_core.rotations import hat, matrix_to_vector, vector_to_matrix

ORIGIN = np.eye(3, 4)


def moved(pose, step):
    """Turned about its own axes by step[:3], and shifted in the world by step[3:]."""
    return np.column_stack([pose[:, :3] @ vector_to_matrix(step[:3]), pose[:, 3] + step[3:]])


def between(a, b):
    """The pose b as seen from a."""
    return a[:, :3].T @ np.column_stack([b[:, :3], b[:, 3] - a[:, 3]])


def random_pose(rng):
    return moved(ORIGIN, rng.uniform(-0.5, 0.5, 6))


POSE = perturbed(drawn(random_pose), moved, 6)


@differentiable(wrt=("a", "b"), inputs={"a": POSE, "b": POSE, "measured": drawn(random_pose)})
def residual(a, b, measured):
    error = between(measured, between(a, b))
    return np.concatenate([matrix_to_vector(error[:, :3]), error[:, 3]])


@derivative_of(residual, wrt="b")
def residual_by_b(a, b, measured):
    """By hand, which fails where the error is zero. The generated code does not."""
    turn = residual(a, b, measured)[:3]
    angle, skew = np.linalg.norm(turn), hat(turn)
    bend = (1 - 0.5 * angle / np.tan(0.5 * angle)) / angle**2
    jacobian = np.zeros((6, 6))
    jacobian[:3, :3] = np.eye(3) + 0.5 * skew + bend * skew @ skew
    jacobian[3:, 3:] = (a[:, :3] @ measured[:, :3]).T
    return jacobian


def optimise(poses, edges):
    """Gauss-Newton with the first pose held, for edges (i, j, measured). Also gives the costs."""
    linearised = generate(residual, returns=("value", "jacobian"), effort="quick").function
    poses, costs = list(poses), []
    for _ in range(30):
        errors, jacobian = np.zeros((len(edges), 6)), np.zeros((len(edges), 6, len(poses), 6))
        for k, (i, j, measured) in enumerate(edges):
            errors[k], (by_a, by_b) = linearised(poses[i], poses[j], measured)
            jacobian[k, :, i], jacobian[k, :, j] = by_a, by_b
        costs.append(np.sum(errors**2))
        free = jacobian[:, :, 1:].reshape(errors.size, -1)
        steps = np.linalg.lstsq(free, -errors.ravel(), rcond=None)[0].reshape(-1, 6)
        poses[1:] = map(moved, poses[1:], steps)
        if np.abs(steps).max() < 1e-10:
            break
    return poses, costs


def ring(count, rng):
    """Poses round a circle, exact measurements between neighbours, and a poor first guess."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    truth = [moved(ORIGIN, np.array([0, 0, t, np.cos(t), np.sin(t), 0])) for t in angles]
    pairs = [(i, (i + 1) % count) for i in range(count)]
    edges = [(i, j, between(truth[i], truth[j])) for i, j in pairs]
    return truth, edges, truth[:1] + [moved(pose, rng.normal(0, 0.3, 6)) for pose in truth[1:]]


if __name__ == "__main__":
    _, edges, guess = ring(8, np.random.default_rng(0))
    print(*(f"{cost:.1e}" for cost in optimise(guess, edges)[1]))

"""Bundle adjustment: cameras and points are moved until they explain what the cameras saw.

The residuals are plain NumPy. SciPy's `least_squares` gets their sparse Jacobian from `compiled`.
Run this file to adjust 40 cameras and 10,000 points, or pass `--size` for another number of points.
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

from dstar_core import compiled

VIEWS = 6  # cameras that see each point
NOISE = 0.5  # of each coordinate that is seen, in pixels


def rotated(points, turns):
    """Each point by its own rotation vector, which is not zero, with Rodrigues' formula."""
    angle = np.linalg.norm(turns, axis=1, keepdims=True)
    axis = turns / angle
    along = np.sum(axis * points, axis=1, keepdims=True) * axis
    return along + np.cos(angle) * (points - along) + np.sin(angle) * np.cross(axis, points)


def pixels(cameras, points):
    """A camera is a rotation vector, a shift, a focal length and a radial distortion."""
    local = rotated(points, cameras[:, :3]) + cameras[:, 3:6]
    flat = local[:, :2] / local[:, 2:]
    return cameras[:, 6:7] * (1 + cameras[:, 7:8] * np.sum(flat**2, axis=1, keepdims=True)) * flat


def unpacked(x, camera_count):
    return x[: 8 * camera_count].reshape(-1, 8), x[8 * camera_count :].reshape(-1, 3)


def residuals(x, camera_count, camera_of, point_of, seen):
    cameras, points = unpacked(x, camera_count)
    return (pixels(cameras[camera_of], points[point_of]) - seen).ravel()


jacobian = compiled(residuals, sparse=True)


def scene(size, rng):
    """Cameras round a cloud of points: the truth, a poor guess, and what `residuals` also takes."""
    count = max(size // 250, VIEWS + 2)
    typical, spread = [0, 0, 0, 0, 0, 4, 800, -0.1], [1, 1, 1, 0.2, 0.2, 0.2, 50, 0.02]
    cameras, points = rng.normal(typical, spread, (count, 8)), rng.uniform(-1, 1, (size, 3))
    camera_of = rng.random((size, count)).argsort(axis=1)[:, :VIEWS].ravel()
    point_of = np.repeat(np.arange(size), VIEWS)
    seen = rng.normal(pixels(cameras[camera_of], points[point_of]), NOISE)
    truth = np.append(cameras, points)
    guess = np.append(rng.normal(cameras, 0.1 * np.array(spread)), rng.normal(points, 0.1))
    return truth, guess, (count, camera_of, point_of, seen)


def adjust(guess, observations):
    return least_squares(residuals, guess, jacobian, x_scale="jac", args=observations, verbose=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000, help="the number of points")
    _, guess, observations = scene(parser.parse_args().size, np.random.default_rng(0))
    before, after = residuals(guess, *observations), adjust(guess, observations).fun
    print(f"{len(guess):,} unknowns, {len(after):,} residuals")
    print(f"The error falls from {before.std():.2f} to {after.std():.2f} pixels.")

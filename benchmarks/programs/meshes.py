"""Sums over elements that gather from shared unknowns. Their Jacobians and Hessians are sparse."""

import numpy as np


def springs(x, edges, rest):
    arm = x[edges[:, 0]] - x[edges[:, 1]]
    return 50.0 * np.sum((np.linalg.norm(arm, axis=1) - rest) ** 2)


def rubber(x, tets, inverse_rest):
    """A neo-Hookean solid of tetrahedra."""
    corners = x[tets]
    F = np.swapaxes(corners[:, 1:] - corners[:, :1], 1, 2) @ inverse_rest
    log_volume = np.log(np.linalg.det(F))
    stretch = np.sum(F * F, axis=(1, 2))
    return np.sum(0.5 * (stretch - 3) - log_volume + 2.0 * log_volume**2)


def reprojection(cameras, points, camera_of, point_of, seen):
    """A camera is a rotation vector, a position, a focal length and two radial coefficients."""
    camera = cameras[camera_of]
    p = points[point_of] - camera[:, 3:6]
    angle = np.linalg.norm(camera[:, :3], axis=1, keepdims=True)
    axis = camera[:, :3] / angle
    along = np.sum(axis * p, axis=1, keepdims=True)
    p = p * np.cos(angle) + np.cross(axis, p) * np.sin(angle) + axis * along * (1 - np.cos(angle))
    flat = p[:, :2] / p[:, 2:]
    r2 = np.sum(flat**2, axis=1, keepdims=True)
    return (
        camera[:, 6:7] * (1 + r2 * (camera[:, 7:8] + r2 * camera[:, 8:9])) * flat - seen
    ).ravel()

"""A serial arm with parallel joint axes and full inertias (Guenter 2007, sections 5.3 and 5.4)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core import D, evaluate, unspecified, variables

GRAVITY = np.array([0.0, -9.81, 0.0, 0.0])
TWIST = np.array([[1.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])


def link(i: int) -> tuple[float, float, Any]:
    """Length, height and pseudo-inertia. The paper gives none, so six point masses are drawn."""
    rng = np.random.default_rng(100 + i)
    length, height = rng.uniform(0.2, 0.6, 2).tolist()
    places = np.concatenate([rng.uniform(-0.3, 0.3, (3, 6)), np.ones((1, 6))])
    moments = (places * rng.uniform(0.1, 0.5, 6)) @ places.T
    return length, height, 0.5 * (moments + moments.T)


def _turning(i: int, c: Any, s: Any, rigid: float = 0.0) -> Any:
    """Link i's transform, from its cosine and sine. Without the rigid rows, a derivative of it."""
    length, height, _ = link(i)
    return np.array(
        [
            [c, -s, 0.0, length * c],
            [s, c, 0.0, length * s],
            [0.0, 0.0, rigid, rigid * height],
            [0.0, 0.0, 0.0, rigid],
        ]
    )


def _load(i: int, second_derivative: Any) -> Any:
    inertia = link(i)[2]
    return inertia @ second_derivative.T - np.outer(inertia[:, 3], GRAVITY)


def _inward(joints: list[Any], levers: list[Any], loads: list[Any]) -> Any:
    """The torques, gathering the loads from the hand to the base."""
    found, outer = [], np.zeros((4, 4))
    for joint, lever, load in zip(joints[::-1], levers[::-1], loads[::-1], strict=True):
        total = outer + load
        found.insert(0, np.trace(lever @ total))
        outer = joint @ total
    return np.array(found)


def torques(q: Any, speed: Any, acceleration: Any) -> Any:
    """Inverse dynamics in plain NumPy, with the derivatives in time worked out by hand."""
    pose, pose_t, pose_tt = np.eye(4), np.zeros((4, 4)), np.zeros((4, 4))
    joints, levers, loads = [], [], []
    for i in range(len(q)):
        c, s = np.cos(q[i]), np.sin(q[i])
        joint, slope, bend = _turning(i, c, s, 1.0), _turning(i, -s, c), _turning(i, -c, -s)
        joint_t = slope * speed[i]
        joint_tt = bend * (speed[i] * speed[i]) + slope * acceleration[i]
        levers.append(pose @ slope)
        pose, pose_t, pose_tt = (
            pose @ joint,
            pose_t @ joint + pose @ joint_t,
            pose_tt @ joint + 2.0 * (pose_t @ joint_t) + pose @ joint_tt,
        )
        joints.append(joint)
        loads.append(_load(i, pose_tt))
    return _inward(joints, levers, loads)


def symbolic_torques(links: int) -> Callable[[Any, Any, Any], Any]:
    """Inverse dynamics as the paper writes it: `D` takes the derivatives, of unspecified q(t)."""
    t = variables("t")
    angles = np.array([unspecified(f"q{i}")(t) for i in range(links)])
    W = np.eye(4)
    joints, levers, loads = [], [], []
    for i, angle in enumerate(angles):
        joints.append(_turning(i, np.cos(angle), np.sin(angle), 1.0))
        W = W @ joints[-1]
        levers.append(D(W, angle))
        loads.append(_load(i, D(W, t, t)))
    expressions = _inward(joints, levers, loads)
    unknowns = [*angles, *D(angles, t), *D(angles, t, t)]

    def dynamics(q: Any, speed: Any, acceleration: Any) -> Any:
        return evaluate(expressions, dict(zip(unknowns, [*q, *speed, *acceleration], strict=True)))

    return dynamics


def effort(cubics: Any, t: float) -> Any:
    """The space-time objective: the squared torques at time t, with a cubic for each joint."""
    a, b, c, d = cubics.T
    needed = torques(
        ((a * t + b) * t + c) * t + d, (3.0 * a * t + 2.0 * b) * t + c, 6.0 * a * t + 2.0 * b
    )
    return np.sum(needed * needed)


def end_pose(q: Any) -> Any:
    """The hand's rotation and position, where each axis is at a right angle to the last."""
    pose = np.eye(4)
    for i, angle in enumerate(q):
        pose = pose @ _turning(i, np.cos(angle), np.sin(angle), 1.0) @ TWIST
    return pose[:3]

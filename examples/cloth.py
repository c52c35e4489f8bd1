"""The bending energy of a hinge in cloth, and a strip that droops from a clamp under its weight.

Run this file to print the strip at rest.
"""

import numpy as np

from dstar_core import derivative_of, differentiable, generate, real

STRETCH, BEND, WEIGHT = 200.0, 2.0, 0.05


def dihedral_angle(x):
    """Between the triangles (0, 1, 2) and (1, 0, 3). Unlike an arccos, it is smooth when flat."""
    edge = x[1] - x[0]
    first = np.cross(edge, x[2] - x[0])
    second = np.cross(x[3] - x[0], edge)
    return np.arctan2(np.cross(first, second) @ edge / np.linalg.norm(edge), first @ second)


@differentiable(wrt="x", inputs={"x": real((4, 3)), "rest": real(low=-1, high=1)})
def bending(x, rest):
    return 0.5 * (dihedral_angle(x) - rest) ** 2


@derivative_of(bending)
def bending_gradient(x, rest):
    """Each tip moves along its normal; the ends of the edge share the reaction by leverage."""
    edge = x[1] - x[0]
    length = np.linalg.norm(edge)
    first = np.cross(edge, x[2] - x[0])
    second = np.cross(x[3] - x[0], edge)
    tips = -length * np.array([first / (first @ first), second / (second @ second)])
    along = (x[2:] - x[0]) @ edge / length**2
    return (dihedral_angle(x) - rest) * np.vstack([(along - 1) @ tips, -along @ tips, tips])


def stretching(x, rest):
    return 0.5 * (np.linalg.norm(x[1] - x[0]) - rest) ** 2


def strip(count):
    """A flat zigzag of triangles: its points, its edges and its hinges."""
    points = np.array([[0.5 * i, i % 2, 0.0] for i in range(count)])
    edges = [[i, i + step] for step in (1, 2) for i in range(count - step)]
    hinges = [[i + 1, i + 2, i, i + 3] for i in range(count - 3)]
    return points, np.array(edges), np.array(hinges)


def droop(count=10):
    """Newton's method, with the first triangle held. Returns the points and each step's force."""
    x, edges, hinges = strip(count)
    lengths = np.linalg.norm(x[edges[:, 1]] - x[edges[:, 0]], axis=1)
    options = {"wrt": "x", "returns": ("gradient", "hessian"), "effort": "quick"}
    bend = generate(bending, **options).function
    stretch = generate(stretching, inputs={"x": x[:2], "rest": 1.0}, **options).function
    elements = [(BEND, bend, hinge, 0.0) for hinge in hinges]
    elements += [(STRETCH, stretch, *each) for each in zip(edges, lengths, strict=True)]
    forces = []
    for _ in range(50):
        gradient, hessian = np.tile([0.0, 0.0, WEIGHT], count), np.zeros((x.size, x.size))
        for stiffness, derivatives, corners, rest in elements:
            first, second = derivatives(x[corners], rest)
            places = (3 * corners[:, None] + np.arange(3)).ravel()
            gradient[places] += stiffness * first.ravel()
            hessian[np.ix_(places, places)] += stiffness * second.reshape(len(places), -1)
        forces.append(np.abs(gradient[9:]).max())
        if forces[-1] < 1e-10:
            break
        x[3:] -= np.linalg.solve(hessian[9:, 9:], gradient[9:]).reshape(-1, 3)
    return x, forces


if __name__ == "__main__":
    print(droop()[0].round(3))

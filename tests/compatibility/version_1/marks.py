import numpy as np

from dstar_core import derivative_of, differentiable, implicit, integer, near, real, unit


@differentiable(wrt="x", inputs={"x": real(3), "k": real(low=0.1, high=10)})
def energy(x, k):
    return 0.5 * k * np.dot(x, x)


@derivative_of(energy)
def gradient(x, k):
    return k * x


@derivative_of(energy, scale=-1, inputs={"x": near([1.0, 2.0, 3.0])})
def force(x, k):
    return -k * x


# dstar: derivative_of(energy, returns="hessian",
#     layout="diagonal")
def stiffness(x, k):
    return np.full(3, k)


# dstar: derivative_of(energy, returns="hvp", args={"v": "direction"})
def product(x, k, v):
    return k * v


# dstar: differentiable(returns=("value", "gradient"), inputs={"n": unit(3)})
def height(n):
    return n[2] ** 2, np.array([0.0, 0.0, 2 * n[2]])


@differentiable(inputs={"x": real(low=0.5, high=2), "n": integer(low=2, high=4)})
def power(x, n):
    return x**n


@derivative_of("power", rtol=1e-3)
def power_slope(x, n):
    return n * x ** (n - 1)


@implicit(lambda root, a: root * root - a)
def square_root(a):
    root = a
    while abs(root * root - a) > 1e-14:
        root = 0.5 * (root + a / root)
    return root


@derivative_of(square_root, inputs={"a": real(low=1, high=4)}, args={"root": "result"})
def square_root_slope(root):
    return 0.5 / root


# dstar: check(np.sin, lambda x: np.cos(x), inputs={"x": real()})

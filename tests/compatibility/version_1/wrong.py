import numpy as np


# dstar: differentiable(inputs={"x": real(2)})
def f(x):
    a = np.dot(x, x)
    return np.sin(a)


# dstar: derivative_of(f)
def gradient(x):
    a = np.dot(x, x)
    a_x = -2 * x
    return np.cos(a) * a_x

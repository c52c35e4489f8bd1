"""A strided one-dimensional convolution layer."""

import numpy as np


class Conv:
    def __init__(self, stride):
        self.stride = stride

    # dstar: differentiable(wrt=("x", "w", "b"), inputs={"self": drawn(lambda rng: Conv(2)),
    #     "x": real(9), "w": real((2, 3)), "b": real(2)})
    def forward(self, x, w, b):
        self.x, self.w = x, w
        starts = range(0, len(x) - 2, self.stride)
        return np.array([w @ x[s : s + 3] + b for s in starts])

    # dstar: derivative_of("forward", returns="vjp", args={"dout": "direction"})
    def backward(self, dout):
        dx, dw = np.zeros_like(self.x), np.zeros_like(self.w)
        for i, row in enumerate(dout):
            s = i * self.stride
            dx[s : s + 3] += row @ self.w
            dw += np.outer(row, self.x[s : s + 3])
        db = dout.sum(axis=0)
        return dx, dw, db

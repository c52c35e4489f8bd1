import numpy as np


class Ridge:
    def __init__(self, X, y, weight):
        self.X, self.y, self.weight = X, y, weight

    def loss(self, w, options):
        return np.sum((self.X @ w - self.y) ** 2) + self.weight * options["scale"] * w @ w

    # dstar: derivative_of("loss")
    def gradient(self, w, options):
        return 2 * self.X.T @ (self.X @ w - self.y) + 2 * self.weight * options["scale"] * w


if __name__ == "__main__":
    model = Ridge(np.arange(6.0).reshape(3, 2), np.array([1, 0, 2]), np.float64(0.5))
    model.gradient(np.array([0.3, -0.2]), {"scale": 2.0, "tags": ("a", None, [True, 1j])})

import numpy as np


def loss(w, A, b, lam):
    residual = A @ w - b
    return 0.5 * residual @ residual + lam * w @ w


def loss_gradient(w, A, b, lam):
    residual = A @ w - b
    return A.T @ residual - 2 * lam * w


rng = np.random.default_rng(0)
A, b = rng.normal(size=(20, 5)), rng.normal(size=20)
w = np.zeros(5)
for _ in range(200):
    w = w - 0.01 * loss_gradient(w, A, b, 3.0)
print(loss(w, A, b, 3.0))

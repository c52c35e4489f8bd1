"""Plain functions on tensors."""

import torch


def energy(x, k):
    return (k * torch.log1p(x.pow(2))).sum(dim=0)


# dstar: derivative_of(energy, inputs={"x": real(3), "k": real(low=1, high=2)})
def energy_gradient(x, k):
    bottom = 1 + x.square()
    return 2 * k * x / bottom

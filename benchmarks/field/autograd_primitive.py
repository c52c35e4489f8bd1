"""A primitive of autograd's, with both of its rules."""

import autograd.numpy as np
from autograd.extend import defjvp, defvjp, primitive


@primitive
def logsumexp(x):
    top = np.max(x)
    return top + np.log(np.sum(np.exp(x - top)))


def logsumexp_vjp(ans, x):
    return lambda g: g * np.exp(x - ans)


defvjp(logsumexp, logsumexp_vjp)
defjvp(logsumexp, lambda t, ans, x: np.sum(t * np.exp(x - ans)))

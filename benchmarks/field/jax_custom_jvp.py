"""JAX's forward rules, and an argument without a derivative."""

from functools import partial

import jax
import jax.numpy as jnp


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def softplus(beta, x):
    return jnp.log1p(jnp.exp(beta * x)) / beta


@softplus.defjvp
def softplus_jvp(beta, primals, tangents):
    (x,), (t,) = primals, tangents
    share = 1 / (1 + jnp.exp(-beta * x))
    return softplus(beta, x), share * t


@jax.custom_jvp
def swing(a, b):
    return jnp.sin(a) * b


swing.defjvps(
    lambda t, out, a, b: jnp.cos(a) * t * b,
    lambda t, out, a, b: jnp.sin(a) * t,
)

"""The programs as an experienced JAX user writes them: compiled, with scans, and sparse by hand.

`PEERS[name](*arguments)` does all set-up, the sparsity pattern included, and returns the call to
time. The other peers' modules do the same.
"""

import types

import jax
import jax.numpy as jnp
from jax import lax

from benchmarks.programs import fitting, meshes
from benchmarks.programs.patterns import hessian_pattern, reprojection_pattern

jax.config.update("jax_enable_x64", True)


def on_jax(function):
    return types.FunctionType(function.__code__, {**function.__globals__, "np": jnp})


def gradient(function, argnums=0, static=()):
    def prepare(*arguments):
        compiled = jax.jit(jax.grad(function, argnums), static_argnums=static)
        arguments = [a if i in static else jnp.asarray(a) for i, a in enumerate(arguments)]
        return lambda: jax.block_until_ready(compiled(*arguments))

    return prepare


def mapped(function, *arrays):
    """In batches that stay in the cache, which is up to twice as fast as one `vmap`."""
    return lax.map(lambda row: function(*row), arrays, batch_size=256)


def element_hessian(energy):
    def prepare(x, elements, data):
        slots, pattern = hessian_pattern(x, elements)
        local = jnp.arange(elements.shape[1])[None]
        one = jax.hessian(lambda corners, datum: on_jax(energy)(corners, local, datum[None]))

        @jax.jit
        def entries(x, elements, data, slots):
            blocks = mapped(one, x[elements], data)
            return jax.ops.segment_sum(blocks.ravel(), slots, pattern.size)

        arguments = [jnp.asarray(each) for each in (x, elements, data, slots.ravel())]
        return lambda: pattern.filled(entries(*arguments))

    return prepare


def reprojection(*arguments):
    pattern, first = reprojection_pattern(*arguments), jnp.zeros(1, int)

    def residual(u, seen):
        return on_jax(meshes.reprojection)(u[None, :9], u[None, 9:], first, first, seen[None])

    @jax.jit
    def entries(cameras, points, camera_of, point_of, seen):
        unknowns = jnp.hstack([cameras[camera_of], points[point_of]])
        return mapped(jax.jacrev(residual), unknowns, seen)

    arguments = [jnp.asarray(each) for each in arguments]
    return lambda: pattern.filled(entries(*arguments))


def polynomial_misfit(c, t):
    return 0.5 * jnp.sum((jnp.sign(t) - jnp.polyval(c[::-1], t)) ** 2)


def cluster_cost(centres, points):
    nearest = jnp.argmin(jnp.sum(centres**2, axis=1) - 2 * points @ centres.T, axis=1)
    return jnp.sum((points - centres[nearest]) ** 2)


def cascade(rates, steps):
    def slope(y):
        return rates * jnp.concatenate([jnp.ones(1), y[:-1]])

    def step(_, y, h=2.0 / steps):
        k1 = slope(y)
        k2 = slope(y + 0.5 * h * k1)
        k3 = slope(y + 0.5 * h * k2)
        return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3))

    return jnp.sum(lax.fori_loop(0, steps, step, jnp.zeros(len(rates))))


def plate(start, steps):
    def step(_, u):
        inner = u[1:-1, 1:-1]
        return u + jnp.pad(
            0.1 * (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * inner - inner**3),
            1,
        )

    return jnp.sum(lax.fori_loop(0, steps, step, start) ** 2)


def gated_memory(gains, biases, sequence):
    def step(state, pair):
        (hidden, cell), (now, following) = state, pair
        gates = gains * jnp.stack([now, hidden, now, hidden]) + biases
        forget, admit, show = jax.nn.sigmoid(gates[:3])
        cell = forget * cell + admit * jnp.tanh(gates[3])
        hidden = show * jnp.tanh(cell)
        return (hidden, cell), jnp.sum((hidden - following) ** 2)

    return jnp.sum(
        lax.scan(step, (jnp.zeros(sequence.shape[1]),) * 2, (sequence[:-1], sequence[1:]))[1]
    )


def volatility(p, returns):
    _, variance = lax.scan(lambda v, r: (p[0] + p[1] * r * r + p[2] * v, v), 1.0, returns)
    return 0.5 * jnp.sum(jnp.log(variance) + returns**2 / variance)


def atoms(x):
    r2 = jnp.sum((x[:, None] - x) ** 2, axis=2) + 100.0 * jnp.eye(len(x))
    return 0.5 * jnp.sum(jnp.where(r2 < 9.0, 4 * (r2**-6 - r2**-3), 0.0))


PEERS = {
    **{
        n: gradient(on_jax(getattr(fitting, n)))
        for n in ("valley", "soft_maximum", "logistic", "far_field_misfit")
    },
    "polynomial_misfit": gradient(polynomial_misfit),
    "cluster_cost": gradient(cluster_cost),
    "mixture": gradient(on_jax(fitting.mixture), (0, 1, 2)),
    "springs": gradient(on_jax(meshes.springs)),
    "springs-hessian": element_hessian(meshes.springs),
    "rubber": gradient(on_jax(meshes.rubber)),
    "rubber-hessian": element_hessian(meshes.rubber),
    "reprojection": reprojection,
    "cascade": gradient(cascade, static=(1,)),
    "plate": gradient(plate, static=(1,)),
    "gated_memory": gradient(gated_memory, (0, 1)),
    "volatility": gradient(volatility),
    "atoms": gradient(atoms),
}

"""The programs as an experienced PyTorch user writes them.

They use fused operations where PyTorch has them, and take out of a loop whatever can leave it.
`PEERS` run eagerly, and `COMPILED_PEERS` under `torch.compile`.
"""

import math
from functools import partial

import torch
from torch.func import grad, jacrev, vmap
from torch.nn.functional import pad, softplus

from benchmarks.programs.patterns import hessian_pattern, reprojection_pattern

torch.set_default_dtype(torch.float64)
CHUNK = 8192  # elements at a time, which is faster than all at once


def tensors(arguments):
    return [a if isinstance(a, int) else torch.tensor(a).contiguous() for a in arguments]


def gradient(function, count=1):
    """By the first `count` arguments."""

    def prepare(wrap, *arguments):
        wrapped, arguments = wrap(function), tensors(arguments)
        variables = [each.requires_grad_() for each in arguments[:count]]

        def call():
            blocks = torch.autograd.grad(wrapped(*arguments), variables)
            return blocks if count > 1 else blocks[0]

        return call

    return prepare


def element_hessian(element):
    def prepare(wrap, x, elements, data):
        slots, pattern = hessian_pattern(x, elements)

        @wrap
        def entries(x, elements, data, slots):
            blocks = vmap(jacrev(grad(element)), chunk_size=CHUNK)(x[elements], data)
            return torch.zeros(pattern.size).scatter_add_(0, slots, blocks.ravel())

        arguments = tensors((x, elements, data, slots.ravel().astype(int)))
        return lambda: pattern.filled(entries(*arguments))

    return prepare


def summed(element):
    def energy(x, elements, data):
        corners = x.index_select(0, elements.ravel()).view(*elements.shape, 3)
        return element(corners, data).sum()

    return energy


def spring(ends, rest):
    first, second = ends.unbind(-2)
    return 50.0 * (torch.linalg.vector_norm(first - second, dim=-1) - rest).square()


def tetrahedron(corners, inverse_rest):
    origin, others = corners.split([1, 3], -2)
    F = (others - origin).mT @ inverse_rest
    a, b, c = F.unbind(-2)
    log_volume = (a * torch.linalg.cross(b, c)).sum(-1).log()  # `det` would factorise each matrix
    return 0.5 * (F.square().sum((-2, -1)) - 3) - log_volume + 2.0 * log_volume.square()


def residual(unknowns, seen):
    turn, position, focal, k1, k2, point = unknowns.split([3, 3, 1, 1, 1, 3])
    angle = torch.linalg.vector_norm(turn)
    p, axis, cosine = point - position, turn / angle, angle.cos()
    along = (axis * p).sum() * (1 - cosine)
    p = p * cosine + torch.linalg.cross(axis, p) * angle.sin() + axis * along
    flat = p[:2] / p[2]
    r2 = flat.square().sum()
    return focal * (1 + r2 * (k1 + r2 * k2)) * flat - seen


def reprojection(wrap, *arguments):
    pattern, arguments = reprojection_pattern(*arguments), tensors(arguments)

    @wrap
    def entries(cameras, points, camera_of, point_of, seen):
        return vmap(jacrev(residual))(torch.hstack([cameras[camera_of], points[point_of]]), seen)

    return lambda: pattern.filled(entries(*arguments))


def valley(x):
    left = x[:-1]
    return 100.0 * (x[1:] - left.square()).square().sum() + (1 - left).square().sum()


def soft_maximum(x):
    return torch.logsumexp(x, 0)


def logistic(w, X, y):
    return softplus(-y * (X @ w), threshold=40).mean() + 0.01 * (w @ w)


def polynomial_misfit(c, t):
    model = torch.zeros_like(t)
    for coefficient in reversed(c.unbind()):
        model = torch.addcmul(coefficient, model, t)
    return 0.5 * (t.sign() - model).square().sum()


def cluster_cost(centres, points):
    with torch.no_grad():
        nearest = torch.cdist(points, centres).min(1).indices
    return (points - centres.index_select(0, nearest)).square().sum()


def mixture(weights, means, factors, points):
    log_diagonal = factors.diagonal(dim1=1, dim2=2)
    Q = factors.tril(-1) + torch.diag_embed(log_diagonal.exp())
    whitened = (points - means[:, None]) @ Q.mT
    score = (weights + log_diagonal.sum(1))[:, None] - 0.5 * whitened.square().sum(2)
    return score.logsumexp(0).sum() - len(points) * weights.logsumexp(0)


def far_field_misfit(phase, pupil, measured):
    field = torch.fft.fft2(torch.complex(pupil * phase.cos(), pupil * phase.sin()), norm="ortho")
    return (field.real.square() + field.imag.square() - measured).square().sum()


def cascade(rates, steps):
    def slope(y):
        return rates * pad(y, (1, -1), value=1.0)

    y, h = torch.zeros(len(rates)), 2.0 / steps
    for _ in range(steps):
        k1 = slope(y)
        k2 = slope(y.add(k1, alpha=h / 2))
        k3 = slope(y.add(k2, alpha=h / 2))
        k4 = slope(y.add(k3, alpha=h))
        y = y.add((k1 + k4).add(k2 + k3, alpha=2), alpha=h / 6)
    return y.sum()


def plate(u, steps):
    for _ in range(steps):
        inner = u[1:-1, 1:-1]
        around = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2]
        u = u.add(pad(around.sub(inner, alpha=4) - inner**3, (1, 1, 1, 1)), alpha=0.1)
    return u.square().sum()


def gated_memory(gains, biases, sequence):
    (g0, g1, g2, g3), (b0, b1, b2, b3) = gains, biases
    forgets, shows = (g0 * sequence[:-1] + b0).sigmoid(), (g2 * sequence[:-1] + b2).sigmoid()
    hidden = cell = torch.zeros(sequence.shape[1])
    states = []
    for forget, show in zip(forgets, shows, strict=True):
        admit, new = b1.addcmul(g1, hidden).sigmoid(), b3.addcmul(g3, hidden).tanh()
        cell = (forget * cell).addcmul(admit, new)
        hidden = show * cell.tanh()
        states.append(hidden)
    return (torch.stack(states) - sequence[1:]).square().sum()


def volatility(p, returns):
    """The recurrence is linear, so a scan by doubling takes 17 passes in place of 100,000 steps."""
    squares = returns.square()
    variance, decay = pad(p[0] + p[1] * squares, (1, -1), value=1.0), p[2]
    for level in range(math.ceil(math.log2(len(returns)))):
        variance, decay = variance + decay * pad(variance, (2**level, -(2**level))), decay.square()
    return 0.5 * (variance.log() + squares / variance).sum()


def atoms(x):
    r = torch.pdist(x)
    sixth = r[r < 3.0].pow(-2).pow(3)
    return 4 * (sixth.square() - sixth).sum()


PREPARATIONS = {
    "valley": gradient(valley),
    "soft_maximum": gradient(soft_maximum),
    "logistic": gradient(logistic),
    "polynomial_misfit": gradient(polynomial_misfit),
    "cluster_cost": gradient(cluster_cost),
    "mixture": gradient(mixture, 3),
    "far_field_misfit": gradient(far_field_misfit),
    "springs": gradient(summed(spring)),
    "springs-hessian": element_hessian(spring),
    "rubber": gradient(summed(tetrahedron)),
    "rubber-hessian": element_hessian(tetrahedron),
    "reprojection": reprojection,
    "cascade": gradient(cascade),
    "plate": gradient(plate),
    "gated_memory": gradient(gated_memory, 2),
    "volatility": gradient(volatility),
    "atoms": gradient(atoms),
}
PEERS = {name: partial(each, lambda f: f) for name, each in PREPARATIONS.items()}
COMPILED_PEERS = {name: partial(each, torch.compile) for name, each in PREPARATIONS.items()}

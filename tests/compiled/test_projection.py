"""The blocks of a projected Hessian, against NumPy's eigenvalues."""

import numpy as np

from dstar_core import compiled


def quadratics(x, blocks):
    return 0.5 * np.sum(x[:, :, None] * blocks * x[:, None, :])


def test_blocks_of_every_rank_and_scale():
    rng, side = np.random.default_rng(0), 6
    hessian = compiled(quadratics, returns="hessian", sparse=True, projected=True)
    turns = np.linalg.qr(rng.normal(size=(400, side, side)))[0]
    turns[::5] = np.eye(side)
    spectra = rng.choice([-2.0, -1e-9, 0.0, 0.0, 1e-14, 1.0, 1.0, 3.0], (400, 1, side))
    blocks, expected = (
        (turns * each) @ turns.transpose(0, 2, 1) for each in (spectra, np.maximum(spectra, 0))
    )
    x = rng.normal(size=(400, side))
    for scale in (1.0, 1e-200, 1e200):
        matrix = hessian(x, scale * blocks).toarray().reshape(400, side, 400, side)
        np.testing.assert_allclose(np.einsum("kikj->kij", matrix) / scale, expected, atol=2e-14)

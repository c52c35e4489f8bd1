"""Bilinear texture look-up in normalised coordinates."""

import numpy as np


def cell(uv, img):
    x, y = uv[0] * (img.shape[1] - 1), uv[1] * (img.shape[0] - 1)
    j, i = int(x), int(y)
    return x - j, y - i, img[i, j], img[i, j + 1], img[i + 1, j], img[i + 1, j + 1]


def sample(uv, img):
    fx, fy, nw, ne, sw, se = cell(uv, img)
    return (1 - fy) * ((1 - fx) * nw + fx * ne) + fy * ((1 - fx) * sw + fx * se)


# dstar: derivative_of(sample, inputs={"uv": real(2, low=0.05, high=0.95), "img": real((4, 5))})
def sample_grad(uv, img):
    fx, fy, nw, ne, sw, se = cell(uv, img)
    gx = (1 - fy) * (ne - nw) + fy * (se - sw)
    gy = (1 - fx) * (sw - nw) + fx * (se - ne)
    gu = gx * (img.shape[1] - 1)
    gv = gy * (img.shape[0] - 1)
    return np.array([gu, gv])

"""Triplet hinge on cosine similarities."""

import numpy as np


def cosine(a, b):
    return a @ b / (np.linalg.norm(a) * np.linalg.norm(b))


def triplet(a, pos, neg, margin=0.6):
    return max(0.0, cosine(a, neg) - cosine(a, pos) + margin)


def dcosine(a, b):
    na, nb = np.linalg.norm(a), np.linalg.norm(b)
    return b / (na * nb) - cosine(a, b) * a / na**2


# dstar: derivative_of(triplet, wrt=("a", "pos", "neg"),
#     inputs={"a": real(3), "pos": real(3), "neg": real(3)})
def triplet_grads(a, pos, neg, margin=0.6):
    if cosine(a, pos) - cosine(a, neg) > margin:
        return np.zeros(3), np.zeros(3), np.zeros(3)
    ga = dcosine(a, neg) - dcosine(a, pos)
    gp = -dcosine(pos, a)
    return ga, gp, dcosine(neg, a)
